//! PowerModels JSON, read as PowerModels' own equations use it. `docs/psse-powermodels.md` says
//! what becomes of each field.

mod components;
mod row;

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Map, Value};

use self::components::Reader;
use self::row::Row;
use super::assembly::{Assembly, Rank};
use crate::error::{Error, Result};
use crate::grid::Case;

/// Labels, old results and copies of other fields, in whichever table they stand.
const WITHOUT_EFFECT: &str = "\
    source_id source_type source_version version description name multinetwork areas area zone \
    owner base_kv base_frequency time_elapsed lat lon latitude longitude fuel type genfuel \
    gentype pf qf pt qt psw qsw lam_p lam_q lam_kcl_r lam_kcl_i pg_cost p_dc_cost mp_pmin \
    mp_pmax vf vt basic_network pg_start qg_start vm_start va_start evhi evlo";

type Add<'a> = fn(&mut Reader, &Row<'a>) -> Result<()>;

pub(super) fn read(path: &Path, name: String, root: &Map<String, Value>) -> Result<Case> {
    let outer = Row::network(path, root);
    let periods = outer.rows("nw")?;
    let network = periods.first().filter(|_| !root.contains_key("bus")).unwrap_or(&outer);
    if network.whole("conductors")?.or(outer.whole("conductors")?).is_some_and(|count| count > 1) {
        return outer.refuse("conductors", "give a balanced network, with one conductor");
    }
    let base_mva = network.given("baseMVA")?.or(outer.given("baseMVA")?).filter(|&mva| mva > 0.0);
    let Some(base_mva) = base_mva else {
        return network.refuse("baseMVA", "give a positive number, usually 100");
    };
    let mut assembly = Assembly::new(name, base_mva);
    if [network, &outer].iter().all(|row| row.get("per_unit").is_none()) {
        assembly.note(
            Rank::Lost,
            "no",
            "per_unit",
            "powers are taken as MW, and angles as degrees",
        );
    }
    for period in periods.iter().filter(|&period| !std::ptr::eq(period, network)) {
        assembly.note(
            Rank::Lost,
            "network",
            &period.key,
            "left out, since only the first of a multinetwork is read",
        );
    }
    let mut reader =
        Reader::new(assembly, network.flag("per_unit", outer.flag("per_unit", false)?)?);

    // Stored files identify a case by its rows and sums, so this order is fixed.
    let tables: [(&str, Add<'_>); 8] = [
        ("bus", Reader::add_bus),
        ("branch", Reader::add_branch),
        ("switch", Reader::add_switch),
        ("load", Reader::add_load),
        ("storage", Reader::add_storage),
        ("shunt", Reader::add_shunt),
        ("gen", Reader::add_generator),
        ("dcline", Reader::add_dc_line),
    ];
    let mut unread = BTreeSet::new();
    for (table, add) in tables {
        for row in network.rows(table)? {
            add(&mut reader, &row)?;
            // A store's own warning covers its fields.
            let fields = row.unread().into_iter().filter(|_| table != "storage");
            unread.extend(fields.map(|(field, _)| (table, field, false)));
        }
    }
    let rest = [network.unread(), outer.unread()].concat();
    unread.extend(rest.into_iter().map(|(key, value)| ("", key, value.is_object())));
    let case = account_for(reader.network, unread);
    case.find_defect().map_err(|defect| Error::in_file(path.display(), defect.message))?;
    Ok(case)
}

/// Names each `(table, field, is itself a table)` that was not read, unless it changes nothing.
fn account_for(mut network: Assembly, unread: BTreeSet<(&str, &str, bool)>) -> Case {
    // Each table has a warning of its own, so that a long list of fields cannot hide it.
    for (table, field, is_table) in unread {
        let path = if table.is_empty() { field.to_owned() } else { format!("{table}.{field}") };
        if WITHOUT_EFFECT.split(' ').any(|own| own == field) || field.starts_with("mu_") {
            network.case.unused_fields.push(path);
        } else if is_table {
            network.case.lost_data.push(format!("table {path}: not modelled, so left out"));
        } else {
            network.note(Rank::Lost, "field", path, "not modelled, so ignored");
        }
    }
    network.finish()
}
