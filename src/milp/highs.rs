//! HiGHS, on one thread so that results repeat. Interruption, partial starts and changes
//! to a solved model are not in the `highs` crate, so those go through the C interface.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

use highs::{RowProblem, Sense};
use highs_sys::{HighsCallbackDataIn, HighsCallbackDataOut, HighsInt};

use super::model::{Column, Model};
use super::request::{Failure, Request, Solution};
use crate::control::Control;

/// The simplex, interior-point and branch-and-bound interrupt callbacks.
const INTERRUPT_CALLBACKS: [HighsInt; 3] = [1, 2, 6];
/// The limits on time, iterations and nodes, and an interruption.
const LIMIT_STATUSES: [HighsInt; 4] = [13, 14, 16, 17];
const FEASIBLE: HighsInt = 2;

unsafe extern "C" fn interrupt_if_stopped(
    _kind: c_int,
    _message: *const c_char,
    _out: *const HighsCallbackDataOut,
    data_in: *mut HighsCallbackDataIn,
    control: *mut c_void,
) {
    // SAFETY: `control` is the reference that `run` registered, which outlives that run, and
    // HiGHS passes `data_in` as null or as valid for this call.
    unsafe {
        if let Some(data_in) = data_in.as_mut() {
            data_in.user_interrupt = (*control.cast::<Control>()).should_stop().into();
        }
    }
}

/// A solver that keeps its model and its factors between solves.
pub(super) struct Highs {
    solver: highs::Model,
    /// What it holds now.
    columns: Vec<Column>,
    row_bounds: Vec<(f64, f64)>,
}

// SAFETY: a HiGHS instance has no tie to the thread that made it.
unsafe impl Send for Highs {}
// SAFETY: nothing reaches the instance through a shared reference.
unsafe impl Sync for Highs {}

fn accepted(status: HighsInt) -> Result<(), Failure> {
    match status {
        highs_sys::STATUS_ERROR => Err(Failure::Solver("HiGHS refused the model".into())),
        _ => Ok(()),
    }
}

impl Highs {
    pub fn new() -> Self {
        let mut solver = RowProblem::new().optimise(Sense::Minimise);
        solver.set_option("threads", 1);
        // Measured on commitment problems, these cost more time than they save.
        for option in [
            "mip_allow_restart",
            "mip_heuristic_run_feasibility_jump",
            "mip_heuristic_run_root_reduced_cost",
        ] {
            solver.set_option(option, false);
        }
        solver.set_option("mip_pscost_minreliable", 0);
        Self { solver, columns: Vec::new(), row_bounds: Vec::new() }
    }

    /// `model` is the one of the last solve, if any, with rows and columns appended or retired.
    pub fn solve(&mut self, model: &Model, request: Request<'_>) -> Result<Solution, Failure> {
        self.update_columns(request.columns(model))?;
        self.update_rows(model)?;
        self.solver.set_option("mip_rel_gap", request.gap);
        if let Some(nodes) = request.node_limit {
            self.solver.set_option("mip_max_nodes", nodes as i32);
        }
        if request.relaxed {
            // Devex pricing: steepest-edge weights would be computed anew after each change.
            self.solver.set_option("simplex_dual_edge_weight_strategy", 1);
        } else if let Some(left) = request.control.remaining() {
            self.solver.set_option("time_limit", left.as_secs_f64());
        }
        let (status, is_feasible) = self.run(model, &request)?;
        let is_mixed = self.columns.iter().any(|column| column.integer);
        match status {
            highs_sys::MODEL_STATUS_OPTIMAL => {}
            highs_sys::MODEL_STATUS_INFEASIBLE
            | highs_sys::MODEL_STATUS_UNBOUNDED_OR_INFEASIBLE => {
                return Err(Failure::Infeasible);
            }
            _ if is_mixed && is_feasible => {}
            _ if request.control.should_stop() => return Err(Failure::Stopped),
            status if is_mixed && LIMIT_STATUSES.contains(&status) => return Err(Failure::Stopped),
            status => return Err(Failure::Solver(format!("HiGHS ended with status {status}"))),
        }
        Ok(self.read(model))
    }

