//! An estimate of the expected cost of any commitment near one that was dispatched, and the local
//! search on it. These are the multicut planes of the L-shaped method.
//!
//! By weak duality, any prices give a plane under an outlook's cost: a constant plus each unit's
//! cost less its earnings. An outlook's estimate is its highest plane. Its own prices, scaled, stand
//! for the network; even prices, up to the shed price, for the merit order and its end.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::recourse::{Evaluated, Outlook, Recourse};
use crate::commitment::dispatch::SolvedPeriod;
use crate::commitment::instance::unit::{Window, runs};
use crate::commitment::problem::paths::Paths;
use crate::commitment::problem::subproblem::{UnitPrices, UnitSubproblem};
use crate::commitment::{Commitment, Duty};
use crate::grid::{Complex, Curve};
use crate::parallel;

const PRICE_MULTIPLES: [f64; 8] = [0.6, 0.85, 0.95, 1.0, 1.06, 1.2, 1.6, 4.0];
/// Even prices at so many steps along the merit order.
const MERIT_STEPS: usize = 8;
/// Past dispatches whose planes each outlook keeps.
const MEMORY: usize = 6;
/// The forecast's planes are constraints, so they are priced at this multiple of the shed price.
const STRICT: f64 = 100.0;
/// A forced start lasts this part of the horizon.
const KICK_PARTS: usize = 4;

#[derive(Clone)]
struct Plane {
    /// By unit.
    prices: Vec<UnitPrices>,
    /// In $/h.
    constant: f64,
}

/// What the search has learned from its dispatches.
pub(super) struct Knowledge<'a> {
    recourse: &'a Recourse<'a>,
    /// By problem and unit.
    subproblems: Vec<Vec<UnitSubproblem>>,
    /// The units with a choice.
    paths: Vec<(usize, Paths<'a>)>,
    merit_prices: Vec<f64>,
    /// By outlook, the latest first.
    past: Vec<Vec<Arc<SolvedPeriod>>>,
    /// (unit, period, state), and what taking that state costs beyond the planes, in $.
    pub surcharges: HashMap<(usize, usize, bool), f64>,
}

/// The planes around one commitment. Units are counted among those with a choice.
pub(super) struct Estimate<'a> {
    paths: &'a [(usize, Paths<'a>)],
    recourse: &'a Recourse<'a>,
    /// By period, each outlook's planes among those of the period.
    groups: Vec<Vec<Range<usize>>>,
    /// By unit, choice and plane: the unit's part of the weighted height.
    parts: Vec<Vec<Vec<f64>>>,
    /// By unit and choice.
    surcharges: Vec<Vec<f64>>,
}

/// A commitment, with the planes' heights there.
#[derive(Clone)]
pub(super) struct Point {
    pub on: Commitment,
    /// How much cheaper it is estimated to be than the one that was dispatched.
    pub gain: f64,
    /// By unit and period.
    chosen: Vec<Vec<usize>>,
    /// By period and plane.
    heights: Vec<Vec<f64>>,
    /// By unit and choice: the period's cost, were the unit to take it. NaN until it is needed.
    costs: Vec<Vec<f64>>,
}

/// A unit that is forced into a state for some periods, so that the others answer.
#[derive(Clone)]
pub(super) struct Kick {
    unit: usize,
    periods: Range<usize>,
    state: bool,
}

impl<'a> Knowledge<'a> {
    pub fn new(recourse: &'a Recourse<'a>) -> Self {
        let problem = recourse.forecast();
        let units = problem.units.iter().filter(|own| own.duty != Duty::Unavailable);
        let pieces =
            units.flat_map(|own| own.cost.pieces(own.min_mw, own.max_mw, Curve::TANGENTS).1);
        let mut prices: Vec<f64> = pieces.map(|own| own.price).filter(|&own| own > 0.0).collect();
        prices.sort_by(f64::total_cmp);
        let steps = (0..MERIT_STEPS).map(|step| (2 * step + 1) * prices.len() / (2 * MERIT_STEPS));
        let mut merit_prices: Vec<f64> = steps.filter_map(|at| prices.get(at).copied()).collect();
        merit_prices.extend([0.0, problem.shed_price, -problem.imbalance_price()]);
        merit_prices.dedup();
        let paths = |row: usize| (row, Paths::new(&problem.units[row], problem.periods));
        Self {
            recourse,
            subproblems: recourse.problems.iter().map(|own| own.steady_subproblems()).collect(),
            paths: problem.scheduled_units().map(paths).collect(),
            merit_prices,
            past: vec![Vec::new(); recourse.outlooks.len()],
            surcharges: HashMap::new(),
        }
    }

