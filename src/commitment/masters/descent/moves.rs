//! Moves on the cost model: a unit's best pattern with the others as they stand, descents made of
//! those, and kicks that get past a local optimum.

use std::ops::Range;

use super::model::{CostModel, Point};
use crate::commitment::instance::unit::runs;
use crate::commitment::problem::tuning::Order;
use crate::control::Control;
use crate::random::Stream;

/// Each unit may move again, so many times, after the others have.
const PASSES: usize = 4;
/// Rescheduling a unit is as much work as an AC solve of one bus for so many pairs of periods.
const PAIRS_PER_BUS: usize = 200;

/// The most by which noise changes the logarithm of a merit.
const NOISE: f64 = 1.0;

/// How a descent goes.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// A move must gain this much, in $.
    pub least_gain: f64,
    /// The most units that may move.
    pub radius: usize,
    /// Only units under this size may move.
    pub largest_mw: f64,
    pub order: Order,
    /// If there is one, each unit's merit is multiplied by a random factor.
    pub noise: Option<Stream>,
}

/// A free unit, and the pattern that it is forced into.
pub(super) type Kick = (usize, Vec<bool>);

impl CostModel<'_> {
    pub fn max_mw(&self, index: usize) -> f64 {
        self.recourse.forecast.units[self.units[index].row].max_mw
    }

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
            let start = rules.least_startup_cost();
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

    fn merit(
        &self,
        point: &Point,
        index: usize,
        (pattern, gain): (&[bool], f64),
        rules: Rules,
    ) -> f64 {
        let row = self.units[index].row;
        let size = match rules.order {
            Order::GainPerCost => self.reduced_cost(point, index, pattern).max(rules.least_gain),
            Order::GainPerMwh => {
                let switched = pattern.iter().zip(&point.on[row]).filter(|(new, old)| new != old);
                switched.count() as f64 * self.recourse.forecast.units[row].max_mw.abs().max(1.0)
            }
        };
        gain / size * rules.noise.map_or(1.0, |noise| (NOISE * noise.symmetric(index as u64)).exp())
    }

    /// Whether one of these units is this one's twin, in the same pattern.
    fn has_double(&self, point: &Point, index: usize, among: Range<usize>) -> bool {
        let unit = &self.units[index];
        self.units[among]
            .iter()
            .any(|other| other.twin == unit.twin && point.on[other.row] == point.on[unit.row])
    }

    /// Reschedules one unit after another, the most promising first, until none gains. The `held`
    /// units stay, and so do their doubles, which could only take their place. Returns those that moved.
    pub fn descend(&self, point: &mut Point, rules: Rules, held: &[usize]) -> Vec<usize> {
        let mut moved = Vec::new();
        for _ in 0..PASSES {
            let mut promising: Vec<(usize, f64)> = Vec::new();
            for (index, unit) in self.units.iter().enumerate() {
                let is_too_large =
                    self.recourse.forecast.units[unit.row].max_mw >= rules.largest_mw;
                if is_too_large
                    || held.iter().any(|&held| self.has_double(point, index, held..held + 1))
                {
                    continue;
                } else if self.has_double(point, index, unit.twin..index) {
                    let is_double = |&&(other, _): &&(usize, f64)| {
                        self.has_double(point, index, other..other + 1)
                    };
                    let merit = promising.iter().find(is_double).map(|&(_, merit)| (index, merit));
                    promising.extend(merit);
                } else if let Some((pattern, gain)) = self.best_move(point, index, rules.least_gain)
                {
                    promising.push((index, self.merit(point, index, (&pattern, gain), rules)));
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
    /// pause.
    pub fn kicks(&self, index: usize) -> Vec<Kick> {
        let on = &self.centre.on[self.units[index].row];
        let off: Vec<bool> = on.iter().map(|on| !on).collect();
        let periods = (0..on.len()).map(|period| period..period + 1);
        let spans = runs(on).chain(runs(&off)).chain(periods);
        self.flips(&mut self.centre.clone(), index, spans.map(|span| (!on[span.start], span)))
    }

    /// Only those that drop a run.
    pub fn drops(&self, index: usize) -> Vec<Kick> {
        let spans = runs(&self.centre.on[self.units[index].row]);
        self.flips(&mut self.centre.clone(), index, spans.map(|span| (false, span)))
    }

    /// Its exchanges of patterns with later units, where both run and their rules allow it.
    pub fn swaps(&self, index: usize) -> Vec<[Kick; 2]> {
        let pattern = |index: usize| &self.centre.on[self.units[index].row];
        let may_take = |taker: usize, giver: usize| {
            let unit = &self.recourse.forecast.units[self.units[taker].row];
            pattern(taker).contains(&true) && unit.broken_rule(pattern(giver)).is_none()
        };
        (index + 1..self.units.len())
            .filter(|&other| pattern(other) != pattern(index))
            .filter(|&other| may_take(index, other) && may_take(other, index))
            .map(|other| [(index, pattern(other).clone()), (other, pattern(index).clone())])
            .collect()
    }

    /// A unit's cheapest patterns that each have a state throughout a span, as far as its rules
    /// allow. A double of an earlier unit has none.
    fn flips(
        &self,
        point: &mut Point,
        index: usize,
        wanted: impl Iterator<Item = (bool, Range<usize>)>,
    ) -> Vec<Kick> {
        let unit = &self.units[index];
        if self.has_double(point, index, unit.twin..index) {
            return Vec::new();
        }
        let (on, present) = (point.on[unit.row].clone(), point.chosen[index].clone());
        let costs = self.choice_costs(point, index);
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
        let mut kicks: Vec<Kick> = Vec::new();
        for (state, span) in wanted.filter(|(state, span)| on[span.clone()].contains(&!state)) {
            let barred =
                unit.paths.choices.iter().zip(&changes).map(|(&(period, window), change)| {
                    change + bar * f64::from(span.contains(&period) && window.is_some() != state)
                });
            let kick = self
                .cheapest(index, &barred.collect::<Vec<_>>(), &on)
                .map(|pattern| (index, pattern));
            kicks.extend(kick.filter(|kick| !kicks.contains(kick)));
        }
        kicks
    }

    /// The centre after one unit's best move, if it has one.
    pub fn after_move(&self, index: usize, least_gain: f64) -> Option<Point> {
        let mut point = self.centre.clone();
        if self.has_double(&point, index, self.units[index].twin..index) {
            return None;
        }
        let (pattern, gain) = self.best_move(&mut point, index, least_gain)?;
        self.take(&mut point, index, pattern, gain);
        Some(point)
    }

    /// Where the other units' answer to a kick leads. If it loses no more than
    /// `near_miss`, each unit that answered is held back in turn, so that others take its place.
    pub fn after_kick(&self, (kicked, pattern): &Kick, rules: Rules, near_miss: f64) -> Point {
        let mut point = self.centre.clone();
        self.force(&mut point, *kicked, pattern);
        let (answered, mut held) = (self.descend(&mut point, rules, &[*kicked]), vec![*kicked]);
        for &index in &answered {
            let (row, mut other) = (self.units[index].row, point.clone());
            if (-near_miss..rules.least_gain).contains(&point.gain)
                && other.on[row] != self.centre.on[row]
            {
                held.push(index);
                self.force(&mut other, index, &self.centre.on[row]);
                self.descend(&mut other, rules, &held);
                if other.gain > point.gain {
                    point = other;
                } else {
                    held.pop();
                }
            }
        }
        if !answered.is_empty()
            && held
                .iter()
                .any(|&index| self.best_move(&mut point, index, rules.least_gain).is_some())
        {
            self.descend(&mut point, Rules { largest_mw: f64::INFINITY, ..rules }, &[]);
        }
        point
    }

    /// A large unit's place may best be taken by several, none of which pays on its own. So each other
    /// unit is kicked on and off over the periods that `kicked` has left, until none of those
    /// kicks gains.
    pub fn kick_answer(&self, point: &mut Point, kicked: usize, rules: Rules, control: &Control) {
        let row = self.units[kicked].row;
        let differs = |period: &usize| point.on[row][*period] != self.centre.on[row][*period];
        let periods = 0..point.keys.len();
        let Some((first, last)) = periods.clone().find(differs).zip(periods.rev().find(differs))
        else {
            return;
        };
        let mut fruitless = 0;
        for index in (0..self.units.len()).cycle() {
            if fruitless == self.units.len() || control.should_stop() {
                return;
            }
            fruitless += 1;
            if self.has_double(point, index, kicked..kicked + 1) {
                continue;
            }
            let wanted = [false, true].map(|state| (state, first..last + 1));
            for (_, pattern) in self.flips(point, index, wanted.into_iter()) {
                let mut other = point.clone();
                self.force(&mut other, index, &pattern);
                if !self.descend(&mut other, rules, &[kicked, index]).is_empty()
                    && self.best_move(&mut other, index, rules.least_gain).is_some()
                {
                    self.descend(&mut other, rules, &[kicked]);
                }
                if other.gain > point.gain + rules.least_gain {
                    (*point, fruitless) = (other, 0);
                }
            }
        }
    }

    /// The units in which a point differs from the centre.
    pub fn changes(&self, point: &Point) -> Vec<Kick> {
        let rows = self.units.iter().map(|unit| unit.row).enumerate();
        let changed = rows.filter(|&(_, row)| point.on[row] != self.centre.on[row]);
        changed.map(|(index, row)| (index, point.on[row].clone())).collect()
    }

    /// Goes on from an earlier answer to a kick, on what the model knows now.
    pub fn resume(&self, kicked: usize, answer: &[Kick], rules: Rules) -> Point {
        let mut point = self.centre.clone();
        for (index, pattern) in answer {
            self.force(&mut point, *index, pattern);
        }
        self.descend(&mut point, rules, &[kicked]);
        point
    }

    fn force(&self, point: &mut Point, index: usize, pattern: &[bool]) {
        let gain = self.gain(point, index, pattern);
        self.take(point, index, pattern.to_vec(), gain);
    }

    /// Adds another point's changes to this one's, if they are of other units and periods.
    pub fn merge(&self, point: &mut Point, other: &Point) {
        let centre = &self.centre;
        let changes = || {
            self.units
                .iter()
                .enumerate()
                .filter(|(_, unit)| other.on[unit.row] != centre.on[unit.row])
        };
        let is_free = |period: usize| {
            [&*point, other].iter().any(|one| one.keys[period] == centre.keys[period])
        };
        if (0..centre.keys.len()).all(is_free)
            && changes().all(|(_, unit)| point.on[unit.row] == centre.on[unit.row])
        {
            let gain = point.gain + other.gain;
            changes()
                .for_each(|(index, unit)| self.take(point, index, other.on[unit.row].clone(), 0.0));
            point.gain = gain;
        }
    }
}
