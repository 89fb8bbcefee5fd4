//! The stages of a run, and what each hands to the next.

mod finish;
mod first;
mod improve;
mod propose;

use super::bound::Bound;
use super::dispatch::{Scored, Unscored};
use super::problem::Problem;
use super::schedule::plan::Plan;
use super::search::Proposal;
use super::{CommitSettings, Commitment};
use crate::control::Control;
use crate::milp::Solver;
use crate::opf::Dispatch;

/// Shares of the time that is left when each stage begins.
const PLAIN_SHARE: f64 = 0.1;
const SKETCH_SHARE: f64 = 0.55;
const EARLY_SHARE: f64 = 0.3;
const MILP_SHARE: f64 = 0.7;
const LAST_STAGE_SHARE: f64 = 0.92;
/// For polish, if the periods are still to be joined after it.
const WINDOWS_SHARE: f64 = 0.75;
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
    /// What has since been tried against every contingency. The others only seem better.
    screened: Option<Scored>,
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
            screened: None,
            proposals: Vec::new(),
            unpolished: None,
            bound: None,
            is_cut_short: false,
        }
    }

    /// The best of all that is dispatched so far.
    fn best(&self) -> Option<&Scored> {
        let proposed = self.proposals.iter().flat_map(|proposal| &proposal.scored);
        self.screened.as_ref().or_else(|| {
            Scored::best_of(
                self.polished.iter().chain(&self.unpolished).chain(proposed).chain(&self.first.1),
            )
        })
    }
}
