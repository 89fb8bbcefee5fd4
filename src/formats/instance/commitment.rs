//! A commitment table: one row per hour, and one 0/1 column per unit.

use std::collections::HashSet;
use std::path::Path;

use super::units::find_generators;
use crate::commitment::{Duty, Instance, Unit};
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::io::table::{Table, is_time_column, key_of, numbered};
use crate::formats::io::text;

/// Reads a commitment as `on[hour][generator row]`. Columns go by a unit's name or row
/// (`gen_3`). Units that have no choice may be left out.
pub fn read_commitment(
    path: impl AsRef<Path>,
    instance: &Instance,
    control: &Control,
) -> Result<Vec<Vec<bool>>> {
    parse(path.as_ref(), &text::read_bytes(path.as_ref())?, instance, control)
}

pub(crate) fn parse(
    path: &Path,
    bytes: &[u8],
    instance: &Instance,
    control: &Control,
) -> Result<Vec<Vec<bool>>> {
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
    let table = Table::parse(path, bytes, &knows, control)?;
    let labelled: Vec<usize> = (0..table.keys.len())
        .filter(|&k| !table.header.text(k).is_empty() && !is_time_column(&table.keys[k]))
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
    let first = (is_headless && labelled.len() == count).then_some(&table.header);
    let rest =
        if first.is_some() { table.rows.iter().collect() } else { table.hourly_rows(None)? };
    let states = |row| {
        let state = |(column, unit): (&Option<usize>, &Unit)| {
            column.map_or(Ok(unit.duty == Duty::MustRun), |column| table.flag(row, column))
        };
        columns.iter().zip(&instance.units).map(state).collect()
    };
    first.into_iter().chain(rest).map(states).collect()
}
