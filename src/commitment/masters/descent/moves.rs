//! Moves on the cost model: a unit's best pattern with the others as they stand, descents made of
//! those, and kicks that get past a local optimum.

use std::ops::Range;

use super::model::{CostModel, Point};
use crate::commitment::instance::unit::runs;

/// Each unit may move again, so many times, after the others have.
const PASSES: usize = 4;
/// Rescheduling a unit is as much work as an AC solve of one bus for so many pairs of periods.
const PAIRS_PER_BUS: usize = 200;

/// How a descent goes.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// A move must gain this much, in $.
    pub least_gain: f64,
    /// The most units that may move.
    pub radius: usize,
    /// Whether moves take turns by their gain for each MWh switched, and not by their gain.
    pub is_by_mwh: bool,
}

/// A free unit, and the pattern that it is forced into.
pub(super) type Kick = (usize, Vec<bool>);

impl CostModel<'_> {
    /// What a unit would gain by a pattern.
    fn gain(&self, point: &mut Point, index: usize, pattern: &[bool]) -> f64 {
        let (unit, on) = (&self.units[index], point.on[self.units[index].row].clone());
        let costs = self.choice_costs(point, index);
        let total = |on: &[bool]| {
            let (starts, stops) = self.recourse.forecast.units[unit.row].switching_costs(on);
            starts
                + stops
                + unit.paths.choices_of(on).iter().map(|&choice| costs[choice]).sum::<f64>()
        };
        total(&on) - total(pattern)
    }

    /// The allowed pattern that is cheapest at these costs, unless that is the present one.
    fn cheapest(&self, index: usize, costs: &[f64], present: &[bool]) -> Option<Vec<bool>> {
        let (problem, unit) = (self.recourse.forecast, &self.units[index]);
        problem.add_work((problem.periods.pow(2) / PAIRS_PER_BUS).max(1));
        let (_, pattern) = unit.paths.best(costs)?;
        (pattern != present && problem.units[unit.row].broken_rule(&pattern).is_none())
            .then_some(pattern)
    }

    /// A unit's best new pattern and its gain, if that is enough.
    fn best_move(
        &self,
        point: &mut Point,
        index: usize,
        least_gain: f64,
    ) -> Option<(Vec<bool>, f64)> {
        let (unit, on) = (&self.units[index], point.on[self.units[index].row].clone());
        let (rules, costs) =
            (&self.recourse.forecast.units[unit.row], self.choice_costs(point, index));
        if !rules.initially_on && !on.contains(&true) {
            // Most units are off, and could not earn a start.
            let choices = unit.paths.choices.iter().zip(costs);
            let most: f64 =
                choices.map(|(&(period, _), cost)| (costs[period] - cost).max(0.0)).sum();
            let start = rules
                .startup_costs
                .iter()
                .map(|category| category.1)
                .reduce(f64::min)
                .unwrap_or(0.0);
            if most <= least_gain + start + rules.shutdown_cost.min(0.0)
                && start + rules.shutdown_cost >= 0.0
            {
                return None;
            }
        }
        let pattern = self.cheapest(index, costs, &on)?;
        let gain = self.gain(point, index, &pattern);
        (gain > least_gain).then_some((pattern, gain))
    }

    /// Whether one of these units is this one's twin, in the same pattern.
    fn has_double(&self, point: &Point, index: usize, among: Range<usize>) -> bool {
        let unit = &self.units[index];
        self.units[among]
            .iter()
            .any(|other| other.twin == unit.twin && point.on[other.row] == point.on[unit.row])
    }

    /// Reschedules one unit after another, the most promising first, until none gains. A `held`
    /// unit stays, and so do its doubles, which could only take its place. Returns those that moved.
    pub fn descend(&self, point: &mut Point, rules: Rules, held: Option<usize>) -> Vec<usize> {
        let mut moved = Vec::new();
        for _ in 0..PASSES {
            let mut promising: Vec<(usize, f64)> = Vec::new();
            for (index, unit) in self.units.iter().enumerate() {
                if held.is_some_and(|held| self.has_double(point, index, held..held + 1)) {
                    continue;
                } else if self.has_double(point, index, unit.twin..index) {
                    let is_double = |&&(other, _): &&(usize, f64)| {
                        self.has_double(point, index, other..other + 1)
                    };
                    let merit = promising.iter().find(is_double).map(|&(_, merit)| (index, merit));
                    promising.extend(merit);
                } else if let Some((pattern, gain)) = self.best_move(point, index, rules.least_gain)
                {
                    let switched =
                        pattern.iter().zip(&point.on[unit.row]).filter(|(new, old)| new != old);
                    let mwh = switched.count() as f64
                        * self.recourse.forecast.units[unit.row].max_mw.abs().max(1.0);
                    promising.push((index, if rules.is_by_mwh { gain / mwh } else { gain }));
                }
            }
            promising.sort_by(|a, b| b.1.total_cmp(&a.1));
            let gain_before = point.gain;
            for (index, _) in promising {
                let is_new = !moved.contains(&index);
                if (!is_new || moved.len() < rules.radius)
                    && let Some((pattern, gain)) = self.best_move(point, index, rules.least_gain)
                {
                    self.take(point, index, pattern, gain);
                    moved.extend(is_new.then_some(index));
                }
            }
            if point.gain == gain_before {
                break;
            }
        }
        moved
    }

    /// For one unit of the centre: the cheapest patterns that flip a period, drop a run or fill a
    /// pause. A double of an earlier unit has none.
    pub fn kicks(&self, index: usize) -> Vec<Kick> {
        let (unit, mut point) = (&self.units[index], self.centre.clone());
        if self.has_double(&point, index, unit.twin..index) {
            return Vec::new();
        }
        let (on, present) = (&self.centre.on[unit.row], &self.centre.chosen[index]);
        let costs = self.choice_costs(&mut point, index);
        // Gains that the model promises were already tried, so here they count as none.
        let changes = unit.paths.choices.iter().enumerate().map(|(choice, &(period, _))| {
            if choice == present[period] {
                0.0
            } else {
                (costs[choice] - costs[present[period]]).max(1e-3)
            }
        });
        let changes: Vec<f64> = changes.collect();
        let start = self.recourse.forecast.units[unit.row].startup_cost(usize::MAX).abs();
        // Dearer than any pattern can be, so that the unit gives way wherever it may.
        let bar = 1.0 + 4.0 * start + changes.iter().sum::<f64>();
        let (off, mut kicks): (Vec<bool>, Vec<Kick>) =
            (on.iter().map(|on| !on).collect(), Vec::new());
        for flipped in
            runs(on).chain(runs(&off)).chain((0..on.len()).map(|period| period..period + 1))
        {
            let barred =
                unit.paths.choices.iter().zip(&changes).map(|(&(period, window), change)| {
                    change
                        + bar
                            * f64::from(flipped.contains(&period) && window.is_some() == on[period])
                });
            let kick = self
                .cheapest(index, &barred.collect::<Vec<_>>(), on)
                .map(|pattern| (index, pattern));
            kicks.extend(kick.filter(|kick| !kicks.contains(kick)));
        }
        kicks
    }

    /// Where the other units' answer to a kick leads, or a descent with no kick, if that gains.
    pub fn outcome(&self, kick: Option<&Kick>, rules: Rules) -> Option<Point> {
        let mut point = self.centre.clone();
        if let Some((index, pattern)) = kick {
            let gain = self.gain(&mut point, *index, pattern);
            self.take(&mut point, *index, pattern.clone(), gain);
            let has_answer = !self.descend(&mut point, rules, Some(*index)).is_empty();
            let undone =
                self.best_move(&mut point, *index, rules.least_gain).filter(|_| has_answer);
            if let Some((pattern, gain)) = undone {
                self.take(&mut point, *index, pattern, gain);
                self.descend(&mut point, rules, None);
            }
        } else {
            self.descend(&mut point, rules, None);
        }
        (point.gain > rules.least_gain && point.keys != self.centre.keys).then_some(point)
    }
}
