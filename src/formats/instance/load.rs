//! `LOAD.csv`: the system's load in each hour, or each bus's, or each area's.

use std::collections::BTreeMap;

use super::files::InstanceFiles;
use super::load_columns::{LoadColumns, Scope, knows};
use crate::commitment::{Horizon, Instance};
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{
    Measure, Period, Power, Row, RowLimit, Table, Timeline, Wanted, key_of,
};
use crate::grid::{Case, Complex};
use crate::limits;

/// `files` says which sheet, column, rows and date to read.
pub(crate) fn parse(
    source: &Source,
    case: Case,
    files: &InstanceFiles,
    control: &Control,
) -> Result<Instance> {
    let minutes = Horizon::new(0, files.period_minutes.unwrap_or(60))?.minutes();
    let named = files
        .column
        .iter()
        .chain(&files.reserve_column)
        .chain(files.filters.iter().map(|filter| &filter.0));
    let named: Vec<String> = named.map(|name| key_of(name)).filter(|key| !key.is_empty()).collect();
    let knows = |key: &str| knows(key) || named.iter().any(|own| own == key);
    let remedy = format!(
        "the limit of a horizon is {} hours, so pick rows with --date or --where",
        limits::HOURS
    );
    let limit = match files.date.is_none() && files.filters.is_empty() {
        true => RowLimit::new(limits::HORIZON_ROWS, &remedy),
        false => Table::any_rows(),
    };
    let table = &Table::read_within(source, files.sheet.as_deref(), limit, &knows, control)?;
    let mut series = table.series(&files.filters)?;
    let first = series.values().next().expect("some row passes the filters");
    let columns = LoadColumns::find(table, first, &case, files)?;
    let load = columns.loads.values().next().expect("a load was found").column;
    series.values_mut().for_each(|rows| remove_bare_total(table, rows, load));
    check_no_series_is_total(table, &series, load)?;
    let wanted = Wanted {
        date: files.date.as_deref(),
        period_s: 60 * minutes as i64,
        values: &columns.all(),
    };
    let Timeline { periods, columns: times, clock, .. } = join_series(table, &series, wanted)?;
    columns.check_unused(table, |column| {
        wanted.values.contains(&column)
            || times.contains(&column)
            || named.contains(&table.keys[column])
    })?;
    Instance::check_horizon(&case, Horizon::new(periods.len(), minutes)?)
        .map_err(|error| table.header_error(error))?;

    let is_finer = periods.iter().flat_map(|period| &period.shares).any(|own| own.length_h < 1.0);
    if is_finer && columns.loads.values().any(|power| power.measure() == Measure::Energy) {
        table.warn("the load is given as energy, so each row's is divided by its length");
    }
    let loads = bus_loads(table, &case, &columns.loads, &periods)?;
    let mut instance = Instance::with_bus_loads(case, loads, minutes)?;
    if let Some(reserve) = columns.reserve {
        let mean = |period: &Period<'_>| {
            period.mean(|share| match reserve.mw(table, share.row, share.length_h)? {
                ..0.0 => Err(table.cell_error(
                    share.row,
                    reserve.column,
                    "is negative; give MW, 0 or more",
                )),
                mw => Ok(mw),
            })
        };
        instance.reserve_mw = periods.iter().map(mean).collect::<Result<_>>()?;
    }
    instance.set_clock(clock);
    Ok(instance)
}

/// The place of a value that is the sum of all the others, to the rounding of a printed table.
fn total_among(values: &[f64]) -> Option<usize> {
    let sum: f64 = values.iter().sum();
    let is_total = |value: &f64| (2.0 * value - sum).abs() <= 1e-3 * value;
    values.iter().position(is_total).filter(|_| values.iter().all(|&value| value > 0.0))
}

/// A last row with no label is a total if it adds up more rows than chance would.
fn remove_bare_total(table: &Table<'_>, rows: &mut Vec<&Row>, column: usize) {
    let Some(last) = rows.last() else { return };
    let fewest = if last.text(0).is_empty() { 3 } else { 12 };
    let values: Result<Vec<f64>> = rows.iter().map(|row| table.number(row, column)).collect();
    if rows.len() >= fewest
        && values.is_ok_and(|values| total_among(&values) == Some(rows.len() - 1))
    {
        table.warn(format!("{} is the sum of the others, and is left out", table.place(last.line)));
        rows.pop();
    }
}

