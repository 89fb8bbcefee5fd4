//! A commitment with its AC dispatch and costs: what is stored and reported.

pub(super) mod plan;
pub(super) mod repair;

use serde::{Deserialize, Serialize};

use self::plan::{BoundKind, Plan};
use self::repair::Repair;
use crate::control::Control;
use crate::grid::{Assumptions, CaseId};
use crate::opf::relative_gap;
use crate::stress::{ErrorReport, OutageReport, RedispatchReport, Security, shortfall};

/// How a search ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It ran to its end, and the clock cut nothing short.
    #[default]
    Complete,
    /// The time limit cut it short; this is the best schedule so far.
    TimeLimit,
    /// It was cancelled; this is the best schedule so far.
    Interrupted,
}

impl Status {
    pub(crate) fn of(timed: &Control) -> Self {
        match (timed.is_cancelled(), timed.has_timed_out()) {
            (true, _) => Self::Interrupted,
            (false, true) => Self::TimeLimit,
            (false, false) => Self::Complete,
        }
    }
}

/// A schedule. Every cost, in $, is that of its AC dispatch on the true cost curves.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Schedule {
    /// The method that made it, or `given` for a commitment that was only scored.
    #[serde(default)]
    pub method: String,
    /// Whether that was the paper's own formulation.
    #[serde(default)]
    pub as_published: bool,
    /// Whether the search ran to its end.
    #[serde(default)]
    pub status: Status,
    /// The algorithms that ran. Schedules from elsewhere have none.
    #[serde(default)]
    pub plan: Option<Plan>,
    /// The case that it is for.
    pub case: Option<CaseId>,
    /// The sum of the next four.
    pub total_cost: f64,
    /// Running costs.
    #[serde(default)]
    pub generation_cost: f64,
    /// Start-up costs.
    #[serde(default)]
    pub startup_cost: f64,
    /// Shutdown costs.
    #[serde(default)]
    pub shutdown_cost: f64,
    /// Shed load at the shed price.
    #[serde(default)]
    pub shed_cost: f64,
    /// Load shed.
    #[serde(default)]
    pub shed_mwh: f64,
    /// In $/MWh.
    pub shed_price: Option<f64>,
    /// The AC cost of the MILP's own schedule; `None` if that had no AC solution.
    pub cost_before_polish: Option<f64>,
    /// The load that it shed.
    pub shed_mwh_before_polish: Option<f64>,
    /// The MILP's estimate of its cost.
    pub milp_objective: Option<f64>,
    /// Whether every commitment was dispatched, each to a local AC optimum, and none costs less.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cheapest_of_all: bool,
    /// No schedule that meets the AC equations and all rules costs less.
    pub lower_bound: Option<f64>,
    /// (total cost - lower bound) / total cost.
    pub gap: Option<f64>,
    /// With outages or a risk, which the bound leaves out: the least cost that a brief search found
    /// without them. It splits the gap into what security costs and what is unproven.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cost_without_security: Option<f64>,
    /// What [`verify`](crate::verify()) found. Only short reserve can remain here.
    #[serde(default)]
    pub faults: Vec<String>,
    /// One for each hour with shed load or short reserve.
    #[serde(default)]
    pub explanations: Vec<Explanation>,
    /// With outages or a risk: true only if no outage that was tried breaks a limit, and no hour
    /// misses its risk.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secure: Option<bool>,
    /// What its outages still break, if any were asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outages: Option<OutageReport>,
    /// How often forecast errors break a limit, on draws that had no part in making it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub errors: Option<ErrorReport>,
    /// What its commitment costs under redispatch, in scenarios that had no part in choosing it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub redispatch: Option<RedispatchReport>,
    /// The name of each generator row.
    #[serde(default)]
    pub generators: Vec<String>,
    /// The number of each bus row.
    #[serde(default)]
    pub buses: Vec<u64>,
    /// The name of each store.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stores: Vec<String>,
    /// The name of each link: a DC line that is dispatched, or a PyPSA `Link`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<String>,
    /// The name of each bus row, where the network's file has names in place of numbers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bus_names: Vec<String>,
    /// When each period begins, as `2020-07-06 13:00:00`, if the load has dates.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub times: Vec<String>,
    /// What was assumed where the network gave no reactive range or no voltage limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub assumed: Option<Assumptions>,
    /// How it differs from the dispatch that [`score_near`](crate::score_near()) was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub near: Option<Repair>,
    /// The length of a period, unless that is an hour. See [`Self::period_h()`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_h: Option<f64>,
    /// If the horizon was rolled: the period, from 1, at which each window opens.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub window_starts: Vec<usize>,
    /// The periods, in order.
    pub hours: Vec<ScheduleHour>,
}

