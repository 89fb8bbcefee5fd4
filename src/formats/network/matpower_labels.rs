//! Fuels and coordinates, from the fields in which MATPOWER cases have come to keep them.

use crate::formats::io::matlab::{Fields, Value};
use crate::grid::{Case, Labels};

const POSITION_FIELDS: [&str; 3] = ["bus_geo", "bus_coord", "bus_coords"];

/// A field of the wrong shape gives no labels, since no result depends on them.
pub(super) fn labels(fields: &Fields, case: &Case) -> Labels {
    let texts = |field: &str, column: usize| -> Option<Vec<String>> {
        let Value::Cells(rows) = fields.get(field)? else { return None };
        let count = case.generators.len();
        let cells: Vec<&Value> = match &rows[..] {
            [only] if count > 1 && column == 0 => only.iter().collect(),
            _ => rows.iter().filter_map(|row| row.get(column)).collect(),
        };
        let text = |cell: &Value| match cell {
            Value::Text(text) => Some(text.clone()),
            _ => None,
        };
        (cells.len() == count).then(|| cells.into_iter().map(text).collect())?
    };
    // RTS-GMLC gives each unit's type and fuel after its name.
    let sources = [("genfuel", 0), ("gen_name", 2), ("gentype", 0), ("gen_name", 1)];
    let fuels = sources.into_iter().find_map(|(field, column)| texts(field, column));

    let positions = POSITION_FIELDS.into_iter().find_map(|field| {
        let Value::Matrix(matrix) = fields.get(field)? else { return None };
        let rows = matrix.values.chunks(matrix.columns.max(1));
        match matrix.columns {
            2 if matrix.rows == case.buses.len() => Some(
                case.buses.iter().zip(rows).map(|(bus, at)| (bus.number, at[0], at[1])).collect(),
            ),
            3 => Some(rows.map(|row| (row[0] as u64, row[1], row[2])).collect()),
            _ => None,
        }
    });
    Labels {
        goes_by_names: false,
        fuels: fuels.unwrap_or_default(),
        positions: positions.unwrap_or_default(),
    }
}
