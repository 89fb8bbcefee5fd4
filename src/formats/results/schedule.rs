//! A schedule as JSON, and its commitment, dispatch and prices as CSV.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::commitment::{Schedule, ScheduleHour};
use crate::error::Result;
use crate::formats::io::output::{extension, write_csv, write_text};
use crate::formats::io::stored::{Stored, parse_stored_up_to};
use crate::formats::io::table::{is_time_column, key_of};
use crate::formats::io::text;

const FORMAT: &str = "cbla-schedule";
/// For schedules with stores or short periods, which a reader of version 1 would drop or take for
/// hours. All others stay at version 1.
const VERSION: u64 = 2;

impl Schedule {
    /// Reads a `.json` schedule.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(path.as_ref(), &text::read_bytes(path.as_ref())?)
    }

    pub(crate) fn parse(path: &Path, bytes: &[u8]) -> Result<Self> {
        parse_stored_up_to(path, &text::decode(path, bytes)?, FORMAT, VERSION)
    }

    /// Writes the whole schedule as `.json`, or its commitment table as `.csv`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if extension(path, &["json", "csv"])? == "json" {
            return write_text(path, &(self.to_json() + "\n"));
        }
        let states = |(index, hour): (usize, &ScheduleHour)| {
            [(index + 1).to_string()].into_iter().chain(hour.on.iter().map(u8::to_string)).collect()
        };
        write_csv(
            path,
            &[vec![self.period_header()], self.column_names()].concat(),
            self.hours.iter().enumerate().map(states),
        )
    }

    /// The text of its `.json` file.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&self.stored()).expect("a schedule has only text keys")
    }

    pub(crate) fn stored(&self) -> Stored<'_, Self> {
        let has_stores = self.hours.iter().any(|hour| !hour.storage_mw.is_empty());
        let is_plain = self.period_h() == 1.0 && !has_stores;
        Stored::new(FORMAT, self).with_version(if is_plain { 1 } else { VERSION })
    }

    /// The header of the column that numbers the periods. It reads back with their length.
    fn period_header(&self) -> String {
        match self.period_h() {
            1.0 => "hour".into(),
            period_h => format!("period_{:.0}_min", 60.0 * period_h),
        }
    }

    /// The units' names if each reads back as that unit alone, and else `gen_1`, `gen_2`.
    fn column_names(&self) -> Vec<String> {
        let keys: HashSet<String> = self.generators.iter().map(|name| key_of(name)).collect();
        let count = self.hours.first().map_or(0, |hour| hour.on.len());
        let are_clear =
            keys.len() == count && !keys.iter().any(|key| key.is_empty() || is_time_column(key));
        let name = |row: usize| match self.generators.get(row) {
            Some(name) if are_clear && *name != format!("gen {}", row + 1) => name.clone(),
            _ => format!("gen_{}", row + 1),
        };
        (0..count).map(name).collect()
    }

    /// The files that [`Self::save_tables`] writes.
    pub(crate) fn table_paths(folder: &Path) -> [PathBuf; 4] {
        ["commitment.csv", "dispatch.csv", "prices.csv", "stores.csv"].map(|name| folder.join(name))
    }

    /// Writes `commitment.csv`, `dispatch.csv`, `prices.csv` and, with stores, `stores.csv` into a
    /// folder that exists.
    pub fn save_tables(&self, folder: impl AsRef<Path>) -> Result<()> {
        let [commitment, dispatch, prices, stores] = Self::table_paths(folder.as_ref());
        self.save(commitment)?;
        let (names, hours) = (&self.column_names(), || (1_usize..).zip(&self.hours));
        let cell =
            |values: &[f64], row: usize| values.get(row).map_or(String::new(), f64::to_string);
        let units = hours().flat_map(|(number, hour)| {
            (hour.on.iter().zip(names).enumerate()).map(move |(row, (on, name))| {
                vec![
                    number.to_string(),
                    (row + 1).to_string(),
                    name.clone(),
                    on.to_string(),
                    cell(&hour.p_mw, row),
                    cell(&hour.q_mvar, row),
                ]
            })
        });
        let period = &*self.period_header();
        write_csv(&dispatch, &[period, "gen", "name", "on", "p_mw", "q_mvar"], units)?;
        let buses = hours().flat_map(|(number, hour)| {
            self.buses.iter().enumerate().map(move |(row, bus)| {
                let values = [&hour.price_per_mwh, &hour.vm_pu, &hour.va_deg, &hour.shed_mw]
                    .map(|values| cell(values, row));
                [number.to_string(), bus.to_string()].into_iter().chain(values).collect()
            })
        });
        write_csv(&prices, &[period, "bus", "price_per_mwh", "vm_pu", "va_deg", "shed_mw"], buses)?;
        if self.stores.is_empty() {
            return Ok(());
        }
        let rows = hours().flat_map(|(number, hour)| {
            self.stores.iter().enumerate().map(move |(row, name)| {
                let values = [&hour.storage_mw, &hour.storage_mvar, &hour.stored_mwh]
                    .map(|values| cell(values, row));
                [number.to_string(), (row + 1).to_string(), name.clone()]
                    .into_iter()
                    .chain(values)
                    .collect()
            })
        });
        write_csv(
            &stores,
            &[period, "store", "name", "storage_mw", "storage_mvar", "stored_mwh"],
            rows,
        )
    }
}
