//! From the best commitment to the schedule that is reported.

use super::Stages;
use crate::commitment::dispatch::{Scored, Unscored};
use crate::commitment::schedule::plan::Plan;
use crate::commitment::{Schedule, Status};
use crate::control::Event;
use crate::error::{Error, Result};
use crate::opf::Effort;
use crate::stress::Hazards;

impl Stages<'_> {
    /// The schedule to report. Without polish it is the MILP's, if that has an AC solution.
    fn choose(&self) -> Result<Scored> {
        let balanced = |scored: &&Scored| scored.is_balanced();
        let proposed = self.unpolished.as_ref();
        let is_only_choice = self.settings.as_published && !self.proposals.is_empty();
        let best = self.best().filter(balanced).filter(|_| !is_only_choice);
        if self.problem.plan.polish.is_none()
            && proposed.is_none()
            && best.is_some()
            && !self.proposals.is_empty()
        {
            self.control.warn("no schedule of the MILP has an AC solution, so this one comes from a relaxed AC dispatch");
        }
        let sheds_more =
            |own: &Scored| best.is_some_and(|best| own.shed_mw() > best.shed_mw() + 1e-3);
        let proposed = proposed.filter(|own| self.problem.security.is_none() || !sheds_more(own));
        let chosen = if self.problem.plan.polish.is_some() { best } else { proposed.or(best) };
        chosen.or(self.fallback.as_ref()).cloned().map_or_else(|| self.last_resort(), Ok)
    }

    /// Every solver on the commitment that came nearest; failing that, why it has no solution.
    fn last_resort(&self) -> Result<Scored> {
        let proposed = self.proposals.first().map(|own| &own.on);
        let nearest = self.best().map(|own| &own.on).filter(|_| !self.settings.as_published);
        let on = nearest.or(proposed).unwrap_or(&self.first.0);
        self.problem.score(on, Effort::THOROUGH, &self.timed).map_err(|cause| match cause {
            _ if self.control.is_cancelled() => Error::Interrupted,
            Unscored::Stopped => Error::NoSolution("time ran out before a commitment with an AC solution was found; raise --time-limit".into()),
            cause => self.problem.explain_unscored(on, &cause, &self.timed),
        })
    }

    /// Dispatches the chosen commitment at its least cost, verifies it, and finishes the bound.
    pub fn finish(mut self, hazards: &Hazards<'_>) -> Result<Schedule> {
        let (problem, chosen, bound) = (self.problem, self.choose()?, self.bound.take());
        let (best, lower_bound) = rayon::join(
            || {
                let loosened = problem.loosen_windows(chosen.clone(), &self.searching);
                let settled =
                    problem.security.as_ref().map(|_| problem.settle(&loosened, &self.timed));
                settled.and_then(Result::ok).filter(Scored::is_balanced).unwrap_or(loosened)
            },
            || bound.and_then(|bound| bound.finish(&chosen, &self.timed)),
        );
        self.control.tell(Event::BestCost(best.objective));
        let mut schedule = Schedule::verified(problem, &best, &self.settings.method.to_string())?;
        schedule.lower_bound = lower_bound.filter(|_| schedule.faults.is_empty());
        schedule.gap = schedule
            .lower_bound
            .map(|bound| (schedule.total_cost - bound) / schedule.total_cost.abs().max(1e-9));

        let unpolished = self.unpolished.as_ref().or(self
            .first
            .1
            .as_ref()
            .ok()
            .filter(|_| self.proposals.is_empty()));
        let unpolished = unpolished
            .filter(|own| own.is_balanced())
            .map(|own| if own.on == best.on { &best } else { own });
        let unpolished = unpolished.map(|own| Schedule::new(problem, own, ""));
        schedule.cost_before_polish = unpolished.as_ref().map(|own| own.total_cost);
        schedule.shed_mwh_before_polish = unpolished.map(|own| own.shed_mwh);
        let proposal = self
            .proposals
            .iter()
            .find(|own| self.unpolished.as_ref().is_none_or(|chosen| chosen.on == own.on));
        schedule.milp_objective = proposal.map(|own| own.milp_objective);
        let plan = if self.proposals.is_empty() { self.plan.without_milp() } else { self.plan };
        schedule.plan =
            Some(Plan { bound: plan.bound.filter(|_| schedule.lower_bound.is_some()), ..plan });
        schedule.as_published = self.settings.as_published;
        schedule.status =
            match (self.control.is_cancelled(), self.is_cut_short || self.timed.should_stop()) {
                (true, _) => Status::Interrupted,
                (false, true) => Status::TimeLimit,
                (false, false) => Status::Complete,
            };
        schedule.summarised(problem, &best, hazards, self.control)
    }
}
