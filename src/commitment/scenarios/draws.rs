//! From a table of errors, or of what really happened, to an instance as it turns out.

use std::sync::OnceLock;

use super::days::{Day, LikeErrors, whole_days};
use crate::commitment::Instance;
use crate::control::Control;
use crate::error::{Result, require, some_of};
use crate::grid::Complex;
use crate::random::Stream;
use crate::stress::{
    Actuals, ForecastErrors, RedispatchReport, ScenarioOutcome, Series, Site, available, spread,
};

/// A branch of the seed's stream.
const ORDER_STREAM: u64 = 0x5ce0;
/// Draws of the loads' normal errors that stand in for a table's rows.
const LOAD_DRAWS: usize = 2_000;
/// Those to choose on are numbered from here, beyond any scenario's.
const FIRST_CHOOSING_DRAW: usize = usize::MAX / 2;

/// An instance as it turns out, with no reserve to hold.
#[derive(Clone)]
pub(crate) struct Scenario {
    pub name: String,
    pub instance: Instance,
    /// Whether its rows also fall in earlier scenarios.
    pub reuses_rows: bool,
}

/// The errors of one period.
#[derive(Clone, Copy)]
pub(super) struct Draw<'a> {
    /// By column.
    errors_mw: &'a [f64],
    /// Keys the loads' normal errors.
    number: usize,
}

#[derive(Clone)]
pub(crate) struct Draws<'a> {
    instance: &'a Instance,
    errors: &'a ForecastErrors,
    seed: u64,
    /// Each column's site, with its buses.
    columns: Vec<(Site, Vec<usize>)>,
    /// The table's rows that it may use, in random order.
    rows: Vec<usize>,
    /// Their scenarios, in random order. Empty if the table has no times.
    days: Vec<Day>,
    like_errors: OnceLock<LikeErrors>,
}

impl Instance {
    /// The same, with no reserve.
    pub(super) fn without_reserve(&self) -> Self {
        Self { reserve_mw: vec![0.0; self.reserve_mw.len()], ..self.clone() }
    }

    /// A unit that is given this follows the weather from then on, whatever its kind.
    fn set_available(&mut self, row: usize, period: usize, available_mw: f64) {
        let (unit, periods) = (&mut self.units[row], self.horizon.periods);
        if !unit.is_profiled() {
            unit.hourly_mw = (0..periods).map(|period| unit.limits_mw(period)).collect();
        }
        unit.hourly_mw[period] = (unit.hourly_mw[period].0.min(available_mw), available_mw);
        unit.max_mw = unit.max_mw.max(available_mw);
    }
}

impl Scenario {
    pub fn actual(instance: &Instance, actuals: &Actuals, control: &Control) -> Result<Self> {
        let series = &actuals.series;
        series.validate(&instance.case)?;
        let (name, rows_mw) = actuals.periods_mw(&instance.clock(), control)?;
        // The narrower a column's reach, the later it is set, so that it holds.
        let mut columns: Vec<(usize, Site)> =
            series.columns.iter().map(|own| own.1).enumerate().collect();
        columns.sort_by_key(|own| (own.1 != Site::System, matches!(own.1, Site::Bus(_))));
        let mut actual = instance.without_reserve();
        for (column, site) in columns {
            let buses = site.buses(&instance.case);
            for (period, mw) in rows_mw.iter().map(|row| row[column]).enumerate() {
                if let Site::Unit(row) = site {
                    let is_share = actuals.share_columns.contains(&column);
                    let scale = if is_share { instance.units[row].nameplate_mw } else { 1.0 };
                    require!(
                        scale > 0.0 && scale.is_finite(),
                        "{}: '{}' has no Pmax for its percentages to be of; give MW",
                        series.name,
                        series.columns[column].0
                    );
                    actual.set_available(row, period, (scale * mw).max(0.0));
                } else {
                    let before = actual.loads[period].clone();
                    let forecast_mw: f64 = buses.iter().map(|&bus| before[bus].re).sum();
                    spread(mw - forecast_mw, &buses, &before, &mut actual.loads[period]);
                }
            }
        }
        Ok(Self { name, instance: actual, reuses_rows: false })
    }
}

