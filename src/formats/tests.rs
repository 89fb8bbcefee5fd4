//! Seeded properties of every parser: writing then reading changes nothing, and damage never
//! causes a panic.

use std::path::Path;

use super::io::mat;
use super::io::matlab::{Fields, Matrix, Value};
use super::{paper30_instance, parse_for_fuzzing};
use crate::random::Stream;
use crate::{Case, Control, Curve, DcLine, Model, Samples, Schedule};

/// Any finite number, from tiny to huge.
fn awkward(stream: Stream, draw: u64) -> f64 {
    stream.symmetric(draw) * 10_f64.powi((stream.bits(draw + 1_000) % 60) as i32 - 30)
}

fn varied_case(seed: u64) -> Case {
    let (mut case, stream) = (Case::load("case14").unwrap(), Stream::new(seed));
    let mut draws = (0..).map(|draw| awkward(stream, draw));
    let mut next = || draws.next().unwrap();
    for bus in &mut case.buses {
        (bus.load_mw, bus.shunt_mvar, bus.name) =
            (next(), next(), format!("O'{} % \u{e9}; }}", next()));
    }
    for (row, unit) in case.generators.iter_mut().enumerate() {
        (unit.q_mvar, unit.q_max_mvar, unit.in_service) = (next(), f64::INFINITY, next() > 0.0);
        unit.reactive_cost = (row == 1)
            .then(|| Curve::Piecewise(vec![(-1.0, next()), (2.0, next()), (3.0, next())]));
    }
    case.branches.iter_mut().for_each(|branch| (branch.x_pu, branch.shift_deg) = (next(), next()));
    case.dc_lines.push(DcLine {
        from_bus: 2,
        to_bus: 9,
        sent_mw: next(),
        loss_fraction: 0.01,
        ..DcLine::default()
    });
    case
}

fn mat_of(case: &Case) -> Vec<u8> {
    let fields = super::io::matlab::run(&case.to_matpower()).unwrap().fields;
    let variables: Vec<(&str, Value)> =
        fields.iter().map(|(name, value)| (name.as_str(), value.clone())).collect();
    let mut bytes = Vec::new();
    mat::write(&mut bytes, &variables).unwrap();
    bytes
}

#[test]
fn a_case_survives_both_matpower_formats() {
    for case in (0..50).map(varied_case) {
        assert_eq!(
            Case::from_bytes(Path::new("other.m"), case.to_matpower().as_bytes()).unwrap(),
            case
        );
        assert_eq!(Case::from_bytes(Path::new("case14.mat"), &mat_of(&case)).unwrap(), case);
    }
}

#[test]
fn a_compressed_structure_from_scipy_is_its_m_file() {
    assert_eq!(Case::load("tests/fixtures/feeder.mat"), Case::load("examples/data/feeder.m"));
}

#[test]
fn samples_and_models_survive_their_files() {
    let (folder, control) = (tempfile::tempdir().unwrap(), Control::default());
    for seed in 0..10 {
        let values = (0..60).map(|draw| awkward(Stream::new(seed), draw)).collect();
        let samples =
            Samples::new(vec!["p_1".into(), "q_7".into()], vec!["=SUM(A1), \"x\"".into()], values)
                .unwrap();
        for path in ["samples.csv", "samples.npz"].map(|name| folder.path().join(name)) {
            samples.save(&path).unwrap();
            let read = Samples::load(&path, &control).unwrap();
            assert_eq!(
                (read.values(), read.quantities()),
                (samples.values(), samples.quantities())
            );
        }
        let model = crate::fit_samples(&samples, &crate::FitSettings::default(), &control).unwrap();
        for path in ["model.json", "model.npz"].map(|name| folder.path().join(name)) {
            model.save(&path).unwrap();
            assert_eq!(Model::load(&path).unwrap(), model);
        }
    }
}

#[test]
fn a_schedule_survives_its_files() {
    let (folder, control, instance) =
        (tempfile::tempdir().unwrap(), Control::default(), paper30_instance().unwrap());
    let mut schedule = Schedule::load("tests/fixtures/schedule-v1.json").unwrap();
    for seed in 0..10 {
        for (hour, stream) in
            schedule.hours.iter_mut().zip((0..).map(|hour| Stream::new(seed).branch(hour)))
        {
            hour.on = (0..6).map(|row| (stream.bits(row) % 2) as u8).collect();
            hour.p_mw = (0..6).map(|row| awkward(stream, row)).collect();
        }
        assert_eq!(
            Schedule::parse(Path::new("s.json"), schedule.to_json().as_bytes()).unwrap(),
            schedule
        );
        let path = folder.path().join("commitment.csv");
        schedule.save(&path).unwrap();
        let on: Vec<Vec<bool>> =
            schedule.hours.iter().map(|hour| hour.on.iter().map(|&on| on == 1).collect()).collect();
        assert_eq!(super::read_commitment(&path, &instance, &control).unwrap(), on);
    }
}

