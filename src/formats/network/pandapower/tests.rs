//! Small nets against the results of pandapower 3.5.6.

use std::path::Path;

use serde_json::{Map, Value, json};

use crate::{Case, Control, OpfSettings, PowerFlow, PowerFlowSettings, Result};

const FEEDER: &str = "bus vn_kv=66; bus vn_kv=66; bus vn_kv=11; ext_grid bus=0 vm_pu=1.02; \
    line from_bus=0 to_bus=1 length_km=15 r_ohm_per_km=0.12 x_ohm_per_km=0.38 c_nf_per_km=9 \
    max_i_ka=0.4; trafo hv_bus=1 lv_bus=2 sn_mva=30 vn_hv_kv=66 vn_lv_kv=11 vk_percent=10 \
    vkr_percent=0.4 pfe_kw=15 i0_percent=0.1; load bus=2 p_mw=18 q_mvar=5";

/// The feeder's file, with changes: `load p_mw=1` adds a load, and `load.0 p_mw=1` amends one.
fn net(changes: &str) -> Value {
    let mut tables = std::collections::BTreeMap::<&str, Vec<Map<String, Value>>>::new();
    for element in FEEDER.split(';').chain(changes.split(';')) {
        let mut words = element.split_whitespace();
        let Some(target) = words.next() else { continue };
        let (table, index) = target.split_once('.').unwrap_or((target, ""));
        let rows = tables.entry(table).or_default();
        let index = index.parse().unwrap_or(rows.len());
        rows.resize(rows.len().max(index + 1), Map::new());
        for (column, cell) in words.map(|word| word.split_once('=').unwrap()) {
            rows[index].insert(column.into(), serde_json::from_str(cell).unwrap_or(cell.into()));
        }
    }
    let mut entries = json!({ "sn_mva": 10, "version": "3.5.6" });
    for (name, rows) in tables {
        let columns: std::collections::BTreeSet<&String> =
            rows.iter().flat_map(Map::keys).collect();
        let cells =
            |row: &Map<_, Value>| Vec::from_iter(columns.iter().map(|&c| row.get(c).cloned()));
        let data: Vec<_> = rows.iter().map(cells).collect();
        let split =
            json!({ "columns": columns, "index": Vec::from_iter(0..rows.len()), "data": data });
        entries[name] = json!({ "_class": "DataFrame", "_object": split.to_string() });
    }
    json!({ "_class": "pandapowerNet", "_object": entries })
}

fn read(file: impl ToString) -> Result<Case> {
    Case::from_bytes(Path::new("net.json"), file.to_string().as_bytes())
}

fn solve(case: &Case) -> PowerFlow {
    crate::power_flow(case, &PowerFlowSettings::default()).unwrap()
}

