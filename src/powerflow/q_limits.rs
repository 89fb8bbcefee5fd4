//! Generators' reactive limits in a power flow with reference buses, which have none.

use super::newton::{Convergence, TOLERANCE_PU};
use super::{LaneNewton, Lanes, Newton, Setup, Slack};
use crate::grid::Role;

/// A bus that has gone back to its set point this often then stays at its limit, which ends a cycle.
const MOST_RELEASES: u8 = 3;

impl<'a> Newton<'a> {
    /// From a solution in `setup`, turns each PV bus past its reactive limit into a PQ bus at that
    /// limit, and back once its voltage passes its set point, until no bus changes. If that finds no
    /// solution, it starts again with no bus turning back, as in MATPOWER. `None` if no limit binds.
    pub fn hold_q_limits(&self, setup: &mut Setup) -> Option<Convergence> {
        let unlimited = setup.clone();
        let mut releases = vec![0; setup.roles.len()];
        let outcome = self.switch_buses(setup, &unlimited, &mut releases)?;
        if outcome.converged || releases.iter().all(|&count| count == 0) {
            return Some(outcome);
        }
        setup.clone_from(&unlimited);
        releases.fill(MOST_RELEASES);
        self.switch_buses(setup, &unlimited, &mut releases)
    }

    fn switch_buses(
        &self,
        setup: &mut Setup,
        unlimited: &Setup,
        releases: &mut [u8],
    ) -> Option<Convergence> {
        let mut last = None;
        loop {
            let (voltages, mut switched) = (setup.voltages(), false);
            for bus in self.network.live_buses().filter(|&bus| unlimited.roles[bus] == Role::Pv) {
                let (low, high) = self.q_room(bus);
                let (low, high) =
                    (unlimited.injections[bus].im + low, unlimited.injections[bus].im + high);
                if setup.roles[bus] == Role::Pv {
                    let needed = self.network.admittance.injection(bus, &voltages).im;
                    if needed > high + TOLERANCE_PU || needed < low - TOLERANCE_PU {
                        (setup.roles[bus], switched) = (Role::Pq, true);
                        setup.injections[bus].im = needed.max(low).min(high);
                    }
                } else if releases[bus] < MOST_RELEASES {
                    let (rise, injected) =
                        (setup.vm[bus] - unlimited.vm[bus], setup.injections[bus].im);
                    if (rise > TOLERANCE_PU && injected > low)
                        || (rise < -TOLERANCE_PU && injected < high)
                    {
                        (setup.roles[bus], setup.vm[bus]) = (Role::Pv, unlimited.vm[bus]);
                        (releases[bus], switched) = (releases[bus] + 1, true);
                    }
                }
            }
            if !switched || !last.insert(self.solve_nearby(setup)).converged {
                return last;
            }
        }
    }

    /// How far a bus's units can move from the case's reactive output.
    fn q_room(&self, bus: usize) -> (f64, f64) {
        let ((low, high), output) = (self.network.q_limits[bus], self.network.generation[bus].im);
        (low - output, high - output)
    }

    /// For power flows with the roles and set points of `given`, near the solution `start`.
    pub fn in_lanes(&self, given: &Setup, start: &Setup, q_limits: bool) -> LaneNewton<'a> {
        let slack = Slack::References { negative_pivots: self.negative_pivots(start).unwrap_or(0) };
        let mut lanes =
            LaneNewton::new(self.network, &given.roles, &given.vm, &[], &self.tolerances, slack);
        for bus in self.network.live_buses().filter(|&bus| q_limits && given.roles[bus] == Role::Pv)
        {
            let ((low, high), source) = (self.q_room(bus), lanes.source(bus));
            (source.q_low, source.q_high) = (Lanes::splat(low), Lanes::splat(high));
        }
        lanes
    }
}
