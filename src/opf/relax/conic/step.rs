//! One iteration: Mehrotra's predictor and corrector, with the HKM direction in the cones (Helmberg,
//! Rendl, Vanderbei and Wolkowicz; Kojima, Shindoh and Hara; Monteiro).

use super::kkt::Kkt;
use super::tuning::TUNING;
use super::{ConicSolver, dense};
use crate::grid::Complex;

/// The primal or the dual half of a point, or of a step.
pub(super) struct Half {
    /// Slacks or prices: of each constraint, and then of each free variable's two limits. An
    /// equality's slack is zero.
    pub scalars: Vec<f64>,
    /// S or Z of each cone in turn.
    pub matrices: Vec<Complex>,
}

impl Half {
    fn advance(&mut self, step: &Self, length: f64) {
        self.scalars.iter_mut().zip(&step.scalars).for_each(|(value, by)| *value += length * by);
        self.matrices.iter_mut().zip(&step.matrices).for_each(|(value, by)| *value += length * by);
    }

    pub fn dot(&self, other: &Self) -> f64 {
        let scalars: f64 = self.scalars.iter().zip(&other.scalars).map(|(a, b)| a * b).sum();
        scalars + dense::inner(&self.matrices, &other.matrices)
    }
}

pub(super) struct Point {
    pub values: Vec<f64>,
    pub slacks: Half,
    pub prices: Half,
}

