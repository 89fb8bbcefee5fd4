//! The cheapest of all commitments of a small instance.
//!
//! Where no ramp joins the periods, a commitment's AC cost is a sum over them. So one dispatch of
//! each set of units in each period prices every commitment, and dynamic programming finds the least.

use std::collections::BTreeMap;

use crate::commitment::problem::Problem;
use crate::commitment::{CommitSettings, Instance, Schedule, Status, Unit, score_with};
use crate::control::Control;
use crate::opf::{Effort, Stop};
use crate::parallel;

/// The most units with a choice, and the most sets of them times periods times buses.
const MOST_UNITS: usize = 8;
const MOST_WORK: usize = 50_000;
/// The most states of all units that are kept after one period.
const MOST_STATES: usize = 20_000;
/// Two dispatches of one commitment agree to this share of their cost.
const TOLERANCE: f64 = 1e-6;

/// Marks each schedule that is the cheapest of all, and gives that commitment to each that is not.
/// It does nothing unless every dispatch ends with a solution or is shown to have none.
pub(in crate::commitment) fn confirm(
    schedules: &mut [Schedule],
    instance: &Instance,
    settings: &CommitSettings,
    timed: &Control,
) -> Option<()> {
    let is_sound = |own: &Schedule| own.faults.is_empty() && own.status == Status::Complete;
    let known =
        schedules.iter().filter(|own| is_sound(own)).map(|own| own.total_cost).reduce(f64::min)?;
    let is_plain = settings.polish && !settings.as_published && !settings.security.binds();
    if !is_plain
        || settings.scenarios.or(settings.window_h).is_some()
        || !instance.stores.is_empty()
    {
        return None;
    }
    let mut problem = Problem::new(instance, &timed.silent()).ok()?;
    problem.keep_free_units_on();
    let slack = TOLERANCE * known.abs().max(1.0);
    let (least, on) = Costs::dispatched(&problem, timed)?.cheapest(known + slack)?;
    for schedule in schedules.iter_mut().filter(|own| is_sound(own)) {
        if schedule.total_cost > least + slack {
            let found = score_with(instance, &on, settings, &timed.silent()).ok()?;
            if !found.faults.is_empty() || found.total_cost > least + slack {
                return None;
            }
            let Schedule {
                cost_before_polish,
                shed_mwh_before_polish,
                milp_objective,
                lower_bound,
                plan,
                ..
            } = *schedule;
            *schedule = Schedule {
                method: schedule.method.clone(),
                gap: lower_bound
                    .map(|bound| (found.total_cost - bound) / found.total_cost.abs().max(1e-9)),
                cost_before_polish,
                shed_mwh_before_polish,
                milp_objective,
                lower_bound,
                plan,
                ..found
            };
        }
        schedule.cheapest_of_all = true;
    }
    Some(())
}

struct Costs<'a> {
    problem: &'a Problem<'a>,
    /// The units with a choice. A set has a bit for each.
    rows: Vec<usize>,
    /// By period and set; infinite where the set is not allowed, or has no AC solution.
    of_sets: Vec<Vec<f64>>,
}

/// The set that runs, and how long each unit has been as it is, as far as that matters.
type State = (usize, [usize; MOST_UNITS]);

