//! The cheapest of all commitments of a small instance.
//!
//! Where no ramp joins the periods, a commitment's AC cost is a sum over them. So one dispatch of
//! each set of units in each period prices every commitment, and dynamic programming finds the least.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::{Incumbent, Master, Proposal, Role};
use crate::commitment::Commitment;
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::Accuracy;
use crate::commitment::instance::unit::Unit;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::opf::{Effort, Stop};
use crate::parallel;

/// The most units with a choice, and the most sets of them times periods times buses.
const MOST_UNITS: usize = 8;
const MOST_WORK: usize = 50_000;
/// The most states of all units that are kept after one period.
const MOST_STATES: usize = 20_000;
/// Two dispatches of one commitment agree to this share of their cost.
const TOLERANCE: f64 = 1e-6;

/// By period and set of units; infinite where the set is not allowed, or has no AC solution.
pub(crate) struct SetCosts(Vec<Vec<f64>>);

/// It proposes nothing unless every dispatch ends with a solution or is shown to have none.
pub(crate) struct Enumeration<'a> {
    problem: &'a Problem<'a>,
    control: &'a Control,
    /// The units with a choice. A set has a bit for each.
    rows: Vec<usize>,
    /// Where searches of one instance share the costs.
    shared: Option<&'a OnceLock<Option<SetCosts>>>,
    is_done: bool,
}

/// The set that runs, and how long each unit has been as it is, as far as that matters.
type State = (usize, [usize; MOST_UNITS]);

impl Master for Enumeration<'_> {
    fn name(&self) -> &'static str {
        "enumeration"
    }

    fn is_due(&self, _: &Incumbent) -> bool {
        let (problem, units) = (self.problem, self.rows.len());
        !self.is_done
            && units <= MOST_UNITS
            && (problem.periods * problem.network.bus_count()) << units <= MOST_WORK
            && problem.periods_are_independent()
    }

    fn propose(&mut self, incumbent: &Incumbent, _: &mut BendersCuts) -> Result<Option<Proposal>> {
        if std::mem::replace(&mut self.is_done, true) {
            return Ok(None);
        }
        let (best, unshared) = (incumbent.best(), OnceLock::new());
        let costs = self.shared.unwrap_or(&unshared);
        if costs.get().is_none() {
            // What the clock cut short, a later search may finish.
            let dispatched = self.dispatch_every_set();
            if !self.control.should_stop() {
                _ = costs.set(dispatched);
            }
        }
        let known = if best.forecast.is_schedule() { best.expected_cost } else { f64::MAX / 2.0 };
        let ceiling = known + TOLERANCE * known.abs().max(1.0);
        let cheapest = costs.get().and_then(|costs| self.cheapest(costs.as_ref()?, ceiling));
        Ok(cheapest.map(|(least, on)| Proposal {
            accuracy: Accuracy::Final,
            ..Proposal::new(on, Role::Optimum(least))
        }))
    }
}

