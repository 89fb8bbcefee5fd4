//! Buses, branches, generators and costs; their validation; islands; admittances.

mod assumptions;
mod branch;
mod case;
mod cost;
mod digest;
mod elements;
mod islands;
mod labels;
mod link;
mod network;
mod outage;
mod pattern;
mod ratings;
mod shifts;
mod validate;
mod warnings;

pub use assumptions::Assumptions;
pub use branch::Branch;
pub(crate) use case::Battery;
pub use case::{Bus, BusKind, Case, DcLine, Generator};
pub use cost::{Cost, Curve};
pub(crate) use cost::{Piece, lower_hull};
pub use digest::CaseId;
pub(crate) use elements::{End, Role};
pub(crate) use islands::Island;
pub(crate) use labels::Labels;
pub(crate) use link::{Link, LinkPeriod, Tie};
pub(crate) use network::{Network, share_reactive};
pub use outage::{Outage, Outages};
pub(crate) use pattern::Pattern;
pub(crate) use ratings::Ratings;
pub(crate) use shifts::nearest_whole_turns;
pub(crate) use validate::{Defect, Part};

pub(crate) type Complex = num_complex::Complex64;
