//! Seeded properties of the power flow, against arithmetic that shares nothing with it.

use super::newton::TOLERANCE_MW;
use super::{PowerFlow, PowerFlowSettings, power_flow};
use crate::grid::{Branch, Bus, BusKind, Case, Complex, Generator, Outage, Outages};
use crate::random::Stream;
use crate::sampling::{InjectionRange, SampleSettings, Vary, sample};
use crate::{Control, Error, power_flow_with_outages};

/// Buses from 1 with these loads in MVA, fed at bus 1, and branches (from, to, r, x).
fn network(loads: &[(f64, f64)], branches: &[(u64, u64, f64, f64)]) -> Case {
    let bus = |(number, &(load_mw, load_mvar))| Bus {
        number,
        kind: if number == 1 { BusKind::Reference } else { BusKind::Pq },
        load_mw,
        load_mvar,
        vm_pu: 1.0,
        vm_min_pu: 0.9,
        vm_max_pu: 1.1,
        ..Bus::default()
    };
    let branch = |&(from_bus, to_bus, r_pu, x_pu)| Branch {
        from_bus,
        to_bus,
        r_pu,
        x_pu,
        in_service: true,
        ..Branch::default()
    };
    Case {
        base_mva: 100.0,
        buses: (1..).zip(loads).map(bus).collect(),
        generators: vec![source(1)],
        branches: branches.iter().map(branch).collect(),
        ..Case::default()
    }
}

fn source(bus: u64) -> Generator {
    Generator {
        bus,
        in_service: true,
        vm_setpoint_pu: 1.0,
        p_max_mw: 999.0,
        ..Generator::default()
    }
}

fn solve(case: &Case) -> crate::Result<PowerFlow> {
    power_flow(case, &PowerFlowSettings::default())
}

/// The high and the low root of V^4 + (2 (r P + x Q) - E^2) V^2 + |z S|^2 = 0.
fn two_bus_roots(source_pu: f64, z: Complex, load_pu: Complex) -> [f64; 2] {
    let half = source_pu.powi(2) / 2.0 - (z * load_pu.conj()).re;
    [1.0, -1.0].map(|sign| (half + sign * (half * half - (z * load_pu).norm_sqr()).sqrt()).sqrt())
}

/// The largest imbalance of a bus, from the reported voltages and outputs alone.
fn mismatch_mw(case: &Case, flow: &PowerFlow) -> f64 {
    let voltage = |bus: u64| {
        let bus = &flow.buses[bus as usize - 1];
        Complex::from_polar(bus.vm_pu, bus.va_deg.to_radians())
    };
    let mut net: Vec<Complex> =
        case.buses.iter().map(|bus| -Complex::new(bus.load_mw, bus.load_mvar)).collect();
    for unit in &flow.generators {
        net[unit.bus as usize - 1] += Complex::new(unit.p_mw, unit.q_mvar);
    }
    for branch in &case.branches {
        let ratio = Complex::from_polar(branch.tap_ratio, branch.shift_deg.to_radians());
        let (inner, far) = (voltage(branch.from_bus) / ratio, voltage(branch.to_bus));
        let current = (inner - far) / branch.impedance_pu(case.base_mva, case.shortest_jumper_pu());
        net[branch.from_bus as usize - 1] -= inner * current.conj() * case.base_mva;
        net[branch.to_bus as usize - 1] += far * current.conj() * case.base_mva;
    }
    net.iter().map(|lack| lack.re.abs().max(lack.im.abs())).fold(0.0, f64::max)
}

