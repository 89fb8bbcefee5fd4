//! Dispatches that answer to outages and forecast errors.

use std::sync::Arc;

use super::solved::{Fleet, Scored, SolvedPeriod, Unscored};
use super::span::Given;
use crate::commitment::instance::unit::{Duty, Unit, Window};
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::Ramps;
use crate::commitment::{CommitSettings, Method};
use crate::control::Control;
use crate::opf::{Ability, Effort, Guard, Operation, Outcome, Protection, Stop, UnitKind};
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
        self.protection =
            Protection::new(hazards, margins, self.plan.has_sparse_security, full_outputs);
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

    /// Consecutive periods together. Each takes over the guard of its warm start.
    pub(super) fn solve_span(
        &self,
        span: &[Given<'_>],
        effort: Effort,
        control: &Control,
    ) -> Result<Vec<SolvedPeriod>, Stop> {
        let guard = |given: &Given<'_>| {
            let known = given
                .warm
                .and_then(|warm| warm.guard.as_ref())
                .or(self.first_guards.get().map(|own| &own[given.period]))?;
            let mut guard = known
                .inherited(matches!(effort, Effort::Full(_)) && self.plan.ramps == Ramps::Joined);
            let is_held = |(row, _): (usize, _)| {
                given.fleet[row].is_some_and(|own: Window| own.low_mw == own.high_mw)
            };
            guard.is_patient = !given.has_energy_rows && self.stores().any(is_held);
            Some(guard)
        };
        let guards: Option<Vec<Guard>> = span.iter().map(guard).collect();
        let Some((protection, mut guards)) = self.protection.as_ref().zip(guards) else {
            return self.solve_with_rows(span, &mut [], effort, control);
        };
        let is_final = guards.iter().any(Guard::is_final);
        let period = |given: &Given<'_>| {
            (
                given.period,
                &self.instance.loads[given.period][..],
                self.abilities(given.period, |row| given.fleet[row]),
            )
        };
        let periods: Vec<_> = span.iter().map(period).collect();
        let solve = |guards: &mut [Guard],
                     warm: Option<&[SolvedPeriod]>,
                     unguarded: Option<&[SolvedPeriod]>| {
            let given = |index: usize| Given {
                warm: warm.map(|own| &own[index]).or(span[index].warm),
                unguarded: unguarded.map(|own| &own[index]),
                ..span[index]
            };
            let span: Vec<Given<'_>> = (0..span.len()).map(given).collect();
            if let Some(solved) =
                self.solve_with_no_sacrifice(&span, warm.is_none(), guards, control)
            {
                return Ok(solved);
            } else if warm.is_none() {
                return self.solve_with_rows(&span, guards, effort, control);
            }
            // Soft rows take no solution away, so a failure is the solver's. The surer ones are slow.
            let is_full = matches!(effort, Effort::Full(_));
            let may_insist = is_full || ((span.len() == 1 || is_final) && !protection.is_large);
            self.solve_with_rows(
                &span,
                guards,
                if is_full { Effort::Quick } else { effort },
                control,
            )
            .or_else(|stop| match may_insist {
                true => self.solve_with_rows(&span, guards, Effort::THOROUGH, control),
                false => Err(stop),
            })
        };
        let mut solved = protection.secure(&mut guards, &periods, solve)?;
        for (solved, guard) in solved.iter_mut().zip(guards) {
            let plain_mw = guard.plain_shed_mw.unwrap_or(f64::INFINITY);
            let further_mw =
                (solved.dispatch.total_shed_mw() - SHED_ROOM * plain_mw - NEGLIGIBLE_MW).max(0.0);
            solved.objective +=
                self.period_h * (guard.penalty + SHED_MULTIPLE * protection.price * further_mw);
            solved.guard = Some(guard);
        }
        Ok(solved)
    }

    /// Rows in flows would pay for shedding load or missing a balance. Where the start sheds none,
    /// neither is offered. Other units may mend its balances, so the first round tries even so.
    fn solve_with_no_sacrifice(
        &self,
        span: &[Given<'_>],
        is_first: bool,
        guards: &mut [Guard],
        control: &Control,
    ) -> Option<Vec<SolvedPeriod>> {
        if !self.plan.has_sparse_security || !guards.iter().any(Guard::has_rows) {
            return None;
        }
        let is_capped = |given: &Given<'_>| {
            let is_sound = |own: &&SolvedPeriod| {
                own.sacrifice_mw() < NEGLIGIBLE_MW
                    && (is_first || own.dispatch.imbalances.is_empty())
            };
            given.warm.filter(is_sound).is_some() && given.unguarded.is_none()
        };
        if !span.iter().all(is_capped) {
            return None;
        }
        let mut none = SolvedPeriod::around(span[0].warm?.dispatch.clone());
        none.dispatch.shed_mw.fill(0.0);
        let span: Vec<_> =
            span.iter().map(|&own| Given { unguarded: Some(&none), ..own }).collect();
        self.solve_with_rows(&span, guards, Effort::Quick, control).ok()
    }

    /// The same commitment under the guards that `guard` gives by period. If it `is_held`, each
    /// period keeps within reach of its neighbours' present dispatch.
    pub fn reguard(
        &self,
        scored: &Scored,
        guard: impl Fn(usize) -> Guard,
        is_held: bool,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let with_guard = |(period, own): (usize, &Arc<SolvedPeriod>)| SolvedPeriod {
            guard: Some(guard(period)),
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
            let is_final = warm[period].guard.as_ref().is_some_and(Guard::is_final);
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

    /// The last word on a commitment: every hazard is tried, and outages that it cannot meet are
    /// set aside. The periods are first held apart, which is quick, and then joined, unless they are large
    /// and nothing more was set aside.
    pub fn settle(&self, scored: &Scored, control: &Control) -> Result<Scored, Unscored> {
        let guard = |period: usize| {
            let mut guard = scored.periods[period].guard.clone().unwrap_or_default();
            guard.make_final();
            guard
        };
        let held = self
            .reguard(scored, guard, true, control)
            .map(|own| self.free_stores(own, Effort::Quick, control));
        let rank = |own: &Scored| {
            let guards = own.periods.iter().flat_map(|period| &period.guard);
            (guards.map(Guard::unmet).sum::<usize>(), own.objective)
        };
        if control.should_stop()
            || (self.plan.ramps == Ramps::Windows
                && held.as_ref().is_ok_and(|own| rank(own).0 <= rank(scored).0))
        {
            return held;
        }
        match (held, self.reguard(scored, guard, false, control)) {
            (Ok(held), Ok(joined)) => Ok(if rank(&held) < rank(&joined) { held } else { joined }),
            (held, joined) => held.or(joined),
        }
    }

    /// Guards for a search from a schedule that is not secured. Outages that cannot be met even with
    /// every unit on and free of its minimum output, and with no limit on stored energy, are set aside.
    pub fn guards_for_search(
        &self,
        protection: &Protection<'_>,
        plain: &Scored,
        control: &Control,
    ) -> Vec<Guard> {
        let fleets = self.fleets(&plain.on);
        let of_period = |(period, solved): (usize, &Arc<SolvedPeriod>)| {
            if control.should_stop() {
                return Guard::fresh(false);
            }
            let abilities = &self.abilities(period, |row| fleets[period][row]);
            let (dispatch, loads) = (&solved.dispatch, &self.instance.loads[period]);
            let mut guard =
                Guard::screened(protection, Operation { period, dispatch, loads, abilities });
            guard.plain_shed_mw = Some(dispatch.total_shed_mw());
            let window = |unit: &Unit| {
                let (low_mw, high_mw) = unit.limits_mw(period);
                let is_free = unit.forced(period).is_none();
                (unit.forced(period) != Some(false)).then(|| Window {
                    low_mw: if is_free { low_mw.min(0.0) } else { low_mw },
                    high_mw,
                    ceiling_mw: unit.holds_reserve().then_some(high_mw),
                })
            };
            let second = guard.for_giving_up(protection.is_large).and_then(|second| {
                let fleet: Fleet = self.units.iter().map(window).collect();
                let warm = SolvedPeriod { guard: Some(second), ..(**solved).clone() };
                self.solve_period(period, &fleet, Some(&warm), Effort::Quick, control).ok()?.guard
            });
            second.inspect(|second| guard.set_aside_as(second));
            guard
        };
        parallel::map(plain.periods.iter().enumerate(), of_period).collect()
    }
}
