//! The best on/off pattern of one unit, by dynamic programming over its runs.

use crate::commitment::instance::unit::Window;
use crate::commitment::{Duty, Unit};

/// Longer ramps are treated as complete here. The patterns found are checked afresh.
const MAX_RAMP_PERIODS: usize = 8;

/// A unit's choices in each period: off, or on with one of a few windows.
pub(crate) struct Paths<'a> {
    unit: &'a Unit,
    periods: usize,
    /// Periods after a start, and before a stop, in which the window is narrowed.
    rise_periods: usize,
    fall_periods: usize,
    /// (period, window). The first `periods` entries are the off states.
    pub choices: Vec<(usize, Option<Window>)>,
    /// The choice for each period, periods since the start and periods until the stop.
    table: Vec<usize>,
}

impl<'a> Paths<'a> {
    pub fn new(unit: &'a Unit, periods: usize) -> Self {
        let free = unit.underated_window(0, Some(periods + MAX_RAMP_PERIODS), None);
        let narrowed = |window: &dyn Fn(usize) -> Window| {
            (0..MAX_RAMP_PERIODS).take_while(|&k| window(k) != free).count()
        };
        // A start after the first period is the slowest.
        let later = |k: usize| if unit.is_first_start_unramped { k + 1 } else { 0 };
        let rise_periods = narrowed(&|k| unit.underated_window(later(k), Some(k), None));
        let fall_periods =
            narrowed(&|k| unit.underated_window(0, Some(periods + MAX_RAMP_PERIODS), Some(k)));
        let mut choices: Vec<_> = (0..periods).map(|period| (period, None)).collect();
        let mut table = Vec::new();
        for period in 0..periods {
            let first = choices.len();
            let starts =
                (0..rise_periods).map(Some).chain([Some(periods + MAX_RAMP_PERIODS), None]);
            for (since_start, until_stop) in
                starts.flat_map(|s| (0..fall_periods).map(Some).chain([None]).map(move |u| (s, u)))
            {
                let choice = (period, Some(unit.window(period, since_start, until_stop)));
                let known = choices[first..].iter().position(|known| *known == choice);
                table.push(known.map_or(choices.len(), |offset| first + offset));
                choices.extend(known.is_none().then_some(choice));
            }
        }
        Self { unit, periods, rise_periods, fall_periods, choices, table }
    }

    /// The choice in a period of the run `start..end`.
    fn choice(&self, period: usize, start: usize, end: usize) -> usize {
        let rise = if start == 0 && self.unit.initially_on {
            self.rise_periods + 1
        } else {
            self.rise_periods.min(period - start)
        };
        let fall = if end == self.periods {
            self.fall_periods
        } else {
            self.fall_periods.min(end - 1 - period)
        };
        self.entry(period, rise, fall)
    }

    fn entry(&self, period: usize, rise: usize, fall: usize) -> usize {
        self.table[(period * (self.rise_periods + 2) + rise) * (self.fall_periods + 1) + fall]
    }

    /// The choice in each period of a pattern.
    pub fn choices_of(&self, on: &[bool]) -> Vec<usize> {
        let mut chosen: Vec<usize> = (0..self.periods).collect();
        for run in crate::commitment::instance::unit::runs(on) {
            run.clone().for_each(|period| chosen[period] = self.choice(period, run.start, run.end));
        }
        chosen
    }

