//! What a step that fell short teaches the cost model, beyond its cuts: penalties on single states.

use super::super::Outcome;
use super::model::{CostModel, Point};
use crate::commitment::dispatch::Scored;

/// A stop that is taken back is charged this share of the unit's least running cost, and twice
/// as much each further time.
const FIRST_PENALTY: f64 = 0.5;

impl CostModel<'_> {
    pub fn clear_penalties(&mut self) {
        self.penalties.iter_mut().flatten().for_each(|states| *states = [0.0; 2]);
    }

    /// Learns from what came of a step from `before`, which gained so much. It fell short if that is
    /// under `least_share` of its promise.
    pub fn penalise(
        &mut self,
        step: &Point,
        before: &Scored,
        outcome: &Outcome,
        gain: f64,
        least_share: f64,
    ) {
        let after = outcome.as_ref().ok().map(|(_, trial)| &trial.forecast);
        after.inspect(|after| self.penalise_undone(step, before, after));
        if gain >= least_share * step.gain {
            return;
        }
        // One cut sums all the places that went wrong, and lets them hide each other. So the
        // shortfall is shared among the changes, by how much the prices turned against each.
        let mut regrets = Vec::new();
        for (index, unit) in self.units.iter().enumerate() {
            let (problem, row) = (self.recourse.forecast, unit.row);
            for period in (0..problem.periods)
                .filter(|&period| step.on[row][period] != before.on[row][period])
            {
                let [new, old] = [step, &self.centre]
                    .map(|point| unit.paths.choices[point.chosen[index][period]].1);
                let change = |scored: &Scored| {
                    let (subproblem, prices) = (
                        &problem.steady_subproblems()[row],
                        problem.unit_prices(&scored.periods[period], row),
                    );
                    subproblem.solve(new, prices).net_cost - subproblem.solve(old, prices).net_cost
                };
                if after.is_none_or(|after| after.on[row][period] == step.on[row][period]) {
                    let regret =
                        after.map_or(0.0, |after| (change(after) - change(before)).max(0.0));
                    regrets.push((index, period, step.on[row][period], regret.powi(2)));
                }
            }
        }
        let (total, count) =
            (regrets.iter().map(|regret| regret.3).sum::<f64>(), regrets.len() as f64);
        for (index, period, state, regret) in regrets {
            let share = if total > 0.0 { regret / total } else { count.recip() };
            self.penalties[index][period][usize::from(state)] += share * (step.gain - gain);
        }
    }

    /// Charges a step's stops that repair took back what they seemed to save.
    fn penalise_undone(&mut self, step: &Point, before: &Scored, after: &Scored) {
        let problem = self.recourse.forecast;
        for (unit, penalties) in self.units.iter().zip(&mut self.penalties) {
            let (row, rules) = (unit.row, &problem.units[unit.row]);
            let least = FIRST_PENALTY * problem.period_h * rules.cost.at(rules.min_mw).abs();
            for (period, [if_off, _]) in penalties.iter_mut().enumerate() {
                if before.on[row][period] && !step.on[row][period] && after.on[row][period] {
                    *if_off = least.max(2.0 * *if_off);
                }
            }
        }
    }
}
