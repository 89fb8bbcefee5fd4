//! Finds a table among rows: its header, a row of units, and the rows that only sum it up.

use super::time::{is_time, is_time_column, is_zone};
use super::unit::{is_unit_word, key_with_unit};
use super::{Knows, Row, is_among, key_of};

/// The header must be among this many first rows that are not empty.
pub(super) const HEADER_SEARCH: usize = 50;
/// After this many rows of data, the header has been passed.
const DATA_ROWS: usize = 3;
/// As keys, so `$/MWh` is `mwh`.
const UNITS: &str = "w kw mw gw kwh mwh gwh mvar mva pu p_u h hr hrs hours min minutes days usd \
    mw_h mw_min kw_h kw_min megawatts megawatthours kilowatts gigawatts";
const SUMMARIES: &str = "total totals subtotal sum average avg mean min max minimum maximum peak";
const SUMMED: &str = "grand daily day monthly month annual year all of for the load demand energy";

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Header {
    /// Its place among the rows.
    pub at: usize,
    /// How many of its names the reader knows.
    pub known: usize,
}

/// A number or a time, as opposed to a name.
fn is_figure(text: &str) -> bool {
    let has_digit = text.contains(|c: char| c.is_ascii_digit());
    has_digit
        && (!text.contains(char::is_alphabetic) || text.parse::<f64>().is_ok() || is_time(text))
}

fn has_figures(row: &Row) -> bool {
    row.texts().any(is_figure)
}

fn is_unit(text: &str) -> bool {
    let key = key_with_unit(text);
    is_among(UNITS, &key) || (key.len() > 1 && is_unit_word(&key)) || text == "$"
}

/// Whether the row under a header gives its units, or has only dashes in their place.
pub(super) fn is_units_row(header: &Row, row: &Row) -> bool {
    // 1-24 and 0/1 describe a column, and are no data.
    let is_data = |text: &str| {
        is_figure(text)
            && !["0/1", "1-24", "0-23", "1-48"].contains(&text.trim_matches(['(', ')', '[', ']']))
    };
    let is_dashes = || {
        row.texts().all(|text| key_of(text).is_empty())
            && header.texts().any(|name| is_time_column(&key_of(name)))
    };
    (row.texts().any(is_unit) && !row.texts().any(is_data)) || is_dashes()
}

/// Of the early rows with names that the reader knows, one with data under it and the most such
/// names. If no row has any, the first of the widest.
pub(super) fn find_header(rows: &[Row], knows: Knows<'_>) -> Option<Header> {
    let early = &rows[..rows.len().min(HEADER_SEARCH)];
    let figures: Vec<bool> = early.iter().map(has_figures).collect();
    let known: Vec<usize> =
        (0..early.len()).map(|at| known_names(early, &figures, at, knows)).collect();
    // `Hour,MW` is a header, unless there is a fuller one just above it.
    let is_units = |at: usize| {
        let names_times =
            early[at].texts().any(|text| is_time_column(&key_of(text)) && !is_unit(text));
        at > 0
            && known[at - 1] > usize::from(names_times)
            && early[at - 1].width() >= early[at].width()
            && is_units_row(&early[at - 1], &early[at])
    };
    let is_data = |at: usize| at < early.len() && figures[at] && known[at] == 0;
    let (mut best, mut widest, mut data_rows) = (None, 0, 0);
    for (at, row) in early.iter().enumerate() {
        data_rows = if is_data(at) && row.width() <= widest { data_rows + 1 } else { 0 };
        if data_rows == DATA_ROWS {
            break;
        } else if known[at] > 0 && !is_units(at) {
            let next = at + 1 + usize::from(at + 1 < early.len() && is_units(at + 1));
            let merit = (is_data(next), known[at], !figures[at], row.width());
            if best.is_none_or(|(best, _)| merit > best) {
                best = Some((merit, at));
            }
            widest = widest.max(row.width());
        }
    }
    let widest_row = || (0..early.len()).rev().max_by_key(|&at| early[at].width());
    best.map(|best| best.1).or_else(widest_row).map(|at| Header { at, known: known[at] })
}

