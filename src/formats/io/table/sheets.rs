//! From a file's bytes to the rows of one table: text, a workbook, or a zip archive of either.

use std::io::Read;
use std::path::Path;

use super::layout::{HEADER_SEARCH, find_header, is_units_row};
use super::rows::{RowBuilder, RowLimit};
use super::time::is_time_column;
use super::{Knows, Row, key_of, xlsx};
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::io::text;
use crate::limits;

#[derive(Default)]
pub(super) struct Sheet {
    pub name: String,
    pub rows: Vec<Row>,
    /// `None` in a workbook.
    pub delimiter: Option<u8>,
    /// Whether its dates count their days from 1904, and not from 1900.
    pub counts_from_1904: bool,
    /// What had to be assumed of its encoding.
    pub doubt: Option<String>,
}

/// The sheet that is named, or else the first with numbers under a known name.
pub(super) fn read(
    path: &Path,
    bytes: &[u8],
    named: Option<&str>,
    mut limit: RowLimit<'_>,
    knows: Knows<'_>,
    control: &Control,
) -> Result<Sheet> {
    let mut sheets = match bytes.starts_with(text::ZIP_MAGIC) {
        true => unzip(path, bytes, &mut limit, knows)?,
        false => of_text(path, bytes, &mut limit, knows)?,
    };
    if let Some(doubt) = sheets.iter().find_map(|sheet| sheet.doubt.as_ref()) {
        control.warn(format!("{}: {doubt}", path.display()));
    }
    sheets.retain(|sheet| !sheet.rows.is_empty());
    let names = some_of(sheets.iter().map(|sheet| format!("'{}'", sheet.name)));
    let count = sheets.len();
    if let Some(name) = named {
        let sheet = sheets.into_iter().find(|sheet| key_of(&sheet.name) == key_of(name));
        let others =
            if names == "''" { "leave out --sheet".into() } else { format!("it has {names}") };
        return sheet.ok_or_else(|| {
            Error::in_file(path.display(), format!("has no sheet '{name}'; {others}"))
        });
    }
    let sheet = sheets.into_iter().rev().max_by_key(|sheet| merit(sheet, knows));
    let sheet = sheet.ok_or_else(|| Error::in_file(path.display(), "has no rows"))?;
    if count > 1 {
        let (path, name) = (path.display(), &sheet.name);
        control.warn(format!("{path}: of its {count} sheets ({names}), '{name}' is read"));
    }
    Ok(sheet)
}

/// The number of known names, and the most for a sheet that has values under one.
fn merit(sheet: &Sheet, knows: Knows<'_>) -> usize {
    let Some(header) = find_header(&sheet.rows, knows) else { return 0 };
    let (names, below) = (&sheet.rows[header.at], &sheet.rows[header.at + 1..]);
    let data = || below.iter().take(HEADER_SEARCH).filter(|row| !is_units_row(names, row));
    let has_values = |column: usize| {
        let key = key_of(names.text(column));
        let numbers =
            data().filter(|row| row.text(column).starts_with(|c: char| c.is_ascii_digit()));
        (knows(&key) || (header.known > 0 && key.parse::<u64>().is_ok()))
            && !is_time_column(&key)
            && 2 * numbers.count() > data().count()
    };
    if (0..names.width()).any(has_values) { usize::MAX } else { header.known }
}

