//! A set of linear approximations, with the record of how they were made.

use std::fmt;

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::Slope;
use crate::error::{Result, require};
use crate::fit::product;
use crate::grid::{Case, CaseId};
use crate::sampling::Region;

/// The side on which an approximation is meant to err.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// At or above the true value: safe for an upper limit.
    #[default]
    Over,
    /// At or below the true value: safe for a lower limit.
    Under,
}

impl Direction {
    /// `sign * (actual - prediction)` is positive on the violating side.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::Over { 1.0 } else { -1.0 }
    }

    /// The one of (lower, upper) that this direction is safe for.
    pub(crate) fn pick(self, (lower, upper): (f64, f64)) -> f64 {
        if self == Self::Over { upper } else { lower }
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(if *self == Self::Over { "over" } else { "under" })
    }
}

/// `prediction = intercept + coefficients . features`, in p.u.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Approximation {
    /// What is approximated, such as `i_3_24`.
    pub quantity: String,
    /// The side on which it is meant to err.
    pub direction: Direction,
    /// The constant term, with any calibration shift.
    pub intercept: f64,
    /// One per feature of the model.
    pub coefficients: Vec<f64>,
    /// The loss that it minimises.
    #[serde(default)]
    pub loss: String,
    /// The loss's weight on violations, if it has one.
    pub alpha: Option<f64>,
    /// The mean loss on the fitting samples, before any calibration shift.
    pub objective: Option<f64>,
    /// Whether the solver met its optimality conditions.
    #[serde(default = "yes")]
    pub converged: bool,
    /// How far calibration moved it toward the safe side.
    #[serde(default)]
    pub shift: f64,
    /// On the fitting samples.
    #[serde(default)]
    pub mean_abs_error: f64,
    /// Fitting samples on the wrong side by more than 1e-9.
    #[serde(default)]
    pub violated: usize,
    /// `violated` as a share of the fitting samples.
    #[serde(default)]
    pub violation_rate: f64,
    /// The share on samples that neither the fit nor its calibration saw.
    pub held_out_violation_rate: Option<f64>,
    /// On those samples.
    pub held_out_mean_abs_error: Option<f64>,
}

fn yes() -> bool {
    true
}

/// Linear approximations that share their features.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Model {
    /// The case that the samples came from, if that is known.
    pub case: Option<CaseId>,
    /// The region that they were drawn from; `None` if they were given.
    pub region: Option<Region>,
    /// The seed of the draws.
    #[serde(default)]
    pub seed: u64,
    /// Whether the fit never saw the rows of the region's errors that this seed keeps fresh.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) holds_errors_back: bool,
    /// The loss of quantities that have none of their own.
    #[serde(default)]
    pub loss: String,
    /// That loss's weight on violations, if it has one.
    pub alpha: Option<f64>,
    /// Whether every slope was fitted, or the Taylor slopes were scaled.
    #[serde(default)]
    pub slope: Slope,
    /// The violation rate that it was calibrated to.
    pub risk: Option<f64>,
    /// The confidence of that calibration.
    pub confidence: Option<f64>,
    /// Whether the risk is that of any violation in a sample.
    #[serde(default)]
    pub joint: bool,
    /// Samples fitted.
    #[serde(default)]
    pub samples: usize,
    /// Samples drawn for the fit that had no power flow solution.
    #[serde(default)]
    pub failed_samples: usize,
    /// Further samples that set the calibration shifts.
    #[serde(default)]
    pub calibration_samples: usize,
    /// Samples behind the held-out figures. With 0, the rates are leave-one-out.
    #[serde(default)]
    pub held_out_samples: usize,
    /// The share of held-out samples that violate any approximation.
    pub joint_violation_rate: Option<f64>,
    /// The names of the inputs, such as `p_7`.
    pub features: Vec<String>,
    /// The lowest and highest value of each feature in the region. Outside, nothing is promised.
    #[serde(default)]
    pub feature_ranges: Vec<(f64, f64)>,
    /// The approximations.
    pub approximations: Vec<Approximation>,
}

impl Model {
    /// Each approximation's prediction at one value per feature.
    pub fn predict(&self, features: &[f64]) -> Result<Vec<f64>> {
        let (given, expected) = (features.len(), self.features.len());
        require!(
            given == expected,
            "{given} feature values are given, but the model has {expected}"
        );
        let predict = |one: &Approximation| {
            one.coefficients.iter().zip(features).fold(one.intercept, |sum, (c, x)| sum + c * x)
        };
        Ok(self.approximations.iter().map(predict).collect())
    }

    /// Predictions for many samples: one row per sample, and one column per approximation.
    pub(crate) fn predictor(&self) -> impl Fn(MatRef<'_, f64>) -> Mat<f64> + Sync + use<> {
        let all = &self.approximations;
        let slopes = Mat::from_fn(self.features.len(), all.len(), |x, k| all[k].coefficients[x]);
        let intercepts: Vec<f64> = all.iter().map(|one| one.intercept).collect();
        move |features| {
            let mut predictions = product(features, slopes.as_ref());
            for (column, intercept) in predictions.col_iter_mut().zip(&intercepts) {
                column.iter_mut().for_each(|prediction| *prediction += intercept);
            }
            predictions
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let expected = self.features.len();
        require!(
            self.feature_ranges.is_empty() || self.feature_ranges.len() == expected,
            "the model has {expected} features but {} feature ranges",
            self.feature_ranges.len()
        );
        for one in &self.approximations {
            let (name, count) = (&one.quantity, one.coefficients.len());
            require!(count == expected, "{name} has {count} coefficients for {expected} features");
        }
        Ok(())
    }

    /// The case as the model saw it.
    pub(crate) fn require_case<'a>(&self, case: &'a Case) -> Result<std::borrow::Cow<'a, Case>> {
        self.validate()?;
        let own = case.id();
        let made_for = self.case.as_ref().unwrap_or(&own);
        case.as_stored(made_for).ok_or_else(|| {
            crate::Error::Input(format!(
                "the model was made for another case: {} (hash {}), not {} (hash {}); \
                 name that case, or fit this one",
                made_for.name, made_for.hash, own.name, own.hash
            ))
        })
    }
}
