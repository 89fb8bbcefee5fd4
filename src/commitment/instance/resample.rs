//! The same instance in periods of another length.

use super::unit::{LONG_AGO_PERIODS, Unit};
use super::{Horizon, Instance};
use crate::error::{Error, Result, require};
use crate::grid::Complex;

impl Instance {
    /// Changes the length of a period to a divisor of 60 minutes. Loads, limits and reserve are
    /// repeated or averaged. Ramps, times, start-up and shutdown limits, costs and energy keep
    /// their meaning in hours; minimum times are rounded up to whole periods.
    pub fn set_period_minutes(&mut self, minutes: usize) -> Result<()> {
        let (old, all_minutes) = (self.horizon, self.horizon.periods * self.horizon.minutes());
        let new = Horizon::new(all_minutes / minutes.max(1), minutes)?;
        if new == old {
            return Ok(());
        }
        require!(
            all_minutes % minutes == 0,
            "{} do not fill whole periods of {minutes} minutes; choose a shorter period",
            old.length()
        );
        Self::check_horizon(&self.case, new)?;
        let mean = |value: &dyn Fn(usize) -> f64, period: usize| -> f64 {
            old.overlaps(new, period).map(|(own, share)| share * value(own)).sum()
        };
        let unit = |(row, unit): (usize, &Unit)| {
            let limits = |period| {
                (
                    mean(&|own| unit.hourly_mw[own].0, period),
                    mean(&|own| unit.hourly_mw[own].1, period),
                )
            };
            let state = |period: usize| {
                let mut states =
                    old.overlaps(new, period).filter_map(|own| unit.fixed_state(own.0));
                match states.next() {
                    Some(first) if states.any(|other| other != first) => {
                        Err(Error::Input(format!(
                            "the fixed status of {} changes within {}; choose a shorter period",
                            self.case.generator_label(row),
                            new.name(period)
                        )))
                    }
                    first => Ok(first),
                }
            };
            let periods_if = |has_any: bool| 0..if has_any { new.periods } else { 0 };
            Ok(Unit {
                hourly_mw: periods_if(unit.is_profiled()).map(limits).collect(),
                fixed: periods_if(!unit.fixed.is_empty()).map(state).collect::<Result<_>>()?,
                ..unit.retimed(old.minutes(), minutes)
            })
        };
        self.units = self.units.iter().enumerate().map(unit).collect::<Result<_>>()?;
        let loads = |period: usize| {
            let of_bus = |bus: usize| -> Complex {
                old.overlaps(new, period).map(|(own, share)| self.loads[own][bus] * share).sum()
            };
            (0..self.case.buses.len()).map(of_bus).collect()
        };
        self.loads = (0..new.periods).map(loads).collect();
        self.reserve_mw =
            (0..new.periods).map(|period| mean(&|own| self.reserve_mw[own], period)).collect();
        let clock = self.clock().resampled(60 * minutes as i64);
        self.horizon = new;
        self.set_clock(clock);
        Ok(())
    }
}

impl Unit {
    /// Its times and ramps, for periods of another length.
    pub(super) fn retimed(&self, old_minutes: usize, new_minutes: usize) -> Self {
        let at_least = |periods: usize| (periods * old_minutes).div_ceil(new_minutes);
        let mut startup_costs: Vec<(usize, f64)> = Vec::new();
        for &(lag_periods, cost) in &self.startup_costs {
            startup_costs.retain(|hotter| hotter.0 < at_least(lag_periods));
            startup_costs.push((at_least(lag_periods), cost));
        }
        let scale = new_minutes as f64 / old_minutes as f64;
        Self {
            startup_costs,
            min_up_periods: at_least(self.min_up_periods),
            min_down_periods: at_least(self.min_down_periods),
            ramp_up_mw: self.ramp_up_mw * scale,
            ramp_down_mw: self.ramp_down_mw * scale,
            further_limited_periods: at_least(self.further_limited_periods + 1) - 1,
            initial_periods: match self.initial_periods {
                LONG_AGO_PERIODS.. => LONG_AGO_PERIODS,
                periods => (periods * old_minutes / new_minutes).min(LONG_AGO_PERIODS),
            },
            ..self.clone()
        }
    }
}
