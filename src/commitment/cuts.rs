//! The pool of Benders cuts, which every master reads.
//!
//! At its own prices, a dispatch's injections are the cheapest that the network allows. So any other
//! dispatch of that period obeys
//!
//! ```text
//! what the units earn at those prices + the worth of what is unserved >= floor
//! ```
//!
//! The MILP takes that as a row. The descents move a multiple of it into the objective, which by weak
//! duality gives a plane under the period's cost. The AC problem is not convex, so a later dispatch
//! may lie past a cut. The cut then gives way.

use std::collections::VecDeque;
use std::sync::Arc;

use super::dispatch::{Scored, SolvedPeriod};
use super::problem::Problem;
use super::problem::subproblem::UnitPrices;
use super::scenarios::{Outlook, Recourse, Trial};
use crate::grid::Complex;

/// Prices under this share of the largest are none.
const NEGLIGIBLE: f64 = 1e-6;

/// One dispatch's prices.
pub(crate) struct Prices {
    pub by_bus: Vec<Complex>,
    /// With what the security cuts pay.
    pub by_unit: Vec<UnitPrices>,
    pub reserve: f64,
    pub highest: f64,
    /// What it would cost to shed a MW. Where security bars that, it is above every load's price.
    shed: f64,
    /// The part of the floor that was paid for at a penalty's price, in $/h.
    penalties: f64,
    /// The output of the units that hold reserve.
    holders_mw: f64,
}

#[derive(Clone)]
pub(crate) struct Cut {
    /// Rises from cut to cut within an outlook.
    pub id: usize,
    pub prices: Arc<Prices>,
    /// In $/h.
    pub floor: f64,
}

/// `constant + the sum of each unit's cost less its earnings`, in $/h.
pub(crate) struct Plane {
    pub by_unit: Vec<UnitPrices>,
    pub constant: f64,
}

impl Prices {
    /// What a MW shed at a bus is worth, at its load's power factor.
    pub fn of_shedding(&self, problem: &Problem<'_>, period: usize, bus: usize) -> f64 {
        let load = problem.instance.loads[period][bus];
        if load.re > 0.0 { (self.by_bus[bus].conj() * load).re / load.re } else { 0.0 }
    }

    /// The left side of the cut at a dispatch.
    fn value(&self, problem: &Problem<'_>, period: usize, solved: &SolvedPeriod) -> f64 {
        let dispatch = &solved.dispatch;
        let earned = self.by_unit.iter().enumerate().map(|(row, prices)| {
            prices.power.re * dispatch.p_mw[row]
                + prices.power.im * dispatch.q_mvar[row]
                + solved.fleet[row].map_or(0.0, |_| prices.standing)
        });
        let shed = dispatch.shed_mw.iter().enumerate().filter(|(_, mw)| **mw > 0.0);
        let shed = shed.map(|(bus, mw)| mw * self.of_shedding(problem, period, bus));
        let given =
            dispatch.imbalances.iter().map(|(bus, mva)| (self.by_bus[*bus].conj() * mva).re);
        earned.sum::<f64>() + shed.sum::<f64>() + given.sum::<f64>() + solved.insecurity()
    }
}

impl Cut {
    pub fn new(problem: &Problem<'_>, period: usize, solved: &SolvedPeriod) -> Self {
        let (dispatch, mut by_bus) = (&solved.dispatch, solved.dispatch.prices.clone());
        let highest = problem.trim_prices(&mut by_bus, NEGLIGIBLE);
        let of_unit = |(row, bus): (usize, &Option<usize>)| {
            let mut prices = problem.unit_prices(solved, row);
            prices.power.im = bus.map_or(0.0, |bus| by_bus[bus].im);
            prices
        };
        let holders =
            problem.units.iter().zip(&dispatch.p_mw).filter(|(unit, _)| unit.holds_reserve());
        let mut prices = Prices {
            by_unit: problem.network.generator_buses.iter().enumerate().map(of_unit).collect(),
            by_bus,
            reserve: solved.reserve_price,
            highest,
            shed: problem.shed_price,
            penalties: problem.imbalance_price() * dispatch.total_imbalance_mva()
                + solved.insecurity(),
            holders_mw: holders.map(|(_, mw)| mw).sum(),
        };
        let served = problem.network.live_buses().filter(|&bus| dispatch.shed_mw[bus] == 0.0);
        prices.shed =
            served.map(|bus| prices.of_shedding(problem, period, bus)).fold(prices.shed, f64::max);
        Self { id: 0, floor: prices.value(problem, period, solved), prices: Arc::new(prices) }
    }

