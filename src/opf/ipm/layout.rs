//! Where each term of a program goes in the matrix of its Newton steps.

use std::ops::Range;
use std::sync::Arc;

use super::ldl::{Ldl, Place};
use crate::opf::program::{Links, Program};
use crate::powerflow::Pattern;

pub(super) struct Layout {
    /// The index of each row among the scalar unknowns.
    pub row_unknowns: Vec<usize>,
    /// Per state and branch, the block from its from bus to its to bus.
    pub branch_places: Vec<Place>,
    /// Runs of columns that have the same coefficients, such as the pieces of a cost.
    pub groups: Vec<Range<usize>>,
    /// Group, scalar index into the matrix, and the product of the group's two coefficients.
    pub products: Vec<(usize, usize, f64)>,
    /// Per voltage term, the scalar indices of its slope and of that slope's mirror image.
    pub voltage_places: Vec<[Option<usize>; 2]>,
    /// Per flow term, the scalar index of each pair among its four voltages and its row.
    pub flow_places: Vec<[[Option<usize>; 5]; 5]>,
}

impl Layout {
    pub fn new(program: &Program<'_>) -> (Self, Ldl) {
        let nodes = program.nodes();
        let balances = (0..2 * nodes).map(|row| 4 * (row / 2) + 2 + row % 2);
        let row_unknowns: Vec<usize> =
            balances.chain(program.slots.iter().map(|slot| 4 * nodes + slot)).collect();
        let size = nodes + program.slots.last().map_or(0, |slot| slot / 4 + 1);
        let branches = program.branches();
        // Each group's (unknown, coefficient), in order.
        let (mut groups, mut coefficients) = (Vec::<Range<usize>>::new(), Vec::new());
        let mut last: &[(usize, usize, f64)] = &[];
        for column in program.entries.chunk_by(|a, b| a.0 == b.0) {
            let is_same = column.len() == last.len()
                && column.iter().zip(last).all(|(a, b)| *a == (b.0 + 1, b.1, b.2));
            match groups.last_mut().filter(|_| is_same) {
                Some(group) => group.end += 1,
                None => {
                    let mut own: Vec<_> =
                        column.iter().map(|own| (row_unknowns[own.1], own.2)).collect();
                    own.sort_unstable_by_key(|own| own.0);
                    groups.push(column[0].0..column[0].0 + 1);
                    coefficients.push(own);
                }
            }
            last = column;
        }
        let block_pairs = || {
            coefficients.iter().enumerate().flat_map(|(group, own)| {
                let blocks = || own.chunk_by(|a, b| a.0 / 4 == b.0 / 4);
                blocks().flat_map(move |a| blocks().map(move |b| (group, a, b)))
            })
        };

        let on_nodes = program.voltage_terms.iter().map(|term| (term.0, term.1));
        let on_flows = program.flow_terms.iter();
        let on_flows =
            on_flows.flat_map(|&(row, own)| [(own.end.bus, row), (own.end.other_bus, row)]);
        let on_nodes = on_nodes.chain(on_flows).chain(program.idle_entries.iter().copied());
        let mut links: Links = block_pairs()
            .map(|(_, a, b)| (a[0].0 / 4, b[0].0 / 4))
            .chain(on_nodes.map(|(node, row)| (node, row_unknowns[row] / 4)))
            .filter(|(a, b)| a < b)
            .collect();
        links.sort_unstable();
        links.dedup();
        let analyse = || Pattern::new(size, branches.clone().chain(links.iter().copied()));
        let ldl = Ldl::new(match &program.states[..] {
            [only] if !program.has_cuts => only.topology.pattern(size, &links, analyse),
            _ => Arc::new(analyse()),
        });

        // Only the diagonal and upper blocks are stored.
        let stored = |row: usize, other: usize| {
            let place = ldl.place(row / 4, other / 4);
            (!place.transposed).then_some(16 * place.index + 4 * (row % 4) + other % 4)
        };
        let voltage_places = program.voltage_terms.iter().map(|&(node, row, _)| {
            [stored(4 * node + 1, row_unknowns[row]), stored(row_unknowns[row], 4 * node + 1)]
        });
        let flow_places = program.flow_terms.iter().map(|&(row, term)| {
            let (near, far) = (4 * term.end.bus, 4 * term.end.other_bus);
            let unknowns = [near, near + 1, far, far + 1, row_unknowns[row]];
            unknowns.map(|own| unknowns.map(|other| stored(own, other)))
        });
        let mut products = Vec::new();
        for (group, a, b) in block_pairs() {
            let Some(corner) = stored(a[0].0 / 4 * 4, b[0].0 / 4 * 4) else { continue };
            for (a, b) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
                products.push((group, corner + 4 * (a.0 % 4) + b.0 % 4, a.1 * b.1));
            }
        }
        let layout = Self {
            branch_places: branches.map(|(from, to)| ldl.place(from, to)).collect(),
            groups,
            products,
            voltage_places: voltage_places.collect(),
            flow_places: flow_places.collect(),
            row_unknowns,
        };
        (layout, ldl)
    }
}
