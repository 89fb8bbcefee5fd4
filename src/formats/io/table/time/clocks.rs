//! Daylight saving in tables that give no offsets from UTC.

use std::collections::{BTreeMap, HashSet};

use chrono::{Datelike, Weekday};

use super::cell::date_of;
use super::labels::Label;
use super::{DAY_S, HOUR_S};
use crate::error::Result;
use crate::formats::io::table::{Row, Table};

/// Clocks change before this time of day.
const SMALL_HOURS_S: i64 = 4 * HOUR_S;

/// How far the clocks go forward on a day, in some part of North America, Europe, Australia or
/// New Zealand. The rows show whether they did so here.
pub(super) fn change_s(day: i64) -> i64 {
    let Some(date) = date_of(day).filter(|date| date.weekday() == Weekday::Sun) else { return 0 };
    match (date.month(), date.day()) {
        (4, ..=7) if date.year() < 2007 => HOUR_S,
        (3, 8..=14 | 25..) | (9, 24..) | (10, ..=7) => HOUR_S,
        (10, 25..) | (11 | 4, ..=7) => -HOUR_S,
        _ => 0,
    }
}

impl Table<'_> {
    /// Gives each label an offset, drops the blank rows of a skipped hour, and returns the days on
    /// which the clocks changed.
    pub(super) fn follow_clocks(
        &self,
        labels: &mut Vec<Label<'_>>,
        is_blank: &dyn Fn(&Row) -> bool,
    ) -> Result<Vec<i64>> {
        let mut nights: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
        for (index, label) in labels.iter().enumerate() {
            // From the last hour of the day before, to an hour after any change.
            let day = (label.wall_s + HOUR_S).div_euclid(DAY_S);
            if label.wall_s - day * DAY_S <= SMALL_HOURS_S + HOUR_S && change_s(day) != 0 {
                nights.entry(day).or_default().push(index);
            }
        }
        // The last wall time before each change, and the offset after it.
        let mut changes: Vec<(i64, i64)> = vec![(i64::MIN, 0)];
        let (mut days, mut skipped, mut repeats) = (Vec::new(), HashSet::new(), HashSet::new());
        for (day, night) in nights {
            let last_s = if change_s(day) > 0 {
                let (blank, full): (Vec<usize>, Vec<usize>) =
                    night.iter().partition(|&&index| is_blank(labels[index].row));
                let jump = skipped_hour(full.iter().map(|&index| labels[index].wall_s), day);
                let is_within = |&index: &usize| {
                    jump.is_some_and(|(from_s, to_s)| {
                        (from_s + 1..to_s).contains(&labels[index].wall_s)
                    })
                };
                skipped.extend(blank.into_iter().filter(is_within));
                jump.map(|jump| jump.0)
            } else {
                let pairs = repeated_hour(labels, &night, day);
                for &pair in &pairs {
                    repeats.insert(self.later_of(labels, pair, pairs.len())?);
                }
                pairs.last().map(|pair| labels[pair[0]].wall_s)
            };
            if let Some(last_s) = last_s {
                changes.push((last_s, changes[changes.len() - 1].1 + change_s(day)));
                days.push(day);
            }
        }
        for (index, label) in labels.iter_mut().enumerate() {
            let passed = changes.partition_point(|change| change.0 < label.wall_s);
            let repeat_s = if repeats.contains(&index) { HOUR_S } else { 0 };
            label.offset_s = Some(changes[passed - 1].1 - repeat_s);
        }
        let mut indices = 0..;
        labels.retain(|_| indices.next().is_some_and(|index| !skipped.contains(&index)));
        Ok(days)
    }

    /// Of two rows with one wall time: by their zones, by a mark, or by the file's order.
    fn later_of(&self, labels: &[Label<'_>], [a, b]: [usize; 2], pairs: usize) -> Result<usize> {
        let (first, second) = (&labels[a], &labels[b]);
        if let Some((x, y)) = first.offset_s.zip(second.offset_s).filter(|(x, y)| x != y) {
            return Ok(if x < y { a } else { b });
        } else if first.is_repeat != second.is_repeat {
            return Ok(if first.is_repeat { a } else { b });
        }
        // In order, the way from one to the other passes each of the repeated times once.
        let around = &labels[a.saturating_sub(2)..labels.len().min(b + 3)];
        let steps = || around.windows(2).map(|pair| pair[1].wall_s - pair[0].wall_s);
        let is_in_order = b - a <= pairs && steps().all(|step_s| step_s.abs() <= HOUR_S);
        if !is_in_order {
            let cause = format!(
                "this time is also at {}, as the clocks go back, and the rows' order does not show \
                 which is first; sort the rows, or add UTC offsets",
                self.place(first.row.line)
            );
            return Err(self.error(second.row.line, cause));
        }
        let direction: i64 = steps().map(i64::signum).sum();
        Ok(if direction < 0 { a } else { b })
    }
}

/// The wall times on either side of the one place where they jump by an hour more than their step.
fn skipped_hour(walls: impl Iterator<Item = i64>, day: i64) -> Option<(i64, i64)> {
    let mut walls: Vec<i64> = walls.collect();
    walls.sort_unstable();
    walls.dedup();
    let mut jumps = walls.windows(2).filter(|pair| pair[1] - pair[0] > HOUR_S);
    let (jump, other) = (jumps.next()?, jumps.next());
    let is_change = jump[1] - jump[0] <= 2 * HOUR_S && jump[1] <= day * DAY_S + SMALL_HOURS_S;
    (is_change && other.is_none()).then(|| (jump[0], jump[1]))
}

/// The pairs of rows that share a wall time, if those lie within one of the small hours.
fn repeated_hour(labels: &[Label<'_>], night: &[usize], day: i64) -> Vec<[usize; 2]> {
    let mut at: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
    night.iter().for_each(|&index| at.entry(labels[index].wall_s).or_default().push(index));
    at.retain(|_, rows| rows.len() > 1);
    let is_change = at.keys().next().zip(at.keys().next_back()).is_some_and(|(first_s, last_s)| {
        last_s - first_s < HOUR_S && (day * DAY_S..=day * DAY_S + SMALL_HOURS_S).contains(last_s)
    });
    let pairs: Option<Vec<_>> = at.into_values().map(|rows| rows.try_into().ok()).collect();
    pairs.filter(|_| is_change).unwrap_or_default()
}
