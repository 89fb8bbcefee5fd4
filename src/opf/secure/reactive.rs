//! Reactive reserve, for errors that have no solution.
//!
//! The cheapest dispatch can leave most units at a reactive limit. The smallest error then takes
//! them all past it at once, and nothing holds the voltages: a limit-induced bifurcation. No cut
//! can be made there, so each bus keeps the range that it would use if it had no limit.

use super::operation::without_reactive_limits;
use super::sampling::Sampling;
use crate::opf::period::ReactiveReserve;
use crate::powerflow::Response;

const ROWS: usize = 96;
/// The first price of using the reserve, as a share of that of passing a limit. Each time that it
/// is not enough, it rises by a factor, until it is the whole.
const FIRST_PRICE_SHARE: f64 = 1.0 / 256.0;
const PRICE_GROWTH: f64 = 4.0;

impl Sampling<'_> {
    /// A reserve that is dearer to use than the `last`. `None` if it cannot be.
    pub fn reactive_reserve(&self, last: Option<&ReactiveReserve>) -> Option<ReactiveReserve> {
        let (protection, point) =
            (self.cutter.protection, without_reactive_limits(self.cutter.point));
        let price =
            last.map_or(FIRST_PRICE_SHARE * protection.price, |own| PRICE_GROWTH * own.price);
        if price > protection.price {
            return None;
        }
        let (network, rows) = (
            &*protection.hazards.network,
            &protection.hazards.rows(self.cutter.operation.period).fitting,
        );
        let mut ranges_pu = vec![(0.0_f64, 0.0_f64); network.bus_count()];
        let make = |index: usize| self.disturbance(rows[index]);
        Response::new(network, &point).solve_each(
            rows.len().min(ROWS),
            make,
            |_, disturbance, settled| {
                let Some(settled) = settled else { return };
                let mut loads = vec![0.0; network.bus_count()];
                disturbance.load_changes.iter().for_each(|&(bus, change)| loads[bus] += change.im);
                for bus in point.units.iter().map(|unit| unit.bus) {
                    let [before, after] = [&point.voltages, &settled.voltages]
                        .map(|own| network.admittance.injection(bus, own).im);
                    let (change, (down, up)) = (after - before + loads[bus], ranges_pu[bus]);
                    ranges_pu[bus] = (down.max(-change), up.max(change));
                }
            },
        );
        Some(ReactiveReserve { ranges_pu, price })
    }
}
