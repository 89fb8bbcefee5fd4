//! The paper's tables and figures, computed afresh and set beside the published ones.

mod figures;
mod published;
mod study;
mod write;

pub(crate) use study::Study;
