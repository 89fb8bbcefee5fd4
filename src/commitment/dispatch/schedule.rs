//! A dispatch written out as a schedule, and verified.

use super::solved::Scored;
use crate::commitment::problem::Problem;
use crate::commitment::verify::{FaultKind, find_faults};
use crate::commitment::{Schedule, ScheduleHour, Store};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::opf::{CutPool, Dispatch};
use crate::stress::Hazards;

impl Schedule {
    pub(crate) fn new(problem: &Problem<'_>, scored: &Scored, method: &str) -> Self {
        let (startup_cost, shutdown_cost) = problem.switching_costs(&scored.on);
        let fleets = problem.fleets(&scored.on);
        let ramping = problem.ramping(&fleets, &scored.periods);
        let dispatches = || scored.periods.iter().map(|period| &period.dispatch);
        let (instance, units) = (problem.instance, problem.instance.units.len());
        let links = problem.first_link_row();
        let path_mw =
            |row: usize| dispatches().map(|dispatch| dispatch.p_mw[row]).collect::<Vec<_>>();
        let levels: Vec<_> = (instance.stores.iter().zip(units..))
            .map(|(store, row)| store.levels(instance.horizon, &path_mw(row)))
            .collect();
        let spilling =
            if instance.stores.iter().any(Store::has_inflow) { &levels[..] } else { &[] };
        let ends = |outputs: &[f64], side: usize| -> Vec<f64> {
            outputs[links..].iter().skip(side).step_by(2).copied().collect()
        };
        let pool = |period: usize| scored.periods[period].pool.as_ref();
        let periods = dispatches().enumerate().map(|(period, dispatch)| ScheduleHour {
            cost: problem.period_h
                * (dispatch.generation_cost + problem.shed_price * dispatch.total_shed_mw()),
            load_mw: problem.instance.load_mw(period),
            reserve_mw: ramping[period].reserve_mw,
            on: scored.on[..units].iter().map(|on| on[period].into()).collect(),
            p_mw: dispatch.p_mw[..units].to_vec(),
            q_mvar: dispatch.q_mvar[..units].to_vec(),
            vm_pu: dispatch.vm.clone(),
            va_deg: dispatch.va_rad.iter().map(|angle| angle.to_degrees()).collect(),
            shed_mw: dispatch.shed_mw.clone(),
            shunt_mvar: dispatch.shunt_mvar.clone(),
            binding: problem.binding_limits(&fleets[period], &scored.periods[period]),
            price_per_mwh: (dispatch.prices.iter().enumerate())
                .map(|(bus, price)| {
                    price.re + pool(period).map_or(0.0, |pool| pool.load_price(bus))
                })
                .collect(),
            storage_mw: dispatch.p_mw[units..links].to_vec(),
            storage_mvar: dispatch.q_mvar[units..links].to_vec(),
            stored_mwh: levels.iter().map(|levels| levels[period].stored_mwh).collect(),
            spill_mw: spilling.iter().map(|levels| levels[period].spill_mw).collect(),
            link_sent_mw: ends(&dispatch.p_mw, 0).iter().map(|mw| 0.0 - mw).collect(),
            link_received_mw: ends(&dispatch.p_mw, 1),
            link_from_mvar: ends(&dispatch.q_mvar, 0),
            link_to_mvar: ends(&dispatch.q_mvar, 1),
        });
        let in_all =
            |rate: fn(&Dispatch) -> f64| problem.period_h * dispatches().map(rate).sum::<f64>();
        let generation_cost = in_all(|dispatch| dispatch.generation_cost);
        let shed_mwh = in_all(Dispatch::total_shed_mw);
        let shed_cost = problem.shed_price * shed_mwh;
        let explain = |period: usize| {
            problem.explain(
                period,
                &fleets[period],
                &scored.periods[period],
                ramping[period].reserve_mw,
            )
        };
        Self {
            method: method.to_owned(),
            case: Some(instance.case.id()),
            total_cost: generation_cost + startup_cost + shutdown_cost + shed_cost,
            generation_cost,
            startup_cost,
            shutdown_cost,
            shed_cost,
            shed_mwh,
            shed_price: Some(problem.shed_price),
            explanations: (0..problem.periods).filter_map(explain).collect(),
            generators: (0..units).map(|row| problem.case.generator_label(row)).collect(),
            buses: problem.network.numbers.clone(),
            stores: (problem.instance.stores.iter().zip(0..))
                .map(|(store, row)| store.label(row))
                .collect(),
            links: instance.links.iter().map(|link| link.name.clone()).collect(),
            bus_names: match problem.case.labels.goes_by_names {
                true => problem.case.buses.iter().map(|bus| bus.name.clone()).collect(),
                false => Vec::new(),
            },
            times: instance.clock().stamps(),
            assumed: instance.assumed,
            period_h: Some(problem.period_h).filter(|&period_h| period_h != 1.0),
            hours: periods.collect(),
            ..Self::default()
        }
    }

    /// Adds what the outages and fresh errors break, and what the dispatch knew it could not meet.
    /// `triage` has, by period, what no commitment can.
    pub(crate) fn summarised(
        mut self,
        problem: &Problem<'_>,
        scored: &Scored,
        triage: &[CutPool],
        hazards: &Hazards<'_>,
        control: &Control,
    ) -> Result<Self> {
        let pools = || scored.periods.iter().map(|solved| solved.pool.as_ref());
        self.errors = hazards.security.risk.map(|_| CutPool::unmet_hours(pools()));
        let mut schedule = problem.instance.summarised(self, hazards, control)?;
        if let Some((security, report)) = problem.security.as_ref().zip(schedule.outages.as_mut()) {
            let pools: Vec<_> =
                pools().enumerate().map(|(period, pool)| [pool, triage.get(period)]).collect();
            security.name_set_aside(report, &pools);
        }
        Ok(schedule.with_verdict(hazards.security, control))
    }

    /// Refuses a schedule with any fault but short reserve, which is explained instead.
    pub(crate) fn verified(problem: &Problem<'_>, scored: &Scored, method: &str) -> Result<Self> {
        let schedule = Self::new(problem, scored, method);
        for hour in &schedule.hours {
            problem.instance.case.require_bounded(&hour.p_mw, &hour.q_mvar, problem.far_mw)?;
        }
        let (found, _) = find_faults(&schedule, problem.instance)?;
        let faults: Vec<String> = found.iter().map(|fault| fault.text.clone()).collect();
        if found.iter().any(|fault| fault.kind != FaultKind::Reserve) {
            return Err(Error::NoSolution(format!(
                "the schedule failed its own verification: {}",
                faults.join("; ")
            )));
        }
        Ok(Self { faults, ..schedule })
    }
}
