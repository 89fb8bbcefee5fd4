//! A pglib-uc day, joined to a case by the units' names.
//!
//! The day decides status, active limits and costs. The case gives the network and the reactive
//! limits.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::commitment::{Duty, Horizon, Instance, Unit};
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::io::stored::parse_json;
use crate::formats::io::text;
use crate::formats::ucjl;
use crate::grid::{Case, Cost, Curve, Generator};

#[derive(Deserialize)]
struct Day {
    time_periods: f64,
    demand: Vec<f64>,
    reserves: Option<Vec<f64>>,
    thermal_generators: BTreeMap<String, Thermal>,
    #[serde(default)]
    renewable_generators: BTreeMap<String, Renewable>,
    #[serde(flatten)]
    unknown: BTreeMap<String, IgnoredAny>,
}

#[derive(Deserialize)]
struct Thermal {
    must_run: f64,
    power_output_minimum: f64,
    power_output_maximum: f64,
    ramp_up_limit: f64,
    ramp_down_limit: f64,
    ramp_startup_limit: f64,
    ramp_shutdown_limit: f64,
    time_up_minimum: f64,
    time_down_minimum: f64,
    power_output_t0: f64,
    unit_on_t0: f64,
    time_down_t0: f64,
    time_up_t0: f64,
    startup: Vec<Startup>,
    piecewise_production: Vec<CostPoint>,
}

#[derive(Deserialize)]
struct Startup {
    lag: f64,
    cost: f64,
}

#[derive(Deserialize)]
struct CostPoint {
    mw: f64,
    cost: f64,
}

#[derive(Deserialize)]
struct Renewable {
    power_output_minimum: Vec<f64>,
    power_output_maximum: Vec<f64>,
}

fn ensure(condition: bool, cause: &str) -> Result<(), String> {
    if condition { Ok(()) } else { Err(cause.to_owned()) }
}

fn whole_hours(hours: f64) -> Result<usize, String> {
    ensure(hours >= 0.0 && hours.fract() == 0.0, "has a time that is not a whole number of hours")
        .map(|()| hours.min(1e5) as usize)
}

impl Thermal {
    fn unit(&self, generator: &Generator) -> Result<Unit, String> {
        let (min_mw, max_mw, initially_on) =
            (self.power_output_minimum, self.power_output_maximum, self.unit_on_t0 != 0.0);
        ensure(min_mw <= max_mw, "has power_output_minimum above power_output_maximum")?;
        let ramps = [
            self.ramp_up_limit,
            self.ramp_down_limit,
            self.ramp_startup_limit,
            self.ramp_shutdown_limit,
        ];
        ensure(ramps.iter().all(|&ramp| ramp >= 0.0), "has a negative ramp limit")?;
        let is_within = (min_mw - 1e-6..=max_mw + 1e-6).contains(&self.power_output_t0);
        ensure(!initially_on || is_within, "is on, with power_output_t0 outside its limits")?;
        let mut points: Vec<(f64, f64)> =
            self.piecewise_production.iter().map(|point| (point.mw, point.cost)).collect();
        points.dedup();
        ensure(
            !points.is_empty() && points.windows(2).all(|pair| pair[0].0 < pair[1].0),
            "needs piecewise_production points by rising mw",
        )?;
        let startup_costs: Vec<(usize, f64)> = self
            .startup
            .iter()
            .map(|hot| Ok((whole_hours(hot.lag)?, hot.cost)))
            .collect::<Result<_, String>>()?;
        ensure(
            startup_costs.windows(2).all(|pair| pair[0].0 < pair[1].0 && pair[0].1 <= pair[1].1),
            "needs start-up costs that rise with their lag",
        )?;
        let (min_up_h, min_down_h) =
            (whole_hours(self.time_up_minimum)?, whole_hours(self.time_down_minimum)?);
        let (lasted_h, least_h) = match initially_on {
            true => (self.time_up_t0, min_up_h),
            false => (self.time_down_t0, min_down_h),
        };
        let mut unit = Unit {
            duty: if self.must_run == 0.0 { Duty::Scheduled } else { Duty::MustRun },
            cost: Curve::Piecewise(points),
            shutdown_cost: 0.0,
            min_up_periods: min_up_h.max(1),
            min_down_periods: min_down_h.max(1),
            ramp_up_mw: self.ramp_up_limit,
            ramp_down_mw: self.ramp_down_limit,
            startup_limit_mw: self.ramp_startup_limit,
            shutdown_limit_mw: self.ramp_shutdown_limit,
            // A minimum time of 0 has become 1, and must not hold the unit in the first hour.
            initial_periods: whole_hours(lasted_h)?.max(usize::from(least_h == 0)),
            initial_mw: initially_on.then_some(self.power_output_t0.clamp(min_mw, max_mw)),
            min_mw,
            max_mw,
            startup_costs,
            initially_on,
            ..Unit::of(generator)
        };
        unit.charge_early_starts_as_cold();
        Ok(unit)
    }
}

