//! The DC power flow with its distribution factors.

use super::lu::{BlockMatrix, Factors, IDENTITY};
use crate::error::{Error, Result};
use crate::grid::{Network, Role};

/// Lossless flows P = (angle_from - angle_to - shift) / (x tap). Each island's reference bus
/// takes up its imbalance.
pub(crate) struct DcFlow<'a> {
    network: &'a Network,
    roles: &'a [Role],
    susceptances: Vec<f64>,
    factors: Factors,
}

impl<'a> DcFlow<'a> {
    pub fn new(network: &'a Network) -> Result<Self> {
        Self::with_roles(network, &network.roles)
    }

    /// Every reference among `roles` holds an angle of zero.
    pub(super) fn with_roles(network: &'a Network, roles: &'a [Role]) -> Result<Self> {
        let susceptances: Vec<f64> = (network.series.iter())
            .map(|series| {
                let z = series.impedance;
                // A purely resistive branch still carries power.
                1.0 / (series.tap * if z.im == 0.0 { z.re } else { z.im })
            })
            .collect();
        let mut matrix = BlockMatrix::zeros(network.pattern().clone());
        for (bus, role) in roles.iter().enumerate() {
            *matrix.at(bus, bus) = IDENTITY;
            matrix.at(bus, bus)[0][0] = f64::from(!role.given()[0]);
        }
        for (index, end) in network.ends.iter().enumerate() {
            if roles[end.bus].given()[0] {
                matrix.at(end.bus, end.bus)[0][0] += susceptances[index / 2];
                matrix.at(end.bus, end.other_bus)[0][0] -= susceptances[index / 2];
            }
        }
        let singular = "the DC power flow is singular: reactances cancel around a loop";
        let factors = matrix.factor().ok_or_else(|| Error::NoSolution(singular.into()))?;
        Ok(Self { network, roles, susceptances, factors })
    }

    /// Angles for the given net active injections, zero at the reference buses.
    pub fn angles(&self, injections: &[f64]) -> Vec<f64> {
        let network = self.network;
        let mut values: Vec<[f64; 2]> =
            injections.iter().zip(&network.conductances).map(|(p, g)| [p - g, 0.0]).collect();
        for (line, from) in network.ends.iter().step_by(2).enumerate() {
            let shifted = self.susceptances[line] * network.series[line].shift_rad;
            values[from.bus][0] += shifted;
            values[from.other_bus][0] -= shifted;
        }
        for (value, role) in values.iter_mut().zip(self.roles) {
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
        values
            .iter()
            .zip(self.roles)
            .map(|(value, role)| value[0] * f64::from(role.given()[0]))
            .collect()
    }
}
