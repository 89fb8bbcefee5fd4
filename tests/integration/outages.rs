//! Each outage against the same network written without that element.

use std::path::Path;

use cbla::{
    Case, Control, Instance, LimitKind, OpfSettings, Outage, OutageFlow, Outages, PowerFlow,
    PowerFlowSettings, Source, Store, StressSettings,
};
use serde_json::{Value, json};

use crate::psse::{raw, read};
use crate::support::{Folder, assert_all_near};

/// Buses 1 to 5 are a loaded ring, fed at bus 1. 6 and 7 are an empty spur, and 8 an empty tertiary.
const BUSES: u64 = 8;

#[derive(Clone)]
struct Element {
    buses: Vec<u64>,
    /// Each from 0 to 1.
    draws: [f64; 4],
    circuits: usize,
    is_transformer: bool,
}

fn elements(seed: u64, most_circuits: usize) -> Vec<Element> {
    let mut state = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mut draw = move || {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1_u64 << 53) as f64
    };
    let lines: [&[u64]; 8] =
        [&[1, 2], &[1, 2], &[3, 2], &[3, 4], &[4, 5], &[5, 1], &[3, 6], &[7, 6]];
    let transformers: [&[u64]; 3] = [&[2, 4], &[1, 3, 5], &[2, 5, 8]];
    let element = |(at, buses): (usize, &[u64])| Element {
        buses: buses.to_vec(),
        draws: [draw(), draw(), draw(), draw()],
        circuits: if buses.len() == 2 { 1 + (draw() * most_circuits as f64) as usize } else { 1 },
        is_transformer: at >= lines.len(),
    };
    lines.into_iter().chain(transformers).enumerate().map(element).collect()
}

fn psse(elements: &[Element]) -> Case {
    let (mut lines, mut transformers) = (Vec::new(), Vec::new());
    for Element { buses, draws: [a, b, c, d], is_transformer, .. } in elements {
        let (i, j, x) = (buses[0], buses[1], 0.04 + 0.04 * a);
        let (tap, circuit) = (0.99 + 0.02 * c, (1e4 * d) as u64);
        let head =
            |k: u64| format!("{i},{j},{k},'{circuit}',1,1,1,{},{},2,'',1", 0.004 * b, -0.03 * d);
        let winding = "0,0,200,200,200";
        match buses.get(2) {
            // The middle leg's reactance may be negative.
            Some(&k) => transformers.push(format!(
                "{}\n0.002,{x},100,0.002,0.05,100,0.004,0.11,100\n{tap},{winding}\n1,{winding}\n1,{winding}",
                head(k)
            )),
            None if *is_transformer => transformers.push(format!("{}\n0.002,{x}\n{tap},{winding}\n1", head(0))),
            None => lines.push(format!(
                "{i},{j},'{circuit}',0.01,{x},{},200,200,200,{},{},0,{},1",
                0.2 * b, 0.003 * a, -0.1 * c, -0.05 * d
            )),
        }
    }
    let bus = |bus| format!("{bus},'',230,{}", if bus == 1 { "3,1,1,1,1,0,1,1" } else { "1" });
    let loads = (2..=5).map(|bus| format!("{bus},'1',1,1,1,{},10", 10 * bus));
    read(&raw(&[
        ("bus", &Vec::from_iter((1..=BUSES).map(bus)).join("\n")),
        ("load", &Vec::from_iter(loads).join("\n")),
        ("shunt", "8,'1',1,0,-4"),
        ("generator", "1,'1',0,0,900,-900,1,0,100,0,1,0,0,1,1,100,900,0"),
        ("branch", &lines.join("\n")),
        ("transformer", &transformers.join("\n")),
    ]))
}

fn table(rows: Vec<Value>) -> Value {
    let columns: Vec<&String> =
        rows.iter().take(1).flat_map(|row| row.as_object().unwrap().keys()).collect();
    let data: Vec<Vec<&Value>> =
        rows.iter().map(|row| columns.iter().map(|key| &row[key]).collect()).collect();
    json!({ "_object": { "columns": columns, "index": Vec::from_iter(0..rows.len()), "data": data } })
}

