//! When the periods of a horizon begin.

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) const HOUR_S: i64 = 3600;
pub(crate) const DAY_S: i64 = 24 * HOUR_S;

/// How much the load says of its times.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Basis {
    /// It only counts its periods, so midnight is assumed.
    #[default]
    Count,
    TimeOfDay,
    Date,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Clock {
    pub basis: Basis,
    pub period_s: i64,
    /// On the wall clock, which daylight saving moves. With dates, from 1970-01-01.
    pub starts_s: Vec<i64>,
    /// East of UTC, by period. Empty unless the load states its zone.
    pub offsets_s: Vec<i64>,
}

impl Clock {
    pub fn counted(periods: usize, period_s: i64) -> Self {
        let starts_s = (0..periods as i64).map(|period| period * period_s).collect();
        Self { basis: Basis::Count, period_s, starts_s, offsets_s: Vec::new() }
    }

    pub fn slice(&self, periods: Range<usize>) -> Self {
        let part = |all: &[i64]| all.get(periods.clone()).unwrap_or_default().to_vec();
        Self { starts_s: part(&self.starts_s), offsets_s: part(&self.offsets_s), ..*self }
    }

    /// The same time in periods of another length.
    pub fn resampled(&self, period_s: i64) -> Self {
        let mut clock = Self { basis: self.basis, period_s, ..Self::default() };
        for elapsed_s in (0..self.length_s()).step_by(period_s as usize) {
            let period = (elapsed_s / self.period_s) as usize;
            clock.starts_s.push(self.starts_s[period] + elapsed_s % self.period_s);
            clock.offsets_s.extend(self.offsets_s.get(period));
        }
        clock
    }

    pub fn length_s(&self) -> i64 {
        self.starts_s.len() as i64 * self.period_s
    }

    /// Its first date, as days from 1970-01-01.
    pub fn day(&self) -> Option<i64> {
        (self.basis == Basis::Date).then(|| self.starts_s[0].div_euclid(DAY_S))
    }

    /// Each period's start as `2020-07-06 13:30:00`, with any offset from UTC. Empty with no dates.
    pub fn stamps(&self) -> Vec<String> {
        let stamp = |(period, &start_s): (usize, &i64)| {
            let wall = chrono::DateTime::from_timestamp(start_s, 0)?.naive_utc();
            let offset =
                self.offsets_s.get(period).map(|&s| chrono::FixedOffset::east_opt(s as i32));
            Some(offset.flatten().map_or(wall.to_string(), |offset| format!("{wall}{offset}")))
        };
        let stamps = self.starts_s.iter().enumerate().map(stamp);
        match self.basis {
            Basis::Date => stamps.collect::<Option<_>>().unwrap_or_default(),
            _ => Vec::new(),
        }
    }

    /// Whether the clocks have just gone back, and showed this period's time an hour ago.
    pub(super) fn is_second_pass(&self, period: usize) -> bool {
        let before = period.checked_sub((HOUR_S / self.period_s) as usize);
        before
            .is_some_and(|before| before < period && self.starts_s[before] == self.starts_s[period])
    }

    /// `24 hours`, or `96 periods of 15 minutes`.
    pub(super) fn length(&self) -> String {
        match self.period_s {
            HOUR_S => format!("{} hours", self.starts_s.len()),
            period_s => format!("{} periods of {} minutes", self.starts_s.len(), period_s / 60),
        }
    }
}

/// From 0 to 23.
pub(crate) fn hour_of_day(wall_s: i64) -> usize {
    (wall_s.rem_euclid(DAY_S) / HOUR_S) as usize
}

/// `13:30`.
pub(super) fn time_of_day(wall_s: i64) -> String {
    format!("{:02}:{:02}", hour_of_day(wall_s), wall_s.rem_euclid(HOUR_S) / 60)
}