/// One period of a schedule: an hour, unless the schedule has a `period_h`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScheduleHour {
    /// Running and shedding, without starts and stops.
    #[serde(default)]
    pub cost: f64,
    /// The system load, before shedding.
    #[serde(default)]
    pub load_mw: f64,
    /// Spinning reserve held.
    #[serde(default)]
    pub reserve_mw: f64,
    /// 1 or 0 for each generator row.
    pub on: Vec<u8>,
    /// Active output of each generator row.
    pub p_mw: Vec<f64>,
    /// Reactive output of each generator row.
    pub q_mvar: Vec<f64>,
    /// Voltage magnitude of each bus row.
    pub vm_pu: Vec<f64>,
    /// Voltage angle of each bus row.
    pub va_deg: Vec<f64>,
    /// Load shed at each bus row.
    pub shed_mw: Vec<f64>,
    /// The cost of one more MW of load at each bus row, with the commitment fixed.
    #[serde(default)]
    pub price_per_mwh: Vec<f64>,
    /// What the shunt of each bus row injects at 1 p.u. Empty unless shunts are switched.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shunt_mvar: Vec<f64>,
    /// Active output of each store: positive when it discharges.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub storage_mw: Vec<f64>,
    /// Reactive output of each store.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub storage_mvar: Vec<f64>,
    /// What each store holds at the period's end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stored_mwh: Vec<f64>,
    /// The inflow that each store lets go. Empty unless some store has an inflow.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub spill_mw: Vec<f64>,
    /// What each link takes from its sending bus: negative when the power goes the other way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub link_sent_mw: Vec<f64>,
    /// What each link gives to its receiving bus.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub link_received_mw: Vec<f64>,
    /// Each link's reactive injection at its sending bus.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub link_from_mvar: Vec<f64>,
    /// The same at its receiving bus.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub link_to_mvar: Vec<f64>,
    /// The costliest limits that bind, which are what sets the buses' prices apart.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub binding: Vec<BindingLimit>,
}

/// A limit that raises a period's cost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BindingLimit {
    /// The limit, in words.
    pub limit: String,
    /// What easing it by 1 MW, 1 MVA, 0.001 p.u. or 0.1 degree would save, in $/h.
    pub saving_per_h: f64,
}

/// Why an hour sheds load or is short of reserve.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// From 1.
    pub hour: usize,
    /// Load shed.
    pub shed_mw: f64,
    /// Reserve lacking.
    pub reserve_short_mw: f64,
    /// The buses that shed, the largest first.
    pub buses: Vec<u64>,
    /// The limits that bind, the costliest first.
    pub limits: Vec<String>,
}

impl Schedule {
    /// The length of a period.
    pub fn period_h(&self) -> f64 {
        self.period_h.unwrap_or(1.0)
    }

    /// Says whether it has the security that was asked for, and warns if not.
    pub(crate) fn with_verdict(self, security: &Security, control: &Control) -> Self {
        let noun = if self.period_h() == 1.0 { "hour" } else { "period" };
        let secure = security.verdict((self.outages.as_ref(), self.errors.as_ref()), noun, control);
        Self { secure, ..self }
    }

    /// How it falls short of the security that was asked for, if it does.
    pub(crate) fn insecurity(&self) -> Option<String> {
        let noun = if self.period_h() == 1.0 { "hour" } else { "period" };
        (self.secure == Some(false))
            .then(|| shortfall((self.outages.as_ref(), self.errors.as_ref()), noun))
    }

    /// A bound says nothing of a schedule that has a fault.
    pub(crate) fn set_bound(&mut self, plan: Plan, proven: Option<(BoundKind, f64)>) {
        let (kind, lower_bound) =
            if self.faults.is_empty() { proven.unzip() } else { (None, None) };
        (self.plan, self.lower_bound) = (Some(Plan { bound: kind, ..plan }), lower_bound);
        self.gap = lower_bound.map(|bound| relative_gap(self.total_cost, bound));
    }

    /// The method, and whether it is the paper's formulation.
    pub(crate) fn label(&self) -> String {
        format!("{}{}", self.method, if self.as_published { " (as published)" } else { "" })
    }
}

impl std::fmt::Display for Explanation {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "hour {}:", self.hour)?;
        if self.shed_mw > 0.0 {
            write!(
                out,
                " {:.2} MW shed at bus {};",
                self.shed_mw,
                crate::error::some_of(&self.buses)
            )?;
        }
        if self.reserve_short_mw > 0.0 {
            write!(out, " reserve short by {:.2} MW;", self.reserve_short_mw)?;
        }
        write!(out, " binding: {}", self.limits.join("; "))
    }
}
