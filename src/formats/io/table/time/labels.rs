//! What each row says of its time, from all its columns together.

use std::collections::HashSet;

use chrono::{Datelike, NaiveDate};

use super::cell::{self, Reader, Stamp};
use super::columns::{Clock, Columns};
use super::names::{Counts, Side};
use super::{DAY_S, HOUR_S, clocks};
use crate::error::Result;
use crate::formats::io::table::{Row, Table};

/// No zone is further from UTC, even counting from an interval's start to its end.
const FURTHEST_ZONE_S: i64 = 15 * HOUR_S;

#[derive(Clone, Copy)]
pub(super) struct Label<'t> {
    pub row: &'t Row,
    /// What the wall clock shows, counted from day 0.
    pub wall_s: i64,
    /// East of UTC.
    pub offset_s: Option<i64>,
    pub length_s: Option<i64>,
    /// The operating day, where the table states it apart from the time.
    pub day: Option<i64>,
    pub is_repeat: bool,
}

impl<'t> Label<'t> {
    pub fn new(row: &'t Row, wall_s: i64) -> Self {
        Self { row, wall_s, offset_s: None, length_s: None, day: None, is_repeat: false }
    }

    /// On a clock that daylight saving never moves.
    pub fn elapsed_s(&self) -> i64 {
        self.wall_s - self.offset_s.unwrap_or(0)
    }
}

/// The labels are in the file's order.
#[derive(Default)]
pub(super) struct Labels<'t> {
    pub all: Vec<Label<'t>>,
    pub side: Side,
    /// Whether the days are those of the calendar.
    pub is_dated: bool,
    /// Whether only UTC tells one day from the next.
    pub has_utc_days: bool,
    /// What had to be assumed.
    pub notes: Vec<String>,
}

impl Labels<'_> {
    /// Whether every row says which instant it is.
    pub fn is_zoned(&self) -> bool {
        self.is_dated && self.all.iter().all(|label| label.offset_s.is_some())
    }
}

/// The day of each row.
pub(super) struct Days {
    pub each: Vec<i64>,
    pub are_dates: bool,
}

