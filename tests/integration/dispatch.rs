//! What an OPF may not call an optimum, switched shunts, dark islands and free power. The values
//! are worked by hand.

use cbla::{Case, Control, Curve, Instance, OpfSettings};
use serde_json::json;

use crate::support::{Folder, assert_near};

/// A bus is `number type Pd Qd Gs Bs`, a unit `bus Qmax Qmin Pmax Pmin`, a branch `from to r x b
/// rating`, and a cost its three coefficients.
fn case(buses: &[&str], units: &[(&str, &str)], branches: &[&str]) -> String {
    let table = |rows: Vec<String>| rows.join(";\n");
    let unit = |(unit, _): &(&str, &str)| {
        let fields: Vec<&str> = unit.split(' ').collect();
        format!("{} 0 0 {} 1 100 1 {}", fields[0], fields[1..3].join(" "), fields[3..].join(" "))
    };
    format!(
        "mpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{}];\nmpc.gen = [{}];\nmpc.branch = [{}];\nmpc.gencost = [{}];\n",
        table(buses.iter().map(|bus| format!("{bus} 1 1 0 110 1 1.05 0.95")).collect()),
        table(units.iter().map(unit).collect()),
        table(branches.iter().map(|branch| format!("{branch} 0 0 0 0 1 -360 360")).collect()),
        table(units.iter().map(|(_, cost)| format!("2 0 0 3 {cost}")).collect()),
    )
}

const TWO_BUSES: [&str; 2] = ["1 3 0 0 0 0", "2 1 60 0 0 0"];
const LOSSLESS: [&str; 1] = ["1 2 0 0.04 0 0"];

#[test]
fn equal_concave_costs_are_not_split_evenly() {
    let (folder, unit) = (Folder::new(), ("1 50 -50 80 0", "-0.2 40 0"));
    folder.write("case.m", case(&TWO_BUSES, &[unit; 3], &LOSSLESS));
    // One unit alone costs 40 * 60 - 0.2 * 60^2. An even split costs 2160.
    assert_near(&folder.json("opf case.m")["cost"], 1680.0, 0.01);
}

#[test]
fn a_saddle_is_left_when_losses_pay() {
    let (folder, buses) = (Folder::new(), ["1 3 40 0 0 0", "2 2 40 0 0 0"]);
    let units = [("1 200 -200 41 0", "0 -10 0"), ("2 200 -200 41 0", "0 -10 0")];
    folder.write("case.m", case(&buses, &units, &["1 2 0.05 0.1 0 0"]));
    // Equal voltages lose nothing. Unequal ones can burn the 2 MW that the units have left.
    assert_near(&folder.json("opf case.m")["cost"], -820.0, 0.01);
}

#[test]
fn an_unbounded_cost_is_named() {
    let (folder, units) =
        (Folder::new(), [("1 50 -50 Inf 0", "0 5 0"), ("1 50 -50 30 -Inf", "0 8 0")]);
    folder.write("case.m", case(&TWO_BUSES, &units, &LOSSLESS)).write("load.csv", "load_mw\n60\n");
    folder.says("opf case.m", 1, &["unbounded", "gen 1"]);
    folder.says("uc case.m --load load.csv", 1, &["unbounded"]);
    folder.write("case.m", case(&TWO_BUSES, &units[..1], &LOSSLESS));
    assert_near(&folder.json("opf case.m")["cost"], 300.0, 0.01);
}

#[test]
fn a_dc_line_is_dispatched_on_request() {
    let (folder, units) =
        (Folder::new(), [("1 50 -50 99 0", "0 10 0"), ("2 50 -50 99 0", "0 30 0")]);
    let line = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 20 -5 5 -5 5 0 0.05];";
    folder.write("case.m", case(&TWO_BUSES, &units, &["1 2 0 0.001 0 25"]) + line);
    assert_near(&folder.json("opf case.m")["cost"], 25.0 * 10.0 + 35.0 * 30.0, 0.01);
    let dispatched = folder.json("opf case.m --dispatch-dc-lines");
    assert_near(&dispatched["cost"], 45.0 * 10.0 + 16.0 * 30.0, 0.01);
    assert_near(&dispatched["dc_lines"][0]["received_mw"], 19.0, 1e-4);
}

