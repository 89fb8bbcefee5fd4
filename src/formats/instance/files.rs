//! Puts a commitment instance together from its files.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{load, profiles, storage, units};
use crate::commitment::Instance;
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::formats::Source;
use crate::formats::builtin::{PAPER30_SHED_PRICE, paper30_instance};
use crate::formats::pypsa::Pypsa;
use crate::grid::{Assumptions, Case};

/// Where an instance's load and unit rules come from: `load` with optional `units`, or `day`.
/// The case `paper30` needs neither.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct InstanceFiles {
    /// A table of hourly loads.
    pub load: Option<PathBuf>,
    /// A table of unit rules.
    pub units: Option<PathBuf>,
    /// A table of the MW that wind, solar and other such units have in each period.
    pub profiles: Option<PathBuf>,
    /// A table of stores.
    pub storage: Option<PathBuf>,
    /// A day of pglib-uc or an instance of UnitCommitment.jl, plain or gzipped.
    pub day: Option<PathBuf>,
    /// The day to pick from a longer load table, as `2020-07-06`.
    pub date: Option<String>,
    /// The header of the load table's column that holds the system's load. Default: by its name.
    pub column: Option<String>,
    /// The header of the load table's column that holds the reserve. Default: `reserve_mw`.
    pub reserve_column: Option<String>,
    /// The reserve as a share of the load, in place of any that the files give.
    pub reserve_share: Option<f64>,
    /// The load table's rows to keep, as (header, value). A value may hold `*`. Where several
    /// values of one column are kept, their loads are added.
    #[serde(rename = "where")]
    pub filters: Vec<(String, String)>,
    /// The sheet of a workbook, or file of an archive, with the load. Default: the first with one.
    pub sheet: Option<String>,
    /// Keep only this many first hours.
    pub hours: Option<usize>,
    /// The length of a period, a divisor of 60 or whole hours. Default: 60, or a day file's own.
    pub period_minutes: Option<usize>,
    /// In $/MWh. Default: 500 for `paper30`, a UnitCommitment.jl file's own, else 10,000.
    pub shed_price: Option<f64>,
    /// Let each bus's shunt susceptance take any value from 0 to the case's. Default: no.
    pub switched_shunts: bool,
    /// Let each DC line carry any power within its limits. Default: they keep their set points.
    pub dispatch_dc_lines: bool,
    /// Gives a unit with no reactive limits those of this power factor at its rating. Default: 0.95
    /// for a PyPSA network, else none.
    pub power_factor: Option<f64>,
    /// The limits of a bus that has none, in p.u. Default: 0.95 to 1.05 for a PyPSA network, else none.
    pub voltage_range: Option<(f64, f64)>,
    /// Contents for any of the paths above, which are then not read from disk.
    #[serde(skip)]
    pub in_memory: HashMap<PathBuf, Source>,
}

impl InstanceFiles {
    fn assumptions(&self) -> Result<Assumptions> {
        let given =
            Assumptions { power_factor: self.power_factor, voltage_range_pu: self.voltage_range };
        given.validate().map(|()| given)
    }

    fn require_load_to_pick_from(&self) -> Result<()> {
        require!(
            self.date.is_none() || self.load.is_some(),
            "a date picks rows of a load table; give --load too"
        );
        require!(
            self.load.is_some()
                || (self.column.is_none()
                    && self.reserve_column.is_none()
                    && self.sheet.is_none()
                    && self.filters.is_empty()),
            "--column, --reserve-column, --where and --sheet pick from a load table; give --load too"
        );
        Ok(())
    }

    fn source(&self, path: &Path) -> Result<Cow<'_, Source>> {
        let held = self.in_memory.get(path).map(Cow::Borrowed);
        held.map_or_else(|| Source::read(path).map(Cow::Owned), Ok)
    }
}

impl Instance {
    /// Reads the load and the units' rules for a case. What does not match is warned of.
    pub fn load(case: Case, files: &InstanceFiles, control: &Control) -> Result<Self> {
        let paper = paper30_instance()?;
        let mut is_paper30 = case == paper.case;
        files.require_load_to_pick_from()?;
        let mut instance = match (&files.load, &files.day) {
            (Some(path), None) => load::parse(&*files.source(path)?, case, files, control)?,
            (None, Some(path)) if files.units.is_none() => {
                let source = files.source(path)?;
                // Such a file has its own shed price.
                is_paper30 &= !source.is_ucjl();
                Self::parse_day(&source.name, &source.bytes, case, control)?
            }
            (None, None) if is_paper30 => paper,
            (None, None) => {
                return Err(Error::Input(format!(
                    "{} has no hourly load; give --load LOAD.csv or --day PGLIB_UC.json",
                    case.name
                )));
            }
            (_, Some(_)) => return Err(Error::Input(
                "a day file has its own load and units; give --day alone, or --load and --units"
                    .into(),
            )),
        };
        if is_paper30 {
            instance.set_shed_price(PAPER30_SHED_PRICE)?;
        }
        instance.assume(files.assumptions()?, control);
        instance.finish(files, control)
    }

