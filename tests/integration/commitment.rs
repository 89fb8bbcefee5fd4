//! Commitment, scoring and verifying. `paper30`'s figures are from enumeration with Ipopt.

use cbla::{Case, CommitSettings, Control, Event, Instance, InstanceFiles, Status};
use serde_json::{Value, json};

use crate::support::{Folder, assert_all_near, assert_near, each};

const OPTIMUM: f64 = 21887.8573;

fn table(hours: &[&str]) -> String {
    let rows = hours
        .iter()
        .map(|hour| hour.chars().map(String::from).collect::<Vec<_>>().join(",") + "\n");
    "gen_1,gen_2,gen_3,gen_4,gen_5,gen_6\n".to_owned() + &rows.collect::<String>()
}

#[test]
fn the_demo_tells_its_story_and_reaches_the_papers_optimum_by_every_method() {
    let folder = Folder::new();
    let demo = folder.json("demo -o out");
    let methods = &demo["methods"];
    assert!(methods.as_array().unwrap().iter().all(|own| own["cheapest_of_all"] == true));
    assert_all_near(&each(methods, "total_cost"), &[OPTIMUM; 4], 0.01);
    assert_all_near(
        &each(methods, "cost_before_polish"),
        &[53786.2856, 25275.1708, OPTIMUM, OPTIMUM],
        0.01,
    );
    assert!(each(methods, "lower_bound").iter().all(|bound| (12_000.0..OPTIMUM).contains(bound)));
    assert_eq!(methods[3]["explanations"][0]["buses"], json!([8]));
    folder.says("verify out/cbla.json paper30", 0, &["0 faults"]);

    let [costs, shed_mwh, rates, broken] =
        ["total_cost", "shed_mwh", "violation_rate", "outages_broken"]
            .map(|key| each(&demo["story"], key));
    assert!(costs[1] < costs[0] && costs[1] < costs[2] && costs[2] < costs[3], "{costs:?}");
    assert!(shed_mwh[0] > 1.0 && shed_mwh[1..].iter().all(|&mwh| mwh < 1e-3), "{shed_mwh:?}");
    assert!(rates[1] > 0.1 && rates[2] < 0.02 && broken[1] > 0.0 && broken[3] == 0.0);
    folder.says("verify out/story-outages.json paper30 --load out/load.csv", 0, &["0 faults"]);
}

#[test]
fn the_papers_dc_schedule_is_that_of_no_network() {
    let folder = Folder::new();
    folder.json("uc paper30 --method copper --no-polish --csv out");
    folder.write("paper.csv", table(&["100000", "100000", "110000", "110000", "100000"]));
    for commitment in ["paper.csv", "out/commitment.csv"] {
        let hours = &folder.json(&format!("score paper30 --commitment {commitment}"))["hours"];
        assert_all_near(
            &each(hours, "cost"),
            &[1817.5836, 6328.082, 6134.476, 20417.3109, 18868.833],
            0.01,
        );
    }
}

#[test]
fn the_paper_is_computed_afresh() {
    let folder = Folder::new();
    let study = folder.json("paper -o paper");
    let costs = |key: &str| {
        study[key]
            .as_array()
            .unwrap()
            .iter()
            .map(|own| own["schedule"]["total_cost"].as_f64().unwrap())
            .collect::<Vec<_>>()
    };
    assert_all_near(
        &costs("papers_schedules"),
        &[53786.2856, 30229.2007, 28183.3469, 25346.3143],
        0.02,
    );
    assert_all_near(&costs("published_methods")[..1], &[25275.1708], 0.02);
    assert_near(&study["optimum"]["total_cost"], OPTIMUM, 0.01);
    assert!(
        ["fig2", "fig3", "fig5d", "fig6", "fig7a"]
            .iter()
            .all(|name| folder.read(&format!("paper/{name}.svg")).starts_with("<svg"))
    );
}

#[test]
fn what_has_no_solution_is_named_and_not_priced() {
    let folder = Folder::new();
    folder.write("off.csv", table(&["100000", "100000", "000000", "000000", "100000"]));
    folder.says(
        "score paper30 --commitment off.csv",
        1,
        &["hour 3 has no AC solution", "hour 4", "no unit"],
    );
    folder.write("short.csv", table(&["100000", "110000", "100000", "100000", "100000"]));
    folder.says(
        "score paper30 --commitment short.csv",
        1,
        &["gen 2 stops in hour 3", "minimum up time"],
    );
    folder
        .write("low.csv", "load_mw\n2000\n500\n")
        .write("on.csv", (vec!["1"; 33].join(",") + "\n").repeat(2));
    folder.says(
        "score case24 --load low.csv --commitment on.csv",
        1,
        &["hour 2", "minimum output", "above the load"],
    );
    folder.write("units.csv", "gen,must_run,initial_h,min_down_h\n2,1,-1,4\n");
    folder.says("uc paper30 --units units.csv", 1, &["gen 2", "minimum down time"]);
    folder.write("reserve.csv", "load_mw,reserve_mw\n100,0\n100,900\n");
    folder.says("uc paper30 --load reserve.csv", 1, &["hour 2", "reserve"]);
}

