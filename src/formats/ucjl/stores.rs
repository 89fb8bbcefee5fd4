//! Storage units.

use super::entry::{Entry, Pick};
use super::units::{REACTIVE_LIMITS, price};
use crate::commitment::Store;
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
    let steady = |field, pick| entry.steady(key_of(field), pick);
    let limit = |field| entry.needed(key_of(field), |entry, key| entry.steady(key, Pick::Least));
    let min_mwh = steady("min_mwh", Pick::Most)?.unwrap_or(0.0);
    let kept_per_step = 1.0 - steady("loss_per_h", Pick::Mean)?.unwrap_or(0.0);
    let [q_min, q_max] = REACTIVE_LIMITS.map(|key| entry.number(key));
    let (q_min, q_max) = (q_min?.unwrap_or(0.0), q_max?.unwrap_or(0.0));
    let store = Store {
        name: entry.name.to_owned(),
        bus,
        charge_mw: limit("charge_mw")?,
        discharge_mw: limit("discharge_mw")?,
        energy_mwh: limit("energy_mwh")?,
        min_mwh,
        initial_mwh: entry.number(key_of("initial_mwh"))?.unwrap_or(0.0),
        final_mwh: entry.number(key_of("final_mwh"))?.unwrap_or(min_mwh),
        charge_efficiency: steady("charge_efficiency", Pick::Mean)?.unwrap_or(1.0),
        discharge_efficiency: steady("discharge_efficiency", Pick::Mean)?.unwrap_or(1.0),
        reactive_mvar: q_max.min(-q_min).max(0.0),
        charge_cost_per_mwh: price(entry, key_of("charge_cost_per_mwh"))?,
        discharge_cost_per_mwh: price(entry, key_of("discharge_cost_per_mwh"))?,
        loss_per_h: 1.0 - kept_per_step.max(0.0).powi(entry.file.horizon.per_hour() as i32),
    };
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
