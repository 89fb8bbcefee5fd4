//! A network's tables as its files hold them, whichever kind those are. PyPSA leaves out what
//! equals its default, so each reader of a value gives that.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

use crate::error::{Error, Result};

#[derive(Default)]
pub(super) struct Tables {
    /// The network's own attributes, such as `pypsa_version`.
    pub attributes: BTreeMap<String, String>,
    /// By PyPSA's name for the list, such as `storage_units`. The snapshots are one too.
    pub lists: BTreeMap<String, List>,
    /// Files or variables of a shape that no table has.
    pub others: Vec<String>,
}

#[derive(Default)]
pub(super) struct List {
    pub key: String,
    /// The file that messages name.
    pub file: String,
    pub names: Vec<String>,
    /// Each row's line in that file, if it is text.
    pub lines: Vec<usize>,
    pub columns: BTreeMap<String, Vec<String>>,
    /// By attribute and then name, a value for each snapshot.
    pub series: BTreeMap<String, HashMap<String, Vec<f64>>>,
}

/// One component.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    list: &'a List,
    row: usize,
    snapshots: usize,
}

/// A cell as a number. An empty one is NaN, as in pandas.
pub(super) fn number_of(cell: &str) -> Option<f64> {
    match cell.trim() {
        "" => Some(f64::NAN),
        word if word.eq_ignore_ascii_case("true") => Some(1.0),
        word if word.eq_ignore_ascii_case("false") => Some(0.0),
        word => word.parse().ok(),
    }
}

impl Tables {
    /// A network with no table of snapshots has one.
    pub fn snapshots(&self) -> usize {
        self.lists.get("snapshots").map_or(1, |list| list.names.len())
    }

    pub fn all(&self, key: &str) -> impl Iterator<Item = Item<'_>> + Clone + use<'_> {
        let snapshots = self.snapshots();
        (self.lists.get(key).into_iter()).flat_map(move |list| {
            (0..list.names.len()).map(move |row| Item { list, row, snapshots })
        })
    }

    pub fn active(&self, key: &str) -> Result<Vec<Item<'_>>> {
        let if_active =
            |item| Item::is_active(item).map(|is_active| is_active.then_some(item)).transpose();
        self.all(key).filter_map(if_active).collect()
    }

    /// Refuses a name that stands twice, and a series that fits no component or not the snapshots.
    pub fn check(&self) -> Result<()> {
        for list in self.lists.values().filter(|list| list.key != "snapshots") {
            let mut rows = HashMap::new();
            if let Some(item) =
                self.all(&list.key).find(|item| rows.insert(item.name(), item.row).is_some())
            {
                return Err(item.error("is there twice; give each its own name"));
            }
            for (attribute, by_name) in &list.series {
                let unknown = by_name.keys().filter(|name| !rows.contains_key(name.as_str())).min();
                let count = by_name.values().next().map_or(self.snapshots(), Vec::len);
                let cause = match unknown {
                    Some(name) => format!(
                        "has a column '{name}', which is none of the {}; correct or remove it",
                        list.key
                    ),
                    None if count != self.snapshots() => {
                        format!(
                            "has {count} rows for {} snapshots; give one for each",
                            self.snapshots()
                        )
                    }
                    None => continue,
                };
                return Err(Error::in_file(
                    &list.file,
                    format!("the series {}-{attribute} {cause}", list.key),
                ));
            }
        }
        Ok(())
    }
}

impl<'a> Item<'a> {
    pub fn name(self) -> &'a str {
        &self.list.names[self.row]
    }

    /// As `storage unit`.
    pub fn noun(self) -> String {
        let key = self.list.key.replace('_', " ");
        let ending = if key.ends_with("uses") || key.ends_with("sses") { "es" } else { "s" };
        key.strip_suffix(ending).unwrap_or(&key).to_owned()
    }

    pub fn error(self, cause: impl Display) -> Error {
        let cause = format!("{} '{}' {cause}", self.noun(), self.name());
        match self.list.lines.get(self.row) {
            Some(&line) => Error::at_line(&self.list.file, line, cause),
            None => Error::in_file(&self.list.file, cause),
        }
    }

    /// Empty if it is not given.
    pub fn text(self, attribute: &str) -> &'a str {
        self.list.columns.get(attribute).map_or("", |cells| &cells[self.row])
    }

    pub fn number(self, attribute: &str, default: f64) -> Result<f64> {
        let cell = self.text(attribute);
        match number_of(cell) {
            Some(number) => Ok(if number.is_nan() { default } else { number }),
            None => Err(self.error(format!("has {attribute} = '{cell}'; give a number"))),
        }
    }

    pub fn finite(self, attribute: &str, default: f64) -> Result<f64> {
        match self.number(attribute, default)? {
            number if number.is_finite() => Ok(number),
            number => Err(self.error(format!("has {attribute} = {number}; give a finite number"))),
        }
    }

    pub fn flag(self, attribute: &str, default: bool) -> Result<bool> {
        match number_of(self.text(attribute)) {
            Some(number) => Ok(if number.is_nan() { default } else { number != 0.0 }),
            None => Err(self.error(format!(
                "has {attribute} = '{}'; give True or False",
                self.text(attribute)
            ))),
        }
    }

    pub fn is_active(self) -> Result<bool> {
        self.flag("active", true)
    }

    /// Its own series, if it has one.
    pub fn varying(self, attribute: &str) -> Option<&'a [f64]> {
        Some(self.list.series.get(attribute)?.get(self.name())?)
    }

    /// A value for each snapshot. It is finite, unless the default is NaN and it is not set.
    pub fn series(self, attribute: &str, default: f64) -> Result<Vec<f64>> {
        let values = match self.varying(attribute) {
            Some(values) => values.to_vec(),
            None => vec![self.number(attribute, default)?; self.snapshots],
        };
        let is_wrong = |value: &f64| value.is_infinite() || (value.is_nan() && !default.is_nan());
        match values.iter().position(is_wrong) {
            Some(at) => Err(self.error(format!(
                "has {attribute} = {} in snapshot {}; give a finite number",
                values[at],
                at + 1
            ))),
            None => Ok(values),
        }
    }

    /// `p_nom`, `s_nom` or `e_nom`; or, if that is extendable, what PyPSA chose.
    pub fn capacity(self, attribute: &str) -> Result<f64> {
        /// What a solver leaves of something that it does not build.
        const UNBUILT: f64 = 1e-5;
        if self.flag(&format!("{attribute}_extendable"), false)? {
            let chosen = self.finite(&format!("{attribute}_opt"), 0.0)?;
            return Ok(if chosen > UNBUILT { chosen } else { 0.0 });
        }
        match self.number(attribute, 0.0)? {
            ..0.0 => Err(self.error(format!("has a negative {attribute}; give 0 or more"))),
            capacity => Ok(capacity),
        }
    }
}