/// The last bus of the feeder's magnitude and angle, and the first external grid's output.
#[test]
fn power_flows_match_runpp() {
    let expected: &[(&str, [f64; 3])] = &[
        ("", [0.983120, -4.62380, 18.21208]),
        ("gen bus=2 p_mw=4 vm_pu=1.01; sgen bus=2 p_mw=2 q_mvar=1", [1.010000, -3.08783, 12.09274]),
        ("sgen bus=0 p_mw=2 q_mvar=1", [0.983120, -4.62380, 16.21208]),
        (
            "gen bus=2 p_mw=4 vm_pu=1.01 in_service=false; sgen bus=2 p_mw=2 q_mvar=1",
            [0.989854, -4.09540, 16.16664],
        ),
        ("gen bus=2 p_mw=-3 vm_pu=0.99", [0.990000, -5.44803, 21.26575]),
        ("gen bus=0 p_mw=5 vm_pu=1.02", [0.983120, -4.62380, 13.21208]),
        (
            "ext_grid.0 in_service=false; gen bus=0 p_mw=0 vm_pu=1.03 slack=true; gen bus=0 \
             p_mw=2 vm_pu=1.03",
            [0.993575, -4.53061, 0.00000],
        ),
        ("ext_grid bus=0 vm_pu=1.02 va_degree=40 in_service=false", [0.983120, -4.62380, 18.21208]),
        ("ext_grid bus=2 vm_pu=1.0 va_degree=-2", [1.000000, -2.00000, 8.09603]),
        (
            "trafo.0 tap_changer_type=Ratio tap_neutral=0 tap_pos=-2 tap_step_percent=1.5 \
             tap_side=lv",
            [0.953626, -4.62380, 18.21208],
        ),
        (
            "trafo.0 tap_changer_type=Ratio tap_neutral=0 tap_pos=-2 tap_step_percent=1.5",
            [0.983120, -4.62380, 18.21208],
        ),
        (
            "trafo.0 tap_changer_type=Ratio tap_neutral=0 tap_pos=-2 tap_step_percent=1.5 \
             tap_side=hv tap2_side=lv tap2_changer_type=Ratio tap2_neutral=0 tap2_pos=3 \
             tap2_step_percent=1 tap2_step_degree=30",
            [1.041537, -3.57875, 18.20963],
        ),
        (
            "motor bus=2 pn_mech_mw=3 cos_phi=0.8 efficiency_percent=90 loading_percent=75",
            [0.971319, -5.29378, 20.78523],
        ),
        ("ward bus=2 ps_mw=1 qs_mvar=0.5 pz_mw=2 qz_mvar=-3", [0.991976, -5.44133, 21.23086]),
        (
            "xward bus=2 ps_mw=1 qs_mvar=0.5 pz_mw=2 qz_mvar=1 r_ohm=0.1 x_ohm=2 vm_pu=1.01",
            [0.981320, -5.42045, 21.20462],
        ),
        (
            "impedance from_bus=0 to_bus=2 rft_pu=0.02 xft_pu=0.2 sn_mva=20 bf_pu=0.05 bt_pu=0.05",
            [0.999415, -3.13051, 18.13614],
        ),
        ("load.0 const_z_p_percent=30 const_z_q_percent=80", [0.983909, -4.57828, 18.03521]),
        (
            "bus vn_kv=33; load bus=3 p_mw=6 q_mvar=2; trafo3w hv_bus=1 mv_bus=3 lv_bus=2 \
             vn_hv_kv=66 vn_mv_kv=33 vn_lv_kv=11 sn_hv_mva=20 sn_mv_mva=20 sn_lv_mva=10 \
             vk_hv_percent=9 vk_mv_percent=4 vk_lv_percent=10 vkr_hv_percent=0.3 \
             vkr_mv_percent=0.2 vkr_lv_percent=0.3 pfe_kw=10 i0_percent=0.2",
            [0.980025, -4.64298, 24.34221],
        ),
        (
            "dcline from_bus=0 to_bus=2 p_mw=8 loss_percent=5 loss_mw=0.2 vm_from_pu=1.02 \
             vm_to_pu=1.01",
            [1.010000, -2.71895, 18.67591],
        ),
        (
            "dcline from_bus=0 to_bus=2 p_mw=-8 loss_percent=5 loss_mw=0.2 vm_from_pu=1.02 \
             vm_to_pu=1.01",
            [1.010000, -6.80212, 18.98100],
        ),
    ];
    for (changes, [vm_pu, va_deg, grid_mw]) in expected {
        let from_file = read(net(changes)).unwrap();
        let from_python = Case::from_pandapower("net", &net(changes).to_string()).unwrap();
        let written = Case::from_bytes(Path::new("net.m"), from_file.to_matpower().as_bytes());
        for case in [&from_file, &from_python, &written.unwrap()] {
            let bus = &solve(case).buses[2];
            let is_near = (bus.vm_pu - vm_pu).abs() < 1e-6 && (bus.va_deg - va_deg).abs() < 1e-5;
            assert!(is_near, "{changes}: {bus:?}");
        }
        let gens = changes.split(';').filter(|own| own.trim().starts_with("gen ")).count();
        for grid in [&solve(&from_file).generators[gens], &solve(&from_python).generators[0]] {
            assert!((grid.p_mw - grid_mw).abs() < 1e-5, "{changes}: {grid:?}");
        }
    }
}

