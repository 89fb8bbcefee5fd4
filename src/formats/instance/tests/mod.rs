//! Tables written here, whose right values are plain from how they are made.

mod layouts;
mod measures;
mod rules;
mod series;
mod times;

use std::sync::{Arc, Mutex};

use chrono::{NaiveDateTime, TimeDelta};

use crate::{Case, Control, Event, Instance, InstanceFiles, Result, Source};

/// The instance of `case14`, and the warnings. Options are written as `date=2021-07-06;where=a=b`.
fn read(kind: &str, contents: impl AsRef<[u8]>, options: &str) -> (Result<Instance>, String) {
    let mut files = InstanceFiles { load: Some("load".into()), ..InstanceFiles::default() };
    files.in_memory.insert("load".into(), Source::new("load", "load_mw\n200\n"));
    files.in_memory.insert(kind.into(), Source::new(kind, contents.as_ref()));
    files.units = (kind == "units").then(|| kind.into());
    for (option, value) in options.split(';').filter_map(|option| option.split_once('=')) {
        match (option, value.split_once('=')) {
            ("date", _) => files.date = Some(value.into()),
            ("column", _) => files.column = Some(value.into()),
            ("sheet", _) => files.sheet = Some(value.into()),
            ("where", Some((column, value))) => files.filters.push((column.into(), value.into())),
            _ => panic!("{option} is no option"),
        }
    }
    listening(|control| Instance::load(Case::load("case14").unwrap(), &files, control))
}

/// What some work gives, and its warnings.
fn listening<T>(work: impl FnOnce(&Control) -> T) -> (T, String) {
    let said = Arc::new(Mutex::new(String::new()));
    let heard = said.clone();
    let control = Control::observed(move |event| {
        if let Event::Warning(warning) = event {
            *heard.lock().unwrap() += &format!("{warning}\n");
        }
    });
    let found = work(&control);
    (found, said.lock().unwrap().clone())
}

/// Checks the hourly loads, and returns the warnings.
#[track_caller]
fn gives(
    contents: impl AsRef<[u8]>,
    options: &str,
    expected: impl IntoIterator<Item = i64>,
) -> String {
    let (instance, warnings) = read("load", &contents, options);
    let start: String = String::from_utf8_lossy(contents.as_ref()).chars().take(300).collect();
    let instance = instance.unwrap_or_else(|error| panic!("{error}\n{start}"));
    let found = (0..instance.hours()).map(|hour| format!("{:.6}", instance.load_mw(hour)));
    let expected = expected.into_iter().map(|mw| format!("{:.6}", mw as f64));
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>(), "{start}");
    warnings
}

#[track_caller]
fn refuses(contents: impl AsRef<[u8]>, options: &str, words: &[&str]) {
    let message = read("load", contents, options).0.map(|own| own.hours()).unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

fn table(header: &str, rows: impl IntoIterator<Item = String>) -> String {
    rows.into_iter().fold(format!("{header}\n"), |text, row| text + &row + "\n")
}

/// So many minutes after the start of a date.
fn at(date: &str, minutes: i64, format: &str) -> String {
    let midnight = NaiveDateTime::parse_from_str(&format!("{date} 0:00"), "%F %R").unwrap();
    (midnight + TimeDelta::minutes(minutes)).format(format).to_string()
}
