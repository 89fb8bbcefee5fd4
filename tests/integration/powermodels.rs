//! PowerModels files, against closed forms.

use cbla::Case;
use serde_json::{Value, json};

use crate::psse::{assert_first_warning, fed_through};
use crate::support::{Folder, assert_all_near, assert_near, each};

/// The fixture, with a change, as `net.json`. Bus 1 sells at $12/MWh to a load of 80 + j20 at bus
/// 2, through j0.1 on 100 MVA. A unit at $40/MWh, a switch and a DC line are out of service.
fn changed(change: impl FnOnce(&mut Value)) -> Folder {
    let mut network = serde_json::from_str(include_str!("../fixtures/powermodels.json")).unwrap();
    change(&mut network);
    let folder = Folder::new();
    folder.write("net.json", network.to_string());
    folder
}

fn case(folder: &Folder) -> Case {
    Case::load(folder.path("net.json")).unwrap()
}

#[track_caller]
fn assert_bus_2(folder: &Folder, expected_pu: f64) {
    assert_near(&folder.json("pf net.json")["buses"][1]["vm_pu"], expected_pu, 1e-5);
}

/// The digest is that which release 0.1.0 gave.
#[test]
fn a_plain_network_is_read_without_a_word() {
    let folder = changed(|_| ());
    assert_bus_2(&folder, fed_through(0.1, 80.0, 20.0));
    assert_near(&folder.json("opf net.json")["cost"], 960.0, 1e-3);
    assert_eq!(
        (case(&folder).warnings(), &*case(&folder).id().hash),
        (vec![], "68916e4ae76eba17073e111047b5f427")
    );
}

#[test]
fn a_switch_conducts_only_if_closed_and_in_service() {
    assert_bus_2(&changed(|net| net["switch"]["1"]["state"] = json!(1)), 1.0);
    let removed = changed(|net| {
        (net["switch"]["1"]["state"], net["switch"]["1"]["status"]) = (json!(1), json!(0))
    });
    assert_bus_2(&removed, fed_through(0.1, 80.0, 20.0));
}

#[test]
fn a_tap_applies_without_the_transformer_flag() {
    let folder = changed(|net| net["branch"]["1"]["tap"] = json!(0.96));
    assert_bus_2(&folder, fed_through(0.1 * 0.96 * 0.96, 80.0, 20.0) / 0.96);
}

#[test]
fn a_current_rating_limits_the_dispatch() {
    let folder = changed(|net| {
        (net["gen"]["2"]["gen_status"], net["bus"]["2"]["bus_type"]) = (json!(1), json!(2));
        (net["branch"]["1"]["c_rating_a"], net["branch"]["1"]["rate_a"]) = (json!(0.6), json!(3.0));
    });
    assert_near(&folder.json("opf net.json")["cost"], 30.0 * 12.0 + 50.0 * 40.0, 0.5);
    assert_first_warning(&case(&folder), "c_rating_a of branch 1: a current limit, taken as MVA");
}

#[test]
fn the_bus_gives_the_voltage_that_is_held() {
    let folder = changed(|net| {
        net["gen"]["2"]["gen_status"] = json!(1);
        (net["bus"]["2"]["bus_type"], net["bus"]["2"]["vm"]) = (json!(2), json!(1.03));
    });
    assert_bus_2(&folder, 1.03);
    assert_first_warning(&case(&folder), "vg of gen 2");
}

#[test]
fn a_dc_line_loses_what_its_loss_terms_say_whatever_the_sign_of_pt() {
    for pt in [-0.47, 0.5] {
        let folder = changed(|net| {
            let line = &mut net["dcline"]["1"];
            (line["br_status"], line["pt"]) = (json!(1), json!(pt));
            (line["loss0"], line["loss1"]) = (json!(0.02), json!(0.02));
        });
        assert_near(&folder.json("opf net.json")["cost"], 81.5 * 12.0, 1e-3);
        assert_bus_2(&folder, 1.0);
        assert_eq!(case(&folder).warnings()[0].starts_with("pt of dcline 1"), pt > 0.0);
        // The to end's limit of 30 MW binds first, and what an end may draw it may not inject.
        let text = case(&folder).to_matpower();
        let row = text.split("mpc.dcline = [").nth(1).unwrap().split_whitespace();
        let limits: Vec<f64> = row.skip(10).take(3).map(|number| number.parse().unwrap()).collect();
        assert_all_near(&limits, &[31.0 / 0.98, -10.0, 5.0], 1e-9);
    }
}

