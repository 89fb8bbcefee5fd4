//! Projection onto the basis in 16-bit integers, for 16 targets side by side.
//!
//! With AVX-512 VNNI that takes half the time of f32, and its three digits are enough for a guess.
//! Q is orthonormal, so by Cauchy-Schwarz no sum passes the product of the two scales.

use std::arch::x86_64::{
    __m512, __m512i, _mm512_add_ps, _mm512_cvtepi32_ps, _mm512_cvtps_epi32, _mm512_div_ps,
    _mm512_dpwssd_epi32, _mm512_fmadd_ps, _mm512_mask_blend_epi16, _mm512_mul_ps,
    _mm512_set1_epi32, _mm512_set1_ps, _mm512_setzero_ps, _mm512_setzero_si512, _mm512_slli_epi32,
    _mm512_sqrt_ps,
};

use faer::MatRef;

pub(super) const WIDTH: usize = 16;
/// Rows of a product that are summed together, in registers.
const PANEL: usize = 12;
/// The integer that stands for the length of a vector, which no entry can pass.
const FULL_SCALE: f32 = 32_700.0;

/// One number per target.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(super) struct Row(pub [f32; WIDTH]);

/// A matrix in panels of rows. Each entry holds two neighbouring columns.
struct Packed {
    pairs: usize,
    entries: Vec<[i32; PANEL]>,
}

/// Q', and Q. It exists only on a processor that has the instructions.
pub(super) struct Basis([Packed; 2]);

impl Packed {
    fn new(matrix: MatRef<'_, f64>) -> Self {
        let (rows, columns) = matrix.shape();
        let pairs = columns.div_ceil(2);
        let mut entries = vec![[0; PANEL]; rows.div_ceil(PANEL) * pairs];
        for (panel, entries) in entries.chunks_mut(pairs).enumerate() {
            for column in 0..columns {
                for (row, entry) in (panel * PANEL..rows).zip(&mut entries[column / 2]) {
                    let scaled = matrix[(row, column)] * f64::from(FULL_SCALE);
                    let rounded = (scaled + 0.5_f64.copysign(scaled)) as i16;
                    *entry |= i32::from(rounded as u16) << (16 * (column % 2));
                }
            }
        }
        Self { pairs, entries }
    }

    /// Sets `product` to this matrix times `rows`.
    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    fn times(&self, rows: &[Row], integers: &mut Vec<__m512i>, product: &mut [Row]) {
        let mut squares = [_mm512_setzero_ps(); 4];
        for group in rows.chunks(4) {
            for (square, &row) in squares.iter_mut().zip(group) {
                *square = _mm512_fmadd_ps(row.into(), row.into(), *square);
            }
        }
        let square = squares.into_iter().fold(_mm512_set1_ps(1e-30), |a, b| _mm512_add_ps(a, b));
        let length = _mm512_sqrt_ps(square);
        let scale = _mm512_div_ps(_mm512_set1_ps(FULL_SCALE), length);
        let unscale = _mm512_mul_ps(length, _mm512_set1_ps(FULL_SCALE.powi(-2)));
        integers.clear();
        for pair in rows.chunks(2) {
            let rounded = |row: Row| _mm512_cvtps_epi32(_mm512_mul_ps(row.into(), scale));
            let second = _mm512_slli_epi32::<16>(rounded(pair.get(1).copied().unwrap_or_default()));
            integers.push(_mm512_mask_blend_epi16(0xaaaa_aaaa, rounded(pair[0]), second));
        }
        for (panel, product) in self.entries.chunks(self.pairs).zip(product.chunks_mut(PANEL)) {
            let mut sums = [_mm512_setzero_si512(); PANEL];
            for (entries, &pair) in panel.iter().zip(&*integers) {
                for (sum, &entry) in sums.iter_mut().zip(entries) {
                    *sum = _mm512_dpwssd_epi32(*sum, pair, _mm512_set1_epi32(entry));
                }
            }
            for (row, sum) in product.iter_mut().zip(sums) {
                *row = _mm512_mul_ps(_mm512_cvtepi32_ps(sum), unscale).into();
            }
        }
    }
}

impl Basis {
    /// `samples` is Q'.
    pub fn new(samples: MatRef<'_, f64>) -> Option<Self> {
        let has_instructions = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vnni");
        has_instructions.then(|| Self([Packed::new(samples), Packed::new(samples.transpose())]))
    }

    /// A function that turns w, one row per sample, into Q Q' w.
    pub fn projection(&self, rank: usize) -> impl FnMut(&mut [Row]) {
        let (mut weights, mut integers) = (vec![Row::default(); rank], Vec::new());
        // SAFETY: `new` found the instructions. Nothing but them is unsafe in `times`.
        move |rows| unsafe {
            self.0[0].times(rows, &mut integers, &mut weights);
            self.0[1].times(&weights, &mut integers, rows);
        }
    }
}

impl Row {
    pub fn flatten(rows: &mut [Self]) -> &mut [f32] {
        // SAFETY: a row is 16 floats with no padding.
        unsafe { std::slice::from_raw_parts_mut(rows.as_mut_ptr().cast(), WIDTH * rows.len()) }
    }
}

impl From<Row> for __m512 {
    #[inline(always)]
    fn from(row: Row) -> Self {
        // SAFETY: both are 16 floats, and any bits are valid.
        unsafe { std::mem::transmute(row) }
    }
}

impl From<__m512> for Row {
    #[inline(always)]
    fn from(vector: __m512) -> Self {
        // SAFETY: both are 16 floats, and any bits are valid.
        unsafe { std::mem::transmute(vector) }
    }
}

#[cfg(test)]
#[test]
fn the_projection_has_three_digits() {
    use super::{Design, product};
    let draw =
        |seed: u64| move |row, k| crate::random::Stream::new(seed).symmetric((99 * row + k) as u64);
    let design = Design::new(faer::Mat::from_fn(101, 14, draw(0)).as_ref());
    let Some(basis) = design.integers() else { return };
    // The first is the worst for overflow: it lies along the intercept.
    let given = faer::Mat::from_fn(101, WIDTH, |row, k| if k == 0 { 1.0 } else { draw(1)(row, k) });
    let exact = product(
        design.samples.transpose(),
        product(design.samples.as_ref(), given.as_ref()).as_ref(),
    );
    let mut rows: Vec<Row> =
        given.row_iter().map(|row| Row(std::array::from_fn(|k| row[k] as f32))).collect();
    basis.projection(design.rank())(&mut rows);
    for (found, exact) in rows.iter().zip(exact.row_iter()) {
        assert!(found.0.iter().zip(exact.iter()).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-3));
    }
}
