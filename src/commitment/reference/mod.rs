//! What results are measured against: the paper's formulations, enumeration and counting.

pub(super) mod count;
pub(super) mod enumerate;
pub(super) mod neighbours;
pub(super) mod published;
