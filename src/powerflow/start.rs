//! Voltages to start from that need no guess.

use std::sync::Arc;

use super::lu::{BlockMatrix, Pair};
use super::{DcFlow, Pattern, Setup};
use crate::grid::{Network, Role, nearest_whole_turns};

/// Magnitudes near the middle of their limits and angles near zero, bent to the taps and phase
/// shifts so that little current circulates. A flat start puts thousands of p.u. through a
/// low-impedance transformer.
pub(crate) fn neutral_voltages(network: &Network) -> (Vec<f64>, Vec<f64>) {
    let anchor = |bus: usize| {
        let (low, high) = network.vm_limits[bus];
        let middle = ((low.max(0.8) + high.min(1.2)) / 2.0).max(0.5);
        [Anchor { target: 0.0, pull: 1e-6 }, Anchor { target: middle.ln(), pull: 10.0 }]
    };
    let settled = settle(network, network.pattern().clone(), anchor);
    settled.into_iter().map(|[angle, log_magnitude]| (log_magnitude.exp(), angle)).unzip()
}

impl Setup {
    /// This setup, with the voltages that its set points, taps and shifts give at no load.
    pub(super) fn unloaded(&self, network: &Network, pattern: &Arc<Pattern>) -> Self {
        let turns = whole_turns(network, self);
        let anchor = |bus: usize| {
            let (given, targets) = (self.roles[bus].given(), [self.va_rad[bus], self.vm[bus].ln()]);
            let targets = [targets[0] + turns[bus], targets[1]];
            [0, 1].map(|k| match given[k] {
                true => Anchor { target: 0.0, pull: 0.0 },
                false => Anchor { target: targets[k], pull: f64::INFINITY },
            })
        };
        let mut unloaded = self.clone();
        for (bus, [angle, log_magnitude]) in
            settle(network, pattern.clone(), anchor).into_iter().enumerate()
        {
            let [angle_moves, magnitude_moves] = self.roles[bus].given();
            if angle_moves {
                unloaded.va_rad[bus] = angle;
            }
            if magnitude_moves {
                unloaded.vm[bus] = log_magnitude.exp();
            }
        }
        unloaded
    }

    /// This unloaded setup, with its angles turned by the DC flow of its injections.
    pub(super) fn with_dc_angles(&self, network: &Network) -> Option<Self> {
        let dc = DcFlow::with_roles(network, &self.roles).ok()?;
        let mut active: Vec<f64> = self.injections.iter().map(|injection| injection.re).collect();
        for island in &network.islands {
            spread_losses(&mut active, &island.buses, network);
        }
        let idle = &network.conductances;
        let mut turned = self.clone();
        for (bus, (loaded, idle)) in dc.angles(&active).iter().zip(dc.angles(idle)).enumerate() {
            turned.va_rad[bus] += loaded - idle;
        }
        Some(turned)
    }
}

/// A dispatch's surplus is meant for the losses. A DC flow has none, and would send it all to the
/// reference bus, across links that cannot carry it. So the loads take it, if it is small enough.
fn spread_losses(active: &mut [f64], buses: &[usize], network: &Network) {
    const LARGEST_LOSS_SHARE: f64 = 0.1;
    let surplus: f64 = buses.iter().map(|&bus| active[bus] - network.conductances[bus]).sum();
    let load: f64 = buses.iter().map(|&bus| (-active[bus]).max(0.0)).sum();
    if 0.0 < surplus && surplus < LARGEST_LOSS_SHARE * load {
        buses.iter().for_each(|&bus| active[bus] += active[bus].min(0.0) * surplus / load);
    }
}

/// The multiple of 360 degrees that brings each further reference's angle nearest to what the
/// shifts between it and its island's first reference give.
fn whole_turns(network: &Network, setup: &Setup) -> Vec<f64> {
    let mut turns = vec![0.0; network.bus_count()];
    for island in &network.islands {
        let offset = |bus: usize| setup.va_rad[bus] - network.shifted_angles_rad[bus];
        for &bus in island.buses.iter().filter(|&&bus| setup.roles[bus] == Role::Reference) {
            turns[bus] = nearest_whole_turns(offset(island.reference) - offset(bus));
        }
    }
    turns
}

/// Draws a bus's angle or ln |V| to a target. An infinite pull holds it there.
#[derive(Clone, Copy)]
struct Anchor {
    target: f64,
    pull: f64,
}

/// Least squares in x = (angle, ln |V|): |y| (x_from - x_to - ratio)^2 + pull (x - target)^2.
fn settle(
    network: &Network,
    pattern: Arc<Pattern>,
    anchor: impl Fn(usize) -> [Anchor; 2],
) -> Vec<Pair> {
    let anchors: Vec<[Anchor; 2]> = (0..network.bus_count()).map(anchor).collect();
    let mut matrix = BlockMatrix::zeros(pattern);
    let mut values = vec![[0.0; 2]; anchors.len()];
    for (bus, pair) in anchors.iter().enumerate() {
        for (k, anchor) in pair.iter().enumerate() {
            let pull = if anchor.pull.is_finite() { anchor.pull } else { 1.0 };
            (matrix.at(bus, bus)[k][k], values[bus][k]) = (pull, pull * anchor.target);
        }
    }
    for (index, end) in network.ends.iter().enumerate() {
        let series = &network.series[index / 2];
        let weight = 1.0 / series.impedance.norm();
        let sign = if index % 2 == 0 { 1.0 } else { -1.0 };
        for (k, ratio) in [series.shift_rad, series.tap.ln()].into_iter().enumerate() {
            if anchors[end.bus][k].pull.is_finite() {
                matrix.at(end.bus, end.bus)[k][k] += weight;
                matrix.at(end.bus, end.other_bus)[k][k] -= weight;
                values[end.bus][k] += sign * weight * ratio;
            }
        }
    }
    match matrix.factor() {
        Some(factors) => factors.solve(&mut values),
        None => values.fill([0.0; 2]),
    }
    values
}