#[test]
fn dispatches_match_runopp() {
    let priced = "poly_cost element=0 et=ext_grid cp1_eur_per_mw=20; \
        bus.1 min_vm_pu=0.9 max_vm_pu=1.1; bus.2 min_vm_pu=0.9 max_vm_pu=1.1";
    let expected: &[(&str, f64)] = &[
        (
            "gen bus=2 p_mw=1 vm_pu=1 min_p_mw=0 min_q_mvar=-20 max_q_mvar=20 \
             controllable=true ; poly_cost element=0 et=gen cp1_eur_per_mw=0 \
             cp2_eur_per_mw2=1",
            260.983,
        ),
        (
            "gen bus=2 p_mw=1 vm_pu=1 min_p_mw=0 min_q_mvar=-20 max_q_mvar=20 \
             controllable=true max_p_mw=9; pwl_cost element=0 et=gen \
             points=[[2,5,10],[5,9,30]]",
            312.113,
        ),
        (
            "gen bus=2 p_mw=1 vm_pu=1 min_p_mw=0 min_q_mvar=-20 max_q_mvar=20 \
             controllable=true max_p_mw=0 max_vm_pu=0.93 min_vm_pu=0.9",
            367.311,
        ),
        ("sgen bus=2 p_mw=3 q_mvar=1", 302.982),
        (
            "load bus=1 p_mw=1 q_mvar=0 controllable=true min_p_mw=0 max_p_mw=6 \
             min_q_mvar=0 max_q_mvar=2; poly_cost element=1 et=load cp1_eur_per_mw=-35",
            276.345,
        ),
        (
            "gen bus=2 p_mw=1 vm_pu=1 min_p_mw=0 min_q_mvar=-20 max_q_mvar=20 \
             controllable=true max_p_mw=30; poly_cost element=0 et=gen cp1_eur_per_mw=50; \
             line.0 max_loading_percent=25; ext_grid.0 vm_pu=1",
            561.366,
        ),
    ];
    for (changes, cost) in expected {
        let case = read(net(&format!("{priced}; {changes}"))).unwrap();
        let found = crate::optimal_power_flow(&case, &OpfSettings::default(), &Control::default());
        let found = found.unwrap().cost;
        assert!((found / cost - 1.0).abs() < 2e-4, "{changes}: {found}");
        assert!(case.cost_warnings()[0].contains("MVA at nominal voltage"));
    }
}

#[test]
fn loading_is_that_of_the_derated_current() {
    let percent = solve(&read(net("line.0 df=0.5")).unwrap()).branches[0].loading_percent;
    assert!((percent.unwrap() - 83.209306).abs() < 1e-5, "{percent:?}");
}

#[test]
fn only_a_slack_energises_a_feeder() {
    for source in ["sgen bus=2 p_mw=0.1 q_mvar=0", "gen bus=2 p_mw=18 vm_pu=1"] {
        let case =
            read(net(&format!("{source}; switch bus=1 element=0 et=l closed=false"))).unwrap();
        assert_eq!(solve(&case).stranded_buses, [2, 3]);
        assert!(case.warnings().iter().any(|warning| warning.contains("gen 0: no path")));
    }
}

