//! The interval that each row of a table covers, and the rows that make up each period.
//!
//! `names` and `cell` read headers and cells, `columns` picks the time columns, `labels` and
//! `counters` join them for each row, `clocks` follows daylight saving, and `intervals` finds the
//! rows' lengths. Here a day is picked, checked and cut into periods.

mod cell;
mod clocks;
mod columns;
mod counters;
mod intervals;
mod labels;
mod names;
mod periods;
mod spans;

use std::collections::BTreeSet;

use chrono::NaiveDate;

use super::{Row, Table};
use crate::error::{Error, Result};
use crate::limits;
use crate::stress::{Basis, Clock, DAY_S, HOUR_S};
pub(crate) use cell::is_time;
pub(super) use cell::is_zone;
use cell::{Reader, date_of, day_of};
use columns::Columns;
use intervals::Interval;
use labels::Labels;
pub(crate) use names::is_time_column;
pub(crate) use periods::Period;
pub(crate) use spans::{Spans, Use};

/// What a reader wants of a table's times.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// The day to pick, as `2020-07-06`.
    pub date: Option<&'a str>,
    /// The length of a period: an hour, or a whole part of one.
    pub period_s: i64,
    /// The columns that will be read.
    pub values: &'a [usize],
}

pub(crate) struct Timeline<'t> {
    pub periods: Vec<Period<'t>>,
    pub clock: Clock,
    /// The columns that hold times.
    pub columns: Vec<usize>,
    /// What was assumed or averaged, for the reader to pass on.
    pub notes: Vec<String>,
}

