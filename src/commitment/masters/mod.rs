//! The master problems of the decomposition. Each proposes commitments, and the search dispatches them.

mod descent;
mod enumeration;
mod incumbent;
mod milp;
mod survey;

pub(super) use self::descent::{CutDescent, ExactDescent};
pub(super) use self::enumeration::{Enumeration, SetCosts};
pub(super) use self::incumbent::Incumbent;
pub(super) use self::milp::{Milp, MilpKind, Relaxation, infeasible};
pub(super) use self::survey::{Concession, Survey};
use super::Commitment;
use super::cuts::BendersCuts;
use super::dispatch::{Accuracy, Scored, Unscored};
use super::scenarios::Trial;
use super::schedule::plan::Plan;
use crate::error::Result;

pub(super) trait Master: Send {
    /// For the trace.
    fn name(&self) -> &'static str;

    /// Whether a turn now could find what its last one did not.
    fn is_due(&self, incumbent: &Incumbent) -> bool;

    /// The next commitment to try. `None` ends its turn.
    fn propose(
        &mut self,
        incumbent: &Incumbent,
        cuts: &mut BendersCuts,
    ) -> Result<Option<Proposal>>;

    /// Hears what came of its last proposal, before the incumbent does.
    fn learn(&mut self, _outcome: &Outcome, _incumbent: &Incumbent) -> Result<()> {
        Ok(())
    }

    /// Notes in the plan what it has done.
    fn describe(&self, _plan: &mut Plan) {}
}

pub(super) struct Proposal {
    pub on: Commitment,
    pub role: Role,
    pub accuracy: Accuracy,
    /// At which its dispatch may borrow from idle units.
    pub premium: Option<f64>,
    /// The outputs that a MILP planned, by unit and period.
    pub planned_mw: Option<Vec<Vec<f64>>>,
    /// The objective of the MILP, if that is the method's own.
    pub milp_objective: Option<f64>,
}

/// What becomes of a proposal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// It is of use only if it beats the centre.
    Move,
    /// The same, but it is dispatched in full even if it does not.
    Rival,
    /// It is the new centre, even if it is a little dearer.
    Restart,
    /// It is the centre itself, whose cost it corrects.
    Revision,
    /// No commitment costs less than this, in $.
    Optimum(f64),
}

impl Proposal {
    pub fn new(on: Commitment, role: Role) -> Self {
        let accuracy = Accuracy::Search;
        Self { on, role, accuracy, premium: None, planned_mw: None, milp_objective: None }
    }
}

/// A proposal's own dispatch, and the trial that repair made of it; or why it has none.
pub(super) type Outcome = std::result::Result<(Scored, Trial), Unscored>;
