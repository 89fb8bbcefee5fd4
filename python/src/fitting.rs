//! Samples, fits and models.

use std::path::{Path, PathBuf};

use cbla::{FitSettings, Loss, SampleSettings};
use pyo3::types::PyByteArray;
use pyo3::{Bound, FromPyObject, PyRef, PyResult, Python, pyclass, pyfunction, pymethods};

use crate::network::Case;
use crate::running::{InputError, from_json, raise, run, to_json};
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

/// The settings of a fit, ready to run.
#[pyclass(frozen)]
pub struct Fit(FitSettings);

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

    fn of_case(&self, py: Python<'_>, case: &Case, threads: Option<usize>) -> PyResult<Model> {
        run(py, threads, |control| cbla::fit(&case.0, &self.0, control).map(Model))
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
        threads: Option<usize>,
    ) -> PyResult<Model> {
        let parts = parts.iter().map(|part| part.0.clone()).collect();
        run(py, threads, |control| cbla::join_parts(&case.0, &self.0, parts, control).map(Model))
    }
}

#[pyclass(frozen)]
pub struct Model(cbla::Model);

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
        let all = &self.0.approximations;
        doubles(py, all.len() * self.0.features.len(), all.iter().flat_map(|one| &one.coefficients))
    }

    /// The constraints as JSON without A, and then A.
    fn constraints<'py>(
        &self,
        py: Python<'py>,
        case: &Case,
    ) -> PyResult<(String, Bound<'py, PyByteArray>)> {
        let mut constraints = self.0.constraints(&case.0).map_err(raise)?;
        let rows = std::mem::take(&mut constraints.a);
        Ok((
            to_json(&constraints).map_err(raise)?,
            doubles(py, rows.len() * constraints.features.len(), rows.iter().flatten())?,
        ))
    }

    fn export(&self, py: Python<'_>, case: &Case, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.constraints(&case.0)?.save(path)).map_err(raise)
    }

    fn check(
        &self,
        py: Python<'_>,
        case: &Case,
        settings: &str,
        points: Option<&Samples>,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let settings = sample_settings(settings, points)?;
        run(py, threads, |control| to_json(&cbla::check(&self.0, &case.0, &settings, control)?))
    }

    fn report(&self, py: Python<'_>, case: &Case) -> PyResult<String> {
        run(py, None, |control| self.0.report(&case.0, control))
    }

    fn report_on(&self, py: Python<'_>, samples: &Samples) -> PyResult<String> {
        run(py, None, |control| self.0.report_on(&samples.0, control))
    }
}
