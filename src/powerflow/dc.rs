//! The DC power flow with its distribution factors, and a start that needs no guess.

use std::sync::Arc;

use super::Pattern;
use super::lu::{BlockMatrix, Factors, IDENTITY};
use crate::error::{Error, Result};
use crate::grid::Network;

/// Lossless flows P = (angle_from - angle_to - shift) / (x tap). Each island's reference bus
/// takes up its imbalance.
pub(crate) struct DcFlow<'a> {
    network: &'a Network,
    susceptances: Vec<f64>,
    factors: Factors,
}

impl<'a> DcFlow<'a> {
    pub fn new(network: &'a Network) -> Result<Self> {
        let susceptances: Vec<f64> = (network.series.iter())
            .map(|series| {
                let z = series.impedance;
                // A purely resistive branch still carries power.
                1.0 / (series.tap * if z.im == 0.0 { z.re } else { z.im })
            })
            .collect();
        let mut matrix = BlockMatrix::zeros(Arc::new(Pattern::of_network(network)));
        for (bus, role) in network.roles.iter().enumerate() {
            *matrix.at(bus, bus) = IDENTITY;
            matrix.at(bus, bus)[0][0] = f64::from(!role.given()[0]);
        }
        for (index, end) in network.ends.iter().enumerate() {
            if network.roles[end.bus].given()[0] {
                matrix.at(end.bus, end.bus)[0][0] += susceptances[index / 2];
                matrix.at(end.bus, end.other_bus)[0][0] -= susceptances[index / 2];
            }
        }
        let singular = "the DC power flow is singular: reactances cancel around a loop";
        let factors = matrix.factor().ok_or_else(|| Error::NoSolution(singular.into()))?;
        Ok(Self { network, susceptances, factors })
    }

    /// Angles for the given net active injections, zero at the reference buses.
    pub fn angles(&self, injections: &[f64]) -> Vec<f64> {
        let network = self.network;
        let mut values: Vec<[f64; 2]> =
            injections.iter().zip(&network.shunts).map(|(p, shunt)| [p - shunt.re, 0.0]).collect();
        for (line, from) in network.ends.iter().step_by(2).enumerate() {
            let shifted = self.susceptances[line] * network.series[line].shift_rad;
            values[from.bus][0] += shifted;
            values[from.other_bus][0] -= shifted;
        }
        for (value, role) in values.iter_mut().zip(&network.roles) {
            value[0] *= f64::from(role.given()[0]);
        }
        self.factors.solve(&mut values);
        values.into_iter().map(|value| value[0]).collect()
    }

    /// The active power into a branch end.
    pub fn flow(&self, end: usize, angles: &[f64]) -> f64 {
        let (line, from) = (end / 2, &self.network.ends[end & !1]);
        let across =
            angles[from.bus] - angles[from.other_bus] - self.network.series[line].shift_rad;
        self.susceptances[line] * if end.is_multiple_of(2) { across } else { -across }
    }

    /// The change in an end's flow per unit injected at each bus (a row of the PTDF).
    pub fn distribution_factors(&self, end: usize) -> Vec<f64> {
        let mut values = vec![[0.0; 2]; self.network.bus_count()];
        values[self.network.ends[end].bus][0] = self.susceptances[end / 2];
        values[self.network.ends[end].other_bus][0] = -self.susceptances[end / 2];
        self.factors.solve_transposed(&mut values);
        let roles = &self.network.roles;
        values
            .iter()
            .zip(roles)
            .map(|(value, role)| value[0] * f64::from(role.given()[0]))
            .collect()
    }
}

/// Magnitudes near the middle of their limits and angles near zero, bent to the taps and phase
/// shifts so that little current circulates. A flat start puts thousands of p.u. through a
/// low-impedance transformer.
pub(crate) fn neutral_voltages(network: &Network) -> (Vec<f64>, Vec<f64>) {
    // Least squares in (angle, ln V): |y| (x_from - x_to - ratio)^2 + pull (x - middle)^2.
    const PULL: [f64; 2] = [1e-6, 10.0];
    let mut matrix = BlockMatrix::zeros(Arc::new(Pattern::of_network(network)));
    let mut values = Vec::with_capacity(network.bus_count());
    for (bus, &(low, high)) in network.vm_limits.iter().enumerate() {
        *matrix.at(bus, bus) = [[PULL[0], 0.0], [0.0, PULL[1]]];
        let middle = ((low.max(0.8) + high.min(1.2)) / 2.0).max(0.5);
        values.push([0.0, PULL[1] * middle.ln()]);
    }
    for (index, end) in network.ends.iter().enumerate() {
        let series = &network.series[index / 2];
        let weight = 1.0 / series.impedance.norm();
        let sign = if index % 2 == 0 { 1.0 } else { -1.0 };
        for (k, ratio) in [series.shift_rad, series.tap.ln()].into_iter().enumerate() {
            matrix.at(end.bus, end.bus)[k][k] += weight;
            matrix.at(end.bus, end.other_bus)[k][k] -= weight;
            values[end.bus][k] += sign * weight * ratio;
        }
    }
    match matrix.factor() {
        Some(factors) => factors.solve(&mut values),
        None => values.fill([0.0; 2]),
    }
    values.into_iter().map(|[angle, log_magnitude]| (log_magnitude.exp(), angle)).unzip()
}
