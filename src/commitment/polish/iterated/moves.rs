//! The best new pattern for one unit, with as few AC solves as the prices allow.
//!
//! Each of a unit's choices starts with an optimistic cost from the period's prices. Only choices
//! on the best path are solved, until that path is made of solved choices alone.

use std::sync::Arc;

use super::state::{Costs, Landscape, State};
use crate::commitment::dispatch::{Fleet, SolvedPeriod};
use crate::commitment::instance::unit::Window;
use crate::opf::Effort;

pub(super) struct Move {
    pub row: usize,
    pub on: Vec<bool>,
    /// In the objective; negative is a gain.
    pub change: f64,
}

/// What is known of one unit's choices, as changes in each period's objective.
pub(super) struct Options {
    row: usize,
    pub changes: Vec<f64>,
    is_exact: Vec<bool>,
}

/// Reads the shared costs and keeps its own apart, so that parallel movers cannot affect each
/// other.
pub(super) struct Mover<'a> {
    pub landscape: &'a Landscape<'a>,
    shared: &'a Costs,
    own: Costs,
}

impl<'a> Mover<'a> {
    pub fn new(landscape: &'a Landscape<'a>, shared: &'a Costs) -> Self {
        Self { landscape, shared, own: Costs::default() }
    }

    pub fn into_costs(self) -> Costs {
        self.own
    }

    fn key(&self, state: &State, period: usize, row: usize, window: Option<Window>) -> u64 {
        let (landscape, period) = (self.landscape, &state.periods[period]);
        period
            .key
            .wrapping_sub(landscape.key(row, period.fleet[row]))
            .wrapping_add(landscape.key(row, window))
    }

    fn known(&self, key: u64) -> Option<f64> {
        self.own.0.get(&key).or_else(|| self.shared.0.get(&key)).copied()
    }

    fn solve(
        &self,
        state: &State,
        period: usize,
        row: usize,
        window: Option<Window>,
    ) -> (Fleet, Option<SolvedPeriod>) {
        let (landscape, current) = (self.landscape, &state.periods[period]);
        let mut fleet = current.fleet.clone();
        fleet[row] = window;
        let solved = landscape.solve(period, &fleet, current.solved.as_deref(), Effort::Quick);
        (fleet, solved)
    }

    pub fn options(&self, state: &State, row: usize) -> Options {
        let landscape = self.landscape;
        let estimate = |&(period, window): &(usize, Option<Window>)| {
            let current = &state.periods[period];
            if window == current.fleet[row] {
                return (0.0, true);
            }
            match (self.known(self.key(state, period, row, window)), &current.solved) {
                (Some(objective), _) => (objective - current.objective, true),
                (None, Some(solved)) => {
                    let change = landscape.net_cost(solved, period, row, window)
                        - landscape.net_cost(solved, period, row, current.fleet[row]);
                    (change, false)
                }
                (None, None) => (-current.objective, false),
            }
        };
        let (changes, is_exact) = landscape.paths[row].choices.iter().map(estimate).unzip();
        Options { row, changes, is_exact }
    }

    /// The unit's best pattern at these changes, whether they are exact or not.
    pub fn best_path(&self, state: &State, row: usize, changes: &[f64]) -> Option<Move> {
        let (starts, stops) = self.landscape.problem.units[row].switching_costs(&state.on[row]);
        let (cost, on) = self.landscape.paths[row].best(changes)?;
        Some(Move { row, on, change: cost - starts - stops })
    }

    /// The best move of any of these units, if it gains anything. Gives up once the hoped-for
    /// gains of all of them together fall short of `needed`.
    pub fn best_move(&mut self, state: &State, rows: &[usize], needed: f64) -> Option<Move> {
        let gains = |found: &Move| found.change < -state.least_gain();
        let hope = |&row: &usize| {
            let options = self.options(state, row);
            Some((self.best_path(state, row, &options.changes).filter(gains)?, options))
        };
        let mut hopes: Vec<(Move, Options)> = rows.iter().filter_map(hope).collect();
        while -hopes.iter().map(|hope| hope.0.change).sum::<f64>() > needed
            && !self.landscape.control.should_stop()
        {
            let top = (0..hopes.len())
                .min_by(|&a, &b| hopes[a].0.change.total_cmp(&hopes[b].0.change))?;
            let (found, mut options) = hopes.swap_remove(top);
            let open = self.landscape.paths[found.row]
                .choices_of(&found.on)
                .into_iter()
                .filter(|&k| !options.is_exact[k]);
            let Some(choice) =
                open.min_by(|&a, &b| options.changes[a].total_cmp(&options.changes[b]))
            else {
                return self.landscape.problem.units[found.row]
                    .broken_rule(&found.on)
                    .is_none()
                    .then_some(found);
            };
            self.make_exact(state, &mut options, choice);
            hopes.extend(
                self.best_path(state, found.row, &options.changes)
                    .filter(gains)
                    .map(|found| (found, options)),
            );
        }
        None
    }

    fn make_exact(&mut self, state: &State, options: &mut Options, choice: usize) {
        let (landscape, row) = (self.landscape, options.row);
        let (period, window) = landscape.paths[row].choices[choice];
        let key = self.key(state, period, row, window);
        let objective =
            self.known(key).unwrap_or_else(|| match self.solve(state, period, row, window) {
                (_, Some(solved)) => solved.objective,
                (fleet, None) => landscape.penalty(period, &fleet),
            });
        self.own.0.insert(key, objective);
        (options.changes[choice], options.is_exact[choice]) =
            (objective - state.periods[period].objective, true);
    }

    /// The state with one unit's pattern replaced.
    pub fn apply(&mut self, state: &State, row: usize, pattern: Vec<bool>) -> State {
        let (mut on, mut periods) = (state.on.clone(), state.periods.clone());
        for (period, window) in
            self.landscape.problem.units[row].windows(&pattern).into_iter().enumerate()
        {
            if window != periods[period].fleet[row] {
                let (fleet, solved) = self.solve(state, period, row, window);
                periods[period] = self.landscape.period_state(period, fleet, solved.map(Arc::new));
                self.own.0.insert(state.periods[period].key, state.periods[period].objective);
                self.own.0.insert(periods[period].key, periods[period].objective);
            }
        }
        on[row] = pattern;
        self.landscape.assemble(on, periods)
    }
}
