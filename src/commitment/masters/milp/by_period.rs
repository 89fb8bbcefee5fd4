//! Solves the MILP exactly by periods, where there are few units and no ramps.
//!
//! With a handful of large units, each period's relaxation is weak, and branch and bound multiplies
//! that over the periods. But with the commitment fixed the periods are independent, so each set of
//! units can be priced in each period by a linear program. A small MILP then picks a set per period.

use super::NoGood;
use super::relaxation::{Relaxation, Solved};
use crate::commitment::model::formulation::Formulation;
use crate::commitment::problem::Problem;
use crate::error::Result;
use crate::milp::{Failure, Linear, Request};
use crate::parallel;

const MAX_PASSES: usize = 200;

impl Relaxation<'_, '_> {
    pub(super) fn solve_by_period(&mut self, no_goods: &[NoGood]) -> Result<Solved> {
        let units: Vec<usize> = self.milp.problem.scheduled_units().collect();
        let request = self.request;
        if let Err(failure) = self.solve(&[])? {
            return Ok(Err(failure));
        }
        let milp = &*self.milp;
        // One program prices a set, as bits by unit, in all periods at once.
        let price = |set: usize| {
            let is_on = |row: usize| units.binary_search(&row).is_ok_and(|bit| set >> bit & 1 == 1);
            let fixed: Vec<_> = milp
                .binaries()
                .map(|(variable, row, _)| (variable, f64::from(is_on(row))))
                .collect();
            milp.model
                .solve(Request { relaxed: true, fixed: &fixed, ..request })
                .map(|solution| milp.period_costs(&solution.values))
        };
        let mut costs: Vec<Vec<f64>> = match parallel::map(0..1 << units.len(), price).collect() {
            Ok(costs) => costs,
            Err(failure) => return Ok(Err(failure)),
        };

        // Network rows found later only raise costs, so the table stays a lower bound. The choice is
        // optimal once its own entries hold.
        let mut best: Solved = Err(Failure::Stopped);
        for _ in 0..MAX_PASSES {
            let master = master(self.milp.problem, &units, &costs, no_goods);
            let on =
                match master.model.solve(Request { gap: 1e-5, node_limit: Some(2_000), ..request })
                {
                    Ok(choice) => master.commitment(&choice.values),
                    Err(failure) => return Ok(best.or(Err(failure))),
                };
            let solution = match self.solve(&self.milp.start(&on))? {
                Ok(solution) => solution,
                failure => return Ok(best.or(failure)),
            };
            let mut rise = 0.0;
            for (period, cost) in self.milp.period_costs(&solution.values).into_iter().enumerate() {
                let set: usize = units
                    .iter()
                    .enumerate()
                    .map(|(bit, &row)| usize::from(on[row][period]) << bit)
                    .sum();
                rise += cost - std::mem::replace(&mut costs[set][period], cost);
            }
            let objective = solution.objective;
            if best.as_ref().map_or(true, |best| objective < best.objective) {
                best = Ok(solution);
            }
            if rise <= 1e-4 * objective.abs() {
                break;
            }
        }
        Ok(best)
    }
}

/// The units' switching rules, and a choice of one set in each period.
fn master<'a>(
    problem: &'a Problem<'a>,
    units: &[usize],
    costs: &[Vec<f64>],
    no_goods: &[NoGood],
) -> Formulation<'a> {
    let mut master = Formulation::of_switching(problem);
    for period in 0..problem.periods {
        let shares: Vec<_> =
            costs.iter().map(|costs| master.model.continuous(0.0, 1.0, costs[period])).collect();
        master.model.equal(shares.iter().copied().sum::<Linear>(), 1.0);
        for (bit, &row) in units.iter().enumerate() {
            let with_unit = shares.iter().enumerate().filter(|(set, _)| set >> bit & 1 == 1);
            master
                .model
                .equal(with_unit.map(|(_, &share)| share).sum::<Linear>(), &master.on[row][period]);
        }
    }
    no_goods.iter().for_each(|(on, periods)| master.add_no_good_cut(on, periods.clone()));
    master
}