impl Table<'_> {
    pub(super) fn labels<'t>(
        &self,
        rows: &[&'t Row],
        columns: &Columns,
        reader: &mut Reader,
    ) -> Result<Labels<'t>> {
        let days = self.days(rows, columns, reader)?;
        let has_dates = days.as_ref().is_some_and(|days| days.are_dates);
        let dated = columns.clocks.iter().find(|clock| clock.is_dated);
        let clock =
            if has_dates { columns.clocks.first() } else { dated.or(columns.clocks.first()) };
        let mut labels = match (clock, days) {
            (Some(&clock), days) => self.clock_labels(rows, columns, clock, days, reader)?,
            (None, days) if !columns.counters.is_empty() => {
                self.counted_labels(rows, columns, days)?
            }
            (None, Some(days)) if days.are_dates => {
                if days.each.len() > 1 && days.each.windows(2).all(|pair| pair[0] != pair[1]) {
                    return Err(
                        self.header_error("its rows are days; give rows of an hour or less")
                    );
                }
                let label = |(row, day): (&&'t Row, &i64)| Label::new(row, day * DAY_S);
                let all = rows.iter().zip(&days.each).map(label).collect();
                Labels { all, is_dated: true, ..Labels::default() }
            }
            (None, _) => {
                let mut notes = Vec::new();
                let step_s = columns.unstated_length_s(rows.len(), &mut notes).unwrap_or(HOUR_S);
                let label = |(row, index): (&&'t Row, i64)| Label::new(row, index * step_s);
                let all = rows.iter().zip(0..).map(label).collect();
                Labels { all, notes, side: Side::Start, ..Labels::default() }
            }
        };
        for label in &mut labels.all {
            let zone = || cell::offset_s(label.row.text(columns.zone?));
            label.offset_s = label.offset_s.or_else(zone);
            let stated = || cell::length_s(label.row.text(columns.resolution?));
            label.length_s = label.length_s.or_else(stated);
            label.is_repeat |= columns.repeat_flag.is_some_and(|at| {
                label.row.text(at).eq_ignore_ascii_case("y") || self.flag(label.row, at) == Ok(true)
            });
        }
        Ok(labels)
    }

    fn days(&self, rows: &[&Row], columns: &Columns, reader: &mut Reader) -> Result<Option<Days>> {
        let mut each = Vec::with_capacity(rows.len());
        match (columns.date_parts, columns.date) {
            ([Some(year), Some(month), Some(day)], _) => {
                for row in rows {
                    let parts =
                        [self.whole(row, year)?, self.month(row, month)?, self.whole(row, day)?];
                    let [y, m, d] = parts.map(|part| part.clamp(0, 99_999));
                    let date = NaiveDate::from_ymd_opt(y as i32, m as u32, d as u32);
                    each.push(cell::day_of(date.ok_or_else(|| {
                        self.cell_error(row, day, "makes no date with its month and year")
                    })?));
                }
            }
            (_, Some(date)) => {
                for row in rows {
                    // Cells that were merged leave the date on the first of its rows.
                    let above = each.last().copied().filter(|_| row.text(date.at).is_empty());
                    let day = above.or_else(|| self.span(row, date.at, reader)?.0.day);
                    each.push(day.ok_or_else(|| self.not_a_time(row, date.at))?);
                }
            }
            ([_, month, Some(day)], None) => return self.numbered_days(rows, month, day).map(Some),
            _ => return Ok(None),
        }
        Ok(Some(Days { each, are_dates: true }))
    }

    /// Days with no year. Where the numbers start again, a new month or year has begun.
    fn numbered_days(&self, rows: &[&Row], month: Option<usize>, day: usize) -> Result<Days> {
        let mut dates = Vec::new();
        for row in rows {
            let month = month.map(|at| self.month(row, at)).transpose()?;
            dates.push((
                month.map(|own| own.clamp(0, 13)),
                self.whole(row, day)?.clamp(-99_999, 99_999),
            ));
        }
        let year = if dates.contains(&(Some(2), 29)) { 2020 } else { 2021 };
        let (mut each, mut passed, mut before) = (Vec::new(), 0, 0);
        for (row, (month, number)) in rows.iter().zip(dates) {
            let ordinal = month.map_or(Some(number), |month| {
                Some(NaiveDate::from_ymd_opt(year, month as u32, number as u32)?.ordinal().into())
            });
            let ordinal =
                ordinal.ok_or_else(|| self.cell_error(row, day, "makes no date with its month"))?;
            let is_last =
                matches!(before, 365 | 366) || (month.is_none() && matches!(before, 7 | 28..=31));
            passed += if ordinal == 1 && is_last { before } else { 0 };
            before = ordinal;
            each.push(passed + ordinal);
        }
        Ok(Days { each, are_dates: false })
    }

    fn clock_labels<'t>(
        &self,
        rows: &[&'t Row],
        columns: &Columns,
        clock: Clock,
        days: Option<Days>,
        reader: &mut Reader,
    ) -> Result<Labels<'t>> {
        let mut side = clock.column.name.side;
        let others = || columns.clocks.iter().filter(|other| other.column.at != clock.column.at);
        let alike = |side: Side| {
            others().find(|other| other.is_utc == clock.is_utc && other.column.name.side == side)
        };
        let (twin, ending) = (alike(side), alike(Side::End).filter(|_| side != Side::End));
        let utc = others().find(|other| other.is_utc && other.is_dated && !clock.is_utc);
        let has_dates = days.as_ref().is_some_and(|days| days.are_dates);
        let is_dated = clock.is_dated || has_dates;
        let mut all = Vec::with_capacity(rows.len());
        for (index, row) in rows.iter().enumerate() {
            let mut read = |own: &Clock| {
                let span = self.span(row, own.column.at, reader);
                let span = span.filter(|span| span.0.day.is_some() || !own.is_dated);
                span.ok_or_else(|| self.not_a_time(row, own.column.at))
            };
            let (stamp, end) = read(&clock)?;
            let stated_day = days.as_ref().map(|days| days.each[index]);
            let day = stamp.day.or(stated_day).unwrap_or(0);
            let wall = |stamp: Stamp| stamp.day.unwrap_or(day) * DAY_S + stamp.clock_s.unwrap_or(0);
            let wall_s = wall(stamp);
            let disagree = |other: &Clock| {
                let name = self.header.text(clock.column.at);
                let cause =
                    format!("does not agree with '{name}'; correct it, or remove one column");
                self.cell_error(row, other.column.at, cause)
            };
            if let Some(twin) = twin {
                let other = read(twin)?.0;
                let is_zoned = |own: &Clock| self.keys[own.column.at].split('_').any(cell::is_zone);
                let are_zoned = (other.offset_s.is_some() && stamp.offset_s.is_some())
                    || is_zoned(twin)
                    || is_zoned(&clock);
                if (wall(other) - wall_s) % DAY_S != 0 && !are_zoned {
                    return Err(disagree(twin));
                }
            }
            let mut offset_s = stamp.offset_s.or(clock.is_utc.then_some(0));
            if let Some(utc) = utc.filter(|_| offset_s.is_none() && is_dated) {
                offset_s = Some(wall_s - wall(read(utc)?.0));
                if offset_s.map(i64::abs) > Some(FURTHEST_ZONE_S) {
                    return Err(disagree(utc));
                }
            }
            let end = match ending {
                Some(ending) if end.is_none() => Some(read(ending)?.0),
                _ => end,
            };
            let length_s = end.map(|end| span_s(stamp, end, wall_s, wall(end) - wall_s));
            // Its day's last row has the next day's date, so each time ends its interval.
            let is_past_its_day = stated_day.is_some_and(|own| wall_s == (own + 1) * DAY_S);
            if side == Side::Unstated
                && clock.is_dated
                && has_dates
                && !clock.is_utc
                && is_past_its_day
            {
                side = Side::End;
            }
            let day = stated_day.filter(|_| has_dates && clock.is_dated && clock.is_utc);
            all.push(Label { row, wall_s, offset_s, length_s, day, is_repeat: stamp.is_repeat });
        }
        if all.iter().all(|label| label.length_s.is_some()) {
            side = Side::Start;
        } else if side == Side::Unstated && self.hours_end_at_24(&all, columns, clock) {
            side = Side::End;
        }
        let has_utc_days = clock.is_utc && all[0].day.is_none();
        let mut labels = Labels { all, side, is_dated, has_utc_days, notes: Vec::new() };
        self.pass_midnights(&mut labels, clock.is_dated || days.is_some());
        round_to_five_minutes(&mut labels.all);
        Ok(labels)
    }

    /// Whether each midnight is written as 24:00, or is numbered as the day's last hour.
    fn hours_end_at_24(&self, labels: &[Label<'_>], columns: &Columns, clock: Clock) -> bool {
        let hours = columns.counters.iter().find(|own| own.name.counts == Some(Counts::Hours));
        let is_last = |label: &Label<'_>| {
            let number = hours.and_then(|hours| self.count(label.row, hours.at));
            label.row.text(clock.column.at).contains("24:00")
                || (!clock.is_utc && number.is_some_and(|number| number.0 >= 23.0))
        };
        let mut midnights = labels.iter().filter(|label| label.wall_s % DAY_S == 0).peekable();
        midnights.peek().is_some() && midnights.all(is_last)
    }

    /// In a table that is otherwise in order, 00:00 after 23:00 is the next midnight.
    pub(super) fn pass_midnights(&self, labels: &mut Labels<'_>, has_days: bool) {
        let (mut walls, mut passed_s, mut first) = (Vec::<i64>::new(), 0, None);
        for label in &labels.all {
            let wall_s = label.wall_s + passed_s;
            let wraps = walls.last().is_some_and(|before| {
                (1..=HOUR_S).contains(&(wall_s + DAY_S - before))
                    && if has_days {
                        wall_s % DAY_S == 0
                    } else {
                        (0..=HOUR_S).contains(&label.wall_s)
                    }
            });
            first = first.or(wraps.then_some(label.row));
            passed_s += if wraps && !has_days { DAY_S } else { 0 };
            walls.push(wall_s + if wraps { DAY_S } else { 0 });
        }
        // The clocks can go back by less than an hour between two rows.
        let is_in_order = walls.windows(2).all(|pair| pair[1] > pair[0] - HOUR_S);
        let Some(first) = first.filter(|_| is_in_order) else { return };
        let is_last = labels.all.last().is_some_and(|last| last.row.line == first.line);
        labels.all.iter_mut().zip(walls).for_each(|(label, wall_s)| label.wall_s = wall_s);
        if !has_days && !is_last {
            labels.notes.push(format!(
                "the times start again at {}, which is taken for the next day; if it starts \
                 another series, choose one with --where",
                self.place(first.line)
            ));
        }
    }
}

