//! One commitment for the least expected AC cost under redispatch.
//!
//! The commitment for the forecast is the start. Steps that the estimate proposes are taken if
//! their AC dispatches agree, in a trust region on the number of moves.

use super::draws::Draws;
use super::estimate::{Knowledge, Point};
use super::recourse::{Evaluated, Recourse};
use super::redispatch::redispatch;
use super::strata::layers;
use crate::commitment::commit::commit_by_search;
use crate::commitment::{
    CommitSettings, Commitment, Instance, Schedule, Status, commit, score_with,
};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::Complex;
use crate::parallel;
use crate::stress::Security;

/// Shares of the time limit: for the forecast's commitment, and then of what is left, for the search.
const FORECAST_SHARE: f64 = 0.25;
const SEARCH_SHARE: f64 = 0.8;
/// The same with outages or a risk, which both the first schedule and the last must answer to.
const SECURE_SHARES: (f64, f64) = (0.5, 0.4);
/// A move must promise this share of the cost.
const LEAST_GAIN: f64 = 2e-5;
/// The search ends when so many steps in a row have gained less than this share in all.
const PATIENCE: (usize, f64) = (20, 1e-4);
/// Kicks tried side by side. It is fixed, so threads cannot change the result.
const KICKS_AT_A_TIME: usize = 8;
/// Kicks tried for one step, once any has gained.
const KICKS_PER_STEP: usize = 96;
/// What the forecast's shed load and short reserve may cost beyond the first schedule's, in $.
const PENALTY_TOLERANCE: f64 = 1.0;

struct Search<'a> {
    recourse: &'a Recourse<'a>,
    knowledge: Knowledge<'a>,
    control: &'a Control,
    current: Evaluated,
    /// What the forecast paid for shed load and short reserve at the start.
    penalties: Vec<f64>,
    /// Kicks take turns, from where the last step left off.
    next_kick: usize,
}

