//! Chooses the algorithms of a run. Every threshold that changes the method is here.

use super::by_hour;
use super::instance::Instance;
use super::instance::unit::Duty;
use super::problem::Problem;
use super::schedule::plan::{BoundKind, Plan, Polish, Ramps, Reactive, Slopes, Strategy};
use super::settings::{CommitSettings, Method};
use crate::approximation::has_enough_samples;
use crate::grid::Complex;
use crate::milp::Solver;

/// Past both so many buses and so many units, a network is large: dense rows, and an AC solve for
/// each change of a unit, take too long.
const LARGE: (usize, usize) = (300, 30);
/// Past this many binary variables, a MILP is too slow to solve again and again in full.
const MANY_BINARIES: usize = 400;
/// Past this many units, no one of them matters enough to be rounded on its own.
const MANY_UNITS: usize = 100;
/// The most units, and sets of them times periods, that are priced one by one.
const FEW_UNITS: usize = 8;
const FEW_CHOICES: usize = 20_000;
/// The most branches times periods whose flows a linear program holds, by HiGHS and by microlp.
const MOST_FLOWS: [usize; 2] = [15_000, 1_200];
/// A scale and a bias need no more samples than this.
const SAMPLES_TO_SCALE: usize = 64;

impl Plan {
    /// For dispatching a given commitment.
    pub(super) fn given(instance: &Instance) -> Self {
        Self {
            strategy: Strategy::Given,
            slopes: None,
            samples: None,
            reactive: None,
            has_sketch: false,
            ramps: if is_large(instance) { Ramps::Windows } else { Ramps::Joined },
            polish: None,
            bound: None,
            is_brief: false,
            has_sparse_security: false,
        }
    }

    /// This plan, for a dispatch that may have to answer to outages or errors.
    pub(super) fn secured(self, instance: &Instance, settings: &CommitSettings) -> Self {
        Self { has_sparse_security: settings.security.binds() && is_large(instance), ..self }
    }

    /// This plan, for one window of many. A window's bound says nothing of the whole.
    pub(super) fn brief(self) -> Self {
        Self { is_brief: self.strategy != Strategy::ByPeriod, bound: None, ..self }
    }

    /// Whether single units are moved only for the first gains, from one start.
    pub(super) fn polishes_briefly(self) -> bool {
        (self.is_brief || self.strategy == Strategy::ByHour)
            && self.polish == Some(Polish::IteratedLocalSearch)
    }

    /// This plan, if the MILP gave nothing.
    pub(super) fn without_milp(self) -> Self {
        if self.strategy == Strategy::ByHour {
            return self;
        }
        let strategy =
            if self.ramps == Ramps::Windows { Strategy::Prices } else { Strategy::RelaxedDispatch };
        Self { strategy, slopes: None, samples: None, reactive: None, ..self }
    }

    pub(super) fn choose(problem: &Problem<'_>, settings: &CommitSettings) -> Self {
        let (large, strategy) = (is_large(problem.instance), strategy(problem, settings));
        let is_linearised =
            matches!(settings.method, Method::Cbla | Method::Taylor) && strategy.has_milp();
        let slopes = is_linearised.then(|| match settings.method {
            Method::Taylor => Slopes::Taylor,
            _ if !large && has_enough_samples(settings.samples, features(problem)) => {
                Slopes::Fitted
            }
            _ => Slopes::Scaled,
        });
        let most_samples =
            if large && !settings.as_published { SAMPLES_TO_SCALE } else { usize::MAX };
        let flows = problem.network.series.len() * problem.periods;
        let has_flows = strategy != Strategy::ByHour
            && flows <= MOST_FLOWS[usize::from(settings.solver == Solver::Microlp)];
        let plan = Self {
            strategy,
            slopes,
            samples: slopes
                .filter(|&own| own != Slopes::Taylor)
                .map(|_| settings.samples.min(most_samples)),
            reactive: (is_linearised && !settings.as_published).then_some(if large {
                Reactive::Priced
            } else {
                Reactive::Balances
            }),
            polish: (settings.polish && !settings.as_published).then_some(match strategy {
                Strategy::DiveAndBranch => Polish::TangentsAndCuttingPlanes,
                _ if large => Polish::CuttingPlanes,
                _ => Polish::IteratedLocalSearch,
            }),
            bound: problem.has_sure_underestimates().then_some(if has_flows {
                BoundKind::Flows
            } else {
                BoundKind::Lagrangian
            }),
            ..Self::given(problem.instance).secured(problem.instance, settings)
        };
        // Ramps join all the short periods, which makes each move of a single unit a large solve.
        let plan = match has_many_short_periods(problem, settings) && problem.has_ramps() {
            true => Self {
                is_brief: true,
                ramps: Ramps::Windows,
                polish: Some(Polish::CuttingPlanes),
                ..plan.of_sketch()
            },
            false => plan,
        };
        match strategy {
            // Each round's dispatch is dear and brings many rows, so the MILP stays coarse.
            Strategy::Dive if settings.security.binds() => plan.of_sketch(),
            Strategy::Dive => Self { has_sketch: plan.polish.is_some(), ..plan },
            _ => plan,
        }
    }

