//! What verifying finds, and its tolerances.

use crate::commitment::instance::Horizon;

const POWER_TOLERANCE_MW: f64 = 5e-3;
const COST_TOLERANCE: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FaultKind {
    Network,
    Unit,
    Reserve,
    Cost,
}

pub(crate) struct Fault {
    pub kind: FaultKind,
    /// With its hour, place and size.
    pub text: String,
}

pub(super) struct Faults {
    pub found: Vec<Fault>,
    /// The kind of the checks now running.
    pub kind: FaultKind,
    pub horizon: Horizon,
}

impl Faults {
    pub fn add(&mut self, text: String) {
        self.found.push(Fault { kind: self.kind, text });
    }

    pub fn add_in(&mut self, period: usize, what: impl std::fmt::Display) {
        self.add(format!("{}: {what}", self.horizon.name(period)));
    }

    /// Records a fault unless `excess` is a number within the tolerance.
    pub fn limit(
        &mut self,
        hour: usize,
        excess: f64,
        tolerance: f64,
        unit: &str,
        what: impl FnOnce() -> String,
    ) {
        if excess > tolerance || excess.is_nan() {
            self.add_in(hour, format!("{} by {excess:.5} {unit}", what()));
        }
    }

    pub fn power(&mut self, hour: usize, excess: f64, unit: &str, what: impl FnOnce() -> String) {
        self.limit(hour, excess, POWER_TOLERANCE_MW, unit, what);
    }

    pub fn cost(&mut self, name: &str, stated: f64, true_cost: f64, total: f64) {
        let error = (stated - true_cost).abs();
        if error > COST_TOLERANCE * total.abs() + 0.01 || error.is_nan() {
            self.add(format!("{name} says {stated:.2}, but the dispatch gives {true_cost:.2}"));
        }
    }
}

pub(super) fn outside(value: f64, low: f64, high: f64) -> f64 {
    if value > high { value - high } else { low - value }
}
