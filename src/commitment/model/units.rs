//! One unit in the MILP: the model of pglib-uc in a tight form, a method per family of rows.
//!
//! Minimum times are sums of starts and stops over a window. Each cost piece has its own limit,
//! which shrinks in the periods of a start and before a stop.

use crate::commitment::Unit;
use crate::grid::{Curve, Piece};
use crate::milp::{Linear, Model};

/// A coarse cost is one piece if that is off by no more than this share.
const NEARLY_STRAIGHT: f64 = 3e-3;

/// How finely costs are modelled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Detail {
    Full,
    /// Few tangents, since each is a row for every unit and period.
    Estimate,
    /// One row for all pieces: as exact when the states are fixed and periods are independent.
    FixedStates,
    /// For hundreds of units: one row for all pieces, one piece for a cost that is nearly
    /// straight, and ramps as lazy rows.
    Coarse,
}

impl Detail {
    fn tangents(self) -> usize {
        if matches!(self, Self::Estimate | Self::Coarse) { 5 } else { Curve::TANGENTS }
    }
}

/// One unit's variables, by period.
pub(crate) struct UnitRows<'a> {
    pub unit: &'a Unit,
    pub on: Vec<Linear>,
    starts: Vec<Linear>,
    /// With a further entry of zero for the period after the horizon.
    stops: Vec<Linear>,
}

impl<'a> UnitRows<'a> {
    /// (10d): u_t - u_{t-1} = v_t - w_t. `given` has the state of each period that has no choice.
    pub fn new(
        model: &mut Model,
        unit: &'a Unit,
        given: impl Iterator<Item = Option<bool>>,
    ) -> Self {
        let mut rows = Self { unit, on: Vec::new(), starts: Vec::new(), stops: Vec::new() };
        let mut before = Linear::from(f64::from(unit.initially_on));
        for state in given {
            let on: Linear = state.map_or_else(|| model.binary().into(), |on| f64::from(on).into());
            let change = on.clone() - &before;
            let [start, stop]: [Linear; 2] = if change.variables().count() == 0 {
                [1.0, -1.0].map(|sign| (sign * change.value(&[])).max(0.0).into())
            } else {
                let [start, stop] = [(); 2].map(|()| model.continuous(0.0, 1.0, 0.0));
                model.equal(change, Linear::from(start) - stop);
                [start.into(), stop.into()]
            };
            before = on.clone();
            rows.on.push(on);
            rows.starts.push(start);
            rows.stops.push(stop);
        }
        rows.stops.push(Linear::default());
        rows
    }

    /// (10e) and (10f), with the windows cut at the horizon.
    pub fn add_minimum_times(&self, model: &mut Model, detail: Detail) {
        let unit = self.unit;
        // With no minimum times, the rows would only forbid starts that cost and do nothing.
        let is_plain =
            matches!(unit.startup_costs[..], [(_, cost)] if cost + unit.shutdown_cost >= 0.0);
        if detail == Detail::Coarse
            && is_plain
            && unit.min_up_periods.max(unit.min_down_periods) <= 1
        {
            return;
        }
        for (period, on) in self.on.iter().enumerate() {
            let within = |events: &[Linear], periods: usize| -> Linear {
                events[(period + 1).saturating_sub(periods.max(1))..=period].iter().sum()
            };
            let started = within(&self.starts, unit.min_up_periods) - on;
            let stopped = within(&self.stops, unit.min_down_periods) + on - 1.0;
            for excess in
                [started, stopped].into_iter().filter(|excess| excess.variables().count() > 0)
            {
                model.at_most(excess, 0.0);
            }
        }
    }

    /// Each start pays the coldest cost, less a discount if a stop lies in a hotter category.
    pub fn add_switching_costs(&self, model: &mut Model) {
        let (unit, categories) = (self.unit, &self.unit.startup_costs);
        let coldest = categories.last().map_or(0.0, |category| category.1);
        for (period, start) in self.starts.iter().enumerate() {
            model.pay(start * coldest + &self.stops[period] * unit.shutdown_cost);
            let mut discounts = Linear::default();
            for (index, pair) in categories.windows(2).enumerate() {
                let lags = if index == 0 { unit.min_down_periods.min(pair[0].0) } else { pair[0].0 }
                    ..pair[1].0;
                let stops: Linear = (lags.start.max(1)..lags.end.min(period + 1))
                    .map(|lag| &self.stops[period - lag])
                    .sum();
                let stops = stops
                    + f64::from(
                        !unit.initially_on && lags.contains(&(unit.initial_periods + period)),
                    );
                if model.span(&stops).1 > 0.0 && model.span(start).1 > 0.0 {
                    let discount = model.continuous(0.0, 1.0, pair[0].1 - coldest);
                    model.at_most(discount, stops);
                    discounts += discount;
                }
            }
            if discounts.variables().count() > 0 {
                model.at_most(discounts, start);
            }
        }
    }

