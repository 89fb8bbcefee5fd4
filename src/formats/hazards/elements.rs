//! Finds the branches and generators that a table of outages names.

use crate::error::some_of;
use crate::formats::instance::units::find_generators;
use crate::formats::io::table::{is_among, key_of, numbered};
use crate::grid::{Branch, Case};

pub(super) const BRANCH_WORDS: &str = "branch branches line lines transformer transformers";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Element {
    /// A row, and one of its parallel circuits, from 0.
    Branch(usize, usize),
    Generator(usize),
}

/// What goes out together, or why the label is refused.
pub(super) type Found = Result<Vec<Element>, String>;

/// One circuit of each of these rows.
fn rows_of(rows: &[usize]) -> Vec<Element> {
    rows.iter().map(|&row| Element::Branch(row, 0)).collect()
}

/// Each circuit that joins these two or three buses, with its first row, in the case's order. A
/// three-winding transformer goes by two of its buses only where no branch joins them.
fn circuits_between(case: &Case, buses: &[u64]) -> Vec<(usize, Vec<Element>)> {
    let mut found = Vec::new();
    for (row, branch) in case.branches.iter().enumerate() {
        if buses == [branch.from_bus, branch.to_bus] || buses == [branch.to_bus, branch.from_bus] {
            found.extend(
                (0..branch.circuits()).map(|circuit| (row, vec![Element::Branch(row, circuit)])),
            );
        }
    }
    let are_distinct = (1..buses.len()).all(|at| !buses[..at].contains(&buses[at]));
    if found.is_empty() && are_distinct {
        let joins = |legs: &Vec<usize>| {
            buses.iter().all(|&bus| legs.iter().any(|&row| case.branches[row].terminal() == bus))
        };
        found.extend(
            case.legs_by_star().into_values().filter(joins).map(|legs| (legs[0], rows_of(&legs))),
        );
    }
    found
}

/// A spreadsheet writes the circuit `01` as `1`, or as `1.0`.
fn is_same_circuit(identifier: &str, given: &str) -> bool {
    identifier.eq_ignore_ascii_case(given)
        || identifier.parse::<u64>().is_ok_and(|number| given.parse() == Ok(number as f64))
}

/// The circuit between these buses: by its identifier, or by its place from 1 if the case has none.
pub(super) fn branch_between(case: &Case, buses: &[u64], circuit: Option<&str>) -> Found {
    let mut all = circuits_between(case, buses);
    let numbers: Vec<String> = buses.iter().map(u64::to_string).collect();
    let (buses, count) = (numbers.join(" and "), all.len());
    if all.is_empty() {
        return Err(format!("is no branch of {}: none joins buses {buses}; correct it", case.name));
    }
    let identifiers: Vec<&str> = all.iter().map(|(row, _)| &*case.branches[*row].circuit).collect();
    let has_identifiers = identifiers.iter().any(|identifier| !identifier.is_empty());
    let places = |is_meant: &dyn Fn(usize) -> bool| (0..count).filter(|&at| is_meant(at)).collect();
    let meant: Vec<usize> = match circuit {
        // The circuits of one row are alike.
        None if all.iter().all(|(row, _)| *row == all[0].0) => vec![0],
        None => Vec::new(),
        Some(given) if identifiers.contains(&given) => places(&|at| identifiers[at] == given),
        Some(given) if has_identifiers => places(&|at| is_same_circuit(identifiers[at], given)),
        Some(given) => places(&|at| is_same_circuit(&(at + 1).to_string(), given)),
    };
    if let [at] = meant[..] {
        return Ok(all.swap_remove(at).1);
    }
    let mut rows: Vec<usize> = all.iter().map(|(row, _)| row + 1).collect();
    rows.dedup();
    let circuits = match has_identifiers {
        true => format!(
            "among {}",
            some_of(identifiers.iter().map(|identifier| format!("'{identifier}'")))
        ),
        false => format!("from 1 to {count}"),
    };
    Err(format!(
        "is not one branch: buses {buses} are joined by branch {}; give its row, or a circuit {circuits}",
        some_of(rows)
    ))
}

