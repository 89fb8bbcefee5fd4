//! Times the AC solves that polish is made of, for the benchmark.

use std::time::Instant;

use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Instance, Schedule};
use crate::control::Control;
use crate::error::Result;
use crate::opf::Effort;

type Timed = (f64, Option<f64>);

/// Solves every period of a schedule with each unit switched in turn: from nothing, and from the
/// period's own solution. Gives the seconds and the cost of each, in that order, per neighbour.
#[doc(hidden)]
pub fn time_neighbours(instance: &Instance, schedule: &Schedule) -> Result<Vec<[Timed; 2]>> {
    let control = Control::default();
    let mut problem = Problem::new(instance, &control)?;
    problem.keep_free_units_on();
    let on: Commitment = (0..problem.units.len())
        .map(|row| schedule.hours.iter().map(|period| period.on.get(row) != Some(&0)).collect())
        .collect();
    let mut timings = Vec::new();
    for (period, fleet) in problem.fleets(&on).into_iter().enumerate() {
        let solved = problem.solve_period(period, &fleet, None, Effort::Quick, &control).ok();
        for row in problem.scheduled_units() {
            let mut neighbour = fleet.clone();
            neighbour[row] = fleet[row].xor(Some(problem.units[row].window(
                period,
                Some(problem.periods),
                None,
            )));
            timings.push([None, solved.as_ref()].map(|warm| {
                let started = Instant::now();
                let cost = problem
                    .solve_period(period, &neighbour, warm, Effort::Quick, &control)
                    .map(|solved| solved.objective)
                    .ok();
                (started.elapsed().as_secs_f64(), cost)
            }));
        }
    }
    Ok(timings)
}
