//! The MILP's rounds, with the bound beside them.

use std::time::Instant;

use super::{LAST_STAGE_SHARE, MILP_SHARE, SKETCH_SHARE, Stages};
use crate::commitment::Method;
use crate::commitment::bound::Bound;
use crate::commitment::dispatch::{Scored, Unscored};
use crate::commitment::model::network::{Copper, Dc, Linearised};
use crate::commitment::polish::Depth;
use crate::commitment::reference::published;
use crate::commitment::schedule::plan::{Plan, Reactive, Strategy};
use crate::commitment::search::{Proposal, Search};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::opf::{Dispatch, Effort};

const MAX_ROUNDS: usize = 20;
/// All of the sketch's, and the rough ones among them.
const SKETCH_ROUNDS: (usize, usize) = (6, 3);
const BRIEF_ROUNDS: usize = 2;
/// The full MILP is left out unless there is time for so many rounds of the sketch.
const ROUNDS_FOR_FULL_MILP: f64 = 65.0;

impl Stages<'_> {
    /// Rounds of a coarse MILP take a second, where those of the full one take ten.
    pub fn sketch(&mut self) {
        if !self.plan.has_sketch {
            return;
        }
        let (plan, started) = (self.plan.of_sketch(), Instant::now());
        let control = self.searching.share(SKETCH_SHARE);
        let (most_rounds, rough_rounds) = SKETCH_ROUNDS;
        let search = Search { most_rounds, rough_rounds, is_coarse: true, ..self.search(&control) };
        self.proposals = self.propose(&search, plan).unwrap_or_default();
        self.proposals.retain(|proposal| !matches!(proposal.scored, Err(Unscored::Stopped)));
        let round_s = started.elapsed().as_secs_f64() / self.proposals.len().max(1) as f64;
        if self.plan.is_brief {
            (self.plan, self.is_cut_short) = (plan, control.should_stop());
        } else if self
            .searching
            .remaining()
            .is_some_and(|left| left.as_secs_f64() < ROUNDS_FOR_FULL_MILP * round_s)
        {
            (self.plan, self.is_cut_short) = (plan, true);
        }
    }

    /// Whether the sketch stands for the MILP.
    pub(super) fn has_only_sketch(&self) -> bool {
        self.plan != self.problem.plan
            || (self.plan.is_brief && self.plan.has_sketch && !self.proposals.is_empty())
    }

    /// A MILP uses one core, so the bound is worked on beside it.
    pub fn propose_and_bound(&mut self) -> Result<()> {
        let problem = self.problem;
        let milp_control = self.searching.share(if problem.plan.polish.is_some() {
            MILP_SHARE
        } else {
            LAST_STAGE_SHARE
        });
        let relaxed: Vec<Option<&Dispatch>> = self.relaxed.iter().map(Option::as_ref).collect();
        let bound = || {
            Some(Bound::start(
                problem,
                self.plan.bound?,
                &relaxed,
                self.settings.solver,
                &milp_control,
            ))
        };
        if self.has_only_sketch() {
            (self.bound, self.unpolished) = (bound(), self.dispatch_best_proposal());
            return Ok(());
        }
        let mut core = self.core.clone();
        core.retain(|_| problem.plan.strategy == Strategy::DiveBySize);
        core.extend(self.best().filter(|_| !core.is_empty()).map(|best| best.on.clone()));
        let search = Search { core: &core, ..self.search(&milp_control) };
        let ((proposed, is_cut_short), bound) =
            rayon::join(|| (self.propose(&search, self.plan), milp_control.should_stop()), bound);
        let sketched = std::mem::take(&mut self.proposals);
        self.proposals = match proposed {
            Err(Error::Interrupted) => Vec::new(),
            Err(Error::NoSolution(cause))
                if !self.settings.as_published && self.best().is_some_and(Scored::is_balanced) =>
            {
                self.control.warn(cause);
                Vec::new()
            }
            other => other?,
        };
        self.proposals.retain(|proposal| !matches!(proposal.scored, Err(Unscored::Stopped)));
        if self.proposals.is_empty() && !sketched.is_empty() {
            (self.proposals, self.plan) =
                (sketched, Plan { bound: self.plan.bound, ..self.plan.of_sketch() });
        }
        self.unpolished = match problem.plan.strategy {
            Strategy::Prices => {
                self.follow_prices(Depth::Full, &milp_control).filter(Scored::is_balanced)
            }
            _ => self.dispatch_best_proposal(),
        };
        self.is_cut_short |= is_cut_short
            || (problem.plan.strategy == Strategy::Prices && milp_control.should_stop());
        self.bound = bound;
        if self.proposals.is_empty() && problem.plan.strategy.has_milp() {
            self.control
                .warn("the MILP gave no schedule, so this one comes from a relaxed AC dispatch");
        }
        Ok(())
    }

    /// The cheapest proposal may have borrowed, and cost more on its own than another.
    fn dispatch_best_proposal(&self) -> Option<Scored> {
        let proposed = || self.proposals.iter().flat_map(|own| &own.scored);
        let borrowing = proposed().next().filter(|cheapest| !cheapest.is_balanced());
        let alone = borrowing
            .and_then(|own| self.problem.follow(&own.on, own, Effort::Quick, &self.searching).ok());
        Scored::best_of(proposed().filter(|own| own.is_balanced()).chain(&alone)).cloned()
    }

    fn search<'s>(&'s self, milp_control: &'s Control) -> Search<'s> {
        Search {
            problem: self.problem,
            settings: self.settings,
            start: &self.first.0,
            core: &[],
            most_rounds: if self.plan.is_brief { BRIEF_ROUNDS } else { MAX_ROUNDS },
            rough_rounds: 0,
            is_coarse: self.problem.security.is_some() && self.plan.strategy == Strategy::Dive,
            milp_control,
            control: &self.searching,
        }
    }

    fn propose(&self, search: &Search<'_>, plan: Plan) -> Result<Vec<Proposal>> {
        let problem = self.problem;
        // What the first schedule breaks shows which units security needs.
        let known: Vec<&Scored> = self
            .best()
            .into_iter()
            .chain(self.polished.as_ref().and(self.first.1.as_ref().ok()))
            .collect();
        let (known, relaxed): (&[_], Vec<_>) =
            (&known, self.relaxed.iter().map(Option::as_ref).collect());
        match self.settings.method {
            _ if self.settings.as_published => {
                let (on, milp_objective) = published::commit(search)?;
                Ok(vec![Proposal {
                    scored: problem.score(&on, Effort::THOROUGH, search.control),
                    on,
                    milp_objective,
                }])
            }
            _ if !problem.plan.strategy.has_milp() || search.milp_control.should_stop() => {
                Ok(Vec::new())
            }
            Method::Copper => search.run(&mut Copper, known),
            Method::Dc => search.run(&mut Dc::new(problem, Some(problem.shed_price))?, known),
            Method::Taylor | Method::Cbla => {
                // Reactive power has a price only where units are off.
                let priced = known
                    .first()
                    .filter(|_| plan.reactive == Some(Reactive::Priced))
                    .map(|own| own.dispatches());
                let centres = priced.as_deref().unwrap_or(&relaxed);
                search.run(
                    &mut Linearised::new(problem, self.settings, plan, centres, search.control)?,
                    known,
                )
            }
        }
    }
}
