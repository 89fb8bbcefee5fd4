//! A period's solution in the case's terms.

use crate::grid::{Complex, Network};

/// A solved period. Vectors are by bus row, generator row or limit.
#[derive(Clone, Debug)]
pub(crate) struct Dispatch {
    pub vm: Vec<f64>,
    pub va_rad: Vec<f64>,
    pub p_mw: Vec<f64>,
    pub q_mvar: Vec<f64>,
    pub shed_mw: Vec<f64>,
    /// Each shunt's injection at 1 p.u. Empty unless shunts are switched.
    pub shunt_mvar: Vec<f64>,
    /// Bus rows, and the MW and MVAr that an elastic solve gave them from nowhere.
    pub imbalances: Vec<(usize, Complex)>,
    /// The running cost on the true curves, in $/h.
    pub generation_cost: f64,
    /// $/MWh and $/MVArh.
    pub prices: Vec<Complex>,
    /// $/h per p.u.: positive at the upper voltage limit, negative at the lower.
    pub vm_prices: Vec<f64>,
    /// $/h per unit of each [`Limit`](crate::opf::Limit).
    pub limit_prices: Vec<f64>,
}

impl Dispatch {
    pub fn voltages(&self) -> Vec<Complex> {
        self.vm.iter().zip(&self.va_rad).map(|(&vm, &va)| Complex::from_polar(vm, va)).collect()
    }

    /// With 1 p.u. on dark islands, since no solve can start from zero.
    pub fn lit_vm(&self, network: &Network) -> Vec<f64> {
        let lit =
            |(bus, &vm): (usize, &f64)| if vm == 0.0 && network.is_live(bus) { 1.0 } else { vm };
        self.vm.iter().enumerate().map(lit).collect()
    }

    /// What switching a bus's shunt adds to its injection.
    pub fn switched_mvar(&self, network: &Network, bus: usize) -> f64 {
        let change =
            |mvar: &f64| (mvar - network.shunts[bus].im * network.base_mva) * self.vm[bus].powi(2);
        self.shunt_mvar.get(bus).map_or(0.0, change)
    }

    pub fn total_imbalance_mva(&self) -> f64 {
        self.imbalances.iter().map(|given| given.1.l1_norm()).sum()
    }

    pub fn total_shed_mw(&self) -> f64 {
        self.shed_mw.iter().sum()
    }
}
