//! PSS/E files, against closed forms and twins with the value written out.

use std::path::Path;

use cbla::{Branch, BusKind, Case};

use crate::support::{Folder, assert_all_near, each};

/// Version 33's sections.
const SECTIONS: [&str; 18] = [
    "bus",
    "load",
    "shunt",
    "generator",
    "branch",
    "transformer",
    "area",
    "dc",
    "vsc",
    "table",
    "multi",
    "sections",
    "zone",
    "transfer",
    "owner",
    "facts",
    "switched",
    "gne",
];

/// A swing bus at 1 p.u. feeds 80 + j20 at bus 2 through j0.1, but for the sections given.
/// A bare 0 closes each.
pub fn raw(given: &[(&str, &str)]) -> String {
    let usual = [
        ("bus", "1,'A',230,3\n2,'B',230,1"),
        ("load", "2,'1',1,1,1,80,20"),
        ("generator", "1,'1'"),
        ("branch", "1,2,'1',0,0.1"),
    ];
    let section = |name: &str| {
        let found = given.iter().chain(&usual).find(|own| own.0 == name);
        format!("{}\n0\n", found.map_or("", |own| own.1)).trim_start().to_owned()
    };
    format!("0, 100.0, 33\ntitle\n\n{}Q\n", SECTIONS.map(section).concat())
}

pub fn read(text: &str) -> Case {
    Case::from_bytes(Path::new("net.raw"), text.as_bytes()).unwrap()
}

pub fn voltages(text: &str, flags: &str) -> Vec<f64> {
    each(
        &Folder::new().write("net.raw", text).json(&format!("pf net.raw{flags}"))["buses"],
        "vm_pu",
    )
}

/// The voltage of a load fed from 1 p.u. through a reactance, on a base of 100 MVA.
pub fn fed_through(x_pu: f64, mw: f64, mvar: f64) -> f64 {
    let half = 0.5 - x_pu * mvar / 100.0;
    (half + (half * half - (x_pu * mw.hypot(mvar) / 100.0).powi(2)).sqrt()).sqrt()
}

#[track_caller]
pub fn assert_bus_2(text: &str, flags: &str, expected_pu: f64) {
    assert_all_near(&voltages(text, flags)[1..2], &[expected_pu], 1e-7);
}

#[track_caller]
pub fn assert_first_warning(case: &Case, words: &str) {
    let warnings = case.warnings();
    assert!(warnings.first().is_some_and(|first| first.contains(words)), "{warnings:?}");
}

#[test]
fn sections_go_by_order_whatever_the_comments_say() {
    let text = raw(&[("switched", "2,0,0,1,1.1,0.9,0,100,'',12.0")]);
    let plain = read(&text);
    assert_eq!((plain.buses[1].shunt_mvar, plain.warnings()), (12.0, vec![]));
    for closing in ["0 / end of it", " 0, ", "0 END OF DATA", "0 / BEGIN WHATEVER COMES NEXT"] {
        let lines = text.lines().map(|line| if line == "0" { closing } else { line });
        assert_eq!(read(&lines.collect::<Vec<_>>().join("\r\n")), plain, "{closing}");
    }
    let misnamed = read(&text.replacen("\n0\n", "\n0 / BEGIN ZONE DATA\n", 1));
    assert_eq!(misnamed.id(), plain.id());
    assert_first_warning(&misnamed, "line 7 is zone data by its comment");
}

#[test]
fn comments_are_followed_where_sections_are_missing() {
    let case = read(
        "0,100,33\n\n\n1,'A',230,3\n2,'B',230,1\n0 / END OF BUS DATA, BEGIN GENERATOR DATA\n\
         1,'1',0,0,99,-99,1,0,100,0,1,0,0,1,1,100,200,0\n\
         0 / END OF GENERATOR DATA\n1,2,'1',0,0.1\n0 / BEGIN SWITCHED SHUNT DATA\n\
         2,0,0,1,1.1,0.9,0,100,'',12.0\n0\nQ",
    );
    assert_eq!(
        (case.buses[1].shunt_mvar, case.generators.len(), case.branches.len()),
        (12.0, 1, 1)
    );
    assert_first_warning(&case, "read by the comments");
}

