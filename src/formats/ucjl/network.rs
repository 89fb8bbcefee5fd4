//! The AC network that a file of format 0.5 carries.

use std::collections::{HashMap, HashSet};

use super::entry::{Entry, File, Pick};
use super::join::{limit_flow, number_in};
use super::units::{REACTIVE_LIMITS, offers};
use crate::error::{Error, Result};
use crate::grid::{Branch, Bus, BusKind, Case, Complex, Generator};

/// For a bus with no limits: without any, the cheapest dispatch has no finite voltage.
const USUAL_VOLTAGES_PU: [f64; 2] = [0.9, 1.1];

/// Whether it is of format 0.5, or has one bus. Earlier formats have a DC network, of lines.
pub(super) fn has_network(file: &File<'_>) -> Result<bool> {
    let has_base = file.parameters().get("Base MVA").is_some();
    Ok(file.section("Transmission lines")?.is_empty()
        && (has_base || !file.section("Branches")?.is_empty() || file.section("Buses")?.len() == 1))
}

/// Without it, no unit can hold a voltage.
pub(super) fn has_reactive_power(file: &File<'_>) -> Result<bool> {
    let states_any = |entry: &Entry<'_>| REACTIVE_LIMITS.iter().any(|key| entry.get(key).is_some());
    Ok(file.section("Generators")?.iter().any(states_any))
}

/// With the loads of the first time step.
pub(super) fn case_of(file: &File<'_>) -> Result<Case> {
    let name = file.path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.trim_end_matches(".gz").trim_end_matches(".json").to_owned();
    let base_mva = file.parameters().number("Base MVA")?.unwrap_or(100.0);
    let mut case = Case { name, base_mva, buses: buses(file)?, ..Case::default() };
    let rows: HashMap<String, usize> =
        case.buses.iter().map(|bus| bus.name.clone()).zip(0..).collect();
    let row_of = |entry: Entry<'_>, key: &'static str| {
        let name = entry.needed(key, Entry::text)?;
        rows.get(name).copied().ok_or_else(|| {
            entry.error(key, format!("is '{name}', which is not among the Buses; correct it"))
        })
    };
    for offer in offers(file)? {
        let bus = &case.buses[row_of(offer.entry, "Bus")?];
        let mut generator = Generator {
            bus: bus.number,
            p_mw: offer.scheduled_mw()?,
            vm_setpoint_pu: bus.vm_pu,
            base_mva,
            ..Generator::default()
        };
        offer.describe(&mut generator)?;
        case.generators.push(generator);
    }
    let mut pooled_shunts_mva = vec![Complex::ZERO; case.buses.len()];
    for entry in file.section("Branches")? {
        let ends = [row_of(entry, "Source bus")?, row_of(entry, "Target bus")?];
        let branch = branch(entry, ends.map(|row| case.buses[row].number))?;
        let end_mw = branch.end_shunts()[0].re * base_mva;
        pooled_shunts_mva[ends[0]] += end_mw / branch.tap_ratio.powi(2);
        pooled_shunts_mva[ends[1]] += end_mw;
        case.branches.push(branch);
    }
    for entry in file.section("Shunt devices")? {
        let (bus, status) = (&mut case.buses[row_of(entry, "Bus")?], entry.flags("Status")?);
        let steps_off = status.iter().filter(|&&state| state == Some(false)).count();
        if (1..status.len()).contains(&steps_off) {
            entry.note("'Status' of", "it varies over time, which is not modelled; the shunt stays on, unless --switched-shunts lets the dispatch set it");
        }
        let scale = if steps_off == status.len() { 0.0 } else { base_mva };
        let conductance = entry.number("Conductance (p.u.)")?.unwrap_or(0.0);
        let shunt_mva =
            scale * Complex::new(conductance, entry.needed("Susceptance (p.u.)", Entry::number)?);
        (bus.shunt_mw, bus.shunt_mvar) =
            (bus.shunt_mw + shunt_mva.re, bus.shunt_mvar + shunt_mva.im);
        pooled_shunts_mva[row_of(entry, "Bus")?] += shunt_mva;
    }
    let largest =
        case.generators.iter().max_by(|a, b| a.p_max_mw.total_cmp(&b.p_max_mw)).map(|own| own.bus);
    if case.buses.iter().all(|bus| bus.kind != BusKind::Reference) {
        case.buses
            .iter_mut()
            .filter(|bus| Some(bus.number) == largest)
            .for_each(|bus| bus.kind = BusKind::Reference);
    }
    case.find_defect().map_err(|defect| Error::in_file(file.path.display(), defect.message))?;
    case.record_former_digests(&pooled_shunts_mva);
    Ok(case)
}