    /// The allowed pattern with the least sum of `costs`, one per choice, plus switching costs.
    /// The costs of empty windows are not read.
    pub fn best(&self, costs: &[f64]) -> Option<(f64, Vec<bool>)> {
        let (unit, periods) = (self.unit, self.periods);
        // Costs are counted against being off throughout.
        let extra = |choice: usize| match self.choices[choice] {
            (_, Some(window)) if window.is_empty() => f64::INFINITY,
            (period, _) => costs[choice] - costs[period],
        };
        let (rise, fall) = (self.rise_periods, self.fall_periods);
        let mut free_sums = vec![0.0; periods + 1];
        for period in 0..periods {
            free_sums[period + 1] = free_sums[period] + extra(self.entry(period, rise, fall));
        }
        // The two ends of a run that is long enough to keep them apart: by its start, and by its end.
        let rising = |start: usize| {
            let narrowed = (start..periods).take(rise).zip(0..);
            narrowed.map(|(period, since)| extra(self.entry(period, since, fall))).sum::<f64>()
        };
        let falling = |end: usize| {
            let narrowed = (0..end).rev().take(fall).zip(0..);
            let until = |until: usize| if end == periods { fall } else { until };
            narrowed.map(|(period, left)| extra(self.entry(period, rise, until(left)))).sum::<f64>()
        };
        let ends: Vec<(f64, f64)> = (0..=periods).map(|at| (rising(at), falling(at))).collect();
        // For off and for on, the first period from each on in which it is fixed the other way.
        let barred = [false, true].map(|state| {
            let mut next = vec![periods; periods + 1];
            for period in (0..periods).rev() {
                let is_barred = unit.fixed_state(period) == Some(!state);
                next[period] = if is_barred { period } else { next[period + 1] };
            }
            next
        });
        let may_be =
            |state: bool, start: usize, end: usize| barred[usize::from(state)][start] >= end;
        let run_cost = |start: usize, end: usize| {
            if !may_be(true, start, end) {
                return f64::INFINITY;
            }
            let stop = if end < periods { unit.shutdown_cost } else { 0.0 };
            if end - start < rise + fall || (start == 0 && unit.initially_on) {
                let mut sum = stop;
                for period in start..end {
                    sum += extra(self.choice(period, start, end));
                }
                return sum;
            }
            ends[start].0 + ends[end].1 + free_sums[end - fall] - free_sums[start + rise] + stop
        };

        // `stops[end]` is the best way to finish a run there, as (cost, the run's start);
        // `previous[start]` is the end of the run before the one that starts there.
        let (mut stops, mut previous) =
            (vec![(f64::INFINITY, 0); periods + 1], vec![None; periods]);
        let locked = unit.locked_periods().min(periods);
        if unit.initially_on {
            (locked..=periods).for_each(|end| stops[end] = (run_cost(0, end), 0));
        }
        for (start, earlier_end) in previous.iter_mut().enumerate() {
            let is_first = !unit.initially_on && start >= locked && may_be(false, 0, start);
            let mut entry = if is_first {
                unit.startup_cost(unit.initial_periods + start)
            } else {
                f64::INFINITY
            };
            for (end, stop) in stops
                .iter()
                .enumerate()
                .take((start + 1).saturating_sub(unit.min_down_periods.max(1)))
            {
                if may_be(false, end, start) && stop.0 + unit.startup_cost(start - end) < entry {
                    (entry, *earlier_end) = (stop.0 + unit.startup_cost(start - end), Some(end));
                }
            }
            for end in (periods.min(start + unit.min_up_periods.max(1))..=periods)
                .filter(|_| entry.is_finite())
            {
                let cost = entry + run_cost(start, end);
                stops[end] = if cost < stops[end].0 { (cost, start) } else { stops[end] };
            }
        }

        let last_stops = stops.iter().enumerate().map(|(end, stop)| (stop.0, Some(end)));
        let last_stops = last_stops.filter(|stop| may_be(false, stop.1.unwrap_or(0), periods));
        let never_on = (!unit.initially_on && may_be(false, 0, periods)).then_some((0.0, None));
        let (cost, mut end) =
            never_on.into_iter().chain(last_stops).min_by(|a, b| a.0.total_cmp(&b.0))?;
        if !cost.is_finite() {
            return None;
        }
        let mut on = vec![false; periods];
        while let Some(last) = end {
            let start = stops[last].1;
            on[start..last].fill(true);
            end = previous[start];
        }
        Some((cost + costs[..periods].iter().sum::<f64>(), on))
    }
}

