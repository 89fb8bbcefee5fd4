//! DC lines whose power is a decision.

use serde::Serialize;

use super::Dispatch;
use crate::grid::{Case, Network, Tie};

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

/// A case in which each live DC line is a link, with a further generator row for each end.
pub(super) struct DispatchedLines {
    pub case: Case,
    pub ties: Vec<Tie>,
    /// The row of each tie's line.
    rows: Vec<usize>,
}

impl DispatchedLines {
    pub fn new(case: &Case, network: &Network, far_mw: f64) -> Self {
        let (mut lines, buses) =
            (Self { case: case.clone(), ties: Vec::new(), rows: Vec::new() }, case.bus_rows());
        for (row, link) in lines.case.take_dc_lines(1, far_mw) {
            if link.buses.iter().all(|bus| network.is_live(buses[bus])) {
                lines.ties.push(link.tie(0, lines.case.generators.len()));
                lines.case.generators.extend([link.end(0), link.end(1)]);
                lines.rows.push(row);
            }
        }
        lines
    }

    pub fn read(&self, dispatch: &Dispatch) -> Vec<DcLineFlow> {
        let flow = |(&row, &Tie { rows: [from, to], .. }): (&usize, &Tie)| DcLineFlow {
            line: row + 1,
            sent_mw: 0.0 - dispatch.p_mw[from],
            received_mw: dispatch.p_mw[to],
            from_mvar: dispatch.q_mvar[from],
            to_mvar: dispatch.q_mvar[to],
        };
        self.rows.iter().zip(&self.ties).map(flow).collect()
    }
}
