//! Where each term of a program goes in the matrix of its Newton steps.

use std::sync::Arc;

use super::ldl::{Ldl, Place};
use crate::opf::program::{Links, Program};
use crate::powerflow::Pattern;

pub(super) struct Layout {
    /// The index of each row among the scalar unknowns.
    pub row_unknowns: Vec<usize>,
    /// Per state and branch, the block from its from bus to its to bus.
    pub branch_places: Vec<Place>,
    /// Column, scalar index into the matrix, and the product of the column's two coefficients.
    pub products: Vec<(usize, usize, f64)>,
    /// Per voltage term, the scalar indices of its slope and of that slope's mirror image.
    pub voltage_places: Vec<[Option<usize>; 2]>,
}

impl Layout {
    pub fn new(program: &Program<'_>) -> (Self, Ldl) {
        let nodes = program.nodes();
        let balances = (0..2 * nodes).map(|row| 4 * (row / 2) + 2 + row % 2);
        let row_unknowns: Vec<usize> =
            balances.chain(program.slots.iter().map(|slot| 4 * nodes + slot)).collect();
        let size = nodes + program.slots.last().map_or(0, |slot| slot / 4 + 1);
        let branches = program.branches();
        let mut pairs = Vec::with_capacity(2 * program.entries.len());
        for column in program.entries.chunk_by(|a, b| a.0 == b.0) {
            for (a, b) in column.iter().flat_map(|a| column.iter().map(move |b| (a, b))) {
                pairs.push((a.0, row_unknowns[a.1], row_unknowns[b.1], a.2 * b.2));
            }
        }

        let on_nodes = program.voltage_terms.iter().map(|term| (term.0, term.1));
        let on_nodes = on_nodes.chain(program.idle_entries.iter().copied());
        let mut links: Links = (pairs.iter().map(|pair| (pair.1 / 4, pair.2 / 4)))
            .chain(on_nodes.map(|(node, row)| (node, row_unknowns[row] / 4)))
            .filter(|(a, b)| a < b)
            .collect();
        links.sort_unstable();
        links.dedup();
        let analyse = || Pattern::new(size, branches.clone().chain(links.iter().copied()));
        let ldl = Ldl::new(match &program.states[..] {
            [only] => only.topology.pattern(size, &links, analyse),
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
        let layout = Self {
            branch_places: branches.map(|(from, to)| ldl.place(from, to)).collect(),
            products: (pairs.iter())
                .filter_map(|&(column, row, other, product)| {
                    Some((column, stored(row, other)?, product))
                })
                .collect(),
            voltage_places: voltage_places.collect(),
            row_unknowns,
        };
        (layout, ldl)
    }
}
