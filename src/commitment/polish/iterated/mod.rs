//! Iterated local search on AC costs.
//!
//! A descent reschedules one unit at a time. A perturbation then forces one unit into a worse pattern
//! and lets the others answer, which finds swaps of two or more units.
//!
//! The search prices periods on their own, and a result counts only if it is cheaper with the ramps
//! between periods. Where ramps bind, it takes turns between two views of a period: free of them,
//! and held within reach of its neighbours' present dispatch.

mod moves;
mod perturb;
mod state;

use std::collections::HashSet;

use super::Depth;
use crate::commitment::Commitment;
use crate::commitment::dispatch::Scored;
use crate::commitment::problem::Problem;
use crate::control::{Control, Event};
use crate::opf::Effort;
use crate::parallel;
use moves::Mover;
use state::{Costs, Landscape, State};

/// Perturbations tried side by side from one schedule. It is fixed, so threads cannot change the result.
const PERTURBATIONS_AT_A_TIME: usize = 8;
/// Where each dispatch is secured, a sweep is slow, so its moves are taken after this many units.
const SECURE_UNITS_AT_A_TIME: usize = 4;
/// Most gains come from the mildest perturbations, so these many are exhausted before all are tried.
const MILD_PERTURBATIONS: usize = 128;
/// The cheapest start need not end cheapest, so this many get a pass of mild perturbations.
const RIVALS: usize = 4;

struct Polish<'a> {
    landscape: Landscape<'a>,
    costs: Costs,
    state: State,
    /// The dispatch of `state` with its ramps, if it has one.
    best: Option<Scored>,
    /// The keys of states that were cheaper period by period, but not with their ramps.
    rejected: HashSet<u64>,
}

/// A schedule at least as cheap as any of the starts, each with its dispatch if it has one.
pub(crate) fn polish(
    problem: &Problem<'_>,
    starts: Vec<(Commitment, Option<Scored>)>,
    depth: Depth,
    control: &Control,
) -> Option<Scored> {
    let descended = starts.into_iter().map(|(on, scored)| {
        let mut polish = Polish::new(Landscape::new(problem, None, control), &on, scored);
        polish.descend();
        polish
    });
    let cheaper = |a: &Polish<'_>, b: &Polish<'_>| a.objective().total_cmp(&b.objective());
    let mut rivals: Vec<Polish<'_>> = descended.collect();
    rivals.sort_by(cheaper);
    rivals.dedup_by_key(|rival| rival.state.key());
    rivals.truncate(RIVALS);
    if rivals.len() > 1 {
        rivals.iter_mut().for_each(|rival| _ = rival.perturb(MILD_PERTURBATIONS));
    }
    let mut free = rivals.into_iter().min_by(cheaper)?;
    let mut most_perturbations = MILD_PERTURBATIONS;
    while !control.should_stop() {
        let mut improved = free.perturb(most_perturbations) | free.free_stores();
        if depth == Depth::Short {
            break;
        }
        if let Some(best) = free
            .best
            .as_ref()
            .filter(|best| best.objective > free.state.objective + 10.0 * free.state.least_gain())
        {
            let mut held = Polish::new(
                Landscape::new(problem, Some(best), control),
                &best.on,
                Some(best.clone()),
            );
            if held.descend() || held.perturb(most_perturbations) {
                free.state =
                    free.landscape.state(&held.state.on, held.best.as_ref(), Effort::Quick);
                (free.best, improved) = (held.best, true);
            }
        }
        // Trying every perturbation with secure dispatches would take most of an hour.
        if !improved && (most_perturbations == usize::MAX || problem.security.is_some()) {
            break;
        }
        most_perturbations = if improved { MILD_PERTURBATIONS } else { usize::MAX };
    }
    free.best
}

impl<'a> Polish<'a> {
    fn new(landscape: Landscape<'a>, on: &Commitment, best: Option<Scored>) -> Self {
        let state = landscape.state(on, best.as_ref(), Effort::THOROUGH);
        Self { landscape, costs: Costs::default(), state, best, rejected: HashSet::new() }
    }

