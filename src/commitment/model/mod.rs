//! The MILP: the units, and the linear stand-ins for the network.

pub(super) mod formulation;
mod lazy_ramps;
pub(super) mod network;
pub(super) mod stores;
pub(super) mod units;
