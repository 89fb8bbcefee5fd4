//! The response against its definition, and its slopes against finite differences.

use super::*;
use crate::grid::Case;
use crate::powerflow::{PowerFlowSettings, power_flow};

/// The case's own power flow, with each unit's reactive range narrowed to `q_room_pu` either way.
fn operating_point(case: &Case, network: &Network, q_room_pu: f64) -> OperatingPoint {
    let flow = power_flow(case, &PowerFlowSettings::default()).unwrap();
    let unit = |(row, bus): (usize, &Option<usize>)| {
        let [p_pu, q_pu] =
            [flow.generators[row].p_mw, flow.generators[row].q_mvar].map(|x| x / case.base_mva);
        Some(RunningUnit {
            row,
            bus: (*bus)?,
            p_pu,
            low_pu: p_pu - 0.2 - 0.01 * row as f64,
            high_pu: p_pu + 0.1 + 0.02 * (row % 5) as f64,
            can_rise: row % 7 != 3,
            q_limits_pu: (q_pu - q_room_pu, q_pu + q_room_pu),
        })
    };
    OperatingPoint {
        voltages: (flow.buses.iter())
            .map(|bus| Complex::from_polar(bus.vm_pu, bus.va_deg.to_radians()))
            .collect(),
        loads: network.loads.clone(),
        fixed: network.transfers.clone(),
        shunts: network.shunts.clone(),
        units: network.generator_buses.iter().enumerate().filter_map(unit).collect(),
    }
}

fn disturbances() -> [Disturbance; 3] {
    [
        Disturbance { branches: vec![7], ..Disturbance::default() },
        Disturbance { branches: vec![24, 3], lost_units: vec![8], ..Disturbance::default() },
        Disturbance {
            output_changes: vec![(3, 0.3)],
            load_changes: vec![(5, Complex::new(-0.6, -0.2)), (12, Complex::new(0.1, 0.4))],
            ..Disturbance::default()
        },
    ]
}

/// The network is built again without the branches, and every rule is checked at every bus.
#[test]
fn a_settled_state_meets_the_definition() {
    let case = Case::load("case24").unwrap();
    let network = Network::new(&case).unwrap();
    let mut point = operating_point(&case, &network, 0.1);
    point.shunts[5] *= 0.8;
    let mut limited = 0;
    for disturbance in disturbances() {
        let settled = Response::new(&network, &point).solve(&disturbance, 1.0, None).unwrap();
        let mut after = case.clone();
        after.buses[5].shunt_mvar *= 0.8;
        disturbance.branches.iter().for_each(|&row| after.branches[row].in_service = false);
        let (after, mut point) = (Network::new(&after).unwrap(), point.clone());
        disturbance.output_changes.iter().for_each(|&(row, more)| point.units[row].p_pu += more);
        disturbance.load_changes.iter().for_each(|&(bus, more)| point.loads[bus] += more);
        point.units.retain(|unit| !disturbance.lost_units.contains(&unit.row));
        let added = settled.added_pu[0];
        let room = |unit: &RunningUnit, rises: bool| match rises {
            true => f64::from(unit.can_rise) * (unit.high_pu - unit.p_pu).max(0.0),
            false => unit.p_pu - unit.low_pu,
        };
        let [up, down] = [true, false]
            .map(|rises| point.units.iter().map(|unit| room(unit, rises)).sum::<f64>());
        assert!((settled.room_pu[0][0] - up).abs() + (settled.room_pu[0][1] - down).abs() < 1e-9);
        let share =
            |unit: &RunningUnit| room(unit, added > 0.0) / if added > 0.0 { up } else { down };
        for bus in 0..network.bus_count() {
            let sum = |of: &dyn Fn(&RunningUnit) -> f64| -> f64 {
                point.units.iter().filter(|unit| unit.bus == bus).map(of).sum()
            };
            let made = after.admittance.injection(bus, &settled.voltages) + point.loads[bus];
            assert!((made.re - sum(&|unit| unit.p_pu + added * share(unit))).abs() < 1e-7);
            let (low, high) = (sum(&|unit| unit.q_limits_pu.0), sum(&|unit| unit.q_limits_pu.1));
            let rise = settled.voltages[bus].norm() - point.voltages[bus].norm();
            assert!(low - 1e-7 < made.im && made.im < high + 1e-7);
            assert!(rise < 1e-7 || made.im < low + 1e-7);
            assert!(rise > -1e-7 || made.im > high - 1e-7);
            limited += usize::from(low < high && rise.abs() > 1e-5);
        }
    }
    assert!(limited > 3);
}

