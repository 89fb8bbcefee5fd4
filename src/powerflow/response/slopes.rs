//! What is measured after a disturbance, and how the operating point moves it.

use super::equations::{Equations, Linearised};
use super::{Disturbance, Response, Settled};
use crate::grid::{Complex, End};
use crate::powerflow::lu::Pair;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Measure {
    /// |S| at one of the network's `ends`.
    Flow {
        end: usize,
    },
    Voltage {
        bus: usize,
    },
    /// The power added, less the room to rise.
    Shortage {
        island: usize,
    },
    /// The power removed, less the room to fall.
    Surplus {
        island: usize,
    },
}

/// What slopes are taken of.
#[derive(Clone, Debug)]
pub(crate) enum Probe {
    Measure(Measure),
    /// The sum of Re(conj(weight) S) over these branch ends.
    Powers(Vec<(End, Complex)>),
}

impl From<Measure> for Probe {
    fn from(measure: Measure) -> Self {
        Self::Measure(measure)
    }
}

/// Derivatives of a measure, by bus. Each holds the other inputs still: a unit that raises its
/// output moves `by_active`, `by_room_up` and `by_room_down`. A lost unit counts by what it keeps.
#[derive(Clone, Debug)]
pub(crate) struct Slopes {
    /// More injection, which the units then share out.
    pub by_active: Vec<f64>,
    /// More injection, or a higher reactive limit. 0 where the voltage is held.
    pub by_reactive: Vec<f64>,
    /// 0 where the voltage is not held.
    pub by_set_point: Vec<f64>,
    /// Through the shares, and directly for a shortage or a surplus.
    pub by_room_up: Vec<f64>,
    pub by_room_down: Vec<f64>,
}

impl Response<'_> {
    pub fn value(
        &self,
        disturbance: &Disturbance,
        depth: f64,
        at: &Settled,
        measure: Measure,
    ) -> f64 {
        match measure {
            Measure::Flow { end } => {
                let power = self.network.ends[end].power(&at.voltages);
                self.kept(disturbance, depth, end) * power.norm_sqr().sqrt()
            }
            Measure::Voltage { bus } => at.voltages[bus].norm_sqr().sqrt(),
            Measure::Shortage { island } => at.added_pu[island] - at.room_pu[island][0],
            Measure::Surplus { island } => -at.added_pu[island] - at.room_pu[island][1],
        }
    }

    /// By the adjoint method: one factorisation, and one solve for each probe. Where the Jacobian
    /// is singular, only the direct terms are left.
    pub fn slopes(
        &self,
        disturbance: &Disturbance,
        depth: f64,
        at: &Settled,
        probes: &[Probe],
    ) -> Vec<Slopes> {
        let equations = Equations::new(self, disturbance, depth);
        let adjoint = equations.linearised(at).map(|system| Adjoint::new(&equations, system));
        let slopes = |probe: &Probe| {
            let zeros = vec![0.0; self.network.bus_count()];
            let mut slopes = Slopes {
                by_active: zeros.clone(),
                by_reactive: zeros.clone(),
                by_set_point: zeros.clone(),
                by_room_up: zeros.clone(),
                by_room_down: zeros,
            };
            let mut by_state = vec![[0.0; 2]; self.network.bus_count()];
            let mut by_added = vec![0.0; self.network.islands.len()];
            let buses = |island: usize| self.network.islands[island].buses.iter();
            match *probe {
                Probe::Powers(ref terms) => {
                    for (end, weight) in terms {
                        add_power_gradient(end, *weight, &at.voltages, &mut by_state);
                    }
                }
                // d|S| = Re(conj(S) dS) / |S|.
                Probe::Measure(Measure::Flow { end }) => {
                    let (kept, end) = (self.kept(disturbance, depth, end), &self.network.ends[end]);
                    let power = end.power(&at.voltages);
                    let weight = kept * power / power.norm().max(f64::MIN_POSITIVE.sqrt());
                    add_power_gradient(end, weight, &at.voltages, &mut by_state);
                }
                Probe::Measure(Measure::Voltage { bus }) => {
                    by_state[bus][1] = at.voltages[bus].norm()
                }
                Probe::Measure(Measure::Shortage { island }) => {
                    by_added[island] = 1.0;
                    buses(island).for_each(|&bus| slopes.by_room_up[bus] = -1.0);
                }
                Probe::Measure(Measure::Surplus { island }) => {
                    by_added[island] = -1.0;
                    buses(island).for_each(|&bus| slopes.by_room_down[bus] = -1.0);
                }
            }
            if let Some(adjoint) = &adjoint {
                adjoint.add_slopes(at, by_state, &by_added, &mut slopes);
            }
            slopes
        };
        probes.iter().map(slopes).collect()
    }

    /// The share of its admittance that an end keeps.
    fn kept(&self, disturbance: &Disturbance, depth: f64, end: usize) -> f64 {
        if self.network.opens(&disturbance.branches, end) { 1.0 - depth } else { 1.0 }
    }
}

/// Adds the gradient of Re(conj(weight) S), by (angle, ln |V|).
fn add_power_gradient(end: &End, weight: Complex, voltages: &[Complex], gradient: &mut [Pair]) {
    let along = |change: Complex| (weight.conj() * change).re;
    let mutual = voltages[end.bus] * (end.mutual * voltages[end.other_bus]).conj();
    gradient[end.bus][0] += along(Complex::I * mutual);
    gradient[end.bus][1] += along(2.0 * end.power(voltages) - mutual);
    gradient[end.other_bus][0] -= along(Complex::I * mutual);
    gradient[end.other_bus][1] += along(mutual);
}

struct Adjoint<'a> {
    equations: &'a Equations<'a>,
    system: Linearised,
    /// How each equation turns its island's reference.
    turns: Vec<Pair>,
}

impl<'a> Adjoint<'a> {
    fn new(equations: &'a Equations<'a>, system: Linearised) -> Self {
        let mut turns = vec![[0.0; 2]; system.holds.len()];
        for island in &equations.response.network.islands {
            turns[island.reference][0] = 1.0;
        }
        system.factors.solve_transposed(&mut turns);
        Self { equations, system, turns }
    }

    /// The multipliers m solve J' m = by_state + c e_reference, with c such that
    /// shares . m = -by_added.
    fn add_slopes(
        &self,
        at: &Settled,
        mut by_state: Vec<Pair>,
        by_added: &[f64],
        slopes: &mut Slopes,
    ) {
        let (response, system) = (self.equations.response, &self.system);
        system.factors.solve_transposed(&mut by_state);
        for (index, island) in response.network.islands.iter().enumerate() {
            if response.island_of_bus[island.reference].is_none() {
                continue;
            }
            let shared = |values: &[Pair]| -> f64 {
                island.buses.iter().map(|&bus| system.shares[bus] * values[bus][0]).sum()
            };
            let turn = -(by_added[index] + shared(&by_state)) / shared(&self.turns);
            let side = usize::from(at.added_pu[index] < 0.0);
            let room = self.equations.room[index][side];
            let used = if room > 0.0 { at.added_pu[index] / room } else { 0.0 };
            for &bus in &island.buses {
                let [active, second] = [0, 1].map(|k| by_state[bus][k] + turn * self.turns[bus][k]);
                slopes.by_active[bus] = active;
                match system.holds[bus] {
                    true => slopes.by_set_point[bus] = second / response.set_points[bus],
                    false => slopes.by_reactive[bus] = second,
                }
                let by_room = [&mut slopes.by_room_up, &mut slopes.by_room_down];
                by_room[side][bus] += used * (active + by_added[index]);
            }
        }
    }
}
