//! A warm solve without the branch limits that are far from binding at its guess.
//!
//! A solution that meets the limits left out is a solution of the whole program, with no price
//! on them.

use crate::grid::Complex;
use crate::opf::equations::EndFlow;
use crate::opf::program::Point;
use crate::opf::{Limit, Program, Stop};

/// A limit stays if the guess uses this share of it.
const NEAR: f64 = 0.65;
/// With more of the limits near than this share, one that is left out is likely to bind.
const MOST_NEAR: f64 = 0.1;

/// `None` if screening does not pay, or its answer breaks a limit.
pub(super) fn solve_screened(
    program: &mut Program<'_>,
    solve: impl FnOnce(&Program<'_>) -> Result<Point, Stop>,
) -> Option<Result<Point, Stop>> {
    let near = reaches(program, &program.guess, NEAR);
    let count = near.iter().filter(|&&near| near).count();
    if near.is_empty() || count as f64 > MOST_NEAR * near.len() as f64 {
        return None;
    }
    let mut is_near = near.iter();
    program
        .states
        .iter_mut()
        .for_each(|state| state.limits.retain(|_| is_near.next() == Some(&true)));
    let (prices, mut is_near) = (program.guess.limit_prices.clone(), near.iter());
    program.guess.limit_prices.retain(|_| is_near.next() == Some(&true));
    let solved = solve(program);
    program.states.iter_mut().for_each(|state| state.limits.clone_from(&state.topology.limits));
    program.guess.limit_prices = prices;

    let Ok(mut point) = solved else { return Some(solved) };
    if reaches(program, &point, 1.0).iter().zip(&near).any(|(&binds, &near)| binds && !near) {
        return None;
    }
    let mut found = std::mem::take(&mut point.limit_prices).into_iter();
    let price = |&near: &bool| if near { found.next().unwrap_or(0.0) } else { 0.0 };
    point.limit_prices = near.iter().map(price).collect();
    Some(Ok(point))
}

/// For each state and limit, whether the point uses at least this share of it.
fn reaches(program: &Program<'_>, point: &Point, share: f64) -> Vec<bool> {
    let mut reached = Vec::new();
    for state in &program.states {
        let (vm, va_rad) = (&point.vm[state.nodes.clone()], &point.va_rad[state.nodes.clone()]);
        let turns: Vec<Complex> = va_rad.iter().map(|&angle| Complex::cis(angle)).collect();
        reached.extend(state.limits.iter().map(|limit| {
            let end = &state.topology.network.ends[limit.end()];
            match limit {
                Limit::Rating(_) => {
                    EndFlow::new(end, vm, &turns).power.norm_sqr()
                        >= (share * end.rating_pu).powi(2)
                }
                Limit::Angle(_) => {
                    let room_rad = end.max_lead_rad - (va_rad[end.bus] - va_rad[end.other_bus]);
                    room_rad <= (1.0 - share) * end.max_lead_rad.abs()
                }
            }
        }));
    }
    reached
}
