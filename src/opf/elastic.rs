//! A program with priced slack on both balances of every bus: the elastic mode of SNOPT (Gill,
//! Murray and Saunders). It always has a solution, whose prices lead toward a true one.

use super::ipm::{self, Start};
use super::program::{Column, Point, Program};
use super::stop::{Imbalance, Stop};
use crate::control::Control;

/// The most slack at a bus, in p.u.
const ROOM_PU: f64 = 100.0;
/// What the interior-point method leaves of a zero, in p.u.
const NEGLIGIBLE_PU: f64 = 1e-6;
/// To decide whether there is a solution, slack costs these multiples of the dearest column.
const DECIDING_PRICES: [f64; 2] = [10.0, 1e3];
/// With this much slack at one bus at the first price, the second need not confirm it.
const PLAIN_PU: f64 = 0.05;

/// `price` is in $/h per p.u.
pub(super) fn solve(program: &Program<'_>, price: f64, control: &Control) -> Result<Point, Stop> {
    let mut elastic = program.clone();
    let rows: Vec<usize> = (0..2 * program.nodes())
        .filter(|row| {
            let (network, bus) = program.bus_of(row / 2);
            network.is_live(bus)
        })
        .collect();
    for &row in &rows {
        let given = program.guess.imbalances.get(row).copied().unwrap_or(0.0);
        for sign in [1.0, -1.0] {
            let guess = (sign * given).max(0.0);
            elastic
                .push(Column { low: 0.0, high: ROOM_PU, price, terms: &[], guess }, &[(row, sign)]);
        }
    }
    let mut point =
        ipm::solve(&mut elastic, &[Start::Warm, Start::Cold, Start::Cautious], control)?;
    let slacks = point.columns.split_off(program.columns.len());
    if slacks.iter().any(|&slack| slack > NEGLIGIBLE_PU) {
        point.imbalances = vec![0.0; 2 * program.nodes()];
        for (&row, pair) in rows.iter().zip(slacks.chunks(2)) {
            let given = pair[0] - pair[1];
            point.imbalances[row] = if given.abs() > NEGLIGIBLE_PU { given } else { 0.0 };
        }
    }
    Ok(point)
}

/// A solution with no slack, or [`Stop::Infeasible`] if slack stays when its price rises.
pub(super) fn decide(program: &Program<'_>, control: &Control) -> Result<Point, Stop> {
    let dearest = program.columns.iter().map(|column| column.price.abs());
    let dearest = dearest.fold(100.0 * program.price_scale, f64::max);
    let (mut program, mut least, mut is_plain) = (program.clone(), Imbalance::default(), false);
    for multiple in DECIDING_PRICES {
        let point = match solve(&program, multiple * dearest, control) {
            Ok(point) if point.imbalances.is_empty() => return Ok(point),
            Ok(point) => point,
            // A dearer price does not make a large imbalance vanish.
            Err(stop) if stop != Stop::Interrupted && is_plain => break,
            Err(stop) => return Err(stop),
        };
        least = summarise(&program, &point.imbalances);
        is_plain = point.imbalances.iter().any(|given| given.abs() > PLAIN_PU);
        program.start_from(point);
    }
    Err(Stop::Infeasible(least))
}

fn summarise(program: &Program<'_>, imbalances: &[f64]) -> Imbalance {
    let total = |part: usize, sign: f64| -> f64 {
        let own = imbalances.iter().skip(part).step_by(2);
        program.base_mva * own.map(|given| (sign * given).max(0.0)).sum::<f64>()
    };
    let rows = 0..imbalances.len();
    let worst = rows.max_by(|&a, &b| imbalances[a].abs().total_cmp(&imbalances[b].abs()));
    Imbalance {
        surplus_mw: total(0, -1.0),
        surplus_mvar: total(1, -1.0),
        short_mw: total(0, 1.0),
        short_mvar: total(1, 1.0),
        worst_bus: program.bus_of(worst.unwrap_or(0) / 2).1,
    }
}
