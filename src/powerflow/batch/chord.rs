//! The chord method: many power flows near one solution, on one factorisation.
//!
//! Each iteration is two passes over the buses. The first takes the mismatch and does the forward
//! solve. The second mixes the result with the last one by Anderson's method of depth 1, does the
//! backward solve, and moves the voltages. The first iterations are wholly in f32.
//!
//! Anderson's method can also settle on a low-voltage solution. There the Jacobian has turned
//! against the centre's, so that a move lengthens the next step along it. Such a sample is left
//! to Newton.

use multiversion::multiversion;

use super::{Batch, Rows, SOLVED, Step, current, keep_lanes, relative_change};
use crate::grid::{Complex, Role};
use crate::powerflow::lu::{Block, Factors, product};
use crate::powerflow::{LANES, Lanes, Linearisation, Newton, Phasors};

const MAX_NARROW_ITERATIONS: usize = 20;
const MAX_WIDE_ITERATIONS: usize = 40;
/// A sample leaves f32 after the step from a mismatch under this share of each bus's admittance.
const NARROW_TOLERANCE: f64 = 3e-5;

/// The centre's admittances and factors, with buses in elimination order.
pub(crate) struct Kernel {
    /// The place of each bus row in a [`Batch`].
    pub places: Vec<usize>,
    roles: Vec<Role>,
    centre: Vec<CentreBus>,
    admittance: Rows<Complex>,
    /// Each row starts with its sum, and its other entries apply to differences of voltage. So
    /// rounding is relative to the flows, and not to the admittances.
    narrow_admittance: Rows<[f32; 2]>,
    /// `None` if the Jacobian needed pivoting; every sample is then left to Newton.
    triangles: Option<Triangles>,
}

struct CentreBus {
    voltage: [f32; 2],
    injection: [f32; 2],
}

/// The factors, with each equation scaled so that Anderson's method measures in the energy norm.
struct Triangles {
    equations: Vec<Equations>,
    lower: Rows<[f32; 4]>,
    /// From the last place to the first, like `upper`.
    pivot_inverses: Vec<[f32; 4]>,
    /// Already multiplied by the pivot's inverse.
    upper: Rows<[f32; 4]>,
}

/// Of one bus. The pairs are for P and Q, and are 0 where the injection is not given.
struct Equations {
    scales: [f32; 2],
    /// 1 / |V|^2 at the centre.
    inverse_square: f32,
    /// 1 / tolerance, in f32 and in f64.
    narrow_weights: [f32; 2],
    wide_weights: [f32; 2],
}

/// What the method keeps for each place of a batch.
#[derive(Default)]
pub(super) struct Work {
    injections: Vec<Step>,
    voltages: Vec<Step>,
    last_step: Vec<Step>,
    last_move: Vec<Step>,
}

impl Kernel {
    pub fn new(newton: &Newton, centre: &Linearisation) -> Self {
        let pattern = &newton.pattern;
        let row = |&bus: &usize| {
            let entries = newton.network.admittance.row(bus).iter();
            entries.map(|&(other, admittance)| (pattern.places[other], admittance))
        };
        let narrow_row = |bus: &usize| {
            let mut sum = Some(row(bus).map(|entry| entry.1).sum::<Complex>());
            row(bus).map(move |(place, admittance)| {
                let admittance = sum.take().unwrap_or(admittance);
                (place, [admittance.re as f32, admittance.im as f32])
            })
        };
        let at_centre = |&bus: &usize| {
            let values =
                [centre.voltages[bus], newton.network.admittance.injection(bus, &centre.voltages)];
            let [voltage, injection] = values.map(|value| [value.re as f32, value.im as f32]);
            CentreBus { voltage, injection }
        };
        Self {
            centre: pattern.nodes.iter().map(at_centre).collect(),
            places: pattern.places.clone(),
            roles: pattern.nodes.iter().map(|&bus| centre.roles[bus]).collect(),
            admittance: Rows::new(pattern.nodes.iter().map(row)),
            narrow_admittance: Rows::new(pattern.nodes.iter().map(narrow_row)),
            triangles: Triangles::new(newton, centre),
        }
    }

