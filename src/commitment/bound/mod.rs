//! A proven lower bound on the AC cost: the unit model, under inequalities that every AC
//! operating point satisfies. Costs are underestimated.

mod flows;
mod lagrangian;

use self::flows::Flows;
pub(super) use self::lagrangian::Lagrangian;
use super::dispatch::Scored;
use super::problem::Problem;
use super::schedule::plan::BoundKind;
use crate::control::{Control, Event};
use crate::milp::Solver;
use crate::opf::Dispatch;

pub(super) enum Bound<'a> {
    Flows(Box<Flows<'a>>),
    Lagrangian(Lagrangian<'a>),
}

impl<'a> Bound<'a> {
    /// A first bound, from any dispatch of each period.
    pub fn start(
        problem: &'a Problem<'a>,
        kind: BoundKind,
        dispatches: &[Option<&Dispatch>],
        solver: Solver,
        control: &Control,
    ) -> Self {
        let bound = match kind {
            BoundKind::Flows => {
                let mut flows = Flows::new(problem, dispatches, solver);
                flows.tighten(control);
                Self::Flows(Box::new(flows))
            }
            BoundKind::Lagrangian => {
                let mut dual = Lagrangian::new(problem);
                dual.tighten(dispatches, control);
                Self::Lagrangian(dual)
            }
        };
        bound.proven().into_iter().for_each(|proven| control.tell(Event::LowerBound(proven)));
        bound
    }

    /// The bound, after the cuts of the best schedule.
    pub fn finish(mut self, best: &Scored, control: &Control) -> Option<f64> {
        control.progress("bounding", 0, 0);
        match &mut self {
            Self::Flows(flows) => flows.finish(best, control),
            Self::Lagrangian(dual) => dual.tighten(&best.dispatches(), control),
        }
        self.proven()
    }

    fn proven(&self) -> Option<f64> {
        let proven = match self {
            Self::Flows(flows) => flows.proven,
            Self::Lagrangian(dual) => dual.proven,
        };
        // The solvers' own tolerances are about 1e-7.
        proven.is_finite().then(|| proven - 1e-6 * proven.abs())
    }
}
