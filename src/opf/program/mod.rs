//! The form that both nonlinear solvers take: copies of the AC network, and bounded columns.
//!
//! Each row reads `flows + sum of weight * |V|^2 + demand = sum of coefficient * column`. The
//! first rows are the P and Q balances of every bus in every state. Later rows couple columns,
//! voltages and a few flows: ramps, reserve, stores, switched shunts and security. Costs are
//! separable in the columns.

mod topology;

use std::ops::Range;

pub(super) use self::topology::Links;
pub(crate) use self::topology::Topology;
use super::equations::{FlowTerm, Limit};
use crate::grid::{Curve, End, Network};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Row(pub(super) usize);

/// A variable in p.u., with finite bounds that differ.
#[derive(Clone, Debug)]
pub(super) struct Column<'a> {
    pub low: f64,
    pub high: f64,
    /// $/h per p.u.
    pub price: f64,
    /// A further cost, as a polynomial in MW.
    pub terms: &'a [f64],
    pub guess: f64,
}

impl Column<'_> {
    /// The cost at a value, and its first two derivatives.
    #[inline(always)]
    pub fn cost(&self, value: f64, base_mva: f64) -> [f64; 3] {
        let [cost, first, second] = Curve::polynomial(self.terms, value * base_mva);
        [cost + self.price * value, first * base_mva + self.price, second * base_mva * base_mva]
    }
}

/// Voltages and multipliers by state and then bus, row or limit. Prices are in $/h per unit.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub(super) va_rad: Vec<f64>,
    pub(super) vm: Vec<f64>,
    pub(super) columns: Vec<f64>,
    pub(super) row_prices: Vec<f64>,
    /// Positive at the upper voltage limit, negative at the lower.
    pub(super) vm_prices: Vec<f64>,
    pub(super) limit_prices: Vec<f64>,
    /// What each balance row is given from nowhere, in p.u. Empty if all of them hold.
    pub(super) imbalances: Vec<f64>,
}

impl Point {
    /// The cost of one more p.u. of the row's demand.
    pub fn price(&self, row: Row) -> f64 {
        self.row_prices[row.0]
    }

    pub fn column(&self, column: usize) -> f64 {
        self.columns[column]
    }
}

/// One copy of a network, with its own branches and limits. All have the same buses.
#[derive(Clone)]
pub(super) struct State<'a> {
    pub topology: &'a Topology,
    pub nodes: Range<usize>,
    /// Those of the topology's limits that the program holds.
    pub limits: Vec<Limit>,
}

#[derive(Clone)]
pub(crate) struct Program<'a> {
    pub(super) states: Vec<State<'a>>,
    pub(super) base_mva: f64,
    pub(super) columns: Vec<Column<'a>>,
    /// (column, row, coefficient).
    pub(super) entries: Vec<(usize, usize, f64)>,
    /// (node, row, weight of its squared voltage).
    pub(super) voltage_terms: Vec<(usize, usize, f64)>,
    /// Of coupling rows, each with its row. Their ends are between nodes.
    pub(super) flow_terms: Vec<(usize, FlowTerm)>,
    /// (node, row) of entries that are zero here but not in similar programs, which then share
    /// one analysis of their pattern.
    pub(super) idle_entries: Vec<(usize, usize)>,
    pub(super) demands: Vec<f64>,
    /// For each coupling row, its place among blocks of four that are eliminated together.
    pub(super) slots: Vec<usize>,
    next_slot: usize,
    /// Everything but the columns, which carry their own guess.
    pub(super) guess: Point,
    /// Whether the guess is a solution of a nearby problem.
    pub(super) is_warm: bool,
    /// Whether it has cuts against outages or errors. No other program will then share its pattern.
    pub(super) has_cuts: bool,
    /// The most by which the guess is outside one of those cuts.
    pub(super) overload_pu: f64,
    /// A typical price of energy, in $/h per p.u.
    pub(super) price_scale: f64,
}

/// Narrower ranges, in p.u., count as fixed.
pub(super) const FIXED_WIDTH: f64 = 1e-8;

impl<'a> Program<'a> {
    /// One state for each topology, of which there is at least one.
    pub fn new(topologies: impl IntoIterator<Item = &'a Topology>) -> Self {
        let state = |(index, topology): (usize, &'a Topology)| {
            let buses = topology.network.bus_count();
            State {
                topology,
                nodes: index * buses..(index + 1) * buses,
                limits: topology.limits.clone(),
            }
        };
        let states: Vec<State<'a>> = topologies.into_iter().enumerate().map(state).collect();
        let rows = 2 * states.len() * states[0].nodes.len();
        Self {
            base_mva: states[0].topology.network.base_mva,
            states,
            columns: Vec::new(),
            entries: Vec::new(),
            voltage_terms: Vec::new(),
            flow_terms: Vec::new(),
            idle_entries: Vec::new(),
            demands: vec![0.0; rows],
            slots: Vec::new(),
            next_slot: 0,
            guess: Point { row_prices: vec![0.0; rows], ..Point::default() },
            is_warm: true,
            has_cuts: false,
            overload_pu: 0.0,
            price_scale: 0.0,
        }
    }

