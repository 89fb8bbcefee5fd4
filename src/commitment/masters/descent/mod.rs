//! Local search on the Benders cuts: one unit after another is rescheduled by dynamic programming.
//!
//! `model.rs` estimates the cost of any commitment, and `moves.rs` descends on that estimate. The
//! two masters differ in how far they trust it.

mod exact;
mod kicks;
mod model;
mod moves;
mod penalties;
mod trust_region;

pub(crate) use self::exact::ExactDescent;
pub(crate) use self::trust_region::CutDescent;
use super::Outcome;
use crate::commitment::scenarios::Trial;

/// What a step from the centre gained. A trial that only seems cheaper, being no schedule, gains nothing.
fn gain(centre: &Trial, outcome: &Outcome) -> f64 {
    let Ok((_, trial)) = outcome else { return 0.0 };
    let gain = centre.expected_cost - trial.expected_cost;
    if trial.beats(centre) { gain } else { gain.min(0.0) }
}

/// Whether the centre differs from where a descent stalled by enough to try again.
fn has_moved(stalled_at: &Trial, centre: &Trial, least_share: f64) -> bool {
    (stalled_at.expected_cost - centre.expected_cost).abs()
        > least_share * centre.expected_cost.abs()
}
