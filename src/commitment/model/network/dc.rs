//! The DC power flow with line limits, (10g) and (10h), through distribution factors.

use std::collections::BTreeSet;

use super::{Formulation, NetworkModel};
use crate::commitment::problem::Problem;
use crate::error::Result;
use crate::milp::Linear;
use crate::powerflow::DcFlow;

pub(crate) struct Dc<'a> {
    flow: DcFlow<'a>,
    /// $/MW for an overload or an imbalance; with `None`, both are forbidden, as in the paper.
    price: Option<f64>,
    /// (period, branch end) of the limits that have been violated.
    rows: BTreeSet<(usize, usize)>,
}

impl<'a> Dc<'a> {
    pub fn new(problem: &'a Problem<'_>, price: Option<f64>) -> Result<Self> {
        Ok(Self { flow: DcFlow::new(&problem.network)?, price, rows: BTreeSet::new() })
    }

    fn add_limit(&self, milp: &mut Formulation<'_>, period: usize, end: usize) {
        let network = &milp.problem.topology_in(period).network;
        let at_rest = self.flow.flow(end, &self.flow.angles(&vec![0.0; network.bus_count()]));
        let factors = self.flow.distribution_factors(end).into_iter().enumerate();
        let moved: Linear = factors
            .filter(|factor| factor.1.abs() > 1e-7)
            .map(|(bus, factor)| &milp.active(period, bus) * factor)
            .sum();
        let overload =
            self.price.map_or(Linear::default(), |price| milp.slack(period, price).into());
        milp.model
            .at_most(moved - overload, (network.ends[end].rating_pu - at_rest) * network.base_mva);
    }
}

impl NetworkModel for Dc<'_> {
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()> {
        milp.add_generation_variables();
        (0..milp.problem.periods).for_each(|period| milp.add_balance(period, self.price));
        self.rows.iter().for_each(|&(period, end)| self.add_limit(milp, period, end));
        Ok(())
    }

    fn add_violated_rows(&mut self, milp: &mut Formulation<'_>, values: &[f64]) -> Result<bool> {
        let known = self.rows.len();
        for period in 0..milp.problem.periods {
            let network = &milp.problem.topology_in(period).network;
            let injection = |bus: usize| milp.active(period, bus).value(values) / network.base_mva;
            let angles =
                self.flow.angles(&(0..network.bus_count()).map(injection).collect::<Vec<_>>());
            for (index, end) in network.ends.iter().enumerate() {
                if self.flow.flow(index, &angles) > end.rating_pu * (1.0 + 1e-6)
                    && self.rows.insert((period, index))
                {
                    self.add_limit(milp, period, index);
                }
            }
        }
        Ok(self.rows.len() > known)
    }
}
