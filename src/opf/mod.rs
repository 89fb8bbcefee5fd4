//! The AC optimal power flow (14), over one period or several, with optional load shedding.

mod equations;
mod ipm;
mod period;
mod pounce;
mod program;
mod relax;
mod single;
mod solve;

pub(crate) use equations::Limit;
pub(crate) use period::{Dispatch, Offer, Output, Period};
pub(crate) use program::{Program, Row};
pub(crate) use relax::PriceCut;
pub use single::{OpfSettings, OptimalPowerFlow, PricedBus, optimal_power_flow};
pub(crate) use single::{check_shed_price, shortfall_cause};
pub(crate) use solve::Effort;
pub use solve::NlpSolver;
