//! The time that each row covers, in tables that may skip days, and their rows for a horizon.

use std::collections::HashMap;

use super::columns::Columns;
use super::intervals::Interval;
use super::labels::Labels;
use super::periods::{Period, Share};
use super::{DAY_S, HOUR_S, is_missing};
use crate::error::Result;
use crate::formats::io::table::{Row, Table};
use crate::stress::{Clock, Marking, Times};

pub(crate) struct Spans<'t> {
    /// In the order of `times`.
    intervals: Vec<Interval<'t>>,
    pub times: Times,
    columns: Columns,
    values: Vec<usize>,
}

impl<'t> Spans<'t> {
    /// Each row, with its length in hours.
    pub fn rows(&self) -> impl Iterator<Item = (&'t Row, f64)> {
        self.intervals.iter().map(|interval| (interval.row, interval.length_h()))
    }

    /// The columns that hold times.
    pub fn columns(&self) -> &[usize] {
        &self.columns.all
    }

    /// The rows whose time an earlier one has.
    pub fn duplicates(&self) -> impl Iterator<Item = &'t Row> {
        let pairs = self.intervals.windows(2);
        pairs.filter(|pair| pair[0].start_s == pair[1].start_s).map(|pair| pair[1].row)
    }
}

/// What a table's times are read for.
#[derive(Clone, Copy)]
pub(crate) enum Use {
    /// The periods of one horizon, each of so many seconds. Rows with no times follow one another.
    Horizon { period_s: i64 },
    /// A record of any days. Rows with no times get none, and with no dates a time may come again.
    Record,
}

