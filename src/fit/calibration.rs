//! From errors on unseen samples to a shift with a stated violation rate (split conformal).

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};

/// The rate of violations to allow on new samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Risk {
    /// The probability of a violation.
    pub rate: f64,
    /// How sure to be that the true rate is at most `rate`. With `None`, it is so on average.
    pub confidence: Option<f64>,
    /// Count a sample as violating when any approximation is violated, not each on its own.
    pub joint: bool,
}

impl Risk {
    /// Each approximation is violated at this rate, on average.
    pub fn new(rate: f64) -> Self {
        Self { rate, confidence: None, joint: false }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let rate = self.rate;
        require!(
            0.0 < rate && rate < 1.0,
            "the risk is {rate}; give a fraction, such as 0.01 for 1%"
        );
        let sure = self.confidence.unwrap_or(0.5);
        require!(
            0.0 < sure && sure < 1.0,
            "the confidence is {sure}; give a fraction, such as 0.95"
        );
        Ok(())
    }

    /// The fewest unseen samples whose largest error is a valid shift.
    pub(crate) fn samples_needed(&self) -> usize {
        let needed = match self.confidence {
            Some(confidence) => (-confidence).ln_1p() / (-self.rate).ln_1p(),
            None => 1.0 / self.rate - 1.0,
        };
        ((needed - 1e-9).ceil() as usize).max(1)
    }

    /// Enough for about 50 errors past the shift, which pins the rate to a seventh of itself.
    pub(crate) fn samples_wanted(&self) -> usize {
        ((50.0 / self.rate).ceil() as usize).max(self.samples_needed()).max(1_000)
    }

    /// The k for which the k-th largest of `count` unseen errors is the shift, if there is one.
    pub(crate) fn rank(&self, count: usize) -> Option<usize> {
        let rank = match self.confidence {
            // A new error exceeds the k-th largest with probability k / (count + 1).
            None => (self.rate * (count + 1) as f64 + 1e-9) as usize,
            // The true rate exceeds `rate` with probability P(Binomial(count, rate) < k).
            Some(confidence) => {
                let mut log_mass = count as f64 * (-self.rate).ln_1p();
                let (mut cumulative, odds) = (0.0, self.rate / (1.0 - self.rate));
                let within = |&k: &usize| {
                    cumulative += log_mass.exp();
                    log_mass += ((count - k) as f64 / (k + 1) as f64 * odds).ln();
                    cumulative <= 1.0 - confidence + 1e-12
                };
                (0..count).take_while(within).count()
            }
        };
        Some(rank.min(count)).filter(|&rank| rank > 0)
    }
}

/// The largest values of a stream.
#[derive(Clone)]
pub(crate) struct Tail {
    kept: usize,
    floor: f64,
    values: Vec<f64>,
}

impl Tail {
    pub fn new(kept: usize) -> Self {
        Self { kept, floor: f64::NEG_INFINITY, values: Vec::new() }
    }

    pub fn add(&mut self, value: f64) {
        if value > self.floor {
            self.values.push(value);
            if self.values.len() > 2 * self.kept {
                self.floor = self.largest(self.kept);
                self.values.truncate(self.kept);
            }
        }
    }

    /// The value of this rank from the top; `rank` is at least 1 and at most the number kept.
    pub fn largest(&mut self, rank: usize) -> f64 {
        *self.values.select_nth_unstable_by(rank - 1, |a, b| b.total_cmp(a)).1
    }
}
