//! A linear inequality that every AC operating point satisfies, from one dispatch's prices.
//!
//! Weigh each bus's injection by a price, each rated branch end's flow by w, and each |V|^2 by d.
//! The sum is a Hermitian form V* M V, which is at least (least eigenvalue of M) * sum |V|^2.
//! Since w . S <= |w| rating and |V| has limits, the priced injections have a lower bound. That
//! holds for any weights and any network. With an optimum's own multipliers it is tight whenever
//! the semidefinite relaxation is exact.

use faer::{Mat, Side};

use super::{Dispatch, Limit};
use crate::grid::{Complex, Network};

/// The dense eigenvalue problem takes too long past this size.
const MAX_BUSES: usize = 600;

/// `sum of price . injection >= floor`, with injections in MW and MVAr.
#[derive(Clone, Debug)]
pub(crate) struct PriceCut {
    pub prices: Vec<Complex>,
    pub floor: f64,
}

impl PriceCut {
    pub fn new(network: &Network, mut dispatch: Dispatch) -> Option<Self> {
        let count = network.bus_count();
        if count > MAX_BUSES {
            return None;
        }
        // M as a real symmetric matrix over (Re V, Im V).
        let mut form = Mat::<f64>::zeros(2 * count, 2 * count);
        let mut add = |i: usize, k: usize, entry: Complex| {
            let parts = [
                (i, k, entry.re),
                (count + i, count + k, entry.re),
                (count + i, k, entry.im),
                (i, count + k, -entry.im),
            ];
            for (row, column, part) in parts {
                form[(row, column)] += part / 2.0;
                form[(column, row)] += part / 2.0;
            }
        };
        // A minor island may go dark, outside its voltage limits, so it gets no weight.
        for &bus in network.minor_islands().flat_map(|island| &island.buses) {
            (dispatch.prices[bus], dispatch.vm_prices[bus], dispatch.vm[bus]) =
                (Complex::ZERO, 0.0, 0.0);
        }
        let (voltages, mut floor) = (dispatch.voltages(), 0.0);
        for (limit, price) in Limit::all(network).into_iter().zip(&dispatch.limit_prices) {
            if let Limit::Rating(end) = limit {
                let end = &network.ends[end];
                let weight = end.power(&voltages) * (2.0 * price / (end.rating_pu * end.rating_pu));
                add(end.bus, end.bus, weight * end.own);
                add(end.bus, end.other_bus, weight * end.mutual);
                floor -= weight.norm() * end.rating_pu;
            }
        }
        let weight_of = |bus: usize| dispatch.vm_prices[bus] / (2.0 * dispatch.vm[bus]).max(1e-9);
        for bus in network.live_buses() {
            for &(other, admittance) in network.admittance.row(bus) {
                add(bus, other, dispatch.prices[bus] * network.base_mva * admittance);
            }
            add(bus, bus, weight_of(bus).into());
        }
        let rounding = 4.0 * count as f64 * f64::EPSILON * form.norm_l2();
        let least = form.self_adjoint_eigenvalues(Side::Lower).ok()?[0] - rounding;
        for bus in network.live_buses() {
            let ((low, high), weight) = (network.vm_limits[bus], least - weight_of(bus));
            let low = if dispatch.vm[bus] == 0.0 { 0.0 } else { low.max(0.0) };
            floor += weight * if weight < 0.0 { high * high } else { low * low };
        }
        floor.is_finite().then_some(Self { prices: dispatch.prices, floor })
    }
}
