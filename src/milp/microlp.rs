//! microlp, the solver that needs nothing but Rust.

use std::time::Duration;

use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions, TerminationReason};

use super::{Failure, Model, Request, Solution};

/// microlp cannot be interrupted, so it runs for this long at a time.
const SLICE: Duration = Duration::from_millis(500);

pub(super) fn solve(model: &Model, request: Request<'_>) -> Result<Solution, Failure> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let variables: Vec<_> = (request.columns(model).iter())
        .map(|column| match column.integer {
            true => problem.add_integer_var(column.cost, (column.low as i32, column.high as i32)),
            false => problem.add_var(column.cost, (column.low, column.high)),
        })
        .collect();
    // The gap is relative to the whole objective.
    problem.add_var(model.fixed_cost, (1.0, 1.0));
    for row in model.rows.iter().filter(|row| !row.terms.is_empty()) {
        let terms: Vec<_> = row.terms.iter().map(|&(v, weight)| (variables[v.0], weight)).collect();
        if row.low == row.high {
            problem.add_constraint(&terms, ComparisonOp::Eq, row.low);
            continue;
        }
        for (operator, side) in [(ComparisonOp::Ge, row.low), (ComparisonOp::Le, row.high)] {
            if side.is_finite() {
                problem.add_constraint(&terms, operator, side);
            }
        }
    }

    let slice = || Some(request.control.remaining().map_or(SLICE, |left| left.min(SLICE)));
    let node_limit = request.node_limit.map(|nodes| nodes as u64);
    let mut options = SolveOptions::default();
    (options.time_limit, options.mip_gap, options.node_limit) = (slice(), request.gap, node_limit);
    if !request.start.is_empty() && !request.relaxed {
        options.warm_start =
            Some(request.start.iter().map(|&(v, x)| (variables[v.0], x)).collect());
    }
    let failure = |error| match error {
        microlp::Error::Infeasible => Failure::Infeasible,
        other => Failure::Solver(format!("microlp failed: {other}")),
    };
    let mut outcome = problem.solve_with(options).map_err(failure)?;
    while outcome.termination_reason() == TerminationReason::TimeLimit
        && !request.control.should_stop()
    {
        let mut resume = outcome.last_resume_options();
        resume.time_limit = slice();
        resume.node_limit =
            node_limit.map(|nodes| nodes.saturating_sub(outcome.stats().nodes_solved));
        outcome = outcome.resume_with(resume).map_err(failure)?;
    }
    let solution = outcome.solution().ok_or(Failure::Stopped)?;
    let values: Vec<f64> = variables.iter().map(|&variable| solution.var_value(variable)).collect();
    let objective = model.objective(&values);
    Ok(Solution { values, objective })
}
