//! HiGHS, on one thread so that results repeat. Interruption, partial starts and bases are not
//! in the `highs` crate, so those go through the C interface.

use std::ffi::{c_char, c_int, c_void};

use highs::{HighsModelStatus, HighsSolutionStatus, RowProblem, Sense};
use highs_sys::{HighsCallbackDataIn, HighsCallbackDataOut, HighsInt};

use super::{Basis, Failure, Model, Request, Solution};
use crate::control::Control;

/// The simplex, interior-point and branch-and-bound interrupt callbacks.
const INTERRUPT_CALLBACKS: [HighsInt; 3] = [1, 2, 6];
const AT_LOWER_BOUND: HighsInt = 0;
const BASIC: HighsInt = 1;

unsafe extern "C" fn interrupt_if_stopped(
    _kind: c_int,
    _message: *const c_char,
    _out: *const HighsCallbackDataOut,
    data_in: *mut HighsCallbackDataIn,
    control: *mut c_void,
) {
    // SAFETY: `control` is the reference that `solve` registered, which outlives the solver, and
    // HiGHS passes `data_in` as null or as valid for this call.
    unsafe {
        if let Some(data_in) = data_in.as_mut() {
            data_in.user_interrupt = (*control.cast::<Control>()).should_stop().into();
        }
    }
}

pub(super) fn solve(model: &Model, request: Request<'_>) -> Result<Solution, Failure> {
    let refused = |status| Failure::Solver(format!("HiGHS refused the model: {status:?}"));
    let mut problem = RowProblem::new();
    let columns: Vec<_> = (request.columns(model).iter())
        .map(|column| {
            problem.add_column_with_integrality(
                column.cost,
                column.low..=column.high,
                column.integer,
            )
        })
        .collect();
    for row in &model.rows {
        let terms = row.terms.iter().map(|&(variable, weight)| (columns[variable.0], weight));
        problem.add_row(row.low..=row.high, terms);
    }
    let mut highs = problem.try_optimise(Sense::Minimise).map_err(refused)?;
    highs.set_option("threads", 1);
    highs.set_option("mip_rel_gap", request.gap);
    // Measured on commitment problems, these cost more time than they save.
    for option in [
        "mip_allow_restart",
        "mip_heuristic_run_feasibility_jump",
        "mip_heuristic_run_root_reduced_cost",
    ] {
        highs.set_option(option, false);
    }
    highs.set_option("mip_pscost_minreliable", 0);
    if let Some(nodes) = request.node_limit {
        highs.set_option("mip_max_nodes", nodes as i32);
    }
    if let Some(left) = request.control.remaining() {
        highs.set_option("time_limit", left.as_secs_f64());
    }
    if request.relaxed {
        // Devex pricing: steepest-edge weights would be computed anew for each warm solve.
        highs.set_option("simplex_dual_edge_weight_strategy", 1);
    }
    prepare(&mut highs, model, &request);

    let mut solved = highs.try_solve().map_err(refused)?;
    let is_mixed = !request.relaxed && model.columns.iter().any(|column| column.integer);
    let feasible = solved.primal_solution_status() == HighsSolutionStatus::Feasible;
    match solved.status() {
        HighsModelStatus::Optimal => {}
        HighsModelStatus::Infeasible | HighsModelStatus::UnboundedOrInfeasible => {
            return Err(Failure::Infeasible);
        }
        _ if is_mixed && feasible => {}
        _ if is_mixed || request.control.should_stop() => return Err(Failure::Stopped),
        status => return Err(Failure::Solver(format!("HiGHS ended with {status:?}"))),
    }
    let values = solved.get_solution().columns().to_vec();
    let objective = model.objective(&values);
    if is_mixed {
        let bound = solved.double_info_value(c"mip_dual_bound").map_err(refused)?;
        return Ok(Solution { values, objective, bound, basis: None });
    }
    let mut basis =
        Basis { columns: vec![0; model.columns.len()], rows: vec![0; model.rows.len()] };
    // SAFETY: the handle is live, and the arrays have one entry per column and per row.
    let status = unsafe {
        highs_sys::Highs_getBasis(
            solved.as_mut_ptr(),
            basis.columns.as_mut_ptr(),
            basis.rows.as_mut_ptr(),
        )
    };
    Ok(Solution { values, objective, bound: objective, basis: (status == 0).then_some(basis) })
}

/// A start or basis that HiGHS declines only costs time, so their statuses are not checked.
fn prepare(highs: &mut highs::Model, model: &Model, request: &Request<'_>) {
    let handle = highs.as_mut_ptr();
    let (indices, values): (Vec<HighsInt>, Vec<f64>) =
        request.start.iter().map(|&(variable, value)| (variable.0 as HighsInt, value)).unzip();
    let basis = request.basis.cloned().map(|mut basis| {
        basis.columns.resize(model.columns.len(), AT_LOWER_BOUND);
        basis.rows.resize(model.rows.len(), BASIC);
        basis
    });
    // SAFETY: the handle is live; each array has the length that HiGHS is told or that the model
    // has, and is copied; the callback only reads the control, which outlives the solver.
    unsafe {
        highs_sys::Highs_changeObjectiveOffset(handle, model.fixed_cost);
        let control = std::ptr::from_ref(request.control).cast_mut().cast();
        highs_sys::Highs_setCallback(handle, Some(interrupt_if_stopped), control);
        for kind in INTERRUPT_CALLBACKS {
            highs_sys::Highs_startCallback(handle, kind);
        }
        if !indices.is_empty() && !request.relaxed {
            let count = indices.len() as HighsInt;
            highs_sys::Highs_setSparseSolution(handle, count, indices.as_ptr(), values.as_ptr());
        }
        if let Some(basis) = basis.as_ref().filter(|_| request.relaxed) {
            highs_sys::Highs_setBasis(handle, basis.columns.as_ptr(), basis.rows.as_ptr());
        }
    }
}
