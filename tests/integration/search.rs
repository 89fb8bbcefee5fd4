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
