//! What a window fails to serve, and whether the state that it opens in is the cause.

use crate::commitment::instance::unit::LONG_AGO_PERIODS;
use crate::commitment::{Duty, Instance, Schedule, Unit};
use crate::error::Result;

pub(super) const TOLERANCE_MWH: f64 = 1e-2;

/// Finds the schedule of one window.
pub(super) type Solve<'a> = &'a mut dyn FnMut(&Instance) -> Result<Schedule>;

/// Shed load and short reserve in one period.
pub(super) fn lack_mwh(part: &Instance, schedule: &Schedule, period: usize) -> f64 {
    let hour = &schedule.hours[period];
    let short_mw = (part.reserve_mw[period] - hour.reserve_mw).max(0.0);
    part.period_h() * (hour.shed_mw.iter().sum::<f64>() + short_mw)
}

/// The same in all periods; infinite with no schedule.
pub(super) fn trouble_mwh(part: &Instance, outcome: &Result<Schedule>) -> f64 {
    outcome.as_ref().map_or(f64::INFINITY, |schedule| {
        (0..part.hours()).map(|period| lack_mwh(part, schedule, period)).sum()
    })
}

fn has_state(unit: &Unit) -> bool {
    !unit.is_profiled() && unit.duty != Duty::Unavailable
}

impl Instance {
    /// For how many periods its initial state can limit what it does. In a dead end, that lasts
    /// through one more minimum time, which an earlier switch would have ended sooner.
    pub(super) fn memory_periods(&self, is_dead_end: bool) -> f64 {
        let of_unit = |unit: &Unit| {
            let ramping = (unit.max_mw - unit.min_mw) / unit.ramp_up_mw.min(unit.ramp_down_mw);
            let is_limited = unit.startup_limit_mw.min(unit.shutdown_limit_mw) < unit.max_mw;
            let limited = if is_limited { unit.limited_periods() } else { 0 };
            let switching =
                if is_dead_end { unit.min_up_periods.max(unit.min_down_periods) } else { 0 };
            // No earlier window is the cause of a lock or a ramp that never ends.
            let locked = Some(unit.locked_periods()).filter(|&periods| periods < LONG_AGO_PERIODS);
            (locked.unwrap_or(0) + limited + switching) as f64 + finite_or_zero(ramping)
        };
        let filling = self.stores.iter().map(|store| {
            let gain_mwh = store.during(0).energy_after(0.0, -store.charge_mw, self.period_h());
            finite_or_zero(store.energy_mwh / gain_mwh)
                + finite_or_zero(store.energy_mwh / (store.discharge_mw * self.period_h()))
        });
        self.units
            .iter()
            .filter(|unit| has_state(unit))
            .map(of_unit)
            .chain(filling)
            .fold(0.0, f64::max)
    }

    /// This slice of the whole as if nothing before it mattered: its stores are full, and its
    /// units are free to switch and to ramp. `opening` has the states that were carried into it.
    pub(super) fn without_past(mut self, opening: &Self, is_dead_end: bool) -> Self {
        for (unit, carried) in
            self.units.iter_mut().zip(&opening.units).filter(|pair| has_state(pair.0))
        {
            let starts_slowly = unit.first_period_mw(1) < unit.max_mw;
            unit.initially_on = carried.initially_on || starts_slowly;
            (unit.initial_periods, unit.initial_mw) = (LONG_AGO_PERIODS, None);
            if is_dead_end {
                (unit.min_up_periods, unit.min_down_periods) = (1, 1);
            }
        }
        self.stores.iter_mut().for_each(|store| store.initial_mwh = store.energy_mwh);
        self
    }
}

fn finite_or_zero(periods: f64) -> f64 {
    if periods.is_finite() { periods } else { 0.0 }
}
