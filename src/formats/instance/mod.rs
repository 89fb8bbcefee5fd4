//! Loads, unit rules, days and commitment tables.

pub(super) mod commitment;
pub(super) mod files;
pub(super) mod load;
pub(super) mod pglib_uc;
pub(super) mod units;