    /// The limits on something of size `full` that is `first` in the period of a start and `last`
    /// in the period before a stop. A run of one period needs two of them.
    fn limits(&self, period: usize, full: f64, first: f64, last: f64) -> Vec<Linear> {
        let limit = |at_start: f64, at_stop: f64| {
            &self.on[period] * full
                - &self.starts[period] * at_start
                - &self.stops[period + 1] * at_stop
        };
        let (at_start, at_stop) = (full - first.min(full), full - last.min(full));
        if self.unit.min_up_periods > 1 || at_start == 0.0 || at_stop == 0.0 {
            return vec![limit(at_start, at_stop)];
        }
        vec![
            limit(at_start, (at_stop - at_start).max(0.0)),
            limit((at_start - at_stop).max(0.0), at_stop),
        ]
    }

    /// (10c) by cost pieces, with quadratic costs as tangents. Returns the output above minimum,
    /// and the running cost.
    pub fn add_output(&self, model: &mut Model, period: usize, detail: Detail) -> (Linear, Linear) {
        let (unit, (low_mw, high_mw)) = (self.unit, self.unit.underated_mw(period));
        let (cost_at_minimum, mut pieces) =
            unit.cost_in(period).pieces(low_mw, high_mw, detail.tangents());
        if let [first, .., last] = pieces[..] {
            let (width_mw, at_maximum) = (high_mw - low_mw, unit.cost_in(period).at(high_mw));
            if detail == Detail::Coarse
                && (last.price - first.price) * width_mw / 4.0 <= NEARLY_STRAIGHT * at_maximum
            {
                pieces = vec![Piece { width_mw, price: (at_maximum - cost_at_minimum) / width_mw }];
            }
        }
        pieces.retain(|_| detail != Detail::Coarse || model.span(&self.on[period]).1 > 0.0);
        let mut cost = &self.on[period] * cost_at_minimum;
        let (mut above, mut from_mw) = (Linear::default(), low_mw);
        for piece in pieces {
            let output = model.continuous(0.0, piece.width_mw, 0.0);
            let part = |limit_mw: f64| {
                if limit_mw >= high_mw { piece.width_mw } else { (limit_mw - from_mw).max(0.0) }
            };
            for limit in self.limits(
                period,
                piece.width_mw,
                part(unit.first_period_mw(period)),
                part(unit.last_period_mw()),
            ) {
                if matches!(detail, Detail::Full | Detail::Estimate)
                    && !unit.is_profiled()
                    && model.span(&limit).0 < piece.width_mw
                {
                    model.at_most(output, limit);
                }
            }
            above += output;
            cost += output * piece.price;
            from_mw += piece.width_mw;
        }
        if detail == Detail::FixedStates && model.span(&self.on[period]).0 < 1.0 {
            model.at_most(&above, &self.on[period] * (high_mw - low_mw));
        }
        if detail == Detail::Coarse && !unit.is_profiled() {
            let [range, first, last] =
                [high_mw, unit.first_period_mw(period), unit.last_period_mw()]
                    .map(|mw| mw - low_mw);
            for limit in self.limits(period, range, first, last) {
                if model.span(&limit).0 < range && model.span(&self.on[period]).1 > 0.0 {
                    model.at_most(&above, limit);
                }
            }
        }
        let (least_mw, most_mw) = unit.limits_mw(period);
        if least_mw > low_mw {
            model.at_most(&self.on[period] * (least_mw - low_mw), &above);
        }
        if most_mw < high_mw {
            model.at_most(&above, &self.on[period] * (most_mw - low_mw));
        }
        let events = [&self.starts[period], &self.stops[period + 1]];
        for (floor_mw, event) in unit.switching_floors_mw.into_iter().flatten().zip(events) {
            if floor_mw > low_mw && !unit.is_profiled() {
                model.at_most(event * (floor_mw - low_mw), &above);
            }
        }
        // A limit under the minimum output rules the start or stop out.
        for (limit_mw, event) in [
            (unit.first_period_mw(period), &self.starts[period]),
            (unit.last_period_mw(), &self.stops[period + 1]),
        ] {
            if !unit.is_profiled() && limit_mw < low_mw - 1e-6 {
                model.at_most(event, 0.0);
            }
        }
        (above, cost)
    }

