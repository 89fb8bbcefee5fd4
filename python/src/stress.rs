//! What stress tests found, as the text of their files.

use std::path::PathBuf;

use cbla::{RedispatchReport, Stress};
use pyo3::{PyResult, pyfunction};

use crate::running::{from_json, raise};

/// The parts of one test, in order. The first has all but the others' scenarios.
#[pyfunction]
pub fn join_stress(parts: Vec<String>) -> PyResult<String> {
    let parts: Vec<Stress> = parts.iter().map(|text| from_json(text)).collect::<PyResult<_>>()?;
    let mut whole = parts.first().cloned().unwrap_or_default();
    let reports = parts.into_iter().filter_map(|part| part.redispatch);
    whole.redispatch = Some(RedispatchReport::of(reports.flat_map(|own| own.scenarios).collect()));
    Ok(whole.to_json())
}

#[pyfunction]
pub fn save_stress(found: &str, path: PathBuf) -> PyResult<()> {
    from_json::<Stress>(found)?.save(path).map_err(raise)
}
