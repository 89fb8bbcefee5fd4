//! Stores in the dispatch. Each is held to a path while periods are solved apart, and all periods
//! are solved together to find a better path.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::solved::{Fleet, Scored, SolvedPeriod, Unscored};
use super::span::{Given, Part};
use crate::commitment::Commitment;
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::opf::{Effort, Point, Program};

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
    /// The windows of a commitment, with each store held to its path in a `similar` dispatch, or
    /// at rest.
    pub fn fleets_near<'s>(
        &self,
        on: &Commitment,
        similar: impl Fn(usize) -> Option<&'s SolvedPeriod>,
    ) -> Vec<Fleet> {
        let mut fleets = self.fleets(on);
        for (period, fleet) in fleets.iter_mut().enumerate() {
            for (row, _) in self.stores() {
                let known_mw = similar(period).map(|own| own.dispatch.p_mw[row]);
                fleet[row] =
                    Some(Window::held_at(known_mw.unwrap_or_else(|| self.resting_mw(row, period))));
            }
        }
        fleets
    }

    /// The same dispatch or a cheaper one, with the stores on their best paths.
    pub fn free_stores(&self, held: Scored, effort: Effort, control: &Control) -> Scored {
        if !self.has_stores() {
            return held;
        }
        let (mut fleets, has_windows) = (self.fleets(&held.on), self.has_many_ramps(&held.on));
        if has_windows {
            for (fleet, narrow) in
                fleets.iter_mut().zip(self.hold(&held.on, held.outputs_mw(), |_, _| false))
            {
                let units = ..self.instance.units.len();
                fleet[units].copy_from_slice(&narrow[units]);
            }
        }
        let freed =
            self.solve_whole(&held.on, &fleets, !has_windows, &held.periods, effort, control);
        freed.ok().filter(|freed| freed.beats(&held)).unwrap_or(held)
    }

    /// For a commitment that has no dispatch while the stores rest. Its periods are first solved
    /// as if the stores had no limit on their energy, which names those that have no solution.
    pub(super) fn lean_on_stores(
        &self,
        on: &Commitment,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let fleets = self.fleets(on);
        let apart = self.for_each_period(control, |period| {
            self.solve_period(period, &fleets[period], None, effort, control).map(Arc::new)
        })?;
        self.solve_whole(on, &fleets, true, &apart, effort, control)
    }

    fn solve_whole(
        &self,
        on: &Commitment,
        fleets: &[Fleet],
        has_ramp_rows: bool,
        warm: &[Arc<SolvedPeriod>],
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let linked: Vec<usize> = (0..self.units.len()).filter(|_| has_ramp_rows).collect();
        let given = |period: usize| Given {
            linked: &linked,
            warm: Some(&warm[period]),
            has_energy_rows: true,
            ..Given::new(period, &fleets[period])
        };
        match self.solve_span(&(0..self.periods).map(given).collect::<Vec<_>>(), effort, control) {
            Ok(solved) => Ok(self.scored(on, solved.into_iter().map(Arc::new).collect())),
            Err(_) if control.should_stop() => Err(Unscored::Stopped),
            Err(stop) => Err(Unscored::Ramps(stop)),
        }
    }

    /// p = d - c, and e_t = retention e_{t-1} + h (efficiency c - d / efficiency). `parts` is the
    /// whole horizon. Each energy column counts from its least value.
    pub(super) fn add_energy_rows(
        &self,
        program: &mut Program<'_>,
        parts: &[Part<'_>],
        modes: &Modes,
    ) -> Vec<Cycle> {
        let (base, period_h, mut cycles) = (self.case.base_mva, self.period_h, Vec::new());
        for (row, store) in self.stores() {
            let retention = store.retention(period_h);
            let (mut before, mut fixed_mwh, mut guess_mwh) =
                (None, store.initial_mwh, store.initial_mwh);
            for (period, part) in parts.iter().enumerate() {
                let Some(output) = &part.outputs[row] else { continue };
                let guess_mw = part.given.warm.map_or(0.0, |warm| warm.dispatch.p_mw[row]);
                guess_mwh = store.energy_after(guess_mwh, guess_mw, period_h);
                let mut side = |charges: bool, most_mw: f64, guess_mw: f64| {
                    let is_allowed =
                        modes.charges.get(&(row, period)).is_none_or(|&mode| mode == charges);
                    let most = f64::from(is_allowed) * most_mw / base;
                    let price = if modes.is_sparing { 0.1 * self.shed_price } else { TIE_BREAK };
                    program.add_column(most, price * base, guess_mw.max(0.0) / base)
                };
                let charge = side(true, store.charge_mw, -guess_mw);
                let discharge = side(false, store.discharge_mw, guess_mw);
                let least_mwh = self.least_mwh(store, period);
                let energy = program.add_column(
                    (store.energy_mwh - least_mwh) / base,
                    0.0,
                    (guess_mwh - least_mwh) / base,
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
                    (charge, -period_h * store.charge_efficiency),
                    (discharge, period_h / store.discharge_efficiency),
                ]);
                program.equal(&gain, (retention * fixed_mwh - least_mwh) / base, 0.0);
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
            column.map_or(0.0, |own| point.column(own) * self.case.base_mva)
        };
        let known = modes.charges.len();
        for ((_, store), cycles) in self.stores().zip(cycles.chunk_by(|a, b| a.row == b.row)) {
            let loss = store.discharge_efficiency.recip() - store.charge_efficiency;
            let wasted_mwh =
                |cycle: &Cycle| loss * self.period_h * mw(cycle.charge).min(mw(cycle.discharge));
            if cycles.iter().map(wasted_mwh).sum::<f64>() <= NEGLIGIBLE_MWH {
                continue;
            }
            let mut held_mwh = store.initial_mwh;
            for cycle in cycles {
                let mut output_mw = mw(cycle.discharge) - mw(cycle.charge);
                if wasted_mwh(cycle) > NEGLIGIBLE_MWH / cycles.len() as f64 {
                    let half_mwh =
                        store.energy_after(held_mwh, -0.5 * mw(cycle.charge), self.period_h);
                    let is_last = cycle.period + 1 == self.periods;
                    let charges = output_mw < 0.0 && (half_mwh <= store.energy_mwh || is_last);
                    modes.charges.insert((cycle.row, cycle.period), charges);
                    output_mw = if charges { -mw(cycle.charge) } else { mw(cycle.discharge) };
                }
                held_mwh = store
                    .energy_after(held_mwh, output_mw, self.period_h)
                    .clamp(store.min_mwh, store.energy_mwh);
            }
        }
        modes.charges.len() > known
    }
}
