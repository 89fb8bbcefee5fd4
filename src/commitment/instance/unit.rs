//! A generator's rules over time. The model is that of pglib-uc.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::grid::{Curve, Generator};

/// Periods off that exceed any minimum time or start-up lag.
pub(crate) const LONG_AGO_PERIODS: usize = 1_000_000;
const TOLERANCE_MW: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Duty {
    Scheduled,
    MustRun,
    Unavailable,
}

/// Times count periods, and ramps are per period. The cost curve is in $/h.
/// Ramps apply to the output above the minimum, which is zero while the unit is off.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Unit {
    pub duty: Duty,
    pub min_mw: f64,
    pub max_mw: f64,
    /// A renewable's limits in each period. Where given, they replace all other limits.
    pub hourly_mw: Vec<(f64, f64)>,
    /// The case's own Pmax, which a forecast error may take a renewable up to. 0 if not known.
    #[serde(default)]
    pub nameplate_mw: f64,
    pub cost: Curve,
    /// (periods off, cost) from hottest to coldest. The first also covers any shorter time.
    pub startup_costs: Vec<(usize, f64)>,
    pub shutdown_cost: f64,
    pub min_up_periods: usize,
    pub min_down_periods: usize,
    pub ramp_up_mw: f64,
    pub ramp_down_mw: f64,
    /// The most that it gives, with reserve, in the first period of a run.
    pub startup_limit_mw: f64,
    /// The same in the last period of a run.
    pub shutdown_limit_mw: f64,
    pub initially_on: bool,
    /// How long it has been in its initial state.
    pub initial_periods: usize,
    /// If it is on and this is unknown, the first period has no ramp limit.
    pub initial_mw: Option<f64>,
    /// Its state in the first periods, wherever that is given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fixed: Vec<Option<bool>>,
    /// Whether its headroom does not count as reserve.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_barred_from_reserve: bool,
    /// The start-up and shutdown limits hold for so many more periods: the rest of an hour.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub further_limited_periods: usize,
    /// Whether a start in the first period is held by the start-up limit alone, and not by the ramp.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_first_start_unramped: bool,
    /// Its running cost in each period, where that varies. `cost` is then the first period's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hourly_cost: Vec<Curve>,
    /// Narrower limits while it runs, by period, for a unit that keeps all its other rules.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub derated_mw: Vec<(f64, f64)>,
    /// Whether every start and stop is held by its own limit alone, and not by the ramps.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub are_switches_unramped: bool,
    /// The least that it gives in the first period of a run, and in the last, if either is above
    /// its minimum.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switching_floors_mw: Option<[f64; 2]>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

/// What a running unit can do in one period, given where its run starts and ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    pub low_mw: f64,
    pub high_mw: f64,
    /// The limit on output plus reserve; `None` if it holds no reserve.
    pub ceiling_mw: Option<f64>,
}

impl Window {
    pub fn is_empty(&self) -> bool {
        self.low_mw > self.high_mw + TOLERANCE_MW
    }
}

impl Unit {
    /// Off and free to start, with the case's limits and costs and no other rule. A period is an hour.
    pub fn of(generator: &Generator) -> Self {
        let cost = generator.cost.as_ref();
        Self {
            duty: if generator.in_service { Duty::Scheduled } else { Duty::Unavailable },
            min_mw: generator.p_min_mw,
            max_mw: generator.p_max_mw,
            hourly_mw: Vec::new(),
            nameplate_mw: generator.p_max_mw,
            cost: cost.map_or(Curve::FREE, |cost| cost.running.clone()),
            startup_costs: vec![(1, cost.map_or(0.0, |cost| cost.startup))],
            shutdown_cost: cost.map_or(0.0, |cost| cost.shutdown),
            min_up_periods: 1,
            min_down_periods: 1,
            ramp_up_mw: f64::INFINITY,
            ramp_down_mw: f64::INFINITY,
            startup_limit_mw: f64::INFINITY,
            shutdown_limit_mw: f64::INFINITY,
            initially_on: false,
            initial_periods: LONG_AGO_PERIODS,
            initial_mw: None,
            fixed: Vec::new(),
            is_barred_from_reserve: false,
            further_limited_periods: 0,
            is_first_start_unramped: false,
            hourly_cost: Vec::new(),
            derated_mw: Vec::new(),
            are_switches_unramped: false,
            switching_floors_mw: None,
        }
    }

