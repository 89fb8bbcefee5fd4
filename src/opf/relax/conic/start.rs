//! The first point. It is well centred, and need not meet the rows or the cones.

use super::step::{Half, Point};
use super::tuning::TUNING;
use super::{ConicSolver, dense};

impl ConicSolver<'_> {
    /// A point at which every slack times its price is the same.
    pub(super) fn start(&self) -> Point {
        let (columns, limits) = (&self.program.model.columns, &self.presolved.limits);
        let width = |column: usize| limits[column].1 - limits[column].0;
        let costs = self.free.iter().map(|&column| (columns[column].cost * width(column)).abs());
        let (logs, count) = (costs.filter(|&cost| cost > 0.0))
            .fold((0.0, 0.0), |(logs, count), cost| (logs + cost.ln(), count + 1.0));
        let barrier = TUNING.first_barrier * (logs / f64::max(count, 1.0)).exp();

        // Each variable minimises its cost plus the barrier of its limits.
        let mut values: Vec<f64> = limits.iter().map(|limits| limits.0).collect();
        for &column in &self.free {
            let pull = columns[column].cost * width(column) / barrier;
            let share = (2.0 / (2.0 + pull.abs() + pull.hypot(2.0))).max(1e-9);
            values[column] += width(column) * if pull > 0.0 { share } else { 1.0 - share };
        }
        for &(variable, guess) in &self.program.guesses {
            let (low, high) = limits[variable.index()];
            if low < guess && guess < high {
                values[variable.index()] = guess;
            }
        }
        let room = |column: usize| {
            (values[column] - limits[column].0).min(limits[column].1 - values[column])
        };
        let mut scalars = Vec::new();
        for constraint in &self.presolved.constraints {
            let sizes =
                constraint.terms.iter().map(|&(column, weight)| weight.abs() * room(column));
            let least = TUNING.first_slack * sizes.fold(0.0, f64::max);
            let slack = constraint.excess(&values).abs().max(least);
            scalars.push(if constraint.is_equality { 0.0 } else { slack });
        }
        for &column in &self.free {
            scalars.extend([values[column] - limits[column].0, limits[column].1 - values[column]]);
        }

        let mut matrices = self.cone_values(&values);
        let mut factor = self.scratch();
        for (cone, place) in self.cones() {
            let (order, matrix) = (cone.order, &mut matrices[place]);
            factor[..matrix.len()].copy_from_slice(matrix);
            if !dense::cholesky(order, &mut factor) {
                for (index, row) in matrix.chunks_exact_mut(order).enumerate() {
                    let size: f64 = row.iter().map(|entry| entry.norm()).sum();
                    row[index] = (2.0 * size).max(1e-6).into();
                }
            }
        }
        let slacks = Half { scalars, matrices };
        let price = |&slack: &f64| if slack > 0.0 { barrier / slack } else { 0.0 };
        let inverses = self.inverses(&slacks).unwrap_or_else(|| slacks.matrices.clone());
        let prices = Half {
            scalars: slacks.scalars.iter().map(price).collect(),
            matrices: inverses.iter().map(|entry| entry * barrier).collect(),
        };
        Point { values, slacks, prices }
    }
}
