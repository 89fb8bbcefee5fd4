//! A schedule under outages and forecast errors.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::scenarios::{Draws, Scenario, redispatch};
use super::verify::{FaultKind, find_faults};
use super::{Commitment, Instance, Schedule, ScheduleHour};
use crate::control::Control;
use crate::error::{Result, require};
use crate::grid::{Complex, Network};
use crate::powerflow::OperatingPoint;
use crate::stress::{
    Actuals, ErrorReport, Hazards, Occasion, OutageReport, Period, RedispatchReport, Security,
};

const MOST_SCENARIOS: usize = 100_000;

/// Settings of [`stress`].
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StressSettings {
    /// The outages and forecast errors to try. Its risk is not used.
    pub security: Security,
    /// The seed of the draws. Default: 0.
    pub seed: u64,
    /// Meet the errors by a new AC dispatch of the same commitment, with no reserve, in place of
    /// the units' automatic response. Default: no.
    pub redispatch: bool,
    /// How many scenarios to redispatch. No day of a table comes twice. Default: 200.
    pub scenarios: usize,
    /// Redispatch only one part of the scenarios: its index from 0, and the number of parts.
    /// [`RedispatchReport::of`] joins their outcomes. Default: (0, 1).
    pub part: (usize, usize),
    /// Redispatch for what really happened.
    pub actual: Option<Actuals>,
}

impl Default for StressSettings {
    fn default() -> Self {
        Self {
            security: Security::default(),
            seed: 0,
            redispatch: false,
            scenarios: 200,
            part: (0, 1),
            actual: None,
        }
    }
}

impl StressSettings {
    /// How many of the three reports it asks for.
    pub(crate) fn test_count(&self) -> usize {
        let Security { outages, errors, .. } = &self.security;
        [outages.is_some(), errors.is_some(), self.actual.is_some()].map(usize::from).iter().sum()
    }

    fn validate(&self) -> Result<()> {
        let (scenarios, (part, parts)) = (self.scenarios, self.part);
        let redraws = self.redispatch && self.security.errors.is_some();
        require!(
            self.test_count() > 0,
            "there is nothing to try; give --outages, --errors, --load-error or --actual"
        );
        require!(
            !self.redispatch || redraws || self.actual.is_some(),
            "a redispatch needs scenarios; give --errors ERRORS.csv or --load-error 0.02"
        );
        require!(
            !redraws || self.actual.is_none(),
            "--redispatch and --actual each give the scenarios to dispatch; ask for one at a time"
        );
        require!(
            (1..=MOST_SCENARIOS).contains(&scenarios) || !redraws,
            "{scenarios} scenarios are asked for; give 1 to {MOST_SCENARIOS}"
        );
        require!(
            part < parts && parts <= MOST_SCENARIOS,
            "there is no part {part} of {parts}; count from 0, in at most {MOST_SCENARIOS} parts"
        );
        Ok(())
    }
}

/// The result of [`stress`]: a report for each test that was asked for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stress {
    /// Which outages break which limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outages: Option<OutageReport>,
    /// How often forecast errors break a limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<ErrorReport>,
    /// What the commitment costs when the errors are met by a new dispatch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redispatch: Option<RedispatchReport>,
}

impl Stress {
    /// The schedule with these findings in place of its own, as for a report.
    pub fn added_to(&self, schedule: Schedule) -> Schedule {
        let Self { outages, errors, redispatch } = self.clone();
        Schedule {
            outages: outages.or(schedule.outages),
            errors: errors.or(schedule.errors),
            redispatch: redispatch.or(schedule.redispatch),
            ..schedule
        }
    }
}

/// Puts anyone's schedule through outages and forecast errors, under the AC equations.
pub fn stress(
    schedule: &Schedule,
    instance: &Instance,
    settings: &StressSettings,
    control: &Control,
) -> Result<Stress> {
    settings.validate()?;
    let instance = &*instance.fitted_to(schedule, control)?;
    let security = Security { risk: None, confidence: None, ..settings.security.clone() };
    let used_seed = schedule.seed_that_split(&security, control);
    let hazards = instance.hazards_after(used_seed, &security, settings.seed, control)?;
    // All input is checked before any work.
    let actual =
        settings.actual.as_ref().map(|actuals| Scenario::actual(instance, actuals, control));
    let actual = actual.transpose()?;
    let errors = security.errors.as_ref().filter(|_| settings.redispatch);
    let draws = errors.map(|errors| {
        let draws = Draws::new(instance, errors, settings.seed, control)?;
        used_seed.map_or(Ok(draws.clone()), |seed| draws.left_fresh_by(seed))
    });
    let draws = draws.transpose()?;

    let (points, mut found) = (instance.operating_points(&hazards, schedule), Stress::default());
    found.outages = hazards.try_outages(&points, control)?;
    let on = schedule.commitment();
    if let Some(draws) = draws {
        let (count, (part, parts)) = (draws.count(settings.scenarios), settings.part);
        let indices = count * part / parts..count * (part + 1) / parts;
        let outcomes = redispatch(&on, indices, |index| draws.scenario(index), control, control)?;
        found.redispatch = Some(RedispatchReport::of(outcomes));
    } else {
        found.errors = hazards.try_errors(&points, &[], control)?;
    }
    if let Some(actual) = actual {
        let outcomes = redispatch(&on, 0..1, |_| actual.clone(), control, control)?;
        found.redispatch = Some(RedispatchReport::of(outcomes));
    }
    Ok(found)
}