    /// Always on, at no cost, within limits for each period.
    pub fn profiled(generator: &Generator, hourly_mw: Vec<(f64, f64)>) -> Self {
        let widen = |(low, high): (f64, f64), own: &(f64, f64)| (low.min(own.0), high.max(own.1));
        let (min_mw, max_mw) = hourly_mw.iter().fold((0.0, 0.0), widen);
        Self {
            duty: Duty::MustRun,
            min_mw,
            max_mw,
            hourly_mw,
            cost: Curve::FREE,
            startup_costs: Vec::new(),
            shutdown_cost: 0.0,
            initially_on: true,
            ..Self::of(generator)
        }
    }

    /// A store or a link's end as the optimisers see it, with limits and a cost for each period.
    pub fn always_on(generator: &Generator, hourly_mw: Vec<(f64, f64)>, costs: Vec<Curve>) -> Self {
        let mut unit =
            Self { duty: Duty::MustRun, initially_on: true, hourly_mw, ..Self::of(generator) };
        unit.set_costs(costs);
        unit
    }

    /// Makes a start before the first lag pay the coldest cost, which alone has no condition in
    /// the models of pglib-uc and UnitCommitment.jl.
    pub fn charge_early_starts_as_cold(&mut self) {
        if let [(first_lag_periods, _), .., (_, coldest)] = self.startup_costs[..]
            && first_lag_periods > self.min_down_periods
        {
            self.startup_costs.insert(0, (self.min_down_periods, coldest));
        }
    }

    /// Whether it has limits for each period, as wind and solar do, and no other rule.
    pub fn is_profiled(&self) -> bool {
        !self.hourly_mw.is_empty()
    }

    /// Whether it takes a share of a shortage in the response to a disturbance. One that is barred
    /// from the reserve still does.
    pub fn can_rise(&self) -> bool {
        !self.is_profiled()
    }

    pub fn holds_reserve(&self) -> bool {
        !self.is_profiled() && !self.is_barred_from_reserve
    }

    /// The most that it can ever have available.
    pub fn capacity_mw(&self) -> f64 {
        if self.nameplate_mw > 0.0 { self.nameplate_mw } else { self.max_mw }
    }

    pub fn limits_mw(&self, period: usize) -> (f64, f64) {
        let (low_mw, high_mw) = self.underated_mw(period);
        match self.derated_mw.get(period).filter(|_| !self.is_profiled()) {
            Some(derated) => (low_mw.max(derated.0), high_mw.min(derated.1)),
            None => (low_mw, high_mw),
        }
    }

    /// Its limits before any derating. Ramps count from this minimum.
    pub fn underated_mw(&self, period: usize) -> (f64, f64) {
        self.hourly_mw.get(period).copied().unwrap_or((self.min_mw, self.max_mw))
    }

    pub fn cost_in(&self, period: usize) -> &Curve {
        self.hourly_cost.get(period).unwrap_or(&self.cost)
    }

    /// Its one cost curve, or that of each period.
    pub fn costs(&self) -> &[Curve] {
        if self.hourly_cost.is_empty() {
            std::slice::from_ref(&self.cost)
        } else {
            &self.hourly_cost
        }
    }

    /// One curve for each period, or one for all.
    pub fn set_costs(&mut self, costs: Vec<Curve>) {
        self.cost = costs[0].clone();
        let varies = costs.iter().any(|cost| *cost != self.cost);
        self.hourly_cost = if varies { costs } else { Vec::new() };
    }

    pub(crate) fn startup_cost(&self, periods_off: usize) -> f64 {
        let reached =
            self.startup_costs.iter().rev().find(|&&(lag_periods, _)| lag_periods <= periods_off);
        reached.or(self.startup_costs.first()).map_or(0.0, |category| category.1)
    }