    /// Remembers the dispatches of a commitment that is left behind for another.
    pub fn learn(&mut self, left: &Evaluated, kept: &Evaluated) {
        for (index, outlook) in self.recourse.outlooks.iter().enumerate() {
            let is_new = left.fleets[outlook.period] != kept.fleets[outlook.period];
            let Some(solved) = left.solved[index].as_ref().filter(|_| is_new) else { continue };
            if !outlook.is_forecast() || self.penalties(outlook, solved) > 1.0 {
                self.past[index].truncate(MEMORY - 1);
                self.past[index].insert(0, solved.clone());
            }
        }
    }

    /// In $/h.
    fn penalties(&self, outlook: &Outlook, solved: &SolvedPeriod) -> f64 {
        solved.objective / self.recourse.problems[outlook.problem].period_h
            - solved.dispatch.generation_cost
    }

    /// The plane of prices at which the network could do no better than this dispatch does.
    fn plane(
        &self,
        outlook: &Outlook,
        solved: &SolvedPeriod,
        prices: impl Fn(usize) -> UnitPrices,
        unserved: f64,
    ) -> Plane {
        let (problem, dispatch) = (&self.recourse.problems[outlook.problem], &solved.dispatch);
        let prices: Vec<UnitPrices> = (0..problem.units.len()).map(prices).collect();
        let outputs = dispatch.p_mw.iter().zip(&dispatch.q_mvar);
        let paid =
            prices.iter().zip(outputs).map(|(own, (p, q))| own.power.re * p + own.power.im * q);
        let reserve_price = prices.first().map_or(0.0, |own| own.reserve);
        let reserve = reserve_price * problem.instance.reserve_mw[outlook.period];
        Plane { constant: paid.sum::<f64>() + reserve + unserved, prices }
    }

    fn scaled(&self, outlook: &Outlook, solved: &SolvedPeriod, multiple: f64) -> Plane {
        let problem = &self.recourse.problems[outlook.problem];
        let prices = |row: usize| {
            let own = problem.unit_prices(solved, row);
            UnitPrices { power: own.power * multiple, reserve: own.reserve * multiple, ..own }
        };
        let unserved = problem.shed_price * solved.dispatch.total_shed_mw()
            + problem.imbalance_price() * solved.dispatch.total_imbalance_mva();
        let share = if outlook.is_forecast() { multiple } else { multiple.min(1.0) };
        self.plane(outlook, solved, prices, share * unserved)
    }

    fn planes(&self, index: usize, solved: &SolvedPeriod) -> Vec<Plane> {
        let outlook = &self.recourse.outlooks[index];
        let shed_price = self.recourse.forecast().shed_price;
        let even = |power: f64, reserve: f64| {
            let prices =
                |_| UnitPrices { power: Complex::from(power), reserve, ..Default::default() };
            let shed_mw = if outlook.is_forecast() { 0.0 } else { solved.dispatch.total_shed_mw() };
            self.plane(outlook, solved, prices, power * shed_mw)
        };
        let past = |multiple: f64| {
            self.past[index].iter().map(move |own| self.scaled(outlook, own, multiple))
        };
        if outlook.is_forecast() {
            let strict = STRICT * shed_price;
            let limits = [even(strict, strict), even(0.0, strict), even(-strict, 0.0)];
            return limits.into_iter().chain(past(STRICT)).collect();
        }
        let highest = solved.dispatch.prices.iter().map(|own| own.re).fold(0.0, f64::max);
        let to_shedding = (highest > 1e-4 * shed_price).then(|| shed_price / highest);
        let multiples = PRICE_MULTIPLES.into_iter().chain(to_shedding);
        (multiples.filter(|&multiple| multiple <= 1.0 || multiple * highest <= 1.001 * shed_price))
            .map(|multiple| self.scaled(outlook, solved, multiple))
            .chain(self.merit_prices.iter().map(|&price| even(price, 0.0)))
            .chain(past(1.0))
            .collect()
    }

    /// A unit's part of a plane's weighted height, in $.
    fn part(&self, outlook: &Outlook, plane: &Plane, row: usize, window: Option<Window>) -> f64 {
        let window = self.recourse.window(outlook, row, window);
        self.weight(outlook)
            * self.subproblems[outlook.problem][row].solve(window, plane.prices[row]).net_cost
    }

    fn weight(&self, outlook: &Outlook) -> f64 {
        self.recourse.forecast().period_h * if outlook.is_forecast() { 1.0 } else { outlook.weight }
    }

