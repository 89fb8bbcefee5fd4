//! A store in a linear program.
//!
//! It may charge and discharge at once here, which pays only where power has a negative price.
//! The AC dispatch then chooses one of the two.

use crate::commitment::Store;
use crate::commitment::problem::Problem;
use crate::milp::{Linear, Model};

/// e_t = retention e_{t-1} + h (efficiency c_t - d_t / efficiency + inflow_t - spill_t). Returns each
/// period's output d - c, and its cost in $/h.
pub(crate) fn add_store(
    model: &mut Model,
    problem: &Problem<'_>,
    store: &Store,
) -> Vec<(Linear, Linear)> {
    let (period_h, last) = (problem.period_h, problem.periods - 1);
    let add_energy = |model: &mut Model, period: usize| {
        let (least_mwh, most_mwh) = store.limits_mwh(problem.instance.horizon, period);
        model.continuous(least_mwh, most_mwh, 0.0)
    };
    let closing = store.is_cyclic.then(|| add_energy(model, last));
    let mut before = closing.map_or(Linear::from(store.initial_mwh), Linear::from);
    let add_period = |period: usize| {
        let terms = store.during(period);
        let [charge, discharge] =
            [terms.charge_mw, terms.discharge_mw].map(|mw| model.continuous(0.0, mw, 0.0));
        let energy =
            closing.filter(|_| period == last).unwrap_or_else(|| add_energy(model, period));
        let mut gained = charge * (period_h * terms.charge_efficiency)
            - discharge * (period_h / terms.discharge_efficiency);
        if terms.inflow_mw != 0.0 {
            let kept = model.continuous(terms.inflow_mw.min(0.0), terms.inflow_mw, 0.0);
            gained += kept * period_h;
        }
        model.equal(energy, &before * terms.retention(period_h) + gained);
        if terms.charge_mw.min(terms.discharge_mw) > 0.0 {
            // The convex hull of doing either.
            model.at_most(
                charge * (terms.discharge_mw / terms.charge_mw) + discharge,
                terms.discharge_mw,
            );
        }
        before = energy.into();
        (
            Linear::from(discharge) - charge,
            charge * terms.charge_cost_per_mwh + discharge * terms.discharge_cost_per_mwh,
        )
    };
    (0..problem.periods).map(add_period).collect()
}
