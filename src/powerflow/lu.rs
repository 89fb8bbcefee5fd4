//! Sparse LU over 2 x 2 blocks, one block row per bus.
//!
//! Pivots are the diagonal blocks in a fixed order, which suits network matrices and is several
//! times faster than a general solver. When a pivot fails, `faer` factors with pivoting instead.

use std::sync::Arc;

use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::Lu;
use faer::sparse::{SparseColMat, Triplet};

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
        let pattern = &*self.pattern;
        let mut blocks = self.blocks.clone();
        let (diagonal, rest) = blocks.split_at_mut(pattern.size());
        let (upper, lower) = rest.split_at_mut(pattern.later.len());
        for place in 0..pattern.size() {
            let [[a, b], [c, d]] = diagonal[place];
            let determinant = a * d - b * c;
            let [first, second] = self.blocks[place].map(|row| row[0].abs() + row[1].abs());
            if !determinant.is_finite() || determinant.abs() <= 1e-22 * first * second {
                return None;
            }
            let inverse = [[d, -b], [-c, a]].map(|row| row.map(|entry| entry / determinant));
            diagonal[place] = inverse;
            let row = pattern.row(place);
            for entry in row.clone() {
                lower[entry] = product(&lower[entry], &inverse);
                if lower[entry].as_flattened().iter().any(|growth| growth.abs() > 1e8) {
                    return None;
                }
            }
            for left in row.clone() {
                let target = pattern.later[left] as usize;
                let (multiplier, above) = (lower[left], upper[left]);
                subtract(&mut diagonal[target], &product(&multiplier, &above));
                let mut slot = pattern.row(target).start;
                for right in left + 1..row.end {
                    while pattern.later[slot] != pattern.later[right] {
                        slot += 1;
                    }
                    let updates =
                        [product(&multiplier, &upper[right]), product(&lower[right], &above)];
                    subtract(&mut upper[slot], &updates[0]);
                    subtract(&mut lower[slot], &updates[1]);
                }
            }
        }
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

pub(super) fn product(left: &Block, right: &Block) -> Block {
    left.map(|row| [0, 1].map(|column| row[0] * right[0][column] + row[1] * right[1][column]))
}

fn subtract(target: &mut Block, update: &Block) {
    *target = [minus(target[0], update[0]), minus(target[1], update[1])];
}

fn times(block: &Block, pair: Pair) -> Pair {
    block.map(|row| row[0] * pair[0] + row[1] * pair[1])
}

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
