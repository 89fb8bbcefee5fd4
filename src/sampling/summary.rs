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
/// batch are folded in half first, so that the tally of a large network stays in cache.
#[derive(Clone, Copy)]
struct Moments {
    centre: f64,
    low: [f64; HALF],
    high: [f64; HALF],
    sum: [f64; HALF],
    squares: [f64; HALF],
}

const HALF: usize = LANES / 2;

#[derive(Clone)]
pub(crate) struct Tally {
    count: usize,
    moments: Vec<Moments>,
}

impl Tally {
    pub fn new(centre_values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = ([f64::INFINITY; HALF], [f64::NEG_INFINITY; HALF]);
        let empty = |centre| Moments { centre, low, high, sum: [0.0; HALF], squares: [0.0; HALF] };
        Self { count: 0, moments: centre_values.map(empty).collect() }
    }

    pub fn add(&mut self, values: &[Lanes], counted: [bool; LANES]) {
        self.count += counted.iter().filter(|&&counted| counted).count();
        if counted == [true; LANES] {
            return add_all(&mut self.moments, values);
        }
        for (moments, value) in self.moments.iter_mut().zip(values) {
            for lane in (0..LANES).filter(|&lane| counted[lane]) {
                moments.add(lane % HALF, value.0[lane]);
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        for (own, other) in self.moments.iter_mut().zip(&other.moments) {
            for k in 0..HALF {
                (own.low[k], own.high[k]) =
                    (own.low[k].min(other.low[k]), own.high[k].max(other.high[k]));
                own.sum[k] += other.sum[k];
                own.squares[k] += other.squares[k];
            }
        }
    }

    pub fn summaries(&self, names: &[String]) -> Vec<Summary> {
        let mean = |sums: [f64; HALF]| sums.iter().sum::<f64>() / self.count as f64;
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
        for half in value.0.as_chunks::<HALF>().0 {
            for (slot, &value) in half.iter().enumerate() {
                moments.add(slot, value);
            }
        }
    }
}
