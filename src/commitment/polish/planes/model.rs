//! An estimate of each period's cost for any set of units, from the prices of past dispatches.
//!
//! By weak duality, a dispatch's prices give a plane under the period's cost: a constant plus each
//! unit's cost less its earnings. The estimate is the highest plane. Multiples of the present
//! prices give further planes, which stand for the merit order.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use crate::commitment::Commitment;
use crate::commitment::dispatch::{Scored, SolvedPeriod};
use crate::commitment::instance::unit::{Duty, Window};
use crate::commitment::problem::Problem;
use crate::commitment::problem::paths::Paths;
use crate::commitment::problem::subproblem::{UnitPrices, UnitSubproblem};
use crate::grid::Complex;
use crate::parallel;

/// Planes from past dispatches that each period keeps.
const MEMORY: usize = 16;
const PRICE_MULTIPLES: [f64; 18] = [
    0.001, 0.01, 0.1, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0, 1.01, 1.02, 1.05, 1.1, 1.2, 1.5, 3.0,
    30.0,
];
/// A stop that is taken back is charged this share of the unit's least running cost, and twice
/// as much each further time.
const FIRST_SURCHARGE: f64 = 0.5;
/// Each unit may move again, so many times, after the others have.
const PASSES: usize = 4;

#[derive(Clone)]
struct Plane {
    /// By unit.
    prices: Vec<UnitPrices>,
    /// In $/h.
    constant: f64,
}

/// A commitment that the model expects to be cheaper.
pub(super) struct Step {
    pub on: Commitment,
    /// The units that differ, the most promising first.
    pub moved: Vec<usize>,
    pub gain: f64,
}

pub(super) struct CostModel<'a> {
    problem: &'a Problem<'a>,
    subproblems: Vec<UnitSubproblem>,
    paths: Vec<Paths<'a>>,
    /// By period.
    planes: Vec<VecDeque<Plane>>,
    /// (unit, period, state), and what it has been seen to cost beyond the planes, in $.
    surcharges: HashMap<(usize, usize, bool), f64>,
}

/// Each plane's height in each period, for the commitment as it stands.
struct Heights {
    /// By period and plane.
    levels: Vec<Vec<f64>>,
    /// By unit, choice and plane: the unit's part of the height. Empty for a unit with no choice.
    parts: Vec<Vec<Vec<f64>>>,
}

fn highest(levels: impl Iterator<Item = f64>) -> f64 {
    levels.fold(f64::NEG_INFINITY, f64::max)
}