#[test]
fn slopes_match_finite_differences() {
    const STEP: f64 = 1e-4;
    let case = Case::load("case24").unwrap();
    let network = Network::new(&case).unwrap();
    let point = operating_point(&case, &network, 0.1);
    let measures = [
        Measure::Flow { end: 14 },
        Measure::Flow { end: 31 },
        Measure::Voltage { bus: 2 },
        Measure::Shortage { island: 0 },
        Measure::Surplus { island: 0 },
    ];
    type Nudge = fn(&mut OperatingPoint, usize, usize, f64);
    type Slope = fn(&Slopes) -> &Vec<f64>;
    let inputs: [(Nudge, Slope); 5] = [
        (|point, _, bus, by| point.fixed[bus].re += by, |slopes| &slopes.by_active),
        (|point, _, bus, by| point.fixed[bus].im += by, |slopes| &slopes.by_reactive),
        (
            |point, _, bus, by| {
                let voltage = point.voltages[bus];
                point.voltages[bus] += by * voltage / voltage.norm();
            },
            |slopes| &slopes.by_set_point,
        ),
        (|point, unit, _, by| point.units[unit].high_pu += by, |slopes| &slopes.by_room_up),
        (|point, unit, _, by| point.units[unit].low_pu -= by, |slopes| &slopes.by_room_down),
    ];
    for (disturbance, depth) in disturbances().iter().zip([0.6, 1.0, 0.9]) {
        let response = Response::new(&network, &point);
        let settled = response.solve(disturbance, depth, None).unwrap();
        let slopes = response.slopes(disturbance, depth, &settled, &measures.map(Probe::from));
        for unit in [0, 5, 11, 14, 22, 30] {
            let bus = point.units[unit].bus;
            for (input, (nudge, slope)) in inputs.iter().enumerate() {
                let [above, below] = [STEP, -STEP].map(|by| {
                    let mut point = point.clone();
                    nudge(&mut point, unit, bus, by);
                    let response = Response::new(&network, &point);
                    let moved = response.solve(disturbance, depth, Some(&settled)).unwrap();
                    measures.map(|measure| response.value(disturbance, depth, &moved, measure))
                });
                for (k, slopes) in slopes.iter().enumerate() {
                    let (found, expected) =
                        (slope(slopes)[bus], (above[k] - below[k]) / 2.0 / STEP);
                    let context = format!("{disturbance:?}: {:?}, {input}, {bus}", measures[k]);
                    assert!((found - expected).abs() < 2e-4, "{context}: {found}, not {expected}");
                }
            }
        }
    }
}

#[test]
fn too_much_load_has_no_solution() {
    let case = Case::load("case14").unwrap();
    let network = Network::new(&case).unwrap();
    let response = Response::new(&network, &operating_point(&case, &network, 0.1));
    let load_changes = vec![(13, Complex::new(3.0, 1.0))];
    let disturbance = Disturbance { load_changes, ..Disturbance::default() };
    assert!(response.solve(&disturbance, 1.0, None).is_none());
    assert!(response.solve(&disturbance, 0.05, None).is_some());
}

/// Three copies of case24 side by side. The last is dark.
#[test]
fn lanes_agree_with_newton_in_every_island() {
    let one = Case::load("case24").unwrap();
    let mut case = one.clone();
    for shift in [100, 200] {
        let mut copy = one.clone();
        copy.buses.iter_mut().for_each(|bus| bus.number += shift);
        copy.generators.iter_mut().for_each(|unit| unit.bus += shift);
        for branch in &mut copy.branches {
            (branch.from_bus, branch.to_bus) = (branch.from_bus + shift, branch.to_bus + shift);
        }
        case.buses.extend(copy.buses);
        case.generators.extend(copy.generators);
        case.branches.extend(copy.branches);
    }
    let network = Network::new(&case).unwrap();
    let mut point = operating_point(&case, &network, 0.1);
    point.voltages[48..].fill(Complex::ZERO);
    point.shunts[5] *= 0.8;
    // The second island has no room to rise.
    point.units.iter_mut().filter(|unit| unit.bus >= 24).for_each(|unit| unit.can_rise = false);
    let mut all = disturbances().to_vec();
    for row in 0..case.branches.len() {
        let branches = vec![row, (7 * row + 1) % case.branches.len(), row];
        let lost_units = vec![row % case.generators.len()];
        all.extend(network.cut_off(&branches).buses.is_empty().then(|| Disturbance {
            branches,
            lost_units,
            ..Disturbance::default()
        }));
    }
    let (response, mut visited, mut solved) = (Response::new(&network, &point), 0, 0);
    response.solve_each(
        all.len(),
        |index| all[index].clone(),
        |index, disturbance, settled| {
            assert_eq!(index, visited);
            visited += 1;
            let expected = response.solve(disturbance, 1.0, None);
            assert_eq!(settled.is_some(), expected.is_some(), "{disturbance:?}");
            let Some((found, expected)) = settled.zip(expected) else { return };
            let voltages =
                found.voltages.iter().zip(&expected.voltages).map(|(a, b)| (a - b).norm());
            assert_eq!(found.room_pu, expected.room_pu);
            let powers = found.added_pu.iter().zip(&expected.added_pu).map(|(a, b)| (a - b).abs());
            assert!(voltages.chain(powers).all(|gap| gap < 1e-6), "{disturbance:?}");
            // The last bits differ, unless the lanes left it to Newton.
            solved += usize::from(found.voltages != expected.voltages);
        },
    );
    assert!(visited == all.len() && 4 * solved > 3 * visited, "{solved} of {visited}");
}
