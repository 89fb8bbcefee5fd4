//! `DISPATCH.csv`: anyone's dispatch in MW, with a column for each unit, store and link; or the
//! `dispatch.csv` of a schedule, with a row for each period and unit.

use std::collections::HashSet;
use std::path::Path;

use super::series::{Named, name_and_unit, stems};
use super::units::find_generators;
use crate::commitment::{Duty, GivenDispatch, Instance};
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{
    Measure, Period, Power, Row, Table, Use, is_time, is_time_column, key_of, numbered,
};

/// Reads a dispatch for [`score_near`](crate::score_near()). Columns go by a unit's, store's or
/// link's name, or as `gen_3`. A store or link with no column is left free.
pub fn read_dispatch(
    path: impl AsRef<Path>,
    instance: &Instance,
    control: &Control,
) -> Result<GivenDispatch> {
    Source::read(path)?.dispatch(instance, control)
}

impl Source {
    /// [`read_dispatch`], from memory.
    pub fn dispatch(&self, instance: &Instance, control: &Control) -> Result<GivenDispatch> {
        let (units, stores) = (instance.units.len(), instance.stores.len());
        let labels: Vec<String> = ((0..units).map(|row| instance.case.generator_label(row)))
            .chain(instance.stores.iter().enumerate().map(|(row, store)| store.label(row)))
            .chain(instance.links.iter().map(|link| link.name.clone()))
            .collect();
        let keys: HashSet<String> = labels.iter().map(|label| key_of(label)).collect();
        let is_named = |name: &str| {
            (name.contains(char::is_alphabetic) && keys.contains(name))
                || ["gen", "g", "unit"].iter().any(|prefix| numbered(name, prefix).is_some())
        };
        let knows = |key: &str| is_time_column(key) || key == "p_mw" || stems(key).any(is_named);
        let table = &Table::read(self, None, &knows, control)?;
        table.require_rows()?;
        let (mut paths_mw, on) = match table.column(&["gen"])?.zip(table.column(&["p_mw"])?) {
            Some(columns) => by_rows(table, columns, instance)?,
            None => (by_columns(table, &labels, instance)?, Vec::new()),
        };
        paths_mw.resize(labels.len(), None);
        let periods = 0..instance.hours();
        for (unit, path_mw) in
            instance.units.iter().zip(&mut paths_mw).filter(|(_, path_mw)| path_mw.is_none())
        {
            let only_mw = |period: usize| match unit.limits_mw(period) {
                _ if unit.duty == Duty::Unavailable => Some(0.0),
                (low_mw, high_mw) if unit.duty == Duty::MustRun || low_mw == 0.0 => {
                    (low_mw == high_mw).then_some(low_mw)
                }
                _ => None,
            };
            *path_mw = periods.clone().map(only_mw).collect();
        }
        let missing = |rows: std::ops::Range<usize>| {
            some_of(rows.filter(|&row| paths_mw[row].is_none()).map(|row| &labels[row]))
        };
        let (unknown, free) = (missing(0..units), missing(units..labels.len()));
        if !unknown.is_empty() {
            return Err(table.header_error(format!("there is no output for {unknown}; add a column of MW for each unit, with 0 where it is off")));
        } else if !free.is_empty() {
            table.warn(format!("there is no column for {free}, which may therefore do anything"));
        }
        let by_period = |paths_mw: &[Option<Vec<f64>>]| -> Vec<Vec<Option<f64>>> {
            let at = |period: usize| {
                paths_mw.iter().map(|path_mw| Some(path_mw.as_ref()?[period])).collect()
            };
            periods.clone().map(at).collect()
        };
        Ok(GivenDispatch {
            p_mw: by_period(&paths_mw[..units])
                .into_iter()
                .map(|p_mw| p_mw.into_iter().flatten().collect())
                .collect(),
            storage_mw: by_period(&paths_mw[units..units + stores]),
            link_sent_mw: by_period(&paths_mw[units + stores..]),
            on,
        })
    }
}

/// By row of the labels, and then period.
type Paths = Vec<Option<Vec<f64>>>;

