//! What a file says of a case for the eye alone.

use serde::{Deserialize, Serialize};

/// Only reports use these.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Labels {
    /// The fuel or kind of each generator row, where the file says.
    pub fuels: Vec<String>,
    /// Bus numbers with x and y, such as longitude and latitude.
    pub positions: Vec<(u64, f64, f64)>,
    /// Whether its file knows buses and branches by name, and has no numbers for them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub goes_by_names: bool,
}

impl Labels {
    pub fn is_empty(&self) -> bool {
        !self.goes_by_names && self.positions.is_empty() && self.fuels.iter().all(String::is_empty)
    }

    pub fn fuel(&self, row: usize) -> Option<&str> {
        self.fuels.get(row).map(|fuel| fuel.trim()).filter(|fuel| !fuel.is_empty())
    }
}
