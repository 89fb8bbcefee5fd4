//! Links as the optimisers see them: two further generator rows each, after those of the stores.
//!
//! A model that leaves out the tie between the two is a relaxation.

use super::Problem;
use crate::commitment::instance::unit::{Duty, Unit};
use crate::grid::{Generator, Link, Tie};

pub(super) fn as_rows(link: &Link) -> [(Generator, Unit); 2] {
    [0, 1].map(|side| {
        let (generator, periods) = (link.end(side), 0..link.by_period.len());
        let limits_mw = periods.clone().map(|period| link.limits_mw(side, period)).collect();
        let unit = Unit::always_on(
            &generator,
            limits_mw,
            periods.map(|period| link.cost(side, period)).collect(),
        );
        (generator, unit)
    })
}

impl Problem<'_> {
    pub fn first_link_row(&self) -> usize {
        self.instance.units.len() + self.instance.stores.len()
    }

    /// Whether a row is a store or a link's end, which stays as scheduled under a disturbance.
    pub fn is_held(&self, row: usize) -> bool {
        row >= self.instance.units.len()
    }

    /// Leaves out each link with a dead end, and ties the ends of the others.
    pub(super) fn tie_links(&mut self) {
        self.ties = vec![Vec::new(); self.periods];
        for (link, row) in self.instance.links.iter().zip((self.first_link_row()..).step_by(2)) {
            let ends = &mut self.units[row..row + 2];
            if ends.iter().any(|end| end.duty == Duty::Unavailable) {
                ends.iter_mut().for_each(|end| end.duty = Duty::Unavailable);
                continue;
            }
            for (period, ties) in self.ties.iter_mut().enumerate() {
                ties.push(link.tie(period, row));
            }
        }
    }

    pub fn ties(&self, period: usize) -> &[Tie] {
        &self.ties[period]
    }

    /// What a MW of a row's output earns, given what it earns at each row's own bus. A link's
    /// sending end takes the earnings of both, which leaves out only what the fixed loss costs.
    pub fn tied_price(&self, row: usize, period: usize, price: impl Fn(usize) -> f64) -> f64 {
        let Some(end) = row.checked_sub(self.first_link_row()) else { return price(row) };
        match end % 2 {
            0 => {
                price(row)
                    - self.instance.links[end / 2].by_period[period].efficiency * price(row + 1)
            }
            _ => 0.0,
        }
    }
}
