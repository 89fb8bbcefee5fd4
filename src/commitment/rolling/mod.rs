//! A rolling horizon: each window is an ordinary instance that starts where the last one's kept
//! periods end. The optimiser knows nothing of it.

mod carry;
mod chain;
mod join;
mod targets;
#[cfg(test)]
mod tests;
mod trouble;

use std::ops::Range;

use sha2::{Digest, Sha256};

use self::chain::Chain;
use super::by_hour::search_from_hours;
use super::instance::Horizon;
use super::reference::published;
use super::search::{Job, Trace};
use super::{CommitSettings, Instance, Schedule, Status};
use crate::control::Control;
use crate::error::{Error, Result};

/// Of a time limit, this much is for the windows, and the rest for checking the whole.
const WINDOWS_SHARE: f64 = 0.97;
/// A window may take this many times its even share of the time that is left, as long as the
/// later ones keep this part of theirs. A limit then cuts fewer windows short.
const MOST_SHARES: f64 = 2.0;
const LEAST_SHARE: f64 = 0.75;

/// Where finished windows are kept. A key stands for all that a window's result depends on.
pub(crate) trait SavedWindows {
    fn load(&self, index: usize, key: &str) -> Option<Schedule>;
    fn save(&self, index: usize, key: &str, schedule: &Schedule) -> Result<()>;
}

/// The periods that are solved together, and how many of them are kept.
struct Window {
    periods: Range<usize>,
    kept: usize,
}

/// The first window that sees the end of the horizon keeps all its periods.
fn windows(horizon: Horizon, settings: &CommitSettings) -> Vec<Window> {
    let periods_of =
        |hours: usize| (horizon.periods_in(hours as f64).ceil() as usize).min(horizon.periods);
    let window_h = settings.window_h.unwrap_or(usize::MAX);
    let (kept, ahead) =
        (periods_of(window_h), periods_of(settings.look_ahead_h.unwrap_or(window_h / 2)));
    let (mut windows, mut start) = (Vec::new(), 0);
    while start + kept + ahead < horizon.periods {
        windows.push(Window { periods: start..start + kept + ahead, kept });
        start += kept;
    }
    windows.push(Window { periods: start..horizon.periods, kept: horizon.periods - start });
    windows
}

/// [`commit`](super::commit()), through as many windows as the settings make.
pub(crate) fn roll(
    instance: &Instance,
    settings: &CommitSettings,
    saved: Option<&dyn SavedWindows>,
    control: &Control,
) -> Result<Schedule> {
    roll_with(instance, settings, Job::new(&Trace::new()), saved, control)
}

pub(super) fn roll_with(
    instance: &Instance,
    settings: &CommitSettings,
    job: Job<'_>,
    saved: Option<&dyn SavedWindows>,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    let commit = if settings.as_published { published::commit } else { search_from_hours };
    let windows = windows(instance.horizon, settings);
    if windows.len() == 1 {
        return commit(instance, settings, job, control);
    }
    let opened = &instance.with_cycles_opened();
    let timed = control.within(settings.time_limit_s.map(|seconds| WINDOWS_SHARE * seconds));
    let hazards = instance.hazards(&settings.security, settings.seed, control)?;
    let (mut chain, inner) =
        (Chain::new(opened, &windows, settings, saved), control.warnings_only());
    let mut first_pace_s = None;
    while let Some(index) = chain.next_window() {
        control.progress("rolling", index, windows.len());
        chain.step(&timed, &mut |part| {
            let left_s = timed.remaining().map(|left| left.as_secs_f64());
            let time_limit_s =
                left_s.map(|left_s| allowed_s(left_s, &windows[index..], &mut first_pace_s));
            let settings = CommitSettings { time_limit_s, ..settings.clone() };
            let schedule =
                commit(part, &settings, Job { is_brief: true, set_costs: None, ..job }, &inner)?;
            // What Ctrl-C cut short would differ from what a resumed run finds.
            if schedule.status == Status::Interrupted {
                Err(Error::Interrupted)
            } else {
                Ok(schedule)
            }
        })?;
    }
    let whole = chain.joined(control).finish(instance, &hazards, control)?;
    Ok(whole.with_verdict(&settings.security, control))
}

/// The time for the first of the windows that are left. A pace is in seconds a period.
fn allowed_s(left_s: f64, windows: &[Window], first_pace_s: &mut Option<f64>) -> f64 {
    let periods = |window: &Window| window.periods.len() as f64;
    let (own, later): (f64, f64) = (periods(&windows[0]), windows[1..].iter().map(periods).sum());
    let pace_s = left_s / (own + later);
    let spare_s = left_s - LEAST_SHARE * *first_pace_s.get_or_insert(pace_s) * later;
    spare_s.clamp(pace_s * own, MOST_SHARES * pace_s * own).max(1e-3)
}

/// The version, and a digest that only this version can compare. The time limit is no part of it, so
/// a run may resume with another.
fn key(part: &Instance, settings: &CommitSettings) -> String {
    let settings = CommitSettings { time_limit_s: None, ..settings.clone() };
    let digest = Sha256::digest(format!("{part:?} {settings:?}"));
    let digest: String = digest[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{} {digest}", env!("CARGO_PKG_VERSION"))
}

fn in_window(error: Error, horizon: Horizon, window: &Window) -> Error {
    match error {
        Error::NoSolution(cause) if window.periods.start > 0 => Error::NoSolution(format!(
            "in the window that opens at {}, counting from there: {cause}. If an earlier window led \
             to this, lengthen --look-ahead",
            horizon.name(window.periods.start)
        )),
        other => other,
    }
}
