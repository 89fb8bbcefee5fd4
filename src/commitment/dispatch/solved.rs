//! What a dispatch gives.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::commitment::Commitment;
use crate::commitment::instance::unit::Window;
use crate::opf::{CutPool, Dispatch, Outcome, Phase, Stop};

/// A ramp or the reserve counts as met to within this.
pub(super) const TOLERANCE_MW: f64 = 1e-5;
/// Less shed load or short reserve than this is none.
pub(super) const NEGLIGIBLE_MW: f64 = 1e-3;

/// Each unit's window in one period, or `None` if it is off.
pub(crate) type Fleet = Vec<Option<Window>>;

#[derive(Clone, Debug)]
pub(crate) struct SolvedPeriod {
    /// Its index in the horizon.
    pub period: usize,
    pub dispatch: Dispatch,
    /// $/MWh.
    pub reserve_price: f64,
    /// Idle units that it uses, each with the share of its range.
    pub borrowed: Vec<(usize, f64)>,
    pub reserve_short_mw: f64,
    /// `None` unless it was secured.
    pub pool: Option<CutPool>,
    /// What the period sheds with no regard to security, if a search must not exceed that.
    pub plain_shed_mw: Option<f64>,
    /// The windows that it was solved in, and the units whose ramps from the period before were rows.
    pub fleet: Fleet,
    pub linked: Vec<usize>,
    /// Running, shedding, and the penalties on short reserve, imbalance and insecurity, in $.
    pub objective: f64,
}

impl Outcome for SolvedPeriod {
    fn dispatch(&self) -> &Dispatch {
        &self.dispatch
    }

    fn reserve_short_mw(&self) -> f64 {
        self.reserve_short_mw
    }

    fn is_provisional(&self) -> bool {
        !self.borrowed.is_empty()
    }
}

impl SolvedPeriod {
    pub(super) fn serves_all(&self) -> bool {
        self.dispatch.total_shed_mw() + self.reserve_short_mw < NEGLIGIBLE_MW
    }

    /// The penalty on what outages and errors break, in $/h.
    pub fn insecurity(&self) -> f64 {
        self.pool.as_ref().map_or(0.0, |pool| pool.penalty)
    }

    pub fn is_balanced(&self) -> bool {
        self.dispatch.imbalances.is_empty() && self.borrowed.is_empty()
    }
}

/// A commitment with a dispatch. If that was elastic, it may borrow from idle units or miss the
/// balances.
#[derive(Clone, Debug)]
pub(crate) struct Scored {
    pub on: Commitment,
    pub periods: Vec<Arc<SolvedPeriod>>,
    /// The same before ramps joined them, for a similar commitment to reuse.
    pub(super) apart: Vec<Arc<SolvedPeriod>>,
    /// False if the periods were not worth joining.
    pub(super) meets_ramps: bool,
    /// The periods' objectives, and the costs of starts and stops.
    pub objective: f64,
}

impl Scored {
    /// Whether its own units meet the balances.
    pub fn is_balanced(&self) -> bool {
        self.periods.iter().all(|period| period.is_balanced())
    }

    /// Whether it meets every rule, short reserve aside.
    pub fn is_schedule(&self) -> bool {
        self.meets_ramps && self.is_balanced()
    }

    pub fn borrows(&self) -> bool {
        self.periods.iter().any(|period| !period.borrowed.is_empty())
    }

    pub fn is_secured(&self) -> bool {
        self.periods.iter().any(|period| period.pool.is_some())
    }

    pub fn has_broken_outages(&self) -> bool {
        self.periods.iter().flat_map(|period| &period.pool).any(CutPool::has_broken_outages)
    }

    /// Summed over the periods.
    pub fn shed_mw(&self) -> f64 {
        self.periods.iter().map(|period| period.dispatch.total_shed_mw()).sum()
    }

    pub fn imbalance_mva(&self) -> f64 {
        self.periods.iter().map(|period| period.dispatch.total_imbalance_mva()).sum()
    }

    /// What joining the periods by their ramps added to the objective.
    pub fn ramp_cost(&self) -> f64 {
        let periods = self.periods.iter().zip(&self.apart);
        periods.map(|(joined, apart)| joined.objective - apart.objective).sum()
    }

    pub fn dispatches(&self) -> Vec<Option<&Dispatch>> {
        self.periods.iter().map(|period| Some(&period.dispatch)).collect()
    }

    /// By unit and then period.
    pub fn outputs_mw(&self) -> Vec<Vec<f64>> {
        let path_mw =
            |row: usize| self.periods.iter().map(|period| period.dispatch.p_mw[row]).collect();
        (0..self.on.len()).map(path_mw).collect()
    }

    /// Schedules come first, and then cheap ones.
    pub fn beats(&self, other: &Self) -> bool {
        (!self.is_schedule(), self.objective) < (!other.is_schedule(), other.objective)
    }

    /// The same among final dispatches, in which what is given up costs nothing: the safest first.
    pub fn beats_at_last(&self, other: &Self) -> bool {
        let rank = |scored: &Self| {
            let pools = || scored.periods.iter().flat_map(|period| &period.pool);
            let finished = pools().filter(|pool| pool.phase == Phase::Final).count();
            let unmet: usize = pools().map(CutPool::unmet).sum();
            (!scored.is_schedule(), Reverse(finished), unmet, scored.objective)
        };
        rank(self) < rank(other)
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