fn unzip(
    path: &Path,
    bytes: &[u8],
    limit: &mut RowLimit<'_>,
    knows: Knows<'_>,
) -> Result<Vec<Sheet>> {
    let mut archive = text::open_zip(path, bytes)?;
    let damaged = |error: &dyn std::fmt::Display| {
        Error::in_file(path.display(), format!("is damaged: {error}; download it again"))
    };
    let (mut files, mut room) = (Vec::new(), limits::FILE_BYTES);
    if archive
        .index_for_name("[Content_Types].xml")
        .or(archive.index_for_name("xl/workbook.xml"))
        .is_none()
    {
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(|error| damaged(&error))?;
            let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let ending = name.rsplit('.').next().unwrap_or_default().to_lowercase();
            if ["csv", "tsv", "txt", "xlsx"].contains(&ending.as_str())
                && !name.starts_with("__MACOSX")
            {
                let mut contents = Vec::new();
                entry.take(room + 1).read_to_end(&mut contents).map_err(|error| damaged(&error))?;
                room =
                    room.checked_sub(contents.len() as u64).ok_or_else(|| text::too_large(path))?;
                files.push((name, contents));
            }
        }
    }
    if files.is_empty() {
        return xlsx::sheets(path, bytes, limit);
    }
    files.sort();
    let mut sheets: Vec<Sheet> = Vec::new();
    for (name, contents) in files.iter().filter(|file| !file.1.is_empty()) {
        if contents.starts_with(text::ZIP_MAGIC) {
            sheets.extend(xlsx::sheets(path, contents, limit)?);
            continue;
        }
        for mut sheet in of_text(&path.join(name), contents, limit, knows)? {
            let first = |sheet: &Sheet| {
                sheet.rows.first().map(|row| row.texts().map(String::from).collect::<Vec<_>>())
            };
            // Files with one header, such as a month's days, are one table whose lines count on.
            match sheets.iter_mut().find(|earlier| first(earlier) == first(&sheet)) {
                Some(earlier) => {
                    let lines = earlier.rows.last().map_or(0, |row| row.line);
                    sheet.rows.iter_mut().for_each(|row| row.line += lines);
                    earlier.rows.extend(sheet.rows);
                    earlier.doubt = earlier.doubt.take().or(sheet.doubt);
                }
                None if sheet.name.is_empty() => sheets.push(Sheet { name: name.clone(), ..sheet }),
                None => sheets.push(sheet),
            }
        }
    }
    Ok(sheets)
}

fn of_text(
    path: &Path,
    bytes: &[u8],
    limit: &mut RowLimit<'_>,
    knows: Knows<'_>,
) -> Result<Vec<Sheet>> {
    let (text, doubt) = text::decode_with_doubt(path, bytes)?;
    let fitness = |&delimiter: &u8| {
        let mut count = 0;
        let is_early = |_| {
            count += 1;
            Ok(count <= 2 * HEADER_SEARCH)
        };
        let rows = split(&text, delimiter, is_early).unwrap_or_default();
        let Some(header) = find_header(&rows, knows) else { return (0, 0, false) };
        let width = rows[header.at].width();
        (header.known, width, rows[header.at..].iter().all(|row| row.width() <= width))
    };
    // Among equals the last wins, so a plain file is comma-separated.
    let delimiter = [b'|', b'\t', b';', b','].into_iter().max_by_key(fitness).unwrap_or(b',');
    let sheet = |name, rows| Sheet {
        name,
        rows,
        delimiter: Some(delimiter),
        counts_from_1904: false,
        doubt: doubt.clone(),
    };
    let rows = split(&text, delimiter, |line| limit.count_row(path, line).map(|()| true))?;
    let is_record = |row: &Row| ["C", "I", "D"].contains(&row.text(0));
    if !rows.iter().all(is_record) || !rows.iter().any(|row| row.text(0) == "I") {
        return Ok(vec![sheet(String::new(), rows)]);
    }
    // In AEMO's reports a row is a comment (C), a header (I) or data (D), and four cells say so.
    let mut sheets: Vec<Sheet> = Vec::new();
    for row in rows.into_iter().filter(|row| row.text(0) != "C") {
        let name = format!("{} {}", row.text(1), row.text(2));
        let row = row.without_first(4);
        match sheets.last_mut().filter(|sheet| sheet.name == name) {
            Some(sheet) => sheet.rows.push(row),
            None => sheets.push(sheet(name, vec![row])),
        }
    }
    Ok(sheets)
}

/// The rows that are neither empty, comments nor Markdown's fences, for as long as their lines are `wanted`.
fn split(
    text: &str,
    delimiter: u8,
    mut wanted: impl FnMut(usize) -> Result<bool>,
) -> Result<Vec<Row>> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let (mut record, mut rows) = (csv::StringRecord::new(), RowBuilder::default());
    // Text that is valid UTF-8 cannot fail to split.
    while reader.read_record(&mut record).unwrap_or(false) {
        let cells = || record.iter().map(unquoted);
        if cells().all(str::is_empty)
            || cells().next().is_some_and(|cell| cell.starts_with("# ") || cell.starts_with("```"))
        {
            continue;
        }
        // A record's position is before any empty lines that precede it.
        let (line, byte) =
            record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let line = line + text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        if !wanted(line)? {
            break;
        }
        rows.begin_row(line);
        cells().for_each(|cell| rows.push(cell));
    }
    Ok(rows.finish())
}

/// After a space, quotes reach us as part of the cell.
fn unquoted(cell: &str) -> &str {
    let cell = cell.trim();
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell).trim()
}
