//! Windows on one bus, where each limit's effect can be worked by hand.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use super::targets::Targets;
use super::{SavedWindows, Window, allowed_s, roll, windows};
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
    let mut instance = one_bus(&[10.0, 30.0], &[100.0, 25.0, 25.0], 60);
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
    let part = whole.slice(0..7);
    let targets = Targets::new(&part, &whole, 7);
    assert_eq!(targets.wanted[0], 70.0);
    assert_eq!(targets.least, [40.0, 70.0]);
    whole.stores[1].final_mwh = 88.0;
    assert_eq!(Targets::new(&part, &whole, 7).least[1], (88.0 - 45.0) / 0.5);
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

#[test]
fn a_schedule_that_does_not_hold_starts_no_day() {
    let (first, mut second) = (one_bus(&[10.0], &[50.0], 60), one_bus(&[10.0], &[60.0], 60));
    let mut earlier = rolled(&first, 1, 0);
    earlier.hours[0].p_mw[0] = 90.0;
    let message = second.start_after(&first, &earlier).unwrap_err().to_string();
    assert!(message.contains("the power balance is off"), "{message}");
    assert!(!second.units[0].initially_on);
}

fn with_store(load_mw: &[f64], store: Store) -> Instance {
    let mut instance = one_bus(&[10.0], load_mw, 60);
    instance.set_stores(vec![store]).unwrap();
    instance
}

#[test]
fn a_target_gives_way_by_what_the_load_lacks() {
    let full = Store { initial_mwh: 60.0, final_mwh: 60.0, ..Store::new(1, 30.0, 60.0) };
    let schedule = rolled(&with_store(&[115.0, 105.0, 100.0, 40.0, 40.0, 40.0], full), 1, 0);
    assert!(schedule.shed_mwh < 0.01, "{}", schedule.shed_mwh);
    assert!((schedule.hours[0].stored_mwh[0] - 45.0).abs() < 1.0);
    assert!((schedule.total_cost - (6.0 * 200.0 + 440.0 * 10.0)).abs() < 0.1);
}

#[test]
fn a_store_fills_for_a_shortage_that_no_window_sees_in_time() {
    let empty = Store { initial_mwh: 0.0, final_mwh: 0.0, ..Store::new(1, 50.0, 50.0) };
    let schedule = rolled(&with_store(&[90.0, 90.0, 90.0, 90.0, 90.0, 145.0], empty), 1, 0);
    assert!(schedule.shed_mwh < 0.01, "{}", schedule.shed_mwh);
}

#[test]
fn a_store_is_not_drained_to_be_refilled_from_shed_load() {
    let lossy = Store { charge_efficiency: 0.5, ..Store::new(1, 20.0, 40.0) };
    let schedule = rolled(&with_store(&[110.0; 5], lossy), 1, 1);
    assert!((schedule.shed_mwh - 50.0).abs() < 0.01, "{}", schedule.shed_mwh);
}

/// The cheap unit would be locked on at 70 MW when the load falls to 20.
fn trap() -> Instance {
    let mut instance = one_bus(&[10.0, 30.0], &[90.0, 90.0, 90.0, 90.0, 20.0, 20.0, 20.0], 60);
    let rules = UnitRules { min_mw: Some(70.0), min_up_h: Some(5.0), ..UnitRules::default() };
    instance.set_unit(0, &rules).unwrap();
    instance
}

#[test]
fn no_unit_is_locked_on_into_a_low_load() {
    for look_ahead_h in [0, 1] {
        let schedule = rolled(&trap(), 1, look_ahead_h);
        assert_eq!((pattern(&schedule, 0), schedule.shed_mwh < 0.01), (vec![0; 7], true));
    }
}

#[test]
fn no_unit_is_locked_off_through_a_peak_or_a_fixed_run() {
    let rules = UnitRules { min_down_h: Some(6.0), initial_mw: Some(10.0), ..UnitRules::default() };
    let fixed_on = (0..6).map(|period| (period == 4).then_some(true)).collect();
    for (peak_mw, status) in [(150.0, None), (50.0, Some(fixed_on))] {
        let mut instance = one_bus(&[10.0, 30.0], &[50.0, 50.0, 50.0, 50.0, peak_mw, 50.0], 60);
        instance.set_unit(1, &UnitRules { status, ..rules.clone() }).unwrap();
        let schedule = rolled(&instance, 1, 1);
        assert_eq!(pattern(&schedule, 1)[..5], [1; 5]);
        assert!(schedule.shed_mwh < 0.01);
    }
}

