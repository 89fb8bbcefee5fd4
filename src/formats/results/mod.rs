//! What the product stores: models, samples and their ranges, constraints and schedules.

mod constraints;
mod model;
mod numbers;
pub(super) mod ranges;
pub(super) mod samples;
mod schedule;
mod stress;
mod tables;
pub(super) mod windows;
