//! A search screens only some outages and keeps its margins against errors, so the units that it
//! stops may break what it does not see. A survey proposes the best commitment again, to be tried
//! against everything.

use super::{Incumbent, Master, Proposal, Role};
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::Accuracy;
use crate::error::Result;

pub(crate) struct Survey {
    pub surveys_left: usize,
}

impl Master for Survey {
    fn name(&self) -> &'static str {
        "survey"
    }

    fn is_due(&self, incumbent: &Incumbent) -> bool {
        let best = &incumbent.best().forecast;
        self.surveys_left > 0 && best.is_secured() && best.is_schedule() && !incumbent.is_surveyed()
    }

    fn propose(&mut self, incumbent: &Incumbent, _: &mut BendersCuts) -> Result<Option<Proposal>> {
        if !self.is_due(incumbent) {
            return Ok(None);
        }
        self.surveys_left -= 1;
        let proposal = Proposal::new(incumbent.best().forecast.on.clone(), Role::Revision);
        Ok(Some(Proposal { accuracy: Accuracy::Survey, ..proposal }))
    }
}
