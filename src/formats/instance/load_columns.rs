//! Which columns of a load table hold the load, and in what unit.

use std::collections::BTreeMap;

use super::files::InstanceFiles;
use crate::error::{Error, Result};
use crate::formats::io::table::{
    Measure, Power, Row, Table, is_among, is_missing, is_power_unit, is_time_column, is_unit_word,
    numbered, resembles,
};
use crate::grid::Case;

const OWN_KEYS: &str =
    "load_mw loadmw load demand_mw demand total_mw total_load_mw system_load_mw mw";
/// Names without their unit, from here on.
const PLAIN_NAMES: [&str; 4] = ["load", "demand", "total_load", "system_load"];
const RESERVE_NAMES: [&str; 2] = ["reserve", "reserves"];
/// A name of only these words is a total of zones, or Great Britain's demand.
const TOTAL_WORDS: &str = "total system systemtotal ercot nyiso caiso pjm rto nd tsd indo itsdo";
/// With one of these, a name that has `load` or `demand` in it is something else.
const OTHER_WORDS: &str = "id type area zone factor response price cost shed peak min max error \
    adjustment pump percent pct mvar mva pu u h w reactive";
const FORECAST_PARTS: [&str; 3] = ["forecast", "ahead", "fcst"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    System,
    Bus(u64),
    Area(u64),
}

/// How surely a name is the system's load, from the surest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Own,
    Plain,
    Actual,
    Forecast,
}

pub(super) struct LoadColumns {
    /// They are all of one kind.
    pub loads: BTreeMap<Scope, Power>,
    pub reserve: Option<Power>,
}

fn without_unit(key: &str) -> String {
    key.split('_').filter(|word| !is_power_unit(word)).collect::<Vec<_>>().join("_")
}

fn place_of(key: &str) -> Option<Scope> {
    let name = without_unit(key);
    let place = name.strip_prefix("load_").or(name.strip_suffix("_load")).unwrap_or(&name);
    numbered(place, "bus").map(Scope::Bus).or(numbered(place, "area").map(Scope::Area))
}

fn rank_of(key: &str) -> Option<Rank> {
    let name = without_unit(key);
    if is_among(OWN_KEYS, key) {
        return Some(Rank::Own);
    } else if PLAIN_NAMES.contains(&name.as_str()) {
        return Some(Rank::Plain);
    }
    let is_load = (name.replace("download", "").contains("load") || name.contains("demand"))
        && !name.split('_').any(|word| is_among(OTHER_WORDS, word));
    let is_total = name.split('_').all(|word| is_among(TOTAL_WORDS, word));
    let is_forecast = FORECAST_PARTS.iter().any(|part| name.contains(part));
    (is_load || is_total).then_some(if is_forecast { Rank::Forecast } else { Rank::Actual })
}

fn is_reserve(key: &str) -> bool {
    RESERVE_NAMES.contains(&without_unit(key).as_str())
}

pub(super) fn is_load_or_reserve(key: &str) -> bool {
    rank_of(key).is_some() || place_of(key).is_some() || is_reserve(key)
}

pub(crate) fn knows(key: &str) -> bool {
    rank_of(key).is_some() || place_of(key).is_some() || is_time_column(key)
}

impl LoadColumns {
    /// `rows` are not empty. `files` has the user's choices of columns.
    pub fn find(
        table: &Table<'_>,
        rows: &[&Row],
        case: &Case,
        files: &InstanceFiles,
    ) -> Result<Self> {
        let columns = match &files.column {
            Some(name) => BTreeMap::from([(Scope::System, table.named_column(name)?)]),
            None => by_name(table, rows, case)?,
        };
        let power = |column| match table.power(column, &table.keys[column], rows[0])? {
            power if power.measure() == Measure::Percent => Err(table.not_megawatts(column)),
            power => Ok(power),
        };
        let reserve = match &files.reserve_column {
            Some(name) => Some(table.named_column(name)?),
            None => table.column_where(is_reserve)?,
        };
        let loads = columns.into_iter().map(|(scope, column)| Ok((scope, power(column)?)));
        Ok(Self { loads: loads.collect::<Result<_>>()?, reserve: reserve.map(power).transpose()? })
    }

    pub fn all(&self) -> Vec<usize> {
        let powers = self.loads.values().chain(&self.reserve);
        powers.flat_map(|power| [Some(power.column), power.beside]).flatten().collect()
    }

    /// Refuses what could be a misspelt reserve, bus or area, and warns of other unused columns.
    pub fn check_unused(&self, table: &Table<'_>, is_used: impl Fn(usize) -> bool) -> Result<()> {
        let is_by_place = !self.loads.contains_key(&Scope::System);
        for column in (0..table.keys.len()).filter(|&column| !is_used(column)) {
            let name = without_unit(&table.keys[column]);
            let stem =
                name.split('_').filter(|word| !is_unit_word(word)).collect::<Vec<_>>().join("_");
            if (is_by_place && place_of(&stem).is_some())
                || (self.reserve.is_none() && is_reserve(&stem))
            {
                return Err(table.not_megawatts(column));
            }
            let kind = name.trim_end_matches(|c: char| c.is_ascii_digit());
            let meant = match kind.len() < name.len() {
                true if is_by_place => [("bus", "bus_7"), ("area", "area_1")].as_slice(),
                false if self.reserve.is_none() => &[("reserve", "reserve_mw")],
                _ => &[],
            };
            let is_slip = |word| {
                kind.len() < 12
                    && strsim::damerau_levenshtein(kind.trim_end_matches('_'), word) == 1
            };
            if let Some((_, meant)) = meant.iter().find(|meant| is_slip(meant.0)) {
                let name = table.header.text(column);
                return Err(table.header_error(format!(
                    "the column '{name}' is unknown; did you mean '{meant}'? Rename or remove it"
                )));
            }
        }
        table.check_unused(is_used, &[])
    }
}

