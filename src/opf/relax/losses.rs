//! A cut from the losses alone.
//!
//! Let power take any route. A branch that is sent P loses r |I|^2 >= r P^2 / Vmax^2, so at any
//! positive prices each branch can earn only so much. The best prices are those of the routing
//! with the least loss, which is the flow in a network of resistors.

use super::hermitian::Hermitian;
use super::{PriceCut, always_lit};
use crate::grid::{Complex, Network};
use crate::opf::program::Topology;

/// A branch without resistance conducts this well, which makes its two prices all but equal.
const LEAST_CURVATURE: f64 = 1e-7;

impl PriceCut {
    /// Prices are about 1. The cut is tightest for the injections at these voltages.
    pub fn of_losses(topology: &Topology, voltages: &[Complex]) -> Option<Self> {
        let (network, is_lit) = (&*topology.network, always_lit(&topology.network));
        let mut laplacian = Hermitian::zeros(topology.bus_pattern());
        let mut potentials = vec![Complex::ZERO; network.bus_count()];
        for (line, pair) in network.ends.chunks(2).enumerate() {
            let conductance = 0.5 / curvature(network, 2 * line).max(LEAST_CURVATURE);
            let sent = (pair[0].power(voltages).re - pair[1].power(voltages).re) / 2.0;
            for (end, sent) in pair.iter().zip([sent, -sent]) {
                laplacian.add(end.bus, end.bus, conductance.into());
                laplacian.add(end.bus, end.other_bus, (-conductance).into());
                potentials[end.bus] += sent;
            }
        }
        laplacian.factor(|_| 1e-3)?.solve(&mut potentials);
        let price =
            |bus: usize| (-potentials[bus].re.clamp(-2.0, 2.0)).exp() * f64::from(is_lit[bus]);
        let prices: Vec<f64> = (0..network.bus_count()).map(price).collect();

        let (most_power, mut floor) = (most_power(network), 0.0);
        for (index, end) in network.ends.iter().enumerate().filter(|(_, end)| is_lit[end.bus]) {
            let (from, to, resistance) =
                (prices[end.bus], prices[end.other_bus], network.series[index / 2].impedance.re);
            // Each branch counts once, from its cheaper end: from P - to (P - loss).
            if (from, index) < (to, index ^ 1) {
                let (gain, curvature) = (to - from, to * curvature(network, index));
                let sent = (gain / (2.0 * curvature).max(1e-300)).min(most_power[index / 2]);
                floor += curvature * sent * sent - gain * sent;
                if resistance < 0.0 {
                    floor += to
                        * resistance
                        * most_current(network, index / 2, most_power[index / 2]).powi(2);
                }
            }
        }
        for bus in
            (0..network.bus_count()).filter(|&bus| is_lit[bus] && network.conductances[bus] != 0.0)
        {
            let ((low, high), conductance) = (network.vm_limits[bus], network.conductances[bus]);
            floor += prices[bus]
                * conductance
                * if conductance > 0.0 { low.max(0.0) } else { high }.powi(2);
        }
        floor.is_finite().then(|| Self {
            prices: prices.into_iter().map(Complex::from).collect(),
            floor: floor * network.base_mva,
        })
    }
}

/// The voltage limits of an end on the pi section's side of the transformer.
fn inner_limits(network: &Network, end: usize) -> (f64, f64) {
    let tap = if end.is_multiple_of(2) { network.series[end / 2].tap } else { 1.0 };
    let (low, high) = network.vm_limits[network.ends[end].bus];
    (low.max(0.0) / tap, high / tap)
}

/// k in loss >= k P^2, for the power into an end.
fn curvature(network: &Network, end: usize) -> f64 {
    network.series[end / 2].impedance.re.max(0.0) / inner_limits(network, end).1.powi(2)
}

/// The most current through a branch's impedance, given the most power at either end.
fn most_current(network: &Network, line: usize, most_power: f64) -> f64 {
    let (to, impedance) = (2 * line + 1, network.series[line].impedance);
    let ((low, high), charging) =
        (inner_limits(network, to), (network.ends[to].own - impedance.inv()).norm());
    (most_power / low + charging * high)
        .min((high + inner_limits(network, 2 * line).1) / impedance.norm())
}

/// The most apparent power at either end of each branch: its rating, or what its impedance lets
/// through.
fn most_power(network: &Network) -> Vec<f64> {
    let of_end = |index: usize| {
        let end = &network.ends[index];
        let (near, far) = (network.vm_limits[end.bus].1, network.vm_limits[end.other_bus].1);
        end.rating_pu.min(near * (end.own.norm() * near + end.mutual.norm() * far))
    };
    (0..network.series.len()).map(|line| of_end(2 * line).max(of_end(2 * line + 1))).collect()
}