fn by_columns(table: &Table<'_>, labels: &[String], instance: &Instance) -> Result<Paths> {
    let (case, first, units) = (&instance.case, &table.rows[0], instance.units.len());
    let rows_named = |name: &str| {
        let others = (units..labels.len()).filter(|&row| key_of(&labels[row]) == key_of(name));
        let exact = (0..labels.len()).filter(|&row| labels[row] == name).collect::<Vec<_>>();
        if exact.is_empty() {
            find_generators(case, name).into_iter().chain(others).collect()
        } else {
            exact
        }
    };
    let mut powers = vec![None; labels.len()];
    for (column, key) in table.keys.iter().enumerate().filter(|(_, key)| !key.is_empty()) {
        match name_and_unit(table, column, case, rows_named) {
            _ if is_time(first.text(column)) => {}
            Some(Named { meanings, ending }) if meanings.len() == 1 => {
                let power = table.power(column, ending, first)?;
                if power.measure() == Measure::Percent {
                    return Err(table.not_megawatts(column));
                } else if let Some(earlier) = powers[meanings[0]].replace(power) {
                    return Err(table.same_columns(earlier.column, column));
                }
            }
            None if is_time_column(key) || key == "snapshot" => {}
            None if table.number(first, column).is_err() => {
                table.warn(format!("the column {} is not used", table.label(column)))
            }
            _ => {
                return Err(table.header_error(format!(
                    "{} is not one unit, store or link of {}; give its name, or gen_1 to gen_{units}",
                    table.label(column),
                    case.name
                )));
            }
        }
    }
    let (values, clock): (Vec<usize>, _) =
        (powers.iter().flatten().map(|power| power.column).collect(), instance.clock());
    if values.is_empty() {
        return Err(table.header_error(
            "no column names a unit; add one of MW for each, by its name or as gen_1",
        ));
    }
    // Snapshots need not follow each other by their length, so rows that go with them one to one are
    // taken as they stand.
    let stamps = clock.stamps();
    let is_in_step = |column: usize| {
        let is_own = |(period, row): (usize, &Row)| {
            stamps.get(period).is_some_and(|stamp| stamp == row.text(column))
                || (case.labels.goes_by_names && row.text(column) == period.to_string())
        };
        !values.contains(&column)
            && table.rows.iter().take(instance.hours()).enumerate().all(is_own)
    };
    let has_no_times = values.len() == table.keys.len() && table.rows.len() == instance.hours();
    if has_no_times || (table.rows.len() >= instance.hours() && is_in_step(0)) {
        let rows = &table.rows[..instance.hours()];
        let path_mw = |power: Power| {
            rows.iter().map(|row| power.mw(table, row, instance.period_h())).collect()
        };
        return powers.into_iter().map(|power| power.map(path_mw).transpose()).collect();
    }
    let spans = table.spans(&values, Use::Horizon { period_s: clock.period_s }, clock.day())?;
    let periods = table.aligned(&spans, &clock, None)?;
    let path_mw = |power: Power| {
        let mean =
            |period: &Period<'_>| period.mean(|share| power.mw(table, share.row, share.length_h));
        periods.iter().map(mean).collect()
    };
    powers.into_iter().map(|power| power.map(path_mw).transpose()).collect()
}

/// The first column counts the periods from 1. Also gives the states, if there is a column `on`.
fn by_rows(
    table: &Table<'_>,
    (unit, power): (usize, usize),
    instance: &Instance,
) -> Result<(Paths, Vec<Vec<bool>>)> {
    let (periods, units, state) = (instance.hours(), instance.units.len(), table.column(&["on"])?);
    let (mut paths_mw, mut on) =
        (vec![vec![None; periods]; units], vec![vec![false; units]; periods]);
    for row in &table.rows {
        let index = |column: usize, most: usize| {
            let found = usize::try_from(table.whole(row, column)?)
                .ok()
                .filter(|number| (1..=most).contains(number));
            found.map(|number| number - 1).ok_or_else(|| {
                table.cell_error(row, column, format!("is out of range; give 1 to {most}"))
            })
        };
        let (period, generator) = (index(0, periods)?, index(unit, units)?);
        if paths_mw[generator][period].replace(table.number(row, power)?).is_some() {
            return Err(
                table.error(row.line, "has a period and a unit that an earlier row has; keep one")
            );
        }
        on[period][generator] = state.map_or(Ok(false), |column| table.flag(row, column))?;
    }
    if let Some(row) = paths_mw.iter().position(|path_mw| path_mw.contains(&None)) {
        let name = instance.case.generator_label(row);
        return Err(table.header_error(format!(
            "{name} lacks a row for some of the {}; add them",
            instance.horizon.length()
        )));
    }
    let paths_mw = paths_mw.into_iter().map(|path_mw| path_mw.into_iter().collect()).collect();
    Ok((paths_mw, if state.is_some() { on } else { Vec::new() }))
}
