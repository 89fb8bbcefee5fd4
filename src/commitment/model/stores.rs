//! A store in a linear program.
//!
//! It may charge and discharge at once here, which pays only where power has a negative price.
//! The AC dispatch then chooses one of the two.

use crate::commitment::Store;
use crate::commitment::problem::Problem;
use crate::milp::{Linear, Model};

/// e_t = retention e_{t-1} + h (efficiency c_t - d_t / efficiency). Returns each period's output
/// d - c, and its cost in $/h.
pub(crate) fn add_store(
    model: &mut Model,
    problem: &Problem<'_>,
    store: &Store,
) -> Vec<(Linear, Linear)> {
    let (period_h, mut before) = (problem.period_h, Linear::from(store.initial_mwh));
    let add_period = |period: usize| {
        let [charge, discharge] =
            [store.charge_mw, store.discharge_mw].map(|mw| model.continuous(0.0, mw, 0.0));
        let energy = model.continuous(problem.least_mwh(store, period), store.energy_mwh, 0.0);
        let gained = charge * (period_h * store.charge_efficiency)
            - discharge * (period_h / store.discharge_efficiency);
        model.equal(energy, &before * store.retention(period_h) + gained);
        if store.charge_mw.min(store.discharge_mw) > 0.0 {
            // The convex hull of doing either.
            model.at_most(
                charge * (store.discharge_mw / store.charge_mw) + discharge,
                store.discharge_mw,
            );
        }
        before = energy.into();
        (
            Linear::from(discharge) - charge,
            charge * store.charge_cost_per_mwh + discharge * store.discharge_cost_per_mwh,
        )
    };
    (0..problem.periods).map(add_period).collect()
}