    /// Solves a batch in place, and says which samples converged.
    pub fn solve(&self, batch: &mut Batch) -> [bool; LANES] {
        let Work { injections, voltages, last_step, last_move } = &mut batch.chord;
        for steps in [injections, voltages, last_step, last_move] {
            steps.resize(self.places.len(), Step::default());
        }
        let Some(triangles) = &self.triangles else { return [false; LANES] };
        iterate_wide(self, triangles, iterate_narrow(self, triangles, batch), batch)
    }
}

impl Triangles {
    fn new(newton: &Newton, centre: &Linearisation) -> Option<Self> {
        let Factors::Fixed(factors) = &centre.factors else { return None };
        let (pattern, (inverses, upper, lower)) = (&factors.pattern, factors.parts());
        let given = |place: usize| centre.roles[pattern.nodes[place]].given();
        let scale = |(place, [[a, b], [c, d]]): (usize, &Block)| {
            (a.abs() + if given(place)[1] { b.abs() + c.abs() + d.abs() } else { a.abs() })
                .max(1e-12)
                .sqrt()
        };
        let scales: Vec<f64> = inverses.iter().enumerate().map(scale).collect();
        let equations = |(place, &bus): (usize, &usize)| {
            let size = newton.network.admittance.row(bus)[0].1.l1_norm().max(1.0);
            let where_given =
                |value: f64| given(place).map(|given| (f64::from(given) * value) as f32);
            Equations {
                inverse_square: (1.0 / centre.voltages[bus].norm_sqr().max(1e-6)) as f32,
                scales: where_given(scales[place]),
                narrow_weights: where_given(1.0 / (NARROW_TOLERANCE * size)),
                wide_weights: where_given(1.0 / newton.tolerances[bus]),
            }
        };
        let narrow = |block: &Block, scale: f64| {
            [0, 1, 2, 3].map(|k| (scale * block.as_flattened()[k]) as f32)
        };
        let is_used = |entry: &(usize, [f32; 4])| entry.1 != [0.0; 4];
        let mut lower_rows = vec![Vec::new(); pattern.size()];
        for place in 0..pattern.size() {
            for entry in pattern.row(place) {
                let row = pattern.later[entry] as usize;
                lower_rows[row].push((place, narrow(&lower[entry], scales[row] / scales[place])));
            }
        }
        let upper_row = |place: usize| {
            let scaled = move |entry: usize| narrow(&product(&inverses[place], &upper[entry]), 1.0);
            let row = pattern.row(place).rev();
            row.map(move |entry| (pattern.later[entry] as usize, scaled(entry))).filter(is_used)
        };
        let backward = || (0..pattern.size()).rev();
        Some(Self {
            equations: pattern.nodes.iter().enumerate().map(equations).collect(),
            lower: Rows::new(lower_rows.into_iter().map(|row| row.into_iter().filter(is_used))),
            pivot_inverses: backward()
                .map(|place| narrow(&inverses[place], 1.0 / scales[place]))
                .collect(),
            upper: Rows::new(backward().map(upper_row)),
        })
    }
}

