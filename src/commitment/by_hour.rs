//! Short periods start from the commitment of the same instance in hours.
//!
//! The MILP's time grows much faster than its periods, and few starts move by more than polish can
//! move them. With that start, the result is also no dearer than the hourly commitment.

use super::commit::commit_with_plan;
use super::problem::Problem;
use super::reference::exhaustive::confirm;
use super::schedule::plan::Plan;
use super::{CommitSettings, Commitment, Instance, Status};
use crate::control::Control;

/// Of the time that is left.
const HOURLY_SHARE: f64 = 0.5;
/// A period in another state than its hour outweighs any cost of switching.
const DEPARTURE_COST: f64 = 1e10;

/// The instance in hours, if its search is to start from there.
pub(super) fn in_hours(instance: &Instance, settings: &CommitSettings) -> Option<Instance> {
    let is_wanted = instance.horizon.per_hour() > 1 && settings.polish && !settings.as_published;
    let mut hourly = is_wanted.then(|| instance.clone())?;
    hourly.set_period_minutes(60).ok().map(|()| hourly)
}

/// The allowed commitment that is nearest to the hourly one, and how that search ended.
pub(super) fn commitment(
    problem: &Problem<'_>,
    settings: &CommitSettings,
    [control, timed]: [&Control; 2],
) -> Option<(Commitment, Status)> {
    // Within a short period ramps leave less reserve, so the hourly commitment falls far short.
    let is_close = !(problem.has_ramps() && problem.has_many_binaries());
    let hourly = in_hours(problem.instance, settings).filter(|_| is_close)?;
    timed.progress("committing by the hour", 0, 0);
    let time_limit_s = timed.remaining().map(|left| (HOURLY_SHARE * left.as_secs_f64()).max(1e-3));
    let settings = CommitSettings { time_limit_s, ..settings.clone() };
    let is_brief = problem.plan.is_brief;
    let change = |plan| Plan { is_brief, bound: None, ..plan };
    let mut schedule = commit_with_plan(&hourly, &settings, &control.silent(), change).ok()?;
    confirm(
        std::slice::from_mut(&mut schedule),
        &hourly,
        &settings,
        &timed.share(HOURLY_SHARE).silent(),
    );
    let per_hour = problem.instance.horizon.per_hour();
    let on = problem.nearest_commitment(|row, period, window| {
        let is_on = schedule.hours[period / per_hour].on.get(row) != Some(&0);
        DEPARTURE_COST * f64::from(window.is_some() != is_on)
    });
    Some((on, schedule.status))
}
