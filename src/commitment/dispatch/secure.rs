//! Dispatches that answer to outages and forecast errors.

use std::sync::Arc;

use super::evaluate::{Accuracy, Evaluation};
use super::solved::{Fleet, NEGLIGIBLE_MW, Scored, SolvedPeriod, Unscored};
use super::span::Given;
use crate::commitment::instance::unit::{Duty, Unit, Window};
use crate::commitment::problem::Problem;
use crate::commitment::settings::{CommitSettings, Method};
use crate::control::Control;
use crate::opf::{
    Ability, Allowance, CutPool, Effort, Phase, SecurityConstraints, Setting, Stop, UnitKind,
};
use crate::parallel;
use crate::stress::{Hazards, Margins};

/// Load that a search sheds beyond what it did with no regard to security costs this many times
/// as much as passing a limit, so that no commitment sheds it to meet an outage or a risk.
const SHED_MULTIPLE: f64 = 1e3;
const SHED_ROOM: f64 = 1.01;

impl<'a> Problem<'a> {
    /// From now on, a dispatch that starts from a secured one is secured too.
    pub fn set_security(&mut self, hazards: &'a Hazards<'a>, settings: &CommitSettings) {
        let margins =
            if settings.method == Method::Taylor { Margins::Taylor } else { Margins::Cbla };
        let units = self.units[..self.first_link_row()]
            .iter()
            .filter(|unit| unit.duty != Duty::Unavailable);
        let dearest = |unit: &Unit| {
            unit.costs().iter().map(|cost| cost.at(unit.max_mw)).fold(f64::MIN, f64::max)
        };
        let full_outputs = units.map(|unit| (unit.max_mw, dearest(unit)));
        self.security = SecurityConstraints::new(hazards, margins, self.size().buses, full_outputs);
    }

