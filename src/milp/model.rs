//! Variables, linear expressions and rows. The objective is minimised.

use std::ops::{Add, AddAssign, Mul, Sub};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Variable(pub(super) usize);

impl Variable {
    pub fn index(self) -> usize {
        self.0
    }
}

/// A constant plus weighted variables.
#[derive(Clone, Debug, Default)]
pub(crate) struct Linear {
    terms: Vec<(Variable, f64)>,
    constant: f64,
}

impl Linear {
    pub fn value(&self, values: &[f64]) -> f64 {
        self.terms
            .iter()
            .fold(self.constant, |sum, (variable, weight)| sum + weight * values[variable.0])
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        self.terms.iter().map(|term| term.0)
    }

    /// A variable may occur more than once.
    pub fn terms(&self) -> &[(Variable, f64)] {
        &self.terms
    }

    pub fn constant(&self) -> f64 {
        self.constant
    }

    /// The variable, if the expression is just that.
    pub fn as_variable(&self) -> Option<Variable> {
        match (&self.terms[..], self.constant) {
            (&[(variable, 1.0)], 0.0) => Some(variable),
            _ => None,
        }
    }
}

impl From<Variable> for Linear {
    fn from(variable: Variable) -> Self {
        variable * 1.0
    }
}

impl From<f64> for Linear {
    fn from(constant: f64) -> Self {
        Self { terms: Vec::new(), constant }
    }
}

impl From<&Linear> for Linear {
    fn from(linear: &Linear) -> Self {
        linear.clone()
    }
}

impl Mul<f64> for Variable {
    type Output = Linear;
    fn mul(self, weight: f64) -> Linear {
        Linear { terms: vec![(self, weight)], constant: 0.0 }
    }
}

impl Mul<f64> for &Linear {
    type Output = Linear;
    fn mul(self, factor: f64) -> Linear {
        let terms = self.terms.iter().map(|&(variable, weight)| (variable, weight * factor));
        Linear { terms: terms.collect(), constant: self.constant * factor }
    }
}

impl<T: Into<Linear>> AddAssign<T> for Linear {
    fn add_assign(&mut self, other: T) {
        let other = other.into();
        self.terms.extend(other.terms);
        self.constant += other.constant;
    }
}

impl<T: Into<Linear>> Add<T> for Linear {
    type Output = Self;
    fn add(mut self, other: T) -> Self {
        self += other;
        self
    }
}

impl<T: Into<Linear>> Sub<T> for Linear {
    type Output = Self;
    fn sub(self, other: T) -> Self {
        self + &other.into() * -1.0
    }
}

impl<T: Into<Linear>> std::iter::Sum<T> for Linear {
    fn sum<I: Iterator<Item = T>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    pub low: f64,
    pub high: f64,
    pub cost: f64,
    pub integer: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub low: f64,
    pub high: f64,
    /// Each variable once, in order.
    pub terms: Vec<(Variable, f64)>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Model {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub fixed_cost: f64,
}

impl Model {
    pub fn continuous(&mut self, low: f64, high: f64, cost: f64) -> Variable {
        self.columns.push(Column { low, high, cost, integer: false });
        Variable(self.columns.len() - 1)
    }

    pub fn binary(&mut self) -> Variable {
        self.columns.push(Column { low: 0.0, high: 1.0, cost: 0.0, integer: true });
        Variable(self.columns.len() - 1)
    }

    /// The least and the greatest value that the variables' own bounds allow.
    pub fn span(&self, linear: &Linear) -> (f64, f64) {
        let widen = |(low, high): (f64, f64), &(variable, weight): &(Variable, f64)| {
            let column = &self.columns[variable.0];
            let (a, b) = (weight * column.low, weight * column.high);
            if weight == 0.0 { (low, high) } else { (low + a.min(b), high + a.max(b)) }
        };
        linear.terms.iter().fold((linear.constant, linear.constant), widen)
    }

    pub fn pay(&mut self, cost: Linear) {
        self.fixed_cost += cost.constant;
        cost.terms.iter().for_each(|(variable, weight)| self.columns[variable.0].cost += weight);
    }

    pub fn at_most(&mut self, left: impl Into<Linear>, right: impl Into<Linear>) {
        self.between(f64::NEG_INFINITY, left.into() - right, 0.0);
    }

    pub fn equal(&mut self, left: impl Into<Linear>, right: impl Into<Linear>) {
        self.between(0.0, left.into() - right, 0.0);
    }

    pub fn between(&mut self, low: f64, linear: Linear, high: f64) {
        let Linear { mut terms, constant } = linear;
        terms.sort_by_key(|term| term.0);
        let merged = (terms.chunk_by(|a, b| a.0 == b.0))
            .map(|same| (same[0].0, same.iter().map(|term| term.1).sum::<f64>()))
            .filter(|term| term.1 != 0.0);
        self.rows.push(Row { low: low - constant, high: high - constant, terms: merged.collect() });
    }

    /// Makes rows say nothing. They keep their places, so a live solver keeps its basis.
    pub fn retire(&mut self, rows: std::ops::Range<usize>) {
        for row in &mut self.rows[rows] {
            (row.low, row.high, row.terms) = (f64::NEG_INFINITY, f64::INFINITY, Vec::new());
        }
    }

    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    pub fn objective(&self, values: &[f64]) -> f64 {
        self.columns
            .iter()
            .zip(values)
            .fold(self.fixed_cost, |sum, (column, x)| sum + column.cost * x)
    }
}