    pub(super) fn nodes(&self) -> usize {
        self.states.len() * self.states[0].nodes.len()
    }

    /// A node's network and its bus row there.
    pub(super) fn bus_of(&self, node: usize) -> (&'a Network, usize) {
        let buses = self.states[0].nodes.len();
        (&self.states[node / buses].topology.network, node % buses)
    }

    /// The two nodes of each branch of each state.
    pub(super) fn branches(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        self.states.iter().flat_map(|state| {
            let (first, ends) = (state.nodes.start, &state.topology.network.ends);
            ends.iter().step_by(2).map(move |end| (first + end.bus, first + end.other_bus))
        })
    }

    /// The index of a state's first limit among those of all states.
    pub(super) fn first_limit(&self, state: usize) -> usize {
        self.states[..state].iter().map(|state| state.limits.len()).sum()
    }

    /// The active balance of a bus; the reactive one follows it.
    pub(super) fn balance_row(&self, state: usize, bus: usize) -> usize {
        2 * (self.states[state].nodes.start + bus)
    }

    pub(super) fn push(&mut self, column: Column<'a>, entries: &[(usize, f64)]) -> usize {
        let index = self.columns.len();
        self.entries.extend(
            entries.iter().filter(|e| e.1 != 0.0).map(|&(row, weight)| (index, row, weight)),
        );
        self.columns.push(column);
        index
    }

    /// A column between 0 and `high` that is in no row yet, unless it has no room.
    pub fn add_column(&mut self, high: f64, price: f64, guess: f64) -> Option<usize> {
        (high > FIXED_WIDTH)
            .then(|| self.push(Column { low: 0.0, high, price, terms: &[], guess }, &[]))
    }

    /// Adds `sum of coefficient * column = demand`.
    pub fn equal(&mut self, terms: &[(usize, f64)], demand: f64, price_guess: f64) -> Row {
        let row = self.demands.len();
        self.entries.extend(terms.iter().map(|&(column, weight)| (column, row, weight)));
        self.demands.push(demand);
        self.guess.row_prices.push(price_guess);
        self.slots.push(self.next_slot);
        self.next_slot += 1;
        Row(row)
    }

    /// Adds `sum of coefficient * column >= floor`.
    pub fn at_least(&mut self, terms: &[(usize, f64)], floor: f64, price_guess: f64) -> Row {
        let (mut most, mut guessed) = (0.0, 0.0);
        for &(column, weight) in terms {
            let Column { low, high, guess, .. } = self.columns[column];
            most += (weight * low).max(weight * high);
            guessed += weight * guess;
        }
        let row = self.equal(terms, floor, price_guess);
        // The surplus's upper bound is out of reach, so that it never takes a multiplier.
        let (high, guess) = (2.0 * (most - floor).max(0.0) + 0.1, guessed - floor);
        self.push(Column { low: 0.0, high, price: 0.0, terms: &[], guess }, &[(row.0, -1.0)]);
        row
    }

    /// Adds `weight * |V|^2` to a row's demand.
    pub(super) fn add_squared_voltage(&mut self, row: Row, node: usize, weight: f64) {
        self.voltage_terms.push((node, row.0, weight));
    }

    /// Adds a term in the flows of a state to a row's demand.
    pub(super) fn add_flow(&mut self, row: Row, state: usize, term: FlowTerm) {
        let (first, end) = (self.states[state].nodes.start, term.end);
        let end = End { bus: first + end.bus, other_bus: first + end.other_bus, ..end };
        self.flow_terms.push((row.0, FlowTerm { end, ..term }));
    }

    /// Says that in similar programs this row may hold any generator of a state.
    pub fn reach_generators(&mut self, row: Row, state: usize) {
        let State { topology, nodes, .. } = &self.states[state];
        let buses = topology.network.generator_buses.iter().flatten();
        self.idle_entries.extend(buses.map(|bus| (nodes.start + bus, row.0)));
    }

    /// Makes a solution the guess.
    pub(super) fn start_from(&mut self, point: Point) {
        self.columns
            .iter_mut()
            .zip(&point.columns)
            .for_each(|(column, &value)| column.guess = value);
        (self.guess, self.is_warm) = (point, true);
    }

    /// The cost of a point, in $/h.
    pub(super) fn cost(&self, point: &Point) -> f64 {
        let each = self.columns.iter().zip(&point.columns);
        each.map(|(column, &value)| column.cost(value, self.base_mva)[0]).sum()
    }

    /// Keeps the next coupling rows apart from the earlier ones in the factorisation. This
    /// changes only the speed: rows that share a block share their fill.
    pub fn start_row_group(&mut self) {
        self.next_slot = self.next_slot.next_multiple_of(4);
    }

    /// The voltage bounds that the solvers use: finite, positive and not quite equal.
    pub(super) fn vm_bounds(&self, node: usize) -> (f64, f64) {
        let (network, bus) = self.bus_of(node);
        let (low, high) = if network.is_live(bus) { network.vm_limits[bus] } else { (0.5, 1.5) };
        let (low, high) = (low.max(0.01), high.clamp(0.02, 10.0));
        let pad = (1e-7 - (high - low)).max(0.0) / 2.0;
        (low - pad, high + pad)
    }
}
