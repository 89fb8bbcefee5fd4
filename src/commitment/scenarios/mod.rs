//! Forecast errors that an operator meets by a new dispatch: their strata, and what a
//! commitment then costs.

mod days;
mod draws;
mod recourse;
mod redispatch;
mod strata;
#[cfg(test)]
mod tests;

pub(super) use draws::{Draws, Scenario};
pub(super) use recourse::{Outlook, Recourse, Trial};
pub(super) use redispatch::redispatch;
pub(super) use strata::{Layer, layers};
