//! What a stress test finds, as plain data. Hours count from 1, and intervals are of 95%.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::TableUse;
use super::times::is_default;

/// How a limit breaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LimitKind {
    /// A branch is over its rating. The excess is a share of that rating.
    #[default]
    Flow,
    /// A voltage is under its range. The excess is in p.u.
    LowVoltage,
    /// A voltage is over its range. The excess is in p.u.
    HighVoltage,
    /// The running units cannot add enough power. The excess is in MW.
    Shortage,
    /// They cannot come down far enough. The excess is in MW.
    Surplus,
    /// The power flow has no solution. The excess is 1.
    NoSolution,
}

/// A limit, and by how much it is broken.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BrokenLimit {
    /// `branch 10 (106-110)`, `bus 207`, `balance` or `no solution`.
    pub limit: String,
    /// How it breaks.
    pub kind: LimitKind,
    /// In the unit that its kind gives.
    pub excess: f64,
}

impl BrokenLimit {
    /// The excess in words: `12.3% over`.
    pub(crate) fn size(&self) -> String {
        let excess = self.excess;
        match self.kind {
            LimitKind::Flow => format!("{:.1}% over", 100.0 * excess),
            LimitKind::LowVoltage => format!("{excess:.4} p.u. low"),
            LimitKind::HighVoltage => format!("{excess:.4} p.u. high"),
            LimitKind::Shortage => format!("{excess:.1} MW short"),
            LimitKind::Surplus => format!("{excess:.1} MW in surplus"),
            LimitKind::NoSolution => String::new(),
        }
    }
}

impl fmt::Display for BrokenLimit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(format!("{} {}", self.limit, self.size()).trim_end())
    }
}

/// An hour and an outage that break a limit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BrokenPair {
    /// The hour.
    pub hour: usize,
    /// The outage's name.
    pub outage: String,
    /// The rows, from 1, of the branches that it takes out.
    pub branches: Vec<usize>,
    /// The same for generators.
    pub generators: Vec<usize>,
    /// How many limits break.
    pub limits_broken: usize,
    /// The worst ten of them, worst first.
    pub limits: Vec<BrokenLimit>,
}

/// An outage that the optimiser gave up on, so that it would not distort the rest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SetAside {
    /// The outage's name.
    pub outage: String,
    /// The hours in which it was set aside.
    pub hours: Vec<usize>,
    /// Why no dispatch meets it.
    pub cause: String,
}

/// Which outages break which limits. The counts are of pairs of hour and outage.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct OutageReport {
    /// Pairs whose power flow was tried. A unit that is off has no outage.
    pub tried: usize,
    /// Those that break a limit.
    pub broken: usize,
    /// Those of the broken ones that have no solution.
    pub unsolved: usize,
    /// Pairs not tried, because the outage splits the network.
    pub skipped: usize,
    /// The multiple of the ratings that held.
    pub emergency_rating: f64,
    /// How far the voltage ranges were widened.
    pub emergency_voltage_pu: f64,
    /// The broken pairs, worst first.
    pub list: Vec<BrokenPair>,
    /// Outages that no dispatch was found to meet. They are tried and counted like the others.
    pub set_aside: Vec<SetAside>,
}

/// How often one limit breaks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LimitRate {
    /// The limit, with its largest excess.
    #[serde(flatten)]
    pub worst: BrokenLimit,
    /// The share of all draws in which it breaks.
    pub rate: f64,
    /// That rate's interval.
    pub interval: (f64, f64),
    /// The hour in which it breaks most often.
    pub worst_hour: usize,
    /// Its rate in that hour.
    pub worst_hour_rate: f64,
}

/// An hour whose rate is above the risk.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct UnmetHour {
    /// The hour.
    pub hour: usize,
    /// The rate that it has.
    pub rate: f64,
}

/// Hours of a schedule that are tried on the same rows of a table with times.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ErrorPool {
    /// The schedule's hours.
    pub hours: Vec<usize>,
    /// The hours of the day, from 0 to 23, whose errors are alike and were pooled.
    pub hours_of_day: Vec<usize>,
    /// The different errors that each was tried with.
    pub draws: usize,
}

