//! One-sided regression on plain matrices: losses, solvers and calibration.
//!
//! Throughout, the error is `e = target - prediction`, and `e > 0` is the violating side. To
//! underestimate a quantity, fit its negative.

mod calibration;
mod convex;
mod design;
mod expression;
#[cfg(target_arch = "x86_64")]
mod integer;
mod loss;
mod max_affine;
mod quadratic;
mod shape;
mod simplex;
mod solve;
mod splitting;
#[cfg(test)]
mod tests;

pub use calibration::Risk;
pub(crate) use calibration::Tail;
pub(crate) use design::{Design, product};
pub use loss::{Loss, Penalty};
pub(crate) use max_affine::MOST_PIECES;
pub(crate) use shape::Shape;
pub(crate) use solve::{Plane, batch_size};

/// An error counts as a violation above this size, so that rounding does not.
pub(crate) const VIOLATION_TOLERANCE: f64 = 1e-9;