impl<'a> Enumeration<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        shared: Option<&'a OnceLock<Option<SetCosts>>>,
        control: &'a Control,
    ) -> Self {
        Self { problem, control, rows: problem.scheduled_units().collect(), shared, is_done: false }
    }

    fn dispatch_every_set(&self) -> Option<SetCosts> {
        let of_period = |period: usize| {
            self.control.progress("dispatching every commitment", period, self.problem.periods);
            parallel::map(0..1_usize << self.rows.len(), |set| {
                self.dispatch(period, set, self.control)
            })
            .collect()
        };
        (0..self.problem.periods).map(of_period).collect::<Option<_>>().map(SetCosts)
    }

    fn running(&self, period: usize, set: usize) -> Vec<bool> {
        let is_on = |(row, unit): (usize, &Unit)| match self.rows.binary_search(&row) {
            Ok(bit) => set >> bit & 1 == 1,
            Err(_) => unit.forced(period) == Some(true),
        };
        self.problem.units.iter().enumerate().map(is_on).collect()
    }

    /// `None` if the solver fails, which shows nothing.
    fn dispatch(&self, period: usize, set: usize, control: &Control) -> Option<f64> {
        let units = || self.problem.units.iter().zip(self.running(period, set));
        if units().any(|(unit, on)| unit.forced(period) == Some(!on)) {
            return Some(f64::INFINITY);
        }
        let fleet =
            units().map(|(unit, on)| on.then(|| unit.window(period, Some(1), None))).collect();
        match self.problem.solve_period(period, &fleet, None, Effort::THOROUGH, control) {
            _ if control.should_stop() => None,
            Ok(solved) => Some(solved.objective),
            Err(Stop::Infeasible(_)) => Some(f64::INFINITY),
            Err(_) => None,
        }
    }

    fn units(&self) -> impl Iterator<Item = (usize, &Unit)> {
        self.rows.iter().map(|&row| &self.problem.units[row]).enumerate()
    }

    /// By period and its set: the least that the later periods cost, with no minimum times and
    /// each start at its cheapest.
    fn least_to_come(&self, costs: &SetCosts) -> Vec<Vec<f64>> {
        let mut least = vec![vec![0.0; 1 << self.rows.len()]; self.problem.periods];
        for period in (1..self.problem.periods).rev() {
            let mut before: Vec<f64> =
                least[period].iter().zip(&costs.0[period]).map(|(a, b)| a + b).collect();
            for (bit, unit) in self.units() {
                let start = unit.least_startup_cost();
                for off in (0..before.len()).filter(|set| set >> bit & 1 == 0) {
                    let (if_off, if_on) = (before[off], before[off | 1 << bit]);
                    before[off] = if_off.min(if_on + start);
                    before[off | 1 << bit] = if_on.min(if_off + unit.shutdown_cost);
                }
            }
            least[period - 1] = before;
        }
        least
    }

    /// The next state and the cost of its starts and stops, if the minimum times allow it.
    fn step(&self, (before, mut lasted): State, set: usize) -> Option<(State, f64)> {
        let mut cost = 0.0;
        for (bit, unit) in self.units() {
            let (was_on, is_on) = (before >> bit & 1 == 1, set >> bit & 1 == 1);
            if was_on != is_on {
                let least = if was_on { unit.min_up_periods } else { unit.min_down_periods };
                (lasted[bit] >= least).then_some(())?;
                cost += if was_on { unit.shutdown_cost } else { unit.startup_cost(lasted[bit]) };
                lasted[bit] = 0;
            }
            let lags = unit.startup_costs.iter().map(|category| category.0);
            let longest = if is_on {
                unit.min_up_periods
            } else {
                lags.fold(unit.min_down_periods, usize::max)
            };
            lasted[bit] = longest.min(lasted[bit] + 1);
        }
        Some(((set, lasted), cost))
    }

    /// The least cost, if it is at most `ceiling`, and its commitment.
    fn cheapest(&self, costs: &SetCosts, ceiling: f64) -> Option<(f64, Commitment)> {
        let (units, periods) = (&self.problem.units, self.problem.periods);
        let mut first: State = (0, [0; MOST_UNITS]);
        for (bit, unit) in self.units() {
            first.0 |= usize::from(unit.initially_on) << bit;
            first.1[bit] = unit.initial_periods;
        }
        // Units with no choice may still start or stop, in the first period.
        let unchosen = (0..units.len()).filter(|row| !self.rows.contains(row)).map(|row| {
            let (starts, stops) = units[row].switching_costs(&[self.running(0, 0)[row]]);
            starts + stops
        });
        let to_come = self.least_to_come(costs);
        // Each state with its least cost, and the state before it.
        let mut layers = vec![BTreeMap::from([(first, (unchosen.sum::<f64>(), first))])];
        for (of_sets, to_come) in costs.0.iter().zip(&to_come) {
            let mut next = BTreeMap::<State, (f64, State)>::new();
            for (&before, &(so_far, _)) in layers.last()? {
                for (set, (running, to_come)) in of_sets.iter().zip(to_come).enumerate() {
                    let Some((state, switching)) = self.step(before, set) else { continue };
                    let cost = so_far + switching + running;
                    if cost + to_come <= ceiling
                        && next.get(&state).is_none_or(|known| cost < known.0)
                    {
                        next.insert(state, (cost, before));
                    }
                }
            }
            layers.push(Some(next).filter(|next| next.len() <= MOST_STATES)?);
        }
        let (&(mut state), &(least, _)) =
            layers.last()?.iter().min_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        let mut on = vec![vec![false; periods]; units.len()];
        for period in (0..periods).rev() {
            on.iter_mut()
                .zip(self.running(period, state.0))
                .for_each(|(unit, is_on)| unit[period] = is_on);
            state = layers[period + 1][&state].1;
        }
        Some((least, on))
    }
}