impl ConicSolver<'_> {
    /// C + sum of x_j A_j, for each cone.
    pub(super) fn cone_values(&self, values: &[f64]) -> Vec<Complex> {
        let mut matrices = Vec::new();
        for (cone, place) in self.cones() {
            matrices.extend(&cone.constant);
            cone.add_image(values, &mut matrices[place]);
        }
        matrices
    }

    pub(super) fn inverses(&self, slacks: &Half) -> Option<Vec<Complex>> {
        let (mut inverses, mut factor) = (slacks.matrices.clone(), self.scratch());
        for (cone, place) in self.cones() {
            factor[..place.len()].copy_from_slice(&slacks.matrices[place.clone()]);
            dense::cholesky(cone.order, &mut factor).then_some(())?;
            dense::invert(cone.order, &mut factor, &mut inverses[place]);
        }
        Some(inverses)
    }

    /// One iteration. `None` if rounding has made it impossible.
    pub(super) fn advance(&self, at: &mut Point, kkt: &mut Kkt<'_>) -> Option<()> {
        let inverses = self.inverses(&at.slacks)?;
        self.factor(at, &inverses, kkt).then_some(())?;
        let predictor = self.newton_step(at, &inverses, None, kkt);
        let (primal, dual) = self.step_lengths(at, &predictor, 1.0);
        let gap = at.slacks.dot(&at.prices);
        let predicted = gap
            + primal * predictor.slacks.dot(&at.prices)
            + dual * at.slacks.dot(&predictor.prices)
            + primal * dual * predictor.slacks.dot(&predictor.prices);
        let pairs = at.slacks.scalars.iter().filter(|&&slack| slack > 0.0).count()
            + self.program.cones.iter().map(|cone| cone.order).sum::<usize>();
        let barrier = (predicted / gap).clamp(0.0, 1.0).powi(2) * gap / pairs as f64;
        // A predictor that is soon blocked overstates the second-order term.
        let weight = primal.min(dual).sqrt();
        let step = self.newton_step(at, &inverses, Some((barrier, &predictor, weight)), kkt);
        let (primal, dual) = self.step_lengths(at, &step, TUNING.step_share);
        step.values.iter().all(|change| change.is_finite()).then_some(())?;
        at.values.iter_mut().zip(&step.values).for_each(|(value, by)| *value += primal * by);
        at.slacks.advance(&step.slacks, primal);
        at.prices.advance(&step.prices, dual);
        Some(())
    }

    fn factor(&self, at: &Point, inverses: &[Complex], kkt: &mut Kkt<'_>) -> bool {
        let (mut take, mut scratch) = (kkt.restart(), self.scratch());
        for (cone, place) in self.cones() {
            let matrices = (&inverses[place.clone()], &at.prices.matrices[place]);
            cone.curvatures(matrices, &mut scratch, &mut take);
        }
        drop(take);
        let (slacks, prices) = (&at.slacks.scalars, &at.prices.scalars);
        let mut diagonal = vec![1.0; at.values.len()];
        for (column, low) in self.limited() {
            diagonal[column] = prices[low] / slacks[low] + prices[low + 1] / slacks[low + 1];
        }
        let of_pair =
            |pair: usize| if self.is_equality(pair) { 0.0 } else { slacks[pair] / prices[pair] };
        diagonal.extend((0..self.presolved.constraints.len()).map(of_pair));
        kkt.factor(&self.presolved, &diagonal)
    }

    /// The step to a point at which each slack times its price is zero; or is a barrier, less a
    /// predictor's second-order term times a weight.
    fn newton_step(
        &self,
        at: &Point,
        inverses: &[Complex],
        corrected: Option<(f64, &Point, f64)>,
        kkt: &mut Kkt<'_>,
    ) -> Point {
        let (slacks, prices) = (&at.slacks.scalars, &at.prices.scalars);
        let (constraints, variables) = (&self.presolved.constraints, at.values.len());
        let target = |pair: usize| {
            corrected.map_or(0.0, |(barrier, predictor, weight)| {
                barrier - weight * predictor.slacks.scalars[pair] * predictor.prices.scalars[pair]
            })
        };
        // The cones' steps as they would be if no variable moved.
        let mut slack_steps = self.cone_values(&at.values);
        slack_steps.iter_mut().zip(&at.slacks.matrices).for_each(|(step, slack)| *step -= slack);
        let mut targets = vec![Complex::ZERO; inverses.len()];
        if let Some((barrier, predictor, weight)) = corrected {
            for (cone, place) in self.cones() {
                let (by_slack, by_price) = (&predictor.slacks.matrices, &predictor.prices.matrices);
                let excess = &mut targets[place.clone()];
                dense::add_product(cone.order, &by_slack[place.clone()], &by_price[place], excess);
                excess.iter_mut().for_each(|entry| *entry *= weight);
                excess.iter_mut().step_by(cone.order + 1).for_each(|entry| *entry -= barrier);
            }
        }
        let resting = self.next_matrices(at, inverses, &targets, &slack_steps);

        let mut right: Vec<f64> =
            self.program.model.columns.iter().map(|column| -column.cost).collect();
        for (cone, place) in self.cones() {
            cone.traces(&resting[place]).for_each(|(column, trace)| right[column] += trace);
        }
        for (column, low) in self.limited() {
            right[column] += target(low) / slacks[low] - target(low + 1) / slacks[low + 1];
        }
        for (pair, constraint) in constraints.iter().enumerate() {
            constraint
                .terms
                .iter()
                .for_each(|&(column, weight)| right[column] += weight * prices[pair]);
            let wanted = if constraint.is_equality { 0.0 } else { target(pair) / prices[pair] };
            right.push(wanted - constraint.excess(&at.values));
        }
        (0..variables)
            .filter(|&column| !self.presolved.is_free(column))
            .for_each(|column| right[column] = 0.0);
        kkt.solve(&mut right);
        let mut values = right;

        let mut price_steps: Vec<f64> = values.drain(variables..).map(|step| -step).collect();
        let of_pair = |pair: usize| match constraints[pair].is_equality {
            true => 0.0,
            false => {
                (target(pair) - slacks[pair] * price_steps[pair]) / prices[pair] - slacks[pair]
            }
        };
        let mut scalars: Vec<f64> = (0..constraints.len()).map(of_pair).collect();
        for (column, low) in self.limited() {
            for (pair, step) in [(low, values[column]), (low + 1, -values[column])] {
                scalars.push(step);
                price_steps
                    .push((target(pair) - prices[pair] * step) / slacks[pair] - prices[pair]);
            }
        }
        self.cones().for_each(|(cone, place)| cone.add_image(&values, &mut slack_steps[place]));
        let mut matrices = self.next_matrices(at, inverses, &targets, &slack_steps);
        matrices.iter_mut().zip(&at.prices.matrices).for_each(|(next, now)| *next -= now);
        Point {
            values,
            slacks: Half { scalars, matrices: slack_steps },
            prices: Half { scalars: price_steps, matrices },
        }
    }

    /// Z + dZ is the Hermitian part of -S^-1 (excess + dS Z).
    fn next_matrices(
        &self,
        at: &Point,
        inverses: &[Complex],
        excesses: &[Complex],
        slack_steps: &[Complex],
    ) -> Vec<Complex> {
        let (mut sums, mut matrices) = (excesses.to_vec(), vec![Complex::ZERO; inverses.len()]);
        for (cone, place) in self.cones() {
            let (order, sum, next) =
                (cone.order, &mut sums[place.clone()], &mut matrices[place.clone()]);
            dense::add_product(
                order,
                &slack_steps[place.clone()],
                &at.prices.matrices[place.clone()],
                sum,
            );
            dense::add_product(order, &inverses[place], sum, next);
            for row in 0..order {
                for column in 0..=row {
                    let entry =
                        (next[row * order + column] + next[column * order + row].conj()) * -0.5;
                    (next[row * order + column], next[column * order + row]) =
                        (entry, entry.conj());
                }
            }
        }
        matrices
    }

    /// The primal and the dual step that go this share of the way to the boundary, or else 1.
    fn step_lengths(&self, at: &Point, step: &Point, share: f64) -> (f64, f64) {
        let length = |from: &Half, by: &Half| {
            let (mut longest, mut moved) = (share.recip(), self.scratch());
            for (pair, (value, change)) in from.scalars.iter().zip(&by.scalars).enumerate() {
                if value + longest * change < 0.0 && !self.is_equality(pair) {
                    longest = -value / change;
                }
            }
            for (cone, place) in self.cones() {
                while longest > f64::EPSILON {
                    let entries =
                        from.matrices[place.clone()].iter().zip(&by.matrices[place.clone()]);
                    moved
                        .iter_mut()
                        .zip(entries)
                        .for_each(|(moved, (value, change))| *moved = value + change * longest);
                    if dense::cholesky(cone.order, &mut moved) {
                        break;
                    }
                    longest *= TUNING.backtrack;
                }
            }
            share * longest
        };
        (length(&at.slacks, &step.slacks), length(&at.prices, &step.prices))
    }
}
