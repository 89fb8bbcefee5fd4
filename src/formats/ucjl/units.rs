//! Thermal units, profiled units and price-sensitive loads. Each becomes a generator row.
//!
//! The format's running costs and ramps are for a time step; ours are for an hour.

use super::entry::{Entry, File, is_steady};
use super::repair;
use crate::commitment::{Instance, Unit, UnitRules};
use crate::error::Result;
use crate::grid::{Cost, Curve, Generator};

const CURVE_MW: &str = "Production cost curve (MW)";
const CURVE_COST: &str = "Production cost curve ($)";
pub(super) const REACTIVE_LIMITS: [&str; 2] =
    ["Minimum reactive power (MVAr)", "Maximum reactive power (MVAr)"];

/// Each field of our rules, and the key that sets it.
const KEYS: [(&str, &str); 12] = [
    ("min_up_h", "Minimum uptime (h)"),
    ("min_down_h", "Minimum downtime (h)"),
    ("ramp_up_mw", "Ramp up limit (MW)"),
    ("ramp_down_mw", "Ramp down limit (MW)"),
    ("startup_limit_mw", "Startup limit (MW)"),
    ("shutdown_limit_mw", "Shutdown limit (MW)"),
    ("shutdown_cost", "Shutdown cost ($)"),
    ("initial_h", "Initial status (h)"),
    ("initial_mw", "Initial power (MW)"),
    ("startup_costs", "Startup costs ($)"),
    ("status", "Commitment status"),
    ("running_cost", CURVE_COST),
];

fn key_of(field: &'static str) -> &'static str {
    KEYS.iter().find(|own| own.0 == field).map_or(field, |own| own.1)
}

/// What an entry can give, and at what cost.
pub(super) struct Offer<'a> {
    pub entry: Entry<'a>,
    pub is_load: bool,
    limits_mw: (f64, f64),
    /// Empty for a thermal unit.
    profile_mw: Vec<(f64, f64)>,
    /// One for all time steps, or one for each.
    costs: Vec<Curve>,
    /// A thermal unit's limits in each time step, if they vary.
    derated_mw: Vec<(f64, f64)>,
}

/// The generators, and then the price-sensitive loads.
pub(super) fn offers<'a>(file: &'a File<'a>) -> Result<Vec<Offer<'a>>> {
    let generators = file.section("Generators")?.into_iter().map(|entry| {
        entry.require_built()?;
        match entry.text("Type")?.unwrap_or("thermal").to_lowercase().as_str() {
            "thermal" => Offer::thermal(entry),
            "profiled" => {
                let lows = entry
                    .series("Minimum power (MW)")?
                    .into_iter()
                    .flatten()
                    .chain(std::iter::repeat(0.0));
                let profile_mw =
                    lows.zip(entry.needed("Maximum power (MW)", Entry::series)?).collect();
                Offer::profiled(
                    entry,
                    "Maximum power (MW)",
                    profile_mw,
                    &prices(entry, "Cost ($/MW)")?,
                )
            }
            _ => Err(entry.error("Type", "is neither Thermal nor Profiled; give one of those")),
        }
    });
    let loads = file.section("Price-sensitive loads")?.into_iter().map(|entry| {
        let profile_mw =
            entry.needed("Demand (MW)", Entry::series)?.iter().map(|mw| (0.0 - mw, 0.0)).collect();
        let offer =
            Offer::profiled(entry, "Demand (MW)", profile_mw, &prices(entry, "Revenue ($/MW)")?)?;
        Ok(Offer { is_load: true, ..offer })
    });
    generators.chain(loads).collect()
}

/// In $/MWh, by time step.
pub(super) fn prices(entry: Entry<'_>, key: &'static str) -> Result<Vec<f64>> {
    let prices = entry.needed(key, Entry::series)?;
    Ok(prices.iter().map(|price| price / entry.file.horizon.period_h).collect())
}

impl<'a> Offer<'a> {
    fn profiled(
        entry: Entry<'a>,
        key: &str,
        profile_mw: Vec<(f64, f64)>,
        prices: &[f64],
    ) -> Result<Self> {
        if let Some(step) =
            profile_mw.iter().position(|own| own.0 > own.1 || (own.1 - own.0).is_infinite())
        {
            return Err(entry.error(
                key,
                format!("is under its minimum in time step {}; correct it", step + 1),
            ));
        }
        let widen = |(low, high): (f64, f64), own: &(f64, f64)| (low.min(own.0), high.max(own.1));
        let limits_mw = profile_mw.iter().fold((0.0, 0.0), widen);
        let costs = prices.iter().map(|&price| Curve::Polynomial(vec![0.0, price])).collect();
        Ok(Self { entry, is_load: false, limits_mw, profile_mw, costs, derated_mw: Vec::new() })
    }

