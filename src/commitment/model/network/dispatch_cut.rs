//! What an AC dispatch teaches the MILP: its tangent, as a Benders cut. A fitted row moves with
//! its centre, and could let the MILP propose the same units again; this row stays.

use super::Formulation;
use crate::commitment::problem::Problem;
use crate::grid::Complex;
use crate::opf::{Dispatch, PriceCut};

/// Prices under this share of the largest are left out of the row.
const NEGLIGIBLE: f64 = 1e-4;

pub(super) struct DispatchCut {
    /// As shares of `scale`, so that the row is in MW.
    prices: Vec<Complex>,
    /// $/MWh.
    scale: f64,
    floor_mw: f64,
    /// Its row in the current formulation, and the floor that it has there.
    placed: Option<(usize, f64)>,
}

impl DispatchCut {
    pub fn new(problem: &Problem<'_>, dispatch: &Dispatch) -> Self {
        let scale = dispatch
            .prices
            .iter()
            .map(|price| price.l1_norm())
            .fold(1e-3, f64::max)
            .min(problem.shed_price);
        let mut scaled = dispatch.clone();
        scaled.prices.iter_mut().for_each(|price| *price /= scale);
        problem.trim_prices(&mut scaled.prices, NEGLIGIBLE);
        let PriceCut { prices, floor } = PriceCut::tangent(&problem.network, &scaled);
        Self { prices, scale, floor_mw: floor, placed: None }
    }

    /// The AC problem is not convex, so a later dispatch may lie past the cut. The cut then gives way.
    pub fn admit(&mut self, problem: &Problem<'_>, dispatch: &Dispatch) {
        let priced = Dispatch { prices: self.prices.clone(), ..dispatch.clone() };
        self.floor_mw = self.floor_mw.min(PriceCut::tangent(&problem.network, &priced).floor);
    }

    /// For a fresh formulation.
    pub fn unplace(&mut self) {
        self.placed = None;
    }

    /// Adds its row, or renews it if the cut has moved. `generators` is by bus row.
    pub fn place(&mut self, milp: &mut Formulation<'_>, period: usize, generators: &[Vec<usize>]) {
        match self.placed {
            Some((_, floor_mw)) if floor_mw == self.floor_mw => return,
            Some((row, _)) => milp.model.retire(row..row + 1),
            None => {}
        }
        self.placed = Some((milp.model.row_count(), self.floor_mw));
        let missed = milp.slack(period, self.scale);
        let earned = milp.priced_injections(period, &self.prices, generators);
        milp.model.at_most(self.floor_mw, earned + missed);
    }
}
