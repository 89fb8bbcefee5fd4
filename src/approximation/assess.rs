//! The errors of a model on blocks of samples, and the calibration shifts that follow from them.

use faer::{Mat, MatRef};

use super::{Model, Target};
use crate::error::{Error, Result};
use crate::fit::{Risk, Tail, VIOLATION_TOLERANCE};

/// Running figures of one approximation's errors, positive on the violating side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Errors {
    pub count: usize,
    pub violated: usize,
    pub largest: f64,
    sum: f64,
    sum_abs: f64,
}

impl Errors {
    pub const NONE: Self =
        Self { count: 0, violated: 0, largest: f64::NEG_INFINITY, sum: 0.0, sum_abs: 0.0 };

    fn of(errors: &[f64]) -> Self {
        let mut figures = Self { count: errors.len(), ..Self::NONE };
        for &error in errors {
            figures.violated += usize::from(error > VIOLATION_TOLERANCE);
            figures.largest = if error > figures.largest { error } else { figures.largest };
            figures.sum += error;
            figures.sum_abs += error.abs();
        }
        figures
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.violated += other.violated;
        self.largest = self.largest.max(other.largest);
        self.sum += other.sum;
        self.sum_abs += other.sum_abs;
    }

    pub fn mean_abs(&self) -> f64 {
        self.sum_abs / self.count as f64
    }

    pub fn rate(&self) -> f64 {
        self.violated as f64 / self.count as f64
    }
}

/// The errors of all approximations over the same samples.
#[derive(Clone)]
pub(super) struct Assessment {
    pub each: Vec<Errors>,
    pub samples: usize,
    violating_samples: usize,
}

impl Assessment {
    pub fn empty(approximations: usize) -> Self {
        Self { each: vec![Errors::NONE; approximations], samples: 0, violating_samples: 0 }
    }

    /// From errors with one row per sample.
    pub fn of(errors: &Mat<f64>) -> Self {
        let mut assessment = Self::empty(errors.ncols());
        let mut violates = vec![false; errors.nrows()];
        for (k, figures) in assessment.each.iter_mut().enumerate() {
            *figures = Errors::of(errors.col_as_slice(k));
            for (&error, violates) in errors.col_as_slice(k).iter().zip(&mut violates) {
                *violates |= error > VIOLATION_TOLERANCE;
            }
        }
        let violating_samples = violates.iter().filter(|&&violates| violates).count();
        Self { samples: errors.nrows(), violating_samples, ..assessment }
    }

    pub fn merge(&mut self, other: &Self) {
        self.each.iter_mut().zip(&other.each).for_each(|(own, other)| own.merge(other));
        self.samples += other.samples;
        self.violating_samples += other.violating_samples;
    }

    pub fn joint_rate(&self) -> f64 {
        self.violating_samples as f64 / self.samples as f64
    }
}

/// Turns rows of features and then quantities into errors, one column per approximation.
pub(super) fn error_function<'a>(
    model: &Model,
    targets: &'a [Target<'_>],
) -> impl Fn(MatRef<'_, f64>) -> Mat<f64> + Sync + use<'a> {
    let (predict, features) = (model.predictor(), model.features.len());
    let columns: Vec<(usize, f64)> =
        targets.iter().map(|target| (features + target.column, target.direction.sign())).collect();
    move |rows| {
        let mut errors = predict(rows.subcols(0, features));
        for (predictions, &(column, sign)) in errors.col_iter_mut().zip(&columns) {
            let pairs = predictions.iter_mut().zip(rows.col(column).iter());
            pairs.for_each(|(prediction, actual)| *prediction = sign * (actual - *prediction));
        }
        errors
    }
}

/// Gathers errors on unseen samples, and gives each approximation's shift.
pub(super) struct Calibration {
    risk: Risk,
    count: usize,
    /// One per approximation or, for a joint risk, one of each sample's worst score.
    tails: Vec<Tail>,
    /// For a joint risk, a score is (error - mean) / scale by the fitting samples' errors. Any
    /// scores fixed beforehand give the stated risk; these share it out about evenly.
    means_and_scales: Vec<(f64, f64)>,
}

impl Calibration {
    pub fn new(risk: Risk, samples: usize, in_sample: &Assessment) -> Self {
        let tail = Tail::new(risk.rank(samples).unwrap_or(1));
        let standardise = |errors: &Errors| {
            let mean = errors.sum / errors.count as f64;
            (mean, (errors.largest - mean).max(VIOLATION_TOLERANCE))
        };
        Self {
            risk,
            count: 0,
            tails: vec![tail; if risk.joint { 1 } else { in_sample.each.len() }],
            means_and_scales: in_sample.each.iter().map(standardise).collect(),
        }
    }

    pub fn add(&mut self, errors: &Mat<f64>) {
        self.count += errors.nrows();
        if !self.risk.joint {
            for (k, tail) in self.tails.iter_mut().enumerate() {
                errors.col_as_slice(k).iter().for_each(|&error| tail.add(error));
            }
            return;
        }
        let mut worst = vec![f64::MIN; errors.nrows()];
        for (k, (mean, scale)) in self.means_and_scales.iter().enumerate() {
            let pairs = worst.iter_mut().zip(errors.col_as_slice(k));
            pairs.for_each(|(worst, error)| *worst = worst.max((error - mean) / scale));
        }
        worst.into_iter().for_each(|score| self.tails[0].add(score));
    }

    /// The shifts toward the safe side, and the number of samples behind them.
    pub fn finish(mut self) -> Result<(Vec<f64>, usize)> {
        let rank = self.risk.rank(self.count).ok_or_else(|| {
            Error::NoSolution(format!(
                "only {} calibration samples have a power flow solution, and this risk needs {}; \
                 narrow the region",
                self.count,
                self.risk.samples_needed()
            ))
        })?;
        let mut shifts: Vec<f64> = self.tails.iter_mut().map(|tail| tail.largest(rank)).collect();
        if self.risk.joint {
            shifts = self
                .means_and_scales
                .iter()
                .map(|(mean, scale)| mean + shifts[0] * scale)
                .collect();
        }
        Ok((shifts, self.count))
    }
}
