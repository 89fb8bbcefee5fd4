//! A generator's offer as columns.

use std::ops::Range;

use crate::grid::Curve;
use crate::opf::program::{Column, FIXED_WIDTH, Point, Program};

/// The most of a reactive range that is kept back on each side.
const MOST_KEPT: f64 = 0.45;

/// A running generator.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offer<'a> {
    pub generator: usize,
    pub low_mw: f64,
    pub high_mw: f64,
    pub cost: &'a Curve,
    pub reactive_cost: Option<&'a Curve>,
    /// The share of its reactive range that it has: 1, except in a relaxation.
    pub reactive_share: f64,
}

/// An output in p.u.: a constant plus the sum of some columns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Output {
    pub fixed_pu: f64,
    pub columns: Range<usize>,
}

impl Output {
    pub fn terms(&self, weight: f64) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.columns.clone().map(move |column| (column, weight))
    }

    pub(super) fn value(&self, point: &Point) -> f64 {
        self.fixed_pu + point.columns[self.columns.clone()].iter().sum::<f64>()
    }
}

/// Parts of the units' reactive ranges that are kept back, or used at a price.
#[derive(Debug)]
pub(crate) struct ReactiveReserve {
    /// By bus row: above the lower limit, and below the upper.
    pub ranges_pu: Vec<(f64, f64)>,
    /// $/MVArh.
    pub price: f64,
}

impl ReactiveReserve {
    /// A free column for the inner range, and a priced one on each side of it. Values are in MVAr.
    pub(super) fn add_output(
        &self,
        program: &mut Program<'_>,
        (bus, row): (usize, usize),
        (low, high): (f64, f64),
        guess: f64,
    ) -> Option<Output> {
        let (base, first) = (program.base_mva, program.columns.len());
        let (low, high, guess, (down, up)) =
            (low / base, high / base, guess / base, self.ranges_pu[bus]);
        let [down, up] = [down, up].map(|kept| kept.min(MOST_KEPT * (high - low)));
        if down.min(up) <= FIXED_WIDTH {
            return None;
        }
        let (inner, price) = (guess.clamp(low + down, high - up), self.price * base);
        for (low, high, price, guess) in [
            (low + down, high - up, 0.0, inner),
            (-down, 0.0, -price, guess - inner),
            (0.0, up, price, guess - inner),
        ] {
            program.push(Column { low, high, price, terms: &[], guess }, &[(row, 1.0)]);
        }
        Some(Output { fixed_pu: 0.0, columns: first..program.columns.len() })
    }
}

pub(crate) fn finite((low, high): (f64, f64), far: f64) -> (f64, f64) {
    (low.max(high.min(0.0) - far), high.min(low.max(0.0) + far))
}

/// One column for a polynomial cost, or one for each piece of any other. Values are in MW.
pub(super) fn add_output<'a>(
    program: &mut Program<'a>,
    cost: &'a Curve,
    (low, high): (f64, f64),
    guess: f64,
    rows: &[(usize, f64)],
) -> Output {
    let (base, first) = (program.base_mva, program.columns.len());
    let mut fixed_pu = low / base;
    if (high - low) / base > FIXED_WIDTH {
        if let Curve::Polynomial(terms) = cost {
            let column = Column {
                low: low / base,
                high: high / base,
                price: 0.0,
                terms,
                guess: guess / base,
            };
            program.push(column, rows);
            fixed_pu = 0.0;
        } else {
            let mut left = guess - low;
            for piece in cost
                .pieces(low, high, Curve::TANGENTS)
                .1
                .iter()
                .filter(|piece| piece.width_mw / base > FIXED_WIDTH)
            {
                let (high, guess) = (piece.width_mw / base, left.clamp(0.0, piece.width_mw) / base);
                program.push(
                    Column { low: 0.0, high, price: piece.price * base, terms: &[], guess },
                    rows,
                );
                left -= piece.width_mw;
            }
        }
    }
    rows.iter().for_each(|&(row, weight)| program.demands[row] -= weight * fixed_pu);
    Output { fixed_pu, columns: first..program.columns.len() }
}

/// The price at which the columns from `first` on would meet the load with no network. Also
/// raises the program's price scale to their mean price.
pub(super) fn merit_order_price(program: &mut Program<'_>, first: usize, load_pu: f64) -> f64 {
    let columns = &program.columns[first..];
    let mut supply: Vec<(f64, f64)> = columns
        .iter()
        .map(|column| (column.cost(column.guess, program.base_mva)[1], column.high - column.low))
        .collect();
    supply.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = load_pu - columns.iter().map(|column| column.low).sum::<f64>();
    let marginal = supply.iter().find(|(_, width)| {
        left -= width;
        left <= 0.0
    });
    let priced = supply.iter().map(|offer| offer.0.abs()).filter(|&price| price > 0.0);
    let mean = priced.clone().sum::<f64>() / priced.count().max(1) as f64;
    program.price_scale = program.price_scale.max(mean);
    marginal.or(supply.last()).map_or(0.0, |offer| offer.0)
}
