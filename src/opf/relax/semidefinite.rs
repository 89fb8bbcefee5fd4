//! The semidefinite relaxation of an island's AC equations.
//!
//! Powers are linear in W = V V*. Of all that this says about W, the relaxation keeps that it is
//! positive semidefinite. That is so if it holds on each clique of a chordal extension of the
//! network (Grone, Johnson, Sa and Wolkowicz), and the fill of a factorisation is such an extension.
//!
//! A short line's flow is a large admittance times a small difference of W's entries, which rounding
//! would swamp. So a pair's variables are |V_i - V_k|^2 and Im W_ik, and a clique's matrix is that
//! of its first voltage and of the others' differences from it.

use std::f64::consts::PI;
use std::ops::Range;

use super::conic::{Certificate, Cone, ConicProgram, rough_work};
use super::{Injection, PriceCut};
use crate::grid::{Complex, Island, Network, Pattern};
use crate::milp::{Linear, Variable};
use crate::opf::program::Topology;

/// Each |V_i - V_k|^2 starts here, which is well inside the cones.
const FIRST_SPREAD: f64 = 0.01;

/// The real and the imaginary part.
type Parts = [Linear; 2];

/// The entries of W on the pattern.
struct Products<'a> {
    pattern: &'a Pattern,
    /// |V|^2 by bus row.
    squares: Vec<Option<Variable>>,
    /// By entry of the pattern: |V_i - V_k|^2, and Im W_ik where i has the earlier place.
    pairs: Vec<Option<[Variable; 2]>>,
}

impl<'a> Products<'a> {
    fn add(
        program: &mut ConicProgram,
        topology: &'a Topology,
        island: &Island,
        lit: &Linear,
    ) -> Self {
        let (pattern, limits) = (topology.bus_pattern(), &topology.network.vm_limits);
        let (mut squares, mut pairs) =
            (vec![None; pattern.size()], vec![None; pattern.later.len()]);
        let (model, least_lit) = (&mut program.model, lit.constant());
        for &bus in &island.buses {
            let (least, most) = (limits[bus].0.max(0.0).powi(2), limits[bus].1.powi(2));
            let square = model.continuous(least * least_lit, most, 0.0);
            if lit.variables().count() > 0 {
                model.at_most(lit * least, square);
            }
            program.guesses.push((square, (least + most) / 2.0));
            squares[bus] = Some(square);
            for entry in pattern.row(pattern.places[bus]) {
                let (near, far) =
                    (limits[bus].1, limits[pattern.nodes[pattern.later[entry] as usize]].1);
                let spread = model.continuous(0.0, (near + far).powi(2), 0.0);
                program.guesses.push((spread, FIRST_SPREAD));
                pairs[entry] = Some([spread, model.continuous(-near * far, near * far, 0.0)]);
            }
        }
        Self { pattern, squares, pairs }
    }

    /// weight V_i conj(V_k).
    fn times(&self, i: usize, k: usize, weight: Complex) -> Parts {
        let square = |bus: usize| self.squares[bus].map_or_else(Linear::default, Linear::from);
        let (here, there) = (self.pattern.places[i], self.pattern.places[k]);
        let [re, im] = match (i != k).then(|| self.pairs[self.pattern.entry(here, there)]).flatten()
        {
            Some([spread, turn]) => [
                &(square(i) + square(k) - spread) * 0.5,
                turn * if here < there { 1.0 } else { -1.0 },
            ],
            None => [square(i), Linear::default()],
        };
        [&re * weight.re + &im * -weight.im, &re * weight.im + &im * weight.re]
    }

    /// V_bus conj(sum of admittance V_other), times a scale.
    fn power(&self, bus: usize, admittances: &[(usize, Complex)], scale: f64) -> Parts {
        sum(admittances
            .iter()
            .map(|&(other, admittance)| self.times(bus, other, admittance.conj() * scale)))
    }

    fn cone(&self, clique: &[usize]) -> Cone {
        let signed = |index: usize| {
            [(clique[index], 1.0), (clique[0], -1.0)].into_iter().take(1 + index.min(1))
        };
        Cone::new(clique.len(), |row, column| {
            sum(signed(row).flat_map(|(i, left)| {
                signed(column).map(move |(k, right)| self.times(i, k, Complex::from(left * right)))
            }))
        })
    }
}

fn sum(terms: impl Iterator<Item = Parts>) -> Parts {
    terms.fold(Parts::default(), |[re, im], [more_re, more_im]| [re + more_re, im + more_im])
}

/// The bus rows of each maximal clique. A place and its row form a clique, and only that of a child
/// in the elimination tree can hold it.
fn cliques(pattern: &Pattern) -> impl Iterator<Item = Vec<usize>> {
    let later = |place: usize| &pattern.later[pattern.row(place)];
    let mut is_held = vec![false; pattern.size()];
    for row in (0..pattern.size()).map(later).filter(|row| !row.is_empty()) {
        is_held[row[0] as usize] |= later(row[0] as usize).len() + 1 == row.len();
    }
    (0..pattern.size()).filter(move |&place| !is_held[place] && !later(place).is_empty()).map(
        move |place| {
            let places = later(place).iter().rev().map(|&other| other as usize).chain([place]);
            places.map(|place| pattern.nodes[place]).collect()
        },
    )
}