    /// Reads a PyPSA network, from a `.nc` file or a CSV folder. Its snapshots, loads, units, stores
    /// and links are the instance, so `files` may have no load and no day.
    pub fn load_pypsa(
        path: impl AsRef<Path>,
        files: &InstanceFiles,
        control: &Control,
    ) -> Result<Self> {
        require!(
            files.load.is_none() && files.day.is_none() && files.date.is_none(),
            "a PyPSA network has its own snapshots and loads; leave out --load, --day and --date, and pick snapshots with --hours or in PyPSA"
        );
        files.require_load_to_pick_from()?;
        let instance = Pypsa::read(path.as_ref())?.instance(files.assumptions()?, control)?;
        if files.storage.is_some() && !instance.stores.is_empty() {
            control.warn("the stores of --storage replace those of the network");
        }
        instance.finish(files, control)
    }

    /// Fills in the reactive ranges and voltage limits that the case leaves open.
    fn assume(&mut self, given: Assumptions, control: &Control) {
        let [generators, buses] = self.case.assume(given);
        if given.power_factor.is_some() && generators == 0 {
            control.warn("--power-factor changes nothing, since every unit has a reactive limit or no finite rating");
        }
        if given.voltage_range_pu.is_some() && buses == 0 {
            control.warn("--voltage-range changes nothing, since every bus has its own limits");
        }
        self.assumed = (generators + buses > 0).then_some(given);
    }

    /// The options that apply wherever the load comes from.
    fn finish(mut self, files: &InstanceFiles, control: &Control) -> Result<Self> {
        files.period_minutes.map_or(Ok(()), |minutes| self.set_period_minutes(minutes))?;
        files.hours.map_or(Ok(()), |hours| self.keep_hours(hours))?;
        self.apply_tables(files, control)?;
        files.shed_price.map_or(Ok(()), |price| self.set_shed_price(price))?;
        self.set_switched_shunts(files.switched_shunts);
        if files.dispatch_dc_lines {
            self.dispatch_dc_lines();
            if self.links.is_empty() {
                control.warn(format!(
                    "--dispatch-dc-lines changes nothing, since {} has no DC line in service",
                    self.case.name
                ));
            }
        }
        Ok(self)
    }

    /// Applies the `units`, `profiles`, `storage` and `reserve_share` of `files`. Units that the
    /// tables leave out stay as they are, and the stores are replaced. On an error nothing changes.
    pub fn update(&mut self, files: &InstanceFiles, control: &Control) -> Result<()> {
        let mut changed = self.clone();
        changed.apply_tables(files, control).map(|()| *self = changed)
    }

    fn apply_tables(&mut self, files: &InstanceFiles, control: &Control) -> Result<()> {
        if let Some(path) = &files.units {
            units::apply(&*files.source(path)?, self, control)?;
        }
        if let Some(path) = &files.profiles {
            // The load has been read for that date, and its times hold.
            let date = files.date.as_deref().filter(|_| files.load.is_none());
            profiles::apply(&*files.source(path)?, self, date, control)?;
        }
        if let Some(path) = &files.storage {
            let source = files.source(path)?;
            let stores = storage::parse(&source, &self.case, control)?;
            if !self.stores.is_empty() && files.day.as_ref().or(files.load.as_ref()).is_some() {
                control.warn(format!(
                    "{}: its stores replace those of the day or the network",
                    source.name.display()
                ));
            }
            self.set_stores(stores)
                .map_err(|error| Error::in_file(source.name.display(), error))?;
            self.solved.iter_mut().for_each(|solved| solved.storage_mw.clear());
        }
        if let Some(share) = files.reserve_share {
            if self.reserve_mw.iter().any(|&mw| mw > 0.0)
                && files.load.as_ref().or(files.day.as_ref()).is_some()
            {
                control.warn("the reserve is a share of the load, in place of the file's");
            }
            self.set_reserve_share(share)?;
        }
        self.case.validate()
    }
}
