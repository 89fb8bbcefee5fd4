//! The one split of a table of errors, for the fit, the calibration, the scenarios and the rates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Series;
use crate::error::{Result, require};
use crate::fit::Risk;
use crate::random::Stream;

/// Of the days, or of the rows. The rest calibrate.
const FITTING_SHARE: f64 = 0.3;
const FRESH_SHARE: f64 = 0.25;
const CALIBRATION_SHARE: f64 = 1.0 - FITTING_SHARE - FRESH_SHARE;
/// A branch of the seed's stream.
const SPLIT_STREAM: u64 = 0x5911;
/// Rows with no times look like a time series if neighbours correlate by more than this.
const SERIAL_CORRELATION: f64 = 0.5;

/// Disjoint rows, each list in random order. An optimiser may see the first two.
#[derive(Clone, Debug, Default)]
pub(crate) struct ErrorRows {
    pub fitting: Vec<usize>,
    pub calibration: Vec<usize>,
    pub fresh: Vec<usize>,
}

impl ErrorRows {
    pub fn seen(&self) -> Vec<usize> {
        [&self.fitting[..], &self.calibration].concat()
    }
}

/// The table that a schedule was made on, and the seed that split it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TableUse {
    pub digest: String,
    pub seed: u64,
}

/// 0 for fitting, 1 for calibration and 2 for fresh, by place among so many.
fn part_of(place: usize, count: usize) -> usize {
    let share = |share: f64| ((share * count as f64 + 1e-9) as usize).max(1);
    let is_fresh = place + share(FRESH_SHARE) >= count;
    if is_fresh { 2 } else { usize::from(place >= share(FITTING_SHARE) || count < 3) }
}

impl Series {
    /// Every row, in the random order of a seed.
    pub fn shuffled(&self, seed: u64) -> Vec<usize> {
        Stream::new(seed).branch(SPLIT_STREAM).permutation(self.rows_mw.len())
    }

    /// By whole days if it has several, since the rows of a day are much alike.
    pub fn split(&self, seed: u64) -> ErrorRows {
        let (order, parts_of_days) = (self.shuffled(seed), self.parts_of_days(seed));
        let mut parts: [Vec<usize>; 3] = Default::default();
        for (place, &row) in order.iter().enumerate() {
            let part = match parts_of_days.len() {
                0 | 1 => part_of(place, order.len()),
                _ => parts_of_days[&self.times.day_of(row)],
            };
            parts[part].push(row);
        }
        let [mut fitting, mut calibration, fresh] = parts;
        // Of two days one is fresh, and the other serves twice.
        if fitting.is_empty() {
            let share = FITTING_SHARE / (FITTING_SHARE + CALIBRATION_SHARE);
            fitting = calibration.drain(..(share * calibration.len() as f64) as usize).collect();
        }
        ErrorRows { fitting, calibration, fresh }
    }

    fn parts_of_days(&self, seed: u64) -> BTreeMap<i64, usize> {
        let sizes = self.rows_by_day(0..self.times.spans_s.len());
        let mut ranked: Vec<usize> = sizes.values().copied().collect();
        ranked.sort_unstable();
        let days: Vec<(i64, usize)> = sizes.into_iter().collect();
        let mut order = Stream::new(seed).branch(SPLIT_STREAM).branch(0).permutation(days.len());
        // Days that lack rows make no scenario, so they are the last to be kept fresh.
        let whole = ranked.get(ranked.len() / 2).copied().unwrap_or(0);
        order.sort_by_key(|&day| days[day].1 >= whole);
        let part = |(place, day): (usize, usize)| (days[day].0, part_of(place, days.len()));
        order.into_iter().enumerate().map(part).collect()
    }

    fn rows_by_day(&self, rows: impl Iterator<Item = usize>) -> BTreeMap<i64, usize> {
        let mut sizes = BTreeMap::new();
        rows.for_each(|row| *sizes.entry(self.times.day_of(row)).or_default() += 1);
        sizes
    }

