//! The entries: commit, compare, and score.

use std::sync::OnceLock;

use super::dispatch::{Accuracy, Evaluation, Unscored};
use super::expected_cost::commit_for_scenarios;
use super::instance::Horizon;
use super::near::Targets;
use super::problem::Problem;
use super::rolling::roll_with;
use super::schedule::plan::Strategy;
use super::search::{Job, Trace};
use super::{CommitSettings, Commitment, GivenDispatch, Instance, Method, Schedule, Status};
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
    commit_job(instance, settings, Job::new(&Trace::new()), control)
}

fn commit_job(
    instance: &Instance,
    settings: &CommitSettings,
    job: Job<'_>,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    match settings.security.errors.as_ref().zip(settings.scenarios) {
        Some(scenarios) => commit_for_scenarios(instance, scenarios, settings, job, control),
        None => roll_with(instance, settings, job, None, control),
    }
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
    let (trace, set_costs) = (Trace::new(), OnceLock::new());
    let job = Job { set_costs: Some(&set_costs), ..Job::new(&trace) };
    let (mut schedules, mut failure) = (Vec::new(), Error::Interrupted);
    for (done, &method) in methods.iter().enumerate().take_while(|_| !control.is_cancelled()) {
        let time_limit_s = timed.time_limit_s(1.0 / (methods.len() - done) as f64);
        match commit_job(
            instance,
            &CommitSettings { method, time_limit_s, ..settings.clone() },
            job,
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
    dispatch_given(instance, on, None, settings, control)
}

/// The AC dispatch with the fewest MWh of change from a given one, with the same units on. The
/// schedule's `near` says what moved and why. Its costs are the true ones, and it has no prices.
pub fn score_near(
    instance: &Instance,
    given: &GivenDispatch,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    let targets = given.targets(instance)?;
    let on = given.commitment(&Problem::new(instance, &control.silent())?);
    dispatch_given(instance, &on, Some(&targets), settings, control)
}

fn dispatch_given(
    instance: &Instance,
    on: &[Vec<bool>],
    targets: Option<&Targets>,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    let hazards = instance.hazards(&settings.security, settings.seed, control)?;
    let timed = control.timed(settings.time_limit_s);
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
    targets.inspect(|targets| targets.aim(&mut problem));
    problem.set_security(&hazards, settings);
    let explain = |cause| problem.explain_unscored(&on, &cause, control);
    let planned_mw = targets.map(Targets::outputs_mw);
    let asked = Evaluation {
        planned_mw: planned_mw.as_deref(),
        ..Evaluation::new(&on, None, Accuracy::Final, Effort::THOROUGH)
    };
    let plain = problem.evaluate(asked, control).map_err(explain)?;
    // Like a first schedule, the dispatch with no regard to security is made whatever the time.
    let scored = match problem.secure_afresh(plain.clone(), &timed) {
        Err(Unscored::Stopped) => plain,
        secured => secured.map_err(explain)?,
    };
    control.check()?;
    let repriced = match targets {
        Some(_) => Some(Problem::new(instance, &control.silent())?.repriced(&scored)),
        None => None,
    };
    let mut schedule = Schedule::verified(&problem, repriced.as_ref().unwrap_or(&scored), "given")?;
    targets.inspect(|targets| targets.describe(&problem, &scored, &mut schedule));
    let schedule = Schedule {
        cost_before_polish: Some(schedule.total_cost),
        shed_mwh_before_polish: Some(schedule.shed_mwh),
        plan: Some(problem.plan(Strategy::Given)),
        status: Status::of(&timed),
        ..schedule
    };
    schedule.summarised(&problem, &scored, &[], &hazards, control)
}
