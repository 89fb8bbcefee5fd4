//! Windows on one bus, where each limit's effect can be worked by hand.

use super::{Window, allowed_s, windows};
use crate::commitment::Horizon;
use crate::random::Stream;
use crate::{
    Bus, BusKind, Case, CommitSettings, Control, Cost, Curve, Generator, Instance, Method,
    Schedule, Store, UnitRules, commit, score, verify,
};

/// Units of 10 to 100 MW, at $200/h and these prices.
fn one_bus(prices: &[f64], load_mw: &[f64], period_minutes: usize) -> Instance {
    let bus = Bus {
        number: 1,
        kind: BusKind::Reference,
        load_mw: 1.0,
        vm_pu: 1.0,
        vm_min_pu: 0.9,
        vm_max_pu: 1.1,
        ..Bus::default()
    };
    let unit = |&price: &f64| Generator {
        bus: 1,
        in_service: true,
        p_min_mw: 10.0,
        p_max_mw: 100.0,
        q_min_mvar: -10.0,
        q_max_mvar: 10.0,
        vm_setpoint_pu: 1.0,
        cost: Some(Cost { running: Curve::Polynomial(vec![200.0, price]), ..Cost::FREE }),
        ..Generator::default()
    };
    let case = Case {
        base_mva: 100.0,
        buses: vec![bus],
        generators: prices.iter().map(unit).collect(),
        ..Case::default()
    };
    Instance::with_periods(case, load_mw, period_minutes).unwrap()
}

fn rolled(instance: &Instance, window_h: usize, look_ahead_h: usize) -> Schedule {
    let settings = CommitSettings {
        method: Method::Copper,
        window_h: Some(window_h),
        look_ahead_h: Some(look_ahead_h),
        ..CommitSettings::default()
    };
    let schedule = commit(instance, &settings, &Control::default()).unwrap();
    assert_eq!(verify(&schedule, instance).unwrap().faults, schedule.faults);
    schedule
}

fn pattern(schedule: &Schedule, row: usize) -> Vec<u8> {
    schedule.hours.iter().map(|hour| hour.on[row]).collect()
}

#[test]
fn the_windows_keep_each_period_once() {
    let settings = CommitSettings { window_h: Some(24), ..CommitSettings::default() };
    let found = windows(Horizon::new(4 * 80, 15).unwrap(), &settings);
    let found: Vec<_> = found.into_iter().map(|own| (own.periods, own.kept)).collect();
    assert_eq!(found, [(0..144, 96), (96..240, 96), (192..320, 128)]);
}

#[test]
fn windows_that_use_all_their_time_leave_some_for_the_last() {
    let windows: Vec<Window> = (0..50).map(|_| Window { periods: 0..36, kept: 24 }).collect();
    let (mut left_s, mut pace_s) = (500.0, None);
    for index in 0..50 {
        let seconds = allowed_s(left_s, &windows[index..], &mut pace_s);
        assert!((7.49..20.01).contains(&seconds), "{seconds}");
        left_s -= seconds;
    }
    assert!(left_s.abs() < 1e-9);
}

#[test]
fn times_on_and_off_pass_through_several_windows() {
    let mut instance =
        one_bus(&[10.0, 30.0], &[150.0, 50.0, 50.0, 50.0, 50.0, 50.0, 50.0, 150.0], 60);
    let startup_costs = Some(vec![(1.0, 5.0), (3.0, 50.0), (4.0, 500.0)]);
    instance
        .set_unit(1, &UnitRules { min_up_h: Some(4.0), startup_costs, ..UnitRules::default() })
        .unwrap();
    let schedule = rolled(&instance, 1, 0);
    assert_eq!(pattern(&schedule, 1), [1, 1, 1, 1, 0, 0, 0, 1]);
    assert_eq!((schedule.startup_cost, schedule.window_starts.len()), (550.0, 8));
}

#[test]
fn a_stop_does_not_take_away_the_reserve_of_the_window_before() {
    let mut instance = one_bus(&[10.0, 30.0], &[100.0, 20.0, 20.0], 60);
    instance
        .set_unit(1, &UnitRules { shutdown_limit_mw: Some(10.0), ..UnitRules::default() })
        .unwrap();
    instance.set_reserve(&[50.0, 0.0, 0.0]).unwrap();
    let schedule = rolled(&instance, 1, 0);
    assert_eq!((pattern(&schedule, 1), schedule.faults.len()), (vec![1, 1, 0], 0));
}

