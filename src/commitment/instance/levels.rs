//! A store's levels over the horizon.
//!
//! ```text
//! e_t = retention e_{t-1} + h (efficiency c_t - d_t / efficiency + inflow_t - spill_t)
//! ```
//!
//! Spilling is free, so the outputs settle the rest: of all levels that they allow, the store takes
//! the highest. It spills as late as it can, and a cyclic one starts as full as it can.

use super::{Horizon, Store};

/// A path may pass its store's limits by this much, as a solver's does.
const TOLERANCE_MWH: f64 = 2e-3;

/// The least and the most.
type Range = (f64, f64);

/// Where a store stands at the end of a period.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    pub stored_mwh: f64,
    pub spill_mw: f64,
}

/// The levels at which a cycle can open.
struct Openings {
    /// Within these it keeps its limits.
    allowed_mwh: Range,
    /// Within these its gains make up for what leaks away.
    closing_mwh: Range,
}

impl Store {
    /// What it may hold at the end of a period.
    pub(crate) fn limits_mwh(&self, horizon: Horizon, period: usize) -> Range {
        let terms = self.during(period);
        match period + 1 == horizon.periods && !self.is_cyclic {
            true => (terms.min_mwh.max(self.final_mwh).min(terms.max_mwh), terms.max_mwh),
            false => (terms.min_mwh, terms.max_mwh),
        }
    }

    fn full_range_mw(&self, period: usize) -> Range {
        let terms = self.during(period);
        (-terms.charge_mw, terms.discharge_mw)
    }

    /// What it can gain in a period with an output in this range.
    fn gains_mwh(&self, period_h: f64, period: usize, (low_mw, high_mw): Range) -> Range {
        let terms = self.during(period);
        let least_mwh =
            terms.energy_after(0.0, high_mw, period_h) - terms.most_spill_mw() * period_h;
        (least_mwh, terms.energy_after(0.0, low_mw, period_h))
    }

    /// Before the first period and after each, the levels from which outputs in these ranges can
    /// keep all later limits, and end at `closing_mwh` if that is given.
    fn corridor(
        &self,
        horizon: Horizon,
        range_mw: impl Fn(usize) -> Range,
        closing_mwh: Option<f64>,
    ) -> Vec<Range> {
        let last = self.limits_mwh(horizon, horizon.periods - 1);
        let mut corridor = vec![closing_mwh.map_or(last, |mwh| (mwh, mwh)); horizon.periods + 1];
        for period in (0..horizon.periods).rev() {
            let (least_mwh, most_mwh) = self.gains_mwh(horizon.period_h, period, range_mw(period));
            let retention = self.during(period).retention(horizon.period_h);
            let (floor_mwh, ceiling_mwh) = corridor[period + 1];
            let (min_mwh, max_mwh) = match period {
                0 => (f64::NEG_INFINITY, f64::INFINITY),
                _ => self.limits_mwh(horizon, period - 1),
            };
            corridor[period] = (
                min_mwh.max((floor_mwh - most_mwh) / retention),
                max_mwh.min((ceiling_mwh - least_mwh) / retention),
            );
        }
        corridor
    }

    /// From an opening level e, it ends between max(kept e + least, floor) and min(kept e + most, ceiling).
    fn openings(&self, horizon: Horizon, range_mw: impl Fn(usize) -> Range) -> Openings {
        let (mut kept, mut gains_mwh, mut ends_mwh) =
            (1.0, (0.0, 0.0), (f64::NEG_INFINITY, f64::INFINITY));
        for period in 0..horizon.periods {
            let (least_mwh, most_mwh) = self.gains_mwh(horizon.period_h, period, range_mw(period));
            let retention = self.during(period).retention(horizon.period_h);
            let carry =
                |(low, high): Range| (retention * low + least_mwh, retention * high + most_mwh);
            let ((min_mwh, max_mwh), carried) = (self.limits_mwh(horizon, period), carry(ends_mwh));
            ends_mwh = (carried.0.max(min_mwh), carried.1.min(max_mwh));
            (kept, gains_mwh) = (kept * retention, carry(gains_mwh));
        }
        let (floor_mwh, ceiling_mwh) = self.corridor(horizon, range_mw, None)[0];
        Openings {
            allowed_mwh: (floor_mwh.max(ends_mwh.0), ceiling_mwh.min(ends_mwh.1)),
            closing_mwh: match kept < 1.0 {
                true => (gains_mwh.0 / (1.0 - kept), gains_mwh.1 / (1.0 - kept)),
                false => (f64::NEG_INFINITY, f64::INFINITY),
            },
        }
    }

