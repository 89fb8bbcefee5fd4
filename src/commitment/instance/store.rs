//! A battery, or any other store of energy.

use serde::{Deserialize, Serialize};

use crate::grid::{BusKind, Case, Curve};

/// A store of energy at a bus. In each period it charges or discharges, never both.
/// Power is measured at the bus, and energy inside the store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Store {
    /// Its name in schedules and messages; it may be empty.
    pub name: String,
    /// The number of its bus.
    pub bus: u64,
    /// The most that it draws.
    pub charge_mw: f64,
    /// The most that it gives.
    pub discharge_mw: f64,
    /// The most that it holds.
    pub energy_mwh: f64,
    /// The least that it holds at the end of any period.
    pub min_mwh: f64,
    /// What it holds before the first period.
    pub initial_mwh: f64,
    /// The least that it holds after the last period.
    pub final_mwh: f64,
    /// The share of the energy drawn that is stored.
    pub charge_efficiency: f64,
    /// The share of the energy taken out that reaches the bus.
    pub discharge_efficiency: f64,
    /// It gives or absorbs up to this much, whatever its active power.
    pub reactive_mvar: f64,
    /// In $ for each MWh drawn. It counts as generation cost.
    pub charge_cost_per_mwh: f64,
    /// In $ for each MWh given. It counts as generation cost.
    pub discharge_cost_per_mwh: f64,
    /// The share of its energy that leaks away in an hour.
    pub loss_per_h: f64,
    /// What flows into it from nature. Any part of that may be spilled, at no cost.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub inflow_mw: f64,
    /// Whether it starts at the level at which it ends, which the dispatch chooses. Its initial and
    /// final energy then have no part.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_cyclic: bool,
    /// Where its terms vary. The fields above are then the loosest limits, and the first period's
    /// other terms.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) by_period: Vec<StorePeriod>,
}

fn is_zero(mw: &f64) -> bool {
    *mw == 0.0
}

/// A store's terms in one period, as [`Store`] explains them. Its levels are those at the end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StorePeriod {
    pub charge_mw: f64,
    pub discharge_mw: f64,
    pub min_mwh: f64,
    pub max_mwh: f64,
    pub charge_efficiency: f64,
    pub discharge_efficiency: f64,
    pub charge_cost_per_mwh: f64,
    pub discharge_cost_per_mwh: f64,
    pub loss_per_h: f64,
    pub inflow_mw: f64,
}

impl StorePeriod {
    /// The share of its energy that is left after an idle period.
    pub fn retention(&self, period_h: f64) -> f64 {
        (1.0 - self.loss_per_h).powf(period_h)
    }

    /// Its energy after it has given `output_mw`, which is negative if it charges, and spilled nothing.
    pub fn energy_after(&self, before_mwh: f64, output_mw: f64, period_h: f64) -> f64 {
        let drawn_mw = match output_mw > 0.0 {
            true => output_mw / self.discharge_efficiency,
            false => output_mw * self.charge_efficiency,
        };
        before_mwh * self.retention(period_h) - (drawn_mw - self.inflow_mw) * period_h
    }

    pub fn most_spill_mw(&self) -> f64 {
        self.inflow_mw.max(0.0)
    }

    /// The cost of its output.
    pub fn cost(&self) -> Curve {
        let (charging, discharging) = (self.charge_cost_per_mwh, self.discharge_cost_per_mwh);
        Curve::Piecewise(vec![(-1.0, charging), (0.0, 0.0), (1.0, discharging)])
    }
}

impl Store {
    /// Half full at the start and at least so at the end, with no losses, costs or reactive power.
    pub fn new(bus: u64, power_mw: f64, energy_mwh: f64) -> Self {
        Self {
            name: String::new(),
            bus,
            charge_mw: power_mw,
            discharge_mw: power_mw,
            energy_mwh,
            min_mwh: 0.0,
            initial_mwh: energy_mwh / 2.0,
            final_mwh: energy_mwh / 2.0,
            charge_efficiency: 1.0,
            discharge_efficiency: 1.0,
            reactive_mvar: 0.0,
            charge_cost_per_mwh: 0.0,
            discharge_cost_per_mwh: 0.0,
            loss_per_h: 0.0,
            inflow_mw: 0.0,
            is_cyclic: false,
            by_period: Vec::new(),
        }
    }

