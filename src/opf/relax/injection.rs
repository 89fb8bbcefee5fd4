//! What a relaxation is told about each bus, and the rows of a cut.

use super::PriceCut;
use crate::milp::{Linear, Model};

/// What a bus's units, loads and DC lines give the network, in MW and MVAr. Anything else that is
/// controlled, such as a link between two buses, is a further term at each bus that it touches.
#[derive(Clone, Default)]
pub(crate) struct Injection {
    pub active: Linear,
    pub reactive: Linear,
    /// The least and the most that may be added to `reactive` at no cost; `None` for no limit.
    pub reactive_range: [Option<Linear>; 2],
}

impl Injection {
    /// Adds a source of reactive power with these limits.
    pub(super) fn widen(&mut self, (low_mvar, high_mvar): (f64, f64)) {
        for (side, limit_mvar) in self.reactive_range.iter_mut().zip([low_mvar, high_mvar]) {
            *side = side.take().filter(|_| limit_mvar.is_finite()).map(|sum| sum + limit_mvar);
        }
    }
}

impl PriceCut {
    /// Adds the cut as a row, unless reactive power without a limit could meet it.
    pub fn add_row(&self, model: &mut Model, injections: &[Injection]) {
        let mut earned = Linear::default();
        for (price, injection) in self.prices.iter().zip(injections) {
            earned += &injection.active * price.re;
            if price.im != 0.0 {
                let Some(free) = &injection.reactive_range[usize::from(price.im > 0.0)] else {
                    return;
                };
                earned += &(injection.reactive.clone() + free) * price.im;
            }
        }
        model.at_most(self.floor, earned);
    }
}
