//! The file's sections and entries, read key by key so that what is left over can be named.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::path::Path;

use serde_json::{Map, Value};

use crate::commitment::Horizon;
use crate::error::{Error, Result, note};
use crate::limits;

const PARAMETERS: &str = "Parameters";
/// Sections and keys that only describe.
const REMARKS: [&str; 5] =
    ["SOURCE", "Scenario name", "Scenario weight", "Investment cost weight", "Version"];

pub(super) struct File<'a> {
    pub path: &'a Path,
    root: &'a Map<String, Value>,
    pub horizon: Horizon,
    /// (section, key). The empty key stands for the section.
    asked: RefCell<HashSet<(&'static str, &'static str)>>,
    /// The names in each warning, by the words before and after them.
    notes: RefCell<BTreeMap<(String, String), Vec<String>>>,
}

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub file: &'a File<'a>,
    section: &'static str,
    pub name: &'a str,
    fields: &'a Value,
}

/// The one value that stands for a series that we hold constant.
#[derive(Clone, Copy)]
pub(super) enum Pick {
    Most,
    Mean,
}

impl<'a> File<'a> {
    pub fn new(path: &'a Path, root: &'a Value) -> Result<Self> {
        let refuse = |cause: &str| Error::in_file(path.display(), cause);
        let root =
            root.as_object().filter(|root| root.get(PARAMETERS).is_some_and(Value::is_object));
        let root = root.ok_or_else(|| {
            refuse("has no section 'Parameters'; give an instance of UnitCommitment.jl")
        })?;
        let (asked, notes) = Default::default();
        let mut file = Self { path, root, horizon: Horizon::new(1, 60)?, asked, notes };
        file.check_version()?;
        file.horizon = file.read_horizon()?;
        Ok(file)
    }

    fn check_version(&self) -> Result<()> {
        let parameters = self.parameters();
        let Some(version) = parameters.get("Version") else { return Ok(()) };
        let text = version.as_str().map_or_else(|| version.to_string(), str::to_owned);
        match text.split('.').take(2).collect::<Vec<_>>()[..] {
            ["0", "1" | "2" | "3" | "4" | "5"] => Ok(()),
            _ => Err(parameters.error("Version", format!("is {version}, and formats 0.2 to 0.5 are read; convert the file, or upgrade cbla"))),
        }
    }

    fn read_horizon(&self) -> Result<Horizon> {
        const STEP: &str = "Time step (min)";
        let parameters = self.parameters();
        let step = parameters.number(STEP)?.unwrap_or(60.0);
        let is_whole = step.fract() == 0.0 && step <= 60.0;
        let horizon = Horizon::new(0, if is_whole { step as usize } else { 0 })
            .map_err(|_| parameters.error(STEP, format!("is {step}; give a divisor of 60")))?;
        let mut lengths = Vec::new();
        for (key, minutes) in
            [("Time horizon (h)", 60.0), ("Time (h)", 60.0), ("Time horizon (min)", 1.0)]
        {
            lengths.extend(parameters.number(key)?.map(|length| (key, length * minutes / step)));
        }
        let most = (limits::HOURS * horizon.per_hour()) as f64;
        match lengths[..] {
            [(_, steps)]
                if (1.0..=most).contains(&steps) && (steps - steps.round()).abs() < 1e-6 =>
            {
                Ok(Horizon { periods: steps.round() as usize, ..horizon })
            }
            [(key, _)] => Err(parameters.error(
                key,
                format!(
                    "must be a whole number of time steps, and at most {} hours",
                    limits::HOURS
                ),
            )),
            _ => Err(parameters
                .error("Time horizon (h)", "or 'Time horizon (min)' is needed; give exactly one")),
        }
    }

    pub fn parameters(&self) -> Entry<'_> {
        self.whole(PARAMETERS)
    }

    /// A section that has values, and not entries.
    pub fn whole(&self, section: &'static str) -> Entry<'_> {
        self.asked.borrow_mut().insert((section, ""));
        Entry {
            file: self,
            section,
            name: "",
            fields: self.root.get(section).unwrap_or(&Value::Null),
        }
    }

    /// In the file's order.
    pub fn section(&self, section: &'static str) -> Result<Vec<Entry<'_>>> {
        let whole = self.whole(section);
        let refuse = |name: &str| {
            Error::in_file(
                self.path.display(),
                format!("{section}{name} is not an object of keys and values; correct it"),
            )
        };
        match whole.fields {
            Value::Null => Ok(Vec::new()),
            Value::Object(entries) => (entries.iter())
                .map(|(name, fields)| match fields.is_object() {
                    true => Ok(Entry { name, fields, ..whole }),
                    false => Err(refuse(&format!(", {name}"))),
                })
                .collect(),
            _ => Err(refuse("")),
        }
    }

    /// Adds `name` to the warning `what a, b, c: effect`.
    pub fn note(&self, what: &str, name: impl Display, effect: &str) {
        self.notes
            .borrow_mut()
            .entry((what.into(), effect.into()))
            .or_default()
            .push(name.to_string());
    }

    /// Notes each section and key that has a value and was never asked for.
    pub fn note_unread(&self) {
        const EFFECT: &str = "not modelled, and left out";
        let asked = self.asked.borrow().clone();
        let is_unread = |section: &str, key: &str, value: &Value| {
            let is_empty = value.is_null() || value.as_object().is_some_and(Map::is_empty);
            !is_empty
                && !REMARKS.contains(&section)
                && !REMARKS.contains(&key)
                && !asked.contains(&(section, key))
        };
        for (section, entries) in self.root {
            if is_unread(section, "", entries) {
                self.note("the section", format!("'{section}'"), EFFECT);
                continue;
            }
            for (name, entry) in entries.as_object().into_iter().flatten() {
                match entry.as_object() {
                    Some(fields) => {
                        (fields.iter().filter(|(key, value)| is_unread(section, key, value)))
                            .for_each(|(key, _)| self.note(&format!("'{key}' of"), name, EFFECT))
                    }
                    None if is_unread(section, name, entry) => {
                        self.note(&format!("in {section},"), format!("'{name}'"), EFFECT)
                    }
                    None => {}
                }
            }
        }
    }

    /// The warnings so far, which are then forgotten.
    pub fn take_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for ((what, effect), mut names) in self.notes.take() {
            names.dedup();
            note(&mut warnings, &what, names, &effect);
        }
        warnings
    }
}

