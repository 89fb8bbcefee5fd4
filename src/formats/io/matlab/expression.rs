//! Evaluates expressions as it parses them.

use std::collections::HashMap;

use super::lexer::{Kind, Token};
use super::{Fault, Matrix, Value, functions};
use crate::limits;

/// Binary operators, from the loosest to the tightest. Signs and powers come after these.
const LEVELS: [&[&str]; 8] = [
    &["||"],
    &["&&"],
    &["|"],
    &["&"],
    &["==", "~=", "<", "<=", ">", ">="],
    &[":"],
    &["+", "-"],
    &["*", "/", ".*", "./"],
];

pub(super) struct Interpreter<'a> {
    tokens: Vec<Token<'a>>,
    next: usize,
    pub variables: HashMap<&'a str, Value>,
    depth: usize,
    /// Whether the innermost bracket is one in which spaces separate elements.
    in_brackets: bool,
    /// What `end` means in the index being read.
    last_index: Option<usize>,
    /// Numbers that may still be computed, which keeps time and memory in proportion to the file.
    budget: usize,
}

/// The elements that an index picks, as places in the matrix's values, and their shape.
pub(super) struct Selection {
    pub places: Vec<usize>,
    pub shape: (usize, usize),
}

impl<'a> Interpreter<'a> {
    pub fn new(tokens: Vec<Token<'a>>, text_length: usize) -> Self {
        let budget = 1_000_000 + 16 * text_length;
        Self {
            tokens,
            next: 0,
            variables: HashMap::new(),
            depth: 0,
            in_brackets: false,
            last_index: None,
            budget,
        }
    }

    fn ahead(&self, steps: usize) -> Token<'a> {
        self.tokens[(self.next + steps).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> Kind<'a> {
        self.ahead(0).kind
    }

