//! A table of outages. Rows with the same name, and elements in one row, go out together.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::contab;
use super::elements::{
    BRANCH_WORDS, Element, Found, branch_between, find_branch, find_either, find_generator,
};
use crate::control::Control;
use crate::error::{Error, Result, some_of};
use crate::formats::io::output::extension;
use crate::formats::io::table::{Row, Table, is_among};
use crate::formats::{Source, ucjl};
use crate::grid::{Case, Outage, Outages};

const NAMES: &[&str] = &["outage", "name", "label", "contingency"];
const UNIT_WORDS: &str = "gen gens generator generators unit units";

/// Outages in the order in which their names first appear.
#[derive(Default)]
pub(super) struct Gathered {
    places: HashMap<String, usize>,
    outages: Vec<(String, Vec<Element>)>,
}

impl Gathered {
    pub fn add(&mut self, name: &str, element: Element) {
        let place = *self.places.entry(name.to_owned()).or_insert(self.outages.len());
        if place == self.outages.len() {
            self.outages.push((name.to_owned(), Vec::new()));
        }
        self.outages[place].1.push(element);
    }

    pub fn finish(self) -> Vec<Outage> {
        self.outages
            .into_iter()
            .map(|(name, elements)| Outage { name, ..Outage::of(&elements) })
            .collect()
    }
}

impl Outage {
    /// An element that is listed again counts once.
    fn of(elements: &[Element]) -> Self {
        let (mut outage, mut seen) = (Self::default(), HashSet::new());
        for &element in elements.iter().filter(|&&element| seen.insert(element)) {
            match element {
                Element::Branch(row, _) => outage.branches.push(row),
                Element::Generator(row) => outage.generators.push(row),
            }
        }
        outage
    }

    /// What it takes out, in words.
    pub(super) fn elements(&self, case: &Case) -> String {
        let generators = self.generators.iter().map(|&row| case.generator_label(row));
        some_of(case.outage_labels(&self.branches).into_iter().chain(generators))
    }
}

type Finder = fn(&Case, &str) -> Found;

struct Columns {
    name: Option<usize>,
    /// Columns of branches, of generators, or of either.
    lists: Vec<(usize, Finder)>,
    /// Says which kind `element` holds.
    kind: Option<usize>,
    element: Option<usize>,
    ends: Option<(usize, usize)>,
    /// Of a three-winding transformer.
    third_bus: Option<usize>,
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
            third_bus: table.column(&["third_bus", "tertiary_bus"])?,
            circuit: table.column(&["circuit", "ckt"])?,
        };
        let Self { name, kind, element, ends, third_bus, circuit, .. } = columns;
        let element = element.or(kind.and(table.column(&["id", "index", "number"])?));
        if columns.lists.is_empty() && element.is_none() && ends.is_none() {
            return Err(table.header_error(
                "no column says what goes out; add 'branch' (a row, or buses as 106-110) or 'gen' \
                 (a name or row), and 'outage' to join rows by name",
            ));
        }
        let (from, to) = ends.unzip();
        let used =
            [name, kind.filter(|_| element.is_some()), element, from, to, third_bus, circuit];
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
                list_in(row.text(column), case, find)
                    .map_err(|cause| table.cell_error(row, column, cause))?,
            );
        }
        // Beside a branch's row, its buses only describe it.
        let has_branch = found.iter().any(|own| matches!(own, Element::Branch(..)));
        if let Some((from, to)) = self.ends.filter(|own| !has_branch && !row.text(own.0).is_empty())
        {
            let is_filled = |&column: &usize| !row.text(column).is_empty();
            let columns = [from, to].into_iter().chain(self.third_bus.filter(is_filled));
            let buses =
                columns.map(|column| table.whole(row, column).map(|number| number.max(0) as u64));
            let circuit = self
                .circuit
                .filter(is_filled)
                .map(|column| row.text(column).trim_matches(['\'', ' ']));
            let branch = branch_between(case, &buses.collect::<Result<Vec<u64>>>()?, circuit);
            found.extend(branch.map_err(|cause| table.error(row.line, format!("this {cause}")))?);
        }
        Ok(found)
    }
}

fn finder_for(word: &str) -> Option<Finder> {
    let finders: [(&str, Finder); 2] = [(BRANCH_WORDS, find_branch), (UNIT_WORDS, find_generator)];
    finders.into_iter().find(|own| is_among(own.0, word)).map(|own| own.1)
}

/// The elements of a cell: one, or several with `;`, `+`, `,` or spaces between them.
fn list_in(cell: &str, case: &Case, find: Finder) -> Found {
    let one_or_words = |part: &str| {
        let words =
            || part.split_whitespace().map(|word| find(case, word)).collect::<Result<Vec<_>, _>>();
        find(case, part).or_else(|cause| words().map(|found| found.concat()).map_err(|_| cause))
    };
    let parts: Vec<&str> =
        cell.split([';', '+', ',', '|']).map(str::trim).filter(|part| !part.is_empty()).collect();
    if parts.len() < 2 {
        return one_or_words(cell);
    }
    // A name may hold those signs.
    let is_branch_name = case.branches.iter().any(|branch| branch.name == cell);
    match find(case, cell) {
        Ok(found) if is_branch_name || matches!(found[..], [Element::Generator(_)]) => {
            return Ok(found);
        }
        _ => {}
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
            "" => Outage::of(&elements).elements(case),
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