    fn thermal(entry: Entry<'a>) -> Result<Self> {
        let (outputs, costs) =
            (entry.needed(CURVE_MW, Entry::points)?, entry.needed(CURVE_COST, Entry::points)?);
        if outputs.len() != costs.len() {
            return Err(entry.error(
                CURVE_COST,
                format!("needs as many points as '{CURVE_MW}'; make them agree"),
            ));
        } else if !outputs.iter().chain(&costs).all(|series| is_steady(series)) {
            return Self::varying(entry, &outputs, &costs);
        }
        Self::with_curves(entry, &outputs, &costs, 1)
    }

    /// A thermal unit with the curves of so many first time steps.
    fn with_curves(
        entry: Entry<'a>,
        outputs: &[Vec<f64>],
        costs: &[Vec<f64>],
        steps: usize,
    ) -> Result<Self> {
        let (period_h, mut curves, mut derated_mw) =
            (entry.file.horizon.period_h, Vec::new(), Vec::new());
        for step in 0..steps {
            let mut points: Vec<(f64, f64)> = outputs
                .iter()
                .zip(costs)
                .map(|(mw, cost)| (mw[step], cost[step] / period_h))
                .collect();
            points.dedup();
            if !points.is_sorted_by(|left, right| left.0 < right.0) {
                return Err(entry.error(CURVE_MW, "does not rise; sort the points"));
            }
            repair::cost_curve(entry, &mut points);
            derated_mw.push((points[0].0, points[points.len() - 1].0));
            curves.push(Curve::Piecewise(points));
        }
        let limits_mw = derated_mw.iter().fold(derated_mw[0], |a, b| (a.0.min(b.0), a.1.max(b.1)));
        if derated_mw.iter().all(|&limits| limits == limits_mw) {
            derated_mw.clear();
        }
        Ok(Self {
            entry,
            is_load: false,
            limits_mw,
            profile_mw: Vec::new(),
            costs: curves,
            derated_mw,
        })
    }

    /// Before there were profiled units, wind and solar were thermal ones with a varying curve.
    fn varying(entry: Entry<'a>, outputs: &[Vec<f64>], costs: &[Vec<f64>]) -> Result<Self> {
        let points = || outputs.iter().flatten().zip(costs.iter().flatten());
        let price = points().find(|point| *point.0 != 0.0).map_or(0.0, |(mw, cost)| cost / mw);
        let is_linear =
            points().all(|(mw, cost)| (cost - price * mw).abs() <= 1e-6 * cost.abs().max(1.0));
        let status = status(entry)?;
        let starts_cost = entry
            .numbers(key_of("startup_costs"))?
            .is_some_and(|all| all.iter().any(|&cost| cost != 0.0));
        let can_idle = outputs[0].iter().all(|&mw| mw == 0.0)
            && !starts_cost
            && !status.contains(&Some(false));
        if !is_linear || !(can_idle || status.iter().all(|&state| state == Some(true))) {
            return Self::with_curves(entry, outputs, costs, entry.file.horizon.periods);
        }
        entry.note(
            "the varying curve of",
            "read as a profiled unit: always on, with no ramps and no reserve",
        );
        KEYS.iter().for_each(|own| _ = entry.get(own.1));
        entry.get("Startup delays (h)");
        let profile_mw = outputs[0].iter().copied().zip(outputs[outputs.len() - 1].iter().copied());
        Self::profiled(
            entry,
            CURVE_MW,
            profile_mw.collect(),
            &[price / entry.file.horizon.period_h],
        )
    }

    /// Puts its name, limits and cost on a generator. Reactive limits that it lacks stay.
    pub fn describe(&self, generator: &mut Generator) -> Result<()> {
        let [q_min, q_max] = REACTIVE_LIMITS.map(|key| self.entry.number(key));
        generator.q_min_mvar = q_min?.unwrap_or(generator.q_min_mvar);
        generator.q_max_mvar = q_max?.unwrap_or(generator.q_max_mvar);
        if generator.q_min_mvar > generator.q_max_mvar {
            return Err(self.entry.error(REACTIVE_LIMITS[0], "is above the maximum; correct it"));
        }
        if generator.name.is_empty() {
            generator.name = self.entry.name.to_owned();
        }
        if generator.vm_setpoint_pu <= 0.0 {
            generator.vm_setpoint_pu = 1.0;
        }
        (generator.p_min_mw, generator.p_max_mw) = self.limits_mw;
        generator.in_service = true;
        generator.cost = Some(Cost { running: self.costs[0].clone(), ..Cost::FREE });
        Ok(())
    }

