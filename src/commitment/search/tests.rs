//! Each master alone, and the numbers for large networks, on instances small enough to enumerate.

use super::*;
use crate::commitment::masters::{CutDescent, Enumeration, ExactDescent, Milp, MilpKind};
use crate::commitment::problem::tuning::{Size, Tuning};
use crate::commitment::{Store, enumerate_optimum, verify};
use crate::formats::paper30_instance;
use crate::random::Stream;
use crate::{Case, ForecastErrors, Outages};

/// From enumeration with Ipopt.
const PAPER30_OPTIMUM: f64 = 21887.8573;

#[derive(Clone, Copy, Debug)]
enum Masters {
    None,
    Milp(MilpKind),
    CutDescent,
    ExactDescent,
    Enumeration,
    /// All that a network of 2,000 buses would have, with its numbers.
    AsIfLarge,
}

/// A search with these masters. One alone starts from every unit on.
fn search_with(instance: &Instance, settings: &CommitSettings, which: Masters) -> Schedule {
    let (control, trace) = (&Control::default(), Trace::new());
    let hazards = instance.hazards(&settings.security, settings.seed, control).unwrap();
    let mut problem = Problem::for_search(instance, control).unwrap();
    let (is_large, all_on) = (matches!(which, Masters::AsIfLarge), problem.all_on());
    let size =
        if is_large { Size { units: 400, buses: 2_000, ..problem.size() } } else { problem.size() };
    let task = Task {
        solver: settings.solver,
        is_secure: settings.security.binds(),
        has_outages: !hazards.outages.is_empty(),
        is_brief: false,
    };
    problem.tuning = Tuning::new(size, task);
    problem.set_security(&hazards, settings);
    let recourse = Recourse::new(&problem, &[], &[]);
    let job = Job { start: (!is_large).then_some(&all_on), ..Job::new(&trace) };
    let (mut search, start) = Search::start(&recourse, job, control, control).unwrap();
    let centres = (&start.relaxed[..], &start.bounds[..]);
    let mut masters: Vec<Box<dyn Master + '_>> = match which {
        Masters::None => Vec::new(),
        Masters::Milp(kind) => {
            vec![Box::new(Milp::new(kind, &problem, settings, centres, control))]
        }
        Masters::CutDescent => vec![Box::new(CutDescent::new(&recourse))],
        Masters::ExactDescent => vec![Box::new(ExactDescent::new(&recourse, control))],
        Masters::Enumeration => vec![Box::new(Enumeration::new(&problem, None, control))],
        Masters::AsIfLarge => plan::masters(&recourse, settings, job, &start),
    };
    search.run(&mut masters, control).unwrap();
    let plan = plan::describe(&problem, &masters, job);
    let proof = Proof {
        bound: crate::commitment::bound::Bound::new(&problem),
        cost_without_security: None,
    };
    let schedule = search.finish(&start, proof, plan, (settings, &hazards), control).unwrap();
    assert_eq!(verify(&schedule, instance).unwrap().faults, [""; 0]);
    schedule
}

/// Three units of case14 with a choice, and random costs, times and initial states.
fn small_instance(seed: u64) -> Instance {
    let stream = Stream::new(seed);
    let mut draws = (0..).map(|draw| (stream.bits(draw) % 4) as usize);
    let mut next = || draws.next().unwrap();
    let mut case = Case::load("case14").unwrap();
    case.generators.truncate(3);
    case.generators.iter_mut().for_each(|unit| unit.p_min_mw = 10.0);
    let loads = [(); 4].map(|()| 90.0 + 50.0 * next() as f64);
    let mut instance = Instance::new(case, &loads).unwrap();
    for unit in &mut instance.units {
        (unit.min_up_periods, unit.min_down_periods) = (next().max(1), next().max(1));
        unit.startup_costs = vec![(1, 20.0 * next() as f64), (3, 90.0)];
        (unit.shutdown_cost, unit.initially_on) = (15.0 * next() as f64, true);
        unit.initial_periods = 1 + next();
    }
    instance
}

/// Three slow units, reserve, and a load that swings.
fn ramped() -> Instance {
    let mut instance =
        Instance::new(Case::load("case30").unwrap(), &[100.0, 150.0, 110.0, 160.0]).unwrap();
    for unit in &mut instance.units[..3] {
        (unit.ramp_up_mw, unit.ramp_down_mw, unit.initially_on) = (2.0, 2.0, true);
    }
    instance.reserve_mw.fill(10.0);
    instance
}

