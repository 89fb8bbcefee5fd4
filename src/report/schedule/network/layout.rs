//! Where each bus is drawn: at its coordinates, or else by sparse stress majorisation with
//! stochastic gradient descent (Zheng, Pawar and Goodman, 2019).

use std::collections::VecDeque;

use crate::grid::{Case, Complex};
use crate::random::Stream;

/// Every bus keeps its distance from so many, spread over the network, and from its nearest.
const PIVOTS: usize = 60;
const NEAREST: usize = 30;
const EPOCHS: usize = 30;

/// A point for each bus row, and whether those are the case's own. `links` joins bus rows.
pub(super) fn positions(case: &Case, links: &[[usize; 2]]) -> (Vec<Complex>, bool) {
    let neighbours = connected(case.buses.len(), links);
    let (rows, mut given) = (case.bus_rows(), vec![None; case.buses.len()]);
    for &(number, x, y) in &case.labels.positions {
        if let Some(&row) = rows.get(&number).filter(|_| x.abs() < 1e12 && y.abs() < 1e12) {
            given[row] = Some(Complex::new(x, y));
        }
    }
    let known: Vec<usize> = (0..given.len()).filter(|&bus| given[bus].is_some()).collect();
    if 2 * known.len() < given.len() || known.iter().all(|&bus| given[bus] == given[known[0]]) {
        return (turned_wide(laid_out(&neighbours)), false);
    }
    // A bus without coordinates, such as a transformer's star point, joins its neighbours.
    for (bus, _) in breadth_first(&neighbours, &known, usize::MAX).into_iter().skip(known.len()) {
        let placed: Vec<Complex> = neighbours[bus].iter().filter_map(|&own| given[own]).collect();
        given[bus] = Some(placed.iter().sum::<Complex>() / placed.len() as f64);
    }
    (given.into_iter().flatten().collect(), true)
}

/// Each bus's neighbours. Every island is tied to the one before it, to be drawn beside it.
fn connected(count: usize, links: &[[usize; 2]]) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); count];
    for &[from, to] in links {
        neighbours[from].push(to);
        neighbours[to].push(from);
    }
    let (mut is_reached, mut last) = (vec![false; count], None::<usize>);
    for first in 0..count {
        if is_reached[first] {
            continue;
        }
        let island = breadth_first(&neighbours, &[first], usize::MAX);
        island.iter().for_each(|&(bus, _)| is_reached[bus] = true);
        if let Some(earlier) = last.replace(island[island.len() - 1].0) {
            neighbours[earlier].push(first);
            neighbours[first].push(earlier);
        }
    }
    neighbours
}

/// The `most` nearest buses with their hops, the sources first.
fn breadth_first(neighbours: &[Vec<usize>], sources: &[usize], most: usize) -> Vec<(usize, usize)> {
    let mut seen: std::collections::HashSet<usize> = sources.iter().copied().collect();
    let mut queue: VecDeque<_> = sources.iter().map(|&bus| (bus, 0)).collect();
    let mut reached = Vec::new();
    while let Some((bus, hops)) = queue.pop_front().filter(|_| reached.len() < most) {
        reached.push((bus, hops));
        let fresh = neighbours[bus].iter().filter(|&&next| seen.insert(next));
        queue.extend(fresh.map(|&next| (next, hops + 1)));
    }
    reached
}

/// Minimises the sum of weight (|x_bus - x_other| - hops)^2, with weight = 1 / hops^2. A pivot
/// stands for its share of all the buses.
fn laid_out(neighbours: &[Vec<usize>]) -> Vec<Complex> {
    let count = neighbours.len();
    let mut terms: Vec<(usize, usize, f64, f64)> = Vec::new();
    let mut add = |bus: usize, other: usize, hops: usize, buses: f64| {
        terms.extend((hops > 0).then(|| (bus, other, hops as f64, buses / (hops * hops) as f64)))
    };
    let (pivots, mut hops_to_a_pivot, mut pivot) = (PIVOTS.min(count), vec![usize::MAX; count], 0);
    for _ in 0..pivots {
        for (bus, hops) in breadth_first(neighbours, &[pivot], usize::MAX) {
            add(bus, pivot, hops, (count as f64 / pivots as f64).min(hops as f64));
            hops_to_a_pivot[bus] = hops_to_a_pivot[bus].min(hops);
        }
        pivot = (0..count).max_by_key(|&bus| hops_to_a_pivot[bus]).unwrap_or(0);
    }
    for bus in 0..count {
        for (other, hops) in breadth_first(neighbours, &[bus], NEAREST) {
            add(bus, other, hops, 1.0);
        }
    }
    let stream = Stream::new(0);
    let terms: Vec<_> = stream.permutation(terms.len()).into_iter().map(|k| terms[k]).collect();
    let start = |bus: u64| Complex::new(stream.symmetric(2 * bus), stream.symmetric(2 * bus + 1));
    let mut points: Vec<Complex> = (0..count as u64).map(start).collect();
    // The step shrinks from one that satisfies any term at once to one that barely moves a bus.
    let (first_step, last_step) = (terms.iter().map(|term| 1.0 / term.3).fold(1.0, f64::max), 0.02);
    for epoch in 0..EPOCHS {
        let step = first_step * (last_step / first_step).powf(epoch as f64 / (EPOCHS - 1) as f64);
        for &(bus, other, hops, weight) in &terms {
            let apart = points[bus] - points[other];
            let excess = 1.0 - hops / apart.norm_sqr().sqrt().max(1e-9);
            points[bus] -= apart * (0.5 * excess * (step * weight).min(1.0));
        }
    }
    points
}

/// With the principal axis level. Its angle is half that of the sum of the squared points.
fn turned_wide(points: Vec<Complex>) -> Vec<Complex> {
    let centre = points.iter().sum::<Complex>() / points.len() as f64;
    let squares: Complex = points.iter().map(|point| (point - centre).powi(2)).sum();
    let turn = Complex::from_polar(1.0, -squares.arg() / 2.0);
    points.into_iter().map(|point| (point - centre) * turn).collect()
}

#[cfg(test)]
mod tests {
    use super::positions;
    use crate::grid::{Case, Complex};

    #[test]
    fn a_ring_is_drawn_round_and_a_lone_bus_beside_it() {
        let links: Vec<[usize; 2]> = (0..13).map(|bus| [bus, (bus + 1) % 13]).collect();
        let (points, are_given) = positions(&Case::load("case14").unwrap(), &links);
        let centre = points[..13].iter().sum::<Complex>() / 13.0;
        let radii: Vec<f64> = points.iter().map(|point| (point - centre).norm()).collect();
        assert!(!are_given && radii[13] > radii[0]);
        assert!(radii[..13].iter().all(|radius| (radius / radii[0] - 1.0).abs() < 0.15));
    }

    #[test]
    fn coordinates_are_kept_and_a_bus_without_any_lies_between_its_neighbours() {
        let mut case = Case::load("case14").unwrap();
        let placed = (1..=14).filter(|&bus| bus != 5).map(|bus| (bus, bus as f64, 7.0));
        case.labels.positions = placed.collect();
        let links: Vec<[usize; 2]> = (0..13).map(|bus| [bus, bus + 1]).collect();
        let line = (1..=14).map(|x| Complex::new(x.into(), 7.0)).collect();
        assert_eq!(positions(&case, &links), (line, true));
    }
}
