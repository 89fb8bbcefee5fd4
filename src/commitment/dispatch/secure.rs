//! Dispatches that answer to outages and forecast errors.

use std::sync::Arc;

use super::solved::{Fleet, Scored, SolvedPeriod, Unscored};
use super::span::Given;
use crate::commitment::instance::unit::{Duty, Unit, Window};
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::Ramps;
use crate::commitment::{CommitSettings, Method};
use crate::control::Control;
use crate::opf::{
    Ability, CutPool, Effort, Operation, Outcome, SecurityConstraints, Stop, UnitKind,
};
use crate::parallel;
use crate::stress::{Hazards, Margins};

/// Load that a search sheds beyond what it did with no regard to security costs this many times
/// as much as passing a limit, so that no commitment sheds it to meet an outage or a risk.
const SHED_MULTIPLE: f64 = 1e3;
const SHED_ROOM: f64 = 1.01;
const NEGLIGIBLE_MW: f64 = 1e-3;

impl<'a> Problem<'a> {
    /// From now on, a dispatch that starts from a secured one is secured too.
    pub fn protect(&mut self, hazards: &'a Hazards<'a>, settings: &CommitSettings) {
        let margins =
            if settings.method == Method::Taylor { Margins::Taylor } else { Margins::Cbla };
        let units = self.units.iter().filter(|unit| unit.duty != Duty::Unavailable);
        let full_outputs = units.map(|unit| (unit.max_mw, unit.cost.at(unit.max_mw)));
        self.security =
            SecurityConstraints::new(hazards, margins, self.plan.has_sparse_security, full_outputs);
    }

    pub fn abilities(
        &self,
        period: usize,
        window: impl Fn(usize) -> Option<Window>,
    ) -> Vec<Ability> {
        let ability = |(row, unit): (usize, &Unit)| {
            let (low_mw, high_mw) = unit.limits_mw(period);
            Ability {
                kind: match self.store_at(row) {
                    Some(_) => UnitKind::Store,
                    None if unit.holds_reserve() => UnitKind::Dispatchable,
                    None => UnitKind::Renewable,
                },
                is_on: window(row).is_some(),
                range_mw: (window(row).map_or(low_mw, |own| own.low_mw.min(low_mw)), high_mw),
                bus: self.network.generator_buses[row].filter(|_| unit.duty != Duty::Unavailable),
            }
        };
        self.units.iter().enumerate().map(ability).collect()
    }

