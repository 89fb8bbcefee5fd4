//! Finds the columns that hold times, and gives each its part.

use std::collections::BTreeSet;

use super::cell::{self, Reader, Stamp};
use super::names::{Counts, Name, Side, is_about_the_file};
use super::{DAY_S, HOUR_S};
use crate::error::Result;
use crate::formats::io::table::{Row, Table};

/// A column's kind is judged on this many first rows.
const PROBED_ROWS: usize = 20;
const LENGTH_NAMES: [&str; 4] = ["resolution", "duration", "length", "granularity"];
const LARGEST_COUNT: f64 = 1e8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Column {
    pub at: usize,
    pub name: Name,
}

/// A column of times of day, with or without their dates.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    pub column: Column,
    pub is_dated: bool,
    pub is_utc: bool,
}

#[derive(Debug, Default)]
pub(super) struct Columns {
    /// Local ones come first, and starts before ends.
    pub clocks: Vec<Clock>,
    pub date: Option<Column>,
    /// Year, month and day as numbers.
    pub date_parts: [Option<usize>; 3],
    /// Numbered hours, periods or minutes.
    pub counters: Vec<Column>,
    pub zone: Option<usize>,
    /// Each row's length, such as `PT15M`.
    pub resolution: Option<usize>,
    /// ERCOT's mark on the hour that comes twice.
    pub repeat_flag: Option<usize>,
    /// Every column of times, read or not.
    pub all: Vec<usize>,
    /// The reader's period, if that is under an hour.
    pub short_period_s: Option<i64>,
}

impl Columns {
    pub fn give_times_of_day(&self) -> bool {
        !self.clocks.is_empty() || !self.counters.is_empty()
    }

    /// How long rows are that do not say: periods if they make whole days of them, else hours.
    pub fn unstated_length_s(&self, rows: usize, notes: &mut Vec<String>) -> Option<i64> {
        let period_s = self.short_period_s?;
        let (length_s, each) = match rows as i64 * period_s % DAY_S {
            0 => (period_s, format!("{} minutes, since they make whole days", period_s / 60)),
            _ => (HOUR_S, "an hour".into()),
        };
        notes.push(format!(
            "its {rows} rows have no times, and each is taken for {each}; if not, add times"
        ));
        Some(length_s)
    }
}

enum Kind {
    Clock(Clock),
    Date,
    Number,
}

