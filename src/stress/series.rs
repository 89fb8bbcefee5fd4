//! A table of MW at units and loads, with or without times.

use serde::{Deserialize, Serialize};

use super::clock::{Basis, Clock, DAY_S, HOUR_S};
use super::times::{Times, is_default};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::grid::Case;

/// What a column is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Site {
    /// What a generator has available, by its row from 0.
    Unit(usize),
    /// All load.
    System,
    /// The load of an area, by its number.
    Area(u64),
    /// The load of a bus, by its number.
    Bus(u64),
}

impl Site {
    /// The rows of the buses whose load it is.
    pub fn buses(self, case: &Case) -> Vec<usize> {
        let holds = |&row: &usize| match self {
            Self::Unit(_) => false,
            Self::System => true,
            Self::Area(area) => case.buses[row].area == area,
            Self::Bus(number) => case.buses[row].number == number,
        };
        (0..case.buses.len()).filter(holds).collect()
    }

    pub fn is_in(self, case: &Case) -> bool {
        match self {
            Self::Unit(row) => row < case.generators.len(),
            _ => !self.buses(case).is_empty(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Series {
    /// What messages call it.
    pub name: String,
    /// Each column's header, and what it means.
    pub columns: Vec<(String, Site)>,
    pub rows_mw: Vec<Vec<f64>>,
    #[serde(flatten)]
    pub times: Times,
}

/// What really happened: the MW that units had available, and the loads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Actuals {
    pub(crate) series: Series,
    /// The midnight of the day that was picked.
    pub(crate) start_s: Option<i64>,
    /// The columns that hold shares of a unit's capacity, in place of MW.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) share_columns: Vec<usize>,
}

impl Actuals {
    /// The name of its day, and the columns' values in each period.
    pub(crate) fn periods_mw(
        &self,
        clock: &Clock,
        control: &Control,
    ) -> Result<(String, Vec<Vec<f64>>)> {
        let Self { series, start_s, .. } = self;
        let warn = |note: &str| control.warn(format!("{}: {note}", series.name));
        let (rows, mut times) = (series.rows_mw.len(), &series.times);
        let in_order;
        if !times.are_given() {
            let length_s = if rows >= clock.starts_s.len() { clock.period_s } else { HOUR_S };
            if clock.period_s < HOUR_S {
                let minutes = length_s / 60;
                warn(&format!("its rows have no times, and each is taken for {minutes} minutes"));
            }
            in_order = Times::in_order(rows, length_s);
            times = &in_order;
        }
        let has_another_day = times.length_s() >= clock.length_s().max(DAY_S) + DAY_S;
        require!(
            start_s.is_some() || clock.basis == Basis::Date || !times.is_dated || !has_another_day,
            "{} has the days {}; pick one with --date",
            series.name,
            times.day_names()
        );
        let aligned = times.align(clock, start_s.map(|start_s| start_s.div_euclid(DAY_S)));
        let aligned = aligned.map_err(|cause| Error::in_file(&series.name, cause))?;
        aligned.notes.iter().for_each(|note| warn(note));
        let name = match series.times.are_given() {
            true => times.day_name(aligned.start_s.div_euclid(DAY_S)),
            false => "actual".into(),
        };
        Ok((name, aligned.shares.iter().map(|shares| series.weighted_mw(shares)).collect()))
    }
}

impl Series {
    /// Refuses a table that was read for another case, or was stored and damaged.
    pub fn validate(&self, case: &Case) -> Result<()> {
        require!(
            !self.rows_mw.is_empty()
                && self.rows_mw.iter().all(|row| row.len() == self.columns.len())
                && [0, self.rows_mw.len()].contains(&self.times.spans_s.len()),
            "{}: its rows do not match its columns; read the table again",
            self.name
        );
        for (header, site) in &self.columns {
            require!(
                site.is_in(case),
                "{}: the column '{header}' matches no unit, area or bus of {}; read the table for \
                 this case",
                self.name,
                case.name
            );
        }
        Ok(())
    }

    fn weighted_mw(&self, shares: &[(usize, f64)]) -> Vec<f64> {
        let mean = |column: usize| {
            shares.iter().map(|&(row, share)| share * self.rows_mw[row][column]).sum()
        };
        (0..self.columns.len()).map(mean).collect()
    }

    /// Each column's mean over a stretch of the wall clock, if the rows cover it.
    pub fn mean_mw(&self, start_s: i64, length_s: i64) -> Option<Vec<f64>> {
        Some(self.weighted_mw(&self.times.shares(start_s, start_s + length_s, false)?))
    }
}
