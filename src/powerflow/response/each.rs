//! Many disturbances of one operating point, in SIMD lanes.

use super::{Disturbance, Response, Settled};
use crate::grid::{Complex, Role};
use crate::powerflow::{Batch, LANES, LaneNewton, Lanes, Phasors, Slack};

impl Response<'_> {
    /// Solves `count` disturbances at depth 1 on the calling thread, and visits them in order. What
    /// the lanes do not solve is left to [`Self::solve`].
    pub fn solve_each(
        &self,
        count: usize,
        make: impl Fn(usize) -> Disturbance,
        mut visit: impl FnMut(usize, &Disturbance, Option<&Settled>),
    ) {
        if count == 0 {
            return;
        }
        let (mut newton, mut batch) = (self.lane_newton(), Batch::new(self.network.bus_count()));
        let mut settled = vec![Settled::default(); LANES.min(count)];
        for first in (0..count).step_by(LANES) {
            let disturbances: Vec<_> = (first..count.min(first + LANES)).map(&make).collect();
            self.load(&disturbances, &mut newton, &mut batch);
            let converged = newton.solve(&mut batch, disturbances.len());
            self.unload(&newton, &batch, &mut settled);
            for (lane, disturbance) in disturbances.iter().enumerate() {
                match converged[lane] {
                    true => visit(first + lane, disturbance, Some(&settled[lane])),
                    false if newton.were_damped[lane] => visit(first + lane, disturbance, None),
                    false => visit(
                        first + lane,
                        disturbance,
                        self.solve(disturbance, 1.0, None).as_ref(),
                    ),
                }
            }
        }
    }

    fn lane_newton(&self) -> LaneNewton<'_> {
        let role = |island: &Option<usize>| island.map_or(Role::Dead, |_| Role::Pq);
        let mut roles: Vec<Role> = self.island_of_bus.iter().map(role).collect();
        for unit in self.units.iter().filter(|unit| self.island_of_bus[unit.bus].is_some()) {
            roles[unit.bus] = Role::Pv;
        }
        LaneNewton::new(
            self.network,
            &roles,
            &self.set_points,
            &self.shunt_changes,
            &self.tolerances,
            Slack::Shared,
        )
    }

    fn load(&self, disturbances: &[Disturbance], newton: &mut LaneNewton<'_>, batch: &mut Batch) {
        let pattern = self.network.pattern();
        for (place, &bus) in pattern.nodes.iter().enumerate() {
            batch.voltages[place] = Phasors::splat(self.voltages[bus]);
            batch.injections[place] = Phasors::splat(self.injections[bus]);
        }
        for source in &mut newton.sources {
            (source.q_low, source.q_high, source.room) = Default::default();
        }
        newton.balances.iter_mut().for_each(|balance| balance.room = [Lanes::default(); 2]);
        for (lane, disturbance) in disturbances.iter().enumerate() {
            let mut inject = |bus: usize, more: Complex| {
                let injection = &mut batch.injections[pattern.places[bus]];
                injection.set_lane(lane, injection.lane(lane) + more);
            };
            disturbance.load_changes.iter().for_each(|&(bus, change)| inject(bus, -change));
            for (bus, island, unit) in self.units_after(disturbance, 1.0) {
                inject(bus, unit.injection);
                let source = newton.source(bus);
                source.q_low.0[lane] += unit.q_limits.0;
                source.q_high.0[lane] += unit.q_limits.1;
                (0..2).for_each(|side| source.room[side].0[lane] += unit.room[side]);
                let balance = &mut newton.balances[island];
                (0..2).for_each(|side| balance.room[side].0[lane] += unit.room[side]);
            }
            newton.remove_branches(lane, &disturbance.branches);
        }
    }

    /// Each island is turned so that its reference keeps its angle.
    fn unload(&self, newton: &LaneNewton<'_>, batch: &Batch, settled: &mut [Settled]) {
        let places = &self.network.pattern().places;
        for (lane, settled) in settled.iter_mut().enumerate() {
            settled.voltages.resize(places.len(), Complex::ZERO);
            settled.added_pu.clear();
            settled.added_pu.extend(newton.balances.iter().map(|own| own.added.0[lane]));
            settled.room_pu.clear();
            settled
                .room_pu
                .extend(newton.balances.iter().map(|own| own.room.map(|room| room.0[lane])));
        }
        let islands = self.network.islands.iter();
        for island in islands.filter(|island| self.island_of_bus[island.reference].is_some()) {
            let (after, before) =
                (batch.voltages[places[island.reference]], self.voltages[island.reference]);
            let turns: [Complex; LANES] = std::array::from_fn(|lane| {
                let turn = before * after.lane(lane).conj();
                turn / turn.norm_sqr().sqrt()
            });
            for &bus in &island.buses {
                let voltage = &batch.voltages[places[bus]];
                for (lane, settled) in settled.iter_mut().enumerate() {
                    settled.voltages[bus] = voltage.lane(lane) * turns[lane];
                }
            }
        }
    }
}
