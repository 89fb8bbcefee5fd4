//! What every AC operating point satisfies: linear cuts in the injections, and the semidefinite
//! relaxation, whose multipliers give the best of those cuts.

mod conic;
mod hermitian;
mod injection;
mod losses;
mod optimum;
mod prices;
mod semidefinite;

pub(crate) use self::conic::{
    Certificate, ConicProgram, ConicSolution, ConicSolver, rough_work, should_stop_before,
};
pub(crate) use self::injection::Injection;
pub(super) use self::optimum::{Choices, GLOBAL_GAP};
pub(crate) use self::semidefinite::SemidefiniteIsland;
use super::period::Dispatch;
use crate::grid::{Complex, Network};

/// `sum of price . injection >= floor`, with injections in MW and MVAr. They are those of the
/// units, loads and DC lines, whatever the shunts do.
#[derive(Clone, Debug)]
pub(crate) struct PriceCut {
    pub prices: Vec<Complex>,
    pub floor: f64,
}

impl PriceCut {
    /// A dispatch's injections S* are the cheapest that the network allows at its own prices, so
    /// nearby injections obey price . S >= price . S*. Nothing is proven of those further off.
    pub fn tangent(network: &Network, dispatch: &Dispatch) -> Self {
        let voltages = dispatch.voltages();
        let earned = |bus: usize| {
            let injection = network.admittance.injection(bus, &voltages) * network.base_mva;
            (dispatch.prices[bus].conj()
                * (injection - Complex::I * dispatch.switched_mvar(network, bus)))
            .re
        };
        Self { floor: network.live_buses().map(earned).sum(), prices: dispatch.prices.clone() }
    }
}

/// A minor island may go dark, outside its voltage limits, so its buses get no weight.
fn always_lit(network: &Network) -> Vec<bool> {
    let mut is_lit: Vec<bool> = (0..network.bus_count()).map(|bus| network.is_live(bus)).collect();
    network.minor_islands().flat_map(|island| &island.buses).for_each(|&bus| is_lit[bus] = false);
    is_lit
}