impl Unit {
    /// On wherever its rules allow.
    pub(crate) fn soonest(&self, periods: usize) -> Vec<bool> {
        let unless_forced =
            || (0..periods).map(|period| self.forced(period).unwrap_or(true)).collect();
        let may_not_start = self.switching_floors_mw.is_some() || !self.derated_mw.is_empty();
        if self.duty != Duty::Scheduled || !(may_not_start || self.fixed.contains(&Some(false))) {
            return unless_forced();
        }
        // A fixed pause may have to be longer, for the minimum times, and a start may have to wait.
        let unit = Self { startup_costs: Vec::new(), shutdown_cost: 0.0, ..self.clone() };
        let paths = Paths::new(&unit, periods);
        let is_off: Vec<f64> = paths.choices.iter().map(|own| own.1.is_none().into()).collect();
        paths.best(&is_off).map_or_else(unless_forced, |best| best.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Generator;
    use crate::random::Stream;

    #[test]
    fn the_best_pattern_is_that_of_enumeration() {
        const PERIODS: usize = 7;
        for seed in 0..300 {
            let pick = |draw: u64, count: u64| (Stream::new(seed).bits(draw) % count) as usize;
            let generator = Generator {
                in_service: true,
                p_min_mw: 10.0,
                p_max_mw: 50.0,
                ..Generator::default()
            };
            let initially_on = pick(0, 2) == 1;
            let unit = Unit {
                startup_costs: vec![(1, 0.2), (3, 0.7)],
                shutdown_cost: 0.1,
                min_up_periods: 1 + pick(1, 4),
                min_down_periods: 1 + pick(2, 3),
                ramp_up_mw: [15.0, f64::INFINITY][pick(3, 2)],
                ramp_down_mw: [12.0, f64::INFINITY][pick(4, 2)],
                startup_limit_mw: [10.0, 30.0, 99.0][pick(5, 3)],
                shutdown_limit_mw: [10.0, 30.0, 99.0][pick(6, 3)],
                further_limited_periods: pick(30, 3),
                is_first_start_unramped: pick(31, 2) == 1,
                initially_on,
                initial_periods: 1 + pick(7, 4),
                initial_mw: [Some(10.0), Some(50.0), None][pick(8, 3)].filter(|_| initially_on),
                fixed: (0..pick(9, 2) * PERIODS)
                    .map(|period| [true, false].get(pick(10 + period as u64, 9)).copied())
                    .collect(),
                ..Unit::of(&generator)
            };
            let paths = Paths::new(&unit, PERIODS);
            let costs: Vec<f64> = (0..paths.choices.len())
                .map(|k| Stream::new(seed).symmetric(99 + k as u64))
                .collect();
            let total = |on: &Vec<bool>| {
                let (chosen, (starts, stops)) = (paths.choices_of(on), unit.switching_costs(on));
                assert_eq!(
                    chosen.iter().map(|&k| paths.choices[k].1).collect::<Vec<_>>(),
                    unit.windows(on)
                );
                chosen.iter().map(|&k| costs[k]).sum::<f64>() + starts + stops
            };
            let patterns = (0..1 << PERIODS)
                .map(|bits| (0..PERIODS).map(|period| bits >> period & 1 == 1).collect::<Vec<_>>());
            let least = patterns
                .filter(|on| unit.broken_rule(on).is_none())
                .map(|on| total(&on))
                .fold(f64::MAX, f64::min);
            let Some((cost, on)) = paths.best(&costs) else {
                assert_eq!(least, f64::MAX, "{unit:?}");
                continue;
            };
            assert_eq!(unit.broken_rule(&unit.soonest(PERIODS)), None);
            assert!((cost - least).abs() < 1e-9 && (total(&on) - least).abs() < 1e-9, "{unit:?}");
            assert_eq!(unit.broken_rule(&on), None);
        }
    }
}