impl<'a> Draws<'a> {
    /// On all the rows of the table.
    pub fn new(
        instance: &'a Instance,
        errors: &'a ForecastErrors,
        seed: u64,
        control: &Control,
    ) -> Result<Self> {
        let (columns, rows, days) = Default::default();
        let mut draws =
            Self { instance, errors, seed, columns, rows, days, like_errors: OnceLock::new() };
        let Some(table) = &errors.table else { return Ok(draws) };
        table.validate(&instance.case)?;
        draws
            .columns
            .extend(table.columns.iter().map(|&(_, site)| (site, site.buses(&instance.case))));
        let (draws, partial) = draws.on_rows(table, table.shuffled(seed));
        require!(
            !draws.days.is_empty() || !table.times.are_given(),
            "{} has no day with rows for all the times of the load's {}; add rows, or remove its \
             times, so that each hour draws a row on its own",
            table.name,
            instance.horizon.length()
        );
        if !partial.is_empty() {
            control.warn(format!(
                "{}: {}: not whole, so no scenario",
                table.name,
                some_of(partial)
            ));
        }
        if draws.days.iter().any(|day| day.is_repeated) {
            control
                .warn(format!("{}: it is shorter than the load, so its days repeat", table.name));
        }
        if table.times.are_given() {
            let doubt = table.times.zone_doubt(&instance.clock());
            doubt.iter().for_each(|doubt| control.warn(format!("{}: {doubt}", table.name)));
        }
        Ok(draws)
    }

    /// The same on other rows. Also names the days that make no scenario.
    fn on_rows(&self, table: &Series, rows: Vec<usize>) -> (Self, Vec<String>) {
        let (days, partial) = match table.times.are_given() {
            true => whole_days(table, &rows, &self.instance.clock()),
            false => Default::default(),
        };
        let order = Stream::new(self.seed).branch(ORDER_STREAM).permutation(days.len());
        let days = order.into_iter().map(|day| days[day].clone()).collect();
        let columns = self.columns.clone();
        (Self { columns, rows, days, like_errors: OnceLock::new(), ..*self }, partial)
    }

    /// How many scenarios there are, if `wanted` are asked for. No period meets a row twice.
    pub fn count(&self, wanted: usize) -> usize {
        match &self.errors.table {
            Some(table) if table.times.are_given() => self.days.len().min(wanted),
            Some(_) => self.rows.len().min(wanted),
            None => wanted,
        }
    }

    /// The draws of the rows that the split of a seed keeps fresh.
    pub fn left_fresh_by(&self, seed: u64) -> Result<Self> {
        let Some(table) = &self.errors.table else { return Ok(self.clone()) };
        let rows = table.split(seed);
        let is_timed = table.times.are_given();
        let has_several = !rows.calibration.is_empty()
            && (!is_timed || table.times.days_of(self.rows.iter().copied()).len() > 1);
        let (fresh, _) = self.on_rows(table, rows.fresh);
        require!(
            has_several && fresh.count(1) > 0,
            "{} has too few {}, since a quarter are held back for judging; give more",
            table.name,
            if is_timed { "whole days" } else { "rows" }
        );
        Ok(fresh)
    }

    /// Takes out the fresh rows, for up to `wanted` scenarios that judge what the rest have chosen.
    pub fn hold_back(&mut self, wanted: usize) -> Result<Self> {
        let mut fresh = self.left_fresh_by(self.seed)?;
        fresh.days.truncate(wanted);
        if let Some(table) = &self.errors.table {
            (*self, _) = self.on_rows(table, table.split(self.seed).seen());
        }
        Ok(fresh)
    }