#[test]
fn damaged_files_never_panic() {
    let read = |path: &str| std::fs::read(path).unwrap();
    let statements = "\ndefine_constants; k = find(mpc.bus(:, PD) > 1); if k, mpc.bus(k, [PD QD]) = mpc.bus(k, 3:4) ./ 2^-1; end";
    let originals = [
        ("m", (varied_case(0).to_matpower() + statements).into_bytes()),
        ("mat", mat_of(&varied_case(0))),
        ("mat", read("tests/fixtures/feeder.mat")),
        ("psse", read("tests/fixtures/psse-v35.raw")),
("rawx", read("tests/fixtures/rawx-v35.json")),
("powermodels", read("tests/fixtures/powermodels.json")),
        ("pandapower", read("tests/fixtures/pandapower.json")),
("loss", b"max(e, 2*e^1.5) + exp(1e-1*e) - 1".to_vec()),
        ("load", b"time;bus_7;bus_8\n2020-03-29 01:00+01:00;1,5;2\n2020-03-29 03:00+02:00;\"1 234,5\";3\n".to_vec()),
        ("load", read("tests/fixtures/load.xlsx")),
        ("load", read("tests/fixtures/report.csv")),
        ("load", read("tests/fixtures/report.zip")),
        ("picked-load", read("tests/fixtures/zones.csv")),
        ("units", read("tests/fixtures/gen.csv")),
        ("units", read("examples/data/units.csv")),
        ("commitment", b"hour,gen_1,2,3,4,5,6\n1,1,0,0,0,0,1\n2,1,0,1,0,0,1\n".to_vec()),
        ("outages", read("examples/data/outages.csv")),
        ("circuits", b"branch\n\"North, A\"\n1-3-B\n2-4-2+2-4-3\nT1\n".to_vec()),
        ("contingencies", read("examples/data/ucjl.json")),
        ("contab", read("tests/fixtures/contab.m")),
        ("errors", b"time,gen_2,area_1\n2020-03-29 01:00,1,-5\n2020-03-30 01:00,2,5\n".to_vec()),
        ("actual", b"hour,gen_2,bus_7\n1,1,5\n2,2,5\n".to_vec()),
        ("storage", read("examples/data/storage.csv")),
        ("profiles", b"hour,gen_6,gen_6_min\n1,9,0\n2,8,1\n3,7,2\n4,6,3\n5,5,4\n".to_vec()),
        ("ucjl", read("examples/data/ucjl.json")),
        ("ranges", read("examples/data/solar.csv")),
        ("samples", read("tests/fixtures/samples-v1.csv")),
        ("samples", read("tests/fixtures/samples-v1.npz")),
        ("day", read("tests/fixtures/day.json")),
        ("model", read("tests/fixtures/model-v1.json")),
        ("model", read("tests/fixtures/model-v1.npz")),
        ("schedule", read("tests/fixtures/schedule-v1.json")),
    ];
    const SCRAPS: [&[u8]; 12] = [
        b"",
        b"\n",
        b"-",
        b",",
        b"[",
        b"(",
        b"'",
        b"\"",
        b"1e999",
        b"99999999999",
        b"\xff\xff\xff\x7f",
        b"\xc3",
    ];
    for (kind, original) in originals {
        assert_eq!(parse_for_fuzzing(kind, &original), Ok(()), "{kind}");
        let damaged = |seed: u64| {
            let (stream, mut bytes) = (Stream::new(seed), original.clone());
            for edit in 0..=seed % 3 {
                let pick = |draw: u64, count: usize| {
                    (stream.branch(edit).bits(draw) % count.max(1) as u64) as usize
                };
                let start = pick(0, bytes.len());
                let end = if pick(1, 20) == 0 {
                    bytes.len()
                } else {
                    bytes.len().min(start + pick(2, 5))
                };
                bytes.splice(start..end, SCRAPS[pick(3, SCRAPS.len())].iter().copied());
            }
            bytes
        };
        let refused =
            (0..400).filter(|&seed| parse_for_fuzzing(kind, &damaged(seed)).is_err()).count();
        assert!(refused > 40, "{kind}: only {refused} damaged files were refused");
    }
}

#[test]
fn the_fuzzer_runs_every_parser() {
    let script = std::fs::read_to_string("fuzz/run").unwrap();
    let mut listed: Vec<&str> = script
        .split_once("|| parsers=(")
        .unwrap()
        .1
        .split(')')
        .next()
        .unwrap()
        .split(' ')
        .collect();
    let arms = include_str!("fuzzing.rs")
        .lines()
        .filter_map(|line| line.strip_prefix("        \"")?.split_once("\" =>"));
    let mut known: Vec<&str> = arms.flat_map(|(kinds, _)| kinds.split("\" | \"")).collect();
    listed.sort_unstable();
    known.sort_unstable();
    assert_eq!(listed, known);
}

fn evaluate(statements: &str) -> Result<Fields, (usize, String)> {
    super::io::matlab::run(statements).map(|defined| defined.fields)
}