impl Search<'_> {
    /// Up to `radius` moves, and how many it took. If no unit gains alone, a move is a kick.
    fn propose(&mut self, radius: usize) -> (Point, usize) {
        let (estimate, mut point) = self.knowledge.around(&self.current);
        let least_gain = LEAST_GAIN * self.current.expected_cost.abs().max(1.0);
        let mut moves = estimate.descend(&mut point, least_gain, radius, None);
        if moves > 0 {
            return (point, moves);
        }
        let mut kicks = estimate.kicks(&point);
        let turn = self.next_kick.checked_rem(kicks.len()).unwrap_or(0);
        kicks.rotate_left(turn);
        for (done, batch) in kicks.chunks(KICKS_AT_A_TIME).enumerate() {
            let has_enough = moves > 0 && done * KICKS_AT_A_TIME >= KICKS_PER_STEP;
            if moves >= radius || has_enough || self.control.should_stop() {
                break;
            }
            self.next_kick += batch.len();
            let found: Vec<Point> =
                parallel::map(batch, |kick| estimate.kicked(&point, kick, least_gain))
                    .flatten()
                    .collect();
            if let Some(best) = found.into_iter().max_by(|a, b| a.gain.total_cmp(&b.gain)) {
                (point, moves) = (best, moves + 1);
            }
        }
        (point, moves)
    }

    /// The periods in which the forecast fares worse than at the start, if it does so in all.
    fn worse_periods(&self, trial: &Evaluated, ramps: Option<&Control>) -> Vec<usize> {
        let penalties = self.recourse.forecast_penalties(trial, ramps);
        if penalties.iter().sum::<f64>() <= self.penalties.iter().sum::<f64>() + PENALTY_TOLERANCE {
            return Vec::new();
        }
        let slight = PENALTY_TOLERANCE / penalties.len() as f64;
        (0..penalties.len())
            .filter(|&period| penalties[period] > self.penalties[period] + slight)
            .collect()
    }

    /// Charges each of a trial's changes that `is_blamed`, by its period and new state.
    fn charge(&mut self, trial: &Evaluated, amount: f64, is_blamed: impl Fn(usize, bool) -> bool) {
        let mut changes = Vec::new();
        for (row, (new, old)) in trial.on.iter().zip(&self.current.on).enumerate() {
            let periods = (0..new.len()).filter(|&at| new[at] != old[at] && is_blamed(at, new[at]));
            changes.extend(periods.map(|period| (row, period, new[period])));
        }
        for &change in &changes {
            *self.knowledge.surcharges.entry(change).or_default() += amount / changes.len() as f64;
        }
    }

    /// Takes a trial if it is cheaper and still serves the forecast. Returns its gain if so.
    fn judge(&mut self, mut trial: Evaluated, promise: f64, is_smallest: bool) -> f64 {
        let gain = self.current.expected_cost - trial.expected_cost;
        let mut is_taken = gain > 0.0 && self.worse_periods(&trial, None).is_empty();
        if is_taken {
            // The planes know nothing of ramps, so the stops in and around those periods are charged.
            let worse = self.worse_periods(&trial, Some(self.control));
            self.charge(&trial, promise, |period, on| {
                !on && worse.iter().any(|own| own.abs_diff(period) <= 1)
            });
            is_taken = worse.is_empty() && !self.control.should_stop();
        }
        if is_taken {
            std::mem::swap(&mut self.current, &mut trial);
        } else if is_smallest {
            self.charge(&trial, promise, |_, _| true);
        }
        self.knowledge.learn(&trial, &self.current);
        if is_taken { gain } else { 0.0 }
    }

    fn run(mut self) -> Commitment {
        let (mut radius, mut history) = (usize::MAX, vec![self.current.expected_cost]);
        loop {
            self.control.progress("committing for the scenarios", history.len(), 0);
            let (point, moves) = self.propose(radius);
            let trial = (moves > 0)
                .then(|| self.recourse.evaluate(&point.on, Some(&self.current), self.control));
            let Some(trial) = trial.flatten() else { break };
            let gain = self.judge(trial, point.gain, moves == 1);
            radius = match gain / point.gain {
                ratio if ratio > 0.5 => radius.max(2 * moves),
                ratio if ratio > 0.0 => radius,
                _ => moves.div_ceil(2),
            };
            let cost = self.current.expected_cost;
            history.push(cost);
            let earlier = history.len().checked_sub(PATIENCE.0 + 1).map(|index| history[index]);
            if earlier.is_some_and(|earlier| earlier - cost < PATIENCE.1 * cost.abs()) {
                break;
            }
        }
        self.current.on
    }
}

/// The instance with its stores held to a schedule, as loads, so that periods stand alone.
fn with_stores_held(instance: &Instance, schedule: &Schedule) -> Instance {
    let (mut held, rows) = (instance.clone(), instance.case.bus_rows());
    for (loads, hour) in held.loads.iter_mut().zip(&schedule.hours) {
        let outputs = hour.storage_mw.iter().zip(&hour.storage_mvar);
        for (store, (&mw, &mvar)) in instance.stores.iter().zip(outputs) {
            loads[rows[&store.bus]] -= Complex::new(mw, mvar);
        }
    }
    Instance { stores: Vec::new(), ..held }
}

/// `None` if time ran out before the first commitment was dispatched in every stratum.
fn search(
    instance: &Instance,
    first: &Schedule,
    draws: &Draws<'_>,
    (count, keeps_units): (usize, bool),
    control: &Control,
) -> Result<Option<Commitment>> {
    let forecast = with_stores_held(instance, first);
    let layers = layers(draws, &forecast, count);
    let recourse = Recourse::new(&forecast, &layers, control)?;
    let on = first.commitment();
    control.progress("dispatching the scenarios", 0, 0);
    let Some(current) = recourse.evaluate(&on, None, control) else { return Ok(None) };
    let mut knowledge = Knowledge::new(&recourse);
    for (row, on) in on.iter().enumerate().filter(|_| keeps_units) {
        let barred = (0..on.len()).filter(|&period| on[period]).map(|period| (row, period, false));
        knowledge.surcharges.extend(barred.map(|stop| (stop, current.expected_cost.abs())));
    }
    let penalty = |(period, hour): (usize, &crate::ScheduleHour)| {
        let problem = recourse.forecast();
        let explained = first.explanations.iter().find(|own| own.hour == period + 1);
        let short_mw = explained.map_or(0.0, |own| own.reserve_short_mw);
        let rate = problem.shed_price * hour.shed_mw.iter().sum::<f64>()
            + problem.reserve_shortfall_prices[period] * short_mw;
        problem.period_h * rate
    };
    let penalties = first.hours.iter().enumerate().map(penalty).collect();
    Ok(Some(
        Search { recourse: &recourse, knowledge, control, current, penalties, next_kick: 0 }.run(),
    ))
}

