//! A schedule as JSON, and its commitment as CSV.

use std::collections::HashSet;
use std::path::Path;

use crate::commitment::{Schedule, ScheduleHour};
use crate::error::Result;
use crate::formats::io::output::{extension, write_csv, write_text};
use crate::formats::io::stored::{Stored, parse_stored_up_to};
use crate::formats::io::table::{is_time_column, key_of};
use crate::formats::io::text;

const FORMAT: &str = "cbla-schedule";
/// A schedule has the lowest version whose readers would drop nothing that it needs: 2 with stores
/// or periods that are not hours, and 3 with links or spill.
const VERSION: u64 = 3;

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
        let is_new =
            |hour: &ScheduleHour| !hour.link_sent_mw.is_empty() || !hour.spill_mw.is_empty();
        let version =
            if self.hours.iter().any(is_new) { VERSION } else { 1 + u64::from(!is_plain) };
        Stored::new(FORMAT, self).with_version(version)
    }

    /// The header of the column that numbers the periods. It reads back with their length.
    pub(super) fn period_header(&self) -> String {
        match self.period_h() {
            1.0 => "hour".into(),
            period_h => format!("period_{:.0}_min", 60.0 * period_h),
        }
    }

    /// The units' names if each reads back as that unit alone, and else `gen_1`, `gen_2`.
    pub(super) fn column_names(&self) -> Vec<String> {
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
}
