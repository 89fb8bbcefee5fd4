//! The AC optimal power flow (14), over one period or several, with optional load shedding.

mod cause;
mod dc_lines;
mod elastic;
mod equations;
mod ipm;
mod judge;
mod period;
mod pounce;
mod program;
mod relax;
mod secure;
mod single;
mod solve;
mod stop;

pub(crate) use cause::explain_stop;
pub use dc_lines::DcLineFlow;
pub(crate) use equations::Limit;
pub(crate) use period::{Dispatch, Offer, OperatingRules, Output, Period, ReactiveReserve};
pub(crate) use program::{Point, Program, Row, Topology};
pub(crate) use relax::PriceCut;
pub(crate) use secure::{
    Ability, Allowance, CutPool, Outcome, Phase, SecurityConstraints, Setting, Terms, UnitKind,
};
pub(crate) use single::check_shed_price;
pub use single::{OpfSettings, OptimalPowerFlow, PricedBus, optimal_power_flow};
pub(crate) use solve::Effort;
pub use solve::NlpSolver;
pub(crate) use stop::Stop;
