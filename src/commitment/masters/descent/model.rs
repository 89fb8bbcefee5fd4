//! The cost model: an estimate of each period's cost for any set of units.
//!
//! Each cut gives a plane under an outlook's cost: a constant plus each unit's cost less its
//! earnings. The estimate is the highest plane, summed over the outlooks, as in the multicut L-shaped
//! method. Multiples of the centre's own prices give further planes, which stand for the merit
//! order. Where a set of units has been dispatched, its exact cost takes the estimate's place.

use std::collections::HashMap;
use std::sync::Arc;

use multiversion::multiversion;

use crate::commitment::Commitment;
use crate::commitment::cuts::{BendersCuts, Cut};
use crate::commitment::dispatch::{Fleet, SolvedPeriod};
use crate::commitment::instance::unit::{Duty, Window};
use crate::commitment::problem::Problem;
use crate::commitment::problem::paths::Paths;
use crate::commitment::problem::subproblem::UnitSubproblem;
use crate::commitment::scenarios::{Outlook, Recourse, Trial};
use crate::parallel;
use crate::random::Stream;

const PRICE_MULTIPLES: [f64; 18] = [
    0.001, 0.01, 0.1, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0, 1.01, 1.02, 1.05, 1.1, 1.2, 1.5, 3.0,
    30.0,
];

/// What the planes stand for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Estimate {
    /// The likely cost within the ramps, which limit each unit's reserve.
    Likely,
    /// No more than the cost of a period on its own.
    Optimistic,
}

/// A unit with a choice.
pub(super) struct FreeUnit<'a> {
    pub row: usize,
    pub paths: Paths<'a>,
    /// The first free unit that is the same in every way, its bus included.
    pub twin: usize,
    /// By choice: its place among those of all units in its period, and its part of that period's
    /// key. Keys add up, so twins in each other's place share one.
    slots: Vec<usize>,
    keys: Vec<u64>,
}

/// The planes of one outlook, weighted and in $.
#[derive(Default)]
struct Table {
    /// By slot and plane: a choice's part of the height.
    parts: Vec<Vec<f64>>,
    /// By plane: the rest of it, and the height at the centre.
    bases: Vec<f64>,
    heights: Vec<f64>,
    /// Each remembered cut's plane: its index, the cut's id and floor, and the floor's weight.
    sources: Vec<(usize, usize, f64, f64)>,
}

struct PeriodModel {
    /// By slot.
    choices: Vec<(usize, Option<Window>)>,
    /// By outlook.
    tables: Vec<Table>,
    /// The centre's dispatch and units, and their key.
    solved: Option<Arc<SolvedPeriod>>,
    fleet: Fleet,
    key: u64,
    /// What is added to the highest planes.
    offset: f64,
}

pub(super) struct CostModel<'a> {
    pub recourse: &'a Recourse<'a>,
    estimate: Estimate,
    pub units: Vec<FreeUnit<'a>>,
    subproblems: Vec<UnitSubproblem>,
    periods: Vec<PeriodModel>,
    /// The weighted costs of periods that were solved on their own, by key.
    pub exact: HashMap<u64, f64>,
    /// By free unit, period and state: what taking it has been seen to cost beyond the model, in $.
    pub penalties: Vec<Vec<[f64; 2]>>,
    pub centre: Point,
    /// How many of each outlook's latest cuts it heeds.
    pub memory: usize,
}

/// A commitment, with what the model knows around it.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub on: Commitment,
    /// How much cheaper it is estimated to be than the centre.
    pub gain: f64,
    /// By free unit and period.
    pub chosen: Vec<Vec<usize>>,
    /// By period.
    pub keys: Vec<u64>,
    /// By period, outlook and plane.
    heights: Vec<Arc<Vec<Vec<f64>>>>,
    /// By free unit and choice: the period's cost, were the unit to take it. NaN until it is needed.
    costs: Vec<Vec<f64>>,
}

