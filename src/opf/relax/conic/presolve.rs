//! The limits that rows imply, and the rows that then still say something.

use crate::milp::{Model, Row};

const PASSES: usize = 8;
/// A variable with a narrower range is held at its lower limit.
const FIXED_WIDTH: f64 = 1e-9;
/// A row must be missed by this share of its size to prove that there is no solution.
const CLEAR_MISS: f64 = 1e-6;

/// sum of weight x >= low, or = low, over the variables that are not fixed.
pub(super) struct Constraint {
    /// The model's row, and the sign that it is taken with.
    pub origin: (usize, f64),
    pub terms: Vec<(usize, f64)>,
    pub low: f64,
    pub is_equality: bool,
}

impl Constraint {
    pub fn excess(&self, values: &[f64]) -> f64 {
        self.terms.iter().map(|&(column, weight)| weight * values[column]).sum::<f64>() - self.low
    }
}

pub(super) struct Presolved {
    /// By variable. They hold at every solution.
    pub limits: Vec<(f64, f64)>,
    pub constraints: Vec<Constraint>,
    pub is_infeasible: bool,
}

impl Presolved {
    pub fn new(model: &Model) -> Self {
        let limits = model.columns.iter().map(|column| (column.low, column.high)).collect();
        let mut presolved = Self { limits, constraints: Vec::new(), is_infeasible: false };
        for _ in 0..PASSES {
            if model.rows.iter().filter(|row| presolved.tighten(row)).count() == 0 {
                break;
            }
        }
        model.rows.iter().enumerate().for_each(|(index, row)| presolved.add(index, row));
        presolved
    }

    pub fn is_free(&self, column: usize) -> bool {
        self.limits[column].1 - self.limits[column].0 > FIXED_WIDTH
    }

    /// The least and the most that these terms can add up to.
    fn span(&self, terms: impl Iterator<Item = (usize, f64)>) -> (f64, f64) {
        terms.fold((0.0, 0.0), |(least, most), (column, weight)| {
            let (a, b) = (weight * self.limits[column].0, weight * self.limits[column].1);
            (least + a.min(b), most + a.max(b))
        })
    }

    /// Turns a row with one free variable into that one's limits. Returns whether they changed.
    fn tighten(&mut self, row: &Row) -> bool {
        let mut free = terms(row).filter(|term| self.is_free(term.0));
        let (Some((column, weight)), None) = (free.next(), free.next()) else { return false };
        drop(free);
        let (least, most) = self.span(terms(row).filter(|term| term.0 != column));
        let (low, high) = self.limits[column];
        // Dividing by a weight that is next to nothing would make a limit of a rounding error.
        if weight.abs() * (high - low) < CLEAR_MISS * (1.0 + least.abs() + most.abs()) {
            return false;
        }
        let (a, b) = ((row.low - most) / weight, (row.high - least) / weight);
        self.limits[column] = (a.min(b).max(low).min(high), a.max(b).min(high).max(low));
        self.limits[column] != (low, high)
    }

    fn add(&mut self, index: usize, row: &Row) {
        let (least, most) = self.span(terms(row));
        let miss = CLEAR_MISS * (1.0 + least.abs() + most.abs());
        self.is_infeasible |= least > row.high + miss || most < row.low - miss;
        let (free, fixed): (Vec<_>, Vec<_>) = terms(row).partition(|term| self.is_free(term.0));
        let (fixed, is_equality) = (self.span(fixed.into_iter()).0, row.low == row.high);
        let sides = [
            (1.0, row.low, is_equality || least < row.low),
            (-1.0, row.high, !is_equality && most > row.high),
        ];
        for (sign, limit, _) in sides.into_iter().filter(|side| side.2 && free.len() > 1) {
            self.constraints.push(Constraint {
                origin: (index, sign),
                terms: free.iter().map(|&(column, weight)| (column, sign * weight)).collect(),
                low: sign * (limit - fixed),
                is_equality,
            });
        }
    }
}

pub(super) fn terms(row: &Row) -> impl Iterator<Item = (usize, f64)> {
    row.terms.iter().map(|&(variable, weight)| (variable.index(), weight))
}
