//! MATPOWER's contingency tables: label, probability, table, row, column, type and new value.

use super::elements::Element;
use super::outages::Gathered;
use crate::error::{Error, Result};
use crate::formats::Source;
use crate::formats::io::matlab::{self, Matrix, Value};
use crate::formats::io::{mat, text};
use crate::grid::{Case, Outage};

/// The numbers of `idx_ct`, `idx_gen` and `idx_brch`.
const GENERATORS: f64 = 2.0;
const BRANCHES: f64 = 3.0;
const GEN_STATUS: f64 = 8.0;
const BR_STATUS: f64 = 11.0;
const REPLACE: f64 = 1.0;
const SCALE: f64 = 2.0;
const COLUMNS: usize = 7;

/// The one matrix in the file that has a table's shape.
fn matrix_of(source: &Source) -> Result<Matrix> {
    let (path, bytes) = (&source.name, &source.bytes);
    let values: Vec<Value> = if bytes.starts_with(b"MATLAB ") {
        let variables = mat::read(bytes).map_err(|cause| Error::in_file(path.display(), cause))?;
        variables.into_values().collect()
    } else {
        matlab::outputs(&text::decode(path, bytes)?)
            .map_err(|(line, cause)| Error::at_line(path.display(), line, cause))?
    };
    let matrices = values.into_iter().filter_map(|value| value.into_matrix().ok());
    let mut tables = matrices.filter(|matrix| matrix.columns == COLUMNS && matrix.rows > 0);
    match (tables.next(), tables.next()) {
        (Some(table), None) => Ok(table),
        _ => Err(Error::in_file(
            path.display(),
            "does not give one matrix of 7 columns; is it a MATPOWER contingency table?",
        )),
    }
}

pub(super) fn parse(source: &Source, case: &Case) -> Result<Vec<Outage>> {
    let (matrix, mut gathered) = (matrix_of(source)?, Gathered::default());
    for (index, values) in matrix.values.chunks(COLUMNS).enumerate() {
        let refuse = |cause: String| match matrix.lines.get(index) {
            Some(&line) => Error::at_line(source.name.display(), line, cause),
            None => Error::in_file(format!("{}, row {}", source.name.display(), index + 1), cause),
        };
        let [label, table, row, column, change, value] = [0, 2, 3, 4, 5, 6].map(|at| values[at]);
        let is_off = [REPLACE, SCALE].contains(&change) && value == 0.0;
        let (what, count) = match (table, column) {
            (GENERATORS, GEN_STATUS) if is_off => ("generator", case.generators.len()),
            (BRANCHES, BR_STATUS) if is_off => ("branch", case.branches.len()),
            _ => {
                return Err(refuse(
                    "this change is no outage; keep only rows that set BR_STATUS or GEN_STATUS to 0"
                        .into(),
                ));
            }
        };
        if row.fract() != 0.0 || !(1.0..=count as f64).contains(&row) {
            let name = &case.name;
            return Err(refuse(format!(
                "{name} has no {what} {row}; give a row from 1 to {count}"
            )));
        }
        let (label, row) = (label.to_string(), row as usize - 1);
        if table == GENERATORS {
            gathered.add(&label, Element::Generator(row));
        } else {
            // A status is that of the whole row.
            let circuits = 0..case.branches[row].circuits();
            circuits.for_each(|circuit| gathered.add(&label, Element::Branch(row, circuit)));
        }
    }
    let mut outages = gathered.finish();
    for outage in &mut outages {
        outage.name = format!("contingency {}: {}", outage.name, outage.elements(case));
    }
    Ok(outages)
}
