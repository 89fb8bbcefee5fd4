//! A table of outages. Rows with the same name, and elements in one row, go out together.

use std::collections::HashMap;
use std::path::Path;

use super::contab;
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::instance::units::find_generators;
use crate::formats::io::output::extension;
use crate::formats::io::table::{Row, Table, is_among, key_of, numbered};
use crate::formats::{Source, ucjl};
use crate::grid::{Case, Outage, Outages};
use crate::stress::branch_name;

const NAMES: &[&str] = &["outage", "name", "label", "contingency"];
const BRANCH_WORDS: &str = "branch branches line lines transformer transformers";
const UNIT_WORDS: &str = "gen gens generator generators unit units";

#[derive(Clone, Copy)]
pub(super) enum Element {
    Branch(usize),
    Generator(usize),
}

/// Outages in the order in which their names first appear.
#[derive(Default)]
pub(super) struct Gathered {
    places: HashMap<String, usize>,
    outages: Vec<Outage>,
}

impl Gathered {
    pub fn add(&mut self, name: &str, element: Element) {
        let place = *self.places.entry(name.to_owned()).or_insert(self.outages.len());
        if place == self.outages.len() {
            self.outages.push(Outage { name: name.to_owned(), ..Outage::default() });
        }
        element.join(&mut self.outages[place]);
    }

    pub fn finish(self) -> Vec<Outage> {
        self.outages
    }
}

impl Element {
    fn join(self, outage: &mut Outage) {
        let (rows, row) = match self {
            Self::Branch(row) => (&mut outage.branches, row),
            Self::Generator(row) => (&mut outage.generators, row),
        };
        if !rows.contains(&row) {
            rows.push(row);
        }
    }
}

impl Outage {
    /// What it takes out, in words.
    pub(super) fn elements(&self, case: &Case) -> String {
        let branches = self.branches.iter().map(|&row| branch_name(case, row));
        some_of(branches.chain(self.generators.iter().map(|&row| case.generator_label(row))))
    }
}

/// The branch between two buses. Parallel circuits count from 1, in the case's order.
fn branch_between(case: &Case, ends: [u64; 2], circuit: Option<u64>) -> Result<Element, String> {
    let joins = |&row: &usize| {
        let own = [case.branches[row].from_bus, case.branches[row].to_bus];
        own == ends || own == [ends[1], ends[0]]
    };
    let rows: Vec<usize> = (0..case.branches.len()).filter(joins).collect();
    let ([from, to], count) = (ends, rows.len());
    match circuit.or((count == 1).then_some(1)) {
        _ if count == 0 => Err(format!(
            "is no branch of {}: none joins buses {from} and {to}; correct it",
            case.name
        )),
        Some(circuit @ 1..) if circuit <= count as u64 => {
            Ok(Element::Branch(rows[circuit as usize - 1]))
        }
        _ => Err(format!(
            "is not one branch: buses {from} and {to} are joined by branch {}; give its row, or a \
             circuit from 1 to {count}",
            some_of(rows.iter().map(|row| row + 1))
        )),
    }
}

/// `10`, `branch 10`, `106-110` or `106-110-2`.
fn find_branch(case: &Case, label: &str) -> Result<Element, String> {
    let label = label.split_once('(').map_or(label, |parts| parts.0).trim();
    let ends: Option<Vec<u64>> = label.split('-').map(|part| part.trim().parse().ok()).collect();
    let key = key_of(label.strip_suffix(".0").unwrap_or(label));
    let row = BRANCH_WORDS.split(' ').chain([""]).find_map(|prefix| numbered(&key, prefix));
    let count = case.branches.len() as u64;
    match (ends.as_deref(), row) {
        (Some(&[from, to]), _) => branch_between(case, [from, to], None),
        (Some(&[from, to, circuit]), _) => branch_between(case, [from, to], Some(circuit)),
        (_, Some(row @ 1..)) if row <= count && !label.starts_with('-') => {
            Ok(Element::Branch(row as usize - 1))
        }
        _ => Err(format!(
            "is no branch of {}; give a row from 1 to {count}, or its buses as 106-110",
            case.name
        )),
    }
}