    pub fn setting(&self, period: usize, fleet: &Fleet) -> Setting<'a> {
        let abilities = self.abilities(period, |row| fleet[row]);
        Setting { period, loads: &self.instance.loads[period], abilities }
    }

    pub(super) fn abilities(
        &self,
        period: usize,
        window: impl Fn(usize) -> Option<Window>,
    ) -> Vec<Ability> {
        let ability = |(row, unit): (usize, &Unit)| {
            let (low_mw, high_mw) = unit.limits_mw(period);
            Ability {
                kind: match self.is_held(row) {
                    true => UnitKind::Store,
                    false if unit.can_rise() => UnitKind::Dispatchable,
                    false => UnitKind::Renewable,
                },
                is_on: window(row).is_some(),
                range_mw: (window(row).map_or(low_mw, |window| window.low_mw.min(low_mw)), high_mw),
                bus: self.network.generator_buses[row].filter(|_| unit.duty != Duty::Unavailable),
            }
        };
        self.units.iter().enumerate().map(ability).collect()
    }

    /// Consecutive periods together. Each takes over the cuts of its warm start, if that has any.
    pub(super) fn solve_span(
        &self,
        span: &[Given<'_>],
        phase: Phase,
        effort: Effort,
        control: &Control,
    ) -> Result<Vec<SolvedPeriod>, Stop> {
        let pool = |given: &Given<'_>| Some(given.warm?.pool.as_ref()?.inherited(phase));
        let pools: Option<Vec<CutPool>> = span.iter().map(pool).collect();
        let Some((security, mut pools)) = self.security.as_ref().zip(pools) else {
            return self.solve_with_rows(span, &mut [], effort, control);
        };
        let mut solve = |pools: &mut [CutPool],
                         warm: Option<&[SolvedPeriod]>,
                         allowances: Option<&[Allowance]>| {
            let given = |index: usize| Given {
                warm: warm.map(|periods| &periods[index]).or(span[index].warm),
                allowance: allowances.map(|periods| &periods[index]),
                ..span[index]
            };
            let span: Vec<Given<'_>> = (0..span.len()).map(given).collect();
            // Soft rows take no solution away, so after the first solve a failure is the solver's.
            let effort = match (warm, allowances) {
                (None, None) => effort,
                (None, Some(_)) => Effort::Quick,
                (Some(_), _) => Effort::Persistent,
            };
            self.solve_with_rows(&span, pools, effort, control)
        };
        let settings: Vec<_> =
            span.iter().map(|given| self.setting(given.period, given.fleet)).collect();
        let serves_all = span.iter().all(|given| given.warm.is_some_and(SolvedPeriod::serves_all));
        let mut solved = security.secure(&mut pools, &settings, serves_all, &mut solve)?;
        for (solved, pool) in solved.iter_mut().zip(pools) {
            let allowed_mw =
                SHED_ROOM * solved.plain_shed_mw.unwrap_or(f64::INFINITY) + NEGLIGIBLE_MW;
            let further_mw = (solved.dispatch.total_shed_mw() - allowed_mw).max(0.0);
            let shedding = if phase == Phase::Final {
                0.0
            } else {
                SHED_MULTIPLE * security.price * further_mw
            };
            solved.objective += self.period_h * (pool.penalty + shedding);
            solved.pool = Some(pool);
        }
        Ok(solved)
    }

    /// The secure dispatch of a commitment that was dispatched with no regard to security. `pools`
    /// has what is known of each period's outages.
    pub fn secure(
        &self,
        plain: &Scored,
        pools: &[CutPool],
        accuracy: Accuracy,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let with_pool = |(solved, pool): (&Arc<SolvedPeriod>, &CutPool)| {
            let plain_shed_mw = Some(solved.dispatch.total_shed_mw());
            Arc::new(SolvedPeriod { pool: Some(pool.clone()), plain_shed_mw, ..(**solved).clone() })
        };
        let near = self.scored(&plain.on, plain.periods.iter().zip(pools).map(with_pool).collect());
        let effort = if plain.is_balanced() { Effort::THOROUGH } else { self.elastic() };
        self.evaluate(Evaluation::new(&plain.on, Some(&near), accuracy, effort), control)
    }

    /// The final dispatch under outages and errors, if there are any, with nothing known of them.
    pub fn secure_afresh(&self, plain: Scored, control: &Control) -> Result<Scored, Unscored> {
        match self.security {
            Some(_) => self.secure(
                &plain,
                &vec![CutPool::default(); self.periods],
                Accuracy::Final,
                control,
            ),
            None => Ok(plain),
        }
    }

    /// For each period, a pool that has given up the outages that cannot be met even with every
    /// unit on and free of its minimum output, and with no limit on stored energy.
    pub fn triage(&self, plain: &Scored, control: &Control) -> Vec<CutPool> {
        let has_outages =
            self.security.as_ref().is_some_and(|security| !security.hazards.outages.is_empty());
        let of_period = |(period, solved): (usize, &Arc<SolvedPeriod>)| {
            if !has_outages {
                return CutPool::default();
            }
            let window = |unit: &Unit| {
                let ((low_mw, high_mw), forced) = (unit.limits_mw(period), unit.forced(period));
                (forced != Some(false)).then(|| Window {
                    low_mw: if forced.is_none() { low_mw.min(0.0) } else { low_mw },
                    high_mw,
                    ceiling_mw: unit.holds_reserve().then_some(high_mw),
                })
            };
            let fleet: Fleet = self.units.iter().map(window).collect();
            let warm = SolvedPeriod { pool: Some(CutPool::default()), ..(**solved).clone() };
            let given = Given { warm: Some(&warm), ..Given::new(period, &fleet) };
            let solved = self.solve_span(&[given], Phase::Triage, Effort::Quick, control).ok();
            solved.and_then(|mut solved| solved.remove(0).pool).unwrap_or_default().outages_only()
        };
        parallel::map(plain.periods.iter().enumerate(), of_period).collect()
    }
}
