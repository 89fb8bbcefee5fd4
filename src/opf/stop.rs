//! Why a solve gave no solution.

/// Only [`Stop::Infeasible`] says something about the problem; the rest are about the solver.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Stop {
    /// With priced slack on every balance, the optimum still uses some.
    #[error("the power balances cannot be met")]
    Infeasible(Imbalance),
    #[error("its prices grew without bound")]
    Diverged,
    #[error("its steps became too short")]
    Stalled,
    #[error("its equations became singular")]
    Singular,
    #[error("it reached its limit on iterations")]
    IterationLimit,
    #[error("it was interrupted")]
    Interrupted,
}

/// The least by which the balances are missed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Imbalance {
    pub surplus_mw: f64,
    pub surplus_mvar: f64,
    pub short_mw: f64,
    pub short_mvar: f64,
    /// The bus row that misses most.
    pub worst_bus: usize,
}
