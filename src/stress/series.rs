//! A table of MW at units and loads, with or without times.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, require, some_of};
use crate::grid::Case;

const DAY_S: i64 = 86_400;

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
    /// The start and end of each row on the wall clock, by rising start. Empty with no times.
    pub spans_s: Vec<(i64, i64)>,
    /// Whether the clock counts from 1970-01-01, and not from the table's own first day.
    pub is_dated: bool,
}

/// What really happened: the MW that units had available, and the loads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Actuals {
    pub(crate) series: Series,
    /// When the horizon begins. Default: with the table, if that holds no further day.
    pub(crate) start_s: Option<i64>,
}

impl Actuals {
    /// The name of its day, and the columns' values in each period.
    pub(crate) fn periods_mw(
        &self,
        periods: usize,
        period_h: f64,
    ) -> Result<(String, Vec<Vec<f64>>)> {
        let (series, length_h) = (&self.series, periods as f64 * period_h);
        let Some(&(first_s, _)) = series.spans_s.first() else {
            // With no times, the rows are the periods, or else hours.
            let (rows, name) = (series.rows_mw.len(), &series.name);
            let per_row = if rows >= periods { 1 } else { (1.0 / period_h).round() as usize };
            require!(
                rows * per_row >= periods,
                "{name} has {rows} rows, and the schedule lasts {length_h} h; add rows, or give --hours"
            );
            let row_mw = |period: usize| series.rows_mw[period / per_row].clone();
            return Ok(("actual".into(), (0..periods).map(row_mw).collect()));
        };
        let days = series.midnights_s();
        let covered_h =
            series.spans_s.iter().map(|span| span.1 - first_s).max().unwrap_or(0) / 3600;
        let has_another_day = covered_h as f64 >= length_h.max(24.0) + 24.0;
        require!(
            self.start_s.is_some() || !series.is_dated || !has_another_day,
            "{} has the days {}; pick one with --date",
            series.name,
            some_of(days.iter().map(|&midnight_s| series.day_name(midnight_s)))
        );
        let start_s = self.start_s.unwrap_or(first_s).max(first_s);
        let (name, day) = (&series.name, series.day_name(start_s));
        match series.periods_mw(start_s, periods, period_h) {
            Some(rows_mw) => Ok((day, rows_mw)),
            None => Err(Error::in_file(
                name,
                format!(
                    "its rows do not cover the {length_h} h from {day} on; add rows, or give --hours"
                ),
            )),
        }
    }
}

impl Series {
    /// Refuses a table that was read for another case, or was stored and damaged.
    pub fn validate(&self, case: &Case) -> Result<()> {
        require!(
            !self.rows_mw.is_empty()
                && self.rows_mw.iter().all(|row| row.len() == self.columns.len())
                && [0, self.rows_mw.len()].contains(&self.spans_s.len()),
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

    /// Each column's mean over a stretch of time, if the rows cover it.
    fn mean_mw(&self, start_s: i64, end_s: i64) -> Option<Vec<f64>> {
        let first = self.spans_s.partition_point(|span| span.1 <= start_s);
        let rows = self.spans_s[first..].iter().zip(&self.rows_mw[first..]);
        let (mut sums, mut weights, mut reached_s) = (vec![0.0; self.columns.len()], 0.0, start_s);
        for (span, row) in rows.take_while(|(span, _)| span.0 < end_s) {
            if span.0 > reached_s {
                return None;
            }
            let weight = (span.1.min(end_s) - span.0.max(start_s)).max(0) as f64;
            sums.iter_mut().zip(row).for_each(|(sum, mw)| *sum += weight * mw);
            (weights, reached_s) = (weights + weight, reached_s.max(span.1));
        }
        (reached_s >= end_s).then(|| sums.iter().map(|sum| sum / weights).collect())
    }

    /// The columns' values in each period from a time on, if the rows cover them all.
    pub fn periods_mw(&self, start_s: i64, periods: usize, period_h: f64) -> Option<Vec<Vec<f64>>> {
        let edge_s = |period: usize| start_s + (period as f64 * period_h * 3600.0).round() as i64;
        (0..periods).map(|period| self.mean_mw(edge_s(period), edge_s(period + 1))).collect()
    }

    /// The midnight that begins each day with any row.
    pub fn midnights_s(&self) -> Vec<i64> {
        let mut all: Vec<i64> =
            self.spans_s.iter().map(|span| span.0 - span.0.rem_euclid(DAY_S)).collect();
        all.dedup();
        all
    }

    /// `2020-07-06`, or `day 3`.
    pub fn day_name(&self, time_s: i64) -> String {
        match chrono::DateTime::from_timestamp(time_s, 0).filter(|_| self.is_dated) {
            Some(time) => time.date_naive().to_string(),
            None => format!("day {}", time_s.div_euclid(DAY_S) + 1),
        }
    }
}
