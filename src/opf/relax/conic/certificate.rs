//! A lower bound from any multipliers, by weak duality (after Neumaier and Shcherbina, and Jansson).
//!
//! Take a price y for each row and a positive semidefinite Z for each cone. At every solution,
//!
//! ```text
//! c x >= c x - sum of y (a x - b) - sum of tr Z (C + sum of x_j A_j),
//! ```
//!
//! where b is the row's limit on the side that y's sign names. That is linear in x, so its least
//! value within the variables' limits is a bound. A Cholesky factorisation certifies each Z.

use super::presolve::terms;
use super::{ConicProgram, dense};
use crate::grid::Complex;

/// More than the share of the terms' sizes that rounding can lose.
const ROUNDING: f64 = 256.0 * f64::EPSILON;

/// The bound, and what each variable, row and cone adds to it.
#[derive(Clone, Debug)]
pub(crate) struct Certificate {
    pub bound: f64,
    pub row_prices: Vec<f64>,
    /// Within the model's own limits, so that a part of the sum does not rest on any other row.
    pub by_variable: Vec<f64>,
    pub by_row: Vec<f64>,
    pub by_cone: Vec<f64>,
}

impl Certificate {
    /// `matrices` holds each cone's Z in turn. `None` if the multipliers prove nothing.
    pub(super) fn new(
        program: &ConicProgram,
        limits: &[(f64, f64)],
        row_prices: Vec<f64>,
        mut matrices: &[Complex],
    ) -> Option<Self> {
        let model = &program.model;
        // Each reduced cost, with the sum of its terms' sizes.
        let mut reduced: Vec<(f64, f64)> =
            model.columns.iter().map(|column| (column.cost, column.cost.abs())).collect();
        let mut subtract = |column: usize, term: f64| {
            reduced[column] = (reduced[column].0 - term, reduced[column].1 + term.abs());
        };
        let rounded_down = |value: f64, size: f64| value - ROUNDING * size.abs();

        let mut by_row = vec![0.0; model.rows.len()];
        for ((row, &price), part) in model.rows.iter().zip(&row_prices).zip(&mut by_row) {
            if price != 0.0 {
                terms(row).for_each(|(column, weight)| subtract(column, price * weight));
                let earned = price * if price > 0.0 { row.low } else { row.high };
                *part = rounded_down(earned, earned);
            }
        }
        let (mut by_cone, mut factor) = (Vec::new(), Vec::new());
        for cone in &program.cones {
            let matrix = matrices.split_off(..cone.constant.len())?;
            matrix.clone_into(&mut factor);
            if !dense::cholesky(cone.order, &mut factor) {
                return None;
            }
            cone.traces(matrix).for_each(|(column, trace)| subtract(column, trace));
            let earned = -dense::inner(matrix, &cone.constant);
            by_cone.push(rounded_down(earned, earned));
        }
        let least = |(&(cost, size), (low, high)): (&(f64, f64), (f64, f64))| {
            let at = |value: f64| rounded_down(cost * value, size * value);
            if cost.is_finite() { at(low).min(at(high)) } else { f64::NEG_INFINITY }
        };
        let of_variables: f64 = reduced.iter().zip(limits.iter().copied()).map(least).sum();
        let bound = model.fixed_cost + of_variables + by_row.iter().chain(&by_cone).sum::<f64>();
        let stated = model.columns.iter().map(|column| (column.low, column.high));
        let by_variable = reduced.iter().zip(stated).map(least).collect();
        bound.is_finite().then_some(Self { bound, row_prices, by_variable, by_row, by_cone })
    }
}