    pub(crate) fn least_startup_cost(&self) -> f64 {
        self.startup_costs.iter().map(|category| category.1).reduce(f64::min).unwrap_or(0.0)
    }

    /// The most that it can give in the first period of a run that begins in this period.
    pub(crate) fn first_period_mw(&self, period: usize) -> f64 {
        self.rising_mw(period, 0)
    }

    /// The most that it can give in the last period of a run.
    pub(crate) fn last_period_mw(&self) -> f64 {
        self.reach_mw(0, self.shutdown_limit_mw, self.ramp_down_mw)
    }

    /// The periods at each end of a run in which the start-up or the shutdown limit holds.
    pub(crate) fn limited_periods(&self) -> usize {
        (self.further_limited_periods + 1).min(self.min_up_periods.max(1))
    }

    /// The most that it can give in a period that is so many after the first of its run.
    pub(crate) fn rising_mw(&self, period: usize, since_start: usize) -> f64 {
        if period == since_start && self.is_first_start_unramped && !self.initially_on {
            let periods_free = (since_start + 1).saturating_sub(self.limited_periods());
            return ramped(self.max_mw.min(self.startup_limit_mw), periods_free, self.ramp_up_mw);
        }
        self.reach_mw(since_start, self.startup_limit_mw, self.ramp_up_mw)
    }

    fn reach_mw(&self, periods: usize, limit_mw: f64, ramp_mw: f64) -> f64 {
        let limited = self.limited_periods().min(periods + 1);
        let mut limited_mw = self.max_mw.min(limit_mw);
        if !self.are_switches_unramped {
            limited_mw = limited_mw.min(ramped(self.min_mw, limited, ramp_mw));
        }
        ramped(limited_mw, periods + 1 - limited, ramp_mw)
    }

    /// The periods since its start, if it began before the horizon and is still under the
    /// start-up limit when that opens.
    pub(crate) fn periods_into_start(&self) -> Option<usize> {
        Some(self.initial_periods)
            .filter(|own| self.initially_on && (1..self.limited_periods()).contains(own))
    }

    /// Whether ramps can bind between two periods in which it runs.
    pub(crate) fn has_ramps(&self) -> bool {
        self.ramp_up_mw.min(self.ramp_down_mw) < self.max_mw - self.min_mw
    }

    /// The first periods, in which it must stay as it is.
    pub(crate) fn locked_periods(&self) -> usize {
        if !self.initially_on {
            let can_start = self.first_period_mw(0) >= self.min_mw - TOLERANCE_MW;
            return if can_start {
                self.min_down_periods.saturating_sub(self.initial_periods)
            } else {
                LONG_AGO_PERIODS
            };
        }
        // To come down to a limit, and then to stay there for some more periods.
        let to_reach = |limit_mw: f64, further_periods: usize| match self
            .initial_mw
            .map_or(0.0, |mw| mw - limit_mw - TOLERANCE_MW)
        {
            ..=0.0 => 0.0,
            excess_mw => (excess_mw / self.ramp_down_mw).ceil().max(1.0) + further_periods as f64,
        };
        let to_ramp_down = to_reach(self.last_period_mw(), 0)
            .max(to_reach(self.shutdown_limit_mw, self.limited_periods() - 1));
        let floors = self.initial_mw.zip(self.switching_floors_mw);
        let is_under_floor = floors.is_some_and(|(mw, [_, last_mw])| mw < last_mw - TOLERANCE_MW);
        self.min_up_periods
            .saturating_sub(self.initial_periods)
            .max(is_under_floor.into())
            .max(to_ramp_down as usize)
            .min(LONG_AGO_PERIODS)
    }

    /// Its state in a period, if it has no choice.
    pub(crate) fn forced(&self, period: usize) -> Option<bool> {
        match self.duty {
            Duty::Scheduled if period < self.locked_periods() => Some(self.initially_on),
            Duty::Scheduled => self.fixed_state(period),
            duty => Some(duty == Duty::MustRun),
        }
    }

