//! `STORAGE.csv`: a row for each store.

use crate::commitment::Store;
use crate::control::Control;
use crate::error::Result;
use crate::formats::Source;
use crate::formats::io::table::{Row, Table, is_missing};
use crate::grid::Case;

/// Each column's own header, and then the others that it may have.
const COLUMNS: [&[&str]; 18] = [
    &["name", "store"],
    &["bus", "bus_id", "bus_number"],
    &["power_mw"],
    &["charge_mw"],
    &["discharge_mw"],
    &["energy_mwh", "capacity_mwh"],
    &["min_mwh"],
    &["initial_mwh"],
    &["final_mwh"],
    &["charge_efficiency"],
    &["discharge_efficiency"],
    &["round_trip_efficiency", "roundtrip_efficiency"],
    &["reactive_mvar"],
    &["charge_cost_per_mwh", "charge_cost_mwh"],
    &["discharge_cost_per_mwh", "discharge_cost_mwh"],
    &["loss_per_h"],
    &["inflow_mw"],
    &["cyclic"],
];

pub(crate) fn parse(source: &Source, case: &Case, control: &Control) -> Result<Vec<Store>> {
    let knows = |key: &str| COLUMNS.iter().any(|keys| keys.contains(&key));
    let mut table = Table::read(source, None, &knows, control)?;
    table.convert_units(&knows, &|key| key.ends_with("efficiency") || key == "loss_per_h");
    let columns = Columns::find(&table)?;
    table.require_rows()?;
    let numbers = columns.found.iter().filter(|(key, _)| *key != "name");
    table.warn_of_missing(&numbers.map(|&(_, column)| column).collect::<Vec<_>>());
    table.rows.iter().map(|row| columns.store(row, case)).collect()
}

struct Columns<'a> {
    table: &'a Table<'a>,
    found: Vec<(&'static str, usize)>,
}

impl<'a> Columns<'a> {
    fn find(table: &'a Table<'a>) -> Result<Self> {
        let (mut found, mut missing) = (Vec::new(), Vec::new());
        for keys in COLUMNS {
            match table.column(keys)? {
                Some(column) => found.push((keys[0], column)),
                None => missing.push(keys[0]),
            }
        }
        if let Some(column) = table.column(&["efficiency"])? {
            return Err(table.header_error(format!(
                "'{}' could be for one way or both; call it round_trip_efficiency, or give charge_efficiency and discharge_efficiency",
                table.header.text(column)
            )));
        }
        table.check_unused(|column| found.iter().any(|own| own.1 == column), &missing)?;
        let has = |key| !missing.contains(&key);
        let has_power = has("power_mw") || (has("charge_mw") && has("discharge_mw"));
        let needed =
            [("bus", has("bus")), ("power_mw", has_power), ("energy_mwh", has("energy_mwh"))];
        match needed.iter().find(|own| !own.1) {
            Some((key, _)) => Err(table.header_error(format!(
                "there is no column '{key}'; a store needs bus, power_mw and energy_mwh"
            ))),
            None => Ok(Self { table, found }),
        }
    }

    fn column(&self, key: &str) -> Option<usize> {
        self.found.iter().find(|own| own.0 == key).map(|own| own.1)
    }

    /// The columns that may set a field: its own, and then one that stands for both directions.
    fn columns_of(&self, field: &str) -> impl DoubleEndedIterator<Item = usize> {
        let shared = match field {
            "charge_mw" | "discharge_mw" => "power_mw",
            "charge_efficiency" | "discharge_efficiency" => "round_trip_efficiency",
            _ => field,
        };
        [self.column(field), self.column(shared)].into_iter().flatten()
    }

    /// The one that sets it in this row.
    fn source_of(&self, field: &str, row: &Row) -> Option<usize> {
        self.columns_of(field).find(|&column| !is_missing(row.text(column)))
    }

    fn store(&self, row: &Row, case: &Case) -> Result<Store> {
        let table = self.table;
        let value = |field: &str| table.optional(row, self.source_of(field, row));
        let needed = |field: &str| {
            self.source_of(field, row).ok_or_else(|| {
                let column = self.columns_of(field).next_back().expect("the header was checked");
                table.cell_error(
                    row,
                    column,
                    "needs a number; every store has a bus, a power and an energy",
                )
            })
        };
        let bus = u64::try_from(table.whole(row, needed("bus")?)?).unwrap_or(u64::MAX);
        let charge_mw = table.number(row, needed("charge_mw")?)?;
        let mut store = Store::new(bus, charge_mw, table.number(row, needed("energy_mwh")?)?);
        store.discharge_mw = table.number(row, needed("discharge_mw")?)?;
        store.name = self.column("name").map_or("", |column| row.text(column)).to_owned();
        store.min_mwh = value("min_mwh")?.unwrap_or(0.0);
        store.initial_mwh = value("initial_mwh")?.unwrap_or(store.initial_mwh.max(store.min_mwh));
        store.final_mwh = value("final_mwh")?.unwrap_or(store.initial_mwh);
        for (field, amount) in [
            ("charge_efficiency", &mut store.charge_efficiency),
            ("discharge_efficiency", &mut store.discharge_efficiency),
            ("reactive_mvar", &mut store.reactive_mvar),
            ("charge_cost_per_mwh", &mut store.charge_cost_per_mwh),
            ("discharge_cost_per_mwh", &mut store.discharge_cost_per_mwh),
            ("loss_per_h", &mut store.loss_per_h),
            ("inflow_mw", &mut store.inflow_mw),
        ] {
            *amount = value(field)?.unwrap_or(*amount);
        }
        if let Some(column) = self.source_of("cyclic", row) {
            store.is_cyclic = table.flag(row, column)?;
            if store.is_cyclic
                && ["initial_mwh", "final_mwh"]
                    .iter()
                    .any(|field| self.source_of(field, row).is_some())
            {
                let cause = "lets the dispatch choose the level at both ends; leave initial_mwh and final_mwh empty";
                return Err(table.cell_error(row, column, cause));
            }
        }
        if let Some(column) = self.source_of("round_trip_efficiency", row) {
            let ways = ["charge_efficiency", "discharge_efficiency"];
            if ways.iter().any(|field| self.source_of(field, row) != Some(column)) {
                let cause = "stands beside an efficiency for one way; keep one kind";
                return Err(table.cell_error(row, column, cause));
            }
            store.charge_efficiency = store.charge_efficiency.sqrt();
            store.discharge_efficiency = store.charge_efficiency;
        }
        match store.flaw(case) {
            None => Ok(store),
            Some((field, cause)) => Err(match self.source_of(field, row) {
                Some(column) => table.cell_error(row, column, cause),
                None => table.error(row.line, format!("{field} {cause}")),
            }),
        }
    }
}
