//! The dive: rounds the relaxation step by step, each step a warm linear solve.
//!
//! Rounding one unit only moves the fraction to the next one at the margin. So a long step fixes all
//! states of the largest units left, and the fractions end on the smallest, where they cost least.
//! The shortest step rounds a few states of one unit, and tries both ways.

use super::relaxation::{Relaxation, Solved};
use crate::commitment::Commitment;
use crate::error::Result;
use crate::milp::{Failure, Request, Solution, Variable};

/// A share this near to 0 or 1 is that.
pub(super) const WHOLE: f64 = 1e-4;
/// While smaller units of at least this many times its size are left to make up for it, a long step
/// rounds a unit to the nearest. After that it rounds up.
const COVER: f64 = 8.0;
/// The share from which on is nearest. Too little capacity costs more than too much.
const NEAREST: f64 = 0.4;
/// A short step rounds shares above this up without trying the other way.
const NEARLY_ON: f64 = 0.8;
/// It rounds a unit in every period where that has this much of its largest share.
const LEADING: f64 = 0.7;

type Fixed = Vec<(Variable, f64)>;

/// A state that is neither on nor off.
#[derive(Clone, Copy)]
struct Open {
    variable: Variable,
    row: usize,
    share: f64,
}

impl Relaxation<'_, '_> {
    /// A dive of short steps keeps the states on which the relaxation and a `known` commitment agree.
    pub(super) fn dive(
        &mut self,
        mut solution: Solution,
        known: Option<&Commitment>,
    ) -> Result<Solved> {
        let size_mw = |row: usize| self.milp.problem.units[row].max_mw.abs();
        let mut left: Vec<usize> = self.milp.binaries().map(|(_, row, _)| row).collect();
        left.dedup();
        left.sort_by(|&a, &b| size_mw(b).total_cmp(&size_mw(a)));
        let is_short = self.tuning.dive_step * (left.len() as f64) < 1.0;
        let mut fixed =
            known.filter(|_| is_short).map_or(Vec::new(), |known| self.milp.start(known));
        fixed.retain(|&(variable, state)| (solution.value(variable) - state).abs() < WHOLE);
        loop {
            let states = self.milp.binaries().map(|(variable, row, _)| Open {
                variable,
                row,
                share: solution.value(variable),
            });
            let open: Vec<Open> =
                states.filter(|state| (WHOLE..1.0 - WHOLE).contains(&state.share)).collect();
            let next = if open.is_empty() {
                return Ok(Ok(solution));
            } else if is_short {
                match self.short_step(&open, &mut fixed) {
                    Ok(rounded) if self.add_violated_rows(&rounded)? => self.solve(&fixed)?,
                    rounded => rounded,
                }
            } else {
                fixed.extend(self.long_step(&open, &mut left, &solution));
                self.solve(&fixed)?
            };
            solution = match next {
                Ok(solution) => solution,
                failure => return Ok(failure),
            };
        }
    }

    /// Takes the largest units out of `left`, and gives each its nearest pattern.
    fn long_step(&self, open: &[Open], left: &mut Vec<usize>, solution: &Solution) -> Fixed {
        let (milp, problem) = (&*self.milp, self.milp.problem);
        let size_mw = |row: usize| problem.units[row].max_mw.abs();
        let places: Vec<usize> =
            (0..left.len()).filter(|&at| open.iter().any(|state| state.row == left[at])).collect();
        let last = places.get((self.tuning.dive_step * places.len() as f64) as usize);
        let rows: Vec<usize> = left.drain(..last.map_or(left.len(), |last| last + 1)).collect();
        let (left_mw, mut fixed) = (left.iter().map(|&row| size_mw(row)).sum::<f64>(), Vec::new());
        for row in rows {
            let threshold = if left_mw > COVER * size_mw(row) { NEAREST } else { WHOLE };
            let pattern = problem.nearest_pattern(row, |period, window| {
                let state = &milp.on[row][period];
                let share = state.value(&solution.values);
                let distance = if window.is_some() {
                    threshold * (1.0 - share)
                } else {
                    (1.0 - threshold) * share
                };
                distance * if state.as_variable().is_none() { 1e15 } else { 1e9 }
            });
            let states = milp.on[row].iter().zip(pattern);
            fixed.extend(
                states.filter_map(|(on, state)| Some((on.as_variable()?, f64::from(state)))),
            );
        }
        fixed
    }

    /// Rounds the states with the largest shares, whichever way costs less.
    fn short_step(&mut self, open: &[Open], fixed: &mut Fixed) -> Solved {
        let Some(&leader) = open.iter().max_by(|a, b| a.share.total_cmp(&b.share)) else {
            return Err(Failure::Infeasible);
        };
        let is_nearly_on = leader.share >= NEARLY_ON;
        let is_chosen = |state: &&Open| match is_nearly_on {
            true => state.share >= NEARLY_ON,
            false => state.row == leader.row && state.share >= LEADING * leader.share,
        };
        let chosen: Vec<Variable> =
            open.iter().filter(is_chosen).map(|state| state.variable).collect();
        let mut try_rounding = |variables: &[Variable], state: f64| {
            let all: Fixed = fixed
                .iter()
                .copied()
                .chain(variables.iter().map(|&variable| (variable, state)))
                .collect();
            self.milp
                .solve(Request { relaxed: true, fixed: &all, ..self.request })
                .map(|solved| (solved, all))
        };
        let down = if is_nearly_on { Err(Failure::Infeasible) } else { try_rounding(&chosen, 0.0) };
        let rounded = match (try_rounding(&chosen, 1.0), down) {
            (Ok(up), Ok(down)) if down.0.objective < up.0.objective => Ok(down),
            (up, down) => up.or(down),
        };
        let (solution, all) = rounded.or_else(|_| try_rounding(&[leader.variable], 0.0))?;
        *fixed = all;
        Ok(solution)
    }
}
