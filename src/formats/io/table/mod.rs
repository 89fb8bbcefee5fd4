//! Tables as people save them: any delimiter, decimal mark and header spelling, or `.xlsx`.

mod number;
mod time;
mod xlsx;

use std::fmt::Display;
use std::path::Path;

use csv::StringRecord;

use super::output::original;
use super::text;
use crate::control::Control;
use crate::error::{Error, Result};
use number::Marks;
pub(crate) use time::is_time_column;

/// The header must be among this many first rows that are not empty.
const HEADER_SEARCH: usize = 50;
/// Columns that people add for themselves.
const REMARKS: [&str; 8] =
    ["note", "notes", "comment", "comments", "remark", "remarks", "description", "source"];

pub(crate) struct Row {
    pub line: usize,
    cells: StringRecord,
}

impl Row {
    pub fn text(&self, column: usize) -> &str {
        original(self.cells.get(column).unwrap_or("").trim())
    }

    /// The columns up to the last one that is filled.
    fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&column| !self.text(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    fn known_cells(&self, knows: &dyn Fn(&str) -> bool) -> usize {
        (0..self.cells.len()).filter(|&column| knows(&key_of(self.text(column)))).count()
    }
}

pub(crate) struct Table<'a> {
    path: &'a Path,
    pub control: &'a Control,
    pub header: Row,
    /// Each column's name in lower case with underscores: `Load (MW)` is `load_mw`.
    pub keys: Vec<String>,
    pub rows: Vec<Row>,
    marks: Marks,
}

/// A name in lower case, with one underscore for whatever stands between its words.
pub(crate) fn key_of(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect::<Vec<_>>().join("_")
}

/// The number in `bus_7` or `bus7`, for the prefix `bus`.
pub(crate) fn numbered(key: &str, prefix: &str) -> Option<u64> {
    let rest = key.strip_prefix(prefix)?;
    rest.strip_prefix('_').unwrap_or(rest).parse().ok()
}

impl<'a> Table<'a> {
    /// `knows` says which keys the reader expects, which tells the header from a title.
    pub fn read(
        path: &'a Path,
        knows: &dyn Fn(&str) -> bool,
        control: &'a Control,
    ) -> Result<Self> {
        Self::parse(path, &text::read_bytes(path)?, knows, control)
    }

    pub fn parse(
        path: &'a Path,
        bytes: &[u8],
        knows: &dyn Fn(&str) -> bool,
        control: &'a Control,
    ) -> Result<Self> {
        let (mut rows, delimiter): (Vec<Row>, u8) = if bytes.starts_with(text::ZIP_MAGIC) {
            (xlsx::rows(path, bytes, control)?, b',')
        } else {
            let text = text::decode(path, bytes)?;
            let fitness = |&delimiter: &u8| {
                let rows: Vec<Row> = split(&text, delimiter).take(2 * HEADER_SEARCH).collect();
                let Some((at, known)) = find_header(&rows, knows) else { return (0, 0, false) };
                let width = rows[at].width();
                (known, width, rows[at..].iter().all(|row| row.width() <= width))
            };
            // Among equals the last wins, so a plain file is comma-separated.
            let delimiter =
                [b'|', b'\t', b';', b','].into_iter().max_by_key(fitness).unwrap_or(b',');
            (split(&text, delimiter).collect(), delimiter)
        };
        let (at, _) = find_header(&rows, knows)
            .ok_or_else(|| Error::in_file(path.display(), "has no rows"))?;
        let header = rows.drain(..=at).next_back().expect("the header is one of the rows");
        let keys = (0..header.width()).map(|column| key_of(header.text(column))).collect();
        let marks = Marks::of(rows.iter().flat_map(|row| &row.cells), delimiter);
        let mut table = Self { path, control, header, keys, rows, marks };
        table.find_time_column(knows);
        table.check_shape().map(|()| table)
    }

