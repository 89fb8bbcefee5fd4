//! The descent on exact costs: iterated local search on a lazily exact model.
//!
//! A kick forces one unit into another pattern, and the others answer on the optimistic model. If
//! that promises a gain, some of its periods are dispatched on their own. Their costs and cuts
//! correct the model, and the kick is tried again. Only a gain that rests on exact costs is proposed,
//! so most kicks take no AC solve at all.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::super::{Incumbent, Master, Outcome, Proposal, Role};
use super::kicks::Kicks;
use super::model::{CostModel, Estimate, Point};
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::{Fleet, SolvedPeriod};
use crate::commitment::scenarios::{Outlook, Recourse, Trial};
use crate::commitment::schedule::plan::{Plan, Polish};
use crate::control::Control;
use crate::error::Result;
use crate::parallel;

/// A round solves one in so many of a promise's unknown periods, which most often refutes it.
const SOLVED_ONE_IN: usize = 3;

pub(crate) struct ExactDescent<'a> {
    model: CostModel<'a>,
    control: &'a Control,
    kicks: Kicks,
    step: Point,
    turn: Option<Turn>,
    stalled_at: Option<Arc<Trial>>,
    /// The incumbent's, when the exact costs were found.
    revisions: usize,
}

/// What there was at the last gain that counts.
struct Turn {
    cost: f64,
    work: f64,
    kicked: usize,
}

impl<'a> ExactDescent<'a> {
    pub fn new(recourse: &'a Recourse<'a>, control: &'a Control) -> Self {
        let model = CostModel::new(recourse, Estimate::Optimistic);
        let (kicks, step) = (Kicks::new(&model), Point::default());
        Self { model, control, kicks, step, turn: None, stalled_at: None, revisions: 0 }
    }

    /// The next commitment whose periods, each on its own, cost less than the centre's, or nearly.
    fn find_gain(&mut self, centre: &Trial, cuts: &mut BendersCuts) -> Option<Point> {
        let (recourse, size) = (self.model.recourse, centre.expected_cost.abs().max(1.0));
        let (tuning, (most_work, counts)) =
            (&recourse.forecast.tuning, recourse.forecast.tuning.exact_patience);
        let turn = self.turn.take().filter(|turn| turn.cost - centre.expected_cost < counts * size);
        let turn = turn.unwrap_or(Turn {
            cost: centre.expected_cost,
            work: recourse.work(),
            kicked: self.kicks.kicked,
        });
        let (last_work, last_kicked) =
            (turn.work + most_work, turn.kicked + tuning.sweeps.len() * self.model.units.len());
        self.turn = Some(turn);

        self.model.recentre(centre, cuts);
        let origin = self.model.centre.clone();
        self.solve(&[(&origin, self.unknown_periods(&origin))], centre, cuts);
        // A gain that needs no kick would be found again by every one of them.
        let mut has_single_moves = true;
        while recourse.work() < last_work && !self.control.should_stop() {
            if let Some(point) = self.kicks.near_misses.pop() {
                return Some(point);
            }
            let memory = tuning.sweep(self.kicks.sweep()).memory;
            if std::mem::replace(&mut self.model.memory, memory) != memory {
                self.model.recentre(centre, cuts);
                has_single_moves = true;
            }
            let mut promises = if has_single_moves {
                self.single_moves(size)
            } else {
                self.kicks.promises(&self.model, centre, last_kicked, self.control)?
            };
            has_single_moves &= !promises.is_empty();
            promises.sort_by(|a, b| b.gain.total_cmp(&a.gain));
            let mut proven = promises.iter().filter(|point| self.unknown_periods(point).is_empty());
            if let Some(mut best) = proven.next().cloned() {
                proven.for_each(|other| self.model.merge(&mut best, other));
                return Some(best);
            }
            let sample = |point| {
                let periods = self.unknown_periods(point);
                let step = periods.len().div_ceil(2).clamp(1, SOLVED_ONE_IN);
                (point, periods.into_iter().step_by(step).collect())
            };
            let most =
                if has_single_moves { tuning.kicks_at_a_time / 2 } else { tuning.kicks_at_a_time };
            let samples: Vec<_> = promises.iter().take(most).map(sample).collect();
            self.solve(&samples, centre, cuts);
        }
        None
    }

