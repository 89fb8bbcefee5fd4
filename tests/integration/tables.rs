//! Tables and text as people save them.

use crate::support::{Folder, assert_all_near, each};

/// The hourly loads that a file gives, with all of case14's units on.
#[track_caller]
fn loads(contents: impl AsRef<[u8]>, options: &str) -> Vec<f64> {
    let folder = Folder::new();
    folder.write("load.csv", contents);
    each(
        &folder.json(&format!("uc case14 --load load.csv --method copper --no-polish{options}"))["hours"],
        "load_mw",
    )
}

#[track_caller]
fn refused(contents: &str, words: &[&str]) {
    Folder::new().write("load.csv", contents).says(
        "uc case14 --load load.csv",
        2,
        &[&["load.csv"], words].concat(),
    );
}

#[test]
fn every_spelling_of_a_table_reads_the_same() {
    let utf16 = |text: &str, mark: &[u8], order: fn(u16) -> [u8; 2]| {
        [mark, &text.encode_utf16().flat_map(order).collect::<Vec<_>>()].concat()
    };
    let plain = "hour,load_mw\n1,200.5\n2,210\n";
    for contents in [
        plain.into(),
        b"\xef\xbb\xbfhour,load_mw\r\n1,200.5\r\n2,210".to_vec(),
        b"Pr\xe9vision\rhour,load_mw\r1,200.5\r2,210\r".to_vec(),
        utf16(plain, b"\xff\xfe", u16::to_le_bytes),
        utf16(plain, b"", u16::to_be_bytes),
        "Hour;Load (MW);;\n1;200,5;;\n;;;\n2;210;;\n".into(),
        "Load\n\n\"LOAD MW\"\t\"Hour\"\n\"200.5\"\t\"1\"\n210\t2\n".into(),
        "load_mw\n200,5\n210\n".into(),
        "hour, load_mw\n1, \"200.5\"\n2, 2.1e2\n".into(),
        ",load_mw,note\n0,200.5,cold\n1,210,\n".into(),
        "time,area_1\n11:00 PM,200.5\n12:00 AM,210\n".into(),
        "Date,HE,Demand\n13/01/2020,24,200.5\n14/01/2020,1,210\n".into(),
        "timestamp,load_mw\n2020-10-25T02:00:00+02:00,200.5\n2020-10-25T02:00:00+01:00,210\n"
            .into(),
        "time,load_mw\n29.03.2020 01:00,200.5\n29.03.2020 03:00,210\n".into(),
        "time,load_mw\n44018.95833,200.5\n44019,210\n".into(),
        ",load_mw\n2020-07-06 00:00:00,200.5\n2020-07-06 01:00:00,210\n".into(),
        std::fs::read("tests/fixtures/load.xlsx").unwrap(),
    ] {
        assert_all_near(&loads(&contents, ""), &[200.5, 210.0], 1e-9);
    }
}

#[test]
fn a_day_is_picked_and_buses_may_have_their_own_loads() {
    let days = "Year,Month,Day,Period,area_1\n2020,7,5,24,1\n2020,7,6,1,200\n2020,7,6,2,210\n2020,7,7,1,1\n";
    assert_all_near(&loads(days, " --date 2020-07-06"), &[200.0, 210.0], 1e-9);
    let serials = "Date,Hour,Load\n44017,24,1\n44018,1,200\n44018,2,210\n";
    assert_all_near(&loads(serials, " --date 2020-07-06"), &[200.0, 210.0], 1e-9);
    assert_all_near(&loads("Bus 3,bus_7\n4.2,1\n", ""), &[259.0 - 90.0 + 1.0], 1e-9);
}

#[test]
fn the_command_lists_what_could_be_the_load_and_takes_a_choice() {
    let table = "period,type,value,share\n2021-07-06T00,D,200,1\n2021-07-06T00,DF,210,1\n";
    refused(table, &["'value', 'share'", "--column"]);
    Folder::new().write("load.csv", table).says(
        "uc case14 --load load.csv --column value",
        2,
        &["line 3", "--where 'type=VALUE' (of D, DF)"],
    );
    assert_all_near(&loads(table, " --column value --where type=DF"), &[210.0], 1e-9);
    Folder::new().says("uc paper30 --where type", 2, &["COLUMN=VALUE"]);
    Folder::new().says("uc paper30 --column value", 2, &["give --load too"]);
}

#[test]
fn doubts_are_named_and_not_guessed_at() {
    refused("hour;load_mw\n1;1,234\n", &["line 2, column 2", "ambiguous"]);
    refused("hour,load_mw\n1,200,5\n", &["line 2, column 3", "under no header"]);
    refused("hour,load_mw\n\n1,n/a\n", &["line 3, column 2", "not a number"]);
    refused("hour,laod_mw\n1,200\n", &["laod_mw", "did you mean 'load_mw'"]);
    refused("hour,load_mw\n1,200\n3,200\n", &["line 3", "gap"]);
    refused("time,load_mw\n2020-07-06 02:00,200\n2020-07-06 02:00,200\n", &["line 3", "duplicate"]);
    refused("time,load_mw\n00:00,200\n00:15,200\n", &["15 minutes"]);
    refused("utc_timestamp,mw\n2020-07-06T00:00Z,200\n2020-07-06T00:15Z,200\n", &["15 minutes"]);
    refused("hour,Load (p.u.)\n1,2\n", &["line 1", "named as a load in MW"]);
    refused("load_mw,bus_3\n200,4\n", &["mixed"]);
    refused("bus_99\n4\n", &["bus_99"]);
    refused("200\n210\n", &["add a header"]);
    refused(&format!("load_mw\n{}", "1\n".repeat(9_000)), &["limit"]);
    let folder = Folder::new();
    folder.write("units.csv", "gen,min_upp_h\n1,2\n").says(
        "uc paper30 --units units.csv",
        2,
        &["did you mean 'min_up_h'"],
    );
    folder.write("units.csv", "gen,min_up_h\n7,2\n").says(
        "uc paper30 --units units.csv",
        2,
        &["line 2", "no generator"],
    );
}

#[test]
fn the_units_table_feeds_the_ramp_model() {
    let folder = Folder::new();
    folder.write("units.csv", "Gen;Ramp up (MW);Initial (MW);Start-up cost\n1;10;100;\n2;;;7,5\n");
    let schedule = folder.json("uc paper30 --units units.csv --method taylor");
    let outputs: Vec<f64> = schedule["hours"]
        .as_array()
        .unwrap()
        .iter()
        .map(|hour| hour["p_mw"][0].as_f64().unwrap())
        .collect();
    assert!(
        outputs[0] <= 110.001 && outputs.windows(2).all(|pair| pair[1] - pair[0] <= 10.001),
        "{outputs:?}"
    );
    assert_eq!(schedule["startup_cost"].as_f64().unwrap() % 100.0, 7.5);
}
