//! The optimality conditions of a program at an iterate, and Newton steps on them.
//!
//! With voltages v, columns x and prices y, the rows are c(v) - A x = 0. Slacks and their
//! multipliers are eliminated by hand, which adds the barriers' curvature to the Hessian H of v
//! and the diagonal D of x. Eliminating x too leaves the Schur complement
//!
//! ```text
//! [ H      J'      ] [dv]   [ -g_v                ]
//! [ J  -A D^-1 A'  ] [dy] = [ -r - A D^-1 g_x     ]
//! ```
//!
//! where J = dc/dv, r is the rows' residual and g the barrier Lagrangian's gradient. It has a
//! block of (angle, magnitude, P price, Q price) per bus and a block per four coupling rows.

use multiversion::multiversion;

use super::layout::Layout;
use super::ldl::{Ldl, ZERO};
use super::tuning::TUNING;
use crate::grid::{Complex, Role};
use crate::opf::equations::{EndFlow, Limit, add_outer, dot};
use crate::opf::program::{Program, State};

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
    /// Whether a branch limit has that residual, and not a balance.
    pub is_of_limit: bool,
    pub dual: f64,
    pub cost: f64,
}

pub(super) struct Kkt<'a> {
    program: &'a Program<'a>,
    ldl: Ldl,
    layout: Layout,
    /// The Lagrangian's gradient without the multipliers of slacks, by angle and by `bounded`.
    angle_gradient: Vec<f64>,
    gradient: Vec<f64>,
    row_residuals: Vec<f64>,
    /// h and its gradient, per period and limit.
    excesses: Vec<(f64, [f64; 4])>,
    /// One over each column's diagonal.
    schur_weights: Vec<f64>,
    /// Their sum over each group of columns.
    group_weights: Vec<f64>,
    inverse_slacks: Vec<f64>,
    unknowns: Vec<[f64; 4]>,
    /// The most curvature that each branch, and each node's magnitude, can have at its prices.
    branch_scales: Vec<f64>,
    node_scales: Vec<f64>,
    last_shift: f64,
    /// See [`give`].
    pub softness: f64,
    /// Whether concave costs keep their curvature. Steps leave it out.
    is_exact: bool,
}

impl<'a> Kkt<'a> {
    pub fn new(program: &'a Program<'a>) -> Self {
        let (layout, ldl) = Layout::new(program);
        let (nodes, size) = (program.nodes(), ldl.pattern.size());
        Self {
            program,
            branch_scales: vec![0.0; layout.branch_places.len()],
            node_scales: vec![0.0; nodes],
            layout,
            ldl,
            angle_gradient: vec![0.0; nodes],
            gradient: vec![0.0; nodes + program.columns.len()],
            row_residuals: program.demands.clone(),
            excesses: vec![(0.0, [0.0; 4]); program.first_limit(program.states.len())],
            schur_weights: vec![0.0; program.columns.len()],
            group_weights: Vec::new(),
            inverse_slacks: Vec::new(),
            unknowns: vec![[0.0; 4]; size],
            last_shift: 0.0,
            softness: TUNING.softness_range.1,
            is_exact: false,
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
                column.cost(at.bounded[own], program.base_mva).map(|x| x * per_scale);
            let barrier = [own, bounded + own].map(|k| at.duals[k] * self.inverse_slacks[k]);
            let curvature = if self.is_exact { curvature } else { curvature.max(0.0) };
            self.schur_weights[index] =
                1.0 / (barrier[0] + barrier[1] + curvature + 1e4 * TUNING.regularisation);
            self.gradient[own] = slope;
            total += cost.abs();
        }
        for &(column, row, weight) in &program.entries {
            self.gradient[nodes + column] -= weight * at.prices[row];
            self.row_residuals[row] -= weight * at.bounded[nodes + column];
        }
        let matrix = self.ldl.matrix.as_flattened_mut().as_flattened_mut();
        let groups = self.layout.groups.iter();
        self.group_weights.clear();
        self.group_weights
            .extend(groups.map(|own| self.schur_weights[own.clone()].iter().sum::<f64>()));
        for &(group, index, product) in &self.layout.products {
            matrix[index] -= product * self.group_weights[group];
        }
        total
    }

