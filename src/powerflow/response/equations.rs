//! The equations of one disturbance, and the semismooth Newton method that solves them.
//!
//! The unknowns are each bus's (angle, ln |V|) and the power a that each island's units add. With
//! S the power that a bus sends into the network, less its given injection:
//!
//! ```text
//! Re S = a * share
//! Im S = clamp(Im S - STIFFNESS * (|V| - set point), reactive limits)
//! ```
//!
//! The second says that the voltage is at its set point, or low with the units at their upper
//! limit, or high with them at their lower one.

use super::{Disturbance, Response, Settled};
use crate::grid::{Complex, End};
use crate::powerflow::batch::{Pace, STIFFNESS};
use crate::powerflow::lu::{Block, BlockMatrix, Factors, IDENTITY, Pair};

const DIVERGED_PU: f64 = 1e4;
/// The room of a unit with no limit, so that such units share alike.
const UNLIMITED_PU: f64 = 1e12;

/// What a bus is given.
#[derive(Clone, Copy, Default)]
pub(super) struct Given {
    /// Without the units' reactive power and their response.
    pub injection: Complex,
    /// Up and down.
    pub room: [f64; 2],
    pub q_limits: (f64, f64),
}

pub(super) struct Equations<'a> {
    pub response: &'a Response<'a>,
    pub buses: Vec<Given>,
    /// By island, up and down.
    pub room: Vec<[f64; 2]>,
    /// The admittance that is taken away.
    lost_ends: Vec<End>,
}

/// The Jacobian is singular, as all angles of an island can turn together. This is J with a spring
/// on each reference's angle; the added power is then what leaves that spring slack.
pub(super) struct Linearised {
    pub factors: Factors,
    pub holds: Vec<bool>,
    pub shares: Vec<f64>,
}

impl Response<'_> {
    /// The bus and island of each unit that still runs, and what it gives that bus.
    pub(super) fn units_after(
        &self,
        disturbance: &Disturbance,
        depth: f64,
    ) -> impl Iterator<Item = (usize, usize, Given)> {
        let mut outputs: Vec<f64> = self.units.iter().map(|unit| unit.p_pu).collect();
        for &(row, change) in &disturbance.output_changes {
            self.unit_of_row[row].inspect(|&unit| outputs[unit] += depth * change);
        }
        self.units.iter().zip(outputs).filter_map(move |(unit, output)| {
            let kept = if disturbance.lost_units.contains(&unit.row) { 1.0 - depth } else { 1.0 };
            let island = self.island_of_bus[unit.bus].filter(|_| kept > 0.0)?;
            let up = if unit.can_rise { unit.high_pu - output } else { 0.0 };
            let given = Given {
                injection: Complex::from(kept * output),
                room: [up, output - unit.low_pu].map(|room| kept * room.clamp(0.0, UNLIMITED_PU)),
                q_limits: (kept * unit.q_limits_pu.0, kept * unit.q_limits_pu.1),
            };
            Some((unit.bus, island, given))
        })
    }
}

impl<'a> Equations<'a> {
    pub fn new(response: &'a Response<'a>, disturbance: &Disturbance, depth: f64) -> Self {
        let network = response.network;
        let given = |&injection| Given { injection, ..Given::default() };
        let mut buses: Vec<Given> = response.injections.iter().map(given).collect();
        for &(bus, change) in &disturbance.load_changes {
            buses[bus].injection -= depth * change;
        }
        let mut room = vec![[0.0; 2]; network.islands.len()];
        for (bus, island, own) in response.units_after(disturbance, depth) {
            let bus = &mut buses[bus];
            bus.injection += own.injection;
            bus.q_limits = (bus.q_limits.0 + own.q_limits.0, bus.q_limits.1 + own.q_limits.1);
            for (side, more) in own.room.into_iter().enumerate() {
                bus.room[side] += more;
                room[island][side] += more;
            }
        }
        let lost_ends = (network.ends_of(&disturbance.branches))
            .map(|end| End { own: depth * end.own, mutual: depth * end.mutual, ..*end })
            .collect();
        Self { response, buses, room, lost_ends }
    }

    pub fn solve(&self, start: Option<&Settled>) -> Option<Settled> {
        let (response, islands) = (self.response, &self.response.network.islands);
        let mut voltages = start.map_or(&response.voltages, |start| &start.voltages).clone();
        let mut added = start.map_or(vec![0.0; islands.len()], |start| start.added_pu.clone());
        let mut pace = Pace::new(voltages.len());
        loop {
            let powers = self.powers(&voltages);
            let is_first = pace.steps == 0 && start.is_none();
            let shares =
                self.shares(&if is_first { self.imbalances(&powers) } else { added.clone() });
            let (mut step, mut holds) = (vec![[0.0; 2]; powers.len()], vec![false; powers.len()]);
            let mut excess: f64 = 0.0;
            for (bus, island) in self.lit_buses() {
                let (given, magnitude) = (&self.buses[bus], voltages[bus].norm_sqr().sqrt());
                let needed = powers[bus] - given.injection;
                let limit = self.limit_reached(bus, needed.im, magnitude);
                let limit = limit.filter(|_| !is_first || given.q_limits.1 <= given.q_limits.0);
                holds[bus] = limit.is_none();
                step[bus] = [
                    added[island] * shares[bus] - needed.re,
                    limit.map_or(response.set_points[bus] / magnitude - 1.0, |q| q - needed.im),
                ];
                if !step[bus].iter().all(|lack| lack.abs() < DIVERGED_PU) {
                    return None;
                }
                excess = excess
                    .max(step[bus][0].abs().max(step[bus][1].abs()) / response.tolerances[bus]);
            }
            if !is_first && excess < 1.0 {
                let settled = Settled { voltages, added_pu: added, room_pu: self.room.clone() };
                return response.is_plausible(&settled).then_some(settled);
            } else if !pace.goes_on(excess) {
                return None;
            }
            let factors = self.jacobian(&voltages, &powers, &holds).factor()?;
            let mut by_added: Vec<Pair> = shares.iter().map(|&share| [share, 0.0]).collect();
            factors.solve(&mut step);
            factors.solve(&mut by_added);
            for (island, added) in islands.iter().zip(&mut added) {
                if response.island_of_bus[island.reference].is_none() {
                    continue;
                }
                let more = -step[island.reference][0] / by_added[island.reference][0];
                *added += more;
                for &bus in &island.buses {
                    let [turn, stretch] = [0, 1].map(|k| step[bus][k] + more * by_added[bus][k]);
                    if stretch <= -1.0 {
                        return None;
                    }
                    voltages[bus] *= Complex::from_polar(1.0 + stretch, turn);
                }
            }
        }
    }

