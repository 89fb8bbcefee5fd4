//! The linear and hard losses (quantile regression), by a long-step dual simplex.
//!
//! A vertex is a plane through `rank` samples, the basis. Every other sample has the multiplier
//! alpha if it violates and -1 if not. The vertex is optimal when the basis's own multipliers,
//! which balance those, lie in [-1, alpha].

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat};
use multiversion::multiversion;

use super::Design;
use super::design::{Solved, apply};
use super::splitting::RHO;
use crate::random::Stream;

/// Ties make the simplex cycle, so each target is moved by up to this many deviations while the
/// basis is chosen. The plane is then put through the true targets.
const JITTER: f64 = 1e-9;
const PIVOTS_PER_REFRESH: usize = 200;

struct Vertex {
    basis: Vec<usize>,
    /// Column k moves the plane by 1 at basis sample k, and not at the others.
    inverse: Mat<f64>,
    errors: Col<f64>,
    /// Zero in the basis.
    multipliers: Col<f64>,
    /// Q' times `multipliers`.
    pull: Col<f64>,
    /// Squared lengths of the columns of `inverse`.
    lengths: Vec<f64>,
}

pub(super) fn solve(
    design: &Design,
    target: &Col<f64>,
    alpha: f64,
    guess: &[f32],
) -> Option<Solved> {
    let noise = Stream::new(0);
    let jittered = Col::from_fn(design.count(), |k| target[k] + JITTER * noise.symmetric(k as u64));
    let distance =
        |sample: usize| (-1.0 / RHO - guess[sample]).max(guess[sample] - alpha as f32 / RHO);
    let mut nearest: Vec<usize> = (0..design.count()).collect();
    nearest.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));

    let mut vertex = Vertex::new(design, &jittered, alpha, nearest[..design.rank()].to_vec())
        .or_else(|| {
            Vertex::new(design, &jittered, alpha, independent_samples(design, &nearest)?)
        })?;
    for pivots in 1..=1_000 + 50 * design.rank() {
        let balancing = -apply(vertex.inverse.transpose(), vertex.pull.as_ref());
        let excess = |k: usize| (balancing[k] - alpha).max(-1.0 - balancing[k]);
        // Steepest edge: Q is orthonormal, so a column's length is the move in all the errors.
        let steepness = |k: usize| excess(k).powi(2) / vertex.lengths[k];
        let infeasible = (0..design.rank()).filter(|&k| excess(k) > 1e-8);
        let Some(leaving) = infeasible.max_by(|&a, &b| steepness(a).total_cmp(&steepness(b)))
        else {
            return vertex.certify(design, target, &balancing);
        };
        vertex.pivot(design, alpha, leaving, balancing[leaving] > alpha, excess(leaving))?;
        if pivots % PIVOTS_PER_REFRESH == 0 {
            vertex = Vertex::new(design, &jittered, alpha, vertex.basis)?;
        }
    }
    None
}

/// The first samples of `order` that span the basis, by Gram-Schmidt.
fn independent_samples(design: &Design, order: &[usize]) -> Option<Vec<usize>> {
    let mut spanned = Mat::<f64>::zeros(design.rank(), design.rank());
    let mut chosen = Vec::new();
    for &sample in order {
        let (own, known) = (design.samples.col(sample), spanned.subcols(0, chosen.len()));
        let new = own - apply(known, apply(known.transpose(), own).as_ref());
        if new.norm_l2() > 1e-4 * own.norm_l2() {
            spanned.col_mut(chosen.len()).copy_from(&new / new.norm_l2());
            chosen.push(sample);
            if chosen.len() == design.rank() {
                return Some(chosen);
            }
        }
    }
    None
}

impl Vertex {
    /// `None` if the basis is too near singular.
    fn new(design: &Design, target: &Col<f64>, alpha: f64, basis: Vec<usize>) -> Option<Self> {
        let inverse = design.gather(&basis, |_| 1.0).transpose().partial_piv_lu().inverse();
        let lengths: Vec<f64> = inverse.col_iter().map(|column| column.squared_norm_l2()).collect();
        if !lengths.iter().all(|&length| length < 1e14) {
            return None;
        }
        let through = Col::from_fn(basis.len(), |k| target[basis[k]]);
        let mut errors = target - design.predict(&apply(inverse.as_ref(), through.as_ref()));
        let mut multipliers =
            Col::from_fn(design.count(), |k| if errors[k] > 0.0 { alpha } else { -1.0 });
        for &sample in &basis {
            (errors[sample], multipliers[sample]) = (0.0, 0.0);
        }
        let pull = apply(design.samples.as_ref(), multipliers.as_ref());
        Some(Self { basis, inverse, errors, multipliers, pull, lengths })
    }

