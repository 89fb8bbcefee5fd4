//! The commitment with the least expected AC cost under redispatch: the search over strata of the
//! errors, judged on days that it has not seen.

use super::instance::Instance;
use super::scenarios::{Draws, layers, redispatch};
use super::schedule::{Schedule, Status};
use super::search::{Job, search};
use super::settings::CommitSettings;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::stress::{ForecastErrors, Security};

/// The share of a time limit after which the search is stopped. The rest is for judging it.
const SEARCH_SHARE: f64 = 0.85;

pub(super) fn commit_for_scenarios(
    instance: &Instance,
    (errors, count): (&ForecastErrors, usize),
    settings: &CommitSettings,
    job: Job<'_>,
    control: &Control,
) -> Result<Schedule> {
    let timed = control.within(settings.time_limit_s.map(|seconds| 0.97 * seconds - 0.1));
    let mut draws = Draws::new(instance, errors, settings.seed, control)?;
    let fresh = draws.hold_back(count)?;
    let layers = layers(&draws, instance, count);
    // With no risk, the errors are met by redispatch alone.
    let errors = settings.security.risk.map(|_| errors.clone());
    let searched = CommitSettings {
        scenarios: None,
        security: Security { errors, ..settings.security.clone() },
        time_limit_s: timed.time_limit_s(SEARCH_SHARE),
        polish: true,
        ..settings.clone()
    };
    let mut schedule = search(instance, &searched, Job { layers: &layers, ..job }, control)?;

    let (on, scenario) = (schedule.commitment(), |index: usize| fresh.scenario(index));
    match redispatch(&on, 0..fresh.count(count), scenario, &timed, control) {
        Ok(outcomes) => {
            if outcomes.len() < fresh.count(count) && schedule.status == Status::Complete {
                schedule.status = Status::TimeLimit;
            }
            schedule.redispatch = Some(fresh.report(outcomes));
        }
        Err(Error::Interrupted) => schedule.status = Status::Interrupted,
        Err(error) => return Err(error),
    }
    Ok(schedule)
}
