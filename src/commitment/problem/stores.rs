//! Stores as the optimisers see them: further generator rows, which always run.
//!
//! The network models, the dispatch and the bound then need no more than the rows that tie a
//! store's periods together. A search holds each store to a path, so periods stay apart.

use super::Problem;
use crate::commitment::instance::unit::{Duty, Unit, Window};
use crate::commitment::{Instance, Store};
use crate::grid::{Cost, Curve, Generator};

/// A path may pass its store's limits by this much, as a solver's does.
const TOLERANCE_MWH: f64 = 2e-3;

pub(super) fn as_generator(store: &Store, index: usize) -> Generator {
    let running = Curve::Piecewise(vec![
        (-1.0, store.charge_cost_per_mwh),
        (0.0, 0.0),
        (1.0, store.discharge_cost_per_mwh),
    ]);
    Generator {
        bus: store.bus,
        name: store.label(index),
        in_service: true,
        p_min_mw: -store.charge_mw,
        p_max_mw: store.discharge_mw,
        q_min_mvar: -store.reactive_mvar,
        q_max_mvar: store.reactive_mvar,
        vm_setpoint_pu: 1.0,
        cost: Some(Cost { running, ..Cost::FREE }),
        is_static: true,
        ..Generator::default()
    }
}

pub(super) fn as_unit(generator: &Generator, instance: &Instance) -> Unit {
    Unit {
        duty: Duty::MustRun,
        initially_on: true,
        hourly_mw: vec![(generator.p_min_mw, generator.p_max_mw); instance.horizon.periods],
        ..Unit::of(generator)
    }
}

impl Window {
    pub(crate) fn held_at(mw: f64) -> Self {
        Self { low_mw: mw, high_mw: mw, ceiling_mw: None }
    }
}

impl<'a> Problem<'a> {
    pub fn store_at(&self, row: usize) -> Option<&'a Store> {
        self.instance.stores.get(row.checked_sub(self.instance.units.len())?)
    }

    /// The stores at live buses, each with its row.
    pub fn stores(&self) -> impl Iterator<Item = (usize, &'a Store)> + Clone {
        let rows = (self.instance.units.len()..).zip(&self.instance.stores);
        rows.filter(|&(row, _)| self.units[row].duty != Duty::Unavailable)
    }

    pub fn has_stores(&self) -> bool {
        self.stores().next().is_some()
    }

    /// The least that a store may hold at the end of a period.
    pub fn least_mwh(&self, store: &Store, period: usize) -> f64 {
        if period + 1 == self.periods { store.min_mwh.max(store.final_mwh) } else { store.min_mwh }
    }

    /// The outputs nearest to those wanted, period by period, that keep a store within its energy.
    pub fn store_path_mw(&self, store: &Store, mut path_mw: Vec<f64>) -> Vec<f64> {
        let (period_h, retention) = (self.period_h, store.retention(self.period_h));
        // From under its floor, it could not charge in time for a later limit.
        let mut floors_mwh = vec![self.least_mwh(store, self.periods - 1); self.periods];
        for period in (1..self.periods).rev() {
            let most_mwh = store.charge_mw * store.charge_efficiency * period_h;
            floors_mwh[period - 1] = store.min_mwh.max((floors_mwh[period] - most_mwh) / retention);
        }
        let mut held_mwh = store.initial_mwh;
        for (mw, floor_mwh) in path_mw.iter_mut().zip(floors_mwh) {
            *mw = mw.clamp(-store.charge_mw, store.discharge_mw);
            let reached_mwh = store.energy_after(held_mwh, *mw, period_h);
            let allowed_mwh = reached_mwh.max(floor_mwh).min(store.energy_mwh);
            if (reached_mwh - allowed_mwh).abs() > TOLERANCE_MWH {
                let taken_mw = (held_mwh * retention - allowed_mwh) / period_h;
                *mw = (taken_mw * store.discharge_efficiency)
                    .min(taken_mw / store.charge_efficiency)
                    .clamp(-store.charge_mw, store.discharge_mw);
            }
            held_mwh = store.energy_after(held_mwh, *mw, period_h);
        }
        path_mw
    }

    /// What the store of a row does if it does as little as it may.
    pub fn resting_mw(&self, row: usize, period: usize) -> f64 {
        self.resting_paths_mw[row - self.instance.units.len()][period]
    }
}
