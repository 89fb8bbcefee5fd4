//! What a unit would do at given prices: the subproblem of Lagrangian relaxation.

use super::Problem;
use crate::commitment::instance::unit::{Unit, Window};
use crate::grid::{Complex, Curve, Generator};

/// What a unit is paid, in $/MWh and $/MVArh.
#[derive(Clone, Copy, Debug)]
pub(crate) struct UnitPrices {
    /// The period, whose own cost curve they meet.
    pub period: usize,
    pub power: Complex,
    pub reserve: f64,
    /// In $/h for being on, from the cuts against outages and errors.
    pub standing: f64,
}

/// A unit's best play in one period.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct UnitSolution {
    /// Its cost less its earnings, in $/h. By weak duality, a period's cost changes with the
    /// unit's window by no less than this does.
    pub net_cost: f64,
    /// MW and MVAr.
    pub output: Complex,
    pub reserve_mw: f64,
}

/// A unit that takes prices as given.
#[derive(Clone)]
pub(crate) struct UnitSubproblem {
    /// The convex stand-in for its cost, as (MW, $/h): one for all periods, or one for each.
    corners: Vec<Vec<(f64, f64)>>,
    reactive_limits_mvar: (f64, f64),
    most_reserve_mw: f64,
}

fn slope(pair: &[(f64, f64)]) -> f64 {
    (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)
}

impl UnitSubproblem {
    pub fn solve(&self, window: Option<Window>, prices: UnitPrices) -> UnitSolution {
        let Some(Window { low_mw, high_mw, ceiling_mw }) = window else {
            return UnitSolution::default();
        };
        let corners = self.corners.get(prices.period).unwrap_or(&self.corners[0]);
        // Below this output, the reserve is at its cap and more power costs none of it.
        let knee_mw =
            ceiling_mw.map_or(f64::INFINITY, |ceiling_mw| ceiling_mw - self.most_reserve_mw);
        let wanted_mw = |price: f64| {
            corners[corners.windows(2).take_while(|pair| slope(pair) < price).count()].0
        };
        let p_mw = wanted_mw(prices.power.re)
            .min(knee_mw)
            .max(wanted_mw(prices.power.re - prices.reserve))
            .min(high_mw)
            .max(low_mw);
        let piece =
            corners.windows(2).find(|pair| p_mw <= pair[1].0).or(corners.windows(2).next_back());
        let cost = piece.map_or(corners[0].1, |pair| pair[0].1 + slope(pair) * (p_mw - pair[0].0));
        let (low_mvar, high_mvar) = self.reactive_limits_mvar;
        let output = Complex::new(p_mw, if prices.power.im > 0.0 { high_mvar } else { low_mvar });
        let reserve_mw =
            ceiling_mw.map_or(0.0, |ceiling_mw| (ceiling_mw - p_mw).min(self.most_reserve_mw));
        let earned =
            (prices.power.conj() * output).re + prices.reserve * reserve_mw + prices.standing;
        UnitSolution { net_cost: cost - earned, output, reserve_mw }
    }
}

impl Problem<'_> {
    /// Each with the reserve that its ramp allows at a steady output. That is nearer the truth,
    /// but no bound on it.
    pub fn steady_subproblems(&self) -> &[UnitSubproblem] {
        let steady = |(subproblem, unit): (UnitSubproblem, &Unit)| UnitSubproblem {
            most_reserve_mw: unit.ramp_up_mw,
            ..subproblem
        };
        self.steady_subproblems
            .get_or_init(|| self.subproblems().into_iter().zip(&self.units).map(steady).collect())
    }

    /// One for each unit.
    pub fn subproblems(&self) -> Vec<UnitSubproblem> {
        let finite = |limit_mvar: f64| {
            if limit_mvar.is_finite() { limit_mvar } else { self.far_mw.copysign(limit_mvar) }
        };
        let subproblem = |(unit, generator): (&Unit, &Generator)| {
            let widen = |(low, high): (f64, f64), limits: &(f64, f64)| {
                (low.min(limits.0), high.max(limits.1))
            };
            let (low_mw, high_mw) =
                unit.hourly_mw.iter().fold((unit.min_mw, unit.max_mw.max(unit.min_mw)), widen);
            UnitSubproblem {
                corners: unit
                    .costs()
                    .iter()
                    .map(|cost| cost.convex_points(low_mw, high_mw, Curve::TANGENTS))
                    .collect(),
                most_reserve_mw: f64::INFINITY,
                reactive_limits_mvar: (finite(generator.q_min_mvar), finite(generator.q_max_mvar)),
            }
        };
        self.units.iter().zip(&self.case.generators).map(subproblem).collect()
    }
}
