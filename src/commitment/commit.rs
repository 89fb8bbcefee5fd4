//! The whole job: search, polish, bound and verify.

use super::bound::Bound;
use super::dispatch::Unscored;
use super::model::network::{Copper, Dc, Linearised};
use super::polish::{Depth, polish};
use super::problem::Problem;
use super::reference::published;
use super::search::{Proposal, Search};
use super::{CommitSettings, Commitment, Instance, Method, Schedule, Status};
use crate::control::{Control, Event};
use crate::error::{Error, Result, require};
use crate::milp::Solver;
use crate::opf::{Dispatch, Effort, NlpSolver};

const THOROUGH: Effort = Effort::Full(NlpSolver::Auto);
/// Shares of the time that is left when each stage begins.
const EARLY_SHARE: f64 = 0.3;
const MILP_SHARE: f64 = 0.7;
const LAST_STAGE_SHARE: f64 = 0.92;

/// Commits the units, and dispatches them under the AC equations. The schedule has passed
/// [`verify`](crate::verify()). If time runs out or `control` is cancelled, it is the best so far.
pub fn commit(
    instance: &Instance,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    // A little time is kept for verifying and writing.
    let timed = control.within(settings.time_limit_s.map(|seconds| 0.99 * seconds - 0.1));
    let mut problem = Problem::new(instance, control)?;
    problem.keep_free_units_on();
    problem.require_possible()?;
    if settings.solver == Solver::Microlp
        && !cfg!(feature = "highs")
        && problem.scheduled_units().count() > 20
    {
        control.warn(format!("this build solves with microlp; {}", Solver::HOW_TO_GET_HIGHS));
    }

    // Made first and whatever the time, so that there is always a schedule to return.
    control.progress("dispatching with every unit on", 0, 0);
    let all_on = problem.relax_all_periods(Effort::Quick, control);
    let rounded = problem
        .round_up(|row, period| all_on[period].as_ref().map_or(0.0, |dispatch| dispatch.p_mw[row]));
    let fallback = problem.score(&rounded, Effort::Quick, control);

    let polishes = settings.polish && !settings.as_published;
    // A short polish of that takes seconds, where the MILPs of a real day take a minute.
    let early = polishes
        .then(|| {
            polish(
                &problem,
                vec![(rounded.clone(), fallback.clone().ok())],
                Depth::Short,
                &timed.share(EARLY_SHARE),
            )
        })
        .flatten();
    let milp_control = timed.share(if polishes { MILP_SHARE } else { LAST_STAGE_SHARE });
    let search = Search {
        problem: &problem,
        settings,
        start: &rounded,
        milp_control: &milp_control,
        control: &timed,
    };
    // A MILP uses one core, so the bound is worked on beside it.
    let mut bound = Bound::new(&problem, &all_on, settings.solver);
    let ((proposed, mut cut_short), ()) = rayon::join(
        || (propose(&search, &all_on), milp_control.should_stop()),
        || bound.iter_mut().for_each(|bound| bound.tighten(&milp_control)),
    );
    let mut proposals = match proposed {
        Err(Error::Interrupted) => Vec::new(),
        other => other?,
    };
    proposals.retain(|proposal| !matches!(proposal.scored, Err(Unscored::Stopped)));
    let milp_objective = proposals.first().map(|proposal| proposal.milp_objective);
    let mut starts: Vec<_> =
        proposals.into_iter().map(|proposal| (proposal.on, proposal.scored)).collect();
    if starts.is_empty() {
        control.warn("the MILP gave no schedule in time, so this one comes from rounding a relaxed AC dispatch");
        starts.push((rounded, fallback));
    }

    let (on, scored) = starts[0].clone();
    let before = scored.as_ref().ok().map(|scored| Schedule::new(&problem, scored, ""));
    let mut polished = None;
    if polishes {
        let polish_control = timed.share(LAST_STAGE_SHARE);
        let starts = starts
            .into_iter()
            .map(|(on, scored)| (on, scored.ok()))
            .chain(early.map(|early| (early.on.clone(), Some(early))));
        polished = polish(&problem, starts.collect(), Depth::Full, &polish_control);
        cut_short |= polish_control.should_stop();
    }
    let best = polished.map_or(scored, Ok).map_err(|cause| match cut_short {
        _ if control.is_cancelled() => Error::Interrupted,
        true => Error::NoSolution(
            "time ran out before a commitment with an AC solution was found; raise --time-limit"
                .into(),
        ),
        false => problem.explain_unscored(&on, &cause, &timed),
    })?;
    control.tell(Event::BestCost(best.objective));

    let mut schedule = Schedule::verified(&problem, &best, &settings.method.to_string())?;
    let lower_bound = bound.and_then(|bound| bound.finish(&best, &timed));
    schedule.lower_bound = lower_bound.filter(|_| schedule.faults.is_empty());
    schedule.gap = schedule
        .lower_bound
        .map(|bound| (schedule.total_cost - bound) / schedule.total_cost.abs().max(1e-9));
    schedule.cost_before_polish = before.as_ref().map(|before| before.total_cost);
    schedule.shed_mwh_before_polish = before.map(|before| before.shed_mwh);
    (schedule.milp_objective, schedule.as_published) = (milp_objective, settings.as_published);
    schedule.status = match (control.is_cancelled(), cut_short) {
        (true, _) => Status::Interrupted,
        (false, true) => Status::TimeLimit,
        (false, false) => Status::Complete,
    };
    Ok(schedule)
}

