//! The operating range that samples are drawn from.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::stress::ForecastErrors;

/// Which injections the spread applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Vary {
    /// Every load's P and Q.
    Loads,
    /// The loads, and the generators' P at each bus.
    #[default]
    All,
    /// Only the loads at the case's PQ buses.
    PqLoads,
}

/// Who makes up the difference between generation and load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Balance {
    /// The reference bus.
    #[default]
    Slack,
    /// All generators, in proportion to their output; the reference bus still covers losses.
    Generators,
}

/// What the generators hold at buses other than the reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum GeneratorBuses {
    /// Their voltage set point.
    #[default]
    Pv,
    /// Their reactive output in the case's own power flow.
    Pq,
}

/// Bounds on a bus's net injection (generation minus load). They replace the spread there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InjectionRange {
    /// The bus's number.
    pub bus: u64,
    /// Lowest and highest active injection.
    pub p_mw: Option<(f64, f64)>,
    /// Lowest and highest reactive injection.
    pub q_mvar: Option<(f64, f64)>,
}

/// A box of injections, sampled uniformly, and any table of forecast errors on top.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Region {
    /// Each injection varies by up to this fraction of its nominal value. Default: 0.3.
    pub spread: f64,
    /// Which injections vary. Default: all.
    pub vary: Vary,
    /// Who follows the load. Default: the reference bus.
    pub balance: Balance,
    /// Draw a bus's P and Q together, which keeps a load's power factor. Default: no.
    pub tie_pq: bool,
    /// What generator buses hold. Default: their voltage.
    pub generator_buses: GeneratorBuses,
    /// Let go of a bus's voltage at its generators' reactive limit. Default: no.
    pub q_limits: bool,
    /// Buses with a range of their own.
    pub ranges: Vec<InjectionRange>,
    /// Each sample also takes a whole row of this table. For the errors alone, set the spread to 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<ForecastErrors>,
}

impl Default for Region {
    fn default() -> Self {
        Self {
            spread: 0.3,
            vary: Vary::default(),
            balance: Balance::default(),
            tie_pq: false,
            generator_buses: GeneratorBuses::default(),
            q_limits: false,
            ranges: Vec::new(),
            errors: None,
        }
    }
}

impl InjectionRange {
    pub(crate) fn validate(&self) -> Result<()> {
        for (low, high) in self.p_mw.into_iter().chain(self.q_mvar) {
            require!(
                low <= high && (high - low).is_finite(),
                "bus {} has the range {low} to {high}; give finite bounds, the lower one first",
                self.bus
            );
        }
        Ok(())
    }
}

impl Region {
    pub(crate) fn validate(&self) -> Result<()> {
        let spread = self.spread;
        require!(
            (0.0..=2.0).contains(&spread),
            "the spread is {spread}; give 0 to 2, such as 0.3 for 30%"
        );
        self.ranges.iter().try_for_each(InjectionRange::validate)
    }
}
