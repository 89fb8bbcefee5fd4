//! Linear constraints for other optimisers: LP, MPS, CSV and `.mat`.

use std::path::Path;

use crate::approximation::Constraints;
use crate::error::Result;
use crate::formats::io::mat;
use crate::formats::io::matlab::{Matrix, Value};
use crate::formats::io::output::{extension, write_csv, write_file};
use crate::milp::{Linear, Model, Names};

/// Solvers drop smaller coefficients with a warning. They are rounding noise.
const SOLVER_ZERO: f64 = 1e-9;

impl Constraints {
    pub(crate) const FORMATS: [&str; 4] = ["lp", "mps", "csv", "mat"];

    /// Writes a `.lp`, `.mps`, `.csv` or `.mat` file. The first two have a zero objective.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let names = || Names::new("cbla_limits", &self.features, &self.names);
        match extension(path, &Self::FORMATS)? {
            "lp" => write_file(path, |out| self.linear_program().write_lp(&names(), out)),
            "mps" => write_file(path, |out| self.linear_program().write_mps(&names(), out)),
            "mat" => write_file(path, |out| mat::write(out, &self.variables())),
            _ => {
                let header =
                    [&["constraint".to_owned()], &self.features[..], &["b".to_owned()]].concat();
                let rows = self.names.iter().zip(&self.a).zip(&self.b).map(|((name, row), b)| {
                    [name.clone()]
                        .into_iter()
                        .chain(row.iter().chain([b]).map(|value| format!("{value:?}")))
                        .collect()
                });
                write_csv(path, &header, rows)
            }
        }
    }

    fn linear_program(&self) -> Model {
        let mut model = Model::default();
        let variables: Vec<_> = self
            .lower
            .iter()
            .zip(&self.upper)
            .map(|(&low, &high)| model.continuous(low, high, 0.0))
            .collect();
        for (row, &b) in self.a.iter().zip(&self.b) {
            let terms = variables.iter().zip(row).filter(|(_, weight)| weight.abs() > SOLVER_ZERO);
            model.at_most(terms.map(|(&variable, &weight)| variable * weight).sum::<Linear>(), b);
        }
        model
    }

    fn variables(&self) -> [(&'static str, Value); 6] {
        let column = |values: &[f64]| Value::Matrix(Matrix::new(values.len(), 1, values.to_vec()));
        let cells = |names: &[String]| {
            Value::Cells(names.iter().map(|name| vec![Value::Text(name.clone())]).collect())
        };
        [
            ("A", Value::Matrix(Matrix::new(self.a.len(), self.features.len(), self.a.concat()))),
            ("b", column(&self.b)),
            ("lb", column(&self.lower)),
            ("ub", column(&self.upper)),
            ("features", cells(&self.features)),
            ("constraints", cells(&self.names)),
        ]
    }
}
