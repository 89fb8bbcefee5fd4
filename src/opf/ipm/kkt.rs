//! The optimality conditions of a program at an iterate, and Newton steps on them.
//!
//! Columns, bounds and branch limits are eliminated by hand. What is left is symmetric, with a
//! block of (angle, magnitude, P price, Q price) per bus and a block per four coupling rows.

use multiversion::multiversion;

use super::ldl::{Ldl, Place, ZERO};
use crate::grid::{Complex, Role};
use crate::opf::equations::{EndFlow, add_outer, dot};
use crate::opf::{Limit, Program};
use crate::powerflow::Pattern;

/// Keeps pivots away from zero. It damps steps, and does not move the solution.
const REGULARISATION: f64 = 1e-14;

/// A primal-dual point, or a step from one. Costs are in units of the program's price scale.
#[derive(Clone, Default)]
pub(super) struct Iterate {
    pub va_rad: Vec<f64>,
    /// Each node's voltage magnitude, and then each column.
    pub bounded: Vec<f64>,
    pub prices: Vec<f64>,
    /// The room above each lower bound, below each upper bound, and under each branch limit.
    pub slacks: Vec<f64>,
    /// The multiplier of each slack.
    pub duals: Vec<f64>,
}

/// How far an iterate is from optimal.
#[derive(Clone, Copy, Debug)]
pub(super) struct Residuals {
    pub primal: f64,
    pub dual: f64,
    pub cost: f64,
}

pub(super) struct Kkt<'a> {
    program: &'a Program<'a>,
    ldl: Ldl,
    /// The index of each row among the scalar unknowns.
    row_unknowns: Vec<usize>,
    /// Per period and branch, the block from its from bus to its to bus.
    branch_places: Vec<Place>,
    /// Column, scalar index into the matrix, and the product of the column's two coefficients.
    products: Vec<(usize, usize, f64)>,
    /// The Lagrangian's gradient without the multipliers of slacks, by angle and by `bounded`.
    angle_gradient: Vec<f64>,
    gradient: Vec<f64>,
    row_residuals: Vec<f64>,
    /// h and its gradient, per period and limit.
    excesses: Vec<(f64, [f64; 4])>,
    /// One over each column's diagonal.
    schur_weights: Vec<f64>,
    inverse_slacks: Vec<f64>,
    unknowns: Vec<[f64; 4]>,
    last_shift: f64,
}

impl<'a> Kkt<'a> {
    pub fn new(program: &'a Program<'a>) -> Self {
        let (network, nodes) = (program.network, program.nodes());
        let balances = (0..2 * nodes).map(|row| 4 * (row / 2) + 2 + row % 2);
        let row_unknowns: Vec<usize> =
            balances.chain(program.slots.iter().map(|slot| 4 * nodes + slot)).collect();
        let size = nodes + program.slots.last().map_or(0, |slot| slot / 4 + 1);
        let branches = (0..nodes).step_by(network.bus_count()).flat_map(|first| {
            network.ends.iter().step_by(2).map(move |end| (first + end.bus, first + end.other_bus))
        });
        let mut pairs = Vec::new();
        for column in program.entries.chunk_by(|a, b| a.0 == b.0) {
            for (a, b) in column.iter().flat_map(|a| column.iter().map(move |b| (a, b))) {
                pairs.push((a.0, row_unknowns[a.1], row_unknowns[b.1], a.2 * b.2));
            }
        }
        let couplings = pairs.iter().map(|pair| (pair.1 / 4, pair.2 / 4)).filter(|(a, b)| a < b);
        let ldl = Ldl::new(Pattern::new(size, branches.clone().chain(couplings)));
        let stored = |&(column, row, other, product): &(usize, usize, usize, f64)| {
            let place = ldl.place(row / 4, other / 4);
            (!place.transposed).then_some((
                column,
                16 * place.index + 4 * (row % 4) + other % 4,
                product,
            ))
        };
        Self {
            program,
            branch_places: branches.map(|(from, to)| ldl.place(from, to)).collect(),
            products: pairs.iter().filter_map(stored).collect(),
            ldl,
            row_unknowns,
            angle_gradient: vec![0.0; nodes],
            gradient: vec![0.0; nodes + program.columns.len()],
            row_residuals: program.demands.clone(),
            excesses: vec![(0.0, [0.0; 4]); program.periods * program.limits.len()],
            schur_weights: vec![0.0; program.columns.len()],
            inverse_slacks: Vec::new(),
            unknowns: vec![[0.0; 4]; size],
            last_shift: 0.0,
        }
    }

