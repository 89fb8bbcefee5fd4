//! Reactive reserve, for contingencies that have no solution.
//!
//! The cheapest dispatch can leave most units at a reactive limit. The smallest disturbance then takes
//! them all past it at once, and nothing holds the voltages: a limit-induced bifurcation. No cut
//! can be made there, so each bus keeps the range that it would use if it had no limit.

use super::cut::Cutter;
use super::operation::without_reactive_limits;
use crate::opf::period::ReactiveReserve;
use crate::powerflow::{Disturbance, Response};

/// The first price of using the reserve, as a share of that of passing a limit. Each time that it
/// is not enough, it rises by a factor.
const FIRST_PRICE_SHARE: f64 = 1.0 / 256.0;
const PRICE_GROWTH: f64 = 4.0;
/// Each side of a range is at least this share of the other.
const LEAST_SIDE: f64 = 0.1;

impl Cutter<'_> {
    /// A reserve for these disturbances that is no smaller than the `last`, and dearer to use. `None`
    /// if its price would pass this share of a limit's, or if none has a solution even so.
    pub(super) fn reactive_reserve(
        &self,
        disturbances: &[Disturbance],
        last: Option<&ReactiveReserve>,
        most_price_share: f64,
    ) -> Option<ReactiveReserve> {
        let (security, network) = (self.security, &*self.security.hazards.network);
        let price =
            last.map_or(FIRST_PRICE_SHARE * security.price, |last| PRICE_GROWTH * last.price);
        if price > most_price_share * security.price {
            return None;
        }
        let mut ranges_pu =
            last.map_or(vec![(0.0, 0.0); network.bus_count()], |last| last.ranges_pu.clone());
        let (point, mut has_any) = (without_reactive_limits(self.point), false);
        let make = |index: usize| disturbances[index].clone();
        Response::new(network, &point).solve_each(
            disturbances.len(),
            make,
            |_, disturbance, settled| {
                let Some(settled) = settled else { return };
                let mut further_pu = vec![0.0; network.bus_count()];
                for &(bus, change) in &disturbance.load_changes {
                    further_pu[bus] += change.im;
                }
                for end in network.ends_of(&disturbance.branches) {
                    further_pu[end.bus] -= end.power(&settled.voltages).im;
                }
                for bus in point.units.iter().map(|unit| unit.bus) {
                    let [before, after] = [&point.voltages, &settled.voltages]
                        .map(|voltages| network.admittance.injection(bus, voltages).im);
                    let (change, (down, up)) = (after - before + further_pu[bus], ranges_pu[bus]);
                    let least = LEAST_SIDE * change.abs();
                    ranges_pu[bus] = (down.max(-change).max(least), up.max(change).max(least));
                }
                has_any = true;
            },
        );
        has_any.then_some(ReactiveReserve { ranges_pu, price })
    }
}
