//! A good commitment for a large MILP, by rounding its relaxation one unit at a time.
//!
//! Each step is a warm linear solve, and network rows are added as the commitment takes shape.
//! Branch and bound sees only the rows that it starts with, and spends far longer at its root.

use super::{Outcome, Search};
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::NetworkModel;
use crate::error::Result;
use crate::milp::{Linear, Request, Solution, Variable};

const WHOLE: f64 = 1e-4;
/// Shares above this are rounded up without trying the other way.
const NEARLY_ON: f64 = 0.8;
/// The unit with the largest share is rounded in every period where it has this much of that share.
const LEADING: f64 = 0.7;

/// States on which the relaxed `solution` and the `incumbent` agree are fixed from the start:
/// relaxation induced neighbourhood search (RINS; Danna, Rothberg and Le Pape, 2005).
pub(crate) fn dive(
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
        let shares = binaries.iter().map(|&(variable, row, _)| {
            (variable, row, Linear::from(variable).value(&solution.values))
        });
        let open: Vec<_> = shares.filter(|state| (WHOLE..1.0 - WHOLE).contains(&state.2)).collect();
        let Some(&(leader, row, top)) = open.iter().max_by(|a, b| a.2.total_cmp(&b.2)) else {
            return search.solve_relaxed(
                milp,
                network,
                &milp.start(&milp.commitment(&solution.values)),
                solution.basis.as_ref(),
            );
        };
        let rounded = |keep: &dyn Fn(usize, f64) -> bool, state: f64| -> Vec<(Variable, f64)> {
            let chosen = open.iter().filter(|own| keep(own.1, own.2)).map(|own| (own.0, state));
            fixed.iter().copied().chain(chosen).collect()
        };
        let solve = |fixed: Vec<(Variable, f64)>| {
            let request = Request::new(search.settings.solver, search.milp_control);
            let solved = milp.model.solve(Request {
                relaxed: true,
                fixed: &fixed,
                basis: solution.basis.as_ref(),
                ..request
            });
            solved.map(|solved| (solved, fixed))
        };
        let (up, down) = if top >= NEARLY_ON {
            (solve(rounded(&|_, share| share >= NEARLY_ON, 1.0)), None)
        } else {
            let is_leading = |own: usize, share: f64| own == row && share >= LEADING * top;
            rayon::join(
                || solve(rounded(&is_leading, 1.0)),
                || solve(rounded(&is_leading, 0.0)).ok(),
            )
        };
        let chosen = match (up, down) {
            (Ok(up), Some(down)) => Ok(if down.0.objective < up.0.objective { down } else { up }),
            (up, down) => {
                down.map_or(up, Ok).or_else(|_| solve([&fixed[..], &[(leader, 0.0)]].concat()))
            }
        };
        (solution, fixed) = match chosen {
            Ok(chosen) => chosen,
            Err(failure) => return Ok(Err(failure)),
        };
        if network.add_violated_rows(milp, &solution.values)? {
            solution = match search.solve_relaxed(milp, network, &fixed, solution.basis.as_ref())? {
                Ok(solution) => solution,
                failure => return Ok(failure),
            };
        }
    }
}
