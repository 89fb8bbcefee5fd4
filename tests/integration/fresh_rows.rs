//! No rate is taken on rows of errors that were used, or on their copies.

use serde_json::{Value, json};

use crate::support::Folder;

/// Rows of two low-discrepancy sequences.
fn errors(rows: std::ops::Range<usize>) -> String {
    let error = |row: usize, step: f64| 20.0 * (row as f64 * step).fract() - 10.0;
    let rows = rows.map(|row| format!("{},{}\n", error(row, 0.754_877), error(row, 0.569_84)));
    "bus_14,bus_9\n".to_owned() + &rows.collect::<String>()
}

const FIT: &str = "fit case14 --errors past.csv --quantity vm_14 -o model.json";

#[test]
fn a_fit_to_every_row_gives_no_held_out_rate() {
    let folder = Folder::new();
    folder.write("past.csv", errors(0..20)).write("more.csv", errors(0..50));
    folder.says(FIT, 0, &["none is left to measure"]);
    let model = folder.json(FIT);
    assert_eq!(
        (&model["held_out_samples"], &model["joint_violation_rate"]),
        (&json!(0), &Value::Null)
    );
    assert_eq!(model["approximations"][0]["held_out_violation_rate"], Value::Null);
    folder.says(
        "check model.json case14",
        0,
        &["no fresh row", "On 20 rows that it was fitted to"],
    );
    let found = folder.json("check model.json case14 --errors more.csv");
    assert_eq!((&found["samples"], &found["is_fresh"]), (&json!(30), &json!(true)));
}

#[test]
fn a_check_takes_each_row_that_the_fit_held_back_once() {
    let folder = Folder::new();
    folder.write("past.csv", errors(0..400));
    for options in ["--risk 0.1", "--samples 300"] {
        let model = folder.json(&format!("{FIT} {options} --seed 3"));
        let found = folder.json("check model.json case14");
        assert_eq!((&model["held_out_samples"], &found["samples"]), (&json!(100), &json!(100)));
        assert_eq!(model["joint_violation_rate"], found["joint_violation_rate"]);
    }
}

#[test]
fn copies_among_given_samples_are_no_further_trials() {
    let folder = Folder::new();
    folder.write("past.csv", errors(0..20));
    folder.json("sample case14 --errors past.csv --quantity vm_14 -o samples.csv");
    folder.says("fit --from samples.csv --risk 0.05", 2, &["20 samples are too few"]);
    let model = folder.json("fit --from samples.csv --loss hard");
    assert_eq!(model["approximations"][0]["held_out_violation_rate"], Value::Null);
}

#[test]
fn scenarios_are_judged_on_as_many_rows_as_were_held_back() {
    let folder = Folder::new();
    folder.write("past.csv", errors(0..8));
    let found = folder.json("uc paper30 --hours 1 --errors past.csv --scenarios 40 -o hedged.json");
    assert_eq!(found["redispatch"]["scenarios"].as_array().unwrap().len(), 2);
    folder.says(
        "stress hedged.json paper30 --hours 1 --errors past.csv",
        0,
        &["only the 2 of its 8 rows"],
    );
}