/// Cells of data can look like names too, as `Demand` in a column of types.
fn known_names(rows: &[Row], figures: &[bool], at: usize, knows: Knows<'_>) -> usize {
    let row = &rows[at];
    // Buses and areas may head their columns by number.
    if row.texts().any(|text| is_figure(text) && text.parse::<u64>().is_err()) {
        return 0;
    }
    let recurs = |column: usize| {
        let mut data =
            rows.iter().zip(figures).filter(|(other, has)| **has && other.texts().ne(row.texts()));
        figures[at] && data.any(|(other, _)| other.text(column) == row.text(column))
    };
    let is_data = |column: usize| recurs(column) || (figures[at] && is_unit_word(row.text(column)));
    (0..row.width()).filter(|&column| knows(&key_of(row.text(column))) && !is_data(column)).count()
}

/// Adds each column's unit to its key, as if the header had given it.
pub(super) fn add_units(keys: &mut [String], units: &Row) {
    for (column, key) in keys.iter_mut().enumerate() {
        let unit = key_with_unit(units.text(column));
        let names_one = unit.split('_').any(|word| word.len() > 1 && is_unit_word(word));
        if !(is_among(UNITS, &unit) || names_one || is_zone(&unit)) {
            continue;
        }
        // `ramp_up_mw` over `MW/h` is `ramp_up_mw_h`.
        let (first, rest) = unit.split_once('_').unwrap_or((&unit, ""));
        let unit = if key.rsplit('_').next() == Some(first) { rest } else { &unit };
        *key = key_of(&format!("{key}_{unit}"));
    }
}

/// Whether a text labels a total or the like: `Total`, `Daily average`.
fn is_summary(text: &str) -> bool {
    let key = key_of(text);
    let fits = |word: &str| {
        [SUMMARIES, SUMMED, UNITS].iter().any(|words| is_among(words, word)) || is_figure(word)
    };
    key.split('_').any(|word| is_among(SUMMARIES, word)) && key.split('_').all(fits)
}

/// Removes totals and footnotes, and gives their lines.
pub(super) fn remove_other_rows(rows: &mut Vec<Row>, header: &Row) -> Vec<usize> {
    let is_label = |text: &str| text.starts_with(char::is_alphabetic) && is_summary(text);
    let Some(model) =
        rows.iter().find(|row| has_figures(row) && !row.texts().any(is_label)).or(rows.first())
    else {
        return Vec::new();
    };
    let figures: Vec<bool> = model.texts().map(is_figure).collect();
    let holds_figures = |column: usize| figures.get(column) == Some(&true);
    let times: Vec<usize> = (0..header.width())
        .filter(|&column| is_time_column(&key_of(header.text(column))))
        .collect();
    // A total's label stands where a number or a time belongs, or the row has no time. With no
    // times at all, it starts the last row.
    let is_numbered = |column: usize| model.text(column).contains(|c: char| c.is_ascii_digit());
    let numbered_times: Vec<usize> =
        times.iter().copied().filter(|&own| is_numbered(own)).collect();
    let last_line = rows.last().map(|row| row.line).filter(|_| times.is_empty());
    let is_total = |row: &Row| {
        let has_no_time = !times.is_empty() && times.iter().all(|&own| row.text(own).is_empty());
        let is_last = Some(row.line) == last_line && key_of(row.text(0)).contains("total");
        let is_placed = |column: usize| {
            has_no_time || is_last || holds_figures(column) || numbered_times.contains(&column)
        };
        (0..row.width()).any(|column| is_label(row.text(column)) && is_placed(column))
    };
    let is_footnote = |row: &Row| {
        let text = row.text(0);
        let words = text.split(' ').filter(|word| word.contains(char::is_alphabetic)).count();
        let is_alone = row.width() < header.width() && !row.texts().skip(1).any(is_figure);
        let is_titled =
            text.split_once(": ").is_some_and(|(title, _)| title.ends_with(char::is_alphabetic));
        !is_figure(text)
            && ((words > 1 && is_alone) || (is_titled && (is_alone || holds_figures(0))))
    };
    let end =
        rows.iter().rposition(|row| !is_footnote(row) && !is_total(row)).map_or(0, |last| last + 1);
    let mut lines = Vec::new();
    let mut indices = 0..;
    rows.retain(|row| {
        let is_other = indices.next() >= Some(end) || is_total(row);
        lines.extend(is_other.then_some(row.line));
        !is_other
    });
    lines
}
