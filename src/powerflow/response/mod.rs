//! How a network settles after an outage or a forecast error, before an operator acts.
//!
//! In each island the running units share the imbalance, losses included: a shortage by their room
//! to rise, a surplus by their room to fall, and all buses alike if there is no room. A bus holds
//! its scheduled voltage while its units are within their reactive limits. All is per unit, with
//! buses by row.

mod each;
mod equations;
mod slopes;
#[cfg(test)]
mod tests;

pub(crate) use slopes::{Measure, Probe, Slopes};

use super::newton::tolerances;
use crate::grid::{Complex, Network};
use equations::Equations;

/// A root of the equations with a voltage outside this range is no solution.
const PLAUSIBLE_PU: (f64, f64) = (0.5, 1.5);

#[derive(Clone, Debug)]
pub(crate) struct RunningUnit {
    /// Its generator row in the case.
    pub row: usize,
    pub bus: usize,
    pub p_pu: f64,
    pub low_pu: f64,
    pub high_pu: f64,
    /// False for a renewable unit.
    pub can_rise: bool,
    pub q_limits_pu: (f64, f64),
}

/// One period of a schedule. An island whose voltages are 0 is dark, and stays so.
#[derive(Clone, Debug)]
pub(crate) struct OperatingPoint {
    pub voltages: Vec<Complex>,
    /// As served.
    pub loads: Vec<Complex>,
    /// Injections of stores and DC lines.
    pub fixed: Vec<Complex>,
    /// Admittances as scheduled, in place of the network's.
    pub shunts: Vec<Complex>,
    pub units: Vec<RunningUnit>,
}

/// What happens to an operating point. Its branches must not split the network. Elements that are
/// not in service are passed over.
#[derive(Clone, Debug, Default)]
pub(crate) struct Disturbance {
    /// Branch rows of the case.
    pub branches: Vec<usize>,
    /// Generator rows of the case.
    pub lost_units: Vec<usize>,
    /// By generator row. A unit's room moves with its output.
    pub output_changes: Vec<(usize, f64)>,
    /// By bus.
    pub load_changes: Vec<(usize, Complex)>,
}

impl Disturbance {
    pub fn is_none(&self) -> bool {
        self.branches.is_empty()
            && self.lost_units.is_empty()
            && self.output_changes.is_empty()
            && self.load_changes.is_empty()
    }
}

/// The state after a disturbance.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settled {
    pub voltages: Vec<Complex>,
    /// By island: the active power that the units add.
    pub added_pu: Vec<f64>,
    /// By island: their room, up and down.
    pub room_pu: Vec<[f64; 2]>,
}

pub(crate) struct Response<'a> {
    network: &'a Network,
    voltages: Vec<Complex>,
    set_points: Vec<f64>,
    /// The injection that is not from units.
    injections: Vec<Complex>,
    /// What the schedule adds to the network's shunts.
    shunt_changes: Vec<Complex>,
    units: Vec<RunningUnit>,
    /// The index in `units` of each generator row.
    unit_of_row: Vec<Option<usize>>,
    /// `None` at a dead or dark bus.
    island_of_bus: Vec<Option<usize>>,
    tolerances: Vec<f64>,
}

impl<'a> Response<'a> {
    /// Takes time in proportion to the buses: the network keeps its own symbolic analysis.
    pub fn new(network: &'a Network, point: &OperatingPoint) -> Self {
        let mut island_of_bus = vec![None; network.bus_count()];
        let mut voltages = vec![Complex::ZERO; network.bus_count()];
        for (index, island) in network.islands.iter().enumerate() {
            if point.voltages[island.reference] != Complex::ZERO {
                for &bus in &island.buses {
                    (island_of_bus[bus], voltages[bus]) = (Some(index), point.voltages[bus]);
                }
            }
        }
        let mut unit_of_row = vec![None; network.generator_buses.len()];
        for (index, unit) in point.units.iter().enumerate() {
            unit_of_row[unit.row] = Some(index);
        }
        let less = |left: &[Complex], right: &[Complex]| {
            left.iter().zip(right).map(|(left, right)| left - right).collect()
        };
        Self {
            network,
            set_points: voltages.iter().map(|voltage| voltage.norm_sqr().sqrt()).collect(),
            voltages,
            injections: less(&point.fixed, &point.loads),
            shunt_changes: less(&point.shunts, &network.shunts),
            units: point.units.clone(),
            unit_of_row,
            island_of_bus,
            tolerances: tolerances(network),
        }
    }

    /// Newton's method, from `start` if that leads to a solution, and else from the operating point.
    ///
    /// A `depth` of 1 is the whole disturbance. At 0.6, lost branches keep 40% of their admittance,
    /// lost units keep 40% of their output, room and reactive range, and changes are 60%.
    pub fn solve(
        &self,
        disturbance: &Disturbance,
        depth: f64,
        start: Option<&Settled>,
    ) -> Option<Settled> {
        let equations = Equations::new(self, disturbance, depth);
        start.and_then(|start| equations.solve(Some(start))).or_else(|| equations.solve(None))
    }

    fn is_plausible(&self, settled: &Settled) -> bool {
        let squares = PLAUSIBLE_PU.0.powi(2)..PLAUSIBLE_PU.1.powi(2);
        let mut buses = settled.voltages.iter().zip(&self.island_of_bus);
        buses.all(|(voltage, island)| island.is_none() || squares.contains(&voltage.norm_sqr()))
    }
}
