//! Time columns: checks that rows are an hour apart, and picks a day.

use chrono::{Datelike, Days, NaiveDate, Weekday};

use super::{Row, Table};
use crate::error::{Error, Result};

const DAY_MINUTES: i64 = 24 * 60;
const HOUR_KEYS: [&str; 13] = [
    "hour",
    "hours",
    "h",
    "hr",
    "he",
    "hour_ending",
    "hour_beginning",
    "hour_of_day",
    "period",
    "t",
    "interval",
    "step",
    "timestep",
];
const STAMP_KEYS: [&str; 6] =
    ["time", "timestamp", "time_stamp", "datetime", "date_time", "snapshot"];
const DATE_KEYS: [&str; 4] = ["date", "day", "month", "year"];

/// The key without a unit or zone: `time_utc` is `time`.
fn stem(key: &str) -> &str {
    ["_h", "_utc", "_local", "_start", "_end"]
        .iter()
        .fold(key, |key, suffix| key.strip_suffix(suffix).unwrap_or(key))
}

pub(crate) fn is_time_column(key: &str) -> bool {
    [&HOUR_KEYS[..], &STAMP_KEYS, &DATE_KEYS].iter().any(|keys| keys.contains(&stem(key)))
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Stamp {
    date: Option<NaiveDate>,
    /// From the start of the date, or of the table.
    minutes: Option<i64>,
    /// East of UTC.
    offset_minutes: Option<i64>,
}

impl Table<'_> {
    /// In a table that may have a time column and names none, takes the first unknown column that
    /// holds times of day for it.
    pub(super) fn find_time_column(&mut self, knows: &dyn Fn(&str) -> bool) {
        if !knows("time") || self.keys.iter().any(|key| STAMP_KEYS.contains(&stem(key))) {
            return;
        }
        let is_time = |text: &str| {
            text.contains(':')
                && [false, true].iter().any(|&day_first| parse_stamp(text, day_first).is_some())
        };
        let found = (0..self.keys.len()).find(|&column| {
            !knows(&self.keys[column])
                && self.rows.first().is_some_and(|row| is_time(row.text(column)))
        });
        if let Some(column) = found {
            self.keys[column] = "time".into();
        }
    }

    /// The rows of one date, or all rows, once they are known to be an hour apart.
    pub fn hourly_rows(&self, date: Option<&str>) -> Result<Vec<&Row>> {
        self.require_rows()?;
        let not_a_date =
            |text| Error::Input(format!("the date is '{text}'; write it as 2020-07-06"));
        let date = date
            .map(|text| NaiveDate::parse_from_str(text, "%Y-%m-%d").map_err(|_| not_a_date(text)))
            .transpose()?;
        // 01/02/2020 can be read two ways. The one that gives whole hours holds.
        let [month_first, day_first] =
            [false, true].map(|day_first| self.pick_rows(date, day_first));
        let (picked, notes) = match (month_first, day_first) {
            (Ok(one), Ok(other)) if one.0 != other.0 => {
                return Err(self.error(
                    self.rows[one.0[0]].line,
                    "this date could have its day or its month first; write dates as 2020-07-06",
                ));
            }
            (Ok(picked), _) | (_, Ok(picked)) => picked,
            (Err(one), Err(other)) => return Err(if other.0 > one.0 { other.1 } else { one.1 }),
        };
        notes.iter().for_each(|note| self.warn(note));
        Ok(picked.into_iter().map(|index| &self.rows[index]).collect())
    }

    /// The rows' places and any notes, or an error with the line that was reached.
    fn pick_rows(
        &self,
        date: Option<NaiveDate>,
        day_first: bool,
    ) -> Result<(Vec<usize>, Vec<String>), (usize, Error)> {
        let column = |keys: &[&str]| {
            self.column_where(|key| keys.contains(&stem(key))).map_err(|error| (0, error))
        };
        let parts = [column(&["year"])?, column(&["month"])?, column(&["day"])?];
        let texts = [column(&["date"])?, column(&STAMP_KEYS)?, column(&HOUR_KEYS)?];
        let (mut picked, mut notes, mut before) = (Vec::new(), Vec::new(), None);
        for (index, row) in self.rows.iter().enumerate() {
            let stamp =
                self.stamp(row, parts, texts, day_first).map_err(|error| (row.line, error))?;
            if date.is_some() && stamp.date != date {
                continue;
            }
            if let Some(before) = before.replace(stamp) {
                let note = check_step(before, stamp)
                    .map_err(|cause| (row.line, self.error(row.line, cause)))?;
                notes.extend(note.map(|note| format!("line {}: {note}", row.line)));
            }
            picked.push(index);
        }
        match date.filter(|_| picked.is_empty()) {
            Some(date) => Err((
                0,
                self.header_error(format!(
                    "no row has the date {date}; check it, and that the table has dates"
                )),
            )),
            None => Ok((picked, notes)),
        }
    }

    fn stamp(
        &self,
        row: &Row,
        parts: [Option<usize>; 3],
        texts: [Option<usize>; 3],
        day_first: bool,
    ) -> Result<Stamp> {
        let mut stamp = Stamp::default();
        if let [Some(year), Some(month), Some(day)] = parts {
            let [y, m, d] =
                [self.whole(row, year)?, self.whole(row, month)?, self.whole(row, day)?]
                    .map(|part| part.clamp(0, 99_999));
            let date = NaiveDate::from_ymd_opt(y as i32, m as u32, d as u32);
            stamp.date = Some(date.ok_or_else(|| {
                self.cell_error(row, day, "makes no date with its month and year")
            })?);
        } else if let Some(day) = parts[2] {
            stamp.date = parse_date(row.text(day), day_first);
        }
        for (kind, column) in
            texts.into_iter().enumerate().filter_map(|(kind, column)| Some((kind, column?)))
        {
            let number = self.number(row, column).ok();
            let counted = || {
                let minutes = parse_hour_number(row.text(column), number).filter(|_| kind > 0)?;
                Some(Stamp { minutes: Some(minutes), ..Stamp::default() })
            };
            let own = number.filter(|_| kind < 2).and_then(parse_serial).or_else(counted);
            let own = own.or_else(|| parse_stamp(row.text(column), day_first));
            let own = own.ok_or_else(|| {
                self.cell_error(
                    row,
                    column,
                    "is not a time; write 1, 2, 3 or 01:00 or 2020-07-06 01:00",
                )
            })?;
            // A full time stamp outranks a column that only numbers the hours.
            let is_counter = kind == 2 && texts[1].is_some() && stamp.minutes.is_some();
            stamp = Stamp {
                date: stamp.date.or(own.date),
                minutes: if is_counter { stamp.minutes } else { own.minutes.or(stamp.minutes) },
                offset_minutes: own.offset_minutes.or(stamp.offset_minutes),
            };
        }
        Ok(stamp)
    }
}

