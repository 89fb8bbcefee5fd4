//! The built-in interior-point method.

mod iterate;
mod kkt;
mod ldl;
mod screen;
mod start;

pub(super) use iterate::solve;