impl<'a> CostModel<'a> {
    pub fn new(recourse: &'a Recourse<'a>, estimate: Estimate) -> Self {
        let problem = recourse.forecast;
        let (mut choices, mut units) =
            (vec![Vec::new(); problem.periods], Vec::<FreeUnit<'a>>::new());
        for row in problem.scheduled_units() {
            let paths = Paths::new(&problem.units[row], problem.periods);
            let twin = units
                .iter()
                .position(|other| are_twins(problem, row, other.row))
                .unwrap_or(units.len());
            let slot = |&(period, window): &(usize, Option<Window>)| {
                choices[period].push((row, window));
                choices[period].len() - 1
            };
            let slots = paths.choices.iter().map(slot).collect();
            let keys = paths.choices.iter().map(|&(_, window)| key(twin, window)).collect();
            units.push(FreeUnit { row, paths, twin, slots, keys });
        }
        let of_period = |choices| PeriodModel {
            choices,
            tables: Vec::new(),
            solved: None,
            fleet: Fleet::new(),
            key: 0,
            offset: 0.0,
        };
        Self {
            recourse,
            estimate,
            subproblems: match estimate {
                Estimate::Likely => problem.steady_subproblems().to_vec(),
                Estimate::Optimistic => problem.subproblems(),
            },
            periods: choices.into_iter().map(of_period).collect(),
            exact: HashMap::new(),
            penalties: vec![vec![[0.0; 2]; problem.periods]; units.len()],
            units,
            centre: Point::default(),
            memory: problem.tuning.cuts_kept,
        }
    }

    /// Moves the centre, and takes in the new cuts.
    pub fn recentre(&mut self, centre: &Trial, cuts: &BendersCuts) {
        let (problem, on) = (self.recourse.forecast, &centre.forecast.on);
        self.centre = Point {
            on: on.clone(),
            gain: 0.0,
            chosen: self.units.iter().map(|unit| unit.paths.choices_of(&on[unit.row])).collect(),
            keys: vec![0; problem.periods],
            heights: vec![Arc::default(); problem.periods],
            costs: self.units.iter().map(|unit| vec![f64::NAN; unit.slots.len()]).collect(),
        };
        for (period, (model, fleet)) in
            self.periods.iter_mut().zip(problem.fleets_at(&centre.forecast)).enumerate()
        {
            let solved = &centre.forecast.periods[period];
            if model.solved.as_ref().is_none_or(|known| !Arc::ptr_eq(known, solved)) {
                model.tables.clear();
            }
            let stores = problem.stores().map(|(row, _)| key(row, fleet[row]));
            let units = self
                .units
                .iter()
                .zip(&self.centre.chosen)
                .map(|(unit, chosen)| unit.keys[chosen[period]]);
            model.key =
                stores.chain(units).fold(Stream::new(period as u64).bits(0), u64::wrapping_add);
            (model.solved, model.fleet) = (Some(solved.clone()), fleet);
        }
        self.update(centre, cuts, &(0..problem.periods).collect::<Vec<_>>());
    }

    /// Takes in the new cuts and exact costs of these periods.
    pub fn update(&mut self, centre: &Trial, cuts: &BendersCuts, periods: &[usize]) {
        let mut models = std::mem::take(&mut self.periods);
        let chosen = models.iter_mut().enumerate().filter(|(period, _)| periods.contains(period));
        parallel::map(chosen, |(period, model)| self.update_period(period, model, centre, cuts));
        for &period in periods {
            let model = &models[period];
            self.centre.keys[period] = model.key;
            self.centre.heights[period] =
                Arc::new(model.tables.iter().map(|table| table.heights.clone()).collect());
        }
        self.periods = models;
        for (unit, costs) in self.units.iter().zip(&mut self.centre.costs) {
            forget(unit, costs, |period| periods.contains(&period));
        }
        let mut costs = std::mem::take(&mut self.centre.costs);
        parallel::map(costs.iter_mut().enumerate(), |(unit, costs)| {
            self.fill_costs(&self.centre, unit, costs)
        });
        self.centre.costs = costs;
    }

    fn update_period(
        &self,
        period: usize,
        model: &mut PeriodModel,
        centre: &Trial,
        cuts: &BendersCuts,
    ) {
        let (outlooks, tuning) = (&self.recourse.outlooks[period], &self.recourse.forecast.tuning);
        let mut tables = std::mem::take(&mut model.tables);
        tables.resize_with(outlooks.len(), Table::default);
        for (index, (table, outlook)) in tables.iter_mut().zip(outlooks).enumerate() {
            let pool = cuts.of(period, index);
            if table.bases.is_empty() || table.sources.len() > 2 * self.memory.min(pool.len()) {
                *table = Table { parts: vec![Vec::new(); model.choices.len()], ..Table::default() };
                if let Some(solved) = &centre.solved[period][index] {
                    let cut = Cut::new(outlook.problem, period, solved);
                    for (multiple, reserve_price) in self.central_multiples(outlook, &cut) {
                        self.add_plane(table, model, outlook, &cut, (multiple, reserve_price));
                    }
                }
            }
            table.give_way(pool.iter());
            let newest = table.sources.last().map_or(0, |source| source.1);
            for cut in pool
                .iter()
                .skip(pool.len().saturating_sub(self.memory))
                .filter(|cut| cut.id > newest)
            {
                let multiple = outlook.penalty_factor;
                let weight = outlook.problem.period_h * outlook.weight * multiple;
                table.sources.push((table.bases.len(), cut.id, cut.floor, weight));
                self.add_plane(
                    table,
                    model,
                    outlook,
                    cut,
                    (multiple, multiple * cut.prices.reserve),
                );
            }
            self.set_heights(table, period);
        }
        let highest: f64 = tables
            .iter()
            .map(|table| table.heights.iter().copied().reduce(f64::max).unwrap_or(0.0))
            .sum();
        let exact = self.exact.get(&model.key).filter(|cost| cost.is_finite());
        model.offset = exact.map_or(0.0, |cost| cost - highest - tuning.cut_doubt * cost.abs());
        model.tables = tables;
    }

    /// Multiples of the centre's prices, each with a price of reserve. The first is 1.
    fn central_multiples(&self, outlook: &Outlook<'_>, cut: &Cut) -> Vec<(f64, f64)> {
        let (shed_price, reserve) =
            (outlook.penalty_factor * outlook.problem.shed_price, cut.prices.reserve);
        let multiples = [1.0]
            .into_iter()
            .chain(PRICE_MULTIPLES.into_iter().filter(|&multiple| multiple != 1.0));
        let multiples =
            multiples.chain([(shed_price / cut.prices.highest).min(1e4 * outlook.penalty_factor)]);
        match self.estimate {
            Estimate::Likely => {
                let scaled = multiples.map(|multiple| (multiple, multiple.min(1.0) * reserve));
                scaled.chain([(1.0, 0.0), (1.0, shed_price)]).collect()
            }
            Estimate::Optimistic => multiples
                .map(|multiple| (multiple, (multiple * reserve).min(2.0 * shed_price)))
                .collect(),
        }
    }

    fn add_plane(
        &self,
        table: &mut Table,
        model: &PeriodModel,
        outlook: &Outlook<'_>,
        cut: &Cut,
        (multiple, reserve_price): (f64, f64),
    ) {
        let (plane, problem) = (cut.plane(outlook, multiple, reserve_price), outlook.problem);
        let weight = problem.period_h * outlook.weight;
        let part = |row: usize, window: Option<Window>| {
            let subproblems = if problem.units[row].is_profiled() {
                problem.steady_subproblems()
            } else {
                &self.subproblems
            };
            weight
                * subproblems[row].solve(outlook.window(row, window), plane.by_unit[row]).net_cost
        };
        for (parts, &(row, window)) in table.parts.iter_mut().zip(&model.choices) {
            parts.push(part(row, window));
        }
        let is_given =
            |&(row, _): &(usize, _)| self.recourse.forecast.units[row].duty != Duty::Scheduled;
        let given =
            model.fleet.iter().enumerate().filter(is_given).map(|(row, &window)| part(row, window));
        table.bases.push(weight * plane.constant + given.sum::<f64>());
    }

    fn set_heights(&self, table: &mut Table, period: usize) {
        table.heights.clone_from(&table.bases);
        for (unit, chosen) in self.units.iter().zip(&self.centre.chosen) {
            let parts = &table.parts[unit.slots[chosen[period]]];
            table.heights.iter_mut().zip(parts).for_each(|(height, part)| *height += part);
        }
        // Within the ramps, the centre's own plane is not the highest, but it is the truest.
        if let (Estimate::Likely, Some(&own_plane)) = (self.estimate, table.heights.first()) {
            table
                .heights
                .iter_mut()
                .for_each(|height| *height = height.min(2.0 * own_plane - *height));
        }
    }

    /// By choice: the period's cost, were this unit to take it with the others as they stand.
    pub fn choice_costs<'p>(&self, point: &'p mut Point, unit: usize) -> &'p [f64] {
        let mut costs = std::mem::take(&mut point.costs[unit]);
        self.fill_costs(point, unit, &mut costs);
        point.costs[unit] = costs;
        &point.costs[unit]
    }

    fn fill_costs(&self, point: &Point, index: usize, costs: &mut [f64]) {
        let unit = &self.units[index];
        for (choice, cost) in costs.iter_mut().enumerate().filter(|(_, cost)| cost.is_nan()) {
            let (period, window) = unit.paths.choices[choice];
            let (model, present) = (&self.periods[period], point.chosen[index][period]);
            let key =
                point.keys[period].wrapping_sub(unit.keys[present]).wrapping_add(unit.keys[choice]);
            let estimate = || {
                let of_outlook = |(table, heights): (&Table, &Vec<f64>)| {
                    highest(
                        heights,
                        &table.parts[unit.slots[choice]],
                        &table.parts[unit.slots[present]],
                    )
                };
                model.offset
                    + model.tables.iter().zip(&*point.heights[period]).map(of_outlook).sum::<f64>()
            };
            *cost = self.exact.get(&key).copied().unwrap_or_else(estimate);
            if window.is_some() != self.centre.on[unit.row][period] {
                *cost += self.penalties[index][period][usize::from(window.is_some())];
            }
        }
    }

    /// What a new pattern costs at the centre's own prices.
    pub fn reduced_cost(&self, point: &Point, index: usize, pattern: &[bool]) -> f64 {
        let unit = &self.units[index];
        let total = |on: &[bool]| {
            let (starts, stops) = self.recourse.forecast.units[unit.row].switching_costs(on);
            let of_period = |(model, choice): (&PeriodModel, usize)| {
                model
                    .tables
                    .iter()
                    .filter_map(|table| table.parts[unit.slots[choice]].first())
                    .sum::<f64>()
            };
            starts
                + stops
                + self.periods.iter().zip(unit.paths.choices_of(on)).map(of_period).sum::<f64>()
        };
        total(pattern) - total(&point.on[unit.row])
    }

    /// Gives a unit a new pattern, which gains so much.
    pub fn take(&self, point: &mut Point, index: usize, pattern: Vec<bool>, gain: f64) {
        let unit = &self.units[index];
        let (new, old) = (unit.paths.choices_of(&pattern), &point.chosen[index]);
        for period in (0..new.len()).filter(|&period| new[period] != old[period]) {
            let (new, old) = (new[period], old[period]);
            point.keys[period] =
                point.keys[period].wrapping_sub(unit.keys[old]).wrapping_add(unit.keys[new]);
            for (heights, table) in Arc::make_mut(&mut point.heights[period])
                .iter_mut()
                .zip(&self.periods[period].tables)
            {
                let parts = table.parts[unit.slots[new]].iter().zip(&table.parts[unit.slots[old]]);
                heights.iter_mut().zip(parts).for_each(|(height, (new, old))| *height += new - old);
            }
        }
        for (other, costs) in
            point.costs.iter_mut().enumerate().filter(|&(other, _)| other != index)
        {
            forget(&self.units[other], costs, |period| new[period] != old[period]);
        }
        (point.on[unit.row], point.chosen[index]) = (pattern, new);
        point.gain += gain;
    }

    /// The units of one period of a point.
    pub fn fleet(&self, point: &Point, period: usize) -> Fleet {
        let mut fleet = self.periods[period].fleet.clone();
        for (unit, chosen) in self.units.iter().zip(&point.chosen) {
            fleet[unit.row] = unit.paths.choices[chosen[period]].1;
        }
        fleet
    }
}

