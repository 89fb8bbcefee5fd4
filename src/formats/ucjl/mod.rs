//! Instances of UnitCommitment.jl (Xavier, Kazachkov, Yurdakul and Qiu), in its formats 0.2 to 0.5.
//!
//! The file decides the loads, the units' limits and costs, and the flow limits. The rest of the
//! network is the case's, or from format 0.5 on the file's own.

mod entry;
mod join;
mod network;
mod repair;
mod reserves;
mod stores;
#[cfg(test)]
mod tests;
mod units;

use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use self::entry::{Entry, File, Pick};
use self::join::{Joined, limit_flow};
use self::reserves::Reserve;
use self::units::Offer;
use super::Source;
use super::io::stored::parse_json;
use super::io::text;
use super::lax_json::with_nulls;
use crate::commitment::{Duty, Instance, Unit};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::{BusKind, Case, Complex, Generator, Outage};

/// The format's own default, in $/MW for a time step.
const BALANCE_PENALTY: f64 = 1_000.0;

/// Whether some JSON text is meant as one of these files.
pub(super) fn is_ucjl(text: &str) -> bool {
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Sections {
        parameters: Option<IgnoredAny>,
        buses: Option<IgnoredAny>,
    }
    let sections =
        Sections::deserialize(&mut serde_json::Deserializer::from_str(&with_nulls(text)));
    text.trim_start().starts_with('{')
        && sections.is_ok_and(|own| own.parameters.or(own.buses).is_some())
}

impl Source {
    pub(crate) fn is_ucjl(&self) -> bool {
        text::decode(&self.name, &self.bytes).is_ok_and(|text| is_ucjl(&text))
    }
}

/// Julia's parser stops at the end of the object, and some published files have a brace after it.
fn parse(path: &Path, text: &str) -> Result<Value> {
    let text = &*with_nulls(text);
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
    match values.next() {
        Some(Ok(root))
            if text[values.byte_offset()..].chars().all(|c| c == '}' || c.is_whitespace()) =>
        {
            Ok(root)
        }
        _ => parse_json(path, text),
    }
}

/// The network of a file of format 0.5.
pub(super) fn read_case(path: &Path, text: &str) -> Result<Case> {
    let root = parse(path, text)?;
    let file = &File::new(path, &root)?;
    if !network::has_network(file)? {
        return Err(Error::in_file(
            path.display(),
            "is a file of UnitCommitment.jl from before format 0.5, and has no AC network; give the \
             MATPOWER case that it was made from as CASE, and this file to --day",
        ));
    }
    let case = network::case_of(file)?;
    Ok(Case { reading_warnings: file.take_warnings(), ..case })
}

pub(super) fn read_contingencies(
    source: &Source,
    case: &Case,
    control: &Control,
) -> Result<Vec<Outage>> {
    let path = &*source.name;
    let root = parse(path, &text::decode(path, &source.bytes)?)?;
    let file = &File::new(path, &root)?;
    let outages = Joined::new(file, case)?.contingencies(case)?;
    warn(file, control);
    match outages.is_empty() {
        true => Err(Error::in_file(
            path.display(),
            "lists no contingencies; give --outages branches, units or all",
        )),
        false => Ok(outages),
    }
}

pub(super) fn read_instance(
    path: &Path,
    text: &str,
    case: Case,
    control: &Control,
) -> Result<Instance> {
    let root = parse(path, text)?;
    let file = &File::new(path, &root)?;
    let refuse = |error: Error| Error::in_file(path.display(), error);
    let (mut case, is_own) = choose_network(file, case)?;
    Instance::check_horizon(&case, file.horizon).map_err(refuse)?;
    let (joined, offers) = (Joined::new(file, &case)?, units::offers(file)?);
    let rows = place_units(file, &joined, &offers, &mut case)?;
    // Every cost is the file's.
    case.generators.iter_mut().for_each(|generator| generator.reactive_cost = None);
    if !is_own {
        place_lines(file, &joined, &mut case)?;
    }
    let loads = loads(file, &joined, &case, is_own)?;
    let mut instance =
        Instance::with_bus_loads(case, loads, file.horizon.minutes()).map_err(refuse)?;

    let reserve = Reserve::read(file)?;
    let mut is_listed = vec![false; instance.units.len()];
    for (offer, row) in offers.iter().zip(rows) {
        offer.apply(&mut instance, row, reserve.may_be_held_by(offer.entry)?)?;
        is_listed[row] = true;
    }
    for row in (0..is_listed.len()).filter(|&row| !is_listed[row]) {
        let generator = &instance.case.generators[row];
        let (unit, effect) = match generator.in_service && generator.p_max_mw == 0.0 {
            true => (
                Unit::profiled(generator, vec![(0.0, 0.0); instance.hours()]),
                "kept on, for reactive power only",
            ),
            false => (Unit { duty: Duty::Unavailable, ..instance.units[row].clone() }, "kept off"),
        };
        file.note("no entry for", instance.case.generator_label(row), effect);
        instance.install(row, unit, true);
    }
    instance.set_reserve(&reserve.amount_mw).map_err(refuse)?;
    let store = |entry| stores::store(entry, joined.bus(entry, "Bus")?, &instance.case);
    let stores: Vec<_> =
        file.section("Storage units")?.into_iter().map(store).collect::<Result<_>>()?;
    for store in &instance.stores {
        file.note("no entry for the battery", &store.name, "it is left out");
    }
    instance.set_stores(stores).map_err(refuse)?;
    for (entry, row) in joined.branch_rows(&instance.case)? {
        instance.ratings.extend(join::varying_ratings(entry, row)?);
    }
    instance.contingencies = joined.contingencies(&instance.case)?;
    set_shed_price(file, &mut instance)?;
    file.note_unread();
    warn(file, control);
    Ok(instance)
}

