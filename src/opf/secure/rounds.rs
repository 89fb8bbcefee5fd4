//! The loop: solve, screen the contingencies, cut, and solve again.

use super::cut::Cutter;
use super::operation::Setting;
use super::{CutPool, Phase, SecurityConstraints};
use crate::opf::period::Dispatch;
use crate::opf::stop::Stop;
use crate::parallel;

/// The most that a period may leave unserved. Security is never bought with more.
#[derive(Clone, Debug)]
pub(crate) struct Allowance {
    /// By bus row.
    pub shed_mw: Vec<f64>,
    pub reserve_short_mw: f64,
}

/// A solved period.
pub(crate) trait Outcome: Sync {
    fn dispatch(&self) -> &Dispatch;
    fn reserve_short_mw(&self) -> f64;

    /// Whether its units are yet to change, so that it is not worth screening every outage.
    fn is_provisional(&self) -> bool {
        false
    }
}

/// `solve(pools, warm, allowances)` solves consecutive periods with the pools' rows, and reads
/// their prices. With no pools and no allowances, that is the dispatch with no regard to security.
type Solve<'s, T> =
    dyn FnMut(&mut [CutPool], Option<&[T]>, Option<&[Allowance]>) -> Result<Vec<T>, Stop> + 's;

/// One step of separation in one period. It returns whether the period must be solved again.
type Step = fn(&mut CutPool, &Cutter<'_>) -> bool;

impl SecurityConstraints<'_> {
    /// Secures consecutive periods. If the dispatch that they start from `serves_all` its load and
    /// reserve, so most likely will this one, which saves a solve.
    pub fn secure<T: Outcome>(
        &self,
        pools: &mut [CutPool],
        settings: &[Setting<'_>],
        serves_all: bool,
        solve: &mut Solve<'_, T>,
    ) -> Result<Vec<T>, Stop> {
        let (mut solved, allowances) = self.solve_first(pools, serves_all, solve)?;
        if solved.iter().any(|period| !period.dispatch().imbalances.is_empty()) {
            // What has no AC solution has no response either.
            pools.iter_mut().for_each(CutPool::clear_prices);
            return Ok(solved);
        }
        let phase = pools[0].phase;
        let mut restarts = if phase == Phase::Search { 0 } else { self.tuning.restarts };
        for round in 1.. {
            let priced: Vec<_> = pools.iter().map(|pool| pool.cuts.clone()).collect();
            let in_any = |pools: &mut [CutPool], step| self.in_any(pools, settings, &solved, step);
            let is_provisional = solved.iter().any(T::is_provisional);
            if round == self.most_rounds(phase) {
                in_any(
                    pools,
                    if is_provisional { CutPool::note_violations } else { CutPool::take_stock },
                );
                break;
            }
            // Each step is dearer than the last, so it waits until those find nothing.
            let has_changed = in_any(pools, CutPool::separate)
                || in_any(pools, CutPool::screen_suspects)
                || (!is_provisional && in_any(pools, CutPool::screen_others))
                || in_any(pools, CutPool::calibrate);
            if !has_changed {
                break;
            }
            let mut next = solve(pools, Some(&solved), Some(&allowances));
            if matches!(next, Err(stop) if stop != Stop::Interrupted) && restarts > 0 {
                // The cuts that matter come back, and may then be kinder to the solver.
                restarts -= 1;
                pools.iter_mut().for_each(|pool| pool.cuts.clear());
                next = solve(pools, Some(&solved), Some(&allowances));
            }
            match next {
                Ok(next) => solved = next,
                Err(Stop::Interrupted) if !phase.gives_up() => return Err(Stop::Interrupted),
                // The last solution stands, with what it breaks and what has been given up.
                Err(stop) => {
                    pools.iter_mut().zip(priced).for_each(|(pool, cuts)| pool.take_back(cuts));
                    if stop != Stop::Interrupted {
                        in_any(pools, CutPool::take_stock);
                    }
                    break;
                }
            }
        }
        for ((pool, setting), period) in pools.iter_mut().zip(settings).zip(&solved) {
            pool.close(self, setting.at(period.dispatch()));
        }
        Ok(solved)
    }

    /// The dispatch under the inherited cuts, and what it may leave unserved.
    fn solve_first<T: Outcome>(
        &self,
        pools: &mut [CutPool],
        serves_all: bool,
        solve: &mut Solve<'_, T>,
    ) -> Result<(Vec<T>, Vec<Allowance>), Stop> {
        let has_rows = pools.iter().any(CutPool::has_rows);
        if has_rows && serves_all {
            let shed_mw = vec![0.0; self.hazards.network.bus_count()];
            let nothing = vec![Allowance { shed_mw, reserve_short_mw: 0.0 }; pools.len()];
            if let Ok(solved) = solve(pools, None, Some(&nothing)) {
                return Ok((solved, nothing));
            }
        }
        let unsecured = solve(&mut [], None, None)?;
        let allowance = |period: &T| Allowance {
            shed_mw: period.dispatch().shed_mw.clone(),
            reserve_short_mw: period.reserve_short_mw(),
        };
        let allowances: Vec<Allowance> = unsecured.iter().map(allowance).collect();
        if !has_rows || unsecured.iter().any(|period| !period.dispatch().imbalances.is_empty()) {
            return Ok((unsecured, allowances));
        }
        match solve(pools, Some(&unsecured), Some(&allowances)) {
            Ok(solved) => Ok((solved, allowances)),
            Err(Stop::Interrupted) => Err(Stop::Interrupted),
            Err(_) => {
                pools.iter_mut().for_each(|pool| pool.cuts.clear());
                Ok((unsecured, allowances))
            }
        }
    }

    fn most_rounds(&self, phase: Phase) -> usize {
        match phase {
            Phase::Search => self.tuning.search_rounds,
            Phase::Survey => self.tuning.survey_rounds,
            Phase::Triage | Phase::Final => self.tuning.final_rounds,
        }
    }

    /// Takes a step in every period. Returns whether it changed any.
    fn in_any<T: Outcome>(
        &self,
        pools: &mut [CutPool],
        settings: &[Setting<'_>],
        solved: &[T],
        step: Step,
    ) -> bool {
        let periods = pools.iter_mut().zip(settings).zip(solved);
        parallel::map(periods, |((pool, setting), period)| {
            Cutter::with(self, setting.at(period.dispatch()), |cutter| step(pool, cutter))
        })
        .any(|has_changed| has_changed)
    }
}