fn day() -> Folder {
    let (folder, mut case) = (Folder::new(), Case::load("paper30").unwrap());
    let names = ["coal", "gas", "wind", "peaker", "spare", "hydro"];
    case.generators.iter_mut().zip(names).for_each(|(unit, name)| unit.name = name.into());
    folder.fixture("day.json").write("case.m", case.to_matpower());
    folder
}

const DAY: &str = "case.m --day day.json";

/// Each valid commitment of the three thermal units is scored, ramps and reserve included.
#[test]
fn a_coupled_day_reaches_the_enumerated_optimum() {
    let (folder, control, mut files) = (day(), Control::default(), InstanceFiles::default());
    files.day = Some(folder.path("day.json"));
    let instance =
        Instance::load(Case::load(folder.path("case.m")).unwrap(), &files, &control).unwrap();
    let cost = |bits: u32| {
        let on = |unit: u32, hour: u32| bits >> (4 * unit + hour) & 1 == 1;
        let states: Vec<Vec<bool>> =
            (0..4).map(|hour| vec![true, on(0, hour), true, on(1, hour), false, true]).collect();
        cbla::score(&instance, &states, &control)
            .ok()
            .filter(|schedule| schedule.faults.is_empty())
            .map(|schedule| schedule.total_cost)
    };
    let optimum = (0..256).filter_map(cost).fold(f64::INFINITY, f64::min);
    let methods = &folder.json(&format!("compare {DAY}"))["methods"];
    assert_all_near(&each(methods, "total_cost"), &[optimum; 4], 1e-5 * optimum);
    assert!(
        each(methods, "lower_bound").iter().all(|&bound| 0.8 * optimum < bound && bound <= optimum)
    );
    folder.says(&format!("uc {DAY}"), 0, &["no entry for spare: kept off"]);
    folder.write("other.json", folder.read("day.json").replace("\"gas\"", "\"gaz\""));
    folder.says("uc case.m --day other.json", 2, &["is called gaz"]);
    folder.write("other.json", folder.read("day.json").replace("\"reserves\"", "\"reserve\""));
    folder.says("uc case.m --day other.json --method dc", 0, &["reserve is not part of"]);
    folder.says("pf day.json", 2, &["is not a pandapower", "--day"]);
    folder.write("cut.json", "{\n\"bus\": [1,]}").says("pf cut.json", 2, &["line 2", "column 11"]);
}

#[test]
fn verify_finds_each_kind_of_fault() {
    let folder = day();
    let sound = folder.json(&format!("uc {DAY} --method dc"));
    let spoilt = |pointer: &str, value: Value, fault: &str| {
        let mut schedule = sound.clone();
        *schedule.pointer_mut(pointer).unwrap() = value;
        folder.write("spoilt.json", schedule.to_string()).says(
            &format!("verify spoilt.json {DAY} --json"),
            1,
            &[fault],
        );
    };
    spoilt("/total_cost", json!(1.0), "total_cost says 1.00");
    spoilt("/hours/1/va_deg/7", json!(20.0), "hour 2: the power balance is off at bus 8");
    spoilt("/hours/1/va_deg/7", json!(20.0), "branch 10 (6-8) is over its rating");
    spoilt("/hours/0/vm_pu/3", json!(1.06), "voltage is outside its limits at bus 4");
    spoilt("/hours/0/q_mvar/0", json!(151.0), "coal is outside its reactive limits");
    spoilt("/hours/0/p_mw/0", json!(160.0), "coal breaks a ramp");
    spoilt("/hours/0/p_mw/2", json!(41.0), "wind is outside its output limits");
    spoilt("/hours/0/shed_mw/7", json!(99.0), "shed load is outside");
    spoilt("/hours/3/on/0", json!(0), "coal is off, but must run");
    spoilt("/hours/3/on/4", json!(1), "spare is on, but out of service");
    spoilt("/hours/0/on/1", json!(1), "gas starts before its minimum down time");
    spoilt("/hours/0/p_mw/0", json!(200.0), "the reserve is short");
}

#[test]
fn a_search_that_is_cut_short_returns_a_verified_schedule_marked_so() {
    let instance = Instance::load(
        Case::load("paper30").unwrap(),
        &InstanceFiles::default(),
        &Control::default(),
    )
    .unwrap();
    let mut settings = CommitSettings::default();
    settings.time_limit_s = Some(1e-9);
    let timed = cbla::commit(&instance, &settings, &Control::default()).unwrap();

    let handle = std::sync::Arc::new(std::sync::OnceLock::<Control>::new());
    let seen = handle.clone();
    let control = Control::observed(move |event| {
        seen.get()
            .filter(|_| matches!(event, Event::BestCost(_)))
            .into_iter()
            .for_each(Control::cancel)
    });
    let cancelled =
        cbla::commit(&instance, &CommitSettings::default(), handle.get_or_init(|| control))
            .unwrap();
    assert_eq!([timed.status, cancelled.status], [Status::TimeLimit, Status::Interrupted]);
    assert!(
        [timed, cancelled]
            .iter()
            .all(|schedule| cbla::verify(schedule, &instance).unwrap().faults.is_empty())
    );
}
