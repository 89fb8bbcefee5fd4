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
pub(crate) use period::{
    Dispatch, Offer, OperatingRules, Output, Period, ReactiveReserve, far_limit_mw,
};
pub(crate) use program::{Point, Program, Row, Topology};
pub(crate) use relax::{
    Certificate, ConicProgram, ConicSolution, ConicSolver, Injection, PriceCut, SemidefiniteIsland,
    rough_work, should_stop_before,
};
pub(crate) use secure::{
    Ability, Allowance, CutPool, Outcome, Phase, SecurityConstraints, Setting, Terms, UnitKind,
};
pub use single::{OpfSettings, OptimalPowerFlow, PricedBus, optimal_power_flow};
pub(crate) use single::{check_shed_price, relative_gap};
pub(crate) use solve::Effort;
pub use solve::NlpSolver;
pub(crate) use stop::Stop;
