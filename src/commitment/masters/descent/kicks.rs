//! The kicks of the iterated local search: sweeps over the units, the largest first.

use std::collections::VecDeque;

use super::model::{CostModel, Point};
use super::moves::{Kick, Rules};
use crate::commitment::problem::tuning::{KickKind, Sweep};
use crate::commitment::scenarios::Trial;
use crate::control::Control;
use crate::parallel;
use crate::random::Stream;

/// The most units that may answer one kick.
const ANSWERS: usize = 8;

pub(super) struct Kicks {
    /// The free units, the largest first.
    order: Vec<usize>,
    /// How many have had their turn, over all sweeps.
    pub kicked: usize,
    queue: VecDeque<Attempt>,
    /// Points that cost a little more than the centre with their periods apart. Within the ramps,
    /// or with the stores on other paths, they may cost less.
    pub near_misses: Vec<Point>,
}

/// A kick, the sweep that it belongs to, and the rounds of AC solves that it has had.
struct Attempt {
    kick: Kick,
    sweep: usize,
    rounds: usize,
    /// The patterns to go on from: a swap's two, or where a deep kick's last round ended.
    answer: Vec<Kick>,
}

impl Kicks {
    pub fn new(model: &CostModel<'_>) -> Self {
        let mut order: Vec<usize> = (0..model.units.len()).collect();
        order.sort_by(|&a, &b| model.max_mw(b).abs().total_cmp(&model.max_mw(a).abs()));
        Self { order, kicked: 0, queue: VecDeque::new(), near_misses: Vec::new() }
    }

    /// The number of the sweep that the next kick belongs to.
    pub fn sweep(&self) -> usize {
        self.queue.front().map_or(self.kicked / self.order.len().max(1), |next| next.sweep)
    }

    /// What the next few kicks promise. Those kicks stay in the queue. `None` if there is none left
    /// before `last_kicked`.
    pub fn promises(
        &mut self,
        model: &CostModel<'_>,
        centre: &Trial,
        last_kicked: usize,
        control: &Control,
    ) -> Option<Vec<Point>> {
        let (tuning, size) = (&model.recourse.forecast.tuning, centre.expected_cost.abs().max(1.0));
        self.fill_queue(model, last_kicked);
        self.queue.front()?;
        let batch: Vec<Attempt> =
            self.queue.drain(..tuning.kicks_at_a_time.min(self.queue.len())).collect();
        let points: Vec<Point> =
            parallel::map(&batch, |attempt| attempt.outcome(model, size, control)).collect();
        let store_doubt =
            if model.recourse.forecast.has_stores() { tuning.store_doubt } else { 0.0 };
        let doubt = tuning.ramp_doubt * centre.forecast.ramp_cost().max(0.0) + store_doubt * size;
        let mut promises = Vec::new();
        for (attempt, point) in batch.into_iter().zip(points).rev() {
            let is_deep = tuning.sweep(attempt.sweep).kicks == KickKind::Deep;
            if point.keys == model.centre.keys {
                continue;
            } else if point.gain > tuning.least_gain * size {
                if attempt.rounds < tuning.rounds_per_kick {
                    let answer = if is_deep { model.changes(&point) } else { attempt.answer };
                    self.queue.push_front(Attempt {
                        rounds: attempt.rounds + 1,
                        answer,
                        ..attempt
                    });
                }
                promises.push(point);
            } else if is_deep && point.gain > -doubt {
                self.near_misses.push(point);
            }
        }
        promises.reverse();
        Some(promises)
    }

    fn fill_queue(&mut self, model: &CostModel<'_>, last_kicked: usize) {
        let tuning = &model.recourse.forecast.tuning;
        while self.queue.len() < tuning.kicks_at_a_time && self.kicked < last_kicked {
            let (sweep, unit) =
                (self.kicked / self.order.len(), self.order[self.kicked % self.order.len()]);
            let attempt = |kick, answer| Attempt { kick, sweep, rounds: 0, answer };
            let alone = |kick| attempt(kick, Vec::new());
            let paired = |pair: [Kick; 2]| attempt(pair[0].clone(), pair.into());
            match tuning.sweep(sweep).kicks {
                KickKind::Flip => self.queue.extend(model.kicks(unit).into_iter().map(alone)),
                KickKind::Deep => self.queue.extend(model.drops(unit).into_iter().map(alone)),
                KickKind::Swap => self.queue.extend(model.swaps(unit).into_iter().map(paired)),
            }
            self.kicked += 1;
        }
    }
}

impl Attempt {
    /// Where the kick leads on the model. `size` is the centre's cost.
    fn outcome(&self, model: &CostModel<'_>, size: f64, control: &Control) -> Point {
        let (tuning, (kicked, pattern)) = (&model.recourse.forecast.tuning, &self.kick);
        let first_on = pattern.iter().take_while(|&&on| !on).count();
        let keys = [self.sweep, *kicked, first_on];
        let noise = keys.iter().fold(Stream::new(0), |stream, &key| stream.branch(key as u64));
        let Sweep { order, is_split, kicks, .. } = tuning.sweep(self.sweep);
        let rules = Rules {
            least_gain: tuning.least_gain * size,
            radius: ANSWERS,
            largest_mw: if is_split { model.max_mw(*kicked) } else { f64::INFINITY },
            order,
            noise: (self.sweep >= tuning.sweeps.len()).then_some(noise),
        };
        let (near_miss, is_resumed) = (tuning.near_miss * size, !self.answer.is_empty());
        let mut point = match is_resumed {
            true => model.resume(*kicked, &self.answer, rules),
            false => model.after_kick(&self.kick, rules, near_miss),
        };
        let still_promises = is_resumed && point.gain > rules.least_gain;
        if kicks == KickKind::Deep && !still_promises && point.gain > -near_miss {
            model.kick_answer(&mut point, *kicked, rules, control);
        }
        point
    }
}