    /// Each plane of an outlook with its height at the dispatched commitment, over the cost there.
    fn heights(&self, index: usize, current: &Evaluated) -> Vec<(Option<Plane>, f64)> {
        let outlook = &self.recourse.outlooks[index];
        let Some(solved) = &current.solved[index] else { return vec![(None, 0.0)] };
        let height = |plane: &Plane| {
            let windows = current.fleets[outlook.period].iter().enumerate();
            let parts = windows.map(|(row, &window)| self.part(outlook, plane, row, window));
            self.weight(outlook) * plane.constant + parts.sum::<f64>()
        };
        let here =
            if outlook.is_forecast() { 0.0 } else { height(&self.scaled(outlook, solved, 1.0)) };
        // The AC problem is not convex, so a plane from elsewhere can pass above this point.
        let below = |plane: Plane| {
            let height = -(height(&plane) - here).abs();
            (Some(plane), height)
        };
        let flat = outlook.is_forecast().then_some((None, 0.0));
        self.planes(index, solved).into_iter().map(below).chain(flat).collect()
    }

    pub fn around(&self, current: &Evaluated) -> (Estimate<'_>, Point) {
        let (outlooks, periods) = (&self.recourse.outlooks, self.recourse.forecast().periods);
        let found: Vec<_> =
            parallel::map(0..outlooks.len(), |index| self.heights(index, current)).collect();
        let (mut planes, mut groups) = (vec![Vec::new(); periods], vec![Vec::new(); periods]);
        let mut heights = vec![Vec::new(); periods];
        for (outlook, own) in outlooks.iter().zip(&found) {
            let (period, first) = (outlook.period, planes[outlook.period].len());
            groups[period].push(first..first + own.len());
            planes[period].extend(own.iter().map(|own| (outlook, own.0.as_ref())));
            heights[period].extend(own.iter().map(|own| own.1));
        }
        let of_unit = |(row, paths): &(usize, Paths<'_>)| {
            let of_choice = |&(period, window): &(usize, Option<Window>)| {
                let part = |&(outlook, plane): &(&Outlook, Option<&Plane>)| {
                    plane.map_or(0.0, |plane| self.part(outlook, plane, *row, window))
                };
                let surcharge = self.surcharges.get(&(*row, period, window.is_some()));
                let is_change = window.is_some() != current.on[*row][period];
                let parts: Vec<f64> = planes[period].iter().map(part).collect();
                (parts, surcharge.filter(|_| is_change).map_or(0.0, |own| *own))
            };
            paths.choices.iter().map(of_choice).unzip::<_, _, Vec<_>, Vec<_>>()
        };
        let (parts, surcharges) = parallel::map(&self.paths, of_unit).unzip();
        let point = Point {
            on: current.on.clone(),
            gain: 0.0,
            chosen: self.paths.iter().map(|(row, own)| own.choices_of(&current.on[*row])).collect(),
            heights,
            costs: self.paths.iter().map(|own| vec![f64::NAN; own.1.choices.len()]).collect(),
        };
        (Estimate { paths: &self.paths, recourse: self.recourse, groups, parts, surcharges }, point)
    }
}