    #[inline(always)]
    fn add_buses(&mut self, at: &Iterate) {
        let (nodes, bounded) = (self.program.nodes(), at.bounded.len());
        let roles = self.program.states.iter().flat_map(|state| &state.topology.network.roles);
        for (node, role) in roles.enumerate() {
            let block = &mut self.ldl.matrix[self.ldl.pattern.places[node]];
            let barrier = [node, bounded + node].map(|k| at.duals[k] * self.inverse_slacks[k]);
            block[1][1] += barrier[0] + barrier[1];
            self.node_scales[node] = 0.0;
            (self.angle_gradient[node], self.gradient[node]) = (0.0, 0.0);
            (2..4).for_each(|k| block[k][k] -= TUNING.regularisation);
            match role {
                Role::Dead => (block[0][0], block[2][2], block[3][3]) = (1.0, -1.0, -1.0),
                // Turning all angles changes nothing, so a spring on one of them replaces fixing
                // it. Its force is zero at any solution.
                Role::Reference => block[0][0] += 1e3,
                Role::Pq | Role::Pv => {}
            }
        }
        let matrix = self.ldl.matrix.as_flattened_mut().as_flattened_mut();
        let terms = self.program.voltage_terms.iter().zip(&self.layout.voltage_places);
        for (&(node, row, weight), places) in terms {
            let vm = at.bounded[node];
            self.row_residuals[row] += weight * vm * vm;
            self.gradient[node] += 2.0 * weight * vm * at.prices[row];
            matrix[16 * self.ldl.pattern.places[node] + 5] += 2.0 * weight * at.prices[row];
            self.node_scales[node] += (2.0 * weight * at.prices[row]).abs();
            places.iter().flatten().for_each(|&index| matrix[index] += 2.0 * weight * vm);
        }

        let regularisation = TUNING.coupling_regularisation[usize::from(self.program.has_cuts)];
        // A coupling block's unused places get a pivot of their own.
        for &place in &self.ldl.pattern.places[nodes..] {
            let block = &mut self.ldl.matrix[place];
            (0..4)
                .for_each(|k| block[k][k] -= if block[k][k] == 0.0 { 1.0 } else { regularisation });
        }
    }

    fn add_flow_terms(&mut self, at: &Iterate) {
        let matrix = self.ldl.matrix.as_flattened_mut().as_flattened_mut();
        for ((row, term), places) in self.program.flow_terms.iter().zip(&self.layout.flow_places) {
            let (value, slopes, hessian) = term.evaluate(term.voltages(&at.va_rad, &at.bounded));
            let price = at.prices[*row];
            self.row_residuals[*row] += value;
            for (node, own) in [term.end.bus, term.end.other_bus].into_iter().zip(slopes.chunks(2))
            {
                self.angle_gradient[node] += price * own[0];
                self.gradient[node] += price * own[1];
            }
            for (i, j) in (0..5).flat_map(|i| (0..5).map(move |j| (i, j))) {
                let Some(index) = places[i][j] else { continue };
                matrix[index] += match (i, j) {
                    (4, 4) => -give(&slopes, self.softness),
                    (4, k) | (k, 4) => slopes[k],
                    _ => price * hessian[i][j],
                };
            }
        }
    }

