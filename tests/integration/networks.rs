//! Power flow and OPF against MATPOWER's figures, and networks that break other tools.

use cbla::{BusKind, Case, Curve};
use serde_json::{Value, json};

use crate::support::{Folder, assert_all_near, assert_near, each};

#[test]
fn power_flows_match_matpower() {
    for (case, loss_mw, lowest_pu) in [
        ("case14", 13.39327236, 1.01),
        ("case24", 51.24641549, 0.9778620469),
        ("case30", 2.443803137, 0.9606237083),
        ("case118", 132.8628719, 0.943),
    ] {
        let flow = Folder::new().json(&format!("pf {case}"));
        assert_near(&flow["loss_mw"], loss_mw, 1e-6);
        assert_near(
            &json!(each(&flow["buses"], "vm_pu").into_iter().fold(2.0, f64::min)),
            lowest_pu,
            1e-8,
        );
    }
}

/// The costs are those of MATPOWER's `runopf`.
#[test]
fn both_nonlinear_solvers_match_matpower() {
    for (case, cost) in
        [("case14", 8081.53), ("case24", 63352.21), ("case30", 576.89), ("case118", 129660.70)]
    {
        let [own, pounce] = ["auto", "pounce"]
            .map(|solver| Folder::new().json(&format!("opf {case} --nlp-solver {solver}")));
        assert_near(&own["cost"], cost, 0.02);
        assert_near(&pounce["cost"], cost, 0.02);
        assert_all_near(
            &each(&own["buses"], "price_per_mwh"),
            &each(&pounce["buses"], "price_per_mwh"),
            0.01,
        );
    }
}

#[test]
fn reactive_limits_hold_when_asked_for() {
    let case = Case::load("case118").unwrap();
    let excess = |flow: Value| {
        let pairs = each(&flow["generators"], "q_mvar").into_iter().zip(&case.generators);
        pairs.map(|(q, unit)| (q - unit.q_max_mvar).max(unit.q_min_mvar - q)).fold(0.0, f64::max)
    };
    assert!(excess(Folder::new().json("pf case118")) > 1.0);
    assert!(excess(Folder::new().json("pf case118 --q-limits")) < 1e-5);
}

/// lightsim2grid solves the same 177 outages, with the same lowest voltage.
#[test]
fn a_power_flow_tries_outages() {
    let folder = Folder::new();
    let outages = &folder.json("pf case118 --outages branches")["outages"];
    assert_eq!([&outages["tried"], &outages["solved"], &outages["skipped"]], [177, 177, 9]);
    assert_near(&outages["lowest_vm_pu"], 0.902_134_2, 1e-6);
    folder.says("pf case118 --outages all", 0, &["231 of 231 solved", "9 that split", "0.9021"]);
    folder.says("pf case118 --outages lines", 2, &["no such file"]);
}

/// case14 with a change, saved as `case.m`, with two hours of load beside it.
fn changed(change: impl FnOnce(&mut Case)) -> Folder {
    let (folder, mut case) = (Folder::new(), Case::load("case14").unwrap());
    change(&mut case);
    folder
        .write("case.m", case.to_matpower())
        .write("load.csv", format!("load_mw\n{}\n200\n", case.load_mw()));
    folder
}

const COMMANDS: [&str; 6] = [
    "info case.m",
    "pf case.m",
    "opf case.m --shed-price 1000",
    "sample case.m --samples 20",
    "fit case.m --samples 200",
    "uc case.m --load load.csv --shed-price 1000 --samples 200",
];

/// Every command works and warns alike, and the batch kernel and both OPF solvers agree.
/// Returns the power flow.
#[track_caller]
fn solved(warning: &str, change: impl FnOnce(&mut Case)) -> Value {
    let folder = changed(change);
    COMMANDS.iter().for_each(|command| folder.says(command, 0, &[warning]));
    let [own, pounce] = ["auto", "pounce"]
        .map(|solver| folder.json(&format!("opf case.m --shed-price 1000 --nlp-solver {solver}")));
    assert_near(&own["cost"], pounce["cost"].as_f64().unwrap(), 0.01);
    let (flow, centre) = (
        folder.json("pf case.m"),
        folder.json("sample case.m --spread 0 --samples 1 --quantity loss"),
    );
    assert_near(&centre["quantities"][0]["mean"], flow["loss_mw"].as_f64().unwrap() / 100.0, 1e-7);
    flow
}

#[track_caller]
fn same_voltages(flow: &Value, change: impl FnOnce(&mut Case)) {
    let twin = each(&changed(change).json("pf case.m")["buses"], "vm_pu");
    assert_all_near(&each(&flow["buses"], "vm_pu")[..twin.len()], &twin, 1e-6);
}

fn cut_off(case: &mut Case, bus: u64) {
    case.branches.retain(|branch| branch.from_bus != bus && branch.to_bus != bus);
}