fn find_generator(case: &Case, label: &str) -> Result<Element, String> {
    match find_generators(case, label.strip_suffix(".0").unwrap_or(label))[..] {
        [row] => Ok(Element::Generator(row)),
        [] => Err(format!(
            "is no generator of {}; give a name, or a row from 1 to {}",
            case.name,
            case.generators.len()
        )),
        _ => Err("is the name of several generators; give the row number".into()),
    }
}

/// `branch 10`, `106-110`, `gen 3`, or a generator's name.
fn find_either(case: &Case, label: &str) -> Result<Element, String> {
    if label.parse::<f64>().is_ok() {
        return Err("could be a branch or a generator; write 'branch 3' or 'gen 3'".into());
    }
    find_generator(case, label).or_else(|_| find_branch(case, label)).map_err(|_| {
        format!("is not one element of {}; write 'branch 3', 'gen 3' or a unit's name", case.name)
    })
}

type Finder = fn(&Case, &str) -> Result<Element, String>;

struct Columns {
    name: Option<usize>,
    /// Columns of branches, of generators, or of either.
    lists: Vec<(usize, Finder)>,
    /// Says which kind `element` holds.
    kind: Option<usize>,
    element: Option<usize>,
    ends: Option<(usize, usize)>,
    circuit: Option<usize>,
}

impl Columns {
    fn find(table: &Table<'_>) -> Result<Self> {
        let finder = |(column, key): (usize, &String)| {
            let stem = key.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
            let stem = ["_row", "_id", "_name"]
                .iter()
                .find_map(|own| stem.strip_suffix(own))
                .unwrap_or(stem);
            Some((column, finder_for(stem)?))
        };
        let columns = Self {
            name: NAMES.iter().find_map(|name| table.keys.iter().position(|key| key == name)),
            lists: table.keys.iter().enumerate().filter_map(finder).collect(),
            kind: table.column(&["kind", "type"])?,
            element: table.column(&["element", "elements", "row"])?,
            ends: (table.column(&["from_bus", "from", "fbus", "f_bus"])?)
                .zip(table.column(&["to_bus", "to", "tbus", "t_bus"])?),
            circuit: table.column(&["circuit", "ckt"])?,
        };
        let Self { name, kind, element, ends, circuit, .. } = columns;
        let element = element.or(kind.and(table.column(&["id", "index", "number"])?));
        if columns.lists.is_empty() && element.is_none() && ends.is_none() {
            return Err(table.header_error(
                "no column says what goes out; add 'branch' (a row, or buses as 106-110) or 'gen' \
                 (a name or row), and 'outage' to join rows by name",
            ));
        }
        let (from, to) = ends.unzip();
        let used = [name, kind.filter(|_| element.is_some()), element, from, to, circuit];
        let is_used = |column: usize| {
            used.contains(&Some(column)) || columns.lists.iter().any(|own| own.0 == column)
        };
        table.check_unused(is_used, &["branch", "generator", "outage"])?;
        Ok(Self { element, ..columns })
    }

    fn elements(&self, table: &Table<'_>, row: &Row, case: &Case) -> Result<Vec<Element>> {
        let mut lists = self.lists.clone();
        if let Some(column) = self.element {
            let finder = match self.kind {
                None => find_either,
                Some(kind) => finder_for(row.text(kind)).ok_or_else(|| {
                    table.cell_error(row, kind, "is no kind of element; write branch or gen")
                })?,
            };
            lists.push((column, finder));
        }
        let mut found = Vec::new();
        for (column, find) in lists.into_iter().filter(|own| !row.text(own.0).is_empty()) {
            found.extend(
                list_in(row.text(column), |label| find(case, label))
                    .map_err(|cause| table.cell_error(row, column, cause))?,
            );
        }
        // Beside a branch's row, its buses only describe it.
        let has_branch = found.iter().any(|own| matches!(own, Element::Branch(_)));
        if let Some((from, to)) = self.ends.filter(|own| !has_branch && !row.text(own.0).is_empty())
        {
            let whole = |column: usize| table.whole(row, column).map(|number| number.max(0) as u64);
            let circuit = self.circuit.filter(|&own| !row.text(own).is_empty()).map(whole);
            let branch = branch_between(case, [whole(from)?, whole(to)?], circuit.transpose()?);
            found.push(branch.map_err(|cause| table.error(row.line, format!("this {cause}")))?);
        }
        Ok(found)
    }
}