/// Brings the voltages as near as f32 allows. Returns the samples that are still worth solving.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn iterate_narrow(kernel: &Kernel, triangles: &Triangles, batch: &mut Batch) -> [bool; LANES] {
    let wide = batch.injections.iter().zip(&batch.voltages);
    for ((injection, voltage), narrow) in
        wide.zip(batch.chord.injections.iter_mut().zip(&mut batch.chord.voltages))
    {
        *narrow.0 = [injection.re.narrow(), injection.im.narrow()];
        *narrow.1 = [voltage.re.narrow(), voltage.im.narrow()];
        keep_lanes();
    }
    let starts_at_centre = is_at_centre(kernel, &batch.chord.voltages);
    let (mut is_sound, mut moving) = ([true; LANES], [true; LANES]);
    for iteration in 0..MAX_NARROW_ITERATIONS {
        let sums = match iteration == 0 && starts_at_centre {
            true => forward_from_centre(kernel, triangles, batch),
            false => forward::<true>(kernel, triangles, batch, iteration > 0),
        };
        for lane in 0..LANES {
            is_sound[lane] &= !moving[lane] || sums.is_sound(lane);
            moving[lane] &= is_sound[lane];
        }
        backward::<true>(triangles, batch, (iteration > 0).then(|| sums.mixing()), moving);
        (0..LANES).for_each(|lane| moving[lane] &= sums.excess(lane) > 1.0);
        if moving == [false; LANES] {
            break;
        }
    }
    for ((voltage, [re, im]), role) in
        batch.voltages.iter_mut().zip(&batch.chord.voltages).zip(&kernel.roles)
    {
        let found = Phasors { re: re.widen(), im: im.widen() };
        match role {
            Role::Pq => *voltage = found,
            Role::Pv => {
                // Rounding has moved the magnitude by so little that two terms of the root's
                // series restore it, far faster than a root and a quotient in f64.
                let (wanted, square) = (voltage.norm_sqr(), found.norm_sqr());
                let lack = (wanted - square).narrow() / square.narrow();
                let scale = (lack * Lanes::splat(0.5_f32).minus(lack, 0.125)).widen() + 1.0;
                *voltage = Phasors { re: found.re * scale, im: found.im * scale };
            }
            Role::Reference | Role::Dead => {}
        }
    }
    is_sound
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn iterate_wide(
    kernel: &Kernel,
    triangles: &Triangles,
    mut moving: [bool; LANES],
    batch: &mut Batch,
) -> [bool; LANES] {
    let (mut converged, mut last) = ([false; LANES], Lanes::<f32>::default());
    for iteration in 0..MAX_WIDE_ITERATIONS {
        let sums = forward::<false>(kernel, triangles, batch, iteration > 0);
        let excess = sums.largest.map(f32::from_bits);
        for lane in 0..LANES {
            converged[lane] |= moving[lane] && excess.0[lane] < SOLVED;
            moving[lane] &= !converged[lane] && sums.is_sound(lane);
        }
        if moving == [false; LANES] {
            break;
        }
        backward::<false>(triangles, batch, (iteration > 0).then(|| sums.mixing()), moving);
        // If the gain of the last step is enough for this one, no forward solve should be needed.
        let are_solved = |next: Lanes<f32>| (0..LANES).all(|k| !moving[k] || next.0[k] < SOLVED);
        if are_solved(excess * excess / last) && are_solved(mismatch(kernel, triangles, batch)) {
            return std::array::from_fn(|lane| converged[lane] || moving[lane]);
        }
        last = excess;
    }
    converged
}

/// The largest, in tolerances.
#[inline(always)]
fn mismatch(kernel: &Kernel, triangles: &Triangles, batch: &Batch) -> Lanes<f32> {
    let mut largest = Lanes::<u32>::default();
    let rows = kernel.admittance.iter().zip(&triangles.equations);
    for ((row, equations), injection) in rows.zip(&batch.injections) {
        let lack = wide_lack(row, injection, &batch.voltages);
        largest = largest.zip(size_bits(&lack, equations.wide_weights), u32::max);
        std::hint::black_box(&mut largest);
    }
    largest.map(f32::from_bits)
}

#[inline(always)]
fn size_bits(lack: &Step, weights: [f32; 2]) -> Lanes<u32> {
    (lack[0] * weights[0]).size_bits().zip((lack[1] * weights[1]).size_bits(), u32::max)
}

/// Over the buses, where s is the step, d its change, and m the last move.
#[derive(Default)]
struct Sums {
    /// The bits of the largest mismatch in tolerances, or of NaN.
    largest: Lanes<u32>,
    /// <d, s>, <d, d> and <d, m>.
    along: Lanes<f32>,
    size: Lanes<f32>,
    growth: Lanes<f32>,
}

