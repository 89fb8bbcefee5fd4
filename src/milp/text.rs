//! A continuous model with one-sided rows, as CPLEX LP and free MPS text.

use std::collections::HashSet;
use std::io::{self, Write};

use super::Model;
use super::model::Row;

/// Names that both formats read as names and nothing else.
pub(crate) struct Names {
    pub title: String,
    pub columns: Vec<String>,
    pub rows: Vec<String>,
}

impl Names {
    pub fn new(title: &str, columns: &[String], rows: &[String]) -> Self {
        let mut taken = HashSet::from(["cost".to_owned()]);
        let mut unique = |name: &String| {
            let mut name = plain(name);
            while taken.contains(&name) {
                name = format!("{name}_{}", taken.len());
            }
            taken.insert(name.clone());
            name
        };
        let columns = columns.iter().map(&mut unique).collect();
        Self { title: plain(title), columns, rows: rows.iter().map(unique).collect() }
    }
}

/// Letters, digits and underscores. No keyword has an underscore, and a leading `e`, `inf` or
/// `nan` could pass for part of a number.
fn plain(name: &str) -> String {
    let name: String =
        name.chars().take(200).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    let lower = name.to_ascii_lowercase();
    let is_safe = lower.starts_with(|c: char| c.is_ascii_alphabetic())
        && lower.contains('_')
        && !["e", "inf", "nan"].iter().any(|start| lower.starts_with(start));
    if is_safe { name } else { format!("x_{name}") }
}

impl Row {
    /// The LP operator, the MPS letter and the right-hand side.
    fn sense(&self) -> (&'static str, char, f64) {
        match (self.low.is_finite(), self.high.is_finite()) {
            (true, true) => ("=", 'E', self.high),
            (true, false) => (">=", 'G', self.low),
            _ => ("<=", 'L', self.high),
        }
    }
}

impl Model {
    pub fn write_lp(&self, names: &Names, out: &mut dyn Write) -> io::Result<()> {
        let write_terms = |out: &mut dyn Write, terms: &mut dyn Iterator<Item = (usize, f64)>| {
            terms.enumerate().try_for_each(|(count, (column, weight))| {
                let gap = if count % 4 == 3 { "\n  " } else { " " };
                write!(out, "{gap}{weight:+e} {}", names.columns[column])
            })
        };
        write!(out, "\\ {}\nMinimize\n cost:", names.title)?;
        write_terms(out, &mut self.columns.iter().map(|column| column.cost).enumerate())?;
        writeln!(out, "\nSubject To")?;
        for (row, name) in self.rows.iter().zip(&names.rows) {
            write!(out, " {name}:")?;
            let placeholder = row.terms.is_empty().then_some((0, 0.0));
            write_terms(
                out,
                &mut row.terms.iter().map(|&(v, weight)| (v.0, weight)).chain(placeholder),
            )?;
            let (operator, _, side) = row.sense();
            writeln!(out, " {operator} {side:e}")?;
        }
        writeln!(out, "Bounds")?;
        for (column, name) in self.columns.iter().zip(&names.columns) {
            writeln!(out, " {:+e} <= {name} <= {:+e}", column.low, column.high)?;
        }
        writeln!(out, "End")
    }

    pub fn write_mps(&self, names: &Names, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "NAME {}\nROWS\n N cost", names.title)?;
        let mut by_column = vec![Vec::new(); self.columns.len()];
        for (row, name) in self.rows.iter().zip(&names.rows) {
            writeln!(out, " {} {name}", row.sense().1)?;
            row.terms.iter().for_each(|&(v, weight)| by_column[v.0].push((name, weight)));
        }
        writeln!(out, "COLUMNS")?;
        for ((column, name), entries) in self.columns.iter().zip(&names.columns).zip(by_column) {
            writeln!(out, "    {name} cost {:e}", column.cost)?;
            entries
                .iter()
                .try_for_each(|(row, weight)| writeln!(out, "    {name} {row} {weight:e}"))?;
        }
        writeln!(out, "RHS")?;
        for (row, name) in self.rows.iter().zip(&names.rows) {
            writeln!(out, "    rhs {name} {:e}", row.sense().2)?;
        }
        writeln!(out, "BOUNDS")?;
        for (column, name) in self.columns.iter().zip(&names.columns) {
            for (bound, finite, open) in [(column.low, "LO", "MI"), (column.high, "UP", "PL")] {
                match bound.is_finite() {
                    true => writeln!(out, " {finite} bounds {name} {bound:e}")?,
                    false => writeln!(out, " {open} bounds {name}")?,
                }
            }
        }
        writeln!(out, "ENDATA")
    }
}
