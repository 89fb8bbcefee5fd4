//! Stores in the dispatch. Each is held to a path while periods are solved apart, and all periods
//! are solved together to find a better path.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::evaluate::{Accuracy, Evaluation};
use super::solved::{Fleet, Scored, SolvedPeriod, Unscored};
use super::span::{Given, Part};
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::opf::{Point, Program, Stop};

/// In $/MWh. Where power is free, it keeps a store from charging and discharging at once.
const TIE_BREAK: f64 = 0.01;
/// Doing both may waste this much of a store's energy over the horizon.
const NEGLIGIBLE_MWH: f64 = 1e-3;

/// What keeps the stores from charging and discharging at once.
#[derive(Default)]
pub(super) struct Modes {
    /// By row and period, whether a store only charges or only discharges. Others may do both.
    charges: BTreeMap<(usize, usize), bool>,
    /// Whether any use of a store is priced like shed load, so that it does only what it must.
    is_sparing: bool,
}

impl Modes {
    /// After modes that left no solution. Returns whether there is another way to try.
    pub fn start_over(&mut self) -> bool {
        let has_other = !self.is_sparing && !self.charges.is_empty();
        *self = Self { is_sparing: true, ..Self::default() };
        has_other
    }
}

/// A store's columns in one period.
pub(super) struct Cycle {
    row: usize,
    period: usize,
    charge: Option<usize>,
    discharge: Option<usize>,
}

