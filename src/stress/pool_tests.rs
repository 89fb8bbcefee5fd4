//! The split of a table, and the rows that each hour gets.

use std::collections::BTreeSet;
use std::path::Path;

use super::tests::table;
use super::{LikeHours, Series, TWO_BUSES};
use crate::random::Stream;
use crate::{Case, CommitSettings, Control, ForecastErrors, Instance, Security, StressSettings};

fn case() -> Case {
    Case::from_bytes(Path::new("two.m"), TWO_BUSES.as_bytes()).unwrap()
}

/// Errors of the load. `error_mw` gets the day, the hour, and a draw from -1 to 1.
fn errors(days: u64, seed: u64, mut error_mw: impl FnMut(u64, u64, f64) -> f64) -> ForecastErrors {
    let row = |at: u64| {
        let (day, hour) = (at / 24, at % 24);
        let date = chrono::NaiveDate::from_yo_opt(2021, day as u32 + 1).unwrap();
        format!("{date} {hour:02}:00,{}\n", error_mw(day, hour, Stream::new(seed).symmetric(at)))
    };
    table(&case(), &format!("time,load_mw\n{}", (0..24 * days).map(row).collect::<String>()))
}

fn groups(table: &Series) -> BTreeSet<Vec<usize>> {
    let like = LikeHours::of(table, &table.shuffled(0));
    (0..like.count()).map(|group| like.hours(group)).collect()
}

#[test]
fn hours_are_pooled_unless_their_errors_differ() {
    let mut whole = 0;
    for seed in 0..20 {
        // Heavy tails, and a memory of some hours.
        let mut last_mw = 0.0;
        let alike = errors(60, seed, |_, _, draw| {
            last_mw = 0.8 * last_mw + 30.0 * draw.powi(5);
            last_mw
        });
        whole += usize::from(groups(&alike.table.unwrap()).len() == 1);
    }
    assert!(whole >= 18, "{whole}");
    let others = |hours: &[usize]| (0..24).filter(|hour| !hours.contains(hour)).collect();
    type Pattern = fn(u64, u64, f64) -> f64;
    let patterns: [(&[usize], Pattern); 4] = [
        (&[17], |_, hour, draw| draw * if hour == 17 { 4.0 } else { 1.0 }),
        (&[0, 1, 22, 23], |_, hour, draw| draw + if (hour + 2) % 24 < 4 { 1.0 } else { 0.0 }),
        (&[6], |day, hour, draw| draw + if hour == 6 && day % 4 == 0 { 20.0 } else { 0.0 }),
        (
            &[9, 10, 11, 12, 13, 14],
            |_, hour, draw| if (9..15).contains(&hour) { draw } else { 0.0 },
        ),
    ];
    for (odd, pattern) in patterns {
        let found = groups(&errors(60, 1, pattern).table.unwrap());
        assert_eq!(found, BTreeSet::from([odd.to_vec(), others(odd)]));
    }
}

#[test]
fn no_day_falls_on_two_sides_of_the_split() {
    for (days, expected) in [(3, [1, 1, 1]), (4, [1, 2, 1]), (40, [12, 18, 10])] {
        let table = errors(days, 0, |_, _, draw| draw).table.unwrap();
        let rows = table.split(days);
        let parts = [rows.fitting, rows.calibration, rows.fresh];
        assert_eq!(parts.each_ref().map(Vec::len), expected.map(|days| 24 * days));
        assert_eq!(parts.map(|rows| table.times.days_of(rows).len()), expected);
    }
}

