//! The tables of a RAWX file: JSON, with `fields` and `data` under each table's name.

use std::borrow::Cow;
use std::path::Path;
use std::rc::Rc;

use serde_json::Value;

use super::layout::{self, TABLES};
use super::record::{Field, Place, Record, Tables};
use crate::error::{Error, Result, note};

/// Solver settings, the names of ratings, and the terminals of a substation's equipment.
const WITHOUT_EFFECT: [&str; 9] =
    ["general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "subterm", "iatransfer"];
/// Fields that RAW has under no name or another, and that change nothing.
const LABELS: [&str; 7] = ["title1", "title2", "name", "isub", "nmetr", "rsetnam", "ibus"];

pub(super) fn tables<'a>(path: &'a Path, network: &'a Value) -> Result<Tables<'a>> {
    let (mut tables, mut unknown_tables, mut unknown_fields) =
        (Tables::default(), Vec::new(), Vec::new());
    for (key, contents) in network.as_object().into_iter().flatten() {
        let damaged = |cause: &str| {
            Error::in_file(path.display(), format!("{key} {cause}; save the case again"))
        };
        let known = TABLES.iter().map(|own| own.0).chain(["bus"]).find(|table| table == key);
        let Some(table) = known else {
            let has_data = contents["data"].as_array().is_none_or(|rows| !rows.is_empty());
            unknown_tables.extend((has_data && !WITHOUT_EFFECT.contains(&&**key)).then_some(key));
            continue;
        };
        let (Some(names), Some(data)) =
            (contents["fields"].as_array(), contents["data"].as_array())
        else {
            return Err(damaged("lacks its lists of `fields` and `data`"));
        };
        let names: Vec<Rc<str>> =
            names.iter().map(|name| text_of(name).to_lowercase().into()).collect();
        // A table of one row may give it bare.
        let is_bare = data.first().is_some_and(|first| !first.is_array());
        let rows = if is_bare { std::slice::from_ref(&contents["data"]) } else { data };
        for (row, cells) in (1..).zip(rows) {
            let cells = cells.as_array().filter(|cells| cells.len() <= names.len());
            let cells = cells.ok_or_else(|| {
                damaged(&format!("has a row, {row}, that does not fit its fields"))
            })?;
            let place = Place::Row(row);
            let field = |(name, cell): (&Rc<str>, &'a Value)| Field {
                name: name.clone(),
                text: text_of(cell),
                place,
            };
            let fields = names.iter().zip(cells).map(field).filter(|field| !field.text.is_empty());
            tables.push(Record { path, table, place, fields: fields.collect() });
        }
        // Of these, too little is used for a field's name to matter, or all is named elsewhere.
        if !rows.is_empty() && !["gne", "indmach", "msline"].contains(&table) {
            let layout = layout::lines(table, 35).concat();
            let is_unknown =
                |name: &&Rc<str>| !layout.contains(name) && !LABELS.contains(&&***name);
            unknown_fields
                .extend(names.iter().filter(is_unknown).map(|name| format!("{table}.{name}")));
        }
    }
    note(&mut tables.unread, "table", unknown_tables, "not one that cbla knows, so ignored");
    note(&mut tables.unread, "field", unknown_fields, "not one that cbla knows, so ignored");
    Ok(tables)
}

fn text_of(cell: &Value) -> Cow<'_, str> {
    match cell {
        Value::Null => "".into(),
        Value::String(text) => text.trim().into(),
        other => other.to_string().into(),
    }
}