impl Problem<'_> {
    /// The windows of a dispatch's commitment, with each store held to its path there.
    pub fn fleets_at(&self, scored: &Scored) -> Vec<Fleet> {
        let mut fleets = self.fleets(&scored.on);
        for (fleet, solved) in fleets.iter_mut().zip(&scored.periods) {
            for (row, _) in self.stores() {
                fleet[row] = Some(Window::held_at(solved.dispatch.p_mw[row]));
            }
        }
        fleets
    }

    /// The same dispatch or a better one, with the stores on their best paths. That takes one
    /// program of the whole horizon, so a search does it only where its spans are that long.
    pub(super) fn free_stores(
        &self,
        asked: Evaluation<'_>,
        held: Scored,
        control: &Control,
    ) -> Scored {
        let is_final = asked.accuracy == Accuracy::Final;
        let span = if is_final { self.tuning.final_span } else { self.tuning.search_span };
        if !is_final && (span < self.periods || held.objective > self.cutoff(asked)) {
            return held;
        }
        let (mut fleets, has_ramp_rows) = (self.fleets(&held.on), span >= self.periods);
        if !has_ramp_rows {
            let units = ..self.instance.units.len();
            for (fleet, narrow) in
                fleets.iter_mut().zip(self.hold(&held.on, held.outputs_mw(), |_| false))
            {
                fleet[units].copy_from_slice(&narrow[units]);
            }
        }
        match self.solve_whole(asked, &fleets, has_ramp_rows, &held.periods, control) {
            Ok(freed) if is_final && !held.beats_at_last(&freed) => freed,
            Ok(freed) if !is_final && freed.beats(&held) => freed,
            _ => held,
        }
    }

    /// For a commitment that has no dispatch while the stores are held. Its periods are first solved
    /// as if the stores had no limit on their energy, which names those that have no solution.
    pub(super) fn lean_on_stores(
        &self,
        asked: Evaluation<'_>,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let fleets = self.fleets(asked.on);
        let apart = self.for_each_period(control, |period| {
            let warm = asked.near.map(|near| &*near.periods[period]);
            self.solve_period(period, &fleets[period], warm, asked.effort, control).map(Arc::new)
        })?;
        self.solve_whole(asked, &fleets, true, &apart, control)
    }

    fn solve_whole(
        &self,
        asked: Evaluation<'_>,
        fleets: &[Fleet],
        has_ramp_rows: bool,
        warm: &[Arc<SolvedPeriod>],
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let linked: Vec<usize> =
            if has_ramp_rows { (0..self.units.len()).collect() } else { Vec::new() };
        let offers: Vec<_> =
            (0..self.periods).map(|period| self.elastic_offers(asked, period)).collect();
        let given = |period: usize| Given {
            linked: &linked,
            warm: Some(&warm[period]),
            has_energy_rows: true,
            elastic_offers: &offers[period],
            ..Given::new(period, &fleets[period])
        };
        let span: Vec<Given<'_>> = (0..self.periods).map(given).collect();
        match self.solve_span(&span, asked.accuracy.into(), asked.effort, control) {
            Ok(solved) => Ok(self.scored(asked.on, solved.into_iter().map(Arc::new).collect())),
            Err(Stop::Interrupted) => Err(Unscored::Stopped),
            Err(stop) => Err(Unscored::Ramps(stop)),
        }
    }

    /// p = d - c, and e_t = retention e_{t-1} + h (efficiency c - d / efficiency + inflow - spill).
    /// `parts` is the whole horizon. Each energy column counts from its least value.
    pub(super) fn add_energy_rows(
        &self,
        program: &mut Program<'_>,
        parts: &[Part<'_>],
        modes: &Modes,
    ) -> Vec<Cycle> {
        let (base, period_h, mut cycles) = (self.case.base_mva, self.period_h, Vec::new());
        let (horizon, last) = (self.instance.horizon, self.periods - 1);
        for (row, store) in self.stores() {
            let guess_mw =
                |part: &Part<'_>| part.given.warm.map_or(0.0, |warm| warm.dispatch.p_mw[row]);
            let guesses = store.levels(horizon, &parts.iter().map(guess_mw).collect::<Vec<_>>());
            let add_energy = |program: &mut Program<'_>, period: usize| {
                let (least_mwh, most_mwh) = store.limits_mwh(horizon, period);
                let guess = (guesses[period].stored_mwh - least_mwh) / base;
                (program.add_column((most_mwh - least_mwh) / base, 0.0, guess), least_mwh)
            };
            let closing = store.is_cyclic.then(|| add_energy(program, last));
            let (mut before, mut fixed_mwh) = closing.unwrap_or((None, store.initial_mwh));
            for (period, part) in parts.iter().enumerate() {
                let Some(output) = &part.outputs[row] else { continue };
                let (terms, guess_mw) = (store.during(period), guess_mw(part));
                let retention = terms.retention(period_h);
                let mut side = |charges: bool, most_mw: f64, guess_mw: f64| {
                    let is_allowed =
                        modes.charges.get(&(row, period)).is_none_or(|&mode| mode == charges);
                    let most = f64::from(is_allowed) * most_mw / base;
                    let price = if modes.is_sparing { 0.1 * self.shed_price } else { TIE_BREAK };
                    program.add_column(most, price * base, guess_mw.max(0.0) / base)
                };
                let charge = side(true, terms.charge_mw, -guess_mw);
                let discharge = side(false, terms.discharge_mw, guess_mw);
                let (energy, least_mwh) = closing
                    .filter(|_| period == last)
                    .unwrap_or_else(|| add_energy(program, period));
                let spill = program.add_column(
                    terms.most_spill_mw() / base,
                    0.0,
                    guesses[period].spill_mw / base,
                );
                let weighted = |terms: &[(Option<usize>, f64)]| -> Vec<(usize, f64)> {
                    terms.iter().filter_map(|&(column, weight)| Some((column?, weight))).collect()
                };
                let mut net = weighted(&[(charge, 1.0), (discharge, -1.0)]);
                net.extend(output.terms(1.0));
                program.equal(&net, -output.fixed_pu, 0.0);
                let gain = weighted(&[
                    (energy, 1.0),
                    (before, -retention),
                    (charge, -period_h * terms.charge_efficiency),
                    (discharge, period_h / terms.discharge_efficiency),
                    (spill, period_h),
                ]);
                let given_mwh = retention * fixed_mwh + period_h * terms.inflow_mw;
                program.equal(&gain, (given_mwh - least_mwh) / base, 0.0);
                program.start_row_group();
                (before, fixed_mwh) = (energy, least_mwh);
                cycles.push(Cycle { row, period, charge, discharge });
            }
        }
        cycles
    }

    /// Where a store charges and discharges at once, leaves it one of the two: in time order, it
    /// charges if it has room for that, and else makes room. Returns whether any did both.
    pub(super) fn choose_modes(&self, cycles: &[Cycle], point: &Point, modes: &mut Modes) -> bool {
        let mw = |column: Option<usize>| {
            column.map_or(0.0, |column| point.column(column) * self.case.base_mva)
        };
        let known = modes.charges.len();
        for ((_, store), cycles) in self.stores().zip(cycles.chunk_by(|a, b| a.row == b.row)) {
            let wasted_mwh = |cycle: &Cycle| {
                let terms = store.during(cycle.period);
                let loss = terms.discharge_efficiency.recip() - terms.charge_efficiency;
                loss * self.period_h * mw(cycle.charge).min(mw(cycle.discharge))
            };
            if cycles.iter().map(wasted_mwh).sum::<f64>() <= NEGLIGIBLE_MWH {
                continue;
            }
            let net_mw = |cycle: &Cycle| mw(cycle.discharge) - mw(cycle.charge);
            let mut held_mwh = store
                .opening_mwh(self.instance.horizon, &cycles.iter().map(net_mw).collect::<Vec<_>>());
            for cycle in cycles {
                let (terms, mut output_mw) = (store.during(cycle.period), net_mw(cycle));
                if wasted_mwh(cycle) > NEGLIGIBLE_MWH / cycles.len() as f64 {
                    let half_mwh =
                        terms.energy_after(held_mwh, -0.5 * mw(cycle.charge), self.period_h);
                    let is_last = cycle.period + 1 == self.periods;
                    let charges = output_mw < 0.0 && (half_mwh <= terms.max_mwh || is_last);
                    modes.charges.insert((cycle.row, cycle.period), charges);
                    output_mw = if charges { -mw(cycle.charge) } else { mw(cycle.discharge) };
                }
                held_mwh = terms
                    .energy_after(held_mwh, output_mw, self.period_h)
                    .clamp(terms.min_mwh, terms.max_mwh);
            }
        }
        modes.charges.len() > known
    }
}