    /// [`Self::split`], if that leaves enough rows to calibrate the risk on.
    pub fn split_for(&self, seed: u64, risk: Risk) -> Result<ErrorRows> {
        let (rows, count) = (self.split(seed), self.rows_mw.len());
        let sure = risk.confidence.map_or(String::new(), |sure| format!(" with confidence {sure}"));
        let needed = ((risk.samples_needed() as f64 / CALIBRATION_SHARE).ceil() as usize).max(10);
        require!(
            count >= needed,
            "{} has {count} rows, and a risk of {}{sure} needs at least {needed}, since it is \
             calibrated on rows that no fit has seen; add rows, or raise the risk",
            self.name,
            risk.rate
        );
        require!(
            rows.calibration.len() >= risk.samples_needed() && !rows.fitting.is_empty(),
            "{} is split by whole days, which leaves {} rows to calibrate on, and a risk of {}{sure} \
             needs at least {}; add days, or raise the risk",
            self.name,
            rows.calibration.len(),
            risk.rate,
            risk.samples_needed()
        );
        Ok(rows)
    }

    /// A warning if the fresh rows have neighbours in time among the others.
    pub fn split_doubt(&self) -> Option<String> {
        let (cause, remedy) = match self.rows_by_day(0..self.times.spans_s.len()).len() {
            1 => ("it has only one day", "add days"),
            0 if self.is_serial() => {
                ("its rows look like a time series, but have no times", "add a column of times")
            }
            _ => return None,
        };
        Some(format!(
            "{}: {cause}, so it is split by rows; neighbours fall on both sides, and the rates may \
             be too low; {remedy}",
            self.name
        ))
    }

    fn is_serial(&self) -> bool {
        let totals = centred(self.rows_mw.iter().map(|row| row.iter().sum()).collect());
        let products: f64 = totals.windows(2).map(|pair| pair[0] * pair[1]).sum();
        let squares: f64 = totals.iter().map(|total| total * total).sum();
        products > SERIAL_CORRELATION.max(3.0 / (totals.len() as f64).sqrt()) * squares
    }

    /// Knows the table again under another name, or with its columns in another order.
    pub fn used_with(&self, seed: u64) -> TableUse {
        let mut hasher = Sha256::new();
        for row in &self.rows_mw {
            let mut kilowatts: Vec<i64> = row.iter().map(|mw| (1e3 * mw).round() as i64).collect();
            kilowatts.sort_unstable();
            kilowatts.iter().for_each(|kw| hasher.update(kw.to_le_bytes()));
        }
        let digest = hasher.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        TableUse { digest, seed }
    }

    /// How many independent trials some distinct rows are worth. By Kish's design effect, m rows
    /// of one day that correlate by r count as m / (1 + (m - 1) r).
    pub fn trials(&self, rows: &[usize], day_correlation: f64) -> f64 {
        if !self.times.are_given() {
            return rows.len() as f64;
        }
        let worth = |size: usize| size as f64 / (1.0 + (size - 1) as f64 * day_correlation);
        self.rows_by_day(rows.iter().copied()).into_values().map(worth).sum()
    }

    /// The intraclass correlation of a day's rows: of their totals or their sizes, if that is more.
    pub fn day_correlation(&self) -> f64 {
        let of = |measure: fn(&f64) -> f64| {
            let values =
                centred(self.rows_mw.iter().map(|row| row.iter().map(measure).sum()).collect());
            let rows: Vec<usize> = (0..self.times.spans_s.len()).collect();
            let (mut products, mut pairs) = (0.0, 0.0);
            for day in rows.chunk_by(|&a, &b| self.times.day_of(a) == self.times.day_of(b)) {
                let sum: f64 = day.iter().map(|&row| values[row]).sum();
                products += sum * sum - day.iter().map(|&row| values[row].powi(2)).sum::<f64>();
                pairs += (day.len() * (day.len() - 1)) as f64;
            }
            let variance =
                values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64;
            if pairs * variance > 0.0 { products / (pairs * variance) } else { 0.0 }
        };
        of(|mw| *mw).max(of(|mw| mw.abs())).clamp(0.0, 1.0)
    }
}

fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|value| *value -= mean);
    values
}
