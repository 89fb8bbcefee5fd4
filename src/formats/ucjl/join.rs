//! Finds the file's buses, units and lines in a case: `b7` is bus 7, and `g7` and `l7` are rows.

use std::collections::HashMap;

use super::entry::{Entry, File, is_steady};
use crate::error::{Error, Result, some_of};
use crate::grid::{Branch, BusKind, Case, Outage, Ratings};

/// An emergency rating that no flow reaches.
const UNLIMITED_MVA: f64 = 1e9;

/// The 7 of `b7`, `B7` or `7`.
pub(super) fn number_in(name: &str, prefix: char) -> Option<u64> {
    name.strip_prefix([prefix, prefix.to_ascii_uppercase()]).unwrap_or(name).parse().ok()
}

pub(super) struct Joined<'a> {
    file: &'a File<'a>,
    /// The row of each of the file's buses.
    bus_rows: HashMap<&'a str, usize>,
    numbers: Vec<u64>,
}

impl<'a> Joined<'a> {
    /// The file and the case must have the same buses.
    pub fn new(file: &'a File<'a>, case: &Case) -> Result<Self> {
        let by_number = case.bus_rows();
        let by_name: HashMap<&str, usize> =
            case.buses.iter().map(|bus| &*bus.name).zip(0..).collect();
        let (mut bus_rows, mut is_found, mut unknown) =
            (HashMap::new(), vec![false; case.buses.len()], Vec::new());
        for entry in file.section("Buses")? {
            let row =
                by_name.get(entry.name).or_else(|| by_number.get(&number_in(entry.name, 'b')?));
            match row.filter(|&&row| !std::mem::replace(&mut is_found[row], true)) {
                Some(&row) => _ = bus_rows.insert(entry.name, row),
                None => unknown.push(entry.name),
            }
        }
        let absent = case
            .buses
            .iter()
            .zip(is_found)
            .filter(|(bus, found)| !found && bus.kind != BusKind::Isolated);
        let cause = match (some_of(unknown), some_of(absent.map(|own| own.0.number))) {
            (unknown, _) if !unknown.is_empty() => {
                format!("has the buses {unknown}, and {} does not", case.name)
            }
            (_, absent) if !absent.is_empty() => {
                format!("lacks the buses {absent} of {}", case.name)
            }
            _ => {
                return Ok(Self {
                    file,
                    bus_rows,
                    numbers: case.buses.iter().map(|bus| bus.number).collect(),
                });
            }
        };
        Err(Error::in_file(
            file.path.display(),
            format!("{cause}; give the case that it was made from, in which b7 is bus 7"),
        ))
    }

    pub fn row_of_bus(&self, name: &str) -> Option<usize> {
        self.bus_rows.get(name).copied()
    }

    /// The number of the bus that a key names.
    pub fn bus(&self, entry: Entry<'_>, key: &'static str) -> Result<u64> {
        let name = entry.needed(key, Entry::text)?;
        let unknown =
            || entry.error(key, format!("is '{name}', which is not among the Buses; correct it"));
        self.row_of_bus(name).map(|row| self.numbers[row]).ok_or_else(unknown)
    }

    /// Each entry's row, at its own bus: by name, else by number, else the first that is left there.
    /// A load goes by name alone.
    pub fn generator_rows(
        &self,
        entries: &[(Entry<'_>, bool)],
        case: &Case,
    ) -> Result<Vec<Option<usize>>> {
        let places =
            entries.iter().map(|own| self.bus(own.0, "Bus")).collect::<Result<Vec<_>>>()?;
        let is_unit = |index: usize| !entries[index].1;
        Ok(assign(
            &places,
            case.generators.iter().map(|own| own.bus),
            &[
                &|index, row| case.generators[row].name == entries[index].0.name,
                &|index, row| {
                    is_unit(index) && number_in(entries[index].0.name, 'g') == Some(row as u64 + 1)
                },
                &|index, _| is_unit(index),
            ],
        ))
    }

    /// Each line with its row, between its own buses: by place, else by number, else the first that is left.
    pub fn branch_rows(&self, case: &Case) -> Result<Vec<(Entry<'a>, usize)>> {
        let entries =
            [self.file.section("Transmission lines")?, self.file.section("Branches")?].concat();
        let sorted = |from: u64, to: u64| (from.min(to), from.max(to));
        let ends = |entry: &Entry<'_>| {
            Ok(sorted(self.bus(*entry, "Source bus")?, self.bus(*entry, "Target bus")?))
        };
        let places = entries.iter().map(ends).collect::<Result<Vec<_>>>()?;
        let own = || case.branches.iter().map(|branch| sorted(branch.from_bus, branch.to_bus));
        let is_same_order = own().eq(places.iter().copied());
        let rows = assign(
            &places,
            own(),
            &[
                &|index, row| is_same_order && index == row,
                &|index, row| number_in(entries[index].name, 'l') == Some(row as u64 + 1),
                &|_, row| case.branches[row].in_service,
                &|_, _| true,
            ],
        );
        let found = |(entry, row): (Entry<'a>, Option<usize>)| {
            let cause = format!(
                "and 'Target bus' are joined by no further branch of {}; give the case that the file was made from",
                case.name
            );
            Ok((entry, row.ok_or_else(|| entry.error("Source bus", cause))?))
        };
        entries.into_iter().zip(rows).map(found).collect()
    }

    /// `case` has a row for every unit of the file.
    pub fn contingencies(&self, case: &Case) -> Result<Vec<Outage>> {
        let units: Vec<_> =
            self.file.section("Generators")?.into_iter().map(|entry| (entry, false)).collect();
        let rows = self.generator_rows(&units, case)?;
        let generators: HashMap<&str, usize> =
            units.iter().zip(rows).filter_map(|(own, row)| Some((own.0.name, row?))).collect();
        let branches: HashMap<&str, usize> =
            self.branch_rows(case)?.into_iter().map(|(entry, row)| (entry.name, row)).collect();
        let mut outages = Vec::new();
        for entry in self.file.section("Contingencies")? {
            let rows = |key: &'static str, known: &HashMap<&str, usize>| {
                let unknown = |name| {
                    entry.error(
                        key,
                        format!("has '{name}', which is not in the file or the case; correct it"),
                    )
                };
                let rows = entry
                    .names(key)?
                    .into_iter()
                    .map(|name| known.get(name).copied().ok_or_else(|| unknown(name)));
                let mut rows = rows.collect::<Result<Vec<usize>>>()?;
                rows.sort_unstable();
                rows.dedup();
                Ok::<_, Error>(rows)
            };
            let outage = Outage {
                name: entry.name.to_owned(),
                branches: [
                    rows("Affected lines", &branches)?,
                    rows("Affected branches", &branches)?,
                ]
                .concat(),
                generators: [
                    rows("Affected generators", &generators)?,
                    rows("Affected units", &generators)?,
                ]
                .concat(),
            };
            match outage.branches.is_empty() && outage.generators.is_empty() {
                true => entry.note("the contingency", "it takes nothing out, and is left out"),
                false => outages.push(outage),
            }
        }
        Ok(outages)
    }
}

