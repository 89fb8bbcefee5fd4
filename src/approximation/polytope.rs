//! Many linear programs over the same dense rows and box, by a dual simplex with bound flipping.
//!
//! With each feature scaled to [-1, 1]: maximise c'u subject to A u <= b. The box's best corner is
//! dual feasible, and few rows bind, so the basis is only the square of A in the *active* rows and
//! as many *free* features. Its inverse is kept whole. Every other feature is at a bound.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use multiversion::multiversion;

use super::Constraints;

/// Rows have a length of 1, so these are distances in the scaled box.
const FEASIBLE: f64 = 1e-9;
const LEAST_PIVOT: f64 = 1e-9;
const PIVOTS_PER_REFRESH: usize = 100;
/// Stands in for a missing bound on an injection.
const WIDEST_PU: f64 = 1e4;

/// The rows that can bind somewhere in the box.
pub(super) struct Polytope {
    middle: Vec<f64>,
    half_widths: Vec<f64>,
    /// Each row's index among the constraints.
    origins: Vec<usize>,
    /// A twice: with each row in one column, and as it is.
    rows: Mat<f64>,
    columns: Mat<f64>,
    sides: Vec<f64>,
}

#[derive(Debug)]
pub(super) enum Outcome {
    Optimum(Vec<f64>),
    /// These constraints leave no point of the box.
    Clash(Vec<usize>),
    Stalled,
}

impl Polytope {
    /// The box of the constraints, and the chosen rows.
    pub fn new(constraints: &Constraints, chosen: impl IntoIterator<Item = usize>) -> Self {
        let ranges = constraints.lower.iter().zip(&constraints.upper);
        let (middle, half_widths): (Vec<f64>, Vec<f64>) = ranges
            .map(|(low, high)| (low.max(-WIDEST_PU), high.min(WIDEST_PU)))
            .map(|(low, high)| ((low + high) / 2.0, (high - low) / 2.0))
            .unzip();
        let (mut origins, mut lengths, mut sides) = (Vec::new(), Vec::new(), Vec::new());
        for origin in chosen {
            let (mut side, mut reach, mut square) = (constraints.b[origin], 0.0, 0.0);
            for ((slope, middle), half) in
                constraints.a[origin].iter().zip(&middle).zip(&half_widths)
            {
                side -= slope * middle;
                (reach, square) = (reach + (slope * half).abs(), square + (slope * half).powi(2));
            }
            if reach > side + FEASIBLE {
                let length = f64::sqrt(square).max(FEASIBLE);
                origins.push(origin);
                lengths.push(length);
                sides.push(side / length);
            }
        }
        let rows = Mat::from_fn(middle.len(), origins.len(), |feature, row| {
            constraints.a[origins[row]][feature] * half_widths[feature] / lengths[row]
        });
        Self { columns: rows.transpose().to_owned(), middle, half_widths, origins, rows, sides }
    }

    pub fn maximise(&self, weights: &[f64]) -> Outcome {
        let mut vertex = Vertex::best_corner(self, weights);
        for pivots in 1..=1_000 + 20 * (self.sides.len() + self.middle.len()) {
            let Some((entering, excess)) = vertex.worst_violation() else {
                return vertex.optimum();
            };
            if let Err(rows) = vertex.pivot(entering, excess) {
                return Outcome::Clash(rows.into_iter().map(|row| self.origins[row]).collect());
            }
            if pivots % PIVOTS_PER_REFRESH == 0 {
                vertex.invert();
            }
            vertex.meet_active_rows();
        }
        Outcome::Stalled
    }
}

/// A constraint that is broken, and so is made to bind.
#[derive(Clone, Copy)]
enum Entering {
    Row(usize),
    /// Of the free feature at this place.
    Bound(usize),
}

/// The constraint whose multiplier falls to zero first.
#[derive(Clone, Copy)]
enum Leaving {
    /// The active row at this place.
    Row(usize),
    /// Of this feature.
    Bound(usize),
}

struct Vertex<'a> {
    polytope: &'a Polytope,
    point: Vec<f64>,
    /// A u - b.
    excesses: Vec<f64>,
    active: Vec<usize>,
    multipliers: Vec<f64>,
    free: Vec<usize>,
    /// c less the active rows times their multipliers. It has the sign of a feature's bound.
    reduced_costs: Vec<f64>,
    /// By place in `free`, and then in `active`.
    inverse: Vec<Vec<f64>>,
}

