//! The true optimum of a tiny instance: every valid commitment, at its AC cost.

use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Instance, Schedule};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::opf::{Effort, NlpSolver};

/// A unit's valid pattern as one bit per period, with the cost of its starts and stops.
type Pattern = (usize, f64);

/// Only for units with no ramp, start-up or shutdown limits, whose periods are independent.
pub(crate) fn enumerate_optimum(instance: &Instance, control: &Control) -> Result<Schedule> {
    let problem = Problem::new(instance, control)?;
    let (units, periods, effort) =
        (problem.units.len(), problem.periods, Effort::Full(NlpSolver::Auto));
    require!(
        problem.periods_are_independent() && units <= 10 && units * periods <= 36,
        "this instance is too large or too coupled to enumerate"
    );

    let period_costs = |period: usize| -> Vec<f64> {
        let cost = |set: usize| {
            let fleet = (0..units)
                .map(|row| {
                    (set >> row & 1 == 1).then(|| problem.units[row].window(period, Some(1), None))
                })
                .collect();
            problem
                .solve_period(period, &fleet, None, effort, control)
                .map_or(f64::INFINITY, |solved| solved.objective)
        };
        control.progress("enumerating", period, periods);
        (0..1 << units).into_par_iter().map(cost).collect()
    };
    let period_costs: Vec<Vec<f64>> = (0..periods).map(period_costs).collect();
    control.check()?;
    let unpack =
        |bits: usize| -> Vec<bool> { (0..periods).map(|period| bits >> period & 1 == 1).collect() };
    let patterns: Vec<Vec<Pattern>> = (problem.units.iter())
        .map(|unit| {
            let valid = (0..1 << periods).filter(|&bits| unit.broken_rule(&unpack(bits)).is_none());
            valid
                .map(|bits| {
                    (bits, <[f64; 2]>::from(unit.switching_costs(&unpack(bits))).iter().sum())
                })
                .collect()
        })
        .collect();

    // The commitments are numbered in a mixed radix, one digit per unit.
    let chosen = |mut number: usize| {
        patterns.iter().map(move |own| {
            let pattern = own[number % own.len()];
            number /= own.len();
            pattern
        })
    };
    let total = |number: usize| {
        let (mut sets, mut cost) = ([0; 36], 0.0);
        for (row, (bits, switching)) in chosen(number).enumerate() {
            sets[..periods]
                .iter_mut()
                .enumerate()
                .for_each(|(period, set)| *set |= (bits >> period & 1) << row);
            cost += switching;
        }
        (cost + period_costs.iter().zip(sets).map(|(costs, set)| costs[set]).sum::<f64>(), number)
    };
    let all = 0..patterns.iter().map(Vec::len).product();
    let best =
        all.into_par_iter().map(total).min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let (_, number) =
        best.ok_or_else(|| Error::NoSolution("no commitment meets the units' rules".into()))?;
    let on: Commitment = chosen(number).map(|(bits, _)| unpack(bits)).collect();
    let scored = problem
        .score(&on, effort, control)
        .map_err(|cause| problem.explain_unscored(&on, &cause, control))?;
    Schedule::verified(&problem, &scored, "enumeration")
}
