//! The whole job, one call for each stage: a first schedule, the MILP, polish, verify and bound.

use super::dispatch::Unscored;
use super::instance::Horizon;
use super::problem::Problem;
use super::reference::exhaustive::confirm;
use super::rolling::roll;
use super::scenarios::commit_for_scenarios;
use super::schedule::plan::Plan;
use super::stages::Stages;
use super::{CommitSettings, Commitment, Instance, Method, Schedule, Status};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::opf::Effort;

/// Commits the units, and dispatches them under the AC equations. The schedule has passed
/// [`verify`](crate::verify()). If time runs out or `control` is cancelled, it is the best so far;
/// but a rolling horizon that is cancelled has none.
pub fn commit(
    instance: &Instance,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    let timed = control.within(settings.time_limit_s.map(|seconds| 0.95 * seconds - 0.1));
    let mut schedule = commit_by_search(instance, settings, control)?;
    confirm(std::slice::from_mut(&mut schedule), instance, settings, &timed);
    Ok(schedule)
}

/// [`commit`], without the last step of trying every commitment of a small instance.
pub(super) fn commit_by_search(
    instance: &Instance,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    match settings.scenarios {
        Some(count) => commit_for_scenarios(instance, count, settings, control),
        None => roll(instance, settings, None, control),
    }
}

/// One window. Rolling shortens the plan, and tests change it to take a small instance down any path.
pub(super) fn commit_with_plan(
    instance: &Instance,
    settings: &CommitSettings,
    control: &Control,
    change: impl FnOnce(Plan) -> Plan,
) -> Result<Schedule> {
    settings.validate()?;
    // A little time is kept for verifying and writing.
    let timed = control.within(settings.time_limit_s.map(|seconds| 0.99 * seconds - 0.1));
    let hazards = instance.hazards(&settings.security, settings.seed, control)?;
    let mut problem = Problem::new(instance, control)?;
    problem.keep_free_units_on();
    problem.require_possible()?;
    problem.serve_load_before_hopeless_reserve(&problem.all_on());
    problem.plan = change(Plan::choose(&problem, settings));
    problem.protect(&hazards, settings);
    let mut stages = Stages::new(&problem, settings, control, timed);

    stages.dispatch_a_first_schedule();
    stages.secure_the_first_schedule();
    stages.sketch();
    stages.polish_early();
    stages.propose_and_bound()?;
    stages.polish();
    stages.screen_again();
    stages.finish(&hazards)
}

/// Runs every method on one instance: copper, dc, taylor and cbla, or the paper's three. They
/// share the time limit. A method that finds no schedule is left out, with a warning.
pub fn compare(
    instance: &Instance,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Vec<Schedule>> {
    let methods = &[Method::Copper, Method::Dc, Method::Taylor, Method::Cbla]
        [usize::from(settings.as_published)..];
    CommitSettings { method: Method::Cbla, ..settings.clone() }.validate()?;
    let timed = control.within(settings.time_limit_s);
    let (mut schedules, mut failure) = (Vec::new(), Error::Interrupted);
    for (done, &method) in methods.iter().enumerate().take_while(|_| !control.is_cancelled()) {
        let time_limit_s = timed
            .remaining()
            .map(|left| left.as_secs_f64().max(1e-3) / (methods.len() - done) as f64);
        match commit_by_search(
            instance,
            &CommitSettings { method, time_limit_s, ..settings.clone() },
            control,
        ) {
            Ok(schedule) => schedules.push(schedule),
            Err(error @ Error::Input(_)) => return Err(error),
            Err(error) => {
                control.warn(format!("{method} is left out: {error}"));
                failure = error;
            }
        }
    }
    confirm(&mut schedules, instance, settings, &timed.share(0.9));
    if schedules.is_empty() { Err(failure) } else { Ok(schedules) }
}

/// The AC cost of anyone's commitment: `on[hour][generator row]`.
pub fn score(instance: &Instance, on: &[Vec<bool>], control: &Control) -> Result<Schedule> {
    score_with(instance, on, &CommitSettings::default(), control)
}

/// [`score`], with a dispatch that answers to `settings.security`.
pub fn score_with(
    instance: &Instance,
    on: &[Vec<bool>],
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    let hazards = instance.hazards(&settings.security, settings.seed, control)?;
    let timed = control.within(settings.time_limit_s);
    let mut problem = Problem::new(instance, control)?;
    let (periods, units) = (problem.periods, instance.units.len());
    require!(
        on.len() == periods,
        "the commitment has {} and the load has {periods}; make them agree, or give --hours",
        Horizon { periods: on.len(), ..instance.horizon }.length()
    );
    require!(
        on.iter().all(|period| period.len() == units),
        "each hour of the commitment needs {units} entries, one per generator"
    );
    let mut on: Commitment =
        (0..units).map(|row| on.iter().map(|period| period[row]).collect()).collect();
    on.extend(problem.all_on().split_off(units));
    let broken = |row: usize| {
        Some(format!(
            "{} {}",
            problem.case.generator_label(row),
            problem.units[row].broken_rule(&on[row])?.text(instance.horizon)
        ))
    };
    let broken: Vec<String> = (0..units).filter_map(broken).collect();
    if !broken.is_empty() {
        return Err(Error::NoSolution(format!(
            "the commitment breaks the units' rules:\n{}",
            broken.join("\n")
        )));
    }
    problem.serve_load_before_hopeless_reserve(&on);
    control.progress("scoring", 0, 0);
    problem.plan = problem.plan.secured(instance, settings);
    problem.protect(&hazards, settings);
    let explain = |cause| problem.explain_unscored(&on, &cause, control);
    let plain = problem.score(&on, Effort::THOROUGH, control).map_err(explain)?;
    // Like a first schedule, the dispatch with no regard to security is made whatever the time.
    let settled = problem.security.as_ref().map(|_| problem.settle(&plain, &timed));
    let (scored, status) = match settled {
        Some(Err(Unscored::Stopped)) if !control.is_cancelled() => (plain, Status::TimeLimit),
        Some(settled) => {
            control.check()?;
            (
                settled.map_err(explain)?,
                if timed.should_stop() { Status::TimeLimit } else { Status::Complete },
            )
        }
        None => (plain, Status::Complete),
    };
    let schedule = Schedule::verified(&problem, &scored, "given")?;
    let schedule = Schedule {
        cost_before_polish: Some(schedule.total_cost),
        shed_mwh_before_polish: Some(schedule.shed_mwh),
        status,
        ..schedule
    };
    schedule.summarised(&problem, &scored, &hazards, control)
}
