//! Samples in, a model out; checking, screening, and linear constraints.

mod assess;
mod check;
mod constraints;
mod fitting;
mod model;
mod optima;
mod optimiser;
mod pieces;
mod planes;
mod polytope;
mod settings;
mod sweep;

pub use check::{Check, CheckedApproximation, check, check_at_optima};
pub use constraints::Constraints;
pub use fitting::{fit, fit_part, fit_samples, join_parts};
pub use model::{Approximation, Direction, Model, OptimaRecord, Piece};
pub use optima::{LimitAtOptima, OptimaCheck};
pub use optimiser::Optimiser;
pub(crate) use planes::{Target, fit_planes, has_enough_samples};
pub use settings::{Directions, FitSettings, Slope};
pub(crate) use sweep::{DEFAULT_ALPHAS, SweepPoint, sweep};
