//! PyPSA networks, and what they bring to every format: links, inflow, cycles, terms by period, long
//! periods and the repair of a given dispatch. Lines are lossless, so each optimum is worked by hand.

use serde_json::{Value, json};

use crate::support::{Folder, assert_all_near, assert_near};
use crate::two_buses::{by_hour, two_buses};

/// Two snapshots, in which `town` needs 50 and 150 MW. `hill` has power at $10, and `town` at $50.
fn network(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("net")).unwrap();
    let usual = [
        ("snapshots", ",snapshot\n0,2030-01-01 00:00:00\n1,2030-01-01 01:00:00\n"),
        ("buses", "name,v_nom\nhill,380\ntown,380\n"),
        ("generators", "name,bus,p_nom,marginal_cost\ncheap,hill,500,10\ndear,town,500,50\n"),
        ("loads", "name,bus\nall,town\n"),
        ("loads-p_set", ",all\n0,50\n1,150\n"),
    ];
    for (name, text) in usual.iter().chain(files) {
        folder.write(&format!("net/{name}.csv"), text);
    }
    folder
}

const LINE: (&str, &str) = ("lines", "name,bus0,bus1,x,s_nom\nroad,hill,town,1,100\n");

/// The schedule of a network, which must also verify from its file.
fn schedule(folder: &Folder, options: &str) -> Value {
    let schedule = folder.json(&format!("uc net -o net.json{options}"));
    assert_eq!(folder.json("verify net.json net")["faults"], json!([]));
    schedule
}

#[test]
fn a_link_is_dispatched_with_its_losses_and_its_cost() {
    let link = "name,bus0,bus1,p_nom,efficiency,marginal_cost\ncable,hill,town,100,0.8,2\n";
    let folder = network(&[("links", link)]);
    for method in ["copper", "dc", "taylor", "cbla"] {
        let schedule = schedule(&folder, &format!(" --method {method}"));
        assert_all_near(&by_hour(&schedule, "link_sent_mw", 0), &[62.5, 100.0], 1e-3);
        assert_all_near(&by_hour(&schedule, "link_received_mw", 0), &[50.0, 80.0], 1e-3);
        assert_near(&schedule["total_cost"], 162.5 * 12.0 + 70.0 * 50.0, 0.01);
        assert_near(&schedule["lower_bound"], 5450.0 - 0.5, 0.5);
        assert_eq!((&schedule["version"], &schedule["links"]), (&json!(3), &json!(["cable"])));
    }
    folder.write("net/links.csv", link.replace("0.8", "0.7"));
    folder.says("verify net.json net", 1, &["hour 1: cable misstates its losses by 6.25"]);
}

#[test]
fn costs_and_ratings_hold_by_period() {
    let folder = network(&[
        LINE,
        ("lines-s_max_pu", ",road\n0,0.3\n1,1\n"),
        ("generators-marginal_cost", ",cheap\n0,10\n1,20\n"),
    ]);
    for method in ["dc", "cbla"] {
        let schedule = schedule(&folder, &format!(" --method {method}"));
        assert_all_near(&by_hour(&schedule, "p_mw", 0), &[30.0, 100.0], 1e-3);
        assert_near(&schedule["total_cost"], 300.0 + 2000.0 + 70.0 * 50.0, 0.05);
        assert!(schedule["lower_bound"].as_f64() <= schedule["total_cost"].as_f64());
    }
    folder.write("net/lines-s_max_pu.csv", ",road\n0,0.2\n1,1\n");
    folder.says("verify net.json net", 1, &["hour 1: branch 1 (1-2) 'road' is over its rating"]);
}