impl Table<'_> {
    /// The periods that these rows cover, in order and with no gap. Only an empty table may give
    /// no rows.
    pub fn timeline<'t>(&self, rows: &[&'t Row], wanted: Wanted<'_>) -> Result<Timeline<'t>> {
        self.require_rows()?;
        let day = wanted.date.map(parse_day).transpose()?;
        let mut columns = self.time_columns(rows, wanted.values)?;
        columns.short_period_s = Some(wanted.period_s).filter(|&period_s| period_s < HOUR_S);
        if !columns.give_times_of_day() {
            self.check_length(rows.len() as i64 * wanted.period_s)?;
            self.check_file_order(rows, wanted.values, &columns)?;
        }
        let mut readings = self.readings(rows, &columns)?;
        // If neither will do, the fault to name is in the one that has the day.
        readings.sort_by_key(|labels| {
            !labels.all.iter().any(|label| Some(label.wall_s.div_euclid(DAY_S)) == day)
        });
        let mut results =
            readings.into_iter().map(|labels| self.cut(labels, &columns, day, wanted));
        let first = results.next().expect("there is a reading");
        let lines = |timeline: &Timeline<'_>| -> Vec<usize> {
            timeline.periods.iter().map(|period| period.shares[0].row.line).collect()
        };
        match (first, results.next()) {
            (Ok(one), Some(Ok(other))) if lines(&one) != lines(&other) => {
                Err(self.day_or_month(lines(&one)[0]))
            }
            (Ok(timeline), _) | (_, Some(Ok(timeline))) => Ok(timeline),
            (Err(error), _) => Err(error),
        }
    }

    fn day_or_month(&self, line: usize) -> Error {
        self.error(
            line,
            "this date could have its day or its month first; write dates as 2020-07-06",
        )
    }

    fn check_length(&self, length_s: i64) -> Result<()> {
        if length_s <= limits::HOURS as i64 * HOUR_S {
            return Ok(());
        }
        Err(self.header_error(format!(
            "its rows go past the limit of {} hours; pick a day with --date, or split it",
            limits::HOURS
        )))
    }

    /// Gives every label an offset, or none. Returns the days on which the clocks seem to change.
    fn settle_offsets(
        &self,
        labels: &mut Labels<'_>,
        is_blank: &dyn Fn(&Row) -> bool,
    ) -> Result<Vec<i64>> {
        if labels.all.iter().any(|label| label.offset_s.is_none()) {
            if labels.is_dated {
                return self.follow_clocks(&mut labels.all, is_blank);
            }
            labels.all.iter_mut().for_each(|label| label.offset_s = None);
        }
        Ok(Vec::new())
    }

    /// 01/02/2020 can be read two ways. Gives those that the table allows, the likelier first.
    fn readings<'t>(&self, rows: &[&'t Row], columns: &Columns) -> Result<Vec<Labels<'t>>> {
        let mut reader = Reader::new(false);
        let month_first = self.labels(rows, columns, &mut reader);
        if !reader.has_used_order {
            return Ok(vec![month_first?]);
        }
        let mut readings = match (month_first, self.labels(rows, columns, &mut Reader::new(true))) {
            (Ok(one), Ok(other)) => vec![one, other],
            (Ok(one), _) | (_, Ok(one)) => return Ok(vec![one]),
            // The right order gets further.
            (Err(one), Err(other)) => {
                let fails = |count: usize, day_first| {
                    self.labels(&rows[..count], columns, &mut Reader::new(day_first)).is_err()
                };
                let counts: Vec<usize> = (1..=rows.len()).collect();
                let read = counts.partition_point(|&count| !fails(count, false));
                return Err(if fails(rows.len().min(read + 1), true) { one } else { other });
            }
        };
        let missing_days = |labels: &Labels<'_>| {
            let ends = labels
                .all
                .iter()
                .flat_map(|own| [own.wall_s, own.wall_s + own.length_s.unwrap_or(1) - 1]);
            let days: BTreeSet<i64> = ends.map(|wall_s| wall_s.div_euclid(DAY_S)).collect();
            days.last()
                .zip(days.first())
                .map_or(0, |(last, first)| last - first + 1 - days.len() as i64)
        };
        readings.sort_by_cached_key(missing_days);
        // Days in a row are no accident.
        if missing_days(&readings[0]) == 0 && missing_days(&readings[1]) > 0 {
            readings.pop();
        }
        Ok(readings)
    }

    fn cut<'t>(
        &self,
        mut labels: Labels<'t>,
        columns: &Columns,
        day: Option<i64>,
        wanted: Wanted<'_>,
    ) -> Result<Timeline<'t>> {
        let is_blank = |row: &Row| wanted.values.iter().all(|&at| is_missing(row.text(at)));
        let is_zoned = labels.is_zoned();
        let changes = self.settle_offsets(&mut labels, &is_blank)?;
        let mut intervals = labels.intervals();
        let mut notes = std::mem::take(&mut labels.notes);
        if let Some(day) = day {
            intervals = self.pick_day(intervals, day, &labels, &mut notes)?;
        }
        self.check_sequence(&intervals, columns, wanted.values)?;
        for day in changes.into_iter().filter(|&day| intervals.iter().any(|own| own.day == day)) {
            let hours = (DAY_S - clocks::change_s(day)) / HOUR_S;
            let date = date_text(day);
            notes.push(format!(
                "the clocks change on {date}, so that day is taken to have {hours} hours"
            ));
        }
        let periods = self.periods(&intervals, labels.side, wanted.period_s, &mut notes)?;
        let covered_s = periods.len() as i64 * wanted.period_s;
        if let Some(day) =
            day.filter(|&day| ![DAY_S, DAY_S - clocks::change_s(day)].contains(&covered_s))
        {
            let covered =
                format!("the rows of {} cover {} hours", date_text(day), covered_s / HOUR_S);
            if covered_s > DAY_S + HOUR_S {
                return Err(self.header_error(format!("{covered}; add a column of times of day")));
            }
            notes.push(covered);
        }
        let basis = match labels.is_dated {
            true => Basis::Date,
            false if columns.clocks.is_empty() && periods[0].wall_s == 0 => Basis::Count,
            false => Basis::TimeOfDay,
        };
        let mut clock = Clock { basis, period_s: wanted.period_s, ..Clock::default() };
        clock.starts_s.extend(periods.iter().map(|period| period.wall_s));
        if is_zoned {
            clock.offsets_s.extend(periods.iter().map(|period| period.offset_s));
        }
        Ok(Timeline { periods, clock, columns: columns.all.clone(), notes })
    }

    fn pick_day<'t>(
        &self,
        mut intervals: Vec<Interval<'t>>,
        day: i64,
        labels: &Labels<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Interval<'t>>> {
        let date = date_text(day);
        if !labels.is_dated {
            return Err(
                self.header_error(format!("no row has the date {date}: the table has no dates"))
            );
        }
        let [first, last] =
            [intervals.first(), intervals.last()].map(|own| own.map_or(day, |own| own.day));
        intervals.retain(|interval| interval.day == day);
        if intervals.is_empty() {
            let [first, last] = [first, last].map(date_text);
            let cause =
                format!("no row has the date {date}; the table runs from {first} to {last}");
            return Err(self.header_error(cause));
        } else if labels.has_utc_days {
            notes.push(format!("its times are in UTC, so {date} runs from midnight in UTC"));
        }
        Ok(intervals)
    }

    /// With no time of day, the rows are hours in the file's order, unless a column says otherwise.
    fn check_file_order(&self, rows: &[&Row], values: &[usize], columns: &Columns) -> Result<()> {
        let finest = columns.date_parts.iter().flatten().next_back();
        if let Some(&at) = finest.filter(|_| rows.len() > 1 && columns.date.is_none()) {
            let longest = rows.chunk_by(|a, b| a.text(at) == b.text(at)).map(<[_]>::len).max();
            if longest == Some(1) || (longest > Some(25) && columns.date_parts[2].is_some()) {
                let name = self.header.text(at);
                let cause =
                    format!("by '{name}' its rows are not hours; add a column of times of day");
                return Err(self.header_error(cause));
            }
        }
        let others =
            (0..self.keys.len()).filter(|at| !values.contains(at) && !columns.all.contains(at));
        for at in others {
            let numbers: Option<Vec<i64>> =
                rows.iter().map(|row| self.whole(row, at).ok()).collect();
            let Some(mut numbers) = numbers.filter(|own| own.len() > 2 && !own.is_sorted()) else {
                continue;
            };
            numbers.sort_unstable();
            if matches!(numbers[0], 0 | 1) && numbers.windows(2).all(|pair| pair[0] + 1 == pair[1])
            {
                return Err(self.header_error(format!(
                    "column {} ('{}') numbers the rows in another order; call it 'hour' if it gives \
                     their hours, and else remove it",
                    at + 1,
                    self.header.text(at)
                )));
            }
        }
        Ok(())
    }
}

/// The days from 1970-01-01 to a date that the user gave.
pub(crate) fn parse_day(date: &str) -> Result<i64> {
    let not_a_date = |_| Error::Input(format!("the date is '{date}'; write it as 2020-07-06"));
    NaiveDate::parse_from_str(date, "%Y-%m-%d").map(day_of).map_err(not_a_date)
}

fn date_text(day: i64) -> String {
    date_of(day).map_or_else(|| format!("day {day}"), |date| date.to_string())
}

/// An empty cell, or what operators write for one.
pub(crate) fn is_missing(text: &str) -> bool {
    ["", "-", "n/a", "na", "n/e", "nan", "null"].iter().any(|own| own.eq_ignore_ascii_case(text))
}
