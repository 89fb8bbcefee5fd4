//! `ERRORS.csv` and `ACTUAL.csv`: a column of MW for any unit, `load_mw`, `area_1` or `bus_7`.

use std::collections::HashMap;
use std::path::Path;

use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::Source;
use crate::formats::instance::units::find_generators;
use crate::formats::io::table::{Row, Table, is_time_column, key_of, numbered};
use crate::grid::Case;
use crate::stress::{Actuals, ForecastErrors, Series, Site};

/// No grid has this much, and sums of such numbers stay finite.
const MOST_MW: f64 = 1e9;

/// The sites that a header could mean. A bare number could be a unit, an area or a bus.
fn sites_of(case: &Case, header: &str) -> Vec<Site> {
    let key = key_of(header);
    let stem = key.strip_suffix("_mw").unwrap_or(&key);
    let units = |label: &str| {
        let is_meant = |&row: &usize| {
            label.contains(char::is_alphabetic) || case.generators[row].name == label
        };
        find_generators(case, label).into_iter().filter(is_meant).map(Site::Unit).collect()
    };
    let load = (numbered(stem, "area").map(Site::Area))
        .or(numbered(stem, "bus").map(Site::Bus))
        .or((stem == "load").then_some(Site::System))
        .filter(|site| site.is_in(case));
    let readings: [Vec<Site>; 3] = [units(header), Vec::from_iter(load), units(stem)];
    readings.into_iter().find(|sites| !sites.is_empty()).unwrap_or_default()
}

fn unknown_column(table: &Table<'_>, case: &Case, column: usize) -> Error {
    let header = table.header.text(column);
    let distance = |name: &&String| strsim::damerau_levenshtein(&key_of(name), &table.keys[column]);
    let names = case.generators.iter().map(|unit| &unit.name).filter(|_| header.len() < 100);
    let nearest = names.filter(|name| !name.is_empty() && distance(name) <= 2).min_by_key(distance);
    table.header_error(format!(
        "the column '{header}' matches no unit, area or bus of {}{}; call it by a unit's name, \
         gen_3, load_mw, area_1 or bus_7, or remove it",
        case.name,
        nearest.map_or(String::new(), |name| format!(" (did you mean '{name}'?)"))
    ))
}

/// `least_mw` is the lowest value that a unit's column may hold.
fn parse(source: &Source, case: &Case, least_mw: f64, control: &Control) -> Result<Series> {
    let knows = |key: &str| is_time_column(key) || !sites_of(case, key).is_empty();
    let table = Table::read(source, None, &knows, control)?;
    let (mut columns, mut seen) = (Vec::new(), HashMap::new());
    for column in 0..table.keys.len() {
        match sites_of(case, table.header.text(column))[..] {
            [] => {}
            [site] => match seen.insert(site, column) {
                Some(earlier) => return Err(table.same_columns(earlier, column)),
                None => columns.push((column, site)),
            },
            _ => {
                return Err(table.header_error(format!(
                    "'{}' is the name of several generators; give the row, as gen_3",
                    table.header.text(column)
                )));
            }
        }
    }
    let values: Vec<usize> = columns.iter().map(|own| own.0).collect();
    let spans = table.spans(&values)?;
    let is_unknown = |column: &usize| {
        !values.contains(column)
            && !spans.columns.contains(column)
            && !table.header.text(*column).is_empty()
    };
    if let Some(column) = (0..table.keys.len()).find(is_unknown) {
        return Err(unknown_column(&table, case, column));
    } else if columns.is_empty() {
        let cause = "no column holds MW; add one for a unit, load_mw, area_1 or bus_7";
        return Err(table.header_error(cause));
    }
    let repeats = spans.rows.windows(2).filter(|pair| pair[0].1 == pair[1].1);
    let repeats = some_of(repeats.map(|pair| table.place(pair[1].0.line)));
    if !repeats.is_empty() {
        table
            .warn(format!("a time comes again at {repeats}; within a day, such rows are averaged"));
    }
    let cell = |row: &Row, &(column, site): &(usize, Site)| match table.number(row, column)? {
        mw if mw.abs() > MOST_MW => Err(table.cell_error(row, column, "is too large; give MW")),
        mw if mw < least_mw && matches!(site, Site::Unit(_)) => {
            Err(table.cell_error(row, column, "is negative; give the MW that were available"))
        }
        mw => Ok(mw),
    };
    let rows: Vec<&Row> = match spans.rows.is_empty() {
        true => table.rows.iter().collect(),
        false => spans.rows.iter().map(|own| own.0).collect(),
    };
    let read = |row: &Row| columns.iter().map(|column| cell(row, column)).collect();
    Ok(Series {
        name: source.name.display().to_string(),
        rows_mw: rows.into_iter().map(read).collect::<Result<_>>()?,
        columns: columns.iter().map(|own| (table.header.text(own.0).to_owned(), own.1)).collect(),
        spans_s: spans.rows.iter().map(|own| own.1).collect(),
        is_dated: spans.is_dated,
    })
}

impl ForecastErrors {
    /// Reads past errors in MW: a row for each, and a column for any unit by name, `load_mw`,
    /// `area_1` or `bus_7`. With a column of times, scenarios are whole days.
    pub fn load(path: impl AsRef<Path>, case: &Case, control: &Control) -> Result<Self> {
        Source::read(path)?.forecast_errors(case, control)
    }
}

impl Actuals {
    /// Reads what really happened: a row for each time, and columns as for forecast errors.
    /// `date`, as `2020-07-06`, picks the first day; a table of one day needs none.
    pub fn load(
        path: impl AsRef<Path>,
        case: &Case,
        date: Option<&str>,
        control: &Control,
    ) -> Result<Self> {
        Source::read(path)?.actuals(case, date, control)
    }
}

impl Source {
    /// [`ForecastErrors::load`], from memory.
    pub fn forecast_errors(&self, case: &Case, control: &Control) -> Result<ForecastErrors> {
        let table = parse(self, case, f64::NEG_INFINITY, control)?;
        let is_idle = |site| matches!(site, Site::Unit(row) if !case.generators[row].in_service);
        let idle = some_of(table.columns.iter().filter(|own| is_idle(own.1)).map(|own| &own.0));
        if !idle.is_empty() {
            control.warn(format!(
                "{}: {idle}: out of service, so a dispatch passes over its errors, and samples \
                 take its forecast as 0 MW",
                table.name
            ));
        }
        Ok(ForecastErrors { table: Some(table), load_share: 0.0 })
    }

    /// [`Actuals::load`], from memory.
    pub fn actuals(&self, case: &Case, date: Option<&str>, control: &Control) -> Result<Actuals> {
        // A meter at an idle wind farm reads a little under zero.
        let series = parse(self, case, -10.0, control)?;
        let Some(date) = date.filter(|_| series.is_dated) else {
            return Ok(Actuals { series, start_s: None });
        };
        let midnights_s = series.midnights_s();
        match midnights_s.iter().find(|&&midnight_s| series.day_name(midnight_s) == date) {
            Some(&start_s) => Ok(Actuals { series, start_s: Some(start_s) }),
            None => Err(Error::in_file(
                &series.name,
                format!(
                    "no row has the date '{date}'; give one of {}",
                    some_of(midnights_s.iter().map(|&midnight_s| series.day_name(midnight_s)))
                ),
            )),
        }
    }
}
