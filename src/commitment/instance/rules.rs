//! Sets a unit's rules, its profile and the reserve, from values in hours.

use super::unit::{Duty, LONG_AGO_PERIODS, Unit};
use super::{Horizon, Instance};
use crate::error::{Error, Result, require};
use crate::grid::{Cost, Curve};

/// Changes to one unit, for [`Instance::set_unit`]. What is `None` stays as it is.
/// Times are in hours and ramps per hour, whatever the length of a period.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct UnitRules {
    /// Whether it may run at all.
    pub available: Option<bool>,
    /// Whether it runs in every period.
    pub must_run: Option<bool>,
    /// Whether its headroom counts as reserve.
    pub holds_reserve: Option<bool>,
    /// Its least output while it runs.
    pub min_mw: Option<f64>,
    /// Its greatest output.
    pub max_mw: Option<f64>,
    /// In $/h.
    pub running_cost: Option<Curve>,
    /// (hours off, $), both rising. The first also covers any shorter time.
    pub startup_costs: Option<Vec<(f64, f64)>>,
    /// In $.
    pub shutdown_cost: Option<f64>,
    /// It is rounded up to whole periods.
    pub min_up_h: Option<f64>,
    /// It is rounded up to whole periods.
    pub min_down_h: Option<f64>,
    /// The most that its output above the minimum, with its reserve, rises in an hour.
    pub ramp_up_mw: Option<f64>,
    /// The most that its output above the minimum falls in an hour.
    pub ramp_down_mw: Option<f64>,
    /// The most that it gives, with reserve, in the first hour of a run.
    pub startup_limit_mw: Option<f64>,
    /// The same in the last hour of a run.
    pub shutdown_limit_mw: Option<f64>,
    /// Positive: it has been on for so long. Negative: off. What is left of a minimum time is
    /// rounded up to whole periods.
    pub initial_h: Option<f64>,
    /// Its output before the first period. Without `initial_h`, any but 0 means that it is on.
    pub initial_mw: Option<f64>,
    /// For each period: on, off, or `None` for the search to decide.
    pub status: Option<Vec<Option<bool>>>,
}