#[test]
fn an_outage_meets_the_rating_of_its_period_and_a_link_takes_the_rest() {
    let folder = network(&[
        ("lines", "name,bus0,bus1,x,s_nom\nroad,hill,town,1,100\nlane,hill,town,1,100\n"),
        ("lines-s_max_pu", ",road\n0,0.2\n1,1\n"),
        ("links", "name,bus0,bus1,p_nom,marginal_cost\ncable,hill,town,25,1\n"),
    ]);
    let plain = schedule(&folder, "");
    assert_all_near(&by_hour(&plain, "link_sent_mw", 0), &[10.0, 0.0], 1e-2);
    assert_eq!(folder.json("stress net.json net --outages branches")["outages"]["broken"], 3);
    let secure = schedule(&folder, " --outages branches");
    assert_eq!(secure["secure"], true);
    assert_all_near(&by_hour(&secure, "p_mw", 0), &[45.0, 125.0], 0.2);
    assert_eq!(folder.json("stress net.json net --outages branches")["outages"]["broken"], 0);
    let risky = schedule(&folder, " --load-error 0.05 --risk 0.05");
    assert_eq!(risky["secure"], true);
    assert!(by_hour(&risky, "link_sent_mw", 0)[0] > 10.5);
}

#[test]
fn a_cyclic_store_behind_two_links_carries_energy_back_in_time() {
    let folder = network(&[
        LINE,
        ("loads-p_set", ",all\n0,150\n1,50\n"),
        ("buses", "name,v_nom,carrier\nhill,380,AC\ntown,380,AC\ncells,1,battery\n"),
        ("stores", "name,bus,e_nom,e_cyclic\npack,cells,100,True\n"),
        ("links", "name,bus0,bus1,p_nom,efficiency\nin,town,cells,40,0.9\nout,cells,town,90,0.5\n"),
    ]);
    let whole = schedule(&folder, "");
    assert_all_near(&by_hour(&whole, "storage_mw", 0), &[18.0, -40.0], 1e-3);
    assert_near(&whole["total_cost"], 1900.0 + 32.0 * 50.0, 0.05);
    let rolled = schedule(&folder, " --window 1 --look-ahead 0");
    assert_near(&rolled["hours"][1]["stored_mwh"][0], 50.0, 0.01);
}

#[test]
fn a_reservoir_spills_what_it_cannot_use_in_periods_of_three_hours() {
    let folder = network(&[
        LINE,
        ("snapshots", ",snapshot,objective,stores\n0,2030-01-01,3,3\n1,2030-01-01 03:00,3,3\n"),
        ("storage_units", "name,bus,p_nom,p_min_pu,max_hours\ndam,town,30,0,2\n"),
        ("storage_units-inflow", ",dam\n0,70\n1,0\n"),
    ]);
    let schedule = schedule(&folder, " --csv out");
    assert_eq!(
        (&schedule["period_h"], &schedule["times"][1]),
        (&json!(3.0), &json!("2030-01-01 03:00:00"))
    );
    assert_all_near(&by_hour(&schedule, "storage_mw", 0), &[30.0, 20.0], 1e-3);
    assert_all_near(&by_hour(&schedule, "spill_mw", 0), &[20.0, 0.0], 1e-3);
    assert_near(&schedule["total_cost"], 3.0 * (200.0 + 1000.0 + 1500.0), 0.05);
    assert!(folder.read("out/branches.csv").lines().nth(2).unwrap().starts_with("2,1,road,1,2,"));
    assert!(
        folder
            .read("out/prices.csv")
            .lines()
            .nth(2)
            .unwrap()
            .ends_with(",town,2030-01-01 00:00:00")
    );
    assert!(
        folder.read("out/units.csv").lines().nth(1).unwrap().starts_with("1,cheap,1,hill,,6,0,")
    );
    assert_near(
        &folder.json("score net --commitment out/commitment.csv")["total_cost"],
        8100.0,
        0.05,
    );
}

