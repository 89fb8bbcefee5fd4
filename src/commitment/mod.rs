//! Unit commitment: units, the MILP and its network models, the loop, polish, scoring, bounding,
//! verifying and counting.

mod bound;
mod by_hour;
mod commit;
mod dispatch;
mod instance;
mod model;
mod plan;
mod polish;
mod problem;
mod reference;
mod rolling;
mod scenarios;
mod schedule;
mod search;
mod settings;
mod stages;
mod stress;
#[cfg(test)]
mod tests;
mod verify;

pub use commit::{commit, compare, score, score_with};
pub(crate) use instance::unit::{Duty, Unit};
pub(crate) use instance::{Flaw, Horizon};
pub use instance::{Instance, Store, UnitRules};
pub use reference::count::{Count, count};
pub(crate) use reference::enumerate::enumerate_optimum;
pub use reference::neighbours::time_neighbours;
pub(crate) use rolling::{SavedWindows, roll};
pub use schedule::plan::{BoundKind, Plan, Polish, Ramps, Reactive, Slopes, Strategy};
pub use schedule::{BindingLimit, Explanation, Schedule, ScheduleHour, Status};
pub use settings::{CommitSettings, Method};
pub use stress::{Stress, StressSettings, stress};
pub use verify::{Verification, verify};

/// Whether each unit is on, by unit and then period.
type Commitment = Vec<Vec<bool>>;
