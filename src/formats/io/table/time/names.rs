//! What a column's name says of its times: `datetime_beginning_utc`, `OperDay`, `OPR_HR`.

use crate::formats::io::table::is_among;

/// Which end of its interval a time marks, from the most useful to the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Side {
    Start,
    #[default]
    Unstated,
    End,
}

/// What a number in a column counts. Of two in one name the later holds, as in `hour_of_day`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Counts {
    Years,
    Months,
    Days,
    /// Of a length that the name does not give.
    Periods,
    Hours,
    Minutes,
    Seconds,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Name {
    /// Whether it has a word of time, and no word that does not go with one.
    pub is_time: bool,
    pub counts: Option<Counts>,
    /// The length of a period, as in `half_hour` or `15_min_interval`.
    pub period_s: Option<i64>,
    pub side: Side,
    pub is_utc: bool,
    pub is_settlement: bool,
}

#[derive(Clone, Copy)]
enum Word {
    /// Makes a time column by itself.
    Time(Counts),
    /// Gives the unit of one.
    Unit(Counts),
    /// So many minutes long.
    Length(i64),
    Side(Side),
    HourAt(Side),
    Utc,
    Settlement,
    Filler,
}

/// Each entry lists its spellings.
const WORDS: [(&str, Word); 16] = [
    ("year yr jahr", Word::Time(Counts::Years)),
    ("month monat", Word::Time(Counts::Months)),
    ("date day dt datum fecha", Word::Time(Counts::Days)),
    (
        "time timestamp t period periode periodo interval step snapshot slot mtu sp zeit",
        Word::Time(Counts::Periods),
    ),
    ("hour hours h hr hrs stunde heure heures hora ora uur", Word::Time(Counts::Hours)),
    ("minute minutes", Word::Time(Counts::Minutes)),
    ("half", Word::Length(30)),
    ("quarter", Word::Length(15)),
    ("min", Word::Unit(Counts::Minutes)),
    ("s sec seconds", Word::Unit(Counts::Seconds)),
    ("start starting begin beginning from von", Word::Side(Side::Start)),
    ("end ending ended to bis", Word::Side(Side::End)),
    ("he", Word::HourAt(Side::End)),
    ("hb", Word::HourAt(Side::Start)),
    ("utc gmt", Word::Utc),
    ("settlement", Word::Settlement),
];
const FILLERS: &str = "of at the stamp number num no id index local oper opr operating delivery \
    trade trading market mkt data forecast prevailing standard eastern central mountain pacific";
/// Times that tell when a row was made, and not what it covers.
const ABOUT_THE_FILE: [&str; 11] = [
    "publish",
    "update",
    "evaluated",
    "created",
    "changed",
    "modified",
    "issue",
    "posted",
    "download",
    "version",
    "run",
];

fn word(text: &str) -> Option<Word> {
    let lists = WORDS.iter().chain(&[(FILLERS, Word::Filler)]);
    let mut found = lists.filter(|(spellings, _)| is_among(spellings, text));
    found.next().map(|entry| entry.1).or(super::cell::is_zone(text).then_some(Word::Filler))
}

/// The known words that make up `intervalstarttime`. A short one can only be the last.
fn words_of(text: &str) -> Option<Vec<Word>> {
    word(text).map(|word| vec![word]).or_else(|| {
        (3..text.len().saturating_sub(1)).filter(|_| text.len() <= 32).find_map(|length| {
            let (first, rest) = text.split_at_checked(length)?;
            Some([vec![word(first)?], words_of(rest)?].concat())
        })
    })
}

/// `15_min_interval` is `interval`, of 900 seconds.
fn without_length(key: &str) -> (String, Option<i64>) {
    let padded = format!("_{key}_");
    let lengths =
        (1..=60).filter(|minutes| 60 % minutes == 0).chain([120, 180, 240, 360, 480, 720, 1440]);
    let lengths = lengths.filter(|_| key.contains("min"));
    let mut spellings = lengths.flat_map(|minutes| {
        ["min", "_min", "minute", "_minute"].map(|unit| (format!("_{minutes}{unit}_"), minutes))
    });
    match spellings.find(|(spelling, _)| padded.contains(spelling)) {
        Some((spelling, minutes)) => {
            (padded.replace(&spelling, "_").trim_matches('_').to_owned(), Some(60 * minutes))
        }
        None => (key.to_owned(), None),
    }
}

impl Name {
    pub fn of(key: &str) -> Self {
        let (mut name, mut has_time, mut has_other) = (Self::default(), false, false);
        let range =
            ["_1_24", "_0_23", "_1_48", "_1_96"].iter().find_map(|own| key.strip_suffix(own));
        let (key, period_s) = without_length(range.unwrap_or(key));
        name.period_s = period_s;
        for text in key.split('_') {
            // UTC+1 is a local time.
            if let Some(hours) = text.parse::<u16>().ok().filter(|_| name.is_utc || has_time) {
                has_other |= !key.contains("utc") && !key.contains("gmt");
                name.is_utc &= hours == 0;
                continue;
            }
            let words = words_of(text);
            has_other |= words.is_none();
            for word in words.into_iter().flatten() {
                match word {
                    Word::Time(counts) => {
                        (has_time, name.counts) = (true, name.counts.max(Some(counts)));
                    }
                    Word::Unit(counts) => name.counts = name.counts.max(Some(counts)),
                    Word::Length(minutes) => name.period_s = Some(60 * minutes),
                    Word::Side(side) => name.side = side,
                    Word::HourAt(side) => {
                        (has_time, name.counts, name.side) = (true, Some(Counts::Hours), side);
                    }
                    Word::Utc => name.is_utc = true,
                    Word::Settlement => name.is_settlement = true,
                    Word::Filler => {}
                }
            }
        }
        // AEMO's two names for the end of an interval.
        if ["settlementdate", "interval_datetime"].contains(&key.as_str()) {
            name.side = Side::End;
        }
        let counts = name.period_s.map(|_| Counts::Periods).or(name.counts);
        Self { is_time: has_time && !has_other, counts, ..name }
    }
}

pub(crate) fn is_time_column(key: &str) -> bool {
    Name::of(key).is_time
}

pub(super) fn is_about_the_file(key: &str) -> bool {
    ABOUT_THE_FILE.iter().any(|word| key.contains(word))
}

#[cfg(test)]
mod tests {
    use super::is_time_column;

    #[test]
    fn a_time_column_has_only_words_of_time() {
        for key in ["operday", "opr_hr", "intervalstarttime_gmt", "mtu_cet_cest", "time_utc_1"] {
            assert!(is_time_column(key), "{key}");
        }
        for key in ["today", "day_ahead_forecast", "periodtype", "time_zone", "min", "t_1", "th"] {
            assert!(!is_time_column(key), "{key}");
        }
    }
}
