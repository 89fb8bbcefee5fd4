//! One cell's date, time of day, zone or span.

use std::collections::HashMap;

use chrono::{Datelike, NaiveDate, Weekday};

use super::{DAY_S, HOUR_S};
use crate::formats::io::table::is_among;

/// Days are counted from 1970-01-01. A spreadsheet gives that day these numbers.
const SERIAL_1970: f64 = 25_569.0;
const SERIAL_1970_FROM_1904: f64 = 24_107.0;
const DAYS_TO_2100: f64 = 47_482.0;

/// Minutes east of UTC. Only the changes within one table matter, so a name that two regions share
/// does no harm.
const ZONES: [(&str, i64); 19] = [
    ("Z UTC GMT WET", 0),
    ("BST WEST CET MEZ", 60),
    ("CEST MESZ EET", 120),
    ("EEST MSK", 180),
    ("AWST", 480),
    ("JST", 540),
    ("ACST", 570),
    ("AEST", 600),
    ("ACDT", 630),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("ADT", -180),
    ("AST EDT", -240),
    ("EST CDT", -300),
    ("CST MDT", -360),
    ("MST PDT", -420),
    ("PST AKDT", -480),
    ("AKST", -540),
];
/// Whichever of standard and daylight time prevails.
const PREVAILING: &str = "EPT CPT MPT PPT ET CT MT PT LOCAL UHR";
const CLEAR_DATES: [&str; 14] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%y",
    "%d.%m.%Y",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d-%B-%y",
    "%d-%B-%Y",
    "%d %B %y",
    "%d %B %Y",
    "%d/%B/%Y",
    "%Y-%B-%d",
    "%B %d, %Y",
    "%B %d %Y",
];
const MONTH_FIRST: [&str; 3] = ["%m/%d/%y", "%m/%d/%Y", "%m-%d-%Y"];
const DAY_FIRST: [&str; 3] = ["%d/%m/%y", "%d/%m/%Y", "%d-%m-%Y"];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stamp {
    pub day: Option<i64>,
    /// From that day's midnight. It may be 24:00 or more.
    pub clock_s: Option<i64>,
    /// East of UTC.
    pub offset_s: Option<i64>,
    /// Marked as the second pass through an hour, when the clocks go back.
    pub is_repeat: bool,
}

impl Stamp {
    fn at(seconds: i64, offset_s: Option<i64>) -> Self {
        let (day, clock_s) = (Some(seconds.div_euclid(DAY_S)), Some(seconds.rem_euclid(DAY_S)));
        Self { day, clock_s, offset_s, is_repeat: false }
    }
}

pub(super) fn day_of(date: NaiveDate) -> i64 {
    (date - NaiveDate::default()).num_days()
}

pub(super) fn date_of(day: i64) -> Option<NaiveDate> {
    NaiveDate::default().checked_add_signed(chrono::TimeDelta::try_days(day)?)
}

pub(in super::super) fn is_zone(name: &str) -> bool {
    is_among(PREVAILING, name) || ZONES.iter().any(|zone| is_among(zone.0, name))
}

/// Whether a text is a date, a time of day or a span.
pub(crate) fn is_time(text: &str) -> bool {
    text.parse::<f64>().is_err()
        && [false, true].iter().any(|&day_first| Reader::new(day_first).span(text).is_some())
}

/// `EDT`, `+01:00` or `UTC-5`.
pub(super) fn offset_s(zone: &str) -> Option<i64> {
    if let Some(zone) = ZONES.iter().find(|own| is_among(own.0, zone)) {
        return Some(60 * zone.1);
    }
    let digits = zone.trim_start_matches("UTC").trim_start_matches("GMT").replace(':', "");
    let number = i64::from(digits.parse::<i16>().ok().filter(|_| digits.starts_with(['+', '-']))?);
    let minutes = if digits.len() <= 3 { 60 * number } else { number / 100 * 60 + number % 100 };
    (minutes.abs() <= 24 * 60).then_some(60 * minutes)
}

/// `3`, `H3`, `HE03` or `Hour 3`, and whether it is marked as repeated: `2*`, `02X`, `2B`.
pub(super) fn count(text: &str) -> Option<(f64, bool)> {
    let text = text.to_lowercase();
    let prefixes = ["hour", "he", "hb", "h", "t", "sp", "period", "p"];
    let digits = prefixes.iter().find_map(|prefix| text.strip_prefix(prefix)).unwrap_or(&text);
    let repeated = digits.strip_suffix(['*', 'x', 'b']).or(digits.strip_suffix("dst"));
    let digits = repeated.or(digits.strip_suffix(['h', 'a'])).unwrap_or(digits);
    Some((digits.trim().parse().ok()?, repeated.is_some()))
}

