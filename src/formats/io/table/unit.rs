//! The unit of a column: in its header, in the row under that, or in a column of its own.

use super::{Knows, Row, Table, is_among, key_of};
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Measure {
    Power,
    Energy,
    Reactive,
    Percent,
    /// One that no table of MW can be converted from.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Unit {
    name: &'static str,
    /// In MW, MWh or MVAr, or as a fraction.
    size: f64,
    measure: Measure,
}

const fn unit(name: &'static str, size: f64, measure: Measure) -> Unit {
    Unit { name, size, measure }
}

const MW: Unit = unit("MW", 1.0, Measure::Power);
/// Each with its spellings in a key.
const UNITS: [(&str, Unit); 10] = [
    ("mw mwe megawatts", MW),
    ("kw kwe kilowatts", unit("kW", 1e-3, Measure::Power)),
    ("gw gwe gigawatts", unit("GW", 1e3, Measure::Power)),
    ("mwh megawatthours", unit("MWh", 1.0, Measure::Energy)),
    ("kwh kilowatthours", unit("kWh", 1e-3, Measure::Energy)),
    ("gwh gigawatthours", unit("GWh", 1e3, Measure::Energy)),
    ("mvar", unit("MVAr", 1.0, Measure::Reactive)),
    ("kvar", unit("kVAr", 1e-3, Measure::Reactive)),
    ("percent pct", unit("%", 1e-2, Measure::Percent)),
    ("mva kva pu tw twh wh watts", unit("", f64::NAN, Measure::Other)),
];
/// Watts, and the end of `p.u.`. Beside a unit they are something else, such as West.
const LETTERS: &str = "w u";

fn unit_of(word: &str) -> Option<Unit> {
    UNITS.iter().find(|entry| is_among(entry.0, word)).map(|entry| entry.1)
}

/// [`key_of`] a header or a unit, in which `%` is a word.
pub(super) fn key_with_unit(text: &str) -> String {
    key_of(&text.replace('%', " percent "))
}

/// Whether a word of a key is a unit of power or energy.
pub(crate) fn is_power_unit(word: &str) -> bool {
    unit_of(word).is_some_and(|unit| matches!(unit.measure, Measure::Power | Measure::Energy))
}

/// Whether a word of a key is any unit that a column of MW could be meant or mistaken to have.
pub(crate) fn is_unit_word(word: &str) -> bool {
    unit_of(word).is_some() || is_among(LETTERS, word) || word == "p"
}

/// The units that some keys name, each once.
fn units_in(keys: &[&str]) -> Vec<Unit> {
    let mut found: Vec<Unit> = Vec::new();
    for key in keys {
        let words = format!("_{key}_").replace("_p_u_", "_pu_");
        let words = if *key == "w" { "watts" } else { &words };
        for unit in words.split('_').filter_map(unit_of) {
            if found.iter().all(|earlier| earlier.name != unit.name) {
                found.push(unit);
            }
        }
    }
    if found.is_empty() && keys.iter().flat_map(|key| key.split('_')).any(|w| is_among(LETTERS, w))
    {
        found.extend(unit_of("watts"));
    }
    found
}

/// A column of power, of each row's energy, or of percentages.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Power {
    pub column: usize,
    /// The column that gives each row's unit.
    pub beside: Option<usize>,
    /// That of the first row.
    unit: Unit,
    /// Whether a header gives it, so that no row may have another.
    is_stated: bool,
}

impl Power {
    pub fn measure(self) -> Measure {
        self.unit.measure
    }

    /// In MW, or as a fraction if the column is in percent. `length_h` is the row's.
    pub fn mw(self, table: &Table<'_>, row: &Row, length_h: f64) -> Result<f64> {
        let unit = self.unit_in(table, row)?;
        let hours = if unit.measure == Measure::Energy { length_h } else { 1.0 };
        Ok(table.number(row, self.column)? * unit.size / hours)
    }

    fn unit_in(self, table: &Table<'_>, row: &Row) -> Result<Unit> {
        let Some(beside) = self.beside else { return Ok(self.unit) };
        let is_power = |unit: Unit| matches!(unit.measure, Measure::Power | Measure::Energy);
        match units_in(&[&key_with_unit(row.text(beside))])[..] {
            [] => Ok(self.unit),
            [unit] if unit == self.unit => Ok(unit),
            [unit] if !self.is_stated && is_power(unit) && is_power(self.unit) => Ok(unit),
            _ => {
                let cause = format!("cannot stand beside {}; give one unit", self.unit.name);
                Err(table.cell_error(row, beside, cause))
            }
        }
    }
}

impl Table<'_> {
    /// A column of MW, unless it says otherwise. `words` are those of its key that may be units,
    /// and `first` is the first row that will be read.
    pub fn power(&self, column: usize, words: &str, first: &Row) -> Result<Power> {
        let names_units = |key: &String| {
            let rest = key.strip_prefix(self.keys[column].as_str()).unwrap_or(key);
            is_among("unit units uom", rest.trim_start_matches('_'))
        };
        let beside = self.keys.iter().position(names_units).filter(|&at| at != column);
        let [under, of_row] =
            [self.unit_under(column), beside.map_or("", |at| first.text(at))].map(key_with_unit);
        let unit = match units_in(&[words, &under, &of_row])[..] {
            [] => MW,
            [unit] if !matches!(unit.measure, Measure::Reactive | Measure::Other) => unit,
            _ => return Err(self.not_megawatts(column)),
        };
        if unit.size != 1.0 && unit.measure != Measure::Percent {
            let name = self.header.text(column);
            self.warn(format!("'{name}' is in {}, and is converted to MW", unit.name));
        }
        Ok(Power { column, beside, unit, is_stated: !units_in(&[words, &under]).is_empty() })
    }

    pub fn not_megawatts(&self, column: usize) -> crate::Error {
        self.header_error(format!(
            "{} is not plainly in MW, kW, GW or MWh; convert it, and give one unit",
            self.label(column)
        ))
    }

    /// For a table with a row for each element. A column that `knows` would take in MW, MWh or
    /// MVAr, or that `is_fraction`, gets that key, and its numbers are converted.
    pub fn convert_units(&mut self, knows: Knows<'_>, is_fraction: Knows<'_>) {
        for column in 0..self.keys.len() {
            let key = &self.keys[column];
            let [unit] = units_in(&[key])[..] else { continue };
            let (ours, is_taken) = match unit.measure {
                Measure::Power => ("mw", knows),
                Measure::Energy => ("mwh", knows),
                Measure::Reactive => ("mvar", knows),
                Measure::Percent => ("", is_fraction),
                Measure::Other => continue,
            };
            let words = key.split('_').map(|word| unit_of(word).map_or(word, |_| ours));
            let converted = key_of(&words.collect::<Vec<_>>().join("_"));
            if converted != *key && is_taken(&converted) {
                let is_price = unit.measure == Measure::Energy && key.contains("cost");
                self.scales[column] = if is_price { 1.0 / unit.size } else { unit.size };
                self.keys[column] = converted;
                if unit.size != 1.0 {
                    let name = self.header.text(column);
                    self.warn(format!("'{name}' is converted from {}", unit.name));
                }
            }
        }
    }
}