/// `06:00-09:00 and 17:00-18:00`, for hours of the day in order.
pub(super) fn times_of_day(hours: &[usize]) -> String {
    let runs = hours.chunk_by(|a, b| a + 1 == *b);
    let mut runs: Vec<(usize, usize)> = runs.map(|run| (run[0], run[run.len() - 1] + 1)).collect();
    if let [(0, morning), .., (evening, 24)] = runs[..] {
        runs.pop();
        runs[0] = (evening, morning);
    }
    let names: Vec<String> =
        runs.iter().map(|(from, to)| format!("{from:02}:00-{to:02}:00")).collect();
    names.join(" and ")
}

/// How often forecast errors break a limit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ErrorReport {
    /// The share of draws in which any limit breaks: the mean of `by_hour`.
    pub violation_rate: f64,
    /// That rate's interval.
    pub interval: (f64, f64),
    /// The different errors that each hour was tried with: the fewest, if the pools differ.
    pub draws: usize,
    /// How a table with times was pooled by the hour of the day.
    #[serde(skip_serializing_if = "is_default")]
    pub pools: Vec<ErrorPool>,
    /// The rate in each hour.
    pub by_hour: Vec<f64>,
    /// Those rates' intervals.
    pub intervals_by_hour: Vec<(f64, f64)>,
    /// Each limit that ever breaks, the most frequent first.
    pub by_limit: Vec<LimitRate>,
    /// The risk that was asked for.
    pub risk: Option<f64>,
    /// The hours that miss it, by more than chance explains.
    pub unmet: Vec<UnmetHour>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) table_use: Option<TableUse>,
}

impl ErrorReport {
    /// `200`, or `10 to 230`.
    pub(crate) fn draws_text(&self, write: impl Fn(usize) -> String) -> String {
        match self.pools.iter().map(|pool| pool.draws).max() {
            Some(most) if most > self.draws => format!("{} to {}", write(self.draws), write(most)),
            _ => write(self.draws),
        }
    }

    /// A sentence on how the table was pooled, if it has times.
    pub(crate) fn pooling(&self) -> Option<String> {
        match &self.pools[..] {
            [] => None,
            [pool] if pool.hours_of_day.len() == 24 => Some(
                "The table shows no difference between times of day, so all are pooled.".into(),
            ),
            pools => {
                let differ = pools.iter().any(|pool| pool.draws != self.draws);
                let name = |pool: &ErrorPool| match times_of_day(&pool.hours_of_day) {
                    times if differ => format!("{times} ({} rows tried)", pool.draws),
                    times => times,
                };
                let names: Vec<String> = pools.iter().map(name).collect();
                Some(format!("Errors are pooled among like times of day: {}.", names.join("; ")))
            }
        }
    }
}

/// The new dispatch of a commitment in one scenario.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ScenarioOutcome {
    /// Its day in the table, or its number.
    pub scenario: String,
    /// Running, starts, stops, shed load, and any imbalance at twice the shed price.
    pub cost: f64,
    /// Load shed.
    pub shed_mwh: f64,
    /// The same in each hour.
    pub shed_mwh_by_hour: Vec<f64>,
    /// The hours with no AC solution, even with load shed.
    pub unsolved_hours: Vec<usize>,
    /// By how much those hours miss the buses' balances.
    pub imbalance_mvah: f64,
    /// Whether its rows also fall in other hours of earlier scenarios. It then narrows no interval.
    #[serde(skip_serializing_if = "is_default")]
    pub reuses_rows: bool,
}

/// What a commitment costs when each scenario gets a new AC dispatch, with no reserve.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RedispatchReport {
    /// The mean cost over the scenarios.
    pub expected_cost: f64,
    /// That mean's interval, by the normal law; `None` with one independent scenario.
    pub cost_interval: Option<(f64, f64)>,
    /// The mean of the load shed.
    pub expected_shed_mwh: f64,
    /// The share of scenarios that shed load.
    pub shed_probability: f64,
    /// That share's interval.
    pub shed_probability_interval: (f64, f64),
    /// The scenarios with an hour that has no AC solution. They count in every figure.
    pub unsolved: usize,
    /// Every scenario, in the order drawn.
    pub scenarios: Vec<ScenarioOutcome>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) table_use: Option<TableUse>,
}
