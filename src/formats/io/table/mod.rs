//! Tables as people save them and operators publish them: any delimiter, decimal mark and header
//! spelling, as text, `.xlsx` or `.zip`.

mod layout;
mod number;
mod rows;
mod select;
mod sheets;
mod time;
mod unit;
mod xlsx;

use std::fmt::Display;
use std::path::Path;

use super::source::Source;
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::limits;
use number::Marks;
pub(crate) use rows::{Row, RowLimit};
use sheets::Sheet;
pub(crate) use time::{
    Period, Spans, Timeline, Use, Wanted, is_missing, is_time, is_time_column, parse_day,
};
pub(crate) use unit::{Measure, Power, is_power_unit, is_unit_word};

/// Says which keys a reader expects, which tells the header from a title.
pub(crate) type Knows<'a> = &'a dyn Fn(&str) -> bool;

pub(crate) struct Table<'a> {
    path: &'a Path,
    /// Whether messages count rows under the header, and not lines.
    counts_rows: bool,
    pub control: &'a Control,
    pub header: Row,
    /// The row of units under the header.
    units: Option<Row>,
    /// Each column's name and unit in lower case with underscores: `Load (MW)` is `load_mw`.
    pub keys: Vec<String>,
    /// What each column's numbers are multiplied by, to be in its key's unit.
    scales: Vec<f64>,
    pub rows: Vec<Row>,
    marks: Marks,
    counts_from_1904: bool,
}

/// A name in lower case, with one underscore for whatever stands between its words.
pub(crate) fn key_of(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect::<Vec<_>>().join("_")
}

/// Whether a word is in a list of them, in any case.
pub(crate) fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|own| own.eq_ignore_ascii_case(word))
}

/// The number in `bus_7` or `bus7`, for the prefix `bus`.
pub(crate) fn numbered(key: &str, prefix: &str) -> Option<u64> {
    let rest = key.strip_prefix(prefix)?;
    rest.strip_prefix('_').unwrap_or(rest).parse().ok()
}

impl<'a> Table<'a> {
    pub fn read(
        source: &'a Source,
        sheet: Option<&str>,
        knows: Knows<'_>,
        control: &'a Control,
    ) -> Result<Self> {
        Self::read_within(source, sheet, Self::any_rows(), knows, control)
    }

    /// `sheet` names one sheet of a workbook or file of an archive.
    pub fn read_within(
        source: &'a Source,
        sheet: Option<&str>,
        limit: RowLimit<'_>,
        knows: Knows<'_>,
        control: &'a Control,
    ) -> Result<Self> {
        let sheet = sheets::read(&source.name, &source.bytes, sheet, limit, knows, control)?;
        Self::of_sheet(&source.name, source.counts_rows, sheet, knows, control)
    }

    /// For contents too large to copy into a [`Source`].
    pub fn parse(
        path: &'a Path,
        bytes: &[u8],
        knows: Knows<'_>,
        control: &'a Control,
    ) -> Result<Self> {
        let sheet = sheets::read(path, bytes, None, Self::any_rows(), knows, control)?;
        Self::of_sheet(path, false, sheet, knows, control)
    }