/// Operators list the whole system among its zones.
fn check_no_series_is_total(
    table: &Table<'_>,
    series: &BTreeMap<String, Vec<&Row>>,
    column: usize,
) -> Result<()> {
    let sum = |rows: &Vec<&Row>| rows.iter().filter_map(|row| table.number(row, column).ok()).sum();
    let sums: Vec<f64> = series.values().map(sum).collect();
    match total_among(&sums)
        .filter(|_| sums.len() > 2 && series.values().all(|rows| rows.len() > 2))
        .and_then(|at| series.iter().nth(at))
    {
        Some((name, rows)) => Err(table.error(
            rows[0].line,
            format!(
                "'{name}' is the sum of the other series, and would count twice; keep it alone"
            ),
        )),
        None => Ok(()),
    }
}

/// The periods, with the rows of every series so that those add up.
fn join_series<'t>(
    table: &Table<'_>,
    series: &BTreeMap<String, Vec<&'t Row>>,
    wanted: Wanted<'_>,
) -> Result<Timeline<'t>> {
    let mut all = series.iter();
    let (first_name, rows) = all.next().expect("some row passes the filters");
    let mut joined = table.timeline(rows, wanted)?;
    for (name, rows) in all {
        let periods = table.timeline(rows, wanted)?.periods;
        if !periods.iter().map(|own| own.wall_s).eq(joined.periods.iter().map(|own| own.wall_s)) {
            let cause = format!(
                "'{name}' covers other times than '{first_name}', so they cannot be added; keep one"
            );
            return Err(table.error(rows[0].line, cause));
        }
        joined.periods.iter_mut().zip(periods).for_each(|(all, own)| all.shares.extend(own.shares));
    }
    joined.notes.iter().for_each(|note| table.warn(note));
    if series.len() > 1 {
        let names: Vec<&str> = series.keys().map(String::as_str).collect();
        table.warn(format!("the load is the sum of {} series: {}", names.len(), names.join(", ")));
    }
    Ok(joined)
}

/// By period and then bus row.
fn bus_loads(
    table: &Table<'_>,
    case: &Case,
    scopes: &BTreeMap<Scope, Power>,
    periods: &[Period<'_>],
) -> Result<Vec<Vec<Complex>>> {
    let nominal = Instance::nominal_loads(case);
    let mut members: BTreeMap<Scope, Vec<usize>> = BTreeMap::new();
    for (row, bus) in case.buses.iter().enumerate() {
        let own = [Scope::System, Scope::Bus(bus.number), Scope::Area(bus.area)].into_iter();
        own.filter(|scope| scopes.contains_key(scope))
            .for_each(|scope| members.entry(scope).or_default().push(row));
    }
    let (mut loads, mut is_given) =
        (vec![nominal.clone(); periods.len()], vec![false; nominal.len()]);
    for (&scope, power) in scopes {
        let name = table.header.text(power.column);
        let buses = members.get(&scope).ok_or_else(|| {
            table.header_error(format!("{} has no '{name}'; correct the number", case.name))
        })?;
        let nominal_mw: f64 = buses.iter().map(|&bus| nominal[bus].re).sum();
        let is_bus = matches!(scope, Scope::Bus(_));
        for (period, loads) in periods.iter().zip(&mut loads) {
            let load_mw = period.mean(|share| power.mw(table, share.row, share.length_h))?;
            let is_unreachable = !is_bus && (load_mw < 0.0 || (nominal_mw <= 0.0 && load_mw > 0.0));
            if is_unreachable || !load_mw.is_finite() {
                let cause = format!(
                    "cannot be reached by scaling the case's {nominal_mw:.2} MW there; give the load of each bus, as bus_7"
                );
                return Err(table.cell_error(period.shares[0].row, power.column, cause));
            }
            for &bus in buses {
                // A bus with no active load has no power factor to keep.
                let unscaled = Complex::new(load_mw, nominal[bus].im);
                loads[bus] = if nominal_mw == 0.0 {
                    unscaled
                } else {
                    nominal[bus] * (load_mw / nominal_mw)
                };
                is_given[bus] = true;
            }
        }
    }
    let kept = some_of(
        (0..nominal.len())
            .filter(|&bus| !is_given[bus] && nominal[bus].re != 0.0)
            .map(|bus| case.buses[bus].number),
    );
    if !kept.is_empty() {
        table.warn(format!("no column covers bus {kept}, whose load stays at the case's value"));
    }
    Ok(loads)
}