impl Schedule {
    /// The seed of the split, if this schedule was made on the table that is now to judge it.
    fn seed_that_split(&self, security: &Security, control: &Control) -> Option<u64> {
        let table = security.errors.as_ref()?.table.as_ref()?;
        let for_risk = self.errors.as_ref().and_then(|report| report.table_use.as_ref());
        let used =
            for_risk.or(self.redispatch.as_ref().and_then(|report| report.table_use.as_ref()))?;
        (table.used_with(used.seed) == *used).then(|| {
            control.warn(format!(
                "{}: the schedule was made on this table, so only the {} of its {} rows that were \
                 held back are tried",
                table.name,
                table.split(used.seed).fresh.len(),
                table.rows_mw.len()
            ));
            used.seed
        })
    }

    pub(super) fn commitment(&self) -> Commitment {
        let units = self.hours.first().map_or(0, |hour| hour.on.len());
        (0..units).map(|row| self.hours.iter().map(|hour| hour.on[row] != 0).collect()).collect()
    }
}

impl Instance {
    /// This instance, cut to a schedule's length and with its switched shunts and DC lines. Refuses a schedule
    /// of another shape, and warns of one that does not hold, since it may be of another load.
    pub(crate) fn fitted_to(
        &self,
        schedule: &Schedule,
        control: &Control,
    ) -> Result<Cow<'_, Self>> {
        let (mut fitted, periods) = (Cow::Borrowed(self), schedule.hours.len());
        if (1..self.horizon.periods).contains(&periods) {
            fitted = Cow::Owned(self.slice(0..periods));
            let (all, kept) = (self.horizon.length(), fitted.horizon.length());
            control.warn(format!("the load has {all}; the schedule is taken for the first {kept}"));
        }
        if !self.switched_shunts && schedule.hours.iter().any(|hour| !hour.shunt_mvar.is_empty()) {
            fitted.to_mut().switched_shunts = true;
        }
        if self.links.is_empty() && !schedule.links.is_empty() {
            fitted.to_mut().dispatch_dc_lines();
        }
        let (mut faults, _) = find_faults(schedule, &fitted)?;
        faults.retain(|fault| [FaultKind::Network, FaultKind::Unit].contains(&fault.kind));
        if let Some(first) = faults.first() {
            control.warn(format!(
                "the schedule has {} faults before any stress, such as {}; check that this is its \
                 load and case. `cbla verify` lists them",
                faults.len(),
                first.text
            ));
        }
        Ok(fitted)
    }

    /// Refuses settings, outages and tables that do not fit this instance.
    pub(crate) fn hazards<'a>(
        &'a self,
        security: &'a Security,
        seed: u64,
        control: &Control,
    ) -> Result<Hazards<'a>> {
        self.hazards_after(None, security, seed, control)
    }

    /// The same for a schedule that has seen the table's rows, as `used_seed` split them.
    fn hazards_after<'a>(
        &'a self,
        used_seed: Option<u64>,
        security: &'a Security,
        seed: u64,
        control: &Control,
    ) -> Result<Hazards<'a>> {
        let capacities_mw: Vec<f64> = self.units.iter().map(|unit| unit.capacity_mw()).collect();
        let mut network = Network::new(&self.case)?;
        let ends = self.links.iter().flat_map(|link| link.buses);
        network.occupy(
            &self.loads,
            &Vec::from_iter(self.stores.iter().map(|store| store.bus).chain(ends)),
        );
        let occasion = Occasion { clock: Some(self.clock()), used_seed };
        let hazards = Hazards::on(
            &occasion,
            &self.case,
            Arc::new(network),
            &capacities_mw,
            security,
            seed,
            control,
        );
        hazards.map(|mut hazards| {
            hazards.ratings = &self.ratings;
            hazards
        })
    }

    /// One period of a schedule that has the shape of this instance.
    pub(crate) fn operating_point(
        &self,
        hazards: &Hazards<'_>,
        period: usize,
        hour: &ScheduleHour,
    ) -> OperatingPoint {
        let running = self.units.iter().enumerate().filter(|(row, _)| hour.on[*row] != 0);
        let units = running
            .map(|(row, unit)| (row, hour.p_mw[row], unit.limits_mw(period), unit.can_rise()));
        let outputs = hour.storage_mw.iter().zip(&hour.storage_mvar);
        let stores = self.stores.iter().zip(outputs);
        let ends = self.links.iter().enumerate().flat_map(|(row, link)| {
            let sent = Complex::new(-hour.link_sent_mw[row], hour.link_from_mvar[row]);
            let received = Complex::new(hour.link_received_mw[row], hour.link_to_mvar[row]);
            [(link.buses[0], sent), (link.buses[1], received)]
        });
        hazards.operating_point(Period {
            vm_pu: &hour.vm_pu,
            va_deg: &hour.va_deg,
            loads_mva: &self.loads[period],
            shed_mw: &hour.shed_mw,
            shunt_mvar: &hour.shunt_mvar,
            units: units.collect(),
            injections_mva: stores
                .map(|(store, (&mw, &mvar))| (store.bus, Complex::new(mw, mvar)))
                .chain(ends)
                .collect(),
        })
    }

    fn operating_points(&self, hazards: &Hazards<'_>, schedule: &Schedule) -> Vec<OperatingPoint> {
        let hours = schedule.hours.iter().enumerate();
        hours.map(|(period, hour)| self.operating_point(hazards, period, hour)).collect()
    }

    /// Adds to a finished schedule what its outages and fresh errors break.
    pub(super) fn summarised(
        &self,
        mut schedule: Schedule,
        hazards: &Hazards<'_>,
        control: &Control,
    ) -> Result<Schedule> {
        if !hazards.are_none() {
            let points = self.operating_points(hazards, &schedule);
            hazards.summarise(&points, (&mut schedule.outages, &mut schedule.errors), control)?;
        }
        Ok(schedule)
    }
}
