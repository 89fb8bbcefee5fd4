//! Two buses and two lossless lines, where every figure can be worked by hand.

use std::path::Path;

use super::rates::{Z_95, wilson_interval};
use super::{ForecastErrors, LimitKind, Security};
use crate::formats::Source;
use crate::{Case, Control, Instance, Outages, Risk, Schedule, Stress, StressSettings};

/// 100 MW at bus 2, from units of 80 and 50 MW at bus 1, over lines rated 70 MVA.
pub(crate) const TWO_BUSES: &str = "function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1 1; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 80 0; 1 0 0 99 -99 1 100 1 50 10];
mpc.branch = [1 2 0 0.01 0 70 0 75 0 0 1 0 0; 1 2 0 0.01 0 70 0 75 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 400];";

fn stressed(change: impl FnOnce(&Case, &mut Security)) -> Stress {
    let (case, control) =
        (Case::from_bytes(Path::new("two.m"), TWO_BUSES.as_bytes()).unwrap(), Control::default());
    let mut settings = StressSettings::default();
    change(&case, &mut settings.security);
    let instance = Instance::new(case, &[100.0, 60.0]).unwrap();
    let schedule: Schedule =
        crate::score(&instance, &[vec![true, true], vec![true, false]], &control).unwrap();
    crate::stress(&schedule, &instance, &settings, &control).unwrap()
}

pub(super) fn table(case: &Case, text: &str) -> ForecastErrors {
    Source::new("errors.csv", text).forecast_errors(case, &Control::default()).unwrap()
}

#[test]
fn outages_break_what_they_should_worst_first() {
    let report = stressed(|_, security| security.outages = Some(Outages::All)).outages.unwrap();
    assert_eq!((report.tried, report.broken, report.unsolved, report.skipped), (7, 5, 1, 0));
    let expected = [
        (2, "gen 1", LimitKind::NoSolution, 1.0),
        (1, "gen 1", LimitKind::Shortage, 50.0),
        (1, "gen 2", LimitKind::Shortage, 20.0),
        (1, "branch 1 (1-2)", LimitKind::Flow, 100.0 / 75.0 - 1.0),
        (1, "branch 2 (1-2)", LimitKind::Flow, 100.0 / 75.0 - 1.0),
    ];
    for (pair, (hour, outage, kind, excess)) in report.list.iter().zip(expected) {
        assert_eq!((pair.hour, &*pair.outage, pair.limits[0].kind), (hour, outage, kind));
        assert!((pair.limits[0].excess - excess).abs() < 1e-3, "{pair:?}");
    }
}

#[test]
fn an_emergency_rating_holds_and_a_split_is_skipped() {
    let found = stressed(|case, security| {
        let list = Source::new("list.csv", "outage,branch\none,1\nboth,1\nboth,2\n");
        security.outages = Some(list.outages(case, &Control::default()).unwrap());
        security.emergency_rating = 1.34;
    });
    let report = found.outages.unwrap();
    assert_eq!((report.tried, report.broken, report.skipped), (2, 0, 2));
}

#[test]
fn each_row_is_tried_once() {
    // The units have 30 MW of room in hour 1 and 20 in hour 2; the lines carry 140.
    let text = "load_mw\n-10\n0\n25\n35\n45\n";
    let report = stressed(|case, own| own.errors = Some(table(case, text))).errors.unwrap();
    assert_eq!(
        (report.draws, report.violation_rate, &report.by_hour[..]),
        (5, 0.5, &[0.4, 0.6][..])
    );
    let balance = &report.by_limit[0];
    assert_eq!((&*balance.worst.limit, balance.rate, balance.worst_hour), ("balance", 0.5, 2));
    assert!((balance.worst.excess - 25.0).abs() < 1e-3);
    assert_eq!((report.by_limit[1].rate, report.by_limit.len()), (0.1, 3));
}

#[test]
fn a_unit_in_the_table_loses_its_output_and_has_no_room() {
    // Unit 2 gives 20 MW in hour 1, and unit 1 is at its limit. In hour 2 unit 2 is off.
    let report = stressed(|case, own| own.errors = Some(table(case, "gen_2\n-45\n9\n")));
    let report = report.errors.unwrap();
    assert_eq!(report.by_hour, [0.5, 0.0]);
    assert!((report.by_limit[0].worst.excess - 20.0).abs() < 1e-3);
}

#[test]
fn load_errors_are_normal() {
    let found = stressed(|_, security| {
        (security.errors, security.draws) = (Some(ForecastErrors::of_loads(0.2)), 4_000);
    });
    // The room is 1.5 standard deviations in hour 1, and 5/3 in hour 2.
    for (rate, tail) in found.errors.unwrap().by_hour.into_iter().zip([0.0668, 0.0478]) {
        let (low, high) = wilson_interval(rate, 4_000.0, 3.0);
        assert!((low..high).contains(&tail), "{rate}");
    }
}

#[test]
fn wilsons_interval_has_the_textbook_ends() {
    let (low, high) = wilson_interval(0.5, 10.0, Z_95);
    assert!((low - 0.2366).abs() < 1e-4 && (high - 0.7634).abs() < 1e-4);
    assert!((wilson_interval(0.0, 10.0, Z_95).1 - 0.2775).abs() < 1e-4);
}

#[test]
fn the_rows_that_are_asked_for_are_enough_and_disjoint() {
    let case = Case::load("case14").unwrap();
    for (rate, confidence) in [(0.05, None), (0.01, Some(0.95)), (0.5, None)] {
        let risk = Risk { rate, confidence, joint: true };
        let split = |rows: usize| {
            table(&case, &format!("load_mw\n{}", "1\n".repeat(rows)))
                .table
                .unwrap()
                .split_for(3, risk)
        };
        let message = split(2).unwrap_err().to_string();
        let needed = message.split("at least ").nth(1).and_then(|rest| rest.split(',').next());
        let needed: usize = needed.unwrap().parse().unwrap();
        let rows = split(needed).unwrap();
        assert!(split(needed - 1).is_err() && risk.rank(rows.calibration.len()).is_some());
        assert!(!rows.fitting.is_empty() && !rows.fresh.is_empty());
        let mut all = [rows.fitting, rows.calibration, rows.fresh].concat();
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..needed));
    }
}