impl Sums {
    #[inline(always)]
    fn excess(&self, lane: usize) -> f32 {
        f32::from_bits(self.largest.0[lane])
    }

    #[inline(always)]
    fn is_sound(&self, lane: usize) -> bool {
        self.excess(lane) < 1e15 && self.growth.0[lane] <= 0.0
    }

    /// Anderson's factor.
    #[inline(always)]
    fn mixing(&self) -> Lanes<f32> {
        self.along / (self.size + 1e-36)
    }
}

/// Leaves the forward solve of the mismatch in the batch's step.
#[inline(always)]
fn forward<const IS_NARROW: bool>(
    kernel: &Kernel,
    triangles: &Triangles,
    batch: &mut Batch,
    has_history: bool,
) -> Sums {
    let (mut sums, work, steps) = (Sums::default(), &batch.chord, &mut batch.step[..]);
    let (mut narrow_rows, mut wide_rows) =
        (kernel.narrow_admittance.iter(), kernel.admittance.iter());
    for (place, (row, equations)) in triangles.lower.iter().zip(&triangles.equations).enumerate() {
        let (lack, weights) = if IS_NARROW {
            let row = narrow_rows.next().unwrap_or_default();
            (narrow_lack(row, &work.injections[place], &work.voltages), equations.narrow_weights)
        } else {
            let row = wide_rows.next().unwrap_or_default();
            (wide_lack(row, &batch.injections[place], &batch.voltages), equations.wide_weights)
        };
        sums.largest = sums.largest.zip(size_bits(&lack, weights), u32::max);
        // A row of the Jacobian grows with |V|^2, which this undoes to first order.
        let [re, im] = work.voltages[place];
        let factor = Lanes::splat(2.0_f32).minus((re * re).plus(im, im), equations.inverse_square);
        let factor = factor.map(|x| if x > 0.5 { x } else { 0.5 });
        // The two sums do not wait for each other.
        let (earlier, scales) = (eliminate(Step::default(), row, steps), equations.scales);
        let step = [
            earlier[0].plus(lack[0], factor * scales[0]),
            earlier[1].plus(lack[1], factor * scales[1]),
        ];
        steps[place] = step;
        if has_history {
            let (last, moved) = (&work.last_step[place], &work.last_move[place]);
            let change = [step[0] - last[0], step[1] - last[1]];
            sums.along = sums.along.plus(change[0], step[0]).plus(change[1], step[1]);
            sums.size = sums.size.plus(change[0], change[0]).plus(change[1], change[1]);
            sums.growth = sums.growth.plus(change[0], moved[0]).plus(change[1], moved[1]);
        }
        std::hint::black_box(&mut sums);
    }
    sums
}

/// Not so where set points vary.
#[inline(always)]
fn is_at_centre(kernel: &Kernel, voltages: &[Step]) -> bool {
    let mut distance = Lanes::<u32>::default();
    for ([re, im], centre) in voltages.iter().zip(&kernel.centre) {
        let moved = [*re - centre.voltage[0], *im - centre.voltage[1]];
        distance = distance.zip(size_bits(&moved, [1.0; 2]), u32::max);
        std::hint::black_box(&mut distance);
    }
    distance == Lanes::default()
}

/// The first forward solve, where the mismatch is only the change in the injections.
#[inline(always)]
fn forward_from_centre(kernel: &Kernel, triangles: &Triangles, batch: &mut Batch) -> Sums {
    let (mut sums, steps) = (Sums::default(), &mut batch.step[..]);
    let rows = triangles.lower.iter().zip(&triangles.equations);
    let injections = batch.chord.injections.iter().zip(&kernel.centre);
    for (place, ((row, equations), (injection, centre))) in rows.zip(injections).enumerate() {
        let lack = [injection[0] - centre.injection[0], injection[1] - centre.injection[1]];
        sums.largest = sums.largest.zip(size_bits(&lack, equations.narrow_weights), u32::max);
        let (earlier, scales) = (eliminate(Step::default(), row, steps), equations.scales);
        steps[place] = [earlier[0].plus(lack[0], scales[0]), earlier[1].plus(lack[1], scales[1])];
        std::hint::black_box(&mut sums);
    }
    sums
}