#[test]
fn each_island_with_a_source_is_solved() {
    let flow = solved("2 islands", |case| {
        let mut copy = case.clone();
        copy.buses.iter_mut().for_each(|bus| bus.number += 100);
        copy.generators.iter_mut().for_each(|unit| unit.bus += 100);
        copy.branches.iter_mut().for_each(|line| {
            (line.from_bus, line.to_bus) = (line.from_bus + 100, line.to_bus + 100)
        });
        case.buses.extend(copy.buses);
        case.generators.extend(copy.generators);
        case.branches.extend(copy.branches);
    });
    assert_near(&flow["loss_mw"], 2.0 * 13.39327236, 1e-5);
}

#[test]
fn stranded_load_is_named_and_counts_as_shed() {
    let flow = solved("stranded bus 14", |case| cut_off(case, 14));
    assert_eq!((&flow["stranded_buses"], &flow["buses"][13]["vm_pu"]), (&json!([14]), &json!(0.0)));
    for command in [COMMANDS[2], "opf case.m"] {
        assert_near(&changed(|case| cut_off(case, 14)).json(command)["shed_mw"], 14.9, 1e-6);
    }
    let isolated = solved("isolated bus 14", |case| case.buses[13].kind = BusKind::Isolated);
    assert_near(&isolated["loss_mw"], flow["loss_mw"].as_f64().unwrap(), 1e-9);
}

/// Bus 8 is alone with 5 MW of load and a unit whose minimum is 10 MW.
#[test]
fn an_island_whose_units_are_off_goes_dark() {
    let spur = |in_service: bool| {
        changed(|case| {
            cut_off(case, 8);
            case.buses[7].load_mw = 5.0;
            (case.generators[4].p_min_mw, case.generators[4].in_service) = (10.0, in_service);
        })
    };
    let stranded = spur(false).json(COMMANDS[5])["total_cost"].as_f64().unwrap();
    let folder = spur(true);
    let methods = &folder.json(&COMMANDS[5].replacen("uc", "compare", 1))["methods"];
    assert_all_near(&each(methods, "total_cost"), &[stranded; 4], 0.01);
    assert!(each(methods, "lower_bound").iter().all(|&bound| bound <= stranded));
    assert_near(&methods[3]["hours"][0]["shed_mw"][7], 5.0, 1e-9);
    assert_near(&methods[3]["hours"][0]["vm_pu"][7], 0.0, 1e-9);
}

#[test]
fn the_reference_is_chosen_by_a_stated_rule() {
    same_voltages(
        &solved("no reference bus: bus 1", |case| case.buses[0].kind = BusKind::Pv),
        |_| (),
    );
    let flow = solved("extra reference bus 6", |case| {
        (case.buses[5].kind, case.buses[5].va_deg) = (BusKind::Reference, -10.0)
    });
    assert_near(&flow["buses"][5]["va_deg"], -10.0, 1e-12);
    let made_mw = each(&flow["generators"], "p_mw");
    assert_near(&flow["loss_mw"], made_mw.iter().sum::<f64>() - 259.0, 1e-5);
    same_voltages(&flow, |case| case.generators[3].p_mw = made_mw[3]);
    let flow = solved("reference bus 1 has no generator in service: bus 2", |case| {
        case.generators[0].in_service = false
    });
    assert!(flow["generators"][1]["p_mw"].as_f64().unwrap() > 259.0);
}

#[test]
fn odd_generators_are_solved() {
    let flow = solved("on a PQ bus", |case| case.buses[1].kind = BusKind::Pq);
    same_voltages(&flow, |case| {
        let unit = case.generators.remove(1);
        (case.buses[1].load_mw, case.buses[1].load_mvar) = (21.7 - unit.p_mw, 12.7 - unit.q_mvar);
    });
    let flow = solved("", |case| {
        let mut wide = case.generators[1].clone();
        (wide.p_mw, wide.q_min_mvar, wide.q_max_mvar) = (0.0, f64::NEG_INFINITY, f64::INFINITY);
        (case.generators[1].q_min_mvar, case.generators[1].q_max_mvar) = (-1.0, 1.0);
        case.generators.push(wide);
    });
    assert_near(&flow["generators"][1]["q_mvar"], 0.0, 1.0);
    assert_near(&flow["generators"][5]["q_mvar"], 43.56, 0.01);
}