/// On a base of 1 MVA the switch carries 18 p.u.
#[test]
fn a_closed_switch_makes_two_buses_one() {
    let gens = "gen bus=2 p_mw=1 vm_pu=1.0; gen bus=3 p_mw=1 vm_pu=1.01";
    let mut file = net(&format!("bus vn_kv=11; load.0 bus=3; switch bus=2 element=3 et=b; {gens}"));
    file["_object"]["sn_mva"] = 1.into();
    let case = read(file).unwrap();
    let (flow, twin) = (solve(&case), solve(&read(net("gen bus=2 p_mw=2 vm_pu=1.01")).unwrap()));
    assert!((flow.buses[3].va_deg - twin.buses[2].va_deg).abs() < 2e-5);
    let made_mvar = flow.generators[0].q_mvar + flow.generators[1].q_mvar;
    assert!((made_mvar - twin.generators[0].q_mvar).abs() < 1e-4);
    assert!(case.warnings().iter().any(|warning| warning.contains("different voltage set points")));
}

#[test]
fn what_is_lost_is_named_before_all_else() {
    for (changes, named) in [
        ("vsc bus=1 in_service=true", "vsc 0: not modelled"),
        ("heat_pump bus=1", "heat_pump 0: not modelled"),
        ("controller in_service=false; controller in_service=true", "controller 1: not run"),
        ("load.0 p_winter_mw=25", "load column p_winter_mw"),
        ("load.0 const_i_percent=50", "load 0: the constant-current part"),
        ("trafo.0 tap_dependent_impedance=true", "trafo 0: tap_dependent_impedance"),
        ("sgen bus=1 p_mw=1 q_mvar=0 reactive_capability_curve=true", "capability curve"),
        ("impedance from_bus=0 to_bus=1 rft_pu=0 xft_pu=1 xtf_pu=2 sn_mva=9", "by direction"),
        ("pwl_cost element=0 et=ext_grid points=[[0,1,5],[2,3,6]]", "pwl_cost 0: its points"),
    ] {
        let warnings = read(net(changes)).unwrap().warnings();
        assert!(warnings[0].contains(named), "{changes}: {warnings:?}");
    }
    let mut file = net("measurement value=3; res_bus vm_pu=1; trafo.0 vk0_percent=9");
    assert_eq!(read(&file).unwrap().lost_data, [""; 0]);
    file["_object"]["user_pf_options"] = json!({ "distributed_slack": true, "numba": false });
    let lost = read(file).unwrap().lost_data;
    assert!(lost.len() == 1 && lost[0].contains("distributed_slack"), "{lost:?}");
}

#[test]
fn pythons_words_for_no_number_are_empty_cells() {
    let mut file = net("bus.0 name=NaN\\\"Infinity");
    file["_object"]["std_types"] = json!({ "line": { "own": { "q_mm2": "A", "alpha": "B" } } });
    let text = file.to_string().replace("\"A\"", "NaN").replace("\"B\"", "-Infinity");
    assert_eq!(read(text).unwrap().buses[0].name, "NaN\\\"Infinity");
}

#[test]
fn broken_nets_are_refused_with_element_and_cause() {
    let mut old = net("");
    old["_object"]["version"] = "1.6.1".into();
    for (file, cause) in [
        (old, "version 1, which has powers in kW"),
        (net("load bus=1 p_kw=400 q_kvar=90"), "load 1 has no p_mw"),
        (net("load.0 bus=7"), "load 0 has bus = 7; give an index of the bus table"),
        (net("line.0 x_ohm_per_km=high"), "line 0 has x_ohm_per_km = \"high\"; give a number"),
        (net("trafo.0 vkr_percent=12"), "give at most vk_percent"),
        (net("switch bus=2 element=0 et=l closed=false"), "give a line that ends at its bus"),
        (net("gen bus=1 p_mw=1 vm_pu=1 min_p_mw=3 max_p_mw=2"), "gen 0: generator 1 has Pmin"),
    ] {
        let error = read(file).unwrap_err().to_string();
        assert!(error.starts_with("net.json: ") && error.contains(cause), "{error}");
    }
    assert!(read(net("line from_bus=0 to_bus=1 in_service=false")).is_ok());
}

