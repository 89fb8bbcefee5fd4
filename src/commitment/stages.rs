//! The stages of a run, and what each hands to the next.

use std::time::Instant;

use super::bound::{Bound, Lagrangian};
use super::by_hour;
use super::dispatch::{Scored, SolvedPeriod, Unscored};
use super::model::network::{Copper, Dc, Linearised};
use super::polish::{Depth, iterated, planes, tangents};
use super::problem::Problem;
use super::reference::published;
use super::schedule::plan::{Plan, Polish, Ramps, Reactive, Strategy};
use super::search::{Proposal, Search};
use super::{CommitSettings, Commitment, Method, Schedule, Status};
use crate::control::{Control, Event};
use crate::error::{Error, Result};
use crate::milp::Solver;
use crate::opf::{Dispatch, Effort, Guard};
use crate::stress::Hazards;

/// Shares of the time that is left when each stage begins.
const PLAIN_SHARE: f64 = 0.1;
const SKETCH_SHARE: f64 = 0.4;
const EARLY_SHARE: f64 = 0.3;
const MILP_SHARE: f64 = 0.7;
const LAST_STAGE_SHARE: f64 = 0.92;
/// For polish, if the periods are still to be joined after it.
const WINDOWS_SHARE: f64 = 0.75;
/// On a large network, the first schedule is the units' answer to the first of these multiples of
/// the prices. States that are the same at the other two are left out of the MILP.
const PRICE_MULTIPLES: [f64; 3] = [1.01, 0.9, 1.1];
/// What the summary and the last secure dispatch are left: a multiple of the time that the first
/// took, but no more than a share of what remains.
const KEPT_FOR_SUMMARY: (f64, f64) = (0.8, 0.2);
const KEPT_FOR_SETTLING: (f64, f64) = (1.5, 0.4);
const MAX_ROUNDS: usize = 20;
const SKETCH_ROUNDS: usize = 4;
const BRIEF_ROUNDS: usize = 2;
/// The full MILP is left out unless there is time for so many rounds of the sketch.
const ROUNDS_FOR_FULL_MILP: f64 = 50.0;
/// The share of a secure polish that goes to cutting planes, before single units are moved.
const PLANES_SHARE: f64 = 0.4;
/// With more units to schedule than this, microlp is worth a warning.
const UNITS_FOR_MICROLP: usize = 20;

/// A commitment with its dispatch, or why it has none.
type Candidate = (Commitment, Result<Scored, Unscored>);

pub(super) struct Stages<'a> {
    problem: &'a Problem<'a>,
    /// The problem's, or what is left of it when time is short.
    plan: Plan,
    settings: &'a CommitSettings,
    control: &'a Control,
    /// The same, with the time limit.
    timed: Control,
    /// The same, less the time that the last secure dispatch will take.
    searching: Control,
    /// Each period with every unit free of its minimum output.
    relaxed: Vec<Option<Dispatch>>,
    /// A rounding of that.
    first: Candidate,
    /// On a large network, the commitments at prices somewhat below and above the right ones.
    core: Vec<Commitment>,
    /// What to return if no dispatch is secured for the search in time.
    fallback: Option<Scored>,
    /// The best schedule that a local search has found.
    polished: Option<Scored>,
    /// The cheapest first.
    proposals: Vec<Proposal>,
    /// The best of them, dispatched with its own units alone.
    unpolished: Option<Scored>,
    bound: Option<Bound<'a>>,
    is_cut_short: bool,
}

