//! Outages and forecast errors: what to withstand, and which limits an operating point then breaks.
//!
//! It judges finished dispatches by AC power flows alone, so it is a check on the optimiser.

mod clock;
mod errors;
mod hazards;
mod like_hours;
mod limits;
mod outages;
mod point;
#[cfg(test)]
mod pool_tests;
mod pools;
mod rates;
mod reports;
mod security;
mod series;
mod split;
#[cfg(test)]
mod tests;
mod times;
mod verdict;

pub(crate) use clock::{Basis, Clock, DAY_S, HOUR_S, hour_of_day};
pub use errors::ForecastErrors;
pub(crate) use errors::{BoundErrors, available, spread};
pub(crate) use hazards::Hazards;
pub(crate) use like_hours::LikeHours;
pub(crate) use limits::Limits;
pub use outages::power_flow_with_outages;
pub(crate) use outages::{disturbance, outage_list};
pub(crate) use point::Period;
pub(crate) use pools::Occasion;
pub use reports::{
    BrokenLimit, BrokenPair, ErrorPool, ErrorReport, LimitKind, LimitRate, OutageReport,
    RedispatchReport, ScenarioOutcome, SetAside, UnmetHour,
};
pub use security::{Margins, Security};
pub use series::Actuals;
pub(crate) use series::{Series, Site};
pub(crate) use split::{ErrorRows, TableUse};
#[cfg(test)]
pub(crate) use tests::TWO_BUSES;
pub(crate) use times::{Marking, Times};
pub(crate) use verdict::shortfall;