/// One network in every version's layout. Each status stands where another version has a 0 or 1.
#[test]
fn every_version_gives_the_same_network() {
    let file = |version: u32| {
        let pick = |from: u32, new: &'static str, old: &'static str| {
            if version >= from { new } else { old }
        };
        let (buses, shunts) = match version {
            ..=30 => ("1 'A' 230 3 0 0 1 1 1.0 0 1\n2 'B' 230 1 1.5 6.0 1 1 1.0 0 1", ""),
            _ => ("1 'A' 230 3\n2 'B' 230 1", "2,'1',1,1.5,6.0\n2,'2',0,9,9\n0\n"),
        };
        let (name, rates) = (pick(34, "'L',", ""), pick(34, "0,0,0,0,0,0,0,0,0,", ""));
        let (node, switches) = (pick(35, "0,", ""), pick(34, "0\n", ""));
        let switched = match version {
            29 => "2,0,1.1,0.9,0,'',4.0\n0\n",
            30 | 31 => "2,0,1.1,0.9,0,100,'',4.0\n0\n",
            35 => "2,'1',0,0,1,1.1,0.9,0,0,100,'',4.0\n0\n",
            _ => "2,0,0,1,1.1,0.9,0,100,'',4.0\n0\n",
        };
        let table = pick(34, "1,0.9,2,0\n1.1,2,0,0,0,0", "1,0.9,2,1.1,2,0,0");
        let (early, late) = if version <= 30 { (switched, "") } else { ("", switched) };
        format!(
            "0,100,{version}\n\n\n{buses}\n0\n2,'1',1,1,1,80,20\n0\n{shunts}\
             1,'1',80,0,90,-90,1.01,0,{node}120,0,1,0,0,1,1,100,110,5\n\
             2,'1',10,0,9,-9,1.0,0,{node}20,0,1,0,0,1,0,100,15,0\n0\n\
             1,-2,'1',0.01,0.1,0.02,{name}70,80,90,{rates}0,0,0,0,1\n\
             1,2,'2',0.01,0.1,0.02,{name}70,80,90,{rates}0,0,0,0,0\n0\n{switches}\
             1,2,0,'T'\n0,0.2,100\n1.02,0,0,40,0,0,{rates}0,0,{node}1.1,0.9,1.1,0.9,33,1\n1,0\n0\n\
             0\n0\n0\n{early}{table}\n0\n0\n0\n0\n0\n0\n0\n{late}Q\n"
        )
    };
    let twin = "mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 80 20 1.5 10 1 1 0 230 1 1.1 0.9];
        mpc.gen = [1 80 0 90 -90 1.01 120 1 110 5; 2 10 0 9 -9 1 20 0 15 0];
        mpc.branch = [1 2 0.01 0.1 0.02 70 80 90 0 0 1 -360 360
            1 2 0.01 0.1 0.02 70 80 90 0 0 0 -360 360; 1 2 0 0.4 0 40 0 0 1.02 0 1 -360 360];
        mpc.bus_name = {'A'; 'B'}; mpc.branch_circuit = {'1'; '2'; 'T'};";
    let twin = Case::from_bytes(Path::new("net.m"), twin.as_bytes()).unwrap();
    for version in 29..=35 {
        let mut twin = twin.clone();
        if version >= 34 {
            twin.branches[..2].iter_mut().for_each(|line| line.name = "L".into());
        }
        assert_eq!(read(&file(version)), twin, "version {version}");
    }
    assert_eq!(read(&file(30).replacen("0,100,30", "0,100 / PSS/E-30.3", 1)), twin);
    for version in [30, 33] {
        let unstated = read(&file(version).replacen(&format!(",{version}"), "", 1));
        assert_eq!(unstated.id(), twin.id());
        assert_first_warning(&unstated, &format!("read as version {version}"));
    }
    // A 34 whose branches have the three ratings of 33.
    assert_eq!(
        read(&file(33).replacen(",33", ",34", 1).replacen("1,2,0,'T'", "0\n1,2,0,'T'", 1)),
        twin
    );
}

#[test]
fn a_correction_table_scales_the_impedance() {
    for (winding, table, x_pu) in [
        ("1,0,15", "7, -30,2.2, 0,1, 30,1.8", 0.14),
        ("1,0,-45", "7, -30,2.2, 0,1, 30,1.8", 0.22),
        ("1,0,15", "7, 0.9,1.5, 1.1,0.9", 0.12),
    ] {
        let transformer = format!("1,2,0\n0,0.1\n{winding},0,0,0,0,0,30,-30,1.1,0.9,33,7\n1");
        let text = raw(&[("branch", ""), ("transformer", &transformer), ("table", table)]);
        assert_all_near(&[read(&text).branches[0].x_pu], &[x_pu], 1e-12);
        assert_first_warning(&read(&text.replace(table, "")), "impedance correction table 7");
    }
}

