//! The built-in interior-point method.

mod iterate;
mod kkt;
mod layout;
mod ldl;
mod saddle;
mod screen;
mod start;
mod tuning;

pub(super) use iterate::{Start, solve};
pub(super) use saddle::leave_saddles;
