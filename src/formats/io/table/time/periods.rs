//! Checks that intervals follow one another, and shares them out among periods.

use std::collections::BTreeSet;

use super::HOUR_S;
use super::columns::Columns;
use super::intervals::Interval;
use super::names::Side;
use crate::error::{Error, Result, some_of};
use crate::formats::io::table::{Row, Table};

/// A row's part in a period.
pub(crate) struct Share<'t> {
    pub row: &'t Row,
    /// The fraction of the period that the row covers.
    pub weight: f64,
    /// The row's whole length, which turns its MWh into MW.
    pub length_h: f64,
}

pub(crate) struct Period<'t> {
    /// Its start on the wall clock.
    pub wall_s: i64,
    /// How far that clock is ahead of one that daylight saving never moves.
    pub(super) offset_s: i64,
    pub shares: Vec<Share<'t>>,
}

impl Period<'_> {
    /// The mean over time of a value that each row has.
    pub fn mean(&self, value: impl Fn(&Share<'_>) -> Result<f64>) -> Result<f64> {
        self.shares.iter().map(|share| Ok(share.weight * value(share)?)).sum()
    }
}

fn duration(seconds: i64) -> String {
    let (count, unit) = match seconds {
        _ if seconds % HOUR_S == 0 => (seconds / HOUR_S, "hour"),
        _ if seconds % 60 == 0 => (seconds / 60, "minute"),
        _ => (seconds, "second"),
    };
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

impl Table<'_> {
    pub(super) fn check_sequence(
        &self,
        intervals: &[Interval<'_>],
        columns: &Columns,
        values: &[usize],
    ) -> Result<()> {
        if let Some(odd) = intervals.iter().find(|own| !(1..=HOUR_S).contains(&own.length_s)) {
            let length = duration(odd.length_s);
            return Err(self.error(
                odd.row.line,
                format!("this row lasts {length}; give rows of an hour or less"),
            ));
        }
        self.check_overlaps(intervals, columns, values)?;
        let mut pairs = intervals.windows(2).map(|pair| (pair[0], pair[1]));
        match pairs.find(|(first, second)| second.start_s > first.end_s()) {
            Some((first, second)) => Err(self.error(
                second.row.line,
                format!(
                    "there is a gap of {} between {} and this time; add the missing rows",
                    duration(second.start_s - first.end_s()),
                    self.place(first.row.line)
                ),
            )),
            None => Ok(()),
        }
    }

    pub(super) fn check_overlaps(
        &self,
        intervals: &[Interval<'_>],
        columns: &Columns,
        values: &[usize],
    ) -> Result<()> {
        match intervals.windows(2).find(|pair| pair[1].start_s < pair[0].end_s()) {
            Some(pair) => Err(self.overlap(intervals, pair[0], pair[1], columns, values)),
            None => Ok(()),
        }
    }

    /// Names the columns that tell the two rows apart, with their values.
    fn overlap(
        &self,
        intervals: &[Interval<'_>],
        first: Interval<'_>,
        second: Interval<'_>,
        columns: &Columns,
        values: &[usize],
    ) -> Error {
        let choice = |at: usize| {
            let texts: BTreeSet<&str> = intervals.iter().map(|own| own.row.text(at)).collect();
            let is_label =
                2 * texts.len() <= intervals.len() || self.number(first.row, at).is_err();
            let name = self.header.text(at);
            is_label.then(|| format!("--where '{name}=VALUE' (of {})", some_of(texts)))
        };
        let differ = |at: &usize| first.row.text(*at) != second.row.text(*at);
        let others =
            (0..self.keys.len()).filter(|at| !values.contains(at) && !columns.all.contains(at));
        let choices: Vec<String> = others.filter(differ).filter_map(choice).take(4).collect();
        let mut remedies = Vec::new();
        if !columns.give_times_of_day() {
            remedies.push("add a column with the time of day, or call it 'hour'".into());
        }
        if !choices.is_empty() && first.start_s == second.start_s {
            let choices = choices.join(" or ");
            remedies.push(format!("keep one series with {choices}, or add up all with VALUE as *"));
        } else if remedies.is_empty() {
            remedies.push(
                "remove the duplicate (where the clocks go back, add dates or UTC offsets)".into(),
            );
        }
        let remedy = remedies.join("; or ");
        let place = self.place(first.row.line);
        self.error(second.row.line, format!("this time is also that of {place}; {remedy}"))
    }

    /// The intervals follow one another, and there is at least one.
    pub(super) fn periods<'t>(
        &self,
        mut intervals: &[Interval<'t>],
        side: Side,
        period_s: i64,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Period<'t>>> {
        let period = duration(period_s);
        let is_finer = intervals.iter().any(|own| own.length_s % period_s != 0);
        if is_finer {
            // A range of instants often includes both its ends.
            let (spare, rest) = match intervals {
                [first, rest @ ..] if side == Side::End => {
                    ((first.wall_s + first.length_s) % period_s == 0).then_some((first, rest))
                }
                [rest @ .., last] => (last.wall_s % period_s == 0).then_some((last, rest)),
                [] => None,
            }
            .filter(|(spare, rest)| spare.length_s < period_s && !rest.is_empty())
            .map_or((None, intervals), |(spare, rest)| (Some(spare), rest));
            notes.extend(spare.map(|spare| {
                format!(
                    "{} is left out, as it is alone in its {period}",
                    self.place(spare.row.line)
                )
            }));
            intervals = rest;
            let lengths: BTreeSet<i64> = intervals.iter().map(|own| own.length_s).collect();
            let [shortest, longest] =
                [lengths.first(), lengths.last()].map(|own| duration(*own.unwrap_or(&0)));
            let lengths =
                if shortest == longest { shortest } else { format!("{shortest} to {longest}") };
            let (first, last) = (intervals[0], intervals[intervals.len() - 1]);
            let ragged = [(first, first.wall_s), (last, last.wall_s + last.length_s)];
            if let Some((own, _)) = ragged.iter().find(|(_, edge_s)| edge_s % period_s != 0) {
                let cause = format!(
                    "rows of {lengths} fill only part of the {period} here; add the missing rows, \
                     or remove these"
                );
                return Err(self.error(own.row.line, cause));
            }
            notes.push(format!("its rows of {lengths} are averaged to periods of {period}"));
        }
        let last = intervals[intervals.len() - 1];
        self.check_length(last.end_s() - intervals[0].start_s)?;
        let (mut periods, origin_s) = (Vec::<Period<'t>>::new(), intervals[0].start_s);
        for interval in intervals {
            let mut at_s = interval.start_s;
            while at_s < interval.end_s() {
                let index = (at_s - origin_s) / period_s;
                let until_s = interval.end_s().min(origin_s + (index + 1) * period_s);
                if index as usize == periods.len() {
                    let wall_s = interval.wall_s + at_s - interval.start_s;
                    periods.push(Period {
                        wall_s,
                        offset_s: interval.offset_s(),
                        shares: Vec::new(),
                    });
                }
                periods[index as usize].shares.push(Share {
                    row: interval.row,
                    weight: (until_s - at_s) as f64 / period_s as f64,
                    length_h: interval.length_h(),
                });
                at_s = until_s;
            }
        }
        if (last.end_s() - origin_s) % period_s != 0 {
            let cause =
                format!("the rows end within a period of {period}; check their UTC offsets");
            return Err(self.error(last.row.line, cause));
        }
        Ok(periods)
    }
}
