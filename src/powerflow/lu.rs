//! Sparse LU over 2 x 2 blocks, one block row per bus.
//!
//! Pivots are the diagonal blocks in a fixed order, which suits network matrices and is several
//! times faster than a general solver. When a pivot fails, `faer` factors with pivoting instead.

use std::sync::Arc;

use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::Lu;
use faer::sparse::{SparseColMat, Triplet};
use multiversion::multiversion;

use super::Pattern;

pub(super) type Block = [[f64; 2]; 2];
pub(super) type Pair = [f64; 2];
pub(super) const IDENTITY: Block = [[1.0, 0.0], [0.0, 1.0]];

/// Blocks by their slot in the pattern.
#[derive(Clone)]
pub(super) struct BlockMatrix {
    pub pattern: Arc<Pattern>,
    pub blocks: Vec<Block>,
}

impl BlockMatrix {
    pub fn zeros(pattern: Arc<Pattern>) -> Self {
        Self { blocks: vec![[[0.0; 2]; 2]; pattern.size() + 2 * pattern.later.len()], pattern }
    }

    /// The block of two nodes.
    pub fn at(&mut self, row: usize, column: usize) -> &mut Block {
        &mut self.blocks[self.pattern.slot(row, column)]
    }

    /// Diagonal, upper and lower blocks.
    pub fn parts(&self) -> (&[Block], &[Block], &[Block]) {
        let (diagonal, rest) = self.blocks.split_at(self.pattern.size());
        let (upper, lower) = rest.split_at(self.pattern.later.len());
        (diagonal, upper, lower)
    }

    /// `None` if the matrix is singular.
    pub fn factor(&self) -> Option<Factors> {
        self.factor_in_order().map(Factors::Fixed).or_else(|| self.factor_with_pivoting())
    }

    /// A = (I + L)(D + U); the result holds the inverse of D, then U, then L.
    fn factor_in_order(&self) -> Option<Self> {
        let blocks = eliminate(&self.pattern, &self.blocks)?;
        Some(Self { pattern: self.pattern.clone(), blocks })
    }

    fn factor_with_pivoting(&self) -> Option<Factors> {
        if !self.blocks.as_flattened().as_flattened().iter().all(|entry| entry.is_finite()) {
            return None;
        }
        let (pattern, (diagonal, upper, lower)) = (&self.pattern, self.parts());
        let mut triplets = Vec::with_capacity(4 * self.blocks.len());
        let mut add = |row: usize, column: usize, block: &Block| {
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                triplets.push(Triplet::new(2 * row + i, 2 * column + j, block[i][j]));
            }
        };
        for (place, &node) in pattern.nodes.iter().enumerate() {
            add(node, node, &diagonal[place]);
            for entry in pattern.row(place) {
                let other = pattern.nodes[pattern.later[entry] as usize];
                add(node, other, &upper[entry]);
                add(other, node, &lower[entry]);
            }
        }
        let size = 2 * pattern.size();
        let matrix = SparseColMat::try_new_from_triplets(size, size, &triplets).ok()?;
        let factors = Factors::Pivoted(Box::new(matrix.sp_lu().ok()?));
        let mut probe = vec![[1.0; 2]; pattern.size()];
        factors.solve(&mut probe);
        probe.as_flattened().iter().all(|entry| entry.is_finite()).then_some(factors)
    }
}

/// Left-looking: each place takes the updates of the earlier rows that reach it.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn eliminate(pattern: &Pattern, matrix: &[Block]) -> Option<Vec<Block>> {
    let (mut blocks, columns, later) = (matrix.to_vec(), pattern.columns(), &pattern.later[..]);
    let (diagonal, rest) = blocks.split_at_mut(pattern.size());
    let (upper, lower) = rest.split_at_mut(later.len());
    // Where each later place is in the row at hand.
    let mut offsets = vec![0_u32; pattern.size()];
    for (place, pivot) in diagonal.iter_mut().enumerate() {
        let row = pattern.row(place);
        for (offset, &other) in later[row.clone()].iter().enumerate() {
            offsets[other as usize] = offset as u32;
        }
        let (done_upper, upper) = upper[..row.end].split_at_mut(row.start);
        let (done_lower, lower) = lower[..row.end].split_at_mut(row.start);
        for &[entry, end] in columns.of(place) {
            let (left, above) = (done_lower[entry as usize], done_upper[entry as usize]);
            subtract(pivot, &product(&left, &above));
            let rest = entry as usize + 1..end as usize;
            let blocks = done_upper[rest.clone()].iter().zip(&done_lower[rest.clone()]);
            for (&other, (right, below)) in later[rest].iter().zip(blocks) {
                let offset = offsets[other as usize] as usize;
                subtract(&mut upper[offset], &product(&left, right));
                subtract(&mut lower[offset], &product(below, &above));
            }
        }
        let ([[a, b], [c, d]], [first, second]) = (*pivot, matrix[place]);
        let determinant = a * d - b * c;
        let size = (first[0].abs() + first[1].abs()) * (second[0].abs() + second[1].abs());
        if !determinant.is_finite() || determinant.abs() <= 1e-22 * size {
            return None;
        }
        *pivot = [[d / determinant, -b / determinant], [-c / determinant, a / determinant]];
        for multiplier in lower {
            *multiplier = product(multiplier, pivot);
            if multiplier.as_flattened().iter().any(|growth| growth.abs() > 1e8) {
                return None;
            }
        }
    }
    Some(blocks)
}