fn pandapower(elements: &[Element]) -> Case {
    let (mut lines, mut two, mut three) = (Vec::new(), Vec::new(), Vec::new());
    for Element { buses, draws: [a, b, c, d], circuits, is_transformer } in elements {
        let (i, j) = (buses[0] - 1, buses[1] - 1);
        match buses.get(2) {
            Some(k) => three.push(json!({
                "hv_bus": i, "mv_bus": j, "lv_bus": k - 1, "vn_hv_kv": 109.0 + 2.0 * c, "vn_mv_kv": 110, "vn_lv_kv": 110,
                "sn_hv_mva": 200, "sn_mv_mva": 200, "sn_lv_mva": 100, "vk_hv_percent": 8.0 + 8.0 * a, "vk_mv_percent": 5,
                "vk_lv_percent": 11, "vkr_hv_percent": 0.3, "vkr_mv_percent": 0.2, "vkr_lv_percent": 0.3,
                "pfe_kw": 300.0 * b, "i0_percent": 1, "loss_side": if *d < 0.5 { "star" } else { "lv" },
            })),
            None if *is_transformer => two.push(json!({
                "hv_bus": i, "lv_bus": j, "vn_hv_kv": 109.0 + 2.0 * c, "vn_lv_kv": 110, "sn_mva": 100, "parallel": circuits,
                "vk_percent": 6.0 + 6.0 * a, "vkr_percent": 0.4, "pfe_kw": 200.0 * b, "i0_percent": 1,
            })),
            None => lines.push(json!({
                "from_bus": i, "to_bus": j, "length_km": 10.0 + 20.0 * a, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4,
                "c_nf_per_km": 60.0 * b, "g_us_per_km": c, "max_i_ka": 0.5 + d, "parallel": circuits,
            })),
        }
    }
    let net = json!({ "_class": "pandapowerNet", "_object": {
        "sn_mva": 100, "line": table(lines), "trafo": table(two), "trafo3w": table(three),
        "bus": table(vec![json!({ "vn_kv": 110, "min_vm_pu": 0.9, "max_vm_pu": 1.1 }); BUSES as usize]),
        "load": table((1..5).map(|bus| json!({ "bus": bus, "p_mw": 10 * bus, "q_mvar": 10 })).collect()),
        "ext_grid": table(vec![json!({ "bus": 0, "vm_pu": 1, "min_p_mw": 0, "max_p_mw": 900, "min_q_mvar": -900, "max_q_mvar": 900 })]),
    }});
    Case::from_bytes(Path::new("net.json"), net.to_string().as_bytes()).unwrap()
}

fn solved(case: &Case) -> PowerFlow {
    cbla::power_flow(case, &PowerFlowSettings::default()).unwrap()
}

fn after(case: &Case, outages: &Outages) -> Vec<OutageFlow> {
    let flow =
        cbla::power_flow_with_outages(case, &Default::default(), outages, &Control::default());
    flow.unwrap().outages.unwrap().list
}

#[track_caller]
fn assert_same(found: &OutageFlow, expected: &PowerFlow) {
    let voltages = || expected.buses.iter().map(|bus| bus.vm_pu).filter(|&vm_pu| vm_pu > 0.0);
    let loading =
        expected.branches.iter().filter_map(|flow| flow.loading_percent).fold(0.0, f64::max);
    let figures = [found.lowest_vm_pu, found.highest_vm_pu, found.loss_mw, found.loading_percent];
    let [lowest, highest, loss_mw, percent] = figures.map(|figure| figure.expect(&found.outage));
    assert_all_near(
        &[lowest, highest],
        &[voltages().fold(9.0, f64::min), voltages().fold(0.0, f64::max)],
        1e-6,
    );
    assert_all_near(&[loss_mw, percent], &[expected.loss_mw, loading], 1e-4);
}

fn priced(mut case: Case) -> Case {
    case.generators[0].cost = Case::load("case14").unwrap().generators.swap_remove(0).cost;
    case
}

/// Each branch that carries anything, as a share of its rating, largest first.
fn loadings(case: &Case) -> Vec<f64> {
    let loading = |(flow, branch): (&cbla::BranchFlow, &cbla::Branch)| {
        flow.p_from_mw.hypot(flow.q_from_mvar).max(flow.p_to_mw.hypot(flow.q_to_mvar))
            / branch.rating_mva
    };
    let mut loadings: Vec<f64> =
        solved(case).branches.iter().zip(&case.branches).map(loading).collect();
    loadings.sort_by(|a, b| b.total_cmp(a));
    loadings
}