#[test]
fn each_master_alone_leads_from_every_unit_on_to_near_the_optimum() {
    let (instance, settings) = (paper30_instance().unwrap(), CommitSettings::default());
    let excess =
        |which| search_with(&instance, &settings, which).total_cost / PAPER30_OPTIMUM - 1.0;
    assert!(excess(Masters::None) > 0.1);
    for (which, most) in [
        (Masters::Milp(MilpKind::Dense), 1e-6),
        (Masters::Milp(MilpKind::Sparse), 0.06),
        (Masters::Milp(MilpKind::Refined), 0.06),
        (Masters::CutDescent, 0.06),
        (Masters::ExactDescent, 1e-6),
        (Masters::Enumeration, 1e-6),
    ] {
        // Only HiGHS is fast enough to refine.
        if matches!(which, Masters::Milp(MilpKind::Refined)) && !cfg!(feature = "highs") {
            continue;
        }
        let excess = excess(which);
        assert!((-1e-6..most).contains(&excess), "{which:?}: {excess}");
    }
}

#[test]
fn the_dense_milp_reaches_the_optimum_before_polish() {
    let settings = CommitSettings { polish: false, ..CommitSettings::default() };
    let schedule =
        search_with(&paper30_instance().unwrap(), &settings, Masters::Milp(MilpKind::Dense));
    assert!(schedule.milp_objective.is_some() && !schedule.cheapest_of_all);
    assert!((schedule.total_cost - PAPER30_OPTIMUM).abs() < 0.01, "{}", schedule.total_cost);
}

#[test]
fn the_enumeration_of_sets_agrees_with_that_of_whole_commitments() {
    let (settings, mut improved) = (CommitSettings::default(), 0);
    for instance in (0..6).map(small_instance) {
        let optimum = enumerate_optimum(&instance, &Control::default()).unwrap().total_cost;
        improved += usize::from(
            search_with(&instance, &settings, Masters::None).total_cost > optimum + 1.0,
        );
        let schedule = search_with(&instance, &settings, Masters::Enumeration);
        assert!(schedule.cheapest_of_all && (schedule.total_cost - optimum).abs() < 0.02);
    }
    assert!(improved >= 3);
}

#[test]
fn enumeration_claims_nothing_if_a_ramp_can_bind() {
    let mut instance = small_instance(0);
    instance.units[0].ramp_up_mw = 200.0;
    assert!(
        !search_with(&instance, &CommitSettings::default(), Masters::Enumeration).cheapest_of_all
    );
}

#[test]
fn the_numbers_for_large_networks_meet_ramps_and_reserve() {
    let settings = CommitSettings::default();
    let best = crate::commit(&ramped(), &settings, &Control::default()).unwrap().total_cost;
    let large = search_with(&ramped(), &settings, Masters::AsIfLarge);
    assert!(large.total_cost < 1.03 * best && large.lower_bound.unwrap() < best);
}

#[test]
fn the_numbers_for_large_networks_answer_to_outages_risk_and_stores_at_once() {
    let mut instance =
        Instance::new(Case::load("case24").unwrap(), &[1900.0, 2500.0, 2100.0]).unwrap();
    instance.set_stores(vec![Store::new(13, 100.0, 200.0)]).unwrap();
    instance.set_switched_shunts(true);
    let (mut settings, control) = (CommitSettings::default(), Control::default());
    let plain = search_with(&instance, &settings, Masters::AsIfLarge);
    settings.security.outages = Some(Outages::All);
    settings.security.errors = Some(ForecastErrors::of_loads(0.05));
    let hazards = instance.hazards(&settings.security, 0, &control).unwrap();
    let exposed = instance.summarised(plain, &hazards, &control).unwrap();
    settings.security.risk = Some(0.05);
    let secure = search_with(&instance, &settings, Masters::AsIfLarge);
    assert!(secure.shed_mwh == 0.0 && secure.lower_bound.unwrap() < exposed.total_cost);
    let [before, after] = [&exposed, &secure].map(|own| {
        (own.outages.as_ref().unwrap().broken, own.errors.as_ref().unwrap().violation_rate)
    });
    assert!(before.0 > 10 && before.1 > 0.2, "{before:?}");
    assert!(after.0 <= 3 && after.1 < 0.06, "{after:?}");
}