/// What the first branch takes in at 1 p.u. with no load: MW, and the MVAr that it gives.
fn magnetising_mva(case: &Case) -> [f64; 2] {
    let mut case = case.clone();
    case.buses.iter_mut().for_each(|bus| (bus.load_mw, bus.load_mvar) = (0.0, 0.0));
    let flow = cbla::power_flow(&case, &Default::default()).unwrap().branches.swap_remove(0);
    [flow.p_from_mw, -flow.q_from_mvar]
}

/// 0.6% and 8% on 50 MVA, a ratio of 1.05 to 0.98, and 0.04 + j0.03 MVA at no load.
#[test]
fn a_transformer_is_the_same_in_every_unit() {
    for (codes, impedance, windings) in [
        ("1,1,1,0.0004,-0.0003", "0.012,0.16", "1.05\n0.98"),
        ("2,2,2,40000,0.001", "0.006,0.08,50", "241.5\n225.4"),
        ("3,3,2,40000,0.001", "300000,0.0802246844805263,50", "1.05,230\n1.0,225.4"),
    ] {
        let transformer = format!("1,2,0,'1',{codes}\n{impedance}\n{windings}");
        let case = read(&raw(&[("branch", ""), ("transformer", &transformer)]));
        let Branch { r_pu, x_pu, tap_ratio, .. } = case.branches[0];
        assert_all_near(
            &[r_pu, x_pu, tap_ratio],
            &[0.012 * 0.9604, 0.16 * 0.9604, 1.05 / 0.98],
            1e-9,
        );
        // To the tolerance of a power flow.
        assert_all_near(&magnetising_mva(&case), &[0.04, -0.03], 1e-5);
    }
}

#[test]
fn three_windings_meet_at_a_star_point() {
    let file = |head: &str, first_winding: &str| {
        let transformer = format!(
            "1,2,3,'1',1,1,1,{head}\n0,0.1,100,0,0.16,100,0,0.12,100\n{first_winding}\n1\n1"
        );
        let buses = "1,'A',230,3\n2,'B',69,1\n3,'C',14,1";
        raw(&[
            ("bus", buses),
            ("branch", ""),
            ("transformer", &transformer),
            ("table", "1,0.9,2,1.1,2"),
        ])
    };
    let reactances =
        |text: &str| read(text).branches.iter().map(|leg| leg.x_pu).collect::<Vec<_>>();
    assert_all_near(&reactances(&file("0,0", "1")), &[0.03, 0.07, 0.09], 1e-12);
    assert_bus_2(&file("0,0", "1"), "", fed_through(0.1, 80.0, 20.0));
    let corrected = "1,0,0,0,0,0,-1,0,1.1,0.9,1.1,0.9,33,1";
    assert_all_near(&reactances(&file("0,0", corrected)), &[0.06, 0.07, 0.09], 1e-12);
    let by_pairs = file("0,0,2,'T',1,1,1,0,1,0,1,0,1,'',1", corrected);
    assert_all_near(&reactances(&by_pairs), &[0.08, 0.12, 0.04], 1e-12);
    for (status, closed) in
        [(2, [true, false, true]), (3, [true, true, false]), (4, [false, true, true])]
    {
        let case = read(&file(&format!("0,-0.01,2,'T',{status}"), "1.05"));
        assert_eq!(case.branches.iter().map(|leg| leg.in_service).collect::<Vec<_>>(), closed);
        assert_all_near(&magnetising_mva(&case)[1..], &[-f64::from(closed[0])], 1e-5);
    }
}

