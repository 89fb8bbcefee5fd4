//! Storage units.

use super::entry::Entry;
use super::units::{REACTIVE_LIMITS, prices};
use crate::commitment::{Store, StorePeriod};
use crate::error::Result;
use crate::grid::Case;

/// Each field of a store, and the key that sets it.
const KEYS: [(&str, &str); 12] = [
    ("bus", "Bus"),
    ("charge_mw", "Maximum charge rate (MW)"),
    ("discharge_mw", "Maximum discharge rate (MW)"),
    ("energy_mwh", "Maximum level (MWh)"),
    ("min_mwh", "Minimum level (MWh)"),
    ("initial_mwh", "Initial level (MWh)"),
    ("final_mwh", "Last period minimum level (MWh)"),
    ("charge_efficiency", "Charge efficiency"),
    ("discharge_efficiency", "Discharge efficiency"),
    ("charge_cost_per_mwh", "Charge cost ($/MW)"),
    ("discharge_cost_per_mwh", "Discharge cost ($/MW)"),
    ("loss_per_h", "Loss factor"),
];

fn key_of(field: &'static str) -> &'static str {
    KEYS.iter().find(|own| own.0 == field).map_or(field, |own| own.1)
}

pub(super) fn store(entry: Entry<'_>, bus: u64, case: &Case) -> Result<Store> {
    entry.require_built()?;
    let horizon = entry.file.horizon;
    let series = |field, default: f64| {
        entry.series(key_of(field)).map(|found| found.unwrap_or(vec![default; horizon.periods]))
    };
    let limit = |field| entry.needed(key_of(field), Entry::series);
    let (charge_mw, discharge_mw, max_mwh) =
        (limit("charge_mw")?, limit("discharge_mw")?, limit("energy_mwh")?);
    let (min_mwh, losses) = (series("min_mwh", 0.0)?, series("loss_per_h", 0.0)?);
    let (storing, giving) =
        (series("charge_efficiency", 1.0)?, series("discharge_efficiency", 1.0)?);
    for (field, shares) in [("charge_efficiency", &storing), ("discharge_efficiency", &giving)] {
        if !shares.iter().all(|share| (0.01..=1.0).contains(share)) {
            return Err(entry.error(key_of(field), "is out of range; give a share from 0.01 to 1"));
        }
    }
    let charge_costs = prices(entry, key_of("charge_cost_per_mwh"))?;
    let discharge_costs = prices(entry, key_of("discharge_cost_per_mwh"))?;
    let terms = |step: usize| StorePeriod {
        charge_mw: charge_mw[step],
        discharge_mw: discharge_mw[step],
        min_mwh: min_mwh[step],
        max_mwh: max_mwh[step],
        charge_efficiency: storing[step],
        discharge_efficiency: giving[step],
        charge_cost_per_mwh: charge_costs[step],
        discharge_cost_per_mwh: discharge_costs[step],
        loss_per_h: 1.0 - (1.0 - losses[step]).max(0.0).powi(horizon.per_hour() as i32),
        inflow_mw: 0.0,
    };
    let [q_min, q_max] = REACTIVE_LIMITS.map(|key| entry.number(key));
    let (q_min, q_max) = (q_min?.unwrap_or(0.0), q_max?.unwrap_or(0.0));
    let store = Store {
        name: entry.name.to_owned(),
        initial_mwh: entry.number(key_of("initial_mwh"))?.unwrap_or(0.0),
        final_mwh: entry.number(key_of("final_mwh"))?.unwrap_or(min_mwh[horizon.periods - 1]),
        reactive_mvar: q_max.min(-q_min).max(0.0),
        ..Store::new(bus, 0.0, 0.0)
    };
    let store = store.with_periods((0..horizon.periods).map(terms).collect());
    if let Some((field, cause)) = store.flaw(case) {
        return Err(entry.error(key_of(field), cause));
    }
    if q_min != -q_max {
        entry.note("the uneven reactive range of", "it is narrowed to the same size both ways");
    }
    note_unmodelled(entry, &store).map(|()| store)
}

fn note_unmodelled(entry: Entry<'_>, store: &Store) -> Result<()> {
    let most_mva = store.charge_mw.max(store.discharge_mw).hypot(store.reactive_mvar);
    for (key, harmless) in [
        ("Minimum charge rate (MW)", f64::MIN..=0.0),
        ("Minimum discharge rate (MW)", f64::MIN..=0.0),
        ("Last period maximum level (MWh)", store.energy_mwh..=f64::MAX),
        ("Apparent power limit (MVA)", most_mva..=f64::MAX),
    ] {
        if entry.series(key)?.is_some_and(|all| !all.iter().all(|value| harmless.contains(value))) {
            entry.note(&format!("'{key}' of"), "not modelled, so the schedule may break it");
        }
    }
    const AT_ONCE: &str = "Allow simultaneous charging and discharging";
    if entry.flags(AT_ONCE)?.contains(&Some(true)) {
        entry.note(&format!("'{AT_ONCE}' of"), "a store here never does both in one period");
    }
    Ok(())
}
