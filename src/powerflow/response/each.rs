//! Many disturbances of one operating point, in SIMD lanes.

use std::collections::VecDeque;

use super::{Disturbance, Response, Settled};
use crate::grid::{Complex, Role};
use crate::powerflow::batch::Progress;
use crate::powerflow::{Batch, LANES, LaneNewton, Lanes, Slack};

/// A disturbance that is not yet visited.
struct Job {
    disturbance: Disturbance,
    /// How Newton's method failed, once the smoothing method has taken over.
    failure: Option<Progress>,
    /// Whether the lanes solved it, once they are done with it.
    is_solved: Option<bool>,
    settled: Settled,
}

impl Response<'_> {
    /// Solves `count` disturbances at depth 1 on the calling thread, and visits them in order. A lane
    /// takes the next one as soon as it is free. What Newton's method fails on is tried again by the
    /// smoothing method; and if the former diverged, at last by [`Self::solve`].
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
        let (mut jobs, mut spare, mut visited) = (VecDeque::<Job>::new(), Vec::new(), 0);
        let mut in_lanes: [Option<usize>; LANES] = [None; LANES];
        while visited < count {
            let mut starting: Vec<usize> =
                (0..LANES).filter(|&lane| !newton.progress[lane].is_moving()).collect();
            for &lane in &starting {
                if in_lanes[lane].is_none() && visited + jobs.len() < count {
                    let disturbance = make(*in_lanes[lane].insert(visited + jobs.len()));
                    let settled = spare.pop().unwrap_or_default();
                    jobs.push_back(Job { disturbance, failure: None, is_solved: None, settled });
                }
            }
            starting.retain(|&lane| in_lanes[lane].is_some());
            self.clear(&starting, &mut newton, &mut batch);
            for (lane, index) in starting.iter().filter_map(|&lane| Some((lane, in_lanes[lane]?))) {
                let job = &jobs[index - visited];
                self.load(lane, &job.disturbance, &mut newton, &mut batch);
                if job.failure.is_some() {
                    newton.smooth(lane);
                }
            }
            newton.step(&mut batch);
            for (lane, progress) in newton.progress.into_iter().enumerate() {
                let (Some(index), false) = (in_lanes[lane], progress.is_moving()) else { continue };
                let job = &mut jobs[index - visited];
                let is_solved = progress == Progress::Solved && {
                    self.unload(lane, &newton, &batch, &mut job.settled);
                    self.is_plausible(&job.settled)
                };
                if is_solved || job.failure.is_some() {
                    (job.is_solved, in_lanes[lane]) = (Some(is_solved), None);
                } else {
                    job.failure = Some(progress);
                }
            }
            while let Some(is_solved) = jobs.front().and_then(|job| job.is_solved)
                && let Some(Job { disturbance, failure, settled, .. }) = jobs.pop_front()
            {
                if is_solved {
                    visit(visited, &disturbance, Some(&settled));
                } else if failure == Some(Progress::Dropped) {
                    visit(visited, &disturbance, self.solve(&disturbance, 1.0, None).as_ref());
                } else {
                    visit(visited, &disturbance, None);
                }
                spare.push(settled);
                visited += 1;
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

    /// Puts the operating point in these lanes, without its units.
    fn clear(&self, lanes: &[usize], newton: &mut LaneNewton<'_>, batch: &mut Batch) {
        if lanes.is_empty() {
            return;
        }
        let is_kept = Lanes::from_fn(|lane| if lanes.contains(&lane) { 0 } else { u64::MAX });
        let set = |own: &mut Lanes, value: f64| {
            let bits = own
                .map(f64::to_bits)
                .zip(is_kept, |old, kept| old & kept | value.to_bits() & !kept);
            *own = bits.map(f64::from_bits);
        };
        for (place, &bus) in self.network.pattern().nodes.iter().enumerate() {
            for (own, value) in [
                (&mut batch.voltages[place], self.voltages[bus]),
                (&mut batch.injections[place], self.injections[bus]),
            ] {
                set(&mut own.re, value.re);
                set(&mut own.im, value.im);
            }
        }
        for source in &mut newton.sources {
            let limits = [&mut source.q_low, &mut source.q_high];
            limits.into_iter().chain(&mut source.room).for_each(|own| set(own, 0.0));
        }
        newton.balances.iter_mut().flat_map(|own| &mut own.room).for_each(|own| set(own, 0.0));
    }

    fn load(
        &self,
        lane: usize,
        disturbance: &Disturbance,
        newton: &mut LaneNewton<'_>,
        batch: &mut Batch,
    ) {
        let places = &self.network.pattern().places;
        let mut inject = |bus: usize, more: Complex| {
            let injection = &mut batch.injections[places[bus]];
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
        newton.start(lane, &disturbance.branches);
    }

    /// Each island is turned so that its reference keeps its angle.
    fn unload(&self, lane: usize, newton: &LaneNewton<'_>, batch: &Batch, settled: &mut Settled) {
        let places = &self.network.pattern().places;
        let voltage = |bus: usize| batch.voltages[places[bus]].lane(lane);
        settled.voltages.resize(places.len(), Complex::ZERO);
        settled.added_pu.clear();
        settled.added_pu.extend(newton.balances.iter().map(|own| own.added.0[lane]));
        settled.room_pu.clear();
        settled.room_pu.extend(newton.balances.iter().map(|own| own.room.map(|room| room.0[lane])));
        let islands = self.network.islands.iter();
        for island in islands.filter(|island| self.island_of_bus[island.reference].is_some()) {
            let turn = self.voltages[island.reference] * voltage(island.reference).conj();
            let turn = turn / turn.norm_sqr().sqrt();
            island.buses.iter().for_each(|&bus| settled.voltages[bus] = voltage(bus) * turn);
        }
    }
}