/// A note if the clocks changed between two rows; an error if they are not an hour apart.
fn check_step(before: Stamp, now: Stamp) -> Result<Option<String>, String> {
    if before == Stamp::default() && now == before {
        return Ok(None);
    }
    let days = before.date.zip(now.date).map(|(before, now)| (now - before).num_days());
    let utc = |stamp: Stamp| stamp.minutes.unwrap_or(0) - stamp.offset_minutes.unwrap_or(0);
    let step = utc(now) - utc(before) + DAY_MINUTES * days.unwrap_or(0);
    let wraps =
        days.is_none() && step == 60 - DAY_MINUTES && (0..=60).contains(&now.minutes.unwrap_or(0));
    // Hours numbered on through several dates.
    let counts_on = days == Some(1) && step == 60 + DAY_MINUTES && now.minutes >= Some(DAY_MINUTES);
    if step == 60 || wraps || counts_on {
        return Ok(None);
    }
    // Clocks change in the small hours; numbered hours show it at the end of the day.
    let could_be_clocks =
        now.offset_minutes.is_none() && (days == Some(1) || now.minutes <= Some(4 * 60));
    if let Some(date) =
        before.date.filter(|&date| could_be_clocks && clock_steps(date).contains(&step))
    {
        return Ok(Some(format!(
            "the clocks change on {date}, so that day is taken to have {} hours",
            25 - step / 60
        )));
    }
    Err(match step {
        0 => "this time is the same as the row before; remove the duplicate (where the clocks go back, add dates or UTC offsets)".into(),
        ..0 => "this time is earlier than the row before; sort the rows".into(),
        _ if step % 60 == 0 => format!("there is a gap: this time is {} hours after the row before; add the missing hours", step / 60),
        _ => format!("this time is {step} minutes after the row before; give one row per hour"),
    })
}

/// The steps in local time that daylight saving causes on a date, in North America, Europe and
/// Australia.
fn clock_steps(date: NaiveDate) -> &'static [i64] {
    match (date.weekday(), date.month(), date.day()) {
        (Weekday::Sun, 3, 8..=14 | 25..) | (Weekday::Sun, 10, ..=7) => &[120],
        (Weekday::Sun, 10, 25..) | (Weekday::Sun, 11 | 4, ..=7) => &[0],
        _ => &[],
    }
}

