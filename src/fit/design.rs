//! The factorisation that all targets share.

use faer::linalg::matmul::matmul;
use faer::{Accum, Col, ColRef, Mat, MatRef, Par};

use super::Loss;

/// A standardised feature counts as dependent when less than this share of it is new. Rounding
/// in a CSV file lifts truly dependent ones to about 1e-5.
const RANK_TOLERANCE: f64 = 1e-4;

/// A solver's answer for one whitened target.
pub(super) struct Solved {
    /// Coordinates in the basis.
    pub weights: Col<f64>,
    pub converged: bool,
    pub positive_multipliers: usize,
}

/// An orthonormal basis Q of the intercept and the independent features.
pub(crate) struct Design {
    /// Q transposed, so that each sample is one contiguous column.
    pub(super) samples: Mat<f64>,
    pub(super) narrow: Mat<f32>,
    /// R, with the features' scale folded in.
    pub(super) triangle: Mat<f64>,
    /// The feature of each column of `triangle`.
    pub(super) independent: Vec<usize>,
    pub(super) means: Vec<f64>,
}

pub(crate) fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    matmul(result.as_mut(), Accum::Replace, left, right, 1.0, Par::Seq);
    result
}

pub(super) fn apply(matrix: MatRef<'_, f64>, vector: ColRef<'_, f64>) -> Col<f64> {
    let mut result = Col::zeros(matrix.nrows());
    matmul(result.as_mat_mut(), Accum::Replace, matrix, vector.as_mat(), 1.0, Par::Seq);
    result
}

impl Design {
    /// `features` has one row per sample, and at least one.
    pub fn new(features: MatRef<'_, f64>) -> Self {
        let count = features.nrows();
        let mut centred = features.to_owned();
        let (mut means, mut varying, mut norms) = (Vec::new(), Vec::new(), Vec::new());
        for (feature, mut column) in centred.col_iter_mut().enumerate() {
            let (mean, size) = (column.sum() / count as f64, column.norm_l2());
            column.as_mut().iter_mut().for_each(|value| *value -= mean);
            means.push(mean);
            if column.norm_l2() > 1e-11 * size {
                varying.push(feature);
                norms.push(column.norm_l2());
            }
        }
        // The intercept is ten times longer than the rest, so it is the first pivot.
        let root = (count as f64).sqrt();
        let standard = Mat::from_fn(count, varying.len() + 1, |row, column| match column {
            0 => 10.0 / root,
            _ => centred[(row, varying[column - 1])] / norms[column - 1],
        });
        drop(centred);
        let qr = standard.col_piv_qr();
        let (r, order) = (qr.thin_R(), qr.P().arrays().0);
        let rank = (0..r.nrows()).take_while(|&k| r[(k, k)].abs() > RANK_TOLERANCE).count();
        let samples = qr.compute_thin_Q().subcols(0, rank).transpose().to_owned();
        let scale = |k: usize| if k == 0 { root / 10.0 } else { norms[order[k] - 1] };
        Self {
            narrow: Mat::from_fn(count, rank, |row, column| samples[(column, row)] as f32),
            samples,
            triangle: Mat::from_fn(rank, rank, |row, column| r[(row, column)] * scale(column)),
            independent: order[1..rank].iter().map(|&column| varying[column - 1]).collect(),
            means,
        }
    }

    pub(super) fn rank(&self) -> usize {
        self.samples.nrows()
    }

    pub(super) fn count(&self) -> usize {
        self.samples.ncols()
    }

    /// Q c.
    pub(super) fn predict(&self, weights: &Col<f64>) -> Col<f64> {
        apply(self.samples.transpose(), weights.as_ref())
    }

    /// The chosen samples' columns, each times a factor.
    pub(super) fn gather(&self, chosen: &[usize], factor: impl Fn(usize) -> f64) -> Mat<f64> {
        let mut gathered = Mat::zeros(self.rank(), chosen.len());
        for (column, &sample) in chosen.iter().enumerate() {
            let (source, factor) = (self.samples.col_as_slice(sample), factor(sample));
            let target = gathered.col_as_slice_mut(column);
            target.iter_mut().zip(source).for_each(|(target, source)| *target = factor * source);
        }
        gathered
    }

    /// The multipliers sum to zero, so with alpha past the sample count none violates: the
    /// linear fit is then the hard one.
    pub(super) fn linear_alpha(&self, loss: &Loss) -> f64 {
        loss.alpha().unwrap_or(f64::INFINITY).min(self.count() as f64)
    }
}
