//! Masters that propose the best commitment again, to correct its cost under outages and errors.

use super::{Incumbent, Master, Proposal, Role};
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::Accuracy;
use crate::commitment::problem::Problem;
use crate::error::Result;

/// A search takes few rounds of cuts and keeps its margins against errors, so it may misjudge a
/// commitment. A survey takes more rounds, and sets the margins anew.
pub(crate) struct Survey {
    pub surveys_left: usize,
    pub has_risk: bool,
}

/// An outage that stays broken draws in every unit that eases it, though it is given up in the end.
/// So once it has resisted enough work, or every other master, it is given up. The descents can then
/// stop those units.
pub(crate) struct Concession<'a> {
    problem: &'a Problem<'a>,
    after_work: f64,
    is_made: bool,
}

impl Master for Survey {
    fn name(&self) -> &'static str {
        "survey"
    }

    fn is_due(&self, incumbent: &Incumbent) -> bool {
        let best = &incumbent.best().forecast;
        let is_in_doubt = (self.has_risk && best.is_secured()) || best.has_broken_outages();
        self.surveys_left > 0 && is_in_doubt && best.is_schedule() && !incumbent.is_surveyed()
    }

    fn propose(&mut self, incumbent: &Incumbent, _: &mut BendersCuts) -> Result<Option<Proposal>> {
        let is_due = self.is_due(incumbent);
        self.surveys_left -= usize::from(is_due);
        Ok(is_due.then(|| revision(incumbent, Accuracy::Survey)))
    }
}

impl<'a> Concession<'a> {
    pub fn new(problem: &'a Problem<'a>, after_work: f64) -> Self {
        Self { problem, after_work, is_made: false }
    }
}

impl Master for Concession<'_> {
    fn name(&self) -> &'static str {
        "concession"
    }

    fn is_due(&self, incumbent: &Incumbent) -> bool {
        let best = &incumbent.best().forecast;
        !self.is_made
            && self.problem.work() >= self.after_work
            && best.is_schedule()
            && best.has_broken_outages()
    }

    fn propose(
        &mut self,
        incumbent: &Incumbent,
        cuts: &mut BendersCuts,
    ) -> Result<Option<Proposal>> {
        if !self.is_due(incumbent) {
            return Ok(None);
        }
        self.is_made = true;
        // Their prices are those of the outages that are about to go.
        cuts.forget_forecast();
        Ok(Some(revision(incumbent, Accuracy::Concession)))
    }
}

fn revision(incumbent: &Incumbent, accuracy: Accuracy) -> Proposal {
    Proposal { accuracy, ..Proposal::new(incumbent.best().forecast.on.clone(), Role::Revision) }
}
