//! Units' rules, from a table or a pglib-uc day.

use std::path::Path;

use serde_json::{Value, json};

use super::read;
use crate::commitment::Unit;
use crate::{Case, Control, Instance};

#[test]
fn rts_gmlcs_headers_give_times_ramps_and_start_costs() {
    let (instance, said) = read("units", std::fs::read("tests/fixtures/gen.csv").unwrap(), "");
    let units = instance.unwrap().units;
    let rules = |unit: &Unit| {
        (unit.min_up_periods, unit.min_down_periods, unit.ramp_up_mw, unit.ramp_down_mw)
    };
    assert_eq!((rules(&units[0]), rules(&units[1])), ((8, 4, 120.0, 120.0), (3, 3, 30.0, 30.0)));
    assert_eq!(units[0].startup_costs, [(4, 650.0), (10, 850.0), (12, 1050.0)]);
    assert_eq!((&units[1].startup_costs[..], units[1].shutdown_cost), (&[(3, 480.0)][..], 7.0));
    assert!(
        said.contains("rounded up to whole hours for gen 2") && said.contains("'PMax MW'"),
        "{said}"
    );
}

#[test]
fn a_units_table_may_have_units_and_a_total_but_no_other_unit() {
    let units = read("units", "Unit,Min up,Ramp up\n,h,MW/min\n1,2,0.5\n2,3,1\nTotal,5,1.5\n", "")
        .0
        .unwrap()
        .units;
    assert_eq!((units[1].min_up_periods, units[0].ramp_up_mw), (3, 30.0));
    for header in ["min_up_minutes", "Ramp up (%)", "startup_cost_k"] {
        let message = read("units", format!("gen,{header}\n1,2\n"), "").0.unwrap_err().to_string();
        assert!(message.contains("did you mean"), "{message}");
    }
}

/// A unit that was off, with these of its keys changed.
fn day_unit(changes: Value) -> Unit {
    let mut unit = json!({
        "must_run": 0, "power_output_minimum": 5, "power_output_maximum": 50, "power_output_t0": 0,
        "ramp_up_limit": 50, "ramp_down_limit": 50, "ramp_startup_limit": 50, "ramp_shutdown_limit": 50,
        "time_up_minimum": 1, "time_down_minimum": 1, "unit_on_t0": 0, "time_down_t0": 20, "time_up_t0": 0,
        "startup": [{"lag": 1, "cost": 0}], "piecewise_production": [{"mw": 5, "cost": 1}, {"mw": 50, "cost": 9}],
    });
    unit.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let day = json!({"time_periods": 1, "demand": [9], "thermal_generators": {"coal": unit}});
    let mut case = Case::load("case14").unwrap();
    case.generators[0].name = "coal".into();
    let instance = Instance::parse_day(
        Path::new("day"),
        day.to_string().as_bytes(),
        case,
        &Control::default(),
    );
    instance.unwrap().units.remove(0)
}

/// pglib-uc holds a unit for its minimum time less the time that it has served.
#[test]
fn a_unit_that_has_just_switched_serves_its_whole_minimum_time() {
    assert_eq!(day_unit(json!({"time_down_minimum": 3, "time_down_t0": 0})).locked_periods(), 3);
    assert_eq!(day_unit(json!({"time_down_minimum": 0, "time_down_t0": 0})).locked_periods(), 0);
    let on = json!({"unit_on_t0": 1, "power_output_t0": 5, "time_up_minimum": 2});
    assert_eq!(day_unit(on).locked_periods(), 2);
}

#[test]
fn a_start_pays_by_its_own_time_off() {
    let unit = day_unit(json!({"startup": [{"lag": 3, "cost": 10}, {"lag": 5, "cost": 70}]}));
    assert_eq!([2, 3, 4, 5].map(|hours| unit.startup_cost(hours)), [70.0, 10.0, 10.0, 70.0]);
    // The second start is hot, though the unit was cold when the day began.
    let unit = day_unit(json!({"startup": [{"lag": 1, "cost": 10}, {"lag": 9, "cost": 70}]}));
    assert_eq!(unit.switching_costs(&[true, false, true]).0, 80.0);
}
