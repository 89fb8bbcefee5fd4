//! The loop: solve, try the hazards, cut, and solve again.

use super::cut::Cutter;
use super::operation::{Ability, Operation};
use super::{CutPool, SecurityConstraints};
use crate::grid::Complex;
use crate::opf::{Dispatch, Stop};
use crate::parallel;

/// The most solves in a search, and where a pool is thorough.
const MOST_ROUNDS: [usize; 2] = [8, 60];
const MOST_LARGE_ROUNDS: [usize; 2] = [6, 40];
/// Where outages may be given up, the worst go after this many rounds that did not meet them, on a
/// small network and on a large one.
const PATIENCE: [usize; 2] = [8, 3];
/// Times that thorough rounds may start again with no cuts, after a solve has failed.
const MOST_RESTARTS: usize = 2;
/// Less shed load or short reserve than this is none.
const NEGLIGIBLE_MW: f64 = 1e-4;

/// A solved period.
pub(crate) trait Outcome: Sync {
    fn dispatch(&self) -> &Dispatch;
    /// Load shed, and reserve that is lacking.
    fn sacrifice_mw(&self) -> f64;
}

impl SecurityConstraints<'_> {
    /// Secures consecutive periods, each given by its loads and its units.
    ///
    /// `solve(pools, warm, unsecured)` solves them with the pools' rows, if there are any, and
    /// reads their prices. It must sacrifice no more than `unsecured` does.
    pub fn secure<T: Outcome>(
        &self,
        pools: &mut [CutPool],
        periods: &[(&[Complex], Vec<Ability>)],
        mut solve: impl FnMut(&mut [CutPool], Option<&[T]>, Option<&[T]>) -> Result<Vec<T>, Stop>,
    ) -> Result<Vec<T>, Stop> {
        let is_thorough = pools.iter().any(|pool| pool.is_thorough || pool.gives_up);
        let most_rounds =
            if self.is_large { MOST_LARGE_ROUNDS } else { MOST_ROUNDS }[usize::from(is_thorough)];
        let mut solved = solve(pools, None, None).or_else(|stop| {
            let has_cuts = pools.iter().any(|pool| !pool.cuts.is_empty());
            pools.iter_mut().for_each(|pool| pool.cuts.clear());
            if has_cuts && is_thorough { solve(pools, None, None) } else { Err(stop) }
        })?;
        let (mut unsecured, mut waited, mut restarts) = (None, 0, 0);
        for round in 1.. {
            if unsecured.is_none()
                && pools.iter().any(CutPool::has_rows)
                && solved.iter().any(|own| own.sacrifice_mw() > NEGLIGIBLE_MW)
            {
                let least = unsecured.insert(solve(&mut [], Some(&solved), None)?);
                let is_more = |(own, least): (&T, &T)| {
                    own.sacrifice_mw() > least.sacrifice_mw() + 20.0 * NEGLIGIBLE_MW
                };
                if solved.iter().zip(least.iter()).any(is_more) {
                    solved = solve(pools, Some(least), Some(least))?;
                }
            }
            let priced: Vec<_> = pools.iter().map(|pool| pool.cuts.clone()).collect();
            let is_open = round < most_rounds;
            let any =
                |pools: &mut [CutPool],
                 job: &(dyn Fn(&mut CutPool, &Cutter<'_>) -> bool + Sync)| {
                    let of_period = |(index, pool): (usize, &mut CutPool)| {
                        let ((loads, abilities), dispatch) =
                            (&periods[index], solved[index].dispatch());
                        Cutter::with(self, Operation { dispatch, loads, abilities }, |own| {
                            job(pool, own)
                        })
                    };
                    parallel::map(pools.iter_mut().enumerate(), of_period).any(|own| own)
                };
            let mut goes_on = any(pools, &|pool, own| pool.tighten(own, is_open));
            waited += 1;
            if is_open && (!goes_on || waited >= PATIENCE[usize::from(self.is_large)]) {
                let give_up = |pool: &mut CutPool, own: &Cutter<'_>| {
                    if !self.is_large {
                        return pool.drop_worst();
                    }
                    // The next worst take their place at once, or the dispatch would swing back.
                    let has_dropped = pool.drop_beaten(own) || (!goes_on && pool.drop_worst());
                    if has_dropped {
                        pool.tighten(own, true);
                    }
                    has_dropped
                };
                (goes_on, waited) = (any(pools, &give_up) || goes_on, 0);
            }
            goes_on = goes_on
                || any(pools, &|pool, own| {
                    let price = |pool: &CutPool| pool.reactive_reserve().map(|own| own.price);
                    let before = price(pool);
                    pool.widen(own, is_open)
                        && (price(pool) != before
                            || pool.tighten(own, is_open)
                            || (is_open && pool.drop_worst()))
                });
            if !goes_on {
                break;
            }
            let next = solve(pools, Some(&solved), unsecured.as_deref()).or_else(|stop| {
                // The cuts that matter come back, and may then be kinder to the solver.
                if stop == Stop::Interrupted || !is_thorough || restarts == MOST_RESTARTS {
                    return Err(stop);
                }
                restarts += 1;
                pools.iter_mut().for_each(|pool| pool.cuts.clear());
                solve(pools, Some(&solved), unsecured.as_deref())
            });
            match next {
                Ok(next) => solved = next,
                Err(Stop::Interrupted) if !pools.iter().all(|pool| pool.gives_up) => {
                    return Err(Stop::Interrupted);
                }
                // There is no time to try them again, and what was set aside is the point.
                Err(Stop::Interrupted) => break,
                // The last solution stands, with what it breaks.
                Err(_) => {
                    pools
                        .iter_mut()
                        .zip(priced)
                        .for_each(|(pool, priced)| pool.take_back_cuts(priced));
                    any(pools, &|pool, own| pool.widen(own, false) | pool.tighten(own, false));
                    break;
                }
            }
        }
        for (index, pool) in pools.iter_mut().enumerate() {
            let (loads, abilities) = &periods[index];
            pool.close(self, Operation { dispatch: solved[index].dispatch(), loads, abilities });
        }
        Ok(solved)
    }
}