    /// The figures of scenarios that were held back, with a record of the split.
    pub fn report(&self, outcomes: Vec<ScenarioOutcome>) -> RedispatchReport {
        let table_use = self.errors.table.as_ref().map(|table| table.used_with(self.seed));
        RedispatchReport { table_use, ..RedispatchReport::of(outcomes) }
    }

    pub fn scenario(&self, index: usize) -> Scenario {
        let mut instance = self.instance.without_reserve();
        let (periods, day) = (instance.horizon.periods, self.days.get(index));
        // With no times, each period goes through all the rows, from a place of its own.
        let stride = (self.rows.len() / periods).max(1);
        for period in 0..periods {
            let errors_mw = match (day, &self.errors.table) {
                (Some(day), _) => &day.errors_mw[period][..],
                (None, Some(table)) => {
                    &table.rows_mw[self.rows[(index + period * stride) % self.rows.len()]]
                }
                (None, None) => &[],
            };
            self.apply(Draw { errors_mw, number: index * periods + period }, period, &mut instance);
        }
        let name = day.map_or_else(|| format!("scenario {}", index + 1), |day| day.name.clone());
        let reuses_rows = day.is_none() && self.errors.table.is_some() && index >= stride;
        Scenario { name, instance, reuses_rows }
    }

    /// For each period, every error that could fall in it: those of hours like its own.
    pub(super) fn pools(&self) -> impl Iterator<Item = Vec<Draw<'_>>> {
        (0..self.instance.horizon.periods).map(|period| {
            let rows: Vec<&[f64]> = match &self.errors.table {
                Some(table) if table.times.are_given() => {
                    let gather = || LikeErrors::new(table, &self.rows, &self.instance.clock());
                    self.like_errors.get_or_init(gather).of(period)
                }
                Some(table) => self.rows.iter().map(|&row| &table.rows_mw[row][..]).collect(),
                None => vec![&[]; LOAD_DRAWS],
            };
            let numbered = rows.into_iter().zip(FIRST_CHOOSING_DRAW..);
            numbered.map(|(errors_mw, number)| Draw { errors_mw, number }).collect()
        })
    }

    /// What each unit with a column then has available, and how each bus's load changes.
    fn effects(&self, draw: Draw<'_>, period: usize) -> (Vec<(usize, f64)>, Vec<Complex>) {
        let (loads, mut units) = (&self.instance.loads[period], Vec::new());
        let mut changes = vec![Complex::ZERO; loads.len()];
        for ((site, buses), &error_mw) in self.columns.iter().zip(draw.errors_mw) {
            if let Site::Unit(row) = *site {
                let unit = &self.instance.units[row];
                units
                    .push((row, available(unit.limits_mw(period).1, error_mw, unit.capacity_mw())));
            } else {
                spread(error_mw, buses, loads, &mut changes);
            }
        }
        if self.errors.load_share > 0.0 {
            self.errors.add_load_errors(draw.number, self.seed, loads, &mut changes);
        }
        (units, changes)
    }

    /// The MW that the other units must make up, for each unit with a column and then each bus.
    pub(super) fn shortfalls_mw(&self, draw: Draw<'_>, period: usize) -> Vec<f64> {
        let (units, changes) = self.effects(draw, period);
        let lost = |(row, available_mw): (usize, f64)| {
            self.instance.units[row].limits_mw(period).1 - available_mw
        };
        let is_finite = |mw: &f64| mw.is_finite();
        units
            .into_iter()
            .map(lost)
            .filter(is_finite)
            .chain(changes.iter().map(|own| own.re))
            .collect()
    }

    pub(super) fn apply(&self, draw: Draw<'_>, period: usize, instance: &mut Instance) {
        let (units, changes) = self.effects(draw, period);
        units.into_iter().for_each(|(row, mw)| instance.set_available(row, period, mw));
        instance.loads[period].iter_mut().zip(changes).for_each(|(load, change)| *load += change);
    }
}
