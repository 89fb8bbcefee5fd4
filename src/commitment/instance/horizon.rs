//! The periods of an instance, and their length.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};

/// Longer than any horizon.
const LONGEST_PERIODS: f64 = 600_000.0;
const DAY_MINUTES: usize = 24 * 60;

/// A period is an index. Only its length turns $/h into $, and MW into MWh.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Horizon {
    pub periods: usize,
    pub period_h: f64,
}

impl Horizon {
    pub fn new(periods: usize, period_minutes: usize) -> Result<Self> {
        require!(
            period_minutes > 0
                && (60 % period_minutes == 0
                    || (period_minutes.is_multiple_of(60)
                        && DAY_MINUTES.is_multiple_of(period_minutes))),
            "a period of {period_minutes} minutes does not divide an hour; give 60, 30, 20, 15, 10, 5 or another divisor of 60, or whole hours that divide a day"
        );
        Ok(Self { periods, period_h: period_minutes as f64 / 60.0 })
    }

    pub fn minutes(self) -> usize {
        (self.period_h * 60.0).round() as usize
    }

    /// The periods that an hour reaches into.
    pub fn per_hour(self) -> usize {
        60_usize.div_ceil(self.minutes())
    }

    /// A time in periods, with any part of one.
    pub fn periods_in(self, hours: f64) -> f64 {
        hours * (60.0 / self.minutes() as f64)
    }

    /// The whole periods that a time reaches into, and at least one.
    pub fn periods_up(self, hours: f64) -> usize {
        (self.periods_in(hours) - 1e-9).ceil().clamp(1.0, LONGEST_PERIODS) as usize
    }

    /// The length of so many periods.
    pub fn hours_of(self, periods: usize) -> f64 {
        periods as f64 / self.periods_in(1.0)
    }

    /// The same as text, such as `0.33`.
    pub fn hours_text(self, periods: usize) -> String {
        ((100.0 * self.hours_of(periods)).round() / 100.0).to_string()
    }

    /// `hour 5`, or `period 18 (04:15)`, for a message.
    pub fn name(self, period: usize) -> String {
        let start = period * self.minutes();
        match self.minutes() {
            60 => format!("hour {}", period + 1),
            _ => format!("period {} ({:02}:{:02})", period + 1, start / 60, start % 60),
        }
    }

    /// `24 hours`, or `96 periods of 15 minutes`.
    pub fn length(self) -> String {
        match self.minutes() {
            60 => format!("{} hours", self.periods),
            _ => format!("{} periods of {} minutes", self.periods, self.minutes()),
        }
    }

    /// Our periods that overlap one of another horizon, each with the share of that which it covers.
    pub fn overlaps(self, other: Self, period: usize) -> impl Iterator<Item = (usize, f64)> {
        let (own, Range { start, end }) =
            (self.minutes(), period * other.minutes()..(period + 1) * other.minutes());
        (start / own..end.div_ceil(own)).map(move |index| {
            let minutes = end.min((index + 1) * own) - start.max(index * own);
            (index, minutes as f64 / (end - start) as f64)
        })
    }
}
