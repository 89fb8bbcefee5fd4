//! The small part of MATLAB that case files use. Anything else is refused with its line.

mod expression;
mod functions;
mod lexer;
mod statement;
mod value;

pub(super) use statement::run;
pub(super) use value::{Fields, Matrix, Value};

/// A line, and what is wrong there.
pub(super) type Fault = (usize, String);
