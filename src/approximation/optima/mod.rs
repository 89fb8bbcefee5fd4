//! Constraints that hold where an optimiser goes.
//!
//! A fit's rate holds for random points, but an optimiser goes to a corner of the region, where a
//! plane is worst. So these samples are optima over the model's own rows.

mod survey;
mod tighten;

pub(super) use survey::{Limit, Surveyor};
pub use survey::{LimitAtOptima, OptimaCheck};
pub(super) use tighten::{optima_per_test, tighten};