    /// Evaluates the conditions and assembles their Jacobian.
    pub fn evaluate(&mut self, at: &Iterate) -> Residuals {
        evaluate(self, at)
    }

    #[inline(always)]
    fn add_columns(&mut self, at: &Iterate) -> f64 {
        let (program, nodes, bounded) = (self.program, self.program.nodes(), at.bounded.len());
        let (mut total, per_scale) = (0.0, 1.0 / program.price_scale);
        for (index, column) in program.columns.iter().enumerate() {
            let own = nodes + index;
            let [cost, slope, curvature] =
                column.cost(at.bounded[own], program.network.base_mva).map(|x| x * per_scale);
            let barrier = [own, bounded + own].map(|k| at.duals[k] * self.inverse_slacks[k]);
            self.schur_weights[index] =
                1.0 / (barrier[0] + barrier[1] + curvature.max(0.0) + 1e4 * REGULARISATION);
            self.gradient[own] = slope;
            total += cost.abs();
        }
        for &(column, row, weight) in &program.entries {
            self.gradient[nodes + column] -= weight * at.prices[row];
            self.row_residuals[row] -= weight * at.bounded[nodes + column];
        }
        let matrix = self.ldl.matrix.as_flattened_mut().as_flattened_mut();
        for &(column, index, product) in &self.products {
            matrix[index] -= product * self.schur_weights[column];
        }
        total
    }

    #[inline(always)]
    fn add_buses(&mut self, at: &Iterate) {
        let (network, nodes, bounded) =
            (self.program.network, self.program.nodes(), at.bounded.len());
        for (node, bus) in (0..nodes).zip((0..network.bus_count()).cycle()) {
            let block = &mut self.ldl.matrix[self.ldl.pattern.places[node]];
            let barrier = [node, bounded + node].map(|k| at.duals[k] * self.inverse_slacks[k]);
            block[1][1] += barrier[0] + barrier[1];
            (self.angle_gradient[node], self.gradient[node]) = (0.0, 0.0);
            if !network.is_live(bus) {
                (block[0][0], block[2][2], block[3][3]) = (1.0, -1.0, -1.0);
                continue;
            }
            // Turning all angles changes nothing, so a spring on one of them replaces fixing it.
            // Its force is zero at any solution.
            if network.roles[bus] == Role::Reference {
                block[0][0] += 1e3;
            }
            let (vm, shunt) = (at.bounded[node], network.shunts[bus].conj());
            let price = Complex::new(at.prices[2 * node], at.prices[2 * node + 1]);
            self.gradient[node] = 2.0 * vm * dot(price, shunt);
            block[1][1] += 2.0 * dot(price, shunt);
            for (k, part) in [shunt.re, shunt.im].into_iter().enumerate() {
                self.row_residuals[2 * node + k] += part * vm * vm;
                block[1][2 + k] += 2.0 * vm * part;
                block[2 + k][1] += 2.0 * vm * part;
                block[2 + k][2 + k] -= REGULARISATION;
            }
        }
        // A coupling block's unused places get a pivot of their own.
        for &place in &self.ldl.pattern.places[nodes..] {
            let block = &mut self.ldl.matrix[place];
            (0..4)
                .for_each(|k| block[k][k] -= if block[k][k] == 0.0 { 1.0 } else { REGULARISATION });
        }
    }

