//! Regions, draws from them, the quantities to record, and sets of samples.

mod copies;
mod draws;
mod errors;
mod quantity;
mod region;
mod sampler;
mod samples;
mod summary;

pub(crate) use draws::{Draws, Swing};
pub(crate) use quantity::{Catalogue, Quantity, channel_name, parse_channel};
pub use region::{Balance, GeneratorBuses, InjectionRange, Region, Vary};
pub(crate) use sampler::{Block, Purpose, Sampler};
pub(crate) use samples::Sampling;
pub use samples::{SampleSettings, Samples, sample};
pub(crate) use summary::{Summary, Tally};
