//! Stored files, safe writing, and the command's manners.

use std::process::Stdio;

use cbla::{Case, Control, Model, Samples, Schedule};
use serde_json::Value;

use crate::support::{Folder, assert_near};

/// Every key and number of `stored` is in `loaded`.
fn assert_whole(stored: &Value, loaded: &Value) {
    match stored {
        Value::Object(keys) => {
            keys.iter().for_each(|(key, value)| assert_whole(value, &loaded[key]))
        }
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| assert_whole(item, &loaded[index]))
        }
        _ => assert_eq!(stored, loaded),
    }
}

/// These fixtures are never rewritten: a new format version adds new ones.
#[test]
fn files_of_version_1_open_whole() {
    let folder = Folder::new();
    let parse = |name: &str| serde_json::from_str::<Value>(&folder.read(name)).unwrap();
    folder.fixture("model-v1.json").fixture("schedule-v1.json");
    for name in ["model-v1.json", "model-v1.npz"] {
        Model::load(format!("tests/fixtures/{name}"))
            .unwrap()
            .save(folder.path("again.json"))
            .unwrap();
        assert_whole(
            &parse("model-v1.json")["approximations"],
            &parse("again.json")["approximations"],
        );
        assert_whole(&parse("model-v1.json")["region"], &parse("again.json")["region"]);
    }
    assert_near(&folder.json("check model-v1.json case14")["mean_violation_rate"], 0.05, 0.02);
    Schedule::load(folder.path("schedule-v1.json"))
        .unwrap()
        .save(folder.path("again.json"))
        .unwrap();
    assert_whole(&parse("schedule-v1.json")["hours"], &parse("again.json")["hours"]);
    folder.says("verify schedule-v1.json paper30", 0, &["21,887.86"]);

    // The same seed still gives the same samples.
    folder.json("sample case14 --samples 5 --quantity vm_14 -o again.csv");
    let read = |path: &std::path::Path| {
        Samples::load(path, &Control::default()).unwrap().values().to_vec()
    };
    for name in ["samples-v1.csv", "samples-v1.npz"] {
        crate::support::assert_all_near(
            &read(&folder.fixture(name).path(name)),
            &read(&folder.path("again.csv")),
            1e-7,
        );
    }
}

#[test]
fn a_newer_or_different_file_is_refused_by_name() {
    let folder = Folder::new();
    folder.write("model.json", r#"{"format": "cbla-model", "version": 3, "planes": []}"#);
    folder.says("check model.json case14", 2, &["model.json", "version 3", "upgrade"]);
    folder.says("verify model.json paper30", 2, &["cbla-model file", "cbla-schedule"]);
}

#[test]
fn a_failure_leaves_the_earlier_file_and_inputs_whole() {
    let folder = Folder::new();
    folder.write("out.csv", "earlier").write("points.csv", "p_14\n-9\n9\n");
    folder.says(
        "sample case14 --points points.csv -o out.csv",
        1,
        &["no sample has a power flow solution"],
    );
    folder.says("sample case14 --points points.csv -o ./points.csv", 2, &["is also an input"]);
    folder.says("sample case14 --samples 900000000 -o missing/out.csv", 2, &["cannot be written"]);
    folder.says("fit case118 --samples 900000000", 2, &["past the limit"]);
    assert_eq!(
        (folder.read("out.csv").as_str(), folder.path(".").read_dir().unwrap().count()),
        ("earlier", 2)
    );
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let folder = Folder::new();
    let mut child = folder
        .command("sample case118 --quantity * --json")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn names_from_files_stay_text() {
    let (folder, mut case) = (Folder::new(), Case::load("paper30").unwrap());
    let names = ["<script>alert(1)</script>", "=1+1", "@a", "b\"c", "-d", "e"];
    case.generators.iter_mut().zip(names).for_each(|(unit, name)| unit.name = name.into());
    folder.write("case.m", case.to_matpower()).write("load.csv", "load_mw\n250\n");
    folder.json("uc case.m --load load.csv --method dc --report report.html --csv .");
    assert!(
        folder.read("report.html").contains("&lt;script&gt;")
            && !folder.read("report.html").contains("<script>alert")
    );
    assert!(
        folder.read("commitment.csv").contains(",'=1+1,'@a,")
            && folder.read("dispatch.csv").contains(",'-d,")
    );
    folder.json("score case.m --load load.csv --commitment commitment.csv");
}

#[test]
fn every_help_has_an_example_that_runs() {
    let folder = Folder::new();
    let help = folder.run("--help").stdout;
    let commands = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let commands: Vec<&str> = commands.filter(|&command| command != "help").collect();
    assert_eq!(commands.len(), 18);
    for command in commands {
        let help = folder.run(&format!("{command} --help")).stdout;
        let examples: Vec<&str> = help
            .split_once("Example")
            .unwrap()
            .1
            .lines()
            .filter_map(|line| line.strip_prefix("  cbla "))
            .collect();
        assert!(examples.last().unwrap().starts_with(command));
        // A quoted expression is one argument.
        examples.iter().for_each(|example| {
            folder.says(&example.replace(" - 1'", "-1").replace('\'', ""), 0, &[])
        });
    }
}
