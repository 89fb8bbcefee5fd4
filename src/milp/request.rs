//! What is asked of a solver, and what it answers.

use serde::{Deserialize, Serialize};

use super::model::{Column, Model, Variable};
use crate::control::Control;
use crate::error::{Result, require};

/// A mixed-integer solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// HiGHS: the faster one, in builds with the feature `highs`.
    Highs,
    /// microlp: pure Rust, and always there.
    Microlp,
}

impl Default for Solver {
    fn default() -> Self {
        if cfg!(feature = "highs") { Self::Highs } else { Self::Microlp }
    }
}

impl Solver {
    pub(crate) const HOW_TO_GET_HIGHS: &str = "for the faster HiGHS solver, install CMake, libclang \
        and a C++ compiler and build with `--features highs`, or install the Python package";

    pub(crate) fn validate(self) -> Result<()> {
        let built = self != Self::Highs || cfg!(feature = "highs");
        require!(built, "this build has only microlp; {}", Self::HOW_TO_GET_HIGHS);
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub solver: Solver,
    pub control: &'a Control,
    /// Drop integrality.
    pub relaxed: bool,
    /// The relative gap at which to stop.
    pub gap: f64,
    /// Branch-and-bound nodes after which to stop: a limit that is the same on every machine.
    pub node_limit: Option<usize>,
    /// Values of the integer variables in a known solution.
    pub start: &'a [(Variable, f64)],
    /// Variables to hold at a value in this solve.
    pub fixed: &'a [(Variable, f64)],
}

impl<'a> Request<'a> {
    pub fn new(solver: Solver, control: &'a Control) -> Self {
        Self { solver, control, relaxed: false, gap: 0.0, node_limit: None, start: &[], fixed: &[] }
    }

    /// The model's columns, as this request changes them.
    pub(super) fn columns(&self, model: &Model) -> Vec<Column> {
        let mut columns = model.columns.clone();
        columns.iter_mut().for_each(|column| column.integer &= !self.relaxed);
        self.fixed.iter().for_each(|&(variable, value)| {
            (columns[variable.0].low, columns[variable.0].high) = (value, value)
        });
        columns
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Solution {
    pub values: Vec<f64>,
    pub objective: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Failure {
    Infeasible,
    /// A limit came before any solution.
    Stopped,
    Solver(String),
}

impl Solution {
    pub fn value(&self, variable: Variable) -> f64 {
        self.values[variable.0]
    }
}
