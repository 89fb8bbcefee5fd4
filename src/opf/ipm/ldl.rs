//! Sparse symmetric indefinite factorisation over 4 x 4 blocks, with its inertia.
//!
//! Blocks are eliminated in a fixed order, and pivoting stays inside each block. A bus's block
//! holds its angle and magnitude together with its two balance rows, so the bus's own admittance
//! makes it a good pivot.

use std::sync::Arc;

use multiversion::multiversion;

use crate::powerflow::Pattern;

pub(super) type Block = [[f64; 4]; 4];
pub(super) const ZERO: Block = [[0.0; 4]; 4];

/// By place: the diagonal blocks, and then the upper ones.
pub(super) struct Ldl {
    pub pattern: Arc<Pattern>,
    pub matrix: Vec<Block>,
    /// Each pivot's M', and then each upper block as diag(1 / d) M U; see [`diagonalise`].
    factors: Vec<Block>,
    /// Each pivot's 1 / d.
    inverses: Vec<[f64; 4]>,
}

/// Where the block of two nodes is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub index: usize,
    pub transposed: bool,
}

impl Ldl {
    pub fn new(pattern: Arc<Pattern>) -> Self {
        let matrix = vec![ZERO; pattern.size() + pattern.later.len()];
        Self { inverses: vec![[0.0; 4]; pattern.size()], pattern, factors: matrix.clone(), matrix }
    }

    pub fn place(&self, row_node: usize, column_node: usize) -> Place {
        let (row, column) = (self.pattern.places[row_node], self.pattern.places[column_node]);
        let index =
            if row == column { row } else { self.pattern.size() + self.pattern.entry(row, column) };
        Place { index, transposed: row > column }
    }

    /// Factors `matrix`. Returns its number of negative eigenvalues, or `None` at a zero pivot.
    pub fn factor(&mut self) -> Option<usize> {
        self.factors.copy_from_slice(&self.matrix);
        factor(&self.pattern, &mut self.factors, &mut self.inverses)
    }

    /// Solves in place; `values` is by node.
    pub fn solve(&self, values: &mut [[f64; 4]]) {
        solve(self, values);
    }
}

#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn factor(pattern: &Pattern, blocks: &mut [Block], inverses: &mut [[f64; 4]]) -> Option<usize> {
    let (diagonal, upper) = blocks.split_at_mut(pattern.size());
    let mut scaled_row = Vec::new();
    for place in 0..pattern.size() {
        (diagonal[place], inverses[place]) = diagonalise(diagonal[place])?;
        let row = pattern.row(place);
        scaled_row.clear();
        for block in &mut upper[row.clone()] {
            let unmixed = std::mem::take(block);
            add_transposed_product(block, &diagonal[place], &unmixed, 1.0);
            let mut scaled = *block;
            for (row, inverse) in scaled.iter_mut().zip(inverses[place]) {
                *row = [row[0] * inverse, row[1] * inverse, row[2] * inverse, row[3] * inverse];
            }
            scaled_row.push(scaled);
        }
        let later = &pattern.later[row.clone()];
        for (k, &target) in later.iter().enumerate() {
            let left = std::mem::replace(&mut upper[row.start + k], scaled_row[k]);
            add_transposed_product(&mut diagonal[target as usize], &left, &scaled_row[k], -1.0);
            let mut slot = pattern.row(target as usize).start;
            for (column, right) in later[k + 1..].iter().zip(&scaled_row[k + 1..]) {
                while pattern.later[slot] != *column {
                    slot += 1;
                }
                add_transposed_product(&mut upper[slot], &left, right, -1.0);
            }
        }
    }
    Some(inverses.as_flattened().iter().filter(|&&inverse| inverse < 0.0).count())
}

/// target += sign * left' right.
#[inline(always)]
fn add_transposed_product(target: &mut Block, left: &Block, right: &Block, sign: f64) {
    let (mut sum, right) = (*target, *right);
    for (i, row) in sum.iter_mut().enumerate() {
        let product = combine(&right, [left[0][i], left[1][i], left[2][i], left[3][i]]);
        *row = std::array::from_fn(|j| row[j] + sign * product[j]);
    }
    *target = sum;
}

#[inline(always)]
fn times(block: &Block, vector: [f64; 4]) -> [f64; 4] {
    std::array::from_fn(|i| {
        (block[i][0] * vector[0] + block[i][1] * vector[1])
            + (block[i][2] * vector[2] + block[i][3] * vector[3])
    })
}

