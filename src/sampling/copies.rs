//! Samples that are copies of others, as those of a short table of errors are.

use std::collections::HashMap;

use super::Samples;

/// Two solutions of one power flow agree to this, in p.u.
const SAME_PU: f64 = 1e-6;

impl Samples {
    /// Each sample once, or `None` if none comes twice. A copy on both sides of a split is no test.
    pub(crate) fn without_copies(&self) -> Option<Self> {
        let (features, columns) = (self.features().len(), self.matrix().ncols());
        let (mut firsts, mut distinct) = (HashMap::<u64, &[f64]>::new(), Vec::new());
        for row in self.values().chunks(columns) {
            let mix =
                |hash: u64, value: &f64| hash.rotate_left(5).wrapping_mul(31) ^ value.to_bits();
            let first = firsts.insert(row[..features].iter().fold(0, mix), row);
            if !first
                .is_some_and(|first| first.iter().zip(row).all(|(a, b)| (a - b).abs() <= SAME_PU))
            {
                distinct.push(row);
            }
        }
        (distinct.len() < self.len()).then(|| {
            let mut samples = self.clone();
            (samples.block.rows, samples.block.values) = (distinct.len(), distinct.concat());
            samples
        })
    }
}
