//! What every strategy is built on: the MILP's relaxation, with rows added as they are violated.

use std::ops::Range;

use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::NetworkModel;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::Strategy;
use crate::commitment::{CommitSettings, Commitment};
use crate::control::Control;
use crate::error::Result;
use crate::milp::{Basis, Failure, Request, Solution, Variable};

pub(super) const MAX_ROW_PASSES: usize = 30;
/// Where each pass is a cold solve.
const COLD_ROW_PASSES: usize = 2;

pub(super) type Outcome = std::result::Result<Solution, Failure>;
/// A commitment that has no AC solution in these periods.
pub(super) type Forbidden = (Commitment, Range<usize>);

pub(crate) struct Search<'a> {
    pub problem: &'a Problem<'a>,
    pub settings: &'a CommitSettings,
    /// A commitment that meets the units' rules, for the first MILP to start from.
    pub start: &'a Commitment,
    /// If there are any, the MILP keeps the states on which these all agree.
    pub core: &'a [Commitment],
    pub most_rounds: usize,
    /// So many of the first only teach the network model, so they are rounded in a few steps.
    pub rough_rounds: usize,
    /// Whether the units are modelled coarsely, whatever the strategy.
    pub is_coarse: bool,
    /// Stops the MILPs.
    pub milp_control: &'a Control,
    /// Stops the scoring, which is worth finishing after the MILPs' time is up.
    pub control: &'a Control,
}

impl Search<'_> {
    pub(super) fn request(&self) -> Request<'_> {
        Request::new(self.settings.solver, self.milp_control)
    }

    /// Solves the linear relaxation again and again, adding the rows that it violates.
    pub(super) fn solve_relaxed(
        &self,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        fixed: &[(Variable, f64)],
        basis: Option<&Basis>,
    ) -> Result<Outcome> {
        let request = Request { relaxed: true, fixed, ..self.request() };
        let is_cold = self.problem.plan.strategy == Strategy::Round;
        let mut outcome = milp.solve(Request { basis, ..request });
        for _ in 1..if is_cold { COLD_ROW_PASSES } else { MAX_ROW_PASSES } {
            match &outcome {
                Ok(last) if add_violated_rows(milp, network, last)? => {
                    outcome = milp.solve(request)
                }
                _ => break,
            }
        }
        Ok(outcome)
    }

    /// Each unit takes the pattern nearest to its shares in a relaxed solution.
    pub(super) fn round_at_once(
        &self,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        relaxed: &Solution,
    ) -> Result<Outcome> {
        let share = |row: usize, period: usize| milp.on[row][period].value(&relaxed.values);
        let on = self
            .problem
            .round_up(|row, period| share(row, period) * self.problem.units[row].max_mw);
        self.solve_relaxed(milp, network, &milp.start(&on), None)
    }
}

/// Returns whether there were any.
pub(super) fn add_violated_rows(
    milp: &mut Formulation<'_>,
    network: &mut dyn NetworkModel,
    solution: &Solution,
) -> Result<bool> {
    Ok(network.add_violated_rows(milp, &solution.values)? | milp.add_broken_ramps(&solution.values))
}
