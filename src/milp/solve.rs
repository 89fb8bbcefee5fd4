//! Hands a model to its solver, once or again and again.

use super::model::Model;
use super::request::{Failure, Request, Solution};

/// A linear program that stays in its solver while rows are added and variables are fixed, so
/// that each solve goes on from the last. microlp starts afresh each time.
#[derive(Default)]
pub(crate) struct LiveLp {
    #[cfg(feature = "highs")]
    highs: Option<super::highs::Highs>,
}

impl LiveLp {
    /// Every call is for the same model, which may have grown.
    pub fn solve(&mut self, model: &Model, request: Request<'_>) -> Result<Solution, Failure> {
        if request.control.should_stop() {
            return Err(Failure::Stopped);
        }
        if model.rows.iter().any(|row| row.terms.is_empty() && (row.low > 1e-6 || row.high < -1e-6))
        {
            return Err(Failure::Infeasible);
        }
        if model.columns.is_empty() {
            let objective = model.fixed_cost;
            return Ok(Solution { values: Vec::new(), objective });
        }
        match request.solver {
            #[cfg(feature = "highs")]
            super::Solver::Highs => {
                self.highs.get_or_insert_with(super::highs::Highs::new).solve(model, request)
            }
            _ => super::microlp::solve(model, request),
        }
    }
}

impl Model {
    /// Solves from nothing but the request's start.
    pub fn solve(&self, request: Request<'_>) -> Result<Solution, Failure> {
        LiveLp::default().solve(self, request)
    }
}
