//! A near-optimal guess for a batch of targets, by Douglas-Rachford splitting in few bits.
//!
//! Each round is two matrix products that all targets share. The exact solvers finish from here.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use multiversion::multiversion;

use super::{Design, Loss};

/// The splitting's penalty for the linear loss.
pub(super) const RHO: f32 = 4.0;

/// The loss's proximal map: cut out the dead zone, then shrink by the factor of that side.
#[derive(Clone, Copy)]
struct Proximal {
    dead_zone: (f32, f32),
    shrink: (f32, f32),
}

impl Proximal {
    #[inline(always)]
    fn of(self, value: f32) -> f32 {
        let ((low, high), (safe, violating)) = (self.dead_zone, self.shrink);
        let (above, below) = (value - high, value - low);
        (if above > 0.0 { above * violating } else { 0.0 })
            + if below < 0.0 { below * safe } else { 0.0 }
    }
}

/// Per sample and target, the error plus its multiplier over the penalty. Only the quadratic,
/// linear and hard losses get a guess.
pub(super) fn guess(design: &Design, targets: MatRef<'_, f64>, loss: &Loss) -> Option<Mat<f32>> {
    let (proximal, relaxation, rounds) = match *loss {
        Loss::Quadratic { alpha } => {
            // The square root is best in theory, but less is faster on real data.
            let (alpha, root) = (alpha as f32, alpha.sqrt() as f32);
            let rho = (0.65 * root).clamp(root.min(2.5), 12.0);
            let shrink = (rho / (rho + 1.0), rho / (rho + alpha));
            // More rounds than these seldom spare a Newton step.
            let rounds = (6.0 * (root - 1.0)).min(8.0 + 1.9 * root).min(80.0);
            (Proximal { dead_zone: (0.0, 0.0), shrink }, 1.95, rounds as usize)
        }
        Loss::Linear { .. } | Loss::Hard => {
            let dead_zone = (-1.0 / RHO, design.linear_alpha(loss) as f32 / RHO);
            (Proximal { dead_zone, shrink: (1.0, 1.0) }, 1.8, 120)
        }
        _ => return None,
    };
    let splitting = Splitting { proximal, relaxation, rounds };
    #[cfg(target_arch = "x86_64")]
    if let Some(state) = splitting.in_integers(design, targets) {
        return Some(state);
    }
    Some(splitting.in_floats(design, targets))
}

struct Splitting {
    proximal: Proximal,
    relaxation: f32,
    rounds: usize,
}

impl Splitting {
    fn in_floats(&self, design: &Design, targets: MatRef<'_, f64>) -> Mat<f32> {
        let ((count, width), basis) = (targets.shape(), design.narrow());
        let targets = Mat::from_fn(count, width, |row, column| targets[(row, column)] as f32);
        let (mut state, mut weights) = (targets.clone(), Mat::<f32>::zeros(design.rank(), width));
        let mut reflected = Mat::zeros(count, width);
        for round in 0..=self.rounds {
            if round > 0 {
                matmul(
                    weights.as_mut(),
                    Accum::Replace,
                    basis.transpose(),
                    &reflected,
                    1.0,
                    Par::Seq,
                );
                matmul(reflected.as_mut(), Accum::Replace, basis, &weights, 1.0, Par::Seq);
            }
            for column in 0..width {
                let (state, reflected) =
                    (state.col_as_slice_mut(column), reflected.col_as_slice_mut(column));
                reflect(state, reflected, targets.col_as_slice(column), self, round);
            }
        }
        state
    }

    /// `None` if the processor cannot, or too few of its lanes would be used.
    #[cfg(target_arch = "x86_64")]
    fn in_integers(&self, design: &Design, targets: MatRef<'_, f64>) -> Option<Mat<f32>> {
        use super::integer::{Row, WIDTH};
        let (count, width) = targets.shape();
        let basis = (2 * width >= WIDTH).then(|| design.integers())??;
        let (mut project, mut all) = (basis.projection(design.rank()), Mat::zeros(count, width));
        for first in (0..width).step_by(WIDTH) {
            let mut own = vec![Row::default(); count];
            for (lane, column) in (first..width).take(WIDTH).enumerate() {
                own.iter_mut()
                    .zip(targets.col(column).iter())
                    .for_each(|(row, &y)| row.0[lane] = y as f32);
            }
            let (mut state, mut reflected) = (own.clone(), vec![Row::default(); count]);
            // Cheaper rounds make more of them worth while.
            for round in 0..=self.rounds * 5 / 4 {
                if round > 0 {
                    project(&mut reflected);
                }
                reflect(
                    Row::flatten(&mut state),
                    Row::flatten(&mut reflected),
                    Row::flatten(&mut own),
                    self,
                    round,
                );
            }
            for (lane, column) in (first..width).take(WIDTH).enumerate() {
                all.col_as_slice_mut(column)
                    .iter_mut()
                    .zip(&state)
                    .for_each(|(v, row)| *v = row.0[lane]);
            }
        }
        Some(all)
    }
}

/// With Q Q' w in `reflected`: v += relaxation (y + Q Q' w - prox v), then w = 2 prox v - v.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2", "aarch64+neon"))]
fn reflect(
    state: &mut [f32],
    reflected: &mut [f32],
    targets: &[f32],
    splitting: &Splitting,
    round: usize,
) {
    let (proximal, relaxation) =
        (splitting.proximal, if round > 0 { splitting.relaxation } else { 0.0 });
    for ((v, w), y) in state.iter_mut().zip(reflected).zip(targets) {
        *v += relaxation * (y + *w - proximal.of(*v));
        *w = 2.0 * proximal.of(*v) - *v;
    }
}