fn propose(search: &Search<'_>, all_on: &[Option<Dispatch>]) -> Result<Vec<Proposal>> {
    let (problem, settings) = (search.problem, search.settings);
    match settings.method {
        _ if settings.as_published => {
            let (on, milp_objective) = published::commit(search)?;
            Ok(vec![Proposal {
                scored: problem.score(&on, THOROUGH, search.control),
                on,
                milp_objective,
            }])
        }
        Method::Copper => search.run(&mut Copper),
        Method::Dc => search.run(&mut Dc::new(problem, Some(problem.shed_price))?),
        Method::Taylor | Method::Cbla => {
            search.run(&mut Linearised::new(problem, settings, all_on, search.control)?)
        }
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
    let (mut schedules, mut failure) = (Vec::new(), Error::Interrupted);
    for (done, &method) in methods.iter().enumerate().take_while(|_| !control.is_cancelled()) {
        let time_limit_s = timed
            .remaining()
            .map(|left| left.as_secs_f64().max(1e-3) / (methods.len() - done) as f64);
        match commit(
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
    if schedules.is_empty() { Err(failure) } else { Ok(schedules) }
}

/// The AC cost of anyone's commitment: `on[hour][generator row]`.
pub fn score(instance: &Instance, on: &[Vec<bool>], control: &Control) -> Result<Schedule> {
    let problem = Problem::new(instance, control)?;
    let (periods, units) = (problem.periods, problem.units.len());
    require!(
        on.len() == periods,
        "the commitment has {} hours and the load has {periods}; make them agree, or give --hours",
        on.len()
    );
    require!(
        on.iter().all(|period| period.len() == units),
        "each hour of the commitment needs {units} entries, one per generator"
    );
    let on: Commitment =
        (0..units).map(|row| on.iter().map(|period| period[row]).collect()).collect();
    let broken = |row: usize| {
        Some(format!(
            "{} {}",
            problem.case.generator_label(row),
            problem.units[row].broken_rule(&on[row])?
        ))
    };
    let broken: Vec<String> = (0..units).filter_map(broken).collect();
    if !broken.is_empty() {
        return Err(Error::NoSolution(format!(
            "the commitment breaks the units' rules:\n{}",
            broken.join("\n")
        )));
    }
    control.progress("scoring", 0, 0);
    let scored = problem
        .score(&on, THOROUGH, control)
        .map_err(|cause| problem.explain_unscored(&on, &cause, control))?;
    let schedule = Schedule::verified(&problem, &scored, "given")?;
    Ok(Schedule {
        cost_before_polish: Some(schedule.total_cost),
        shed_mwh_before_polish: Some(schedule.shed_mwh),
        ..schedule
    })
}
