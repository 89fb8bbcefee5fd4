//! What a stress test finds, as plain data. Hours count from 1, and intervals are of 95%.

use std::fmt;

use serde::{Deserialize, Serialize};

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

/// How often forecast errors break a limit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ErrorReport {
    /// The share of draws in which any limit breaks: the mean of `by_hour`.
    pub violation_rate: f64,
    /// That rate's interval.
    pub interval: (f64, f64),
    /// The different errors that each hour was tried with.
    pub draws: usize,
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
}

/// What a commitment costs when each scenario gets a new AC dispatch, with no reserve.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RedispatchReport {
    /// The mean cost over the scenarios.
    pub expected_cost: f64,
    /// That mean's interval, by the normal law; `None` with one scenario.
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
}