    /// Consecutive periods together. Each takes over the pool of its warm start.
    pub(super) fn solve_span(
        &self,
        span: &[Given<'_>],
        effort: Effort,
        control: &Control,
    ) -> Result<Vec<SolvedPeriod>, Stop> {
        let pool = |given: &Given<'_>| {
            let known = given
                .warm
                .and_then(|warm| warm.pool.as_ref())
                .or(self.first_pools.get().map(|own| &own[given.period]))?;
            let mut pool = known
                .inherited(matches!(effort, Effort::Full(_)) && self.plan.ramps == Ramps::Joined);
            let is_held = |(row, _): (usize, _)| {
                given.fleet[row].is_some_and(|own: Window| own.low_mw == own.high_mw)
            };
            pool.is_patient = !given.has_energy_rows && self.stores().any(is_held);
            Some(pool)
        };
        let pools: Option<Vec<CutPool>> = span.iter().map(pool).collect();
        let Some((security, mut pools)) = self.security.as_ref().zip(pools) else {
            return self.solve_with_rows(span, &mut [], effort, control);
        };
        let is_final = pools.iter().any(CutPool::is_final);
        let period = |given: &Given<'_>| {
            (
                &self.instance.loads[given.period][..],
                self.abilities(given.period, |row| given.fleet[row]),
            )
        };
        let periods: Vec<_> = span.iter().map(period).collect();
        let solve = |pools: &mut [CutPool],
                     warm: Option<&[SolvedPeriod]>,
                     unsecured: Option<&[SolvedPeriod]>| {
            let given = |index: usize| Given {
                warm: warm.map(|own| &own[index]).or(span[index].warm),
                unsecured: unsecured.map(|own| &own[index]),
                ..span[index]
            };
            let span: Vec<Given<'_>> = (0..span.len()).map(given).collect();
            if let Some(solved) =
                self.solve_with_no_sacrifice(&span, warm.is_none(), pools, control)
            {
                return Ok(solved);
            } else if warm.is_none() {
                return self.solve_with_rows(&span, pools, effort, control);
            }
            // Soft rows take no solution away, so a failure is the solver's. The surer ones are slow.
            let is_full = matches!(effort, Effort::Full(_));
            let may_insist = is_full || ((span.len() == 1 || is_final) && !security.is_large);
            self.solve_with_rows(
                &span,
                pools,
                if is_full { Effort::Quick } else { effort },
                control,
            )
            .or_else(|stop| match may_insist {
                true => self.solve_with_rows(&span, pools, Effort::THOROUGH, control),
                false => Err(stop),
            })
        };
        let mut solved = security.secure(&mut pools, &periods, solve)?;
        for (solved, pool) in solved.iter_mut().zip(pools) {
            let plain_mw = pool.plain_shed_mw.unwrap_or(f64::INFINITY);
            let further_mw =
                (solved.dispatch.total_shed_mw() - SHED_ROOM * plain_mw - NEGLIGIBLE_MW).max(0.0);
            solved.objective +=
                self.period_h * (pool.penalty + SHED_MULTIPLE * security.price * further_mw);
            solved.pool = Some(pool);
        }
        Ok(solved)
    }

    /// Rows in flows would pay for shedding load or missing a balance. Where the start sheds none,
    /// neither is offered. Other units may mend its balances, so the first round tries even so.
    fn solve_with_no_sacrifice(
        &self,
        span: &[Given<'_>],
        is_first: bool,
        pools: &mut [CutPool],
        control: &Control,
    ) -> Option<Vec<SolvedPeriod>> {
        if !self.plan.has_sparse_security || !pools.iter().any(CutPool::has_rows) {
            return None;
        }
        let is_capped = |given: &Given<'_>| {
            let is_sound = |own: &&SolvedPeriod| {
                own.sacrifice_mw() < NEGLIGIBLE_MW
                    && (is_first || own.dispatch.imbalances.is_empty())
            };
            given.warm.filter(is_sound).is_some() && given.unsecured.is_none()
        };
        if !span.iter().all(is_capped) {
            return None;
        }
        let mut none = SolvedPeriod::around(span[0].warm?.dispatch.clone());
        none.dispatch.shed_mw.fill(0.0);
        let span: Vec<_> =
            span.iter().map(|&own| Given { unsecured: Some(&none), ..own }).collect();
        self.solve_with_rows(&span, pools, Effort::Quick, control).ok()
    }

    /// The same commitment under the pools that `pool` gives by period. If it `is_held`, each
    /// period keeps within reach of its neighbours' present dispatch.
    pub fn reguard(
        &self,
        scored: &Scored,
        pool: impl Fn(usize) -> CutPool,
        is_held: bool,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let with_guard = |(period, own): (usize, &Arc<SolvedPeriod>)| SolvedPeriod {
            pool: Some(pool(period)),
            ..(**own).clone()
        };
        let warm: Vec<SolvedPeriod> = scored.periods.iter().enumerate().map(with_guard).collect();
        if !is_held {
            return self.score_near(
                &scored.on,
                |period| Some(&warm[period]),
                Effort::Quick,
                control,
            );
        }
        let held = self.hold(&scored.on, scored.outputs_mw(), |_, _| false);
        let effort = if scored.is_balanced() { Effort::THOROUGH } else { self.elastic() };
        let solve = |period: usize| {
            let solved = self.solve_within(
                &scored.on,
                period,
                &held[period],
                Some(&warm[period]),
                effort,
                control,
            );
            // At the end, a period that there was no time for is still within its windows.
            let is_final = warm[period].pool.as_ref().is_some_and(CutPool::is_final);
            solved.or_else(|stop| {
                if is_final && stop == Stop::Interrupted {
                    Ok(scored.periods[period].clone())
                } else {
                    Err(stop)
                }
            })
        };
        Ok(self.scored(&scored.on, self.for_each_period(control, solve)?))
    }

    /// The last word on a commitment: every contingency is tried, and outages that it cannot meet are
    /// set aside. The periods are first held apart, which is quick, and then joined, unless they are large
    /// and nothing more was set aside.
    pub fn settle(&self, scored: &Scored, control: &Control) -> Result<Scored, Unscored> {
        let pool = |period: usize| {
            let mut pool = scored.periods[period].pool.clone().unwrap_or_default();
            pool.make_final();
            pool
        };
        let held = self
            .reguard(scored, pool, true, control)
            .map(|own| self.free_stores(own, Effort::Quick, control));
        let rank = |own: &Scored| {
            let pools = own.periods.iter().flat_map(|period| &period.pool);
            (pools.map(CutPool::unmet).sum::<usize>(), own.objective)
        };
        if control.should_stop()
            || (self.plan.ramps == Ramps::Windows
                && held.as_ref().is_ok_and(|own| rank(own).0 <= rank(scored).0))
        {
            return held;
        }
        match (held, self.reguard(scored, pool, false, control)) {
            (Ok(held), Ok(joined)) => Ok(if rank(&held) < rank(&joined) { held } else { joined }),
            (held, joined) => held.or(joined),
        }
    }

    /// Guards for a search from a schedule that is not secured. Outages that cannot be met even with
    /// every unit on and free of its minimum output, and with no limit on stored energy, are set aside.
    pub fn guards_for_search(
        &self,
        security: &SecurityConstraints<'_>,
        plain: &Scored,
        control: &Control,
    ) -> Vec<CutPool> {
        let fleets = self.fleets(&plain.on);
        let of_period = |(period, solved): (usize, &Arc<SolvedPeriod>)| {
            if control.should_stop() {
                return CutPool::fresh(false);
            }
            let abilities = &self.abilities(period, |row| fleets[period][row]);
            let (dispatch, loads) = (&solved.dispatch, &self.instance.loads[period]);
            let mut pool = CutPool::screened(security, Operation { dispatch, loads, abilities });
            pool.plain_shed_mw = Some(dispatch.total_shed_mw());
            let window = |unit: &Unit| {
                let (low_mw, high_mw) = unit.limits_mw(period);
                let is_free = unit.forced(period).is_none();
                (unit.forced(period) != Some(false)).then(|| Window {
                    low_mw: if is_free { low_mw.min(0.0) } else { low_mw },
                    high_mw,
                    ceiling_mw: unit.holds_reserve().then_some(high_mw),
                })
            };
            let second = pool.for_giving_up(security.is_large).and_then(|second| {
                let fleet: Fleet = self.units.iter().map(window).collect();
                let warm = SolvedPeriod { pool: Some(second), ..(**solved).clone() };
                self.solve_period(period, &fleet, Some(&warm), Effort::Quick, control).ok()?.pool
            });
            second.inspect(|second| pool.set_aside_as(second));
            pool
        };
        parallel::map(plain.periods.iter().enumerate(), of_period).collect()
    }
}
