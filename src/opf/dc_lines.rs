//! DC lines whose power is a decision.

use serde::Serialize;

use super::program::{Column, FIXED_WIDTH, Point, Program};
use crate::grid::Case;

/// What a dispatched DC line carries.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DcLineFlow {
    /// Its row, from 1.
    pub line: usize,
    /// Power taken from the sending bus.
    pub sent_mw: f64,
    /// Power given to the receiving bus.
    pub received_mw: f64,
    /// Reactive injection at the sending bus.
    pub from_mvar: f64,
    /// Reactive injection at the receiving bus.
    pub to_mvar: f64,
}

/// For each live line, its row and the columns by which its power and its two reactive
/// injections differ from their set points, which the balances already hold.
pub(super) struct DcLineColumns(Vec<(usize, [usize; 3])>);

impl DcLineColumns {
    pub fn add(program: &mut Program<'_>, case: &Case, far_mw: f64) -> Self {
        let (rows, network, mut lines) = (case.bus_rows(), program.bus_of(0).0, Vec::new());
        for (row, line) in case.dc_lines.iter().enumerate().filter(|(_, line)| line.in_service) {
            let buses = [rows[&line.from_bus], rows[&line.to_bus]];
            if !buses.iter().all(|&bus| network.is_live(bus)) {
                continue;
            }
            let [from, to] = buses.map(|bus| program.balance_row(0, bus));
            let [_, _, limits @ ..] = line.further_columns;
            let mut change = |set: f64, low: f64, high: f64, entries: &[(usize, f64)]| {
                let [low, high] =
                    [low.max(-far_mw), high.min(far_mw)].map(|limit| (limit - set) / case.base_mva);
                let high = high.max(low + 2.0 * FIXED_WIDTH);
                program.push(Column { low, high, price: 0.0, terms: &[], guess: 0.0 }, entries)
            };
            let columns = [
                change(
                    line.sent_mw,
                    limits[0],
                    limits[1],
                    &[(from, -1.0), (to, 1.0 - line.loss_fraction)],
                ),
                change(line.from_mvar, limits[2], limits[3], &[(from + 1, 1.0)]),
                change(line.to_mvar, limits[4], limits[5], &[(to + 1, 1.0)]),
            ];
            lines.push((row, columns));
        }
        Self(lines)
    }

    pub fn read(&self, case: &Case, point: &Point) -> Vec<DcLineFlow> {
        let flow = |&(row, columns): &(usize, [usize; 3])| {
            let (line, [sent, from, to]) =
                (&case.dc_lines[row], columns.map(|column| point.column(column) * case.base_mva));
            DcLineFlow {
                line: row + 1,
                sent_mw: line.sent_mw + sent,
                received_mw: line.received_mw() + (1.0 - line.loss_fraction) * sent,
                from_mvar: line.from_mvar + from,
                to_mvar: line.to_mvar + to,
            }
        };
        self.0.iter().map(flow).collect()
    }
}
