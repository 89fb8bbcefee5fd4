//! One MILP's solve: its relaxation with lazy rows, a dive, and branch and bound near them.

use crate::commitment::Commitment;
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::NetworkModel;
use crate::commitment::problem::tuning::MilpTuning;
use crate::error::Result;
use crate::milp::{Failure, Request, Solution, Variable};

pub(crate) type Solved = std::result::Result<Solution, Failure>;

/// A formulation with its network, whose rows are added as they are violated.
pub(crate) struct Relaxation<'r, 'a> {
    pub milp: &'r mut Formulation<'a>,
    pub network: &'r mut dyn NetworkModel,
    pub tuning: MilpTuning,
    pub request: Request<'r>,
}

impl Relaxation<'_, '_> {
    /// A good solution of the MILP. `known` is any commitment to search near.
    pub fn solve_milp(&mut self, known: Option<&Commitment>) -> Result<Solved> {
        let relaxed = match self.solve(&[])? {
            Ok(relaxed) => relaxed,
            failure => return Ok(failure),
        };
        let dived = self.dive(relaxed.clone(), known)?;
        if self.tuning.nodes == 0 || matches!(dived, Err(Failure::Stopped)) {
            return Ok(dived);
        }
        self.branch(&relaxed, dived, known)
    }

    /// Solves the linear relaxation again and again, adding the rows that it violates.
    pub(super) fn solve(&mut self, fixed: &[(Variable, f64)]) -> Result<Solved> {
        let request = Request { relaxed: true, fixed, ..self.request };
        let mut solved = self.milp.solve(request);
        for _ in 1..self.tuning.row_passes {
            match &solved {
                Ok(last) if self.add_violated_rows(last)? => solved = self.milp.solve(request),
                _ => break,
            }
        }
        Ok(solved)
    }

    /// Returns whether there were any.
    pub(super) fn add_violated_rows(&mut self, solution: &Solution) -> Result<bool> {
        let values = &solution.values;
        Ok(self.network.add_violated_rows(self.milp, values)? | self.milp.add_broken_ramps(values))
    }
}
