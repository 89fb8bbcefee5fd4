//! Improves a dispatch that is held in windows, by block coordinate descent.
//!
//! A few periods at a time are solved together. The units whose ramps matter get rows in place of
//! their windows, and all others keep theirs, so every round meets the ramps. The blocks shift by
//! half their length from round to round. One program for the whole day would be exact, but where
//! the problem is not convex, its hardest period sets the step of all.

use std::sync::Arc;

use super::solved::{Fleet, Scored, SolvedPeriod};
use super::span::Given;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::opf::Effort;
use crate::parallel;

const BLOCK_PERIODS: usize = 4;
const MAX_ROUNDS: usize = 12;
/// A change of less than this share of a period's mean cost is not pursued.
const TOLERANCE: f64 = 1e-4;
/// A ramp matters if the dispatch uses this share of it.
const NEAR: f64 = 0.4;

impl Problem<'_> {
    /// `apart` has each period at its own least cost, and `broken` the units whose ramps that
    /// breaks.
    pub(super) fn improve_by_blocks(
        &self,
        mut held: Scored,
        apart: &Scored,
        broken: &[Vec<usize>],
        control: &Control,
    ) -> Scored {
        let noticed = TOLERANCE * apart.objective.abs() / self.periods as f64;
        // The last round in which each period's block gained.
        let mut gained = vec![0; self.periods];
        for round in (0..MAX_ROUNDS).take_while(|_| !control.should_stop()) {
            let is_open = |period: usize| {
                round <= gained[period] + 1
                    && held.periods[period].objective - apart.periods[period].objective > noticed
            };
            let is_linked = |period: usize| {
                let is_inside = period > 0
                    && !(period + round * BLOCK_PERIODS / 2).is_multiple_of(BLOCK_PERIODS);
                is_inside && (is_open(period - 1) || is_open(period))
            };
            let links = self.links_that_matter(&held, broken, is_linked);
            let fleets = self.hold(&held.on, held.outputs_mw(), |row, period| {
                links[period].binary_search(&row).is_ok()
            });
            let given = |period: usize| Given {
                linked: &links[period],
                warm: Some(&held.periods[period]),
                ..Given::new(period, &fleets[period])
            };
            let given: Vec<Given<'_>> = (0..self.periods).map(given).collect();
            let blocks: Vec<_> = given.chunk_by(|_, later| !later.linked.is_empty()).collect();
            let solve = |block: &&[Given<'_>]| {
                self.solve_block(block, &held, &fleets, is_open(block[0].period), control)
            };
            let Some(solved) = parallel::map(&blocks, solve).collect::<Option<Vec<_>>>() else {
                continue;
            };
            for (block, solved) in blocks.iter().zip(&solved) {
                let periods = block[0].period..block[0].period + block.len();
                if cost(&held.periods[periods.clone()]) - cost(solved)
                    > noticed * block.len() as f64
                {
                    gained[periods].fill(round);
                }
            }
            let next = self.scored(&held.on, solved.concat());
            held = if next.beats(&held) { next } else { held };
        }
        held
    }

    /// By period, in order, the units that get rows.
    fn links_that_matter(
        &self,
        held: &Scored,
        broken: &[Vec<usize>],
        is_linked: impl Fn(usize) -> bool,
    ) -> Vec<Vec<usize>> {
        let ramping = self.ramping(&self.fleets(&held.on), &held.periods);
        let of_period = |period: usize| {
            let is_scarce = held.periods[period].reserve_price > 1e-6 * self.shed_price;
            let matters = |&row: &usize| {
                let (unit, on) = (&self.units[row], &held.on[row]);
                let rise_mw = held.periods[period].dispatch.p_mw[row]
                    - held.periods[period - 1].dispatch.p_mw[row];
                let is_near =
                    rise_mw > NEAR * unit.ramp_up_mw || -rise_mw > NEAR * unit.ramp_down_mw;
                let is_limited = is_scarce && ramping[period].limited.contains(&row);
                unit.has_ramps()
                    && on[period - 1]
                    && on[period]
                    && (is_near || is_limited || broken[period].contains(&row))
            };
            (0..self.units.len()).filter(|_| is_linked(period)).filter(matters).collect()
        };
        (0..self.periods).map(of_period).collect()
    }

    /// The cheaper of a block's new dispatch and its old one, if either lies within its windows.
    fn solve_block(
        &self,
        block: &[Given<'_>],
        held: &Scored,
        fleets: &[Fleet],
        is_open: bool,
        control: &Control,
    ) -> Option<Vec<Arc<SolvedPeriod>>> {
        let old = &held.periods[block[0].period..][..block.len()];
        let holds = block.iter().zip(old).all(|(given, own)| {
            self.admits(given.period, &fleets[given.period], &own.dispatch.p_mw)
        });
        let new = (!holds || is_open || block.len() > 1)
            .then(|| self.solve_span(block, Effort::Quick, control).ok());
        let new = new.flatten().map(|solved| solved.into_iter().map(Arc::new).collect::<Vec<_>>());
        new.filter(|new| !holds || cost(new) < cost(old)).or_else(|| holds.then(|| old.to_vec()))
    }
}

fn cost(periods: &[Arc<SolvedPeriod>]) -> f64 {
    periods.iter().map(|period| period.objective).sum()
}
