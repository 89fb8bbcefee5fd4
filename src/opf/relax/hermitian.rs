//! A sparse Hermitian matrix by bus, and its factors U* D U where it is positive definite.

use crate::grid::Complex;
use crate::powerflow::Pattern;

/// By place in the pattern. After factoring, the same arrays hold D and the unit triangle U.
#[derive(Clone)]
pub(super) struct Hermitian<'a> {
    pattern: &'a Pattern,
    diagonal: Vec<f64>,
    upper: Vec<Complex>,
}

pub(super) struct Factors<'a>(Hermitian<'a>);

impl<'a> Hermitian<'a> {
    pub fn zeros(pattern: &'a Pattern) -> Self {
        Self {
            pattern,
            diagonal: vec![0.0; pattern.size()],
            upper: vec![Complex::ZERO; pattern.later.len()],
        }
    }

    /// Adds Re(conj(x_row) entry x_column) to the form x* M x.
    pub fn add(&mut self, row: usize, column: usize, entry: Complex) {
        let (row, column) = (self.pattern.places[row], self.pattern.places[column]);
        if row == column {
            self.diagonal[row] += entry.re;
        } else {
            self.upper[self.pattern.entry(row, column)] +=
                if row < column { entry } else { entry.conj() } / 2.0;
        }
    }

    pub fn size(&self) -> usize {
        self.diagonal.len()
    }

    pub fn sum_of_sizes(&self) -> f64 {
        self.diagonal.iter().map(|entry| entry.abs()).sum::<f64>()
            + 2.0 * self.upper.iter().map(|entry| entry.l1_norm()).sum::<f64>()
    }

    /// The factors of this plus a diagonal by bus, or `None` if that is not positive definite.
    pub fn factor(&self, shift: impl Fn(usize) -> f64) -> Option<Factors<'a>> {
        let Self { pattern, mut diagonal, mut upper } = self.clone();
        for (place, &bus) in pattern.nodes.iter().enumerate() {
            diagonal[place] += shift(bus);
            let (pivot, row) =
                (Some(diagonal[place]).filter(|&pivot| pivot > 0.0)?, pattern.row(place));
            for left in row.clone() {
                let (target, factor) = (pattern.later[left] as usize, upper[left].conj() / pivot);
                diagonal[target] -= (factor * upper[left]).re;
                let mut slot = pattern.row(target).start;
                for right in left + 1..row.end {
                    while pattern.later[slot] != pattern.later[right] {
                        slot += 1;
                    }
                    upper[slot] = upper[slot] - factor * upper[right];
                }
                upper[left] = factor.conj();
            }
        }
        Some(Factors(Self { pattern, diagonal, upper }))
    }
}

impl Factors<'_> {
    /// Solves in place; `values` is by bus.
    pub fn solve(&self, values: &mut [Complex]) {
        let Hermitian { pattern, diagonal, upper } = &self.0;
        let bus_of = |entry: usize| pattern.nodes[pattern.later[entry] as usize];
        for (place, &bus) in pattern.nodes.iter().enumerate() {
            let own = values[bus];
            pattern.row(place).for_each(|entry| values[bus_of(entry)] -= upper[entry].conj() * own);
        }
        for (place, &bus) in pattern.nodes.iter().enumerate().rev() {
            let known: Complex =
                pattern.row(place).map(|entry| upper[entry] * values[bus_of(entry)]).sum();
            values[bus] = values[bus] / diagonal[place] - known;
        }
    }

    /// The diagonal of the inverse Z by bus, from Takahashi's Z = D^-1 U*^-1 + (I - U) Z.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let (Hermitian { pattern, diagonal, upper }, mut inverse) =
            (&self.0, Hermitian::zeros(self.0.pattern));
        for place in (0..pattern.size()).rev() {
            let row = pattern.row(place);
            for left in row.clone() {
                let target = pattern.later[left] as usize;
                let (mut sum, mut slot) =
                    (upper[left] * inverse.diagonal[target], pattern.row(target).start);
                for right in left + 1..row.end {
                    while pattern.later[slot] != pattern.later[right] {
                        slot += 1;
                    }
                    let between = inverse.upper[slot];
                    sum += upper[right] * between.conj();
                    inverse.upper[right] -= upper[left] * between;
                }
                inverse.upper[left] -= sum;
            }
            let along: f64 = row.map(|entry| (upper[entry] * inverse.upper[entry].conj()).re).sum();
            inverse.diagonal[place] = 1.0 / diagonal[place] - along;
        }
        pattern.places.iter().map(|&place| inverse.diagonal[place]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_is_definite_just_past_its_least_eigenvalue() {
        // With -exp(j t) between neighbours, the eigenvalues are -2 cos(t + 2 pi k / 5).
        let (pattern, turn) = (Pattern::new(5, (0..5).map(|bus| (bus, (bus + 1) % 5))), 0.3_f64);
        let mut ring = Hermitian::zeros(&pattern);
        (0..5).for_each(|bus| ring.add(bus, (bus + 1) % 5, -2.0 * Complex::cis(turn)));
        assert!(ring.factor(|_| 2.0 * turn.cos() - 1e-9).is_none());
        assert!(ring.factor(|_| 2.0 * turn.cos() + 1e-9).is_some());

        let eigenvalue =
            |k: u8| 3.0 - 2.0 * (turn + std::f64::consts::TAU * f64::from(k) / 5.0).cos();
        let mean_inverse = (0..5).map(|k| 0.2 / eigenvalue(k)).sum::<f64>();
        let (factors, mut ones) = (ring.factor(|_| 3.0).unwrap(), [Complex::ONE; 5]);
        assert!(
            factors.inverse_diagonal().iter().all(|entry| (entry - mean_inverse).abs() < 1e-12)
        );
        factors.solve(&mut ones);
        assert!(ones.iter().all(|entry| (entry - 1.0 / eigenvalue(0)).norm() < 1e-12));
    }
}
