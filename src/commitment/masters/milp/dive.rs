//! The dive: rounds the relaxation in a few steps, the largest units first.
//!
//! Rounding one unit only moves the fraction to the next one at the margin. So each step fixes all
//! states of the largest units left, and the fractions end on the smallest, where they cost least.

use super::relaxation::{Relaxation, Solved};
use crate::error::Result;
use crate::milp::Solution;

/// A share this near to 0 or 1 is that.
pub(super) const WHOLE: f64 = 1e-4;
/// While smaller units of at least this many times its size are left to make up for it, a unit is
/// rounded to the nearest. After that it is rounded up.
const COVER: f64 = 8.0;
/// The share from which on is nearest. Too little capacity costs more than too much.
const NEAREST: f64 = 0.4;

impl Relaxation<'_, '_> {
    pub(super) fn dive(&mut self, mut solution: Solution) -> Result<Solved> {
        let (problem, mut fixed) = (self.milp.problem, Vec::new());
        let size_mw = |row: usize| problem.units[row].max_mw.abs();
        let mut left: Vec<usize> = self.milp.binaries().map(|binary| binary.1).collect();
        left.dedup();
        left.sort_by(|&a, &b| size_mw(b).total_cmp(&size_mw(a)));
        while !left.is_empty() {
            let milp = &*self.milp;
            let share = |row: usize, period: usize| milp.on[row][period].value(&solution.values);
            let is_open = |&index: &usize| {
                (0..problem.periods)
                    .any(|period| (WHOLE..1.0 - WHOLE).contains(&share(left[index], period)))
            };
            let open: Vec<usize> = (0..left.len()).filter(is_open).collect();
            let last = open.get((self.tuning.dive_step * open.len() as f64) as usize).copied();
            let rows: Vec<usize> = left.drain(..last.map_or(left.len(), |last| last + 1)).collect();
            let left_mw: f64 = left.iter().map(|&row| size_mw(row)).sum();
            for row in rows {
                let threshold = if left_mw > COVER * size_mw(row) { NEAREST } else { WHOLE };
                let pattern = problem.nearest_pattern(row, |period, window| {
                    let (share, is_given) =
                        (share(row, period), milp.on[row][period].as_variable().is_none());
                    let distance = if window.is_some() {
                        threshold * (1.0 - share)
                    } else {
                        (1.0 - threshold) * share
                    };
                    distance * if is_given { 1e15 } else { 1e9 }
                });
                let states = milp.on[row].iter().zip(pattern);
                fixed.extend(
                    states.filter_map(|(on, state)| Some((on.as_variable()?, f64::from(state)))),
                );
            }
            solution = match self.solve(&fixed)? {
                Ok(solution) => solution,
                failure => return Ok(failure),
            };
        }
        Ok(Ok(solution))
    }
}