pub(super) enum Factors {
    Fixed(BlockMatrix),
    Pivoted(Box<Lu<usize, f64>>),
}

impl Factors {
    /// How many pivot blocks have a negative determinant, unless rows were exchanged.
    pub fn negative_pivots(&self) -> Option<usize> {
        let Self::Fixed(factors) = self else { return None };
        Some(factors.parts().0.iter().filter(|[[a, b], [c, d]]| a * d < b * c).count())
    }

    /// Solves A x = b in place; `values` is by node.
    pub fn solve(&self, values: &mut [Pair]) {
        let factors = match self {
            Self::Fixed(factors) => factors,
            Self::Pivoted(lu) => return lu.solve_in_place(as_column(values)),
        };
        let (pattern, (inverse, upper, lower)) = (&factors.pattern, factors.parts());
        let node = |entry: usize| pattern.nodes[pattern.later[entry] as usize];
        for (place, &own) in pattern.nodes.iter().enumerate() {
            for entry in pattern.row(place) {
                values[node(entry)] = minus(values[node(entry)], times(&lower[entry], values[own]));
            }
        }
        for (place, &own) in pattern.nodes.iter().enumerate().rev() {
            let step = |sum, entry| minus(sum, times(&upper[entry], values[node(entry)]));
            values[own] = times(&inverse[place], pattern.row(place).fold(values[own], step));
        }
    }

    /// Solves A' x = b in place.
    pub fn solve_transposed(&self, values: &mut [Pair]) {
        let factors = match self {
            Self::Fixed(factors) => factors,
            Self::Pivoted(lu) => return lu.solve_transpose_in_place(as_column(values)),
        };
        let (pattern, (inverse, upper, lower)) = (&factors.pattern, factors.parts());
        let node = |entry: usize| pattern.nodes[pattern.later[entry] as usize];
        let times = |&[[a, b], [c, d]]: &Block, pair| times(&[[a, c], [b, d]], pair);
        for (place, &own) in pattern.nodes.iter().enumerate() {
            values[own] = times(&inverse[place], values[own]);
            for entry in pattern.row(place) {
                values[node(entry)] = minus(values[node(entry)], times(&upper[entry], values[own]));
            }
        }
        for (place, &own) in pattern.nodes.iter().enumerate().rev() {
            let step = |sum, entry| minus(sum, times(&lower[entry], values[node(entry)]));
            values[own] = pattern.row(place).fold(values[own], step);
        }
    }
}

fn as_column(values: &mut [Pair]) -> faer::MatMut<'_, f64> {
    let rows = 2 * values.len();
    faer::MatMut::from_column_major_slice_mut(values.as_flattened_mut(), rows, 1)
}

#[inline(always)]
pub(super) fn product(&[[a, b], [c, d]]: &Block, &[[e, f], [g, h]]: &Block) -> Block {
    [[a * e + b * g, a * f + b * h], [c * e + d * g, c * f + d * h]]
}

#[inline(always)]
fn subtract(target: &mut Block, update: &Block) {
    *target = [minus(target[0], update[0]), minus(target[1], update[1])];
}

#[inline(always)]
fn times(&[[a, b], [c, d]]: &Block, [x, y]: Pair) -> Pair {
    [a * x + b * y, c * x + d * y]
}

#[inline(always)]
fn minus(left: Pair, right: Pair) -> Pair {
    [left[0] - right[0], left[1] - right[1]]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zero_pivot_falls_back_to_pivoting() {
        let mut matrix = BlockMatrix::zeros(Arc::new(Pattern::new(2, [(0, 1)].into_iter())));
        *matrix.at(0, 1) = [[2.0, 0.0], [0.0, 4.0]];
        *matrix.at(1, 0) = IDENTITY;
        let mut values = [[2.0, 8.0], [3.0, 5.0]];
        matrix.factor().expect("not singular").solve(&mut values);
        assert_eq!(values, [[3.0, 5.0], [1.0, 2.0]]);
    }
}
