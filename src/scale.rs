//! How tuning numbers change with the size of a problem: smoothly, so that no size is a cliff.

/// Where a size lies between a small one and a large one, on a logarithmic scale from 0 to 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale(f64);

impl Scale {
    pub fn of(size: usize, (small, large): (f64, f64)) -> Self {
        Self(((size as f64 / small).ln() / (large / small).ln()).clamp(0.0, 1.0))
    }

    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    /// The geometric mean of two positive values, weighted by the size.
    pub fn number(self, small: f64, large: f64) -> f64 {
        small * (large / small).powf(self.0)
    }

    /// The same for counts, which may be 0.
    pub fn count(self, small: usize, large: usize) -> usize {
        (self.number(small as f64 + 1.0, large as f64 + 1.0) - 1.0).round() as usize
    }
}

#[cfg(test)]
mod tests {
    use super::Scale;

    #[test]
    fn numbers_move_from_one_end_to_the_other_and_stay_there() {
        let scales = [0, 100, 200, 400, 9_000].map(|size| Scale::of(size, (100.0, 400.0)));
        assert_eq!(scales.map(|scale| scale.count(15, 0)), [15, 15, 3, 0, 0]);
        assert!((scales[2].number(1.0, 100.0) - 10.0).abs() < 1e-9);
    }
}
