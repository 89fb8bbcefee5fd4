//! A small mixed-integer linear model, its two solvers, and its LP and MPS text.

#[cfg(feature = "highs")]
mod highs;
mod microlp;
mod model;
mod request;
mod solve;
mod text;

pub(crate) use model::{Linear, Model, Row, Variable};
pub use request::Solver;
pub(crate) use request::{Failure, Request, Solution};
pub(crate) use solve::LiveLp;
pub(crate) use text::Names;