    /// The levels at which some cycle opens and closes.
    pub(crate) fn cycle_range_mwh(&self, horizon: Horizon) -> Range {
        let Openings { allowed_mwh, closing_mwh } =
            self.openings(horizon, |period| self.full_range_mw(period));
        (allowed_mwh.0.max(closing_mwh.0), allowed_mwh.1.min(closing_mwh.1))
    }

    /// What it holds before the first period, with these outputs.
    pub(crate) fn opening_mwh(&self, horizon: Horizon, path_mw: &[f64]) -> f64 {
        if !self.is_cyclic {
            return self.initial_mwh;
        }
        let Openings { allowed_mwh, closing_mwh } =
            self.openings(horizon, |period| (path_mw[period], path_mw[period]));
        let (least_mwh, most_mwh) = self.cycle_range_mwh(horizon);
        closing_mwh.1.max(allowed_mwh.0).min(allowed_mwh.1).max(least_mwh).min(most_mwh)
    }

    /// Where these outputs, one for each period, leave it.
    pub(crate) fn levels(&self, horizon: Horizon, path_mw: &[f64]) -> Vec<Level> {
        let (period_h, mut stored_mwh) = (horizon.period_h, self.opening_mwh(horizon, path_mw));
        let closing_mwh = self.is_cyclic.then_some(stored_mwh);
        let corridor =
            self.corridor(horizon, |period| (path_mw[period], path_mw[period]), closing_mwh);
        let level = |(period, &mw): (usize, &f64)| {
            let terms = self.during(period);
            let reached_mwh = terms.energy_after(stored_mwh, mw, period_h);
            let spill_mw = ((reached_mwh - corridor[period + 1].1) / period_h)
                .clamp(0.0, terms.most_spill_mw());
            stored_mwh = reached_mwh - spill_mw * period_h;
            Level { stored_mwh, spill_mw }
        };
        path_mw.iter().enumerate().map(level).collect()
    }

    /// The outputs nearest to those wanted, period by period, that keep it within its energy.
    pub(crate) fn nearest_path_mw(&self, horizon: Horizon, mut path_mw: Vec<f64>) -> Vec<f64> {
        let full_range_mw = |period: usize| self.full_range_mw(period);
        for (period, mw) in path_mw.iter_mut().enumerate() {
            *mw = mw.clamp(full_range_mw(period).0, full_range_mw(period).1);
        }
        let (period_h, mut held_mwh) = (horizon.period_h, self.opening_mwh(horizon, &path_mw));
        let closing_mwh = self.is_cyclic.then_some(held_mwh);
        let corridor = self.corridor(horizon, full_range_mw, closing_mwh);
        let wanted =
            self.corridor(horizon, |period| (path_mw[period], path_mw[period]), closing_mwh);
        for (period, mw) in path_mw.iter_mut().enumerate() {
            let (terms, (floor_mwh, ceiling_mwh)) = (self.during(period), corridor[period + 1]);
            let brim_mwh = wanted[period + 1].1.max(floor_mwh).min(ceiling_mwh);
            let spill_mwh = (terms.energy_after(held_mwh, *mw, period_h) - brim_mwh)
                .clamp(0.0, terms.most_spill_mw() * period_h);
            let after = |mw: f64| terms.energy_after(held_mwh, mw, period_h) - spill_mwh;
            let allowed_mwh = after(*mw).max(floor_mwh).min(ceiling_mwh);
            if (after(*mw) - allowed_mwh).abs() > TOLERANCE_MWH {
                let taken_mw = (after(0.0) - allowed_mwh) / period_h;
                *mw = (taken_mw * terms.discharge_efficiency)
                    .min(taken_mw / terms.charge_efficiency)
                    .clamp(-terms.charge_mw, terms.discharge_mw);
            }
            held_mwh = after(*mw);
        }
        path_mw
    }

