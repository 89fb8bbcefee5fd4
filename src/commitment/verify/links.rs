//! One link's power over the horizon, with its losses and costs.

use super::faults::{Faults, outside};
use crate::commitment::instance::Instance;
use crate::commitment::schedule::ScheduleHour;

/// `buses` has the bus row of each end.
pub(super) fn check_link(
    instance: &Instance,
    (row, buses): (usize, [usize; 2]),
    hours: &[ScheduleHour],
    running_costs: &mut [f64],
    faults: &mut Faults,
) {
    let link = &instance.links[row];
    let it = |what: &'static str| move || format!("{} {what}", link.name);
    for (index, (hour, terms)) in hours.iter().zip(&link.by_period).enumerate() {
        let (sent_mw, received_mw) = (hour.link_sent_mw[row], hour.link_received_mw[row]);
        let reactive_mvar = [hour.link_from_mvar[row], hour.link_to_mvar[row]];
        if buses.iter().any(|&bus| hour.vm_pu[bus] == 0.0) {
            let size_mva = sent_mw.hypot(reactive_mvar[0]) + received_mw.hypot(reactive_mvar[1]);
            faults.power(index, size_mva, "MVA", it("works at a bus with no voltage"));
            continue;
        }
        faults.power(
            index,
            outside(sent_mw, terms.min_mw, terms.max_mw),
            "MW",
            it("is outside its power limits"),
        );
        let due_mw = terms.efficiency * sent_mw - link.fixed_loss_mw;
        faults.power(index, (received_mw - due_mw).abs(), "MW", it("misstates its losses"));
        for (mvar, (low_mvar, high_mvar)) in reactive_mvar.into_iter().zip(link.reactive_mvar) {
            faults.power(
                index,
                outside(mvar, low_mvar, high_mvar),
                "MVAr",
                it("is outside its reactive limits"),
            );
        }
        let [linear, square] = terms.cost_terms;
        running_costs[index] += instance.horizon.period_h * sent_mw * (linear + square * sent_mw);
    }
}