impl<'a> Vertex<'a> {
    fn best_corner(polytope: &'a Polytope, weights: &[f64]) -> Self {
        let costs = weights.iter().zip(&polytope.half_widths).map(|(weight, half)| weight * half);
        let mut vertex = Self {
            polytope,
            point: vec![0.0; weights.len()],
            excesses: polytope.sides.iter().map(|side| -side).collect(),
            active: Vec::new(),
            multipliers: Vec::new(),
            free: Vec::new(),
            reduced_costs: costs.collect(),
            inverse: Vec::new(),
        };
        (0..weights.len()).for_each(|k| vertex.move_to(k, vertex.reduced_costs[k].signum()));
        vertex
    }

    fn move_to(&mut self, feature: usize, value: f64) {
        let change = value - std::mem::replace(&mut self.point[feature], value);
        add_scaled(&mut self.excesses, self.polytope.columns.col_as_slice(feature), change);
    }

    /// Moves the free features until the active rows bind. This also undoes earlier rounding.
    fn meet_active_rows(&mut self) {
        let excesses: Vec<f64> = self.active.iter().map(|&row| self.excesses[row]).collect();
        for place in 0..self.free.len() {
            let feature = self.free[place];
            self.move_to(feature, self.point[feature] - dot(&self.inverse[place], &excesses));
        }
    }

    fn worst_violation(&self) -> Option<(Entering, f64)> {
        let mut worst = (None, FEASIBLE);
        for (row, &excess) in self.excesses.iter().enumerate() {
            if excess > worst.1 && !self.active.contains(&row) {
                worst = (Some(Entering::Row(row)), excess);
            }
        }
        for (place, &feature) in self.free.iter().enumerate() {
            let excess = self.point[feature].abs() - 1.0;
            if excess > worst.1 {
                worst = (Some(Entering::Bound(place)), excess);
            }
        }
        Some((worst.0?, worst.1))
    }

    fn optimum(mut self) -> Outcome {
        self.meet_active_rows();
        let Polytope { middle, half_widths, .. } = self.polytope;
        if !self.excesses.iter().all(|&excess| excess < 1e3 * FEASIBLE) {
            return Outcome::Stalled;
        }
        let unscaled = |k: usize| middle[k] + half_widths[k] * self.point[k].clamp(-1.0, 1.0);
        Outcome::Optimum((0..middle.len()).map(unscaled).collect())
    }

    /// The entering constraint's normal as shares of the active rows, and what is left of it,
    /// which is zero at the free features.
    fn express(&self, entering: Entering) -> (Vec<f64>, Vec<f64>) {
        let rows = &self.polytope.rows;
        let mut rest = vec![0.0; self.point.len()];
        match entering {
            Entering::Row(row) => rest.copy_from_slice(rows.col_as_slice(row)),
            Entering::Bound(place) => {
                rest[self.free[place]] = self.point[self.free[place]].signum()
            }
        }
        let mut shares = vec![0.0; self.active.len()];
        for (&feature, inverse) in self.free.iter().zip(&self.inverse) {
            add_scaled(&mut shares, inverse, rest[feature]);
        }
        for (&row, share) in self.active.iter().zip(&shares) {
            add_scaled(&mut rest, rows.col_as_slice(row), -share);
        }
        self.free.iter().for_each(|&feature| rest[feature] = 0.0);
        (shares, rest)
    }