#[test]
fn an_outage_is_the_network_without_that_element() {
    // So low a rating makes `stress` give every flow.
    const RATING: f64 = 1e-3;
    type Writer = fn(&[Element]) -> Case;
    for seed in 0..16 {
        let (write, most_circuits): (Writer, _) =
            if seed % 2 == 0 { (psse, 1) } else { (pandapower, 3) };
        let all = elements(seed, most_circuits);
        let case = priced(write(&all));
        let converted =
            Case::from_bytes(Path::new("net.m"), case.to_matpower().as_bytes()).unwrap();
        assert_eq!(converted.id().hash, case.id().hash);
        let [found, from_matpower] =
            [&case, &converted].map(|case| after(case, &Outages::Branches));
        assert_eq!((found.len(), from_matpower.len()), (all.len(), all.len()));

        let (instance, control) =
            (Instance::new(case.clone(), &[case.load_mw()]).unwrap(), Control::default());
        let schedule = cbla::score(&instance, &[vec![true]], &control).unwrap();
        let mut settings = StressSettings::default();
        (settings.security.outages, settings.security.emergency_rating) =
            (Some(Outages::Branches), RATING);
        let stressed =
            cbla::stress(&schedule, &instance, &settings, &control).unwrap().outages.unwrap();

        for (at, (found, from_matpower)) in found.iter().zip(&from_matpower).enumerate() {
            let mut rest = all.clone();
            rest[at].circuits -= 1;
            rest.retain(|element| element.circuits > 0);
            let without = write(&rest);
            assert_same(found, &solved(&without));
            assert_eq!(found.outage, from_matpower.outage);
            assert_all_near(&[from_matpower.loss_mw.unwrap()], &[found.loss_mw.unwrap()], 1e-4);

            let pair = stressed.list.iter().find(|pair| pair.outage == found.outage).unwrap();
            let mut expected = loadings(&without);
            expected.retain(|&loading| loading > 1.001 * RATING);
            assert!(pair.limits.iter().all(|limit| limit.kind == LimitKind::Flow), "{pair:?}");
            assert_eq!(pair.limits_broken, expected.len(), "seed {seed}: {pair:?}");
            let listed: Vec<f64> =
                pair.limits.iter().map(|limit| (1.0 + limit.excess) * RATING).collect();
            assert_all_near(&listed, &expected[..listed.len()], 1e-5);
        }
    }
}

