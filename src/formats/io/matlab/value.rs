//! MATLAB values, and arithmetic and indexing on matrices.

use std::collections::BTreeMap;

/// A case's fields by name, such as `bus`.
pub(crate) type Fields = BTreeMap<String, Value>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Number(f64),
    Matrix(Matrix),
    Text(String),
    /// By rows.
    Cells(Vec<Vec<Value>>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Matrix {
    pub rows: usize,
    pub columns: usize,
    /// Row by row.
    pub values: Vec<f64>,
    /// The line of each row, where it was typed out.
    pub lines: Vec<usize>,
    /// As an index, a logical matrix is a mask.
    pub is_logical: bool,
}

impl Value {
    /// What it takes to hold, in numbers.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Number(_) => 1,
            Self::Matrix(matrix) => matrix.values.len() + 1,
            Self::Text(text) => text.len() + 1,
            Self::Cells(rows) => {
                rows.iter().flatten().map(|cell| cell.size() + 8).sum::<usize>() + 1
            }
        }
    }

    pub fn into_matrix(self) -> Result<Matrix, String> {
        match self {
            Self::Number(value) => Ok(Matrix::new(1, 1, vec![value])),
            Self::Matrix(matrix) => Ok(matrix),
            Self::Text(_) | Self::Cells(_) => {
                Err("text stands where numbers are needed; give numbers".into())
            }
        }
    }
}

impl Matrix {
    pub fn new(rows: usize, columns: usize, values: Vec<f64>) -> Self {
        Self { rows, columns, values, ..Self::default() }
    }

    pub fn from_fn(rows: usize, columns: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        Self::new(
            rows,
            columns,
            (0..rows * columns).map(|at| value(at / columns, at % columns)).collect(),
        )
    }

    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.values[row * self.columns + column]
    }

    pub fn scalar(&self) -> Option<f64> {
        (self.values.len() == 1).then(|| self.values[0])
    }

    pub fn transposed(&self) -> Self {
        Self {
            is_logical: self.is_logical,
            ..Self::from_fn(self.columns, self.rows, |row, column| self.at(column, row))
        }
    }

    pub(super) fn map(mut self, function: impl Fn(f64) -> f64, is_logical: bool) -> Self {
        self.values.iter_mut().for_each(|value| *value = function(*value));
        Self { is_logical, ..self }
    }

    /// Element by element; either side may be a scalar.
    pub(super) fn combine(self, operator: &str, other: Self) -> Result<Self, String> {
        let is_elementwise = match operator {
            "*" => self.scalar().or(other.scalar()).is_some(),
            "/" => other.scalar().is_some(),
            "^" => self.scalar().and(other.scalar()).is_some(),
            _ => true,
        };
        if !is_elementwise {
            return Err(format!(
                "matrix algebra is not supported; for element by element, write .{operator}"
            ));
        }
        let (function, is_logical): (fn(f64, f64) -> f64, bool) = match operator {
            "+" => (|a, b| a + b, false),
            "-" => (|a, b| a - b, false),
            "*" | ".*" => (|a, b| a * b, false),
            "/" | "./" => (|a, b| a / b, false),
            "^" | ".^" => (f64::powf, false),
            "==" => (|a, b| (a == b).into(), true),
            "~=" => (|a, b| (a != b).into(), true),
            "<" => (|a, b| (a < b).into(), true),
            "<=" => (|a, b| (a <= b).into(), true),
            ">" => (|a, b| (a > b).into(), true),
            ">=" => (|a, b| (a >= b).into(), true),
            "&" | "&&" => (|a, b| (a != 0.0 && b != 0.0).into(), true),
            _ => (|a, b| (a != 0.0 || b != 0.0).into(), true),
        };
        match (self.scalar(), other.scalar()) {
            (_, Some(right)) => Ok(self.map(|left| function(left, right), is_logical)),
            (Some(left), None) => Ok(other.map(|right| function(left, right), is_logical)),
            _ if (self.rows, self.columns) == (other.rows, other.columns) => {
                let values = self
                    .values
                    .iter()
                    .zip(other.values)
                    .map(|(&left, right)| function(left, right))
                    .collect();
                Ok(Self { values, is_logical, ..self })
            }
            _ => Err(format!("the two sides of {operator} differ in size; make them agree")),
        }
    }

    /// The places from 0 that this matrix picks, as an index into `length` things.
    pub(super) fn as_index(&self, length: usize) -> Result<Vec<usize>, String> {
        let by_column = self.transposed().values.into_iter();
        let picked: Vec<f64> = match self.is_logical {
            true => by_column
                .zip(1..)
                .filter(|(mask, _)| *mask != 0.0)
                .map(|(_, place)| f64::from(place))
                .collect(),
            false => by_column.collect(),
        };
        let place = |index: f64| match index.fract() == 0.0
            && (1.0..=length as f64).contains(&index)
        {
            true => Ok(index as usize - 1),
            false => Err(format!(
                "index {index} is not within 1 to {length}; write new rows into the matrix itself"
            )),
        };
        picked.into_iter().map(place).collect()
    }
}
