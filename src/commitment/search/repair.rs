//! Feasibility repair: the units that a dispatch borrows from are committed.

use std::collections::BTreeMap;

use super::Search;
use crate::commitment::Commitment;
use crate::commitment::dispatch::{Accuracy, Evaluation, Scored, Unscored};
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::opf::Effort;

impl Search<'_> {
    /// Commits borrowed units until none is left, or until their minimum output finds no room.
    pub(super) fn repair(
        &mut self,
        mut scored: Scored,
        cutoff: f64,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let problem = self.problem;
        for round in 0..problem.units.len() {
            let part = if round < problem.tuning.partial_repairs { 0.5 } else { 1.0 };
            let on = commit_borrowed(problem, &scored, part);
            if on == scored.on {
                break;
            }
            let asked = Evaluation::new(&on, Some(&scored), Accuracy::Search, problem.elastic());
            let next = problem.evaluate(
                Evaluation { premium: Some(problem.tuning.premium), cutoff, ..asked },
                control,
            )?;
            self.cuts.add_dispatch(self.recourse, &next, &scored);
            if next.imbalance_mva() > scored.imbalance_mva() {
                break;
            }
            scored = next;
        }
        // What is still borrowed may be done without, at the price of shed load.
        let is_alone_possible = scored.borrows() && scored.imbalance_mva() == 0.0;
        Ok(is_alone_possible.then(|| alone(problem, &scored, control)).flatten().unwrap_or(scored))
    }

    /// Has the MILP's best commitment stand on its own units, or forgets it if it cannot.
    pub(super) fn dispatch_unpolished(&mut self, control: &Control) {
        let Some((scored, _)) = &mut self.incumbent.unpolished else { return };
        if scored.borrows()
            && let Some(own_units) = alone(self.problem, scored, control)
        {
            *scored = own_units;
        }
        self.incumbent.unpolished.take_if(|(scored, _)| scored.borrows());
    }
}

fn alone(problem: &Problem<'_>, scored: &Scored, control: &Control) -> Option<Scored> {
    problem
        .evaluate(
            Evaluation::new(&scored.on, Some(scored), Accuracy::Search, Effort::Quick),
            control,
        )
        .ok()
}

/// The commitment with this part of the borrowed units, the most used first, on wherever the
/// dispatch borrows from them.
fn commit_borrowed(problem: &Problem<'_>, scored: &Scored, part: f64) -> Commitment {
    let mut uses: BTreeMap<usize, (f64, Vec<usize>)> = BTreeMap::new();
    for (period, solved) in scored.periods.iter().enumerate() {
        for &(row, share) in &solved.borrowed {
            let (total, periods) = uses.entry(row).or_default();
            *total += share;
            periods.push(period);
        }
    }
    let mut uses: Vec<_> = uses.into_iter().collect();
    uses.sort_by(|(_, a), (_, b)| b.0.total_cmp(&a.0));
    uses.truncate((part * uses.len() as f64).ceil() as usize);
    let mut on = scored.on.clone();
    for (row, (_, needed)) in uses {
        let pattern = problem.nearest_pattern(row, |period, window| {
            if window.is_none() {
                return scored.objective.abs()
                    * f64::from(scored.on[row][period] || needed.contains(&period));
            }
            // Further periods are added only where the rules or the cost of a start ask for it.
            let prices = problem.unit_prices(&scored.periods[period], row);
            (problem.period_h * problem.steady_subproblems()[row].solve(window, prices).net_cost)
                .max(1e-3)
        });
        if problem.units[row].broken_rule(&pattern).is_none() {
            on[row] = pattern;
        }
    }
    on
}
