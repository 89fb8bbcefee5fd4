//! From labels to intervals: the table's step, and the end of a row that its time marks.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::labels::Labels;
use super::names::Side;
use super::{DAY_S, HOUR_S};
use crate::formats::io::table::Row;

/// A day with fewer steps than this takes the step of the whole table.
const STEPS_TO_JUDGE: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Interval<'t> {
    pub row: &'t Row,
    /// On a clock that daylight saving never moves.
    pub start_s: i64,
    pub length_s: i64,
    /// The start on the wall clock.
    pub wall_s: i64,
    pub day: i64,
}

impl Interval<'_> {
    pub fn end_s(&self) -> i64 {
        self.start_s + self.length_s
    }

    pub fn length_h(&self) -> f64 {
        self.length_s as f64 / HOUR_S as f64
    }

    /// How far the wall clock is ahead.
    pub fn offset_s(&self) -> i64 {
        self.wall_s - self.start_s
    }
}

/// The commonest of the steps, and the shortest of equals. Anything over an hour is a gap.
fn usual_step_s(steps: impl IntoIterator<Item = i64>) -> i64 {
    let mut counts: BTreeMap<i64, usize> = BTreeMap::new();
    let steps = steps.into_iter().filter(|&step_s| step_s > 0);
    steps.for_each(|step_s| *counts.entry(step_s.min(HOUR_S)).or_default() += 1);
    counts
        .into_iter()
        .max_by_key(|&(step_s, count)| (count, Reverse(step_s)))
        .map_or(HOUR_S, |own| own.0)
}

impl<'t> Labels<'t> {
    /// In order of time.
    pub fn intervals(&mut self) -> Vec<Interval<'t>> {
        self.all.sort_by_key(|label| label.elapsed_s());
        let step_s =
            usual_step_s(self.all.windows(2).map(|pair| pair[1].elapsed_s() - pair[0].elapsed_s()));
        self.infer_side(step_s);
        // A row reaches from its time towards its neighbour: the next, or for an end the previous.
        let ends = self.side == Side::End;
        let neighbour = |index: usize| {
            let other = self.all.get(if ends { index.checked_sub(1)? } else { index + 1 })?;
            Some((other.elapsed_s() - self.all[index].elapsed_s()).abs()).filter(|&own| own > 0)
        };
        let day = |index: usize| (self.all[index].wall_s - i64::from(ends)).div_euclid(DAY_S);
        // Operators change their step from one day to the next.
        let mut steps: BTreeMap<i64, Vec<i64>> = BTreeMap::new();
        (0..self.all.len())
            .for_each(|index| steps.entry(day(index)).or_default().extend(neighbour(index)));
        let judged = steps.into_iter().filter(|(_, steps)| steps.len() >= STEPS_TO_JUDGE);
        let steps: BTreeMap<i64, i64> =
            judged.map(|(day, steps)| (day, usual_step_s(steps))).collect();
        let interval = |index: usize| {
            let (label, step_s) = (&self.all[index], *steps.get(&day(index)).unwrap_or(&step_s));
            // The outermost row has no neighbour. Among uneven rows, it fills the rest of its step.
            let left_s =
                step_s - (if ends { -label.wall_s } else { label.wall_s }).rem_euclid(step_s);
            let is_uneven =
                || (0..self.all.len()).any(|own| neighbour(own).is_some_and(|s| s < step_s));
            let is_outermost = index == if ends { 0 } else { self.all.len() - 1 };
            let reach_s = neighbour(index).or((is_outermost && is_uneven()).then_some(left_s));
            let length_s = label.length_s.unwrap_or(reach_s.map_or(step_s, |own| own.min(step_s)));
            let back_s = if ends { length_s } else { 0 };
            let wall_s = label.wall_s - back_s;
            let day = label.day.unwrap_or(wall_s.div_euclid(DAY_S));
            Interval { row: label.row, start_s: label.elapsed_s() - back_s, length_s, wall_s, day }
        };
        (0..self.all.len()).map(interval).collect()
    }

    /// Times from 00:05 to 01:00 fill their hours only as ends; so too 01:00 to 00:00 their days.
    fn infer_side(&mut self, step_s: i64) {
        let (Some(first), Some(last)) = (self.all.first(), self.all.last()) else { return };
        let (whole_s, whole) = if step_s < HOUR_S { (HOUR_S, "hour") } else { (DAY_S, "day") };
        if self.side == Side::Unstated
            && first.wall_s.rem_euclid(whole_s) == step_s
            && last.wall_s % whole_s == 0
        {
            self.side = Side::End;
            self.notes.push(format!(
                "the first time is one step into its {whole} and the last is at the end of one, so \
                 each time is taken for the end of its interval; if not, put 'start' in its header"
            ));
        }
    }
}
