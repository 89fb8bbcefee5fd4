//! A primal-dual interior-point method with Mehrotra's corrector, made for network programs.
//!
//! It has no line search and no restoration phase, which is what makes it fast. It claims a
//! solution only when the optimality conditions hold; otherwise POUNCE takes over.

use multiversion::multiversion;

use super::kkt::{Iterate, Kkt, largest};
use super::screen::solve_screened;
use super::start::first_iterate;
use crate::control::Control;
use crate::opf::Program;
use crate::opf::program::Point;

/// The largest power mismatch of a solution, in p.u.
const PRIMAL_TOLERANCE: f64 = 1e-8;
/// The largest gradient of the Lagrangian, relative to the largest price.
const DUAL_TOLERANCE: f64 = 1e-6;
/// The duality gap, relative to the cost.
const GAP_TOLERANCE: f64 = 1e-8;

/// Prices past this many times the typical one mean that the iterates have jammed.
const RUNAWAY_PRICE: f64 = 1e8;

/// The starts that are tried in turn.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    /// At a nearby problem's solution.
    Warm,
    Cold,
    /// From no prices at all, lowering the barrier step by step without Mehrotra's prediction.
    Cautious,
}

pub(crate) fn solve(
    program: &mut Program<'_>,
    is_thorough: bool,
    control: &Control,
) -> Option<Point> {
    if program.is_warm
        && let Some(point) =
            solve_screened(program, |fewer| solve_from(fewer, &[Start::Warm], control))
    {
        return Some(point);
    }
    let starts = [Start::Warm, Start::Cold, Start::Cautious];
    let tried = usize::from(!program.is_warm)..starts.len() - usize::from(!is_thorough);
    solve_from(program, &starts[tried], control)
}

fn solve_from(program: &Program<'_>, starts: &[Start], control: &Control) -> Option<Point> {
    let mut kkt = Kkt::new(program);
    let solution = starts.iter().find_map(|&start| iterate(program, &mut kkt, start, control))?;
    let (nodes, bounded) = (program.nodes(), solution.bounded.len());
    let in_dollars = |price: &f64| price * program.price_scale;
    let vm_price =
        |node: usize| in_dollars(&(solution.duals[bounded + node] - solution.duals[node]));
    Some(Point {
        vm: solution.bounded[..nodes].to_vec(),
        columns: solution.bounded[nodes..].to_vec(),
        row_prices: solution.prices.iter().map(in_dollars).collect(),
        vm_prices: (0..nodes).map(vm_price).collect(),
        limit_prices: solution.duals[2 * bounded..].iter().map(in_dollars).collect(),
        va_rad: solution.va_rad,
    })
}

fn iterate(
    program: &Program<'_>,
    kkt: &mut Kkt<'_>,
    start: Start,
    control: &Control,
) -> Option<Iterate> {
    // The barrier stays above a multiple of the mismatch, or the iterates stick to their bounds.
    let (mut at, max_iterations, barrier_per_mismatch) = match start {
        Start::Warm => {
            let upset = kkt.mismatch(&first_iterate(program, 1e-8, true));
            (first_iterate(program, (0.03 * upset * upset).clamp(1e-6, 0.1), true), 50, 1e-4)
        }
        Start::Cold => (first_iterate(program, 0.3, true), 100, 1e-3),
        Start::Cautious => (first_iterate(program, 1.0, false), 200, 1e-3),
    };
    let (mut step, mut targets, pairs) = (at.clone(), at.slacks.clone(), at.slacks.len() as f64);
    // Where power is free, the cost gives no scale, so the load at a typical price does.
    let load_pu: f64 =
        program.demands[..2 * program.nodes()].iter().step_by(2).map(|demand| demand.abs()).sum();
    let mut stalled = 0;
    for _ in 0..max_iterations {
        let residuals = kkt.evaluate(&at);
        let (gap, top_price) =
            (gap_after(&at, &step, 0.0, 0.0), largest(at.prices.iter().copied()).max(1.0));
        let allowed_gap = GAP_TOLERANCE * residuals.cost.max(0.1 * load_pu).max(0.01);
        if residuals.primal <= PRIMAL_TOLERANCE
            && residuals.dual <= DUAL_TOLERANCE * top_price
            && gap <= allowed_gap
        {
            return Some(at);
        }
        let diverged =
            !(residuals.primal + residuals.dual + gap).is_finite() || top_price > RUNAWAY_PRICE;
        if diverged || stalled > 10 || control.should_stop() {
            return None;
        }
        kkt.factor()?;

        let least = (0.2 * allowed_gap / pairs)
            .max((barrier_per_mismatch * residuals.primal).min(gap / pairs));
        if start == Start::Cautious {
            targets.fill((if stalled > 0 { 0.8 } else { 0.2 } * gap / pairs).max(least));
        } else {
            targets.fill(0.0);
            kkt.step(&at, &targets, &mut step);
            let (primal, dual) = step_lengths(&at, &step, 1.0);
            let centring = (gap_after(&at, &step, primal, dual) / gap).powi(3).min(1.0);
            let barrier = (centring * gap / pairs).max(least);
            // The second-order term is trusted only as far as the prediction could go.
            let trust = (4.0 * primal.min(dual)).min(1.0);
            for (target, (slack, dual)) in
                targets.iter_mut().zip(step.slacks.iter().zip(&step.duals))
            {
                *target = barrier - trust * slack * dual;
            }
        }
        kkt.step(&at, &targets, &mut step);

        let (primal, dual) = step_lengths(&at, &step, (1.0 - gap / pairs).clamp(0.99, 0.9999));
        // Far from a solution, the network's linearisation holds only for modest turns.
        let turns = step.va_rad.chunks(program.network.bus_count()).flat_map(|changes| {
            program
                .network
                .ends
                .iter()
                .step_by(2)
                .map(|end| changes[end.bus] - changes[end.other_bus])
        });
        let primal = primal.min(0.5 / largest(turns));
        stalled = if primal < 0.01 { stalled + 1 } else { 0 };
        advance(&mut at.va_rad, &step.va_rad, primal);
        advance(&mut at.bounded, &step.bounded, primal);
        advance(&mut at.slacks, &step.slacks, primal);
        advance(&mut at.prices, &step.prices, primal);
        advance(&mut at.duals, &step.duals, dual);
    }
    None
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