fn by_name(table: &Table<'_>, rows: &[&Row], case: &Case) -> Result<BTreeMap<Scope, usize>> {
    let places = place_columns(table, case)?;
    let holds_numbers = |column: usize| {
        let filled = rows.iter().filter(|row| !is_missing(row.text(column)));
        filled.take(20).any(|row| {
            row.text(column).contains(|c: char| c.is_ascii_digit()) && is_number(row.text(column))
        })
    };
    let rank = |column: usize| Some((rank_of(&table.keys[column])?, column));
    let (mut ranked, unfilled): (Vec<_>, Vec<_>) =
        (0..table.keys.len()).filter_map(rank).partition(|own| holds_numbers(own.1));
    // A load column with no number in it is a fault to name, and no reason to take another.
    let is_blank = |column: usize| rows.iter().all(|row| is_missing(row.text(column)));
    let is_needed = ranked.is_empty();
    ranked.extend(
        unfilled.into_iter().filter(|own| (is_needed && own.0 == Rank::Own) || is_blank(own.1)),
    );
    let best = ranked.iter().map(|own| own.0).min();
    let kinds = places.keys().next().zip(places.keys().next_back());
    if let Some((first, last)) = kinds {
        if best == Some(Rank::Own) || std::mem::discriminant(first) != std::mem::discriminant(last)
        {
            return Err(table.header_error(
                "system, bus and area loads are mixed; keep the columns of one kind, or name the \
                 system's with --column",
            ));
        }
        return Ok(places);
    }
    let surest: Vec<usize> =
        ranked.iter().filter(|own| Some(own.0) == best).map(|own| own.1).collect();
    let others =
        |column: usize| table.names(ranked.iter().map(|own| own.1).filter(|&own| own != column));
    match surest[..] {
        [] => Err(no_load(table, (0..table.keys.len()).filter(|&own| holds_numbers(own)))),
        [column] => {
            let (name, others) = (table.header.text(column), others(column));
            if !others.is_empty() {
                table.warn(format!(
                    "'{name}' is taken for the load; --column chooses another, such as {others}"
                ));
            } else if best > Some(Rank::Plain) {
                table.warn(format!("'{name}' is taken for the load; --column chooses another"));
            }
            Ok(BTreeMap::from([(Scope::System, column)]))
        }
        _ => Err(table.header_error(format!(
            "the load could be any of {}; choose one with --column",
            table.names(ranked.iter().map(|own| own.1))
        ))),
    }
}

/// Whether a text is made like a number, even one whose decimal mark is in doubt.
fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok()
        || !text.contains(|c: char| c.is_alphabetic() || c == ':' || c == '/')
}

fn no_load(table: &Table<'_>, numeric: impl Iterator<Item = usize>) -> Error {
    let is_named = |&column: &usize| {
        !is_time_column(&table.keys[column]) && table.keys[column].contains(char::is_alphabetic)
    };
    let numeric: Vec<usize> = numeric.filter(is_named).collect();
    let is_slip = |&&column: &&usize| {
        let key = &table.keys[column];
        !key.starts_with("load")
            && (resembles(key, "load_mw") || resembles(&without_unit(key), "load"))
    };
    table.header_error(match (numeric.iter().find(is_slip), table.names(numeric.iter().copied())) {
        (Some(&slip), _) => {
            let name = table.header.text(slip);
            format!("the column '{name}' is unknown; did you mean 'load_mw'? Rename it, or give --column")
        }
        (None, names) if names.is_empty() => {
            "no column holds a load; add a header with load_mw, or bus_7 or area_1 for each place".into()
        }
        (None, names) => format!(
            "no column is named as a load in MW; choose among {names} with --column, or call it \
             load_mw, or bus_7 or area_1 for each place"
        ),
    })
}

fn place_columns(table: &Table<'_>, case: &Case) -> Result<BTreeMap<Scope, usize>> {
    // Bare numbers are areas if they are just the case's areas, and else buses.
    let number = |key: &str| without_unit(key).parse::<u64>().ok();
    let mut bare: Vec<u64> = table.keys.iter().filter_map(|key| number(key)).collect();
    let mut areas: Vec<u64> = case.buses.iter().map(|bus| bus.area).collect();
    for numbers in [&mut bare, &mut areas] {
        numbers.sort_unstable();
        numbers.dedup();
    }
    let is_bus = |number: &u64| case.buses.iter().any(|bus| bus.number == *number);
    let has_header = table.keys.iter().any(|key| knows(key));
    if has_header && bare == areas && bare.iter().all(is_bus) {
        return Err(table.header_error(
            "the numbered columns could be areas or buses; call them area_1 or bus_1",
        ));
    }
    let mut places = BTreeMap::new();
    for (column, key) in table.keys.iter().enumerate() {
        let scope = if bare == areas { Scope::Area } else { Scope::Bus };
        let place = place_of(key).or(number(key).filter(|_| has_header).map(scope));
        if let Some(earlier) = place.and_then(|place| places.insert(place, column)) {
            return Err(table.same_columns(earlier, column));
        }
    }
    Ok(places)
}
