//! Local search by the MILP itself, for a large network with few units.
//!
//! Ramps and reserve tie such units so closely that one period's prices say little. The MILP sees
//! those ties, and on unbiased tangents at the best dispatch it is nearly exact close by. To get
//! further, a large unit's start or stop is moved by a period, and the MILP places the others.

use crate::commitment::dispatch::Scored;
use crate::commitment::model::network::Linearised;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::{Plan, Reactive, Slopes};
use crate::commitment::search::Search;
use crate::commitment::{CommitSettings, Commitment};
use crate::control::Control;
use crate::parallel;

const ROUNDS: usize = 2;
const PERTURBATIONS: usize = 6;

/// Dispatched commitments near the best of those known.
pub(crate) fn explore(
    problem: &Problem<'_>,
    settings: &CommitSettings,
    known: &[Scored],
    control: &Control,
) -> Vec<Scored> {
    let plan = Plan {
        slopes: Some(Slopes::Taylor),
        samples: None,
        reactive: Some(Reactive::Priced),
        ..problem.plan
    };
    let propose = |best: &Scored, core: &[Commitment]| -> Option<Vec<Scored>> {
        let search = Search {
            problem,
            settings,
            start: &best.on,
            core,
            most_rounds: ROUNDS,
            rough_rounds: 0,
            is_coarse: true,
            milp_control: control,
            control,
        };
        if control.should_stop() {
            return None;
        }
        let mut tangents =
            Linearised::new(problem, settings, plan, &best.dispatches(), control).ok()?;
        Some(
            search
                .run(&mut tangents, &[best])
                .ok()?
                .into_iter()
                .flat_map(|own| own.scored)
                .collect(),
        )
    };
    let mut found = Scored::best_of(known).and_then(|best| propose(best, &[])).unwrap_or_default();
    let all = || known.iter().chain(&found);
    let Some(best) = Scored::best_of(all()) else { return found };

    // Only units that run in some known schedule are free.
    let is_free = |row: usize| all().any(|own| own.on[row].contains(&true));
    let perturbed = |(moved, pattern): &(usize, Vec<bool>)| {
        let side = |on: bool| {
            let of_unit = |row: usize| {
                if row == *moved {
                    pattern.clone()
                } else {
                    vec![on && is_free(row); problem.periods]
                }
            };
            (0..problem.units.len()).map(of_unit).collect()
        };
        propose(best, &[side(false), side(true)]).unwrap_or_default()
    };
    let further: Vec<Vec<Scored>> = parallel::map(&shifts(problem, &best.on), perturbed).collect();
    found.extend(further.into_iter().flatten());
    found
}

/// Patterns with one switch moved by one period, of the largest units.
fn shifts(problem: &Problem<'_>, on: &Commitment) -> Vec<(usize, Vec<bool>)> {
    let mut rows: Vec<usize> = problem.scheduled_units().collect();
    rows.sort_by(|&a, &b| problem.units[b].max_mw.total_cmp(&problem.units[a].max_mw));
    let mut shifts = Vec::new();
    for row in rows {
        let switches =
            (1..problem.periods).filter(|&period| on[row][period] != on[row][period - 1]);
        for period in switches.flat_map(|period| [period - 1, period]) {
            let mut pattern = on[row].clone();
            pattern[period] = !pattern[period];
            shifts.extend(
                problem.units[row].broken_rule(&pattern).is_none().then_some((row, pattern)),
            );
        }
    }
    shifts.truncate(PERTURBATIONS);
    shifts
}
