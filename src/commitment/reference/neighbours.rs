//! Times the AC solves that polish is made of, for the benchmark.

use std::time::Instant;

use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Instance, Schedule};
use crate::control::Control;
use crate::error::Result;
use crate::opf::Effort;

type Timed = (f64, Option<f64>);

/// Solves every hour of a schedule with each unit switched in turn: from nothing, and from the
/// hour's own solution. Gives the seconds and the cost of each, in that order, per neighbour.
#[doc(hidden)]
pub fn time_neighbours(instance: &Instance, schedule: &Schedule) -> Result<Vec<[Timed; 2]>> {
    let control = Control::default();
    let mut problem = Problem::new(instance, &control)?;
    problem.keep_free_units_on();
    let on: Commitment = (0..problem.units.len())
        .map(|row| schedule.hours.iter().map(|hour| hour.on[row] == 1).collect())
        .collect();
    let mut timings = Vec::new();
    for (hour, fleet) in problem.fleets(&on).into_iter().enumerate() {
        let solved = problem.solve_hour(hour, &fleet, None, Effort::Quick, &control);
        for row in problem.scheduled_units() {
            let mut neighbour = fleet.clone();
            neighbour[row] =
                fleet[row].xor(Some(problem.units[row].window(hour, Some(problem.hours), None)));
            timings.push([None, solved.as_ref()].map(|warm| {
                let started = Instant::now();
                let cost = problem
                    .solve_hour(hour, &neighbour, warm, Effort::Quick, &control)
                    .map(|solved| solved.objective);
                (started.elapsed().as_secs_f64(), cost)
            }));
        }
    }
    Ok(timings)
}
