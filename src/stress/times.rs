//! When the rows of a table hold, and the one place that aligns them to a horizon.

use serde::{Deserialize, Serialize};

use super::clock::{Basis, Clock, DAY_S, HOUR_S, time_of_day};
use crate::error::some_of;

/// What tells a table's rows apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Marking {
    /// Times of day, or dates.
    #[default]
    Times,
    /// Numbered hours or periods, which may count the day's or the horizon's.
    Numbers,
    /// Only their order.
    Order,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Times {
    /// The start and end of each row on the wall clock, by rising start. Empty with no times.
    pub spans_s: Vec<(i64, i64)>,
    /// Whether the clock counts from 1970-01-01, and not from the table's own first day.
    pub is_dated: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub marking: Marking,
    /// Each instant from which the wall clock is ahead by another amount, and that amount.
    #[serde(skip_serializing_if = "is_default")]
    pub offsets_s: Vec<(i64, i64)>,
    /// Whether those are offsets from UTC, and not only the changes of daylight saving.
    #[serde(skip_serializing_if = "is_default")]
    pub is_zoned: bool,
    /// The rows of an hour that comes again as the clocks go back, in order.
    #[serde(skip_serializing_if = "is_default")]
    pub second_passes: Vec<usize>,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Rows, each with its share of a stretch of time.
pub(crate) type Shares = Vec<(usize, f64)>;

pub(crate) struct Aligned {
    /// By period.
    pub shares: Vec<Shares>,
    /// On the table's wall clock.
    pub start_s: i64,
    /// What was assumed, for the reader to pass on.
    pub notes: Vec<String>,
}

/// A period's start on the table's wall clock, and whether that shows it for the second time.
type Moment = (i64, bool);

impl Times {
    /// Rows of one length that follow one another.
    pub fn in_order(rows: usize, length_s: i64) -> Self {
        let spans_s = (0..rows as i64).map(|row| (row * length_s, (row + 1) * length_s)).collect();
        Self { spans_s, marking: Marking::Order, ..Self::default() }
    }

    pub fn are_given(&self) -> bool {
        !self.spans_s.is_empty()
    }

    /// The rows of each period, or why there are none. They go by date if both sides have dates,
    /// else by time of day, and else in order. `day` picks the table's first day.
    pub fn align(&self, clock: &Clock, day: Option<i64>) -> Result<Aligned, String> {
        let starts_at_midnight = clock.starts_s[0].rem_euclid(DAY_S) == 0;
        let day = if self.is_dated { day } else { None };
        let mut aligned = if self.is_dated && clock.basis == Basis::Date {
            self.by_date(clock, day)?
        } else if clock.basis == Basis::Count
            || self.marking == Marking::Order
            || (self.counts_from_first_hour() && starts_at_midnight)
        {
            self.by_order(clock, day)?
        } else {
            self.by_time_of_day(clock, day)?
        };
        if aligned.shares.iter().any(|shares| shares.len() > 1) {
            let minutes = clock.period_s / 60;
            aligned.notes.push(format!("its rows are averaged to periods of {minutes} minutes"));
        }
        Ok(aligned)
    }

    fn by_date(&self, clock: &Clock, day: Option<i64>) -> Result<Aligned, String> {
        let shift_s = DAY_S * day.zip(clock.day()).map_or(0, |(picked, own)| picked - own);
        let moment = |period: usize| match clock.offsets_s.get(period) {
            Some(offset_s) if self.is_zoned => {
                self.moment(clock.starts_s[period] + shift_s - offset_s)
            }
            _ => (clock.starts_s[period] + shift_s, clock.is_second_pass(period)),
        };
        let moments: Vec<Moment> = (0..clock.starts_s.len()).map(moment).collect();
        let mut aligned =
            self.at(&moments, clock).map_err(|period| self.lacks(moments[period].0))?;
        if shift_s != 0 {
            let (picked, own) = (self.name(aligned.start_s), self.name(clock.starts_s[0]));
            aligned.notes.push(format!("its rows from {picked} are taken for the load from {own}"));
        }
        aligned.notes.extend(self.zone_doubt(clock));
        Ok(aligned)
    }

    fn by_order(&self, clock: &Clock, day: Option<i64>) -> Result<Aligned, String> {
        let first = self.spans_s.partition_point(|span| Some(span.0.div_euclid(DAY_S)) < day);
        let Some(&(start_s, _)) =
            self.spans_s.get(first).filter(|_| day.is_none_or(|day| self.has_day(day)))
        else {
            return Err(self.lacks(DAY_S * day.unwrap_or(0)));
        };
        let change = self.offsets_s.iter().rfind(|(from_s, offset_s)| from_s + offset_s <= start_s);
        let instant_s = start_s - change.map_or(0, |change| change.1);
        let periods = 0..clock.starts_s.len() as i64;
        let moments: Vec<Moment> =
            periods.map(|period| self.moment(instant_s + period * clock.period_s)).collect();
        let mut aligned = self.at(&moments, clock).map_err(|covered| {
            let remedy = match self.end_s() > moments[covered].0 {
                true => format!(
                    "it has a gap at {}; add the missing rows",
                    self.name(moments[covered].0)
                ),
                false => "add rows, or give --hours".into(),
            };
            format!("it covers only {covered} of the load's {}; {remedy}", clock.length())
        })?;
        if clock.basis == Basis::Count && start_s.rem_euclid(DAY_S) != 0 {
            let start = self.name(start_s);
            aligned.notes.push(format!(
                "the load has no times, so it is taken to start with the row of {start}"
            ));
        } else if day.is_none() && self.length_s() > clock.length_s() {
            aligned.notes.push(format!(
                "it is longer than the load, so its first {} are read",
                clock.length()
            ));
        }
        Ok(aligned)
    }

    fn by_time_of_day(&self, clock: &Clock, day: Option<i64>) -> Result<Aligned, String> {
        let (first_s, start_s) = (self.spans_s[0].0, clock.starts_s[0]);
        let from = |table_s: i64| table_s + (start_s - table_s).rem_euclid(DAY_S);
        let moved = |place: &dyn Fn(i64) -> i64| {
            let starts = clock.starts_s.iter().enumerate();
            let moments: Vec<Moment> = starts
                .map(|(period, &start_s)| (place(start_s), clock.is_second_pass(period)))
                .collect();
            self.at(&moments, clock).map_err(|period| moments[period].0)
        };
        // Hours 25 to 48 of one table are those of the other.
        if let (false, Basis::TimeOfDay, Ok(aligned)) =
            (self.is_dated, clock.basis, moved(&|wall_s| wall_s))
        {
            return Ok(aligned);
        }
        let shift_s = from(day.map_or(first_s, |day| day * DAY_S)) - start_s;
        let missing_s = match moved(&|wall_s| wall_s + shift_s) {
            Ok(mut aligned) => {
                if self.marking == Marking::Numbers
                    || (day.is_none() && self.length_s() > DAY_S.max(clock.length_s()))
                {
                    let start = self.name(aligned.start_s);
                    aligned.notes.push(format!(
                        "its rows from {start} on are read, as the load starts at that time of day"
                    ));
                }
                return Ok(aligned);
            }
            Err(missing_s) => missing_s,
        };
        if self.counts_from_first_hour() {
            let mut aligned = self.by_order(clock, None)?;
            let start = time_of_day(start_s);
            aligned.notes.push(format!("its hours are counted from the load's start at {start}"));
            return Ok(aligned);
        }
        // A day with no date runs on past its midnight into its own morning.
        let is_one_day = !self.is_dated && clock.length_s() <= DAY_S && self.length_s() <= DAY_S;
        let wrapped =
            is_one_day.then(|| moved(&|wall_s| first_s + (wall_s - first_s).rem_euclid(DAY_S)));
        wrapped.unwrap_or(Err(missing_s)).map_err(|missing_s| self.lacks(missing_s))
    }

    /// Fails with the first period that the rows do not cover.
    fn at(&self, moments: &[Moment], clock: &Clock) -> Result<Aligned, usize> {
        let of_period = |(period, &(start_s, is_second_pass)): (usize, &Moment)| {
            self.shares(start_s, start_s + clock.period_s, is_second_pass).ok_or(period)
        };
        let shares = moments.iter().enumerate().map(of_period).collect::<Result<_, _>>()?;
        Ok(Aligned { shares, start_s: moments[0].0, notes: Vec::new() })
    }

    /// The rows of a stretch of the wall clock, if they cover it.
    pub fn shares(&self, start_s: i64, end_s: i64, is_second_pass: bool) -> Option<Shares> {
        let first = self.spans_s.partition_point(|span| span.1 <= start_s);
        let mut rows: Vec<usize> =
            (first..self.spans_s.len()).take_while(|&row| self.spans_s[row].0 < end_s).collect();
        let is_of_pass =
            |row: &usize| self.second_passes.binary_search(row).is_ok() == is_second_pass;
        if rows.iter().any(is_of_pass) {
            rows.retain(is_of_pass);
        }
        let (mut shares, mut reached_s) = (Shares::new(), start_s);
        for row in rows {
            let (from_s, to_s) = self.spans_s[row];
            if from_s > reached_s {
                return None;
            }
            reached_s = reached_s.max(to_s);
            shares.push((row, (to_s.min(end_s) - from_s.max(start_s)).max(0) as f64));
        }
        let total_s: f64 = shares.iter().map(|share| share.1).sum();
        shares.iter_mut().for_each(|share| share.1 /= total_s);
        (reached_s >= end_s).then_some(shares)
    }

    /// Each period's start in the table's zone, on whichever date. A table that has the load's
    /// offset at any time of the year is in the load's zone.
    pub fn local_starts_s(&self, clock: &Clock) -> Vec<i64> {
        let local = |(period, &start_s): (usize, &i64)| match clock.offsets_s.get(period) {
            Some(&own_s)
                if self.is_zoned && self.offsets_s.iter().all(|change| change.1 != own_s) =>
            {
                self.moment(start_s - own_s).0
            }
            _ => start_s,
        };
        clock.starts_s.iter().enumerate().map(local).collect()
    }

    /// A warning if one side is in UTC, and the other may be in local time.
    pub fn zone_doubt(&self, clock: &Clock) -> Option<String> {
        let is_utc = self.is_zoned && self.offsets_s.iter().all(|change| change.1 == 0);
        let sides = match (is_utc, clock.offsets_s.first()) {
            (true, None) => "its times are in UTC, and the load's have no zone",
            (_, Some(0)) if !self.is_zoned => {
                "the load's times are in UTC, and its own have no zone"
            }
            _ => return None,
        };
        Some(format!("{sides}; both are taken for the same clock, so if they differ add offsets"))
    }

    fn offset_s(&self, instant_s: i64) -> i64 {
        let passed = self.offsets_s.partition_point(|change| change.0 <= instant_s);
        self.offsets_s.get(passed.saturating_sub(1)).map_or(0, |change| change.1)
    }

    pub fn is_second_pass(&self, instant_s: i64) -> bool {
        self.offset_s(instant_s - HOUR_S) > self.offset_s(instant_s)
    }

    fn moment(&self, instant_s: i64) -> Moment {
        (instant_s + self.offset_s(instant_s), self.is_second_pass(instant_s))
    }

    /// Whether its first row is hour 1, which may be the horizon's as well as the day's.
    pub fn counts_from_first_hour(&self) -> bool {
        self.marking != Marking::Times && self.spans_s[0].0 == 0
    }

    fn end_s(&self) -> i64 {
        self.spans_s.iter().map(|span| span.1).max().unwrap_or(0)
    }

    /// The time that passes from its first row to the end of its last.
    pub fn length_s(&self) -> i64 {
        let [first_s, last_s] = [self.offsets_s.first(), self.offsets_s.last()]
            .map(|change| change.map_or(0, |change| change.1));
        self.end_s() - self.spans_s.first().map_or(0, |span| span.0) - (last_s - first_s)
    }

    /// The day on which a row begins.
    pub fn day_of(&self, row: usize) -> i64 {
        self.spans_s[row].0.div_euclid(DAY_S)
    }

    pub fn has_day(&self, day: i64) -> bool {
        (0..self.spans_s.len()).any(|row| self.day_of(row) == day)
    }

    /// The days of some rows, in order.
    pub fn days_of(&self, rows: impl IntoIterator<Item = usize>) -> Vec<i64> {
        let mut days: Vec<i64> = rows.into_iter().map(|row| self.day_of(row)).collect();
        days.sort_unstable();
        days.dedup();
        days
    }

    /// `2020-07-06`, or `day 3`.
    pub fn day_name(&self, day: i64) -> String {
        match chrono::DateTime::from_timestamp(day * DAY_S, 0) {
            Some(time) if self.is_dated => time.date_naive().to_string(),
            _ => format!("day {}", day + 1),
        }
    }

    pub fn day_names(&self) -> String {
        some_of(self.days_of(0..self.spans_s.len()).into_iter().map(|day| self.day_name(day)))
    }

    fn name(&self, wall_s: i64) -> String {
        match wall_s.div_euclid(DAY_S) {
            0 if !self.is_dated => time_of_day(wall_s),
            day => format!("{} {}", self.day_name(day), time_of_day(wall_s)),
        }
    }

    fn lacks(&self, wall_s: i64) -> String {
        let [wanted, first, last] =
            [wall_s, self.spans_s[0].0, self.end_s()].map(|wall_s| self.name(wall_s));
        format!(
            "no row covers the load's period from {wanted}, in a table that runs from {first} to \
             {last}; give the same dates (as 2020-07-06), times and zone, add the missing rows, or give --hours"
        )
    }
}