#[test]
fn a_window_and_a_short_period_get_the_rows_of_their_own_hour() {
    let errors = errors(40, 0, |_, hour, draw| draw * if hour == 3 { 20.0 } else { 1.0 });
    let security =
        Security { errors: Some(errors.clone()), risk: Some(0.1), ..Security::default() };
    let mut instance = Instance::new(case(), &[60.0; 30]).unwrap();
    instance.set_period_minutes(30).unwrap();
    // From 02:30 on the second day.
    let window = instance.slice(53..57);
    let hazards = window.hazards(&security, 0, &Control::default()).unwrap();
    let sizes = [0, 1, 2, 3].map(|period| hazards.rows(period).calibration.len());
    assert_eq!(sizes, [23 * 18, 18, 18, 23 * 18]);
    let (table, rows) = (errors.table.unwrap(), hazards.rows(1));
    assert!(rows.seen().iter().chain(&rows.fresh).all(|&row| table.hour_of(row) == 3));
}

/// Unit 1 alone has 20 MW of room, and at 01:00 a third of the errors are larger.
#[test]
fn the_risk_holds_in_the_one_hour_of_large_errors_and_is_judged_on_other_days() {
    let errors = errors(120, 0, |_, hour, draw| draw * if hour == 1 { 30.0 } else { 1.0 } + 10.0);
    let security = Security { errors: Some(errors), risk: Some(0.05), ..Security::default() };
    let (instance, control) = (Instance::new(case(), &[60.0; 3]).unwrap(), Control::default());
    let settings =
        CommitSettings { security: security.clone(), seed: 5, ..CommitSettings::default() };
    let schedule = crate::commit(&instance, &settings, &control).unwrap();
    assert_eq!(schedule.hours.iter().map(|hour| hour.on[1]).collect::<Vec<_>>(), [0, 1, 0]);
    let report = schedule.errors.as_ref().unwrap();
    let pools: Vec<_> = report.pools.iter().map(|pool| (&pool.hours[..], pool.draws)).collect();
    assert_eq!(pools, [(&[1, 3][..], 23 * 30), (&[2][..], 30)]);

    // Whatever its own seed, a stress test gets only the 30 days that were held back.
    let mut settings = StressSettings { security, ..StressSettings::default() };
    let again = crate::stress(&schedule, &instance, &settings, &control).unwrap().errors.unwrap();
    assert_eq!((&again.pools, &again.by_hour), (&report.pools, &report.by_hour));
    settings.redispatch = true;
    let days = crate::stress(&schedule, &instance, &settings, &control).unwrap().redispatch;
    let table = settings.security.errors.unwrap().table.unwrap();
    let fresh =
        table.times.days_of(table.split(5).fresh).into_iter().map(|day| table.times.day_name(day));
    let tried: BTreeSet<String> =
        days.unwrap().scenarios.into_iter().map(|day| day.scenario).collect();
    assert_eq!(tried, fresh.collect());
}

#[test]
fn rows_that_repeat_their_day_count_once() {
    let table = errors(10, 0, |day, _, _| day as f64).table.unwrap();
    assert!((table.trials(&table.shuffled(0), table.day_correlation()) - 10.0).abs() < 1e-6);
    let table = errors(100, 0, |_, _, draw| draw).table.unwrap();
    assert!(table.trials(&table.shuffled(0), table.day_correlation()) > 1_800.0);
}

#[test]
fn scenarios_of_a_short_table_narrow_no_interval_by_its_copies() {
    let (instance, control) = (Instance::new(case(), &[60.0; 2]).unwrap(), Control::default());
    let schedule = crate::score(&instance, &vec![vec![true, false]; 2], &control).unwrap();
    let mut settings = StressSettings { redispatch: true, ..StressSettings::default() };
    settings.security.errors = Some(table(&case(), "load_mw\n-4\n0\n4\n8\n"));
    let report =
        crate::stress(&schedule, &instance, &settings, &control).unwrap().redispatch.unwrap();
    // Each hour meets each row once. Four rows fill two hours twice, and Wilson gives 0.658 for that.
    assert!(report.scenarios.len() == 4 && (report.expected_cost - 2.0 * 620.0).abs() < 0.01);
    assert!((report.shed_probability_interval.1 - 0.658).abs() < 1e-3);
}
