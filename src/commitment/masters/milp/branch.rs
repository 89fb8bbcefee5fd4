//! The solver's own branch and bound, on the states that are most in doubt. With the others fixed,
//! that is a relaxation induced neighbourhood search (RINS; Danna, Rothberg and Le Pape, 2005).

use super::dive::WHOLE;
use super::relaxation::{Relaxation, Solved};
use crate::commitment::Commitment;
use crate::error::Result;
use crate::milp::{Request, Solution, Variable};

impl Relaxation<'_, '_> {
    /// Network rows are added where that is cheap: with the commitment fixed. The MILP is solved
    /// again if those raised its cost.
    pub(super) fn branch(
        &mut self,
        relaxed: &Solution,
        dived: Solved,
        known: Option<&Commitment>,
    ) -> Result<Solved> {
        let dive = dived.as_ref().ok().map(|dived| self.milp.commitment(&dived.values));
        let fixed = self.settled_states(relaxed, &dive.iter().chain(known).collect::<Vec<_>>());
        let mut best = dived;
        if let Some(known) = known {
            best = cheaper(best, self.solve(&self.milp.start(known))?);
        }
        let (gap, node_limit) =
            (self.tuning.gap, Some(self.tuning.nodes).filter(|&nodes| nodes < usize::MAX));
        for _ in 0..self.tuning.branchings {
            let start = best
                .as_ref()
                .map_or(Vec::new(), |best| self.milp.start(&self.milp.commitment(&best.values)));
            let found = match self.milp.solve(Request {
                start: &start,
                fixed: &fixed,
                node_limit,
                gap,
                ..self.request
            }) {
                Ok(found) => found,
                failure => return Ok(best.or(failure)),
            };
            if !self.add_violated_rows(&found)? || self.request.control.should_stop() {
                return Ok(cheaper(Ok(found), best));
            }
            let repriced = self.solve(&self.milp.start(&self.milp.commitment(&found.values)))?;
            let acceptable = found.objective + gap * found.objective.abs();
            best = cheaper(repriced, best);
            if best.as_ref().is_ok_and(|best| best.objective <= acceptable) {
                break;
            }
        }
        Ok(best)
    }

    /// All but the most doubtful states. Those on which the relaxation and these commitments
    /// disagree are always open; then come their neighbours in time, and those of starts and stops.
    fn settled_states(&self, relaxed: &Solution, known: &[&Commitment]) -> Vec<(Variable, f64)> {
        let periods = self.milp.problem.periods;
        let share = |row: usize, period: usize| self.milp.on[row][period].value(&relaxed.values);
        let is_disputed = |row: usize, period: usize| {
            let (share, states) =
                (share(row, period), known.iter().map(|on| f64::from(on[row][period])));
            states.chain([share.round()]).any(|state| (state - share).abs() > WHOLE)
        };
        let distance = |row: usize, period: usize| {
            let differs = |&other: &usize| {
                is_disputed(row, other) || share(row, other).round() != share(row, period).round()
            };
            let unchanged = if share(row, period) > 0.5 { periods } else { 2 * periods };
            (0..periods)
                .filter(differs)
                .map(|other| other.abs_diff(period))
                .min()
                .unwrap_or(unchanged)
        };
        let mut states: Vec<_> = self
            .milp
            .binaries()
            .map(|(variable, row, period)| {
                (distance(row, period), variable, share(row, period).round())
            })
            .collect();
        states.sort_by_key(|&(distance, ..)| distance);
        let settled =
            states.into_iter().skip(self.tuning.open_states).filter(|&(distance, ..)| distance > 0);
        settled.map(|(_, variable, state)| (variable, state)).collect()
    }
}

fn cheaper(one: Solved, other: Solved) -> Solved {
    match (one, other) {
        (Ok(one), Ok(other)) => Ok(if other.objective < one.objective { other } else { one }),
        (one, other) => one.or(other),
    }
}
