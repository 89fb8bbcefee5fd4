//! Many power flows at once, in SIMD lanes.

mod chord;

pub(crate) use chord::{Batch, Kernel};
