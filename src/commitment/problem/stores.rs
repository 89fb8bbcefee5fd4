//! Stores as the optimisers see them: further generator rows, which always run.
//!
//! The network models, the dispatch and the bound then need no more than the rows that tie a
//! store's periods together. A search holds each store to a path, so periods stay apart.

use super::Problem;
use crate::commitment::Store;
use crate::commitment::instance::unit::{Duty, Unit, Window};
use crate::grid::{Cost, Generator};

pub(super) fn as_row(store: &Store, index: usize, periods: usize) -> (Generator, Unit) {
    let generator = Generator {
        bus: store.bus,
        name: store.label(index),
        in_service: true,
        p_min_mw: -store.charge_mw,
        p_max_mw: store.discharge_mw,
        q_min_mvar: -store.reactive_mvar,
        q_max_mvar: store.reactive_mvar,
        vm_setpoint_pu: 1.0,
        cost: Some(Cost { running: store.during(0).cost(), ..Cost::FREE }),
        is_static: true,
        ..Generator::default()
    };
    let terms = (0..periods).map(|period| store.during(period));
    let limits_mw = terms.clone().map(|terms| (-terms.charge_mw, terms.discharge_mw));
    let unit =
        Unit::always_on(&generator, limits_mw.collect(), terms.map(|terms| terms.cost()).collect());
    (generator, unit)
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

    /// What the store of a row does if it does as little as it may.
    pub fn resting_mw(&self, row: usize, period: usize) -> f64 {
        self.resting_paths_mw[row - self.instance.units.len()][period]
    }
}
