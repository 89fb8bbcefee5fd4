//! A near-optimal guess for a batch of targets, by Douglas-Rachford splitting in f32.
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
            // The square root is best in theory, but past 12 it is slower on real data.
            let (alpha, root) = (alpha as f32, alpha.sqrt() as f32);
            let rho = root.min(12.0);
            let shrink = (rho / (rho + 1.0), rho / (rho + alpha));
            (
                Proximal { dead_zone: (0.0, 0.0), shrink },
                1.95,
                (3.5 * (root - 1.0)).min(80.0) as usize,
            )
        }
        Loss::Linear { .. } | Loss::Hard => {
            let dead_zone = (-1.0 / RHO, design.linear_alpha(loss) as f32 / RHO);
            (Proximal { dead_zone, shrink: (1.0, 1.0) }, 1.8, 120)
        }
        _ => return None,
    };
    let (count, width) = targets.shape();
    let targets = Mat::from_fn(count, width, |row, column| targets[(row, column)] as f32);
    let (mut state, mut weights) = (targets.clone(), Mat::<f32>::zeros(design.rank(), width));
    let mut reflected = Mat::zeros(count, width);
    for round in 0..=rounds {
        if round > 0 {
            matmul(
                weights.as_mut(),
                Accum::Replace,
                design.narrow.transpose(),
                &reflected,
                1.0,
                Par::Seq,
            );
            matmul(reflected.as_mut(), Accum::Replace, &design.narrow, &weights, 1.0, Par::Seq);
        }
        for column in 0..width {
            let (state, reflected) =
                (state.col_as_slice_mut(column), reflected.col_as_slice_mut(column));
            reflect(
                state,
                reflected,
                targets.col_as_slice(column),
                proximal,
                if round > 0 { relaxation } else { 0.0 },
            );
        }
    }
    Some(state)
}

/// With Q Q' w in `reflected`: v += relaxation (y + Q Q' w - prox v), then w = 2 prox v - v.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn reflect(
    state: &mut [f32],
    reflected: &mut [f32],
    targets: &[f32],
    proximal: Proximal,
    relaxation: f32,
) {
    for ((v, w), y) in state.iter_mut().zip(reflected).zip(targets) {
        *v += relaxation * (y + *w - proximal.of(*v));
        *w = 2.0 * proximal.of(*v) - *v;
    }
}