#[test]
fn a_slow_unit_climbs_in_time_for_a_peak() {
    let mut instance = one_bus(&[10.0, 30.0], &[100.0, 100.0, 100.0, 100.0, 170.0], 60);
    instance.set_unit(1, &UnitRules { ramp_up_mw: Some(20.0), ..UnitRules::default() }).unwrap();
    assert!(rolled(&instance, 1, 0).shed_mwh < 0.01);
}

#[test]
fn a_horizon_with_no_schedule_says_where() {
    let mut instance = one_bus(&[10.0], &[50.0, 50.0, 50.0, 2.0], 60);
    instance.set_unit(0, &UnitRules { must_run: Some(true), ..UnitRules::default() }).unwrap();
    let settings = CommitSettings { window_h: Some(1), ..CommitSettings::default() };
    let message = commit(&instance, &settings, &Control::default()).unwrap_err().to_string();
    assert!(message.contains("opens at hour 4"), "{message}");
}

#[test]
fn windows_that_looked_further_ahead_are_resumed() {
    #[derive(Default)]
    struct Memory(RefCell<HashMap<(usize, String), Schedule>>, Cell<usize>);
    impl SavedWindows for Memory {
        fn load(&self, index: usize, key: &str) -> Option<Schedule> {
            self.0.borrow().get(&(index, key.to_owned())).cloned()
        }

        fn save(&self, index: usize, key: &str, schedule: &Schedule) -> crate::Result<()> {
            self.0.borrow_mut().insert((index, key.to_owned()), schedule.clone());
            self.1.set(self.1.get() + 1);
            Ok(())
        }
    }
    let (memory, settings) =
        (Memory::default(), CommitSettings { window_h: Some(1), ..CommitSettings::default() });
    let run = || roll(&trap(), &settings, Some(&memory), &Control::default()).unwrap().hours;
    let (first, saves) = (run(), memory.1.get());
    assert!(saves > 7);
    assert_eq!((run(), memory.1.get()), (first, saves));
}

#[test]
fn what_is_left_of_a_minimum_time_is_rounded_up_once() {
    for (initial_h, least_h, locked) in
        [(1.5, 2.5, 1), (1.25, 2.5, 2), (1.5, 3.0, 2), (-0.5, 2.5, 2), (2.5, 2.5, 0)]
    {
        let mut instance = one_bus(&[10.0], &[50.0; 4], 60);
        let (initial_h, min_up_h, min_down_h) = (Some(initial_h), Some(least_h), Some(least_h));
        instance
            .set_unit(0, &UnitRules { initial_h, min_up_h, min_down_h, ..UnitRules::default() })
            .unwrap();
        assert_eq!(instance.units[0].locked_periods(), locked, "{initial_h:?} of {least_h}");
    }
}

#[test]
fn rolling_sheds_nothing_where_the_whole_horizon_does_not() {
    let mut compared = 0;
    for seed in 0..16 {
        let pick = |draw: u64, choices: &[f64]| {
            choices[Stream::new(seed).bits(draw) as usize % choices.len()]
        };
        let load_mw: Vec<f64> =
            (50..56).map(|draw| pick(draw, &[40.0, 90.0, 90.0, 150.0, 210.0])).collect();
        let mut instance = one_bus(&[10.0, 30.0, 60.0], &load_mw, 60);
        for row in 0..3 {
            let pick = |draw: u64, choices: &[f64]| Some(pick(10 * row as u64 + draw, choices));
            let rules = UnitRules {
                min_mw: pick(0, &[10.0, 10.0, 60.0]),
                min_up_h: pick(1, &[1.0, 3.0]),
                min_down_h: pick(2, &[1.0, 4.0]),
                ramp_up_mw: pick(3, &[50.0, 500.0]),
                ..UnitRules::default()
            };
            instance.set_unit(row, &rules).unwrap();
        }
        if seed % 4 == 0 {
            instance.set_stores(vec![Store::new(1, 20.0, 40.0)]).unwrap();
        }
        if rolled(&instance, 6, 0).shed_mwh < 0.01 {
            assert!(rolled(&instance, 1, seed as usize % 2).shed_mwh < 0.01, "seed {seed}");
            compared += 1;
        }
    }
    assert!(compared >= 5, "{compared}");
}
