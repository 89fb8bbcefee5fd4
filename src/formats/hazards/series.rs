//! `ERRORS.csv` and `ACTUAL.csv`: a column of MW for any unit, `load_mw`, `area_1` or `bus_7`.

use std::collections::HashMap;
use std::path::Path;

use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::Source;
use crate::formats::instance::series::{Named, name_and_unit, stems};
use crate::formats::instance::units::find_generators;
use crate::formats::io::table::{
    Measure, Power, Row, Table, Use, is_time_column, key_of, numbered, parse_day,
};
use crate::grid::Case;
use crate::stress::{Actuals, DAY_S, ForecastErrors, Series, Site};

/// No grid has this much, and sums of such numbers stay finite.
const MOST_MW: f64 = 1e9;
/// A meter at an idle wind farm reads a little under zero.
const IDLE_MW: f64 = -10.0;
const IDLE_SHARE: f64 = -0.1;

/// The sites that a name could mean. A bare number could be a unit, an area or a bus.
fn sites_of(case: &Case, name: &str) -> Vec<Site> {
    let is_meant =
        |&row: &usize| name.contains(char::is_alphabetic) || case.generators[row].name == name;
    let units: Vec<Site> =
        find_generators(case, name).into_iter().filter(is_meant).map(Site::Unit).collect();
    let key = key_of(name);
    let load = (numbered(&key, "area").map(Site::Area))
        .or(numbered(&key, "bus").map(Site::Bus))
        .or((key == "load").then_some(Site::System))
        .filter(|site| site.is_in(case));
    if units.is_empty() { Vec::from_iter(load) } else { units }
}

fn unknown_column(table: &Table<'_>, case: &Case, column: usize) -> Error {
    let header = table.header.text(column);
    let distance = |name: &&String| strsim::damerau_levenshtein(&key_of(name), &table.keys[column]);
    let names = case.generators.iter().map(|unit| &unit.name).filter(|_| header.len() < 100);
    let nearest = names.filter(|name| !name.is_empty() && distance(name) <= 2).min_by_key(distance);
    table.header_error(format!(
        "the column {} matches no unit, area or bus of {}{}; call it by a unit's name, \
         gen_3, load_mw, area_1 or bus_7, or remove it",
        table.label(column),
        case.name,
        nearest.map_or(String::new(), |name| format!(" (did you mean '{name}'?)"))
    ))
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Errors,
    Actuals,
}

fn find_columns(table: &Table<'_>, case: &Case, kind: Kind) -> Result<Vec<(Power, Site)>> {
    let (mut columns, mut seen) = (Vec::new(), HashMap::new());
    for column in 0..table.keys.len() {
        let named = name_and_unit(table, column, case, |name| sites_of(case, name));
        let is_limit = |word: &str| ["min", "max"].contains(&word);
        let Some(Named { meanings, ending }) =
            named.filter(|named| !named.ending.split('_').any(is_limit))
        else {
            continue;
        };
        let [site] = meanings[..] else {
            return Err(table.header_error(format!(
                "'{}' is the name of several generators; give the row, as gen_3",
                table.header.text(column)
            )));
        };
        if let Some(earlier) = seen.insert(site, column) {
            return Err(table.same_columns(earlier, column));
        }
        let power = table.power(column, ending, &table.rows[0])?;
        if power.measure() == Measure::Percent {
            // An error's percentage could be of the forecast or of the capacity.
            if kind == Kind::Errors || !matches!(site, Site::Unit(_)) {
                return Err(table.not_megawatts(column));
            }
            table.warn(format!("{} is taken as a share of its Pmax", table.label(column)));
        }
        columns.push((power, site));
    }
    Ok(columns)
}

