//! The header of a column of profiles, errors or actuals: a name, and then words such as its unit.

use crate::formats::io::table::{Table, is_unit_word};
use crate::grid::Case;

pub(crate) struct Named<'t, T> {
    /// What the name could mean. There is at least one.
    pub meanings: Vec<T>,
    /// The rest of the key, such as `min_kw`.
    pub ending: &'t str,
}

/// The names that a key could hold, the longest first: `wind_min_kw`, `wind_min`, `wind`.
pub(crate) fn stems(key: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(key), |name| {
        let (stem, last) = name.rsplit_once('_')?;
        (is_unit_word(last) || ["min", "max"].contains(&last)).then_some(stem)
    })
}

/// The longest name with a meaning holds, so a farm may be called `West 50 MW`.
pub(crate) fn name_and_unit<'t, T>(
    table: &'t Table<'_>,
    column: usize,
    case: &Case,
    meanings_of: impl Fn(&str) -> Vec<T>,
) -> Option<Named<'t, T>> {
    let (header, key) = (table.header.text(column), &table.keys[column]);
    let is_exact = !header.is_empty() && case.generators.iter().any(|unit| unit.name == header);
    let exact = is_exact.then_some((header, ""));
    let split = stems(key).map(|name| (name, key[name.len()..].trim_start_matches('_')));
    let mut named = exact
        .into_iter()
        .chain(split)
        .map(|(name, ending)| Named { meanings: meanings_of(name), ending });
    named.find(|named| !named.meanings.is_empty())
}