/// `b7` is bus 7. With any other names, the buses are numbered in the file's order.
fn buses(file: &File<'_>) -> Result<Vec<Bus>> {
    let entries = file.section("Buses")?;
    // Stored files know a bus by its number, and `B7` has always gone by its place here.
    let named = entries.iter().filter(|entry| !entry.name.starts_with('B'));
    let numbers: HashSet<u64> = named.filter_map(|entry| number_in(entry.name, 'b')).collect();
    let bus = |(place, entry): (u64, &Entry<'_>)| {
        let first = |key| entry.series(key).map(|series| series.map(|own| own[0]));
        let limits =
            [entry.number("Minimum voltage (p.u.)")?, entry.number("Maximum voltage (p.u.)")?];
        if limits.contains(&None) && entries.len() > 1 {
            entry.note("a missing voltage limit at", "0.9 or 1.1 p.u. holds there");
        }
        let [low, high] = [0, 1].map(|side| limits[side].unwrap_or(USUAL_VOLTAGES_PU[side]));
        let kind = match entry.text("Bus type")?.unwrap_or("PQ").to_lowercase().as_str() {
            "pq" => BusKind::Pq,
            "pv" => BusKind::Pv,
            "slack" => BusKind::Reference,
            _ => return Err(entry.error("Bus type", "is not PQ, PV or Slack; give one of those")),
        };
        Ok(Bus {
            number: number_in(entry.name, 'b')
                .filter(|_| numbers.len() == entries.len())
                .unwrap_or(place),
            name: entry.name.to_owned(),
            kind,
            load_mw: entry.needed("Load (MW)", |_, key| first(key))?,
            load_mvar: first("Load (MVAr)")?.unwrap_or(0.0),
            area: 1,
            zone: 1,
            vm_pu: high.min(1.0).max(low),
            vm_min_pu: low,
            vm_max_pu: high,
            ..Bus::default()
        })
    };
    (1..).zip(&entries).map(bus).collect()
}

fn branch(entry: Entry<'_>, [from_bus, to_bus]: [u64; 2]) -> Result<Branch> {
    let degrees =
        |key, default: f64| entry.number(key).map(|rad| rad.map_or(default, f64::to_degrees));
    let mut branch = Branch {
        from_bus,
        to_bus,
        name: entry.name.to_owned(),
        in_service: true,
        r_pu: entry.number("Resistance (p.u.)")?.unwrap_or(0.0),
        x_pu: entry.needed("Reactance (p.u.)", Entry::number)?,
        b_pu: entry.number("Shunt susceptance (p.u.)")?.unwrap_or(0.0),
        tap_ratio: entry
            .steady("Tap ratio (p.u.)", Pick::Mean)?
            .filter(|&own| own != 0.0)
            .unwrap_or(1.0),
        shift_deg: degrees("Phase shift (rad)", 0.0)?,
        angle_min_deg: degrees(
            "Minimum angle difference (rad)",
            degrees("Angle difference min (rad)", -360.0)?,
        )?
        .max(-360.0),
        angle_max_deg: degrees(
            "Maximum angle difference (rad)",
            degrees("Angle difference max (rad)", 360.0)?,
        )?
        .min(360.0),
        ..Branch::default()
    };
    let conductance = entry.number("Shunt conductance (p.u.)")?.unwrap_or(0.0);
    branch.set_end_shunts([Complex::from(conductance / 2.0); 2]);
    limit_flow(entry, &mut branch).map(|()| branch)
}
