//! Many power flows near one solution, on one factorisation, in SIMD lanes.
//!
//! Each iteration takes the mismatch in f64 on rectangular voltages, solves with the centre's
//! Jacobian in f32, and accelerates by Anderson's method of depth 1. The f32 solve only picks a
//! direction: a sample counts when its f64 mismatch meets Newton's own tolerance.
//!
//! Anderson's method can also settle on a low-voltage solution. There the Jacobian has turned
//! against the centre's, so that a move lengthens the next step along it. Such a sample is left
//! to Newton.

use multiversion::multiversion;

use super::{Batch, Rows, Step, keep_lanes};
use crate::grid::Complex;
use crate::powerflow::lu::{Block, Factors, product};
use crate::powerflow::{LANES, Lanes, Linearisation, Newton, Phasors};

const MAX_ITERATIONS: usize = 60;

/// The centre's admittances and factors, with buses in elimination order.
pub(crate) struct Kernel {
    /// The place of each bus row in a [`Batch`].
    pub places: Vec<usize>,
    admittance: Rows<Complex>,
    /// 1 / tolerance for each equation that is given, and 0 for the others.
    weights: Vec<[f32; 2]>,
    /// `None` if the Jacobian needed pivoting; every sample is then left to Newton.
    triangles: Option<Triangles>,
}

struct Triangles {
    lower: Rows<[f32; 4]>,
    /// From the last place to the first, like `upper`.
    pivot_inverses: Vec<[f32; 4]>,
    /// Already multiplied by the pivot's inverse.
    upper: Rows<[f32; 4]>,
}

impl Kernel {
    pub fn new(newton: &Newton, centre: &Linearisation) -> Self {
        let pattern = &newton.pattern;
        let row = |&bus: &usize| {
            let entries = newton.network.admittance.row(bus).iter();
            entries.map(|&(other, admittance)| (pattern.places[other], admittance))
        };
        let weights = |&bus: &usize| {
            centre.roles[bus]
                .given()
                .map(|given| (f64::from(given) / newton.tolerances[bus]) as f32)
        };
        Self {
            places: pattern.places.clone(),
            admittance: Rows::new(pattern.nodes.iter().map(row)),
            weights: pattern.nodes.iter().map(weights).collect(),
            triangles: Triangles::new(&centre.factors),
        }
    }

    /// Solves a batch in place, and says which samples converged. A converged sample stops
    /// moving, so its result does not depend on its neighbours.
    pub fn solve(&self, batch: &mut Batch) -> [bool; LANES] {
        self.triangles.as_ref().map_or([false; LANES], |triangles| iterate(self, triangles, batch))
    }
}

