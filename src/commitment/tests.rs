//! Every path of the plan, on instances small enough to enumerate.

use super::commit::commit_with_plan;
use super::problem::Problem;
use super::*;
use crate::control::Control;
use crate::formats::paper30_instance;
use crate::opf::Effort;

/// From enumeration with Ipopt.
const PAPER30_OPTIMUM: f64 = 21887.8573;

fn for_a_large_network(plan: Plan) -> Plan {
    Plan {
        slopes: Some(Slopes::Scaled),
        reactive: Some(Reactive::Priced),
        ramps: Ramps::Windows,
        polish: Some(Polish::CuttingPlanes),
        bound: Some(BoundKind::Lagrangian),
        ..plan
    }
}

/// Three slow units, reserve, and a load that swings.
fn ramped() -> Instance {
    let mut instance =
        Instance::new(crate::Case::load("case30").unwrap(), &[100.0, 150.0, 110.0, 160.0]).unwrap();
    for unit in &mut instance.units[..3] {
        (unit.ramp_up_mw, unit.ramp_down_mw, unit.initially_on) = (2.0, 2.0, true);
    }
    instance.reserve_mw.fill(10.0);
    instance
}

fn run(instance: &Instance, change: impl FnOnce(Plan) -> Plan) -> Schedule {
    let schedule =
        commit_with_plan(instance, &CommitSettings::default(), &Control::default(), change)
            .unwrap();
    assert_eq!(verify(&schedule, instance).unwrap().faults, [""; 0]);
    schedule
}

#[test]
fn every_strategy_for_small_networks_reaches_the_optimum() {
    for strategy in [Strategy::ByPeriod, Strategy::BranchAndBound, Strategy::Dive, Strategy::Round]
    {
        let schedule = run(&paper30_instance().unwrap(), |plan| Plan { strategy, ..plan });
        assert_eq!(schedule.plan.unwrap().strategy, strategy);
        assert!(schedule.milp_objective.is_some());
        assert!(
            (schedule.total_cost - PAPER30_OPTIMUM).abs() < 0.01,
            "{strategy:?}: {}",
            schedule.total_cost
        );
    }
}

#[test]
fn every_strategy_for_large_networks_comes_near_the_optimum() {
    for strategy in [Strategy::DiveAndBranch, Strategy::DiveBySize, Strategy::Prices] {
        let schedule = run(&paper30_instance().unwrap(), |plan| Plan {
            strategy,
            ..for_a_large_network(plan)
        });
        let excess = schedule.total_cost / PAPER30_OPTIMUM - 1.0;
        assert_eq!(schedule.milp_objective.is_none(), strategy == Strategy::Prices);
        // Rounding up is coarse with only six units.
        assert!((-1e-6..0.06).contains(&excess), "{strategy:?}: {excess}");
        let bound = schedule.lower_bound.unwrap();
        assert!((0.3 * PAPER30_OPTIMUM..PAPER30_OPTIMUM).contains(&bound), "{bound}");
    }
}

#[test]
fn the_milp_on_tangents_improves_a_schedule_without_a_network() {
    let (instance, copper) = (
        paper30_instance().unwrap(),
        CommitSettings { method: Method::Copper, ..CommitSettings::default() },
    );
    let plan = |plan| Plan {
        strategy: Strategy::DiveAndBranch,
        polish: Some(Polish::TangentsAndCuttingPlanes),
        ..for_a_large_network(plan)
    };
    let schedule = commit_with_plan(&instance, &copper, &Control::default(), plan).unwrap();
    assert!(schedule.cost_before_polish.unwrap() > 2.0 * PAPER30_OPTIMUM);
    assert!(schedule.total_cost < 1.06 * PAPER30_OPTIMUM);
}

#[test]
fn both_bounds_lie_under_the_cost_and_above_that_of_no_network() {
    let instance =
        Instance::new(crate::Case::load("case24").unwrap(), &[2000.0, 2400.0, 2700.0]).unwrap();
    let copper =
        CommitSettings { method: Method::Copper, polish: false, ..CommitSettings::default() };
    for bound in [BoundKind::Flows, BoundKind::Lagrangian] {
        let plan = |plan| Plan { bound: Some(bound), ..plan };
        let schedule = commit_with_plan(&instance, &copper, &Control::default(), plan).unwrap();
        let (lossless, proven) = (schedule.milp_objective.unwrap(), schedule.lower_bound.unwrap());
        assert!(
            lossless < proven && proven < schedule.total_cost,
            "{bound:?}: {lossless} {proven}"
        );
    }
}

