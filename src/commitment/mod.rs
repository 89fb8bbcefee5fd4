//! Unit commitment: instances and schedules, and all that leads from one to the other.
//! `search/` has the loop.

mod bound;
mod by_hour;
mod commit;
mod cuts;
mod dispatch;
mod expected_cost;
mod instance;
mod masters;
mod model;
mod near;
mod problem;
mod reference;
mod rolling;
mod scenarios;
mod schedule;
mod search;
mod settings;
mod stress;
#[cfg(test)]
mod tests;
mod verify;

pub use commit::{commit, compare, score, score_near, score_with};
pub(crate) use instance::unit::{Duty, LONG_AGO_PERIODS, Unit};
pub(crate) use instance::{Flaw, Horizon, StorePeriod};
pub use instance::{GivenDispatch, Instance, Store, UnitRules};
pub use reference::count::{Count, count};
pub(crate) use reference::enumerate::enumerate_optimum;
pub use reference::neighbours::time_neighbours;
pub(crate) use rolling::{SavedWindows, roll};
pub use schedule::plan::{BoundKind, Plan, Polish, Ramps, Reactive, Slopes, Strategy};
pub use schedule::repair::{Cause, Move, Repair};
pub use schedule::{BindingLimit, Explanation, Schedule, ScheduleHour, Status};
pub use settings::{CommitSettings, Method};
pub use stress::{Stress, StressSettings, stress};
pub use verify::{Verification, verify};

/// Whether each unit is on, by unit and then period.
type Commitment = Vec<Vec<bool>>;