    #[inline(always)]
    fn add_branches(&mut self, at: &Iterate, period: usize) {
        let (network, limits) = (self.program.network, &self.program.limits);
        let (first, first_limit) = (period * network.bus_count(), period * limits.len());
        let (vm, va_rad) = (&at.bounded[first..], &at.va_rad[first..][..network.bus_count()]);
        let turns: Vec<Complex> = va_rad.iter().map(|&angle| Complex::cis(angle)).collect();
        let mut limits = (first_limit..).zip(limits).peekable();
        for (index, end) in network.ends.iter().enumerate() {
            let (near, far) = (first + end.bus, first + end.other_bus);
            let flow = EndFlow::new(end, vm, &turns);
            let price = Complex::new(at.prices[2 * near], at.prices[2 * near + 1]);
            let (mut barrier, mut rating_price) = (ZERO, 0.0);
            while let Some((k, limit)) = limits.next_if(|(_, limit)| limit.end() == index) {
                let pair = 2 * at.bounded.len() + k;
                self.excesses[k] = limit.evaluate(end, &flow, va_rad);
                self.inverse_slacks[pair] =
                    1.0 / (at.slacks[pair] + give(&self.excesses[k].1) * at.duals[pair]);
                add_outer(
                    &mut barrier,
                    at.duals[pair] * self.inverse_slacks[pair],
                    &self.excesses[k].1,
                );
                rating_price +=
                    if matches!(limit, Limit::Rating(_)) { at.duals[pair] } else { 0.0 };
            }
            let hessian = flow.hessian(end, vm, price, rating_price);
            let h = |i: usize, j: usize| hessian[i][j] + barrier[i][j];
            let [p, q] = [flow.slopes.map(|slope| slope.re), flow.slopes.map(|slope| slope.im)];

            self.row_residuals[2 * near] += flow.power.re;
            self.row_residuals[2 * near + 1] += flow.power.im;
            self.angle_gradient[near] += dot(price, flow.slopes[0]);
            self.gradient[near] += dot(price, flow.slopes[1]);
            self.angle_gradient[far] += dot(price, flow.slopes[2]);
            self.gradient[far] += dot(price, flow.slopes[3]);

            let (matrix, places) = (&mut self.ldl.matrix, &self.ldl.pattern.places);
            let mut add = |index: usize, rows: [[f64; 4]; 4]| {
                let entries = matrix[index].as_flattened_mut().iter_mut();
                entries.zip(rows.as_flattened()).for_each(|(entry, added)| *entry += added);
            };
            let none = [0.0; 4];
            let (angle, magnitude) =
                ([h(0, 0), h(0, 1), p[0], q[0]], [h(1, 0), h(1, 1), p[1], q[1]]);
            add(places[near], [angle, magnitude, [p[0], p[1], 0.0, 0.0], [q[0], q[1], 0.0, 0.0]]);
            add(
                places[far],
                [[h(2, 2), h(2, 3), 0.0, 0.0], [h(3, 2), h(3, 3), 0.0, 0.0], none, none],
            );
            let place = self.branch_places[(period * network.ends.len() + index) / 2];
            if place.transposed == (index % 2 == 0) {
                add(
                    place.index,
                    [[h(2, 0), h(2, 1), p[2], q[2]], [h(3, 0), h(3, 1), p[3], q[3]], none, none],
                );
            } else {
                let pairs = [[h(0, 2), h(0, 3)], [h(1, 2), h(1, 3)], [p[2], p[3]], [q[2], q[3]]];
                add(place.index, pairs.map(|pair| [pair[0], pair[1], 0.0, 0.0]));
            }
        }
    }

    /// Calls `visit` with each limit's index and the two nodes that it joins.
    #[inline(always)]
    fn for_each_limit(program: &Program<'_>, mut visit: impl FnMut(usize, usize, usize)) {
        let network = program.network;
        for period in 0..program.periods {
            let first = period * network.bus_count();
            for (k, limit) in (period * program.limits.len()..).zip(&program.limits) {
                let end = &network.ends[limit.end()];
                visit(k, first + end.bus, first + end.other_bus);
            }
        }
    }

    /// Subtracts each limit's gradient, times a weight, from the unknowns.
    #[inline(always)]
    fn push_by_limits(&mut self, weight: impl Fn(usize, f64) -> f64) {
        Self::for_each_limit(self.program, |k, near, far| {
            let (excess, gradient) = &self.excesses[k];
            let weight = weight(k, *excess);
            for side in 0..2 {
                self.unknowns[near][side] -= weight * gradient[side];
                self.unknowns[far][side] -= weight * gradient[2 + side];
            }
        });
    }

