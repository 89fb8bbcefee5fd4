//! The loop: solve, try the hazards, cut, and solve again.

use super::cut::Cutter;
use super::operation::{Ability, Operation};
use super::{Guard, Protection};
use crate::grid::Complex;
use crate::opf::{Dispatch, Stop};
use crate::parallel;

/// The most solves in a search, and where a guard is thorough.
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

impl Protection<'_> {
    /// Secures consecutive periods, each given by its index, its loads and its units.
    ///
    /// `solve(guards, warm, unguarded)` solves them with the guards' rows, if there are any, and
    /// reads their prices. It must sacrifice no more than `unguarded` does.
    pub fn secure<T: Outcome>(
        &self,
        guards: &mut [Guard],
        periods: &[(usize, &[Complex], Vec<Ability>)],
        mut solve: impl FnMut(&mut [Guard], Option<&[T]>, Option<&[T]>) -> Result<Vec<T>, Stop>,
    ) -> Result<Vec<T>, Stop> {
        let is_thorough = guards.iter().any(|guard| guard.is_thorough || guard.gives_up);
        let most_rounds =
            if self.is_large { MOST_LARGE_ROUNDS } else { MOST_ROUNDS }[usize::from(is_thorough)];
        let mut solved = solve(guards, None, None).or_else(|stop| {
            let has_cuts = guards.iter().any(|guard| !guard.cuts.is_empty());
            guards.iter_mut().for_each(|guard| guard.cuts.clear());
            if has_cuts && is_thorough { solve(guards, None, None) } else { Err(stop) }
        })?;
        let (mut unguarded, mut waited, mut restarts) = (None, 0, 0);
        for round in 1.. {
            if unguarded.is_none()
                && guards.iter().any(Guard::has_rows)
                && solved.iter().any(|own| own.sacrifice_mw() > NEGLIGIBLE_MW)
            {
                let least = unguarded.insert(solve(&mut [], Some(&solved), None)?);
                let is_more = |(own, least): (&T, &T)| {
                    own.sacrifice_mw() > least.sacrifice_mw() + 20.0 * NEGLIGIBLE_MW
                };
                if solved.iter().zip(least.iter()).any(is_more) {
                    solved = solve(guards, Some(least), Some(least))?;
                }
            }
            let priced: Vec<_> = guards.iter().map(|guard| guard.cuts.clone()).collect();
            let is_open = round < most_rounds;
            let any =
                |guards: &mut [Guard], job: &(dyn Fn(&mut Guard, &Cutter<'_>) -> bool + Sync)| {
                    let of_period = |(index, guard): (usize, &mut Guard)| {
                        let (&(period, loads, ref abilities), dispatch) =
                            (&periods[index], solved[index].dispatch());
                        Cutter::with(
                            self,
                            Operation { period, dispatch, loads, abilities },
                            |own| job(guard, own),
                        )
                    };
                    parallel::map(guards.iter_mut().enumerate(), of_period).any(|own| own)
                };
            let mut goes_on = any(guards, &|guard, own| guard.tighten(own, is_open));
            waited += 1;
            if is_open && (!goes_on || waited >= PATIENCE[usize::from(self.is_large)]) {
                let give_up = |guard: &mut Guard, own: &Cutter<'_>| {
                    if !self.is_large {
                        return guard.drop_worst();
                    }
                    // The next worst take their place at once, or the dispatch would swing back.
                    let has_dropped = guard.drop_beaten(own) || (!goes_on && guard.drop_worst());
                    if has_dropped {
                        guard.tighten(own, true);
                    }
                    has_dropped
                };
                (goes_on, waited) = (any(guards, &give_up) || goes_on, 0);
            }
            goes_on = goes_on
                || any(guards, &|guard, own| {
                    let price = |guard: &Guard| guard.reactive_reserve().map(|own| own.price);
                    let before = price(guard);
                    guard.widen(own, is_open)
                        && (price(guard) != before
                            || guard.tighten(own, is_open)
                            || (is_open && guard.drop_worst()))
                });
            if !goes_on {
                break;
            }
            let next = solve(guards, Some(&solved), unguarded.as_deref()).or_else(|stop| {
                // The cuts that matter come back, and may then be kinder to the solver.
                if stop == Stop::Interrupted || !is_thorough || restarts == MOST_RESTARTS {
                    return Err(stop);
                }
                restarts += 1;
                guards.iter_mut().for_each(|guard| guard.cuts.clear());
                solve(guards, Some(&solved), unguarded.as_deref())
            });
            match next {
                Ok(next) => solved = next,
                Err(Stop::Interrupted) if !guards.iter().all(|guard| guard.gives_up) => {
                    return Err(Stop::Interrupted);
                }
                // There is no time to try them again, and what was set aside is the point.
                Err(Stop::Interrupted) => break,
                // The last solution stands, with what it breaks.
                Err(_) => {
                    guards
                        .iter_mut()
                        .zip(priced)
                        .for_each(|(guard, priced)| guard.take_back_cuts(priced));
                    any(guards, &|guard, own| guard.widen(own, false) | guard.tighten(own, false));
                    break;
                }
            }
        }
        for (index, guard) in guards.iter_mut().enumerate() {
            let (period, loads, ref abilities) = periods[index];
            guard.close(
                self,
                Operation { period, dispatch: solved[index].dispatch(), loads, abilities },
            );
        }
        Ok(solved)
    }
}