impl<'a> Entry<'a> {
    /// `null` stands for the default.
    pub fn get(&self, key: &'static str) -> Option<&'a Value> {
        self.file.asked.borrow_mut().insert((self.section, key));
        self.fields.get(key).filter(|value| !value.is_null())
    }

    pub fn error(&self, key: &str, cause: impl Display) -> Error {
        let place = [self.section, self.name].join(", ");
        Error::in_file(
            self.file.path.display(),
            format!("{}: '{key}' {cause}", place.trim_end_matches([',', ' '])),
        )
    }

    pub fn note(&self, what: &str, effect: &str) {
        self.file.note(what, self.name, effect);
    }

    pub fn needed<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(&Self, &'static str) -> Result<Option<T>>,
    ) -> Result<T> {
        read(self, key)?.ok_or_else(|| self.error(key, "is missing; add it"))
    }

    fn typed<T>(
        &self,
        key: &'static str,
        wanted: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let wrong = || self.error(key, format!("is not {wanted}; correct it"));
        self.get(key).map(|value| read(value).ok_or_else(wrong)).transpose()
    }

    pub fn number(&self, key: &'static str) -> Result<Option<f64>> {
        self.typed(key, "a number", Value::as_f64)
    }

    pub fn text(&self, key: &'static str) -> Result<Option<&'a str>> {
        self.typed(key, "text", Value::as_str)
    }

    pub fn numbers(&self, key: &'static str) -> Result<Option<Vec<f64>>> {
        self.typed(key, "a list of numbers", |list| {
            list.as_array()?.iter().map(Value::as_f64).collect()
        })
    }

    pub fn names(&self, key: &'static str) -> Result<Vec<&'a str>> {
        let names = self.typed(key, "a list of names", |list| {
            list.as_array()?.iter().map(Value::as_str).collect()
        });
        names.map(Option::unwrap_or_default)
    }

    fn by_step<T: Clone>(&self, value: &Value, read: fn(&Value) -> Option<T>) -> Option<Vec<T>> {
        let steps = self.file.horizon.periods;
        match value.as_array() {
            Some(each) => {
                each.iter().map(read).collect::<Option<Vec<T>>>().filter(|own| own.len() == steps)
            }
            None => Some(vec![read(value)?; steps]),
        }
    }

    fn one_or_each(&self, kind: &str) -> String {
        format!("{kind}, or a list of one for each of the {} time steps", self.file.horizon.periods)
    }

    pub fn series(&self, key: &'static str) -> Result<Option<Vec<f64>>> {
        self.typed(key, &self.one_or_each("a number"), |value| self.by_step(value, Value::as_f64))
    }

    /// A list in which each item is a series.
    pub fn points(&self, key: &'static str) -> Result<Option<Vec<Vec<f64>>>> {
        self.typed(key, &self.one_or_each("a list in which each item is a number"), |list| {
            let list = list.as_array().filter(|list| (1..=MOST_POINTS).contains(&list.len()))?;
            list.iter().map(|point| self.by_step(point, Value::as_f64)).collect()
        })
    }

    /// `None` in each step that is `null`, and in all if the key is absent.
    pub fn flags(&self, key: &'static str) -> Result<Vec<Option<bool>>> {
        let flag =
            |value: &Value| if value.is_null() { Some(None) } else { value.as_bool().map(Some) };
        let flags =
            self.typed(key, &self.one_or_each("true or false"), |value| self.by_step(value, flag))?;
        Ok(flags.unwrap_or_else(|| vec![None; self.file.horizon.periods]))
    }

    /// One value for all steps, with a warning if the file's vary.
    pub fn steady(&self, key: &'static str, pick: Pick) -> Result<Option<f64>> {
        if let Some(value) = self.get(key).and_then(Value::as_f64) {
            return Ok(Some(value));
        }
        let Some(series) = self.series(key)? else { return Ok(None) };
        if is_steady(&series) {
            return Ok(Some(series[0]));
        }
        let (word, value) = match pick {
            Pick::Most => ("greatest", series.iter().copied().fold(f64::MIN, f64::max)),
            Pick::Mean => ("mean", series.iter().sum::<f64>() / series.len() as f64),
        };
        self.note(
            &format!("'{key}' of"),
            &format!(
                "it varies over time, which is not modelled; its {word} value holds throughout"
            ),
        );
        Ok(Some(value))
    }

    /// Refuses a candidate for building.
    pub fn require_built(&self) -> Result<()> {
        const KEY: &str = "Investment cost ($)";
        match self.series(KEY)?.is_some_and(|costs| costs.iter().any(|&cost| cost != 0.0)) {
            true => Err(self.error(KEY, "makes it a candidate, and expansion planning is not modelled; remove the cost if it is built, and else the entry")),
            false => Ok(()),
        }
    }
}

/// Of a cost curve.
const MOST_POINTS: usize = 1_000;

pub(super) fn is_steady(series: &[f64]) -> bool {
    series.iter().all(|&value| value == series[0])
}