    fn objective(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.objective)
    }

    /// Takes the cheapest of the candidates that beats the best schedule, ramps included.
    fn accept(&mut self, mut candidates: Vec<State>) -> bool {
        let mut listed = HashSet::new();
        candidates.retain(|state| {
            state.beats(&self.state)
                && !self.rejected.contains(&state.key())
                && listed.insert(state.key())
        });
        let joined: Vec<Option<Scored>> =
            parallel::map(&candidates, |state| self.landscape.score(state)).collect();
        let mut improved = false;
        for (state, scored) in candidates.into_iter().zip(joined) {
            match scored {
                Some(scored) if scored.objective < self.objective() - state.least_gain() / 2.0 => {
                    self.landscape.control.tell(Event::BestCost(scored.objective));
                    (self.state, self.best, improved) = (state, Some(scored), true);
                }
                // Until some schedule has a dispatch, any step toward one is taken.
                None if self.best.is_none() && state.beats(&self.state) => {
                    (self.state, improved) = (state, true)
                }
                _ => _ = self.rejected.insert(state.key()),
            }
        }
        improved
    }

    /// Moves the stores to their best paths, and lets the units answer. Returns whether that gained.
    fn free_stores(&mut self) -> bool {
        let Landscape { problem, control, .. } = self.landscape;
        let Some(held) = self.best.clone() else { return false };
        let freed = problem.free_stores(held, Effort::Quick, control);
        if freed.objective > self.objective() - 10.0 * self.state.least_gain() {
            return false;
        }
        control.tell(Event::BestCost(freed.objective));
        self.state = self.landscape.state(&freed.on, Some(&freed), Effort::Quick);
        self.best = Some(freed);
        self.descend();
        true
    }

    /// Runs a job for each item in parallel, and keeps the periods that they solved.
    fn in_parallel<T: Sync, R: Send>(
        &mut self,
        items: &[T],
        job: impl Fn(&mut Mover<'_>, &State, &T) -> Option<R> + Sync,
    ) -> Vec<R> {
        let run = |item: &T| {
            let mut mover = Mover::new(&self.landscape, &self.costs);
            (job(&mut mover, &self.state, item), mover.into_costs())
        };
        let (results, costs): (Vec<_>, Vec<_>) = parallel::map(items, run).unzip();
        costs.into_iter().for_each(|costs| self.costs.absorb(costs));
        results.into_iter().flatten().collect()
    }

    /// Reschedules single units until none gains. Returns whether any did.
    fn descend(&mut self) -> bool {
        let (problem, control) = (self.landscape.problem, self.landscape.control);
        let mut units: Vec<usize> = problem.scheduled_units().collect();
        let at_a_time =
            if problem.security.is_some() { SECURE_UNITS_AT_A_TIME } else { usize::MAX };
        for sweep in 0.. {
            control.progress("polishing", sweep, 0);
            if at_a_time < units.len() {
                // Running units first: their hopes are the surest.
                let mover = Mover::new(&self.landscape, &self.costs);
                let hope = |row: usize| {
                    mover.best_path(&self.state, row, &mover.options(&self.state, row).changes)
                };
                units.sort_by_cached_key(|&row| {
                    (
                        !self.state.on[row].contains(&true),
                        hope(row).map_or(0, |own| own.change as i64),
                    )
                });
            }
            if units.chunks(at_a_time).filter(|units| self.move_some(units)).count() == 0 {
                return sweep > 0;
            }
        }
        true
    }

    fn move_some(&mut self, units: &[usize]) -> bool {
        let mut moves =
            self.in_parallel(units, |mover, state, &row| mover.best_move(state, &[row], 0.0));
        moves.sort_by(|a, b| a.change.total_cmp(&b.change));
        let rows: Vec<usize> = moves.iter().map(|found| found.row).collect();
        // All at once is the cheap way. If the ramps refuse that, one at a time.
        self.try_moves(&rows)
            || (rows.len() > 1 && rows.chunks(1).filter(|row| self.try_moves(row)).count() > 0)
    }

    fn try_moves(&mut self, rows: &[usize]) -> bool {
        let moved = self.in_parallel(&[rows], |mover, state, rows| {
            let step = |state: State, &row: &usize| {
                let next = mover
                    .best_move(&state, &[row], 0.0)
                    .map(|found| mover.apply(&state, row, found.on));
                next.filter(|next| next.beats(&state)).unwrap_or(state)
            };
            Some(rows.iter().fold(state.clone(), step))
        });
        self.accept(moved)
    }

    /// One pass over the mildest perturbations. Returns whether any paid off.
    fn perturb(&mut self, most: usize) -> bool {
        let (mut perturbations, mut improved) =
            (perturb::list(&self.landscape, &self.state), false);
        perturbations.truncate(most);
        let control = self.landscape.control;
        for (done, batch) in perturbations
            .chunks(PERTURBATIONS_AT_A_TIME)
            .enumerate()
            .take_while(|_| !control.should_stop())
        {
            control.progress("polishing", done * PERTURBATIONS_AT_A_TIME, perturbations.len());
            let repaired = self.in_parallel(batch, perturb::repair);
            improved |= self.accept(repaired);
        }
        if improved {
            self.descend();
        }
        improved
    }
}
