//! The periods of an instance, and their length.

use serde::{Deserialize, Serialize};

/// A period is an index. Only its length turns $/h into $, and MW into MWh.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Horizon {
    pub periods: usize,
    pub period_h: f64,
}

impl Horizon {
    pub fn hourly(periods: usize) -> Self {
        Self { periods, period_h: 1.0 }
    }
}
