//! Columns and rows that the user names.

use std::collections::{BTreeMap, BTreeSet};

use wildmatch::WildMatch;

use super::time::is_time_column;
use super::{Row, Table, key_of};
use crate::error::{Result, some_of};

impl Table<'_> {
    /// The headers of some columns, for a message.
    pub fn names(&self, columns: impl IntoIterator<Item = usize>) -> String {
        let named = columns.into_iter().map(|column| self.header.text(column));
        let named: Vec<String> =
            named.filter(|name| !name.is_empty()).map(|name| format!("'{name}'")).collect();
        const SHOWN: usize = 40;
        match named.len().saturating_sub(SHOWN) {
            0 => named.join(", "),
            more => format!("{} and {more} more", named[..SHOWN].join(", ")),
        }
    }

    /// By its header as written, or in any spelling, or by its first words.
    pub fn named_column(&self, name: &str) -> Result<usize> {
        let key = key_of(name);
        let tests: [&dyn Fn(usize) -> bool; 3] = [
            &|column| self.header.text(column) == name.trim(),
            &|column| key_of(self.header.text(column)) == key,
            &|column| self.keys[column].starts_with(&format!("{key}_")),
        ];
        let all = || 0..self.keys.len();
        let mut found = tests.iter().map(|test| all().filter(|&own| test(own)).collect::<Vec<_>>());
        match found.find(|found| !found.is_empty()).as_deref() {
            Some(&[column]) => Ok(column),
            Some(several) => Err(self.header_error(format!(
                "'{name}' could be any of {}; give a whole name that only one has",
                self.names(several.iter().copied())
            ))),
            None => Err(self.header_error(format!(
                "no column is called '{name}'; there are {}",
                self.names(all())
            ))),
        }
    }

    /// The rows that have one of the values given for each column, by the series that they belong
    /// to. A value may hold the wildcards `*` and `?`.
    pub fn series(&self, filters: &[(String, String)]) -> Result<BTreeMap<String, Vec<&Row>>> {
        self.require_rows()?;
        let mut values: BTreeMap<usize, Vec<&str>> = BTreeMap::new();
        for (name, value) in filters {
            values.entry(self.named_column(name)?).or_default().push(value.trim());
        }
        let mut rows: Vec<&Row> = self.rows.iter().collect();
        for (&column, values) in &values {
            let mut is_kept = vec![false; rows.len()];
            for value in values {
                let (pattern, number) =
                    (WildMatch::new_case_insensitive(value), value.parse::<f64>());
                let fits = |row: &&Row| {
                    pattern.matches(row.text(column))
                        || number
                            .as_ref()
                            .is_ok_and(|number| self.number(row, column) == Ok(*number))
                };
                let fitting: Vec<bool> = rows.iter().map(fits).collect();
                if !fitting.contains(&true) {
                    let texts: BTreeSet<&str> = rows.iter().map(|row| row.text(column)).collect();
                    let name = self.header.text(column);
                    return Err(self.header_error(format!(
                        "no row has '{value}' under '{name}'; its values are {}",
                        some_of(texts)
                    )));
                }
                is_kept.iter_mut().zip(fitting).for_each(|(is_kept, fits)| *is_kept |= fits);
            }
            rows = rows
                .into_iter()
                .zip(is_kept)
                .filter_map(|(row, is_kept)| is_kept.then_some(row))
                .collect();
        }
        values.retain(|&column, _| !is_time_column(&self.keys[column]));
        let mut series: BTreeMap<String, Vec<&Row>> = BTreeMap::new();
        for row in rows {
            let name: Vec<&str> = values.keys().map(|&column| row.text(column)).collect();
            series.entry(name.join(" ")).or_default().push(row);
        }
        Ok(series)
    }
}
