//! Shunts, fixed or switched.
//!
//! A switched shunt of susceptance B injects any q from 0 to B |V|^2. That is one column, and one
//! row that is linear in the squared voltage.

use super::dispatch::Dispatch;
use crate::grid::Case;
use crate::opf::program::{Column, FIXED_WIDTH, Point, Program};

/// Bus rows, and the column of the size of each one's injection.
pub(super) struct SwitchedShunts(Vec<(usize, usize)>);

pub(super) fn add_shunts(
    program: &mut Program<'_>,
    state: usize,
    is_switched: bool,
    warm: Option<&Dispatch>,
) -> Option<SwitchedShunts> {
    let (network, first) =
        (&*program.states[state].topology.network, program.states[state].nodes.start);
    let mut switched = Vec::new();
    for bus in network.live_buses() {
        let (node, row, shunt) =
            (first + bus, program.balance_row(state, bus), network.shunts[bus]);
        let is_switched = is_switched && shunt.im.abs() > FIXED_WIDTH;
        let fixed =
            [(node, row, shunt.re), (node, row + 1, if is_switched { 0.0 } else { -shunt.im })];
        program.voltage_terms.extend(fixed.into_iter().filter(|term| term.2 != 0.0));
        if !is_switched {
            continue;
        }
        let (size, sign) = (shunt.im.abs(), shunt.im.signum());
        let (share, vm, price) = warm.map_or((0.5, 1.0, 0.0), |warm| {
            let share =
                warm.shunt_mvar.get(bus).map_or(1.0, |mvar| mvar / (shunt.im * network.base_mva));
            (share, warm.vm[bus], -(sign * warm.prices[bus].im * network.base_mva).max(0.0))
        });
        // The part in use and the part switched off add up to |B| |V|^2, so neither reaches `high`.
        let high = 2.0 * size * program.vm_bounds(node).1.powi(2);
        let part = |share: f64| Column {
            low: 0.0,
            high,
            price: 0.0,
            terms: &[],
            guess: share * size * vm * vm,
        };
        let (used, spare) =
            (program.push(part(share), &[(row + 1, sign)]), program.push(part(1.0 - share), &[]));
        let sum = program.equal(&[(used, 1.0), (spare, 1.0)], 0.0, price);
        program.add_squared_voltage(sum, node, size);
        program.start_row_group();
        switched.push((bus, used));
    }
    is_switched.then_some(SwitchedShunts(switched))
}

impl SwitchedShunts {
    pub fn column(&self, bus: usize) -> Option<usize> {
        Some(self.0[self.0.binary_search_by_key(&bus, |own| own.0).ok()?].1)
    }

    /// By bus row, in MVAr at 1 p.u.
    pub fn read(&self, case: &Case, point: &Point, first_node: usize) -> Vec<f64> {
        let mut shunt_mvar: Vec<f64> = case.buses.iter().map(|bus| bus.shunt_mvar).collect();
        for &(bus, used) in &self.0 {
            let used_mvar = point.column(used) * case.base_mva / point.vm[first_node + bus].powi(2);
            shunt_mvar[bus] = used_mvar.min(shunt_mvar[bus].abs()).copysign(shunt_mvar[bus]);
        }
        shunt_mvar
    }
}