/// The first schedule with another commitment. Its bound is that of the same instance.
fn rescored(
    instance: &Instance,
    first: &Schedule,
    on: &Commitment,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    let by_period = |period: usize| on.iter().map(|unit| unit[period]).collect();
    let table: Vec<Vec<bool>> = (0..first.hours.len()).map(by_period).collect();
    let scored = score_with(instance, &table, settings, control)?;
    if scored.status != Status::Complete {
        return Err(Error::NoSolution("time ran out before the new commitment was secured".into()));
    }
    let lower_bound = first.lower_bound.filter(|_| scored.faults.is_empty());
    Ok(Schedule {
        method: first.method.clone(),
        status: first.status,
        plan: first.plan,
        cost_before_polish: first.cost_before_polish,
        shed_mwh_before_polish: first.shed_mwh_before_polish,
        milp_objective: first.milp_objective,
        lower_bound,
        gap: lower_bound
            .map(|bound| (scored.total_cost - bound) / scored.total_cost.abs().max(1e-9)),
        ..scored
    })
}

pub(crate) fn commit_for_scenarios(
    instance: &Instance,
    count: usize,
    settings: &CommitSettings,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    let Some(errors) = &settings.security.errors else {
        return commit(instance, settings, control);
    };
    let timed = control.within(settings.time_limit_s.map(|seconds| 0.97 * seconds - 0.1));
    let mut draws = Draws::new(instance, errors, settings.seed, control)?;
    let fresh = draws.hold_back(count)?;
    // With no risk, the errors are met by redispatch alone.
    let errors = Some(errors.clone()).filter(|_| settings.security.risk.is_some());
    let security = Security { errors, ..settings.security.clone() };
    let is_secure = security.binds();
    let shares = if is_secure { SECURE_SHARES } else { (FORECAST_SHARE, SEARCH_SHARE) };
    let with_share = |share: f64| CommitSettings {
        scenarios: None,
        security: security.clone(),
        time_limit_s: timed.remaining().map(|left| (share * left.as_secs_f64()).max(1e-3)),
        ..settings.clone()
    };

    let mut schedule = commit_by_search(instance, &with_share(shares.0), control)?;
    let searching = timed.share(shares.1);
    let found = search(instance, &schedule, &draws, (count, is_secure), &searching)?;
    let mut is_cut_short = searching.should_stop();
    // A plain dispatch is brief, and worth finishing after Ctrl-C.
    let finishing = if is_secure { control.clone() } else { control.detached() };
    let kept = "so this commitment is the one for the forecast";
    match found {
        None => control.warn(format!("the search ended before it had tried the scenarios, {kept}")),
        Some(on) if on == schedule.commitment() => {}
        Some(on) => match rescored(instance, &schedule, &on, &with_share(0.8), &finishing) {
            Ok(scored) if scored.faults.len() <= schedule.faults.len() => schedule = scored,
            Ok(scored) => control.warn(format!("{}, {kept}", scored.faults.join("; "))),
            Err(error) => control.warn(format!("{error}, {kept}")),
        },
    }

    let (on, scenario) = (schedule.commitment(), |index: usize| fresh.scenario(index));
    match redispatch(&on, 0..fresh.count(count), scenario, &timed, control) {
        Ok(outcomes) => {
            is_cut_short |= outcomes.len() < fresh.count(count);
            schedule.redispatch = Some(fresh.report(outcomes));
        }
        Err(Error::Interrupted) => schedule.status = Status::Interrupted,
        Err(error) => return Err(error),
    }
    if is_cut_short && schedule.status == Status::Complete {
        schedule.status = Status::TimeLimit;
    }
    Ok(schedule)
}
