//! A dispatch from elsewhere, which need not hold under AC.

use serde::{Deserialize, Serialize};

/// A dispatch for [`score_near`](crate::score_near()). Each field is by period, and then by row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GivenDispatch {
    /// The output of each generator row.
    pub p_mw: Vec<Vec<f64>>,
    /// The output of each store, positive when it discharges. Where it is `None` or left out, the
    /// store may do anything.
    pub storage_mw: Vec<Vec<Option<f64>>>,
    /// The same for what each link sends.
    pub link_sent_mw: Vec<Vec<Option<f64>>>,
    /// Whether each generator row is on. If it is empty, a unit is on where it has an output.
    pub on: Vec<Vec<bool>>,
}
