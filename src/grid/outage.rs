//! Elements that go out of service together, and what is left of the network without them.

use std::collections::HashSet;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::elements::{End, Series};
use super::{Bus, Case, Complex, Network};

/// Branches and generators that are lost at once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Outage {
    /// A name for reports.
    pub name: String,
    /// Rows of the case's branches, from 0. A row of parallel circuits loses one each time it is listed.
    pub branches: Vec<usize>,
    /// Rows of the case's generators, from 0.
    pub generators: Vec<usize>,
}

/// The outages to try, one at a time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outages {
    /// Each branch in service: one of parallel circuits, and a three-winding transformer as a whole.
    Branches,
    /// Each running unit.
    Units,
    /// Each branch, then each unit.
    All,
    /// These.
    Listed(Vec<Outage>),
}

/// What a network keeps for its outages. A line is a pair of its `ends`.
#[derive(Clone, Debug)]
pub(super) struct Connections {
    /// Whether each bus has no load, and no shunt that could stand for one.
    is_unloaded: Vec<bool>,
    /// The ends of a single circuit of each line. Empty if no line has several.
    circuit_ends: Vec<End>,
    /// For each line that is in no loop, its bus that is further from the reference.
    beyond_bridges: OnceLock<Vec<Option<usize>>>,
}

impl Connections {
    pub fn new(case: &Case, ends: &[End], series: &[Series]) -> Self {
        let stars: HashSet<u64> =
            case.branches.iter().filter_map(|branch| branch.star_bus).collect();
        let dc_lines = case.dc_lines.iter().filter(|line| line.in_service);
        let terminals: HashSet<u64> =
            dc_lines.flat_map(|line| [line.from_bus, line.to_bus]).collect();
        let is_unloaded = |bus: &Bus| {
            (bus.load_mw, bus.load_mvar) == (0.0, 0.0)
                && (bus.shunt_mw == 0.0 || stars.contains(&bus.number))
                && !terminals.contains(&bus.number)
        };
        let one_circuit = |(index, end): (usize, &End)| {
            let circuits = series[index / 2].circuits as f64;
            End { own: end.own / circuits, mutual: end.mutual / circuits, ..*end }
        };
        Self {
            is_unloaded: case.buses.iter().map(is_unloaded).collect(),
            circuit_ends: match series.iter().any(|line| line.circuits > 1) {
                true => ends.iter().enumerate().map(one_circuit).collect(),
                false => Vec::new(),
            },
            beyond_bridges: OnceLock::new(),
        }
    }
}

/// The buses that an outage parts from their island's reference.
#[derive(Default)]
pub(crate) struct CutOff {
    /// In row order.
    pub buses: Vec<usize>,
    /// For each part that is cut off, the index of one lost end in it.
    tethers: Vec<usize>,
}

impl CutOff {
    pub fn holds(&self, bus: usize) -> bool {
        self.buses.binary_search(&bus).is_ok()
    }
}

impl Network {
    /// Marks the buses that have loads, by period and bus row, or stores, which the case lacks.
    pub fn occupy(&mut self, loads: &[Vec<Complex>], store_buses: &[u64]) {
        for (bus, is_unloaded) in self.connections.is_unloaded.iter_mut().enumerate() {
            *is_unloaded = *is_unloaded
                && !store_buses.contains(&self.numbers[bus])
                && loads.iter().all(|loads| loads[bus] == Complex::ZERO);
        }
    }

    /// Whether an outage cuts off any load, or any generator but its own.
    pub fn is_split_by(&self, outage: &Outage) -> bool {
        let mut sources = (self.generator_buses.iter().enumerate())
            .filter_map(|(row, bus)| bus.filter(|_| !outage.generators.contains(&row)));
        let is_loaded = |bus: usize| !self.connections.is_unloaded[bus];
        // Most splits need no search.
        let bridges = self.beyond_bridges();
        let mut beyond =
            self.open_lines(&outage.branches).into_iter().filter_map(|line| bridges[line]);
        if beyond.any(|bus| is_loaded(bus) || sources.clone().any(|source| source == bus)) {
            return true;
        }
        let cut_off = self.cut_off(&outage.branches);
        !cut_off.buses.is_empty()
            && (cut_off.buses.iter().any(|&bus| is_loaded(bus))
                || sources.any(|bus| cut_off.holds(bus)))
    }

    /// Whether the loss of these branch rows leaves an end's branch no circuit.
    pub fn opens(&self, branches: &[usize], end: usize) -> bool {
        let lost = branches.iter().filter(|&&row| row == self.ends[end].branch).count();
        lost >= self.series[end / 2].circuits
    }

    /// The admittances that a power flow takes away for the loss of these branch rows.
    ///
    /// A bus that is cut off would make the equations singular. So each part that is cut off keeps
    /// its own end of one lost circuit: it follows the voltage at the other end, and draws nothing
    /// from there. Its voltages and flows mean nothing; see [`Self::cut_off`].
    pub fn ends_of(&self, branches: &[usize]) -> impl Iterator<Item = &End> {
        let Connections { circuit_ends, .. } = &self.connections;
        let ends = if circuit_ends.is_empty() { &self.ends } else { circuit_ends };
        let mut tethers = self.cut_off(branches).tethers;
        let lost_ends = |(at, &row): (usize, &usize)| {
            let first = self.first_end_of(row)?;
            (!self.opens(&branches[..at], first)).then_some([first, first + 1])
        };
        let is_lost = move |end: &usize| {
            let tether = tethers.iter().position(|tether| tether == end);
            tether.map(|at| tethers.swap_remove(at)).is_none()
        };
        branches
            .iter()
            .enumerate()
            .filter_map(lost_ends)
            .flatten()
            .filter(is_lost)
            .map(|end| &ends[end])
    }