    /// Returns the unit's reserve. `before` is the last period's output above minimum, if known.
    pub fn add_reserve_and_ramps(
        &self,
        model: &mut Model,
        period: usize,
        above: &Linear,
        before: Option<&Linear>,
        is_wanted: bool,
    ) -> Linear {
        let unit = self.unit;
        let range = unit.max_mw - unit.min_mw;
        let mut ceilings = self.ceilings(period);
        let most_mw = unit.limits_mw(period).1;
        ceilings
            .extend((most_mw < unit.max_mw).then(|| &self.on[period] * (most_mw - unit.min_mw)));
        let limited = unit.limited_periods();
        let has_limits = unit.startup_limit_mw.min(unit.shutdown_limit_mw) < unit.max_mw;
        if !unit.has_ramps() && (ceilings.len() == 1 || !is_wanted) && (limited == 1 || !has_limits)
        {
            return ceilings.swap_remove(0) - above;
        }
        let reserve =
            if is_wanted { model.continuous(0.0, range, 0.0).into() } else { Linear::default() };
        // A unit that started k periods ago is still climbing.
        for k in limited..unit.min_up_periods.saturating_sub(limited).min(period + 1) {
            ceilings[0] +=
                &self.starts[period - k] * -(unit.max_mw - unit.rising_mw(period, k)).max(0.0);
        }
        ceilings.into_iter().for_each(|ceiling| model.at_most(reserve.clone() + above, ceiling));
        let ramps = before.map(|before| self.ramps(period, above, &reserve, before));
        ramps.into_iter().flatten().flatten().for_each(|excess| model.at_most(excess, 0.0));
        reserve
    }

    /// The limits on output above minimum plus reserve.
    pub fn ceilings(&self, period: usize) -> Vec<Linear> {
        let unit = self.unit;
        let [range, first, last] =
            [unit.max_mw, unit.first_period_mw(period), unit.shutdown_limit_mw]
                .map(|mw| mw - unit.min_mw);
        let limited = unit.limited_periods();
        if limited == 1 || first.min(last) >= range {
            return self.limits(period, range, first, last);
        }
        // The limits last for several periods, in which a unit starts, or stops, at most once.
        let lost_mw = |limit_mw: f64| (unit.max_mw - limit_mw).max(0.0);
        let is_starting = unit.periods_into_start().is_some_and(|before| period + before < limited);
        let full = range - if is_starting { lost_mw(unit.startup_limit_mw) } else { 0.0 };
        let starts = (0..limited.min(period + 1))
            .map(|k| &self.starts[period - k] * lost_mw(unit.rising_mw(period, k)));
        let rising = &self.on[period] * full - &starts.sum::<Linear>();
        let stops: Linear = self.stops[period + 1..].iter().take(limited).sum();
        let falling = &stops * lost_mw(unit.shutdown_limit_mw);
        match unit.min_up_periods >= 2 * limited {
            true => vec![rising - &falling],
            false => vec![rising, &self.on[period] * range - &falling],
        }
    }

    /// By how much the output above minimum exceeds the ramps up and down, if they can bind.
    pub fn ramps(
        &self,
        period: usize,
        above: &Linear,
        reserve: &Linear,
        before: &Linear,
    ) -> [Option<Linear>; 2] {
        let (unit, on, starts) = (self.unit, &self.on[period], &self.starts[period]);
        let [range, first, last] =
            [unit.max_mw, unit.first_period_mw(period), unit.last_period_mw()]
                .map(|mw| mw - unit.min_mw);
        let (up, down) = (unit.ramp_up_mw, unit.ramp_down_mw);
        let rise = (up < range)
            .then(|| reserve.clone() + above - before - (on * up - starts * (up - first)));
        let fall = (down < range).then(|| {
            before.clone() - above - (&(on.clone() - starts) * down + &self.stops[period] * last)
        });
        [rise, fall]
    }
}