/// block' weights.
#[inline(always)]
fn combine(block: &Block, weights: [f64; 4]) -> [f64; 4] {
    std::array::from_fn(|j| {
        (weights[0] * block[0][j] + weights[1] * block[1][j])
            + (weights[2] * block[2][j] + weights[3] * block[3][j])
    })
}

#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn solve(ldl: &Ldl, values: &mut [[f64; 4]]) {
    let pattern = &ldl.pattern;
    let (mixings, upper) = ldl.factors.split_at(pattern.size());
    for (place, &node) in pattern.nodes.iter().enumerate() {
        let own = combine(&mixings[place], values[node]);
        for entry in pattern.row(place) {
            let (target, update) =
                (pattern.nodes[pattern.later[entry] as usize], combine(&upper[entry], own));
            values[target] = std::array::from_fn(|j| values[target][j] - update[j]);
        }
        values[node] = std::array::from_fn(|i| own[i] * ldl.inverses[place][i]);
    }
    for (place, &node) in pattern.nodes.iter().enumerate().rev() {
        let mut products = ZERO;
        for entry in pattern.row(place) {
            let known = values[pattern.nodes[pattern.later[entry] as usize]];
            for (sum, row) in products.iter_mut().zip(&upper[entry]) {
                *sum = std::array::from_fn(|j| sum[j] + row[j] * known[j]);
            }
        }
        let mixed = std::array::from_fn(|i| values[node][i] - products[i].iter().sum::<f64>());
        values[node] = times(&mixings[place], mixed);
    }
}

/// Finds M with M A M' = diag(d), pivoting as Bunch and Parlett do, and returns M' and 1 / d.
/// An explicit inverse of A would square the error that a binding limit brings.
#[inline(always)]
fn diagonalise(mut block: Block) -> Option<(Block, [f64; 4])> {
    let mut mixing: Block = std::array::from_fn(|i| std::array::from_fn(|j| f64::from(i == j)));
    let (mut open, mut inverses) = ([true; 4], [0.0; 4]);
    for _ in 0..4 {
        let (mut diagonal, mut pivot, mut off_diagonal, mut pair) = (0.0, 0, 0.0, (0, 0));
        for i in (0..4).filter(|&i| open[i]) {
            if block[i][i].abs() > diagonal {
                (diagonal, pivot) = (block[i][i].abs(), i);
            }
            for j in (0..i).filter(|&j| open[j]) {
                if block[i][j].abs() > off_diagonal {
                    (off_diagonal, pair) = (block[i][j].abs(), (i, j));
                }
            }
        }
        if !(diagonal + off_diagonal).is_normal() {
            return None;
        } else if diagonal < 0.64 * off_diagonal {
            // In place of a 2 x 2 pivot, one row and column are added to the other.
            let (i, j) = pair;
            let sign = (block[i][j] * (block[i][i] + block[j][j])).signum();
            add_row(&mut block, i, sign, j);
            add_row(&mut mixing, i, sign, j);
            block.iter_mut().for_each(|row| row[i] += sign * row[j]);
            pivot = i;
        }
        (open[pivot], inverses[pivot]) = (false, 1.0 / block[pivot][pivot]);
        for row in (0..4).filter(|&row| open[row]) {
            let factor = -block[row][pivot] * inverses[pivot];
            add_row(&mut block, row, factor, pivot);
            add_row(&mut mixing, row, factor, pivot);
        }
    }
    Some((std::array::from_fn(|i| std::array::from_fn(|j| mixing[j][i])), inverses))
}

#[inline(always)]
fn add_row(block: &mut Block, target: usize, factor: f64, source: usize) {
    block[target] = std::array::from_fn(|j| block[target][j] + factor * block[source][j]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_saddle_point_system_is_solved_with_its_inertia() {
        let mut ldl = Ldl::new(Arc::new(Pattern::new(1, [].into_iter())));
        ldl.matrix[0] = [
            [0.1, 0.0, 5.0, 1.0],
            [0.0, 9.0, -1.0, 4.0],
            [5.0, -1.0, 0.0, 0.0],
            [1.0, 4.0, 0.0, 0.0],
        ];
        assert_eq!(ldl.factor(), Some(2));
        let mut values = [[19.1, 31.0, 3.0, 9.0]];
        ldl.solve(&mut values);
        assert!(
            values[0]
                .iter()
                .zip([1.0, 2.0, 3.0, 4.0])
                .all(|(found, exact)| (found - exact).abs() < 1e-13)
        );
    }
}