    fn update_columns(&mut self, columns: Vec<Column>) -> Result<(), Failure> {
        let (handle, known) = (self.solver.as_mut_ptr(), self.columns.len());
        let changed: Vec<usize> = (0..known).filter(|&k| self.columns[k] != columns[k]).collect();
        let added: Vec<usize> = (known..columns.len()).collect();
        let arrays = |chosen: &[usize]| {
            let parts: [fn(&Column) -> f64; 3] = [|own| own.cost, |own| own.low, |own| own.high];
            parts.map(|part| chosen.iter().map(|&k| part(&columns[k])).collect::<Vec<f64>>())
        };
        let indices = |chosen: &[usize]| chosen.iter().map(|&k| k as HighsInt).collect::<Vec<_>>();
        let integers: Vec<usize> = added.iter().copied().filter(|&k| columns[k].integer).collect();
        // SAFETY: the handle is live, and each array has the length that HiGHS is told.
        unsafe {
            if !changed.is_empty() {
                let (count, set, [costs, lows, highs]) =
                    (changed.len() as HighsInt, indices(&changed), arrays(&changed));
                if changed.iter().any(|&k| self.columns[k].cost != columns[k].cost) {
                    accepted(highs_sys::Highs_changeColsCostBySet(
                        handle,
                        count,
                        set.as_ptr(),
                        costs.as_ptr(),
                    ))?;
                }
                accepted(highs_sys::Highs_changeColsBoundsBySet(
                    handle,
                    count,
                    set.as_ptr(),
                    lows.as_ptr(),
                    highs.as_ptr(),
                ))?;
            }
            let [costs, lows, highs] = arrays(&added);
            accepted(highs_sys::Highs_addCols(
                handle,
                added.len() as HighsInt,
                costs.as_ptr(),
                lows.as_ptr(),
                highs.as_ptr(),
                0,
                null_mut(),
                null_mut(),
                null_mut(),
            ))?;
            if !integers.is_empty() {
                let (set, kinds) = (indices(&integers), vec![1; integers.len()]);
                accepted(highs_sys::Highs_changeColsIntegralityBySet(
                    handle,
                    set.len() as HighsInt,
                    set.as_ptr(),
                    kinds.as_ptr(),
                ))?;
            }
        }
        self.columns = columns;
        Ok(())
    }

    fn update_rows(&mut self, model: &Model) -> Result<(), Failure> {
        let handle = self.solver.as_mut_ptr();
        for (index, (row, held)) in model.rows.iter().zip(&mut self.row_bounds).enumerate() {
            if std::mem::replace(held, (row.low, row.high)) != (row.low, row.high) {
                // SAFETY: the handle is live, and the row is in its model.
                accepted(unsafe {
                    highs_sys::Highs_changeRowBounds(handle, index as HighsInt, row.low, row.high)
                })?;
            }
        }
        let added = &model.rows[self.row_bounds.len()..];
        let (lows, highs): (Vec<f64>, Vec<f64>) =
            added.iter().map(|row| (row.low, row.high)).unzip();
        let (mut starts, mut indices, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for row in added {
            starts.push(indices.len() as HighsInt);
            indices.extend(row.terms.iter().map(|term| term.0.0 as HighsInt));
            weights.extend(row.terms.iter().map(|term| term.1));
        }
        self.row_bounds.extend(added.iter().map(|row| (row.low, row.high)));
        // SAFETY: the handle is live, and each array has the length that HiGHS is told.
        accepted(unsafe {
            highs_sys::Highs_addRows(
                handle,
                added.len() as HighsInt,
                lows.as_ptr(),
                highs.as_ptr(),
                indices.len() as HighsInt,
                starts.as_ptr(),
                indices.as_ptr(),
                weights.as_ptr(),
            )
        })
    }

    /// Returns the model's status, and whether there is a feasible point. A start that
    /// HiGHS declines only costs time, so its status is not checked.
    fn run(&mut self, model: &Model, request: &Request<'_>) -> Result<(HighsInt, bool), Failure> {
        let handle = self.solver.as_mut_ptr();
        let (indices, values): (Vec<HighsInt>, Vec<f64>) =
            request.start.iter().map(|&(variable, value)| (variable.0 as HighsInt, value)).unzip();
        let mut primal_status = 0;
        // SAFETY: the handle is live; each array has the length that HiGHS is told or that the
        // model has, and is copied; the callback only reads the control, during this run.
        unsafe {
            highs_sys::Highs_changeObjectiveOffset(handle, model.fixed_cost);
            let control = std::ptr::from_ref(request.control).cast_mut().cast();
            highs_sys::Highs_setCallback(handle, Some(interrupt_if_stopped), control);
            for kind in INTERRUPT_CALLBACKS {
                highs_sys::Highs_startCallback(handle, kind);
            }
            if !indices.is_empty() && !request.relaxed {
                let count = indices.len() as HighsInt;
                highs_sys::Highs_setSparseSolution(
                    handle,
                    count,
                    indices.as_ptr(),
                    values.as_ptr(),
                );
            }
            if highs_sys::Highs_run(handle) == highs_sys::STATUS_ERROR && request.relaxed {
                // A basis can be too ill-conditioned to go on from.
                highs_sys::Highs_clearSolver(handle);
                accepted(highs_sys::Highs_run(handle))?;
            }
            highs_sys::Highs_getIntInfoValue(
                handle,
                c"primal_solution_status".as_ptr(),
                &mut primal_status,
            );
            Ok((highs_sys::Highs_getModelStatus(handle), primal_status == FEASIBLE))
        }
    }

    fn read(&mut self, model: &Model) -> Solution {
        let (handle, mut values) = (self.solver.as_mut_ptr(), vec![0.0; model.columns.len()]);
        // SAFETY: the handle is live, and the arrays have one entry per column.
        unsafe {
            highs_sys::Highs_getSolution(
                handle,
                values.as_mut_ptr(),
                null_mut(),
                null_mut(),
                null_mut(),
            );
        }
        let objective = model.objective(&values);
        Solution { values, objective }
    }
}
