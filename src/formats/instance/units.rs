//! `UNITS.csv`: rules and costs that a case file has no place for.

use super::unit_columns::{Rule, UnitColumns, knows, rule_of};
use crate::commitment::{Flaw, Horizon, Instance, UnitRules};
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::Source;
use crate::formats::io::table::{Row, Table, key_of, numbered};
use crate::grid::{Case, Curve};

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

impl Case {
    /// The row, from 0, of the generator that a table would mean: by its name, or as `gen_3`.
    pub fn generator_row(&self, label: &str) -> Result<usize> {
        match find_generators(self, label)[..] {
            [row] => Ok(row),
            _ => Err(Error::Input(format!(
                "'{label}' is not one generator of {}; give its name, or a row from 1 to {}",
                self.name,
                self.generators.len()
            ))),
        }
    }
}

pub(crate) fn apply(source: &Source, instance: &mut Instance, control: &Control) -> Result<()> {
    let mut table = Table::read(source, None, &knows, control)?;
    table.convert_units(&knows, &|_| false);
    let (table, columns) = (&table, UnitColumns::find(&table)?);
    if table.rows.is_empty() {
        table.warn("it has no rows, so every unit keeps its defaults");
    }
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
        let (cells, horizon) = (Cells { table, row, columns: &columns }, instance.horizon);
        let rules = cells.rules(instance.units[generator].min_down_periods, horizon)?;
        instance.apply_rules(generator, &rules).map_err(|flaw| cells.error(flaw))?;
        let is_rounded = |hours: f64| {
            let periods = horizon.periods_in(hours);
            (periods - periods.round()).abs() > 1e-9
        };
        if rules.min_up_h.into_iter().chain(rules.min_down_h).any(is_rounded) {
            rounded.push(instance.case.generator_label(generator));
        }
    }
    if !rounded.is_empty() {
        let periods = if instance.horizon.minutes() == 60 { "hours" } else { "periods" };
        table.warn(format!(
            "minimum times are rounded up to whole {periods} for {}",
            some_of(rounded)
        ));
    }
    Ok(())
}

/// One unit's row. An empty cell leaves the default.
struct Cells<'a> {
    table: &'a Table<'a>,
    row: &'a Row,
    columns: &'a UnitColumns,
}