/// Gives each item a row of its own at its place, by the first rule of (item, row) that finds one.
fn assign<P: Eq + std::hash::Hash>(
    places: &[P],
    places_of_rows: impl Iterator<Item = P>,
    rules: &[&dyn Fn(usize, usize) -> bool],
) -> Vec<Option<usize>> {
    let mut free: HashMap<P, Vec<usize>> = HashMap::new();
    places_of_rows.zip(0..).for_each(|(place, row)| free.entry(place).or_default().push(row));
    let mut rows = vec![None; places.len()];
    for rule in rules {
        for (index, found) in rows.iter_mut().enumerate().filter(|own| own.1.is_none()) {
            let Some(free) = free.get_mut(&places[index]) else { continue };
            *found = free.iter().position(|&row| rule(index, row)).map(|at| free.remove(at));
        }
    }
    rows
}

/// The normal limit and the emergency one, by time step. Those in MW hold as MVA.
fn flow_limits_mva(entry: Entry<'_>) -> Result<[Option<Vec<f64>>; 2]> {
    let limit = |keys: [&'static str; 2]| {
        let [mva, mw] = keys.map(|key| match entry.series(key)? {
            Some(limits) if limits.iter().any(|&limit| limit <= 0.0) => {
                Err(entry.error(key, "is not above 0; give a positive limit, or none"))
            }
            limits => Ok(limits),
        });
        Ok::<_, Error>(mva?.or(mw?))
    };
    Ok([
        limit(["Normal flow limit (MVA)", "Normal flow limit (MW)"])?,
        limit(["Emergency flow limit (MVA)", "Emergency flow limit (MW)"])?,
    ])
}

/// The limits of the branch in a row, if they vary.
pub(super) fn varying_ratings(entry: Entry<'_>, branch: usize) -> Result<Option<Ratings>> {
    let [normal_mva, after_outage_mva] = flow_limits_mva(entry)?
        .map(|limits| limits.filter(|limits| !is_steady(limits)).unwrap_or_default());
    let varies = !normal_mva.is_empty() || !after_outage_mva.is_empty();
    Ok(varies.then_some(Ratings { branch, normal_mva, after_outage_mva }))
}

/// The file's flow limits replace the case's ratings: the greatest, where they vary.
pub(super) fn limit_flow(entry: Entry<'_>, branch: &mut Branch) -> Result<()> {
    entry.require_built()?;
    let [normal, emergency] =
        flow_limits_mva(entry)?.map(|limits| limits?.into_iter().reduce(f64::max));
    branch.rating_mva = normal.unwrap_or(0.0);
    branch.further_ratings_mva = [emergency.or(normal.and(Some(UNLIMITED_MVA))).unwrap_or(0.0); 2];
    branch.emergency_rating_mva = emergency.filter(|&mva| mva < branch.rating_mva);
    branch.is_rated_by_current = false;
    if entry
        .series("Flow limit penalty ($/MW)")?
        .is_some_and(|all| normal.is_some() && all.iter().any(|&own| own >= 0.0))
    {
        entry.note(
            "'Flow limit penalty ($/MW)' of",
            "a flow limit here is hard, and load is shed to keep it",
        );
    }
    // The DC model's data, and what only a candidate uses.
    for key in [
        "Susceptance (S)",
        "Reactance (ohms)",
        "Max number of parallel circuits",
        "Maximum parallel circuits",
    ] {
        entry.get(key);
    }
    Ok(())
}