impl<'a> CostModel<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        Self {
            problem,
            subproblems: problem.steady_subproblems(),
            paths: problem.units.iter().map(|unit| Paths::new(unit, problem.periods)).collect(),
            planes: vec![VecDeque::new(); problem.periods],
            surcharges: HashMap::new(),
        }
    }

    /// Keeps the planes of those periods that differ from `known`.
    pub fn learn(&mut self, scored: &Scored, known: Option<&Scored>) {
        for (period, solved) in scored.periods.iter().enumerate() {
            if known.is_none_or(|known| !Arc::ptr_eq(&known.periods[period], solved)) {
                let plane = self.plane(period, solved, 1.0, solved.reserve_price);
                self.planes[period].truncate(MEMORY - 1);
                self.planes[period].push_front(plane);
            }
        }
    }

    /// The plane of a multiple of a dispatch's prices, at another price of reserve.
    fn plane(
        &self,
        period: usize,
        solved: &SolvedPeriod,
        multiple: f64,
        reserve_price: f64,
    ) -> Plane {
        let (problem, dispatch) = (self.problem, &solved.dispatch);
        let prices = |row: usize| {
            let holds_reserve = f64::from(problem.units[row].holds_reserve());
            let UnitPrices { power, standing, .. } = problem.unit_prices(solved, row);
            let energy = power * multiple;
            UnitPrices {
                power: energy + holds_reserve * (reserve_price - multiple * solved.reserve_price),
                reserve: reserve_price,
                standing: standing * multiple,
            }
        };
        let prices: Vec<UnitPrices> = (0..problem.units.len()).map(prices).collect();
        let paid = |(row, prices): (usize, &UnitPrices)| {
            (prices.power.conj() * Complex::new(dispatch.p_mw[row], dispatch.q_mvar[row])).re
        };
        let penalties = problem.shed_price * dispatch.total_shed_mw()
            + problem.imbalance_price() * dispatch.total_imbalance_mva()
            + solved.insecurity();
        let constant = prices.iter().enumerate().map(paid).sum::<f64>()
            + reserve_price * problem.instance.reserve_mw[period]
            + multiple * solved.pool.as_ref().map_or(0.0, |own| own.standing_pay)
            + multiple.min(1.0) * penalties;
        Plane { prices, constant }
    }

    fn part(&self, plane: &Plane, row: usize, window: Option<Window>) -> f64 {
        self.problem.period_h * self.subproblems[row].solve(window, plane.prices[row]).net_cost
    }

    fn heights(&self, current: &Scored) -> Heights {
        let problem = self.problem;
        let fleets = problem.fleets_near(&current.on, |period| Some(&current.periods[period]));
        let of_period = |period: usize| {
            let solved = &current.periods[period];
            let scaled = PRICE_MULTIPLES
                .map(|multiple| (multiple, multiple.min(1.0) * solved.reserve_price));
            let reserve = [(1.0, 0.0), (1.0, problem.shed_price)];
            let present = scaled
                .into_iter()
                .chain(reserve)
                .map(|(multiple, reserve)| self.plane(period, solved, multiple, reserve));
            let planes: Vec<Plane> = present.chain(self.planes[period].iter().cloned()).collect();
            let level = |plane: &Plane| {
                let parts = fleets[period]
                    .iter()
                    .enumerate()
                    .map(|(row, &window)| self.part(plane, row, window));
                problem.period_h * plane.constant + parts.sum::<f64>()
            };
            let mut levels: Vec<f64> = planes.iter().map(level).collect();
            // The AC problem is not convex, so a plane from elsewhere can pass above this point.
            let here = level(&self.plane(period, solved, 1.0, solved.reserve_price));
            levels.iter_mut().for_each(|level| *level = level.min(2.0 * here - *level));
            (planes, levels)
        };
        let (planes, levels): (Vec<_>, Vec<_>) =
            parallel::map(0..problem.periods, of_period).unzip();
        let of_unit = |row: usize| -> Vec<Vec<f64>> {
            let choices = self.paths[row]
                .choices
                .iter()
                .filter(|_| problem.units[row].duty == Duty::Scheduled);
            choices
                .map(|&(period, window)| {
                    planes[period].iter().map(|plane| self.part(plane, row, window)).collect()
                })
                .collect()
        };
        Heights { levels, parts: parallel::map(0..problem.units.len(), of_unit).collect() }
    }

    /// A unit's best pattern and its gain, with the others as they stand.
    fn best_move(
        &self,
        heights: &Heights,
        row: usize,
        on: &[bool],
        origin: &[bool],
    ) -> Option<(f64, Vec<bool>)> {
        let (unit, paths, parts) =
            (&self.problem.units[row], &self.paths[row], &heights.parts[row]);
        let chosen = paths.choices_of(on);
        let cost = |(choice, &(period, window)): (usize, &(usize, Option<Window>))| {
            let changes =
                parts[choice].iter().zip(&parts[chosen[period]]).map(|(new, old)| new - old);
            let surcharge = self
                .surcharges
                .get(&(row, period, window.is_some()))
                .filter(|_| window.is_some() != origin[period]);
            highest(
                heights.levels[period].iter().zip(changes).map(|(level, change)| level + change),
            ) + surcharge.unwrap_or(&0.0)
        };
        let costs: Vec<f64> = paths.choices.iter().enumerate().map(cost).collect();
        let (starts, stops) = unit.switching_costs(on);
        let (cost, pattern) = paths.best(&costs)?;
        Some((
            chosen.iter().map(|&choice| costs[choice]).sum::<f64>() + starts + stops - cost,
            pattern,
        ))
        .filter(|(_, pattern)| pattern != on && unit.broken_rule(pattern).is_none())
    }

    /// Moves up to `radius` units, one after another, by their gain for each MWh switched.
    pub fn step(&self, current: &Scored, radius: usize, least_gain: f64) -> Step {
        let (mut heights, rows): (_, Vec<usize>) =
            (self.heights(current), self.problem.scheduled_units().collect());
        let mut step = Step { on: current.on.clone(), moved: Vec::new(), gain: 0.0 };
        for _ in 0..PASSES {
            let best_move = |heights: &Heights, on: &Commitment, row: usize| {
                self.best_move(heights, row, &on[row], &current.on[row])
                    .filter(|found| found.0 > least_gain)
            };
            let merit = |&row: &usize| {
                let (gain, pattern) = best_move(&heights, &step.on, row)?;
                let switched =
                    pattern.iter().zip(&step.on[row]).filter(|(new, old)| new != old).count();
                Some((
                    row,
                    gain / (switched as f64 * self.problem.units[row].max_mw.abs().max(1.0)),
                ))
            };
            let mut hopeful: Vec<(usize, f64)> = parallel::map(&rows, merit).flatten().collect();
            hopeful.sort_by(|a, b| b.1.total_cmp(&a.1));
            let gain_before = step.gain;
            for (row, _) in hopeful {
                let is_new = !step.moved.contains(&row);
                let Some((gain, pattern)) = best_move(&heights, &step.on, row)
                    .filter(|_| !is_new || step.moved.len() < radius)
                else {
                    continue;
                };
                let (old, new) = (
                    self.paths[row].choices_of(&step.on[row]),
                    self.paths[row].choices_of(&pattern),
                );
                for (period, levels) in heights.levels.iter_mut().enumerate() {
                    let parts = heights.parts[row][new[period]]
                        .iter()
                        .zip(&heights.parts[row][old[period]]);
                    levels
                        .iter_mut()
                        .zip(parts)
                        .for_each(|(level, (new, old))| *level += new - old);
                }
                step.moved.extend(is_new.then_some(row));
                (step.on[row], step.gain) = (pattern, step.gain + gain);
            }
            if step.gain == gain_before {
                break;
            }
        }
        step.moved.retain(|&row| step.on[row] != current.on[row]);
        step
    }

    /// The commitment with this part of the borrowed units, the most used first, on wherever the
    /// dispatch borrows from them.
    pub fn commit_borrowed(&self, scored: &Scored, part: f64) -> Commitment {
        let mut uses: BTreeMap<usize, (f64, Vec<usize>)> = BTreeMap::new();
        for (period, solved) in scored.periods.iter().enumerate() {
            for &(row, share) in &solved.borrowed {
                let own = uses.entry(row).or_default();
                own.0 += share;
                own.1.push(period);
            }
        }
        let mut uses: Vec<_> = uses.into_iter().collect();
        uses.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        uses.truncate((part * uses.len() as f64).ceil() as usize);
        let mut on = scored.on.clone();
        for (row, (_, needed)) in uses {
            let cost = |&(period, window): &(usize, Option<Window>)| match window {
                None => {
                    scored.objective.abs()
                        * f64::from(scored.on[row][period] || needed.contains(&period))
                }
                // Further periods are added only where the rules or the cost of a start ask for it.
                Some(_) => {
                    let prices = self.problem.unit_prices(&scored.periods[period], row);
                    (self.problem.period_h * self.subproblems[row].solve(window, prices).net_cost)
                        .max(1e-3)
                }
            };
            let found =
                self.paths[row].best(&self.paths[row].choices.iter().map(cost).collect::<Vec<_>>());
            if let Some((_, pattern)) =
                found.filter(|found| self.problem.units[row].broken_rule(&found.1).is_none())
            {
                on[row] = pattern;
            }
        }
        on
    }

    /// Charges a step's stops that had to be taken back what they seemed to save.
    pub fn charge_undone(&mut self, step: &Step, before: &Scored, after: &Scored) {
        for &row in &step.moved {
            let unit = &self.problem.units[row];
            for period in (0..self.problem.periods).filter(|&period| {
                before.on[row][period] && !step.on[row][period] && after.on[row][period]
            }) {
                let surcharge = self.surcharges.entry((row, period, false)).or_default();
                *surcharge = (2.0 * *surcharge)
                    .max(self.problem.period_h * unit.cost.at(unit.min_mw).abs() * FIRST_SURCHARGE);
            }
        }
    }

    /// Shares what a step fell short of its promise among its changes, by how much the prices
    /// turned against each. One plane sums all the places that went wrong, and lets them hide
    /// each other; these surcharges keep them apart.
    pub fn blame(&mut self, step: &Step, before: &Scored, after: &Scored, shortfall: f64) {
        let mut regrets = Vec::new();
        for &row in &step.moved {
            let (old, new) = (
                self.problem.units[row].windows(&before.on[row]),
                self.problem.units[row].windows(&after.on[row]),
            );
            for period in (0..self.problem.periods)
                .filter(|&period| before.on[row][period] != after.on[row][period])
            {
                let change = |scored: &Scored| {
                    let prices = self.problem.unit_prices(&scored.periods[period], row);
                    self.subproblems[row].solve(new[period], prices).net_cost
                        - self.subproblems[row].solve(old[period], prices).net_cost
                };
                regrets.push((
                    (row, period, after.on[row][period]),
                    (change(after) - change(before)).max(0.0),
                ));
            }
        }

        let total: f64 = regrets.iter().map(|regret| regret.1.powi(2)).sum();
        for (key, regret) in &regrets {
            let share =
                if total > 0.0 { regret.powi(2) / total } else { 1.0 / regrets.len() as f64 };
            *self.surcharges.entry(*key).or_default() += share * shortfall;
        }
    }

    /// Rules out the change of a step's least promising unit.
    pub fn bar_last_move(&mut self, step: &Step) {
        let row = step.moved[step.moved.len() - 1];
        for (period, &state) in step.on[row].iter().enumerate() {
            *self.surcharges.entry((row, period, state)).or_default() += step.gain;
        }
    }
}