#[test]
fn a_generator_keeps_its_power_factor_and_its_default_limits() {
    let with = |unit: &str| {
        raw(&[
            ("bus", "1,'A',230,3\n2,'B',230,2"),
            ("generator", &format!("1,'1'\n2,'1',40,3,{unit}")),
        ])
    };
    assert_bus_2(&with(",,1.03"), " --q-limits", 1.03);
    let wind =
        |mode: &str| with(&format!("99,-99,1.05,0,50,0,1,0,0,1,1,100,50,0,1,1,0,1,0,1,0,1,{mode}"));
    for (mode, flags, made_mvar) in [
        ("3,0.8", "", 30.0),
        ("3,-0.8", " --q-limits", -30.0),
        ("2,0.8", " --q-limits", 30.0),
        ("4", "", 3.0),
    ] {
        assert_bus_2(&wind(mode), flags, fed_through(0.1, 40.0, 20.0 - made_mvar));
    }
    assert_bus_2(&wind("1,0.8"), " --q-limits", 1.05);
}

#[test]
fn a_rating_may_be_a_current() {
    let text = raw(&[("branch", "1,2,'1',0,0.1,0,100")]).replace(", 33", ", 33, 0, 1");
    let folder = Folder::new();
    folder.write("net.raw", text).says("info net.raw", 0, &["a current limit, taken as MVA"]);
    let loading = each(&folder.json("pf net.raw")["branches"], "loading_percent");
    assert_all_near(&loading, &[80_f64.hypot(20.0) / fed_through(0.1, 80.0, 20.0)], 1e-5);
}

#[test]
fn loads_follow_the_voltage() {
    // With nothing but an admittance, the line is a divider: 1 / |1 + j0.1 (0.8 - j0.2)|.
    assert_bus_2(&raw(&[("load", "2,'1',1,1,1,0,0,0,0,80,-20")]), "", 1.0 / 1.02_f64.hypot(0.08));
    // A reactive current of 0.3 p.u. drops 0.03 p.u.
    let current = ("load", "2,'1',1,1,1,0,0,0,30");
    assert_bus_2(&raw(&[current, ("bus", "1,'A',230,3\n2,'B',230,1,1,1,1,0.97")]), "", 0.97);
    assert_all_near(&voltages(&raw(&[current]), ""), &[1.0, 0.97], 2e-5);
    assert_first_warning(&read(&raw(&[current])), "constant-current load at bus 2");
}

#[test]
fn remote_control_keeps_a_solved_case_solved() {
    // 50 MVAr at 1 p.u. behind j0.1 needs 1.05 p.u.
    let text = raw(&[
        ("bus", "1,'A',230,3\n2,'B',230,1,1,1,1,1.0\n3,'C',20,2,1,1,1,1.05"),
        ("load", "2,'1',1,1,1,0,50"),
        ("generator", "1,'1'\n3,'1',0,0,99,-99,1.0,2"),
        ("branch", "1,2,'1',0,0.1\n3,2,'1',0,0.1"),
    ]);
    assert_bus_2(&text, "", 1.0);
    assert_first_warning(&read(&text), "remote voltage control from bus 3");
}

#[test]
fn every_swing_bus_holds_its_angle() {
    let text =
        raw(&[("bus", "1,'A',230,3\n2,'B',230,3,1,1,1,1.0,-3.0"), ("generator", "1,'1'\n2,'1'")]);
    let flow = Folder::new().write("net.raw", text).json("pf net.raw");
    let sent_mw = 1e3 * 3_f64.to_radians().sin();
    assert_all_near(&each(&flow["generators"], "p_mw"), &[sent_mw, 80.0 - sent_mw], 1e-6);
}

#[test]
fn every_section_is_modelled_or_named_first() {
    let case = Case::load("tests/fixtures/psse-v35.raw").unwrap();
    let warnings = case.warnings();
    for (warning, words) in warnings.iter().zip([
        "GNE device BOX",
        "induction machine at bus 5",
        "open substation switch 'COUPLER'",
    ]) {
        assert!(warning.starts_with(words), "{warnings:?}");
    }
    assert_eq!((&*case.buses[1].name, case.buses[4].kind), ("O'NEIL, A/B", BusKind::Pv));
    assert_eq!((case.buses.len(), case.generators.len(), case.dc_lines.len()), (7, 4, 3));
    let switch = case.branches.last().unwrap();
    assert_eq!((switch.to_bus, switch.x_pu, switch.rating_mva), (6, 0.0002, 90.0));
    // Loads of 90 - 10 + 4 / 2, 30, and the motor's 3.
    assert_all_near(&[case.load_mw(), case.buses[5].shunt_mvar], &[115.0, 6.0], 1e-12);
    Folder::new().fixture("psse-v35.raw").says("pf psse-v35.raw --q-limits", 0, &["converged"]);
}