impl<'a> Stages<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        settings: &'a CommitSettings,
        control: &'a Control,
        timed: Control,
    ) -> Self {
        let is_slow = settings.solver == Solver::Microlp
            && problem.scheduled_units().count() > UNITS_FOR_MICROLP;
        if is_slow && !cfg!(feature = "highs") {
            control.warn(format!("this build solves with microlp; {}", Solver::HOW_TO_GET_HIGHS));
        }
        Self {
            problem,
            plan: problem.plan,
            settings,
            control,
            searching: timed.clone(),
            timed,
            fallback: None,
            relaxed: Vec::new(),
            first: (Vec::new(), Err(Unscored::Stopped)),
            core: Vec::new(),
            polished: None,
            proposals: Vec::new(),
            unpolished: None,
            bound: None,
            is_cut_short: false,
        }
    }

    /// Runs whatever the time, so that there is a schedule to return.
    pub fn dispatch_a_first_schedule(&mut self) {
        let (problem, control) = (self.problem, self.control);
        let hourly = by_hour::commitment(problem, self.settings, [control, &self.timed]);
        control.progress("dispatching with every unit on", 0, 0);
        self.relaxed = problem.relax_all_periods(Effort::Quick, control);
        let on = match problem.plan.ramps {
            Ramps::Joined => problem.round_up(|row, period| {
                self.relaxed[period].as_ref().map_or(0.0, |own| own.p_mw[row])
            }),
            Ramps::Windows => {
                let relaxed: Vec<_> = self.relaxed.iter().map(Option::as_ref).collect();

                let [on, doubts @ ..] = Lagrangian::commitments(
                    problem,
                    &relaxed,
                    PRICE_MULTIPLES,
                    &Control::default(),
                );
                self.core = doubts.into();
                on
            }
        };
        let (on, status) = hourly.unwrap_or((on, Status::Complete));
        self.is_cut_short = status != Status::Complete;
        let similar: Vec<_> =
            self.relaxed.iter().map(|own| own.clone().map(SolvedPeriod::around)).collect();
        let scored =
            problem.estimate(&on, None, |period| similar[period].as_ref(), Effort::Quick, control);
        self.first = (on, scored);
        if !self.settings.as_published
            && !self.first.1.as_ref().is_ok_and(Scored::is_balanced)
            && let Some(led) = self.follow_prices(Depth::Short, control)
        {
            self.first = (led.on.clone(), Ok(led));
        }
        self.best()
            .into_iter()
            .filter(|own| own.is_balanced())
            .for_each(|own| control.tell(Event::BestCost(own.objective)));
    }

    /// Finds the outages that no commitment can meet. From then on, every dispatch is secured.
    pub fn secure_the_first_schedule(&mut self) {
        let problem = self.problem;
        let Some(protection) = &problem.protection else { return };
        self.control.progress("securing the first schedule", 0, 0);
        let mut plain = self.best().cloned();
        // What it still sheds after a short search is the most that security may leave shed.
        if plain.as_ref().is_some_and(|own| own.shed_mw() > 0.0) {
            let control = self.timed.share(PLAIN_SHARE);
            let start = plain.iter().map(|own| (own.on.clone(), Some(own.clone()))).collect();
            let better = match problem.plan.ramps {
                Ramps::Joined => iterated::polish(problem, start, Depth::Short, &control),
                Ramps::Windows => self.follow_prices(Depth::Full, &control),
            };
            plain = Scored::best_of(plain.iter().chain(&better)).cloned();
        }
        let started = Instant::now();
        let guards = problem.first_guards.get_or_init(|| match &plain {
            Some(plain) => problem.guards_for_search(protection, plain, &self.timed.share(0.5)),
            None => vec![Guard::fresh(false); problem.periods],
        });
        let Some(plain) = plain else { return };
        let guard = |period: usize| guards[period].clone();
        self.first = (plain.on.clone(), problem.reguard(&plain, guard, true, &self.timed));
        let less = |control: &Control, (multiple, most): (f64, f64)| {
            let kept_s = multiple * started.elapsed().as_secs_f64();
            let left_s = control.remaining().map(|left| left.as_secs_f64());
            control.within(left_s.map(|left_s| left_s - kept_s.min(most * left_s)))
        };
        self.timed = less(&self.timed, KEPT_FOR_SUMMARY);
        self.searching = less(&self.timed, KEPT_FOR_SETTLING);
        self.fallback = Some(plain).filter(Scored::is_balanced);
    }

    /// Rounds of a coarse MILP take a second, where those of the full one take ten.
    pub fn sketch(&mut self) {
        if !self.plan.has_sketch {
            return;
        }
        let (plan, started) = (self.plan.of_sketch(), Instant::now());
        let control = self.searching.share(SKETCH_SHARE);
        let search =
            Search { most_rounds: SKETCH_ROUNDS, is_coarse: true, ..self.search(&control) };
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
    fn has_only_sketch(&self) -> bool {
        self.plan != self.problem.plan
            || (self.plan.is_brief && self.plan.has_sketch && !self.proposals.is_empty())
    }

    /// A short polish takes seconds, where the MILPs of a real day take a minute.
    pub fn polish_early(&mut self) {
        if self.has_only_sketch() || self.plan.polishes_briefly() {
            return;
        }
        // Security asks for many more units at once, and each dispatch is dear.
        if self.problem.protection.is_some() && self.problem.plan.polish.is_some() {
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

    /// Leads the best commitment so far to one with an AC solution, or to a cheaper one.
    fn follow_prices(&self, depth: Depth, control: &Control) -> Option<Scored> {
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
        let is_worth_joining = problem.protection.is_some() || problem.plan.is_brief;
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

    /// The best of all that is dispatched so far.
    fn best(&self) -> Option<&Scored> {
        let proposed = self.proposals.iter().flat_map(|proposal| &proposal.scored);
        Scored::best_of(
            self.polished.iter().chain(&self.unpolished).chain(proposed).chain(&self.first.1),
        )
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
            is_coarse: self.problem.protection.is_some() && self.plan.strategy == Strategy::Dive,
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

    pub fn polish(&mut self) {
        let has_windows = self.problem.plan.ramps == Ramps::Windows;
        let by_planes = self.plan.polish == Some(Polish::CuttingPlanes);
        let control = self.searching.share(if has_windows || by_planes {
            WINDOWS_SHARE
        } else {
            LAST_STAGE_SHARE
        });
        let mut starts: Vec<Candidate> =
            self.proposals.iter().map(|own| (own.on.clone(), own.scored.clone())).collect();
        let own_dispatch = self.unpolished.iter().filter(|_| has_windows);
        starts.extend(own_dispatch.map(|own| (own.on.clone(), Ok(own.clone()))));
        starts.extend(starts.is_empty().then(|| self.first.clone()));
        starts.extend(self.polished.iter().map(|early| (early.on.clone(), Ok(early.clone()))));
        if self.problem.protection.is_some()
            && self.plan.polish == Some(Polish::IteratedLocalSearch)
        {
            // Moving one unit at a time is too slow for more than one start.
            let proposed: Vec<Scored> =
                self.proposals.iter().flat_map(|own| own.scored.clone()).collect();
            let led = self.search_by_planes(&proposed, Depth::Full, &control.share(PLANES_SHARE));
            if let Some(best) = Scored::best_of(led.iter().chain(self.best())) {
                starts = vec![(best.on.clone(), Ok(best.clone()))];
            }
        }
        if by_planes && !has_windows {
            let starts: Vec<Scored> = starts.into_iter().flat_map(|start| start.1).collect();
            self.polished =
                self.search_by_planes(&starts, Depth::Full, &control).or(self.polished.take());
            self.is_cut_short |= control.should_stop();
        } else if self.problem.plan.polish.is_some() {
            let depth = if self.plan.polishes_briefly() { Depth::Short } else { Depth::Full };
            if let Some(best) = self.best().filter(|_| depth == Depth::Short && starts.len() > 1) {
                starts = vec![(best.on.clone(), Ok(best.clone()))];
            }
            self.polished = self.search_locally(starts, depth, &control).or(self.polished.take());
            self.is_cut_short |= control.should_stop();
        }
    }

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
        let proposed = proposed.filter(|own| self.problem.protection.is_none() || !sheds_more(own));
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
                    problem.protection.as_ref().map(|_| problem.settle(&loosened, &self.timed));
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
