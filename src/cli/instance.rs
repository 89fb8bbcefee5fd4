//! The options that state a commitment instance.

use std::path::PathBuf;

use super::session::Session;
use crate::commitment::{Instance, Schedule};
use crate::error::{Error, Result};
use crate::formats::{InstanceFiles, Source, is_pypsa};

#[derive(clap::Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Load and units")]
pub(super) struct InstanceOptions {
    /// Loads: a column load_mw, one per bus (bus_7) or area (area_1), or an operator's table
    #[arg(long, value_name = "LOAD.csv")]
    pub load: Option<PathBuf>,
    /// Unit rules: gen, and any of min_up_h, min_down_h, startup_cost, ramp_up_mw, initial_h, ...
    #[arg(long, value_name = "UNITS.csv")]
    units: Option<PathBuf>,
    /// The MW that wind and solar have in each period: a column for each unit, by its name
    #[arg(long, value_name = "PROFILES.csv", alias = "renewables")]
    profiles: Option<PathBuf>,
    /// Stores: bus, power_mw, energy_mwh, and any of initial_mwh, final_mwh, charge_efficiency, ...
    #[arg(long, value_name = "STORAGE.csv")]
    storage: Option<PathBuf>,
    /// A day of pglib-uc or an instance of UnitCommitment.jl, plain or gzipped
    #[arg(long, value_name = "DAY.json")]
    pub day: Option<PathBuf>,
    /// The day to pick from a longer load table
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub date: Option<String>,
    /// The column with the system's load, where the table has several
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The load table's column with the spinning reserve [default: reserve_mw]
    #[arg(long, value_name = "NAME")]
    reserve_column: Option<String>,
    /// Hold this share of the load as spinning reserve, such as 0.03
    #[arg(long, value_name = "SHARE", conflicts_with = "reserve_column")]
    reserve_share: Option<f64>,
    /// Keep only these rows of the load table; several values of a column, or *, are added up
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = filter)]
    filters: Vec<(String, String)>,
    /// The sheet with the load [default: the first that has one]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Keep only the first N hours
    #[arg(long, value_name = "N")]
    pub hours: Option<usize>,
    /// Schedule in periods of this length, a divisor of 60 or whole hours [default: 60, or the day file's own]
    #[arg(long, value_name = "MINUTES")]
    period_minutes: Option<usize>,
    /// The price of shed load in $/MWh [default: 500 for paper30, a day file's own, else 10000]
    #[arg(long, value_name = "PRICE")]
    pub shed_price: Option<f64>,
    /// Let each bus's shunt susceptance take any value from 0 to the case's
    #[arg(long)]
    switched_shunts: bool,
    /// Let each DC line carry any power within its limits; a PyPSA link always does
    #[arg(long)]
    dispatch_dc_lines: bool,
    /// The reactive range of a unit that has none, by its power factor at its rating [PyPSA: 0.95]
    #[arg(long, value_name = "FACTOR")]
    power_factor: Option<f64>,
    /// The voltage limits of a bus that has none, in p.u. [PyPSA: 0.95,1.05]
    #[arg(long, value_name = "LOW,HIGH", value_parser = range)]
    voltage_range: Option<(f64, f64)>,
}

fn range(text: &str) -> Result<(f64, f64), &'static str> {
    let ends = text
        .split_once(',')
        .and_then(|(low, high)| low.trim().parse().ok().zip(high.trim().parse().ok()));
    ends.ok_or("write it as LOW,HIGH, such as 0.95,1.05")
}

fn filter(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) = text.split_once('=').ok_or("write it as COLUMN=VALUE, such as type=D")?;
    Ok((column.into(), value.into()))
}

impl InstanceOptions {
    /// The instance of a schedule, whose own period, shed price, assumptions and dispatched DC lines
    /// hold unless they are given.
    pub fn read_for<'a>(
        &self,
        session: &Session,
        case: impl Into<Option<&'a PathBuf>>,
        schedule: &Schedule,
    ) -> Result<Instance> {
        let own_minutes = schedule.period_h.map(|period_h| (60.0 * period_h).round() as usize);
        let assumed = schedule.assumed.unwrap_or_default();
        let options = Self {
            dispatch_dc_lines: self.dispatch_dc_lines || !schedule.links.is_empty(),
            power_factor: self.power_factor.or(assumed.power_factor),
            voltage_range: self.voltage_range.or(assumed.voltage_range_pu),
            period_minutes: self.period_minutes.or(own_minutes).or(Some(60)),
            shed_price: self.shed_price.or(schedule.shed_price),
            ..self.clone()
        };
        options.read(session, case)
    }

    /// A file of UnitCommitment.jl 0.5 is both a case and a day, and may be given as either.
    pub fn read<'a>(
        &self,
        session: &Session,
        case: impl Into<Option<&'a PathBuf>>,
    ) -> Result<Instance> {
        let [load, units, profiles, storage, day] =
            [&self.load, &self.units, &self.profiles, &self.storage, &self.day]
                .map(|path| path.as_ref().map(|path| session.input(path).to_owned()));
        let Some(case) = case.into().or(self.day.as_ref()) else {
            return Err(Error::Input(
                "give a CASE, or --day with a file of UnitCommitment.jl 0.5".into(),
            ));
        };
        let is_day = || {
            load.is_none()
                && !is_pypsa(case)
                && Source::read(case).is_ok_and(|source| source.is_ucjl())
        };
        let day = day.or_else(|| is_day().then(|| case.clone()));
        let files = InstanceFiles {
            load,
            units,
            profiles,
            storage,
            day,
            date: self.date.clone(),
            column: self.column.clone(),
            reserve_column: self.reserve_column.clone(),
            reserve_share: self.reserve_share,
            filters: self.filters.clone(),
            sheet: self.sheet.clone(),
            hours: self.hours,
            period_minutes: self.period_minutes,
            shed_price: self.shed_price,
            switched_shunts: self.switched_shunts,
            dispatch_dc_lines: self.dispatch_dc_lines,
            power_factor: self.power_factor,
            voltage_range: self.voltage_range,
            ..InstanceFiles::default()
        };
        if is_pypsa(case) {
            return Instance::load_pypsa(session.input(case), &files, &session.control);
        }
        Instance::load(session.case(case)?, &files, &session.control)
    }
}
