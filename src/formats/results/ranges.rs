//! A table of per-bus ranges of net injection.

use std::path::Path;

use crate::control::Control;
use crate::error::Result;
use crate::formats::Source;
use crate::formats::io::table::{Row, Table};
use crate::sampling::InjectionRange;

const COLUMNS: [&str; 5] = ["bus", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"];

fn is_column(key: &str, column: &str) -> bool {
    key.replace('_', "") == column.replace('_', "")
}

fn knows(key: &str) -> bool {
    COLUMNS.iter().any(|column| is_column(key, column))
}

/// Reads a table with the columns `bus`, `p_min_mw` and `p_max_mw`, and optionally `q_min_mvar`
/// and `q_max_mvar`.
pub fn read_ranges(path: impl AsRef<Path>, control: &Control) -> Result<Vec<InjectionRange>> {
    Source::read(path)?.ranges(control)
}

impl Source {
    /// [`read_ranges`], from memory.
    pub fn ranges(&self, control: &Control) -> Result<Vec<InjectionRange>> {
        parse(&Table::read(self, None, &knows, control)?)
    }
}

fn parse(table: &Table<'_>) -> Result<Vec<InjectionRange>> {
    let is_missing = |column: &&str| !table.keys.iter().any(|key| is_column(key, column));
    let missing: Vec<&str> = COLUMNS.into_iter().filter(is_missing).collect();
    table.check_unused(|column| knows(&table.keys[column]), &missing)?;
    let [bus, p_min, p_max, q_min, q_max] =
        COLUMNS.map(|column| table.column_where(|key| is_column(key, column)));
    let bus = bus?.ok_or_else(|| {
        table
            .header_error(format!("there is no column 'bus'; the header is {}", COLUMNS.join(", ")))
    })?;
    let (active, reactive) = ((p_min?, p_max?), (q_min?, q_max?));
    table.require_rows()?;
    let range = |row: &Row| {
        let bounds =
            |(low, high)| match (table.optional(row, low)?, table.optional(row, high)?) {
                (None, Some(_)) | (Some(_), None) => Err(table
                    .error(row.line, "a range has only one end; give its minimum and its maximum")),
                (low, high) => Ok(low.zip(high)),
            };
        let number = u64::try_from(table.whole(row, bus)?)
            .map_err(|_| table.cell_error(row, bus, "is not a bus number"))?;
        let range =
            InjectionRange { bus: number, p_mw: bounds(active)?, q_mvar: bounds(reactive)? };
        if range.p_mw.or(range.q_mvar).is_none() {
            return Err(table.error(row.line, "this bus has no range; give p_min_mw and p_max_mw"));
        }
        range.validate().map(|()| range).map_err(|error| table.error(row.line, error))
    };
    table.rows.iter().map(range).collect()
}