#[test]
fn rawx_goes_by_its_fields_names() {
    let text = std::fs::read_to_string("tests/fixtures/rawx-v35.json").unwrap();
    let flow = Folder::new().write("net.rawx", &text).json("pf net.rawx");
    assert_all_near(&each(&flow["buses"], "vm_pu"), &[1.0, fed_through(0.15, 80.0, 20.0)], 1e-7);
    let more = text.replace("\"general\"", "\"droop\"").replace("\"ql\"", "\"kvar\"");
    Folder::new().write("net.rawx", more).says(
        "pf net.rawx",
        0,
        &["table droop", "field load.kvar"],
    );
}

/// The digest is that which release 0.1.0 gave.
#[test]
fn stored_files_still_match_their_case() {
    let text = "0,100,33\n\n\n1,'A',230,3\n2,'B',69,1\n3,'C',14,1\n0 / END OF BUS DATA\n\
        2,'1',1,1,1,80.1,20.3\n2,'2',1,1,1,0.7,0.1\n0 / END OF LOAD DATA\n\
        1,'1',1,0.1,7.3\n0 / END OF FIXED SHUNT DATA\n1,'1',80,0,99,-99,1.02\n0 / END OF GENERATOR DATA\n\
        1,2,'1',0.01,0.1,0.03,0,0,0,0.001,-0.07,0,0.011\n0 / END OF BRANCH DATA\n\
        1,2,3,'1',1,2\n0.003,0.11,70,0.002,0.07,30,0.004,0.13,30\n1.03\n0.99\n1,0,30\n\
        1,2,0,'2',3,3,2,31000,0.0043\n170000,0.123,63\n1.013,228\n0.97,70\n0 / END OF TRANSFORMER DATA\nQ";
    let folder = Folder::new();
    folder.write("net.raw", text).json("fit net.raw --samples 100 -o model.json");
    let released = folder
        .read("model.json")
        .replace(&read(text).id().hash, "c344b9437a386eef242636a8f3d06569");
    assert!(released.contains("c344b943"));
    folder.write("model.json", released).json("check model.json net.raw --samples 10");
}

#[test]
fn bad_files_are_refused_with_line_and_cause() {
    let whole = raw(&[]);
    for (text, words) in [
        (raw(&[("load", "9,'1',1,1,1,80")]), ["line 7", "IBUS = 9"]),
        (raw(&[("load", "2,'1',1,1,1,8O")]), ["line 7", "PL = 8O"]),
        (raw(&[("load", "2,'1,1,1,1,80")]), ["line 7", "never closed"]),
        (raw(&[("branch", "1,2,'1',0.01")]), ["line 12", "no XPU"]),
        (raw(&[("generator", "1,'1',0,0,-5,5")]), ["line 10", "Qmin = 5 above Qmax"]),
        (raw(&[("transformer", "1,2,0,'1',4\n0,0.1\n1\n1")]), ["line 14", "CW = 4"]),
        (whole.replace(", 33", ", 36"), ["line 1", "version 36"]),
        (whole[..whole.find(",20").unwrap()].to_owned(), ["line 7", "cut short"]),
    ] {
        Folder::new().write("net.raw", text).says("pf net.raw", 2, &words);
    }
    assert_first_warning(
        &read(&whole[..whole.find("1,2,").unwrap()]),
        "ends before its branch data",
    );
    assert_first_warning(&read(&raw(&[("shunt", "2,'1',1,0,5,7")])), "line 9: more fields");
}

#[test]
fn a_machine_at_a_bus_of_type_1_is_off() {
    let text = raw(&[("generator", "1,'1'\n2,'1',30,10")]);
    assert_bus_2(&text, "", fed_through(0.1, 80.0, 20.0));
    assert_first_warning(&read(&text), "generator at bus 2: its bus is of type 1");
}

#[test]
fn a_machine_regulates_no_swing_or_isolated_bus_but_its_own() {
    for remote in [1, 3] {
        let buses = "1,'A',230,3\n2,'B',230,2,1,1,1,0.97\n3,'C',230,4,1,1,1,0.9";
        let generators = format!("1,'1'\n2,'1',10,0,999,-999,1.03,{remote}");
        assert_bus_2(&raw(&[("bus", buses), ("generator", &generators)]), "", 1.03);
    }
}