impl Table<'_> {
    /// `values` are known to hold no times. `day` is one that the table should have, which may
    /// tell its days from its months.
    pub fn spans<'t>(
        &'t self,
        values: &[usize],
        purpose: Use,
        day: Option<i64>,
    ) -> Result<Spans<'t>> {
        self.require_rows()?;
        let rows: Vec<&Row> = self.rows.iter().collect();
        let mut columns = self.time_columns(&rows, values)?;
        let is_record = matches!(purpose, Use::Record);
        if let Use::Horizon { period_s } = purpose {
            columns.short_period_s = Some(period_s).filter(|&period_s| period_s < HOUR_S);
        }
        if !columns.give_times_of_day() && is_record {
            if !columns.all.is_empty() {
                let names = self.names(columns.all.iter().copied());
                self.warn(format!("no column gives a time of day, so these are not used: {names}"));
            }
            let hour = |(row, index): (&'t Row, i64)| Interval {
                row,
                start_s: index * HOUR_S,
                length_s: HOUR_S,
                wall_s: 0,
                day: 0,
            };
            let intervals = rows.into_iter().zip(0..).map(hour);
            let (intervals, values) = (intervals.collect(), values.to_vec());
            return Ok(Spans { intervals, times: Times::default(), columns, values });
        } else if !columns.give_times_of_day() {
            self.check_file_order(&rows, values, &columns)?;
        }

        let mut labels = self.likelier_reading(&rows, &columns, day)?;
        let is_zoned = labels.is_zoned();
        if !labels.is_dated && is_record {
            labels.stack_days();
        }
        let is_blank = |row: &Row| values.iter().all(|&at| is_missing(row.text(at)));
        // In a record, it does no harm not to know which of two rows came first.
        if let Err(error) = self.settle_offsets(&mut labels, &is_blank)
            && !is_record
        {
            return Err(error);
        }
        let mut intervals = labels.intervals();
        if let Some(odd) = intervals.iter().find(|interval| interval.length_s <= 0) {
            return Err(self.error(odd.row.line, "this row ends before it begins; correct it"));
        }
        labels.notes.iter().for_each(|note| self.warn(note));
        let mut offsets_s: Vec<(i64, i64)> =
            intervals.iter().map(|interval| (interval.start_s, interval.offset_s())).collect();
        offsets_s.dedup_by_key(|change| change.1);
        if !is_zoned && offsets_s.iter().all(|change| change.1 == 0) {
            offsets_s.clear();
        }
        intervals.sort_by_key(|interval| (interval.wall_s, interval.start_s));
        let span_s =
            |interval: &Interval<'_>| (interval.wall_s, interval.wall_s + interval.length_s);
        let marking =
            match (labels.is_dated || !columns.clocks.is_empty(), columns.counters.is_empty()) {
                (true, _) => Marking::Times,
                (false, false) => Marking::Numbers,
                (false, true) => Marking::Order,
            };
        let mut times = Times {
            spans_s: intervals.iter().map(span_s).collect(),
            is_dated: labels.is_dated,
            marking,
            is_zoned,
            offsets_s,
            second_passes: Vec::new(),
        };
        times.second_passes = (0..intervals.len())
            .filter(|&row| times.is_second_pass(intervals[row].start_s))
            .collect();
        Ok(Spans { intervals, times, columns, values: values.to_vec() })
    }

    /// The rows that make up each period of a horizon. See [`Times::align`].
    pub fn aligned<'t>(
        &self,
        spans: &Spans<'t>,
        clock: &Clock,
        day: Option<i64>,
    ) -> Result<Vec<Period<'t>>> {
        let aligned = spans.times.align(clock, day).map_err(|cause| self.header_error(cause))?;
        let mut used: Vec<usize> = aligned.shares.iter().flatten().map(|share| share.0).collect();
        used.sort_unstable_by_key(|&row| (spans.intervals[row].start_s, row));
        used.dedup();
        let used: Vec<Interval<'_>> = used.into_iter().map(|row| spans.intervals[row]).collect();
        self.check_overlaps(&used, &spans.columns, &spans.values)?;
        aligned.notes.iter().for_each(|note| self.warn(note));
        let share = |(row, weight): (usize, f64)| {
            let interval = &spans.intervals[row];
            Share { row: interval.row, weight, length_h: interval.length_h() }
        };
        let period = |(shares, &wall_s): (Vec<(usize, f64)>, &i64)| Period {
            wall_s,
            offset_s: 0,
            shares: shares.into_iter().map(share).collect(),
        };
        Ok(aligned.shares.into_iter().zip(&clock.starts_s).map(period).collect())
    }

    fn likelier_reading<'t>(
        &self,
        rows: &[&'t Row],
        columns: &Columns,
        day: Option<i64>,
    ) -> Result<Labels<'t>> {
        let mut readings = self.readings(rows, columns)?;
        let first_line_of_day = |labels: &Labels<'_>| {
            let is_then = |wall_s: i64| Some(wall_s.div_euclid(DAY_S)) == day;
            labels.all.iter().find(|label| is_then(label.wall_s)).map(|label| label.row.line)
        };
        let lines: Vec<Option<usize>> = readings.iter().map(first_line_of_day).collect();
        match lines[..] {
            [Some(one), Some(other)] if one != other => Err(self.day_or_month(one)),
            [None, Some(_)] => Ok(readings.remove(1)),
            _ => Ok(readings.remove(0)),
        }
    }
}

impl Labels<'_> {
    /// With no dates, a time that comes again is on another day.
    fn stack_days(&mut self) {
        let mut counts: HashMap<i64, i64> = HashMap::new();
        let mut earlier_copies =
            |wall_s: i64| *counts.entry(wall_s).and_modify(|n| *n += 1).or_default();
        let mut days: Vec<i64> =
            self.all.iter().map(|label| earlier_copies(label.wall_s)).collect();
        let mut restarts = vec![0];
        for pair in self.all.windows(2) {
            restarts
                .push(restarts[restarts.len() - 1] + i64::from(pair[1].wall_s <= pair[0].wall_s));
        }
        // In a table that is in order, the restarts also tell the days that lack some hours.
        if restarts[restarts.len() - 1] <= 2 * days.iter().max().unwrap_or(&0) {
            days = restarts;
        }
        self.all.iter_mut().zip(days).for_each(|(label, day)| label.wall_s += day * DAY_S);
    }
}