    /// The plane of a multiple of its prices. At another price of reserve than that multiple of its
    /// own, the units that hold reserve are taken to give as much in all as they did.
    pub fn plane(&self, outlook: &Outlook<'_>, multiple: f64, reserve_price: f64) -> Plane {
        let (Outlook { problem, period, penalty_factor, .. }, prices) = (*outlook, &*self.prices);
        let extra_price = reserve_price - multiple * prices.reserve;
        let of_unit = |(row, unit): (usize, &UnitPrices)| UnitPrices {
            period,
            power: unit.power * multiple
                + f64::from(problem.units[row].holds_reserve()) * extra_price,
            reserve: reserve_price,
            standing: unit.standing * multiple,
        };
        // A load is shed if its bus pays more for that than it costs.
        let shedding = |(bus, load): (usize, &Complex)| match problem.network.is_live(bus) {
            true => {
                let paid = multiple * prices.of_shedding(problem, period, bus);
                load.re.max(0.0) * (penalty_factor * prices.shed - paid).min(0.0)
            }
            false => load.re.max(0.0) * penalty_factor * problem.shed_price,
        };
        let constant = multiple * self.floor
            - (multiple - penalty_factor).max(0.0) * prices.penalties
            + problem.instance.loads[period].iter().enumerate().map(shedding).sum::<f64>()
            + extra_price * prices.holders_mw
            + reserve_price * problem.instance.reserve_mw[period];
        Plane { by_unit: prices.by_unit.iter().enumerate().map(of_unit).collect(), constant }
    }
}

/// By period and outlook, the latest cuts, the oldest first.
pub(crate) struct BendersCuts(Vec<Vec<VecDeque<Cut>>>);

impl BendersCuts {
    pub fn new(recourse: &Recourse<'_>) -> Self {
        Self(
            recourse
                .outlooks
                .iter()
                .map(|outlooks| vec![VecDeque::new(); outlooks.len()])
                .collect(),
        )
    }

    pub fn of(&self, period: usize, outlook: usize) -> &VecDeque<Cut> {
        &self.0[period][outlook]
    }

    pub fn add_first(&mut self, recourse: &Recourse<'_>, trial: &Trial) {
        self.renew(recourse.forecast, &trial.forecast);
        self.add_strata(recourse, trial, None);
    }

    pub fn forget_forecast(&mut self) {
        self.0.iter_mut().for_each(|outlooks| outlooks[0].clear());
    }

    /// Makes the cuts of a dispatch of the forecast the newest.
    pub fn renew(&mut self, problem: &Problem<'_>, scored: &Scored) {
        scored
            .periods
            .iter()
            .enumerate()
            .for_each(|(period, solved)| self.add(problem, (period, 0), solved));
    }

    /// Takes the cuts of the forecast's periods that `known` does not have.
    pub fn add_dispatch(&mut self, recourse: &Recourse<'_>, scored: &Scored, known: &Scored) {
        for ((outlooks, solved), earlier) in
            recourse.outlooks.iter().zip(&scored.periods).zip(&known.periods)
        {
            if !Arc::ptr_eq(solved, earlier) {
                self.add(recourse.forecast, (outlooks[0].period, 0), solved);
            }
        }
    }

    /// The same for the strata.
    pub fn add_strata(&mut self, recourse: &Recourse<'_>, trial: &Trial, known: Option<&Trial>) {
        for (period, outlooks) in recourse.outlooks.iter().enumerate() {
            for (index, outlook) in outlooks.iter().enumerate().skip(1) {
                let earlier = known.and_then(|known| known.solved[period][index].as_ref());
                if let Some(solved) = &trial.solved[period][index]
                    && earlier.is_none_or(|earlier| !Arc::ptr_eq(earlier, solved))
                {
                    self.add(outlook.problem, (period, index), solved);
                }
            }
        }
    }

    /// `index` is the outlook's within its period.
    pub fn add(
        &mut self,
        problem: &Problem<'_>,
        (period, index): (usize, usize),
        solved: &SolvedPeriod,
    ) {
        let cuts = &mut self.0[period][index];
        if solved.dispatch.imbalances.is_empty() {
            for cut in cuts.iter_mut() {
                cut.floor = cut.floor.min(cut.prices.value(problem, period, solved));
            }
        }
        let id = cuts.back().map_or(1, |last| last.id + 1);
        cuts.push_back(Cut { id, ..Cut::new(problem, period, solved) });
        // The strata of a period resemble each other, so each needs fewer.
        let most = if index == 0 { problem.tuning.cuts_kept } else { problem.tuning.cuts_kept / 4 };
        cuts.drain(..cuts.len().saturating_sub(most));
    }
}
