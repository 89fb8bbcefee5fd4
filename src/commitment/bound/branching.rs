//! Best-first branching on the units' states. The least bound of the leaves is a bound.

use super::relaxation::Supply;
use super::tuning::TUNING;
use crate::control::Control;
use crate::milp::Variable;
use crate::opf::{ConicProgram, ConicSolution, ConicSolver};

struct Leaf {
    bound: f64,
    fixed: Vec<(Variable, f64)>,
    /// The state to branch on next.
    fractional: Option<Variable>,
}

/// Raises the bound of a solved program while there is work to spend, or until it is `enough`.
pub(super) fn branch(
    supply: &Supply<'_>,
    (program, root): (&ConicProgram, &ConicSolution),
    enough: f64,
    control: &Control,
) -> f64 {
    let fractional = supply.most_fractional(&root.values);
    let mut lowest = Leaf { bound: root.bound, fixed: Vec::new(), fractional };
    let solves = ((TUNING.branching_work / root.work) as usize).min(TUNING.branching_solves);
    let (mut leaves, mut bounds) = (Vec::new(), vec![root.bound]);
    let (patience, least_gain) = TUNING.branching_patience;
    for _ in 0..solves / 2 {
        let Some(state) = lowest.fractional else { break };
        let earlier = bounds.iter().rev().nth(patience).unwrap_or(&f64::NEG_INFINITY);
        if lowest.bound - earlier < least_gain * lowest.bound.abs()
            || lowest.bound >= enough
            || control.should_stop()
        {
            break;
        }
        for value in [0.0, 1.0] {
            let (mut program, mut fixed) = (program.clone(), lowest.fixed.clone());
            fixed.push((state, value));
            fixed.iter().for_each(|&(state, value)| program.model.equal(state, value));
            let solved = ConicSolver::new(&program)
                .map(|solver| solver.solve(TUNING.tolerance, enough, control));
            leaves.push(Leaf {
                bound: solved
                    .as_ref()
                    .map_or(lowest.bound, |solved| solved.bound.max(lowest.bound)),
                fractional: solved.and_then(|solved| supply.most_fractional(&solved.values)),
                fixed,
            });
        }
        leaves.sort_by(|a, b| b.bound.total_cmp(&a.bound));
        lowest = leaves.pop().unwrap_or(lowest);
        bounds.push(lowest.bound);
    }
    lowest.bound
}