/// The field that is wrong, and what is to be said of its value.
pub(crate) type Flaw = (&'static str, String);

fn ensure(holds: bool, field: &'static str, cause: impl Into<String>) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err((field, cause.into())) }
}

fn is_sound(curve: &Curve) -> bool {
    match curve {
        Curve::Polynomial(terms) => terms.iter().all(|term| term.is_finite()),
        Curve::Piecewise(points) => {
            points.iter().all(|point| (point.0 + point.1).is_finite())
                && points.is_sorted_by(|left, right| left.0 < right.0)
        }
    }
}

impl Instance {
    /// Changes the rules, costs or initial state of the unit in a generator row, from 0.
    pub fn set_unit(&mut self, row: usize, rules: &UnitRules) -> Result<()> {
        self.require_row(row)?;
        self.apply_rules(row, rules).map_err(|(field, cause)| {
            Error::Input(format!("{}: its {field} {cause}", self.case.generator_label(row)))
        })
    }

    pub(crate) fn apply_rules(&mut self, row: usize, rules: &UnitRules) -> Result<(), Flaw> {
        let mut unit = self.units[row].clone();
        let (running_cost, available) = (rules.running_cost.clone(), rules.available);
        ensure(
            !unit.is_profiled()
                || *rules == UnitRules { running_cost, available, ..UnitRules::default() },
            "name",
            "is that of a unit with a profile, which has no rules; give only its running cost",
        )?;
        rules.set_limits(&mut unit, self.horizon)?;
        rules.set_costs(&mut unit, self.horizon)?;
        rules.set_initial_state(&mut unit, self.horizon)?;
        rules.set_duty(&mut unit, self.horizon)?;
        if rules.max_mw.is_some() {
            unit.nameplate_mw = unit.max_mw;
        }
        self.install(row, unit, rules.running_cost.is_some());
        Ok(())
    }

    /// Makes the unit in a generator row, from 0, one like wind or solar: always on, within these
    /// limits in each period, with no ramps and no reserve. An empty `min_mw` stands for zeros.
    pub fn set_profile(&mut self, row: usize, min_mw: &[f64], max_mw: &[f64]) -> Result<()> {
        self.require_row(row)?;
        let (name, horizon) = (self.case.generator_label(row), self.horizon);
        require!(
            max_mw.len() == horizon.periods && [0, horizon.periods].contains(&min_mw.len()),
            "{name} needs one limit for each of the {}",
            horizon.length()
        );
        let lows = min_mw.iter().copied().chain(std::iter::repeat(0.0));
        let limits_mw: Vec<(f64, f64)> = lows.zip(max_mw.iter().copied()).collect();
        for (period, &(low, high)) in limits_mw.iter().enumerate() {
            require!(
                low <= high && (high - low).is_finite(),
                "{name} has a minimum of {low} and a maximum of {high} MW in {}; give finite limits, the minimum first",
                horizon.name(period)
            );
        }
        let Unit { cost, hourly_cost, nameplate_mw, .. } = self.units[row].clone();
        let profiled = Unit::profiled(&self.case.generators[row], limits_mw);
        self.install(row, Unit { cost, hourly_cost, nameplate_mw, ..profiled }, true);
        Ok(())
    }

    /// Gives the unit in a generator row, from 0, a running cost for each period, in $/h.
    pub fn set_running_costs(&mut self, row: usize, costs: &[Curve]) -> Result<()> {
        self.require_row(row)?;
        require!(
            costs.len() == self.horizon.periods && costs.iter().all(is_sound),
            "{} needs a cost for each of the {}, with finite numbers and points by rising output",
            self.case.generator_label(row),
            self.horizon.length()
        );
        let mut unit = self.units[row].clone();
        unit.set_costs(costs.to_vec());
        self.install(row, unit, true);
        Ok(())
    }

    /// Sets the spinning reserve to hold in each period. Default: none.
    pub fn set_reserve(&mut self, reserve_mw: &[f64]) -> Result<()> {
        require!(
            reserve_mw.len() == self.horizon.periods
                && reserve_mw.iter().all(|mw| (0.0..f64::INFINITY).contains(mw)),
            "the reserve needs MW, 0 or more, for each of the {}",
            self.horizon.length()
        );
        self.reserve_mw = reserve_mw.to_vec();
        Ok(())
    }

    /// Sets the spinning reserve to a share of each period's load.
    pub fn set_reserve_share(&mut self, share: f64) -> Result<()> {
        require!(
            (0.0..=1.0).contains(&share),
            "the reserve's share of the load is {share}; give a fraction, such as 0.03 for 3%"
        );
        self.reserve_mw =
            (0..self.hours()).map(|period| share * self.load_mw(period).max(0.0)).collect();
        Ok(())
    }

    fn require_row(&self, row: usize) -> Result<()> {
        let count = self.units.len();
        require!(row < count, "{} has {count} generators, so no row {row}, from 0", self.case.name);
        Ok(())
    }

    /// The case's generator follows the unit, since the network and the reports read it.
    pub(crate) fn install(&mut self, row: usize, unit: Unit, has_new_cost: bool) {
        let generator = &mut self.case.generators[row];
        if !generator.in_service
            && unit.duty != Duty::Unavailable
            && generator.vm_setpoint_pu <= 0.0
        {
            generator.vm_setpoint_pu = 1.0;
        }
        generator.in_service = unit.duty != Duty::Unavailable;
        (generator.p_min_mw, generator.p_max_mw) = (unit.min_mw, unit.max_mw);
        if has_new_cost {
            generator.cost = Some(Cost { running: unit.cost.clone(), ..Cost::FREE });
        }
        self.units[row] = unit;
    }
}

impl UnitRules {
    fn set_limits(&self, unit: &mut Unit, horizon: Horizon) -> Result<(), Flaw> {
        let size = |field: &'static str, value: Option<f64>| {
            ensure(value.is_none_or(|own| own >= 0.0), field, "is negative; give 0 or more")
                .map(|()| value)
        };
        for (field, hours, periods) in [
            ("min_up_h", self.min_up_h, &mut unit.min_up_periods),
            ("min_down_h", self.min_down_h, &mut unit.min_down_periods),
        ] {
            *periods = size(field, hours)?.map_or(*periods, |hours| horizon.periods_up(hours));
        }
        for (field, given, scale, mw) in [
            ("ramp_up_mw", self.ramp_up_mw, horizon.period_h, &mut unit.ramp_up_mw),
            ("ramp_down_mw", self.ramp_down_mw, horizon.period_h, &mut unit.ramp_down_mw),
            ("startup_limit_mw", self.startup_limit_mw, 1.0, &mut unit.startup_limit_mw),
            ("shutdown_limit_mw", self.shutdown_limit_mw, 1.0, &mut unit.shutdown_limit_mw),
        ] {
            *mw = size(field, given)?.map_or(*mw, |own| own * scale);
        }
        (unit.min_mw, unit.max_mw) =
            (self.min_mw.unwrap_or(unit.min_mw), self.max_mw.unwrap_or(unit.max_mw));
        let is_changed = self.min_mw.or(self.max_mw).is_some() || self.available == Some(true);
        let (low, high) = (unit.min_mw, unit.max_mw);
        ensure(
            !is_changed || (low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY),
            if self.min_mw.is_some() { "min_mw" } else { "max_mw" },
            format!("leaves a range of {low} to {high} MW; correct the minimum or the maximum"),
        )
    }

    fn set_costs(&self, unit: &mut Unit, horizon: Horizon) -> Result<(), Flaw> {
        if let Some(curve) = &self.running_cost {
            let cause = "needs finite numbers, and points by rising output";
            ensure(is_sound(curve), "running_cost", cause)?;
            unit.set_costs(vec![curve.clone()]);
        }
        if let Some(starts) = &self.startup_costs {
            ensure(
                starts.iter().all(|start| start.0 >= 0.0 && start.1.is_finite())
                    && starts
                        .is_sorted_by(|hotter, colder| hotter.0 < colder.0 && hotter.1 <= colder.1),
                "startup_costs",
                "must go with rising times off, and not fall with them",
            )?;
            unit.startup_costs.clear();
            for &(lag_h, cost) in starts {
                unit.startup_costs.retain(|hotter| hotter.0 < horizon.periods_up(lag_h));
                unit.startup_costs.push((horizon.periods_up(lag_h), cost));
            }
        }
        unit.shutdown_cost = self.shutdown_cost.unwrap_or(unit.shutdown_cost);
        ensure(unit.shutdown_cost.is_finite(), "shutdown_cost", "is not finite; give $")
    }

    fn set_initial_state(&self, unit: &mut Unit, horizon: Horizon) -> Result<(), Flaw> {
        let produces = self.initial_mw.map(|mw| mw != 0.0);
        if let Some(hours) = self.initial_h {
            ensure(
                hours > 0.0 || (hours < 0.0 && produces != Some(true)),
                "initial_h",
                "does not fit; give the hours on (positive), or the hours off (negative) with no output",
            )?;
            let periods = self.periods_served(hours, unit, horizon);
            (unit.initially_on, unit.initial_periods) =
                (hours > 0.0, periods.min(LONG_AGO_PERIODS));
        } else if let Some(is_on) = produces.filter(|&is_on| is_on != unit.initially_on) {
            (unit.initially_on, unit.initial_periods) = (is_on, LONG_AGO_PERIODS);
        }
        unit.initial_mw = self.initial_mw.or(unit.initial_mw).filter(|_| unit.initially_on);
        let (low, high) = (unit.min_mw, unit.max_mw);
        ensure(
            unit.initial_mw.is_none_or(|mw| (low..=high).contains(&mw)),
            "initial_mw",
            format!("is outside the unit's {low} to {high} MW; correct it"),
        )
    }

    /// The initial time in periods. A part of one counts if every time that is still running has
    /// such a part too: 1.5 h into 2.5 h, one hour is left, and not 3 less 1.
    fn periods_served(&self, initial_h: f64, unit: &Unit, horizon: Horizon) -> usize {
        let whole = (horizon.periods_in(initial_h.abs()) + 1e-9) as usize;
        let mut times_h = Vec::new();
        if initial_h > 0.0 {
            times_h.push(self.min_up_h.unwrap_or(horizon.hours_of(unit.min_up_periods)));
        } else {
            times_h.push(self.min_down_h.unwrap_or(horizon.hours_of(unit.min_down_periods)));
            let lags_h: Vec<f64> = match &self.startup_costs {
                Some(starts) => starts.iter().map(|start| start.0).collect(),
                None => unit.startup_costs.iter().map(|start| horizon.hours_of(start.0)).collect(),
            };
            // A lag within the minimum time has passed at any start.
            let least_h = times_h[0];
            times_h.extend(lags_h.into_iter().skip(1).filter(|&lag_h| lag_h > least_h));
        }
        let served = |time_h: f64| {
            let left_h = time_h - initial_h.abs();
            horizon.periods_up(time_h) - if left_h > 1e-9 { horizon.periods_up(left_h) } else { 0 }
        };
        let running = times_h.into_iter().filter(|&time_h| horizon.periods_up(time_h) > whole);
        running.map(served).min().unwrap_or(whole).max(whole)
    }

    fn set_duty(&self, unit: &mut Unit, horizon: Horizon) -> Result<(), Flaw> {
        let is_available = self.available.unwrap_or(unit.duty != Duty::Unavailable);
        let must_run = self.must_run.unwrap_or(unit.duty == Duty::MustRun || unit.is_profiled());
        ensure(
            is_available || self.must_run != Some(true),
            "must_run",
            "cannot hold: the case has this unit out of service",
        )?;
        unit.duty = match (is_available, must_run) {
            (false, _) => Duty::Unavailable,
            (true, true) => Duty::MustRun,
            (true, false) => Duty::Scheduled,
        };
        unit.is_barred_from_reserve =
            self.holds_reserve.map_or(unit.is_barred_from_reserve, |holds| !holds);
        if let Some(status) = &self.status {
            let cause = format!("needs one entry for each of the {}", horizon.length());
            ensure(status.len() == horizon.periods, "status", cause)?;
            unit.fixed =
                if status.iter().any(Option::is_some) { status.clone() } else { Vec::new() };
        }
        let is_against =
            |state: bool, duty: Duty| unit.duty == duty && unit.fixed.contains(&Some(state));
        ensure(
            !is_against(false, Duty::MustRun) && !is_against(true, Duty::Unavailable),
            "status",
            "is off while the unit must run, or on while it is out of service; correct one",
        )
    }
}
