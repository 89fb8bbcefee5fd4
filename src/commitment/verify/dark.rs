//! Which buses may be without voltage. An island may go dark as a whole, but not the largest one
//! with a generator, nor one at a DC line.

use std::collections::HashMap;

use super::faults::Faults;
use crate::commitment::schedule::ScheduleHour;
use crate::grid::{BusKind, Case};

pub(super) fn check_dark_buses(
    case: &Case,
    bus_rows: &HashMap<u64, usize>,
    hours: &[ScheduleHour],
    faults: &mut Faults,
) {
    let islands = island_of_each_bus(case, bus_rows);
    let in_service = |number: u64| {
        Some(bus_rows[&number]).filter(|&row| case.buses[row].kind != BusKind::Isolated)
    };
    let (mut sizes, mut has_source) = (vec![0; islands.len()], vec![false; islands.len()]);
    islands.iter().for_each(|&island| sizes[island] += 1);
    for unit in case.generators.iter().filter(|unit| unit.in_service) {
        if let Some(row) = in_service(unit.bus) {
            let is_load =
                unit.p_max_mw <= 0.0 && unit.p_min_mw < 0.0 && case.buses[row].kind == BusKind::Pq;
            has_source[islands[row]] |= !is_load && !unit.is_static;
        }
    }
    let largest = (0..islands.len())
        .rev()
        .filter(|&island| has_source[island])
        .max_by_key(|&island| sizes[island]);
    let mut must_be_lit: Vec<usize> = largest.into_iter().collect();
    for line in case.dc_lines.iter().filter(|line| line.in_service && line.sent_mw != 0.0) {
        let ends = [line.from_bus, line.to_bus].map(|bus| {
            in_service(bus).map(|row| islands[row]).filter(|&island| has_source[island])
        });
        if let [Some(from), Some(to)] = ends {
            must_be_lit.extend([from, to]);
        }
    }
    for (index, hour) in hours.iter().enumerate() {
        let is_dark = |row: usize| hour.vm_pu[row] == 0.0;
        let wrong = |&row: &usize| {
            is_dark(row) != is_dark(islands[row])
                || (is_dark(row) && must_be_lit.contains(&islands[row]))
        };
        if let Some(row) = (0..islands.len()).find(wrong) {
            faults.add_in(index, format!(
                "the island of bus {} is dark, but only a whole island may be, and neither the largest nor one at a DC line",
                case.buses[row].number
            ));
        }
    }
}

/// An island goes by its first bus row.
fn island_of_each_bus(case: &Case, bus_rows: &HashMap<u64, usize>) -> Vec<usize> {
    let mut parents: Vec<usize> = (0..case.buses.len()).collect();
    let root = |parents: &mut [usize], mut row: usize| {
        while parents[row] != row {
            parents[row] = parents[parents[row]];
            row = parents[row];
        }
        row
    };
    for branch in case.branches.iter().filter(|branch| branch.in_service) {
        let ends = [bus_rows[&branch.from_bus], bus_rows[&branch.to_bus]];
        if ends.iter().all(|&row| case.buses[row].kind != BusKind::Isolated) {
            let [a, b] = ends.map(|row| root(&mut parents, row));
            parents[a.max(b)] = a.min(b);
        }
    }
    (0..parents.len()).map(|row| root(&mut parents, row)).collect()
}
