//! The folder that `export_to_csv_folder` writes.

use std::path::{Path, PathBuf};

use super::tables::{List, Tables, number_of};
use crate::error::{Error, Result};
use crate::formats::io::text;

struct Sheet {
    header: Vec<String>,
    /// Each with its line.
    rows: Vec<(usize, csv::StringRecord)>,
}

pub(super) fn read(folder: &Path, warnings: &mut Vec<String>) -> Result<Tables> {
    let unreadable = |error| {
        Error::in_file(folder.display(), format!("cannot be read: {error}; check the path"))
    };
    let entries = std::fs::read_dir(folder).map_err(unreadable)?.map(|entry| Ok(entry?.path()));
    let mut paths: Vec<PathBuf> = entries.collect::<std::io::Result<_>>().map_err(unreadable)?;
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "csv"));
    paths.sort();
    if !folder.join("buses.csv").exists() {
        return Err(Error::in_file(
            folder.display(),
            "is a folder with no buses.csv; give a case's file, or a folder that PyPSA's export_to_csv_folder wrote",
        ));
    }
    let mut tables = Tables::default();
    for path in &paths {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let (key, attribute) = stem.split_once('-').unwrap_or((&stem, ""));
        if !super::coverage::is_list(key) || attribute.contains('-') {
            tables.others.push(format!("{stem}.csv"));
            continue;
        }
        let sheet = Sheet::read(path, warnings)?;
        if key == "network" {
            let values = sheet.rows.iter().take(1).flat_map(|row| &row.1).map(String::from);
            tables.attributes.extend(sheet.header.iter().cloned().zip(values));
            continue;
        }
        let file = folder.join(format!("{key}.csv")).display().to_string();
        let list = tables.lists.entry(key.into()).or_insert(List {
            key: key.into(),
            file,
            ..List::default()
        });
        match attribute {
            "" => sheet.fill(list, path)?,
            _ => {
                _ = list.series.insert(attribute.into(), sheet.series(path)?.into_iter().collect())
            }
        }
    }
    Ok(tables)
}

impl Sheet {
    fn read(path: &Path, warnings: &mut Vec<String>) -> Result<Self> {
        let (text, doubt) = text::decode_with_doubt(path, &text::read_bytes(path)?)?;
        warnings.extend(doubt.map(|doubt| format!("{}: {doubt}", path.display())));
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut rows = Vec::new();
        for record in reader.records() {
            let record = record.map_err(|error| Error::in_file(path.display(), error))?;
            if record.iter().any(|cell| !cell.trim().is_empty()) {
                rows.push((record.position().map_or(0, |at| at.line() as usize), record));
            }
        }
        if rows.is_empty() {
            return Err(Error::in_file(path.display(), "is empty"));
        }
        let (line, header) = rows.remove(0);
        if header.len() == 1 && header[0].contains([';', '\t', '|']) {
            let cause = "has no commas between its columns; save it with commas and decimal points, as PyPSA reads it";
            return Err(Error::at_line(path.display(), line, cause));
        }
        if let Some((line, row)) = rows.iter().find(|row| row.1.len() != header.len()) {
            let cause =
                format!("has {} cells under {} headers; make them agree", row.len(), header.len());
            return Err(Error::at_line(path.display(), *line, cause));
        }
        let header: Vec<String> = header.iter().map(String::from).collect();
        let mut seen = std::collections::HashSet::new();
        match header.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
            Some(name) => Err(Error::at_line(
                path.display(),
                line,
                format!("has the column '{name}' twice; keep one"),
            )),
            None => Ok(Self { header, rows }),
        }
    }

    fn cells(&self, column: usize) -> Vec<String> {
        self.rows.iter().map(|row| row.1[column].to_owned()).collect()
    }

    /// The first column has the names.
    fn fill(&self, list: &mut List, path: &Path) -> Result<()> {
        if self.header[0] == "scenario" && list.key != "scenarios" {
            return Err(Error::in_file(path.display(), super::HAS_SCENARIOS));
        }
        (list.names, list.lines) = (self.cells(0), self.rows.iter().map(|row| row.0).collect());
        for (column, name) in self.header.iter().enumerate().skip(1) {
            let cells = self.cells(column);
            if !name.is_empty() || cells.iter().any(|cell| !cell.is_empty()) {
                list.columns.insert(name.trim().to_owned(), cells);
            }
        }
        Ok(())
    }

    /// The rows are the snapshots in their order, whatever the first column says, as PyPSA reads them.
    fn series(&self, path: &Path) -> Result<Vec<(String, Vec<f64>)>> {
        let of_column = |(column, name): (usize, &String)| {
            let value = |(line, row): &(usize, csv::StringRecord)| {
                number_of(&row[column]).ok_or_else(|| {
                    let cause =
                        format!("'{}' under '{name}' is no number; correct it", &row[column]);
                    Error::at_line(path.display(), *line, cause)
                })
            };
            Ok((name.clone(), self.rows.iter().map(value).collect::<Result<_>>()?))
        };
        self.header
            .iter()
            .enumerate()
            .skip(1)
            .filter(|(_, name)| !name.is_empty())
            .map(of_column)
            .collect()
    }
}
