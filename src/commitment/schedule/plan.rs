//! What ran to make a schedule.

use serde::{Deserialize, Serialize};

/// What ran in a search. The values marked so occur only in schedules of earlier releases.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plan {
    /// How the last of the method's MILPs was solved.
    pub strategy: Strategy,
    /// Where the slopes of the `cbla` or `taylor` model come from.
    pub slopes: Option<Slopes>,
    /// AC samples behind each period's fits.
    pub samples: Option<usize>,
    /// How that model sees reactive power.
    pub reactive: Option<Reactive>,
    /// Whether rounds of the sparse MILP came before those of the dense one.
    #[serde(default)]
    pub has_sketch: bool,
    /// How the search's dispatches met the ramps.
    pub ramps: Ramps,
    /// The local search.
    pub polish: Option<Polish>,
    /// The kind of lower bound.
    pub bound: Option<BoundKind>,
    /// Whether the search had a small budget, as in each window of a rolling horizon.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_brief: bool,
    /// No longer occurs: one security loop serves every size.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_sparse_security: bool,
}

/// How commitments are proposed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Strategy {
    /// The commitment was given, and only dispatched.
    Given,
    /// Every set of units is priced in every period, which solves the MILP exactly.
    ByPeriod,
    /// The solver's own branch and bound.
    BranchAndBound,
    /// The MILP's relaxation is rounded one unit at a time.
    Dive,
    /// After a dive, branch and bound on the states that are most in doubt.
    DiveAndBranch,
    /// The relaxation is rounded many units at a time, the largest first.
    DiveBySize,
    /// No longer occurs. The MILP's relaxation was rounded in one step.
    Round,
    /// No MILP: each unit answers the AC prices by dynamic programming.
    Prices,
    /// Short periods get no MILP of their own: the instance is committed in hours, and then polished.
    ByHour,
    /// No longer occurs. For lack of time, an AC dispatch with no minimum outputs was rounded.
    RelaxedDispatch,
}

/// Where a linear model's slopes come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Slopes {
    /// The derivatives at the centre.
    Taylor,
    /// Each slope is fitted to the samples.
    Fitted,
    /// The derivatives, with their scale and the bias fitted to the samples.
    Scaled,
}

/// How a linear model sees reactive power.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reactive {
    /// A balance at each generator bus, with set points as variables.
    Balances,
    /// One row for each AC dispatch: the sum of all balances at its prices.
    Priced,
}

/// How a dispatch meets the ramps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ramps {
    /// Periods between which a ramp is broken are solved together.
    Joined,
    /// Neighbouring periods split each unit's spare ramp, and are joined at the end where that costs.
    Windows,
}

/// The local search on AC costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Polish {
    /// After the descent on cuts, kicks whose gains rest on exact costs.
    IteratedLocalSearch,
    /// The descent on cuts alone: many changes are chosen on Benders cuts, and dispatched together.
    CuttingPlanes,
    /// No longer occurs. The same, after more rounds of the MILP on tangents.
    TangentsAndCuttingPlanes,
}

/// The relaxation behind a lower bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BoundKind {
    /// No longer occurs. A linear program with each branch's flow and loss, and price cuts.
    Flows,
    /// The Lagrangian dual over cuts from losses and from AC prices.
    Lagrangian,
    /// The unit model under the semidefinite relaxation of the AC equations, or under its cuts.
    Semidefinite,
}

/// The names under which the parts are stored, as in `dive, scaled slopes, lagrangian bound`.
impl std::fmt::Display for Plan {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        fn named(part: impl Serialize, noun: &str) -> Option<String> {
            let name = serde_json::to_value(part).ok()?.as_str()?.replace('_', " ");
            Some(name + noun)
        }
        let parts = [
            named(self.strategy, ""),
            named(self.slopes, " slopes"),
            named(self.polish, ""),
            named(self.bound, " bound"),
            self.is_brief.then(|| "brief".into()),
        ];
        out.pad(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}
