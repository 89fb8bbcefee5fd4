//! Stores, outages and risk on two buses with lossless lines, where the optimum is worked by hand.

use serde_json::Value;

use crate::support::{Folder, assert_all_near, assert_near};

/// 100 MW of load at bus 2. Each unit is (bus, least MW, most MW, $/MWh).
pub fn two_buses(units: [(u32, f64, f64, f64); 2], ratings_mva: &[f64]) -> Folder {
    let generators =
        units.map(|(bus, low, high, _)| format!("{bus} 0 0 300 -300 1 100 1 {high} {low};"));
    let costs = units.map(|unit| format!("2 0 0 2 {} 0;", unit.3));
    let lines: String =
        ratings_mva.iter().map(|mva| format!("1 2 0 0.001 0 {mva} 0 0 0 0 1 -360 360;")).collect();
    let case = format!(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n\
         mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 100 0 0 0 1 1 0 230 1 1.1 0.9];\n\
         mpc.gen = [{}];\nmpc.branch = [{lines}];\nmpc.gencost = [{}];\n",
        generators.concat(),
        costs.concat()
    );
    let folder = Folder::new();
    folder.write("two.m", case).write("hour.csv", "load_mw\n100\n");
    folder
}

pub fn by_hour(schedule: &Value, key: &str, row: usize) -> Vec<f64> {
    let hours = schedule["hours"].as_array().unwrap();
    hours.iter().map(|hour| hour[key][row].as_f64().unwrap()).collect()
}

fn store(initial_mwh: f64) -> String {
    format!(
        "bus,power_mw,energy_mwh,initial_mwh,charge_efficiency,discharge_efficiency\n\
         2,40,100,{initial_mwh},0.9,0.9\n"
    )
}

#[test]
fn a_store_carries_cheap_energy_to_the_peak() {
    // It draws 40 MW at $10, keeps 36 MWh, and gives 32.4 MW in place of the unit at $50.
    let folder = two_buses([(1, 0.0, 100.0, 10.0), (1, 0.0, 100.0, 50.0)], &[0.0]);
    folder.write("load.csv", "load_mw\n50\n150\n").write("store.csv", store(0.0));
    for method in ["copper", "dc", "taylor", "cbla"] {
        let schedule =
            folder.json(&format!("uc two.m --load load.csv --storage store.csv --method {method}"));
        assert_near(&schedule["total_cost"], 900.0 + 1000.0 + 17.6 * 50.0, 0.01);
        assert_near(&schedule["milp_objective"], 2780.0, 1.0);
        assert_near(&schedule["lower_bound"], 2780.0 - 0.5, 0.5);
        assert_all_near(&by_hour(&schedule, "storage_mw", 0), &[-40.0, 32.4], 1e-3);
        assert_all_near(&by_hour(&schedule, "stored_mwh", 0), &[36.0, 0.0], 1e-3);
    }
}

#[test]
fn a_full_store_does_not_burn_power_that_is_free_or_paid_for() {
    for price in [0.0, -10.0] {
        let folder = two_buses([(1, 0.0, 200.0, price), (1, 0.0, 100.0, 50.0)], &[0.0]);
        folder.write("store.csv", store(100.0));
        let schedule = folder.json("uc two.m --load hour.csv --storage store.csv");
        assert_near(&schedule["total_cost"], 100.0 * price, 0.01);
        assert_all_near(&by_hour(&schedule, "storage_mw", 0), &[0.0], 1e-3);
    }
}

#[test]
fn a_commitment_may_need_its_store_to_have_a_solution() {
    // In the first hour, the unit's least output is 20 MW above the load.
    let folder = two_buses([(1, 70.0, 100.0, 10.0), (1, 0.0, 100.0, 50.0)], &[0.0]);
    folder.write("load.csv", "load_mw\n50\n100\n").write("on.csv", "1,0\n1,0\n");
    folder.write("store.csv", store(0.0));
    let schedule =
        folder.json("score two.m --load load.csv --commitment on.csv --storage store.csv");
    assert_all_near(&by_hour(&schedule, "storage_mw", 0), &[-20.0, 16.2], 1e-3);
}