#[test]
fn odd_branches_are_solved() {
    let flow = solved("zero impedance in branch 7", |case| {
        (case.branches[6].r_pu, case.branches[6].x_pu) = (0.0, 0.0)
    });
    assert_near(&flow["buses"][3]["vm_pu"], flow["buses"][4]["vm_pu"].as_f64().unwrap(), 1e-5);
    same_voltages(&flow, |case| (case.branches[6].r_pu, case.branches[6].x_pu) = (0.0, 1e-15));
    // Two parallel circuits, one a capacitor, that add up to the original reactance.
    let flow = solved("", |case| {
        let mut capacitor = case.branches[14].clone();
        capacitor.x_pu *= -1.0;
        case.branches[14].x_pu /= 2.0;
        case.branches.push(capacitor);
    });
    same_voltages(&flow, |_| ());
    let flow = solved("DC line 1", |case| {
        let mut line = cbla::DcLine::default();
        (line.from_bus, line.to_bus, line.in_service, line.sent_mw, line.fixed_loss_mw) =
            (4, 14, true, 10.0, 1.0);
        case.dc_lines.push(line);
    });
    same_voltages(&flow, |case| (case.buses[3].load_mw, case.buses[13].load_mw) = (57.8, 5.9));
}

#[test]
fn odd_loads_are_solved() {
    solved("", |case| (case.buses[3].load_mw, case.buses[6].load_mvar) = (-20.0, 5.0));
    let dispatchable = |case: &mut Case| {
        let mut load = case.generators[1].clone();
        (load.bus, load.p_mw, load.p_min_mw, load.p_max_mw, load.q_min_mvar, load.q_max_mvar) =
            (5, -10.0, -10.0, 0.0, -2.0, 0.0);
        load.q_mvar = -2.0;
        load.cost.as_mut().unwrap().running = Curve::Polynomial(vec![0.0, 100.0]);
        case.generators.push(load);
    };
    solved("", dispatchable);
    let load = &changed(dispatchable).json("opf case.m")["generators"][5];
    assert_all_near(
        &[&load["p_mw"], &load["q_mvar"]].map(|x| x.as_f64().unwrap()),
        &[-10.0, -2.0],
        1e-4,
    );
}

#[test]
fn odd_costs_are_named_and_priced_on_the_true_curve() {
    let missing = changed(|case| case.generators.iter_mut().for_each(|unit| unit.cost = None));
    missing.says("pf case.m", 0, &[]);
    [COMMANDS[2], COMMANDS[5]]
        .iter()
        .for_each(|command| missing.says(command, 2, &["has no cost", "gencost"]));

    let curve = Curve::Piecewise(vec![(10.0, 100.0), (50.0, 2_000.0), (100.0, 2_100.0)]);
    let reactive = Curve::Polynomial(vec![0.0, 0.0, 0.5]);
    let folder = changed(|case| {
        case.generators[1].cost.as_mut().unwrap().running = curve.clone();
        case.generators[2].reactive_cost = Some(reactive.clone());
    });
    [COMMANDS[0], COMMANDS[2], COMMANDS[5]]
        .iter()
        .for_each(|command| folder.says(command, 0, &["non-convex", "short of Pmin to Pmax"]));
    let (case, optimum) = (Case::load(folder.path("case.m")).unwrap(), folder.json("opf case.m"));
    let outputs = each(&optimum["generators"], "p_mw");
    let active: f64 = case
        .generators
        .iter()
        .zip(outputs)
        .map(|(unit, mw)| unit.cost.as_ref().unwrap().running.at(mw))
        .sum();
    assert_near(
        &optimum["cost"],
        active + reactive.at(each(&optimum["generators"], "q_mvar")[2]),
        1e-6,
    );
}

#[test]
fn broken_cases_are_refused_with_file_line_and_cause() {
    let refused = |line: &str, cause: &str, change: fn(&mut Case)| {
        let folder = changed(change);
        COMMANDS.iter().for_each(|command| folder.says(command, 2, &["case.m", line, cause]));
    };
    refused("line 10:", "Pd = NaN", |case| case.buses[3].load_mw = f64::NAN);
    refused("line 12:", "rows 5 and 6", |case| case.buses[5].number = 5);
    refused("line 34:", "bus 99, which is not in the case", |case| case.branches[0].to_bus = 99);
    refused("line 26:", "Pmin = 500 above Pmax", |case| case.generators[1].p_min_mw = 500.0);
}

#[test]
fn too_much_load_is_no_solution_rather_than_bad_input() {
    let folder = changed(|case| case.buses.iter_mut().for_each(|bus| bus.load_mw *= 8.0));
    folder.says("pf case.m --json", 1, &["\"converged\":false", "did not converge"]);
    folder.says("opf case.m", 1, &["is under the load", "--shed-price"]);
    assert!(folder.json(COMMANDS[2])["shed_mw"].as_f64().unwrap() > 8.0 * 259.0 - 772.4);
}

/// A phase shift in a radial branch only turns the angles behind it.
#[test]
fn a_vector_group_does_not_lead_to_the_low_voltage_solution() {
    let plain = Folder::new().json("pf case14");
    for shift_deg in [-150.0, 90.0, 150.0, 180.0] {
        let shifted = solved("", |case| case.branches[13].shift_deg = shift_deg);
        assert_all_near(&each(&shifted["buses"], "vm_pu"), &each(&plain["buses"], "vm_pu"), 1e-7);
    }
}
