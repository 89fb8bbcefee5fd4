//! `UNITS.csv`: rules and costs that a case file has no place for.

use crate::commitment::{Duty, Instance, Unit};
use crate::error::Result;
use crate::formats::io::table::{Row, Table, key_of, numbered};
use crate::grid::Case;

const NAME_KEYS: [&str; 4] = ["gen", "generator", "unit", "name"];
const COLUMNS: [&str; 11] = [
    "min_up_h",
    "min_down_h",
    "startup_cost",
    "shutdown_cost",
    "ramp_up_mw",
    "ramp_down_mw",
    "startup_limit_mw",
    "shutdown_limit_mw",
    "initial_h",
    "initial_mw",
    "must_run",
];

/// Whether a key is this column's, underscores aside: `Start-up cost` is `startup_cost`.
fn is_column(key: &str, column: &str) -> bool {
    let key = if key.starts_with("ramp") { key.strip_suffix("_h").unwrap_or(key) } else { key };
    key.replace('_', "") == column.replace('_', "")
}

pub(crate) fn knows(key: &str) -> bool {
    NAME_KEYS.contains(&key) || COLUMNS.iter().any(|column| is_column(key, column))
}

/// The generator rows that a label could mean: by name, or else by row as `3`, `gen 3` or `g3`.
pub(crate) fn find_generators(case: &Case, label: &str) -> Vec<usize> {
    let (key, rows) = (key_of(label), 0..case.generators.len());
    let exact: Vec<usize> = rows
        .clone()
        .filter(|&row| !label.is_empty() && case.generators[row].name == label)
        .collect();
    let alike = || {
        rows.clone()
            .filter(|&row| !key.is_empty() && key_of(&case.generators[row].name) == key)
            .collect::<Vec<_>>()
    };
    let number = ["", "gen", "generator", "g", "unit", "u", "on"]
        .iter()
        .find_map(|prefix| numbered(&key, prefix));
    let by_row = number
        .filter(|_| !label.starts_with('-'))
        .and_then(|number| (number as usize).checked_sub(1))
        .filter(|row| rows.contains(row));
    [exact, alike(), Vec::from_iter(by_row)]
        .into_iter()
        .find(|found| !found.is_empty())
        .unwrap_or_default()
}

pub(crate) fn apply(table: &Table<'_>, instance: &mut Instance) -> Result<()> {
    let mut expected = vec!["gen"];
    expected.extend(COLUMNS);
    // Beside `gen`, a `name` column is only a remark.
    let label = table.column(&NAME_KEYS[..3])?.or(table.column(&NAME_KEYS[3..])?);
    table.check_unused(|column| knows(&table.keys[column]), &expected)?;
    let label = label.ok_or_else(|| {
        table.header_error("there is no column 'gen'; add one with each unit's row or name")
    })?;
    let mut columns = [None; COLUMNS.len()];
    for (found, column) in columns.iter_mut().zip(COLUMNS) {
        *found = table.column_where(|key| is_column(key, column))?;
    }
    let mut lines = vec![None; instance.units.len()];
    for row in &table.rows {
        let whole = table.whole(row, label).map(|number| number.to_string());
        let found = [row.text(label), whole.as_deref().unwrap_or("")]
            .map(|text| find_generators(&instance.case, text));
        let generator = match found.iter().find(|found| !found.is_empty()).map(Vec::as_slice) {
            Some(&[generator]) => generator,
            Some(_) => {
                return Err(table.cell_error(
                    row,
                    label,
                    "is the name of several generators; give the row number",
                ));
            }
            None => {
                return Err(table.cell_error(
                    row,
                    label,
                    format!(
                        "is no generator of the case; give a name, or a row from 1 to {}",
                        lines.len()
                    ),
                ));
            }
        };
        if let Some(line) = lines[generator].replace(row.line) {
            return Err(table.cell_error(
                row,
                label,
                format!("is also on line {line}; keep one row for each unit"),
            ));
        }
        update(table, row, columns, &mut instance.units[generator])?;
    }
    Ok(())
}

/// An empty cell leaves the default.
fn update(
    table: &Table<'_>,
    row: &Row,
    columns: [Option<usize>; COLUMNS.len()],
    unit: &mut Unit,
) -> Result<()> {
    let [
        min_up,
        min_down,
        startup,
        shutdown,
        ramp_up,
        ramp_down,
        startup_limit,
        shutdown_limit,
        initial_h,
        initial_mw,
        must_run,
    ] = columns.map(|column| column.filter(|&column| !row.text(column).is_empty()));
    let size = |column: usize| match table.number(row, column)? {
        ..0.0 => Err(table.cell_error(row, column, "is negative; give 0 or more")),
        value => Ok(value),
    };
    for (column, hours) in
        [(min_up, &mut unit.min_up_periods), (min_down, &mut unit.min_down_periods)]
    {
        if let Some(column) = column {
            *hours =
                size(column).and_then(|_| table.whole(row, column))?.clamp(1, 100_000) as usize;
        }
    }
    let amounts = [
        (startup, &mut unit.startup_costs[0].1),
        (shutdown, &mut unit.shutdown_cost),
        (ramp_up, &mut unit.ramp_up_mw),
        (ramp_down, &mut unit.ramp_down_mw),
        (startup_limit, &mut unit.startup_limit_mw),
        (shutdown_limit, &mut unit.shutdown_limit_mw),
    ];
    for (column, amount) in amounts {
        *amount = column.map_or(Ok(*amount), size)?;
    }
    let output_mw = table.optional(row, initial_mw)?;
    unit.initially_on = output_mw.is_some_and(|mw| mw != 0.0);
    if let Some(column) = initial_h {
        let hours = table.whole(row, column)?;
        if hours == 0 || (hours < 0 && unit.initially_on) {
            return Err(table.cell_error(row, column, "does not fit; give the hours on (positive), or the hours off (negative) with no output"));
        }
        (unit.initially_on, unit.initial_periods) =
            (hours > 0, hours.unsigned_abs().min(unit.initial_periods as u64) as usize);
    }
    unit.initial_mw = output_mw.filter(|_| unit.initially_on);
    if let Some(column) = initial_mw
        .filter(|_| unit.initial_mw.is_some_and(|mw| mw < unit.min_mw || mw > unit.max_mw))
    {
        return Err(table.cell_error(
            row,
            column,
            format!("is outside the unit's {} to {} MW; correct it", unit.min_mw, unit.max_mw),
        ));
    }
    match must_run.map(|column| table.flag(row, column).map(|flag| (flag, column))).transpose()? {
        Some((true, column)) if unit.duty == Duty::Unavailable => {
            Err(table.cell_error(row, column, "cannot hold: the case has this unit out of service"))
        }
        Some((true, _)) => {
            unit.duty = Duty::MustRun;
            Ok(())
        }
        _ => Ok(()),
    }
}
