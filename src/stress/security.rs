//! What a dispatch is to withstand.

use serde::Deserialize;

use super::ForecastErrors;
use crate::error::{Result, require};
use crate::fit::Risk;
use crate::grid::Outages;

const MOST_DRAWS: usize = 10_000_000;

/// The outages and forecast errors to withstand, or to be tried against. Default: none.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Security {
    /// The outages, each on its own.
    pub outages: Option<Outages>,
    /// After an outage, a rating is the largest of the case's three times this. Default: 1.
    pub emergency_rating: f64,
    /// After an outage, voltage ranges widen by this on both sides. Default: 0.05.
    pub emergency_voltage_pu: f64,
    /// How wrong the forecast may be. With no risk, the rate of broken limits is only reported.
    pub errors: Option<ForecastErrors>,
    /// The most that the chance of any broken limit may be, in each hour.
    pub risk: Option<f64>,
    /// How sure to be that the chance is at most the risk. Default: it is so on average.
    pub confidence: Option<f64>,
    /// Errors to try in each hour for the reported rates; no row is tried twice. Default: 1,000.
    pub draws: usize,
}

/// Where the margins against forecast error come from, in one period's optimal power flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Margins {
    /// AC power flows of sampled errors.
    #[default]
    Cbla,
    /// Taylor slopes and a normal law.
    Taylor,
}

impl Default for Security {
    fn default() -> Self {
        Self {
            outages: None,
            emergency_rating: 1.0,
            emergency_voltage_pu: 0.05,
            errors: None,
            risk: None,
            confidence: None,
            draws: 1_000,
        }
    }
}

impl Security {
    /// Whether a dispatch has to answer to it.
    pub(crate) fn binds(&self) -> bool {
        self.outages.is_some() || self.risk.is_some()
    }

    /// The risk, which is that of any limit.
    pub(crate) fn joint_risk(&self) -> Option<Risk> {
        self.risk.map(|rate| Risk { rate, confidence: self.confidence, joint: true })
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let Self { emergency_rating, emergency_voltage_pu, draws, .. } = *self;
        require!(
            emergency_rating > 0.0 && emergency_rating.is_finite(),
            "the emergency rating is {emergency_rating}; give a multiple above 0, such as 1.25"
        );
        require!(
            (0.0..=1.0).contains(&emergency_voltage_pu),
            "the emergency voltage is {emergency_voltage_pu}; give the p.u. by which ranges widen, \
             0 to 1, such as 0.05"
        );
        require!(
            (1..=MOST_DRAWS).contains(&draws),
            "{draws} draws are asked for; give 1 to {MOST_DRAWS}"
        );
        require!(
            self.risk.is_none() || self.errors.is_some(),
            "a risk needs forecast errors; give --errors ERRORS.csv or --load-error 0.02"
        );
        require!(
            self.confidence.is_none() || self.risk.is_some(),
            "a confidence belongs to a risk; give --risk too"
        );
        self.errors.iter().try_for_each(ForecastErrors::validate)?;
        self.joint_risk().iter().try_for_each(Risk::validate)
    }
}
