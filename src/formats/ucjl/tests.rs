//! Files written here, with values worked by hand from the format's statement.

use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value, json};

use crate::commitment::Duty;
use crate::{Case, CommitSettings, Control, Event, Instance, Result, commit};

const OWN_NETWORK: &str = include_str!("../../../examples/data/ucjl.json");

fn read(bytes: &[u8], case: Case) -> (Result<Instance>, String) {
    let said = Arc::new(Mutex::new(String::new()));
    let heard = said.clone();
    let control = Control::observed(move |event| {
        if let Event::Warning(warning) = event {
            *heard.lock().unwrap() += &format!("{warning}\n");
        }
    });
    let instance = Instance::parse_day(Path::new("day"), bytes, case, &control);
    (instance, said.lock().unwrap().clone())
}

/// The fixture, with one key set.
fn changed(place: &[&str], value: Value) -> (Result<Instance>, String) {
    let mut root: Value = serde_json::from_str(OWN_NETWORK).unwrap();
    *place.iter().fold(&mut root, |own, key| &mut own[key]) = value;
    read(root.to_string().as_bytes(), Case::load("case14").unwrap())
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn format_0_5_needs_no_case_and_costs_what_its_steps_do() {
    let bytes = gzipped(OWN_NETWORK.as_bytes());
    let (instance, said) =
        read(&bytes, Case::from_bytes(Path::new("day.json.gz"), &bytes).unwrap());
    let instance = instance.unwrap();
    assert_eq!(
        (said.as_str(), instance.shed_price, instance.case.buses[1].shunt_mvar),
        ("", 800.0, 5.0)
    );
    let outages = instance.contingencies();
    assert_eq!((&outages[0].branches[..], &outages[1].generators[..]), (&[1][..], &[1][..]));

    let schedule = commit(&instance, &CommitSettings::default(), &Control::default()).unwrap();
    // Coal costs $5 a MW and step, and gas $20. Only coal holds reserve, so gas gives 30 MW at the
    // peak, and 10 MW before it, for its hour and a hot start. Coal then gives 50 MW, from which it can
    // ramp to the peak and its reserve. The kiln pays $8, so it runs but at the peak.
    let by_hand = 5.0 * (55.0 + 50.0 + 90.0 + 55.0) + 20.0 * (30.0 + 10.0) - 8.0 * 15.0;
    assert!((schedule.generation_cost - by_hand).abs() < 0.01, "{}", schedule.generation_cost);
    assert_eq!((schedule.period_h, schedule.startup_cost), (Some(0.5), 30.0));
}

#[test]
fn format_0_2_joins_the_case_by_numbers() {
    let case = Case::load("case14").unwrap();
    let buses = case.buses.iter().map(|bus| {
        (format!("b{}", bus.number), json!({"Load (MW)": [bus.load_mw, 2.0 * bus.load_mw]}))
    });
    let unit = |bus: &str| json!({"Bus": bus, "Production cost curve (MW)": [5, 50], "Production cost curve ($)": [1, 9], "Initial status (h)": -1});
    let mut root = json!({
        "Parameters": {"Time (h)": 2},
        "Buses": buses.collect::<serde_json::Map<_, _>>(),
        "Generators": {"g2": unit("b2"), "g3": unit("b6"), "g9": unit("b4")},
        "Transmission lines": {"l3": {"Source bus": "b3", "Target bus": "b2", "Susceptance (S)": 1, "Normal flow limit (MW)": 70}},
        "Reserves": {"Spinning (MW)": [3, 4]},
    });
    root["Generators"]["g3"]["Provides spinning reserves?"] = false.into();
    let (instance, said) = read(format!("{root}\n}}\n").as_bytes(), case.clone());
    let instance = instance.unwrap();
    let is_listed: Vec<bool> =
        instance.units.iter().map(|unit| unit.duty != Duty::Unavailable).collect();
    assert_eq!(is_listed, [false, true, false, true, false, true]);
    assert_eq!([1, 3].map(|row| instance.units[row].holds_reserve()), [true, false]);
    assert_eq!(
        (instance.case.branches[2].rating_mva, &instance.reserve_mw[..]),
        (70.0, &[3.0, 4.0][..])
    );
    assert!((instance.loads[1][2].im - 2.0 * case.buses[2].load_mvar).abs() < 1e-9);
    assert!(
        said.contains("no generator for g9") && said.contains("no entry for gen 1, gen 3, gen 5"),
        "{said}"
    );

    let message =
        read(root.to_string().as_bytes(), Case::load("case30").unwrap()).0.unwrap_err().to_string();
    assert!(message.contains("lacks the buses 15, 16"), "{message}");
}

#[test]
fn a_stores_costs_and_loss_are_for_a_step() {
    let store = json!({"cell": {
        "Bus": "south", "Maximum level (MWh)": [40, 30, 40, 40], "Charge cost ($/MW)": 1, "Discharge cost ($/MW)": 2, "Loss factor": 0.5,
        "Maximum charge rate (MW)": 8, "Maximum discharge rate (MW)": 9, "Minimum charge rate (MW)": 2,
    }});
    let (instance, said) = changed(&["Storage units"], store);
    let store = &instance.unwrap().stores[0];
    assert_eq!(
        (
            [0, 1].map(|step| store.during(step).max_mwh),
            store.discharge_cost_per_mwh,
            store.loss_per_h
        ),
        ([40.0, 30.0], 4.0, 0.75)
    );
    assert!(
        said.contains("'Minimum charge rate (MW)' of cell")
            && !said.contains("'Maximum level (MWh)' of cell"),
        "{said}"
    );
}

#[test]
fn what_is_not_modelled_is_named() {
    for (place, value, words) in [
        (&["Interfaces"][..], json!({"cut": {}}), "the section 'Interfaces'"),
        (&["Generators", "gas", "Maximum daily starts"], json!(1), "'Maximum daily starts' of gas"),
        (&["Reserves", "r1", "Type"], json!("flexiramp"), "the flexiramp reserve r1"),
        (&["Parameters", "Budget"], json!(1), "'Budget'"),
    ] {
        let (instance, said) = changed(place, value);
        assert!(instance.is_ok() && said.contains(words), "{said}");
    }
    for (place, value, words) in [
        (
            &["Generators", "gas", "Investment cost ($)"][..],
            json!(5),
            "Generators, gas: 'Investment cost ($)'",
        ),
        (
            &["Generators", "gas", "Production cost curve (MW)"],
            json!([10, [50, 5, 50, 50]]),
            "does not rise",
        ),
        (
            &["Generators", "gas", "Minimum uptime (h)"],
            json!(-1),
            "'Minimum uptime (h)' is negative",
        ),
        (&["Buses", "south", "Load (MW)"], json!([1, 2]), "each of the 4 time steps"),
        (&["Contingencies", "c1", "Affected branches"], json!(["l9"]), "'l9'"),
        (&["Parameters", "Version"], json!("0.6"), "0.2 to 0.5"),
        (&["Parameters", "Time step (min)"], json!(7), "divisor of 60"),
    ] {
        let message = changed(place, value).0.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn an_archive_that_unpacks_past_the_limit_is_refused() {
    // Each member states a size of only 1 MiB.
    let archive = gzipped(&vec![b' '; 1 << 20]).repeat(300);
    let message = read(&archive, Case::load("case14").unwrap()).0.unwrap_err().to_string();
    assert!(message.contains("unpacks past the limit of 256 MiB"), "{message}");
}

/// One bus, with a unit of 20 to 100 MW at $10/MWh that is off, and another at $100/MWh.
fn one_bus(load_mw: &[f64], keys: Value) -> Value {
    let unit = |mw: [u32; 2], price: u32| json!({"Bus": "B1", "Production cost curve (MW)": mw, "Production cost curve ($)": mw.map(|mw| mw * price), "Initial status (h)": -2, "Initial power (MW)": 0});
    let mut cheap = unit([20, 100], 10);
    cheap.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    json!({
        "Parameters": {"Version": "0.4", "Time horizon (h)": load_mw.len(), "Power balance penalty ($/MW)": 2500},
        "Buses": {"B1": {"Load (MW)": load_mw}},
        "Generators": {"g1": cheap, "g2": unit([0, 100], 100)},
    })
}

fn alone(root: &Value) -> (Instance, String) {
    let bytes = root.to_string().into_bytes();
    let (instance, said) = read(&bytes, Case::from_bytes(Path::new("day.json"), &bytes).unwrap());
    (instance.unwrap(), said)
}

#[track_caller]
fn assert_cost(instance: &Instance, by_hand: f64) {
    let schedule = commit(instance, &CommitSettings::default(), &Control::default()).unwrap();
    assert!((schedule.total_cost - by_hand).abs() < 0.05, "{}", schedule.total_cost);
    assert!(schedule.lower_bound.is_none_or(|bound| bound < by_hand + 0.05));
}

#[test]
fn a_unit_is_repaired_as_the_package_does() {
    for (keys, by_hand, key) in [
        (
            json!({"Startup delays (h)": [1, 2, 9], "Startup costs ($)": [70, 40, 90]}),
            600.0 + 70.0,
            "Startup costs",
        ),
        (
            json!({"Startup delays (h)": [2, 1], "Startup costs ($)": [40, 90]}),
            600.0 + 40.0,
            "Startup delays",
        ),
        (json!({"Startup limit (MW)": 5}), 200.0 + 40.0 * 100.0, "Startup limit"),
        (
            json!({"Production cost curve (MW)": [20, 40, 100], "Production cost curve ($)": [200, 600, 900]}),
            200.0 + 40.0 * 20.0,
            "not convex",
        ),
    ] {
        let (instance, said) = alone(&one_bus(&[60.0], keys));
        assert!(said.contains(key) && said.lines().count() == 1, "{said}");
        assert_cost(&instance, by_hand);
    }
}

#[test]
fn only_a_start_in_the_first_step_is_free_of_the_ramp() {
    let keys = json!({"Ramp up limit (MW)": 10, "Startup limit (MW)": 70});
    assert_cost(&alone(&one_bus(&[90.0, 90.0], keys.clone())).0, 150.0 * 10.0 + 30.0 * 100.0);
    assert_cost(&alone(&one_bus(&[5.0, 90.0], keys)).0, 30.0 * 10.0 + 65.0 * 100.0);
}

#[test]
fn the_file_gives_every_price_whatever_the_case() {
    let mut case =
        Case::from_bytes(Path::new("day.json"), one_bus(&[1.0], json!({})).to_string().as_bytes())
            .unwrap();
    case.buses[0].name.clear();
    case.buses[0].load_mvar = 0.5;
    for generator in &mut case.generators {
        (generator.q_max_mvar, generator.reactive_cost) =
            (50.0, Some(crate::Curve::Polynomial(vec![0.0, 7.0])));
    }
    assert_cost(&read(one_bus(&[60.0], json!({})).to_string().as_bytes(), case).0.unwrap(), 600.0);

    let mut files = crate::InstanceFiles { day: Some("day".into()), ..Default::default() };
    files.in_memory.insert("day".into(), crate::Source::new("day", OWN_NETWORK));
    let instance = Instance::load(Case::load("paper30").unwrap(), &files, &Control::default());
    assert_eq!(instance.unwrap().shed_price, 800.0);
}

#[test]
fn a_branch_has_the_files_limits_and_shunts() {
    let east = json!({
        "Source bus": "north", "Target bus": "south", "Reactance (p.u.)": 0.02, "Shunt conductance (p.u.)": 0.01,
        "Normal flow limit (MVA)": 90, "Emergency flow limit (MVA)": 45, "Maximum parallel circuits": 1,
        "Minimum angle difference (rad)": -0.25, "Maximum angle difference (rad)": 0.5,
    });
    let (instance, said) = changed(&["Branches", "east"], east);
    let case = instance.unwrap().case;
    let branch = &case.branches[0];
    assert_eq!(
        (branch.angle_min_deg, branch.angle_max_deg),
        (-0.25_f64.to_degrees(), 0.5_f64.to_degrees())
    );
    assert_eq!(
        (branch.rating_mva, branch.rating_after_outage_mva(), &*branch.name),
        (90.0, 45.0, "east")
    );
    assert_eq!((branch.end_shunts()[1].re, case.buses[1].shunt_mw), (0.005, 0.0));
    assert!(!said.contains("east"), "{said}");
}

#[test]
fn prices_and_limits_that_vary_hold_for_their_step() {
    let keys = json!({"Production cost curve (MW)": [20, [100, 50]], "Production cost curve ($)": [[200, 400], 1000]});
    let mut root = one_bus(&[60.0, 80.0], keys);
    root["Generators"]["sun"] =
        json!({"Bus": "B1", "Type": "Profiled", "Maximum power (MW)": 10, "Cost ($/MW)": [50, 5]});
    root["Storage units"] = json!({"s1": {
        "Bus": "B1", "Maximum level (MWh)": 50, "Maximum charge rate (MW)": [8, 30], "Maximum discharge rate (MW)": 30,
        "Charge cost ($/MW)": [1, 9], "Discharge cost ($/MW)": [9, 2],
    }});
    let (instance, said) = alone(&root);
    assert_eq!(said, "");
    assert_cost(&instance, 680.0 + 8.0 + (1000.0 + 50.0 + 16.0 + 12.0 * 100.0));

    let (instance, said) =
        changed(&["Branches", "east", "Normal flow limit (MVA)"], json!([90, 70, 80, 90]));
    assert_eq!([0, 1].map(|step| instance.as_ref().unwrap().ratings_mva(step)[0]), [90.0, 70.0]);
    assert!(!said.contains("varies"), "{said}");
}
