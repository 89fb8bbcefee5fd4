//! The small part of MATLAB that case files use. Anything else is refused with its line.

mod expression;
mod functions;
mod lexer;
mod statement;
mod value;

pub(crate) use statement::{outputs, run};
pub(crate) use value::{Fields, Matrix, Value};

/// A line, and what is wrong there.
pub(crate) type Fault = (usize, String);