    pub fn linearised(&self, at: &Settled) -> Option<Linearised> {
        let powers = self.powers(&at.voltages);
        let mut holds = vec![false; powers.len()];
        for (bus, _) in self.lit_buses() {
            let needed = powers[bus].im - self.buses[bus].injection.im;
            holds[bus] = self.limit_reached(bus, needed, at.voltages[bus].norm()).is_none();
        }
        let factors = self.jacobian(&at.voltages, &powers, &holds).factor()?;
        Some(Linearised { factors, holds, shares: self.shares(&at.added_pu) })
    }

    /// Each bus that has a voltage, with its island.
    pub fn lit_buses(&self) -> impl Iterator<Item = (usize, usize)> {
        let islands = self.response.island_of_bus.iter().enumerate();
        islands.filter_map(|(bus, island)| Some((bus, (*island)?)))
    }

    /// The reactive output at which a bus's units stay, or `None` if they hold its voltage.
    fn limit_reached(&self, bus: usize, needed: f64, magnitude: f64) -> Option<f64> {
        let (low, high) = self.buses[bus].q_limits;
        let wanted = needed - STIFFNESS * (magnitude - self.response.set_points[bus]);
        (wanted <= low || wanted >= high).then(|| wanted.max(low).min(high))
    }

    /// What each bus sends into its branches and its shunt.
    fn powers(&self, voltages: &[Complex]) -> Vec<Complex> {
        let power = |(bus, change): (usize, &Complex)| {
            self.response.network.admittance.injection(bus, voltages)
                + change.conj() * voltages[bus].norm_sqr()
        };
        let mut powers: Vec<_> =
            self.response.shunt_changes.iter().enumerate().map(power).collect();
        self.lost_ends.iter().for_each(|end| powers[end.bus] -= end.power(voltages));
        powers
    }

    fn imbalances(&self, powers: &[Complex]) -> Vec<f64> {
        let mut sums = vec![0.0; self.room.len()];
        for (bus, island) in self.lit_buses() {
            sums[island] += powers[bus].re - self.buses[bus].injection.re;
        }
        sums
    }

    fn shares(&self, added: &[f64]) -> Vec<f64> {
        let mut shares = vec![0.0; self.buses.len()];
        for (bus, island) in self.lit_buses() {
            let side = usize::from(added[island] < 0.0);
            shares[bus] = match self.room[island][side] {
                0.0 => 1.0 / self.response.network.islands[island].buses.len() as f64,
                all => self.buses[bus].room[side] / all,
            };
        }
        shares
    }

    fn jacobian(&self, voltages: &[Complex], powers: &[Complex], holds: &[bool]) -> BlockMatrix {
        let network = self.response.network;
        let mut matrix = BlockMatrix::zeros(network.pattern().clone());
        // With T = V_i conj(Y_ik V_k): dS_i/d angle_k = -jT and dS_i/d ln V_k = T.
        let add = |block: &mut Block, bus: usize, term: Complex| {
            block[0] = [block[0][0] + term.im, block[0][1] + term.re];
            if !holds[bus] {
                block[1] = [block[1][0] - term.re, block[1][1] + term.im];
            }
        };
        let term =
            |bus: usize, other: usize, y: Complex| voltages[bus] * (y * voltages[other]).conj();
        for (bus, island) in self.response.island_of_bus.iter().enumerate() {
            let slots = network.slots(bus);
            let diagonal = &mut matrix.blocks[slots[0] as usize];
            let Some(island) = island else {
                *diagonal = IDENTITY;
                continue;
            };
            // The bus's own unknowns add jS_i and S_i.
            let (power, row) = (powers[bus], network.admittance.row(bus));
            *diagonal =
                [[-power.im, power.re], if holds[bus] { [0.0, 1.0] } else { [power.re, power.im] }];
            if bus == network.islands[*island].reference {
                diagonal[0][0] += 1.0 + row[0].1.l1_norm();
            }
            add(diagonal, bus, term(bus, bus, self.response.shunt_changes[bus]));
            for (&(other, admittance), &slot) in row.iter().zip(slots) {
                add(&mut matrix.blocks[slot as usize], bus, term(bus, other, admittance));
            }
        }
        for end in &self.lost_ends {
            for (other, admittance) in [(end.bus, end.own), (end.other_bus, end.mutual)] {
                add(matrix.at(end.bus, other), end.bus, -term(end.bus, other, admittance));
            }
        }
        matrix
    }
}
