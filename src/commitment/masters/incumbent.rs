//! The incumbent: the only place that compares the search's schedules.

use std::sync::Arc;

use super::{Proposal, Role};
use crate::commitment::dispatch::Scored;
use crate::commitment::scenarios::Trial;

pub(crate) struct Incumbent {
    best: Arc<Trial>,
    /// The best since the last restart.
    centre: Arc<Trial>,
    /// The best that has been tried against every outage and error.
    surveyed: Option<Arc<Trial>>,
    /// The best of the method's own MILP, unrepaired, with that MILP's objective.
    pub unpolished: Option<(Scored, f64)>,
    /// The least cost of any commitment, if all have been tried.
    pub optimum: Option<f64>,
    /// Counts the revisions. Costs that were found before one do not compare with those after it.
    pub revisions: usize,
    /// A centre that is dearer than the best by more than this share is not worth a descent.
    restart_margin: f64,
    /// Whether the centre stems from a revision. It then knows what the best does not, at any cost.
    is_centre_revised: bool,
}

impl Incumbent {
    pub fn new(first: Trial, restart_margin: f64) -> Self {
        let best = Arc::new(first);
        let centre = best.clone();
        Self {
            best,
            centre,
            surveyed: None,
            unpolished: None,
            optimum: None,
            revisions: 0,
            restart_margin,
            is_centre_revised: false,
        }
    }

    pub fn best(&self) -> &Arc<Trial> {
        &self.best
    }

    /// What the descents start from.
    pub fn centre(&self) -> &Arc<Trial> {
        let (centre, best) = (&self.centre, &self.best);
        let is_near = centre.expected_cost
            <= best.expected_cost + self.restart_margin * best.expected_cost.abs();
        if (is_near || self.is_centre_revised) && centre.forecast.is_schedule() {
            centre
        } else {
            best
        }
    }

    pub fn is_surveyed(&self) -> bool {
        self.surveyed.as_ref().is_some_and(|surveyed| Arc::ptr_eq(surveyed, &self.best))
    }

    /// `unrepaired` is the proposal's own dispatch.
    pub fn offer(&mut self, proposal: &Proposal, unrepaired: Scored, trial: Trial) {
        if let Some(objective) = proposal.milp_objective {
            self.offer_unpolished(unrepaired, objective);
        }
        let trial = Arc::new(trial);
        match proposal.role {
            Role::Revision => return self.revise(trial),
            Role::Optimum(cost) => self.optimum = Some(cost),
            Role::Restart => self.is_centre_revised = false,
            _ => {}
        }
        let rival = if proposal.role == Role::Move { self.centre() } else { &self.centre };
        if proposal.role == Role::Restart || trial.beats(rival) {
            self.centre = trial.clone();
        }
        if trial.beats(&self.best) {
            self.best = trial;
        }
    }

    /// Borrowing makes a commitment seem cheaper, but hardly changes which is the cheapest.
    fn offer_unpolished(&mut self, scored: Scored, objective: f64) {
        let rank = |scored: &Scored| (scored.imbalance_mva() > 0.0, scored.objective);
        if self.unpolished.as_ref().is_none_or(|(known, _)| rank(&scored) < rank(known)) {
            self.unpolished = Some((scored, objective));
        }
    }

    /// The best only seemed better than an earlier one if that beats its true cost.
    fn revise(&mut self, revised: Arc<Trial>) {
        let earlier = self.surveyed.take().filter(|earlier| earlier.beats(&revised));
        self.best = earlier.unwrap_or_else(|| revised.clone());
        (self.surveyed, self.centre) = (Some(self.best.clone()), revised);
        self.is_centre_revised = true;
        self.revisions += 1;
    }
}
