//! From a table of errors, or of what really happened, to an instance as it turns out.

use crate::commitment::Instance;
use crate::control::Control;
use crate::error::{Error, Result, require, some_of};
use crate::grid::Complex;
use crate::random::Stream;
use crate::stress::{Actuals, ForecastErrors, Series, Site, available, spread};

/// Branches of the seed's stream.
const ORDER_STREAM: u64 = 0x5ce0;
const ROW_STREAM: u64 = 0x5ce1;
/// Where a commitment is chosen, at most one part in so many of a table is held back from it.
const HELD_BACK_DIVISOR: usize = 4;
/// Draws of the loads' normal errors that stand in for a table's rows.
const LOAD_DRAWS: usize = 2_000;
/// Those to choose on are numbered from here, beyond any scenario's.
const FIRST_CHOOSING_DRAW: usize = usize::MAX / 2;
/// Periods share their errors if no column's root mean square differs by more than this factor.
const ALIKE: f64 = 1.5;

/// An instance as it turns out, with no reserve to hold.
#[derive(Clone)]
pub(crate) struct Scenario {
    pub name: String,
    pub instance: Instance,
}

/// The errors of one period.
#[derive(Clone, Copy)]
pub(super) struct Draw<'a> {
    /// By column.
    errors_mw: &'a [f64],
    /// Keys the loads' normal errors.
    number: usize,
}

/// A stretch of a table as long as the horizon.
#[derive(Clone)]
struct Day {
    name: String,
    /// By period and column.
    errors_mw: Vec<Vec<f64>>,
}

#[derive(Clone)]
enum Source<'a> {
    /// In random order.
    Days(Vec<Day>),
    /// Of a table with no times, in random order; each period draws one on its own.
    Rows(Vec<&'a [f64]>),
    LoadsOnly,
}

#[derive(Clone)]
pub(crate) struct Draws<'a> {
    instance: &'a Instance,
    errors: &'a ForecastErrors,
    seed: u64,
    /// Each column's site, with its buses.
    columns: Vec<(Site, Vec<usize>)>,
    source: Source<'a>,
}

impl Instance {
    /// The same, with no reserve.
    pub(super) fn without_reserve(&self) -> Self {
        Self { reserve_mw: vec![0.0; self.reserve_mw.len()], ..self.clone() }
    }

    /// A unit that is given this follows the weather from then on, whatever its kind.
    fn set_available(&mut self, row: usize, period: usize, available_mw: f64) {
        let (unit, periods) = (&mut self.units[row], self.horizon.periods);
        unit.hourly_mw.resize(periods, (unit.min_mw, unit.max_mw));
        unit.hourly_mw[period] = (unit.hourly_mw[period].0.min(available_mw), available_mw);
        unit.max_mw = unit.max_mw.max(available_mw);
    }
}

impl Scenario {
    pub fn actual(instance: &Instance, actuals: &Actuals) -> Result<Self> {
        let (series, periods) = (&actuals.series, instance.horizon.periods);
        series.validate(&instance.case)?;
        let (name, rows_mw) = actuals.periods_mw(periods, instance.horizon.period_h)?;
        // The narrower a column's reach, the later it is set, so that it holds.
        let mut columns: Vec<(usize, Site)> =
            series.columns.iter().map(|own| own.1).enumerate().collect();
        columns.sort_by_key(|own| (own.1 != Site::System, matches!(own.1, Site::Bus(_))));
        let mut actual = instance.without_reserve();
        for (column, site) in columns {
            let buses = site.buses(&instance.case);
            for (period, mw) in rows_mw.iter().map(|row| row[column]).enumerate() {
                if let Site::Unit(row) = site {
                    actual.set_available(row, period, mw.max(0.0));
                } else {
                    let before = actual.loads[period].clone();
                    let forecast_mw: f64 = buses.iter().map(|&bus| before[bus].re).sum();
                    spread(mw - forecast_mw, &buses, &before, &mut actual.loads[period]);
                }
            }
        }
        Ok(Self { name, instance: actual })
    }
}

/// The table's whole days, joined in their order where the horizon is longer than one.
fn whole_days(table: &Series, instance: &Instance, control: &Control) -> Result<Vec<Day>> {
    let (periods, period_h) = (instance.horizon.periods, instance.horizon.period_h);
    let daily = periods.min((24.0 / period_h).round() as usize).max(1);
    let (mut days, mut partial) = (Vec::new(), Vec::new());
    for midnight_s in table.midnights_s() {
        let name = table.day_name(midnight_s);
        match table.periods_mw(midnight_s, daily, period_h) {
            Some(errors_mw) => days.push(Day { name, errors_mw }),
            None => partial.push(name),
        }
    }
    let needed = periods.div_ceil(daily);
    require!(
        days.len() >= needed,
        "{} has {} days with rows for the first {} h, and a scenario takes {needed}; add rows, \
         or remove its times, so that each hour draws a row on its own",
        table.name,
        days.len(),
        daily as f64 * period_h
    );
    if !partial.is_empty() {
        control.warn(format!("{}: {}: not whole, so no scenario", table.name, some_of(partial)));
    }
    let joined = |days: &[Day]| Day {
        name: days[0].name.clone(),
        errors_mw: days.iter().flat_map(|day| day.errors_mw.clone()).take(periods).collect(),
    };
    Ok(days.chunks_exact(needed).map(joined).collect())
}

