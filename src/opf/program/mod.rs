//! The form that both nonlinear solvers take: copies of the AC network, and bounded columns.
//!
//! Each row reads `network injection + demand = sum of coefficient * column`. The first rows are
//! the P and Q balances of every bus in every period. Later rows have no network part, and couple
//! columns: ramps and reserve. Costs are separable in the columns.

use super::Limit;
use crate::grid::{Curve, Network};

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

/// Voltages and multipliers by period and then bus, row or limit. Prices are in $/h per unit.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub(super) va_rad: Vec<f64>,
    pub(super) vm: Vec<f64>,
    pub(super) columns: Vec<f64>,
    pub(super) row_prices: Vec<f64>,
    /// Positive at the upper voltage limit, negative at the lower.
    pub(super) vm_prices: Vec<f64>,
    pub(super) limit_prices: Vec<f64>,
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

pub(crate) struct Program<'a> {
    pub(super) network: &'a Network,
    pub(super) periods: usize,
    pub(super) limits: Vec<Limit>,
    pub(super) columns: Vec<Column<'a>>,
    /// (column, row, coefficient).
    pub(super) entries: Vec<(usize, usize, f64)>,
    pub(super) demands: Vec<f64>,
    /// For each coupling row, its place among blocks of four that are eliminated together.
    pub(super) slots: Vec<usize>,
    next_slot: usize,
    /// Everything but the columns, which carry their own guess.
    pub(super) guess: Point,
    /// Whether the guess is a solution of a nearby problem.
    pub(super) is_warm: bool,
    /// A typical price of energy, in $/h per p.u.
    pub(super) price_scale: f64,
}

/// Narrower ranges, in p.u., count as fixed.
pub(super) const FIXED_WIDTH: f64 = 1e-8;

impl<'a> Program<'a> {
    pub fn new(network: &'a Network, periods: usize) -> Self {
        let rows = 2 * periods * network.bus_count();
        Self {
            network,
            periods,
            limits: Limit::all(network),
            columns: Vec::new(),
            entries: Vec::new(),
            demands: vec![0.0; rows],
            slots: Vec::new(),
            next_slot: 0,
            guess: Point { row_prices: vec![0.0; rows], ..Point::default() },
            is_warm: true,
            price_scale: 0.0,
        }
    }

    pub(super) fn nodes(&self) -> usize {
        self.periods * self.network.bus_count()
    }

    /// The active balance of a bus; the reactive one follows it.
    pub(super) fn balance_row(&self, period: usize, bus: usize) -> usize {
        2 * (period * self.network.bus_count() + bus)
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

    /// Adds `sum of coefficient * column >= floor`.
    pub fn at_least(&mut self, terms: &[(usize, f64)], floor: f64, price_guess: f64) -> Row {
        let row = self.demands.len();
        let (mut most, mut guessed) = (0.0, 0.0);
        for &(column, weight) in terms {
            let Column { low, high, guess, .. } = self.columns[column];
            most += (weight * low).max(weight * high);
            guessed += weight * guess;
            self.entries.push((column, row, weight));
        }
        // The surplus's upper bound is out of reach, so that it never takes a multiplier.
        let (high, guess) = (2.0 * (most - floor).max(0.0) + 0.1, guessed - floor);
        self.push(Column { low: 0.0, high, price: 0.0, terms: &[], guess }, &[(row, -1.0)]);
        self.demands.push(floor);
        self.guess.row_prices.push(price_guess);
        self.slots.push(self.next_slot);
        self.next_slot += 1;
        Row(row)
    }

    /// Keeps the next coupling rows apart from the earlier ones in the factorisation. This
    /// changes only the speed: rows that share a block share their fill.
    pub fn start_row_group(&mut self) {
        self.next_slot = self.next_slot.next_multiple_of(4);
    }

    /// The voltage bounds that the solvers use: finite, positive and not quite equal.
    pub(super) fn vm_bounds(&self, node: usize) -> (f64, f64) {
        let bus = node % self.network.bus_count();
        let (low, high) =
            if self.network.is_live(bus) { self.network.vm_limits[bus] } else { (0.5, 1.5) };
        let (low, high) = (low.max(0.01), high.clamp(0.02, 10.0));
        let pad = (1e-7 - (high - low)).max(0.0) / 2.0;
        (low - pad, high + pad)
    }
}
