//! The errors of a table with times, laid over a horizon's own times of day.

use crate::stress::{Clock, DAY_S, HOUR_S, LikeHours, Series, hour_of_day};

/// Groups of hours share their errors if no column's root mean square differs by more than this
/// factor, nor its mean by more than this share of that.
const SIZE_RATIO: f64 = 1.5;
const BIAS_SHARE: f64 = 0.5;
/// A difference under this share of the largest column's size is none.
const SLIGHT_SHARE: f64 = 0.05;

/// A stretch of a table as long as the horizon.
#[derive(Clone)]
pub(super) struct Day {
    pub name: String,
    /// By period and column.
    pub errors_mw: Vec<Vec<f64>>,
    /// Whether there were too few days to fill the horizon once.
    pub is_repeated: bool,
}

/// The scenarios that the days of some rows make, and the days that lack rows for one. Each
/// midnight of the horizon passes on to the next of those days, and no row is in two scenarios.
pub(super) fn whole_days(table: &Series, rows: &[usize], clock: &Clock) -> (Vec<Day>, Vec<String>) {
    let (days, starts_s) =
        (table.times.days_of(rows.iter().copied()), table.times.local_starts_s(clock));
    let passed =
        |start_s: i64| (start_s.div_euclid(DAY_S) - starts_s[0].div_euclid(DAY_S)).max(0) as usize;
    let touched = 1 + starts_s.last().map_or(0, |&last_s| passed(last_s));
    // A day on which the clocks go back is still one day.
    let stride = ((clock.length_s() - HOUR_S).max(1) as u64).div_ceil(DAY_S as u64) as usize;
    let (mut found, mut partial, mut first) = (Vec::new(), Vec::new(), 0);
    while first < days.len() && (first + touched <= days.len() || found.is_empty()) {
        let errors_mw = starts_s.iter().map(|&start_s| {
            let day = days[(first + passed(start_s)) % days.len()];
            table.mean_mw(day * DAY_S + start_s.rem_euclid(DAY_S), clock.period_s).ok_or(day)
        });
        match errors_mw.collect() {
            Ok(errors_mw) => {
                let name = table.times.day_name(days[first]);
                found.push(Day { name, errors_mw, is_repeated: stride > days.len() });
                first += stride;
            }
            Err(day) => {
                partial.push(table.times.day_name(day));
                first += 1;
            }
        }
    }
    partial.dedup();
    (found, partial)
}

/// For each period, the errors of like hours on any day, averaged to its length.
#[derive(Clone)]
pub(super) struct LikeErrors {
    /// By group of hours, error and column.
    groups_mw: Vec<Vec<Vec<f64>>>,
    /// By group and column: the mean, and the root mean square.
    moments_mw: Vec<Vec<(f64, f64)>>,
    group_of_period: Vec<usize>,
}

impl LikeErrors {
    pub fn new(table: &Series, rows: &[usize], clock: &Clock) -> Self {
        let like = LikeHours::of(table, rows);
        let group_at = |wall_s: i64| like.group(hour_of_day(wall_s));
        let mut rows = rows.to_vec();
        rows.sort_unstable();
        // Rows that are shorter than a period share one.
        rows.dedup_by_key(|row| table.times.spans_s[*row].0.div_euclid(clock.period_s));
        let mut groups_mw = vec![Vec::new(); like.count()];
        for row in rows {
            let start_s = table.times.spans_s[row].0;
            let mean_mw =
                table.mean_mw(start_s - start_s.rem_euclid(clock.period_s), clock.period_s);
            groups_mw[group_at(start_s)]
                .push(mean_mw.unwrap_or_else(|| table.rows_mw[row].clone()));
        }
        let group_of_period = table.times.local_starts_s(clock).into_iter().map(group_at).collect();
        let moments_mw =
            groups_mw.iter().map(|group| moments_mw(group, table.columns.len())).collect();
        Self { groups_mw, moments_mw, group_of_period }
    }

    /// A few hundred days say little of a tail, so groups of roughly one size share their errors.
    pub fn of(&self, period: usize) -> Vec<&[f64]> {
        let own = &self.moments_mw[self.group_of_period[period]];
        let slight_mw = SLIGHT_SHARE * own.iter().map(|&(_, size)| size).fold(0.0, f64::max);
        let is_near = |(&(mean, size), &(other_mean, other_size)): (&(f64, f64), &(f64, f64))| {
            size.max(other_size) <= SIZE_RATIO * size.min(other_size) + slight_mw
                && (mean - other_mean).abs() <= BIAS_SHARE * size + slight_mw
        };
        let groups = self.groups_mw.iter().zip(&self.moments_mw);
        let near = groups.filter(|(_, other)| own.iter().zip(*other).all(is_near));
        near.flat_map(|(errors_mw, _)| errors_mw.iter().map(Vec::as_slice)).collect()
    }
}

fn moments_mw(errors_mw: &[Vec<f64>], columns: usize) -> Vec<(f64, f64)> {
    let mean = |column: usize, power: i32| {
        errors_mw.iter().map(|row| row[column].powi(power)).sum::<f64>() / errors_mw.len() as f64
    };
    (0..columns).map(|column| (mean(column, 1), mean(column, 2).sqrt())).collect()
}
