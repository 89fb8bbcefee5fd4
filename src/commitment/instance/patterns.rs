//! What a unit's on/off pattern costs, and which rule it breaks.

use super::Horizon;
use super::unit::{Duty, Unit};

/// A rule that a pattern breaks, in a period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BrokenRule {
    MinimumTime { period: usize, started: bool, lasted_periods: usize, least_periods: usize },
    State { period: usize, on: bool, reason: &'static str },
    NoOutput { period: usize },
}

impl BrokenRule {
    /// It follows the unit's name.
    pub fn text(self, horizon: Horizon) -> String {
        match self {
            Self::MinimumTime { period, started, lasted_periods, least_periods } => {
                let (verb, rule) = if started { ("starts", "down") } else { ("stops", "up") };
                let [lasted, least] =
                    [lasted_periods, least_periods].map(|own| horizon.hours_text(own));
                let period = horizon.name(period);
                format!(
                    "{verb} in {period} after {lasted} h, but its minimum {rule} time is {least} h"
                )
            }
            Self::State { period, on, reason } => {
                let state = if on { "on" } else { "off" };
                format!("is {state} in {}, but {reason}", horizon.name(period))
            }
            Self::NoOutput { period } => format!(
                "has no output in {} that meets its ramp, start-up and shutdown limits",
                horizon.name(period)
            ),
        }
    }
}

impl Unit {
    /// Each change of state: its period, the new state, and how long the old one had lasted.
    fn switches(&self, on: &[bool]) -> Vec<(usize, bool, usize)> {
        let (mut state, mut lasted_periods, mut switches) =
            (self.initially_on, self.initial_periods, Vec::new());
        for (period, &next) in on.iter().enumerate() {
            if next != state {
                switches.push((period, next, lasted_periods));
                (state, lasted_periods) = (next, 0);
            }
            lasted_periods += 1;
        }
        switches
    }

    /// The costs of a pattern's starts and of its stops.
    pub(crate) fn switching_costs(&self, on: &[bool]) -> (f64, f64) {
        self.switches(on).into_iter().fold(
            (0.0, 0.0),
            |(starts, stops), (_, started, lasted_periods)| match started {
                true => (starts + self.startup_cost(lasted_periods), stops),
                false => (starts, stops + self.shutdown_cost),
            },
        )
    }

    /// The first rule that a pattern breaks.
    pub(crate) fn broken_rule(&self, on: &[bool]) -> Option<BrokenRule> {
        for (period, started, lasted_periods) in self.switches(on) {
            let least_periods = if started { self.min_down_periods } else { self.min_up_periods };
            if lasted_periods < least_periods {
                return Some(BrokenRule::MinimumTime {
                    period,
                    started,
                    lasted_periods,
                    least_periods,
                });
            }
        }
        for (period, &on) in on.iter().enumerate() {
            let reason = match self.duty {
                _ if self.fixed_state(period) == Some(!on) => "its status is fixed the other way",
                _ if self.forced(period) != Some(!on) => continue,
                Duty::Unavailable => "it is out of service",
                Duty::MustRun => "it must run",
                Duty::Scheduled if on => "its start-up limit is under its minimum output",
                Duty::Scheduled => "it cannot come down from its initial output so soon",
            };
            return Some(BrokenRule::State { period, on, reason });
        }
        let windows = self.windows(on);
        let period = windows.iter().position(|window| window.is_some_and(|own| own.is_empty()))?;
        Some(BrokenRule::NoOutput { period })
    }
}