/// `3`, `H3`, `HE03` or `Hour 3`, in minutes.
fn parse_hour_number(text: &str, number: Option<f64>) -> Option<i64> {
    let text = text.to_lowercase();
    let digits = ["hour", "he", "h", "t"]
        .iter()
        .find_map(|prefix| text.strip_prefix(prefix))
        .or(text.strip_suffix('h'));
    let hours = number.or_else(|| digits?.trim().parse().ok())?;
    // Larger numbers are seconds since 1970.
    (hours.abs() < 1e11)
        .then(|| if hours > 1e8 { hours / 60.0 } else { hours * 60.0 }.round() as i64)
}

/// A spreadsheet's count of days, as it is saved from a cell with no date format: 1970 to 2099.
fn parse_serial(days: f64) -> Option<Stamp> {
    let minutes = (25_569.0..73_051.0).contains(&days).then(|| (days * 1440.0).round() as i64)?;
    let date = NaiveDate::from_ymd_opt(1899, 12, 30)? + Days::new((minutes / DAY_MINUTES) as u64);
    Some(Stamp { date: Some(date), minutes: Some(minutes % DAY_MINUTES), offset_minutes: None })
}

fn parse_date(text: &str, day_first: bool) -> Option<NaiveDate> {
    let ambiguous = if day_first {
        ["%d/%m/%y", "%d/%m/%Y", "%d-%m-%Y"]
    } else {
        ["%m/%d/%y", "%m/%d/%Y", "%m-%d-%Y"]
    };
    let clear = [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d.%m.%y",
        "%d.%m.%Y",
        "%Y.%m.%d",
        "%Y%m%d",
        "%d-%B-%y",
        "%d-%B-%Y",
        "%d %B %Y",
        "%B %d, %Y",
        "%B %d %Y",
    ];
    let parse = |format: &&str| {
        NaiveDate::parse_from_str(text, format)
            .ok()
            .filter(|date| (1900..3000).contains(&date.year()))
    };
    clear.iter().chain(&ambiguous).find_map(parse)
}

/// A date, a time of day, or both, with an optional UTC offset. Of a span, the start counts.
fn parse_stamp(text: &str, day_first: bool) -> Option<Stamp> {
    let text = text.split(" - ").next()?.replace(['\u{a0}', '\u{202f}'], " ").to_uppercase();
    let Some(clock) = text.find(':').or_else(|| {
        text.strip_suffix("AM").or(text.strip_suffix("PM")).map(|rest| rest.trim_end().len())
    }) else {
        return Some(Stamp { date: Some(parse_date(&text, day_first)?), ..Stamp::default() });
    };
    let date_text = text[..clock].trim_end_matches(|c: char| c.is_ascii_digit());
    let (time, date_text) = (&text[date_text.len()..], date_text.trim_end_matches([' ', 'T', ',']));
    let date = if date_text.is_empty() { None } else { Some(parse_date(date_text, day_first)?) };

    let (clock, suffix) = time.split_at(
        time.find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.').unwrap_or(time.len()),
    );
    let mut fields =
        clock.split(':').map(|field| field.parse::<f64>().ok().filter(|&value| value < 1e6));
    let (hours, minutes, seconds) =
        (fields.next()??, fields.next().unwrap_or(Some(0.0))?, fields.next().unwrap_or(Some(0.0))?);
    let (hours, offset_minutes) = match suffix.trim() {
        "" => (hours, None),
        "AM" => (hours % 12.0, None),
        "PM" => (hours % 12.0 + 12.0, None),
        "Z" | "UTC" | "GMT" => (hours, Some(0)),
        // With no date, 00:00-01:00 is a span.
        span if date.is_none() && span.starts_with('-') => (hours, None),
        offset => {
            let digits = offset.trim_start_matches("UTC").replace(':', "");
            let number =
                i64::from(digits.parse::<i16>().ok().filter(|_| digits.starts_with(['+', '-']))?);
            (
                hours,
                Some(if digits.len() <= 3 {
                    60 * number
                } else {
                    number / 100 * 60 + number % 100
                }),
            )
        }
    };
    Some(Stamp {
        date,
        minutes: Some((60.0 * hours + minutes + seconds / 60.0).round() as i64),
        offset_minutes,
    })
}
