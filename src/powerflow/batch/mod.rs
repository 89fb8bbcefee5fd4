//! Many power flows at once, in SIMD lanes.
//!
//! Both methods take the mismatch in f64 and solve for the step in f32. The step only picks a
//! direction: a power flow counts when its f64 mismatch meets Newton's own tolerance. A lane that
//! has converged stops moving, so no result depends on its neighbours.

mod chord;
mod lu;
mod newton;
mod pace;

pub(crate) use chord::Kernel;
pub(super) use newton::STIFFNESS;
pub(crate) use newton::{LaneNewton, Progress, Slack};
pub(super) use pace::Pace;

use super::{Lanes, Phasors};
use crate::grid::Complex;

/// The mismatch of a solution, in tolerances. The margin covers its rounding to f32.
const SOLVED: f32 = 0.999;

/// (angle, ln |V|) or (P, Q) of one bus.
type Step = [Lanes<f32>; 2];

/// The power flows of one batch, with buses by their place in the network's pattern.
pub(crate) struct Batch {
    pub injections: Vec<Phasors>,
    /// A guess with the right set points before a solve, and the solution after it.
    pub voltages: Vec<Phasors>,
    step: Vec<Step>,
    chord: chord::Work,
}

impl Batch {
    pub fn new(bus_count: usize) -> Self {
        Self {
            injections: vec![Phasors::default(); bus_count],
            voltages: vec![Phasors::default(); bus_count],
            step: vec![Step::default(); bus_count],
            chord: chord::Work::default(),
        }
    }
}

/// Sparse rows, stored in the order in which they are read.
struct Rows<T> {
    lengths: Vec<u32>,
    entries: Vec<(u32, T)>,
}

impl<T> Rows<T> {
    fn new<R: IntoIterator<Item = (usize, T)>>(rows: impl Iterator<Item = R>) -> Self {
        let (mut lengths, mut entries) = (Vec::new(), Vec::new());
        for row in rows {
            let before = entries.len();
            entries.extend(row.into_iter().map(|(column, value)| (column as u32, value)));
            lengths.push((entries.len() - before) as u32);
        }
        Self { lengths, entries }
    }

    #[inline(always)]
    fn iter(&self) -> impl Iterator<Item = &[(u32, T)]> {
        let mut rest = &self.entries[..];
        self.lengths.iter().map(move |&length| {
            let row;
            (row, rest) = rest.split_at(length as usize);
            row
        })
    }
}

/// Stops the compiler from vectorising a loop across buses, which it does with slow shuffles,
/// and so leaves it to vectorise across the lanes.
#[inline(always)]
fn keep_lanes() {
    std::hint::black_box(());
}

/// Multiplies a voltage by (1 + stretch) e^(j turn). The turn is (1 + jt) / (1 - jt), with t near
/// tan(turn / 2), which keeps the magnitude and needs no sine. This returns the factor less 1.
#[inline(always)]
fn relative_change([turn, stretch]: Step) -> Step {
    let square = turn * turn;
    let half = turn
        * Lanes::splat(0.5_f32)
            .plus(Lanes::splat(1.0_f32 / 24.0).plus(square, 1.0 / 240.0), square);
    let scale = half.plus(half, stretch) / Lanes::splat(0.5_f32).plus(half * 0.5, half);
    [stretch.minus(scale, half), scale]
}

/// The current that a row of the admittance matrix gives.
#[inline(always)]
fn current(row: &[(u32, Complex)], voltages: &[Phasors]) -> Phasors {
    let mut sum = Phasors::default();
    for (other, admittance) in row {
        sum = sum.plus(&voltages[*other as usize], *admittance);
    }
    // Without this the compiler mixes the sums' lanes, and pays for it in shuffles.
    std::hint::black_box(sum)
}
