//! Two buses with no losses, where a redispatch is the merit order.

use std::path::Path;

use crate::formats::Source;
use crate::stress::TWO_BUSES;
use crate::{Case, CommitSettings, Control, Instance, RedispatchReport, Schedule, StressSettings};

/// Unit 1 has 80 MW at $10/MWh. Unit 2 has 10 to 50 MW at $30/MWh, and $400/h for being on.
fn instance(load_mw: &[f64]) -> Instance {
    let case = Case::from_bytes(Path::new("two.m"), TWO_BUSES.as_bytes()).unwrap();
    Instance::new(case, load_mw).unwrap()
}

fn redispatched(
    instance: &Instance,
    on: &[Vec<bool>],
    settings: &StressSettings,
) -> RedispatchReport {
    let schedule = crate::score(instance, on, &Control::default()).unwrap();
    crate::stress(&schedule, instance, settings, &Control::default()).unwrap().redispatch.unwrap()
}

fn with_errors(instance: &Instance, text: &str) -> StressSettings {
    let errors =
        Source::new("errors.csv", text).forecast_errors(&instance.case, &Control::default());
    let mut settings = StressSettings { redispatch: true, ..StressSettings::default() };
    settings.security.errors = Some(errors.unwrap());
    settings
}

const DAYS: &str = "time,load_mw\n2021-01-01 00:00,0\n2021-01-01 01:00,0\n\
    2021-01-05 00:00,10\n2021-01-05 01:00,25\n2021-01-09 00:00,-96\n2021-01-09 01:00,0\n";

#[test]
fn every_day_is_priced_and_one_with_no_solution_is_named() {
    let (instance, on) = (instance(&[100.0, 60.0]), [vec![true, true], vec![true, false]]);
    let settings = with_errors(&instance, DAYS);
    let report = redispatched(&instance, &on, &settings);
    let mut days = report.scenarios.clone();
    days.sort_by(|a, b| a.scenario.cmp(&b.scenario));
    // On the last day unit 2 must give 10 MW to a load of 4.
    let expected = [
        ("2021-01-01", 1_800.0 + 600.0, 0.0, vec![]),
        ("2021-01-05", 2_100.0 + 800.0 + 5.0 * 10_000.0, 5.0, vec![]),
        ("2021-01-09", 700.0 + 6.0 * 20_000.0 + 600.0, 0.0, vec![1]),
    ];
    for (day, (name, cost, shed_mwh, unsolved)) in days.iter().zip(expected) {
        assert_eq!((&*day.scenario, &day.unsolved_hours), (name, &unsolved));
        assert!((day.cost - cost).abs() < 1.0 && (day.shed_mwh - shed_mwh).abs() < 1e-3, "{day:?}");
    }
    assert_eq!((report.unsolved, report.shed_probability), (1, 1.0 / 3.0));
    assert!((report.expected_cost - (2_400.0 + 52_900.0 + 121_300.0) / 3.0).abs() < 1.0);

    let part = |index| {
        redispatched(&instance, &on, &StressSettings { part: (index, 4), ..settings.clone() })
    };
    assert_eq!(
        RedispatchReport::of((0..4).flat_map(|index| part(index).scenarios).collect()),
        report
    );
}

#[test]
fn what_really_happened_replaces_the_forecast() {
    let (instance, on) = (instance(&[100.0, 60.0]), [vec![true, true], vec![true, false]]);
    let table = Source::new("actual.csv", "hour,gen_1,load_mw\n1,70,100\n2,50,52\n");
    let actual = Some(table.actuals(&instance.case, None, &Control::default()).unwrap());
    let report =
        redispatched(&instance, &on, &StressSettings { actual, ..StressSettings::default() });
    assert!((report.expected_cost - (700.0 + 1_300.0 + 500.0 + 20_000.0)).abs() < 1.0);
    assert!((report.expected_shed_mwh - 2.0).abs() < 1e-3);
}

/// Unit 2 costs $600/h more than it saves in fuel. It pays where the expected shedding is dearer:
/// over 0.06 MW. One error in 100 is 30 MW, so that is where the load is over 56 MW.
#[test]
fn the_commitment_covers_a_rare_error_only_where_that_pays() {
    let instance = instance(&[40.0, 52.0, 62.0, 75.0]);
    let text = format!("load_mw\n{}", ("0\n".repeat(99) + "30\n").repeat(40));
    let security = with_errors(&instance, &text).security;
    let settings = CommitSettings { security, scenarios: Some(20), ..CommitSettings::default() };
    let schedule: Schedule = crate::commit(&instance, &settings, &Control::default()).unwrap();
    assert_eq!(schedule.commitment()[1], [false, false, true, true]);
    assert!(crate::verify(&schedule, &instance).unwrap().faults.is_empty());
    // The bound is of the forecast's cost, which is least with unit 1 alone.
    assert!(
        schedule.lower_bound.unwrap() <= 2_290.0 && (schedule.total_cost - 3_490.0).abs() < 0.1
    );
    assert_eq!(schedule.redispatch.unwrap().scenarios.len(), 20);
}
