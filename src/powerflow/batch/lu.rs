//! Sparse LU over 2 x 2 blocks in f32, with a matrix of its own in each lane.
//!
//! A = (D + L)(I + U), row by row, with the pivots in the pattern's order. A bad pivot spoils only
//! its own lane, whose iteration then fails.

use std::ops::Range;

use super::{Step, keep_lanes};
use crate::grid::Pattern;
use crate::powerflow::Lanes;

/// By rows.
pub(super) type Block = [Step; 2];

/// A matrix, which turns into its factors one place at a time.
pub(super) struct Factors<'a> {
    pattern: &'a Pattern,
    /// By place. D is replaced by its inverse.
    pub diagonal: Vec<Block>,
    /// By the pattern's entries.
    pub upper: Vec<Block>,
    pub lower: Vec<Block>,
    /// Where each later place is in the row at hand.
    offsets: Vec<u32>,
}

impl<'a> Factors<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        let blocks = |count: usize| vec![Block::default(); count];
        Self {
            pattern,
            diagonal: blocks(pattern.size()),
            upper: blocks(pattern.later.len()),
            lower: blocks(pattern.later.len()),
            offsets: vec![0; pattern.size()],
        }
    }

    /// Factors one place's row and column, after all earlier ones. Returns the pivot's determinant.
    #[inline(always)]
    pub fn eliminate(&mut self, place: usize, column: &[[u32; 2]]) -> Lanes<f32> {
        let (row, later) = (self.pattern.row(place), &self.pattern.later[..]);
        for (offset, &other) in later[row.clone()].iter().enumerate() {
            self.offsets[other as usize] = offset as u32;
        }
        let (done_upper, upper) = split(&mut self.upper, &row);
        let (done_lower, lower) = split(&mut self.lower, &row);
        let pivot = &mut self.diagonal[place];
        for &[entry, end] in column {
            let (left, above) = (done_lower[entry as usize], done_upper[entry as usize]);
            subtract_product(pivot, &left, &above);
            let rest = entry as usize + 1..end as usize;
            let blocks = done_upper[rest.clone()].iter().zip(&done_lower[rest.clone()]);
            for (&other, (right, below)) in later[rest].iter().zip(blocks) {
                let offset = self.offsets[other as usize] as usize;
                subtract_product(&mut upper[offset], &left, right);
                subtract_product(&mut lower[offset], below, &above);
            }
        }
        let [[a, b], [c, d]] = *pivot;
        let determinant = a * d - b * c;
        let scale = Lanes::splat(1.0) / determinant;
        let inverse = [[d * scale, -b * scale], [-c * scale, a * scale]];
        *pivot = inverse;
        for block in upper {
            *block = product(&inverse, block);
            keep_lanes();
        }
        determinant
    }

    /// One place's part of solving (D + L) y = b in place, after all earlier ones.
    #[inline(always)]
    pub fn forward(&self, place: usize, values: &mut [Step]) {
        let own = times(&self.diagonal[place], &values[place]);
        values[place] = own;
        let row = self.pattern.row(place);
        for (&other, block) in self.pattern.later[row.clone()].iter().zip(&self.lower[row]) {
            let value = &mut values[other as usize];
            *value = minus(value, block, &own);
        }
    }

    /// One place's part of solving (I + U) x = y, after all later ones.
    #[inline(always)]
    pub fn backward(&self, place: usize, mut own: Step, values: &[Step]) -> Step {
        let row = self.pattern.row(place);
        for (&other, block) in self.pattern.later[row.clone()].iter().zip(&self.upper[row]) {
            own = minus(&own, block, &values[other as usize]);
        }
        own
    }
}

/// The blocks before a row, and those of it.
#[inline(always)]
fn split<'b>(blocks: &'b mut [Block], row: &Range<usize>) -> (&'b [Block], &'b mut [Block]) {
    let (done, own) = blocks[..row.end].split_at_mut(row.start);
    (done, own)
}

#[inline(always)]
fn times(block: &Block, step: &Step) -> Step {
    [
        (block[0][0] * step[0]).plus(block[0][1], step[1]),
        (block[1][0] * step[0]).plus(block[1][1], step[1]),
    ]
}

/// sum - block step.
#[inline(always)]
fn minus(sum: &Step, block: &Block, step: &Step) -> Step {
    [
        sum[0].minus(block[0][0], step[0]).minus(block[0][1], step[1]),
        sum[1].minus(block[1][0], step[0]).minus(block[1][1], step[1]),
    ]
}

#[inline(always)]
fn product(left: &Block, right: &Block) -> Block {
    let [first, second] =
        [times(left, &[right[0][0], right[1][0]]), times(left, &[right[0][1], right[1][1]])];
    [[first[0], second[0]], [first[1], second[1]]]
}

#[inline(always)]
fn subtract_product(target: &mut Block, left: &Block, right: &Block) {
    let first = minus(&[target[0][0], target[1][0]], left, &[right[0][0], right[1][0]]);
    let second = minus(&[target[0][1], target[1][1]], left, &[right[0][1], right[1][1]]);
    *target = [[first[0], second[0]], [first[1], second[1]]];
}
