//! The AC dispatch of a commitment: periods on their own, and together where ramps couple them.

mod elastic;
mod evaluate;
mod explain;
mod join;
mod ramping;
mod relaxed;
mod schedule;
mod secure;
mod solved;
mod span;
mod stores;
mod windows;

pub(super) use self::evaluate::{Accuracy, Evaluation};
pub(super) use self::solved::{Fleet, Scored, SolvedPeriod, Unscored};