#[test]
fn a_start_has_the_least_output_that_pypsas_ramp_rows_imply() {
    // It starts with at least 200 - 60 MW, which the first hour has no room for.
    let units = "name,bus,p_nom,marginal_cost,committable,up_time_before,ramp_limit_down\n\
                 cheap,town,200,10,True,0,0.3\ndear,town,500,50,False,1,\n";
    let schedule = schedule(&network(&[LINE, ("generators", units)]), "");
    assert_all_near(&by_hour(&schedule, "p_mw", 0), &[0.0, 150.0], 1e-3);
}

#[test]
fn a_given_dispatch_moves_only_as_far_as_the_line_asks() {
    let folder = network(&[LINE]);
    folder.write("given.csv", "cheap,dear\n20,30\n140,10\n");
    let schedule = folder.json("score net --near given.csv --csv out --report near.html");
    assert_all_near(&by_hour(&schedule, "p_mw", 0), &[20.0, 100.0], 1e-3);
    assert_near(&schedule["total_cost"], 1200.0 + 80.0 * 50.0, 0.05);
    let (near, cause) = (&schedule["near"], &schedule["near"]["limits"][0]);
    assert_near(&near["changed_mwh"], 80.0, 0.01);
    assert_eq!(
        (&cause["limit"], &cause["hours"]),
        (&json!("rating of branch 'road', 100 MVA"), &json!([2]))
    );
    assert_near(&cause["saving_mwh"], 2.0, 0.01);
    assert!(folder.read("near.html").contains("It moves 80"));
    assert_near(
        &folder.json("score net --near out/dispatch.csv")["near"]["changed_mwh"],
        0.0,
        0.01,
    );

    folder.says("score net --near solved", 2, &["no solved dispatch", "n.optimize()"]);
    for near in ["solved", "net/generators-p.csv"] {
        folder.write("net/generators-p.csv", ",cheap,dear\n0,50,0\n1,150,0\n");
        assert_near(
            &folder.json(&format!("score net --near {near}"))["near"]["changed_mwh"],
            100.0,
            0.01,
        );
    }
    folder.write("given.csv", "cheap\n20\n140\n");
    folder.says("score net --near given.csv", 2, &["given.csv", "no output for dear"]);
}

#[test]
fn a_dc_line_is_dispatched_if_asked_and_also_against_outages() {
    let folder = two_buses([(1, 0.0, 200.0, 10.0), (2, 0.0, 200.0, 50.0)], &[40.0, 40.0]);
    let line = "mpc.dcline = [1 2 1 10 8 0 0 1 1 0 50 0 0 0 0 1 0.1];\n";
    folder.write("two.m", folder.read("two.m") + line);
    let uc = |options: &str| folder.json(&format!("uc two.m --load hour.csv -o two.json{options}"));
    assert_near(&uc("")["total_cost"], 900.0 + 12.0 * 50.0, 0.05);
    // The 20 MW that the lines leave take (20 + 1) / 0.9 MW.
    assert_near(&uc(" --dispatch-dc-lines")["total_cost"], 800.0 + 210.0 / 0.9, 0.05);
    assert_eq!(folder.json("verify two.json two.m --load hour.csv")["faults"], json!([]));
    folder.says("report two.json two.m", 0, &["Wrote"]);
    let secure = " --dispatch-dc-lines --outages branches";
    assert_near(&uc(secure)["total_cost"], 900.0 + 16.0 * 50.0, 3.0);
    let optimum = folder.json(&format!("opf two.m{secure}"));
    assert_near(&optimum["cost"], 1700.0, 3.0);
    assert_eq!(optimum["secure"], true);
}

