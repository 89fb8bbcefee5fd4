//! A proven lower bound on the AC cost: the unit model, under inequalities that every AC
//! operating point satisfies. Costs are underestimated.

mod flows;
mod lagrangian;

use self::flows::Flows;
pub(super) use self::lagrangian::Lagrangian;
use super::dispatch::Scored;
use super::problem::Problem;
use super::schedule::plan::BoundKind;
use crate::control::Control;
use crate::milp::Solver;
use crate::opf::Dispatch;

/// The higher of two: a Lagrangian dual, which is quick, and a linear program where that is affordable.
pub(super) struct Bound<'a> {
    problem: &'a Problem<'a>,
    solver: Solver,
    /// `None` if a cost has no convex stand-in that is sure to lie under it.
    dual: Option<Lagrangian<'a>>,
    flows: Option<Flows<'a>>,
}

impl<'a> Bound<'a> {
    pub fn new(problem: &'a Problem<'a>, solver: Solver) -> Self {
        let is_possible = problem.has_sure_underestimates() && problem.tuning.has_bound;
        Self { problem, solver, dual: is_possible.then(|| Lagrangian::new(problem)), flows: None }
    }

    /// Raises the dual, from any dispatch of each period. Returns the bound so far.
    pub fn by_prices(&mut self, dispatches: &[Option<Dispatch>], control: &Control) -> Option<f64> {
        self.dual
            .as_mut()?
            .tighten(&dispatches.iter().map(Option::as_ref).collect::<Vec<_>>(), control);
        Some(self.proven()?.1)
    }

    /// The same for the linear program.
    pub fn by_flows(&mut self, dispatches: &[Option<Dispatch>], control: &Control) -> Option<f64> {
        let (problem, dispatches): (_, Vec<_>) =
            (self.problem, dispatches.iter().map(Option::as_ref).collect());
        let is_affordable =
            problem.network.series.len() * problem.periods <= problem.tuning.bound_flows;
        if self.dual.is_some() && is_affordable && !control.should_stop() {
            self.flows.insert(Flows::new(problem, &dispatches, self.solver)).tighten(control);
        }
        Some(self.proven()?.1)
    }

    /// The bound after the cuts of the best schedule, and which of the two it is.
    pub fn finish(&mut self, best: &Scored, control: &Control) -> Option<(BoundKind, f64)> {
        self.dual.as_mut()?.tighten(&best.dispatches(), control);
        if let Some(flows) = &mut self.flows {
            flows.finish(best, control);
        }
        self.proven()
    }

    fn proven(&self) -> Option<(BoundKind, f64)> {
        let by_prices = self.dual.as_ref()?.proven;
        let (kind, proven) = match &self.flows {
            Some(flows) if flows.proven >= by_prices => (BoundKind::Flows, flows.proven),
            _ => (BoundKind::Lagrangian, by_prices),
        };
        // The solvers' own tolerances are about 1e-7.
        proven.is_finite().then(|| (kind, proven - 1e-6 * proven.abs()))
    }
}
