//! A network as a case, for the commands that know no time.

use super::tables::Tables;
use crate::commitment::Instance;
use crate::grid::{BusKind, Case, Cost, DcLine};

/// The case with the limits and costs of the first snapshot, and with links as DC lines.
pub(super) fn case_of(instance: Instance, tables: &Tables) -> Case {
    let (mut case, rows) = (instance.case.clone(), instance.case.bus_rows());
    for (generator, unit) in case.generators.iter_mut().zip(&instance.units) {
        (generator.p_min_mw, generator.p_max_mw) = unit.limits_mw(0);
        generator.cost =
            generator.cost.take().map(|cost| Cost { running: unit.cost_in(0).clone(), ..cost });
    }
    for (branch, rating_mva) in case.branches.iter_mut().zip(instance.ratings_mva(0)) {
        branch.rating_mva = rating_mva;
    }
    // A set point, or else PyPSA's result.
    let first = |list: &str, name: &str, keys: [&str; 2]| {
        let item = tables.all(list).find(|item| item.name() == name);
        let values = keys.into_iter().filter_map(|key| Some(item?.series(key, f64::NAN).ok()?[0]));
        values.into_iter().find(|value| !value.is_nan()).unwrap_or(0.0)
    };
    for link in &instance.links {
        let terms = &link.by_period[0];
        case.dc_lines.push(DcLine {
            from_bus: link.buses[0],
            to_bus: link.buses[1],
            in_service: true,
            sent_mw: first("links", &link.name, ["p_set", "p0"]),
            loss_fraction: 1.0 - terms.efficiency,
            further_columns: [1.0, 1.0, terms.min_mw, terms.max_mw, 0.0, 0.0, 0.0, 0.0],
            ..DcLine::default()
        });
    }
    for (row, store) in instance.stores.iter().enumerate() {
        let solved_mw = instance.solved.as_ref().and_then(|solved| solved.storage_mw[0][row]);
        let bus = &mut case.buses[rows[&store.bus]];
        bus.load_mw -=
            solved_mw.unwrap_or_else(|| first("storage_units", &store.name, ["p_set", "p"]));
        bus.load_mvar -= first("storage_units", &store.name, ["q_set", "q"]);
    }
    if case.generators.iter().all(|generator| generator.p_mw == 0.0) {
        share_the_load(&mut case);
    } else {
        follow_controls(&mut case, tables);
    }
    if instance.hours() > 1 || !instance.stores.is_empty() {
        let warning = "as a case, this is its first snapshot alone, with each store's power as part of its bus's load";
        case.reading_warnings.push(warning.into());
    }
    case
}

fn share_the_load(case: &mut Case) {
    let load_mw = case.load_mw();
    let running = case.generators.iter().filter(|unit| unit.in_service && unit.q_max_mvar > 0.0);
    let share =
        (load_mw / running.map(|unit| unit.p_max_mw.min(load_mw)).sum::<f64>()).clamp(0.0, 1.0);
    for unit in case.generators.iter_mut().filter(|unit| unit.q_max_mvar > 0.0 && share.is_finite())
    {
        unit.p_mw = share * unit.p_max_mw.min(load_mw);
    }
    let warning = "it has no dispatch, so in a power flow the generators share the load by what they have available, and hold their voltages";
    case.reading_warnings.push(warning.into());
}

/// Only a generator whose `control` says so holds a voltage, besides one at each reference bus.
fn follow_controls(case: &mut Case, tables: &Tables) {
    let holding: std::collections::HashSet<&str> = tables
        .all("generators")
        .filter(|item| ["PV", "Slack"].contains(&item.text("control")))
        .map(|item| item.name())
        .collect();
    let rows = case.bus_rows();
    case.buses
        .iter_mut()
        .filter(|bus| bus.kind == BusKind::Pv)
        .for_each(|bus| bus.kind = BusKind::Pq);
    for unit in &mut case.generators {
        let kind = &mut case.buses[rows[&unit.bus]].kind;
        unit.is_static = !holding.contains(unit.name.as_str()) && *kind != BusKind::Reference;
        if !unit.is_static && unit.in_service && *kind == BusKind::Pq {
            *kind = BusKind::Pv;
        }
    }
}