impl Renewable {
    fn unit(&self, generator: &Generator, hours: usize) -> Result<Unit, String> {
        let (low, high) = (&self.power_output_minimum, &self.power_output_maximum);
        ensure(
            low.len() == hours && high.len() == hours,
            "needs one minimum and one maximum for each of the time_periods",
        )?;
        match low.iter().zip(high).position(|(low, high)| low > high) {
            Some(hour) => Err(format!("has its minimum above its maximum in hour {}", hour + 1)),
            None => Ok(Unit::profiled(
                generator,
                low.iter().copied().zip(high.iter().copied()).collect(),
            )),
        }
    }
}

impl Instance {
    /// A day of pglib-uc, or of UnitCommitment.jl.
    pub(crate) fn parse_day(
        path: &Path,
        bytes: &[u8],
        mut case: Case,
        control: &Control,
    ) -> Result<Self> {
        let text = text::decode(path, bytes)?;
        if ucjl::is_ucjl(&text) {
            return ucjl::read_instance(path, &text, case, control);
        }
        let day: Day = parse_json(path, &text)?;
        let refuse = |cause: String| Error::in_file(path.display(), cause);
        let hours = whole_hours(day.time_periods)
            .map_err(|cause| refuse(format!("time_periods {cause}; correct it")))?;
        if !day.unknown.is_empty() {
            control.warn(format!(
                "{}: {} is not part of pglib-uc's model, and is not read; check its spelling",
                path.display(),
                some_of(day.unknown.keys())
            ));
        }
        let is_reserve =
            |reserves: &Vec<f64>| reserves.len() == hours && reserves.iter().all(|&mw| mw >= 0.0);
        if day.demand.len() != hours || !day.reserves.as_ref().is_none_or(is_reserve) {
            return Err(refuse(format!(
                "time_periods is {hours}; give that many entries, none negative, in demand and in reserves"
            )));
        }
        check_names(&day, &case).map_err(refuse)?;
        Self::check_horizon(&case, Horizon::new(hours, 60)?)
            .map_err(|error| refuse(error.to_string()))?;

        let (mut units, mut condensers, mut idle) = (Vec::new(), Vec::new(), Vec::new());
        for (row, generator) in case.generators.iter_mut().enumerate() {
            let label = if generator.name.is_empty() {
                format!("gen {}", row + 1)
            } else {
                generator.name.clone()
            };
            let unit = match (
                day.thermal_generators.get(&generator.name),
                day.renewable_generators.get(&generator.name),
            ) {
                (Some(_), Some(_)) => Err("is both thermal and renewable".to_owned()),
                (Some(thermal), None) => thermal.unit(generator),
                (None, Some(renewable)) => renewable.unit(generator, hours),
                (None, None) if generator.in_service && generator.p_max_mw == 0.0 => {
                    condensers.push(label.clone());
                    Ok(Unit::profiled(generator, vec![(0.0, 0.0); hours]))
                }
                (None, None) => {
                    idle.push(label.clone());
                    Ok(Unit { duty: Duty::Unavailable, ..Unit::of(generator) })
                }
            };
            let unit = unit.map_err(|cause| refuse(format!("{label} {cause}; correct it")))?;
            generator.in_service = unit.duty != Duty::Unavailable;
            (generator.p_min_mw, generator.p_max_mw) = (unit.min_mw, unit.max_mw);
            generator.cost = Some(Cost { startup: 0.0, shutdown: 0.0, running: unit.cost.clone() });
            units.push(unit);
        }
        for (names, effect) in [(condensers, "on, for reactive power only"), (idle, "off")] {
            if !names.is_empty() {
                control.warn(format!(
                    "{} has no entry for {}: kept {effect}",
                    path.display(),
                    some_of(names)
                ));
            }
        }
        let instance = Self::new(case, &day.demand).map_err(|error| refuse(error.to_string()))?;
        Ok(Self { units, reserve_mw: day.reserves.unwrap_or_else(|| vec![0.0; hours]), ..instance })
    }
}

/// Each of the day's units must be exactly one generator of the case.
fn check_names(day: &Day, case: &Case) -> Result<(), String> {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    case.generators.iter().for_each(|generator| *counts.entry(&generator.name).or_default() += 1);
    let names = || day.thermal_generators.keys().chain(day.renewable_generators.keys());
    let unknown = some_of(names().filter(|name| !counts.contains_key(name.as_str())));
    let repeated = some_of(names().filter(|name| counts.get(name.as_str()) > Some(&1)));
    let case = &case.name;
    ensure(
        unknown.is_empty(),
        &format!(
            "no generator of {case} is called {unknown}; units join by mpc.gen_name, so make the names agree"
        ),
    )?;
    ensure(
        repeated.is_empty(),
        &format!("several generators of {case} are called {repeated}; give each its own name"),
    )
}
