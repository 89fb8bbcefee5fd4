//! Which hours of the day have errors that are alike.
//!
//! Circular binary segmentation (Olshen and others, 2004): all hours start as one group, and the
//! stretch of hours that differs most from the rest is cut off, for as long as chance cannot explain
//! the difference. Neighbouring groups that are alike after all are then joined. The test is on
//! Savage's rank scores, which weigh the tail, but in which no one outlier counts for much.

use std::collections::{BTreeMap, BTreeSet};

use super::Series;
use super::clock::hour_of_day;

pub(super) const HOURS: usize = 24;
/// About the chance that a group of like hours is cut.
const FALSE_CUT_CHANCE: f64 = 0.05;

/// For each hour of the day, its group. An hour with no rows goes with the nearest that has some.
#[derive(Clone, Debug, Default)]
pub(crate) struct LikeHours([usize; HOURS]);

/// The hours between two times of day, the shorter way round.
pub(super) fn hours_apart(one: usize, other: usize) -> usize {
    one.abs_diff(other).min(HOURS - one.abs_diff(other))
}

impl LikeHours {
    /// Judged on these rows of a table with times.
    pub fn of(table: &Series, rows: &[usize]) -> Self {
        let mut groups = [None; HOURS];
        for (group, rows) in joined(table, segments(table, rows)).iter().enumerate() {
            rows.iter().for_each(|&row| groups[table.hour_of(row)] = Some(group));
        }
        Self(std::array::from_fn(|hour| {
            let known = (0..HOURS).filter(|&other| groups[other].is_some());
            known
                .min_by_key(|&other| hours_apart(hour, other))
                .and_then(|near| groups[near])
                .unwrap_or(0)
        }))
    }

    pub fn group(&self, hour: usize) -> usize {
        self.0[hour]
    }

    pub fn count(&self) -> usize {
        self.0.iter().max().map_or(0, |last| last + 1)
    }

    pub fn hours(&self, group: usize) -> Vec<usize> {
        (0..HOURS).filter(|&hour| self.0[hour] == group).collect()
    }
}

/// The rows of each group of hours, in order of time.
fn segments(table: &Series, rows: &[usize]) -> Vec<Vec<usize>> {
    let (mut open, mut closed) = (vec![rows.to_vec()], Vec::new());
    open[0].sort_unstable();
    while let Some(rows) = open.pop() {
        let (evidence, hours) = Group::new(table, &rows).odd_stretch();
        if evidence > 1.0 {
            let (inside, outside) =
                rows.iter().partition(|&&row| hours.contains(&table.hour_of(row)));
            open.extend([inside, outside]);
        } else {
            closed.push(rows);
        }
    }
    closed
}

/// Cuts through a gradual change leave slivers. The most alike neighbours are joined first.
fn joined(table: &Series, mut groups: Vec<Vec<usize>>) -> Vec<Vec<usize>> {
    loop {
        let mut group_of_hour = BTreeMap::new();
        for (group, rows) in groups.iter().enumerate() {
            group_of_hour.extend(rows.iter().map(|&row| (table.hour_of(row), group)));
        }
        let round = || group_of_hour.values().copied();
        let pairs = round().zip(round().cycle().skip(1)).filter(|(a, b)| a != b);
        let pairs: BTreeSet<(usize, usize)> = pairs.map(|(a, b)| (a.min(b), a.max(b))).collect();
        let union = |(a, b): (usize, usize)| {
            let mut rows = [&groups[a][..], &groups[b]].concat();
            rows.sort_unstable();
            (Group::new(table, &rows).odd_stretch().0, (a, b), rows)
        };
        match pairs.into_iter().map(union).min_by(|one, other| one.0.total_cmp(&other.0)) {
            Some((..=1.0, (kept, gone), rows)) => {
                groups[kept] = rows;
                groups.remove(gone);
            }
            _ => return groups,
        }
    }
}

impl Series {
    pub(super) fn hour_of(&self, row: usize) -> usize {
        hour_of_day(self.times.spans_s[row].0)
    }
}

struct Group<'a> {
    table: &'a Series,
    /// In order of time.
    rows: &'a [usize],
    /// Those that have rows.
    hours: Vec<usize>,
    /// By hour of the day.
    sizes: [f64; HOURS],
    days: f64,
}

