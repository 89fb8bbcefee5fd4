//! One JSON object of a PowerModels file, which remembers the fields that were read.

use std::cell::RefCell;
use std::path::Path;

use serde_json::{Map, Value};

use crate::error::{Error, Result};

pub(super) struct Row<'a> {
    path: &'a Path,
    /// Empty for the network itself.
    pub table: &'static str,
    pub key: String,
    fields: &'a Map<String, Value>,
    read: RefCell<Vec<&'a str>>,
}

/// Whether a value says anything. Zero is the usual filler.
pub(super) fn has_data(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(flag) => *flag,
        Value::Number(number) => number.as_f64() != Some(0.0),
        Value::String(text) => !text.trim().is_empty(),
        Value::Array(items) => items.iter().any(has_data),
        Value::Object(fields) => !fields.is_empty(),
    }
}

impl<'a> Row<'a> {
    pub fn network(path: &'a Path, fields: &'a Map<String, Value>) -> Self {
        Self { path, table: "", key: String::new(), fields, read: RefCell::default() }
    }

    /// `None` for a null too, which is how Julia writes an infinite limit.
    pub fn get(&self, name: &str) -> Option<&'a Value> {
        let (name, value) = self.fields.get_key_value(name)?;
        self.read.borrow_mut().push(name);
        Some(value).filter(|value| !value.is_null())
    }

    /// The first of these fields that is there. It does not count as read, since no result uses it.
    pub fn label(&self, names: &[&str]) -> Option<&'a Value> {
        names.iter().find_map(|name| self.fields.get(*name))
    }

    /// The fields with data that were never asked for.
    pub fn unread(&self) -> Vec<(&'a str, &'a Value)> {
        let read = self.read.borrow();
        let fields = self.fields.iter().map(|(name, value)| (name.as_str(), value));
        fields.filter(|(name, value)| !read.contains(name) && has_data(value)).collect()
    }

    pub fn refuse<T>(&self, name: &str, remedy: &str) -> Result<T> {
        let subject = match self.table {
            "" => "the network".to_owned(),
            table => format!("{table} \"{}\"", self.key),
        };
        let found = match self.fields.get(name) {
            Some(Value::Array(_) | Value::Object(_)) => format!("an unusable list for {name}"),
            Some(value) => format!("{name} = {value}"),
            None => format!("no {name}"),
        };
        Err(Error::in_file(self.path.display(), format!("{subject} has {found}; {remedy}")))
    }

    /// The rows of one of this object's tables, by their index.
    pub fn rows(&self, table: &'static str) -> Result<Vec<Self>> {
        let entries: Vec<(String, &Value)> = match self.get(table) {
            None => Vec::new(),
            Some(Value::Object(rows)) => rows.iter().map(|(key, row)| (key.clone(), row)).collect(),
            Some(Value::Array(rows)) => (1_u64..).map(|key| key.to_string()).zip(rows).collect(),
            Some(_) => return self.refuse(table, "give an object with an entry for each"),
        };
        let mut rows = Vec::with_capacity(entries.len());
        for (key, entry) in entries {
            let Some(fields) = entry.as_object() else {
                return self.refuse(
                    table,
                    &format!(
                        "make its entry \"{key}\" an object of named fields, as PowerModels does"
                    ),
                );
            };
            let row = Self { table, key, ..Self::network(self.path, fields) };
            rows.push((row.index()?, row));
        }
        rows.sort_by_key(|row| row.0);
        Ok(rows.into_iter().map(|row| row.1).collect())
    }

    pub fn index(&self) -> Result<Option<u64>> {
        Ok(self.whole("index")?.or(self.key.parse().ok()))
    }

    pub fn given(&self, name: &str) -> Result<Option<f64>> {
        let number = |value: &Value| match value.as_f64() {
            Some(number) => Ok(number),
            None if value.is_array() || value.is_object() => {
                self.refuse(name, "give one number, since only balanced networks are read")
            }
            None => self.refuse(name, "give a number"),
        };
        self.get(name).map(number).transpose()
    }

    pub fn number(&self, name: &str, default: f64) -> Result<f64> {
        Ok(self.given(name)?.unwrap_or(default))
    }

    pub fn whole(&self, name: &str) -> Result<Option<u64>> {
        match self.given(name)? {
            Some(number) if number.fract() != 0.0 || !(0.0..9e15).contains(&number) => {
                self.refuse(name, "give a whole number, 0 or more")
            }
            number => Ok(number.map(|number| number as u64)),
        }
    }

    /// True, or any number but 0.
    pub fn flag(&self, name: &str, default: bool) -> Result<bool> {
        match self.get(name) {
            Some(Value::Bool(flag)) => Ok(*flag),
            _ => Ok(self.given(name)?.map_or(default, |number| number != 0.0)),
        }
    }

    pub fn text(&self, name: &str) -> Option<&'a str> {
        self.get(name)?.as_str().map(str::trim)
    }
}
