//! How a schedule differs from the dispatch that it was to stay near.

use serde::{Deserialize, Serialize};

/// What had to change for a given dispatch to hold under AC.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Repair {
    /// The sum of all that moved, up or down.
    pub changed_mwh: f64,
    /// What the branches and shunts lose. A dispatch that left the losses out has to add them.
    pub loss_mwh: f64,
    /// The units, stores and links that moved, the most first.
    pub moved: Vec<Move>,
    /// The limits that caused it, the weightiest first.
    pub limits: Vec<Cause>,
}

/// How one unit, store or link moved.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Move {
    /// Its name.
    pub name: String,
    /// Summed over the periods in which it gives, or sends, more.
    pub up_mwh: f64,
    /// Summed over those in which it gives less.
    pub down_mwh: f64,
}

/// A limit that made a given dispatch change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cause {
    /// The limit, in words.
    pub limit: String,
    /// The periods, from 1, in which it binds.
    pub hours: Vec<usize>,
    /// The change that easing it by 1 MW, 1 MVA, 0.001 p.u. or 0.1 degree in those would spare.
    pub saving_mwh: f64,
}
