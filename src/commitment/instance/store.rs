//! A battery, or any other store of energy.

use serde::{Deserialize, Serialize};

use crate::grid::{BusKind, Case};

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
        }
    }

    /// Its name, or else `store 3` for the third.
    pub(crate) fn label(&self, row: usize) -> String {
        if self.name.is_empty() { format!("store {}", row + 1) } else { self.name.clone() }
    }

    /// The share of its energy that is left after an idle period.
    pub(crate) fn retention(&self, period_h: f64) -> f64 {
        (1.0 - self.loss_per_h).powf(period_h)
    }

    /// Its energy after a period in which it gives `output_mw`, which is negative if it charges.
    pub(crate) fn energy_after(&self, before_mwh: f64, output_mw: f64, period_h: f64) -> f64 {
        let drawn_mw = match output_mw > 0.0 {
            true => output_mw / self.discharge_efficiency,
            false => output_mw * self.charge_efficiency,
        };
        before_mwh * self.retention(period_h) - drawn_mw * period_h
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
        let ranges = [
            ("charge_mw", self.charge_mw, 0.0, any),
            ("discharge_mw", self.discharge_mw, 0.0, any),
            ("energy_mwh", full_mwh, 0.0, any),
            ("min_mwh", self.min_mwh, 0.0, full_mwh),
            ("initial_mwh", self.initial_mwh, 0.0, full_mwh),
            ("final_mwh", self.final_mwh, 0.0, full_mwh),
            ("charge_efficiency", self.charge_efficiency, 0.01, 1.0),
            ("discharge_efficiency", self.discharge_efficiency, 0.01, 1.0),
            ("reactive_mvar", self.reactive_mvar, 0.0, any),
            ("charge_cost_per_mwh", self.charge_cost_per_mwh, 0.0, any),
            ("discharge_cost_per_mwh", self.discharge_cost_per_mwh, 0.0, any),
            ("loss_per_h", self.loss_per_h, 0.0, 0.99),
        ];
        let (field, _, low, high) =
            ranges.into_iter().find(|&(_, value, low, high)| !(low..=high).contains(&value))?;
        let range = match high {
            f64::MAX => "a finite number, 0 or more".to_owned(),
            _ if field.ends_with("mwh") => format!("0 to its energy_mwh of {high}"),
            _ => format!("a share from {low} to {high}"),
        };
        Some((field, format!("is out of range; give {range}")))
    }

    /// Why it cannot keep its least and final energy even if it charges throughout.
    pub(crate) fn unreachable(&self, periods: usize, period_h: f64) -> Option<String> {
        let mut most_mwh = self.initial_mwh;
        for period in 1..=periods {
            most_mwh = self.energy_after(most_mwh, -self.charge_mw, period_h).min(self.energy_mwh);
            let (field, least_mwh) = match period == periods && self.final_mwh > self.min_mwh {
                true => ("final_mwh", self.final_mwh),
                false => ("min_mwh", self.min_mwh),
            };
            if most_mwh < least_mwh - 1e-6 {
                return Some(format!(
                    "can hold at most {most_mwh:.2} MWh after {} h, under its {field} of {least_mwh}; lower that, or raise its initial_mwh",
                    period as f64 * period_h
                ));
            }
        }
        None
    }
}