impl Table<'_> {
    /// `values` are known to hold no times, whatever their names.
    pub(super) fn time_columns(&self, rows: &[&Row], values: &[usize]) -> Result<Columns> {
        let (mut found, mut dates, mut unreadable) = (Columns::default(), Vec::new(), None);
        let varies = |at: usize| rows.iter().any(|row| row.text(at) != rows[0].text(at));
        for (at, key) in self.keys.iter().enumerate().filter(|(at, _)| !values.contains(at)) {
            let column = Column { at, name: Name::of(key) };
            match key.replace('_', "").as_str() {
                "timezone" | "tz" | "utcoffset" => found.zone = Some(at),
                "dstflag" | "repeatedhourflag" | "repeathourflag" => found.repeat_flag = Some(at),
                _ if is_about_the_file(key) => continue,
                name if LENGTH_NAMES.iter().any(|own| name.contains(own))
                    && cell::length_s(rows[0].text(at)).is_some() =>
                {
                    found.resolution = Some(at)
                }
                _ => match (self.kind(rows, column), column.name.counts) {
                    (Some(Kind::Clock(clock)), _) => found.clocks.push(clock),
                    (Some(Kind::Date), _) => dates.push(column),
                    (
                        Some(Kind::Number),
                        Some(part @ (Counts::Years | Counts::Months | Counts::Days)),
                    ) => {
                        found.date_parts[part as usize].get_or_insert(at);
                    }
                    (Some(Kind::Number), _) => found.counters.push(column),
                    (None, counts) => {
                        // A day or month may be only a name: Monday.
                        let is_needed = counts > Some(Counts::Days) || key.contains("date");
                        unreadable =
                            unreadable.or((column.name.is_time && is_needed).then_some(at));
                        continue;
                    }
                },
            }
            found.all.push(at);
        }
        // A column that never changes tells no row from another.
        let clocks = found.clocks.iter().map(|clock| &clock.column);
        if clocks.chain(&found.counters).any(|column| varies(column.at)) {
            found.clocks.retain(|clock| varies(clock.column.at));
            found.counters.retain(|column| varies(column.at));
        }
        // Times under an unknown name, such as peak_time, only stand in for those that are missing.
        let is_plain = |clock: &Clock| {
            let Column { at, name } = clock.column;
            name.is_time || name.is_utc || name.side != Side::Unstated || self.keys[at].is_empty()
        };
        let has_date = !dates.is_empty() || found.date_parts.iter().all(Option::is_some);
        if found.clocks.iter().any(is_plain) || (has_date && !found.counters.is_empty()) {
            found.clocks.retain(is_plain);
        } else if rows.len() > 1 {
            found.clocks.retain(|clock| varies(clock.column.at));
        }
        found.clocks.sort_by_key(|clock| (clock.is_utc, clock.column.name.side, !clock.is_dated));
        // The short names could be something else: T, HR.
        found.counters.sort_by_key(|column| self.keys[column.at].len() <= 2);
        let is_timed = found.give_times_of_day();
        dates.retain(|date| date.name.is_time || is_timed);
        found.date = dates.into_iter().min_by_key(|own| (!own.name.is_time, own.name.is_utc));
        if has_date && !is_timed {
            let is_free = |at: &usize| !values.contains(at) && !found.all.contains(at);
            let counter =
                (0..self.keys.len()).filter(is_free).find(|&at| self.numbers_a_day(rows, at));
            let name = Name { counts: Some(Counts::Periods), ..Name::default() };
            found.counters.extend(counter.map(|at| Column { at, name }));
            found.all.extend(counter);
        }
        match unreadable.filter(|_| !is_timed) {
            Some(at) => Err(self.not_a_time(rows[0], at)),
            None => Ok(found),
        }
    }

    fn kind(&self, rows: &[&Row], column: Column) -> Option<Kind> {
        let Column { at, name } = column;
        let probed = &rows[..rows.len().min(PROBED_ROWS)];
        if let Some((first, _)) = probed.iter().find_map(|row| self.count(row, at)) {
            let is_stamp = cell::numeric_stamp(first, self.counts_from_1904).is_some()
                && (name.counts < Some(Counts::Minutes) || first >= LARGEST_COUNT);
            if !name.is_time {
                return None;
            } else if !is_stamp && !self.holds_fractions_of_a_day(rows, column) {
                return Some(Kind::Number);
            }
        } else if name.is_time && name.counts == Some(Counts::Months) {
            return self.month(rows[0], at).is_ok().then_some(Kind::Number);
        }
        let mut readers = [false, true].map(Reader::new);
        let mut read = |row: &&Row| readers.iter_mut().find_map(|own| self.span(row, at, own));
        let stamps: Vec<Stamp> = probed.iter().filter_map(|row| Some(read(row)?.0)).collect();
        let first = stamps.first().filter(|_| name.is_time || 2 * stamps.len() > probed.len())?;
        // A spreadsheet writes a date as its midnight.
        let is_midnight = |stamp: Stamp| stamp.clock_s.unwrap_or(0) == 0;
        let is_date = |(start, end): (Stamp, Option<Stamp>)| {
            is_midnight(start) && end.is_none_or(is_midnight)
        };
        if first.day.is_some() && rows.iter().filter_map(read).all(is_date) {
            return Some(Kind::Date);
        }
        let is_utc = name.is_utc || stamps.iter().all(|stamp| stamp.offset_s == Some(0));
        Some(Kind::Clock(Clock { column, is_dated: first.day.is_some(), is_utc }))
    }

    /// Whether a column, whatever its name, runs through every number of a day's hours or periods.
    fn numbers_a_day(&self, rows: &[&Row], at: usize) -> bool {
        let numbers: Option<BTreeSet<i64>> =
            rows.iter().map(|row| self.whole(row, at).ok()).collect();
        numbers.is_some_and(|numbers| {
            let first = numbers.first().copied().unwrap_or(0).clamp(0, 1);
            numbers.len() >= 23 && numbers.iter().zip(first..).all(|(&own, next)| own == next)
        })
    }

    /// A spreadsheet's times of day, saved from cells with no format: 0, 0.0417, 0.0833.
    fn holds_fractions_of_a_day(&self, rows: &[&Row], Column { at, name }: Column) -> bool {
        let numbers = || rows.iter().map(|row| self.number(row, at).unwrap_or(f64::NAN));
        name.counts >= Some(Counts::Periods)
            && numbers().all(|number| (0.0..=1.0).contains(&number))
            && numbers().any(|number| (number * 12.0 - (number * 12.0).round()).abs() > 0.02)
    }

    /// A cell's stamp, and the end of its span if it is one.
    pub(super) fn span(
        &self,
        row: &Row,
        at: usize,
        reader: &mut Reader,
    ) -> Option<(Stamp, Option<Stamp>)> {
        match self.number(row, at) {
            Ok(days @ 0.0..=1.0) => {
                let clock_s = Some((days * 1440.0).round() as i64 * 60);
                Some((Stamp { clock_s, ..Stamp::default() }, None))
            }
            Ok(number) => Some((cell::numeric_stamp(number, self.counts_from_1904)?, None)),
            Err(_) => reader.span(row.text(at)),
        }
    }

    /// A cell's number, and whether it is marked as repeated.
    pub(super) fn count(&self, row: &Row, at: usize) -> Option<(f64, bool)> {
        let plain = self.number(row, at).ok().map(|number| (number, false));
        plain.or_else(|| cell::count(row.text(at))).filter(|count| count.0.is_finite())
    }

    pub(super) fn counts(&self, rows: &[&Row], at: usize) -> Result<Vec<(f64, bool)>> {
        let count = |row: &&Row| {
            let count = self.count(row, at).filter(|count| count.0.abs() < LARGEST_COUNT);
            count.ok_or_else(|| self.not_a_time(row, at))
        };
        rows.iter().map(count).collect()
    }

    pub(super) fn month(&self, row: &Row, at: usize) -> Result<i64> {
        let named = row.text(at).parse::<chrono::Month>();
        named.map_or_else(|_| self.whole(row, at), |month| Ok(month.number_from_month().into()))
    }

    pub(super) fn not_a_time(&self, row: &Row, at: usize) -> crate::Error {
        self.cell_error(row, at, "is not a time; write 1, 2, 3 or 01:00 or 2020-07-06 01:00")
    }
}
