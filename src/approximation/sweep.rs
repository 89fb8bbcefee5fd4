//! Error against violations as alpha grows (Fig. 6).

use serde::Serialize;

use super::{Direction, FitSettings, Model};
use crate::error::Result;
use crate::fit::Loss;

pub(crate) const DEFAULT_ALPHAS: [f64; 9] = [1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4];

/// One approximation at one alpha.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct SweepPoint {
    pub quantity: String,
    pub direction: Direction,
    pub alpha: f64,
    pub mean_abs_error: f64,
    pub violated: usize,
    pub violation_rate: f64,
    pub held_out_violation_rate: Option<f64>,
}

/// Refits the same samples at each alpha, without calibration: with the linear loss if that is
/// the one in `settings`, and else with the quadratic loss.
pub(crate) fn sweep(
    settings: &FitSettings,
    alphas: &[f64],
    mut fit: impl FnMut(&FitSettings) -> Result<Model>,
) -> Result<Vec<SweepPoint>> {
    let mut points = Vec::new();
    for &alpha in alphas {
        let is_linear = matches!(settings.loss, Loss::Linear { .. });
        let loss = if is_linear { Loss::Linear { alpha } } else { Loss::Quadratic { alpha } };
        let model = fit(&FitSettings {
            loss,
            losses_by_quantity: Vec::new(),
            risk: None,
            at_optima: None,
            ..settings.clone()
        })?;
        points.extend(model.approximations.into_iter().map(|one| SweepPoint {
            quantity: one.quantity,
            direction: one.direction,
            alpha,
            mean_abs_error: one.mean_abs_error,
            violated: one.violated,
            violation_rate: one.violation_rate,
            held_out_violation_rate: one.held_out_violation_rate,
        }));
    }
    Ok(points)
}
