//! A primal-dual interior-point method with Mehrotra's corrector, made for network programs.
//!
//! It has no line search and no restoration phase, which is what makes it fast. Where power is
//! free or prices are negative, the optimum is flat or the problem is not convex, and Newton's
//! steps grow without bound. They are then damped as in the method of Levenberg and Marquardt.

use multiversion::multiversion;

use super::kkt::{Iterate, Kkt, Residuals, largest};
use super::screen::solve_screened;
use super::start::{first_iterate, mismatch};
use super::tuning::TUNING;
use crate::control::Control;
use crate::opf::program::{Point, Program};
use crate::opf::stop::Stop;

/// Where the iterates begin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Start {
    /// At a nearby problem's solution, if there is one.
    Warm,
    Cold,
    /// From no prices at all, lowering the barrier step by step without Mehrotra's prediction.
    Cautious,
}

/// Tries the starts in turn.
pub(crate) fn solve(
    program: &mut Program<'_>,
    starts: &[Start],
    control: &Control,
) -> Result<Point, Stop> {
    let mut outcome = Err(Stop::Interrupted);
    for &start in starts {
        outcome = match start {
            Start::Warm if !program.is_warm => continue,
            Start::Warm => solve_screened(program, |fewer| solve_from(fewer, start, control))
                .unwrap_or_else(|| solve_from(program, start, control)),
            _ => solve_from(program, start, control),
        };
        if matches!(outcome, Ok(_) | Err(Stop::Interrupted)) {
            break;
        }
    }
    outcome
}

fn solve_from(program: &Program<'_>, start: Start, control: &Control) -> Result<Point, Stop> {
    let solution = iterate(program, start, control)?;
    let (nodes, bounded) = (program.nodes(), solution.bounded.len());
    let in_dollars = |price: &f64| price * program.price_scale;
    let vm_price =
        |node: usize| in_dollars(&(solution.duals[bounded + node] - solution.duals[node]));
    Ok(Point {
        imbalances: Vec::new(),
        vm: solution.bounded[..nodes].to_vec(),
        columns: solution.bounded[nodes..].to_vec(),
        row_prices: solution.prices.iter().map(in_dollars).collect(),
        vm_prices: (0..nodes).map(vm_price).collect(),
        limit_prices: solution.duals[2 * bounded..].iter().map(in_dollars).collect(),
        va_rad: solution.va_rad,
    })
}

impl Start {
    fn first_iterate(self, program: &Program<'_>) -> Iterate {
        match self {
            Self::Warm => {
                let upset = mismatch(program, &first_iterate(program, 1e-8, true));
                let barrier = (0.03 * upset * upset).clamp(1e-6, 0.1);
                first_iterate(program, barrier.max(for_overloads(program)), true)
            }
            Self::Cold => first_iterate(program, for_overloads(program).max(0.3), true),
            Self::Cautious => first_iterate(program, 1.0, false),
        }
    }

    /// Each limit that changes sides can cut a step short, so a large network needs more.
    fn max_iterations(self, bus_count: usize) -> usize {
        let least = match self {
            Self::Warm => 80,
            Self::Cold => 150,
            Self::Cautious => 200,
        };
        least + bus_count / 300
    }

    /// The barrier stays above this multiple of the mismatch, or the iterates stick to their bounds.
    fn barrier_per_mismatch(self) -> f64 {
        if self == Self::Warm { 1e-4 } else { 1e-3 }
    }
}

/// The least first barrier for a guess that is outside rows in flows.
fn for_overloads(program: &Program<'_>) -> f64 {
    if program.flow_terms.is_empty() {
        return 0.0;
    }
    TUNING.barrier_per_overload * program.overload_pu
}

