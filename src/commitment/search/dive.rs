//! A good commitment for a large MILP, by rounding its relaxation step by step.
//!
//! Each step is a warm linear solve, and network rows are added as the commitment takes shape.
//! Branch and bound sees only the rows that it starts with, and spends far longer at its root.

use super::relaxation::{Outcome, Search, add_violated_rows};
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::NetworkModel;
use crate::error::Result;
use crate::milp::{Linear, Request, Solution, Variable};

const WHOLE: f64 = 1e-4;
/// Shares above this are rounded up without trying the other way.
const NEARLY_ON: f64 = 0.8;
/// A unit is rounded in every period where it has this much of its largest share.
const LEADING: f64 = 0.7;

/// A state that is neither on nor off.
#[derive(Clone, Copy)]
struct Open {
    variable: Variable,
    row: usize,
    share: f64,
}

/// States on which the relaxed `solution` and the `incumbent` agree are fixed from the start:
/// relaxation induced neighbourhood search (RINS; Danna, Rothberg and Le Pape, 2005).
pub(super) fn dive(
    search: &Search<'_>,
    milp: &mut Formulation<'_>,
    network: &mut dyn NetworkModel,
    mut solution: Solution,
    incumbent: &[(Variable, f64)],
) -> Result<Outcome> {
    let binaries: Vec<_> = milp.binaries().collect();
    let mut fixed = incumbent.to_vec();
    fixed.retain(|&(variable, state)| {
        (Linear::from(variable).value(&solution.values) - state).abs() < WHOLE
    });
    loop {
        let states = binaries.iter().map(|&(variable, row, _)| Open {
            variable,
            row,
            share: Linear::from(variable).value(&solution.values),
        });
        let open: Vec<Open> =
            states.filter(|state| (WHOLE..1.0 - WHOLE).contains(&state.share)).collect();
        let Some(&leader) = open.iter().max_by(|a, b| a.share.total_cmp(&b.share)) else { break };
        let fixing = |chosen: &dyn Fn(&Open) -> bool, state: f64| -> Vec<(Variable, f64)> {
            let more = open.iter().filter(|own| chosen(own)).map(|own| (own.variable, state));
            fixed.iter().copied().chain(more).collect()
        };
        let request = Request { relaxed: true, basis: solution.basis.as_ref(), ..search.request() };
        let chosen = if leader.share >= NEARLY_ON {
            let up = fixing(&|own| own.share >= NEARLY_ON, 1.0);
            milp.solve(Request { fixed: &up, ..request }).map(|solved| (solved, up))
        } else {
            let is_leading =
                |own: &Open| own.row == leader.row && own.share >= LEADING * leader.share;
            let (up, down) = (fixing(&is_leading, 1.0), fixing(&is_leading, 0.0));
            match milp.solve_both([&up, &down].map(|fixed| Request { fixed, ..request })) {
                [Ok(on), Ok(off)] if off.objective < on.objective => Ok((off, down)),
                [on, off] => on.map(|on| (on, up)).or(off.map(|off| (off, down))),
            }
        };
        let leader_off = |_| {
            let down = fixing(&|own| own.variable == leader.variable, 0.0);
            milp.solve(Request { fixed: &down, ..request }).map(|solved| (solved, down))
        };
        (solution, fixed) = match chosen.or_else(leader_off) {
            Ok(chosen) => chosen,
            Err(failure) => return Ok(Err(failure)),
        };
        if add_violated_rows(milp, network, &solution)? {
            solution = match search.solve_relaxed(milp, network, &fixed, solution.basis.as_ref())? {
                Ok(solution) => solution,
                failure => return Ok(failure),
            };
        }
    }
    let whole = milp.start(&milp.commitment(&solution.values));
    search.solve_relaxed(milp, network, &whole, solution.basis.as_ref())
}