    #[inline(always)]
    fn residuals(&mut self, at: &Iterate, cost: f64) -> Residuals {
        let (nodes, bounded) = (self.program.nodes(), at.bounded.len());
        let net = |gradient: &[f64], k: usize| gradient[k] - at.duals[k] + at.duals[bounded + k];
        for node in 0..nodes {
            self.unknowns[node] =
                [-self.angle_gradient[node], -net(&self.gradient, node), 0.0, 0.0];
        }
        self.push_by_limits(|k, _| at.duals[2 * bounded + k]);
        let by_voltage = self.unknowns[..nodes].iter().flat_map(|node| [node[0], node[1]]);
        let limit_slacks = self.excesses.iter().zip(&at.slacks[2 * bounded..]);
        let excesses = limit_slacks.map(|(limit, slack)| (limit.0 + slack) / (1.0 + 1e4 * slack));
        Residuals {
            primal: largest(self.row_residuals.iter().copied().chain(excesses)),
            dual: largest(by_voltage.chain((nodes..bounded).map(|k| net(&self.gradient, k)))),
            cost,
        }
    }

    /// Factors, adding to the voltages' curvature until steps lead to a minimum.
    pub fn factor(&mut self) -> Option<()> {
        let nodes = self.program.nodes();
        let wanted = 2 * nodes + 4 * (self.unknowns.len() - nodes);
        let mut shift = 0.0;
        while self.ldl.factor().is_none_or(|negatives| negatives > wanted) {
            let added = if shift == 0.0 { (self.last_shift / 4.0).max(1e-3) } else { 7.0 * shift };
            for &place in &self.ldl.pattern.places[..nodes] {
                (0..2).for_each(|k| self.ldl.matrix[place][k][k] += added);
            }
            shift += added;
            if shift > 1e12 {
                return None;
            }
        }
        self.last_shift = if shift > 0.0 { shift } else { self.last_shift / 4.0 };
        Some(())
    }

    /// The largest imbalance of any row, which costs far less than a whole evaluation.
    pub fn mismatch(&self, at: &Iterate) -> f64 {
        let (program, network) = (self.program, self.program.network);
        let mut residuals = program.demands.clone();
        program.entries.iter().for_each(|&(column, row, weight)| {
            residuals[row] -= weight * at.bounded[program.nodes() + column]
        });
        let voltages: Vec<Complex> = at
            .bounded
            .iter()
            .zip(&at.va_rad)
            .map(|(&vm, &va)| Complex::from_polar(vm, va))
            .collect();
        for (rows, voltages) in
            residuals.chunks_mut(2 * network.bus_count()).zip(voltages.chunks(network.bus_count()))
        {
            for bus in network.live_buses() {
                let injection = network.admittance.injection(bus, voltages);
                (rows[2 * bus], rows[2 * bus + 1]) =
                    (rows[2 * bus] + injection.re, rows[2 * bus + 1] + injection.im);
            }
        }
        largest(residuals.into_iter())
    }

    /// The Newton step toward slack * dual = target, for each pair.
    pub fn step(&mut self, at: &Iterate, targets: &[f64], step: &mut Iterate) {
        newton_step(self, at, targets, step);
    }
}

/// How far a limit may give way in a step, per unit of change in its multiplier. This caps the
/// stiffness of a binding limit, which would otherwise swamp the rest of its blocks.
#[inline(always)]
fn give(gradient: &[f64; 4]) -> f64 {
    1e-13 * gradient.iter().map(|slope| slope * slope).sum::<f64>()
}

/// The largest magnitude, or NaN if there is one.
#[inline(always)]
pub(super) fn largest(values: impl Iterator<Item = f64>) -> f64 {
    f64::from_bits(values.fold(0, |largest, value| largest.max(value.abs().to_bits())))
}

