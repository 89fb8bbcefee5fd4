//! The range, mean and deviation of each quantity, gathered as samples stream by.

use multiversion::multiversion;
use serde::Serialize;

use crate::powerflow::{LANES, Lanes};

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Summary {
    pub quantity: String,
    pub min: f64,
    pub mean: f64,
    pub max: f64,
    pub std: f64,
}

/// Offsets from the centre's value, which keeps the variance from cancelling. The lanes of a
/// batch are folded into a few slots first, so that the tally of a large network stays in cache.
#[derive(Clone, Copy)]
struct Moments {
    centre: f64,
    low: [f64; SLOTS],
    high: [f64; SLOTS],
    sum: [f64; SLOTS],
    squares: [f64; SLOTS],
}

const SLOTS: usize = 4;

#[derive(Clone)]
pub(crate) struct Tally {
    moments: Vec<Moments>,
}

impl Tally {
    pub fn new(centre_values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = ([f64::INFINITY; SLOTS], [f64::NEG_INFINITY; SLOTS]);
        let empty =
            |centre| Moments { centre, low, high, sum: [0.0; SLOTS], squares: [0.0; SLOTS] };
        Self { moments: centre_values.map(empty).collect() }
    }

    /// The values of the quantities from `first` on.
    pub fn add(&mut self, first: usize, values: &[Lanes], counted: [bool; LANES]) {
        if counted == [true; LANES] {
            return add_all(&mut self.moments[first..], values);
        }
        for (moments, value) in self.moments[first..].iter_mut().zip(values) {
            for lane in (0..LANES).filter(|&lane| counted[lane]) {
                moments.add(lane % SLOTS, value.0[lane]);
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (own, other) in self.moments.iter_mut().zip(&other.moments) {
            for k in 0..SLOTS {
                (own.low[k], own.high[k]) =
                    (own.low[k].min(other.low[k]), own.high[k].max(other.high[k]));
                own.sum[k] += other.sum[k];
                own.squares[k] += other.squares[k];
            }
        }
    }

    pub fn summaries(&self, names: &[String], count: usize) -> Vec<Summary> {
        let mean = |sums: [f64; SLOTS]| sums.iter().sum::<f64>() / count as f64;
        let summary = |(moments, name): (&Moments, &String)| Summary {
            quantity: name.clone(),
            min: moments.low.into_iter().fold(f64::INFINITY, f64::min),
            mean: moments.centre + mean(moments.sum),
            max: moments.high.into_iter().fold(f64::NEG_INFINITY, f64::max),
            std: (mean(moments.squares) - mean(moments.sum).powi(2)).max(0.0).sqrt(),
        };
        self.moments.iter().zip(names).map(summary).collect()
    }
}

impl Moments {
    #[inline(always)]
    fn add(&mut self, slot: usize, value: f64) {
        self.low[slot] = if value < self.low[slot] { value } else { self.low[slot] };
        self.high[slot] = if value > self.high[slot] { value } else { self.high[slot] };
        self.sum[slot] += value - self.centre;
        self.squares[slot] += (value - self.centre) * (value - self.centre);
    }
}

#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn add_all(moments: &mut [Moments], values: &[Lanes]) {
    for (moments, value) in moments.iter_mut().zip(values) {
        let mut own = *moments;
        for part in value.0.as_chunks::<SLOTS>().0 {
            for (slot, &value) in part.iter().enumerate() {
                own.add(slot, value);
            }
        }
        *moments = own;
        std::hint::black_box(());
    }
}
