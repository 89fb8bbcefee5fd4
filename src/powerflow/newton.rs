//! Newton's method for one operating point, with optional generator reactive limits.

use std::sync::Arc;

use super::{DcFlow, Pattern, jacobian, neutral_voltages};
use crate::grid::{Complex, Network, Role};

/// The largest power mismatch of a solution, in p.u.
const TOLERANCE_PU: f64 = 1e-8;
const MAX_ITERATIONS: usize = 30;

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
}

pub(crate) struct Newton<'a> {
    pub network: &'a Network,
    pub(super) pattern: Arc<Pattern>,
    /// The mismatch accepted at each bus.
    pub(super) tolerances: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub fn new(network: &'a Network) -> Self {
        // Beside an impedance under about 1e-7 p.u., rounding alone exceeds the tolerance.
        let tolerance = |bus: usize| {
            let size: f64 = network.admittance.row(bus).iter().map(|entry| entry.1.l1_norm()).sum();
            TOLERANCE_PU.max(2.0 * f64::EPSILON * size)
        };
        Self {
            network,
            pattern: Arc::new(Pattern::of_network(network)),
            tolerances: (0..network.bus_count()).map(tolerance).collect(),
        }
    }

    /// Solves from the guess in `setup`, and then from starts that need no guess. A guess that is
    /// not credible comes last.
    pub fn solve_from_any_start(&self, setup: &mut Setup) -> Convergence {
        let given = setup.clone();
        let first = self.is_credible(setup).then(|| self.solve(setup));
        if let Some(first) = first.filter(|first| first.converged) {
            return first;
        }
        let (neutral_vm, neutral_va_rad) = neutral_voltages(self.network);
        let active: Vec<f64> = given.injections.iter().map(|injection| injection.re).collect();
        let dc_va_rad = DcFlow::new(self.network).ok().map(|dc| dc.angles(&active));
        for va_rad in dc_va_rad.into_iter().chain([neutral_va_rad]) {
            let mut retry = given.clone();
            for island in &self.network.islands {
                let turn = given.va_rad[island.reference] - va_rad[island.reference];
                for &bus in island.buses.iter().filter(|&&bus| given.roles[bus] != Role::Reference)
                {
                    retry.va_rad[bus] = va_rad[bus] + turn;
                    if given.roles[bus] == Role::Pq {
                        retry.vm[bus] = neutral_vm[bus];
                    }
                }
            }
            let outcome = self.solve(&mut retry);
            if outcome.converged {
                *setup = retry;
                return outcome;
            }
        }
        first.unwrap_or_else(|| self.solve(setup))
    }

    /// Whether every branch has under 60 degrees across its impedance. From a guess that ignores
    /// a transformer's phase shift, Newton can find a solution on the far side of the nose curve.
    fn is_credible(&self, guess: &Setup) -> bool {
        self.network.ends.chunks(2).zip(&self.network.series).all(|(ends, series)| {
            (guess.va_rad[ends[0].bus] - guess.va_rad[ends[1].bus] - series.shift_rad).cos() > 0.5
        })
    }

    /// Iterates from the guess in `setup`, and leaves the last iterate there.
    pub fn solve(&self, setup: &mut Setup) -> Convergence {
        let mut iterations = 0;
        loop {
            let voltages = setup.voltages();
            let mut step = vec![[0.0; 2]; voltages.len()];
            let mut outcome =
                Convergence { converged: true, iterations, mismatch_pu: 0.0, worst_bus: 0 };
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
            if outcome.converged || iterations == MAX_ITERATIONS || outcome.mismatch_pu > 1e12 {
                return outcome;
            }
            let matrix = jacobian::assemble(self.network, &self.pattern, &setup.roles, &voltages);
            let Some(factors) = matrix.factor() else { return outcome };
            factors.solve(&mut step);
            // No magnitude may halve in a step: that leads to the low-voltage solutions.
            let largest = step.iter().map(|pair| pair[1].abs()).fold(0.0, f64::max);
            let damping = (0.4 / largest).min(1.0);
            for (bus, role) in setup.roles.iter().enumerate() {
                let [angle_moves, magnitude_moves] = role.given().map(f64::from);
                setup.va_rad[bus] += damping * angle_moves * step[bus][0];
                setup.vm[bus] *= 1.0 + damping * magnitude_moves * step[bus][1];
            }
            iterations += 1;
        }
    }

    /// From a solution in `setup`, turns each PV bus past its reactive limit into a PQ bus at
    /// that limit and solves again, until none is left. As in MATPOWER, no bus turns back. The
    /// reference bus has no limit. `fixed_q` is the injection that is not from generators.
    pub fn hold_q_limits(&self, setup: &mut Setup, fixed_q: &[f64]) -> Option<Convergence> {
        let mut last = None;
        loop {
            let voltages = setup.voltages();
            let mut switched = false;
            for bus in self.network.live_buses() {
                if setup.roles[bus] != Role::Pv {
                    continue;
                }
                let (low, high) = self.network.q_limits[bus];
                let generated = self.network.admittance.injection(bus, &voltages).im - fixed_q[bus];
                if generated > high + TOLERANCE_PU || generated < low - TOLERANCE_PU {
                    setup.roles[bus] = Role::Pq;
                    setup.injections[bus].im = fixed_q[bus] + generated.clamp(low, high);
                    switched = true;
                }
            }
            if !switched || !last.insert(self.solve(setup)).converged {
                return last;
            }
        }
    }
}
