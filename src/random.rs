//! Random numbers addressed by (seed, sample, draw).
//!
//! No state passes from one sample to the next, so any thread or machine can draw any sample.
//! The mixing function is SplitMix64's (Steele, Lea and Flood, 2014). It is fixed here, since a
//! stored seed must give the same samples in every release.

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline(always)]
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// A sequence of draws, or a family of such sequences.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stream(u64);

impl Stream {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed.wrapping_add(GOLDEN_GAMMA)))
    }

    /// An independent stream for each `index`.
    pub fn branch(self, index: u64) -> Self {
        Self(mix(self.bits(index)))
    }

    #[inline(always)]
    pub fn bits(self, draw: u64) -> u64 {
        mix(self.0.wrapping_add(draw.wrapping_add(1).wrapping_mul(GOLDEN_GAMMA)))
    }

    /// Uniform on (-1, 1).
    #[inline(always)]
    pub fn symmetric(self, draw: u64) -> f64 {
        to_symmetric(self.bits(draw) as u32)
    }

    /// The numbers `0..count` in random order.
    pub fn permutation(self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&index| self.bits(index as u64));
        order
    }
}

/// Spreads 32 random bits evenly over (-1, 1).
#[inline(always)]
pub(crate) fn to_symmetric(bits: u32) -> f64 {
    (f64::from(bits as i32) + 0.5) * (1.0 / 2_147_483_648.0)
}
