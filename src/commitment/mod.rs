//! Unit commitment: units, the MILP and its network models, the loop, polish, scoring, bounding,
//! verifying and counting.

mod bound;
mod by_hour;
mod commit;
mod count;
mod dispatch;
mod dive;
mod enumerate;
mod explain;
mod formulation;
mod instance;
mod neighbours;
mod network;
mod paths;
mod polish;
mod problem;
mod published;
mod relaxed;
mod schedule;
mod search;
mod settings;
mod unit;
mod unit_rows;
mod verify;

pub use commit::{commit, compare, score};
pub use count::{Count, count};
pub(crate) use enumerate::enumerate_optimum;
pub use instance::Instance;
pub use neighbours::time_neighbours;
pub use schedule::{Explanation, Schedule, ScheduleHour, Status};
pub use settings::{CommitSettings, Method};
pub(crate) use unit::{Duty, Unit};
pub use verify::{Verification, verify};

/// Whether each unit is on, by unit and then hour.
type Commitment = Vec<Vec<bool>>;
