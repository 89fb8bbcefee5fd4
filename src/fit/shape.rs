//! The convex shape of a target: the largest of a few planes.
//!
//! Free planes would each need several samples per feature. But a quantity bends along few axes:
//! a current is nearly the norm of two affine functions. So the planes differ only along those.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, MatRef, Side};

use super::design::apply;
use super::max_affine::{MOST_AXES, MaxAffine, PAYING_SHARE, Points, Terms};
use super::{Design, Loss, product};
use crate::random::Stream;

/// A shape is fitted by squares, with violations weighted as in the loss, but by at most this.
const LARGEST_ALPHA: f64 = 10.0;
/// From samples alone: the axes sought, the planes that they are tried with, and the steps taken.
const MOST_LEARNT_AXES: usize = 3;
const MOST_TRIAL_PIECES: usize = 6;
const POWER_STEPS: usize = 20;
const TURNING_STEPS: usize = 10;

/// Two planes or more.
pub(crate) struct Shape {
    /// Each one's intercept and coefficients.
    pub planes: Vec<(f64, Vec<f64>)>,
    /// The target less the largest plane, at each sample.
    pub remainder: Vec<f64>,
}

impl Shape {
    /// The planes lie in the span of the principal components of `slopes`, which has one column
    /// for each, such as the target's gradients at some samples. `None` if no second plane pays.
    pub fn fit(
        features: MatRef<'_, f64>,
        slopes: MatRef<'_, f64>,
        target: &[f64],
        most_pieces: usize,
        loss: &Loss,
    ) -> Option<Self> {
        let mut along = product(features, slopes);
        let means = Col::from_fn(along.ncols(), |k| along.col(k).sum() / target.len() as f64);
        for k in 0..along.ncols() {
            along.col_as_slice_mut(k).iter_mut().for_each(|value| *value -= means[k]);
        }
        let mixing = principal_components(along.as_ref())?;
        let coordinates = product(along.as_ref(), mixing.as_ref());
        let alpha = loss.alpha().unwrap_or(f64::INFINITY).min(LARGEST_ALPHA);
        let fit = MaxAffine::grow(&Points::new(&coordinates, target, alpha), most_pieces);
        let in_features = |terms: Terms| {
            let along_axes = Col::from_fn(mixing.ncols(), |axis| terms[axis + 1]);
            let shares = apply(mixing.as_ref(), along_axes.as_ref());
            let intercept = terms[0] - means.transpose() * &shares;
            (intercept, apply(slopes, shares.as_ref()).iter().copied().collect())
        };
        let planes: Vec<_> = fit.used_planes().into_iter().map(in_features).collect();
        (planes.len() > 1).then_some(Self { planes, remainder: fit.errors })
    }
}

/// The mixtures of centred columns that vary most, each scaled to a deviation of 1.
fn principal_components(columns: MatRef<'_, f64>) -> Option<Mat<f64>> {
    let eigen = product(columns.transpose(), columns).self_adjoint_eigen(Side::Lower).ok()?;
    let (sizes, count) = (eigen.S().column_vector(), columns.nrows() as f64);
    let floor = (1e-12 * sizes.max()?).max(1e-20 * count);
    let kept: Vec<usize> =
        (0..sizes.nrows()).rev().take(MOST_AXES).filter(|&k| sizes[k] > floor).collect();
    let entry = |row, k: usize| eigen.U()[(row, kept[k])] * (count / sizes[kept[k]]).sqrt();
    (!kept.is_empty()).then(|| Mat::from_fn(sizes.nrows(), kept.len(), entry))
}

