//! The loop of a method: solve the MILP, score its schedule under AC, re-centre, and repeat.

mod branch;
mod by_period;
mod by_size;
mod dive;
mod relaxation;
mod rounds;

pub(super) use self::relaxation::Search;
pub(super) use self::rounds::{Proposal, infeasible};
