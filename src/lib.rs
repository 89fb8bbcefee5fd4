//! Conservative linear power flow approximations, and unit commitment that holds under AC.
//!
//! `cbla` samples AC power flows, fits linear models that err on the safe side, commits
//! generators with them, and checks the schedule against the AC equations. The method is that of
//! Buason, Misra and Molzahn, "Conservative Bias Linear Power Flow Approximations: Application
//! to Unit Commitment".
//!
//! ```
//! use cbla::{Case, Control, FitSettings, Risk};
//!
//! let case = Case::load("case24")?;
//! let mut settings = FitSettings::default();
//! settings.risk = Some(Risk::new(0.01));
//! let model = cbla::fit(&case, &settings, &Control::default())?;
//! let limits = model.constraints(&case)?;
//! assert_eq!(limits.a.len(), limits.b.len());
//! # Ok::<(), cbla::Error>(())
//! ```
//!
//! Parallel work runs on the current `rayon` thread pool.

mod approximation;
mod cli;
mod commitment;
mod control;
mod error;
mod fit;
mod formats;
mod grid;
mod limits;
mod milp;
mod opf;
mod paper;
mod parallel;
mod powerflow;
mod random;
mod report;
mod sampling;
mod scale;
mod stress;

pub use approximation::{
    Approximation, Check, CheckedApproximation, Constraints, Direction, Directions, FitSettings,
    LimitAtOptima, Model, OptimaCheck, OptimaRecord, Optimiser, Piece, Slope, check,
    check_at_optima, fit, fit_part, fit_samples, join_parts,
};
pub use cli::run_command;
pub use commitment::{
    BindingLimit, BoundKind, Cause, CommitSettings, Count, Explanation, GivenDispatch, Instance,
    Method, Move, Plan, Polish, Ramps, Reactive, Repair, Schedule, ScheduleHour, Slopes, Status,
    Store, Strategy, Stress, StressSettings, UnitRules, Verification, commit, compare, count,
    score, score_near, score_with, stress, time_neighbours, verify,
};
pub use control::{Control, Event, Step};
pub use error::{Error, Result};
pub use fit::{Loss, Penalty, Risk};
pub use formats::{
    InstanceFiles, Source, commit_resumable, parse_for_fuzzing, read_commitment, read_dispatch,
    read_ranges,
};
pub use grid::{
    Assumptions, Branch, Bus, BusKind, Case, CaseId, Cost, Curve, DcLine, Generator, Outage,
    Outages,
};
pub use milp::Solver;
pub use opf::{
    DcLineFlow, NlpSolver, OpfSettings, OptimalPowerFlow, PricedBus, optimal_power_flow,
};
pub use powerflow::{
    BranchFlow, BusVoltage, GeneratorOutput, OutageFlow, OutageFlows, PowerFlow, PowerFlowSettings,
    power_flow,
};
pub use report::{schedule_report, stress_report};
pub use sampling::{
    Balance, GeneratorBuses, InjectionRange, Region, SampleSettings, Samples, Vary, sample,
};
pub use stress::{
    Actuals, BrokenLimit, BrokenPair, ErrorPool, ErrorReport, ForecastErrors, LimitKind, LimitRate,
    Margins, OutageReport, RedispatchReport, ScenarioOutcome, Security, SetAside, UnmetHour,
    power_flow_with_outages,
};
