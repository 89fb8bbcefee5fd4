//! Newton's method for one operating point.

use std::sync::Arc;

use super::{Pattern, jacobian};
use crate::grid::{Complex, Network, Role};

/// The largest power mismatch of a solution, whatever the base and the admittances.
pub(super) const TOLERANCE_MW: f64 = 1e-5;
/// Newton goes on to this where it is smaller, and rounding allows.
pub(super) const TOLERANCE_PU: f64 = 1e-8;
/// The most that one step changes a magnitude, as a share of it, and the angle across a branch.
/// Longer steps lead to the low-voltage solutions.
const LONGEST_STRETCH: f64 = 0.4;
const LONGEST_TURN_RAD: f64 = 1.0;

/// What a power flow is given.
#[derive(Clone)]
pub(crate) struct Setup {
    pub roles: Vec<Role>,
    pub injections: Vec<Complex>,
    /// Set points where the role holds the voltage, and a first guess elsewhere.
    pub vm: Vec<f64>,
    pub va_rad: Vec<f64>,
}

impl Setup {
    pub fn of_case(network: &Network) -> Self {
        Self {
            roles: network.power_flow_roles(),
            injections: network.injections(),
            vm: network.vm_start.clone(),
            va_rad: network.va_start_rad.clone(),
        }
    }

    pub fn voltages(&self) -> Vec<Complex> {
        let voltage = |bus: usize| match self.roles[bus] {
            Role::Dead => Complex::ZERO,
            _ => Complex::from_polar(self.vm[bus], self.va_rad[bus]),
        };
        (0..self.roles.len()).map(voltage).collect()
    }
}

/// How an iteration ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Convergence {
    pub converged: bool,
    pub iterations: usize,
    pub mismatch_pu: f64,
    pub worst_bus: usize,
    /// Whether the equations hold, but past the nose of a voltage curve. That is not `converged`.
    pub is_low_voltage: bool,
    /// In the Jacobian of the last step, if there was one.
    pub(super) negative_pivots: Option<usize>,
}

/// The mismatch accepted at each bus.
pub(super) fn tolerances(network: &Network) -> Vec<f64> {
    let tolerance = |bus: usize| {
        let size: f64 = network.admittance.row(bus).iter().map(|entry| entry.1.l1_norm()).sum();
        TOLERANCE_PU.max(2.0 * f64::EPSILON * size).min(TOLERANCE_MW / network.base_mva)
    };
    (0..network.bus_count()).map(tolerance).collect()
}

pub(crate) struct Newton<'a> {
    pub network: &'a Network,
    pub(super) pattern: Arc<Pattern>,
    /// The mismatch accepted at each bus.
    pub(super) tolerances: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub(super) const MAX_ITERATIONS: usize = 30;

    pub fn new(network: &'a Network) -> Self {
        Self { network, pattern: network.pattern().clone(), tolerances: tolerances(network) }
    }

    /// Iterates from the guess in `setup`, and leaves the last iterate there. Any solution counts.
    /// It gives up once more than `patience` steps in a row have not lowered the least mismatch by a tenth.
    pub(super) fn iterate(
        &self,
        setup: &mut Setup,
        max_iterations: usize,
        patience: usize,
    ) -> Convergence {
        let (mut iterations, mut negative_pivots) = (0, None);
        let (mut least_pu, mut least_at) = (f64::INFINITY, 0);
        loop {
            let voltages = setup.voltages();
            let mut step = vec![[0.0; 2]; voltages.len()];
            let mut outcome = Convergence {
                converged: true,
                iterations,
                mismatch_pu: 0.0,
                worst_bus: 0,
                is_low_voltage: false,
                negative_pivots,
            };
            for bus in self.network.live_buses() {
                let lack =
                    setup.injections[bus] - self.network.admittance.injection(bus, &voltages);
                let given = setup.roles[bus].given();
                step[bus] =
                    [0, 1].map(|row| if given[row] { [lack.re, lack.im][row] } else { 0.0 });
                for size in step[bus].map(f64::abs) {
                    outcome.converged &= size < self.tolerances[bus];
                    if size > outcome.mismatch_pu {
                        (outcome.mismatch_pu, outcome.worst_bus) = (size, bus);
                    }
                }
            }
            // The first step often raises the mismatch, so the guess's own does not count.
            if iterations > 0 && outcome.mismatch_pu < 0.9 * least_pu {
                (least_pu, least_at) = (outcome.mismatch_pu, iterations);
            }
            let is_spent = iterations == max_iterations || iterations - least_at > patience;
            if outcome.converged || is_spent || outcome.mismatch_pu > 1e12 {
                return outcome;
            }
            let matrix = jacobian::assemble(self.network, &self.pattern, &setup.roles, &voltages);
            let Some(factors) = matrix.factor() else { return outcome };
            factors.solve(&mut step);
            negative_pivots = factors.negative_pivots();
            let stretch = step.iter().map(|pair| pair[1].abs()).fold(0.0, f64::max);
            let turns =
                self.network.ends.iter().map(|end| step[end.bus][0] - step[end.other_bus][0]);
            let turn = turns.map(f64::abs).fold(0.0, f64::max);
            let damping = (LONGEST_STRETCH / stretch).min(LONGEST_TURN_RAD / turn).min(1.0);
            for (bus, role) in setup.roles.iter().enumerate() {
                let [angle_moves, magnitude_moves] = role.given().map(f64::from);
                setup.va_rad[bus] += damping * angle_moves * step[bus][0];
                setup.vm[bus] *= 1.0 + damping * magnitude_moves * step[bus][1];
            }
            iterations += 1;
        }
    }
}