/// A row's length of at most an hour: `PT15M`, `PT1H` or `15 min`.
pub(super) fn length_s(text: &str) -> Option<i64> {
    let text = text.to_lowercase();
    let text = text.trim_start_matches("pt");
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let unit_s = match unit.trim() {
        "m" | "min" | "minutes" => 60,
        "h" | "hour" => HOUR_S,
        _ => return None,
    };
    Some(unit_s * i64::from(number.parse::<u8>().ok()?)).filter(|&own| own > 0 && HOUR_S % own == 0)
}

/// A number that is a date: a spreadsheet's count of days, `2021070613`, or Unix time.
pub(super) fn numeric_stamp(number: f64, counts_from_1904: bool) -> Option<Stamp> {
    let days = number - if counts_from_1904 { SERIAL_1970_FROM_1904 } else { SERIAL_1970 };
    if (0.0..DAYS_TO_2100).contains(&days) {
        // Saved with five decimals, a time is up to half a second out.
        return Some(Stamp::at((days * 1440.0).round() as i64 * 60, None));
    }
    let digits = (number as u64).to_string();
    let written = || {
        let (date, clock) = digits.split_at_checked(8)?;
        let day = Some(parse_date(date, &["%Y%m%d"])?);
        let clock_s = if clock.is_empty() { None } else { Some(clock_s(clock)?) };
        Some(Stamp { day, clock_s, ..Stamp::default() }).filter(|_| clock_s <= Some(DAY_S))
    };
    let unix = [number, number / 1e3].into_iter().find(|seconds| (1e8..4e9).contains(seconds));
    written().or(unix.map(|seconds| Stamp::at(seconds.round() as i64, Some(0))))
}

fn parse_date(text: &str, formats: &[&str]) -> Option<i64> {
    let parse = |format: &&str| {
        let date = NaiveDate::parse_from_str(text, format).ok();
        date.filter(|date| (1900..3000).contains(&date.year()))
    };
    formats.iter().find_map(parse).map(day_of)
}

/// `13`, `1330`, `13:30` or `13:30:00.5`.
fn clock_s(text: &str) -> Option<i64> {
    let fields: Vec<&str> = match text.len() {
        _ if text.contains(':') => text.split(':').collect(),
        1 | 2 => vec![text],
        4 | 6 => (0..text.len()).step_by(2).map(|at| &text[at..at + 2]).collect(),
        _ => return None,
    };
    let mut seconds = 0.0;
    for (at, field) in fields.iter().enumerate() {
        let (size_s, limit) = *[(3600.0, 1e6), (60.0, 60.0), (1.0, 61.0)].get(at)?;
        seconds += size_s * field.parse::<f64>().ok().filter(|&value| value < limit)?;
    }
    Some(seconds.round() as i64)
}

/// Reads cells under one order of day and month.
pub(super) struct Reader {
    day_first: bool,
    /// Whether the order has mattered.
    pub has_used_order: bool,
    /// Most rows repeat a date, and trying each format is slow.
    days: HashMap<String, Option<i64>>,
}

impl Reader {
    pub fn new(day_first: bool) -> Self {
        Self { day_first, has_used_order: false, days: HashMap::new() }
    }

    /// A stamp, and the one that ends its span, if any.
    pub fn span(&mut self, text: &str) -> Option<(Stamp, Option<Stamp>)> {
        if text.len() > 120 || !text.contains(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let text = text.replace(['\u{a0}', '\u{202f}'], " ").replace('\u{2013}', "-");
        let text = text.to_uppercase().replace("A.M.", "AM").replace("P.M.", "PM");
        let is_clock = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b':');
        let ends = text.split_once(" - ").or(text.split_once(" TO "));
        // With no date, 00:00-01:00 is a span and not an offset.
        let ends = ends.or(text.split_once('-').filter(|(a, b)| is_clock(a) && is_clock(b)));
        match ends.or(text.split_once('/').filter(|(a, b)| a.contains('T') && b.contains('T'))) {
            Some((start, end)) => Some((self.end(start.trim())?, Some(self.end(end.trim())?))),
            None => Some((self.stamp(&text)?, None)),
        }
    }

    /// One end of a span, which may be a bare hour: `00 - 01`.
    fn end(&mut self, text: &str) -> Option<Stamp> {
        match text.parse::<u8>() {
            Ok(hour @ ..=24) => {
                Some(Stamp { clock_s: Some(HOUR_S * i64::from(hour)), ..Stamp::default() })
            }
            _ => self.stamp(text),
        }
    }

