//! Newton's method is content with any stationary point, and symmetry can hold it at a maximum
//! or a saddle. The second-order condition tells those from a minimum.

use super::iterate::{Start, solve};
use super::kkt::Kkt;
use super::start::first_iterate;
use crate::control::Control;
use crate::opf::program::{Point, Program};
use crate::random::Stream;

/// Downward curvature under this share of the most that there can be is taken for flat.
const FLAT: f64 = 1e-4;
/// Each variable is nudged by up to this share of its room.
const NUDGE: f64 = 0.3;
/// Pairs of opposite nudges from one saddle, and saddles that are left in turn.
const PAIRS: u64 = 3;
const MOST_SADDLES: usize = 4;
/// A smaller share of the cost is no gain.
const LEAST_GAIN: f64 = 1e-7;

/// The point itself if it is a minimum; else the cheapest found by solving from beside it.
pub(crate) fn leave_saddles(
    program: &mut Program<'_>,
    mut best: Point,
    control: &Control,
) -> Point {
    for _ in 0..MOST_SADDLES {
        let (saddle, cost) = (best.clone(), program.cost(&best));
        program.start_from(saddle.clone());
        if Kkt::new(program).is_minimum(&first_iterate(program, 1e-10, true), FLAT) {
            break;
        }
        for pair in 0..PAIRS {
            for share in [NUDGE, -NUDGE] {
                program.start_from(saddle.clone());
                nudge(program, Stream::new(pair), share);
                match solve(program, &[Start::Warm], control) {
                    Ok(point) if program.cost(&point) < program.cost(&best) => best = point,
                    _ => {}
                }
            }
            if program.cost(&best) > cost - LEAST_GAIN * cost.abs() {
                return saddle;
            }
        }
    }
    best
}

fn nudge(program: &mut Program<'_>, stream: Stream, share: f64) {
    let nodes = program.nodes();
    for node in 0..nodes {
        let (low, high) = program.vm_bounds(node);
        program.guess.vm[node] +=
            0.1 * share * (high - low).min(0.2) * stream.symmetric(node as u64);
    }
    for (index, column) in program.columns.iter_mut().enumerate() {
        let room = (column.guess - column.low).min(column.high - column.guess).min(1.0);
        column.guess += share * room * stream.symmetric((nodes + index) as u64);
    }
}