    fn single_moves(&self, size: f64) -> Vec<Point> {
        let least_gain = self.model.recourse.forecast.tuning.least_gain * size;
        parallel::map(0..self.model.units.len(), |index| self.model.after_move(index, least_gain))
            .flatten()
            .collect()
    }

    fn unknown_periods(&self, point: &Point) -> Vec<usize> {
        (0..point.keys.len())
            .filter(|&period| !self.model.exact.contains_key(&point.keys[period]))
            .collect()
    }

    /// Dispatches these periods of these points, and tells the model.
    fn solve(&mut self, wanted: &[(&Point, Vec<usize>)], centre: &Trial, cuts: &mut BendersCuts) {
        let mut sets: BTreeMap<u64, (usize, Fleet)> = BTreeMap::new();
        for (point, periods) in wanted {
            sets.extend(
                periods
                    .iter()
                    .map(|&period| (point.keys[period], (period, self.model.fleet(point, period)))),
            );
        }
        if sets.is_empty() {
            return;
        }
        let outlooks = &self.model.recourse.outlooks;
        let solved = parallel::map(sets.values(), |(period, fleet)| {
            let solve = |(outlook, warm): (&Outlook<'_>, &Option<Arc<SolvedPeriod>>)| {
                outlook.solve(fleet, warm.as_deref(), self.control)
            };
            parallel::map(outlooks[*period].iter().zip(&centre.solved[*period]), solve)
                .collect::<Vec<_>>()
        });
        if self.control.should_stop() {
            return;
        }
        for ((&key, &(period, _)), solved) in sets.iter().zip(solved) {
            let mut cost = 0.0;
            for (index, (outlook, solved)) in outlooks[period].iter().zip(&solved).enumerate() {
                solved.iter().for_each(|solved| cuts.add(outlook.problem, (period, index), solved));
                cost += outlook.cost(solved.as_ref());
            }
            // However little the forecast misses its balances by, it is no schedule.
            if solved[0].as_ref().is_some_and(|forecast| !forecast.is_balanced()) {
                cost += outlooks[period][0].cost(None);
            }
            self.model.exact.insert(key, cost);
        }
        let mut periods: Vec<usize> = sets.values().map(|&(period, _)| period).collect();
        periods.sort_unstable();
        periods.dedup();
        self.model.update(centre, cuts, &periods);
    }
}

impl Master for ExactDescent<'_> {
    fn name(&self) -> &'static str {
        "exact"
    }

    fn is_due(&self, incumbent: &Incumbent) -> bool {
        let (most_work, least_gain) = self.model.recourse.forecast.tuning.exact_patience;
        // It must at least afford to try each unit in each period.
        let least_work = self.model.units.len() * self.model.recourse.forecast.periods;
        most_work >= least_work as f64
            && self
                .stalled_at
                .as_ref()
                .is_none_or(|last| super::has_moved(last, incumbent.centre(), least_gain))
    }

    fn propose(
        &mut self,
        incumbent: &Incumbent,
        cuts: &mut BendersCuts,
    ) -> Result<Option<Proposal>> {
        if std::mem::replace(&mut self.revisions, incumbent.revisions) != incumbent.revisions {
            self.model.exact.clear();
        }
        if self.turn.is_none() {
            self.model.clear_penalties();
            self.kicks = Kicks::new(&self.model);
        }
        let Some(step) = self.find_gain(incumbent.centre(), cuts) else {
            (self.stalled_at, self.turn) = (Some(incumbent.centre().clone()), None);
            return Ok(None);
        };
        self.step = step;
        Ok(Some(Proposal::new(self.step.on.clone(), Role::Move)))
    }

    /// The model knows nothing of ramps, so a step that they undo is penalised.
    fn learn(&mut self, outcome: &Outcome, incumbent: &Incumbent) -> Result<()> {
        let centre = incumbent.centre();
        let gain = super::gain(centre, outcome);
        if self.step.gain > 0.0 {
            self.model.penalise(&self.step, &centre.forecast, outcome, gain, f64::MIN_POSITIVE);
        }
        if gain > 0.0 {
            self.kicks.near_misses.clear();
        }
        Ok(())
    }

    fn describe(&self, plan: &mut Plan) {
        if self.stalled_at.is_some() || self.turn.is_some() {
            plan.polish = Some(Polish::IteratedLocalSearch);
        }
    }
}
