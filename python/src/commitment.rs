//! Commitment instances. Schedules cross as the text of their files.

use std::collections::HashMap;
use std::path::PathBuf;

use cbla::UnitRules;
use cbla::{Control, Curve, InstanceFiles, Schedule};
use pyo3::{PyRef, PyResult, Python, pyclass, pyfunction, pymethods};

use crate::network::Case;
use crate::pickling;
use crate::running::{from_json, raise, run, to_json};
use crate::source::Source;

#[pyclass(frozen)]
pub struct Instance(cbla::Instance);

fn files_in_memory(
    files: &str,
    sources: HashMap<PathBuf, PyRef<'_, Source>>,
) -> PyResult<InstanceFiles> {
    let mut files: InstanceFiles = from_json(files)?;
    files.in_memory = sources.into_iter().map(|(path, own)| (path, own.0.clone())).collect();
    Ok(files)
}

impl Instance {
    /// A copy, since another thread may be solving this one.
    fn changed(
        &self,
        change: impl FnOnce(&mut cbla::Instance) -> cbla::Result<()>,
    ) -> cbla::Result<Self> {
        let mut instance = self.0.clone();
        change(&mut instance).map(|()| Self(instance))
    }
}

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
        let files = files_in_memory(files, sources)?;
        run(py, Some(1), |control| {
            let control = if warns { control } else { &Control::default() };
            cbla::Instance::load(case.0.clone(), &files, control).map(Self)
        })
    }

    #[staticmethod]
    fn from_pypsa(
        py: Python<'_>,
        path: PathBuf,
        files: &str,
        sources: HashMap<PathBuf, PyRef<'_, Source>>,
    ) -> PyResult<Self> {
        let files = files_in_memory(files, sources)?;
        run(py, Some(1), |control| cbla::Instance::load_pypsa(&path, &files, control).map(Self))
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

    fn period_h(&self) -> f64 {
        self.0.period_h()
    }

    fn contingencies(&self) -> PyResult<String> {
        to_json(&self.0.contingencies()).map_err(raise)
    }

    fn stores(&self) -> PyResult<String> {
        to_json(&self.0.stores()).map_err(raise)
    }

    fn updated(
        &self,
        py: Python<'_>,
        files: &str,
        sources: HashMap<PathBuf, PyRef<'_, Source>>,
    ) -> PyResult<Self> {
        let files = files_in_memory(files, sources)?;
        run(py, Some(1), |control| self.changed(|own| own.update(&files, control)))
    }

    fn with_status(&self, unit: &str, on: Vec<Option<bool>>) -> PyResult<Self> {
        let mut rules = UnitRules::default();
        rules.status = Some(on);
        self.changed(|own| own.set_unit(own.case().generator_row(unit)?, &rules)).map_err(raise)
    }

    fn with_reserve(&self, reserve_mw: Vec<f64>) -> PyResult<Self> {
        self.changed(|own| own.set_reserve(&reserve_mw)).map_err(raise)
    }

    fn with_prices(&self, unit: &str, prices: Vec<f64>) -> PyResult<Self> {
        let costs: Vec<_> =
            prices.iter().map(|&price| Curve::Polynomial(vec![0.0, price])).collect();
        self.changed(|instance| {
            instance.set_running_costs(instance.case().generator_row(unit)?, &costs)
        })
        .map_err(raise)
    }

    fn with_ratings(&self, row: usize, ratings_mva: Vec<f64>) -> PyResult<Self> {
        self.changed(|instance| instance.set_ratings(row, &ratings_mva)).map_err(raise)
    }

    fn after(&self, earlier: &Self, schedule: &str) -> PyResult<Self> {
        let schedule = from_json(schedule)?;
        self.changed(|own| own.start_after(&earlier.0, &schedule)).map_err(raise)
    }

    fn case(&self) -> Case {
        Case(self.0.case().clone())
    }

    fn commit(
        &self,
        py: Python<'_>,
        settings: &str,
        threads: Option<usize>,
        checkpoint: Option<PathBuf>,
    ) -> PyResult<String> {
        let settings = from_json(settings)?;
        run(py, threads, |control| {
            let schedule = match &checkpoint {
                Some(folder) => cbla::commit_resumable(&self.0, &settings, folder, control),
                None => cbla::commit(&self.0, &settings, control),
            };
            Ok(schedule?.to_json())
        })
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
        settings: &str,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let settings = from_json(settings)?;
        run(
            py,
            threads,
            |control| Ok(cbla::score_with(&self.0, &on, &settings, control)?.to_json()),
        )
    }

    /// With no source, near the instance's own solved dispatch.
    fn score_near(
        &self,
        py: Python<'_>,
        source: Option<&Source>,
        on: Option<Vec<Vec<bool>>>,
        settings: &str,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let settings = from_json(settings)?;
        run(py, threads, |control| {
            let mut given = match source {
                Some(source) => source.0.dispatch(&self.0, control)?,
                None => self.0.solved_dispatch()?.clone(),
            };
            given.on = on.unwrap_or(given.on);
            Ok(cbla::score_near(&self.0, &given, &settings, control)?.to_json())
        })
    }

    fn table(&self, schedule: &str, name: &str) -> PyResult<String> {
        from_json::<Schedule>(schedule)?.table_as_json(&self.0, name).map_err(raise)
    }

    fn stress(
        &self,
        py: Python<'_>,
        schedule: &str,
        settings: &str,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let (schedule, settings) = (from_json(schedule)?, from_json(settings)?);
        run(py, threads, |control| {
            Ok(cbla::stress(&schedule, &self.0, &settings, control)?.to_json())
        })
    }

    fn stress_report(&self, schedule: &str, found: &str) -> PyResult<String> {
        from_json::<cbla::Stress>(found)?.report(from_json(schedule)?, &self.0).map_err(raise)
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