impl<'a> Draws<'a> {
    pub fn new(
        instance: &'a Instance,
        errors: &'a ForecastErrors,
        seed: u64,
        control: &Control,
    ) -> Result<Self> {
        let order = |count: usize| Stream::new(seed).branch(ORDER_STREAM).permutation(count);
        let (mut columns, mut source) = (Vec::new(), Source::LoadsOnly);
        if let Some(table) = &errors.table {
            table.validate(&instance.case)?;
            columns.extend(table.columns.iter().map(|own| (own.1, own.1.buses(&instance.case))));
            source = if table.spans_s.is_empty() {
                let rows = &table.rows_mw;
                Source::Rows(order(rows.len()).into_iter().map(|row| &rows[row][..]).collect())
            } else {
                let days = whole_days(table, instance, control)?;
                Source::Days(order(days.len()).into_iter().map(|day| days[day].clone()).collect())
            };
        }
        Ok(Self { instance, errors, seed, columns, source })
    }

    /// How many scenarios there are, if `wanted` are asked for. No day comes twice.
    pub fn count(&self, wanted: usize) -> usize {
        match &self.source {
            Source::Days(days) => days.len().min(wanted),
            _ => wanted,
        }
    }

    /// Takes out the errors of up to `wanted` scenarios, for judging what the rest have chosen.
    pub fn hold_back(&mut self, wanted: usize) -> Result<Self> {
        let too_few = |what: &str| {
            let name = self.errors.table.as_ref().map_or("", |table| &table.name);
            let cause = format!("has one {what}; give more, since some are held back for judging");
            Err(Error::in_file(name, cause))
        };
        let held = |count: usize| (count / HELD_BACK_DIVISOR).max(1);
        let source = match &mut self.source {
            Source::Days(days) if days.len() < 2 => return too_few("whole day"),
            Source::Rows(rows) if rows.len() < 2 => return too_few("row"),
            Source::Days(days) => {
                Source::Days(days.drain(..held(days.len()).min(wanted)).collect())
            }
            Source::Rows(rows) => Source::Rows(rows.drain(..held(rows.len())).collect()),
            Source::LoadsOnly => Source::LoadsOnly,
        };
        Ok(Self { source, columns: self.columns.clone(), ..*self })
    }

    pub fn scenario(&self, index: usize) -> Scenario {
        let mut instance = self.instance.without_reserve();
        let periods = instance.horizon.periods;
        for period in 0..periods {
            let number = index * periods + period;
            let errors_mw = match &self.source {
                Source::Days(days) => &days[index].errors_mw[period][..],
                Source::Rows(rows) => {
                    let bits = Stream::new(self.seed).branch(ROW_STREAM).bits(number as u64);
                    rows[(bits % rows.len() as u64) as usize]
                }
                Source::LoadsOnly => &[],
            };
            self.apply(Draw { errors_mw, number }, period, &mut instance);
        }
        let name = match &self.source {
            Source::Days(days) => days[index].name.clone(),
            _ => format!("scenario {}", index + 1),
        };
        Scenario { name, instance }
    }

    /// For each period, every error that could fall in it. A few hundred days say little of a tail,
    /// so times of day whose errors are of like size share them.
    pub(super) fn pools(&self) -> impl Iterator<Item = Vec<Draw<'_>>> {
        let periods = self.instance.horizon.periods;
        let sizes_mw = |period: usize| -> Vec<f64> {
            let Source::Days(days) = &self.source else { return Vec::new() };
            let size_mw = |column: usize| {
                let squares = days.iter().map(|day| day.errors_mw[period][column].powi(2));
                (squares.sum::<f64>() / days.len() as f64).sqrt()
            };
            (0..self.columns.len()).map(size_mw).collect()
        };
        let sizes_mw: Vec<Vec<f64>> = (0..periods).map(sizes_mw).collect();
        (0..periods).map(move |period| {
            let slight_mw = 0.05 * sizes_mw[period].iter().copied().fold(0.0, f64::max);
            let is_alike = |&other: &usize| {
                let mut pairs = sizes_mw[period].iter().zip(&sizes_mw[other]);
                pairs.all(|(own, other)| own.max(*other) <= ALIKE * own.min(*other) + slight_mw)
            };
            let rows: Vec<&[f64]> = match &self.source {
                Source::Days(days) => ((0..periods).filter(is_alike))
                    .flat_map(|other| days.iter().map(move |day| &day.errors_mw[other][..]))
                    .collect(),
                Source::Rows(rows) => rows.clone(),
                Source::LoadsOnly => vec![&[]; LOAD_DRAWS],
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