fn iterate(program: &Program<'_>, start: Start, control: &Control) -> Result<Iterate, Stop> {
    let (mut kkt, mut at) = (Kkt::new(program), start.first_iterate(program));
    let (mut step, mut targets, pairs) = (at.clone(), at.slacks.clone(), at.slacks.len() as f64);
    // Where power is free, the cost gives no scale, so the load at a typical price does.
    let load_pu: f64 =
        program.demands[..2 * program.nodes()].iter().step_by(2).map(|demand| demand.abs()).sum();
    let (mut damping, mut stalled, mut acceptable) = (0.0, 0, 0);
    let mut last_mismatch = f64::INFINITY;
    for _ in 0..start.max_iterations(program.states[0].nodes.len()) {
        let Residuals { primal: mismatch, is_of_limit, dual: gradient, cost } = kkt.evaluate(&at);
        let (gap, top_price) =
            (gap_after(&at, &step, 0.0, 0.0), largest(at.prices.iter().copied()).max(1.0));
        let allowed_gap = TUNING.gap_tolerance * cost.max(0.1 * load_pu).max(0.01);
        let is_within = |[gradients, gaps]: [f64; 2]| {
            mismatch <= TUNING.primal_tolerance
                && gradient <= gradients * TUNING.dual_tolerance * top_price
                && gap <= gaps * allowed_gap
        };
        let is_acceptable = is_within(TUNING.acceptable_multiples);
        acceptable += usize::from(is_acceptable);
        if is_within([1.0; 2]) || acceptable > TUNING.acceptable_iterations {
            return Ok(at);
        } else if control.should_stop() {
            return Err(Stop::Interrupted);
        } else if !(mismatch + gradient + gap).is_finite() || top_price > TUNING.runaway_price {
            return Err(Stop::Diverged);
        } else if stalled > TUNING.stalled_steps {
            return Err(Stop::Stalled);
        }
        let Some(shift) = kkt.factor(damping) else {
            return if is_acceptable { Ok(at) } else { Err(Stop::Singular) };
        };

        let least_barrier = (start.barrier_per_mismatch() * mismatch)
            .max(TUNING.barrier_per_gradient * shift.min(1.0) * gradient.min(top_price))
            .min(gap / pairs)
            .max(0.2 * allowed_gap / pairs);
        if start == Start::Cautious {
            targets.fill((if stalled > 0 { 0.8 } else { 0.2 } * gap / pairs).max(least_barrier));
        } else {
            targets.fill(0.0);
            kkt.step(&at, &targets, &mut step);
            correct_targets(&at, &step, gap, least_barrier, &mut targets);
        }
        kkt.step(&at, &targets, &mut step);

        let (primal, dual) = step_lengths(&at, &step, (1.0 - gap / pairs).clamp(0.99, 0.9999));
        let (turn, stretch) = (
            largest_turn(program, &step),
            largest(step.bounded[..program.nodes()].iter().copied()),
        );
        let primal = primal.min(TUNING.max_turn / turn);
        damping = next_damping(shift, turn.max(stretch));
        let is_stuck = is_of_limit && primal > 0.9 && mismatch > 0.5 * last_mismatch;
        if is_stuck && mismatch > TUNING.primal_tolerance {
            kkt.softness = (kkt.softness / TUNING.hardening).max(TUNING.softness_range.0);
        }
        last_mismatch = if primal > 0.9 { mismatch } else { f64::INFINITY };
        stalled = if primal < TUNING.short_step { stalled + 1 } else { 0 };
        advance(&mut at.va_rad, &step.va_rad, primal);
        advance(&mut at.bounded, &step.bounded, primal);
        advance(&mut at.slacks, &step.slacks, primal);
        advance(&mut at.prices, &step.prices, primal);
        advance(&mut at.duals, &step.duals, dual);
    }
    Err(Stop::IterationLimit)
}

/// Mehrotra's target for each slack * dual, from the step that aimed at zero.
fn correct_targets(
    at: &Iterate,
    step: &Iterate,
    gap: f64,
    least_barrier: f64,
    targets: &mut [f64],
) {
    let (primal, dual) = step_lengths(at, step, 1.0);
    let centring = (gap_after(at, step, primal, dual) / gap).powi(3).min(1.0);
    let barrier = (centring * gap / targets.len() as f64).max(least_barrier);
    // The second-order term is trusted only as far as the prediction could go.
    let trust = (4.0 * primal.min(dual)).min(1.0);
    for (target, (slack, dual)) in targets.iter_mut().zip(step.slacks.iter().zip(&step.duals)) {
        *target = barrier - trust * slack * dual;
    }
}

/// The largest change of the angle across a branch.
fn largest_turn(program: &Program<'_>, step: &Iterate) -> f64 {
    largest(program.branches().map(|(from, to)| step.va_rad[from] - step.va_rad[to]))
}

fn next_damping(shift: f64, step_size: f64) -> f64 {
    let (least, most) = TUNING.damping_range;
    match step_size / TUNING.trust_radius {
        excess if excess > 1.0 => (shift * excess.min(TUNING.damping_rise)).clamp(least, most),
        _ if shift > 1e-3 * least => shift / TUNING.damping_fall,
        _ => 0.0,
    }
}

/// Primal and dual steps, at most 1, that go this fraction of the way to the nearest bound.
fn step_lengths(at: &Iterate, step: &Iterate, fraction: f64) -> (f64, f64) {
    let length =
        |values: &[f64], changes: &[f64]| (fraction * longest_step(values, changes)).min(1.0);
    (length(&at.slacks, &step.slacks), length(&at.duals, &step.duals))
}

fn advance(values: &mut [f64], changes: &[f64], length: f64) {
    values.iter_mut().zip(changes).for_each(|(value, change)| *value += length * change);
}

/// The sum of slack * dual after steps of these lengths.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn gap_after(at: &Iterate, step: &Iterate, primal: f64, dual: f64) -> f64 {
    let product = |slack: f64, room: f64, own: f64, change: f64| {
        (slack + primal * room) * (own + dual * change)
    };
    // Four running sums, so that the additions need not wait for each other.
    let [slacks, rooms, duals, changes] =
        [&at.slacks, &step.slacks, &at.duals, &step.duals].map(|values| values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (((slack, room), own), change) in slacks.0.iter().zip(rooms.0).zip(duals.0).zip(changes.0) {
        sums = std::array::from_fn(|k| sums[k] + product(slack[k], room[k], own[k], change[k]));
    }
    let rest =
        (0..slacks.1.len()).map(|k| product(slacks.1[k], rooms.1[k], duals.1[k], changes.1[k]));
    sums.into_iter().chain(rest).sum()
}

/// The step at which the first of the positive `values` reaches zero.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn longest_step(values: &[f64], changes: &[f64]) -> f64 {
    // As signed integers, the bits of positive numbers keep their order and exceed all others.
    let rates =
        values.iter().zip(changes).map(|(value, change)| (-change / value).to_bits() as i64);
    1.0 / f64::from_bits(rates.fold(0, i64::max) as u64)
}