#[test]
fn matlab_arithmetic_is_matlabs() {
    for (expression, values) in [
        ("[1 -2, 3 - 4, 5 -6 +7]", vec![1.0, -2.0, -1.0, 5.0, -6.0, 7.0]),
        ("[-2^2 2^-1 2^3^2 12/sqrt(4)]", vec![-4.0, 0.5, 64.0, 6.0]),
        ("[1 2; 3 4]' .* 2", vec![2.0, 6.0, 4.0, 8.0]),
        ("[1 2 ... more\n 3]", vec![1.0, 2.0, 3.0]),
        ("[5:-2:1, 1e1, .5]", vec![5.0, 3.0, 1.0, 10.0, 0.5]),
        ("[1 2; 3 4]; mpc.x(mpc.x(:, 1) > 2, end) = 9", vec![1.0, 2.0, 3.0, 9.0]),
        (
            "[1 2];\n%{\nmpc.x = 3;\n%}\nif 0, anything(else); elseif 1, mpc.x(2) = 7; else, mpc.x = 0; end",
            vec![1.0, 7.0],
        ),
    ] {
        let found = evaluate(&format!("mpc.x = {expression};")).unwrap().remove("x").unwrap();
        assert_eq!(
            found.into_matrix().map(|Matrix { values, .. }| values),
            Ok(values),
            "{expression}"
        );
    }
}

#[test]
fn other_matlab_is_refused_at_its_line() {
    let deep = format!("x = {}1{};", "(".repeat(100), ")".repeat(100));
    for (statement, cause) in [
        ("mpc = scale_load(2, mpc);", "'scale_load' is not defined"),
        ("for k = 1:2, end", "'for' is not defined"),
        ("mpc.bus(1, :) = [];", "deleting rows"),
        ("mpc.bus(3, 1) = 5;", "index 3"),
        ("mpc.gen = [1 2; 3];", "has 1 values"),
        ("mpc.gen = [1 2.3.4];", "not a number"),
        ("mpc.gen = [1 2", "never closed"),
        ("x = 1:1e12;", "past the limit"),
        ("x = zeros(1e6, 1e6);", "past the limit"),
        (&deep, "nested"),
    ] {
        let (line, message) =
            evaluate(&format!("mpc.bus = [1 2; 3 4];\n{statement}\n")).unwrap_err();
        assert!(line == 2 && message.contains(cause), "{statement}: line {line}: {message}");
    }
}

#[test]
fn fuels_and_coordinates_are_read_and_leave_the_digest_alone() {
    let plain = Case::load("case14").unwrap();
    let read = |fields: &str| {
        Case::from_bytes(Path::new("a.m"), (plain.to_matpower() + fields).as_bytes()).unwrap()
    };
    let case = read("mpc.genfuel = {'coal'; 'ng'; ''; 'ng'; 'wind'};\nmpc.bus_geo = [9 -3.5 51];");
    assert_eq!([1, 2, 4].map(|row| case.labels.fuel(row)), [Some("ng"), None, Some("wind")]);
    assert_eq!((&case.labels.positions[..], case.id()), (&[(9, -3.5, 51.0)][..], plain.id()));
    let named = read(&format!("mpc.gen_name = {{{}}};", "'a' 'CT' 'Oil';".repeat(5)));
    assert_eq!(named.labels.fuel(4), Some("Oil"));
    assert!(read("mpc.genfuel = {'coal'};\nmpc.bus_geo = [1 2];").labels.is_empty());

    let models = r#"{"baseMVA": 100, "per_unit": true,
        "bus": {"7": {"index": 7, "bus_type": 3, "lat": 50, "lon": 4}},
        "gen": {"1": {"gen_bus": 7}, "2": {"gen_bus": 7, "fuel": "hydro"}}}"#;
    let labels = Case::from_bytes(Path::new("a.json"), models.as_bytes()).unwrap().labels;
    assert_eq!((labels.fuel(0), labels.fuel(1)), (None, Some("hydro")));
    assert_eq!(labels.positions, [(7, 4.0, 50.0)]);
}

/// A quoted name sends a table the slow way.
#[test]
fn plain_samples_read_the_same_by_either_way() {
    let read = |text: &str| {
        let samples = Samples::from_bytes(Path::new("s.csv"), text.as_bytes(), &Control::default());
        samples
            .map(|own| (own.features().to_vec(), own.quantities().to_vec(), own.values().to_vec()))
    };
    let quoted = |text: &str| read(&text.replacen("p_1", "\"p_1\"", 1));
    for sound in [
        "vm_2,p_1,Q3\n1.000,-2e-3,+.5\n0.1234567890123456789,7.,1E2",
        "\u{feff},p_1,loss\r\n0,1,2\r\n1,3,4\r\n",
        "p_1,vm_2\n1,2\n\n3, 4\nTotal,6\n",
    ] {
        assert!(read(sound).is_ok() && read(sound) == quoted(sound), "{sound}");
    }
    for row in ["1,nan", "1,inf", "1,2,3", "1", "1,2e", "1,2 MW", "1,1e999", "1,1e200"] {
        let broken = format!("p_1,vm_2\n1,2\n{row}\n");
        assert!(read(&broken).is_err() && read(&broken) == quoted(&broken), "{row}");
    }
}
