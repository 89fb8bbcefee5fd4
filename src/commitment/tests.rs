//! Whole runs on small instances: what must not change a cost, and what must hold together.

use super::problem::Problem;
use super::*;
use crate::control::Control;
use crate::formats::paper30_instance;
use crate::opf::Effort;

/// From enumeration with Ipopt.
const PAPER30_OPTIMUM: f64 = 21887.8573;

#[test]
fn windows_come_near_the_cost_of_joined_periods() {
    // Blocks are used with more than a hundred running units.
    let mut case = crate::Case::load("case118").unwrap();
    case.generators.extend(case.generators.clone());
    let mut instance =
        Instance::new(case, &[3000.0, 3600.0, 4200.0, 4400.0, 3800.0, 3300.0, 3900.0]).unwrap();
    let control = Control::default();
    instance.units.iter_mut().for_each(|unit| unit.initially_on = true);
    let all_on = vec![vec![true; instance.units.len()]; 7];
    let unramped = score(&instance, &all_on, &control).unwrap().total_cost;
    for unit in &mut instance.units {
        (unit.ramp_up_mw, unit.ramp_down_mw) = (0.04 * unit.max_mw, 0.04 * unit.max_mw);
    }
    let [joined, windows] = [7, 4].map(|span| {
        let mut problem = Problem::new(&instance, &control).unwrap();
        problem.tuning.final_span = span;
        problem.tuning.search_span = if span == 7 { span } else { 1 };
        let scored = problem.score(&problem.all_on(), Effort::THOROUGH, &control).unwrap();
        let schedule = Schedule::verified(&problem, &scored, "").unwrap();
        assert!(schedule.faults.is_empty());
        schedule.total_cost - unramped
    });
    assert!(joined > 100.0, "the ramps cost only {joined}");
    assert!((0.999..1.1).contains(&(windows / joined)), "{windows} against {joined}");
}

#[test]
fn a_schedule_costs_the_same_in_quarter_hours() {
    let (hourly, control) = (paper30_instance().unwrap(), Control::default());
    let on: Vec<Vec<bool>> = commit(&hourly, &CommitSettings::default(), &control)
        .unwrap()
        .hours
        .iter()
        .map(|hour| hour.on.iter().map(|&on| on == 1).collect())
        .collect();
    fn fourfold<T: Clone>(values: &[T]) -> Vec<T> {
        values.iter().flat_map(|value| std::iter::repeat_n(value.clone(), 4)).collect()
    }
    let mut quarters = hourly;
    quarters.set_period_minutes(15).unwrap();
    let schedule = score(&quarters, &fourfold(&on), &control).unwrap();
    assert!((schedule.total_cost - PAPER30_OPTIMUM).abs() < 0.01);
}

#[test]
fn scenarios_keep_what_outages_and_a_risk_need() {
    let instance = Instance::new(crate::Case::load("case24").unwrap(), &[1900.0, 2400.0]).unwrap();
    let mut settings = CommitSettings { scenarios: Some(4), ..CommitSettings::default() };
    settings.security.outages = Some(crate::Outages::Units);
    settings.security.errors = Some(crate::ForecastErrors::of_loads(0.05));
    settings.security.risk = Some(0.05);
    let schedule = commit(&instance, &settings, &Control::default()).unwrap();
    assert_eq!(verify(&schedule, &instance).unwrap().faults, [""; 0]);
    assert_eq!((schedule.outages.unwrap().broken, schedule.shed_mwh), (0, 0.0));
    assert!(schedule.errors.unwrap().violation_rate < 0.06);
    assert_eq!(schedule.redispatch.unwrap().scenarios.len(), 4);
}

#[test]
fn the_bound_lies_under_the_cost_and_above_that_of_no_network() {
    let instance =
        Instance::new(crate::Case::load("case24").unwrap(), &[2000.0, 2400.0, 2700.0]).unwrap();
    let copper =
        CommitSettings { method: Method::Copper, polish: false, ..CommitSettings::default() };
    let schedule = commit(&instance, &copper, &Control::default()).unwrap();
    let (lossless, proven) = (schedule.milp_objective.unwrap(), schedule.lower_bound.unwrap());
    assert!(lossless < proven && proven < schedule.total_cost, "{lossless} {proven}");
}