fn listed(case: &Case, table: &str) -> cbla::Result<Vec<Outage>> {
    match Source::new("list.csv", table).outages(case, &Control::default())? {
        Outages::Listed(list) => Ok(list),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_table_names_circuits_and_transformers_as_their_file_does() {
    let three = |circuit| {
        format!(
            "1,2,3,'{circuit}',1,1,1,0,0,2,'Bank {circuit}',1\n0,0.1,100,0,0.1,100,0,0.1,100\n1\n1\n1"
        )
    };
    let case = read(&raw(&[
        ("bus", "1,'A',230,3\n2,'B',230,1\n3,'C',230,1"),
        ("branch", "1,2,'2 ',0,0.1\n2,1,'A',0,0.2\n1,2,'07',0,0.3"),
        ("transformer", &[three("N"), three("S")].join("\n")),
    ]));
    for (table, rows, name) in [
        ("from_bus,to_bus,circuit\n1,2,2", &[0][..], "branch 1 (1-2) circuit 2"),
        ("branch\n1-2-a", &[1], "branch 2 (2-1) circuit A"),
        ("from_bus,to_bus,circuit\n2,1,7.0", &[2], "branch 3 (1-2) circuit 07"),
        ("branch\nbank_s", &[6, 7, 8], "transformer 1-2-3 circuit S 'Bank S'"),
        ("element\n3-1-2-N", &[3, 4, 5], "transformer 1-2-3 circuit N 'Bank N'"),
        (
            "from_bus,to_bus,third_bus,circuit\n1,2,3,S",
            &[6, 7, 8],
            "transformer 1-2-3 circuit S 'Bank S'",
        ),
        ("branch\n5", &[4], "branch 5 (2-4) circuit N 'Bank N'"),
    ] {
        let outage = listed(&case, table).unwrap().remove(0);
        assert_eq!((&outage.branches[..], &*outage.name), (rows, name));
    }
    let message = listed(&case, "branch\n1-2-1").unwrap_err().to_string();
    assert!(message.contains("a circuit among '2', 'A', '07'"), "{message}");
}

#[test]
fn parallel_circuits_go_out_as_many_as_are_named() {
    let mut all = elements(1, 1);
    all[3].circuits = 3;
    let case = pandapower(&all);
    for (cell, left) in
        [("4", 2), ("3-4", 2), ("3-4-2 + 3-4-2", 2), ("3-4-1 + 3-4-3", 1), ("3-4-1 3-4-2 3-4-3", 0)]
    {
        let outages = Outages::Listed(listed(&case, &format!("branch\n{cell}")).unwrap());
        let mut rest = all.clone();
        rest[3].circuits = left;
        rest.retain(|element| element.circuits > 0);
        assert_same(&after(&case, &outages)[0], &solved(&pandapower(&rest)));
    }
}

#[test]
fn a_unit_may_go_out_with_its_only_line() {
    let text = |generators: &str, branches: &str| {
        raw(&[
            ("bus", "1,'A',230,3\n2,'B',230,1\n3,'C',230,2"),
            ("generator", generators),
            ("branch", branches),
        ])
    };
    let line = "1,2,'1',0.01,0.1,0,100";
    let case =
        read(&text("1,'1'\n3,'1',30,0,50,-50,1.08", &format!("{line}\n2,3,'1',0.01,0.1,0.2")));
    let found = after(
        &case,
        &Outages::Listed(listed(&case, "outage,branch,gen\nline,2,\nboth,2,2").unwrap()),
    );
    assert_eq!(found.len(), 1);
    assert_same(&found[0], &solved(&read(&text("1,'1'", line))));
}

#[test]
fn a_bus_with_a_store_or_a_load_of_the_day_is_not_empty() {
    let folder = Folder::new();
    priced(psse(&elements(0, 1))).save(folder.path("net.m")).unwrap();
    let skipped = |instance: &Instance| {
        let mut settings = StressSettings::default();
        settings.security.outages = Some(Outages::Branches);
        let schedule = cbla::score(instance, &[vec![true]], &Control::default()).unwrap();
        cbla::stress(&schedule, instance, &settings, &Control::default())
            .unwrap()
            .outages
            .unwrap()
            .skipped
    };
    let case = Case::load(folder.path("net.m")).unwrap();
    let mut instance = Instance::new(case.clone(), &[100.0]).unwrap();
    assert_eq!(skipped(&instance), 0);
    instance.set_stores(vec![Store::new(7, 5.0, 5.0)]).unwrap();
    assert_eq!(skipped(&instance), 2);
    let mut files = cbla::InstanceFiles::default();
    files.load = Some(folder.write("load.csv", "bus_2,bus_6\n50,5\n").path("load.csv"));
    assert_eq!(skipped(&Instance::load(case, &files, &Control::default()).unwrap()), 1);
}

/// Two lossless circuits of 40 MVA as one row, so the cheap unit can send only 40 MW. Bus 3 is empty.
#[test]
fn a_secure_dispatch_holds_the_circuit_that_is_left() {
    let text = "mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 2 2 70 0 0 0 1 1 0 230 1 1.05 0.95; 3 1 0 0 0 0 1 1 0 230 1 1.1 0.9];
        mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 0 0 99 -99 1 100 1 200 0];
        mpc.branch = [1 2 0 0.01 0 80 0 0 0 0 1 0 0; 2 3 0 0.1 0.1 0 0 0 0 0 1 0 0];
        mpc.branch_detail = [0 0 0 0 2 -1 0; 0 0 0 0 1 -1 0];
        mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];";
    let case = Case::from_bytes(Path::new("net.m"), text.as_bytes()).unwrap();
    let mut settings = OpfSettings::default();
    settings.security.outages = Some(Outages::Branches);
    let found = cbla::optimal_power_flow(&case, &settings, &Control::default()).unwrap();
    let report = found.outages.unwrap();
    assert_eq!((report.tried, report.broken), (2, 0));
    assert_all_near(&[found.cost], &[40.0 * 10.0 + 30.0 * 30.0], 5.0);
    for (rows, cause) in [("", "has 1 rows for 2"), ("0 0 0 0 2.5 -1 0;", "2.5 circuits")] {
        let text = text.replace("0 0 0 0 2 -1 0;", rows);
        let message =
            Case::from_bytes(Path::new("net.m"), text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains("line 5") && message.contains(cause), "{message}");
    }
}

/// Such a model's currents leave out the line's shunts, so it is judged as it was fitted.
#[test]
fn a_model_from_when_line_shunts_were_bus_shunts_serves_its_file() {
    let folder = Folder::new();
    let line =
        |shunts| raw(&[("shunt", shunts), ("branch", "1,2,'1',0.01,0.1,0.5,0,0,0,0,0,0,-0.125,1")]);
    let pooled = raw(&[
        ("shunt", "1,'1',1,0,25\n2,'1',1,0,12.5\n2,'2',1,0,0.1"),
        ("branch", "1,2,'1',0.01,0.1"),
    ]);
    folder
        .write("net.raw", line("2,'2',1,0,0.1"))
        .write("pooled.raw", pooled)
        .write("other.raw", line(""));
    folder.json("fit pooled.raw --samples 100 -o model.json");
    let errors = |case: &str| {
        folder.json(&format!("check model.json {case} --samples 100"))["approximations"].clone()
    };
    assert_eq!(errors("net.raw"), errors("pooled.raw"));
    folder.says("check model.json other.raw", 2, &["made for another case"]);
}