impl<'a> Costs<'a> {
    fn dispatched(problem: &'a Problem<'a>, control: &Control) -> Option<Self> {
        let rows: Vec<usize> = problem.scheduled_units().collect();
        let work = problem.periods * problem.network.bus_count();
        if rows.len() > MOST_UNITS
            || work << rows.len() > MOST_WORK
            || !problem.periods_are_independent()
        {
            return None;
        }
        let mut costs = Self { problem, rows, of_sets: Vec::new() };
        for period in 0..problem.periods {
            control.progress("dispatching every commitment", period, problem.periods);
            let sets = 0..1_usize << costs.rows.len();
            let of_sets = parallel::map(sets, |set| costs.dispatch(period, set, control))
                .collect::<Option<_>>()?;
            costs.of_sets.push(of_sets);
        }
        Some(costs)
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
    fn least_to_come(&self) -> Vec<Vec<f64>> {
        let mut least = vec![vec![0.0; 1 << self.rows.len()]; self.problem.periods];
        for period in (1..self.problem.periods).rev() {
            let mut before: Vec<f64> =
                least[period].iter().zip(&self.of_sets[period]).map(|(a, b)| a + b).collect();
            for (bit, unit) in self.units() {
                let start =
                    unit.startup_costs.iter().map(|own| own.1).reduce(f64::min).unwrap_or(0.0);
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
            let lags = unit.startup_costs.iter().map(|own| own.0);
            let longest = if is_on {
                unit.min_up_periods
            } else {
                lags.fold(unit.min_down_periods, usize::max)
            };
            lasted[bit] = longest.min(lasted[bit] + 1);
        }
        Some(((set, lasted), cost))
    }

    /// The least cost, if it is at most `ceiling`, and its commitment by period and unit.
    fn cheapest(&self, ceiling: f64) -> Option<(f64, Vec<Vec<bool>>)> {
        let (units, periods) = (&self.problem.units, self.problem.periods);
        let mut first: State = (0, [0; MOST_UNITS]);
        for (bit, unit) in self.units() {
            first.0 |= usize::from(unit.initially_on) << bit;
            first.1[bit] = unit.initial_periods;
        }
        // Units with no choice may still start or stop, in the first period.
        let unchosen = (0..units.len()).filter(|row| !self.rows.contains(row)).map(|row| {
            let (starts, stops) =
                self.problem.instance.units[row].switching_costs(&[self.running(0, 0)[row]]);
            starts + stops
        });
        let to_come = self.least_to_come();
        // Each state with its least cost, and the state before it.
        let mut layers = vec![BTreeMap::from([(first, (unchosen.sum::<f64>(), first))])];
        for (of_sets, to_come) in self.of_sets.iter().zip(&to_come) {
            let mut next = BTreeMap::<State, (f64, State)>::new();
            for (&before, &(so_far, _)) in layers.last()? {
                for (set, (own, to_come)) in of_sets.iter().zip(to_come).enumerate() {
                    let Some((state, switching)) = self.step(before, set) else { continue };
                    let cost = so_far + switching + own;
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
        let mut on = vec![Vec::new(); periods];
        for period in (0..periods).rev() {
            on[period] = self.running(period, state.0);
            state = layers[period + 1][&state].1;
        }
        Some((least, on))
    }
}

#[cfg(test)]
mod tests {
    use super::confirm;
    use crate::commitment::{CommitSettings, Instance, enumerate_optimum, score};
    use crate::random::Stream;
    use crate::{Case, Control};

    /// Three units of case14 with a choice, and random costs, times and initial states.
    fn small_instance(seed: u64) -> Instance {
        let stream = Stream::new(seed);
        let mut draws = (0..).map(|draw| (stream.bits(draw) % 4) as usize);
        let mut next = || draws.next().unwrap();
        let mut case = Case::load("case14").unwrap();
        case.generators.truncate(3);
        case.generators.iter_mut().for_each(|unit| unit.p_min_mw = 10.0);
        let loads = [(); 4].map(|()| 90.0 + 50.0 * next() as f64);
        let mut instance = Instance::new(case, &loads).unwrap();
        for unit in &mut instance.units {
            (unit.min_up_periods, unit.min_down_periods) = (next().max(1), next().max(1));
            unit.startup_costs = vec![(1, 20.0 * next() as f64), (3, 90.0)];
            (unit.shutdown_cost, unit.initially_on) = (15.0 * next() as f64, true);
            unit.initial_periods = 1 + next();
        }
        instance
    }

    #[test]
    fn a_dear_schedule_gives_way_to_the_optimum_of_plain_enumeration() {
        let (control, settings, mut improved) = (Control::default(), CommitSettings::default(), 0);
        for instance in (0..6).map(small_instance) {
            let optimum = enumerate_optimum(&instance, &control).unwrap().total_cost;
            let mut all_on = [score(&instance, &vec![vec![true; 3]; 4], &control).unwrap()];
            improved += usize::from(all_on[0].total_cost > optimum + 1.0);
            confirm(&mut all_on, &instance, &settings, &control);
            assert!(all_on[0].cheapest_of_all && (all_on[0].total_cost - optimum).abs() < 0.02);
        }
        assert!(improved >= 3);
    }

    #[test]
    fn nothing_is_claimed_with_ramps_or_without_time() {
        let (control, settings) = (Control::default(), CommitSettings::default());
        let mut instance = small_instance(0);
        let mut all_on = [score(&instance, &vec![vec![true; 3]; 4], &control).unwrap()];
        confirm(&mut all_on, &instance, &settings, &control.within(Some(0.0)));
        instance.units[0].ramp_up_mw = 200.0;
        confirm(&mut all_on, &instance, &settings, &control);
        assert!(!all_on[0].cheapest_of_all);
    }
}
