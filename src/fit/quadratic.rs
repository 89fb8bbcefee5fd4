//! The quadratic loss (expectile regression), by semismooth Newton with an exact line search.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::{Llt, Solve};
use faer::traits::RealField;
use faer::{Accum, Col, ColRef, Mat, MatRef, Par, Side};

use super::Design;
use super::design::{Solved, apply, product};
use crate::parallel;

const MAX_STEPS: usize = 300;
/// Factors in f32 gain nothing on a smaller system, and are too coarse for a larger alpha.
const LEAST_REFINED_SIZE: usize = 64;
const LARGEST_REFINED_ALPHA: f64 = 300.0;

/// Solves (ridge I + factor F F') x = b. `None` if that matrix is not positive definite.
pub(super) fn solve_gram(
    ridge: f64,
    factor: f64,
    columns: MatRef<'_, f64>,
    right_side: &Col<f64>,
) -> Option<Col<f64>> {
    Some(factor_gram(ridge, factor, columns)?.solve(right_side))
}

fn factor_gram<T: RealField + Copy>(ridge: T, factor: T, columns: MatRef<'_, T>) -> Option<Llt<T>> {
    use BlockStructure::{Rectangular, TriangularLower};
    let mut gram = Mat::zeros(columns.nrows(), columns.nrows());
    matmul(
        gram.as_mut(),
        TriangularLower,
        Accum::Replace,
        columns,
        Rectangular,
        columns.transpose(),
        Rectangular,
        factor,
        Par::Seq,
    );
    gram.diagonal_mut().column_vector_mut().iter_mut().for_each(|entry| *entry += ridge);
    gram.llt(Side::Lower).ok()
}

/// [`solve_gram`] with a ridge of 1, by factors in f32 and iterative refinement. `None` if three
/// solves do not reach the precision of f64.
fn solve_refined(
    factor: f64,
    columns: MatRef<'_, f64>,
    narrow: MatRef<'_, f32>,
    right_side: &Col<f64>,
) -> Option<Col<f64>> {
    let factors = factor_gram(1.0, factor as f32, narrow)?;
    let correction = |residual: &Col<f64>| {
        let mut narrow = Col::from_fn(residual.nrows(), |k| residual[k] as f32);
        factors.solve_in_place(&mut narrow);
        Col::from_fn(residual.nrows(), |k| f64::from(narrow[k]))
    };
    let (mut solution, mut residual) = (correction(right_side), right_side.clone());
    for _ in 0..2 {
        let product = apply(columns, apply(columns.transpose(), solution.as_ref()).as_ref());
        residual = right_side - &solution - product * factor;
        solution += correction(&residual);
    }
    // Two solves left this, so the third leaves its power of 1.5.
    (residual.norm_l2() <= 1e-9 * right_side.norm_l2()).then_some(solution)
}

/// The optimum if exactly the `violating` samples weigh alpha. As Q'y = 0, it solves
/// (I + (alpha - 1) V V') c = (alpha - 1) V y_V, or the smaller system of Woodbury's identity.
fn weighted_fit(
    design: &Design,
    target: ColRef<'_, f64>,
    alpha: f64,
    violating: &[usize],
) -> Option<Col<f64>> {
    let chosen = design.gather(violating, |_| 1.0);
    let pull = Col::from_fn(violating.len(), |k| (alpha - 1.0) * target[violating[k]]);
    let is_dual = violating.len() < design.rank();
    let (columns, right_side) = match is_dual {
        true => (chosen.transpose(), pull),
        false => (chosen.as_ref(), apply(chosen.as_ref(), pull.as_ref())),
    };
    let refined = || {
        let mut narrow = Mat::zeros(chosen.nrows(), chosen.ncols());
        for column in 0..chosen.ncols() {
            let pairs = narrow.col_as_slice_mut(column).iter_mut().zip(chosen.col_as_slice(column));
            pairs.for_each(|(narrow, &wide)| *narrow = wide as f32);
        }
        let narrow = if is_dual { narrow.transpose() } else { narrow.as_ref() };
        solve_refined(alpha - 1.0, columns, narrow, &right_side)
    };
    let is_worth_it = columns.nrows() >= LEAST_REFINED_SIZE && alpha <= LARGEST_REFINED_ALPHA;
    let solution = (is_worth_it.then(refined).flatten())
        .or_else(|| solve_gram(1.0, alpha - 1.0, columns, &right_side))?;
    Some(if is_dual { apply(chosen.as_ref(), solution.as_ref()) } else { solution })
}

