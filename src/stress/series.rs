//! A table of MW at units and loads, with or without times.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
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
    /// When the horizon begins. Default: with the table, which must then be no longer in days.
    pub(crate) start_s: Option<i64>,
}

impl Series {
    /// Refuses a table that was read for another case.
    pub fn require_sites_in(&self, case: &Case) -> Result<()> {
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
