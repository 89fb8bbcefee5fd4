//! A commitment table: one row per hour or period, and one 0/1 column per unit.

use std::collections::HashSet;
use std::path::Path;

use super::units::find_generators;
use crate::commitment::{Duty, Horizon, Instance, Unit};
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{
    Period, Row, Spans, Table, Use, is_time, is_time_column, key_of, numbered,
};
use crate::stress::{Basis, Clock, DAY_S, HOUR_S};

/// Reads a commitment as `on[period][generator row]`. Columns go by a unit's name or row
/// (`gen_3`). Units that have no choice may be left out. An hourly row covers all its periods.
pub fn read_commitment(
    path: impl AsRef<Path>,
    instance: &Instance,
    control: &Control,
) -> Result<Vec<Vec<bool>>> {
    parse(&Source::read(path)?, instance, control)
}

impl Source {
    /// [`read_commitment`], from memory.
    pub fn commitment(&self, instance: &Instance, control: &Control) -> Result<Vec<Vec<bool>>> {
        parse(self, instance, control)
    }
}

fn parse(source: &Source, instance: &Instance, control: &Control) -> Result<Vec<Vec<bool>>> {
    let (case, count) = (&instance.case, instance.units.len());
    let names: HashSet<String> = case
        .generators
        .iter()
        .map(|unit| key_of(&unit.name))
        .filter(|key| key.contains(char::is_alphabetic))
        .collect();
    let knows = |key: &str| {
        is_time_column(key)
            || names.contains(key)
            || ["gen", "g", "unit"].iter().any(|prefix| numbered(key, prefix).is_some())
    };
    let table = Table::read(source, None, &knows, control)?;
    let holds_times = |column: usize| {
        let key = &table.keys[column];
        (is_time_column(key) && (key == "hour" || !names.contains(key)))
            || table.rows.first().is_some_and(|row| is_time(row.text(column)))
    };
    let labelled: Vec<usize> = (0..table.keys.len())
        .filter(|&k| !table.header.text(k).is_empty() && !holds_times(k))
        .collect();
    let is_headless = labelled.len() == table.keys.len()
        && labelled.iter().all(|&column| table.flag(&table.header, column).is_ok());
    let found: Vec<Vec<usize>> = labelled
        .iter()
        .take(2 * count + 20)
        .map(|&column| find_generators(case, table.header.text(column)))
        .collect();

    let mut columns: Vec<Option<usize>> = vec![None; count];
    if labelled.len() == count && (is_headless || found.iter().all(Vec::is_empty)) {
        table.warn(
            "its columns name no unit, so they are taken in the order of the case's generators",
        );
        columns = labelled.iter().copied().map(Some).collect();
    } else {
        for (&column, found) in labelled.iter().zip(&found) {
            let label = table.header.text(column);
            match found[..] {
                [row] => columns[row]
                    .replace(column)
                    .map_or(Ok(()), |earlier| Err(table.same_columns(earlier, column)))?,
                // A remark is passed over, but not what could be a unit's states.
                [] if !table.rows.iter().all(|row| table.flag(row, column).is_ok()) => {
                    table.warn(format!("the column '{label}' is not used"))
                }
                _ => return Err(table.header_error(format!(
                    "'{label}' is not one generator of {}; give its name, or gen_1 to gen_{count}",
                    case.name
                ))),
            }
        }
    }
    let missing = (0..count)
        .filter(|&row| columns[row].is_none() && instance.units[row].duty == Duty::Scheduled);
    let missing = some_of(missing.map(|row| case.generator_label(row)));
    if !missing.is_empty() {
        return Err(
            table.header_error(format!("there is no column for {missing}; add one for each unit"))
        );
    }
    let states = |row: &Row| -> Result<Vec<bool>> {
        let state = |(column, unit): (&Option<usize>, &Unit)| {
            column.map_or(Ok(unit.duty == Duty::MustRun), |column| table.flag(row, column))
        };
        columns.iter().zip(&instance.units).map(state).collect()
    };
    let (horizon, per_hour) = (instance.horizon, instance.horizon.per_hour());
    let are_periods = |rows: usize| per_hour > 1 && rows == horizon.periods;
    if is_headless && labelled.len() == count {
        let repeats = if are_periods(table.rows.len() + 1) { 1 } else { per_hour };
        let rows = [&table.header].into_iter().chain(&table.rows);
        return rows.flat_map(|row| std::iter::repeat_n(row, repeats)).map(states).collect();
    }
    let values: Vec<usize> = columns.iter().flatten().copied().collect();
    let clock = instance.clock();
    let spans = table.spans(&values, Use::Horizon { period_s: clock.period_s }, clock.day())?;
    let are_numbered_as_hours = spans.times.length_s() == table.rows.len() as i64 * HOUR_S;
    if are_periods(table.rows.len()) && !spans.times.is_dated && are_numbered_as_hours {
        table.warn(format!("its rows are taken for the load's {}", horizon.length()));
        return spans.rows().map(|(row, _)| states(row)).collect();
    }
    let steady = |period: &Period<'_>| {
        let first = states(period.shares[0].row)?;
        for share in &period.shares[1..] {
            if states(share.row)? != first {
                let cause = match per_hour {
                    1 => {
                        "a unit starts or stops within an hour; give one state for each hour, or --period-minutes"
                    }
                    _ => "a unit starts or stops within a period; give a shorter --period-minutes",
                };
                return Err(table.error(share.row.line, cause));
            }
        }
        Ok(first)
    };
    periods(&table, &spans, instance)?.iter().map(steady).collect()
}

/// The rows of the horizon's times. Where either only counts its hours, all the rows in order.
fn periods<'t>(
    table: &Table<'_>,
    spans: &Spans<'t>,
    instance: &Instance,
) -> Result<Vec<Period<'t>>> {
    let (times, clock) = (&spans.times, instance.clock());
    if times.counts_from_first_hour() || clock.basis == Basis::Count {
        let periods = (times.length_s() as u64).div_ceil(clock.period_s as u64) as usize;
        Instance::check_horizon(&instance.case, Horizon { periods, ..instance.horizon })
            .map_err(|error| table.header_error(error))?;
        return table.aligned(spans, &Clock::counted(periods, clock.period_s), None);
    }
    // One day's commitment may well be tried on the load of another.
    let first_day = times.spans_s[0].0.div_euclid(DAY_S);
    let is_of_another_day = times.is_dated && clock.day().is_some_and(|day| !times.has_day(day));
    table.aligned(spans, &clock, is_of_another_day.then_some(first_day))
}
