//! Forecast errors that an operator meets by a new dispatch: what a commitment then costs, and the
//! commitment for which that is least.

mod choose;
mod days;
mod draws;
mod estimate;
mod recourse;
mod redispatch;
mod strata;
#[cfg(test)]
mod tests;

pub(super) use choose::commit_for_scenarios;
pub(super) use draws::{Draws, Scenario};
pub(super) use redispatch::redispatch;