#[test]
fn a_capacitor_that_no_unit_can_absorb_is_named_and_switched() {
    let (folder, buses) = (Folder::new(), ["1 3 0 0 0 0", "2 1 60 10 0 90"]);
    folder.write("case.m", case(&buses, &[("1 0 0 99 0", "0 10 0")], &LOSSLESS));
    folder.write("load.csv", "load_mw\n60\n30\n").write("on.csv", "gen_1\n1\n1\n");
    let day = "case.m --load load.csv";
    for line in
        ["opf case.m".into(), format!("uc {day}"), format!("score {day} --commitment on.csv")]
    {
        folder.says(&line, 1, &["MVAr cannot be absorbed", "fixed shunts", "--switched-shunts"]);
    }
    // The unit gives no reactive power, so the shunt covers the load's and the line's x |I|^2.
    let bus = &folder.json("opf case.m --switched-shunts")["buses"];
    let [near, far] = [0, 1].map(|row| bus[row]["vm_pu"].as_f64().unwrap().powi(2));
    assert_near(&bus[1]["shunt_mvar"], (10.0 + 100.0 * 0.04 * 0.36 / near) / far, 1e-4);

    let mut schedule =
        folder.json(&format!("uc {day} --switched-shunts -o day.json --report day.html"));
    assert_near(&schedule["total_cost"], 900.0, 0.01);
    assert!(schedule["lower_bound"].as_f64().unwrap() <= 900.0);
    assert!(folder.read("day.html").contains("Switched shunts"));
    folder.says(&format!("verify day.json {day} --switched-shunts"), 0, &["0 faults"]);
    folder.says(&format!("verify day.json {day}"), 1, &["without --switched-shunts"]);
    schedule["hours"][0]["shunt_mvar"][1] = json!(-1.0);
    folder.write("day.json", schedule.to_string());
    folder.says(
        &format!("verify day.json {day} --switched-shunts --json"),
        1,
        &["outside 0 to the case's"],
    );
}

#[test]
fn the_search_is_led_to_the_units_that_can_absorb() {
    let (folder, buses) = (Folder::new(), ["1 3 0 0 0 0", "2 1 60 0 0 50"]);
    // Of 50 MVAr * 0.95^2 less the line's 1.6, each dear unit takes 10, so five must run.
    let mut units = vec![("1 9 -10 5 1", "0 20 100"); 12];
    units.push(("1 9 0 99 0", "0 10 0"));
    folder.write("case.m", case(&buses, &units, &LOSSLESS)).write("load.csv", "load_mw\n60\n60\n");
    for method in ["cbla", "copper"] {
        let schedule = folder.json(&format!("uc case.m --load load.csv --method {method}"));
        assert_near(&schedule["total_cost"], 2.0 * (5.0 * 120.0 + 550.0), 0.01);
    }
}

#[test]
fn a_reserve_that_cannot_be_met_leaves_the_load_served() {
    let folder = Folder::new();
    folder.write("case.m", case(&TWO_BUSES, &[("1 50 -50 100 0", "0 10 0")], &LOSSLESS));
    folder.write("load.csv", "load_mw,reserve_mw\n60,30\n60,150\n");
    folder.says(
        "uc case.m --load load.csv -o day.json",
        1,
        &["sheds no load", "hour 2: reserve short by 110.00 MW"],
    );
    assert!(folder.read("day.json").contains("the reserve is short"));
}

#[test]
fn only_a_minor_island_may_go_dark() {
    let folder = Folder::new();
    let buses = ["1 3 0 0 0 0", "2 1 20 0 0 0", "3 1 0 0 0 0", "8 3 0 0 0 0", "9 1 0 0 1 0"];
    // The condenser at bus 8 cannot feed the shunt at bus 9.
    let units = [("1 50 -50 50 0", "0 10 3000"), ("8 50 -50 0 0", "0 0 0")];
    folder.write(
        "case.m",
        case(&buses, &units, &["1 2 0 0.04 0 0", "2 3 0 0.04 0 0", "8 9 0.01 0.1 0.1 0"]),
    );
    folder.write("load.csv", "load_mw\n20\n");
    let day = "case.m --load load.csv --shed-price 100";
    let schedule = folder.json(&format!("uc {day} -o day.json"));
    assert_near(&schedule["total_cost"], 3200.0, 0.01);
    assert_eq!(schedule["hours"][0]["on"], json!([1, 0]));
    folder.says(&format!("verify day.json {day}"), 0, &["0 faults"]);

    let (none, zeros) = ([0; 2], [0; 5]);
    let hour = json!({"on": none, "p_mw": none, "q_mvar": none, "vm_pu": zeros, "va_deg": zeros, "shed_mw": [0, 20, 0, 0, 0]});
    let blackout =
        json!({"format": "cbla-schedule", "version": 1, "total_cost": 2000, "hours": [hour]});
    folder.write("day.json", blackout.to_string());
    folder.says(&format!("verify day.json {day}"), 1, &["island of bus 1 is dark"]);
}

/// With a third of the load and free units, the optimum is a flat face at a cost of zero.
#[test]
fn free_power_is_dispatched() {
    let mut case = Case::load("case118").unwrap();
    let free = case.generators.iter_mut().step_by(2).filter_map(|unit| unit.cost.as_mut());
    free.for_each(|cost| cost.running = Curve::Polynomial(Vec::new()));
    let (load_mw, on) = (case.load_mw() / 3.0, vec![vec![true; case.generators.len()]]);
    let schedule =
        cbla::score(&Instance::new(case.clone(), &[load_mw]).unwrap(), &on, &Control::default())
            .unwrap();
    assert!(schedule.total_cost.abs() < 0.01 && schedule.faults.is_empty());
    assert!(cbla::optimal_power_flow(&case, &OpfSettings::default(), &Control::default()).is_ok());
}
