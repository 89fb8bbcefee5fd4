//! The same instance in periods of another length.

use super::unit::{LONG_AGO_PERIODS, Unit};
use super::{Horizon, Instance, Store, StorePeriod};
use crate::error::{Error, Result, require};
use crate::grid::{Complex, Curve, LinkPeriod};

impl Instance {
    /// Changes the length of a period to a divisor of 60 minutes, or to whole hours. Loads, limits,
    /// prices and reserve are repeated or averaged. Ramps, times, start-up and shutdown limits, costs and energy keep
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
            let limits = |by_period: &[(f64, f64)], period| {
                (mean(&|at| by_period[at].0, period), mean(&|at| by_period[at].1, period))
            };
            let cost = |period: usize| {
                let parts = old.overlaps(new, period).map(|(at, share)| (unit.cost_in(at), share));
                Curve::blend(&parts.collect::<Vec<_>>())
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
                hourly_mw: periods_if(unit.is_profiled())
                    .map(|period| limits(&unit.hourly_mw, period))
                    .collect(),
                derated_mw: periods_if(!unit.derated_mw.is_empty())
                    .map(|period| limits(&unit.derated_mw, period))
                    .collect(),
                hourly_cost: periods_if(!unit.hourly_cost.is_empty()).map(cost).collect(),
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
        for store in self.stores.iter_mut().filter(|store| !store.by_period.is_empty()) {
            store.by_period =
                (0..new.periods).map(|period| store.resampled(old, new, period)).collect();
        }
        for link in &mut self.links {
            let terms = |period: usize| {
                let of = |term: &dyn Fn(&LinkPeriod) -> f64| {
                    mean(&|at| term(&link.by_period[at]), period)
                };
                LinkPeriod {
                    min_mw: of(&|terms| terms.min_mw),
                    max_mw: of(&|terms| terms.max_mw),
                    efficiency: of(&|terms| terms.efficiency),
                    cost_terms: [0, 1].map(|power| of(&|terms| terms.cost_terms[power])),
                }
            };
            link.by_period = (0..new.periods).map(terms).collect();
        }
        // A flow is steady within a period, so the least rating holds.
        let all = self
            .ratings
            .iter_mut()
            .flat_map(|ratings| [&mut ratings.normal_mva, &mut ratings.after_outage_mva]);
        for ratings_mva in all.filter(|ratings_mva| !ratings_mva.is_empty()) {
            let least = |period| {
                old.overlaps(new, period).map(|(at, _)| ratings_mva[at]).fold(f64::MAX, f64::min)
            };
            *ratings_mva = (0..new.periods).map(least).collect();
        }
        self.solved = None;
        let clock = self.clock().resampled(60 * minutes as i64);
        self.horizon = new;
        self.set_clock(clock);
        Ok(())
    }
}

impl Store {
    /// Its terms in a period of the new horizon. A limit on its level holds where an old period ends.
    fn resampled(&self, old: Horizon, new: Horizon, period: usize) -> StorePeriod {
        let mean = |term: fn(StorePeriod) -> f64| -> f64 {
            old.overlaps(new, period).map(|(at, share)| share * term(self.during(at))).sum()
        };
        let end_minutes = (period + 1) * new.minutes();
        let ending = end_minutes
            .is_multiple_of(old.minutes())
            .then(|| self.during(end_minutes / old.minutes() - 1));
        StorePeriod {
            charge_mw: mean(|terms| terms.charge_mw),
            discharge_mw: mean(|terms| terms.discharge_mw),
            min_mwh: ending.map_or(self.min_mwh, |terms| terms.min_mwh),
            max_mwh: ending.map_or(self.energy_mwh, |terms| terms.max_mwh),
            charge_efficiency: mean(|terms| terms.charge_efficiency),
            discharge_efficiency: mean(|terms| terms.discharge_efficiency),
            charge_cost_per_mwh: mean(|terms| terms.charge_cost_per_mwh),
            discharge_cost_per_mwh: mean(|terms| terms.discharge_cost_per_mwh),
            loss_per_h: mean(|terms| terms.loss_per_h),
            inflow_mw: mean(|terms| terms.inflow_mw),
        }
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
