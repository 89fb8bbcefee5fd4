//! The names and kinds of a net's generators, and its geodata.

use std::collections::HashMap;

use serde_json::Value;

use super::converter::{Converter, Numbering};
use super::json::{Row, as_number};
use crate::grid::Labels;

/// Values of the column `type` that say how a unit is wired, and not what drives it.
const CONNECTIONS: [&str; 4] = ["wye", "delta", "sync", "async"];

impl Converter<'_> {
    /// Tables tell generators apart by name or row. So a name that is shared, or that is a number,
    /// gets its element's table and index too: `PV (sgen 3)`.
    pub fn name_generators(&mut self) {
        let mut counts = HashMap::<String, usize>::new();
        self.generator_origins.iter().for_each(|row| *counts.entry(row.name()).or_default() += 1);
        for (unit, row) in self.case.generators.iter_mut().zip(&self.generator_origins) {
            unit.name = match row.name() {
                name if name.is_empty() => name,
                name if row.key().is_ok_and(|key| key.0 == "dcline") => {
                    format!("{name} ({row} at {})", unit.bus)
                }
                name if counts[&name] > 1 || name.parse::<f64>().is_ok() => {
                    format!("{name} ({row})")
                }
                name => name,
            };
        }
    }

    /// Damaged geodata gives no positions, since no result depends on them.
    pub fn labels(&self) -> Labels {
        let kind = |row: &Row<'_>| match (row.key().map_or("", |key| key.0), row.text("type")) {
            ("ext_grid", _) => "external grid".into(),
            ("gen" | "sgen", kind) if CONNECTIONS.contains(&kind.as_str()) => String::new(),
            ("gen" | "sgen", kind) => kind,
            (table, _) => table.into(),
        };
        let placed = |row: Row<'_>, x: &Value, y: &Value| {
            let number = row.key().ok()?.1 + u64::from(self.numbering == Numbering::File);
            Some((number, as_number(x)?, as_number(y)?))
        };
        // Version 3 has a GeoJSON point for each bus, and version 2 a table.
        let points = self.net.rows("bus").filter_map(|row| {
            let point: Value = serde_json::from_str(&row.text("geo")).ok()?;
            placed(row, &point["coordinates"][0], &point["coordinates"][1])
        });
        let table = self.net.other_table("bus_geodata");
        let listed = table.iter().flat_map(|table| table.rows());
        let listed = listed.filter_map(|row| placed(row, row.cell("x")?, row.cell("y")?));
        Labels {
            goes_by_names: false,
            fuels: self.generator_origins.iter().map(kind).collect(),
            positions: points.chain(listed).collect(),
        }
    }
}