impl Table {
    /// Lowers the planes of the cuts that have given way.
    fn give_way<'c>(&mut self, pool: impl Iterator<Item = &'c Cut>) {
        let mut pool = pool.peekable();
        for (plane, id, floor, weight) in &mut self.sources {
            while pool.next_if(|cut| cut.id < *id).is_some() {}
            if let Some(cut) = pool.peek().filter(|cut| cut.id == *id) {
                self.bases[*plane] += *weight * (cut.floor - std::mem::replace(floor, cut.floor));
            }
        }
    }
}

fn forget(unit: &FreeUnit<'_>, costs: &mut [f64], has_changed: impl Fn(usize) -> bool) {
    for (cost, &(period, _)) in costs.iter_mut().zip(&unit.paths.choices) {
        if has_changed(period) {
            *cost = f64::NAN;
        }
    }
}

fn are_twins(problem: &Problem<'_>, row: usize, other: usize) -> bool {
    let reactive = |row: usize| {
        let generator = &problem.case.generators[row];
        (generator.bus, generator.q_min_mvar, generator.q_max_mvar, &generator.reactive_cost)
    };
    reactive(row) == reactive(other) && problem.units[row] == problem.units[other]
}

fn key(kind: usize, window: Option<Window>) -> u64 {
    window.map_or(0, |window| {
        let limits = [window.low_mw, window.high_mw, window.ceiling_mw.unwrap_or(0.0)];
        limits
            .iter()
            .fold(Stream::new(kind as u64), |key, limit| key.branch(limit.to_bits()))
            .bits(0)
    })
}

/// The highest of `height + new - old`, or 0 with no planes.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn highest(heights: &[f64], new: &[f64], old: &[f64]) -> f64 {
    let higher = |most: f64, height: f64| if height > most { height } else { most };
    // Running maxima side by side, so that the comparisons need not wait for each other.
    let [heights, new, old] = [heights, new, old].map(|values| values.as_chunks::<8>());
    let mut most = [f64::NEG_INFINITY; 8];
    for ((height, new), old) in heights.0.iter().zip(new.0).zip(old.0) {
        most = std::array::from_fn(|k| higher(most[k], height[k] + new[k] - old[k]));
    }
    let rest = (0..heights.1.len()).map(|k| heights.1[k] + new.1[k] - old.1[k]);
    let most = most.into_iter().chain(rest).fold(f64::NEG_INFINITY, higher);
    if most.is_finite() { most } else { 0.0 }
}
