//! `UNITS.csv`: rules and costs that a case file has no place for.

use super::unit_columns::{Rule, UnitColumns, knows};
use crate::commitment::{Duty, Instance, Unit};
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{Row, Table, key_of, numbered};
use crate::grid::Case;

/// Longer than any horizon.
const LONGEST_H: f64 = 100_000.0;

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

pub(crate) fn apply(source: &Source, instance: &mut Instance, control: &Control) -> Result<()> {
    let table = &Table::read(source, None, &knows, control)?;
    let columns = UnitColumns::find(table)?;
    let (label, mut rounded) = (columns.label, Vec::new());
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
                format!("is also on {}; keep one row for each unit", table.place(line)),
            ));
        }
        let cells =
            Cells { table, row, columns: &columns, per_hour: instance.horizon.per_hour() as f64 };
        if set_times(&cells, &mut instance.units[generator])? {
            rounded.push(instance.case.generator_label(generator));
        }
        set_amounts(&cells, &mut instance.units[generator])?;
        set_state(&cells, &mut instance.units[generator])?;
    }
    if !rounded.is_empty() {
        table.warn(format!("minimum times are rounded up to whole hours for {}", some_of(rounded)));
    }
    Ok(())
}

/// One unit's row. An empty cell leaves the default.
struct Cells<'a> {
    table: &'a Table<'a>,
    row: &'a Row,
    columns: &'a UnitColumns,
    per_hour: f64,
}

impl Cells<'_> {
    fn column(&self, rule: Rule) -> Option<usize> {
        self.columns.filled(rule, self.row).map(|found| found.0)
    }

    /// In the rule's own unit.
    fn size(&self, rule: Rule) -> Result<Option<f64>> {
        let Some((column, scale)) = self.columns.filled(rule, self.row) else { return Ok(None) };
        match self.table.number(self.row, column)? {
            ..0.0 => Err(self.table.cell_error(self.row, column, "is negative; give 0 or more")),
            value => Ok(Some((value * scale).min(f64::MAX))),
        }
    }
}

/// The whole hours that a time reaches into.
fn hours_up(hours: f64) -> usize {
    (hours - 1e-9).ceil().clamp(1.0, LONGEST_H) as usize
}

/// Returns whether a time had to be rounded.
fn set_times(cells: &Cells<'_>, unit: &mut Unit) -> Result<bool> {
    let mut is_rounded = false;
    for (rule, periods) in
        [(Rule::MinUp, &mut unit.min_up_periods), (Rule::MinDown, &mut unit.min_down_periods)]
    {
        if let Some(hours) = cells.size(rule)?.map(|hours| hours * cells.per_hour) {
            *periods = hours_up(hours);
            is_rounded |= (hours - hours.round()).abs() > 1e-9;
        }
    }
    Ok(is_rounded)
}

fn set_amounts(cells: &Cells<'_>, unit: &mut Unit) -> Result<()> {
    if let Some(costs) = fuelled_starts(cells, unit.min_down_periods)? {
        unit.startup_costs = costs;
    }
    if let Some(cost) = cells.size(Rule::StartupCost)? {
        unit.startup_costs = vec![(1, cost)];
    }
    if let Some(ramp_mw) = cells.size(Rule::Ramp)? {
        (unit.ramp_up_mw, unit.ramp_down_mw) = (ramp_mw / cells.per_hour, ramp_mw / cells.per_hour);
    }
    for (rule, amount) in [
        (Rule::ShutdownCost, &mut unit.shutdown_cost),
        (Rule::RampUp, &mut unit.ramp_up_mw),
        (Rule::RampDown, &mut unit.ramp_down_mw),
        (Rule::StartupLimit, &mut unit.startup_limit_mw),
        (Rule::ShutdownLimit, &mut unit.shutdown_limit_mw),
    ] {
        let periods =
            if matches!(rule, Rule::RampUp | Rule::RampDown) { cells.per_hour } else { 1.0 };
        *amount = cells.size(rule)?.map_or(*amount, |own| own / periods);
    }
    Ok(())
}

/// RTS-GMLC's hot, warm and cold starts, each after its time off: heat x fuel price + other costs.
fn fuelled_starts(cells: &Cells<'_>, min_down_h: usize) -> Result<Option<Vec<(usize, f64)>>> {
    let Some(price) = cells.size(Rule::FuelPrice)? else { return Ok(None) };
    let other_cost = cells.size(Rule::OtherStartCost)?.unwrap_or(0.0);
    let mut starts: Vec<(usize, f64)> = Vec::new();
    for warmth in 0..3 {
        let Some(heat) = cells.size(Rule::StartHeat(warmth))? else { continue };
        let lag_h = hours_up(cells.size(Rule::StartAfter(warmth))?.unwrap_or(0.0) * cells.per_hour)
            .max(min_down_h);
        let cost = (heat * price + other_cost).min(f64::MAX);
        // A colder start replaces a hotter one that comes no sooner, or costs no less.
        starts.retain(|hotter| hotter.0 < lag_h && hotter.1 < cost);
        starts.push((lag_h, cost));
    }
    Ok(Some(starts).filter(|starts| !starts.is_empty()))
}

fn set_state(cells: &Cells<'_>, unit: &mut Unit) -> Result<()> {
    let Cells { table, row, .. } = *cells;
    let [initial_h, initial_mw, must_run] =
        [Rule::InitialTime, Rule::InitialOutput, Rule::MustRun].map(|rule| cells.column(rule));
    let output_mw = table.optional(row, initial_mw)?;
    unit.initially_on = output_mw.is_some_and(|mw| mw != 0.0);
    if let Some(column) = initial_h {
        let hours = table.number(row, column)?;
        if hours == 0.0 || (hours < 0.0 && unit.initially_on) {
            return Err(table.cell_error(row, column, "does not fit; give the hours on (positive), or the hours off (negative) with no output"));
        }
        // Only whole hours count towards a minimum time.
        (unit.initially_on, unit.initial_periods) =
            (hours > 0.0, ((hours.abs() * cells.per_hour) as usize).min(unit.initial_periods));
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
