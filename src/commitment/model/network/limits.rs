//! A period's limits around its centre, and which of them become rows.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;

use super::centre::{Centre, Expansion};
use crate::approximation::Direction;
use crate::commitment::schedule::plan::Reactive;
use crate::control::Control;
use crate::error::Result;
use crate::fit::Loss;
use crate::grid::{Complex, Network, Role};
use crate::powerflow::Channel;
use crate::sampling::Quantity;

/// Distances are in shares of a rating, or of 0.1 p.u. of voltage. A limit is examined if a
/// first-order estimate is this near.
const NEAR: f64 = 0.2;
const FACES: u8 = 8;
/// On a large network, a period gains at most this many rows from one solution: the worst. Most
/// others hold once those do (Xavier, Qiu, Wang and Thimmapuram, 2019).
const MOST_NEW_ROWS: usize = 20;

/// A one-sided limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    LowVoltage(usize),
    HighVoltage(usize),
    /// A branch end, and the face's turn from the centre's flow in eighths.
    Face(usize, u8),
}

impl Side {
    /// The same for all faces of a branch.
    fn place(self) -> Self {
        if let Self::Face(end, _) = self { Self::Face(end & !1, 0) } else { self }
    }
}

/// `sign * quantity <= sign * limit`.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    quantity: Quantity,
    pub direction: Direction,
    pub limit: f64,
    pub scale: f64,
}

impl Bound {
    fn excess(&self, value: f64) -> f64 {
        self.direction.sign() * (value - self.limit) / self.scale
    }
}

pub(super) struct PeriodModel<'a> {
    pub centre: Centre<'a>,
    /// Which units were on at the centre; empty for the all-on centre.
    pub on: Vec<bool>,
    /// Each slack bus's P, and each held bus's Q.
    pub equalities: Vec<(Channel, Expansion)>,
    /// The limits examined at this centre, and whether each is a row.
    examined: BTreeMap<Side, (Expansion, bool)>,
}

impl<'a> PeriodModel<'a> {
    pub fn new(centre: Centre<'a>, on: Vec<bool>, equalities: Vec<(Channel, Expansion)>) -> Self {
        Self { centre, on, equalities, examined: BTreeMap::new() }
    }

    fn bound(&self, network: &Network, side: Side) -> Bound {
        let voltage = |bus: usize, direction: Direction| Bound {
            quantity: Quantity::Voltage(bus),
            direction,
            limit: direction.pick(network.vm_limits[bus]),
            scale: 0.1,
        };
        match side {
            Side::LowVoltage(bus) => voltage(bus, Direction::Under),
            Side::HighVoltage(bus) => voltage(bus, Direction::Over),
            Side::Face(end, turn) => {
                let (flow, rating) = (
                    network.ends[end].power(&self.centre.sampler.centre.voltages),
                    network.ends[end].rating_pu,
                );
                let quantity = Quantity::Flow(
                    end,
                    Complex::cis(flow.arg() + TAU / f64::from(FACES) * f64::from(turn)),
                );
                Bound { quantity, direction: Direction::Over, limit: rating, scale: rating }
            }
        }
    }

    /// The limits that a first-order estimate brings near at these feature values, each with its
    /// estimated excess.
    fn near_limits(&self, network: &Network, features: &[f64]) -> Vec<(Side, f64)> {
        let (sampler, centre) = (&self.centre.sampler, &self.centre.sampler.centre);
        let state = centre.response(
            sampler
                .features
                .iter()
                .zip(features)
                .map(|(&x, value)| (x, value - sampler.centre_value(x))),
        );
        let estimate = |quantity: Quantity| {
            let gradient = quantity.gradient(network, &centre.voltages).into_iter();
            quantity.value(network, &centre.voltages)
                + gradient
                    .map(|(bus, by)| by[0] * state[bus][0] + by[1] * state[bus][1])
                    .sum::<f64>()
        };
        let free = network.live_buses().filter(|&bus| {
            centre.roles[bus] == Role::Pq && self.centre.reactive == Reactive::Balances
        });
        let mut sides: Vec<Side> =
            free.flat_map(|bus| [Side::LowVoltage(bus), Side::HighVoltage(bus)]).collect();
        for (index, end) in network.ends.iter().enumerate() {
            let [active, reactive] = [Complex::ONE, Complex::I]
                .map(|direction| estimate(Quantity::Flow(index, direction)));
            if active.hypot(reactive) > (1.0 - NEAR) * end.rating_pu {
                sides.extend((0..FACES).map(|turn| Side::Face(index, turn)));
            }
        }
        let with_excess = |side: Side| {
            let bound = self.bound(network, side);
            (side, bound.excess(estimate(bound.quantity)))
        };
        sides.into_iter().map(with_excess).filter(|&(_, excess)| excess > -NEAR).collect()
    }

    /// New rows: for each bus and branch, the limit that its model exceeds most, by more than
    /// `margin`.
    pub fn violated(
        &mut self,
        network: &Network,
        features: &[f64],
        margin: f64,
        loss: &Loss,
        control: &Control,
    ) -> Result<Vec<(Bound, Expansion)>> {
        let mut near = self.near_limits(network, features);
        near.retain(|(side, _)| !self.examined.contains_key(side));
        if self.centre.reactive == Reactive::Priced {
            let mut places = BTreeSet::new();
            near.sort_by(|a, b| b.1.total_cmp(&a.1));
            near.retain(|&(side, excess)| excess > margin && places.insert(side.place()));
            near.truncate(MOST_NEW_ROWS);
        }
        let unseen: Vec<Side> = near.into_iter().map(|(side, _)| side).collect();
        let bounds = unseen.iter().map(|&side| self.bound(network, side));
        let wanted: Vec<_> = bounds.map(|bound| (bound.quantity, bound.direction, loss)).collect();
        let expansions = self.centre.expand(&wanted, control)?;
        self.examined.extend(
            unseen.into_iter().zip(expansions.into_iter().map(|expansion| (expansion, false))),
        );

        let mut worst: BTreeMap<Side, (f64, Side)> = BTreeMap::new();
        for (&side, (expansion, _)) in self.examined.iter().filter(|(_, (_, is_row))| !is_row) {
            let moved: f64 = expansion
                .terms
                .iter()
                .zip(features)
                .map(|((_, slope, at), value)| slope * (value - at))
                .sum();
            let excess = self.bound(network, side).excess(expansion.at_centre + moved);
            let place = side.place();
            if excess > worst.get(&place).map_or(margin, |known| known.0) {
                worst.insert(place, (excess, side));
            }
        }
        let take = |(_, side): (f64, Side)| {
            let bound = self.bound(network, side);
            let (expansion, is_row) = self.examined.get_mut(&side)?;
            *is_row = true;
            Some((bound, expansion.clone()))
        };
        Ok(worst.into_values().filter_map(take).collect())
    }
}
