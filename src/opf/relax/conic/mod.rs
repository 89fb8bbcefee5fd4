//! A linear program with matrix inequalities, and a proven lower bound on its cost.
//!
//! An interior-point method looks for good multipliers. The bound is then worked out from those
//! alone, so it holds however inexact they are, and wherever the method is stopped.

mod certificate;
mod cone;
mod dense;
mod iterate;
mod kkt;
mod presolve;
mod start;
mod step;
#[cfg(test)]
mod tests;
mod tuning;

pub(crate) use self::certificate::Certificate;
pub(crate) use self::cone::Cone;
pub(crate) use self::iterate::{ConicSolution, ConicSolver};
use self::tuning::TUNING;
use crate::control::Control;
use crate::milp::{Model, Variable};

/// Integer variables count as continuous. Every variable needs finite limits.
#[derive(Clone, Default)]
pub(crate) struct ConicProgram {
    pub model: Model,
    pub cones: Vec<Cone>,
    /// Values to start from, strictly within their limits. Other variables start by their costs.
    pub guesses: Vec<(Variable, f64)>,
}

impl From<Model> for ConicProgram {
    fn from(model: Model) -> Self {
        Self { model, ..Self::default() }
    }
}

/// About what one core does in a second.
const WORK_PER_S: f64 = 1e10;

/// The likely work of a solve, if little fill comes of so many unknowns and of cones of these orders.
pub(crate) fn rough_work(unknowns: usize, orders: impl Iterator<Item = usize>) -> f64 {
    let products: f64 = orders.map(|order| 4.0 * (order as f64).powi(4)).sum();
    let work = TUNING.unknown_work * unknowns as f64 + TUNING.product_work * products;
    2.0 * TUNING.usual_iterations as f64 * work
}

/// Whether to stop now, since this work cannot be interrupted and is likely to pass the time limit.
pub(crate) fn should_stop_before(work: f64, control: &Control) -> bool {
    let spare_s = control.remaining().map(|left| left.as_secs_f64() - work / WORK_PER_S);
    control.within(spare_s).should_stop()
}