/// A random tree with any taps, shifts and stored voltages, and reactances from 1e-15 up.
/// `loops` more branches close loops, around which those taps and shifts drive any current.
fn random_network(seed: u64, loops: u64) -> Case {
    let stream = Stream::new(seed);
    let mut draws = (0..).map(|draw| stream.symmetric(draw));
    let mut between =
        |low: f64, high: f64| low + (high - low) * (draws.next().unwrap() + 1.0) / 2.0;
    let count = 2 + seed % 7;
    let loads: Vec<_> = (0..count).map(|_| (between(-2.0, 5.0), between(-1.0, 2.0))).collect();
    let mut case = network(&loads, &[]);
    case.base_mva = [1.0, 100.0, 10_000.0][seed as usize % 3];
    for to_bus in (2..=count).chain((0..loops).map(|_| count)) {
        let x_pu = 10_f64.powf(between(-15.0, -1.0)) * case.base_mva / 100.0;
        case.branches.push(Branch {
            from_bus: between(1.0, to_bus as f64) as u64,
            to_bus,
            in_service: true,
            r_pu: x_pu * between(-1.0, 1.0).max(0.0),
            x_pu,
            tap_ratio: between(0.7, 1.4),
            shift_deg: between(-360.0, 360.0),
            ..Branch::default()
        });
    }
    for bus in &mut case.buses {
        (bus.vm_pu, bus.va_deg) = (between(0.02, 1.5), between(-180.0, 180.0));
    }
    case
}

#[test]
fn no_converged_result_has_a_mismatch_over_the_tolerance() {
    let mut solved = [0; 3];
    for (seed, loops) in (0..900).map(|seed| (seed, seed / 300)) {
        let case = random_network(seed, loops);
        let Ok(flow) = solve(&case) else { continue };
        solved[loops as usize] += 1;
        assert!(flow.mismatch_pu * case.base_mva <= TOLERANCE_MW, "seed {seed}");
        assert!(mismatch_mw(&case, &flow) <= TOLERANCE_MW, "seed {seed}");
    }
    // Every tree has a solution. Loops often have none.
    assert!(solved[0] == 300 && solved[1] > 30 && solved[2] > 10, "{solved:?}");
}

#[test]
fn any_start_tap_and_shift_give_the_high_root() {
    let z = Complex::new(0.02, 0.21);
    for seed in 0..300 {
        let draw = |index: u64| Stream::new(seed).symmetric(index);
        let (tap, direction) = (1.0 + 0.4 * draw(0), Complex::from_polar(1.0, 1.5 * draw(1)));
        // From a light load to within a thousandth of the nose.
        let nose = 0.5 / (tap * tap) / (z.norm() + (z * direction.conj()).re);
        let load = direction * nose * (1.0 - 10_f64.powf(-1.55 + 1.5 * draw(2)));
        let [high, low] = two_bus_roots(1.0 / tap, z, load);
        let loads = [(0.0, 0.0), (0.0, 0.0), (100.0 * load.re, 100.0 * load.im)];
        let mut case = network(&loads, &[(1, 2, 0.02, 0.2), (2, 3, 0.0, 0.01)]);
        case.branches[0].tap_ratio = tap;
        case.branches[1].shift_deg = 180.0 * draw(3);
        if seed % 2 == 0 {
            // The low root itself is stored: E = V + z conj(S / V).
            let behind = (low + z * load.conj() / low).arg();
            let middle = (low + Complex::new(0.0, 0.01) * load.conj() / low).to_polar();
            (case.buses[1].vm_pu, case.buses[1].va_deg) =
                (middle.0, (middle.1 - behind).to_degrees());
            (case.buses[2].vm_pu, case.buses[2].va_deg) =
                (low, -behind.to_degrees() - case.branches[1].shift_deg);
        }
        let found = solve(&case).unwrap().buses[2].vm_pu;
        assert!((found - high).abs() < 1e-6, "seed {seed}: {found} is not {high}; low is {low}");
    }
}

/// Two low roots leave the Jacobian's determinant with the sign that it has at no load.
#[test]
fn two_collapsed_feeders_do_not_cancel() {
    let [high, low] = two_bus_roots(1.0, Complex::new(0.0, 0.2), Complex::new(0.0, 1.2));
    let feeders = [(1, 2, 0.0, 0.2), (1, 3, 0.0, 0.2)];
    let mut case = network(&[(0.0, 0.0), (0.0, 120.0), (0.0, 120.0)], &feeders);
    (case.buses[1].vm_pu, case.buses[2].vm_pu) = (low, low);
    assert!(solve(&case).unwrap().buses[1..].iter().all(|bus| (bus.vm_pu - high).abs() < 1e-7));
}

