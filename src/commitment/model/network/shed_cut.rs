//! What an AC dispatch that shed load teaches the MILP.
//!
//! The dispatch's injections S* are the cheapest that the network allows at its own prices, so
//! nearby injections S obey price . S >= price . S*. A fitted row moves with its centre, and
//! could let the MILP propose the same units again; this row stays.

use super::Formulation;
use crate::commitment::problem::Problem;
use crate::grid::Complex;
use crate::opf::Dispatch;

/// Prices under this share of the largest are left out of the row.
const NEGLIGIBLE: f64 = 1e-4;

pub(super) struct ShedCut {
    /// As shares of the shed price, so that the row is in MW of shed load.
    prices: Vec<Complex>,
    floor_mw: f64,
}

impl ShedCut {
    /// `None` unless the dispatch sheds load.
    pub fn new(problem: &Problem<'_>, dispatch: &Dispatch) -> Option<Self> {
        let network = &problem.network;
        if problem.shed_price == 0.0 || network.live_buses().all(|bus| dispatch.shed_mw[bus] == 0.0)
        {
            return None;
        }
        let mut prices: Vec<Complex> =
            dispatch.prices.iter().map(|price| price / problem.shed_price).collect();
        problem.trim_prices(&mut prices, NEGLIGIBLE);
        let voltages = dispatch.voltages();
        let earned =
            |bus: usize| (prices[bus].conj() * network.admittance.injection(bus, &voltages)).re;
        let floor_mw = network.base_mva * network.live_buses().map(earned).sum::<f64>();
        Some(Self { prices, floor_mw })
    }

    /// `generators` is by bus row.
    pub fn add_to(&self, milp: &mut Formulation<'_>, period: usize, generators: &[Vec<usize>]) {
        let missed = milp.slack(period, milp.problem.shed_price);
        let earned = milp.priced_injections(period, &self.prices, generators);
        milp.model.at_most(self.floor_mw, earned + missed);
    }
}
