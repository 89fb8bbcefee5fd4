//! AC power flow by Newton's method, the batch kernel, sensitivities and the DC model.

mod batch;
mod dc;
mod high_voltage;
mod jacobian;
mod lanes;
mod lu;
mod newton;
mod outages;
mod q_limits;
mod response;
mod solution;
mod start;
#[cfg(test)]
mod tests;

pub(crate) use crate::grid::Pattern;
pub(crate) use batch::{Batch, Kernel, LaneNewton, Slack};
pub(crate) use dc::DcFlow;
pub(crate) use jacobian::{Channel, Gradient, Linearisation};
pub(crate) use lanes::{LANES, Lanes, Phasors};
pub(crate) use newton::{Newton, Setup};

pub use outages::{OutageFlow, OutageFlows};
pub(crate) use response::{
    Disturbance, Measure, OperatingPoint, Probe, Response, RunningUnit, Settled, Slopes,
};
pub use solution::{
    BranchFlow, BusVoltage, GeneratorOutput, PowerFlow, PowerFlowSettings, power_flow,
};
pub(crate) use solution::{Solved, branch_flows};
pub(crate) use start::neutral_voltages;
