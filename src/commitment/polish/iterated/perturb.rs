//! Forced changes of one unit, and the other units' answer to them.

use super::moves::Mover;
use super::state::{Costs, Landscape, State};
use crate::commitment::instance::unit::runs;

/// The most units that may answer one perturbation.
const MAX_REPAIRS: usize = 8;

pub(super) struct Perturbation {
    row: usize,
    on: Vec<bool>,
}

/// For each unit: the cheapest-looking pattern that flips each period, and the patterns that drop
/// a run or fill a pause. Twins in the same pattern count once. The mildest come first.
pub(super) fn list(landscape: &Landscape<'_>, state: &State) -> Vec<Perturbation> {
    let nothing_known = Costs::default();
    let (mover, mut perturbations) = (Mover::new(landscape, &nothing_known), Vec::new());
    for row in distinct_units(landscape, state, None) {
        let (unit, paths, on) =
            (&landscape.problem.units[row], &landscape.paths[row], &state.on[row]);
        // Gains that the prices promise were already tried, so here they count as none.
        let tie_break = state.least_gain();
        let mut changes = mover.options(state, row).changes;
        changes
            .iter_mut()
            .filter(|change| **change != 0.0)
            .for_each(|change| *change = change.max(tie_break));
        let off: Vec<bool> = on.iter().map(|on| !on).collect();
        let mut patterns: Vec<Vec<bool>> = Vec::new();
        for flipped in
            (0..on.len()).map(|period| period..period + 1).chain(runs(on)).chain(runs(&off))
        {
            let stays = |choice: usize| {
                let (period, window) = paths.choices[choice];
                flipped.contains(&period) && window.is_some() == on[period]
            };
            let forced: Vec<f64> = (0..changes.len())
                .map(|k| if stays(k) { 1e3 * state.objective.abs() } else { changes[k] })
                .collect();
            let found = mover.best_path(state, row, &forced).map(|found| found.on);
            patterns.extend(found.filter(|found| {
                found != on && !patterns.contains(found) && unit.broken_rule(found).is_none()
            }));
        }
        let switching =
            |on: &[bool]| <[f64; 2]>::from(unit.switching_costs(on)).iter().sum::<f64>();
        perturbations.extend(patterns.into_iter().map(|pattern| {
            let by_period: f64 =
                paths.choices_of(&pattern).iter().map(|&choice| changes[choice]).sum();
            (by_period + switching(&pattern) - switching(on), Perturbation { row, on: pattern })
        }));
    }
    perturbations.sort_by(|a, b| a.0.total_cmp(&b.0));
    perturbations.into_iter().map(|(_, perturbation)| perturbation).collect()
}

/// The scheduled units but one, with twins in the same pattern counted once.
fn distinct_units(landscape: &Landscape<'_>, state: &State, except: Option<usize>) -> Vec<usize> {
    let mut rows: Vec<usize> = Vec::new();
    for row in landscape.problem.scheduled_units().filter(|&row| Some(row) != except) {
        let is_copy = |&other: &usize| {
            landscape.twins[other] == landscape.twins[row] && state.on[other] == state.on[row]
        };
        if !rows.iter().any(is_copy) {
            rows.push(row);
        }
    }
    rows
}

/// Applies a perturbation and lets the other units answer. `None` unless that ends cheaper.
pub(super) fn repair(
    mover: &mut Mover<'_>,
    before: &State,
    perturbation: &Perturbation,
) -> Option<State> {
    let landscape = mover.landscape;
    let mut state = mover.apply(before, perturbation.row, perturbation.on.clone());
    for _ in 0..MAX_REPAIRS {
        // A twin could only undo the perturbation.
        let mut rows = distinct_units(landscape, &state, Some(perturbation.row));
        rows.retain(|&row| {
            landscape.twins[row] != landscape.twins[perturbation.row]
                || state.on[row] != perturbation.on
        });
        let Some(found) =
            mover.best_move(&state, &rows, (state.objective - before.objective).max(0.0))
        else {
            break;
        };
        state = Some(mover.apply(&state, found.row, found.on)).filter(|next| next.beats(&state))?;
    }
    state.beats(before).then_some(state)
}
