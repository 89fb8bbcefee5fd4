//! Rechecks a schedule from the case and the units' data alone.
//!
//! It solves nothing, and on purpose it shares no code with the optimisation models: it has its
//! own branch equations, unit rules and cost curves.

mod dark;
mod faults;
mod links;
mod network;
mod stores;
mod units;

use std::collections::HashMap;

use serde::Serialize;

pub(super) use self::faults::FaultKind;
use self::faults::{Fault, Faults};
use self::network::check_network;
use self::units::check_units;
use super::instance::{Horizon, Instance};
use super::schedule::Schedule;
use crate::error::{Result, require};

/// The result of [`verify`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// Each broken rule, with its hour, place and size. Empty if the schedule holds.
    pub faults: Vec<String>,
    /// The cost of the schedule's dispatch, recomputed.
    pub total_cost: f64,
}

/// Checks a schedule against the AC equations, every limit and rule, and its stated costs.
pub fn verify(schedule: &Schedule, instance: &Instance) -> Result<Verification> {
    let (faults, total_cost) = find_faults(schedule, instance)?;
    Ok(Verification { faults: faults.into_iter().map(|fault| fault.text).collect(), total_cost })
}

/// The reserve in each period of a schedule that has the instance's shape.
pub(super) fn held_reserve_mw(schedule: &Schedule, instance: &Instance) -> Vec<f64> {
    let mut faults = Faults { found: Vec::new(), kind: FaultKind::Unit, horizon: instance.horizon };
    check_units(instance, &schedule.hours, &mut faults).reserve_mw
}

/// The faults, and the recomputed cost.
pub(super) fn find_faults(schedule: &Schedule, instance: &Instance) -> Result<(Vec<Fault>, f64)> {
    let (case, hours) = (&instance.case, &schedule.hours);
    let horizon = instance.horizon;
    require!(
        (schedule.period_h() / horizon.period_h - 1.0).abs() < 1e-3,
        "the schedule has periods of {} minutes and the load of {}; give the --period-minutes that it was made with",
        (schedule.period_h() * 6e3).round() / 100.0,
        horizon.minutes()
    );
    require!(
        hours.len() == instance.hours(),
        "the schedule has {} and the load has {}; give the load that it was made for, or --hours",
        Horizon { periods: hours.len(), ..horizon }.length(),
        instance.hours()
    );
    for (index, hour) in hours.iter().enumerate() {
        require!(
            [hour.on.len(), hour.p_mw.len(), hour.q_mvar.len()] == [case.generators.len(); 3]
                && [hour.vm_pu.len(), hour.va_deg.len(), hour.shed_mw.len()]
                    == [case.buses.len(); 3]
                && [0, case.buses.len()].contains(&hour.shunt_mvar.len()),
            "hour {} of the schedule does not have one entry for each of the {} generators and {} \
             buses of {}; it was made for another case",
            index + 1,
            case.generators.len(),
            case.buses.len(),
            case.name
        );
        require!(
            [&hour.storage_mw, &hour.storage_mvar, &hour.stored_mwh].map(Vec::len)
                == [instance.stores.len(); 3],
            "hour {} of the schedule does not have storage_mw, storage_mvar and stored_mwh for \
             exactly {} stores; give the --storage that it was made with",
            index + 1,
            instance.stores.len()
        );
        require!(
            [0, instance.stores.len()].contains(&hour.spill_mw.len()),
            "hour {} of the schedule does not have spill_mw for each store",
            index + 1
        );
        require!(
            [&hour.link_sent_mw, &hour.link_received_mw, &hour.link_from_mvar, &hour.link_to_mvar]
                .map(Vec::len)
                == [instance.links.len(); 4],
            "hour {} of the schedule does not have the power of exactly {} links; give \
             --dispatch-dc-lines if, and only if, it was made with that",
            index + 1,
            instance.links.len()
        );
    }

    let mut faults = Faults { found: Vec::new(), kind: FaultKind::Network, horizon };
    let bus_rows: HashMap<u64, usize> =
        case.buses.iter().zip(0..).map(|(bus, row)| (bus.number, row)).collect();
    hours
        .iter()
        .enumerate()
        .for_each(|(index, hour)| check_network(instance, &bus_rows, index, hour, &mut faults));
    dark::check_dark_buses(case, &bus_rows, hours, &mut faults);
    faults.kind = FaultKind::Unit;
    let mut totals = check_units(instance, hours, &mut faults);
    for (row, store) in instance.stores.iter().enumerate() {
        let place = (row, bus_rows[&store.bus]);
        stores::check_store(instance, place, hours, &mut totals.running, &mut faults);
    }
    for (row, link) in instance.links.iter().enumerate() {
        let place = (row, link.buses.map(|bus| bus_rows[&bus]));
        links::check_link(instance, place, hours, &mut totals.running, &mut faults);
    }
    faults.kind = FaultKind::Reserve;
    for (index, (held, wanted)) in totals.reserve_mw.iter().zip(&instance.reserve_mw).enumerate() {
        faults.power(index, wanted - held, "MW", || "the reserve is short".into());
    }

    faults.kind = FaultKind::Cost;
    let period_h = instance.horizon.period_h;
    let shed_by_period: Vec<f64> =
        hours.iter().map(|hour| period_h * hour.shed_mw.iter().sum::<f64>()).collect();
    let (running, shed_mwh) =
        (totals.running.iter().sum::<f64>(), shed_by_period.iter().sum::<f64>());
    let total_cost = running + totals.starts + totals.stops + instance.shed_price * shed_mwh;
    faults.cost("total_cost", schedule.total_cost, total_cost, total_cost);
    let parts = [
        ("generation_cost", schedule.generation_cost, running),
        ("startup_cost", schedule.startup_cost, totals.starts),
        ("shutdown_cost", schedule.shutdown_cost, totals.stops),
        ("shed_cost", schedule.shed_cost, instance.shed_price * shed_mwh),
    ];
    // A schedule from elsewhere may state its total alone.
    if parts.iter().any(|part| part.1 != 0.0) {
        parts
            .into_iter()
            .for_each(|(name, stated, true_cost)| faults.cost(name, stated, true_cost, total_cost));
        faults.cost("shed_mwh", schedule.shed_mwh, shed_mwh, shed_mwh);
    }
    for (index, hour) in hours.iter().enumerate().filter(|(_, hour)| hour.cost != 0.0) {
        let true_cost = totals.running[index] + instance.shed_price * shed_by_period[index];
        faults.cost(&format!("{}: cost", horizon.name(index)), hour.cost, true_cost, total_cost);
    }
    Ok((faults.found, total_cost))
}