    /// The same store with these terms, one for each period.
    pub(crate) fn with_periods(self, by_period: Vec<StorePeriod>) -> Self {
        let most =
            |term: fn(&StorePeriod) -> f64| by_period.iter().map(term).fold(f64::MIN, f64::max);
        let first = by_period[0];
        let is_scaled = first.charge_efficiency.max(first.discharge_efficiency) > 1.0;
        let varies = is_scaled || by_period.iter().any(|terms| *terms != first);
        Self {
            charge_mw: most(|terms| terms.charge_mw),
            discharge_mw: most(|terms| terms.discharge_mw),
            energy_mwh: most(|terms| terms.max_mwh).max(if varies {
                self.initial_mwh
            } else {
                f64::MIN
            }),
            min_mwh: -most(|terms| -terms.min_mwh),
            charge_efficiency: first.charge_efficiency,
            discharge_efficiency: first.discharge_efficiency,
            charge_cost_per_mwh: first.charge_cost_per_mwh,
            discharge_cost_per_mwh: first.discharge_cost_per_mwh,
            loss_per_h: first.loss_per_h,
            inflow_mw: first.inflow_mw,
            by_period: if varies { by_period } else { Vec::new() },
            ..self
        }
    }

    pub(crate) fn during(&self, period: usize) -> StorePeriod {
        self.by_period.get(period).copied().unwrap_or(StorePeriod {
            charge_mw: self.charge_mw,
            discharge_mw: self.discharge_mw,
            min_mwh: self.min_mwh,
            max_mwh: self.energy_mwh,
            charge_efficiency: self.charge_efficiency,
            discharge_efficiency: self.discharge_efficiency,
            charge_cost_per_mwh: self.charge_cost_per_mwh,
            discharge_cost_per_mwh: self.discharge_cost_per_mwh,
            loss_per_h: self.loss_per_h,
            inflow_mw: self.inflow_mw,
        })
    }

    pub(crate) fn has_inflow(&self) -> bool {
        self.inflow_mw != 0.0 || self.by_period.iter().any(|terms| terms.inflow_mw != 0.0)
    }

    /// Its name, or else `store 3` for the third.
    pub(crate) fn label(&self, row: usize) -> String {
        if self.name.is_empty() { format!("store {}", row + 1) } else { self.name.clone() }
    }

    /// The field that is wrong, and what it must be.
    pub(crate) fn flaw(&self, case: &Case) -> Option<(&'static str, String)> {
        match case.buses.iter().find(|bus| bus.number == self.bus) {
            None => {
                return Some(("bus", format!("is no bus of {}; give a bus's number", case.name)));
            }
            Some(bus) if bus.kind == BusKind::Isolated => {
                return Some(("bus", "is out of service; give another bus".into()));
            }
            Some(_) => {}
        }
        let (any, full_mwh) = (f64::MAX, self.energy_mwh);
        let common = [
            ("energy_mwh", full_mwh, 0.0, any),
            ("initial_mwh", self.initial_mwh, 0.0, full_mwh),
            ("final_mwh", self.final_mwh, 0.0, full_mwh),
            ("reactive_mvar", self.reactive_mvar, 0.0, any),
        ];
        // A period that counts for more than its length scales the efficiencies.
        let (least_share, most_share) =
            if self.by_period.is_empty() { (0.01, 1.0) } else { (1e-9, any) };
        let of_period = |period: usize| {
            let terms = self.during(period);
            // A cycle may not pay for itself, but one side may where the other makes up for it.
            let [charge_floor, discharge_floor] =
                [terms.discharge_cost_per_mwh, terms.charge_cost_per_mwh]
                    .map(|other| -other.max(0.0));
            [
                ("charge_mw", terms.charge_mw, 0.0, any),
                ("discharge_mw", terms.discharge_mw, 0.0, any),
                ("min_mwh", terms.min_mwh, 0.0, terms.max_mwh),
                ("charge_efficiency", terms.charge_efficiency, least_share, most_share),
                ("discharge_efficiency", terms.discharge_efficiency, least_share, most_share),
                ("charge_cost_per_mwh", terms.charge_cost_per_mwh, charge_floor, any),
                ("discharge_cost_per_mwh", terms.discharge_cost_per_mwh, discharge_floor, any),
                ("loss_per_h", terms.loss_per_h, 0.0, 0.99),
                ("inflow_mw", terms.inflow_mw, -any, any),
            ]
        };
        let (first, later) = (of_period(0), (1..self.by_period.len()).flat_map(of_period));
        let mut ranges = first[..2]
            .iter()
            .chain(&common[..1])
            .chain(&first[2..])
            .chain(&common[1..])
            .copied()
            .chain(later);
        let (field, _, low, high) =
            ranges.find(|&(_, value, low, high)| !(low..=high).contains(&value))?;
        let range = match high {
            f64::MAX if low == -any => "a finite number".to_owned(),
            f64::MAX => "a finite number, 0 or more".to_owned(),
            _ if field.ends_with("mwh") => format!("0 to its energy_mwh of {high}"),
            _ => format!("a share from {low} to {high}"),
        };
        Some((field, format!("is out of range; give {range}")))
    }
}
