//! From the best commitment to the schedule that is reported.

use super::{Proof, Search, Start};
use crate::commitment::dispatch::{Accuracy, Evaluation, Scored, Unscored};
use crate::commitment::schedule::plan::Plan;
use crate::commitment::schedule::{Schedule, Status};
use crate::commitment::settings::CommitSettings;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::opf::Effort;
use crate::stress::Hazards;

/// Two dispatches of one commitment agree to this share of their cost.
const TOLERANCE: f64 = 1e-6;

impl Search<'_> {
    /// Dispatches the chosen commitment at its least cost, verifies it, and finishes the bound.
    pub(super) fn finish(
        self,
        start: &Start,
        proof: Proof<'_>,
        plan: Plan,
        (settings, hazards): (&CommitSettings, &Hazards<'_>),
        control: &Control,
    ) -> Result<Schedule> {
        let (problem, timed) = (self.problem, &start.finishing);
        let chosen = self.choose(settings, control);
        control.progress("dispatching the best commitment", 0, 0);
        let (best, lower_bound) = rayon::join(
            || self.final_dispatch(chosen, start, control),
            || proof.bound?.finish(chosen, timed),
        );
        let best = best?;
        let mut schedule = Schedule::verified(problem, &best, &settings.method.to_string())?;
        schedule.set_bound(plan, lower_bound);
        schedule.cost_without_security =
            proof.cost_without_security.map(|cost| cost.min(schedule.total_cost));
        self.trace.note_bound(schedule.lower_bound, control);
        self.trace.add_step(
            "final",
            self.recourse.work(),
            (Some(schedule.total_cost), Some(schedule.total_cost)),
            control,
        );
        self.trace.end_search(self.recourse.work());

        let unpolished = match &self.incumbent.unpolished {
            Some((scored, objective)) => {
                schedule.milp_objective = Some(*objective);
                scored
            }
            None => &start.first,
        };
        let unpolished = if unpolished.on == best.on { &best } else { unpolished };
        if unpolished.is_schedule() && unpolished.is_secured() == best.is_secured() {
            let Schedule { total_cost, shed_mwh, .. } = Schedule::new(problem, unpolished, "");
            (schedule.cost_before_polish, schedule.shed_mwh_before_polish) =
                (Some(total_cost), Some(shed_mwh));
        }
        schedule.status = Status::of(timed);
        let is_least = |least: f64| schedule.total_cost <= least + TOLERANCE * least.abs().max(1.0);
        schedule.cheapest_of_all =
            schedule.faults.is_empty() && self.incumbent.optimum.is_some_and(is_least);
        schedule.summarised(problem, &best, &start.triage, hazards, control)
    }

    /// Without polish it is the MILP's, if that has an AC solution and sheds nothing for security.
    fn choose(&self, settings: &CommitSettings, control: &Control) -> &Scored {
        let best = &self.incumbent.best().forecast;
        if settings.polish {
            return best;
        }
        let sheds_more =
            |scored: &Scored| scored.is_secured() && scored.shed_mw() > best.shed_mw() + 1e-3;
        match &self.incumbent.unpolished {
            Some((scored, _)) if scored.is_schedule() && !sheds_more(scored) => scored,
            _ => {
                control.warn("no schedule of the MILP will do as it is, so this one was repaired or comes from prices");
                best
            }
        }
    }

    /// The best of the search's dispatch carried on, and of the one that `score` would make afresh.
    fn final_dispatch(&self, chosen: &Scored, start: &Start, control: &Control) -> Result<Scored> {
        let (problem, timed) = (self.problem, &start.finishing);
        let asked = Evaluation::new(&chosen.on, Some(chosen), Accuracy::Final, Effort::Quick);
        let carried = problem.evaluate(asked, timed);
        let is_affordable = problem.tuning.search_span >= problem.periods;
        let fresh = (is_affordable || carried.is_err()).then(|| {
            let plain = problem.score(&chosen.on, Effort::THOROUGH, timed)?;
            problem.secure_afresh(plain, timed)
        });
        let fresh = fresh.unwrap_or(Err(Unscored::Stopped));
        // A secure dispatch that was cut short may not know all that it breaks.
        let finished = fresh.as_ref().ok().filter(|_| !timed.should_stop());
        let found = carried
            .iter()
            .chain(finished)
            .reduce(|best, other| if other.beats_at_last(best) { other } else { best });
        if found.is_none() && chosen.is_schedule() && !timed.should_stop() {
            control.warn("the final dispatch failed, so this one is the search's, and may cost a little more");
        }
        let schedule =
            found.into_iter().chain([chosen, &start.first]).find(|scored| scored.is_schedule());
        schedule.cloned().ok_or_else(|| match fresh.err().unwrap_or(Unscored::Stopped) {
            _ if control.is_cancelled() => Error::Interrupted,
            Unscored::Stopped => Error::NoSolution("time ran out before a commitment with an AC solution was found; raise --time-limit".into()),
            cause => problem.explain_unscored(&chosen.on, &cause, timed),
        })
    }
}