    /// The network model of a large network, and the bound that takes least time.
    pub(super) fn of_sketch(self) -> Self {
        Self {
            slopes: self.slopes.map(|own| if own == Slopes::Taylor { own } else { Slopes::Scaled }),
            samples: self.samples.map(|own| own.min(SAMPLES_TO_SCALE)),
            reactive: self.reactive.and(Some(Reactive::Priced)),
            bound: self.bound.and(Some(BoundKind::Lagrangian)),
            ..self
        }
    }
}

impl Strategy {
    pub(super) fn has_milp(self) -> bool {
        !matches!(self, Self::Prices | Self::ByHour)
    }
}

fn is_large(instance: &Instance) -> bool {
    let units = instance.units.iter().filter(|unit| unit.duty != Duty::Unavailable);
    instance.case.buses.len() > LARGE.0 && units.count() > LARGE.1
}

/// Whether the full search would take many times as long as in hours.
fn has_many_short_periods(problem: &Problem<'_>, settings: &CommitSettings) -> bool {
    let is_usual = settings.polish && !settings.as_published && settings.gap.is_none();
    is_usual && problem.period_h < 1.0 && problem.has_many_binaries()
}

impl Problem<'_> {
    pub fn has_ramps(&self) -> bool {
        self.instance.units.iter().any(|unit| unit.duty != Duty::Unavailable && unit.has_ramps())
    }

    pub fn has_many_binaries(&self) -> bool {
        let choices = |row: usize| {
            (0..self.periods).filter(|&period| self.units[row].forced(period).is_none()).count()
        };
        self.scheduled_units().map(choices).sum::<usize>() > MANY_BINARIES
    }
}

fn strategy(problem: &Problem<'_>, settings: &CommitSettings) -> Strategy {
    let (units, large) = (problem.scheduled_units().count(), is_large(problem.instance));
    let is_estimate =
        matches!(settings.method, Method::Cbla | Method::Taylor) || settings.security.binds();
    if settings.as_published {
        Strategy::BranchAndBound
    } else if units <= FEW_UNITS
        && problem.periods << units <= FEW_CHOICES
        && problem.periods_are_independent()
        && problem.scheduled_units().all(|row| problem.units[row].fixed.is_empty())
        && !large
    {
        Strategy::ByPeriod
    } else if has_many_short_periods(problem, settings)
        && !problem.has_ramps()
        && by_hour::in_hours(problem.instance, settings).is_some()
    {
        Strategy::ByHour
    } else if has_many_short_periods(problem, settings) && problem.has_ramps() {
        if settings.solver == Solver::Highs { Strategy::DiveBySize } else { Strategy::Prices }
    } else if settings.gap.is_some() || !problem.has_many_binaries() || !(is_estimate || large) {
        Strategy::BranchAndBound
    } else if settings.solver == Solver::Highs {
        match large {
            false => Strategy::Dive,
            true if units <= MANY_UNITS => Strategy::DiveAndBranch,
            true => Strategy::DiveBySize,
        }
    } else if large {
        Strategy::Prices
    } else {
        // Without a basis to go on from, each step of a dive would be a cold solve.
        Strategy::Round
    }
}

/// The inputs of a period's model: each bus's P, and its Q or its set point, where those vary.
fn features(problem: &Problem<'_>) -> usize {
    let generators = problem.network.generators_by_bus();
    let at_bus = |bus: usize| {
        let units =
            || generators[bus].iter().filter(|&&row| problem.units[row].duty != Duty::Unavailable);
        let varies = |part: fn(Complex) -> f64| {
            problem.instance.loads.iter().any(|loads| part(loads[bus]) != 0.0)
        };
        let is_switched = problem.instance.switched_shunts && problem.network.shunts[bus].im != 0.0;
        let has_reactive = |&row: &usize| {
            let generator = &problem.case.generators[row];
            generator.q_min_mvar != 0.0 || generator.q_max_mvar != 0.0
        };
        usize::from(varies(|load| load.re) || units().any(|&row| problem.units[row].max_mw != 0.0))
            + usize::from(varies(|load| load.im) || is_switched || units().any(has_reactive))
    };
    problem.network.live_buses().map(at_bus).sum()
}