#[inline(always)]
fn narrow_lack(row: &[(u32, [f32; 2])], injection: &Step, voltages: &[Step]) -> Step {
    let (place, [g, b]) = row[0];
    let ([re, im], mut current) = (voltages[place as usize], Step::default());
    for &(other, [g, b]) in &row[1..] {
        let other = &voltages[other as usize];
        let across = [other[0] - re, other[1] - im];
        current[0] = current[0].plus(across[0], g).minus(across[1], b);
        current[1] = current[1].plus(across[0], b).plus(across[1], g);
    }
    let (current, square) = (std::hint::black_box(current), (re * re).plus(im, im));
    [
        injection[0].minus(square, g).minus(re, current[0]).minus(im, current[1]),
        injection[1].plus(square, b).minus(im, current[0]).plus(re, current[1]),
    ]
}

#[inline(always)]
fn wide_lack(row: &[(u32, Complex)], injection: &Phasors, voltages: &[Phasors]) -> Step {
    let (current, own) = (current(row, voltages), &voltages[row[0].0 as usize]);
    [
        injection.re.minus(own.re, current.re).minus(own.im, current.im).narrow(),
        injection.im.minus(own.im, current.re).plus(own.re, current.im).narrow(),
    ]
}

#[inline(always)]
fn backward<const IS_NARROW: bool>(
    triangles: &Triangles,
    batch: &mut Batch,
    mixing: Option<Lanes<f32>>,
    moving: [bool; LANES],
) {
    let (work, moving) = (&mut batch.chord, Lanes::mask(|lane| moving[lane]));
    let (mixes, mixing) = (Lanes::mask(|_| mixing.is_some()), mixing.unwrap_or_default());
    // Each place's last step is read before the solution takes its room.
    let solution = &mut work.last_step[..];
    let rows = triangles.upper.iter().zip(&triangles.pivot_inverses);
    let steps = batch.step.iter().zip(&mut work.last_move).enumerate().rev();
    for ((row, inverse), (place, (step, moved))) in rows.zip(steps) {
        let last = &solution[place];
        moved[0] =
            (step[0] - (mixing * (moved[0] + step[0] - last[0])).masked(mixes)).masked(moving);
        moved[1] =
            (step[1] - (mixing * (moved[1] + step[1] - last[1])).masked(mixes)).masked(moving);
        keep_lanes();
        solution[place] = eliminate(times(inverse, moved), row, solution);
        keep_lanes();
    }
    // Apart from the solve, since here no bus waits for another.
    for (place, &step) in solution.iter().enumerate() {
        let [re, im] = relative_change(step);
        if IS_NARROW {
            let [a, b] = work.voltages[place];
            work.voltages[place] = [a + (a * re).minus(b, im), b + (a * im).plus(b, re)];
        } else {
            // Without this the compiler does the whole solve in halves, to match f64.
            let [re, im] = std::hint::black_box([re, im]);
            let (Phasors { re: a, im: b }, re, im) =
                (batch.voltages[place], re.widen(), im.widen());
            batch.voltages[place] =
                Phasors { re: a.plus(a, re).minus(b, im), im: b.plus(a, im).plus(b, re) };
        }
        keep_lanes();
    }
    std::mem::swap(&mut batch.step, &mut work.last_step);
}

#[inline(always)]
fn times(block: &[f32; 4], step: &Step) -> Step {
    [(step[0] * block[0]).plus(step[1], block[1]), (step[0] * block[2]).plus(step[1], block[3])]
}

#[inline(always)]
fn eliminate(mut sum: Step, row: &[(u32, [f32; 4])], steps: &[Step]) -> Step {
    for (other, block) in row {
        let [first, second] = steps[*other as usize];
        sum[0] = sum[0].minus(first, block[0]).minus(second, block[1]);
        sum[1] = sum[1].minus(first, block[2]).minus(second, block[3]);
    }
    sum
}