#[test]
fn any_rules_hold_across_the_seams() {
    for seed in 0..12 {
        let pick = |draw: u64, choices: &[f64]| {
            choices[Stream::new(seed).bits(draw) as usize % choices.len()]
        };
        let minutes = pick(0, &[60.0, 30.0]) as usize;
        let load_mw: Vec<f64> = (0..5 * 60 / minutes as u64)
            .map(|period| pick(50 + period, &[110.0, 130.0, 160.0]))
            .collect();
        let mut instance = one_bus(&[10.0, 20.0, 30.0], &load_mw, minutes);
        for row in 0..3 {
            let pick = |draw: u64, choices: &[f64]| Some(pick(1 + 10 * row as u64 + draw, choices));
            let rules = UnitRules {
                min_up_h: pick(0, &[1.0, 2.0]),
                min_down_h: pick(1, &[1.0, 2.0]),
                ramp_up_mw: pick(2, &[60.0, 500.0]),
                ramp_down_mw: pick(3, &[80.0, 500.0]),
                startup_limit_mw: pick(4, &[30.0, 100.0]),
                shutdown_limit_mw: pick(5, &[30.0, 100.0]),
                initial_mw: pick(6, &[0.0, 40.0, 50.0]),
                holds_reserve: Some(pick(7, &[0.0, 1.0, 1.0]) == Some(1.0)),
                ..UnitRules::default()
            };
            instance.set_unit(row, &rules).unwrap();
        }
        instance.set_reserve_share(0.05).unwrap();
        let schedule = rolled(&instance, 1, seed as usize % 2);
        let explained = schedule.explanations.iter().filter(|own| own.reserve_short_mw > 0.0);
        assert_eq!(schedule.faults.len(), explained.count(), "seed {seed}");
    }
}

#[test]
fn a_start_up_limit_lasts_an_hour_of_quarters() {
    let mut instance = one_bus(&[10.0, 30.0], &[80.0, 80.0], 60);
    instance
        .set_unit(0, &UnitRules { startup_limit_mw: Some(20.0), ..UnitRules::default() })
        .unwrap();
    instance.set_period_minutes(15).unwrap();
    let mut schedule = score(&instance, &vec![vec![true; 2]; 8], &Control::default()).unwrap();
    let by_hand = 4.0 * 200.0 + (20.0 * 10.0 + 60.0 * 30.0) + (70.0 * 10.0 + 10.0 * 30.0);
    assert!((schedule.total_cost - by_hand).abs() < 0.01, "{}", schedule.total_cost);
    schedule.hours[3].p_mw = vec![25.0, 55.0];
    let faults = verify(&schedule, &instance).unwrap().faults;
    assert!(faults[0].starts_with("period 4 (00:45): gen 1 breaks a ramp, start-up"), "{faults:?}");
}

#[test]
fn a_windows_stores_aim_high_enough_to_reach_the_final_energy() {
    let mut whole = one_bus(&[10.0], &[50.0; 8], 60);
    let store =
        |power_mw| Store { initial_mwh: 0.0, final_mwh: 80.0, ..Store::new(1, power_mw, 100.0) };
    whole.set_stores(vec![store(40.0), Store { loss_per_h: 0.5, ..store(45.0) }]).unwrap();
    let mut part = whole.slice(0..7);
    part.aim_stores(&whole, 7);
    assert_eq!([part.stores[0].final_mwh, part.stores[1].final_mwh], [70.0, 70.0]);
    whole.stores[1].final_mwh = 88.0;
    part.aim_stores(&whole, 7);
    assert_eq!(part.stores[1].final_mwh, (88.0 - 45.0) / 0.5);
}

#[test]
fn stored_energy_passes_from_window_to_window() {
    let mut instance = one_bus(&[10.0, 30.0], &[80.0, 80.0, 140.0, 50.0], 60);
    let empty = Store { initial_mwh: 0.0, final_mwh: 0.0, ..Store::new(1, 40.0, 40.0) };
    instance.set_stores(vec![empty]).unwrap();
    // Two hours of the cheap unit's spare 20 MW cover the peak, which the first window just sees.
    let schedule = rolled(&instance, 1, 2);
    let stored_mwh: Vec<f64> =
        schedule.hours.iter().map(|hour| hour.stored_mwh[0].round().abs()).collect();
    assert_eq!(
        (stored_mwh, &schedule.window_starts[..]),
        (vec![20.0, 40.0, 0.0, 0.0], &[1, 2][..])
    );
    assert!((schedule.total_cost - (4.0 * 200.0 + 350.0 * 10.0)).abs() < 0.01);
}

#[test]
fn a_day_that_starts_after_another_is_its_second_window() {
    let mut whole = one_bus(&[10.0, 30.0], &[50.0, 150.0, 50.0, 50.0], 60);
    let rules = UnitRules { min_up_h: Some(2.0), ramp_down_mw: Some(60.0), ..UnitRules::default() };
    (0..2).for_each(|row| whole.set_unit(row, &rules).unwrap());
    let (first, mut second) = (whole.slice(0..2), whole.slice(2..4));
    let earlier = rolled(&first, 2, 0);
    second.start_after(&first, &earlier).unwrap();
    let later = rolled(&second, 2, 0);
    assert_eq!(pattern(&later, 1), [1, 0]);
    assert!((earlier.total_cost + later.total_cost - rolled(&whole, 2, 0).total_cost).abs() < 0.01);
}