fn warn(file: &File<'_>, control: &Control) {
    for warning in file.take_warnings() {
        control.warn(format!("{}: {warning}", file.path.display()));
    }
}

/// The network, and whether it is the file's own. One with no reactive power gives way to a case.
fn choose_network(file: &File<'_>, given: Case) -> Result<(Case, bool)> {
    if !network::has_network(file)? {
        return Ok((given, false));
    }
    let own = network::case_of(file)?;
    if own.id().hash == given.id().hash {
        // Whoever read the case has given its warnings.
        file.take_warnings();
        Ok((own, true))
    } else if network::has_reactive_power(file)? {
        file.note("the case", &given.name, "it is not used, since the file has its own AC network");
        Ok((own, true))
    } else {
        file.take_warnings();
        file.note(
            "the case",
            &given.name,
            "it gives the network, since the file has no reactive limits",
        );
        Ok((given, false))
    }
}

/// Each offer's generator row. Those that the case lacks get new rows after its own.
fn place_units(
    file: &File<'_>,
    joined: &Joined<'_>,
    offers: &[Offer<'_>],
    case: &mut Case,
) -> Result<Vec<usize>> {
    let entries: Vec<(Entry<'_>, bool)> =
        offers.iter().map(|own| (own.entry, own.is_load)).collect();
    let mut rows = Vec::new();
    for (offer, row) in offers.iter().zip(joined.generator_rows(&entries, case)?) {
        if row.is_none() {
            let bus = joined.bus(offer.entry, "Bus")?;
            case.generators.push(Generator {
                bus,
                base_mva: case.base_mva,
                ..Generator::default()
            });
            let effect = "added as a further generator row, with no reactive range";
            file.note(&format!("{} has no generator for", case.name), offer.entry.name, effect);
        }
        let row = row.unwrap_or(case.generators.len() - 1);
        offer.describe(&mut case.generators[row])?;
        rows.push(row);
    }
    Ok(rows)
}

fn place_lines(file: &File<'_>, joined: &Joined<'_>, case: &mut Case) -> Result<()> {
    let mut is_listed = vec![false; case.branches.len()];
    for (entry, row) in joined.branch_rows(case)? {
        limit_flow(entry, &mut case.branches[row])?;
        is_listed[row] = true;
        if case.branches[row].name.is_empty() {
            case.branches[row].name = entry.name.to_owned();
        }
        if !case.branches[row].in_service {
            entry.note("the line", "the case has it out of service, and so it stays");
        }
    }
    for row in (0..is_listed.len()).filter(|&row| !is_listed[row] && case.branches[row].in_service)
    {
        file.note("no entry for branch", row + 1, "it stays in service, with the case's ratings");
    }
    Ok(())
}

/// By period and bus row. On a case's network, a bus with no reactive load in the file keeps the
/// case's power factor, or follows the system's load if it has none.
fn loads(
    file: &File<'_>,
    joined: &Joined<'_>,
    case: &Case,
    is_own: bool,
) -> Result<Vec<Vec<Complex>>> {
    let mut loads = vec![vec![Complex::ZERO; case.buses.len()]; file.horizon.periods];
    let mut follows_system = Vec::new();
    for entry in file.section("Buses")? {
        let row = joined.row_of_bus(entry.name).expect("every bus was joined");
        let (bus, mvar) = (&case.buses[row], entry.series("Load (MVAr)")?);
        let mw = entry.needed("Load (MW)", Entry::series)?;
        if bus.kind == BusKind::Isolated {
            if mw.iter().any(|&own| own != 0.0) {
                entry
                    .note("the load of", "the case has that bus out of service, so it is left out");
            }
            continue;
        }
        let is_scaled = mvar.is_none() && !is_own;
        let mvar_per_mw =
            if is_scaled && bus.load_mw != 0.0 { bus.load_mvar / bus.load_mw } else { 0.0 };
        follows_system.extend((is_scaled && bus.load_mw == 0.0).then_some(row));
        for (period, loads) in loads.iter_mut().enumerate() {
            loads[row] = Complex::new(
                mw[period],
                mvar.as_ref().map_or(mw[period] * mvar_per_mw, |own| own[period]),
            );
        }
    }
    let nominal_mw = case.load_mw();
    for (period, loads) in loads.iter_mut().enumerate() {
        let total: Complex = loads.iter().sum();
        if !total.is_finite() {
            let cause =
                format!("the load of {} is not finite; correct it", file.horizon.name(period));
            return Err(Error::in_file(file.path.display(), cause));
        }
        let scale = if nominal_mw > 0.0 { total.re / nominal_mw } else { 1.0 };
        follows_system.iter().for_each(|&row| loads[row].im = scale * case.buses[row].load_mvar);
    }
    Ok(loads)
}

fn set_shed_price(file: &File<'_>, instance: &mut Instance) -> Result<()> {
    const KEY: &str = "Power balance penalty ($/MW)";
    let parameters = file.parameters();
    match parameters.steady(KEY, Pick::Most)?.unwrap_or(BALANCE_PENALTY) {
        ..=0.0 => {
            file.note(
                "in Parameters,",
                format!("'{KEY}'"),
                "it is not above 0, so load is shed at --shed-price, or else $10,000/MWh",
            );
            Ok(())
        }
        penalty => (instance.set_shed_price(penalty / file.horizon.period_h))
            .map_err(|error| parameters.error(KEY, format!("cannot hold: {error}"))),
    }
}
