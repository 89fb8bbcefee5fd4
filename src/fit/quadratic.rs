//! The quadratic loss (expectile regression), by semismooth Newton with an exact line search.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::Solve;
use faer::{Accum, Col, Mat, MatRef, Par, Side};

use super::Design;
use super::design::{Solved, apply};

const MAX_STEPS: usize = 300;

/// Solves (ridge I + factor F F') x = b. `None` if that matrix is not positive definite.
pub(super) fn solve_gram(
    ridge: f64,
    factor: f64,
    columns: MatRef<'_, f64>,
    right_side: &Col<f64>,
) -> Option<Col<f64>> {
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
    Some(gram.llt(Side::Lower).ok()?.solve(right_side))
}

/// The optimum if exactly the `violating` samples weigh alpha. As Q'y = 0, it solves
/// (I + (alpha - 1) V V') c = (alpha - 1) V y_V, or the smaller system of Woodbury's identity.
fn weighted_fit(
    design: &Design,
    target: &Col<f64>,
    alpha: f64,
    violating: &[usize],
) -> Option<Col<f64>> {
    let chosen = design.gather(violating, |_| 1.0);
    let pull = Col::from_fn(violating.len(), |k| (alpha - 1.0) * target[violating[k]]);
    if violating.len() < design.rank() {
        let inner = solve_gram(1.0, alpha - 1.0, chosen.transpose(), &pull)?;
        Some(apply(chosen.as_ref(), inner.as_ref()))
    } else {
        solve_gram(1.0, alpha - 1.0, chosen.as_ref(), &apply(chosen.as_ref(), pull.as_ref()))
    }
}

pub(super) fn solve(
    design: &Design,
    target: &Col<f64>,
    alpha: f64,
    guess: &[f32],
) -> Option<Solved> {
    let count = design.count();
    let mut violating: Vec<usize> = (0..count).filter(|&sample| guess[sample] > 0.0).collect();
    let mut errors: Option<Col<f64>> = None;
    for _ in 0..MAX_STEPS {
        let weights = weighted_fit(design, target, alpha, &violating)?;
        let trial = target - design.predict(&weights);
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