    /// Raises the entering constraint's multiplier until it binds. If nothing stops that, the
    /// error has the rows of Farkas's proof that there is no point.
    fn pivot(&mut self, entering: Entering, excess: f64) -> Result<(), Vec<usize>> {
        let (shares, rest) = self.express(entering);
        let Some((step, leaving)) = self.ratio_test(&shares, &rest, excess) else {
            let opposed = self.active.iter().zip(&shares).filter(|pair| *pair.1 < -LEAST_PIVOT);
            let broken = if let Entering::Row(row) = entering { Some(row) } else { None };
            return Err(opposed.map(|(&row, _)| row).chain(broken).collect());
        };
        add_scaled(&mut self.multipliers, &shares, -step);
        add_scaled(&mut self.reduced_costs, &rest, -step);
        if let Entering::Bound(place) = entering {
            let (feature, bound) = (self.free[place], self.point[self.free[place]].signum());
            self.reduced_costs[feature] = bound * step;
            self.move_to(feature, bound);
        }
        match (entering, leaving) {
            (Entering::Row(row), Leaving::Bound(feature)) => {
                self.grow(feature, &shares, rest[feature]);
                self.active.push(row);
                self.multipliers.push(step);
            }
            (Entering::Row(row), Leaving::Row(place)) => {
                self.exchange_row(place, &shares);
                (self.active[place], self.multipliers[place]) = (row, step);
            }
            (Entering::Bound(place), Leaving::Bound(feature)) => self.exchange_free(place, feature),
            (Entering::Bound(free), Leaving::Row(active)) => self.shrink(free, active),
        }
        Ok(())
    }

    /// The step, and what ends it. Features whose reduced costs change sign on the way go to
    /// their other bounds, as long as that leaves some of the excess.
    fn ratio_test(&mut self, shares: &[f64], rest: &[f64], excess: f64) -> Option<(f64, Leaving)> {
        let falling = (0..shares.len()).filter(|&place| shares[place] > LEAST_PIVOT);
        let blocking = falling
            .map(|place| (self.multipliers[place].max(0.0) / shares[place], Leaving::Row(place)))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let longest = blocking.map_or(f64::INFINITY, |(step, _)| step);
        // Without a branch, as each feature is as likely to cross as not.
        let (mut crossings, mut count) = (vec![(0, 0); rest.len() + 1], 0);
        for (feature, (&rate, &cost)) in rest.iter().zip(&self.reduced_costs).enumerate() {
            let step = (cost / rate).abs();
            // Numbers that are not negative order like their bits.
            crossings[count] = (step.to_bits(), feature);
            count += usize::from((rate * self.point[feature] > LEAST_PIVOT) & (step < longest));
        }
        let (mut excess, mut ahead) = (excess, &mut crossings[..count]);
        while !ahead.is_empty() {
            // Few crossings are passed, so they are sorted a few at a time.
            let sorted = ahead.len().min(16);
            ahead.select_nth_unstable(sorted - 1);
            let nearest;
            (nearest, ahead) = ahead.split_at_mut(sorted);
            nearest.sort_unstable();
            for &(step, feature) in &*nearest {
                excess -= 2.0 * rest[feature].abs();
                if excess <= FEASIBLE / 2.0 {
                    return Some((f64::from_bits(step), Leaving::Bound(feature)));
                }
                self.move_to(feature, -self.point[feature]);
            }
        }
        blocking
    }

    /// A feature's column of the active rows, as shares of the free features' columns.
    fn column_shares(&self, feature: usize) -> Vec<f64> {
        let column = self.polytope.columns.col_as_slice(feature);
        let column: Vec<f64> = self.active.iter().map(|&row| column[row]).collect();
        self.inverse.iter().map(|inverse| dot(inverse, &column)).collect()
    }

    /// Borders the basis with the entering row and a feature. `pivot` is their Schur complement.
    fn grow(&mut self, feature: usize, shares: &[f64], pivot: f64) {
        let column = self.column_shares(feature);
        let last: Vec<f64> =
            shares.iter().map(|share| -share / pivot).chain([1.0 / pivot]).collect();
        for (inverse, share) in self.inverse.iter_mut().zip(column) {
            inverse.push(0.0);
            add_scaled(inverse, &last, -share);
        }
        self.inverse.push(last);
        self.free.push(feature);
        self.reduced_costs[feature] = 0.0;
    }

    fn exchange_row(&mut self, place: usize, shares: &[f64]) {
        for inverse in &mut self.inverse {
            let entry = inverse[place] / shares[place];
            add_scaled(inverse, shares, -entry);
            inverse[place] = entry;
        }
    }

    fn exchange_free(&mut self, place: usize, feature: usize) {
        let column = self.column_shares(feature);
        let new: Vec<f64> = self.inverse[place].iter().map(|entry| entry / column[place]).collect();
        for (inverse, share) in self.inverse.iter_mut().zip(column) {
            add_scaled(inverse, &new, -share);
        }
        (self.inverse[place], self.free[place]) = (new, feature);
        self.reduced_costs[feature] = 0.0;
    }

