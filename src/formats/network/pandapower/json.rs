//! The JSON of `pandapower.to_json`: settings, and pandas tables in the "split" orientation.

use std::collections::HashMap;
use std::fmt::{self, Display};

use serde::Deserialize;
use serde_json::{Map, Value};

/// A cause and its remedy. The caller adds the file.
use crate::formats::lax_json::with_nulls;

pub(super) type Checked<T> = Result<T, String>;

/// The value inside pandapower's wrapper for a table or a NumPy scalar.
pub(super) fn unwrapped(value: &Value) -> &Value {
    value.get("_object").unwrap_or(value)
}

pub(super) fn as_number(value: &Value) -> Option<f64> {
    match unwrapped(value) {
        Value::String(text) => text.trim().parse().ok(),
        Value::Bool(flag) => Some(f64::from(*flag)),
        other => other.as_f64(),
    }
}

pub(super) fn as_flag(value: &Value) -> Option<bool> {
    match unwrapped(value) {
        Value::String(text) => text.to_lowercase().parse().ok(),
        other => as_number(other).map(|number| number != 0.0),
    }
}

pub(super) fn is_blank(value: &Value) -> bool {
    match unwrapped(value) {
        Value::Null => true,
        Value::String(text) => text.is_empty() || text.eq_ignore_ascii_case("nan"),
        Value::Array(items) => items.is_empty(),
        Value::Object(entries) => entries.is_empty(),
        _ => false,
    }
}

/// A net's tables and settings by name. Some versions nest them as text.
pub(super) fn entries(mut root: Value) -> Checked<Map<String, Value>> {
    let inner = match root.get_mut("_object").map(Value::take) {
        Some(Value::String(text)) => serde_json::from_str(&with_nulls(&text))
            .map_err(|error| format!("the net is damaged ({error}); save it again"))?,
        inner => inner.unwrap_or(root),
    };
    match inner {
        Value::Object(entries) => Ok(entries),
        _ => Err("holds no pandapower net; save one with pandapower.to_json".into()),
    }
}

#[derive(Default, Deserialize)]
pub(super) struct Table {
    columns: Vec<Value>,
    index: Vec<Value>,
    data: Vec<Vec<Value>>,
    #[serde(skip)]
    name: String,
    #[serde(skip)]
    places: HashMap<String, usize>,
}

impl Table {
    pub fn parse(name: &str, value: &Value) -> Checked<Self> {
        let parsed = match unwrapped(value) {
            Value::String(text) => serde_json::from_str(&with_nulls(text)),
            other => Self::deserialize(other),
        };
        let damaged = |cause: &dyn Display| {
            format!("the {name} table is damaged ({cause}); save it again with pandapower.to_json")
        };
        let mut table: Self = parsed.map_err(|error| damaged(&error))?;
        let is_ragged = table.data.iter().any(|row| row.len() != table.columns.len());
        if is_ragged || table.index.len() != table.data.len() {
            return Err(damaged(&"its rows do not fit its columns and index"));
        }
        table.name = name.to_owned();
        table.places = table.columns.iter().map(label).zip(0..).collect();
        Ok(table)
    }

    pub fn has(&self, column: &str) -> bool {
        self.places.contains_key(column)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        (0..self.data.len()).map(|place| Row { table: self, place })
    }

    pub fn columns_with_data(&self) -> impl Iterator<Item = String> {
        let has_data =
            |&(place, _): &(usize, _)| self.data.iter().any(|row| !is_blank(&row[place]));
        self.columns.iter().enumerate().filter(has_data).map(|(_, name)| label(name))
    }
}

fn label(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// One element. It prints as `line 7`, by its index.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    table: &'a Table,
    place: usize,
}

impl Display for Row<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {}", self.table.name, self.table.index[self.place])
    }
}

impl<'a> Row<'a> {
    pub fn table(&self) -> &'a Table {
        self.table
    }

    /// Its table's name and its index, as other tables refer to it.
    pub fn key(&self) -> Checked<(&'a str, u64)> {
        let index = as_number(&self.table.index[self.place]).and_then(whole);
        let unusable =
            || format!("{self} has an index that is no whole number from 0; renumber it");
        Ok((&self.table.name, index.ok_or_else(unusable)?))
    }

    pub fn cell(&self, column: &str) -> Option<&'a Value> {
        let cell = &self.table.data[self.place][*self.table.places.get(column)?];
        (!is_blank(cell)).then_some(cell)
    }

    pub fn refuse<T>(&self, column: &str, remedy: &str) -> Checked<T> {
        Err(match self.cell(column) {
            Some(cell) => format!("{self} has {column} = {cell}; {remedy}"),
            None => format!("{self} has no {column}; {remedy}"),
        })
    }

    pub fn optional(&self, column: &str) -> Checked<Option<f64>> {
        match self.cell(column).map(as_number) {
            Some(None) => self.refuse(column, "give a number"),
            number => Ok(number.flatten()),
        }
    }

    pub fn number_or(&self, column: &str, default: f64) -> Checked<f64> {
        Ok(self.optional(column)?.unwrap_or(default))
    }

    /// Only an element out of service may lack it.
    pub fn number(&self, column: &str) -> Checked<f64> {
        match self.optional(column)? {
            Some(number) => Ok(number),
            None if !self.in_service()? => Ok(0.0),
            None => self.refuse(column, "give a number"),
        }
    }

    pub fn positive(&self, column: &str) -> Checked<f64> {
        match self.number(column)? {
            number if number > 0.0 || !self.in_service()? => Ok(number),
            _ => self.refuse(column, "give a positive number"),
        }
    }

    /// The index of another element.
    pub fn reference(&self, column: &str) -> Checked<u64> {
        let index = self.optional(column)?.and_then(whole);
        index.map_or_else(|| self.refuse(column, "give an index"), Ok)
    }

    pub fn flag_or(&self, column: &str, default: bool) -> Checked<bool> {
        match self.cell(column).map(as_flag) {
            Some(None) => self.refuse(column, "give True or False"),
            flag => Ok(flag.flatten().unwrap_or(default)),
        }
    }

    pub fn in_service(&self) -> Checked<bool> {
        self.flag_or("in_service", true)
    }

    /// Its name, on one line.
    pub fn name(&self) -> String {
        self.text("name").trim().replace(char::is_control, " ")
    }

    /// Empty for an empty cell.
    pub fn text(&self, column: &str) -> String {
        self.cell(column).map(label).unwrap_or_default()
    }
}

pub(super) fn whole(number: f64) -> Option<u64> {
    (number.fract() == 0.0 && (0.0..9e15).contains(&number)).then_some(number as u64)
}
