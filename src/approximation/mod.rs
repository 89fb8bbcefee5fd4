//! Samples in, a model out; checking, screening, and linear constraints.

mod assess;
mod check;
mod constraints;
mod fitting;
mod model;
mod planes;
mod settings;
mod sweep;

pub use check::{Check, CheckedApproximation, check};
pub use constraints::Constraints;
pub use fitting::{fit, fit_part, fit_samples, join_parts};
pub use model::{Approximation, Direction, Model};
pub(crate) use planes::{Target, fit_planes, has_enough_samples};
pub use settings::{Directions, FitSettings, Slope};
pub(crate) use sweep::{DEFAULT_ALPHAS, SweepPoint, sweep};
