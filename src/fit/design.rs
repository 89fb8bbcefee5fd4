//! The factorisation that all targets share.

use std::sync::OnceLock;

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
    /// Q in fewer bits, made on first use.
    narrow: OnceLock<Mat<f32>>,
    #[cfg(target_arch = "x86_64")]
    integers: OnceLock<Option<super::integer::Basis>>,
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
        // The intercept is ten times longer than the rest, so it is the first pivot.
        let root = (count as f64).sqrt();
        let mut standard = Mat::full(count, features.ncols() + 1, 10.0 / root);
        standard.subcols_mut(1, features.ncols()).copy_from(features);
        let (mut means, mut norms) = (Vec::new(), Vec::new());
        for mut column in standard.col_iter_mut().skip(1) {
            let (mean, size) = (column.sum() / count as f64, column.norm_l2());
            column.as_mut().iter_mut().for_each(|value| *value -= mean);
            let norm = column.norm_l2();
            column *= if norm > 1e-11 * size { 1.0 / norm } else { 0.0 };
            means.push(mean);
            norms.push(norm);
        }
        // Pivoting is slow, so it is done on the small triangle of a first factorisation.
        let tall = standard.qr();
        drop(standard);
        let qr = tall.thin_R().col_piv_qr();
        let (r, order) = (qr.thin_R(), qr.P().arrays().0);
        let rank = (0..r.nrows()).take_while(|&k| r[(k, k)].abs() > RANK_TOLERANCE).count();
        let rotation = qr.compute_thin_Q();
        let samples =
            product(rotation.subcols(0, rank).transpose(), tall.compute_thin_Q().transpose());
        let scale = |k: usize| if k == 0 { root / 10.0 } else { norms[order[k] - 1] };
        Self {
            samples,
            narrow: OnceLock::new(),
            #[cfg(target_arch = "x86_64")]
            integers: OnceLock::new(),
            triangle: Mat::from_fn(rank, rank, |row, column| r[(row, column)] * scale(column)),
            independent: order[1..rank].iter().map(|&column| column - 1).collect(),
            means,
        }
    }

    pub(super) fn narrow(&self) -> &Mat<f32> {
        let entry = |row: usize, column: usize| self.samples[(column, row)] as f32;
        self.narrow.get_or_init(|| Mat::from_fn(self.count(), self.rank(), entry))
    }

    #[cfg(target_arch = "x86_64")]
    pub(super) fn integers(&self) -> Option<&super::integer::Basis> {
        self.integers.get_or_init(|| super::integer::Basis::new(self.samples.as_ref())).as_ref()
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
