//! The elimination order and fill of a structurally symmetric sparse matrix.

use std::ops::Range;
use std::sync::OnceLock;

/// Nodes are renumbered by their place in a minimum-degree order. For each place, the pattern
/// lists the later places that its row reaches once fill is included.
#[derive(Debug)]
pub(crate) struct Pattern {
    /// The node at each place.
    pub nodes: Vec<usize>,
    /// The place of each node.
    pub places: Vec<usize>,
    starts: Vec<usize>,
    /// Later places, ascending within each row.
    pub later: Vec<u32>,
    columns: OnceLock<Columns>,
}

/// The entries of a pattern by the later of their two places.
#[derive(Debug)]
pub(crate) struct Columns {
    starts: Vec<usize>,
    entries: Vec<[u32; 2]>,
}

impl Columns {
    /// For each earlier row that reaches a place: that entry's index, and the end of its row.
    #[inline(always)]
    pub fn of(&self, place: usize) -> &[[u32; 2]] {
        &self.entries[self.starts[place]..self.starts[place + 1]]
    }
}

impl Pattern {
    /// Edges may repeat, and need be given in one direction only.
    pub fn new(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut pairs: Vec<(u32, u32)> = edges
            .filter(|(a, b)| a != b)
            .flat_map(|(a, b)| [(a as u32, b as u32), (b as u32, a as u32)])
            .collect();
        pairs.sort_unstable();
        pairs.dedup();
        let mut offsets = vec![0_i32; size + 1];
        pairs.iter().for_each(|pair| offsets[pair.0 as usize + 1] += 1);
        (0..size).for_each(|node| offsets[node + 1] += offsets[node]);
        let neighbours: Vec<i32> = pairs.iter().map(|pair| pair.1 as i32).collect();

        // Any order is correct, so a refusal costs only fill.
        let nodes: Vec<usize> = feral_amd::CscPattern::new(size, &offsets, &neighbours)
            .and_then(|graph| feral_amd::amd_order(&graph).ok())
            .map_or_else(
                || (0..size).collect(),
                |order| order.iter().map(|&n| n as usize).collect(),
            );
        let mut places = vec![0; size];
        nodes.iter().enumerate().for_each(|(place, &node)| places[node] = place);

        // A row is its own later neighbours, and the rows of its children in the elimination tree.
        let (mut starts, mut later) = (vec![0], Vec::<u32>::with_capacity(pairs.len()));
        let (mut first_child, mut sibling) = (vec![None; size], vec![None; size]);
        let mut row: Vec<u32> = Vec::new();
        for (place, &node) in nodes.iter().enumerate() {
            let own = &neighbours[offsets[node] as usize..offsets[node + 1] as usize];
            row.clear();
            row.extend(
                own.iter().map(|&n| places[n as usize] as u32).filter(|&p| p as usize > place),
            );
            for child in std::iter::successors(first_child[place], |&child: &usize| sibling[child])
            {
                row.extend(&later[starts[child] + 1..starts[child + 1]]);
            }
            row.sort_unstable();
            row.dedup();
            if let Some(&parent) = row.first() {
                sibling[place] = first_child[parent as usize].replace(place);
            }
            later.extend(&row);
            starts.push(later.len());
        }
        Self { nodes, places, starts, later, columns: OnceLock::new() }
    }

    pub fn columns(&self) -> &Columns {
        self.columns.get_or_init(|| {
            let mut starts = vec![0; self.size() + 1];
            self.later.iter().for_each(|&place| starts[place as usize + 1] += 1);
            (0..self.size()).for_each(|place| starts[place + 1] += starts[place]);
            let (mut next, mut entries) = (starts.clone(), vec![[0; 2]; self.later.len()]);
            for row in (0..self.size()).map(|place| self.row(place)) {
                for entry in row.clone() {
                    let slot = &mut next[self.later[entry] as usize];
                    entries[*slot] = [entry as u32, row.end as u32];
                    *slot += 1;
                }
            }
            Columns { starts, entries }
        })
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// The indices into `later` of one row.
    #[inline(always)]
    pub fn row(&self, place: usize) -> Range<usize> {
        self.starts[place]..self.starts[place + 1]
    }

    /// Where a matrix keeps the entry of two nodes: the diagonal by place, then the upper entries,
    /// then their lower mirror images.
    pub fn slot(&self, row: usize, column: usize) -> usize {
        let (row, column) = (self.places[row], self.places[column]);
        match row.cmp(&column) {
            std::cmp::Ordering::Equal => row,
            std::cmp::Ordering::Less => self.size() + self.entry(row, column),
            _ => self.size() + self.later.len() + self.entry(row, column),
        }
    }

    /// The index into `later` of the entry that joins two different places.
    pub fn entry(&self, a: usize, b: usize) -> usize {
        let row = self.row(a.min(b));
        row.start + self.later[row].partition_point(|&place| (place as usize) < a.max(b))
    }
}
