//! Elements that go out of service together, and whether the network stays whole without them.

use serde::{Deserialize, Serialize};

use super::Network;

/// Branches and generators that are lost at once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Outage {
    /// A name for reports.
    pub name: String,
    /// Rows of the case's branches, from 0.
    pub branches: Vec<usize>,
    /// Rows of the case's generators, from 0.
    pub generators: Vec<usize>,
}

/// The outages to try, one at a time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outages {
    /// Each branch in service.
    Branches,
    /// Each running unit.
    Units,
    /// Each branch, then each unit.
    All,
    /// These.
    Listed(Vec<Outage>),
}

impl Network {
    /// Whether an island falls apart without these branch rows.
    pub fn splits(&self, branches: &[usize]) -> bool {
        let lost: Vec<usize> =
            branches.iter().filter_map(|&row| Some(self.first_end_of(row)? / 2)).collect();
        let bridges = self.bridges.get_or_init(|| self.find_bridges());
        lost.iter().any(|&line| bridges[line]) || (lost.len() > 1 && self.is_cut_by(&lost))
    }

    /// Union-find over the lines that remain. A line is a pair of `ends`.
    fn is_cut_by(&self, lost: &[usize]) -> bool {
        let mut parents: Vec<usize> = (0..self.bus_count()).collect();
        let roots = |parents: &mut [usize], line: usize| {
            [self.ends[2 * line].bus, self.ends[2 * line].other_bus].map(|mut bus| {
                while parents[bus] != bus {
                    parents[bus] = parents[parents[bus]];
                    bus = parents[bus];
                }
                bus
            })
        };
        for line in (0..self.series.len()).filter(|line| !lost.contains(line)) {
            let [from, to] = roots(&mut parents, line);
            parents[from] = to;
        }
        lost.iter().map(|&line| roots(&mut parents, line)).any(|[from, to]| from != to)
    }

    /// Whether each line is in no loop, by Tarjan's depth-first search.
    fn find_bridges(&self) -> Vec<bool> {
        let mut untried = vec![Vec::new(); self.bus_count()];
        self.ends.iter().enumerate().for_each(|(index, end)| untried[end.bus].push(index));
        let mut bridges = vec![false; self.series.len()];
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
                    bridges[end / 2] = reach[bus] > depths[parent];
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
    fn splitting_agrees_with_counting_the_components() {
        let case = Case::load("case24").unwrap();
        let network = Network::new(&case).unwrap();
        let mut splitting = 0;
        for first in 0..case.branches.len() {
            for lost in (first..case.branches.len()).map(|second| vec![first, second]) {
                let lost = if lost[0] == lost[1] { &lost[..1] } else { &lost };
                let mut ends = network.ends.clone();
                ends.retain(|end| !lost.contains(&end.branch));
                let splits = islands::components(&case, &ends).len() > 1;
                assert_eq!(network.splits(lost), splits, "{lost:?}");
                splitting += usize::from(splits);
            }
        }
        assert!(splitting > case.branches.len());
    }
}