impl Triangles {
    fn new(factors: &Factors) -> Option<Self> {
        let Factors::Fixed(factors) = factors else { return None };
        let (pattern, (inverses, upper, lower)) = (&factors.pattern, factors.parts());
        let narrow = |block: &Block| [0, 1, 2, 3].map(|k| block.as_flattened()[k] as f32);
        let is_used = |entry: &(usize, [f32; 4])| entry.1 != [0.0; 4];
        let mut lower_rows = vec![Vec::new(); pattern.size()];
        for place in 0..pattern.size() {
            for entry in pattern.row(place) {
                lower_rows[pattern.later[entry] as usize].push((place, narrow(&lower[entry])));
            }
        }
        let upper_row = |place: usize| {
            let scaled = move |entry: usize| narrow(&product(&inverses[place], &upper[entry]));
            let row = pattern.row(place).rev();
            row.map(move |entry| (pattern.later[entry] as usize, scaled(entry))).filter(is_used)
        };
        Some(Self {
            lower: Rows::new(lower_rows.into_iter().map(|row| row.into_iter().filter(is_used))),
            pivot_inverses: inverses.iter().rev().map(narrow).collect(),
            upper: Rows::new((0..pattern.size()).rev().map(upper_row)),
        })
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2", "aarch64+neon"))]
fn iterate(kernel: &Kernel, triangles: &Triangles, batch: &mut Batch) -> [bool; LANES] {
    let mut converged = [false; LANES];
    let mut moving = [true; LANES];
    for iteration in 0..MAX_ITERATIONS {
        let excess = mismatch_and_forward_solve(kernel, triangles, batch);
        for lane in 0..LANES {
            // The margin covers the rounding of the mismatch to f32.
            converged[lane] = excess.0[lane] < 0.999;
            moving[lane] &= !converged[lane] && excess.0[lane] < 1e15;
        }
        if moving == [false; LANES] {
            break;
        }
        if iteration == 0 {
            batch.last_step.fill(Step::default());
            batch.last_move.fill(Step::default());
        }
        let (mixing, growth) = backward_solve(triangles, batch);
        moving.iter_mut().zip(growth.0).for_each(|(moving, growth)| *moving &= growth <= 0.0);
        let mixing = if iteration == 0 { Lanes::default() } else { mixing };
        advance(batch, mixing, Lanes::from_fn(|lane| if moving[lane] { u32::MAX } else { 0 }));
    }
    converged
}

/// Returns each sample's largest mismatch in tolerances, or NaN.
#[inline(always)]
fn mismatch_and_forward_solve(
    kernel: &Kernel,
    triangles: &Triangles,
    batch: &mut Batch,
) -> Lanes<f32> {
    let voltages = &batch.voltages[..];
    let buses = kernel.admittance.iter().zip(&batch.injections).zip(voltages);
    for (((row, injection), own), step) in buses.zip(&mut batch.step) {
        let mut current = Phasors::default();
        for (other, admittance) in row {
            current = current + voltages[*other as usize].times(*admittance);
        }
        let power = own.times_conjugate(&current);
        *step = [
            (injection.re - power.re).map(|x| x as f32),
            (injection.im - power.im).map(|x| x as f32),
        ];
        keep_lanes();
    }
    // Compared as integers, the bits of |x| order like the numbers, with NaN above them all.
    let mut largest = Lanes::<u32>::default();
    let steps = &mut batch.step[..];
    for ((place, row), weights) in triangles.lower.iter().enumerate().zip(&kernel.weights) {
        let [active, reactive] = steps[place];
        let size = |lack: Lanes<f32>| lack.map(|x| x.abs().to_bits());
        largest = largest
            .zip(size(active * weights[0]).zip(size(reactive * weights[1]), u32::max), u32::max);
        let given = |weight: f32| if weight > 0.0 { 1.0 } else { 0.0 };
        steps[place] =
            eliminate([active * given(weights[0]), reactive * given(weights[1])], row, steps);
        std::hint::black_box(&mut largest);
    }
    largest.map(f32::from_bits)
}

#[inline(always)]
fn times(block: &[f32; 4], step: &Step) -> Step {
    [step[0] * block[0] + step[1] * block[1], step[0] * block[2] + step[1] * block[3]]
}

#[inline(always)]
fn eliminate(mut sum: Step, row: &[(u32, [f32; 4])], steps: &[Step]) -> Step {
    for (other, block) in row {
        let known = times(block, &steps[*other as usize]);
        sum = [sum[0] - known[0], sum[1] - known[1]];
    }
    sum
}

/// Returns Anderson's mixing factor <d, s> / <d, d>, where s is the step and d its change,
/// and the growth <d, m> along the last move m.
#[inline(always)]
fn backward_solve(triangles: &Triangles, batch: &mut Batch) -> (Lanes<f32>, Lanes<f32>) {
    let mut growth = Lanes::<f32>::default();
    let (mut along, mut size) = (Lanes::<f32>::default(), Lanes::splat(1e-36_f32));
    let steps = &mut batch.step[..];
    let rows = triangles.upper.iter().zip(&triangles.pivot_inverses);
    let earlier = batch.last_step.iter().zip(&batch.last_move).enumerate().rev();
    for ((row, inverse), (place, (last, moved))) in rows.zip(earlier) {
        let step = eliminate(times(inverse, &steps[place]), row, steps);
        steps[place] = step;
        let change = [step[0] - last[0], step[1] - last[1]];
        along += change[0] * step[0] + change[1] * step[1];
        size += change[0] * change[0] + change[1] * change[1];
        growth += change[0] * moved[0] + change[1] * moved[1];
    }
    (along / size, growth)
}

#[inline(always)]
fn advance(batch: &mut Batch, mixing: Lanes<f32>, moving: Lanes<u32>) {
    for ((step, last_step), last_move) in
        batch.step.iter().zip(&batch.last_step).zip(&mut batch.last_move)
    {
        let mixed = |k: usize| {
            let mixed = step[k] - mixing * (last_move[k] + step[k] - last_step[k]);
            mixed.map(f32::to_bits).zip(moving, |x, keep| x & keep).map(f32::from_bits)
        };
        *last_move = [mixed(0), mixed(1)];
        keep_lanes();
    }
    for (voltage, [turn, stretch]) in batch.voltages.iter_mut().zip(&batch.last_move) {
        // (1 + jt) / (1 - jt) turns by about 2t and keeps the magnitude, with no sine or cosine.
        let half = turn.map(f64::from) * 0.5;
        let square = half * half;
        let scale = (stretch.map(f64::from) + 1.0) / (square + 1.0);
        let turn_back =
            Phasors { re: (Lanes::splat(1.0) - square) * scale, im: half * -2.0 * scale };
        *voltage = voltage.times_conjugate(&turn_back);
        keep_lanes();
    }
    std::mem::swap(&mut batch.step, &mut batch.last_step);
}
