//! The numbers of the lower bound.

/// Work is that of the conic solver, of which a core does about 1e10 in a second. Gains and
/// tolerances are shares of the cost.
pub(super) struct Tuning {
    /// The supergradient steps that follow each new set of cuts.
    pub ascent_steps: usize,
    /// Each dispatch gives a cut with each of these multiples of its mean price added at every bus.
    pub extra_prices: [f64; 2],
    /// The conic programs are solved to this tolerance.
    pub tolerance: f64,
    /// A conic program is worth solving if it needs no more work.
    pub most_work: f64,
    /// A solve proves little until it nears its end, so none begins without time for this share.
    pub least_share: f64,
    /// Branching ends after so much work, or so many solves.
    pub branching_work: f64,
    pub branching_solves: usize,
    /// Or when so many branchings in a row have gained less than this.
    pub branching_patience: (usize, f64),
}

pub(super) const TUNING: Tuning = Tuning {
    ascent_steps: 80,
    extra_prices: [0.0, 1.0],
    tolerance: 1e-4,
    most_work: 4e11,
    least_share: 0.3,
    branching_work: 2e10,
    branching_solves: 32,
    branching_patience: (3, 1e-3),
};
