//! The bound against enumeration.

use super::*;
use crate::commitment::{Duty, Instance, Store, score};
use crate::grid::{Case, Curve};
use crate::opf::Effort;
use crate::random::Stream;

const PERIODS: usize = 3;

/// A ring of four buses with a chord, a transformer and a DC line; and an island that may go dark.
/// Two units have a choice, and one must run.
fn random_instance(seed: u64) -> Instance {
    let mut draws = (0..).map(|draw| 0.5 + 0.5 * Stream::new(seed).symmetric(draw));
    let mut next = |low: f64, high: f64| low + (high - low) * draws.next().unwrap();
    let has_island = seed.is_multiple_of(3);
    let buses = format!(
        "1 3 0 0 0 0 1 1 0 230 1 1.06 0.94; 2 2 20 5 0 {} 1 1 0 230 1 1.06 0.94; 3 1 50 {} 1 {} 1 1 0 230 1 1.06 0.94;
         4 2 30 10 0 0 1 1 0 230 1 1.06 0.94; 5 2 1 0.5 0 0 1 1 0 230 1 1.06 0.94; 6 1 -0.5 0.2 0.1 0 1 1 0 230 1 1.06 0.94",
        next(-15.0, 0.0),
        next(0.0, 25.0),
        next(0.0, 20.0),
    );
    let generators = format!(
        "1 0 0 60 -60 1 100 1 {} 0; 2 0 0 30 -10 1 100 1 70 {}; {} 0 0 25 -5 1 100 1 50 {}",
        next(60.0, 120.0),
        next(5.0, 30.0),
        if has_island { 5 } else { 4 },
        if has_island { 0.0 } else { next(5.0, 20.0) },
    );
    let branches: String = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (5, 6)]
        .map(|(from, to)| {
            let (resistance, reactance) = (next(0.005, 0.05), next(0.03, 0.2));
            let (tap, shift_deg) = if from == 4 { (next(0.97, 1.03), next(-2.0, 2.0)) } else { (0.0, 0.0) };
            let (rating_mva, lead_deg) = (next(30.0, 80.0), next(3.0, 20.0));
            format!("{from} {to} {resistance} {reactance} 0.02 {rating_mva} 0 0 {tap} {shift_deg} 1 -{lead_deg} {lead_deg};")
        })
        .concat();
    let text = format!(
        "function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{buses}];\n\
         mpc.gen = [{generators}];\nmpc.branch = [{branches}];\n\
         mpc.gencost = [2 0 0 2 1 0; 2 0 0 2 1 0; 2 0 0 2 1 0];\n\
         mpc.dcline = [1 3 1 {} 0 2 -1 1 1 0 20 -5 5 -5 5 0.1 0.02];\n",
        next(1.0, 10.0)
    );
    let case = Case::from_bytes("ring.m".as_ref(), text.as_bytes()).unwrap();
    let loads_mw = [(); PERIODS].map(|()| next(50.0, 130.0));
    let mut instance =
        Instance::with_periods(case, &loads_mw, if seed.is_multiple_of(2) { 60 } else { 15 })
            .unwrap();
    instance.set_shed_price(300.0).unwrap();
    instance.set_switched_shunts(next(0.0, 1.0) < 0.5);
    instance.reserve_mw.fill(next(-10.0, 15.0).max(0.0));
    for unit in &mut instance.units {
        unit.cost = Curve::Polynomial(vec![
            next(-50.0, 400.0),
            next(-15.0, 50.0),
            next(-0.05, 0.1).max(0.0),
        ]);
        (unit.ramp_up_mw, unit.ramp_down_mw) = (next(20.0, 70.0), next(20.0, 70.0));
        (unit.min_up_periods, unit.min_down_periods) =
            (next(1.0, 3.0) as usize, next(1.0, 3.0) as usize);
        (unit.startup_costs, unit.initially_on) = (vec![(1, next(0.0, 40.0)), (2, 60.0)], true);
    }
    instance.units[0].duty = Duty::MustRun;
    let store = Store {
        charge_efficiency: 0.9,
        reactive_mvar: next(0.0, 5.0),
        ..Store::new(3, 10.0, 15.0)
    };
    instance.set_stores((next(0.0, 1.0) < 0.5).then_some(store).into_iter().collect()).unwrap();
    instance
}

/// The least cost of any commitment that has a dispatch with no fault.
fn enumerated_optimum(instance: &Instance) -> Option<f64> {
    let cost = |bits: usize| {
        let states = |period: usize| {
            vec![true, bits >> period & 1 == 1, bits >> (PERIODS + period) & 1 == 1]
        };
        let on: Commitment = (0..PERIODS).map(states).collect();
        let schedule = score(instance, &on, &Control::default()).ok()?;
        schedule.faults.is_empty().then_some(schedule.total_cost)
    };
    (0..1 << (2 * PERIODS)).filter_map(cost).reduce(f64::min)
}

/// The bound of the whole relaxation, and that of its parts.
fn bounds_of(instance: &Instance) -> [f64; 2] {
    let control = Control::default();
    let problem = Problem::for_search(instance, &control).unwrap();
    let [mut whole, mut in_parts] = [(); 2].map(|()| Bound::new(&problem).unwrap());
    let (supply, relaxed) =
        (Supply::new(&problem, None), problem.relax_all_periods(Effort::Quick, &control));
    whole.solve_whole(&supply, f64::INFINITY, &control).unwrap();
    in_parts.dual.tighten(&relaxed.iter().map(Option::as_ref).collect::<Vec<_>>(), &control);
    in_parts.solve_in_parts(&supply, &problem.all_on(), &control).unwrap();
    [whole, in_parts].map(|bound| bound.proven().unwrap().1)
}

#[test]
fn the_bound_is_under_the_enumerated_optimum_and_mostly_near_it() {
    let (mut tried, mut near) = (0, 0);
    for seed in 0..30 {
        let instance = random_instance(seed);
        let Some(optimum) = enumerated_optimum(&instance) else { continue };
        let [whole, in_parts] = bounds_of(&instance);
        assert!(whole.max(in_parts) <= optimum, "{seed}: {whole} and {in_parts} against {optimum}");
        tried += 1;
        near += usize::from(optimum - whole < 0.01 * optimum.abs());
    }
    assert!(tried >= 24 && 2 * near > tried, "{near} of {tried}");
}