/// Also gives the columns that hold shares of a unit's capacity. `day` is one that it should have.
fn parse(
    source: &Source,
    case: &Case,
    kind: Kind,
    day: Option<i64>,
    control: &Control,
) -> Result<(Series, Vec<usize>)> {
    let knows =
        |key: &str| is_time_column(key) || stems(key).any(|name| !sites_of(case, name).is_empty());
    let table = Table::read(source, None, &knows, control)?;
    table.require_rows()?;
    let columns = find_columns(&table, case, kind)?;
    let values: Vec<usize> = columns
        .iter()
        .flat_map(|(power, _)| [Some(power.column), power.beside])
        .flatten()
        .collect();
    let spans = table.spans(&values, Use::Record, day)?;
    let is_unknown = |column: &usize| {
        !values.contains(column)
            && !spans.columns().contains(column)
            && !table.header.text(*column).is_empty()
    };
    // A remark is passed over, unless it may tell several series apart. A misspelt unit is not.
    let is_remark = |&column: &usize| {
        spans.duplicates().next().is_none()
            && table.rows.iter().all(|row| table.number(row, column).is_err())
    };
    let (remarks, unknown): (Vec<usize>, Vec<usize>) =
        (0..table.keys.len()).filter(is_unknown).partition(is_remark);
    table.check_unused(|column| !remarks.contains(&column), &[])?;
    if let Some(&column) = unknown.first() {
        return Err(unknown_column(&table, case, column));
    } else if columns.is_empty() {
        let cause = "no column holds MW; add one for a unit, load_mw, area_1 or bus_7";
        return Err(table.header_error(cause));
    }
    let repeats = some_of(spans.duplicates().map(|row| table.place(row.line)));
    if !repeats.is_empty() {
        table
            .warn(format!("a time comes again at {repeats}; within a day, such rows are averaged"));
    }
    let cell = |(row, length_h): (&Row, f64), &(power, site): &(Power, Site)| {
        let refuse = |cause| Err(table.cell_error(row, power.column, cause));
        let least = if power.measure() == Measure::Percent { IDLE_SHARE } else { IDLE_MW };
        match power.mw(&table, row, length_h)? {
            mw if mw.abs() > MOST_MW => refuse("is too large; give MW"),
            mw if mw < least && kind == Kind::Actuals && matches!(site, Site::Unit(_)) => {
                refuse("is negative; give the MW that were available")
            }
            mw => Ok(mw),
        }
    };
    let read = |row| columns.iter().map(|column| cell(row, column)).collect();
    let header =
        |&(power, site): &(Power, Site)| (table.header.text(power.column).to_owned(), site);
    let series = Series {
        name: source.name.display().to_string(),
        rows_mw: spans.rows().map(read).collect::<Result<_>>()?,
        columns: columns.iter().map(header).collect(),
        times: spans.times,
    };
    let is_share = |&column: &usize| columns[column].0.measure() == Measure::Percent;
    Ok((series, (0..columns.len()).filter(is_share).collect()))
}

impl ForecastErrors {
    /// Reads past errors in MW: a row for each, and a column for any unit by name, `load_mw`,
    /// `area_1` or `bus_7`. With times, each period takes the errors of like hours.
    pub fn load(path: impl AsRef<Path>, case: &Case, control: &Control) -> Result<Self> {
        Source::read(path)?.forecast_errors(case, control)
    }
}

impl Actuals {
    /// Reads what really happened: a row for each time, and columns as for forecast errors.
    /// `date`, as `2020-07-06`, picks the first day. By default that is the load's.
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
        let (table, _) = parse(self, case, Kind::Errors, None, control)?;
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
        let day = date.map(parse_day).transpose()?;
        let (series, share_columns) = parse(self, case, Kind::Actuals, day, control)?;
        let day = day.filter(|_| series.times.is_dated);
        if let Some((date, _)) = date.zip(day).filter(|&(_, day)| !series.times.has_day(day)) {
            let cause =
                format!("no row has the date '{date}'; give one of {}", series.times.day_names());
            return Err(Error::in_file(&series.name, cause));
        }
        Ok(Actuals { series, start_s: day.map(|day| day * DAY_S), share_columns })
    }
}
