//! The path from targets to planes, through the solver that suits the loss.

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Col, ColMut, ColRef, Mat, MatRef, Par};

use super::design::{Design, Solved, product};
use super::{Loss, convex, quadratic, simplex, splitting};
use crate::control::Control;
use crate::error::Result;
use crate::parallel;

/// How many of so many targets to fit together: an even number of batches of up to 48, in whole
/// vectors of 16 where there are enough.
pub(crate) fn batch_size(targets: usize) -> usize {
    match targets.div_ceil(2 * targets.div_ceil(96)) {
        ..=8 => 8,
        size => size.next_multiple_of(16),
    }
}

/// An optimal fit: `prediction = intercept + coefficients . features`.
#[derive(Clone, Debug)]
pub(crate) struct Plane {
    pub intercept: f64,
    pub coefficients: Vec<f64>,
    pub converged: bool,
    /// How many samples would violate a fit made without them. Leaving a sample out moves its
    /// error the way its multiplier points, so this is the count of positive multipliers. `None`
    /// if there are so few samples that the plane passes through them all.
    pub left_out_violations: Option<usize>,
}

impl Design {
    /// Fits each column of `targets`; [`batch_size`] of them at a time is fastest.
    pub fn fit(
        &self,
        targets: MatRef<'_, f64>,
        loss: &Loss,
        control: &Control,
    ) -> Result<Vec<Plane>> {
        // The solvers see the least-squares residual, at unit deviation.
        let mut weights = product(self.samples.as_ref(), targets);
        let mut residuals = targets - product(self.samples.transpose(), weights.as_ref());
        let root = (self.count() as f64).sqrt();
        let mut deviations = Vec::with_capacity(targets.ncols());
        for (residual, target) in residuals.col_iter_mut().zip(targets.col_iter()) {
            let is_exact = residual.norm_l2() <= 1e-13 * target.norm_l2();
            let deviation = if is_exact { 0.0 } else { residual.norm_l2() / root };
            residual.iter_mut().for_each(|e| *e = if is_exact { 0.0 } else { *e / deviation });
            deviations.push(deviation);
        }

        let guesses = splitting::guess(self, residuals.as_ref(), loss);
        let trials = match (loss, &guesses) {
            (Loss::Quadratic { alpha }, Some(guesses)) => {
                quadratic::first_trials(self, &residuals, *alpha, guesses)
            }
            _ => vec![None; targets.ncols()],
        };
        let correct = |(index, (mut weights, trial)): (usize, (ColMut<'_, f64>, _))| {
            control.check()?;
            let deviation = deviations[index];
            if deviation == 0.0 {
                return Ok((true, (self.rank() < self.count()).then_some(0)));
            }
            let guess = guesses.as_ref().map(|guesses| guesses.col_as_slice(index));
            let solved =
                self.solve(&residuals.col(index).to_owned(), deviation, guess, trial, loss);
            weights += solved.weights * deviation;
            Ok((solved.converged, Some(solved.positive_multipliers)))
        };
        let outcomes = parallel::map(weights.col_iter_mut().zip(trials).enumerate(), correct)
            .collect::<Result<Vec<_>>>()?;

        let plane = |((intercept, coefficients), (converged, left_out_violations))| Plane {
            intercept,
            coefficients,
            converged,
            left_out_violations,
        };
        Ok(self.in_features(weights).into_iter().zip(outcomes).map(plane).collect())
    }

    /// The intercept and coefficients of each column of coordinates in the basis.
    pub(super) fn in_features(&self, mut weights: Mat<f64>) -> Vec<(f64, Vec<f64>)> {
        solve_upper_triangular_in_place(self.triangle.as_ref(), weights.as_mut(), Par::Seq);
        let plane = |slopes: ColRef<'_, f64>| {
            let (mut intercept, mut coefficients) = (slopes[0], vec![0.0; self.means.len()]);
            for (&feature, &slope) in self.independent.iter().zip(slopes.iter().skip(1)) {
                coefficients[feature] = slope;
                intercept -= slope * self.means[feature];
            }
            (intercept, coefficients)
        };
        weights.col_iter().map(plane).collect()
    }

    fn solve(
        &self,
        target: &Col<f64>,
        deviation: f64,
        guess: Option<&[f32]>,
        trial: Option<quadratic::Trial>,
        loss: &Loss,
    ) -> Solved {
        let specialised = match (loss, guess) {
            (Loss::Quadratic { alpha }, Some(guess)) => {
                trial.and_then(|trial| quadratic::solve(self, target, *alpha, guess, trial))
            }
            (_, Some(guess)) => simplex::solve(self, target, self.linear_alpha(loss), guess),
            (_, None) => None,
        };
        let mut solved =
            specialised.unwrap_or_else(|| convex::solve(self, target, deviation, loss));
        if loss.is_hard() {
            // What the solver's tolerance left goes into the intercept.
            let errors = target - self.predict(&solved.weights);
            let worst = errors.iter().fold(0.0, |worst: f64, &error| worst.max(error));
            solved.weights[0] += worst / self.samples[(0, 0)];
        }
        solved
    }
}
