//! The batteries of a network's file, as stores.

use super::unit::{Duty, Unit};
use super::{Instance, Store};
use crate::error::Result;
use crate::grid::{Battery, BusKind, Generator};

impl Instance {
    /// A store takes the place of each generator that has a battery. The row stays, out of service.
    pub(super) fn with_batteries_as_stores(mut self) -> Result<Self> {
        let (mut stores, rows) = (Vec::new(), self.case.bus_rows());
        for row in 0..self.units.len() {
            let generator = &self.case.generators[row];
            let is_connected = self.case.buses[rows[&generator.bus]].kind != BusKind::Isolated;
            if let Some(battery) = generator.battery
                && generator.in_service
                && is_connected
            {
                stores.push(store(generator, battery));
                self.install(
                    row,
                    Unit { duty: Duty::Unavailable, ..self.units[row].clone() },
                    false,
                );
            }
        }
        self.set_stores(stores).map(|()| self)
    }
}

/// It ends at least as full as it starts, so only the cost of a whole cycle counts.
fn store(generator: &Generator, battery: Battery) -> Store {
    let size = |limit: f64| if limit.is_finite() { limit.max(0.0) } else { battery.rated_mva };
    let (charge_mw, discharge_mw) = (size(-generator.p_min_mw), size(generator.p_max_mw));
    let price = |mw: f64| match &generator.cost {
        Some(cost) if mw != 0.0 => (cost.running.at(mw) - cost.running.at(0.0)) / mw.abs(),
        _ => 0.0,
    };
    let cycle_mw = charge_mw.min(discharge_mw);
    Store {
        name: generator.name.clone(),
        charge_mw,
        min_mwh: battery.min_mwh,
        initial_mwh: battery.initial_mwh,
        final_mwh: battery.initial_mwh,
        reactive_mvar: size(generator.q_max_mvar).min(size(-generator.q_min_mvar)),
        discharge_cost_per_mwh: (price(cycle_mw) + price(-cycle_mw)).max(0.0),
        ..Store::new(generator.bus, discharge_mw, battery.max_mwh)
    }
}
