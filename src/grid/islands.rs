//! Splits a network into islands and gives each a reference bus.

use super::elements::{End, Role};
use super::{BusKind, Case};
use crate::error::note;

/// Connected buses with at least one generator.
#[derive(Clone, Debug)]
pub(crate) struct Island {
    pub reference: usize,
    /// Buses that also hold their angle in a power flow, but not in a dispatch.
    pub further_references: Vec<usize>,
    pub buses: Vec<usize>,
}

impl Island {
    pub fn holds_any(&self, mut buses: impl Iterator<Item = usize>) -> bool {
        buses.any(|bus| self.buses.binary_search(&bus).is_ok())
    }
}

/// The islands that have a source, and each bus's role. `capacity_mw` is the in-service
/// capacity of each bus, or `None` where there is no generator.
pub(super) fn find(
    case: &Case,
    ends: &[End],
    capacity_mw: &[Option<f64>],
    warnings: &mut Vec<String>,
) -> (Vec<Island>, Vec<Role>) {
    let mut roles = vec![Role::Dead; case.buses.len()];
    let (mut islands, mut stranded) = (Vec::new(), Vec::new());
    for buses in components(case, ends) {
        let Some(reference) = choose_reference(case, &buses, capacity_mw, warnings) else {
            stranded.extend(buses);
            continue;
        };
        for &bus in &buses {
            let regulated = case.buses[bus].kind != BusKind::Pq && capacity_mw[bus].is_some();
            roles[bus] = if regulated { Role::Pv } else { Role::Pq };
        }
        roles[reference] = Role::Reference;
        let is_further =
            |&bus: &usize| roles[bus] == Role::Pv && case.buses[bus].kind == BusKind::Reference;
        let further_references = buses.iter().copied().filter(is_further).collect();
        islands.push(Island { reference, further_references, buses });
    }
    if islands.len() > 1 {
        let references = islands.iter().map(|island| case.buses[island.reference].number);
        let what = format!("{} islands, with reference buses", islands.len());
        note(warnings, &what, references, "each is solved on its own");
        let is_unfed = |island: &&Island| {
            island.buses.iter().all(|&bus| capacity_mw[bus].is_none_or(|mw| mw <= 0.0))
                && island.buses.iter().any(|&bus| case.buses[bus].load_mw > 0.0)
        };
        let unfed =
            islands.iter().filter(is_unfed).map(|island| case.buses[island.reference].number);
        let effect =
            "a power flow serves its load from that bus all the same, and a dispatch cannot";
        note(warnings, "no generating capacity in the island of bus", unfed, effect);
    }
    let lost_mw: f64 = stranded.iter().map(|&bus| case.buses[bus].load_mw).sum();
    let effect = format!("no path to a generator, so {lost_mw:.2} MW of load is not served");
    note(warnings, "stranded bus", stranded.iter().map(|&bus| case.buses[bus].number), &effect);
    let isolated = case.buses.iter().filter(|bus| bus.kind == BusKind::Isolated);
    let effect = "type 4, so left out with its load, generators and branches";
    note(warnings, "isolated bus", isolated.map(|bus| bus.number), effect);
    (islands, roles)
}

/// Sets of connected buses in service, each in row order.
pub(super) fn components(case: &Case, ends: &[End]) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); case.buses.len()];
    for end in ends {
        neighbours[end.bus].push(end.other_bus);
    }
    let mut seen: Vec<bool> = case.buses.iter().map(|bus| bus.kind == BusKind::Isolated).collect();
    let mut components = Vec::new();
    for first in 0..seen.len() {
        if std::mem::replace(&mut seen[first], true) {
            continue;
        }
        let (mut members, mut visited) = (vec![first], 0);
        while let Some(&bus) = members.get(visited) {
            visited += 1;
            let unseen = |&&next: &&usize| !std::mem::replace(&mut seen[next], true);
            members.extend(neighbours[bus].iter().filter(unseen));
        }
        members.sort_unstable();
        components.push(members);
    }
    components
}

/// The first marked reference bus that has a generator in service; failing that, the bus with
/// the most capacity, PV buses first.
fn choose_reference(
    case: &Case,
    buses: &[usize],
    capacity_mw: &[Option<f64>],
    warnings: &mut Vec<String>,
) -> Option<usize> {
    let number = |bus: usize| case.buses[bus].number;
    let marked: Vec<usize> =
        buses.iter().copied().filter(|&bus| case.buses[bus].kind == BusKind::Reference).collect();
    if let Some(&first) = marked.iter().find(|&&bus| capacity_mw[bus].is_some()) {
        let others = marked.iter().filter(|&&bus| bus != first);
        let (fed, unfed): (Vec<usize>, Vec<usize>) =
            others.partition(|&&bus| capacity_mw[bus].is_some());
        let effect = format!(
            "a power flow holds its angle as well as that of bus {}, and a dispatch does not",
            number(first)
        );
        note(warnings, "extra reference bus", fed.into_iter().map(number), &effect);
        let effect = "it has no generator in service, so it is a PQ bus";
        note(warnings, "extra reference bus", unfed.into_iter().map(number), effect);
        return Some(first);
    }
    let sources = buses.iter().rev().filter_map(|&bus| Some((bus, capacity_mw[bus]?)));
    let is_pv = |bus: usize| case.buses[bus].kind == BusKind::Pv;
    let (largest, _) =
        sources.max_by(|a, b| is_pv(a.0).cmp(&is_pv(b.0)).then(a.1.total_cmp(&b.1)))?;
    let cause = match marked.first() {
        Some(&bus) => format!("reference bus {} has no generator in service", number(bus)),
        None => format!("the island of bus {} has no reference bus", number(buses[0])),
    };
    warnings.push(format!(
        "{cause}: bus {}, which has the most generating capacity, is the reference",
        number(largest)
    ));
    Some(largest)
}
