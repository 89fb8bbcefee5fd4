//! Fits many targets in parallel, with free slopes or with scaled Taylor slopes.

use std::sync::atomic::{AtomicUsize, Ordering};

use faer::{Mat, MatRef};

use super::Direction;
use crate::control::Control;
use crate::error::Result;
use crate::fit::{Design, Loss, Plane, batch_size, product};
use crate::parallel;

/// One approximation to make.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    /// Its column among the quantities.
    pub column: usize,
    pub direction: Direction,
    pub loss: &'a Loss,
}

/// Below four samples per feature, a free fit mostly learns its own samples.
pub(crate) fn has_enough_samples(samples: usize, features: usize) -> bool {
    samples >= 4 * features
}

/// `design` is that of `features`. Without one, each target gets a multiple of the slopes that
/// `taylor_slopes` gives for its column.
pub(crate) fn fit_planes(
    features: MatRef<'_, f64>,
    quantities: MatRef<'_, f64>,
    targets: &[Target<'_>],
    design: Option<&Design>,
    taylor_slopes: impl Fn(usize) -> Vec<f64> + Sync,
    control: &Control,
) -> Result<Vec<Plane>> {
    // Batches depend on the targets alone, so the threads cannot change a result.
    let batches: Vec<&[Target<'_>]> = (targets.chunk_by(|a, b| std::ptr::eq(a.loss, b.loss)))
        .flat_map(|same| same.chunks(batch_size(same.len())))
        .collect();
    let done = AtomicUsize::new(0);
    let fit_batch = |batch: &&[Target<'_>]| {
        control.check()?;
        let signed = Mat::from_fn(features.nrows(), batch.len(), |row, k| {
            batch[k].direction.sign() * quantities[(row, batch[k].column)]
        });
        let mut planes = match design {
            Some(design) => design.fit(signed.as_ref(), batch[0].loss, control)?,
            None => {
                let slopes: Vec<_> =
                    batch.iter().map(|target| taylor_slopes(target.column)).collect();
                scale_slopes(features, signed.as_ref(), &slopes, batch[0].loss, control)?
            }
        };
        for (plane, target) in planes.iter_mut().zip(*batch) {
            let terms = plane.coefficients.iter_mut().chain([&mut plane.intercept]);
            terms.for_each(|term| *term = *term * target.direction.sign() + 0.0);
        }
        control.progress("fitting", done.fetch_add(batch.len(), Ordering::Relaxed), targets.len());
        Ok(planes)
    };
    let planes: Result<Vec<Vec<Plane>>> = parallel::map(&batches, fit_batch).collect();
    Ok(planes?.into_iter().flatten().collect())
}

fn scale_slopes(
    features: MatRef<'_, f64>,
    targets: MatRef<'_, f64>,
    slopes: &[Vec<f64>],
    loss: &Loss,
    control: &Control,
) -> Result<Vec<Plane>> {
    let by_column = Mat::from_fn(features.ncols(), slopes.len(), |feature, k| slopes[k][feature]);
    let first_order = product(features, by_column.as_ref());
    let fit_one = |(k, slopes): (usize, &Vec<f64>)| {
        // Slopes that are rounding noise must not be scaled up into a fit.
        let noise = f64::from(slopes.iter().any(|slope| slope.abs() > 1e-10));
        let feature = first_order.subcols(k, 1) * noise;
        let plane =
            Design::new(feature.as_ref()).fit(targets.subcols(k, 1), loss, control)?.remove(0);
        Ok(Plane {
            coefficients: slopes.iter().map(|slope| slope * plane.coefficients[0]).collect(),
            ..plane
        })
    };
    slopes.iter().enumerate().map(fit_one).collect()
}
