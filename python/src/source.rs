//! A table's or a day's contents, on their way to a reader.

use std::path::PathBuf;

use pyo3::{PyResult, Python, pyclass, pymethods};

use crate::running::raise;

#[pyclass(frozen)]
pub struct Source(pub cbla::Source);

#[pymethods]
impl Source {
    /// A DataFrame or the like, written as CSV.
    #[new]
    fn new(name: &str, data: &[u8]) -> Self {
        Self(cbla::Source::new(name, data).counting_rows())
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| cbla::Source::read(path)).map(Self).map_err(raise)
    }

    fn data(&self) -> &[u8] {
        self.0.bytes()
    }
}
