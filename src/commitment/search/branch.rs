//! The solver's own branch and bound.

use super::relaxation::{MAX_ROW_PASSES, Outcome, Search, add_violated_rows};
use crate::commitment::Commitment;
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::NetworkModel;
use crate::error::Result;
use crate::milp::{Failure, Request, Solution, Solver, Variable};

/// How far one MILP is searched.
struct Limits {
    gap: f64,
    /// Branch-and-bound nodes, by HiGHS and by microlp.
    nodes: [usize; 2],
    /// Times that the MILP is solved again for rows that its solution violates.
    passes: usize,
}

/// For a model that is solved once.
const EXACT: Limits = Limits { gap: 1e-3, nodes: [2_000, 20_000], passes: MAX_ROW_PASSES };
/// For an adaptive model, which is only an estimate that the next round replaces.
const ESTIMATE: Limits = Limits { gap: 3e-3, nodes: [100, 500], passes: 2 };
/// The gap and the nodes for the few units near a dive.
const NEAR: (f64, usize) = (5e-5, 1_000);

/// Network rows are added where that is cheap: in the relaxation before the MILP, and with its
/// commitment fixed after it. It is solved again if those raised the cost.
pub(super) fn branch_and_bound(
    search: &Search<'_>,
    milp: &mut Formulation<'_>,
    network: &mut dyn NetworkModel,
    mut start: Vec<(Variable, f64)>,
) -> Result<Outcome> {
    let limits = if network.adapts() && search.settings.gap.is_none() { ESTIMATE } else { EXACT };
    let node_limit = search.settings.gap.is_none().then(|| match search.settings.solver {
        Solver::Highs => limits.nodes[0],
        Solver::Microlp if search.problem.has_many_binaries() => ESTIMATE.nodes[1],
        Solver::Microlp => limits.nodes[1],
    });
    let (gap, mut last) = (search.settings.gap.unwrap_or(limits.gap), Err(Failure::Stopped));
    for _ in 0..limits.passes {
        let mut solution =
            match milp.solve(Request { start: &start, node_limit, gap, ..search.request() }) {
                Err(Failure::Stopped) => break,
                Err(failure) => return Ok(Err(failure)),
                Ok(solution) => solution,
            };
        start = milp.start(&milp.commitment(&solution.values));
        let acceptable = solution.objective + gap * solution.objective.abs();
        let mut holds = !add_violated_rows(milp, network, &solution)?;
        if !holds && let Ok(repriced) = search.solve_relaxed(milp, network, &start, None)? {
            (holds, solution) = (repriced.objective <= acceptable, repriced);
        }
        last = Ok(solution);
        if holds {
            break;
        }
    }
    Ok(last)
}

/// Improves a dive's solution by branch and bound, with those units left off that neither it, the
/// relaxation nor the `best` commitment so far has on: a relaxation enforced neighbourhood search
/// (RENS; Berthold, 2014).
pub(super) fn branch_near(
    search: &Search<'_>,
    milp: &mut Formulation<'_>,
    network: &mut dyn NetworkModel,
    relaxed: &Solution,
    dived: Solution,
    best: Option<&Commitment>,
) -> Result<Outcome> {
    let on = milp.commitment(&dived.values);
    let is_used = |row: usize| {
        milp.on[row].iter().any(|state| state.value(&relaxed.values) > 1e-4)
            || std::iter::once(&on).chain(best).any(|known| known[row].contains(&true))
    };
    let fixed: Vec<_> =
        milp.binaries().filter(|binary| !is_used(binary.1)).map(|binary| (binary.0, 0.0)).collect();
    let start = milp.start(best.unwrap_or(&on));
    let request = Request {
        start: &start,
        fixed: &fixed,
        node_limit: Some(NEAR.1),
        gap: NEAR.0,
        ..search.request()
    };
    let Ok(found) = milp.solve(request) else { return Ok(Ok(dived)) };
    let whole = milp.start(&milp.commitment(&found.values));
    // A solution in hand is worth pricing when the time for MILPs is up.
    let repriced = Search { milp_control: search.control, ..*search }
        .solve_relaxed(milp, network, &whole, None)?;
    Ok(Ok(repriced.ok().filter(|repriced| repriced.objective < dived.objective).unwrap_or(dived)))
}
