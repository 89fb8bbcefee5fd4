//! Samples, fits and models.

use std::ffi::CString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cbla::{Constraints, Control, Error, FitSettings, Loss, Optimiser, SampleSettings};
use pyo3::types::PyByteArray;
use pyo3::{
    Bound, FromPyObject, Py, PyAny, PyErr, PyRef, PyResult, Python, pyclass, pyfunction, pymethods,
};

use crate::network::Case;
use crate::running::{CblaWarning, InputError, from_json, raise, run, to_json};
use crate::source::Source;
use crate::tabulated::Tabulated;

fn doubles<'py, 'a>(
    py: Python<'py>,
    count: usize,
    values: impl IntoIterator<Item = &'a f64>,
) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, 8 * count, |bytes| {
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(values)
            .for_each(|(chunk, value)| *chunk = value.to_ne_bytes());
        Ok(())
    })
}

fn sample_settings(json: &str, points: Option<&Samples>) -> PyResult<SampleSettings> {
    let mut settings: SampleSettings = from_json(json)?;
    settings.points = points.map(|points| points.0.clone());
    Ok(settings)
}

#[pyfunction]
pub fn read_ranges(py: Python<'_>, source: &Source) -> PyResult<String> {
    run(py, Some(1), |control| to_json(&source.0.ranges(control)?))
}

#[pyclass(frozen)]
pub struct Samples(cbla::Samples);

#[pymethods]
impl Samples {
    #[new]
    fn new(features: Vec<String>, quantities: Vec<String>, values: &[u8]) -> PyResult<Self> {
        let values = values.as_chunks().0.iter().map(|&chunk| f64::from_ne_bytes(chunk)).collect();
        cbla::Samples::new(features, quantities, values).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn draw(
        py: Python<'_>,
        case: &Case,
        settings: &str,
        points: Option<&Self>,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let settings = sample_settings(settings, points)?;
        run(py, threads, |control| cbla::sample(&case.0, &settings, control).map(Self))
    }

    #[staticmethod]
    fn join(parts: Vec<PyRef<'_, Self>>) -> PyResult<Self> {
        let mut parts = parts.iter().map(|part| part.0.clone());
        let mut all =
            parts.next().ok_or_else(|| InputError::new_err("there are no samples to join"))?;
        parts.try_for_each(|part| all.append(part)).map(|()| Self(all)).map_err(raise)
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, Some(1), |control| cbla::Samples::load(path, control).map(Self))
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, data: &[u8]) -> PyResult<Self> {
        run(py, Some(1), |control| {
            cbla::Samples::from_bytes(Path::new("pickle"), data, control).map(Self)
        })
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_npz())
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(raise)
    }

    fn features(&self) -> Vec<String> {
        self.0.features().to_vec()
    }

    fn quantities(&self) -> Vec<String> {
        self.0.quantities().to_vec()
    }

    fn failed(&self) -> Vec<usize> {
        self.0.failed().to_vec()
    }

    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        doubles(py, self.0.values().len(), self.0.values())
    }
}

/// A name and its (size, value) points.
type Table = (String, Vec<(f64, f64)>);

#[derive(FromPyObject)]
enum LossSpec {
    Text(String),
    Tables(Table, Table),
}

impl LossSpec {
    fn into_loss(self, alpha: f64) -> PyResult<Loss> {
        let table = |(name, points): Table| {
            Tabulated::new(name, points)
                .ok_or_else(|| InputError::new_err("the loss is not finite near zero"))
        };
        match self {
            Self::Text(text) => Loss::parse(&text, alpha),
            Self::Tables(safe, violation) => Loss::custom(table(safe)?, table(violation)?),
        }
        .map_err(raise)
    }
}

/// The constraints as JSON without A, and then A.
fn packed<'py>(
    py: Python<'py>,
    mut constraints: Constraints,
) -> PyResult<(String, Bound<'py, PyByteArray>)> {
    let rows = std::mem::take(&mut constraints.a);
    Ok((
        to_json(&constraints).map_err(raise)?,
        doubles(py, rows.len() * constraints.features.len(), rows.iter().flatten())?,
    ))
}

/// Whether to use optima, or a function from packed constraints and seeds to a list of them.
#[derive(FromPyObject)]
enum AtOptima {
    Flag(bool),
    Function(Py<PyAny>),
}

impl AtOptima {
    /// [`run`], with the optimiser. What the function raises ends the work, and is raised here.
    fn run<T: Send>(
        self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(Option<Optimiser>, &Control) -> cbla::Result<T> + Send,
    ) -> PyResult<T> {
        let raised = Arc::new(OnceLock::<PyErr>::new());
        let optimiser = match self {
            Self::Flag(is_wanted) => is_wanted.then(Optimiser::default),
            Self::Function(function) => {
                let raised = raised.clone();
                Some(Optimiser::custom(move |constraints, seeds| {
                    let optima = Python::attach(|py| {
                        function.call1(py, (packed(py, constraints.clone())?, seeds))?.extract(py)
                    });
                    optima.map_err(|error| {
                        raised.get_or_init(|| error);
                        Error::Interrupted
                    })
                }))
            }
        };
        let result = run(py, threads, |control| work(optimiser, control));
        raised.get().map_or(result, |error| Err(error.clone_ref(py)))
    }
}