#[test]
fn a_controllable_load_matches_a_digest_that_counts_it_as_bus_load() {
    let stored = read(net("")).unwrap().id();
    let controllable = "load.0 controllable=true min_p_mw=0 max_p_mw=20";
    assert!(read(net(controllable)).unwrap().as_stored(&stored).is_some());
    assert!(read(net(&format!("{controllable} p_mw=17"))).unwrap().as_stored(&stored).is_none());
}

#[test]
fn samples_vary_a_controllable_load_as_a_load() {
    let case = read(net("load.0 controllable=true min_p_mw=0 max_p_mw=20")).unwrap();
    let mut settings = crate::FitSettings::default();
    settings.sampling.samples = 50;
    settings.sampling.region.vary = crate::Vary::Loads;
    let model = crate::fit(&case, &settings, &Control::default()).unwrap();
    assert_eq!(model.features, ["p_3", "q_3"]);
    // 18 MW and 5 MVAr, 30% either way, on 10 MVA.
    for (found, load_pu) in model.feature_ranges.iter().zip([1.8, 0.5]) {
        assert!((found.0 + 1.3 * load_pu).abs() + (found.1 + 0.7 * load_pu).abs() < 1e-12);
    }
}

/// The rated current is sn_mva over the winding's own voltage.
#[test]
fn a_transformers_loading_is_of_its_own_rated_currents() {
    let flow = solve(&read(net("trafo.0 vn_hv_kv=69 vn_lv_kv=11.5")).unwrap());
    let (transformer, high_kv) = (&flow.branches[1], 66.0 * flow.buses[1].vm_pu);
    let by_hand =
        100.0 * transformer.p_from_mw.hypot(transformer.q_from_mvar) / high_kv * 69.0 / 30.0;
    assert!((transformer.loading_percent.unwrap() - by_hand).abs() < 1e-9);
}

#[test]
fn elements_keep_names_that_tell_them_apart() {
    let sgens =
        ["Wind", "PV", "PV", "1"].map(|name| format!("sgen bus=2 p_mw=1 q_mvar=0 name={name}"));
    let case = read(net(&format!("line.0 name=North; {}", sgens.join(";")))).unwrap();
    let names: Vec<&str> = case.generators.iter().map(|unit| &*unit.name).collect();
    assert_eq!(names, ["", "Wind", "PV (sgen 1)", "PV (sgen 2)", "1 (sgen 3)"]);
    assert_eq!((case.generator_row("1"), case.generator_row("wind")), (Ok(0), Ok(1)));
    assert_eq!(case.branch_label(0), "branch 1 (1-2) 'North'");
}

#[test]
fn a_battery_gives_only_what_it_has_taken() {
    let case = read(net(
        "poly_cost element=0 et=ext_grid cp2_eur_per_mw2=1; ext_grid.0 min_p_mw=0 max_p_mw=50; \
         storage bus=2 p_mw=0 q_mvar=0 name=Cell controllable=true min_p_mw=-9 max_p_mw=8 \
         min_q_mvar=0 max_q_mvar=0 min_e_mwh=1 max_e_mwh=12 soc_percent=25",
    ));
    let instance = crate::Instance::new(case.unwrap(), &[20.0, 6.0]).unwrap();
    let store = &instance.stores()[0];
    assert_eq!((&*store.name, store.charge_mw, store.discharge_mw), ("Cell", 8.0, 9.0));
    let schedule = crate::commit(&instance, &Default::default(), &Control::default()).unwrap();
    for (hour, (mw, mwh)) in schedule.hours.iter().zip([(2.0, 1.0), (-2.0, 3.0)]) {
        assert!(
            (hour.storage_mw[0] - mw).abs() + (hour.stored_mwh[0] - mwh).abs() < 1e-2,
            "{hour:?}"
        );
        assert_eq!(hour.p_mw[1], 0.0);
    }
}
