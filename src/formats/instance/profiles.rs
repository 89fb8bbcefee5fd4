//! `PROFILES.csv`: a column for each wind, solar or hydro unit, with its limit in each period.

use std::collections::{BTreeMap, HashSet};

use super::units::find_generators;
use crate::commitment::Instance;
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{
    Period, Row, Table, Timeline, Wanted, is_time, is_time_column, key_of, numbered,
};
use crate::grid::Case;

/// What a header may have after its unit's name, and whether that makes it the minimum.
const ENDINGS: [(&str, bool); 6] = [
    ("", false),
    ("_mw", false),
    ("_max", false),
    ("_max_mw", false),
    ("_min", true),
    ("_min_mw", true),
];

/// The times that the load was read for.
#[derive(Clone, Copy, Default)]
pub(crate) struct LoadTimes<'a> {
    pub date: Option<&'a str>,
    /// The start of the first period on the wall clock, if the load has dates.
    pub start_s: Option<i64>,
}

pub(crate) fn apply(
    source: &Source,
    instance: &mut Instance,
    load: LoadTimes<'_>,
    control: &Control,
) -> Result<()> {
    let names: HashSet<String> =
        instance.case.generators.iter().map(|unit| key_of(&unit.name)).collect();
    let is_unit = |name: &str| {
        (name.contains(char::is_alphabetic) && names.contains(name))
            || ["gen", "g", "unit"].iter().any(|prefix| numbered(name, prefix).is_some())
    };
    let knows = |key: &str| is_time_column(key) || stems(key).any(|(name, _)| is_unit(name));
    let table = &Table::read(source, None, &knows, control)?;
    table.require_rows()?;
    let units = find_columns(table, &instance.case)?;
    let values: Vec<usize> = units.values().flatten().flatten().copied().collect();
    let periods = periods_of_load(table, &values, instance, load)?;
    let mut above_capacity = Vec::new();
    for (&row, &[max_column, min_column]) in &units {
        let name = instance.case.generator_label(row);
        let max_column = max_column.ok_or_else(|| {
            table.header_error(format!(
                "{name} has a minimum alone; add a column '{name}' of its MW available"
            ))
        })?;
        let (mut min_mw, mut max_mw) = (Vec::new(), Vec::new());
        for period in &periods {
            let least = |row: &Row| min_column.map_or(Ok(0.0), |column| table.number(row, column));
            min_mw.push(period.mean(|share| least(share.row))?);
            max_mw.push(period.mean(|share| {
                match (least(share.row)?, table.number(share.row, max_column)?) {
                    (low, high) if low <= high => Ok(high),
                    (low, _) => Err(table.cell_error(
                        share.row,
                        max_column,
                        format!("is under the minimum of {low} MW; correct it"),
                    )),
                }
            })?);
        }
        let capacity_mw = instance.units[row].nameplate_mw;
        if capacity_mw > 0.0 && max_mw.iter().any(|&mw| mw > 1.001 * capacity_mw) {
            above_capacity.push(name);
        }
        instance.set_profile(row, &min_mw, &max_mw).map_err(|error| table.header_error(error))?;
    }
    if !above_capacity.is_empty() {
        table.warn(format!(
            "the profile is above the case's Pmax, and holds, for {}",
            some_of(above_capacity)
        ));
    }
    let is_share = |row: &usize| {
        let unit = &instance.units[*row];
        unit.nameplate_mw >= 10.0 && unit.max_mw <= 1.0
    };
    if units.keys().all(is_share) && units.keys().any(|&row| instance.units[row].max_mw > 0.0) {
        table.warn(
            "no value is above 1, yet they are read as MW; multiply shares by each unit's capacity",
        );
    }
    Ok(())
}

/// The names that a header could hold, each with whether it is then a minimum.
fn stems(key: &str) -> impl Iterator<Item = (&str, bool)> {
    ENDINGS.iter().filter_map(|&(ending, is_minimum)| Some((key.strip_suffix(ending)?, is_minimum)))
}

/// By generator row, the columns of its maximum and its minimum.
fn find_columns(table: &Table<'_>, case: &Case) -> Result<BTreeMap<usize, [Option<usize>; 2]>> {
    let mut units: BTreeMap<usize, [Option<usize>; 2]> = BTreeMap::new();
    let mut unused = Vec::new();
    for (column, key) in table.keys.iter().enumerate().filter(|(_, key)| !key.is_empty()) {
        let (label, first) = (table.header.text(column), &table.rows[0]);
        let whole = (!key.ends_with("_mw") || *key == key_of(label)).then_some((label, false));
        let mut found = whole
            .into_iter()
            .chain(stems(key))
            .map(|(name, is_minimum)| (find_generators(case, name), is_minimum));
        match found.find(|own| !own.0.is_empty()) {
            _ if is_time(first.text(column)) => {}
            Some((rows, is_minimum)) if rows.len() == 1 => {
                let slot = &mut units.entry(rows[0]).or_default()[usize::from(is_minimum)];
                slot.replace(column)
                    .map_or(Ok(()), |earlier| Err(table.same_columns(earlier, column)))?;
            }
            None if is_time_column(key) => {}
            // A remark, or the load in the same table, is passed over; a misspelt unit is not.
            None if super::load_columns::is_load_or_reserve(key)
                || table.number(first, column).is_err() =>
            {
                unused.push(column)
            }
            _ => {
                return Err(table.header_error(format!(
                    "'{label}' is not one generator of {}; give its name, or gen_1 to gen_{}, and '_min' after it for a minimum",
                    case.name,
                    case.generators.len()
                )));
            }
        }
    }
    if units.is_empty() {
        return Err(table.header_error(
            "no column names a unit; add one of MW for each, by its name or as gen_1",
        ));
    }
    table.check_unused(|column| !unused.contains(&column), &[]).map(|()| units)
}

/// The table's periods that go with the load's: by their dates if both have them, else the first.
fn periods_of_load<'t>(
    table: &'t Table<'_>,
    values: &[usize],
    instance: &Instance,
    load: LoadTimes<'_>,
) -> Result<Vec<Period<'t>>> {
    let (rows, horizon): (Vec<&Row>, _) = (table.rows.iter().collect(), instance.horizon);
    let read = |date| {
        table.timeline(&rows, Wanted { date, period_s: 60 * horizon.minutes() as i64, values })
    };
    let Timeline { mut periods, is_dated, notes, .. } = read(load.date)
        .or_else(|error| read(None).ok().filter(|own| !own.is_dated).ok_or(error))?;
    notes.iter().for_each(|note| table.warn(note));
    if let Some(start_s) = load.start_s.filter(|_| is_dated) {
        let first = periods.iter().position(|period| period.wall_s == start_s);
        let cause = "no row covers the load's first time; give the same dates and time zone";
        periods.drain(..first.ok_or_else(|| table.header_error(cause))?);
    } else if periods.len() > horizon.periods {
        table.warn(format!(
            "it is longer than the load, so its first {} are read",
            horizon.length()
        ));
    }
    if periods.len() < horizon.periods {
        let cause = format!(
            "it covers only {} of the load's {}; add rows, or give --hours",
            periods.len(),
            horizon.length()
        );
        return Err(table.header_error(cause));
    }
    periods.truncate(horizon.periods);
    Ok(periods)
}