impl<'a> Group<'a> {
    fn new(table: &'a Series, rows: &'a [usize]) -> Self {
        let mut sizes = [0.0; HOURS];
        rows.iter().for_each(|&row| sizes[table.hour_of(row)] += 1.0);
        let hours = (0..HOURS).filter(|&hour| sizes[hour] > 0.0).collect();
        let days = table.times.days_of(rows.iter().copied()).len() as f64;
        Self { table, rows, hours, sizes, days }
    }

    /// The hours that differ most from the rest in any column or in the total: by high errors, by
    /// low ones, or by their size. Chance explains the difference if the first figure is at most 1.
    fn odd_stretch(&self) -> (f64, Vec<usize>) {
        if self.hours.len() < 2 {
            return (0.0, Vec::new());
        }
        let columns = self.table.columns.len();
        let (mut best, measures) = ((0.0, 0..0), columns + usize::from(columns > 1));
        for column in 0..measures {
            let value = |&row: &usize| {
                let errors_mw = &self.table.rows_mw[row];
                errors_mw.get(column).copied().unwrap_or_else(|| errors_mw.iter().sum())
            };
            let values: Vec<f64> = self.rows.iter().map(value).collect();
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            let sides: [fn(f64) -> f64; 3] = [|error| error, |error| -error, f64::abs];
            for side in sides {
                let scores = savage_scores(
                    &values.iter().map(|value| side(value - mean)).collect::<Vec<_>>(),
                );
                let found = self.largest_contrast(&scores);
                best = if found.0 > best.0 { found } else { best };
            }
        }
        // A normal tail is under exp(-z^2 / 2), and there are about this many tests.
        let tests = (3 * measures * self.hours.len()) as f64;
        (best.0 / (2.0 * (tests / FALSE_CUT_CHANCE).ln()), self.hours[best.1].to_vec())
    }

    /// The largest z^2 of a stretch of `hours` against the rest. The scores have a mean of 0.
    fn largest_contrast(&self, scores: &[f64]) -> (f64, std::ops::Range<usize>) {
        let (count, mut sums, mut best) = (scores.len() as f64, [0.0; HOURS], (0.0, 0..0));
        self.rows
            .iter()
            .zip(scores)
            .for_each(|(&row, score)| sums[self.table.hour_of(row)] += score);
        let variance = scores.iter().map(|score| score * score).sum::<f64>() / (count - 1.0);
        if variance < 1e-12 {
            return best;
        }
        let persistence = self.persistence(scores, &sums);
        // A stretch through midnight is the rest of one that is not.
        for first in 1..self.hours.len() {
            let (mut sum, mut size) = (0.0, 0.0);
            for (last, &hour) in self.hours.iter().enumerate().skip(first) {
                (sum, size) = (sum + sums[hour], size + self.sizes[hour]);
                let copies = persistence.min(size.min(count - size) / self.days).max(1.0);
                let squared = sum * sum / (copies * variance * size * (1.0 - size / count));
                best = if squared > best.0 { (squared, first..last + 1) } else { best };
            }
        }
        best
    }

    /// How many rows in a row say no more than one: (1 + r) / (1 - r), for neighbours that
    /// correlate by r once each hour's mean is taken out.
    fn persistence(&self, scores: &[f64], sums: &[f64; HOURS]) -> f64 {
        let residual = |at: usize| {
            let hour = self.table.hour_of(self.rows[at]);
            scores[at] - sums[hour] / self.sizes[hour]
        };
        let (mut products, mut squares) = (0.0, 1e-12);
        for at in (1..scores.len()).filter(|&at| self.rows[at - 1] + 1 == self.rows[at]) {
            let (before, now) = (residual(at - 1), residual(at));
            products += before * now;
            squares += (before * before + now * now) / 2.0;
        }
        (squares + products) / (squares - products)
    }
}

/// The expected order statistics of an exponential law, less their mean of 1. Ties share theirs.
fn savage_scores(values: &[f64]) -> Vec<f64> {
    // To a watt, so that a table's unit breaks no tie.
    let watts: Vec<i64> = values.iter().map(|mw| (1e6 * mw).round() as i64).collect();
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_unstable_by_key(|&at| watts[at]);
    let (mut scores, mut score, mut left) = (vec![0.0; values.len()], -1.0, values.len());
    for tied in order.chunk_by(|&a, &b| watts[a] == watts[b]) {
        let mut sum = 0.0;
        for _ in tied {
            score += 1.0 / left as f64;
            (sum, left) = (sum + score, left - 1);
        }
        tied.iter().for_each(|&at| scores[at] = sum / tied.len() as f64);
    }
    scores
}
