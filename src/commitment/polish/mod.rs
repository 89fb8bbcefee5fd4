//! Local search on AC costs.

pub(super) mod iterated;
pub(super) mod planes;
pub(super) mod tangents;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Depth {
    /// Only the first, cheap gains.
    Short,
    Full,
}