    /// Its output before the horizon, within its limits, for a power flow.
    pub fn scheduled_mw(&self) -> Result<f64> {
        let (low_mw, high_mw) = self.profile_mw.first().copied().unwrap_or(self.limits_mw);
        Ok(self
            .entry
            .number(key_of("initial_mw"))?
            .unwrap_or(high_mw)
            .clamp(low_mw.min(0.0), high_mw))
    }

    /// Its rules, on the row that [`Self::describe`] has prepared.
    pub fn apply(&self, instance: &mut Instance, row: usize, holds_reserve: bool) -> Result<()> {
        let entry = self.entry;
        if !self.profile_mw.is_empty() {
            let mut unit = Unit::profiled(&instance.case.generators[row], self.profile_mw.clone());
            unit.set_costs(self.costs.clone());
            instance.install(row, unit, false);
            return Ok(());
        }
        let number = |field| entry.number(key_of(field));
        let hourly = |field| number(field).map(|mw| mw.map(|mw| mw / entry.file.horizon.period_h));
        let (status, initial_h) = (status(entry)?, number("initial_h")?);
        let must_run = status.iter().all(|&state| state == Some(true));
        let rules = UnitRules {
            must_run: Some(must_run),
            status: Some(status).filter(|_| !must_run),
            holds_reserve: Some(holds_reserve),
            startup_costs: Some(self.startup_costs()?),
            shutdown_cost: number("shutdown_cost")?,
            min_up_h: number("min_up_h")?,
            min_down_h: number("min_down_h")?,
            ramp_up_mw: hourly("ramp_up_mw")?,
            ramp_down_mw: hourly("ramp_down_mw")?,
            startup_limit_mw: number("startup_limit_mw")?
                .map(|mw| repair::startup_limit_mw(entry, mw, self.limits_mw.0)),
            shutdown_limit_mw: number("shutdown_limit_mw")?,
            initial_mw: self.initial_mw(initial_h)?,
            initial_h,
            ..UnitRules::default()
        };
        instance
            .apply_rules(row, &rules)
            .map_err(|(field, cause)| entry.error(key_of(field), cause))?;
        let unit = &mut instance.units[row];
        unit.set_costs(self.costs.clone());
        // Ramps count from the least minimum, so they would bar a start at a higher one.
        unit.are_switches_unramped =
            self.derated_mw.iter().any(|limits| limits.0 > self.limits_mw.0);
        unit.derated_mw.clone_from(&self.derated_mw);
        // Its start-up and shutdown limits hold for one time step.
        unit.further_limited_periods = 0;
        unit.is_first_start_unramped =
            !unit.initially_on && unit.first_period_mw(1) < unit.max_mw.min(unit.startup_limit_mw);
        unit.charge_early_starts_as_cold();
        Ok(())
    }

    fn initial_mw(&self, initial_h: Option<f64>) -> Result<Option<f64>> {
        let (mw, (low_mw, high_mw)) = (self.entry.number(key_of("initial_mw"))?, self.limits_mw);
        match initial_h {
            Some(hours) if hours > 0.0 => {
                if mw.is_some_and(|mw| mw < low_mw - 1e-3 || mw > high_mw + 1e-3) {
                    self.entry.note(
                        "'Initial power (MW)' of",
                        "it is outside the unit's limits, and is moved to the nearer one",
                    );
                }
                return Ok(mw.map(|mw| mw.clamp(low_mw, high_mw)));
            }
            None => self.entry.note(
                "no 'Initial status (h)' for",
                "taken to have been long in the state that its initial power shows, or off",
            ),
            Some(_) => {}
        }
        Ok(mw.filter(|mw| mw.abs() > 1e-3))
    }

    fn startup_costs(&self) -> Result<Vec<(f64, f64)>> {
        let key = key_of("startup_costs");
        let delays_h = self.entry.numbers("Startup delays (h)")?.unwrap_or(vec![1.0]);
        let costs = self.entry.numbers(key)?.unwrap_or(vec![0.0; delays_h.len()]);
        if costs.len() != delays_h.len() {
            return Err(self.entry.error(
                key,
                "needs one cost for each of the 'Startup delays (h)'; make them agree",
            ));
        }
        let mut categories: Vec<(f64, f64)> = delays_h.into_iter().zip(costs).collect();
        repair::startup_categories(self.entry, &mut categories);
        Ok(categories)
    }
}

/// The fixed status, with each step in which it must run.
fn status(entry: Entry<'_>) -> Result<Vec<Option<bool>>> {
    let key = key_of("status");
    let state = |(fixed, must_run): (Option<bool>, Option<bool>)| match (fixed, must_run) {
        (Some(false), Some(true)) => {
            Err(entry.error(key, "is false while 'Must run?' is true; correct one"))
        }
        (_, Some(true)) => Ok(Some(true)),
        _ => Ok(fixed),
    };
    entry.flags(key)?.into_iter().zip(entry.flags("Must run?")?).map(state).collect()
}
