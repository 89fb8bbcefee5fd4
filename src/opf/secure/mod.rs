//! A dispatch that withstands outages and forecast errors, by Kelley's cutting planes.
//!
//! After each solve, AC power flows show what the outages and the critical errors break. Each such
//! limit is linearised, and becomes a soft row of the next solve. The program keeps one copy of the
//! network, and the same rows serve the MILP. `rounds.rs` has the loop.

mod checks;
mod cut;
mod examine;
mod fitted;
mod flows;
mod margins;
mod normal;
mod operation;
mod pool;
mod reactive;
mod rounds;
mod rows;
mod sampling;
mod screening;
mod separation;
#[cfg(test)]
mod tests;
mod tuning;
mod unsecurable;
mod words;

use self::checks::Checks;
pub(crate) use self::cut::Terms;
pub(crate) use self::operation::{Ability, Setting, UnitKind};
pub(crate) use self::pool::{CutPool, Phase};
pub(crate) use self::rounds::{Allowance, Outcome};
use self::tuning::Tuning;
use crate::stress::{Hazards, Margins};

/// What all periods are secured against, and how.
pub(crate) struct SecurityConstraints<'a> {
    pub hazards: &'a Hazards<'a>,
    margins: Margins,
    tuning: Tuning,
    /// Of passing a limit in a search, in $/MWh.
    pub price: f64,
    /// The same, before an outage is given up.
    final_price: f64,
    after_outages: Checks,
    after_errors: Checks,
}

impl<'a> SecurityConstraints<'a> {
    /// `None` if the dispatch need not answer. `size` counts the buses that have a load or a unit,
    /// and `full_outputs` has each unit's MW and $/h.
    pub fn new(
        hazards: &'a Hazards<'a>,
        margins: Margins,
        size: usize,
        full_outputs: impl Iterator<Item = (f64, f64)>,
    ) -> Option<Self> {
        let tuning = Tuning::new(size);
        let mut prices: Vec<f64> = full_outputs.map(|(mw, cost)| (cost / mw).abs()).collect();
        prices.retain(|price| price.is_normal());
        prices.sort_by(f64::total_cmp);
        let [typical, dearest] =
            [prices.get(prices.len() / 2), prices.last()].map(|price| *price.unwrap_or(&1.0));
        let price = (tuning.price_multiples.0 * typical).max(tuning.price_multiples.1 * dearest);
        hazards.security.binds().then(|| Self {
            hazards,
            margins,
            price: tuning.search_price_factor * price,
            final_price: tuning.final_price_factor * price,
            tuning,
            after_outages: Checks::new(hazards, true),
            after_errors: Checks::new(hazards, false),
        })
    }

    fn checks(&self, contingency: Contingency) -> &Checks {
        if contingency == Contingency::Errors { &self.after_errors } else { &self.after_outages }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Contingency {
    /// By its index among those that are tried.
    Outage(usize),
    Errors,
}

impl Contingency {
    fn outage(&self) -> Option<usize> {
        match *self {
            Self::Outage(index) => Some(index),
            Self::Errors => None,
        }
    }
}
