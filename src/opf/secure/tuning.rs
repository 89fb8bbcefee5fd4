//! The numbers that steer the security loop. Excesses over a limit are in p.u. of power.

use crate::grid::{Complex, Network};
use crate::scale::Scale;

/// The sizes between which the numbers change, in buses that have a load or a unit. Empty buses
/// make each solve slower, but the problem no harder.
const SIZES: (f64, f64) = (120.0, 1_200.0);

#[derive(Clone, Debug)]
pub(super) struct Tuning {
    /// A MW past a limit costs this many times as much as a typical MW of output, or as the
    /// dearest if that is more.
    pub price_multiples: (f64, f64),
    /// In a search, and before an outage is given up, that price is multiplied by these. On a
    /// large network the units have little hold on a distant line, so a search needs more.
    pub search_price_factor: f64,
    pub final_price_factor: f64,
    /// A contingency that breaks anything costs as much as this many further MW past a limit, so
    /// that a search does not leave small violations.
    pub violation_mw: f64,
    /// Where no cut is paid for, a small violation only shows that a search's few rounds did not settle. It
    /// costs this share of that. A large network nearly always has one in some period.
    pub unsettled_share: f64,

    /// The most solves in a search, in a survey, and where outages are given up.
    pub search_rounds: usize,
    pub survey_rounds: usize,
    pub final_rounds: usize,
    /// Times that the rounds may start again with no cuts, after a solve has failed.
    pub restarts: usize,
    /// A search gives a dispatch this many rounds to escape a penalty.
    pub rounds_to_escape: usize,
    /// Rounds before outages whose limit is paid for are given up, and before any others are.
    pub rounds_to_give_up: (usize, usize),
    /// Outages can conflict, so only those within this share of the worst are given up together.
    pub nearly_worst: f64,

    /// Times that a dispatch screens every outage, unless it may give some up.
    pub full_screenings: usize,
    /// Outages that one screening adds to those monitored, for each limit. A line at its rating is
    /// passed after hundreds of them, and the rest hold once the worst do.
    pub monitored_per_limit: usize,
    /// So many of the worst that break a limit become suspects.
    pub suspects_per_limit: usize,

    /// New cuts in one round: in all, for one outage, and for one flow. Those for flows are
    /// sparse, and do not count toward the first two.
    pub new_cuts: usize,
    pub new_cuts_per_outage: usize,
    pub new_cuts_per_flow: usize,
    /// One limit keeps so many of its newest cuts, and more if they bind. Else the rounds can cycle.
    pub cuts_per_limit: (usize, usize),
    /// The same at each end of a branch. Such a cut has its own curve, so one is nearly enough.
    pub cuts_per_flow: usize,
    /// With more dense cuts than this, only those that bind are kept.
    pub dense_cuts: usize,
    /// Smaller slopes are left out of a cut, and the next cut makes up for them. The second is for
    /// what a flow's cut has beyond its terms in flows.
    pub least_slope: f64,
    pub least_residual_slope: f64,
    /// From this round on, a cut that is met while its limit still fails by less than `small_miss`
    /// is made stricter by as much. Else the dispatch finds one fault after another in its slopes.
    pub rounds_to_tighten: usize,
    pub small_miss: f64,
    /// A cut that is too strict is renewed if that would save this share of the period's cost. The
    /// share doubles with each round.
    pub least_saving: f64,

    /// Against outages that have no solution, reactive reserve is worth at most this share of the
    /// price of passing a limit.
    pub reserve_price_share: f64,

    /// The most rows of errors that each round tries. Other limits have constant margins.
    pub critical_rows: usize,
    /// Margins that use this much of the risk are left as they are.
    pub enough_risk: f64,
    /// A limit's least share of the risk, as a part of the largest.
    pub least_risk_weight: f64,
}

impl Tuning {
    pub fn new(size: usize) -> Self {
        let by_size = Scale::of(size, SIZES);
        Self {
            price_multiples: (60.0, 10.0),
            search_price_factor: by_size.number(1.0, 10.0),
            final_price_factor: 10.0,
            violation_mw: 5.0,
            unsettled_share: by_size.number(1.0, 1e-3),

            search_rounds: 8,
            survey_rounds: by_size.count(40, 6),
            final_rounds: by_size.count(60, 40),
            restarts: 2,
            rounds_to_escape: 2,
            rounds_to_give_up: (by_size.count(8, 3), 12),
            nearly_worst: 0.3,

            full_screenings: by_size.count(16, 1),
            monitored_per_limit: by_size.count(8, 3),
            suspects_per_limit: 64,

            new_cuts: by_size.count(14, 24),
            new_cuts_per_outage: 3,
            new_cuts_per_flow: 2,
            cuts_per_limit: (6, 16),
            cuts_per_flow: by_size.count(4, 1),
            dense_cuts: by_size.count(200, 16),
            least_slope: by_size.number(2e-4, 4e-3),
            least_residual_slope: by_size.number(1e-3, 5e-2),
            rounds_to_tighten: by_size.count(6, 1),
            small_miss: 0.15,
            least_saving: 1e-4,

            reserve_price_share: 0.25,

            critical_rows: by_size.count(40, 0),
            enough_risk: by_size.number(0.8, 0.6),
            least_risk_weight: by_size.number(0.15, 0.005),
        }
    }
}

impl Network {
    /// How many buses have a unit, or one of these loads.
    pub(crate) fn used_buses(&self, loads: &[Complex]) -> usize {
        let mut is_used: Vec<bool> = loads.iter().map(|&load| load != Complex::ZERO).collect();
        self.generator_buses.iter().flatten().for_each(|&bus| is_used[bus] = true);
        is_used.into_iter().filter(|&is_used| is_used).count()
    }
}
