//! The linear and hard losses (quantile regression), by a long-step dual simplex.
//!
//! A vertex is a plane through `rank` samples, the basis. Every other sample has the multiplier
//! alpha if it violates and -1 if not. The vertex is optimal when the basis's own multipliers,
//! which balance those, lie in [-1, alpha].

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, ColRef, Mat, MatRef, unzip, zip};
use multiversion::multiversion;

use super::Design;
use super::design::{Solved, apply};
use super::splitting::RHO;
use crate::random::Stream;

/// Ties make the simplex cycle, so each target is moved by up to this many deviations while the
/// basis is chosen. The plane is then put through the true targets.
const JITTER: f64 = 1e-9;
const PIVOTS_PER_REFRESH: usize = 200;
/// The fewest and the most samples that a working set starts with.
const WORKING_PER_RANK: (usize, usize) = (2, 5);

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
    /// Pivots since `inverse` was computed afresh.
    updates: usize,
}

/// The samples that a simplex run sees.
struct Rows<'a> {
    /// One column each.
    samples: MatRef<'a, f64>,
    target: ColRef<'a, f64>,
    alpha: f64,
    /// Q' times the multipliers of all other samples, which are taken to stay on their sides.
    outside_pull: Col<f64>,
}

impl Rows<'_> {
    fn plane_through(&self, basis: &[usize], inverse: &Mat<f64>) -> Col<f64> {
        apply(inverse.as_ref(), Col::from_fn(basis.len(), |k| self.target[basis[k]]).as_ref())
    }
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

    let all = Rows {
        samples: design.samples.as_ref(),
        target: jittered.as_ref(),
        alpha,
        outside_pull: Col::zeros(design.rank()),
    };
    let mut vertex = narrow_down(design, &all, guess, &nearest)
        .or_else(|| Vertex::new(&all, nearest[..design.rank()].to_vec()))
        .or_else(|| Vertex::new(&all, independent_samples(design, &nearest)?))?;
    let balancing = vertex.optimise(&all)?;
    vertex.certify(design, target, &balancing)
}