/// The settings of a fit, ready to run.
#[pyclass(frozen)]
pub struct Fit(FitSettings);

impl Fit {
    fn with(&self, at_optima: Option<Optimiser>) -> FitSettings {
        let mut settings = self.0.clone();
        settings.at_optima = at_optima;
        settings
    }
}

#[pymethods]
impl Fit {
    #[new]
    fn new(
        settings: &str,
        points: Option<&Samples>,
        alpha: f64,
        loss: LossSpec,
        by_quantity: Vec<(String, LossSpec)>,
    ) -> PyResult<Self> {
        let mut settings: FitSettings = from_json(settings)?;
        settings.sampling.points = points.map(|points| points.0.clone());
        settings.loss = loss.into_loss(alpha)?;
        for (pattern, loss) in by_quantity {
            settings.losses_by_quantity.push((pattern, loss.into_loss(alpha)?));
        }
        Ok(Self(settings))
    }

    fn of_case(
        &self,
        py: Python<'_>,
        case: &Case,
        at_optima: AtOptima,
        threads: Option<usize>,
    ) -> PyResult<Model> {
        at_optima.run(py, threads, |optimiser, control| {
            cbla::fit(&case.0, &self.with(optimiser), control).map(Model)
        })
    }

    fn of_samples(
        &self,
        py: Python<'_>,
        samples: &Samples,
        threads: Option<usize>,
    ) -> PyResult<Model> {
        run(py, threads, |control| cbla::fit_samples(&samples.0, &self.0, control).map(Model))
    }

    fn part(
        &self,
        py: Python<'_>,
        case: &Case,
        part: usize,
        parts: usize,
        threads: Option<usize>,
    ) -> PyResult<Model> {
        run(py, threads, |control| {
            cbla::fit_part(&case.0, &self.0, part, parts, control).map(Model)
        })
    }

    fn join(
        &self,
        py: Python<'_>,
        case: &Case,
        parts: Vec<PyRef<'_, Model>>,
        at_optima: AtOptima,
        threads: Option<usize>,
    ) -> PyResult<Model> {
        let parts = parts.iter().map(|part| part.0.clone()).collect();
        at_optima.run(py, threads, |optimiser, control| {
            cbla::join_parts(&case.0, &self.with(optimiser), parts, control).map(Model)
        })
    }
}

#[pyclass(frozen)]
pub struct Model(cbla::Model);

impl Model {
    /// Warns if they leave no point.
    fn checked_constraints(&self, py: Python<'_>, case: &Case) -> PyResult<Constraints> {
        let constraints = py.detach(|| self.0.constraints(&case.0)).map_err(raise)?;
        if let Err(clash) = py.detach(|| constraints.require_a_point()) {
            PyErr::warn(py, &py.get_type::<CblaWarning>(), &CString::new(clash.to_string())?, 2)?;
        }
        Ok(constraints)
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| cbla::Model::load(path)).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, data: &[u8]) -> PyResult<Self> {
        py.detach(|| cbla::Model::from_bytes(Path::new("pickle"), data)).map(Self).map_err(raise)
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_npz())
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(raise)
    }

    fn outline(&self) -> PyResult<String> {
        to_json(&self.0.outline()).map_err(raise)
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        let pieces = || self.0.approximations.iter().flat_map(|one| one.pieces());
        doubles(py, pieces().count() * self.0.features.len(), pieces().flat_map(|piece| piece.1))
    }

    fn constraints<'py>(
        &self,
        py: Python<'py>,
        case: &Case,
    ) -> PyResult<(String, Bound<'py, PyByteArray>)> {
        packed(py, self.checked_constraints(py, case)?)
    }

    fn export(&self, py: Python<'_>, case: &Case, path: PathBuf) -> PyResult<()> {
        let constraints = self.checked_constraints(py, case)?;
        py.detach(|| constraints.save(path)).map_err(raise)
    }

    fn check(
        &self,
        py: Python<'_>,
        case: &Case,
        settings: &str,
        points: Option<&Samples>,
        at_optima: AtOptima,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let settings = sample_settings(settings, points)?;
        at_optima.run(py, threads, |optimiser, control| {
            to_json(&match optimiser {
                Some(optimiser) => {
                    cbla::check_at_optima(&self.0, &case.0, &settings, &optimiser, control)?
                }
                None => cbla::check(&self.0, &case.0, &settings, control)?,
            })
        })
    }

    fn report(&self, py: Python<'_>, case: &Case) -> PyResult<String> {
        run(py, None, |control| self.0.report(&case.0, control))
    }

    fn report_on(&self, py: Python<'_>, samples: &Samples) -> PyResult<String> {
        run(py, None, |control| self.0.report_on(&samples.0, control))
    }
}