#[test]
fn any_load_takes_long_periods_and_any_store_an_inflow_and_a_cycle() {
    let folder = two_buses([(1, 0.0, 100.0, 10.0), (1, 0.0, 100.0, 50.0)], &[0.0]);
    folder.write("load.csv", "load_mw\n140\n160\n40\n60\n");
    folder.write("store.csv", "bus,power_mw,energy_mwh,inflow_mw,cyclic\n2,30,200,5,1\n");
    let line = "two.m --load load.csv --storage store.csv";
    let schedule = folder.json(&format!("uc {line} --period-minutes 120 -o long.json"));
    assert_all_near(&by_hour(&schedule, "storage_mw", 0), &[30.0, -20.0], 1e-3);
    assert_near(&schedule["total_cost"], 2.0 * (1000.0 + 1000.0 + 700.0), 0.05);
    assert_eq!(folder.json(&format!("verify long.json {line}"))["faults"], json!([]));
    folder.says(&format!("uc {line} --period-minutes 120 --hours 3"), 2, &["a multiple of 2"]);
}

#[test]
fn assumptions_are_said_set_and_kept() {
    let folder = network(&[LINE, ("loads", "name,bus,q_set\nall,town,400\n")]);
    let run = folder.run("uc net");
    assert_eq!(run.stderr.matches("power factor of 0.95").count(), 1, "{}", run.stderr);
    assert!(!run.stdout.contains("sheds no load"));
    let schedule = schedule(&folder, " --power-factor 0.7 --voltage-range 1.1,1.2");
    assert_eq!(schedule["assumed"], json!({"power_factor": 0.7, "voltage_range_pu": [1.1, 1.2]}));
    assert_eq!(schedule["shed_mwh"], 0.0);
    folder.says("uc net --power-factor 1.5", 2, &["power factor is 1.5"]);
    folder.says("uc paper30 --hours 1 --power-factor 0.9", 0, &["--power-factor changes nothing"]);
}

#[test]
fn a_netcdf_file_is_its_folder_and_its_stored_schedule_still_holds() {
    let folder = Folder::new();
    folder.fixture("netcdf.nc").fixture("schedule-v3.json");
    let example = std::fs::canonicalize("examples/data/pypsa").unwrap();
    let mut command = folder.command("uc --json");
    let from_folder: Value =
        serde_json::from_slice(&command.arg(example).output().unwrap().stdout).unwrap();
    assert_eq!(folder.json("uc netcdf.nc"), from_folder);
    assert_eq!(folder.json("verify schedule-v3.json netcdf.nc")["faults"], json!([]));
    let bytes = std::fs::read(folder.path("netcdf.nc")).unwrap();
    folder.write("cut.nc", &bytes[..bytes.len() / 2]);
    folder.says("uc cut.nc", 2, &["cut.nc: cannot be read as netCDF"]);
}

#[test]
fn bad_networks_are_refused_by_file_and_line() {
    for (file, words) in [
        (
            ("lines", "name,bus0,bus1,x\nroad,hill,city,1\n"),
            "lines.csv, line 2: line 'road' has bus1 = 'city'",
        ),
        (
            ("lines", "name,bus0,bus1,type\nroad,hill,town,rope\n"),
            "the type 'rope', which is not known",
        ),
        (("lines", "name,bus0,bus1,x\nroad,hill,town,low\n"), "has x = 'low'; give a number"),
        (("lines", "name;bus0;bus1\nroad;hill;town\n"), "line 1: has no commas"),
        (("lines", "name,bus0,bus1,s_nom_extendable\nroad,hill,town,True\n"), "n.optimize()"),
        (("loads-p_set", ",all\n0,50\n"), "has 1 rows for 2 snapshots"),
        (("loads-p_set", ",al\n0,50\n1,9\n"), "a column 'al', which is none of the loads"),
        (("loads-p_set", ",all\n0,50\n1,\n"), "has p_set = NaN in snapshot 2"),
        (("loads", "name,bus\nall,town\nall,hill\n"), "line 3: load 'all' is there twice"),
        (("links", "name,bus0,bus1,bus2\nchp,hill,town,town\n"), "link 'chp' has a bus2"),
    ] {
        network(&[LINE, file]).says("uc net", 2, &[words]);
    }
    network(&[]).says("uc net --load net/loads.csv", 2, &["its own snapshots"]);
}
