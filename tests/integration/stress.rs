//! `stress`, and the commands that share its options.

use serde_json::{Value, json};

use crate::support::{Folder, assert_near};

fn with_schedule() -> Folder {
    let folder = Folder::new();
    folder.fixture("schedule-v1.json").fixture("contab.m");
    folder
}

#[test]
fn a_schedule_with_only_the_fixed_keys_is_stressed_alike_on_any_threads() {
    let folder = with_schedule();
    let whole: Value = serde_json::from_str(&folder.read("schedule-v1.json")).unwrap();
    let keys = ["on", "p_mw", "q_mvar", "vm_pu", "va_deg", "shed_mw"];
    let bare = |hour: &Value| Value::from_iter(keys.map(|key| (key, hour[key].clone())));
    let hours = Value::from_iter(whole["hours"].as_array().unwrap().iter().map(bare));
    let bare = json!({"format": "cbla-schedule", "version": 1, "total_cost": 0, "hours": hours});
    folder.write("bare.json", bare.to_string());

    let options = "paper30 --hours 2 --outages branches --load-error 0.03 --draws 40";
    let found = folder.json(&format!("stress schedule-v1.json {options} --threads 1"));
    assert_eq!(found, folder.json(&format!("stress bare.json {options} --threads 3")));
    // Of the 41 branches, 12-13 and 25-26 are the only paths to a unit and a load. Bus 11 is empty.
    assert_eq!((&found["outages"]["tried"], &found["outages"]["skipped"]), (&json!(78), &json!(4)));
    assert_eq!(found["errors"]["by_hour"].as_array().unwrap().len(), 2);
}

#[test]
fn findings_are_printed_and_written() {
    let folder = with_schedule();
    let line =
        "stress schedule-v1.json paper30 --hours 2 --outages contab.m --emergency-rating 0.1";
    let words = ["4 of 4 pairs", "contingency 1: branch 10 (6-8)", "1-2"];
    folder.says(&format!("{line} -o broken.csv --report page.html"), 0, &words);
    assert!(folder.read("broken.csv").starts_with("hour,outage,limit,kind,excess"));
    assert!(folder.read("page.html").contains("</html>"));
    folder.says(&format!("{line} --load-error 0.1 -o both.csv"), 2, &["one list"]);
}

#[test]
fn what_cannot_be_tried_is_refused() {
    let folder = with_schedule();
    folder.write("errors.csv", "load_mw\n1\n-1\n").write("odd.csv", "load_mw,wind\n1,2\n");
    let stress = "stress schedule-v1.json paper30";
    for (line, word) in [
        (stress.to_owned(), "nothing to try"),
        (format!("{stress} --outages lines"), "branches, units, all"),
        (format!("{stress} --errors odd.csv"), "'wind' matches no unit"),
        (format!("{stress} --outages all --redispatch"), "needs scenarios"),
        (format!("{stress} --load-error 2"), "0.02 for 2%"),
        ("stress schedule-v1.json case14 --outages all --load errors.csv".into(), "errors.csv"),
        ("uc paper30 --risk 0.05".into(), "needs forecast errors"),
        ("uc paper30 --scenarios 5".into(), "need forecast errors"),
        ("uc paper30 --errors errors.csv --risk 0.05".into(), "at least 43"),
        ("opf case30 --errors errors.csv --risk 0.01 --confidence 0.95".into(), "at least 665"),
        ("fit case30 --errors errors.csv --risk 0.05".into(), "at least 43"),
    ] {
        folder.says(&line, 2, &[word]);
    }
}

#[test]
fn samples_are_whole_rows_of_the_errors() {
    let folder = Folder::new();
    folder.write("errors.csv", "gen_2,bus_14\n-90,10\n20,-4\n");
    folder.json("sample case14 --errors errors.csv --samples 40 --quantity vm_14 -o samples.csv");
    let text = folder.read("samples.csv");
    let mut lines = text.lines();
    assert_eq!(lines.next(), Some("p_2,p_14,q_14,vm_14"));
    let mut rows: Vec<Vec<f64>> =
        lines.map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect();
    rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
    rows.dedup_by(|a, b| a[0] == b[0]);
    // Unit 2 gives 40 MW beside a load of 21.7, and bus 14 takes 14.9 MW and 5 MVAr.
    let expected = [[-0.217, -0.249, -0.05 * 24.9 / 14.9], [0.383, -0.109, -0.05 * 10.9 / 14.9]];
    assert_eq!(rows.len(), 2);
    for (row, expected) in rows.iter().zip(expected) {
        crate::support::assert_all_near(&row[..3], &expected, 1e-9);
    }
}

#[test]
fn a_fit_to_errors_keeps_its_risk_on_another_table() {
    let folder = Folder::new();
    // Low-discrepancy sequences, cubed for heavy tails.
    let error = |row: usize, step: f64| 20.0 * (2.0 * (row as f64 * step).fract() - 1.0).powi(3);
    let table = |rows: std::ops::Range<usize>| {
        let rows = rows.map(|row| format!("{},{}\n", error(row, 0.754_877), error(row, 0.569_84)));
        "bus_14,bus_9\n".to_owned() + &rows.collect::<String>()
    };
    folder.write("past.csv", table(0..2_000)).write("next.csv", table(2_000..4_000));
    folder.json("fit case14 --errors past.csv --risk 0.1 --quantity vm_14 -o model.json");
    for table in ["", " --errors next.csv"] {
        let found = folder.json(&format!("check model.json case14 --samples 2000{table}"));
        assert_near(&found["mean_violation_rate"], 0.1, 0.03);
    }
}
