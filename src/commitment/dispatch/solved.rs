//! What a dispatch gives.

use std::sync::Arc;

use crate::commitment::Commitment;
use crate::commitment::instance::unit::Window;
use crate::opf::{CutPool, Dispatch, Outcome, Stop};

/// A ramp or the reserve counts as met to within this.
pub(super) const TOLERANCE_MW: f64 = 1e-5;

/// Each unit's window in one period, or `None` if it is off.
pub(crate) type Fleet = Vec<Option<Window>>;

#[derive(Clone, Debug)]
pub(crate) struct SolvedPeriod {
    pub dispatch: Dispatch,
    /// $/MWh.
    pub reserve_price: f64,
    /// Idle units that it uses, each with the share of its range.
    pub borrowed: Vec<(usize, f64)>,
    pub reserve_short_mw: f64,
    /// `None` unless it was secured.
    pub pool: Option<CutPool>,
    /// Running, shedding, and the penalties on short reserve, imbalance and insecurity, in $.
    pub objective: f64,
}

impl Outcome for SolvedPeriod {
    fn dispatch(&self) -> &Dispatch {
        &self.dispatch
    }

    fn sacrifice_mw(&self) -> f64 {
        self.dispatch.total_shed_mw() + self.reserve_short_mw
    }
}

impl SolvedPeriod {
    /// Only for starting from.
    pub fn around(dispatch: Dispatch) -> Self {
        Self {
            dispatch,
            reserve_price: 0.0,
            borrowed: Vec::new(),
            reserve_short_mw: 0.0,
            pool: None,
            objective: 0.0,
        }
    }

    /// The penalty on what outages and errors break, in $/h.
    pub fn insecurity(&self) -> f64 {
        self.pool.as_ref().map_or(0.0, |pool| pool.penalty)
    }

    pub(super) fn is_balanced(&self) -> bool {
        self.dispatch.imbalances.is_empty() && self.borrowed.is_empty()
    }
}

/// A commitment with a dispatch that meets every rule, short reserve aside. If the dispatch
/// was elastic, it may also borrow from idle units or miss the balances.
#[derive(Clone, Debug)]
pub(crate) struct Scored {
    pub on: Commitment,
    pub periods: Vec<Arc<SolvedPeriod>>,
    /// The periods' objectives, and the costs of starts and stops.
    pub objective: f64,
}

impl Scored {
    /// Whether its own units meet the balances, which makes it a schedule.
    pub fn is_balanced(&self) -> bool {
        self.periods.iter().all(|period| period.is_balanced())
    }

    /// Summed over the periods.
    pub fn shed_mw(&self) -> f64 {
        self.periods.iter().map(|period| period.dispatch.total_shed_mw()).sum()
    }

    pub fn imbalance_mva(&self) -> f64 {
        self.periods.iter().map(|period| period.dispatch.total_imbalance_mva()).sum()
    }

    pub fn dispatches(&self) -> Vec<Option<&Dispatch>> {
        self.periods.iter().map(|period| Some(&period.dispatch)).collect()
    }

    /// By unit and then period.
    pub fn outputs_mw(&self) -> Vec<Vec<f64>> {
        let path_mw = |row: usize| self.periods.iter().map(|own| own.dispatch.p_mw[row]).collect();
        (0..self.on.len()).map(path_mw).collect()
    }

    /// The first of those that none beats.
    pub fn best_of<'s>(all: impl IntoIterator<Item = &'s Self>) -> Option<&'s Self> {
        all.into_iter().reduce(|best, own| if own.beats(best) { own } else { best })
    }

    /// Balanced schedules come first, and then cheap ones.
    pub fn beats(&self, other: &Self) -> bool {
        (!self.is_balanced(), self.objective) < (!other.is_balanced(), other.objective)
    }
}

/// Why a commitment has no dispatch.
#[derive(Clone, Debug)]
pub(crate) enum Unscored {
    /// No solution was found for these periods on their own.
    Periods(Vec<(usize, Stop)>),
    /// They all have one, but none was found within the ramps and the stores' energy.
    Ramps(Stop),
    Stopped,
}
