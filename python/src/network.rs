//! Cases, power flow and optimal power flow.

use std::path::{Path, PathBuf};

use pyo3::{PyResult, Python, pyclass, pymethods};

use crate::pickling;
use crate::running::{from_json, raise, run, to_json};
use crate::source::Source;

#[pyclass(frozen)]
pub struct Case(pub cbla::Case);

#[pymethods]
impl Case {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| cbla::Case::load(path)).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_matpower(name: String, text: &str) -> PyResult<Self> {
        let mut case = cbla::Case::from_bytes(Path::new(&format!("{name}.m")), text.as_bytes())
            .map_err(raise)?;
        case.name = name;
        Ok(Self(case))
    }

    #[staticmethod]
    fn from_pandapower(py: Python<'_>, name: &str, text: &str) -> PyResult<Self> {
        py.detach(|| cbla::Case::from_pandapower(name, text)).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_bytes(data: &[u8]) -> PyResult<Self> {
        pickling::from_bytes(data).map(Self)
    }

    fn to_bytes(&self) -> Vec<u8> {
        pickling::to_bytes(&self.0)
    }

    fn to_matpower(&self) -> String {
        self.0.to_matpower()
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(raise)
    }

    fn name(&self) -> &str {
        &self.0.name
    }

    fn digest(&self) -> String {
        self.0.id().hash
    }

    fn base_mva(&self) -> f64 {
        self.0.base_mva
    }

    fn load_mw(&self) -> f64 {
        self.0.load_mw()
    }

    fn buses(&self) -> Vec<u64> {
        self.0.buses.iter().map(|bus| bus.number).collect()
    }

    fn bus_table(&self) -> PyResult<String> {
        to_json(&self.0.buses).map_err(raise)
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    fn load_outages(&self, py: Python<'_>, path_or_name: PathBuf) -> PyResult<String> {
        run(py, Some(1), |control| to_json(&cbla::Outages::load(path_or_name, &self.0, control)?))
    }

    fn read_outages(&self, py: Python<'_>, source: &Source) -> PyResult<String> {
        run(py, Some(1), |control| to_json(&source.0.outages(&self.0, control)?))
    }

    fn read_errors(&self, py: Python<'_>, source: &Source) -> PyResult<String> {
        run(py, Some(1), |control| to_json(&source.0.forecast_errors(&self.0, control)?))
    }

    fn read_actuals(
        &self,
        py: Python<'_>,
        source: &Source,
        date: Option<&str>,
    ) -> PyResult<String> {
        run(py, Some(1), |control| to_json(&source.0.actuals(&self.0, date, control)?))
    }

    fn power_flow(&self, py: Python<'_>, settings: &str) -> PyResult<String> {
        let settings = from_json(settings)?;
        py.detach(|| to_json(&cbla::power_flow(&self.0, &settings)?)).map_err(raise)
    }

    fn power_flow_with_outages(
        &self,
        py: Python<'_>,
        settings: &str,
        outages: &str,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let (settings, outages) = (from_json(settings)?, from_json(outages)?);
        run(py, threads, |control| {
            to_json(&cbla::power_flow_with_outages(&self.0, &settings, &outages, control)?)
        })
    }

    fn opf(&self, py: Python<'_>, settings: &str, threads: Option<usize>) -> PyResult<String> {
        let settings = from_json(settings)?;
        run(py, threads, |control| to_json(&cbla::optimal_power_flow(&self.0, &settings, control)?))
    }
}
