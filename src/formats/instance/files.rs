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
use crate::grid::Case;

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
    /// The length of a period, a divisor of 60. Default: 60, or a day file's own.
    pub period_minutes: Option<usize>,
    /// In $/MWh. Default: 500 for `paper30`, a UnitCommitment.jl file's own, else 10,000.
    pub shed_price: Option<f64>,
    /// Let each bus's shunt susceptance take any value from 0 to the case's. Default: no.
    pub switched_shunts: bool,
    /// Contents for any of the paths above, which are then not read from disk.
    #[serde(skip)]
    pub in_memory: HashMap<PathBuf, Source>,
}

impl InstanceFiles {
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
        require!(
            files.date.is_none() || files.load.is_some(),
            "a date picks rows of a load table; give --load too"
        );
        require!(
            files.load.is_some()
                || (files.column.is_none()
                    && files.reserve_column.is_none()
                    && files.sheet.is_none()
                    && files.filters.is_empty()),
            "--column, --reserve-column, --where and --sheet pick from a load table; give --load too"
        );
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
        files.period_minutes.map_or(Ok(()), |minutes| instance.set_period_minutes(minutes))?;
        files.hours.map_or(Ok(()), |hours| instance.keep_hours(hours))?;
        instance.apply_tables(files, control)?;
        let shed_price = files.shed_price.or(is_paper30.then_some(PAPER30_SHED_PRICE));
        shed_price.map_or(Ok(()), |price| instance.set_shed_price(price))?;
        instance.set_switched_shunts(files.switched_shunts);
        Ok(instance)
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
