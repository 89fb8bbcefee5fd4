//! One period's ramps, which enter the MILP when a solution breaks them.
//!
//! Until then a unit's reserve is its headroom. A ramp may allow less; once that leaves the period
//! short, each unit's reserve becomes a variable under both limits.

use crate::milp::{Linear, Model};

/// A smaller excess is left to the AC dispatch.
const NOTICED_MW: f64 = 1.0;

#[derive(Default)]
pub(super) struct LazyRamps {
    /// Each unit's headroom, and by how much it exceeds its ramp up. Empty once they are rows.
    reserves: Vec<(Linear, Option<Linear>)>,
    /// By how much units exceed their ramps, up or down.
    excesses: Vec<Linear>,
}

impl LazyRamps {
    pub fn add_unit(&mut self, headroom: Linear, [rise, fall]: [Option<Linear>; 2]) {
        let rise = rise.filter(|_| headroom.variables().count() > 0);
        self.excesses.extend(rise.clone().into_iter().chain(fall));
        self.reserves.push((headroom, rise));
    }

    /// For a unit that holds no reserve.
    pub fn add_ramps(&mut self, excesses: [Option<Linear>; 2]) {
        self.excesses.extend(excesses.into_iter().flatten());
    }

    /// Returns the reserve within the ramps, if it now needs a row of its own.
    pub fn add_broken(
        &mut self,
        model: &mut Model,
        values: &[f64],
        wanted_mw: f64,
    ) -> Option<Linear> {
        for excess in self.excesses.extract_if(.., |excess| excess.value(values) > NOTICED_MW) {
            model.at_most(excess, 0.0);
        }
        let held_mw = |(headroom, rise): &(Linear, Option<Linear>)| {
            headroom
                .value(values)
                .min(rise.as_ref().map_or(f64::INFINITY, |rise| -rise.value(values)))
                .max(0.0)
        };
        if self.reserves.is_empty()
            || self.reserves.iter().map(held_mw).sum::<f64>() + NOTICED_MW >= wanted_mw
        {
            return None;
        }
        let reserve = |(headroom, rise): (Linear, Option<Linear>)| {
            let Some(rise) = rise else { return headroom };
            let reserve = model.continuous(0.0, model.span(&headroom).1.max(0.0), 0.0);
            model.at_most(reserve, headroom);
            model.at_most(rise + reserve, 0.0);
            reserve.into()
        };
        Some(self.reserves.drain(..).map(reserve).sum())
    }
}
