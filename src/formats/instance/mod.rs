//! Loads, unit rules, days and commitment tables.

pub(super) mod commitment;
pub(super) mod dispatch;
pub(super) mod files;
pub(super) mod load;
mod load_columns;
pub(super) mod pglib_uc;
pub(super) mod profiles;
pub(super) mod series;
pub(super) mod storage;
#[cfg(test)]
mod tests;
mod unit_columns;
pub(super) mod units;
