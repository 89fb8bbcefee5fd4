//! Local search that moves many units for each AC dispatch: a cutting-plane method in a trust
//! region.
//!
//! The dispatches may borrow from idle units, so a commitment with no AC solution has a cost too,
//! and says which units it lacks. Ramps are met by windows, so each balanced one is a schedule.

mod model;

use self::model::{CostModel, Step};
use super::Depth;
use crate::commitment::Commitment;
use crate::commitment::dispatch::{Scored, Unscored};
use crate::commitment::problem::Problem;
use crate::control::{Control, Event};
use crate::opf::Effort;

/// The search ends when so many steps in a row have gained less than this share in all.
const PATIENCE: (usize, f64) = (12, 1e-4);
/// The first step may move one unit in so many.
const FIRST_RADIUS_DIVISOR: usize = 8;
/// A move must promise this share of the cost.
const LEAST_GAIN: f64 = 1e-6;

/// Each round of a repair commits this part of the borrowed units, and after so many, all.
const PART_PER_ROUND: f64 = 0.5;
const PARTIAL_ROUNDS: usize = 4;

/// So many of the cheapest starts are repaired before one is chosen.
const REPAIRED_STARTS: usize = 2;

struct Search<'a> {
    problem: &'a Problem<'a>,
    control: &'a Control,
    model: CostModel<'a>,
}

/// The best schedule found from the cheapest start. The other starts lend their prices.
pub(crate) fn polish(
    problem: &Problem<'_>,
    starts: &[Scored],
    depth: Depth,
    control: &Control,
) -> Option<Scored> {
    let mut search = Search { problem, control, model: CostModel::new(problem) };
    starts.iter().for_each(|start| search.model.learn(start, None));
    let mut starts: Vec<&Scored> = starts.iter().collect();
    starts.sort_by(|a, b| a.objective.total_cmp(&b.objective));
    let mut best = Scored::best_of(starts.iter().copied())?.clone();
    for &start in starts.iter().take(REPAIRED_STARTS) {
        if let Ok(repaired) = search.repair(start.clone(), PARTIAL_ROUNDS)
            && repaired.beats(&best)
        {
            best = repaired;
        }
    }
    announce(&best, control);
    Some(search.descend(best, depth))
}

impl Search<'_> {
    fn dispatch(&mut self, on: &Commitment, guide: &Scored) -> Result<Scored, Unscored> {
        let scored = self.problem.follow(on, guide, self.problem.elastic(), self.control)?;
        self.model.learn(&scored, Some(guide));
        Ok(scored)
    }

    /// Commits borrowed units until none is left, or until their minimum output finds no room.
    fn repair(&mut self, mut scored: Scored, partial_rounds: usize) -> Result<Scored, Unscored> {
        for round in 0..self.problem.units.len() {
            let part = if round < partial_rounds { PART_PER_ROUND } else { 1.0 };
            let on = self.model.commit_borrowed(&scored, part);
            if on == scored.on {
                break;
            }
            let next = self.dispatch(&on, &scored)?;
            if next.imbalance_mva() > scored.imbalance_mva() {
                break;
            }
            scored = next;
        }
        // What is still borrowed may be done without, at the price of shed load.
        let alone = (!scored.is_balanced() && scored.imbalance_mva() == 0.0)
            .then(|| self.problem.follow(&scored.on, &scored, Effort::Quick, self.control).ok());
        Ok(alone.flatten().unwrap_or(scored))
    }

    fn descend(&mut self, mut current: Scored, depth: Depth) -> Scored {
        let mut radius = self.problem.scheduled_units().count().div_ceil(FIRST_RADIUS_DIVISOR);
        let mut history = vec![current.objective];
        while !(self.control.should_stop() || (depth == Depth::Short && current.is_balanced())) {
            self.control.progress("polishing", history.len(), 0);
            let size = current.objective.abs().max(1.0);
            let step = self.model.step(&current, radius, LEAST_GAIN * size);
            if step.moved.is_empty() {
                break;
            }
            let gain =
                match self.dispatch(&step.on, &current).and_then(|trial| self.repair(trial, 1)) {
                    Ok(trial) => self.judge(&step, &mut current, trial),
                    Err(Unscored::Stopped) => break,
                    Err(_) => {
                        self.model.bar_last_move(&step);
                        0.0
                    }
                };
            radius = match gain / step.gain {
                ratio if ratio > 0.5 => radius.max(2 * step.moved.len()),
                ratio if ratio > 0.0 => radius,
                _ => (2 * step.moved.len()).div_ceil(3),
            };
            history.push(current.objective);
            let earlier = history.len().checked_sub(PATIENCE.0 + 1).map(|index| history[index]);
            if earlier.is_some_and(|earlier| earlier - current.objective < PATIENCE.1 * size) {
                break;
            }
        }
        current
    }

    /// Learns from a step's outcome, and takes it if it is better. Returns its gain.
    fn judge(&mut self, step: &Step, current: &mut Scored, trial: Scored) -> f64 {
        let gain = current.objective - trial.objective;
        self.model.charge_undone(step, current, &trial);
        if gain < 0.1 * step.gain {
            self.model.blame(step, current, &trial, step.gain - gain);
        }
        if trial.beats(current) {
            *current = trial;
            announce(current, self.control);
        }
        gain
    }
}

fn announce(scored: &Scored, control: &Control) {
    if scored.is_balanced() {
        control.tell(Event::BestCost(scored.objective));
    }
}
