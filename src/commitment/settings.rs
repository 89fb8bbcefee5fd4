//! How to commit.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::fit::Loss;
use crate::milp::Solver;
use crate::stress::Security;

/// The linear stand-in for the network in the MILP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Conservative fits to AC samples.
    #[default]
    Cbla,
    /// First-order Taylor expansions of the AC equations.
    Taylor,
    /// The lossless DC power flow, with line limits.
    Dc,
    /// No network.
    Copper,
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Cbla => "cbla",
            Self::Taylor => "taylor",
            Self::Dc => "dc",
            Self::Copper => "copper",
        })
    }
}

/// Settings of [`commit`](crate::commit()).
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CommitSettings {
    /// Default: cbla.
    pub method: Method,
    /// Use the paper's own formulation of the method, with no polish. Default: no.
    pub as_published: bool,
    /// Improve the MILP's schedule by local search on AC costs. Default: yes.
    pub polish: bool,
    /// The weight on violations in the CBLA fits. Default: 100.
    pub alpha: f64,
    /// Samples for each hour's fits. Default: 1,000.
    pub samples: usize,
    /// The seed of those samples. Default: 0.
    pub seed: u64,
    /// The relative gap at which a MILP solve stops. Default: 0.001 for copper and dc and 0.003
    /// for the others, or sooner at a limit on branch-and-bound nodes.
    pub gap: Option<f64>,
    /// Return the best schedule so far after this many seconds. Default: no limit.
    pub time_limit_s: Option<f64>,
    /// Default: HiGHS if it is built in.
    pub solver: Solver,
    /// Lambda of (13), in $ per p.u. of current. Default: the shed price times the base.
    pub current_penalty: Option<f64>,
    /// Gamma of (13), in $ per p.u. of voltage. Default: the shed price times the base.
    pub voltage_penalty: Option<f64>,
    /// Roll through the horizon, keeping so many hours of each window. Default: all at once.
    pub window_h: Option<usize>,
    /// The further hours that each window sees. Default: half of `window_h`.
    pub look_ahead_h: Option<usize>,
    /// The outages and forecast errors to withstand. Default: none.
    pub security: Security,
    /// Commit for the least expected cost when `security.errors` are met by a new dispatch. Each
    /// hour's errors are cut into this many strata. Default: commit for the forecast.
    pub scenarios: Option<usize>,
}

impl Default for CommitSettings {
    fn default() -> Self {
        Self {
            method: Method::default(),
            as_published: false,
            polish: true,
            alpha: Loss::DEFAULT_ALPHA,
            samples: 1_000,
            seed: 0,
            gap: None,
            time_limit_s: None,
            solver: Solver::default(),
            current_penalty: None,
            voltage_penalty: None,
            window_h: None,
            look_ahead_h: None,
            security: Security::default(),
            scenarios: None,
        }
    }
}

impl CommitSettings {
    pub(super) fn validate(&self) -> Result<()> {
        Loss::Quadratic { alpha: self.alpha }.validate()?;
        let (samples, gap, seconds) =
            (self.samples, self.gap.unwrap_or(0.0), self.time_limit_s.unwrap_or(1.0));
        require!(
            (10..=100_000).contains(&samples),
            "{samples} samples an hour are asked for; give 10 to 100000"
        );
        require!(
            (0.0..1.0).contains(&gap),
            "the gap is {gap}; give a fraction, such as 0.001 for 0.1%"
        );
        require!(seconds > 0.0, "the time limit is {seconds}; give seconds, above 0");
        for penalty in self.current_penalty.into_iter().chain(self.voltage_penalty) {
            require!(
                (0.0..=1e12).contains(&penalty),
                "a penalty weight is {penalty}; give $ per p.u., 0 to 1e12"
            );
            require!(
                self.as_published,
                "the penalty weights belong to the paper's formulations; add --as-published"
            );
        }
        require!(
            !(self.as_published && self.method == Method::Copper),
            "the paper has no copper formulation; with --as-published, choose dc, taylor or cbla"
        );
        require!(
            !(self.as_published && (self.security.binds() || self.scenarios.is_some())),
            "the paper's formulations know no outages, risk or scenarios; leave out --as-published"
        );
        if let Some(count) = self.scenarios {
            require!((1..=500).contains(&count), "{count} scenarios are asked for; give 1 to 500");
            require!(
                self.security.errors.is_some(),
                "scenarios need forecast errors; give --errors ERRORS.csv or --load-error 0.02"
            );
        }
        require!(self.window_h != Some(0), "the window is 0 hours; give 1 or more, such as 24");
        require!(
            self.look_ahead_h.is_none() || self.window_h.is_some(),
            "a look-ahead belongs to a rolling horizon; give --window too"
        );
        require!(
            self.scenarios.is_none() || self.window_h.is_none(),
            "scenarios span the whole horizon, and do not roll; leave out --scenarios or --window"
        );
        self.security.validate()?;
        self.solver.validate()
    }
}