fn finder_for(word: &str) -> Option<Finder> {
    let finders: [(&str, Finder); 2] = [(BRANCH_WORDS, find_branch), (UNIT_WORDS, find_generator)];
    finders.into_iter().find(|own| is_among(own.0, word)).map(|own| own.1)
}

/// The elements of a cell: one, or several with `;`, `+`, `,` or spaces between them.
fn list_in(
    cell: &str,
    find: impl Fn(&str) -> Result<Element, String>,
) -> Result<Vec<Element>, String> {
    let one_or_words = |part: &str| {
        let words = || part.split_whitespace().map(&find).collect::<Result<Vec<_>, _>>();
        find(part).map(|element| vec![element]).or_else(|cause| words().map_err(|_| cause))
    };
    let parts: Vec<&str> =
        cell.split([';', '+', ',', '|']).map(str::trim).filter(|part| !part.is_empty()).collect();
    if parts.len() < 2 {
        return one_or_words(cell);
    } else if let Some(element) = find(cell).ok().filter(|own| matches!(own, Element::Generator(_)))
    {
        return Ok(vec![element]);
    }
    let each = parts
        .into_iter()
        .map(|part| one_or_words(part).map_err(|cause| format!("holds '{part}', which {cause}")));
    Ok(each.collect::<Result<Vec<_>, _>>()?.concat())
}

fn parse_table(source: &Source, case: &Case, control: &Control) -> Result<Vec<Outage>> {
    // Cells hold the same words as headers do, so the header is the first of the widest rows.
    let table = Table::read(source, None, &|_| false, control)?;
    let (columns, mut gathered) = (Columns::find(&table)?, Gathered::default());
    table.require_rows()?;
    for row in &table.rows {
        let elements = columns.elements(&table, row, case)?;
        if elements.is_empty() {
            return Err(table.error(row.line, "this row takes nothing out; name a branch or unit"));
        }
        let name = match columns.name.map_or("", |column| row.text(column)) {
            "" => {
                let mut alone = Outage::default();
                elements.iter().for_each(|element| element.join(&mut alone));
                alone.elements(case)
            }
            name => name.to_owned(),
        };
        elements.into_iter().for_each(|element| gathered.add(&name, element));
    }
    Ok(gathered.finish())
}

impl Outages {
    /// `branches`, `units` or `all`; or the path of a table, a MATPOWER contingency table or a
    /// UnitCommitment.jl instance.
    pub fn load(path_or_name: impl AsRef<Path>, case: &Case, control: &Control) -> Result<Self> {
        let path = path_or_name.as_ref();
        match path.to_str() {
            Some("branches") => Ok(Self::Branches),
            Some("units") => Ok(Self::Units),
            Some("all") => Ok(Self::All),
            _ if path.exists() => Source::read(path)?.outages(case, control),
            _ => Err(Error::in_file(
                path.display(),
                "no such file; outages are branches, units, all, or a file that lists them",
            )),
        }
    }
}

impl Source {
    /// [`Outages::load`], from memory.
    pub fn outages(&self, case: &Case, control: &Control) -> Result<Outages> {
        match extension(&self.name, &["m", "mat"]) {
            Ok(_) => contab::parse(self, case),
            Err(_) if self.is_ucjl() => ucjl::read_contingencies(self, case, control),
            Err(_) => parse_table(self, case, control),
        }
        .map(Outages::Listed)
    }
}