/// A vertex that is likely optimal, found among the samples nearest the guessed plane, so that a
/// pivot's cost does not grow with the samples (Portnoy and Koenker, 1997). Samples that end on
/// an unexpected side join the working set. `None` if there are too few samples to gain by it.
fn narrow_down(
    design: &Design,
    all: &Rows<'_>,
    guess: &[f32],
    nearest: &[usize],
) -> Option<Vertex> {
    let (count, rank) = (design.count(), design.rank());
    let size = (count / 3).clamp(WORKING_PER_RANK.0 * rank, WORKING_PER_RANK.1 * rank);
    let mut working = nearest.get(..size)?.to_vec();
    let mut outside = Col::from_fn(count, |k| if guess[k] > 0.0 { all.alpha } else { -1.0 });
    // By place in `working`, which only grows.
    let mut last: Option<Vertex> = None;
    while 2 * working.len() < count {
        working.iter().for_each(|&sample| outside[sample] = 0.0);
        let samples = design.gather(&working, |_| 1.0);
        let target = Col::from_fn(working.len(), |k| all.target[working[k]]);
        let rows = Rows {
            samples: samples.as_ref(),
            target: target.as_ref(),
            alpha: all.alpha,
            outside_pull: apply(all.samples, outside.as_ref()),
        };
        let mut vertex = match last {
            Some(last) => last.among(&rows),
            None => Vertex::new(&rows, (0..rank).collect())?,
        };
        let is_bounded = vertex.optimise(&rows).is_some();
        let errors =
            all.target - design.predict(&rows.plane_through(&vertex.basis, &vertex.inverse));
        last = Some(vertex);

        let mut rest: Vec<usize> = (0..count).filter(|&k| outside[k] != 0.0).collect();
        let room = |sample: usize| errors[sample] * outside[sample].signum();
        let misplaced = rest.iter().filter(|&&sample| room(sample) < 0.0).count();
        if is_bounded && misplaced == 0 {
            break;
        }
        let joining = (misplaced + rank).min(working.len());
        rest.select_nth_unstable_by(joining, |&a, &b| room(a).total_cmp(&room(b)));
        working.extend(&rest[..joining]);
    }
    let mut vertex = last?;
    vertex.basis.iter_mut().for_each(|place| *place = working[*place]);
    Some(vertex.among(all))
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
    fn new(rows: &Rows<'_>, basis: Vec<usize>) -> Option<Self> {
        let chosen = Mat::from_fn(basis.len(), basis.len(), |row, k| rows.samples[(row, basis[k])]);
        let inverse = chosen.transpose().partial_piv_lu().inverse();
        let lengths: Vec<f64> = inverse.col_iter().map(|column| column.squared_norm_l2()).collect();
        if !lengths.iter().all(|&length| length < 1e14) {
            return None;
        }
        Some(Self::of_inverse(rows, basis, inverse, lengths, 0))
    }

    /// The same basis among other samples, which spares inverting it again.
    fn among(self, rows: &Rows<'_>) -> Self {
        Self::of_inverse(rows, self.basis, self.inverse, self.lengths, self.updates)
    }

    fn of_inverse(
        rows: &Rows<'_>,
        basis: Vec<usize>,
        inverse: Mat<f64>,
        lengths: Vec<f64>,
        updates: usize,
    ) -> Self {
        let weights = rows.plane_through(&basis, &inverse);
        let mut errors = rows.target - apply(rows.samples.transpose(), weights.as_ref());
        let mut multipliers =
            Col::from_fn(errors.nrows(), |k| if errors[k] > 0.0 { rows.alpha } else { -1.0 });
        for &sample in &basis {
            (errors[sample], multipliers[sample]) = (0.0, 0.0);
        }
        let pull = apply(rows.samples, multipliers.as_ref()) + &rows.outside_pull;
        Self { basis, inverse, errors, multipliers, pull, lengths, updates }
    }

    /// Pivots to the optimum, and returns the basis's multipliers there.
    fn optimise(&mut self, rows: &Rows<'_>) -> Option<Col<f64>> {
        let (alpha, rank) = (rows.alpha, self.basis.len());
        for _ in 0..1_000 + 50 * rank {
            let balancing = -apply(self.inverse.transpose(), self.pull.as_ref());
            let excess = |k: usize| (balancing[k] - alpha).max(-1.0 - balancing[k]);
            // Steepest edge: Q is orthonormal, so a column's length is the move in all the errors.
            let steepness = |k: usize| excess(k).powi(2) / self.lengths[k];
            let infeasible = (0..rank).filter(|&k| excess(k) > 1e-8);
            let Some(leaving) = infeasible.max_by(|&a, &b| steepness(a).total_cmp(&steepness(b)))
            else {
                return Some(balancing);
            };
            self.pivot(rows, leaving, balancing[leaving] > alpha, excess(leaving))?;
            self.updates += 1;
            if self.updates == PIVOTS_PER_REFRESH {
                *self = Self::new(rows, self.basis.clone())?;
            }
        }
        None
    }

    fn set_multiplier(&mut self, rows: &Rows<'_>, sample: usize, value: f64) {
        let change = value - std::mem::replace(&mut self.multipliers[sample], value);
        zip!(&mut self.pull, rows.samples.col(sample))
            .for_each(|unzip!(pull, own)| *pull += change * *own);
    }

    /// Lets one basis sample go to the given side, and follows that edge past every sign change
    /// for as long as the loss falls.
    fn pivot(&mut self, rows: &Rows<'_>, leaving: usize, violates: bool, gain: f64) -> Option<()> {
        let (alpha, edge) = (rows.alpha, self.inverse.col(leaving).to_owned());
        let direction = &edge * if violates { 1.0 } else { -1.0 };
        let change = apply(rows.samples.transpose(), direction.as_ref());
        // Without a branch, as each sample is as likely to cross as not.
        let (mut crossings, mut count) = (vec![(0.0, 0); change.nrows()], 0);
        let samples = self.errors.iter().zip(self.multipliers.iter()).zip(change.iter());
        for (sample, ((error, multiplier), change)) in samples.enumerate() {
            crossings[count] = ((-error / change).max(0.0), sample);
            count += usize::from((multiplier * change < 0.0) & (change.abs() > 1e-9));
        }
        crossings.truncate(count);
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
            self.set_multiplier(rows, sample, if change[sample] > 0.0 { alpha } else { -1.0 });
        };
        self.errors += change * step;
        self.errors[entering] = 0.0;
        self.set_multiplier(rows, entering, 0.0);
        self.set_multiplier(rows, self.basis[leaving], if violates { alpha } else { -1.0 });
        self.basis[leaving] = entering;

        // Sherman-Morrison for the replaced row.
        let row = apply(self.inverse.transpose(), rows.samples.col(entering));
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
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2", "aarch64+neon"))]
fn subtract_and_measure(column: &mut [f64], edge: &[f64], factor: f64) -> f64 {
    column.iter_mut().zip(edge).for_each(|(entry, edge)| *entry -= factor * edge);
    let (groups, rest) = column.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, entry)| *sum += entry * entry);
    }
    sums.iter().sum::<f64>() + rest.iter().map(|entry| entry * entry).sum::<f64>()
}
