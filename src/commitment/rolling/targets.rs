//! The energy that each store should hold when a window closes, and how that gives way.

use super::trouble::{Solve, TOLERANCE_MWH, trouble_mwh};
use crate::commitment::{Duty, Instance, Schedule, Store};
use crate::control::Control;
use crate::error::{Error, Result};

/// A store is filled for later hours as if the network lost this share of their load.
const LOSS_SHARE: f64 = 0.03;
/// A target gives way by this many times the energy that was lacking, for the losses.
const GIVE: f64 = 1.05;

/// By store, in MWh.
pub(super) struct Targets {
    /// On the straight line from the initial to the final energy, or what later hours need.
    pub wanted: Vec<f64>,
    /// Any less would only move a shortage to later hours, or put the final energy out of reach.
    pub least: Vec<f64>,
}

impl Targets {
    /// For a window that closes at period `end` of the whole.
    pub fn new(part: &Instance, whole: &Instance, end: usize) -> Self {
        let mut targets = Self { wanted: Vec::new(), least: Vec::new() };
        if whole.stores.is_empty() {
            return targets;
        }
        let (periods, period_h) = (whole.hours(), whole.period_h());
        let spare_mw = |losses: f64| -> Vec<f64> {
            let spare =
                |period| capacity_mw(whole, period) - (1.0 + losses) * whole.load_mw(period);
            (end..periods).map(spare).collect()
        };
        let spares_mw = [vec![f64::INFINITY; periods - end], spare_mw(0.0), spare_mw(LOSS_SHARE)];
        for (opening, store) in part.stores.iter().zip(&whole.stores) {
            let [for_final, for_load, for_losses] =
                spares_mw.each_ref().map(|spare_mw| needed_mwh(whole, store, spare_mw));
            let [idle_mwh, most_mwh] = [0.0, -1.0].map(|share| {
                let next = |mwh, period| {
                    let terms = opening.during(period);
                    terms.energy_after(mwh, share * terms.charge_mw, period_h).min(terms.max_mwh)
                };
                (0..part.hours()).fold(opening.initial_mwh, next)
            });
            let share = end as f64 / periods as f64;
            let straight_mwh = (1.0 - share) * store.initial_mwh + share * store.final_mwh;
            targets.wanted.push(straight_mwh.max(for_losses).min(most_mwh));
            // No load is shed now to charge for load that would be shed later.
            targets.least.push(for_load.min(idle_mwh).max(for_final).min(most_mwh));
        }
        targets
    }

    /// Solves a window for the wanted energy. If that costs load or reserve, the stores give what
    /// is lacking, and no more: with no target they would be emptied to save fuel.
    pub fn solve(&self, part: &Instance, control: &Control, solve: Solve<'_>) -> Result<Schedule> {
        let mut attempt = |share: f64| {
            let lowered = |(wanted, least): (&f64, &f64)| wanted - share * (wanted - least);
            let targets: Vec<f64> = self.wanted.iter().zip(&self.least).map(lowered).collect();
            match solve(&part.aiming_at(&targets)) {
                outcome @ (Ok(_) | Err(Error::NoSolution(_))) => {
                    Ok((trouble_mwh(part, &outcome), outcome))
                }
                Err(error) => Err(error),
            }
        };
        let spare_mwh: f64 = (self.wanted.iter().zip(&self.least).zip(&part.stores))
            .map(|((wanted, least), store)| (wanted - least) * store.discharge_efficiency)
            .sum();
        let (firm_mwh, firm) = attempt(0.0)?;
        if firm_mwh.min(spare_mwh) <= TOLERANCE_MWH || (firm.is_ok() && control.should_stop()) {
            return firm;
        }
        let (loose_mwh, loose) = attempt(1.0)?;
        if loose_mwh >= firm_mwh - TOLERANCE_MWH {
            return firm;
        }
        let share = if firm.is_ok() { GIVE * (firm_mwh - loose_mwh) / spare_mwh } else { 0.5 };
        if share >= 1.0 {
            return loose;
        }
        let (eased_mwh, eased) = attempt(share)?;
        if eased_mwh <= loose_mwh + TOLERANCE_MWH { eased } else { loose }
    }
}

impl Instance {
    pub(super) fn aiming_at(&self, final_mwh: &[f64]) -> Self {
        let mut part = self.clone();
        part.stores.iter_mut().zip(final_mwh).for_each(|(store, &mwh)| store.final_mwh = mwh);
        part
    }
}

fn capacity_mw(whole: &Instance, period: usize) -> f64 {
    let units = whole
        .units
        .iter()
        .filter(|unit| unit.duty != Duty::Unavailable && unit.fixed_state(period) != Some(false));
    units.map(|unit| unit.limits_mw(period).1).sum()
}

/// What a store must hold before the last periods, in which the units have so much to spare, to
/// cover its share of each shortage and reach its final energy. The stores share by their power.
fn needed_mwh(whole: &Instance, store: &Store, spare_mw: &[f64]) -> f64 {
    let all_charge_mw: f64 = whole.stores.iter().map(|store| store.charge_mw).sum();
    let all_discharge_mw: f64 = whole.stores.iter().map(|store| store.discharge_mw).sum();
    let period_h = whole.period_h();
    let periods = (0..whole.hours()).rev().map(|period| store.during(period));
    periods.zip(spare_mw.iter().rev()).fold(store.final_mwh, |after_mwh, (terms, &spare_mw)| {
        let output_mw = match spare_mw < 0.0 {
            true => terms.discharge_mw * (-spare_mw / all_discharge_mw).min(1.0),
            false => -terms.charge_mw * (spare_mw / all_charge_mw).min(1.0),
        };
        let gain_mwh = terms.energy_after(0.0, output_mw, period_h);
        let before_mwh = (after_mwh.max(terms.min_mwh) - gain_mwh) / terms.retention(period_h);
        before_mwh.clamp(0.0, store.energy_mwh)
    })
}
