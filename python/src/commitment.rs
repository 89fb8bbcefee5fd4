//! Commitment instances. Schedules cross as the text of their files.

use std::collections::HashMap;
use std::path::PathBuf;

use cbla::{Control, InstanceFiles, Schedule};
use pyo3::{PyRef, PyResult, Python, pyclass, pyfunction, pymethods};

use crate::network::Case;
use crate::pickling;
use crate::running::{from_json, raise, run, to_json};
use crate::source::Source;

#[pyclass(frozen)]
pub struct Instance(cbla::Instance);

#[pymethods]
impl Instance {
    /// `sources` has the contents of each path in `files`.
    #[new]
    fn new(
        py: Python<'_>,
        case: &Case,
        files: &str,
        sources: HashMap<PathBuf, PyRef<'_, Source>>,
        warns: bool,
    ) -> PyResult<Self> {
        let mut files: InstanceFiles = from_json(files)?;
        files.in_memory = sources.into_iter().map(|(path, own)| (path, own.0.clone())).collect();
        run(py, Some(1), |control| {
            let control = if warns { control } else { &Control::default() };
            cbla::Instance::load(case.0.clone(), &files, control).map(Self)
        })
    }

    #[staticmethod]
    fn from_bytes(data: &[u8]) -> PyResult<Self> {
        pickling::from_bytes(data).map(Self)
    }

    fn to_bytes(&self) -> Vec<u8> {
        pickling::to_bytes(&self.0)
    }

    fn bytes_without_labels(&self) -> Vec<u8> {
        pickling::without_labels(&self.0)
    }

    fn hours(&self) -> usize {
        self.0.hours()
    }

    fn commit(&self, py: Python<'_>, settings: &str, threads: Option<usize>) -> PyResult<String> {
        let settings = from_json(settings)?;
        run(py, threads, |control| Ok(cbla::commit(&self.0, &settings, control)?.to_json()))
    }

    fn compare(
        &self,
        py: Python<'_>,
        settings: &str,
        threads: Option<usize>,
    ) -> PyResult<Vec<String>> {
        let settings = from_json(settings)?;
        run(py, threads, |control| {
            Ok(cbla::compare(&self.0, &settings, control)?.iter().map(Schedule::to_json).collect())
        })
    }

    fn read_commitment(&self, py: Python<'_>, source: &Source) -> PyResult<Vec<Vec<bool>>> {
        run(py, Some(1), |control| source.0.commitment(&self.0, control))
    }

    fn score(
        &self,
        py: Python<'_>,
        on: Vec<Vec<bool>>,
        threads: Option<usize>,
    ) -> PyResult<String> {
        run(py, threads, |control| Ok(cbla::score(&self.0, &on, control)?.to_json()))
    }

    fn verify(&self, schedule: &str) -> PyResult<String> {
        cbla::verify(&from_json(schedule)?, &self.0)
            .and_then(|verification| to_json(&verification))
            .map_err(raise)
    }

    fn report(&self, schedules: Vec<String>) -> PyResult<String> {
        let schedules: Vec<Schedule> =
            schedules.iter().map(|text| from_json(text)).collect::<PyResult<_>>()?;
        cbla::schedule_report(&self.0, &schedules).map_err(raise)
    }
}

#[pyfunction]
pub fn check_commit_options(settings: &str) -> PyResult<()> {
    from_json::<cbla::CommitSettings>(settings).map(drop)
}

#[pyfunction]
pub fn report_on_case(schedule: &str, case: &Case) -> PyResult<String> {
    from_json::<Schedule>(schedule)?.report(&case.0).map_err(raise)
}

#[pyfunction]
pub fn load_schedule(path: PathBuf) -> PyResult<String> {
    Schedule::load(path).map(|schedule| schedule.to_json()).map_err(raise)
}

#[pyfunction]
pub fn save_schedule(schedule: &str, path: PathBuf) -> PyResult<()> {
    from_json::<Schedule>(schedule)?.save(path).map_err(raise)
}
