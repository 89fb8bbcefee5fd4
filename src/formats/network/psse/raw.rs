//! Splits the text of a RAW file into tables.

use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

use super::layout::{self, Layout, VERSIONS};
use super::line::{Line, Token};
use super::record::{Field, Place, Record, Tables, parse_number};
use crate::error::{Error, Result, note};

/// What tells which section comes next.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guide {
    Order,
    /// Comments such as `END OF BUS DATA, BEGIN LOAD DATA`, where they name a section.
    Comments,
}

pub(super) struct Splitter<'a> {
    path: &'a Path,
    lines: std::iter::Zip<std::ops::RangeFrom<usize>, std::str::Lines<'a>>,
    version: u32,
    /// The version whose branches and windings the file has. Some files of 34 have those of 33.
    branch_version: u32,
    layouts: HashMap<&'static str, Rc<[Layout]>>,
    tables: Tables<'a>,
    /// The first section with data that its comment names otherwise than the order does.
    pub dispute: Option<String>,
    /// The lines with more fields than their section has.
    pub long_lines: Vec<usize>,
}

impl<'a> Splitter<'a> {
    pub fn new(path: &'a Path, text: &'a str) -> Self {
        Self {
            path,
            lines: (1..).zip(text.lines()),
            version: 33,
            branch_version: 33,
            layouts: HashMap::new(),
            tables: Tables::default(),
            dispute: None,
            long_lines: Vec::new(),
        }
    }