impl Estimate<'_> {
    fn refresh(&self, point: &mut Point, unit: usize) {
        let (parts, choices) = (&self.parts[unit], &self.paths[unit].1.choices);
        for (choice, cost) in point.costs[unit].iter_mut().enumerate().filter(|own| own.1.is_nan())
        {
            let period = choices[choice].0;
            let (heights, new, old) =
                (&point.heights[period], &parts[choice], &parts[point.chosen[unit][period]]);
            let highest = |group: &Range<usize>| {
                let changes = new[group.clone()].iter().zip(&old[group.clone()]);
                let moved = heights[group.clone()]
                    .iter()
                    .zip(changes)
                    .map(|(own, (new, old))| own + new - old);
                moved.fold(f64::NEG_INFINITY, |most, own| if own > most { own } else { most })
            };
            *cost = self.groups[period].iter().map(highest).sum::<f64>()
                + self.surcharges[unit][choice];
        }
    }

    /// A unit's best new pattern and its gain, with the others as they stand.
    fn best_move(
        &self,
        point: &mut Point,
        unit: usize,
        kick: Option<&Kick>,
    ) -> Option<(f64, Vec<bool>)> {
        self.refresh(point, unit);
        let ((row, paths), costs) = (&self.paths[unit], &point.costs[unit]);
        let rules = &self.recourse.forecast().units[*row];
        let pattern = match kick {
            None => paths.best(costs)?.1,
            Some(kick) => {
                // Dearer than any pattern can be, so that the unit gives way wherever it may.
                let bar = 1.0
                    + 2.0 * costs.iter().map(|cost| cost.abs()).sum::<f64>()
                    + rules.startup_cost(usize::MAX).abs() * 4.0;
                let barred = paths.choices.iter().zip(costs).map(|((period, window), cost)| {
                    cost + bar
                        * f64::from(kick.periods.contains(period) && window.is_some() != kick.state)
                });
                paths.best(&barred.collect::<Vec<_>>())?.1
            }
        };
        if pattern == point.on[*row] || rules.broken_rule(&pattern).is_some() {
            return None;
        }
        let total = |on: &[bool]| {
            let (starts, stops) = rules.switching_costs(on);
            paths.choices_of(on).iter().map(|&choice| costs[choice]).sum::<f64>() + starts + stops
        };
        Some((total(&point.on[*row]) - total(&pattern), pattern))
    }

    fn take(&self, point: &mut Point, unit: usize, (gain, pattern): (f64, Vec<bool>)) {
        let (row, paths) = &self.paths[unit];
        let (new, old) = (paths.choices_of(&pattern), &point.chosen[unit]);
        for (period, heights) in
            point.heights.iter_mut().enumerate().filter(|own| new[own.0] != old[own.0])
        {
            let parts = self.parts[unit][new[period]].iter().zip(&self.parts[unit][old[period]]);
            heights.iter_mut().zip(parts).for_each(|(height, (new, old))| *height += new - old);
        }
        for (other, costs) in point.costs.iter_mut().enumerate().filter(|own| own.0 != unit) {
            for (cost, &(period, _)) in costs.iter_mut().zip(&self.paths[other].1.choices) {
                *cost = if new[period] == old[period] { *cost } else { f64::NAN };
            }
        }
        (point.on[*row], point.chosen[unit], point.gain) = (pattern, new, point.gain + gain);
    }

    /// Reschedules one unit after another, those first that gain most for each MWh switched, until
    /// none gains `least_gain`, or `most_moves` are made. Returns the moves made.
    pub fn descend(
        &self,
        point: &mut Point,
        least_gain: f64,
        most_moves: usize,
        held: Option<usize>,
    ) -> usize {
        let mut moves = 0;
        loop {
            let merit = |unit: usize| {
                let (gain, pattern) =
                    self.best_move(point, unit, None).filter(|own| own.0 > least_gain)?;
                let row = self.paths[unit].0;
                let switched =
                    pattern.iter().zip(&point.on[row]).filter(|own| own.0 != own.1).count();
                let size_mw = self.recourse.forecast().units[row].max_mw.abs().max(1.0);
                Some((unit, gain / (switched as f64 * size_mw)))
            };
            let free = (0..self.paths.len()).filter(|&unit| Some(unit) != held);
            let mut hopeful: Vec<(usize, f64)> = free.filter_map(merit).collect();
            hopeful.sort_by(|a, b| b.1.total_cmp(&a.1));
            if hopeful.is_empty() {
                return moves;
            }
            for (unit, _) in hopeful {
                if moves == most_moves {
                    return moves;
                } else if let Some(found) =
                    self.best_move(point, unit, None).filter(|own| own.0 > least_gain)
                {
                    self.take(point, unit, found);
                    moves += 1;
                }
            }
        }
    }

    /// For each unit: each run stopped or cut by a period, and each part of the horizon started.
    /// The largest units come first.
    pub fn kicks(&self, point: &Point) -> Vec<Kick> {
        let (problem, mut kicks) = (self.recourse.forecast(), Vec::new());
        let length = problem.periods.div_ceil(KICK_PARTS);
        for (unit, (row, _)) in self.paths.iter().enumerate() {
            let on = &point.on[*row];
            let stops = runs(on)
                .flat_map(|run| [run.clone(), run.start..run.start + 1, run.end - 1..run.end]);
            let starts =
                (0..on.len()).step_by(length).map(|first| first..on.len().min(first + length));
            let starts = starts.filter(|periods| on[periods.clone()].contains(&false));
            let mut own: Vec<_> =
                stops.map(|own| (own, false)).chain(starts.map(|own| (own, true))).collect();
            own.dedup();
            kicks.extend(own.into_iter().map(|(periods, state)| Kick { unit, periods, state }));
        }
        let size_mw = |kick: &Kick| problem.units[self.paths[kick.unit].0].max_mw;
        kicks.sort_by(|a, b| size_mw(b).total_cmp(&size_mw(a)));
        kicks
    }

    /// Where the others' answer to a kick leads, if that is better.
    pub fn kicked(&self, from: &Point, kick: &Kick, least_gain: f64) -> Option<Point> {
        let mut point = from.clone();
        let forced = self.best_move(&mut point, kick.unit, Some(kick))?;
        self.take(&mut point, kick.unit, forced);
        if self.descend(&mut point, least_gain, usize::MAX, Some(kick.unit)) > 0 {
            self.descend(&mut point, least_gain, usize::MAX, None);
        }
        Some(point).filter(|point| point.gain > from.gain + least_gain)
    }
}