#[test]
fn a_second_unit_is_started_so_that_one_line_can_carry_the_rest() {
    // 60 MW at $10 and 40 MW at $50, and a little more for the margin of 0.1%.
    let folder = two_buses([(1, 0.0, 200.0, 10.0), (2, 10.0, 200.0, 50.0)], &[60.0, 60.0]);
    assert_near(&folder.json("uc two.m --load hour.csv")["total_cost"], 1000.0, 0.01);
    for options in ["--method cbla", "--method copper", "--method dc --no-polish"] {
        let schedule =
            folder.json(&format!("uc two.m --load hour.csv --outages branches {options}"));
        assert_near(&schedule["total_cost"], 2602.0, 4.0);
        assert_eq!(
            (&schedule["outages"]["tried"], &schedule["outages"]["broken"]),
            (&2.into(), &0.into())
        );
        assert_all_near(
            &[0, 1].map(|bus| by_hour(&schedule, "price_per_mwh", bus)[0]),
            &[10.0, 50.0],
            0.1,
        );
    }
    assert_near(&folder.json("opf two.m --outages branches")["cost"], 2602.0, 4.0);
    assert_near(
        &folder.json("opf two.m --outages branches --emergency-rating 1.25")["cost"],
        2003.0,
        5.0,
    );
}

#[test]
fn an_outage_that_cannot_be_met_is_named_and_sheds_no_load() {
    let folder = two_buses([(1, 0.0, 200.0, 10.0), (2, 10.0, 20.0, 50.0)], &[60.0, 60.0]);
    folder.write("on.csv", "1,0\n");
    for (command, cause) in [
        ("uc", "even with every unit on"),
        ("score --commitment on.csv", "with the units that run"),
    ] {
        let schedule = folder
            .json(&format!("{command} two.m --load hour.csv --outages branches --shed-price 60"));
        assert_near(&schedule["total_cost"], 1000.0, 0.01);
        let set_aside = schedule["outages"]["set_aside"].as_array().unwrap();
        assert_eq!((set_aside.len(), &schedule["outages"]["broken"]), (2, &2.into()));
        let said = set_aside[0]["cause"].as_str().unwrap();
        assert!(said.contains(cause) && said.contains("branch 2 (1-2) 66.7% over"), "{said}");
    }
}

#[test]
fn a_store_stands_in_for_a_unit_after_an_outage() {
    // One line carries 60 MW, so the store gives 10 MW at the peak, and draws 10 / 0.81 before it.
    let folder = two_buses([(1, 0.0, 200.0, 10.0), (2, 10.0, 200.0, 50.0)], &[60.0, 60.0]);
    folder.write("load.csv", "load_mw\n30\n70\n").write("store.csv", store(0.0));
    let schedule = folder.json("uc two.m --load load.csv --storage store.csv --outages branches");
    assert_near(&schedule["total_cost"], 10.0 * (30.0 + 10.0 / 0.81 + 60.0), 1.0);
    assert_eq!(schedule["outages"]["broken"], 0);
}

#[test]
fn a_line_keeps_the_margin_of_its_quantile() {
    // Load errors are even on -20..20 MW, and the first unit takes (1000 - p) / 1100 of a shortage.
    // So p + 18 (1000 - p) / 1100 = 80. It takes p / 100 of a surplus, so the flow's change has a
    // mean of 1.0 MW and a deviation of 8.7 MW, and a normal law's margin is 15.3 MW.
    let folder = two_buses([(1, 0.0, 1000.0, 10.0), (2, 0.0, 200.0, 50.0)], &[80.0]);
    let errors: String = (0..=8000).map(|k| format!("{}\n", f64::from(k) / 200.0 - 20.0)).collect();
    folder.write("errors.csv", format!("load_mw\n{errors}"));
    for method in ["cbla", "taylor"] {
        let risk = format!("--errors errors.csv --risk 0.05 --method {method}");
        let optimum = folder.json(&format!("opf two.m {risk}"));
        assert_near(&optimum["generators"][0]["p_mw"], 64.7, 0.6);
        let schedule = folder.json(&format!("uc two.m --load hour.csv {risk}"));
        assert_all_near(&by_hour(&schedule, "p_mw", 0), &[64.7], 0.6);
        assert!(schedule["errors"]["violation_rate"].as_f64().unwrap() < 0.065);
    }
}

#[test]
fn an_hour_that_cannot_meet_its_risk_is_named_and_sheds_no_load() {
    // There are 10 MW of room, which a quarter of the errors exceed.
    let folder = two_buses([(1, 0.0, 100.0, 10.0), (2, 0.0, 10.0, 50.0)], &[0.0]);
    let errors: String = (0..=2000).map(|k| format!("{}\n", f64::from(k) / 50.0 - 20.0)).collect();
    folder.write("errors.csv", format!("load_mw\n{errors}"));
    let schedule =
        folder.json("uc two.m --load hour.csv --errors errors.csv --risk 0.05 --shed-price 60");
    assert_near(&schedule["shed_mwh"], 0.0, 1e-6);
    assert_near(&schedule["errors"]["unmet"][0]["rate"], 0.25, 0.06);
}

