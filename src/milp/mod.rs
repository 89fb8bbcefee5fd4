//! A small mixed-integer linear model, its two solvers, and its LP and MPS text.

#[cfg(feature = "highs")]
mod highs;
mod microlp;
mod model;
mod solve;
mod text;

pub(crate) use model::{Linear, Model, Variable};
pub use solve::Solver;
pub(crate) use solve::{Basis, Failure, Request, Solution};
pub(crate) use text::Names;