    /// The limit of every table.
    pub fn any_rows() -> RowLimit<'static> {
        RowLimit::new(limits::TABLE_ROWS, "split it")
    }

    fn of_sheet(
        path: &'a Path,
        counts_rows: bool,
        sheet: Sheet,
        knows: Knows<'_>,
        control: &'a Control,
    ) -> Result<Self> {
        let Sheet { mut rows, delimiter, counts_from_1904, .. } = sheet;
        let found = layout::find_header(&rows, knows).unwrap_or_default();
        let at = if counts_rows { 0 } else { found.at };
        let header = rows.drain(..=at).next_back().expect("the header is one of the rows");
        // Files that were joined end to end repeat their header.
        rows.retain(|row| found.known == 0 || !row.texts().eq(header.texts()));
        let mut keys: Vec<String> = header.texts().map(unit::key_with_unit).collect();
        let has_units = rows.len() > 1 && layout::is_units_row(&header, &rows[0]);
        let units = has_units.then(|| rows.remove(0));
        units.iter().for_each(|units| layout::add_units(&mut keys, units));
        let others = layout::remove_other_rows(&mut rows, &header);
        let marks = Marks::of(rows.iter().flat_map(Row::texts), delimiter.unwrap_or(b','));
        let scales = vec![1.0; keys.len()];
        let table = Self {
            path,
            counts_rows,
            control,
            header,
            units,
            keys,
            scales,
            rows,
            marks,
            counts_from_1904,
        };
        if !others.is_empty() {
            let places = some_of(others.into_iter().map(|line| table.place(line)));
            table.warn(format!("taken for a total or a note, and left out: {places}"));
        }
        table.check_shape(delimiter.is_some()).map(|()| table)
    }

    /// In text, a number past the last header may be the second half of one that was split.
    fn check_shape(&self, is_text: bool) -> Result<()> {
        let is_number =
            |row: &Row, column| row.text(column).starts_with(|c: char| c.is_ascii_digit());
        for row in self.rows.iter().filter(|_| is_text) {
            if let Some(column) = (self.keys.len()..row.width()).find(|&own| is_number(row, own)) {
                let cause = "is under no header; name its column, and put numbers that hold the delimiter in quotes";
                return Err(self.cell_error(row, column, cause));
            }
        }
        // pandas writes its index first, under an empty name.
        let widest = self.rows.iter().map(Row::width).max().unwrap_or(0);
        let unnamed = (1..widest).filter(|&column| self.header.text(column).is_empty());
        let is_filled = |&column: &usize| self.rows.iter().any(|row| !row.text(column).is_empty());
        let filled = some_of(unnamed.take(100).filter(is_filled).map(|column| column + 1));
        if !filled.is_empty() {
            self.warn(format!("column {filled} has no header"));
        }
        Ok(())
    }

    /// What the row of units says of a column.
    fn unit_under(&self, column: usize) -> &str {
        self.units.as_ref().map_or("", |units| units.text(column))
    }

    /// A column's header for a message: `'power'`, or `'power' with 'kW' under it`.
    pub fn label(&self, column: usize) -> String {
        match self.unit_under(column) {
            "" => format!("'{}'", self.header.text(column)),
            unit => format!("'{}' with '{unit}' under it", self.header.text(column)),
        }
    }

    /// Names the cells of these columns that say `n/a` or the like, where a default then holds.
    pub fn warn_of_missing(&self, columns: &[usize]) {
        let cells = self.rows.iter().flat_map(|row| columns.iter().map(move |&at| (row, at)));
        let marked =
            cells.filter(|(row, at)| !row.text(*at).is_empty() && is_missing(row.text(*at)));
        let places = some_of(marked.map(|(row, at)| {
            format!("'{}' at {} ({})", row.text(at), self.place(row.line), self.header.text(at))
        }));
        if !places.is_empty() {
            self.warn(format!("taken as empty, so the default holds: {places}"));
        }
    }

    pub fn place(&self, line: usize) -> String {
        match self.counts_rows {
            true => format!("row {}", line.saturating_sub(self.header.line)),
            false => format!("line {line}"),
        }
    }

    pub fn error(&self, line: usize, cause: impl Display) -> Error {
        match self.counts_rows && line == self.header.line {
            true => Error::in_file(self.path.display(), cause),
            false => {
                Error::in_file(format!("{}, {}", self.path.display(), self.place(line)), cause)
            }
        }
    }

    pub fn header_error(&self, cause: impl Display) -> Error {
        self.error(self.header.line, cause)
    }

    pub fn cell_error(&self, row: &Row, column: usize, cause: impl Display) -> Error {
        let (name, cell) =
            (self.header.text(column), row.text(column).chars().take(60).collect::<String>());
        let name = if name.is_empty() { String::new() } else { format!(" ({name})") };
        let cell = if cell.is_empty() { "the empty cell".into() } else { format!("'{cell}'") };
        let (path, place) = (self.path.display(), self.place(row.line));
        let mark = if self.counts_rows { ',' } else { ':' };
        Error::Input(format!("{path}{mark} {place}, column {}{name}: {cell} {cause}", column + 1))
    }

    pub fn warn(&self, message: impl Display) {
        self.control.warn(format!("{}: {message}", self.path.display()));
    }

    pub fn require_rows(&self) -> Result<()> {
        if self.rows.is_empty() {
            Err(self.header_error("there is no row under this header; add the data"))
        } else {
            Ok(())
        }
    }

    /// The one column whose key passes the test.
    pub fn column_where(&self, test: impl Fn(&str) -> bool) -> Result<Option<usize>> {
        let mut found = (0..self.keys.len()).filter(|&column| test(&self.keys[column]));
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(self.same_columns(first, second)),
            (first, _) => Ok(first),
        }
    }

    pub fn column(&self, keys: &[&str]) -> Result<Option<usize>> {
        self.column_where(|key| keys.contains(&key))
    }

    pub fn same_columns(&self, first: usize, second: usize) -> Error {
        let [first, second] = [first, second].map(|column| self.header.text(column));
        self.header_error(format!("the columns '{first}' and '{second}' mean the same; keep one"))
    }

    /// Refuses an unused column that looks like one of `missing`, misspelt or in another unit.
    /// Others do no harm, and are named in one warning.
    pub fn check_unused(&self, is_used: impl Fn(usize) -> bool, missing: &[&str]) -> Result<()> {
        let is_named = |&column: &usize| !self.header.text(column).is_empty();
        let unused = || (0..self.keys.len()).filter(is_named).filter(|&column| !is_used(column));
        for column in unused() {
            if let Some(meant) = missing.iter().find(|meant| resembles(&self.keys[column], meant)) {
                let label = self.label(column);
                return Err(self.header_error(match key_of(self.header.text(column)) == *meant {
                    true => format!("the column {label} is not plainly in the unit that '{meant}' needs; convert it, and give one unit"),
                    false => format!(
                        "the column {label} is unknown; did you mean '{meant}'? Rename it only if it holds \
                         that quantity in that unit; else convert or remove it"
                    ),
                }));
            }
        }
        let names = self.names(unused());
        if !names.is_empty() {
            self.warn(format!("these columns are not used: {names}"));
        }
        Ok(())
    }

    /// `None` for an empty cell or a missing column.
    pub fn optional(&self, row: &Row, column: Option<usize>) -> Result<Option<f64>> {
        column
            .filter(|&column| !row.text(column).is_empty())
            .map(|column| self.number(row, column))
            .transpose()
    }

    pub fn number(&self, row: &Row, column: usize) -> Result<f64> {
        let number = self.marks.parse(row.text(column));
        let number = number.map_err(|cause| self.cell_error(row, column, cause))?;
        Ok((number * self.scales.get(column).unwrap_or(&1.0)).clamp(f64::MIN, f64::MAX))
    }

    pub fn whole(&self, row: &Row, column: usize) -> Result<i64> {
        match self.number(row, column)? {
            value if value.fract() == 0.0 && value.abs() < 9e15 => Ok(value as i64),
            _ => Err(self.cell_error(row, column, "is not a whole number; round it")),
        }
    }

    pub fn flag(&self, row: &Row, column: usize) -> Result<bool> {
        match (row.text(column).to_lowercase().as_str(), self.number(row, column)) {
            ("true" | "yes" | "on", _) | (_, Ok(1.0)) => Ok(true),
            ("false" | "no" | "off", _) | (_, Ok(0.0)) => Ok(false),
            _ => Err(self.cell_error(row, column, "is neither 0 nor 1; give one of those")),
        }
    }
}

/// Whether a key is a slip of the hand away from another, or differs only in its unit.
pub(crate) fn resembles(key: &str, meant: &str) -> bool {
    let stem = ["_h", "_mw", "_mwh", "_mvar"].iter().find_map(|unit| meant.strip_suffix(unit));
    let [key, meant, stem] = [key, meant, stem.unwrap_or(meant)].map(|own| own.replace('_', ""));
    let slips = if meant.len() < 8 { 1 } else { 2 };
    key.len() < 100
        && (strsim::damerau_levenshtein(&key, &meant) <= slips
            || (stem.len() > 3 && key.starts_with(&stem)))
}