impl Design {
    /// Slopes for [`Shape::fit`] from the samples alone, by projection pursuit. The first axis
    /// starts as the least-squares slope. `None` if a plane would do as well on new samples.
    pub fn bending_axes(&self, target: &[f64], most_pieces: usize) -> Option<Mat<f64>> {
        let (count, rank) = (self.count(), self.rank());
        // Generalised cross-validation: each axis costs as many degrees of freedom as a plane.
        let on_new_samples = |errors: &[f64], axes: usize| {
            let free_share = 1.0 - (axes * rank) as f64 / count as f64;
            errors.iter().map(|error| error * error).sum::<f64>() / free_share.powi(2)
        };
        let values = faer::ColRef::from_slice(target);
        let mut newest = apply(self.samples.as_ref(), values);
        let errors: Vec<f64> = (values - self.predict(&newest)).iter().copied().collect();
        let (mut least, mut best) = (on_new_samples(&errors, 1), None);
        if least <= 1e-20 * values.squared_norm_l2() {
            return None;
        }
        let mut axes = Mat::zeros(rank, 0);
        for used in 1..=MOST_LEARNT_AXES.min(most_pieces).min(2 * count / (3 * rank)) {
            newest[0] = 0.0;
            let length = newest.norm_l2().max(1e-300) / (count as f64).sqrt();
            axes.resize_with(rank, used, |row, _| newest[row] / length);
            self.turn(&mut axes, target, most_pieces);
            let errors = self.turn(&mut axes, target, most_pieces);
            let expected = on_new_samples(&errors, used);
            if expected < PAYING_SHARE * least {
                (least, best) = (expected, Some(axes.clone()));
            }
            newest = self.principal_hessian_direction(&errors);
        }
        let planes = self.in_features(best?);
        Some(Mat::from_fn(self.means.len(), planes.len(), |row, k| planes[k].1[row]))
    }

    /// Fits planes along the axes, and turns the axes to suit them. Returns the errors left.
    fn turn(&self, axes: &mut Mat<f64>, target: &[f64], most_pieces: usize) -> Vec<f64> {
        let mut coordinates = product(self.samples.transpose(), axes.as_ref());
        let pieces = most_pieces.min(MOST_TRIAL_PIECES);
        let mut fit = MaxAffine::grow(&Points::new(&coordinates, target, 1.0), pieces);
        for _ in 0..TURNING_STEPS {
            let Some((turn, movement)) = self.gauss_newton_step(&fit, axes.ncols()) else { break };
            *axes += turn;
            coordinates += movement;
            let points = Points::new(&coordinates, target, 1.0);
            fit = MaxAffine::of_planes(&points, fit.planes).improved(&points, 2);
        }
        fit.errors
    }

    /// The change in the axes, and in the samples' coordinates. The Hessian is taken as if each
    /// plane's samples were spread like all of them, and an exact line search makes up for that.
    fn gauss_newton_step(&self, fit: &MaxAffine, axes: usize) -> Option<(Mat<f64>, Mat<f64>)> {
        let slope = |sample: usize, axis| fit.planes[usize::from(fit.highest[sample])][axis + 1];
        let slopes = Mat::from_fn(self.count(), axes, slope);
        let mut hessian = product(slopes.transpose(), slopes.as_ref());
        let ridge = 1e-8 * hessian.norm_max();
        (0..axes).for_each(|axis| hessian[(axis, axis)] += ridge);
        let pulls = Mat::from_fn(self.count(), axes, |k, axis| slopes[(k, axis)] * fit.errors[k]);
        let gradient = product(self.samples.as_ref(), pulls.as_ref());
        let turn =
            hessian.llt(Side::Lower).ok()?.solve(gradient.transpose()).transpose().to_owned();
        let movement = product(self.samples.transpose(), turn.as_ref());
        let (mut gain, mut size) = (0.0, 0.0);
        for (sample, error) in fit.errors.iter().enumerate() {
            let change: f64 = (0..axes).map(|k| slopes[(sample, k)] * movement[(sample, k)]).sum();
            (gain, size) = (gain + error * change, size + change * change);
        }
        (size > 0.0).then(|| (turn * (gain / size), movement * (gain / size)))
    }

    /// The axis at both of whose ends the errors are high (Li, 1992), by the power method.
    fn principal_hessian_direction(&self, errors: &[f64]) -> Col<f64> {
        let deviation = faer::ColRef::from_slice(errors).norm_l2() / (errors.len() as f64).sqrt();
        // Bounded, so that no few samples decide, and raised, so that a convex bend wins.
        let weight = |error: &f64| 0.3 + (error / deviation.max(1e-300)).tanh();
        let weights: Vec<f64> = errors.iter().map(weight).collect();
        let mut axis = Col::from_fn(self.rank(), |k| Stream::new(0).symmetric(k as u64));
        for _ in 0..POWER_STEPS {
            let mut along = self.predict(&axis);
            along.iter_mut().zip(&weights).for_each(|(value, weight)| *value *= weight);
            axis = apply(self.samples.as_ref(), along.as_ref());
            axis[0] = 0.0;
            axis /= axis.norm_l2().max(1e-300);
        }
        axis
    }
}
