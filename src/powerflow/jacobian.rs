//! The power flow Jacobian, and first-order sensitivities from its factors.
//!
//! Each bus has the unknowns (angle, ln |V|) and the equations (P, Q). Where an injection is not
//! given, its equation is replaced by "this unknown does not move".

use std::sync::Arc;

use super::lu::{BlockMatrix, Factors, Pair};
use super::{Newton, Pattern};
use crate::error::{Error, Result};
use crate::grid::{Complex, Network, Role};

/// An input of the power flow, at a bus row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Channel {
    Active(usize),
    Reactive(usize),
    SetPoint(usize),
}

/// Derivatives by (angle, ln |V|) at some buses. A bus may appear more than once.
pub(crate) type Gradient = Vec<(usize, Pair)>;

pub(super) fn assemble(
    network: &Network,
    pattern: &Arc<Pattern>,
    roles: &[Role],
    voltages: &[Complex],
) -> BlockMatrix {
    let mut matrix = BlockMatrix::zeros(pattern.clone());
    for (bus, role) in roles.iter().enumerate() {
        let given = role.given();
        let injection = network.admittance.injection(bus, voltages);
        for (&(other, admittance), &slot) in
            network.admittance.row(bus).iter().zip(network.slots(bus))
        {
            // With T = V_i conj(Y_ik V_k): dS_i/d angle_k = -jT and dS_i/d ln V_k = T,
            // to which the bus's own unknowns add jS_i and S_i.
            let term = voltages[bus] * (admittance * voltages[other]).conj();
            let own = if other == bus { injection } else { Complex::ZERO };
            let (by_angle, by_magnitude) = (Complex::I * (own - term), own + term);
            let (block, held) = (&mut matrix.blocks[slot as usize], f64::from(other == bus));
            block[0] = if given[0] { [by_angle.re, by_magnitude.re] } else { [held, 0.0] };
            block[1] = if given[1] { [by_angle.im, by_magnitude.im] } else { [0.0, held] };
        }
    }
    matrix
}

/// A power flow solution with its factored Jacobian.
pub(crate) struct Linearisation {
    pub roles: Vec<Role>,
    pub voltages: Vec<Complex>,
    pub(super) factors: Factors,
}

impl Linearisation {
    pub fn new(newton: &Newton, roles: Vec<Role>, voltages: Vec<Complex>) -> Result<Self> {
        let factors = assemble(newton.network, &newton.pattern, &roles, &voltages).factor();
        let singular = "the power flow Jacobian is singular at the centre of the region, which is \
                        at the edge of voltage collapse; lower the load";
        let factors = factors.ok_or_else(|| Error::NoSolution(singular.into()))?;
        Ok(Self { roles, voltages, factors })
    }

    /// The derivative of a function of the voltages by each channel, from one adjoint solve.
    pub fn slopes(&self, gradient: &Gradient, channels: &[Channel]) -> Vec<f64> {
        let mut adjoint = vec![[0.0; 2]; self.voltages.len()];
        for &(bus, [by_angle, by_magnitude]) in gradient {
            adjoint[bus] = [adjoint[bus][0] + by_angle, adjoint[bus][1] + by_magnitude];
        }
        self.factors.solve_transposed(&mut adjoint);
        let slope = |channel: &Channel| match *channel {
            Channel::Active(bus) => adjoint[bus][0],
            Channel::Reactive(bus) => adjoint[bus][1],
            Channel::SetPoint(bus) => adjoint[bus][1] / self.voltages[bus].norm(),
        };
        channels.iter().map(slope).collect()
    }

    /// The first-order change in each bus's (angle, ln |V|) when channels change.
    pub fn response(&self, changes: impl Iterator<Item = (Channel, f64)>) -> Vec<Pair> {
        let mut state = vec![[0.0; 2]; self.voltages.len()];
        for (channel, change) in changes {
            match channel {
                Channel::Active(bus) => state[bus][0] = change,
                Channel::Reactive(bus) => state[bus][1] = change,
                Channel::SetPoint(bus) => state[bus][1] = change / self.voltages[bus].norm(),
            }
        }
        self.factors.solve(&mut state);
        state
    }
}
