//! The search seen from outside: its trace, and what must not change its answer.

use cbla::{Case, CommitSettings, Control, Instance, Outages};

use crate::support::{Folder, assert_near};

#[test]
fn the_trace_ends_at_the_schedules_cost_and_is_the_same_on_any_threads() {
    let folder = Folder::new();
    let line = "uc paper30 --trace trace.csv --threads";
    let traces = [1, 3].map(|threads| {
        let schedule = folder.json(&format!("{line} {threads}"));
        let text = folder.read("trace.csv");
        let mut rows = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
        assert_eq!(
            rows.next().unwrap(),
            ["step", "seconds", "work", "master", "cost", "best_cost", "lower_bound"]
        );
        let steps: Vec<(String, f64)> =
            rows.map(|row| (row[3].into(), row[5].parse().unwrap())).collect();
        assert!(steps.windows(2).all(|pair| pair[1].1 <= pair[0].1 + 0.01), "{text}");
        assert_near(&schedule["total_cost"], steps.last().unwrap().1, 0.01);
        steps
    });
    assert!(traces[0].len() > 2 && traces[0] == traces[1], "{traces:?}");
    folder.says("uc paper30 --verbose", 0, &["start", "final"]);
}

/// case24 with tight lines, and so many empty buses on dead ends.
fn padded(empty_buses: usize) -> Instance {
    let mut case = Case::load("case24").unwrap();
    case.branches.iter_mut().for_each(|branch| branch.rating_mva *= 0.8);
    for index in 0..empty_buses {
        let (mut bus, mut stub) = (case.buses[10].clone(), case.branches[1].clone());
        (bus.number, bus.vm_min_pu, bus.vm_max_pu) = (100 + index as u64, 0.5, 1.5);
        (stub.from_bus, stub.to_bus) = (1 + index as u64 % 24, bus.number);
        (stub.b_pu, stub.rating_mva) = (0.0, 0.0);
        case.buses.push(bus);
        case.branches.push(stub);
    }
    Instance::new(case, &[2100.0]).unwrap()
}

#[test]
fn empty_buses_do_not_change_what_security_costs() {
    let (mut settings, control) = (CommitSettings::default(), Control::default());
    let plain = cbla::commit(&padded(0), &settings, &control).unwrap().total_cost;
    settings.security.outages = Some(Outages::All);
    let [bare, long] = [0, 300].map(|empty_buses| {
        let schedule = cbla::commit(&padded(empty_buses), &settings, &control).unwrap();
        assert!(schedule.faults.is_empty() && schedule.shed_mwh == 0.0);
        (schedule.total_cost, schedule.outages.unwrap().broken)
    });
    assert!(bare.0 > 1.001 * plain, "{bare:?} against {plain}");
    assert!((long.0 / bare.0 - 1.0).abs() < 0.01 && long.1 <= bare.1, "{long:?} against {bare:?}");
}

#[test]
fn scoring_a_secure_commitment_finds_nothing_cheaper() {
    let folder = Folder::new();
    folder.write("load.csv", "load_mw\n1900\n2500\n");
    for hazards in ["--outages all", "--load-error 0.05 --risk 0.05"] {
        let run = format!("case24 --load load.csv {hazards}");
        let committed = folder.json(&format!("uc {run} --csv out"));
        let scored = folder.json(&format!("score {run} --commitment out/commitment.csv"));
        let [committed, scored] =
            [committed, scored].map(|own| own["total_cost"].as_f64().unwrap());
        assert!(scored > 0.999 * committed, "{hazards}: {scored} against {committed}");
    }
}

/// Two lines of 60 MVA carry 100 MW to bus 2. The unit there gives 10 to 50 MW at $30 a MWh, and
/// the one at bus 1 from `least_mw` to 200 MW at $10.
fn two_lines(least_mw: f64) -> Folder {
    let folder = Folder::new();
    let line = "1 2 0 0.01 0 60 0 0 0 0 1 -360 360";
    let case = format!(
        "mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 1 1 1.1 0.9];
        mpc.gen = [1 0 0 50 -50 1 100 1 200 {least_mw}; 2 0 0 50 -50 1 100 1 50 10];
        mpc.branch = [{line}; {line}]; mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];"
    );
    folder.write("two.m", case).write("load.csv", "load_mw\n100\n");
    folder
}

#[test]
fn no_unit_runs_for_an_outage_that_it_eases_but_cannot_meet() {
    let line = "uc two.m --load load.csv --outages branches";
    let secure = two_lines(20.0).json(line);
    assert_near(&secure["total_cost"], 60.0 * 10.0 + 40.0 * 30.0, 5.0);
    assert_eq!(secure["secure"], true);
    let insecure = two_lines(70.0).json(line);
    assert_near(&insecure["total_cost"], 100.0 * 10.0, 0.01);
    assert_eq!(insecure["outages"]["broken"], 2);
}

/// Each unit can replace the other, so both run: the dear one at its minimum.
#[test]
fn a_unit_that_is_barred_from_reserve_still_responds_to_an_outage() {
    let folder = two_lines(20.0);
    folder.write("load.csv", "load_mw\n45\n").write("units.csv", "gen,holds_reserve\n1,1\n2,0\n");
    let run = "two.m --load load.csv --units units.csv --outages units";
    let schedule = folder.json(&format!("uc {run} -o day.json"));
    assert_near(&schedule["total_cost"], 35.0 * 10.0 + 10.0 * 30.0, 0.1);
    assert_eq!(schedule["secure"], true);
    assert_eq!(folder.json(&format!("stress day.json {run}"))["outages"]["broken"], 0);
}