/// The length of a span whose ends are `shown_s` apart on the wall clock.
fn span_s(start: Stamp, end: Stamp, wall_s: i64, shown_s: i64) -> i64 {
    let shown_s = shown_s + if end.day.is_none() && shown_s < -HOUR_S { DAY_S } else { 0 };
    // Some end a span at its last minute or second: 00:00 - 00:59.
    let shown_s =
        shown_s + [60, 1].into_iter().find(|short| (shown_s + short) % 300 == 0).unwrap_or(0);
    let change_s = clocks::change_s(wall_s.div_euclid(DAY_S));
    match start.offset_s.zip(end.offset_s) {
        Some((from, to)) => shown_s - (to - from),
        None if (shown_s <= 0 && change_s < 0) || (shown_s > HOUR_S && change_s > 0) => {
            shown_s - change_s
        }
        None => shown_s,
    }
}

/// Undoes a logger's or a spreadsheet's stray seconds, unless the seconds tell rows apart.
pub(super) fn round_to_five_minutes(labels: &mut [Label<'_>]) {
    let rounded = |wall_s: i64| (wall_s + 150).div_euclid(300) * 300;
    let walls: HashSet<i64> = labels.iter().map(|label| label.wall_s).collect();
    let is_near = walls.iter().all(|&wall_s| (rounded(wall_s) - wall_s).abs() <= 30);
    if is_near && walls.iter().map(|&own| rounded(own)).collect::<HashSet<_>>().len() == walls.len()
    {
        for label in labels {
            label.wall_s = rounded(label.wall_s);
            label.offset_s = label.offset_s.map(rounded);
        }
    }
}
