//! The states that pass from one schedule to the instance that follows it.

use std::borrow::Cow;

use crate::commitment::instance::unit::LONG_AGO_PERIODS;
use crate::commitment::verify::{FaultKind, find_faults};
use crate::commitment::{Duty, Horizon, Instance, Schedule, Store, Unit};
use crate::error::{Result, require, some_of};

const TOLERANCE_MW: f64 = 1e-4;

impl Instance {
    /// Starts where a schedule of an earlier instance ends: each unit with its state, its time in
    /// that state and its output, and each store with its energy. The two schedules then also
    /// hold as one. A schedule with any fault but short reserve is refused.
    pub fn start_after(&mut self, earlier: &Self, schedule: &Schedule) -> Result<()> {
        let (faults, _) = find_faults(schedule, earlier)?;
        let faults = faults.iter().filter(|fault| fault.kind != FaultKind::Reserve);
        let faults = some_of(faults.map(|fault| &fault.text));
        require!(
            faults.is_empty(),
            "the schedule does not hold for the earlier instance: {faults}; give the instance that it was made for"
        );
        let shape = |own: &Self| (own.units.len(), own.stores.len(), own.horizon.minutes());
        require!(
            shape(self) == shape(earlier),
            "the earlier instance has other units, stores or periods; give one with the same"
        );
        let mut later = self.clone();
        later.carry_on(earlier, schedule, earlier.hours());
        later.set_stores(later.stores.clone()).map(|()| *self = later)
    }

    /// The same after the `kept` first periods of a plan.
    pub(super) fn carry_on(&mut self, earlier: &Self, plan: &Schedule, kept: usize) {
        let spare = |period: usize| match earlier.reserve_mw[period] {
            0.0 => f64::INFINITY,
            wanted_mw => plan.hours[period].reserve_mw - wanted_mw,
        };
        let mut spare_mw: Vec<f64> = (0..kept).map(spare).collect();
        for (row, (unit, before)) in self.units.iter_mut().zip(&earlier.units).enumerate() {
            if unit.is_profiled() || unit.duty == Duty::Unavailable {
                continue;
            }
            let on: Vec<bool> = plan.hours.iter().map(|hour| hour.on[row] != 0).collect();
            let p_mw: Vec<f64> = plan.hours.iter().map(|hour| hour.p_mw[row]).collect();
            let state = on[kept - 1];
            let lasted = on[..kept].iter().rev().take_while(|&&own| own == state).count();
            let is_unbroken = lasted == kept && before.initially_on == state;
            let lasted = lasted + if is_unbroken { before.initial_periods } else { 0 };
            (unit.initially_on, unit.initial_periods) = (state, lasted.min(LONG_AGO_PERIODS));
            unit.is_first_start_unramped = false;
            // A solver's rounding must not put the output past a limit, and so bar a planned stop.
            unit.initial_mw = before.windows(&on)[kept - 1].map(|window| {
                p_mw[kept - 1]
                    .min(window.high_mw)
                    .max(window.low_mw)
                    .min(unit.max_mw)
                    .max(unit.min_mw)
            });
            if state && unit.duty == Duty::Scheduled && unit.shutdown_limit_mw < unit.max_mw {
                let periods = periods_before_stop(unit, &on, &p_mw, &mut spare_mw);
                unit.fixed.resize(unit.fixed.len().max(periods), None);
                unit.fixed[..periods].iter_mut().for_each(|state| *state = state.or(Some(true)));
            }
        }
        let horizon = Horizon { periods: plan.hours.len(), ..earlier.horizon };
        for (row, (store, before)) in self.stores.iter_mut().zip(&earlier.stores).enumerate() {
            let outputs_mw: Vec<f64> = plan.hours.iter().map(|hour| hour.storage_mw[row]).collect();
            let held_mwh = before.levels(horizon, &outputs_mw)[kept - 1].stored_mwh;
            store.initial_mwh = held_mwh.clamp(0.0, store.energy_mwh);
            if store.is_cyclic {
                store.open_cycle(self.horizon, store.initial_mwh);
            }
        }
    }

    /// No window sees both ends of a cycle, so each cyclic store opens halfway up.
    pub(super) fn with_cycles_opened(&self) -> Cow<'_, Self> {
        let mut opened = Cow::Borrowed(self);
        for (row, store) in self.stores.iter().enumerate().filter(|(_, store)| store.is_cyclic) {
            let (least_mwh, most_mwh) = store.cycle_range_mwh(self.horizon);
            opened.to_mut().stores[row].open_cycle(self.horizon, (least_mwh + most_mwh) / 2.0);
        }
        opened
    }
}

impl Store {
    /// Makes a cyclic store one that starts and ends at this level.
    fn open_cycle(&mut self, horizon: Horizon, level_mwh: f64) {
        self.by_period = (0..horizon.periods).map(|period| self.during(period)).collect();
        self.by_period[horizon.periods - 1].max_mwh = level_mwh;
        (self.is_cyclic, self.initial_mwh, self.final_mwh) = (false, level_mwh, level_mwh);
    }
}

/// A stop early in the next window puts the last kept periods under the shutdown limit, after the
/// event. That is allowed if the plan had it so, or else if the outputs are low enough and the
/// reserve that it takes away is spare. `spare_mw` has an entry for each kept period.
fn periods_before_stop(unit: &Unit, on: &[bool], p_mw: &[f64], spare_mw: &mut [f64]) -> usize {
    let (limited, kept) = (unit.limited_periods(), spare_mw.len());
    let lost_mw = if unit.holds_reserve() { unit.max_mw - unit.shutdown_limit_mw } else { 0.0 };
    for (stop, period) in (0..limited).rev().zip((0..kept).rev()) {
        if stop < unit.locked_periods() {
            break;
        } else if on[period + 1..].iter().take(limited).all(|&on| on) {
            if p_mw[period] > unit.shutdown_limit_mw + TOLERANCE_MW || spare_mw[period] < lost_mw {
                return stop + 1;
            }
            spare_mw[period] -= lost_mw.min(f64::MAX);
        }
    }
    0
}
