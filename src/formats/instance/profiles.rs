//! `PROFILES.csv`: a column for each wind, solar or hydro unit, with its limit in each period.

use std::collections::{BTreeMap, HashSet};

use super::series::{Named, name_and_unit};
use super::units::find_generators;
use crate::commitment::Instance;
use crate::control::Control;
use crate::error::{Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{
    Measure, Period, Power, Table, Use, is_time, is_time_column, key_of, numbered, parse_day,
};
use crate::grid::Case;

/// A unit's columns.
#[derive(Clone, Copy, Default)]
struct Limits {
    max: Option<Power>,
    min: Option<Power>,
}

/// `date` picks the first day for a horizon that has none.
pub(crate) fn apply(
    source: &Source,
    instance: &mut Instance,
    date: Option<&str>,
    control: &Control,
) -> Result<()> {
    let names: HashSet<String> =
        instance.case.generators.iter().map(|unit| key_of(&unit.name)).collect();
    let is_unit = |name: &str| {
        (name.contains(char::is_alphabetic) && names.contains(name))
            || ["gen", "g", "unit"].iter().any(|prefix| numbered(name, prefix).is_some())
    };
    let knows = |key: &str| is_time_column(key) || super::series::stems(key).any(is_unit);
    let table = &Table::read(source, None, &knows, control)?;
    table.require_rows()?;
    let units = find_columns(table, &instance.case)?;
    let powers = units.values().flat_map(|limits| [limits.max, limits.min]).flatten();
    let values: Vec<usize> = powers.map(|power| power.column).collect();
    let (clock, day) = (instance.clock(), date.map(parse_day).transpose()?);
    let spans =
        table.spans(&values, Use::Horizon { period_s: clock.period_s }, day.or(clock.day()))?;
    let periods = table.aligned(&spans, &clock, day)?;
    let mut above_capacity = Vec::new();
    for (&row, limits) in &units {
        let (name, capacity_mw) =
            (instance.case.generator_label(row), instance.units[row].nameplate_mw);
        let (min_mw, max_mw) = limits.by_period(table, &periods, &name, capacity_mw)?;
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
            "no value is above 1 MW; if they are shares of capacity, give them in percent, with (%) in the header",
        );
    }
    Ok(())
}

impl Limits {
    /// The minimum and the maximum. Percentages are of the capacity.
    fn by_period(
        self,
        table: &Table<'_>,
        periods: &[Period<'_>],
        name: &str,
        capacity_mw: f64,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let max = self.max.ok_or_else(|| {
            table.header_error(format!(
                "{name} has a minimum alone; add a column '{name}' of its MW available"
            ))
        })?;
        let scale = |power: Power| match power.measure() {
            Measure::Percent if capacity_mw > 0.0 && capacity_mw.is_finite() => {
                let label = table.label(power.column);
                table.warn(format!("{label} is taken as a share of its Pmax, {capacity_mw} MW"));
                Ok(capacity_mw)
            }
            Measure::Percent => Err(table
                .header_error(format!("{name} has no Pmax for its percentages to be of; give MW"))),
            _ => Ok(1.0),
        };
        let (max_scale, min_scale) = (scale(max)?, self.min.map_or(Ok(1.0), scale)?);
        let (mut min_mw, mut max_mw) = (Vec::new(), Vec::new());
        for period in periods {
            let least = |row, length_h| {
                self.min
                    .map_or(Ok(0.0), |min| min.mw(table, row, length_h).map(|mw| mw * min_scale))
            };
            let (mut low_sum, mut high_sum) = (0.0, 0.0);
            for share in &period.shares {
                let low = least(share.row, share.length_h)?;
                let high = max.mw(table, share.row, share.length_h)? * max_scale;
                if low > high {
                    let cause = format!("is under the minimum of {low} MW; correct it");
                    return Err(table.cell_error(share.row, max.column, cause));
                }
                (low_sum, high_sum) =
                    (low_sum + share.weight * low, high_sum + share.weight * high);
            }
            min_mw.push(low_sum);
            max_mw.push(high_sum);
        }
        Ok((min_mw, max_mw))
    }
}

/// By generator row.
fn find_columns(table: &Table<'_>, case: &Case) -> Result<BTreeMap<usize, Limits>> {
    let (mut units, mut unused) = (BTreeMap::<usize, Limits>::new(), Vec::new());
    let (first, mut besides) = (&table.rows[0], Vec::new());
    for (column, key) in table.keys.iter().enumerate().filter(|(_, key)| !key.is_empty()) {
        match name_and_unit(table, column, case, |name| find_generators(case, name)) {
            _ if is_time(first.text(column)) => {}
            Some(Named { meanings, ending }) if meanings.len() == 1 => {
                let (limits, power) =
                    (units.entry(meanings[0]).or_default(), table.power(column, ending, first)?);
                let is_minimum = ending.split('_').any(|word| word == "min");
                besides.extend(power.beside);
                if let Some(earlier) =
                    if is_minimum { &mut limits.min } else { &mut limits.max }.replace(power)
                {
                    return Err(table.same_columns(earlier.column, column));
                }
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
                    "{} is not one generator of {}; give its name, or gen_1 to gen_{}, and '_min' after it for a minimum",
                    table.label(column),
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
    let is_used = |column| !unused.contains(&column) || besides.contains(&column);
    table.check_unused(is_used, &[]).map(|()| units)
}
