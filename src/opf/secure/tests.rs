//! The parts of the loop, on case24 with tight lines.

use std::sync::Arc;

use super::cut::Cutter;
use super::*;
use crate::grid::{Complex, Network};
use crate::opf::{Dispatch, Effort, Offer, OperatingRules, Period, Program, Topology};
use crate::{Case, Control, Outages, Security};

/// Gives `job` the constraints, and a way to dispatch under a pool's rows.
fn with_case24(
    job: impl FnOnce(&SecurityConstraints<'_>, &Setting<'_>, &dyn Fn(&mut CutPool) -> Dispatch),
) {
    let (mut case, control) = (Case::load("case24").unwrap(), Control::default());
    for branch in &mut case.branches {
        (branch.rating_mva, branch.further_ratings_mva) = (0.8 * branch.rating_mva, [0.0; 2]);
    }
    let network = Arc::new(Network::new(&case).unwrap());
    let loads: Vec<Complex> = network.loads.iter().map(|load| 0.8 * load * case.base_mva).collect();
    let capacities_mw: Vec<f64> = case.generators.iter().map(|unit| unit.p_max_mw).collect();
    let asked = Security { outages: Some(Outages::Branches), ..Security::default() };
    let hazards =
        Hazards::new(&case, network.clone(), &capacities_mw, &asked, 0, &control).unwrap();
    let (mut offers, mut abilities) = (Vec::new(), Vec::new());
    for (generator, unit) in case.generators.iter().enumerate() {
        let (low_mw, high_mw, cost) =
            (unit.p_min_mw, unit.p_max_mw, &unit.cost.as_ref().unwrap().running);
        offers.push(Offer {
            generator,
            low_mw,
            high_mw,
            cost,
            reactive_cost: None,
            reactive_share: 1.0,
        });
        let bus = network.generator_buses[generator];
        abilities.push(Ability {
            kind: UnitKind::Dispatchable,
            is_on: true,
            range_mw: (low_mw, high_mw),
            bus,
        });
    }
    let full_outputs = offers.iter().map(|own| (own.high_mw, own.cost.at(own.high_mw)));
    let security = SecurityConstraints::new(&hazards, Margins::Cbla, 24, full_outputs).unwrap();
    let (topology, setting) =
        (Topology::new(network), Setting { period: 0, loads: &loads, abilities });
    job(&security, &setting, &|pool| {
        let rules = OperatingRules {
            ties: &[],
            case: &case,
            shed_price: None,
            switched_shunts: false,
            most_shed_mw: None,
            reactive_reserve: None,
        };
        let mut program = Program::new([&topology]);
        let period = Period::add(&mut program, rules, &loads, offers.clone(), None);
        let rows = pool.add_rows(&security, &mut program, &period, &setting.abilities);
        let point = program.solve(Effort::THOROUGH, &control).unwrap();
        pool.read_prices(&rows, &point, case.base_mva);
        period.read(&program, &point)
    });
}

#[test]
fn a_cut_gives_the_excess_at_its_own_dispatch() {
    with_case24(|security, setting, solve| {
        let dispatch = solve(&mut CutPool::default());
        Cutter::with(security, setting.at(&dispatch), |cutter| {
            let found =
                cutter.examine(&Vec::from_iter(0..security.hazards.outages.len()), &[], &[]);
            let solved: Vec<_> =
                found.worst.values().filter(|own| own.after.depth == 1.0).collect();
            assert!(solved.len() >= 3);
            for (finding, cut) in solved.iter().zip(cutter.cuts(&solved)) {
                for terms in [&cut.terms, &cut.plain] {
                    let excess = terms.at(cutter.operation, cutter.base_mva());
                    assert!((excess - finding.excess).abs() < 1e-6, "{excess} {}", finding.excess);
                }
            }
        });
    });
}

#[test]
fn screening_monitors_the_broken_outages_and_separation_makes_them_milder() {
    with_case24(|security, setting, solve| {
        let mut pool = CutPool::new(Phase::Survey);
        let first = solve(&mut pool);
        assert!(Cutter::with(security, setting.at(&first), |cutter| pool.screen_others(cutter)));
        let broken: Vec<usize> = pool.violations.keys().filter_map(Contingency::outage).collect();
        assert!(!broken.is_empty() && broken.iter().all(|outage| pool.monitored.contains(outage)));
        assert!(pool.monitored.len() < security.hazards.outages.len() && pool.has_rows());

        let (penalty, second) = (pool.penalty, solve(&mut pool));
        Cutter::with(security, setting.at(&second), |cutter| pool.take_stock(cutter));
        assert!(second.generation_cost > first.generation_cost && pool.penalty < penalty);
    });
}

#[test]
fn a_closed_pool_keeps_the_cuts_that_bind_and_so_its_cost() {
    with_case24(|security, setting, solve| {
        let mut pool = CutPool::new(Phase::Survey);
        let first = solve(&mut pool);
        Cutter::with(security, setting.at(&first), |cutter| pool.screen_others(cutter));
        let second = solve(&mut pool);
        let binding = pool.binding_keys(security);
        pool.close(security, setting.at(&second));
        assert!(!binding.is_empty() && pool.binding_keys(security) == binding);
        assert!((solve(&mut pool).generation_cost / second.generation_cost - 1.0).abs() < 1e-4);
    });
}
