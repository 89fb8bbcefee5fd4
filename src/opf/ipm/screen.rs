//! A warm solve without the branch limits that are far from binding at its guess.
//!
//! A solution that meets the limits left out is a solution of the whole program, with no price
//! on them.

use crate::grid::Complex;
use crate::opf::equations::EndFlow;
use crate::opf::program::Point;
use crate::opf::{Limit, Program};

/// A limit stays if some period of the guess uses this share of it.
const NEAR: f64 = 0.65;
/// With more of the limits near than this share, one that is left out is likely to bind.
const MOST_NEAR: f64 = 0.1;

/// `None` if screening does not pay, `solve` fails, or its answer breaks a limit.
pub(super) fn solve_screened(
    program: &mut Program<'_>,
    solve: impl FnOnce(&Program<'_>) -> Option<Point>,
) -> Option<Point> {
    let (near, count) = (reaches(program, &program.guess, NEAR), program.limits.len());
    if count == 0 || near.iter().filter(|&&near| near).count() as f64 > MOST_NEAR * count as f64 {
        return None;
    }
    let (few_limits, few_prices) =
        (kept(&program.limits, &near), kept(&program.guess.limit_prices, &near));
    let limits = std::mem::replace(&mut program.limits, few_limits);
    let prices = std::mem::replace(&mut program.guess.limit_prices, few_prices);
    let solved = solve(program);
    (program.limits, program.guess.limit_prices) = (limits, prices);

    let mut point = solved?;
    if reaches(program, &point, 1.0).iter().zip(&near).any(|(&binds, &near)| binds && !near) {
        return None;
    }
    let mut prices = vec![0.0; program.periods * count];
    let priced = prices.iter_mut().zip(near.iter().cycle()).filter(|(_, near)| **near);
    priced.zip(&point.limit_prices).for_each(|((price, _), found)| *price = *found);
    point.limit_prices = prices;
    Some(point)
}

/// `values` is by period and then limit.
fn kept<T: Copy>(values: &[T], near: &[bool]) -> Vec<T> {
    values
        .iter()
        .zip(near.iter().cycle())
        .filter(|(_, near)| **near)
        .map(|(value, _)| *value)
        .collect()
}

/// For each limit, whether some period of the point uses at least this share of it.
fn reaches(program: &Program<'_>, point: &Point, share: f64) -> Vec<bool> {
    let (network, mut reached) = (program.network, vec![false; program.limits.len()]);
    let periods =
        point.vm.chunks(network.bus_count()).zip(point.va_rad.chunks(network.bus_count()));
    for (vm, va_rad) in periods {
        let turns: Vec<Complex> = va_rad.iter().map(|&angle| Complex::cis(angle)).collect();
        for (reached, limit) in reached.iter_mut().zip(&program.limits) {
            let end = &network.ends[limit.end()];
            *reached |= match limit {
                Limit::Rating(_) => {
                    EndFlow::new(end, vm, &turns).power.norm_sqr()
                        >= (share * end.rating_pu).powi(2)
                }
                Limit::Angle(_) => {
                    let room_rad = end.max_lead_rad - (va_rad[end.bus] - va_rad[end.other_bus]);
                    room_rad <= (1.0 - share) * end.max_lead_rad.abs()
                }
            };
        }
    }
    reached
}