#[test]
fn windows_come_near_the_cost_of_joined_periods() {
    // Blocks are used with more than a hundred running units.
    let mut case = crate::Case::load("case118").unwrap();
    case.generators.extend(case.generators.clone());
    let mut instance =
        Instance::new(case, &[3000.0, 3600.0, 4200.0, 4400.0, 3800.0, 3300.0, 3900.0]).unwrap();
    for unit in &mut instance.units {
        (unit.ramp_up_mw, unit.ramp_down_mw, unit.initially_on) =
            (0.04 * unit.max_mw, 0.04 * unit.max_mw, true);
    }
    let control = Control::default();
    let [joined, windows] = [Ramps::Joined, Ramps::Windows].map(|ramps| {
        let mut problem = Problem::new(&instance, &control).unwrap();
        problem.plan.ramps = ramps;
        let scored = problem.score(&problem.all_on(), Effort::THOROUGH, &control).unwrap();
        let apart = problem.solve_apart(&scored.on, |_| None, Effort::THOROUGH, &control).unwrap();
        let schedule = Schedule::verified(&problem, &scored, "").unwrap();
        assert!(schedule.faults.is_empty());
        schedule.total_cost - problem.scored(&scored.on, apart).objective
    });
    assert!(joined > 100.0, "the ramps cost only {joined}");
    assert!((0.999..1.1).contains(&(windows / joined)), "{windows} against {joined}");
}

#[test]
fn a_large_plan_meets_ramps_and_reserve() {
    let best = run(&ramped(), |plan| plan).total_cost;
    let large =
        run(&ramped(), |plan| Plan { strategy: Strategy::DiveBySize, ..for_a_large_network(plan) });
    assert!(large.total_cost < 1.03 * best && large.lower_bound.unwrap() < best);
}

#[test]
fn a_schedule_costs_the_same_in_quarter_hours() {
    let (hourly, control) = (paper30_instance().unwrap(), Control::default());
    let on: Vec<Vec<bool>> = run(&hourly, |plan| plan)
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
fn a_large_plan_answers_to_outages_risk_and_stores_at_once() {
    let mut instance =
        Instance::new(crate::Case::load("case24").unwrap(), &[1900.0, 2500.0, 2100.0]).unwrap();
    instance.set_stores(vec![Store::new(13, 100.0, 200.0)]).unwrap();
    instance.set_switched_shunts(true);
    let mut settings = CommitSettings::default();
    settings.security.outages = Some(crate::Outages::All);
    settings.security.errors = Some(crate::ForecastErrors::of_loads(0.05));
    let control = Control::default();
    let exposed = {
        let plain = run(&instance, |plan| Plan {
            strategy: Strategy::DiveBySize,
            ..for_a_large_network(plan)
        });
        let hazards = instance.hazards(&settings.security, 0, &control).unwrap();
        instance.summarised(plain, &hazards, &control).unwrap()
    };
    settings.security.risk = Some(0.05);
    let plan = |plan| Plan {
        strategy: Strategy::DiveBySize,
        has_sparse_security: true,
        ..for_a_large_network(plan)
    };
    let secure = commit_with_plan(&instance, &settings, &control, plan).unwrap();
    assert_eq!(verify(&secure, &instance).unwrap().faults, [""; 0]);
    assert!(secure.shed_mwh == 0.0 && secure.lower_bound.unwrap() < exposed.total_cost);
    let [before, after] = [&exposed, &secure].map(|own| {
        (own.outages.as_ref().unwrap().broken, own.errors.as_ref().unwrap().violation_rate)
    });
    assert!(before.0 > 10 && before.1 > 0.2, "{before:?}");
    assert!(after.0 <= 3 && after.1 < 0.06, "{after:?}");
}

#[test]
fn rows_in_flows_secure_a_day_for_what_rows_in_outputs_do() {
    let mut case = crate::Case::load("case24").unwrap();
    for branch in &mut case.branches {
        (branch.rating_mva, branch.further_ratings_mva) = (0.8 * branch.rating_mva, [0.0; 2]);
    }
    let instance = Instance::new(case, &[2100.0, 2500.0]).unwrap();
    let mut settings = CommitSettings::default();
    settings.security.outages = Some(crate::Outages::All);
    let control = Control::default();
    let hazards = instance.hazards(&settings.security, 0, &control).unwrap();
    let [plain, dense, sparse] = [None, Some(false), Some(true)].map(|is_sparse| {
        let mut problem = Problem::new(&instance, &control).unwrap();
        let mut scored = problem.score(&problem.all_on(), Effort::THOROUGH, &control).unwrap();
        if let Some(is_sparse) = is_sparse {
            problem.plan.has_sparse_security = is_sparse;
            problem.protect(&hazards, &settings);
            scored = problem.settle(&scored, &control).unwrap();
        }
        let schedule = Schedule::verified(&problem, &scored, "").unwrap();
        let schedule = instance.summarised(schedule, &hazards, &control).unwrap();
        assert!(schedule.faults.is_empty() && schedule.shed_mwh == 0.0);
        (schedule.outages.unwrap().broken, schedule.total_cost)
    });
    assert!(plain.0 > 2 * dense.0 && sparse.0 <= dense.0, "{plain:?} {dense:?} {sparse:?}");
    let premium = |own: (usize, f64)| own.1 - plain.1;
    assert!(
        (premium(sparse) / premium(dense) - 1.0).abs() < 0.05,
        "{plain:?} {dense:?} {sparse:?}"
    );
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