    fn shrink(&mut self, free: usize, active: usize) {
        let removed = self.inverse.swap_remove(free);
        for inverse in &mut self.inverse {
            let factor = inverse[active] / removed[active];
            add_scaled(inverse, &removed, -factor);
            inverse.swap_remove(active);
        }
        self.free.swap_remove(free);
        self.active.swap_remove(active);
        self.multipliers.swap_remove(active);
    }

    fn invert(&mut self) {
        let (rows, size) = (&self.polytope.rows, self.free.len());
        let basis = Mat::from_fn(size, size, |k, place| rows[(self.free[k], self.active[place])]);
        let inverse = basis.partial_piv_lu().inverse();
        self.inverse = (0..size).map(|place| inverse.col_as_slice(place).to_vec()).collect();
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2", "aarch64+neon"))]
fn add_scaled(sums: &mut [f64], terms: &[f64], factor: f64) {
    if factor != 0.0 {
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
    }
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<4>(), right.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (left, right) in left.iter().zip(right) {
        (0..4).for_each(|k| sums[k] += left[k] * right[k]);
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use microlp::{ComparisonOp, OptimizationDirection, Problem};

    use super::*;
    use crate::random::Stream;

    /// Rows come in near and exact copies, as those of parallel circuits and of tangents do.
    fn random_constraints(stream: Stream, features: usize, rows: usize) -> Constraints {
        let entry = |row: usize, k: usize| {
            let draw = |row: usize| stream.branch(row as u64).symmetric(k as u64);
            draw(row / 3) + 1e-3 * f64::from(row % 3 == 2) * draw(1_000 + row)
        };
        Constraints {
            a: (0..rows).map(|row| (0..features).map(|k| entry(row, k)).collect()).collect(),
            b: (0..rows).map(|row| 0.4 + entry(row, features)).collect(),
            lower: (0..features).map(|k| if k == 1 { 0.2 } else { -0.5 }).collect(),
            upper: (0..features).map(|k| 0.2 * k as f64).collect(),
            ..Constraints::default()
        }
    }

    fn by_microlp(constraints: &Constraints, rows: &[usize], weights: &[f64]) -> Option<f64> {
        let mut problem = Problem::new(OptimizationDirection::Maximize);
        let range = |k: usize| (constraints.lower[k], constraints.upper[k]);
        let x: Vec<_> = (0..weights.len()).map(|k| problem.add_var(weights[k], range(k))).collect();
        for &row in rows {
            let terms: Vec<_> = x.iter().copied().zip(constraints.a[row].iter().copied()).collect();
            problem.add_constraint(&terms, ComparisonOp::Le, constraints.b[row]);
        }
        Some(problem.solve().ok()?.solution()?.objective())
    }

    #[test]
    fn optima_and_clashes_agree_with_microlp() {
        let (mut optima, mut clashes) = (0, 0);
        for seed in 0..120 {
            let (stream, features, rows) = (Stream::new(seed), 2 + seed as usize % 40, 150);
            let constraints = random_constraints(stream, features, rows);
            let weights: Vec<f64> = (0..features).map(|k| stream.symmetric(k as u64)).collect();
            let all: Vec<usize> = (0..rows).collect();
            match Polytope::new(&constraints, 0..rows).maximise(&weights) {
                Outcome::Optimum(point) => {
                    let best = by_microlp(&constraints, &all, &weights).unwrap();
                    assert!((dot(&point, &weights) - best).abs() < 1e-6, "seed {seed}");
                    assert!(
                        all.iter()
                            .all(|&k| dot(&constraints.a[k], &point) < constraints.b[k] + 1e-7)
                    );
                    optima += 1;
                }
                Outcome::Clash(rows) => {
                    assert_eq!(by_microlp(&constraints, &rows, &weights), None, "seed {seed}");
                    clashes += 1;
                }
                Outcome::Stalled => panic!("seed {seed} stalls"),
            }
        }
        assert!(optima > 15 && clashes > 15, "{optima} optima and {clashes} clashes");
    }
}
