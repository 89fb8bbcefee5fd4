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
        (store.energy_mwh, store.discharge_cost_per_mwh, store.loss_per_h),
        (30.0, 4.0, 0.75)
    );
    assert!(
        said.contains("'Minimum charge rate (MW)' of cell")
            && said.contains("'Maximum level (MWh)' of cell"),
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
            json!([10, [50, 40, 50, 50]]),
            "varies over time",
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