impl Cells<'_> {
    fn column(&self, rule: Rule) -> Option<usize> {
        self.columns.filled(rule, self.row).map(|found| found.0)
    }

    fn number(&self, rule: Rule) -> Result<Option<f64>> {
        self.table.optional(self.row, self.column(rule))
    }

    fn flag(&self, rule: Rule) -> Result<Option<bool>> {
        self.column(rule).map(|column| self.table.flag(self.row, column)).transpose()
    }

    /// In the rule's own unit.
    fn size(&self, rule: Rule) -> Result<Option<f64>> {
        let Some((column, scale)) = self.columns.filled(rule, self.row) else { return Ok(None) };
        match self.table.number(self.row, column)? {
            ..0.0 => Err(self.table.cell_error(self.row, column, "is negative; give 0 or more")),
            value => Ok(Some((value * scale).min(f64::MAX))),
        }
    }

    /// At the cell that set a field.
    fn error(&self, (field, cause): Flaw) -> Error {
        let column = match field {
            "name" => Some(self.columns.label),
            _ => rule_of(field).and_then(|(rule, _)| self.column(rule)),
        };
        match column {
            Some(column) => self.table.cell_error(self.row, column, cause),
            None => {
                self.table.error(self.row.line, format!("the {} {cause}", field.replace('_', " ")))
            }
        }
    }

    fn rules(&self, min_down_periods: usize, horizon: Horizon) -> Result<UnitRules> {
        let (min_down_h, ramp_mw) = (self.size(Rule::MinDown)?, self.size(Rule::Ramp)?);
        let min_down_periods = min_down_h.map_or(min_down_periods, |own| horizon.periods_up(own));
        Ok(UnitRules {
            available: self.flag(Rule::Available)?,
            must_run: self.flag(Rule::MustRun)?,
            holds_reserve: self.flag(Rule::HoldsReserve)?,
            min_mw: self.number(Rule::MinOutput)?,
            max_mw: self.number(Rule::MaxOutput)?,
            running_cost: self.running_cost()?,
            startup_costs: self
                .listed_starts()?
                .or(self.fuelled_starts(min_down_periods, horizon)?),
            shutdown_cost: self.size(Rule::ShutdownCost)?,
            min_up_h: self.size(Rule::MinUp)?,
            min_down_h,
            ramp_up_mw: self.size(Rule::RampUp)?.or(ramp_mw),
            ramp_down_mw: self.size(Rule::RampDown)?.or(ramp_mw),
            startup_limit_mw: self.size(Rule::StartupLimit)?,
            shutdown_limit_mw: self.size(Rule::ShutdownLimit)?,
            initial_h: self.number(Rule::InitialTime)?,
            initial_mw: self.number(Rule::InitialOutput)?,
            status: None,
        })
    }

    /// The values of numbered pairs of columns, by their numbers.
    fn pairs(&self, rules: [fn(u8) -> Rule; 2], names: &str) -> Result<Vec<(f64, f64)>> {
        let mut pairs = Vec::new();
        for number in self.columns.numbers() {
            match rules.map(|rule| self.column(rule(number))) {
                [Some(first), Some(second)] => {
                    pairs.push((
                        self.table.number(self.row, first)?,
                        self.table.number(self.row, second)?,
                    ));
                }
                [Some(alone), None] | [None, Some(alone)] => {
                    let cause = format!(
                        "stands alone; give both {}",
                        names.replace('#', &number.to_string())
                    );
                    return Err(self.table.cell_error(self.row, alone, cause));
                }
                [None, None] => {}
            }
        }
        Ok(pairs)
    }

    fn running_cost(&self) -> Result<Option<Curve>> {
        let points =
            self.pairs([Rule::PointOutput, Rule::PointCost], "point_#_mw and point_#_cost")?;
        let terms = [self.number(Rule::NoLoadCost)?, self.number(Rule::EnergyCost)?];
        match (points.is_empty(), terms) {
            (true, [None, None]) => Ok(None),
            (false, [None, None]) => Ok(Some(Curve::Piecewise(points))),
            (true, [no_load, Some(price)]) => Ok(Some(Curve::Polynomial(vec![no_load.unwrap_or(0.0), price]))),
            _ => Err(self.table.error(
                self.row.line,
                "a running cost is either points of a curve, or cost_per_mwh with any no_load_cost; give one of those",
            )),
        }
    }

    /// `startup_cost` covers any time off before the first of the numbered ones.
    fn listed_starts(&self) -> Result<Option<Vec<(f64, f64)>>> {
        let colder =
            self.pairs([Rule::LaggedTime, Rule::LaggedCost], "startup_#_lag_h and startup_#_cost")?;
        let hottest = self.size(Rule::StartupCost)?.map(|cost| (0.0, cost));
        Ok(Some(hottest.into_iter().chain(colder).collect::<Vec<_>>())
            .filter(|all| !all.is_empty()))
    }

    /// RTS-GMLC's hot, warm and cold starts, each after its time off: heat x fuel price + other costs.
    fn fuelled_starts(
        &self,
        min_down_periods: usize,
        horizon: Horizon,
    ) -> Result<Option<Vec<(f64, f64)>>> {
        let Some(price) = self.size(Rule::FuelPrice)? else { return Ok(None) };
        let other_cost = self.size(Rule::OtherStartCost)?.unwrap_or(0.0);
        let mut starts: Vec<(f64, f64)> = Vec::new();
        for warmth in 0..3 {
            let Some(heat) = self.size(Rule::StartHeat(warmth))? else { continue };
            let lag_periods =
                horizon.periods_up(self.size(Rule::StartAfter(warmth))?.unwrap_or(0.0));
            let lag_h = horizon.hours_of(lag_periods.max(min_down_periods));
            let cost = (heat * price + other_cost).min(f64::MAX);
            // A colder start replaces a hotter one that comes no sooner, or costs no less.
            starts.retain(|hotter| hotter.0 < lag_h && hotter.1 < cost);
            starts.push((lag_h, cost));
        }
        Ok(Some(starts).filter(|starts| !starts.is_empty()))
    }
}
