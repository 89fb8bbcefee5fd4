//! Stores, short periods, profiles and rolling, through the command.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Folder, assert_near};

/// Two units of 10 to 100 MW at bus 1, at $10 and $30 a MWh, and a lossless line to the load.
const TWO_BUSES: &str = "mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 1 1 1.1 0.9];
mpc.gen = [1 0 0 50 -50 1 100 1 100 10; 1 0 0 50 -50 1 100 1 100 10];
mpc.branch = [1 2 0 0.01 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
mpc.gen_name = {'coal'; 'gas'};";

fn two_buses(load: &str) -> Folder {
    let folder = Folder::new();
    folder.write("two.m", TWO_BUSES).write("load.csv", load);
    folder
}

fn of_unit(schedule: &Value, key: &str, row: usize) -> Vec<f64> {
    let hours = schedule["hours"].as_array().unwrap();
    hours.iter().map(|hour| (hour[key][row].as_f64().unwrap() * 1e3).round() / 1e3).collect()
}

/// The fixture was worked by hand: 20 MW for half an hour stores 8 MWh, which give 8 MW for the next.
#[test]
fn a_schedule_of_version_2_verifies_its_stores() {
    let folder = two_buses("minute,load_mw\n0,20\n30,48\n");
    let header = "bus,power_mw,energy_mwh,initial_mwh,charge_efficiency,discharge_efficiency";
    folder
        .fixture("schedule-v2.json")
        .write("storage.csv", format!("{header}\n1,20,10,1,0.8,0.5\n"));
    let line = "verify schedule-v2.json two.m --load load.csv --storage storage.csv";
    folder.says(line, 0, &["0 faults in 2 periods of 30 minutes", "$400"]);
    let again = cbla::Schedule::load(folder.path("schedule-v2.json")).unwrap().to_json();
    let again: Value = serde_json::from_str(&again).unwrap();
    assert_eq!((&again["version"], &again["hours"][0]["stored_mwh"]), (&json!(2), &json!([9.0])));

    for (row, words) in [
        ("1,19,10,1,0.8,0.5", "period 1 (00:00): store 1 is outside its power limits"),
        ("1,20,8,1,0.8,0.5", "outside its energy limits"),
        ("1,20,10,1,0.9,0.5", "misstates its stored energy"),
        ("1,20,10,1,0.8,0.49", "ends under its final energy"),
        ("2,20,10,1,0.8,0.5", "power balance is off"),
    ] {
        folder.write("storage.csv", format!("{header}\n{row}\n")).says(line, 1, &[words]);
    }
    folder.says("verify schedule-v2.json two.m --load load.csv", 2, &["--storage"]);
    folder.says(&format!("{line} --period-minutes 60"), 2, &["periods of 30 minutes"]);
}

#[test]
fn a_wrong_store_is_refused_at_its_cell() {
    let folder = two_buses("load_mw\n50\n");
    for (table, words) in [
        ("bus,power_mw,energy_mwh\n7,1,1", &["line 2, column 1", "no bus of"][..]),
        ("bus,power_mw,energy_mwh,charge_efficiency\n1,1,1,92", &["'92'", "0.01 to 1"]),
        ("bus,power_mw,energy_mwh,initial_mwh\n1,1,1,2", &["initial_mwh", "0 to its energy_mwh"]),
        ("bus,power_mw,energy_mwh,final_mwh\n1,1,10,9", &["at most 6.00 MWh"]),
        ("bus,power_mv,energy_mwh\n1,1,1", &["did you mean 'power_mw'"]),
        ("bus,power_mw,energy_mwh,efficiency\n1,1,1,0.9", &["round_trip_efficiency"]),
    ] {
        folder.write("storage.csv", table).says(
            "uc two.m --load load.csv --storage storage.csv",
            2,
            words,
        );
    }
}

#[test]
fn an_hourly_commitment_scores_the_same_in_quarter_hours_however_it_is_written() {
    let folder = two_buses("hour,load_mw\n1,50\n2,150\n3,60\n");
    folder.write("units.csv", "gen,min_up_h,startup_cost,startup_limit_mw\ngas,2,70,60\n");
    let instance = "two.m --load load.csv --units units.csv";
    let hourly = folder.json(&format!("uc {instance} -o hours.csv"));
    assert!(hourly.get("period_h").is_none() && hourly["version"] == 1);
    let by_hand = 10.0 * (260.0 - 60.0) + 30.0 * 60.0 + 70.0;
    assert_near(&hourly["total_cost"], by_hand, 0.01);

    let quarters = format!("{instance} --period-minutes 15");
    let found = folder.json(&format!("uc {quarters} -o quarters.csv"));
    assert!(found["period_h"] == 0.25 && found["total_cost"].as_f64().unwrap() < by_hand + 0.01);
    let scored = folder.json(&format!("score {quarters} --commitment quarters.csv"));
    assert_near(&scored["total_cost"], found["total_cost"].as_f64().unwrap(), 0.01);
    let rows = |numbered: bool| -> String {
        let number = |row: usize| if numbered { format!("{row},") } else { String::new() };
        (1..=12).map(|row| format!("{}1,{}\n", number(row), u8::from(row > 4))).collect()
    };
    folder.write("numbered.csv", format!("hour,coal,gas\n{}", rows(true)));
    folder.write("plain.csv", format!("coal,gas\n{}", rows(false)));
    for table in ["hours.csv", "numbered.csv", "plain.csv"] {
        assert_near(
            &folder.json(&format!("score {quarters} --commitment {table}"))["total_cost"],
            by_hand,
            0.01,
        );
    }
    folder.says(&format!("uc {instance} --period-minutes 25"), 2, &["divisor of 60"]);
}

#[test]
fn ramps_are_per_hour_and_hours_are_hours() {
    let folder = two_buses("time,load_mw\n00:00,60\n00:30,60\n01:00,60\n01:30,60\n");
    folder.write("units.csv", "gen,ramp_up_mw,initial_mw\ncoal,20,10\n");
    let schedule =
        folder.json("uc two.m --load load.csv --units units.csv --period-minutes 15 --hours 1");
    assert_eq!(of_unit(&schedule, "p_mw", 0), [15.0, 20.0, 25.0, 30.0]);
}

#[test]
fn tables_state_what_a_pglib_uc_day_does() {
    let folder =
        two_buses("time,load_mw\n2020-07-06 01:00,70\n2020-07-06 02:00,20\n2020-07-06 03:00,70\n");
    let points = [
        json!({"mw": 20, "cost": 300}),
        json!({"mw": 50, "cost": 600}),
        json!({"mw": 80, "cost": 1200}),
    ];
    let coal = json!({
        "must_run": 0, "power_output_minimum": 20, "power_output_maximum": 80, "power_output_t0": 0,
        "ramp_up_limit": 60, "ramp_down_limit": 60, "ramp_startup_limit": 80, "ramp_shutdown_limit": 80,
        "time_up_minimum": 1, "time_down_minimum": 1, "unit_on_t0": 0, "time_down_t0": 9, "time_up_t0": 0,
        "startup": [{"lag": 1, "cost": 5}, {"lag": 4, "cost": 90}], "piecewise_production": points,
    });
    let wind = json!({"power_output_minimum": [0, 15, 0], "power_output_maximum": [10, 30, 5]});
    let day = json!({"time_periods": 3, "demand": [70, 20, 70], "reserves": [0, 0, 0], "thermal_generators": {"coal": coal}, "renewable_generators": {"gas": wind}});
    folder.write("day.json", day.to_string()).write(
        "units.csv",
        "gen,min_mw,max_mw,initial_h,startup_cost,startup_2_lag_h,startup_2_cost,point_1_mw,point_1_cost,point_2_mw,point_2_cost,point_3_mw,point_3_cost,cost_per_mwh\n\
         coal,20,80,-9,5,4,90,20,300,50,600,80,1200,\ngas,,,,,,,,,,,,,0\n",
    );
    let times = (0..5)
        .zip(["99,0", "10,0", "30,15", "5,0", "99,0"])
        .map(|(hour, mw)| format!("2020-07-06 0{hour}:00,{mw}\n"));
    folder.write("wind.csv", format!("time,gas,gas min\n{}", times.collect::<String>()));
    let tables = "two.m --load load.csv --units units.csv --profiles wind.csv";
    assert_near(&folder.json("uc two.m --day day.json")["total_cost"], 800.0 + 900.0 + 95.0, 0.01);
    assert_near(&folder.json(&format!("uc {tables} -o tables.json"))["total_cost"], 1795.0, 0.01);
    folder.says("verify tables.json two.m --day day.json", 0, &["0 faults"]);
    folder.says(
        &format!("verify tables.json {tables} --reserve-share 0.1"),
        1,
        &["hour 2: the reserve is short by 2.0"],
    );
    folder.write("wind.csv", "hour,gass\n1,5\n").says(
        &format!("uc {tables}"),
        2,
        &["'gass' is not one generator"],
    );
    folder.write("wind.csv", "hour,gas\n1,5\n").says(
        &format!("uc {tables}"),
        2,
        &["only 1 of the load's 3 hours"],
    );
}

#[test]
fn a_killed_run_resumes_to_the_same_schedule() {
    let loads = (0..40).map(|hour| format!("{}\n", 40 + hour * 37 % 110));
    let folder = two_buses(&format!("load_mw\n{}", loads.collect::<String>()));
    folder.write("units.csv", "gen,min_up_h,min_down_h,startup_cost\ngas,3,2,70\n");
    let line = "uc two.m --load load.csv --units units.csv --method copper --window 4";
    let whole = folder.json(line);

    let mut run =
        folder.command(&format!("{line} -o week.json")).stdout(Stdio::null()).spawn().unwrap();
    while !folder.path("week.json.windows/window-0002.json").exists()
        && run.try_wait().unwrap().is_none()
    {
        std::thread::yield_now();
    }
    _ = run.kill();
    run.wait().unwrap();
    assert_eq!(folder.json(&format!("{line} -o week.json")), whole);
    assert!(!folder.path("week.json.windows/window-0001.json").exists());
    folder.says(
        "verify week.json two.m --load load.csv --units units.csv",
        0,
        &["0 faults in 40 hours"],
    );

    let line = format!("{line} --checkpoint kept");
    folder.json(&line);
    folder.write("kept/window-0003.json", "{");
    folder.write(
        "kept/window-0005.json",
        folder.read("kept/window-0005.json").replacen("\"on\":[1", "\"on\":[0", 1),
    );
    folder.says(
        &line,
        0,
        &["window-0003.json: is damaged", "window 5 fails its check", "8 of 10 windows"],
    );
    assert_eq!(folder.json(&line), whole);
    folder.says(&format!("{line} --shed-price 900"), 0, &["another instance or other settings"]);
}

#[test]
fn a_window_that_an_earlier_version_saved_is_resumed_if_it_suits_the_run() {
    for (options, words) in [
        ("--method cbla", ["another version", "resumed: 1 of 2"]),
        ("--method dc", ["other settings", "is solved again"]),
        ("--shed-price 900", ["another version", "window 1 fails its check"]),
    ] {
        let folder = Folder::new();
        std::fs::create_dir(folder.path("kept")).unwrap();
        std::fs::copy("tests/fixtures/window-v1.json", folder.path("kept/window-0001.json"))
            .unwrap();
        let line = format!("uc paper30 --window 4 --look-ahead 0 --checkpoint kept {options}");
        folder.says(&line, 0, &words);
    }
}

#[test]
fn a_file_with_its_own_network_is_case_and_day_and_lists_its_outages() {
    let folder = Folder::new();
    folder.write("day.json", std::fs::read("examples/data/ucjl.json").unwrap());
    folder.json("uc --day day.json -o schedule.json");
    folder.says("verify schedule.json day.json", 0, &["0 faults in 4 periods of 30 minutes"]);
    assert_near(&folder.json("pf day.json")["load_mw"], 60.0, 1e-9);
    for outages in ["day.json", "contingencies"] {
        // The line is out in all four periods, and the gas unit in the two in which it runs.
        let found =
            folder.json(&format!("stress schedule.json --day day.json --outages {outages}"));
        assert_eq!(found["outages"]["tried"], 6);
    }
}