#[test]
fn a_store_that_is_paid_to_waste_power_takes_turns() {
    // Full, it gives 32.4 MW so as to draw 40 MW in the next hour, and does that twice.
    let folder = two_buses([(1, 0.0, 200.0, -10.0), (1, 0.0, 100.0, 50.0)], &[0.0]);
    folder.write("load.csv", "load_mw\n50\n50\n50\n50\n").write("store.csv", store(100.0));
    let schedule = folder.json("uc two.m --load load.csv --storage store.csv");
    assert_near(&schedule["total_cost"], -10.0 * (200.0 + 2.0 * 7.6), 0.01);
}

#[test]
fn no_unit_is_stopped_for_security_if_load_would_be_shed() {
    // The far unit's least output overloads the line that is left, and without it 5 MW are shed.
    let folder = two_buses([(1, 70.0, 200.0, 10.0), (2, 0.0, 95.0, 50.0)], &[60.0, 60.0]);
    for options in ["--method cbla", "--no-polish"] {
        let schedule =
            folder.json(&format!("uc two.m --load hour.csv --outages branches {options}"));
        assert_near(&schedule["shed_mwh"], 0.0, 1e-6);
        assert_eq!(schedule["outages"]["broken"], 2);
    }
}

#[test]
fn a_given_commitment_ramps_early_or_uses_its_store_to_meet_an_outage() {
    let folder = two_buses([(1, 0.0, 200.0, 10.0), (2, 0.0, 200.0, 50.0)], &[60.0, 60.0]);
    folder.write("load.csv", "load_mw\n30\n30\n90\n").write("store.csv", store(0.0));
    folder.write("units.csv", "gen,ramp_up_mw,initial_h,initial_mw\n1,200,5,30\n2,12,5,0\n");
    folder.write("both.csv", "1,1\n".repeat(3)).write("one.csv", "1,0\n".repeat(3));
    let command = "score two.m --load load.csv --outages branches --commitment";
    let ramped = folder.json(&format!("{command} both.csv --units units.csv"));
    assert_all_near(&by_hour(&ramped, "p_mw", 1), &[6.05, 18.05, 30.05], 0.1);
    let stored = folder.json(&format!("{command} one.csv --storage store.csv"));
    assert_near(&stored["hours"][2]["storage_mw"][0], 30.05, 0.1);
    assert_eq!([&ramped, &stored].map(|own| &own["outages"]["broken"]), [0, 0]);
}

#[test]
fn a_full_store_empties_to_make_room_for_a_minimum_output() {
    // The store alone serves the first and last hour. Between them the unit makes up what it lacks.
    let folder = two_buses([(1, 60.0, 100.0, 10.0), (1, 0.0, 1.0, 50.0)], &[0.0]);
    let store = "bus,power_mw,energy_mwh,initial_mwh,final_mwh,charge_efficiency,discharge_efficiency\n2,60,100,100,0,0.9,0.9\n";
    folder.write("load.csv", "load_mw\n55\n55\n55\n").write("store.csv", store);
    let schedule = folder.json("uc two.m --load load.csv --storage store.csv");
    let least = 10.0 * (55.0 + (2.0 * 55.0 / 0.9 - 100.0) / 0.9);
    assert_near(&schedule["shed_mwh"], 0.0, 1e-3);
    assert!((least - 0.01..1200.01).contains(&schedule["total_cost"].as_f64().unwrap()));
}

#[test]
fn a_schedule_that_is_not_secure_says_so_and_fails_when_strict() {
    // Either line alone carries 60 MVA, and only the unit at the load can relieve it.
    let line = "uc two.m --load hour.csv --outages branches";
    let relieved = two_buses([(1, 0.0, 200.0, 10.0), (2, 0.0, 50.0, 50.0)], &[60.0, 60.0]);
    assert_eq!(relieved.json(&format!("{line} --strict"))["secure"], true);
    assert_eq!(relieved.json("uc two.m --load hour.csv")["secure"], Value::Null);
    let exposed = two_buses([(1, 0.0, 200.0, 10.0), (2, 0.0, 10.0, 50.0)], &[60.0, 60.0]);
    assert_eq!(exposed.json(line)["secure"], false);
    exposed.says(line, 0, &["not secure"]);
    exposed.says(&format!("{line} --strict"), 1, &["not secure"]);
}
