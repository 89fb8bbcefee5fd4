//! Polish, before the MILP and after it.

use super::{Candidate, EARLY_SHARE, LAST_STAGE_SHARE, PLANES_SHARE, Stages, WINDOWS_SHARE};
use crate::commitment::dispatch::Scored;
use crate::commitment::polish::{Depth, iterated, planes, tangents};
use crate::commitment::schedule::plan::{Polish, Ramps};
use crate::control::Control;
use crate::opf::Effort;

/// The most times that a large network's schedule is tried against everything, and mended.
const SCREENINGS: usize = 4;

impl Stages<'_> {
    /// A search on a large network watches few outages and keeps its margins, so the units that it
    /// stops may break others. The commitment must answer to those before any is given up.
    pub fn screen_again(&mut self) {
        let problem = self.problem;
        if self.plan.polish.is_none() || !problem.security.as_ref().is_some_and(|own| own.is_large)
        {
            return;
        }
        let insecurity = |own: &Scored| own.periods.iter().map(|own| own.insecurity()).sum::<f64>();
        for _ in 0..SCREENINGS {
            let Some(best) = self.best().filter(|own| own.is_balanced()) else { return };
            let pool = |period: usize| {
                best.periods[period].pool.clone().unwrap_or_default().inherited(true)
            };
            let Ok(screened) = problem.reguard(best, pool, true, &self.searching) else { return };
            let is_worse = insecurity(&screened) > 1.01 * insecurity(best);
            let start = [screened];
            let mended =
                is_worse.then(|| self.search_by_planes(&start, Depth::Full, &self.searching));
            self.screened = Scored::best_of(start.iter().chain(mended.iter().flatten())).cloned();
            if !is_worse {
                return;
            }
        }
    }

    /// A short polish takes seconds, where the MILPs of a real day take a minute.
    pub fn polish_early(&mut self) {
        if self.has_only_sketch() || self.plan.polishes_briefly() {
            return;
        }
        // Security asks for many more units at once, and each dispatch is dear.
        if self.problem.security.is_some() && self.problem.plan.polish.is_some() {
            self.polished = self.follow_prices(Depth::Full, &self.searching.share(EARLY_SHARE));
            return;
        }
        let start = self.proposals.first().map(|own| (own.on.clone(), own.scored.clone()));
        self.polished = self.search_locally(
            vec![start.unwrap_or_else(|| self.first.clone())],
            Depth::Short,
            &self.searching.share(EARLY_SHARE),
        );
    }

    pub fn polish(&mut self) {
        let has_windows = self.problem.plan.ramps == Ramps::Windows;
        let control =
            self.searching.share(if has_windows { WINDOWS_SHARE } else { LAST_STAGE_SHARE });
        let mut starts: Vec<Candidate> =
            self.proposals.iter().map(|own| (own.on.clone(), own.scored.clone())).collect();
        let own_dispatch = self.unpolished.iter().filter(|_| has_windows);
        starts.extend(own_dispatch.map(|own| (own.on.clone(), Ok(own.clone()))));
        starts.extend(starts.is_empty().then(|| self.first.clone()));
        starts.extend(self.polished.iter().map(|early| (early.on.clone(), Ok(early.clone()))));
        if self.problem.security.is_some() && self.plan.polish == Some(Polish::IteratedLocalSearch)
        {
            // Moving one unit at a time is too slow for more than one start.
            let proposed: Vec<Scored> =
                self.proposals.iter().flat_map(|own| own.scored.clone()).collect();
            let led = self.search_by_planes(&proposed, Depth::Full, &control.share(PLANES_SHARE));
            if let Some(best) = Scored::best_of(led.iter().chain(self.best())) {
                starts = vec![(best.on.clone(), Ok(best.clone()))];
            }
        }
        if self.problem.plan.polish.is_some() {
            let depth = if self.plan.polishes_briefly() { Depth::Short } else { Depth::Full };
            if let Some(best) = self.best().filter(|_| depth == Depth::Short && starts.len() > 1) {
                starts = vec![(best.on.clone(), Ok(best.clone()))];
            }
            self.polished = self.search_locally(starts, depth, &control).or(self.polished.take());
            self.is_cut_short |= control.should_stop();
        }
    }

    /// Leads the best commitment so far to one with an AC solution, or to a cheaper one.
    pub(super) fn follow_prices(&self, depth: Depth, control: &Control) -> Option<Scored> {
        let (problem, on) = (self.problem, &self.first.0);
        let start = self.best().cloned().or_else(|| {
            let apart = problem.solve_apart(on, |_| None, problem.elastic(), control).ok()?;
            problem.follow(on, &problem.scored(on, apart), problem.elastic(), control).ok()
        })?;
        self.search_by_planes(&[start], depth, control)
    }

    fn search_by_planes(
        &self,
        starts: &[Scored],
        depth: Depth,
        control: &Control,
    ) -> Option<Scored> {
        let (problem, found) =
            (self.problem, planes::polish(self.problem, starts, depth, control)?);
        if problem.plan.ramps == Ramps::Windows {
            return Some(found);
        }
        // A dispatch in hand is worth joining when the search's time is up.
        let is_worth_joining = problem.security.is_some() || problem.plan.is_brief;
        let control = if is_worth_joining { &self.searching } else { control };
        let similar = |period: usize| Some(&*found.periods[period]);
        let joined = problem.estimate(&found.on, None, similar, Effort::Quick, control).ok();
        // Cuts take a few rounds to settle, so more freedom can end dearer.
        Scored::best_of(joined.iter().chain([&found].into_iter().filter(|own| own.is_balanced())))
            .cloned()
    }

    fn search_locally(
        &self,
        starts: Vec<Candidate>,
        depth: Depth,
        control: &Control,
    ) -> Option<Scored> {
        let starts = starts.into_iter().map(|(on, scored)| (on, scored.ok()));
        match self.problem.plan.polish? {
            Polish::IteratedLocalSearch => {
                iterated::polish(self.problem, starts.collect(), depth, control)
            }
            kind => {
                let mut starts: Vec<Scored> = starts.filter_map(|start| start.1).collect();
                if kind == Polish::TangentsAndCuttingPlanes && depth == Depth::Full {
                    starts.extend(tangents::explore(self.problem, self.settings, &starts, control));
                }
                planes::polish(self.problem, &starts, depth, control)
            }
        }
    }
}