    fn set_multiplier(&mut self, design: &Design, sample: usize, value: f64) {
        let change = value - std::mem::replace(&mut self.multipliers[sample], value);
        let own = design.samples.col_as_slice(sample);
        self.pull.iter_mut().zip(own).for_each(|(pull, own)| *pull += change * own);
    }

    /// Lets one basis sample go to the given side, and follows that edge past every sign change
    /// for as long as the loss falls.
    fn pivot(
        &mut self,
        design: &Design,
        alpha: f64,
        leaving: usize,
        violates: bool,
        gain: f64,
    ) -> Option<()> {
        let edge = self.inverse.col(leaving).to_owned();
        let change = design.predict(&(&edge * if violates { 1.0 } else { -1.0 }));
        let mut crossings: Vec<(f64, usize)> = (0..design.count())
            .filter(|&sample| {
                self.multipliers[sample] * change[sample] < 0.0 && change[sample].abs() > 1e-9
            })
            .map(|sample| ((-self.errors[sample] / change[sample]).max(0.0), sample))
            .collect();
        let mut slope = -gain;
        let (step, entering) = loop {
            // Few crossings are passed, so picking them one by one beats sorting.
            let first =
                (0..crossings.len()).min_by(|&a, &b| crossings[a].0.total_cmp(&crossings[b].0))?;
            let (step, sample) = crossings.swap_remove(first);
            slope += (1.0 + alpha) * change[sample].abs();
            if slope >= 0.0 {
                break (step, sample);
            }
            self.set_multiplier(design, sample, if change[sample] > 0.0 { alpha } else { -1.0 });
        };
        self.errors += change * step;
        self.errors[entering] = 0.0;
        self.set_multiplier(design, entering, 0.0);
        self.set_multiplier(design, self.basis[leaving], if violates { alpha } else { -1.0 });
        self.basis[leaving] = entering;

        // Sherman-Morrison for the replaced row.
        let row = apply(self.inverse.transpose(), design.samples.col(entering));
        let edge: Vec<f64> = edge.iter().map(|entry| entry / row[leaving]).collect();
        for (k, length) in self.lengths.iter_mut().enumerate() {
            let factor = row[k] - f64::from(k == leaving);
            *length = subtract_and_measure(self.inverse.col_as_slice_mut(k), &edge, factor);
        }
        Some(())
    }

    /// Checks the optimality conditions on the true targets, apart from the updated inverse.
    fn certify(
        mut self,
        design: &Design,
        target: &Col<f64>,
        balancing: &Col<f64>,
    ) -> Option<Solved> {
        let mut weights = Col::zeros(design.rank());
        let mut errors = target.clone();
        for _refinement in 0..2 {
            let missed = Col::from_fn(self.basis.len(), |k| errors[self.basis[k]]);
            weights += apply(self.inverse.as_ref(), missed.as_ref());
            errors = target - design.predict(&weights);
        }
        let wrong_side = errors.iter().zip(self.multipliers.iter()).filter(|(e, m)| *e * *m <= 0.0);
        let misplaced: f64 = wrong_side.map(|(error, _)| error.abs()).sum();
        for (&sample, &multiplier) in self.basis.iter().zip(balancing.iter()) {
            self.multipliers[sample] = multiplier;
        }
        let imbalance = apply(design.samples.as_ref(), self.multipliers.as_ref()).norm_l2();
        (misplaced <= 1e-7 * errors.norm_l1() && imbalance <= 1e-8 * self.multipliers.norm_l2())
            .then(|| {
                let positive_multipliers = self.multipliers.iter().filter(|&&m| m > 0.0).count();
                Solved { weights, converged: true, positive_multipliers }
            })
    }
}

/// column -= factor * edge; returns the column's squared length.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn subtract_and_measure(column: &mut [f64], edge: &[f64], factor: f64) -> f64 {
    column.iter_mut().zip(edge).for_each(|(entry, edge)| *entry -= factor * edge);
    let (groups, rest) = column.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, entry)| *sum += entry * entry);
    }
    sums.iter().sum::<f64>() + rest.iter().map(|entry| entry * entry).sum::<f64>()
}