/// An island's variables, rows and cones in a program.
pub(crate) struct SemidefiniteIsland {
    variables: Range<usize>,
    /// All but the balances.
    rows: Range<usize>,
    cones: Range<usize>,
    /// Each balance's row and bus row, and whether its price is that of active or reactive power.
    balances: Vec<(usize, usize, Complex)>,
}

impl SemidefiniteIsland {
    /// The likely work of a solve with all islands, for knowing not to build it.
    pub fn rough_work(topology: &Topology) -> f64 {
        let pattern = topology.bus_pattern();
        rough_work(
            3 * pattern.size() + 2 * pattern.later.len(),
            cliques(pattern).map(|clique| clique.len()),
        )
    }

    /// `injections` is by bus row. `lit` is 1, or a variable that is 0 if the island is dark.
    pub fn add(
        program: &mut ConicProgram,
        topology: &Topology,
        (island, lit): (&Island, &Linear),
        injections: &[Injection],
        switched_shunts: bool,
    ) -> Self {
        let network = &*topology.network;
        let first = (program.model.columns.len(), program.model.row_count(), program.cones.len());
        let products = Products::add(program, topology, island, lit);
        let holds = |bus: usize| products.squares[bus].is_some();
        let cliques = cliques(products.pattern).filter(|clique| holds(clique[0]));
        program.cones.extend(cliques.map(|clique| products.cone(&clique)));
        for (index, end) in network.ends.iter().enumerate().filter(|(_, end)| holds(end.bus)) {
            if end.rating_pu.is_finite() {
                // |S| <= rating, as [1 s; conj(s) 1] >= 0 with s = S / rating.
                let admittances = [(end.bus, end.own), (end.other_bus, end.mutual)];
                program.cones.push(Cone::new(2, |row, column| match row == column {
                    true => [1.0.into(), Linear::default()],
                    false => products.power(end.bus, &admittances, end.rating_pu.recip()),
                }));
            }
            // Angles within half a turn of each other lie on one side of a line through zero.
            if end.max_lead_rad + network.ends[index ^ 1].max_lead_rad <= PI {
                let [_, past] =
                    products.times(end.bus, end.other_bus, Complex::cis(-end.max_lead_rad));
                program.model.at_most(past, 0.0);
            }
        }
        let mut added = Self {
            variables: first.0..program.model.columns.len(),
            rows: first.1..program.model.row_count(),
            cones: first.2..program.cones.len(),
            balances: Vec::new(),
        };
        for &bus in &island.buses {
            let shunt_mvar = network.shunts[bus].im * network.base_mva * f64::from(switched_shunts);
            let drawn = products.power(bus, network.admittance.row(bus), network.base_mva);
            let [switched, _] = products.times(bus, bus, shunt_mvar.into());
            added.add_balances(program, (bus, &injections[bus]), drawn, switched);
        }
        added
    }

    /// `drawn` is what the network takes, and `switched` what switching off the shunt adds to that.
    fn add_balances(
        &mut self,
        program: &mut ConicProgram,
        (bus, injection): (usize, &Injection),
        [active, reactive]: Parts,
        switched: Linear,
    ) {
        let model = &mut program.model;
        let (least_switched, most_switched) = model.span(&switched);
        let is_rigid = matches!(&injection.reactive_range, [Some(low), Some(high)]
            if model.span(&(high.clone() - low)).1 <= 0.0 && least_switched == most_switched && most_switched == 0.0);
        let mut add = |unit: Complex, low: f64, surplus: Linear, high: f64| {
            self.balances.push((model.row_count(), bus, unit));
            model.between(low, surplus, high);
        };
        add(Complex::ONE, 0.0, injection.active.clone() - active, 0.0);
        let surplus = |free: &Linear, is_off: bool| {
            injection.reactive.clone() + free - &reactive - &switched * f64::from(is_off)
        };
        let [low, high] = &injection.reactive_range;
        if let Some(high) = high {
            add(
                Complex::I,
                0.0,
                surplus(high, least_switched < 0.0),
                if is_rigid { 0.0 } else { f64::INFINITY },
            );
        }
        if let Some(low) = low.as_ref().filter(|_| !is_rigid) {
            add(Complex::I, f64::NEG_INFINITY, surplus(low, most_switched > 0.0), 0.0);
        }
    }
}

impl PriceCut {
    /// What a certificate says of these islands alone. They must be ones that are always lit.
    pub fn of_certificate(
        network: &Network,
        islands: &[SemidefiniteIsland],
        certificate: &Certificate,
    ) -> Self {
        let mut cut = Self { prices: vec![Complex::ZERO; network.bus_count()], floor: 0.0 };
        for island in islands {
            for &(row, bus, unit) in &island.balances {
                cut.prices[bus] += unit * certificate.row_prices[row];
            }
            let parts = (certificate.by_variable[island.variables.clone()].iter())
                .chain(&certificate.by_row[island.rows.clone()])
                .chain(&certificate.by_cone[island.cones.clone()]);
            cut.floor += parts.sum::<f64>();
        }
        cut
    }
}