    /// What the loss of these branch rows de-energises.
    pub fn cut_off(&self, branches: &[usize]) -> CutOff {
        let open = self.open_lines(branches);
        if open.len() < 2 && open.iter().all(|&line| self.beyond_bridges()[line].is_none()) {
            return CutOff::default();
        }
        let parts = self.parts_without(&open);
        let mut is_fed = vec![false; parts.len()];
        self.islands.iter().for_each(|island| is_fed[parts[island.reference]] = true);
        let buses = self.live_buses().filter(|&bus| !is_fed[parts[bus]]).collect();
        let (open_ends, mut tethers) =
            (open.iter().flat_map(|line| [2 * line, 2 * line + 1]), Vec::new());
        while let Some(tether) = open_ends.clone().find(|&end| {
            !is_fed[parts[self.ends[end].bus]] && is_fed[parts[self.ends[end].other_bus]]
        }) {
            is_fed[parts[self.ends[tether].bus]] = true;
            tethers.push(tether);
        }
        CutOff { buses, tethers }
    }

    /// The lines that lose every circuit, in order.
    fn open_lines(&self, branches: &[usize]) -> Vec<usize> {
        let ends = branches.iter().filter_map(|&row| self.first_end_of(row));
        let mut lines: Vec<usize> =
            ends.filter(|&end| self.opens(branches, end)).map(|end| end / 2).collect();
        lines.sort_unstable();
        lines.dedup();
        lines
    }

    /// For each bus, a bus that stands for all those still joined to it, by union-find.
    fn parts_without(&self, open_lines: &[usize]) -> Vec<usize> {
        let mut parents: Vec<usize> = (0..self.bus_count()).collect();
        let root = |parents: &mut [usize], mut bus: usize| {
            while parents[bus] != bus {
                parents[bus] = parents[parents[bus]];
                bus = parents[bus];
            }
            bus
        };
        for line in (0..self.series.len()).filter(|line| open_lines.binary_search(line).is_err()) {
            let End { bus, other_bus, .. } = self.ends[2 * line];
            let [from, to] = [bus, other_bus].map(|bus| root(&mut parents, bus));
            parents[from] = to;
        }
        (0..self.bus_count()).map(|bus| root(&mut parents, bus)).collect()
    }

    fn beyond_bridges(&self) -> &[Option<usize>] {
        self.connections.beyond_bridges.get_or_init(|| self.find_bridges())
    }

    /// By Tarjan's depth-first search.
    fn find_bridges(&self) -> Vec<Option<usize>> {
        let mut untried = vec![Vec::new(); self.bus_count()];
        self.ends.iter().enumerate().for_each(|(index, end)| untried[end.bus].push(index));
        let mut bridges = vec![None; self.series.len()];
        // Each bus's depth in the search, and the least depth that its subtree has a line to.
        let mut depths = vec![usize::MAX; self.bus_count()];
        let mut reach = depths.clone();
        for island in &self.islands {
            let (mut bus, mut path) = (island.reference, Vec::<usize>::new());
            depths[bus] = 0;
            loop {
                if let Some(end) = untried[bus].pop() {
                    let next = self.ends[end].other_bus;
                    if depths[next] == usize::MAX {
                        path.push(end);
                        (depths[next], bus) = (path.len(), next);
                    } else if path.last() != Some(&(end ^ 1)) {
                        reach[bus] = reach[bus].min(depths[next]);
                    }
                } else if let Some(end) = path.pop() {
                    let parent = self.ends[end].bus;
                    bridges[end / 2] = (reach[bus] > depths[parent]).then_some(bus);
                    (reach[parent], bus) = (reach[parent].min(reach[bus]), parent);
                } else {
                    break;
                }
            }
        }
        bridges
    }
}

#[cfg(test)]
mod tests {
    use crate::grid::{Case, Network, islands};

    #[test]
    fn the_buses_cut_off_are_those_outside_the_references_component() {
        let case = Case::load("case24").unwrap();
        let network = Network::new(&case).unwrap();
        let mut cutting = 0;
        for first in 0..case.branches.len() {
            for lost in (first..case.branches.len()).map(|second| [first, second]) {
                let mut ends = network.ends.clone();
                ends.retain(|end| !lost.contains(&end.branch));
                let mut parts = islands::components(&case, &ends);
                parts.retain(|buses| !buses.contains(&network.islands[0].reference));
                let mut expected = parts.concat();
                expected.sort_unstable();
                assert_eq!(network.cut_off(&lost).buses, expected, "{lost:?}");
                cutting += usize::from(!expected.is_empty());
            }
        }
        assert!(cutting > case.branches.len());
    }
}
