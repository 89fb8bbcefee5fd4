//! A dispatch that withstands outages and forecast errors, by Kelley's cutting planes.
//!
//! After each solve, AC power flows show what the outages and the critical errors break. Each such
//! limit is linearised in the units' outputs and set points, and becomes a soft row of the next
//! solve. The program keeps one copy of the network, and the same rows serve the MILP.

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
mod renew;
mod rounds;
mod rows;
mod sampling;
mod unsecurable;
mod words;

use self::checks::Checks;
pub(crate) use self::cut::Terms;
pub(crate) use self::operation::{Ability, Operation, UnitKind};
pub(crate) use self::pool::CutPool;
pub(crate) use self::rounds::Outcome;
use crate::stress::{Hazards, Margins};

/// Past this many buses, a network on its own is large.
pub(super) const LARGE_BUSES: usize = 300;
/// A MW past a limit costs this many times as much as a typical MW of output, or as the dearest.
const PRICE_MULTIPLES: (f64, f64) = (60.0, 10.0);
/// Before a contingency is given up, meeting it may cost this many times that price. On a large network
/// it always may: units have little hold on a distant line, and one row stands for many outages.
const LAST_PRICE_MULTIPLE: f64 = 10.0;

/// What all periods are secured against, and how.
pub(crate) struct SecurityConstraints<'a> {
    pub hazards: &'a Hazards<'a>,
    pub margins: Margins,
    /// Of passing a limit, in $/MWh.
    pub price: f64,
    /// The same, before a contingency is given up.
    last_price: f64,
    /// Whether power flows and dense rows are dear. A search then tries only the outages that came
    /// near a limit before, and margins against errors are constants.
    pub is_large: bool,
    after_outages: Checks,
    after_errors: Checks,
}

impl<'a> SecurityConstraints<'a> {
    /// `None` if the dispatch need not answer. `full_outputs` has each unit's MW and $/h.
    pub fn new(
        hazards: &'a Hazards<'a>,
        margins: Margins,
        is_large: bool,
        full_outputs: impl Iterator<Item = (f64, f64)>,
    ) -> Option<Self> {
        let mut prices: Vec<f64> = full_outputs.map(|(mw, cost)| (cost / mw).abs()).collect();
        prices.retain(|price| price.is_normal());
        prices.sort_by(f64::total_cmp);
        let [typical, dearest] =
            [prices.get(prices.len() / 2), prices.last()].map(|own| *own.unwrap_or(&1.0));
        let price = (PRICE_MULTIPLES.0 * typical).max(PRICE_MULTIPLES.1 * dearest);
        let last_price = LAST_PRICE_MULTIPLE * price;
        hazards.security.binds().then(|| Self {
            hazards,
            margins,
            price: if is_large { last_price } else { price },
            last_price,
            is_large,
            after_outages: Checks::new(&hazards.network, &hazards.emergency),
            after_errors: Checks::new(&hazards.network, &hazards.normal),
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