    pub(crate) fn fixed_state(&self, period: usize) -> Option<bool> {
        self.fixed.get(period).copied().flatten()
    }

    /// `since_start` is `None` in a run that began before the horizon, and `until_stop` in one
    /// that outlasts it. Both are 0 in a run of one period.
    pub(crate) fn window(
        &self,
        period: usize,
        since_start: Option<usize>,
        until_stop: Option<usize>,
    ) -> Window {
        let window = self.underated_window(period, since_start, until_stop);
        if self.derated_mw.is_empty() {
            return window;
        }
        let (low_mw, high_mw) = self.limits_mw(period);
        Window {
            low_mw: window.low_mw.max(low_mw),
            high_mw: window.high_mw.min(high_mw),
            ceiling_mw: window.ceiling_mw.map(|ceiling_mw| ceiling_mw.min(high_mw)),
        }
    }

    pub(crate) fn underated_window(
        &self,
        period: usize,
        since_start: Option<usize>,
        until_stop: Option<usize>,
    ) -> Window {
        if let Some(&(low_mw, high_mw)) = self.hourly_mw.get(period) {
            return Window { low_mw, high_mw, ceiling_mw: None };
        }
        let (low_mw, reach_mw) = match (since_start, self.initial_mw) {
            (Some(periods), _) => (self.min_mw, self.rising_mw(period, periods)),
            (None, Some(mw)) => (
                ramped(mw, period + 1, -self.ramp_down_mw),
                ramped(mw, period + 1, self.ramp_up_mw),
            ),
            (None, None) => (self.min_mw, self.max_mw),
        };
        let starting = self.periods_into_start().filter(|_| since_start.is_none());
        let starting_mw = starting.map_or(f64::INFINITY, |before| {
            let periods_free = (period + 1 + before).saturating_sub(self.limited_periods());
            ramped(self.startup_limit_mw, periods_free, self.ramp_up_mw)
        });
        let is_stopping = until_stop.is_some_and(|periods| periods < self.limited_periods());
        let stopping_mw = if is_stopping { self.shutdown_limit_mw } else { f64::INFINITY };
        let ceiling_mw = self.max_mw.min(reach_mw).min(starting_mw).min(stopping_mw);
        let descent_mw = until_stop.map_or(f64::INFINITY, |periods| {
            self.reach_mw(periods, self.shutdown_limit_mw, self.ramp_down_mw)
        });
        let floor_mw = self.switching_floors_mw.map_or(self.min_mw, |[first_mw, last_mw]| {
            let after_start =
                since_start.map(|periods| ramped(first_mw, periods, -self.ramp_down_mw));
            let before_stop = until_stop.map(|periods| ramped(last_mw, periods, -self.ramp_up_mw));
            after_start.into_iter().chain(before_stop).fold(self.min_mw, f64::max)
        });
        Window {
            low_mw: low_mw.max(floor_mw),
            high_mw: ceiling_mw.min(descent_mw),
            ceiling_mw: self.holds_reserve().then_some(ceiling_mw),
        }
    }

    /// Its window in each period of a pattern.
    pub(crate) fn windows(&self, on: &[bool]) -> Vec<Option<Window>> {
        let mut windows = vec![None; on.len()];
        for run in runs(on) {
            for period in run.clone() {
                let since_start = (run.start > 0 || !self.initially_on).then(|| period - run.start);
                let until_stop = (run.end < on.len()).then(|| run.end - 1 - period);
                windows[period] = Some(self.window(period, since_start, until_stop));
            }
        }
        windows
    }
}

fn ramped(from_mw: f64, periods: usize, rate_mw: f64) -> f64 {
    if periods == 0 { from_mw } else { from_mw + periods as f64 * rate_mw }
}

/// The stretches of periods that are on.
pub(crate) fn runs(on: &[bool]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    on.chunk_by(|a, b| a == b).filter_map(move |same| {
        end += same.len();
        same[0].then(|| end - same.len()..end)
    })
}
