//! `LOAD.csv`: the system's load in each hour, or each bus's, or each area's.

use std::collections::BTreeMap;

use crate::commitment::Instance;
use crate::error::{Result, some_of};
use crate::formats::io::table::{Row, Table, is_time_column, numbered};
use crate::grid::{Case, Complex};

const TOTAL_KEYS: [&str; 9] = [
    "load_mw",
    "loadmw",
    "load",
    "demand_mw",
    "demand",
    "total_mw",
    "total_load_mw",
    "system_load_mw",
    "mw",
];
const RESERVE_KEYS: [&str; 3] = ["reserve_mw", "reserve", "reserves"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Scope {
    System,
    Bus(u64),
    Area(u64),
}

fn scope_of(key: &str) -> Option<Scope> {
    let place = key.strip_suffix("_mw").unwrap_or(key);
    let place = place.strip_prefix("load_").or(place.strip_suffix("_load")).unwrap_or(place);
    let system = TOTAL_KEYS.contains(&key).then_some(Scope::System);
    system.or(numbered(place, "bus").map(Scope::Bus)).or(numbered(place, "area").map(Scope::Area))
}

pub(crate) fn knows(key: &str) -> bool {
    scope_of(key).is_some() || is_time_column(key)
}

pub(crate) fn parse(table: &Table<'_>, case: Case, date: Option<&str>) -> Result<Instance> {
    let scopes = load_columns(table, &case)?;
    let reserve = table.column(&RESERVE_KEYS)?;
    let rows = table.hourly_rows(date)?;
    Instance::check_horizon(&case, rows.len()).map_err(|error| table.header_error(error))?;

    let nominal = Instance::nominal_loads(&case);
    let mut members: BTreeMap<Scope, Vec<usize>> = BTreeMap::new();
    for (row, bus) in case.buses.iter().enumerate() {
        let own = [Scope::System, Scope::Bus(bus.number), Scope::Area(bus.area)].into_iter();
        own.filter(|scope| scopes.contains_key(scope))
            .for_each(|scope| members.entry(scope).or_default().push(row));
    }
    let (mut loads, mut is_given) = (vec![nominal.clone(); rows.len()], vec![false; nominal.len()]);
    for (&scope, &column) in &scopes {
        let name = table.header.text(column);
        let buses = members.get(&scope).ok_or_else(|| {
            table.header_error(format!("{} has no '{name}'; correct the number", case.name))
        })?;
        let nominal_mw: f64 = buses.iter().map(|&bus| nominal[bus].re).sum();
        let is_bus = matches!(scope, Scope::Bus(_));
        for (row, loads) in rows.iter().zip(&mut loads) {
            let load_mw = table.number(row, column)?;
            if !is_bus && (load_mw < 0.0 || (nominal_mw <= 0.0 && load_mw > 0.0)) {
                let cause = format!(
                    "cannot be reached by scaling the case's {nominal_mw:.2} MW there; give the load of each bus, as bus_7"
                );
                return Err(table.cell_error(row, column, cause));
            }
            for &bus in buses {
                // A bus with no active load has no power factor to keep.
                let unscaled = Complex::new(load_mw, nominal[bus].im);
                loads[bus] = if nominal_mw == 0.0 {
                    unscaled
                } else {
                    nominal[bus] * (load_mw / nominal_mw)
                };
                is_given[bus] = true;
            }
        }
    }
    let kept = some_of(
        (0..nominal.len())
            .filter(|&bus| !is_given[bus] && nominal[bus].re != 0.0)
            .map(|bus| case.buses[bus].number),
    );
    if !kept.is_empty() {
        table.warn(format!("no column covers bus {kept}, whose load stays at the case's value"));
    }
    let mut instance = Instance::with_bus_loads(case, loads)?;
    instance.reserve_mw =
        rows.iter().map(|row| reserve_mw(table, row, reserve)).collect::<Result<_>>()?;
    Ok(instance)
}

fn reserve_mw(table: &Table<'_>, row: &Row, column: Option<usize>) -> Result<f64> {
    let Some(column) = column else { return Ok(0.0) };
    Some(table.number(row, column)?)
        .filter(|&mw| mw >= 0.0)
        .ok_or_else(|| table.cell_error(row, column, "is negative; give MW, 0 or more"))
}

/// The column of each scope. They are all of one kind.
fn load_columns(table: &Table<'_>, case: &Case) -> Result<BTreeMap<Scope, usize>> {
    // Bare numbers are areas if they are just the case's areas, and else buses.
    let mut bare: Vec<u64> = table.keys.iter().filter_map(|key| key.parse().ok()).collect();
    let mut areas: Vec<u64> = case.buses.iter().map(|bus| bus.area).collect();
    for numbers in [&mut bare, &mut areas] {
        numbers.sort_unstable();
        numbers.dedup();
    }
    let is_bus = |number: &u64| case.buses.iter().any(|bus| bus.number == *number);
    let has_header = table.keys.iter().any(|key| knows(key));
    if has_header && bare == areas && bare.iter().all(is_bus) {
        return Err(table.header_error(
            "the numbered columns could be areas or buses; call them area_1 or bus_1",
        ));
    }
    let mut scopes = BTreeMap::new();
    for (column, key) in table.keys.iter().enumerate() {
        let by_number = key.parse().ok().filter(|_| has_header).map(if bare == areas {
            Scope::Area
        } else {
            Scope::Bus
        });
        if let Some(earlier) =
            scope_of(key).or(by_number).and_then(|scope| scopes.insert(scope, column))
        {
            return Err(table.same_columns(earlier, column));
        }
    }
    let mut is_used: Vec<bool> = table
        .keys
        .iter()
        .map(|key| is_time_column(key) || RESERVE_KEYS.contains(&key.as_str()))
        .collect();
    scopes.values().for_each(|&column| is_used[column] = true);
    table.check_unused(
        |column| is_used[column],
        &["load_mw", "bus_7", "area_1", "reserve_mw", "hour", "time"],
    )?;
    match scopes.keys().next().zip(scopes.keys().next_back()) {
        None => Err(table.header_error(
            "no column holds a load; add a header with load_mw, or bus_7 or area_1 for each place",
        )),
        Some((first, last)) if std::mem::discriminant(first) != std::mem::discriminant(last) => {
            Err(table
                .header_error("system, bus and area loads are mixed; keep the columns of one kind"))
        }
        Some(_) => Ok(scopes),
    }
}