    pub fn advance(&mut self) -> Kind<'a> {
        let kind = self.peek();
        self.next += 1;
        kind
    }

    pub fn line(&self) -> usize {
        self.ahead(0).line as usize
    }

    pub fn eat(&mut self, symbol: &str) -> bool {
        let found = self.peek() == Kind::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    pub fn here<T>(&self, result: Result<T, String>) -> Result<T, Fault> {
        result.map_err(|cause| (self.line(), cause))
    }

    pub fn unexpected<T>(&self, wanted: &str) -> Result<T, Fault> {
        let found = match self.peek() {
            Kind::Number(value) => format!("'{value}'"),
            Kind::Name(text) | Kind::Text(text) | Kind::Symbol(text) => format!("'{text}'"),
            Kind::LineEnd => "the end of the line".into(),
            Kind::End => "the end of the file".into(),
        };
        Err((self.line(), format!("expected {wanted}, but found {found}; correct the statement")))
    }

    pub fn expect(&mut self, symbol: &str) -> Result<(), Fault> {
        if self.eat(symbol) { Ok(()) } else { self.unexpected(&format!("'{symbol}'")) }
    }

    fn spend(&mut self, numbers: usize) -> Result<(), Fault> {
        let left = self.budget.checked_sub(numbers);
        self.budget = self.here(left.ok_or_else(|| "this computes far more numbers than the file holds, past the limit; write the matrices out".into()))?;
        Ok(())
    }

    fn computed(&mut self, matrix: Result<Matrix, String>) -> Result<Value, Fault> {
        let matrix = self.here(matrix)?;
        self.spend(matrix.values.len())?;
        Ok(matrix
            .scalar()
            .filter(|_| !matrix.is_logical)
            .map_or(Value::Matrix(matrix), Value::Number))
    }

    pub fn nested<T>(
        &mut self,
        in_brackets: bool,
        read: impl FnOnce(&mut Self) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        if self.depth == limits::NESTING {
            return Err((
                self.line(),
                format!("nested more than the limit of {} deep; simplify it", limits::NESTING),
            ));
        }
        let outer = std::mem::replace(&mut self.in_brackets, in_brackets);
        self.depth += 1;
        let result = read(self);
        (self.depth, self.in_brackets) = (self.depth - 1, outer);
        result
    }

    pub fn expression(&mut self) -> Result<Value, Fault> {
        self.binary(0)
    }

    pub fn matrix_expression(&mut self) -> Result<Matrix, Fault> {
        let value = self.expression()?;
        self.here(value.into_matrix())
    }

    /// The next binary operator and its level, if that is `least` or tighter.
    fn operator(&self, least: usize) -> Option<(&'a str, usize)> {
        let Kind::Symbol(symbol) = self.peek() else { return None };
        // In brackets, `1 -2` is two elements.
        let is_sign = self.in_brackets
            && matches!(symbol, "+" | "-")
            && self.ahead(0).after_space
            && !self.ahead(1).after_space;
        let level = LEVELS.iter().position(|level| !is_sign && level.contains(&symbol))?;
        (level >= least).then_some((symbol, level))
    }

    fn binary(&mut self, least: usize) -> Result<Value, Fault> {
        let mut left = self.signed(true)?;
        while let Some((symbol, level)) = self.operator(least) {
            self.advance();
            let right = self.binary(level + 1)?;
            left = if symbol == ":" {
                self.range(left, right, level)?
            } else {
                self.combine(left, symbol, right)?
            };
        }
        Ok(left)
    }

    fn combine(&mut self, left: Value, symbol: &str, right: Value) -> Result<Value, Fault> {
        self.computed(
            left.into_matrix().and_then(|left| left.combine(symbol, right.into_matrix()?)),
        )
    }

    fn range(&mut self, first: Value, second: Value, level: usize) -> Result<Value, Fault> {
        let (step, last) = if self.eat(":") {
            (second, self.binary(level + 1)?)
        } else {
            (Value::Number(1.0), second)
        };
        let (Value::Number(first), Value::Number(step), Value::Number(last)) = (first, step, last)
        else {
            return Err((self.line(), "a range needs single numbers".into()));
        };
        let count = ((last - first) / step + 1.0 + 1e-10) as usize;
        self.spend(count)?;
        self.computed(Ok(Matrix::from_fn(1, count, |_, k| first + step * k as f64)))
    }

    /// A sign binds less tightly than a power, and powers group to the left.
    fn signed(&mut self, with_powers: bool) -> Result<Value, Fault> {
        if let Kind::Symbol(sign @ ("-" | "+" | "~")) = self.peek() {
            self.advance();
            return match (sign, self.nested(self.in_brackets, |this| this.signed(with_powers))?) {
                ("-", Value::Number(value)) => Ok(Value::Number(-value)),
                ("~", value) => self.combine(value, "==", Value::Number(0.0)),
                (_, value) => {
                    self.combine(value, "*", Value::Number(if sign == "-" { -1.0 } else { 1.0 }))
                }
            };
        }
        let mut value = self.primary()?;
        while let Kind::Symbol(symbol @ ("^" | ".^" | "'")) = self.peek()
            && with_powers
        {
            self.advance();
            value = match symbol {
                "'" => self.computed(value.into_matrix().map(|matrix| matrix.transposed()))?,
                _ => {
                    self.signed(false).and_then(|exponent| self.combine(value, symbol, exponent))?
                }
            };
        }
        Ok(value)
    }

    fn primary(&mut self) -> Result<Value, Fault> {
        let line = self.line();
        match self.advance() {
            Kind::Number(value) => Ok(Value::Number(value)),
            Kind::Text(quoted) => Ok(Value::Text(
                quoted[1..quoted.len() - 1].replace(&quoted[..1].repeat(2), &quoted[..1]),
            )),
            Kind::Symbol("(") => self.nested(false, |this| {
                this.expression().and_then(|value| this.expect(")").map(|()| value))
            }),
            Kind::Symbol("[") => self.nested(true, |this| this.matrix(line)),
            Kind::Symbol("{") => self.nested(true, |this| this.cells(line)),
            Kind::Name(name) => self.named(name, line),
            _ => {
                self.next -= 1;
                self.unexpected("a value")
            }
        }
    }

    fn named(&mut self, name: &'a str, line: usize) -> Result<Value, Fault> {
        let has_arguments =
            self.peek() == Kind::Symbol("(") && !(self.in_brackets && self.ahead(0).after_space);
        if let Some(size) = self.variables.get(name).filter(|_| !has_arguments).map(Value::size) {
            return self.spend(size).map(|()| self.variables[name].clone());
        } else if self.variables.contains_key(name) {
            let Selection { places, shape } = self.selection(name)?;
            let values = places.into_iter().map(|place| self.numbers(name).0[place]).collect();
            return self.computed(Ok(Matrix::new(shape.0, shape.1, values)));
        } else if !has_arguments || !functions::is_function(name) {
            let last =
                self.last_index.filter(|_| name == "end").map(|last| Value::Number(last as f64));
            return last
                .or_else(|| functions::constant(name))
                .ok_or_else(|| (line, functions::unsupported(name)));
        }
        self.advance();
        let mut arguments = vec![self.nested(false, Self::matrix_expression)?];
        while self.eat(",") {
            arguments.push(self.nested(false, Self::matrix_expression)?);
        }
        self.expect(")")?;
        self.computed(functions::call(name, arguments, self.budget))
    }

    /// A variable's values, rows and columns; text has none.
    fn numbers(&self, name: &str) -> (&[f64], usize, usize) {
        match self.variables.get(name) {
            Some(Value::Matrix(matrix)) => (&matrix.values, matrix.rows, matrix.columns),
            Some(Value::Number(value)) => (std::slice::from_ref(value), 1, 1),
            _ => (&[], 0, 0),
        }
    }

    /// Reads `(rows, columns)` of a variable, or `(places)` of a vector.
    pub fn selection(&mut self, name: &str) -> Result<Selection, Fault> {
        let (_, rows, columns) = self.numbers(name);
        self.expect("(")?;
        let mut open = 0_i32;
        let mut within = self.tokens[self.next..].iter().map_while(|token| {
            open += i32::from(matches!(token.kind, Kind::Symbol("(" | "[")))
                - i32::from(matches!(token.kind, Kind::Symbol(")" | "]")));
            (open >= 0).then_some(open == 0 && token.kind == Kind::Symbol(","))
        });
        let (chosen_rows, chosen_columns) = match within.any(|is_comma| is_comma) {
            true => (self.index(rows, ",")?, self.index(columns, ")")?),
            false if columns == 1 => (self.index(rows, ")")?, vec![0]),
            false if rows == 1 => (vec![0], self.index(columns, ")")?),
            false => {
                return Err((
                    self.line(),
                    format!("{name} needs a row and a column index; give both"),
                ));
            }
        };
        let shape = (chosen_rows.len(), chosen_columns.len());
        self.spend(shape.0.saturating_mul(shape.1).saturating_add(shape.0 + shape.1))?;
        let places = chosen_rows
            .iter()
            .flat_map(|row| chosen_columns.iter().map(move |column| row * columns + column));
        Ok(Selection { places: places.collect(), shape })
    }

    fn index(&mut self, length: usize, closing: &str) -> Result<Vec<usize>, Fault> {
        if self.eat(":") {
            return self.expect(closing).map(|()| (0..length).collect());
        }
        let outer = self.last_index.replace(length);
        let index = self.nested(false, Self::matrix_expression)?;
        self.last_index = outer;
        self.here(index.as_index(length)).and_then(|places| self.expect(closing).map(|()| places))
    }

    /// Calls `add` with each row's line and elements, up to the closing bracket.
    fn rows(
        &mut self,
        opened: usize,
        closing: &str,
        mut add: impl FnMut(usize, &mut Vec<Value>) -> Result<(), String>,
    ) -> Result<(), Fault> {
        let (mut row, mut line, mut is_separated) = (Vec::new(), opened, true);
        loop {
            let token = self.ahead(0);
            let is_last = token.kind == Kind::Symbol(closing);
            if is_last || matches!(token.kind, Kind::Symbol(";") | Kind::LineEnd) {
                if !row.is_empty() {
                    add(line, &mut row).map_err(|cause| (line, cause))?;
                }
                (self.next, is_separated) = (self.next + 1, true);
                if is_last {
                    return Ok(());
                }
            } else if token.kind == Kind::End || self.ahead(1).kind == Kind::Symbol("=") {
                return Err((
                    opened,
                    format!(
                        "this bracket is never closed; add the missing {closing}; or fetch the file again if it was cut short"
                    ),
                ));
            } else if !is_separated && self.eat(",") {
                is_separated = true;
            } else if is_separated || token.after_space {
                line = if row.is_empty() { self.line() } else { line };
                // Nearly every element is a bare number.
                row.push(match (token.kind, self.ahead(1).kind) {
                    (Kind::Number(value), Kind::Number(_)) => {
                        self.next += 1;
                        Value::Number(value)
                    }
                    _ => self.expression()?,
                });
                is_separated = false;
            } else {
                return self.unexpected("a space or a comma between values");
            }
        }
    }

    fn matrix(&mut self, opened: usize) -> Result<Value, Fault> {
        let mut whole = Matrix { is_logical: true, ..Matrix::default() };
        self.rows(opened, "]", |line, row| {
            let before = whole.values.len();
            let height = if row.iter().all(|element| matches!(element, Value::Number(_))) {
                whole.values.extend(
                    row.drain(..).map(
                        |element| if let Value::Number(value) = element { value } else { 0.0 },
                    ),
                );
                whole.is_logical = false;
                1
            } else {
                let mut parts: Vec<Matrix> =
                    row.drain(..).map(Value::into_matrix).collect::<Result<_, _>>()?;
                parts.retain(|part| !part.values.is_empty());
                let Some(height) = parts.first().map(|part| part.rows) else { return Ok(()) };
                if parts.iter().any(|part| part.rows != height) {
                    return Err("the parts of this row differ in height; make them agree".into());
                }
                whole.is_logical &= parts.iter().all(|part| part.is_logical);
                let cells = (0..height).flat_map(|k| {
                    parts
                        .iter()
                        .flat_map(move |part| &part.values[k * part.columns..][..part.columns])
                });
                whole.values.extend(cells);
                height
            };
            let width = (whole.values.len() - before) / height;
            if whole.rows > 0 && width != whole.columns {
                return Err(format!(
                    "this row has {width} values, but the rows above have {}; make them agree",
                    whole.columns
                ));
            }
            (whole.rows, whole.columns) = (whole.rows + height, width);
            whole.lines.resize(whole.rows, line);
            Ok(())
        })?;
        self.computed(Ok(whole))
    }

    fn cells(&mut self, opened: usize) -> Result<Value, Fault> {
        let mut rows = Vec::new();
        self.rows(opened, "}", |_, row| {
            if row.iter().any(|cell| matches!(cell, Value::Cells(_))) {
                return Err("cells inside cells are not supported; remove them".into());
            }
            rows.push(std::mem::take(row));
            Ok(())
        })?;
        Ok(Value::Cells(rows))
    }
}
