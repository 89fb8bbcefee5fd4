//! The AC cost of a commitment in a scenario.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::{ParallelBridge, ParallelIterator};

use super::draws::Scenario;
use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Duty};
use crate::control::Control;
use crate::error::Result;
use crate::opf::Effort;
use crate::stress::ScenarioOutcome;

/// Less than this is what the interior-point method leaves of a zero.
const NOTICED_MW: f64 = 1e-3;

/// The outcomes of these scenarios, in order. After the deadline of `timed`, none but the first is
/// begun; one that has begun is finished, since the slow ones are the costly ones.
pub(crate) fn redispatch(
    on: &Commitment,
    indices: Range<usize>,
    scenario: impl Fn(usize) -> Scenario + Sync,
    timed: &Control,
    control: &Control,
) -> Result<Vec<ScenarioOutcome>> {
    let (first, total, done) = (indices.start, indices.len(), AtomicUsize::new(0));
    control.progress("redispatching", 0, total);
    let begun = indices.take_while(|&index| index == first || !timed.should_stop());
    let solve = |index: usize| {
        let found = outcome(scenario(index), on, control)?;
        control.progress("redispatching", done.fetch_add(1, Ordering::Relaxed) + 1, total);
        Ok((index, found))
    };
    let mut outcomes = begun.par_bridge().map(solve).collect::<Result<Vec<_>>>()?;
    control.check()?;
    outcomes.sort_by_key(|own| own.0);
    Ok(outcomes.into_iter().map(|own| own.1).collect())
}

/// Where there is no AC solution, the balances may be missed at a price. If that fails too, the
/// periods are solved apart, and one that still fails loses all its load.
fn outcome(scenario: Scenario, on: &Commitment, control: &Control) -> Result<ScenarioOutcome> {
    let (instance, control) = (&scenario.instance, &control.silent());
    let problem = Problem::new(instance, control)?;
    // What is out of service cannot run, and stores have no commitment.
    let mut given = problem.all_on();
    for row in (0..on.len()).filter(|&row| problem.units[row].duty != Duty::Unavailable) {
        given[row].clone_from(&on[row]);
    }
    let on = &given;
    let scored = problem
        .score(on, Effort::THOROUGH, control)
        .or_else(|_| problem.score(on, problem.elastic(), control));
    let periods: Vec<_> = match &scored {
        Ok(scored) => scored.periods.iter().cloned().map(Some).collect(),
        Err(_) => (problem.fleets(on).iter().enumerate())
            .map(|(period, fleet)| {
                problem
                    .solve_period(period, fleet, None, problem.elastic(), control)
                    .ok()
                    .map(Into::into)
            })
            .collect(),
    };
    control.check()?;

    let (starts, stops) = problem.switching_costs(on);
    let mut found = ScenarioOutcome {
        scenario: scenario.name,
        cost: starts + stops,
        reuses_rows: scenario.reuses_rows,
        ..Default::default()
    };
    for (period, solved) in periods.iter().enumerate() {
        let (shed_mw, missed_mva) =
            solved.as_ref().map_or((instance.load_mw(period), 0.0), |own| {
                (own.dispatch.total_shed_mw(), own.dispatch.total_imbalance_mva())
            });
        let shed_mwh = problem.period_h * if shed_mw > NOTICED_MW { shed_mw } else { 0.0 };
        found.cost += solved.as_ref().map_or(problem.shed_price * shed_mwh, |own| own.objective);
        found.shed_mwh += shed_mwh;
        found.shed_mwh_by_hour.push(shed_mwh);
        found.imbalance_mvah += problem.period_h * missed_mva;
        found.unsolved_hours.extend((solved.is_none() || missed_mva > 0.0).then_some(period + 1));
    }
    match scored {
        Ok(scored) => found.cost = scored.objective,
        // No one period is at fault, so it is the ramps between them.
        Err(_) if found.unsolved_hours.is_empty() => found.unsolved_hours.extend(1..=periods.len()),
        Err(_) => {}
    }
    Ok(found)
}