    fn check_shape(&self) -> Result<()> {
        let is_unnamed = |column: usize| {
            self.header.text(column).is_empty()
                && self.keys.get(column).is_none_or(String::is_empty)
        };
        // pandas writes its row numbers under an empty name.
        let is_counter =
            self.rows.iter().zip(0_usize..).all(|(row, index)| row.text(0).parse() == Ok(index));
        for row in &self.rows {
            let mut columns = usize::from(is_counter)..row.width();
            if let Some(column) =
                columns.find(|&column| is_unnamed(column) && !row.text(column).is_empty())
            {
                let cause = "is under no header; name its column, and put numbers that hold the delimiter in quotes";
                return Err(self.cell_error(row, column, cause));
            }
        }
        Ok(())
    }

    pub fn error(&self, line: usize, cause: impl Display) -> Error {
        Error::at_line(self.path.display(), line, cause)
    }

    pub fn header_error(&self, cause: impl Display) -> Error {
        self.error(self.header.line, cause)
    }

    pub fn cell_error(&self, row: &Row, column: usize, cause: impl Display) -> Error {
        let (name, cell) =
            (self.header.text(column), row.text(column).chars().take(60).collect::<String>());
        let name = if name.is_empty() { String::new() } else { format!(" ({name})") };
        let cell = if cell.is_empty() { "the empty cell".into() } else { format!("'{cell}'") };
        Error::in_file(
            self.path.display(),
            format!("line {}, column {}{name}: {cell} {cause}", row.line, column + 1),
        )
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

    /// Refuses an unused column that looks like one of `expected` misspelt, and warns of others.
    pub fn check_unused(&self, is_used: impl Fn(usize) -> bool, expected: &[&str]) -> Result<()> {
        for column in (0..self.keys.len())
            .filter(|&column| !is_used(column) && !self.header.text(column).is_empty())
        {
            let (key, name) = (&self.keys[column], self.header.text(column));
            let without_digits = |key: &str| {
                key.chars().take(100).filter(|c| !c.is_ascii_digit()).collect::<String>()
            };
            let likeness =
                |other: &str| strsim::jaro_winkler(&without_digits(key), &without_digits(other));
            let nearest = expected.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
            match nearest
                .filter(|nearest| likeness(nearest) > 0.8 && !REMARKS.contains(&key.as_str()))
            {
                Some(nearest) => return Err(self.header_error(format!(
                    "the column '{name}' is unknown; did you mean '{nearest}'? Rename it only if it \
                     holds that quantity in that unit; else convert or remove it"
                ))),
                None => self.warn(format!(
                    "the column '{name}' is not used; the known ones are {}",
                    expected.join(", ")
                )),
            }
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
        self.marks.parse(row.text(column)).map_err(|cause| self.cell_error(row, column, cause))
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

/// The rows that are neither empty nor `#` comments.
fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    // Text that is valid UTF-8 cannot fail to split.
    let rows = reader.into_records().map_while(Result::ok).map(|mut cells| {
        // A record's position is before any empty lines that precede it.
        let (line, byte) =
            cells.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let line = line + text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        // After a space, quotes reach us as part of the cell.
        if cells.as_slice().contains('"') {
            cells = cells
                .iter()
                .map(|cell| {
                    cell.trim()
                        .strip_prefix('"')
                        .and_then(|rest| rest.strip_suffix('"'))
                        .unwrap_or(cell)
                })
                .collect();
        }
        Row { line, cells }
    });
    rows.filter(|row| row.width() > 0 && !row.text(0).starts_with("# "))
}

/// The header's place and its number of known names. It is the last of the early rows with the
/// most; if no row has any, it is the first of the widest.
fn find_header(rows: &[Row], knows: &dyn Fn(&str) -> bool) -> Option<(usize, usize)> {
    // Data starts at a row of numbers, and nothing after that can be the header.
    let is_data = |row: &Row| {
        row.cells.iter().any(|cell| cell.trim().parse::<f64>().is_ok())
            && row.known_cells(knows) == 0
    };
    let early = &rows[..rows.len().min(HEADER_SEARCH)];
    let first_known = early.iter().position(|row| row.known_cells(knows) > 0);
    let Some(first_known) = first_known else {
        return early
            .iter()
            .enumerate()
            .rev()
            .max_by_key(|(_, row)| row.width())
            .map(|(at, _)| (at, 0));
    };
    let candidates =
        early.iter().enumerate().skip(first_known).take_while(|(_, row)| !is_data(row));
    candidates.map(|(at, row)| (at, row.known_cells(knows))).max_by_key(|&(_, known)| known)
}