/// `106-110`, `106-110-A`, or a three-winding transformer's `1-2-3` or `1-2-3-A`.
fn branch_by_buses(case: &Case, label: &str) -> Option<Found> {
    let buses = label.split_once(' ').filter(|(word, _)| is_among(BRANCH_WORDS, word));
    let parts: Vec<&str> =
        buses.map_or(label, |(_, rest)| rest).split('-').map(str::trim).collect();
    let between = |count: usize| {
        let buses: Option<Vec<u64>> = parts[..count].iter().map(|part| part.parse().ok()).collect();
        Some(branch_between(case, &buses?, parts.get(count).copied()))
    };
    match parts.len() {
        2 => between(2),
        3 => Some(match (between(2)?, between(3)) {
            (Ok(circuit), Some(Ok(transformer))) if circuit != transformer => {
                Err("could be a circuit or a three-winding transformer; give its rows, joined by +"
                    .into())
            }
            (_, Some(Ok(transformer))) => Ok(transformer),
            (circuit, _) => circuit,
        }),
        4 => between(3),
        _ => None,
    }
}

/// Digits and dashes are always a row or buses, whatever is so named.
fn branch_by_name(case: &Case, label: &str, is_named: impl Fn(&Branch) -> bool) -> Option<Found> {
    if label.chars().all(|letter| letter.is_ascii_digit() || "-. ".contains(letter)) {
        return None;
    }
    let rows: Vec<usize> =
        (0..case.branches.len()).filter(|&row| is_named(&case.branches[row])).collect();
    let star = case.branches[*rows.first()?].star_bus;
    let is_one = rows.len() == 1
        || (star.is_some() && rows.iter().all(|&row| case.branches[row].star_bus == star));
    Some(match is_one {
        true => Ok(rows_of(&rows)),
        false => Err(format!(
            "is the name of branch {}; give one's row",
            some_of(rows.iter().map(|row| row + 1))
        )),
    })
}

/// Whether two names have the same words, in any case.
fn is_alike(name: &str, label: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        text.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase)
    }
    // The first test is the quick one.
    letters(name).eq(letters(label)) && key_of(name) == key_of(label)
}

/// A name, `10`, `branch 10`, or its buses.
pub(super) fn find_branch(case: &Case, label: &str) -> Found {
    let short = label.split_once('(').map_or(label, |parts| parts.0).trim();
    let (key, count) = (key_of(short.strip_suffix(".0").unwrap_or(short)), case.branches.len());
    let by_row = || {
        let row = BRANCH_WORDS.split(' ').chain([""]).find_map(|prefix| numbered(&key, prefix))?;
        ((1..=count as u64).contains(&row) && !short.starts_with('-'))
            .then(|| Ok(rows_of(&[row as usize - 1])))
    };
    let by_like_name = || {
        branch_by_name(case, label, |branch| {
            !branch.name.is_empty() && is_alike(&branch.name, label)
        })
    };
    // A name is the file's own word, so it comes before a row: `Line 3` need not be the third.
    let has_names = case.branches.iter().any(|branch| !branch.name.is_empty());
    let by_name =
        || branch_by_name(case, label, |branch| branch.name == label).or_else(by_like_name);
    (has_names.then(by_name).flatten())
        .or_else(|| branch_by_buses(case, short))
        .or_else(by_row)
        .unwrap_or_else(|| {
            Err(format!(
                "is no branch of {}; give a row from 1 to {count}, a name, or its buses as 106-110",
                case.name
            ))
        })
}

pub(super) fn find_generator(case: &Case, label: &str) -> Found {
    match find_generators(case, label.strip_suffix(".0").unwrap_or(label))[..] {
        [row] => Ok(vec![Element::Generator(row)]),
        [] => Err(format!(
            "is no generator of {}; give a name, or a row from 1 to {}",
            case.name,
            case.generators.len()
        )),
        _ => Err("is the name of several generators; give the row number".into()),
    }
}

/// `branch 10`, `106-110`, `gen 3`, or a name.
pub(super) fn find_either(case: &Case, label: &str) -> Found {
    let either = || Err("could be a branch or a generator; write 'branch 3' or 'gen 3'".into());
    match (find_generator(case, label), find_branch(case, label)) {
        _ if label.parse::<f64>().is_ok() => either(),
        (Ok(_), Ok(_)) if case.branches.iter().any(|branch| branch.name == label) => either(),
        (Ok(found), _) | (_, Ok(found)) => Ok(found),
        _ => {
            Err(format!("is not one element of {}; write 'branch 3', 'gen 3' or a name", case.name))
        }
    }
}
