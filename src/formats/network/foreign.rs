//! PSS/E RAW, pandapower JSON and PowerModels JSON, through `powerio-tx`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use powerio_core::Source;
use powerio_tx::network::{self as source, BalancedNetwork, BusId, BusType, LoadVoltageModel};

use super::pandapower::Net;
use crate::error::{Error, Result, some_of};
use crate::formats::io::stored::parse_json;
use crate::grid::{Branch, Bus, BusKind, Case, Cost, Curve, DcLine, Generator};

/// The buses at which each kind of approximation was made.
#[derive(Default)]
struct Approximations(BTreeMap<&'static str, BTreeSet<u64>>);

impl Approximations {
    fn note(&mut self, applies: bool, what: &'static str, bus: BusId) {
        if applies {
            self.0.entry(what).or_default().insert(number(bus));
        }
    }
}

fn number(bus: BusId) -> u64 {
    bus.0 as u64
}

/// `ending` is `raw` or `json`.
pub(crate) fn read(path: &Path, name: String, ending: &str, text: String) -> Result<Case> {
    let source = Source::from_memory(format!("case.{ending}"), text.as_bytes().to_vec());
    let module =
        source.and_then(powerio_tx::parse).map_err(|error| explain(path, ending, &text, &error))?;
    let refuse = |cause: String| Error::in_file(path.display(), cause);
    let pandapower = match ending {
        "json" => Net::of(&parse_json(path, &text)?).map_err(refuse)?,
        _ => None,
    };
    let (network, mut approximations) = (module.value(), Approximations::default());
    let mut case = Case { name, base_mva: network.base_mva(), ..Case::default() };
    case.reading_warnings =
        module.diagnostics().iter().map(|diagnostic| diagnostic.message().to_owned()).collect();
    case.reading_warnings.dedup();

    let (mut buses, mut branches) = (network.buses().to_vec(), network.branches().to_vec());
    let mut shunts: Vec<(BusId, f64, f64)> = Vec::new();
    if let Some(net) = &pandapower {
        case.reading_warnings.retain(|warning| !Net::covers(warning));
        net.use_t_model(&mut branches, case.base_mva);
        for (bus, admittance) in net.open_switches(&mut branches).map_err(refuse)? {
            let power = admittance * case.base_mva;
            shunts.push((BusId(bus as usize), power.re, power.im));
        }
    }
    let first_free = buses.iter().map(|bus| bus.id.0).max().unwrap_or(0) + 1;
    for (star_number, transformer) in
        (first_free..).zip(network.transformers_3w().iter().filter(|t| t.in_service))
    {
        let (star, windings) = transformer.to_star_expansion(BusId(star_number));
        approximations.note(
            true,
            "a three-winding transformer becomes three branches around the new bus",
            star.id,
        );
        shunts.push((
            star.id,
            transformer.mag_g * case.base_mva,
            transformer.mag_b * case.base_mva,
        ));
        buses.push(star);
        branches.extend(windings);
    }
    case.buses = buses.iter().map(bus).collect();
    for own in &branches {
        case.branches.push(branch(own, case.base_mva, &mut shunts, &mut approximations));
    }
    let switch = |switch: &source::Switch| Branch {
        from_bus: number(switch.from),
        to_bus: number(switch.to),
        in_service: switch.closed,
        rating_mva: switch.thermal_rating.unwrap_or(0.0),
        ..Branch::default()
    };
    case.branches.extend(network.switches().iter().map(switch));
    case.generators =
        network.generators().iter().map(|own| generator(own, &mut approximations)).collect();
    case.dc_lines = network.hvdc().iter().map(dc_line).collect();
    add_loads_and_shunts(&mut case, network, shunts, &mut approximations).map_err(refuse)?;
    if let Some(net) = &pandapower {
        net.complete(&mut case);
    }

    let warning =
        |(what, buses): (&str, BTreeSet<u64>)| format!("at bus {}: {what}", some_of(buses));
    case.reading_warnings.extend(approximations.0.into_iter().map(warning));
    case.find_defect().map_err(|defect| refuse(defect.message))?;
    Ok(case)
}

/// Restates an error of `powerio-tx` with its line and a remedy.
fn explain(path: &Path, ending: &str, text: &str, error: &powerio_core::Error) -> Error {
    if ending == "json"
        && let Err(syntax) = parse_json::<serde::de::IgnoredAny>(path, text)
    {
        return syntax;
    }
    let Some(first) = error.diagnostics().first() else {
        return Error::in_file(path.display(), error);
    };
    let cause = match first.code() {
        "REQUEST.FORMAT.UNKNOWN" => "is neither a pandapower nor a PowerModels network; save one \
            with pandapower.to_json, or give a pglib-uc day to --day"
            .to_owned(),
        _ => format!("{}; correct it, or export the case again", first.message()),
    };
    match first.spans().first().and_then(|span| text.get(..span.byte_start() as usize)) {
        Some(before) => Error::at_line(path.display(), before.matches('\n').count() + 1, cause),
        None => Error::in_file(path.display(), cause),
    }
}

fn add_loads_and_shunts(
    case: &mut Case,
    network: &BalancedNetwork,
    mut shunts: Vec<(BusId, f64, f64)>,
    approximations: &mut Approximations,
) -> Result<(), String> {
    let rows = case.bus_rows();
    let row = |bus: BusId| {
        rows.get(&number(bus))
            .copied()
            .ok_or(format!("a load or shunt is at bus {}, which is not in the file", number(bus)))
    };
    for load in network.loads().iter().filter(|load| load.in_service) {
        let follows_voltage = match load.voltage_model {
            None | Some(LoadVoltageModel::ConstantPower) => false,
            Some(LoadVoltageModel::Zip { p_constant_power, q_constant_power, .. }) => {
                (p_constant_power, q_constant_power) != (load.p, load.q)
            }
            Some(_) => true,
        };
        approximations.note(
            follows_voltage,
            "a voltage-dependent load is taken as constant power",
            load.bus,
        );
        let bus = &mut case.buses[row(load.bus)?];
        (bus.load_mw, bus.load_mvar) = (bus.load_mw + load.p, bus.load_mvar + load.q);
    }
    for storage in network.storage().iter().filter(|storage| storage.in_service) {
        approximations.note(true, "storage is taken as a fixed load at its set point", storage.bus);
        let bus = &mut case.buses[row(storage.bus)?];
        (bus.load_mw, bus.load_mvar) = (bus.load_mw + storage.ps, bus.load_mvar + storage.qs);
    }
    for shunt in network.shunts().iter().filter(|shunt| shunt.in_service) {
        approximations.note(
            shunt.control.is_some(),
            "a switched shunt stays at its present step",
            shunt.bus,
        );
        shunts.push((shunt.bus, shunt.g, shunt.b));
    }
    for (at, mw, mvar) in shunts {
        let bus = &mut case.buses[row(at)?];
        (bus.shunt_mw, bus.shunt_mvar) = (bus.shunt_mw + mw, bus.shunt_mvar + mvar);
    }
    for compensator in network.static_var_compensators().iter() {
        approximations.note(true, "a static var compensator is dropped", compensator.bus);
    }
    Ok(())
}

fn bus(bus: &source::Bus) -> Bus {
    Bus {
        number: number(bus.id),
        name: bus.name.as_deref().unwrap_or("").trim().to_owned(),
        kind: match bus.kind {
            BusType::Pv => BusKind::Pv,
            BusType::Ref => BusKind::Reference,
            BusType::Isolated => BusKind::Isolated,
            _ => BusKind::Pq,
        },
        area: bus.area as u64,
        zone: bus.zone as u64,
        vm_pu: bus.vm,
        va_deg: bus.va,
        base_kv: bus.base_kv,
        vm_min_pu: bus.vmin,
        vm_max_pu: bus.vmax,
        ..Bus::default()
    }
}

/// Shunt admittance that is not plain line charging moves to the buses, which keeps the voltages.
fn branch(
    branch: &source::Branch,
    base_mva: f64,
    shunts: &mut Vec<(BusId, f64, f64)>,
    approximations: &mut Approximations,
) -> Branch {
    let charging = branch.calc_terminal_charging();
    let is_plain = charging.is_matpower_symmetric();
    if !is_plain && branch.in_service {
        let behind_tap = base_mva / branch.calc_effective_tap().powi(2);
        shunts.push((branch.from, charging.g_fr * behind_tap, charging.b_fr * behind_tap));
        shunts.push((branch.to, charging.g_to * base_mva, charging.b_to * base_mva));
        approximations.note(true, "a branch's magnetising or uneven shunt becomes bus shunts, outside its flow and losses", branch.from);
    }
    let is_controlled = branch.control.as_ref().is_some_and(|control| control.enabled);
    approximations.note(
        is_controlled,
        "a regulating transformer stays at its present tap",
        branch.from,
    );
    Branch {
        from_bus: number(branch.from),
        to_bus: number(branch.to),
        in_service: branch.in_service,
        r_pu: branch.r,
        x_pu: branch.x,
        b_pu: if is_plain { charging.calc_total_b() } else { 0.0 },
        rating_mva: branch.rate_a,
        tap_ratio: branch.tap,
        shift_deg: branch.shift,
        angle_min_deg: branch.angmin,
        angle_max_deg: branch.angmax,
        further_ratings_mva: [branch.rate_b, branch.rate_c],
    }
}

fn generator(unit: &source::Generator, approximations: &mut Approximations) -> Generator {
    let is_remote = unit.in_service && unit.regulated_bus.is_some_and(|bus| bus != unit.bus);
    approximations.note(
        is_remote,
        "a generator that regulates a remote bus holds its own bus instead",
        unit.bus,
    );
    let cost = |cost: &source::GenCost| {
        let running = match cost.model {
            1 => Curve::Piecewise(
                cost.coeffs
                    .chunks_exact(2)
                    .take(cost.ncost)
                    .map(|point| (point[0], point[1]))
                    .collect(),
            ),
            _ => Curve::Polynomial(cost.coeffs.iter().take(cost.ncost).rev().copied().collect()),
        };
        Cost { startup: cost.startup, shutdown: cost.shutdown, running }
    };
    Generator {
        bus: number(unit.bus),
        in_service: unit.in_service,
        p_mw: unit.pg,
        q_mvar: unit.qg,
        p_min_mw: unit.pmin,
        p_max_mw: unit.pmax,
        q_min_mvar: unit.qmin,
        q_max_mvar: unit.qmax,
        vm_setpoint_pu: unit.vg,
        base_mva: unit.mbase,
        cost: unit.cost.as_ref().map(cost),
        ..Generator::default()
    }
}

fn dc_line(line: &source::Hvdc) -> DcLine {
    DcLine {
        from_bus: number(line.from),
        to_bus: number(line.to),
        in_service: line.in_service,
        sent_mw: line.pf,
        // The stated flows hold, whatever the loss model says.
        fixed_loss_mw: line.pf - line.pt - line.loss1 * line.pf,
        loss_fraction: line.loss1,
        from_mvar: line.qf,
        to_mvar: line.qt,
        further_columns: [
            line.vf, line.vt, line.pmin, line.pmax, line.qminf, line.qmaxf, line.qmint, line.qmaxt,
        ],
    }
}