    #[inline(always)]
    fn add_branches(
        &mut self,
        at: &Iterate,
        state: &State<'_>,
        first_limit: usize,
        first_branch: usize,
    ) {
        let (network, limits, first) = (&*state.topology.network, &state.limits, state.nodes.start);
        let (vm, va_rad) = (&at.bounded[first..], &at.va_rad[state.nodes.clone()]);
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
                self.inverse_slacks[pair] = 1.0
                    / (at.slacks[pair] + give(&self.excesses[k].1, self.softness) * at.duals[pair]);
                add_outer(
                    &mut barrier,
                    at.duals[pair] * self.inverse_slacks[pair],
                    &self.excesses[k].1,
                );
                rating_price +=
                    if matches!(limit, Limit::Rating(_)) { at.duals[pair] } else { 0.0 };
            }
            let size = (price
                + flow.power * (2.0 * rating_price / (end.rating_pu * end.rating_pu)))
                .l1_norm()
                + TUNING.least_price;
            let scale = &mut self.branch_scales[first_branch + index / 2];
            *scale = size * end.mutual.l1_norm() + if index % 2 == 0 { 0.0 } else { *scale };
            self.node_scales[near] += size * (flow.power.l1_norm() + 0.1);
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
            let place = self.layout.branch_places[first_branch + index / 2];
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
        let mut k = 0;
        for state in &program.states {
            let (first, ends) = (state.nodes.start, &state.topology.network.ends);
            for limit in &state.limits {
                let end = &ends[limit.end()];
                visit(k, first + end.bus, first + end.other_bus);
                k += 1;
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
        let (of_rows, of_limits) = (largest(self.row_residuals.iter().copied()), largest(excesses));
        Residuals {
            primal: largest([of_rows, of_limits].into_iter()),
            is_of_limit: of_limits > of_rows,
            dual: largest(by_voltage.chain((nodes..bounded).map(|k| net(&self.gradient, k)))),
            cost,
        }
    }

    /// Adds curvature across each branch and to each magnitude, as a share of the most that they
    /// can have. A multiple of the identity would do for one bad spot what it does for all, and
    /// would also hold back whole areas from turning together, which bends nothing.
    fn add_shift(&mut self, share: f64) {
        let (matrix, places) = (&mut self.ldl.matrix, &self.ldl.pattern.places);
        let branches = self.program.branches().zip(&self.branch_scales);
        for (((from, to), scale), between) in branches.zip(&self.layout.branch_places) {
            for (place, sign) in [(places[from], 1.0), (places[to], 1.0), (between.index, -1.0)] {
                matrix[place][0][0] += sign * share * scale;
                matrix[place][1][1] += sign * share * scale;
            }
        }
        for (&place, scale) in places.iter().zip(&self.node_scales) {
            matrix[place][1][1] += share * scale;
        }
    }

    /// Factors with a shift of `damping`, or as much more as makes steps lead to a minimum.
    /// Returns that shift.
    pub fn factor(&mut self, damping: f64) -> Option<f64> {
        let (wanted, mut shift) = (self.rows_with_padding(), damping);
        if shift > 0.0 {
            self.add_shift(shift);
        }
        self.last_shift /= TUNING.shift_growth;
        while self.ldl.factor().is_none_or(|negatives| negatives > wanted) {
            let next = (TUNING.shift_growth * shift).max(self.last_shift).max(TUNING.least_shift);
            self.add_shift(next - shift);
            (shift, self.last_shift) = (next, next);
            if shift > TUNING.most_shift {
                return None;
            }
        }
        Some(shift)
    }

    /// Whether no direction along the constraints curves downward by more than `margin`.
    pub fn is_minimum(&mut self, at: &Iterate, margin: f64) -> bool {
        self.is_exact = true;
        self.evaluate(at);
        self.is_exact = false;
        self.add_shift(margin);
        let concave = self.schur_weights.iter().filter(|&&weight| weight < 0.0).count();
        self.ldl.factor().is_none_or(|negatives| negatives + concave <= self.rows_with_padding())
    }

    /// At a minimum, the matrix has this many negative eigenvalues.
    fn rows_with_padding(&self) -> usize {
        4 * self.unknowns.len() - 2 * self.program.nodes()
    }

    /// The Newton step toward slack * dual = target, for each pair.
    pub fn step(&mut self, at: &Iterate, targets: &[f64], step: &mut Iterate) {
        newton_step(self, at, targets, step);
    }
}

/// How far a limit may give way in a step, per unit of change in its multiplier. This caps the
/// stiffness of a binding limit, which would otherwise swamp the rest of its blocks.
#[inline(always)]
fn give(gradient: &[f64; 4], softness: f64) -> f64 {
    softness * gradient.iter().map(|slope| slope * slope).sum::<f64>()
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
    kkt.add_flow_terms(at);
    let (mut first_limit, mut first_branch) = (0, 0);
    for state in &kkt.program.states {
        kkt.add_branches(at, state, first_limit, first_branch);
        first_limit += state.limits.len();
        first_branch += state.topology.network.series.len();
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
    kkt.layout
        .row_unknowns
        .iter()
        .zip(&kkt.row_residuals)
        .for_each(|(&index, residual)| unknowns[index] = -residual);
    for &(column, row, weight) in &program.entries {
        unknowns[kkt.layout.row_unknowns[row]] +=
            weight * kkt.schur_weights[column] * step.bounded[nodes + column];
    }

    kkt.ldl.solve(&mut kkt.unknowns);

    let unknowns = kkt.unknowns.as_flattened();
    step.prices
        .iter_mut()
        .zip(&kkt.layout.row_unknowns)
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
        *room += give(&limit.1, kkt.softness) * change;
    }
}