    pub fn split(&mut self, guide: Guide) -> Result<Tables<'a>> {
        self.header()?;
        self.skip_system_wide_data()?;
        self.sections(guide)?;
        let effect = format!(
            "more fields than version {} has, so the last are ignored; check the version",
            self.version
        );
        note(&mut self.tables.unread, "line", &self.long_lines, &effect);
        Ok(std::mem::take(&mut self.tables))
    }

    fn error(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        Error::at_line(self.path.display(), line, cause)
    }

    /// The next line with a value. One that starts with `@!` is a comment.
    fn next(&mut self) -> Result<Option<Line<'a>>> {
        while let Some((number, text)) = self.lines.next() {
            if text.trim_start().starts_with('@') {
                continue;
            }
            let line = Line::parse(number, text)
                .ok_or_else(|| self.error(number, "a quote is never closed; close it"))?;
            if !line.tokens.is_empty() {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn next_if(&mut self, wanted: impl FnOnce(&Line<'a>) -> bool) -> Result<Option<Line<'a>>> {
        let before = self.lines.clone();
        let line = self.next()?.filter(wanted);
        if line.is_none() {
            self.lines = before;
        }
        Ok(line)
    }

    /// A further line of the record that starts on line `first`.
    fn continuation(&mut self, table: &'static str, first: usize) -> Result<Line<'a>> {
        let is_end = |line: &Line<'_>| {
            line.ends_file()
                || (line.ends_section() && line.comment.to_uppercase().contains("END OF"))
        };
        self.next()?.filter(|line| !is_end(line)).ok_or_else(|| {
            let title = layout::title(table);
            self.error(first, format!("this {title} record is cut short; add its other lines"))
        })
    }

    /// The first line, and the two lines of title after it.
    fn header(&mut self) -> Result<()> {
        let line = self
            .next()?
            .filter(|line| line.tokens[0].text.is_empty() || line.number_at(0).is_some());
        let Some(line) = line else {
            let cause = "does not start with a RAW header such as `0, 100.0, 33`; add it";
            return Err(Error::in_file(self.path.display(), cause));
        };
        let record = self.record("caseid", &[&line]);
        self.lines.nth(1);
        let stated = record.given("rev")?.filter(|&version| version != 0.0);
        let version = match stated.or_else(|| version_in_comment(line.comment)) {
            Some(version) => version,
            None => self.version_of_first_bus()?,
        };
        self.version =
            VERSIONS.into_iter().find(|&own| f64::from(own) == version).ok_or_else(|| {
                let (first, last) = VERSIONS.into_inner();
                record.error(format!(
                    "is RAW version {version}; save it as a version from {first} to {last}"
                ))
            })?;
        self.branch_version = self.version;
        self.tables.push(record);
        Ok(())
    }

    /// Up to version 30, a bus has its whole area and zone where later ones have VM and VA.
    fn version_of_first_bus(&mut self) -> Result<f64> {
        let before = self.lines.clone();
        let first = self.next()?;
        self.lines = before;
        let is_old = first.is_some_and(|bus| {
            let is_whole = |place: usize| bus.tokens[place].text.parse::<u64>().is_ok();
            (10..=11).contains(&bus.tokens.len()) && is_whole(6) && is_whole(7)
        });
        let version = if is_old { 30.0 } else { 33.0 };
        self.tables.unread.push(format!(
            "the header has no version: read as version {version}; give it as the third number"
        ));
        Ok(version)
    }

    /// Solver settings and the names of ratings, which come before the buses from version 34.
    fn skip_system_wide_data(&mut self) -> Result<()> {
        const KEYWORDS: [&str; 7] =
            ["GENERAL", "GAUSS", "NEWTON", "ADJUST", "TYSL", "SOLVER", "RATING"];
        let is_setting = |line: &Line<'_>| {
            KEYWORDS.iter().any(|word| line.tokens[0].text.eq_ignore_ascii_case(word))
        };
        while self.next_if(is_setting)?.is_some() {}
        self.next_if(Line::ends_section).map(drop)
    }

    fn sections(&mut self, guide: Guide) -> Result<()> {
        let order = layout::section_order(self.version);
        let after = |table| order.iter().skip_while(|&&own| own != table).nth(1).copied();
        let (mut section, mut named) = (Some("bus"), None);
        // The last record that no 0 has followed yet.
        let mut open_line = None;
        while let Some(line) = self.next()? {
            if line.ends_file() {
                return Ok(());
            } else if line.ends_section() {
                named = section_after_comment(line.comment, after);
                let next = section.and_then(after);
                section = if guide == Guide::Comments { named.or(next) } else { next };
                open_line = None;
                continue;
            }
            if let Some(named) = named.filter(|&named| Some(named) != section) {
                self.dispute.get_or_insert(format!(
                    "line {} is {} data by its comment, but not by version {}'s order of sections",
                    line.number,
                    layout::title(named),
                    self.version
                ));
            }
            let Some(table) = section else {
                self.long_lines.push(line.number);
                continue;
            };
            open_line = Some(line.number);
            self.read(table, line)?;
        }
        if let Some(line) = open_line {
            let cause = "the file ends here with no 0 or Q; fetch it again if it was cut short";
            return Err(self.error(line, cause));
        }
        // What follows the switched shunts, or in old files the FACTS devices, is often left off.
        if let Some(table) = section.filter(|table| !["gne", "indmach", "sub"].contains(table)) {
            self.tables.unread.push(format!(
                "the file ends before its {} data, with no Q: fetch it again if it was cut short",
                layout::title(table)
            ));
        }
        Ok(())
    }

    fn layouts(&mut self, table: &'static str) -> Rc<[Layout]> {
        let has_ratings = ["acline", "transformer"].contains(&table);
        let version = if has_ratings { self.branch_version } else { self.version };
        self.layouts.entry(table).or_insert_with(|| layout::lines(table, version).into()).clone()
    }

    fn record(&mut self, table: &'static str, lines: &[&Line<'a>]) -> Record<'a> {
        let mut fields = Vec::new();
        for (line, names) in lines.iter().zip(self.layouts(table).iter()) {
            let given = names.iter().zip(&line.tokens).filter(|(_, token)| !token.text.is_empty());
            fields.extend(given.map(|(name, token)| Field {
                name: name.clone(),
                text: token.text.into(),
                place: Place::Line(line.number),
            }));
            let has_data =
                |token: &Token<'_>| !token.text.is_empty() && parse_number(token.text) != Some(0.0);
            if line.tokens.iter().skip(names.len()).any(has_data) {
                self.long_lines.push(line.number);
            }
        }
        Record { path: self.path, table, place: Place::Line(lines[0].number), fields }
    }

    fn push(&mut self, table: &'static str, line: &Line<'a>) {
        let record = self.record(table, &[line]);
        self.tables.push(record);
    }

    /// Reads the record that starts with `first`.
    fn read(&mut self, table: &'static str, mut first: Line<'a>) -> Result<()> {
        let further_lines = match table {
            "transformer" if first.number_at(2).is_some_and(|third_bus| third_bus != 0.0) => 4,
            "transformer" => 3,
            "twotermdc" | "vscdc" => 2,
            "impcor" => return self.correction_table(first),
            "ntermdc" => return self.multi_terminal_line(&first),
            "gne" => return self.user_device(first),
            "sub" => return self.substation(&first),
            "acline" if self.tables.of(table).is_empty() => {
                // A rating stands where the name should.
                if first.number_at(6).is_some() && first.tokens.len() <= 24 {
                    self.branch_version = self.version.min(33);
                }
                0
            }
            // It may be spread over three lines, of which only the first has a quoted identifier.
            "indmach" if first.tokens.len() == 12 => {
                let continues = |line: &Line<'_>| {
                    !line.ends_section()
                        && !line.ends_file()
                        && line.tokens.iter().all(|token| !token.is_quoted)
                };
                for _ in 0..2 {
                    first
                        .tokens
                        .extend(self.next_if(continues)?.into_iter().flat_map(|line| line.tokens));
                }
                0
            }
            _ => 0,
        };
        let mut lines = vec![first];
        for _ in 0..further_lines {
            lines.push(self.continuation(table, lines[0].number)?);
        }
        let record = self.record(table, &lines.iter().collect::<Vec<_>>());
        self.tables.push(record);
        Ok(())
    }

    /// A record for each point. From version 34 the factors are complex, and the points run over
    /// as many lines as they need, up to one of zeros.
    fn correction_table(&mut self, first: Line<'a>) -> Result<()> {
        let width = if self.branch_version >= 34 { 3 } else { 2 };
        let is_zero = |point: &[Token<'_>]| {
            point.iter().all(|token| token.text.is_empty() || parse_number(token.text) == Some(0.0))
        };
        let mut values = first.tokens[1..].to_vec();
        let mut checked = 0;
        while width == 3 && !values[checked..].chunks_exact(width).any(is_zero) {
            checked = values.len() / width * width;
            let continues = |line: &Line<'_>| {
                !line.ends_file() && (line.tokens.len() > 1 || !line.ends_section())
            };
            let Some(line) = self.next_if(continues)? else { break };
            values.extend(line.tokens);
        }
        for point in values.chunks(width).filter(|point| !is_zero(point)) {
            let tokens = [&first.tokens[..1], point].concat();
            self.push("impcor", &Line { tokens, ..first });
        }
        Ok(())
    }

    /// Its converters, DC buses and links each take the line's name, as in RAWX.
    fn multi_terminal_line(&mut self, first: &Line<'a>) -> Result<()> {
        let head = self.record("ntermdc", &[first]);
        for (table, count) in
            [("ntermdcconv", "nconv"), ("ntermdcbus", "ndcbs"), ("ntermdclink", "ndcln")]
        {
            for _ in 0..head.whole(count, 0)? {
                let line = self.continuation("ntermdc", first.number)?;
                let mut record = self.record(table, &[&line]);
                record
                    .fields
                    .extend(head.fields.iter().find(|field| &*field.name == "name").cloned());
                self.tables.push(record);
            }
        }
        self.tables.push(head);
        Ok(())
    }

    /// A GNE device: NAME, MODEL, NTERM, its buses, three counts, STATUS, OWNER, NMETR, and then
    /// as many values as the counts say. Only its name and status are kept.
    fn user_device(&mut self, mut first: Line<'a>) -> Result<()> {
        let count =
            |place: usize, default: f64| first.number_at(place).unwrap_or(default) as u16 as usize;
        let status_at = 6 + count(2, 1.0);
        let length =
            status_at + 3 + (1..=3).map(|back| count(status_at - back, 0.0)).sum::<usize>();
        while first.tokens.len() < length {
            let line = self.continuation("gne", first.number)?;
            first.tokens.extend(line.tokens);
        }
        let tokens = vec![first.tokens[0], first.tokens[status_at]];
        self.push("gne", &Line { tokens, ..first });
        Ok(())
    }

    /// Its nodes, switches and terminals follow, each list closed by a 0.
    fn substation(&mut self, first: &Line<'a>) -> Result<()> {
        self.push("sub", first);
        for table in [Some("subnode"), Some("subswd"), None] {
            while let Some(line) =
                self.next_if(|line| !line.ends_file())?.filter(|line| !line.ends_section())
            {
                table.into_iter().for_each(|table| self.push(table, &line));
            }
        }
        Ok(())
    }
}

/// The 30 of `/ PSS/E-30.3` or `/ PSS(tm)E-30 RAW created by`.
fn version_in_comment(comment: &str) -> Option<f64> {
    let (_, after) = comment.split_once("PSS")?;
    let start = after.find(|c: char| c.is_ascii_digit()).filter(|&start| start <= 7)?;
    after[start..].split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

/// The section that a closing line's comment begins, or else the one `after` that which it ends.
fn section_after_comment(
    comment: &str,
    after: impl Fn(&'static str) -> Option<&'static str>,
) -> Option<&'static str> {
    let comment = comment.to_uppercase();
    match comment.split_once("BEGIN") {
        Some((_, begun)) => layout::section_named(begun),
        None => layout::section_named(comment.split_once("END OF")?.1).and_then(after),
    }
}