#[test]
fn other_layouts_give_the_same_flow() {
    let flow = |folder: Folder| each(&folder.json("pf net.json")["buses"], "vm_pu");
    let usual = flow(changed(|net| {
        (net["branch"]["1"]["b_fr"], net["branch"]["1"]["b_to"]) = (json!(0.1), json!(0.1))
    }));
    let early_in_mw = |net: &mut Value| {
        (net["per_unit"], net["load"]) = (json!(false), Value::Null);
        (net["bus"]["2"]["pd"], net["bus"]["2"]["qd"]) = (json!(80), json!(20));
        net["branch"]["1"] = json!({"f_bus": 1, "t_bus": 2, "br_x": 0.05, "br_b": 0.2});
    };
    assert_all_near(&flow(changed(early_in_mw)), &usual, 1e-9);
    let periods =
        changed(|net| *net = json!({"multinetwork": true, "nw": {"10": {}, "9": net.take()}}));
    assert_bus_2(&periods, fed_through(0.1, 80.0, 20.0));
    assert_first_warning(&case(&periods), "network 10: left out");
}

#[test]
fn what_is_not_modelled_is_named_first() {
    let folder = changed(|net| {
        net["gen"]["1"]["vg"] = json!(1.01);
        net["ne_branch"] = json!({"1": {"f_bus": 1, "t_bus": 2}});
        net["storage"] = json!({"1": {"storage_bus": 2, "ps": -0.2, "qs": 0.0, "energy": 1.0}});
        (net["branch"]["1"]["tm_max"], net["branch"]["1"]["mu_sf"]) = (json!(1.1), json!(3.0));
    });
    let warnings = case(&folder).warnings();
    let subjects: Vec<_> =
        warnings.iter().filter_map(|warning| warning.split(':').next()).collect();
    assert_eq!(
        subjects,
        ["table ne_branch", "field branch.tm_max", "storage at bus 2", "vg of gen 1"]
    );
    assert_bus_2(&folder, fed_through(0.1, 70.0, 20.0));
}

#[test]
fn bad_files_are_refused_by_row_and_field() {
    let refused = |cause: &str, change: fn(&mut Value)| {
        changed(change).says("pf net.json", 2, &["net.json", cause])
    };
    refused("load \"1\" has load_bus = 7", |net| net["load"]["1"]["load_bus"] = json!(7));
    refused("load \"1\" has pd = \"1.6\"", |net| net["load"]["1"]["pd"] = json!("1.6"));
    refused("only balanced networks", |net| net["load"]["1"]["pd"] = json!([0.5, 0.5, 0.6]));
    refused("baseMVA = 0", |net| net["baseMVA"] = json!(0));
    refused("--day", |net| *net = json!({"time_periods": 24}));
}

#[test]
fn a_generator_makes_its_bus_hold_its_voltage() {
    let folder = changed(|net| {
        net["gen"]["2"]["gen_status"] = json!(1);
        (net["bus"]["2"]["bus_type"], net["bus"]["2"]["vm"]) = (json!(1), json!(0.99));
    });
    assert_bus_2(&folder, 0.99);
}

#[test]
fn an_infinite_limit_may_be_written_as_a_word() {
    let folder = changed(|net| {
        (net["gen"]["1"]["qmin"], net["gen"]["1"]["pmax"]) = (json!("LOW"), json!("HIGH"))
    });
    folder.write(
        "net.json",
        folder.read("net.json").replace("\"LOW\"", "-Infinity").replace("\"HIGH\"", "Infinity"),
    );
    let unit = &case(&folder).generators[0];
    assert_eq!((unit.q_min_mvar, unit.p_max_mw), (f64::NEG_INFINITY, f64::INFINITY));
}

#[test]
fn branches_from_psse_keep_their_circuits_and_transformers() {
    let folder = changed(|net| {
        net["branch"]["1"]["source_id"] = json!(["branch", 1, 2, "B "]);
        net["branch"]["1"]["name"] = json!("Ridge");
        for bus in [3, 9] {
            net["bus"][bus.to_string()] = json!({ "index": bus });
        }
        for (bus, ends) in [(1, [1, 9]), (2, [9, 2]), (3, [3, 9])] {
            let source = json!(["transformer", 1, 2, 3, "1 ", bus]);
            net["branch"][(10 + bus).to_string()] =
                json!({ "f_bus": ends[0], "t_bus": ends[1], "br_x": 0.05, "source_id": source });
        }
    });
    let flow = folder.json("pf net.json --outages branches");
    let list = &flow["outages"]["list"];
    assert_eq!(
        [&list[0]["outage"], &list[1]["outage"]],
        ["branch 1 (1-2) circuit B 'Ridge'", "transformer 1-2-3"]
    );
    assert_near(&list[1]["lowest_vm_pu"], fed_through(0.1, 80.0, 20.0), 1e-6);
    assert_eq!([&flow["branches"][0]["name"], &flow["branches"][0]["circuit"]], ["Ridge", "B"]);
}