#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn evaluate(kkt: &mut Kkt<'_>, at: &Iterate) -> Residuals {
    kkt.ldl.matrix.fill(ZERO);
    kkt.row_residuals.copy_from_slice(&kkt.program.demands);
    kkt.inverse_slacks.resize(at.slacks.len(), 0.0);
    kkt.inverse_slacks
        .iter_mut()
        .zip(&at.slacks)
        .for_each(|(inverse, slack)| *inverse = 1.0 / slack);
    let cost = kkt.add_columns(at);
    kkt.add_buses(at);
    for period in 0..kkt.program.periods {
        kkt.add_branches(at, period);
    }
    kkt.residuals(at, cost)
}

#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn newton_step(kkt: &mut Kkt<'_>, at: &Iterate, targets: &[f64], step: &mut Iterate) {
    let (program, nodes, bounded) = (kkt.program, kkt.program.nodes(), at.bounded.len());
    // For now `step.duals` holds target / slack, and `step.bounded` the right-hand side.
    let scaled = step.duals.iter_mut().zip(targets).zip(&kkt.inverse_slacks);
    scaled.for_each(|((dual, target), inverse)| *dual = target * inverse);
    let pulls = step.duals[..bounded].iter().zip(&step.duals[bounded..]).zip(&kkt.gradient);
    step.bounded
        .iter_mut()
        .zip(pulls)
        .for_each(|(side, ((low, high), slope))| *side = low - high - slope);

    kkt.unknowns[nodes..].fill([0.0; 4]);
    for node in 0..nodes {
        kkt.unknowns[node] = [-kkt.angle_gradient[node], step.bounded[node], 0.0, 0.0];
    }
    let (limit_slacks, limit_duals) = (&at.slacks[2 * bounded..], &at.duals[2 * bounded..]);
    let pushes = &step.duals[2 * bounded..];
    let inverses = std::mem::take(&mut kkt.inverse_slacks);
    kkt.push_by_limits(|k, excess| {
        pushes[k] + limit_duals[k] * (excess * inverses[2 * bounded + k] + 1.0)
    });
    kkt.inverse_slacks = inverses;
    let unknowns = kkt.unknowns.as_flattened_mut();
    kkt.row_unknowns
        .iter()
        .zip(&kkt.row_residuals)
        .for_each(|(&index, residual)| unknowns[index] = -residual);
    for &(column, row, weight) in &program.entries {
        unknowns[kkt.row_unknowns[row]] +=
            weight * kkt.schur_weights[column] * step.bounded[nodes + column];
    }

    kkt.ldl.solve(&mut kkt.unknowns);

    let unknowns = kkt.unknowns.as_flattened();
    step.prices
        .iter_mut()
        .zip(&kkt.row_unknowns)
        .for_each(|(price, &index)| *price = unknowns[index]);
    for (node, solved) in kkt.unknowns[..nodes].iter().enumerate() {
        (step.va_rad[node], step.bounded[node]) = (solved[0], solved[1]);
    }
    for &(column, row, weight) in &program.entries {
        step.bounded[nodes + column] += weight * step.prices[row];
    }
    step.bounded[nodes..]
        .iter_mut()
        .zip(&kkt.schur_weights)
        .for_each(|(side, weight)| *side *= weight);
    let (above, rest) = step.slacks.split_at_mut(bounded);
    let (below, under) = rest.split_at_mut(bounded);
    above.copy_from_slice(&step.bounded);
    below.iter_mut().zip(&step.bounded).for_each(|(room, change)| *room = -change);
    Kkt::for_each_limit(program, |k, near, far| {
        let ((excess, slopes), near, far) =
            (&kkt.excesses[k], &kkt.unknowns[near], &kkt.unknowns[far]);
        let rise =
            slopes[0] * near[0] + slopes[1] * near[1] + slopes[2] * far[0] + slopes[3] * far[1];
        under[k] = -excess - limit_slacks[k] - rise;
    });
    let pairs = at.duals.iter().zip(at.slacks.iter().zip(&step.slacks)).zip(&kkt.inverse_slacks);
    for (change, ((dual, (slack, room)), inverse)) in step.duals.iter_mut().zip(pairs) {
        *change -= dual * (slack + room) * inverse;
    }
    for ((room, change), limit) in
        step.slacks[2 * bounded..].iter_mut().zip(&step.duals[2 * bounded..]).zip(&kkt.excesses)
    {
        *room += give(&limit.1) * change;
    }
}
