//! One store's power and energy over the horizon, with its costs.

use super::faults::{Faults, outside};
use crate::commitment::instance::Instance;
use crate::commitment::schedule::ScheduleHour;

const ENERGY_TOLERANCE_MWH: f64 = 2e-2;

/// The energy follows from the net power alone, so a store that charged and discharged at once
/// would state less than it holds.
pub(super) fn check_store(
    instance: &Instance,
    (row, bus): (usize, usize),
    hours: &[ScheduleHour],
    running_costs: &mut [f64],
    faults: &mut Faults,
) {
    let (store, period_h) = (&instance.stores[row], instance.horizon.period_h);
    let name = &store.label(row);
    let it = |what: &'static str| move || format!("{name} {what}");
    // A cycle that does not close then misstates its last level.
    let closing = hours.last().filter(|_| store.is_cyclic);
    let mut held_mwh = closing.map_or(store.initial_mwh, |hour| hour.stored_mwh[row]);
    for (index, hour) in hours.iter().enumerate() {
        let terms = store.during(index);
        let (p_mw, q_mvar) = (hour.storage_mw[row], hour.storage_mvar[row]);
        let excess_mw = outside(p_mw, -terms.charge_mw, terms.discharge_mw);
        faults.power(index, excess_mw, "MW", it("is outside its power limits"));
        let excess_mvar = q_mvar.abs() - store.reactive_mvar;
        faults.power(index, excess_mvar, "MVAr", it("is outside its reactive limits"));
        if hour.vm_pu[bus] == 0.0 {
            faults.power(index, p_mw.hypot(q_mvar), "MVA", it("works at a bus with no voltage"));
        }
        let (drawn_mwh, given_mwh) = ((-p_mw).max(0.0) * period_h, p_mw.max(0.0) * period_h);
        let spill_mw = hour.spill_mw.get(row).copied().unwrap_or(0.0);
        let excess_mw = outside(spill_mw, 0.0, terms.inflow_mw.max(0.0));
        faults.power(index, excess_mw, "MW", it("spills outside 0 to its inflow"));
        held_mwh = held_mwh * (1.0 - terms.loss_per_h).powf(period_h)
            + drawn_mwh * terms.charge_efficiency
            - given_mwh / terms.discharge_efficiency
            + (terms.inflow_mw - spill_mw) * period_h;
        running_costs[index] +=
            drawn_mwh * terms.charge_cost_per_mwh + given_mwh * terms.discharge_cost_per_mwh;
        let mut energy = |excess_mwh: f64, what| {
            faults.limit(index, excess_mwh, ENERGY_TOLERANCE_MWH, "MWh", it(what));
        };
        energy(outside(held_mwh, terms.min_mwh, terms.max_mwh), "is outside its energy limits");
        energy((hour.stored_mwh[row] - held_mwh).abs(), "misstates its stored energy");
        if index + 1 == hours.len() && !store.is_cyclic {
            energy(store.final_mwh - held_mwh, "ends under its final energy");
        }
    }
}
