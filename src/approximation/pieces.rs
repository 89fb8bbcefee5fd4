//! Piecewise approximations: a convex shape for each target, and then the loss's own fit of what
//! that shape leaves. The fit is added to every plane of the shape.

use faer::{Mat, MatRef};

use super::{Piece, Target};
use crate::control::Control;
use crate::error::Result;
use crate::fit::{Design, Plane, Shape};
use crate::parallel;
use crate::powerflow::Linearisation;
use crate::sampling::Sampling;

/// A quantity's gradients at so many samples show the axes along which it bends.
const GRADIENTS: usize = 24;

/// Where the axes of the shapes come from.
pub(super) enum Axes<'a> {
    Gradients(&'a Sampling<'a>, Vec<Linearisation>),
    Samples(&'a Design),
}

impl<'a> Axes<'a> {
    pub fn of_case(sampling: &'a Sampling<'a>, features: MatRef<'_, f64>) -> Self {
        let linearise = |row: usize| {
            let point: Vec<f64> = features.row(row).iter().copied().collect();
            sampling.sampler.linearise_at(&point)
        };
        // Given points may be in order of time, so these are spread over them all.
        let rows = (0..features.nrows()).step_by(features.nrows().div_ceil(GRADIENTS));
        Self::Gradients(sampling, parallel::map(rows, linearise).flatten().collect())
    }

    fn slopes(&self, column: usize, signed: &[f64], most_pieces: usize) -> Option<Mat<f64>> {
        match self {
            Self::Samples(design) => design.bending_axes(signed, most_pieces),
            Self::Gradients(_, flows) if flows.is_empty() => None,
            Self::Gradients(Sampling { sampler, quantities, .. }, flows) => {
                let mut slopes = Mat::zeros(sampler.features.len(), flows.len());
                for (k, flow) in flows.iter().enumerate() {
                    let gradient = sampler.slopes_at(flow, quantities[column]);
                    slopes.col_as_slice_mut(k).copy_from_slice(&gradient);
                }
                Some(slopes)
            }
        }
    }
}

/// Each target's shape, if it has one, and a column of what is left of its quantity.
pub(super) fn fit_shapes(
    features: MatRef<'_, f64>,
    quantities: MatRef<'_, f64>,
    targets: &[Target<'_>],
    axes: &Axes<'_>,
    most_pieces: usize,
    control: &Control,
) -> Result<(Vec<Vec<Piece>>, Mat<f64>)> {
    let mut remainders = Mat::zeros(features.nrows(), targets.len());
    // Products with columns that are contiguous take half the time.
    let features = features.to_owned();
    let shape_one = |(target, remainder): (&Target<'_>, faer::ColMut<'_, f64>)| {
        control.check()?;
        let sign = target.direction.sign();
        let signed: Vec<f64> = quantities.col(target.column).iter().map(|y| sign * y).collect();
        let slopes = axes.slopes(target.column, &signed, most_pieces);
        let shape = slopes.and_then(|slopes| {
            Shape::fit(features.as_ref(), slopes.as_ref(), &signed, most_pieces, target.loss)
        });
        let shape = shape.unwrap_or(Shape { planes: Vec::new(), remainder: signed });
        remainder.iter_mut().zip(shape.remainder).for_each(|(left, value)| *left = sign * value);
        let piece = |(intercept, slopes): (f64, Vec<f64>)| Piece {
            intercept: sign * intercept,
            coefficients: slopes.into_iter().map(|slope| sign * slope).collect(),
        };
        Ok(shape.planes.into_iter().map(piece).collect())
    };
    control.progress("fitting", 0, targets.len());
    let shapes: Result<_> =
        parallel::map(targets.iter().zip(remainders.col_iter_mut()), shape_one).collect();
    Ok((shapes?, remainders))
}

/// The pieces of a shape, each with the fit of the remainder added. There is at least one.
pub(super) fn add_plane(mut shape: Vec<Piece>, plane: Plane) -> Vec<Piece> {
    if shape.is_empty() {
        return vec![Piece { intercept: plane.intercept, coefficients: plane.coefficients }];
    }
    for piece in &mut shape {
        piece.intercept += plane.intercept;
        let slopes = piece.coefficients.iter_mut().zip(&plane.coefficients);
        slopes.for_each(|(slope, added)| *slope += added);
    }
    shape
}