    /// Why it cannot keep its limits on energy, whatever it does.
    pub(crate) fn unreachable(&self, horizon: Horizon) -> Option<String> {
        let (mut least_mwh, mut most_mwh) = match self.is_cyclic {
            true => self.cycle_range_mwh(horizon),
            false => (self.initial_mwh, self.initial_mwh),
        };
        if least_mwh > most_mwh + 1e-6 {
            return Some("cannot end at the level at which it starts; widen its limits, or do not make it cyclic".into());
        }
        for period in 0..horizon.periods {
            let (terms, (min_mwh, max_mwh)) =
                (self.during(period), self.limits_mwh(horizon, period));
            let gains_mwh = self.gains_mwh(horizon.period_h, period, self.full_range_mw(period));
            let (retention, hours) =
                (terms.retention(horizon.period_h), (period + 1) as f64 * horizon.period_h);
            most_mwh = (retention * most_mwh + gains_mwh.1).min(max_mwh);
            least_mwh = (retention * least_mwh + gains_mwh.0).max(min_mwh);
            if most_mwh < min_mwh - 1e-6 {
                let field = if min_mwh > terms.min_mwh { "final_mwh" } else { "min_mwh" };
                return Some(format!(
                    "can hold at most {most_mwh:.2} MWh after {hours} h, under its {field} of {min_mwh}; lower that, or raise its initial_mwh"
                ));
            } else if least_mwh > max_mwh + 1e-6 {
                return Some(format!(
                    "holds at least {least_mwh:.2} MWh after {hours} h, over its limit of {max_mwh} then; raise that, or lower its initial_mwh"
                ));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commitment::StorePeriod;
    use crate::random::Stream;

    #[test]
    fn any_wish_becomes_a_path_within_the_limits_which_then_stays() {
        let horizon = Horizon { periods: 8, period_h: 2.0 };
        for seed in 0..400 {
            let draw = |number: u64| (Stream::new(seed).symmetric(number) + 1.0) / 2.0;
            let plain = Store { is_cyclic: seed % 2 == 0, ..Store::new(1, 20.0, 100.0) };
            let terms = |period: u64| StorePeriod {
                min_mwh: 20.0 * draw(period),
                max_mwh: 70.0 + 30.0 * draw(10 + period),
                charge_efficiency: 0.8,
                loss_per_h: if seed % 3 == 0 { 0.02 } else { 0.0 },
                inflow_mw: if seed % 5 < 2 { 30.0 * draw(20 + period) } else { 0.0 },
                ..plain.during(0)
            };
            let store = plain.clone().with_periods((0..8).map(terms).collect());
            assert_eq!(store.unreachable(horizon), None);
            let path_mw =
                store.nearest_path_mw(horizon, (30..38).map(|k| 60.0 * draw(k) - 30.0).collect());
            let levels = store.levels(horizon, &path_mw);
            for (period, level) in levels.iter().enumerate() {
                let (min_mwh, max_mwh) = store.limits_mwh(horizon, period);
                assert!((min_mwh - 0.01..max_mwh + 0.01).contains(&level.stored_mwh), "{seed}");
            }
            let gap_mwh = levels[7].stored_mwh - store.opening_mwh(horizon, &path_mw);
            assert!(!store.is_cyclic || gap_mwh.abs() < 0.01, "{seed}");
            assert_eq!(store.nearest_path_mw(horizon, path_mw.clone()), path_mw, "{seed}");
        }
    }
}
