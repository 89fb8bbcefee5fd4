//! Outages and forecast errors: what to withstand, and which limits an operating point then breaks.
//!
//! It judges finished dispatches by AC power flows alone, so it is a check on the optimiser.

mod errors;
mod hazards;
mod limits;
mod outages;
mod point;
mod rates;
mod reports;
mod security;
mod series;
#[cfg(test)]
mod tests;
mod verdict;

pub use errors::ForecastErrors;
pub(crate) use errors::{BoundErrors, ErrorRows, available, spread};
pub(crate) use hazards::Hazards;
pub(crate) use limits::Limits;
pub use outages::power_flow_with_outages;
pub(crate) use outages::{disturbance, outage_list};
pub(crate) use point::Period;
pub use reports::{
    BrokenLimit, BrokenPair, ErrorReport, LimitKind, LimitRate, OutageReport, RedispatchReport,
    ScenarioOutcome, SetAside, UnmetHour,
};
pub use security::{Margins, Security};
pub use series::Actuals;
pub(crate) use series::{Series, Site};
#[cfg(test)]
pub(crate) use tests::TWO_BUSES;
pub(crate) use verdict::shortfall;