/// The weights of a Newton step, and the errors that they leave.
pub(super) type Trial = (Col<f64>, Col<f64>);

fn violating_in(guess: &[f32]) -> Vec<usize> {
    (0..guess.len()).filter(|&sample| guess[sample] > 0.0).collect()
}

/// Each target's first step, which is mostly its last. One product gives all their errors.
pub(super) fn first_trials(
    design: &Design,
    targets: &Mat<f64>,
    alpha: f64,
    guesses: &Mat<f32>,
) -> Vec<Option<Trial>> {
    let step = |k: usize| {
        weighted_fit(design, targets.col(k), alpha, &violating_in(guesses.col_as_slice(k)))
    };
    let steps: Vec<Option<Col<f64>>> = parallel::map(0..targets.ncols(), step).collect();
    let weight = |row: usize, k: usize| steps[k].as_ref().map_or(0.0, |weights| weights[row]);
    let weights = Mat::from_fn(design.rank(), steps.len(), weight);
    let predictions = product(design.samples.transpose(), weights.as_ref());
    let trial =
        |(k, step): (usize, Option<Col<f64>>)| Some((step?, targets.col(k) - predictions.col(k)));
    steps.into_iter().enumerate().map(trial).collect()
}

pub(super) fn solve(
    design: &Design,
    target: &Col<f64>,
    alpha: f64,
    guess: &[f32],
    (mut weights, mut trial): Trial,
) -> Option<Solved> {
    let (count, mut violating) = (design.count(), violating_in(guess));
    let mut errors: Option<Col<f64>> = None;
    for _ in 0..MAX_STEPS {
        // Optimal when the samples assumed to violate are the ones that do, ties aside.
        let mut assumed = violating.iter().peekable();
        let agrees =
            trial.iter().enumerate().all(|(sample, &error)| match assumed.next_if_eq(&&sample) {
                Some(_) => error * alpha.max(1.0) > -1e-10,
                None => error * alpha.max(1.0) < 1e-10,
            });
        if agrees {
            return Some(Solved {
                weights,
                converged: true,
                positive_multipliers: violating.len(),
            });
        }
        let next = match &errors {
            Some(errors) => {
                let change = trial - errors;
                errors + &change * best_step(errors, &change, alpha)
            }
            None => trial,
        };
        violating = (0..count).filter(|&sample| next[sample] > 0.0).collect();
        errors = Some(next);
        weights = weighted_fit(design, target.as_ref(), alpha, &violating)?;
        trial = target - design.predict(&weights);
    }
    None
}

/// The minimum of the loss along `errors + step * change`. Its slope is piecewise linear.
fn best_step(errors: &Col<f64>, change: &Col<f64>, alpha: f64) -> f64 {
    let (mut slope, mut curvature, mut crossings) = (0.0, 0.0, Vec::new());
    for (&error, &change) in errors.iter().zip(change.iter()) {
        let weight = if error > 0.0 { alpha } else { 1.0 };
        slope += weight * error * change;
        curvature += weight * change * change;
        if (error > 0.0) != (error + 2.0 * change > 0.0) {
            crossings.push((-error / change, (alpha + 1.0 - 2.0 * weight) * change * change));
        }
    }
    crossings.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    for (at, added) in crossings {
        if slope + curvature * at >= 0.0 {
            break;
        }
        slope -= added * at;
        curvature += added;
    }
    (-slope / curvature).clamp(0.0, 2.0)
}