#[test]
fn a_generator_behind_a_series_capacitor_is_no_low_root() {
    let mut case = network(&[(0.0, 0.0), (50.0, 0.0)], &[(1, 2, 0.0, -0.1)]);
    case.buses[1].kind = BusKind::Pv;
    case.generators.push(source(2));
    let found_deg = solve(&case).unwrap().buses[1].va_deg;
    assert!((found_deg - 0.05_f64.asin().to_degrees()).abs() < 1e-6);
}

#[test]
fn shifts_that_differ_by_a_whole_turn_are_the_same() {
    let twins = [(1, 2, 0.002, 0.04), (1, 2, 0.002, 0.04)];
    let mut case = network(&[(0.0, 0.0), (60.0, 20.0)], &twins);
    (case.branches[0].shift_deg, case.branches[1].shift_deg) = (150.0, -210.0);
    let [high, _] = two_bus_roots(1.0, Complex::new(0.001, 0.02), Complex::new(0.6, 0.2));
    assert!((solve(&case).unwrap().buses[1].vm_pu - high).abs() < 1e-8);
}

/// With equal sources at both ends, a load sees its two lines in parallel.
#[test]
fn two_references_share_a_load_by_their_lines() {
    let lines = [(1, 2, 0.0, 0.1), (2, 3, 0.0, 0.3)];
    let mut case = network(&[(0.0, 0.0), (80.0, 0.0), (0.0, 0.0)], &lines);
    (case.buses[2].kind, case.buses[2].va_deg) = (BusKind::Reference, 30.0);
    case.branches[1].shift_deg = 330.0;
    case.generators.push(source(3));
    let flow = solve(&case).unwrap();
    assert!((flow.generators[0].p_mw - 60.0).abs() + (flow.generators[1].p_mw - 20.0).abs() < 1e-5);
    assert!(flow.q_limited_buses.is_empty());
}

/// The capacitor is past resonance with the line, so the voltage is opposite to the source's.
#[test]
fn a_lone_low_root_is_named() {
    let mut case = network(&[(0.0, 0.0), (10.0, 0.0)], &[(1, 2, 0.0, 0.5)]);
    case.buses[1].shunt_mvar = 400.0;
    match solve(&case) {
        Err(Error::NoSolution(cause)) => assert!(cause.contains("low-voltage"), "{cause}"),
        other => panic!("{other:?}"),
    }
}

/// The centre is near the nose, and samples lie on both sides of it.
#[test]
fn every_sample_is_a_high_root() {
    let z = Complex::new(0.02, 0.2);
    for (p_mw, q_mvar) in [((120.0, 260.0), (-40.0, 90.0)), ((-200.0, 600.0), (-150.0, 190.0))] {
        let case = network(&[(0.0, 0.0), (0.0, 0.0)], &[(1, 2, z.re, z.im)]);
        let injected = |(low, high): (f64, f64)| Some((-high, -low));
        let mut settings = SampleSettings { samples: 3_000, ..SampleSettings::default() };
        settings.quantities = vec!["vm_2".into()];
        settings.region.ranges =
            vec![InjectionRange { bus: 2, p_mw: injected(p_mw), q_mvar: injected(q_mvar) }];
        let samples = sample(&case, &settings, &Control::default()).unwrap();
        assert!(samples.values().len() > 3_000);
        for row in samples.values().chunks(3) {
            let [high, _] = two_bus_roots(1.0, z, -Complex::new(row[0], row[1]));
            assert!((row[2] - high).abs() < 1e-5, "{row:?} is not at {high}");
        }
    }
}

