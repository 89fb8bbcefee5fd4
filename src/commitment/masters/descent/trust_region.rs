//! The descent on cuts: many units move for each dispatch of the day, within a trust region.

use std::sync::Arc;

use super::super::{Incumbent, Master, Outcome, Proposal, Role};
use super::model::{CostModel, Estimate, Point};
use super::moves::Rules;
use crate::commitment::cuts::BendersCuts;
use crate::commitment::problem::tuning::Order;
use crate::commitment::scenarios::{Recourse, Trial};
use crate::commitment::schedule::plan::{Plan, Polish};
use crate::error::Result;

/// A step that gains this share of its promise widens the region, and one under the second is
/// penalised.
const GOOD_SHARE: f64 = 0.5;
const POOR_SHARE: f64 = 0.1;

pub(crate) struct CutDescent<'a> {
    model: CostModel<'a>,
    /// The most units that a step may move.
    radius: usize,
    /// The last step, and how many units it moved.
    step: (Point, usize),
    /// The centre's cost before each step of this turn.
    history: Vec<f64>,
    stalled_at: Option<Arc<Trial>>,
}

impl<'a> CutDescent<'a> {
    pub fn new(recourse: &'a Recourse<'a>) -> Self {
        let model = CostModel::new(recourse, Estimate::Likely);
        Self { model, radius: 0, step: Default::default(), history: Vec::new(), stalled_at: None }
    }

    fn step(&mut self, centre: &Trial, cuts: &BendersCuts) -> Option<Proposal> {
        let (tuning, size) =
            (&self.model.recourse.forecast.tuning, centre.expected_cost.abs().max(1.0));
        if self.history.is_empty() {
            self.radius = (tuning.first_radius * self.model.units.len() as f64).ceil() as usize;
            self.model.clear_penalties();
        }
        self.history.push(centre.expected_cost);
        let (steps, least_gain) = tuning.descent_patience;
        let earlier = self.history.iter().nth_back(steps);
        if earlier.is_some_and(|earlier| earlier - centre.expected_cost < least_gain * size) {
            return None;
        }
        self.model.recentre(centre, cuts);
        let mut point = self.model.centre.clone();
        let rules = Rules {
            least_gain: tuning.least_gain * size,
            radius: self.radius,
            largest_mw: f64::INFINITY,
            order: Order::GainPerMwh,
            noise: None,
        };
        let moved = self.model.descend(&mut point, rules, &[]).len();
        let proposal = Proposal {
            premium: Some(tuning.premium),
            ..Proposal::new(point.on.clone(), Role::Move)
        };
        self.step = (point, moved);
        (proposal.on != centre.forecast.on).then_some(proposal)
    }
}

impl Master for CutDescent<'_> {
    fn name(&self) -> &'static str {
        "descent"
    }

    fn is_due(&self, incumbent: &Incumbent) -> bool {
        let (centre, least_gain) =
            (incumbent.centre(), self.model.recourse.forecast.tuning.descent_patience.1);
        self.stalled_at.as_ref().is_none_or(|last| super::has_moved(last, centre, least_gain))
    }

    fn propose(
        &mut self,
        incumbent: &Incumbent,
        cuts: &mut BendersCuts,
    ) -> Result<Option<Proposal>> {
        let proposal = self.step(incumbent.centre(), cuts);
        if proposal.is_none() {
            (self.stalled_at, self.history) = (Some(incumbent.centre().clone()), Vec::new());
        }
        Ok(proposal)
    }

    fn learn(&mut self, outcome: &Outcome, incumbent: &Incumbent) -> Result<()> {
        let (centre, (step, moved)) = (incumbent.centre(), &self.step);
        let gain = super::gain(centre, outcome);
        self.model.penalise(step, &centre.forecast, outcome, gain, POOR_SHARE);
        self.radius = match gain / step.gain {
            share if share > GOOD_SHARE => self.radius.max(2 * moved),
            share if share > 0.0 => self.radius,
            _ => (2 * moved).div_ceil(3),
        };
        Ok(())
    }

    fn describe(&self, plan: &mut Plan) {
        if self.stalled_at.is_some() || !self.history.is_empty() {
            plan.polish.get_or_insert(Polish::CuttingPlanes);
        }
    }
}
