//! Initial times that are no whole number of periods.

use super::unit::Unit;
use super::{Horizon, UnitRules};

impl UnitRules {
    /// What is left of a minimum time is rounded up once: 1.5 h into 2.5 h leaves one hour. So the
    /// part of a period that `initial_h` has begun counts as a whole one, if that is exact for the
    /// minimum time, and for every start-up category.
    pub(super) fn count_begun_period(&self, unit: &mut Unit, horizon: Horizon) {
        let least_h = if unit.initially_on { self.min_up_h } else { self.min_down_h };
        let (Some(initial_h), Some(least_h)) = (self.initial_h.map(f64::abs), least_h) else {
            return;
        };
        let left =
            |hours: f64| ((hours - initial_h) * horizon.per_hour() as f64 - 1e-9).ceil() as usize;
        let (least_left, begun) = (left(least_h), unit.initial_periods + 1);
        let counted_left =
            |hours: f64, lasted: usize| horizon.periods_up(hours).saturating_sub(lasted);
        let lags_h: Vec<f64> = match &self.startup_costs {
            Some(starts) => starts.iter().map(|start| start.0).collect(),
            None => unit.startup_costs.iter().map(|start| horizon.hours_of(start.0)).collect(),
        };
        let is_exact = |&lag_h: &f64| {
            left(lag_h).max(least_left) == counted_left(lag_h, begun).max(least_left)
        };
        let keeps_other_rules = match unit.initially_on {
            true => unit.periods_into_start().is_none(),
            false => lags_h.iter().skip(1).all(is_exact),
        };
        if least_left < counted_left(least_h, unit.initial_periods) && keeps_other_rules {
            unit.initial_periods = begun;
        }
    }
}