    fn day(&mut self, text: &str) -> Option<i64> {
        if let Some(&day) = self.days.get(text) {
            return day;
        }
        let weekday = text.split_once([',', ' ']).filter(|own| own.0.parse::<Weekday>().is_ok());
        let date = weekday.map_or(text, |own| own.1.trim());
        let day = parse_date(date, &CLEAR_DATES).or_else(|| {
            self.has_used_order = true;
            parse_date(date, if self.day_first { &DAY_FIRST } else { &MONTH_FIRST })
        });
        self.days.insert(text.to_owned(), day);
        day
    }

    fn stamp(&mut self, text: &str) -> Option<Stamp> {
        let Some(at) = clock_place(text) else {
            return Some(Stamp { day: Some(self.day(text)?), ..Stamp::default() });
        };
        let (date, time) = text.split_at(at);
        let date = date.trim_end_matches([' ', 'T', ',']).trim_end_matches(" HE");
        let day = if date.is_empty() { None } else { Some(self.day(date)?) };
        let is_clock = |c: char| c.is_ascii_digit() || c == ':' || c == '.';
        let (clock, rest) = time.split_at(time.find(|c| !is_clock(c)).unwrap_or(time.len()));
        let (clock_s, rest) = (clock_s(clock)?, rest.trim_start());
        let (clock_s, rest) = match rest.split_at_checked(2) {
            Some(("AM", rest)) => (clock_s % (DAY_S / 2), rest),
            Some(("PM", rest)) => (clock_s % (DAY_S / 2) + DAY_S / 2, rest),
            _ => (clock_s, rest),
        };
        let zone = rest.split([' ', ',', '(', ')', '[']).find(|part| !part.is_empty());
        let stamp = Stamp { day, clock_s: Some(clock_s), ..Stamp::default() };
        match zone {
            None => Some(stamp),
            Some("DST" | "*" | "X") => Some(Stamp { is_repeat: true, ..stamp }),
            Some(zone) if is_among(PREVAILING, zone) || rest.ends_with(" TIME") => Some(stamp),
            Some(zone) => Some(Stamp { offset_s: Some(offset_s(zone)?), ..stamp }),
        }
    }
}

/// Where the time of day starts: after a `T` between digits, or at the number before a colon, AM
/// or PM, or at a last number of two digits after a date.
fn clock_place(text: &str) -> Option<usize> {
    let number_before =
        |at: usize| text[..at].trim_end().trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let is_iso = |three: &[u8]| matches!(three, [b'0'..=b'9', b'T', b'0'..=b'9']);
    let iso = text.as_bytes().windows(3).position(is_iso).map(|at| at + 2);
    let mark = text.find(':').or(text.find("AM")).or(text.find("PM"));
    let bare_hour = text.rsplit_once(' ').filter(|(date, hour)| {
        date.contains(['-', '/', '.']) && hour.len() <= 2 && hour.parse::<u8>().is_ok()
    });
    iso.or(mark.map(number_before)).or(bare_hour.map(|(date, _)| date.len() + 1))
}

#[cfg(test)]
mod tests {
    use super::{Reader, numeric_stamp};

    /// 2021-07-06 is day 18,814 of Unix time.
    #[test]
    fn each_spelling_of_one_oclock_reads_the_same() {
        for (text, offset_h) in [
            ("2021-07-06T13", None),
            ("2021-07-06T13-05", Some(-5)),
            ("2021-07-06T13:00:00-00:00", Some(0)),
            ("20210706T1300Z", Some(0)),
            ("2021-07-06 12:59:59.997", None),
            ("7/6/2021 1 p.m. CDT", Some(-5)),
            ("7/6/2021 1:00:00 PM, Mountain Time", None),
            ("Tuesday, July 6, 2021 1:00 PM", None),
            ("06-JUL-21 13:00", None),
            ("07/06/2021 HE 13", None),
            ("06.07.2021 13:00 (CEST) - 06.07.2021 13:15 (CEST)", Some(2)),
        ] {
            let stamp = Reader::new(false).span(text).expect(text).0;
            let expected = (Some(18_814), Some(13 * 3600), offset_h.map(|hours| hours * 3600));
            assert_eq!((stamp.day, stamp.clock_s, stamp.offset_s), expected, "{text}");
        }
        for number in [44_383.541_67, 2_021_070_613.0, 1_625_576_400.0, 1_625_576_400_000.0] {
            let stamp = numeric_stamp(number, false).unwrap();
            assert_eq!((stamp.day, stamp.clock_s), (Some(18_814), Some(13 * 3600)), "{number}");
        }
    }
}
