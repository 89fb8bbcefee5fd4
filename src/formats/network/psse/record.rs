//! A PSS/E file as tables of records with named fields. Tables and fields go by RAWX's names.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;
use std::rc::Rc;

use super::layout;
use crate::error::{Error, Result};

/// Where a record stands in its file.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Line(usize),
    /// The row of its table, in a RAWX file.
    Row(usize),
}

/// A field that is given. One that is blank or left off takes its default.
#[derive(Clone)]
pub(super) struct Field<'a> {
    pub name: Rc<str>,
    pub text: Cow<'a, str>,
    pub place: Place,
}

pub(super) struct Record<'a> {
    pub path: &'a Path,
    pub table: &'static str,
    pub place: Place,
    pub fields: Vec<Field<'a>>,
}

#[derive(Default)]
pub(super) struct Tables<'a> {
    records: BTreeMap<&'static str, Vec<Record<'a>>>,
    /// Warnings about parts of the file that are in no table.
    pub unread: Vec<String>,
}

impl<'a> Tables<'a> {
    pub fn push(&mut self, record: Record<'a>) {
        self.records.entry(record.table).or_default().push(record);
    }

    pub fn of(&self, table: &str) -> &[Record<'a>] {
        self.records.get(table).map_or(&[], Vec::as_slice)
    }
}

/// A finite number. Fortran may write the exponent with a D.
pub(super) fn parse_number(text: &str) -> Option<f64> {
    let number: Option<f64> =
        text.parse().or_else(|_| text.replacen(['D', 'd'], "e", 1).parse()).ok();
    number.filter(|number| number.is_finite())
}

impl Record<'_> {
    fn field(&self, name: &str) -> Option<&Field<'_>> {
        self.fields.iter().find(|field| &*field.name == name)
    }

    fn error_at(&self, place: Place, cause: impl Display) -> Error {
        match place {
            Place::Line(line) => Error::at_line(self.path.display(), line, cause),
            Place::Row(row) => {
                Error::in_file(self.path.display(), format!("row {row} of {}: {cause}", self.table))
            }
        }
    }

    pub fn error(&self, cause: impl Display) -> Error {
        self.error_at(self.place, cause)
    }

    /// Refuses the field's value, or its absence.
    pub fn refuse<T>(&self, name: &str, remedy: &str) -> Result<T> {
        let (title, capitals) = (layout::title(self.table), name.to_uppercase());
        Err(match self.field(name) {
            Some(Field { text, place, .. }) => {
                self.error_at(*place, format!("the {title} data has {capitals} = {text}; {remedy}"))
            }
            None => self.error(format!("the {title} data has no {capitals}; {remedy}")),
        })
    }

    pub fn text(&self, name: &str) -> &str {
        self.field(name).map_or("", |field| &field.text)
    }

    pub fn given(&self, name: &str) -> Result<Option<f64>> {
        let number = |field: &Field<'_>| match parse_number(&field.text) {
            Some(number) => Ok(number),
            None => self.refuse(name, "give a number, and check the file's version"),
        };
        self.field(name).map(number).transpose()
    }

    pub fn number(&self, name: &str, default: f64) -> Result<f64> {
        Ok(self.given(name)?.unwrap_or(default))
    }

    pub fn required(&self, name: &str) -> Result<f64> {
        self.given(name)?.map_or_else(|| self.refuse(name, "give it, as it has no default"), Ok)
    }

    pub fn positive(&self, name: &str, default: f64) -> Result<f64> {
        match self.number(name, default)? {
            number if number > 0.0 => Ok(number),
            _ => self.refuse(name, "give a positive number"),
        }
    }

    /// A positive number, for which some writers give 0 to mean the default.
    pub fn scale(&self, name: &str, default: f64) -> Result<f64> {
        if self.given(name)? == Some(0.0) { Ok(default) } else { self.positive(name, default) }
    }

    pub fn whole(&self, name: &str, default: i64) -> Result<i64> {
        match self.number(name, default as f64)? {
            number if number.fract() == 0.0 && number.abs() < 1e15 => Ok(number as i64),
            _ => self.refuse(name, "give a whole number, and check the file's version"),
        }
    }

    /// One of the codes `low..=high`. Where 0 is not among them, it means the default.
    pub fn code(&self, name: &str, default: i64, [low, high]: [i64; 2]) -> Result<i64> {
        match self.whole(name, default)? {
            code if (low..=high).contains(&code) => Ok(code),
            0 => Ok(default),
            _ => self.refuse(name, &format!("give a code from {low} to {high}")),
        }
    }

    pub fn in_service(&self) -> Result<bool> {
        Ok(self.whole("stat", 1)? != 0)
    }

    /// A bus's number, or 0 for none. A minus sign marks a metered end or a side, and is dropped.
    pub fn bus_number(&self, name: &str) -> Result<u64> {
        Ok(self.whole(name, 0)?.unsigned_abs())
    }
}