/// Both units pass a limit at first, as each fights the other's set point. Once the higher one is
/// held to its limit, the lower one has nothing to absorb.
#[test]
fn a_bus_leaves_a_reactive_limit_that_it_no_longer_needs() {
    let lines = [(1, 2, 0.0, 0.2), (2, 3, 0.0, 0.02)];
    let mut case = network(&[(0.0, 0.0); 3], &lines);
    for (bus, vm_setpoint_pu, q_max_mvar) in [(2, 1.0, 50.0), (3, 1.05, 10.0)] {
        case.buses[bus as usize - 1].kind = BusKind::Pv;
        case.generators.push(Generator {
            vm_setpoint_pu,
            q_min_mvar: -50.0,
            q_max_mvar,
            ..source(bus)
        });
    }
    let flow = power_flow(&case, &PowerFlowSettings { q_limits: true }).unwrap();
    let [expected, _] = two_bus_roots(1.0, Complex::new(0.0, 0.02), Complex::new(0.0, -0.1));
    assert_eq!(flow.q_limited_buses, [3]);
    assert!((flow.buses[1].vm_pu - 1.0).abs() + (flow.buses[2].vm_pu - expected).abs() < 1e-8);
}

#[test]
fn each_outage_gives_the_power_flow_of_the_case_without_it() {
    let mut case = Case::load("case24").unwrap();
    // Losing the last unit of bus 1 brings the others' set point forward.
    case.generators[3].vm_setpoint_pu += 0.01;
    case.branches[9].is_rated_by_current = true;
    let pair = |row: usize| Outage {
        branches: vec![row, 37 - row],
        generators: vec![8, 9, 10 + row],
        ..Outage::default()
    };
    let control = Control::default();
    for (q_limits, outages) in [
        (false, Outages::All),
        (true, Outages::All),
        (true, Outages::Listed((0..18).map(pair).collect())),
    ] {
        let settings = PowerFlowSettings { q_limits };
        let found =
            power_flow_with_outages(&case, &settings, &outages, &control).unwrap().outages.unwrap();
        assert!(found.skipped >= 1 && found.solved > 8);
        for own in &found.list {
            let mut after = case.clone();
            own.branches.iter().for_each(|row| after.branches[row - 1].in_service = false);
            own.generators.iter().for_each(|row| after.generators[row - 1].in_service = false);
            let expected = power_flow(&after, &settings);
            assert_eq!(own.converged, expected.is_ok(), "{own:?}");
            let Ok(expected) = expected else { continue };
            let voltages = || expected.buses.iter().map(|bus| bus.vm_pu);
            let loadings = expected.branches.iter().filter_map(|branch| branch.loading_percent);
            let pairs = [
                (own.lowest_vm_pu, voltages().reduce(f64::min)),
                (own.highest_vm_pu, voltages().reduce(f64::max)),
                (own.loading_percent, loadings.reduce(f64::max)),
                (own.loss_mw, Some(expected.loss_mw)),
            ];
            assert!(
                pairs.iter().all(|(a, b)| (a.unwrap() / b.unwrap() - 1.0).abs() < 1e-6),
                "{own:?}"
            );
        }
    }
}

#[test]
fn samples_with_reactive_limits_are_power_flows_with_them() {
    let case = Case::load("case118").unwrap();
    let mut settings = SampleSettings {
        samples: 20,
        quantities: vec!["vm_*".into()],
        ..SampleSettings::default()
    };
    (settings.region.q_limits, settings.region.vary) = (true, Vary::PqLoads);
    let samples = sample(&case, &settings, &Control::default()).unwrap();
    assert_eq!(samples.len(), 20);
    for row in samples.values().chunks(samples.features().len() + case.buses.len()) {
        let mut drawn = case.clone();
        for (name, injection) in samples.features().iter().zip(row) {
            let bus = &mut drawn.buses[name[2..].parse::<usize>().unwrap() - 1];
            *if name.starts_with('p') { &mut bus.load_mw } else { &mut bus.load_mvar } =
                -100.0 * injection;
        }
        let flow = power_flow(&drawn, &PowerFlowSettings { q_limits: true }).unwrap();
        let mut pairs = flow.buses.iter().zip(&row[samples.features().len()..]);
        assert!(
            flow.q_limited_buses.len() > 3 && pairs.all(|(bus, vm)| (bus.vm_pu - vm).abs() < 1e-7)
        );
    }
}
