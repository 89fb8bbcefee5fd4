//! A cut from one dispatch's prices.
//!
//! Weigh each bus's injection by a price, each rated branch end's flow by w, and each |V|^2 by d.
//! The sum is a Hermitian form V* M V. If M is positive semidefinite, then since w . S <= |w|
//! rating and |V| has limits, the priced injections have a lower bound. That holds for any weights
//! and any network, so d is raised until a sparse Cholesky factorisation certifies M. With an
//! optimum's own multipliers, the cut is tight whenever the semidefinite relaxation is exact.

use super::hermitian::Hermitian;
use super::{PriceCut, always_lit};
use crate::grid::Complex;
use crate::opf::equations::Limit;
use crate::opf::period::Dispatch;
use crate::opf::program::Topology;

/// Rounds of moving the added weight to the buses that need it.
const ROUNDS: usize = 24;
/// The total of that weight is found to within this factor.
const STEP: f64 = 1.1;

impl PriceCut {
    /// `extra_price`, in $/MWh, is added at every bus. That adds the losses to the form, which
    /// brings it nearer to definite.
    pub fn of_prices(
        topology: &Topology,
        mut dispatch: Dispatch,
        extra_price: f64,
        switched_shunts: bool,
    ) -> Option<Self> {
        let (network, is_lit) = (&*topology.network, always_lit(&topology.network));
        for (price, &is_lit) in dispatch.prices.iter_mut().zip(&is_lit) {
            *price = (*price + extra_price) * f64::from(is_lit);
        }
        let (mut form, voltages, mut floor) =
            (Hermitian::zeros(topology.bus_pattern()), dispatch.voltages(), 0.0);
        for (limit, price) in topology.limits.iter().zip(&dispatch.limit_prices) {
            let end = &network.ends[limit.end()];
            if matches!(limit, Limit::Rating(_)) && is_lit[end.bus] {
                let weight = end.power(&voltages) * (2.0 * price / (end.rating_pu * end.rating_pu));
                form.add(end.bus, end.bus, weight * end.own);
                form.add(end.bus, end.other_bus, weight * end.mutual);
                floor -= weight.norm() * end.rating_pu;
            }
        }
        let lit = || (0..network.bus_count()).filter(|&bus| is_lit[bus]);
        let mut weights = vec![0.0; network.bus_count()];
        for bus in lit() {
            let price = dispatch.prices[bus] * network.base_mva;
            for &(other, admittance) in network.admittance.row(bus) {
                form.add(bus, other, price * admittance);
            }
            // A shunt that may be switched off earns no less than nothing.
            let lost = (price.im * network.shunts[bus].im).min(0.0) * f64::from(switched_shunts);
            weights[bus] = dispatch.vm_prices[bus] / (2.0 * dispatch.vm[bus]).max(1e-9);
            form.add(bus, bus, (weights[bus] + lost).into());
        }
        (0..network.bus_count())
            .filter(|&bus| !is_lit[bus])
            .for_each(|bus| form.add(bus, bus, Complex::ONE));

        let added = least_shift(&form)?;
        for bus in lit() {
            let ((low, high), weight) = (network.vm_limits[bus], weights[bus] + added[bus]);
            floor -= weight * if weight > 0.0 { high * high } else { low.max(0.0).powi(2) };
        }
        floor.is_finite().then_some(Self { prices: dispatch.prices, floor })
    }
}

/// A diagonal with a small sum that makes the form definite. At the least sum, the inverse has
/// equal diagonal entries wherever weight is added, so weight moves toward its large ones.
fn least_shift(form: &Hermitian<'_>) -> Option<Vec<f64>> {
    // More than the factorisation's backward error.
    let rounding = (1e3 * f64::EPSILON * form.sum_of_sizes()).max(1e-12);
    let mut shares = vec![1.0 / form.size() as f64; form.size()];
    let (mut total, mut best) = (rounding, None::<(f64, Vec<f64>)>);
    for round in 0..ROUNDS {
        let is_definite = |total: f64| form.factor(|bus| total * shares[bus]).is_some();
        let (mut low, mut high) = (total / if round == 0 { 1.0 } else { 2.0 }, total);
        while !is_definite(high) {
            (low, high) = (high, high * if round == 0 { 16.0 } else { 1.5 });
            Some(()).filter(|()| high.is_finite())?;
        }
        while high > STEP * low {
            let middle = (low * high).sqrt();
            *if is_definite(middle) { &mut high } else { &mut low } = middle;
        }
        total = high;
        if best.as_ref().is_none_or(|best| total < best.0) {
            best = Some((
                total,
                shares.iter().map(|share| total * share + rounding / shares.len() as f64).collect(),
            ));
        }
        let Some(factors) =
            form.factor(|bus| 1.3 * total * shares[bus]).filter(|_| total > 100.0 * rounding)
        else {
            break;
        };
        shares
            .iter_mut()
            .zip(factors.inverse_diagonal())
            .for_each(|(share, inverse)| *share *= inverse.sqrt());
        let sum: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share = (*share / sum).max(1e-12));
    }
    best.map(|best| best.1)
}
