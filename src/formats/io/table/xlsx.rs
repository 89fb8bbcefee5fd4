//! The sheets of an Excel workbook as rows of text.

use std::io::Cursor;
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, ExcelDateTimeType, Reader, SheetType, Xlsx};

use super::rows::{RowBuilder, RowLimit};
use super::sheets::Sheet;
use crate::error::{Error, Result};
use crate::formats::io::text;

/// Empty cells that may be filled in for each cell that the sheet holds.
const PADDING_PER_CELL: usize = 64;

pub(super) fn sheets(path: &Path, bytes: &[u8], limit: &mut RowLimit<'_>) -> Result<Vec<Sheet>> {
    text::open_zip(path, bytes)?;
    let damaged = |error| {
        Error::in_file(
            path.display(),
            format!("is not a readable .xlsx workbook ({error}); save it again, or as CSV"),
        )
    };
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let (counts_from_1904, mut sheets) = (workbook.has_1904_epoch(), Vec::new());
    let listed = workbook.sheets_metadata().to_vec();
    let mut room = 1_000_000_usize;
    for name in listed.into_iter().filter(|own| own.typ == SheetType::WorkSheet).map(|own| own.name)
    {
        // Cell by cell, since one stray cell far out would make a dense range enormous.
        let mut reader = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        let mut rows = RowBuilder::default();
        while let Some(cell) = reader.next_cell().map_err(damaged)? {
            let ((line, column), text) =
                (cell.get_position(), cell_text(cell.get_value(), counts_from_1904));
            if text.trim().is_empty() {
                continue;
            } else if rows.last().is_none_or(|last| last.0 != line as usize + 1) {
                limit.count_row(path, line as usize + 1)?;
                rows.begin_row(line as usize + 1);
            }
            let filled = rows.last().map_or(0, |last| last.1);
            let padding = (column as usize).checked_sub(filled).filter(|&padding| padding <= room);
            let stray = || {
                Error::at_line(
                    path.display(),
                    line as usize + 1,
                    "has cells far outside its table; clear them",
                )
            };
            room = room + PADDING_PER_CELL - padding.ok_or_else(stray)?;
            (filled..column as usize).for_each(|_| rows.push(""));
            rows.push(&text);
        }
        sheets.push(Sheet { name, rows: rows.finish(), counts_from_1904, ..Sheet::default() });
    }
    Ok(sheets)
}

fn cell_text(value: &DataRef<'_>, counts_from_1904: bool) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 => number.to_string(),
        // The exponent keeps 1.234 from looking like thousands.
        DataRef::Float(number) => format!("{number:e}"),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(moment) if !(0.0..2e6).contains(&moment.as_f64()) => {
            moment.as_f64().to_string()
        }
        DataRef::DateTime(moment) if moment.is_duration() || moment.as_f64() < 367.0 => {
            let minutes = (moment.as_f64() * 1440.0).round() as u64;
            format!("{}:{:02}", minutes / 60, minutes % 60)
        }
        DataRef::DateTime(moment) => {
            // Adding an hour cell by cell leaves midnight just short, so round to the second.
            let days = (moment.as_f64() * 86_400.0).round() / 86_400.0 + 1e-6;
            let moment = ExcelDateTime::new(days, ExcelDateTimeType::DateTime, counts_from_1904);
            let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
        }
    }
}
