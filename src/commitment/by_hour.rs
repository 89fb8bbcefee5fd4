//! Short periods start from the commitment of the same instance in hours.
//!
//! The MILP's time grows much faster than its periods, and few starts move by more than a descent can
//! move them. With that start, the result is also no dearer than the hourly commitment.

use super::instance::Instance;
use super::instance::unit::{Duty, Unit};
use super::schedule::{Schedule, Status};
use super::search::{Job, search};
use super::settings::CommitSettings;
use crate::control::Control;
use crate::error::{Error, Result};

/// The share of a time limit after which the search in hours is stopped.
const HOURLY_SHARE: f64 = 0.5;

/// Commits the units of one horizon, from the hourly commitment if that is of use.
pub(super) fn search_from_hours(
    instance: &Instance,
    settings: &CommitSettings,
    job: Job<'_>,
    control: &Control,
) -> Result<Schedule> {
    let Some(hourly) = in_hours(instance, settings) else {
        return search(instance, settings, job, control);
    };
    control.progress("committing by the hour", 0, 0);
    let timed = control.within(settings.time_limit_s);
    let with_share =
        |share: f64| CommitSettings { time_limit_s: timed.time_limit_s(share), ..settings.clone() };
    let in_hours = Job { set_costs: None, ..job };
    let first = match search(&hourly, &with_share(HOURLY_SHARE), in_hours, &control.trace_only()) {
        Ok(first) => first,
        Err(Error::Interrupted) => return Err(Error::Interrupted),
        Err(error) => {
            control.warn(format!(
                "the search does not start from an hourly commitment, as in hours {error}"
            ));
            return search(instance, &with_share(1.0), job, control);
        }
    };
    let per_hour = instance.horizon.per_hour();
    let repeated = |hours: Vec<bool>| {
        (0..instance.horizon.periods).map(|period| hours[period / per_hour]).collect()
    };
    let start = first.commitment().into_iter().map(repeated).collect();
    let mut schedule =
        search(instance, &with_share(1.0), Job { start: Some(&start), ..job }, control)?;
    if schedule.status == Status::Complete {
        schedule.status = first.status;
    }
    Ok(schedule)
}

/// The instance in hours, if its search is to start from there.
fn in_hours(instance: &Instance, settings: &CommitSettings) -> Option<Instance> {
    // Within a short period ramps leave less reserve, so the hourly commitment falls far short.
    let has_ramps = |unit: &Unit| unit.duty != Duty::Unavailable && unit.has_ramps();
    let is_wanted = instance.horizon.per_hour() > 1
        && settings.polish
        && settings.gap.is_none()
        && !instance.units.iter().any(has_ramps);
    let mut hourly = is_wanted.then(|| instance.clone())?;
    hourly.set_period_minutes(60).ok().map(|()| hourly)
}
