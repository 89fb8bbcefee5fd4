//! A set of linear approximations, with the record of how they were made.

use std::fmt;

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::{Directions, Slope};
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

    /// The one of two planes' values that lies further to the safe side.
    pub(crate) fn safer(self, first: f64, second: f64) -> f64 {
        if self.sign() * (second - first) > 0.0 { second } else { first }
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

/// A further plane of an approximation: `intercept + coefficients . features`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Piece {
    /// The constant term, with any calibration shift.
    pub intercept: f64,
    /// One per feature of the model.
    pub coefficients: Vec<f64>,
}

/// `prediction = intercept + coefficients . features`, in p.u. With further pieces, an
/// overestimate is the largest of all its planes, and an underestimate the least.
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
    /// Its other planes, if it is piecewise.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_pieces: Vec<Piece>,
    /// The loss that it minimises, or `tangent` where optima reach its limit.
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

impl Approximation {
    /// The intercept and coefficients of each of its planes, the first included.
    pub fn pieces(&self) -> impl Iterator<Item = (f64, &[f64])> {
        let further =
            self.further_pieces.iter().map(|piece| (piece.intercept, &piece.coefficients[..]));
        std::iter::once((self.intercept, &self.coefficients[..])).chain(further)
    }

    pub(crate) fn piece_count(&self) -> usize {
        1 + self.further_pieces.len()
    }

    pub(crate) fn predict(&self, features: &[f64]) -> f64 {
        let value = |(intercept, slopes): (f64, &[f64])| {
            slopes.iter().zip(features).fold(intercept, |sum, (c, x)| sum + c * x)
        };
        let values = self.pieces().map(value);
        values.reduce(|a, b| self.direction.safer(a, b)).unwrap_or(self.intercept)
    }

    pub(super) fn move_to_safe_side(&mut self, shift: f64) {
        let change = self.direction.sign() * shift;
        self.shift += shift;
        self.intercept += change;
        self.further_pieces.iter_mut().for_each(|piece| piece.intercept += change);
    }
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
    /// The most planes that were fitted for one approximation, if that is more than one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pieces: Option<usize>,
    /// If the risk is that of any limit breaking at an optimum: the test that shows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_optima: Option<OptimaRecord>,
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

/// The test on fresh optima that a model passed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OptimaRecord {
    /// Whether the optima were the caller's own, and not those of random linear objectives.
    pub custom_optimiser: bool,
    /// How sure it is that optima break a limit at no more than the model's risk.
    pub confidence: f64,
    /// The optima tested.
    pub optima: usize,
    /// Those that broke a limit.
    pub broken: usize,
    /// The largest excess, as in [`OptimaCheck`](crate::OptimaCheck).
    pub worst_excess: f64,
    /// The approximations whose planes are tangents. They bound their quantities at the limit only.
    pub tangent_limits: usize,
    /// The names and globs of the quantities whose limits count; none stands for the default.
    pub quantities: Vec<String>,
    /// The sides of those quantities that count.
    pub directions: Directions,
}

impl Model {
    /// Each approximation's prediction at one value per feature.
    pub fn predict(&self, features: &[f64]) -> Result<Vec<f64>> {
        let (given, expected) = (features.len(), self.features.len());
        require!(
            given == expected,
            "{given} feature values are given, but the model has {expected}"
        );
        Ok(self.approximations.iter().map(|one| one.predict(features)).collect())
    }

    pub(crate) fn is_piecewise(&self) -> bool {
        self.approximations.iter().any(|one| one.piece_count() > 1)
    }

    /// Predictions for many samples: one row per sample, and one column per approximation.
    pub(crate) fn predictor(&self) -> impl Fn(MatRef<'_, f64>) -> Mat<f64> + Sync + use<> {
        // Every first piece comes before the further ones, and so has its approximation's column.
        let (all, count) = (&self.approximations, self.approximations.len());
        let first = all.iter().flat_map(|one| one.pieces().take(1));
        let planes: Vec<_> = first.chain(all.iter().flat_map(|one| one.pieces().skip(1))).collect();
        let owners: Vec<(usize, Direction)> = (all.iter().enumerate())
            .flat_map(|(k, one)| std::iter::repeat_n((k, one.direction), one.further_pieces.len()))
            .collect();
        let slopes = Mat::from_fn(self.features.len(), planes.len(), |x, k| planes[k].1[x]);
        let intercepts: Vec<f64> = planes.iter().map(|plane| plane.0).collect();
        move |features| {
            let [mut predictions, further] = [(0, count), (count, owners.len())]
                .map(|(first, width)| product(features, slopes.subcols(first, width)));
            for (k, intercept) in intercepts[..count].iter().enumerate() {
                predictions.col_as_slice_mut(k).iter_mut().for_each(|value| *value += intercept);
            }
            for (k, (&(owner, direction), intercept)) in
                owners.iter().zip(&intercepts[count..]).enumerate()
            {
                let pairs =
                    predictions.col_as_slice_mut(owner).iter_mut().zip(further.col_as_slice(k));
                pairs.for_each(|(value, rise)| *value = direction.safer(*value, intercept + rise));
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
            for (name, count) in one.pieces().map(|(_, slopes)| (&one.quantity, slopes.len())) {
                require!(
                    count == expected,
                    "{name} has {count} coefficients for {expected} features"
                );
            }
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
