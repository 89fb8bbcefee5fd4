//! MATPOWER files of the first version, and faults in fields that a power flow does not use.

use crate::psse::fed_through;
use crate::support::{Folder, assert_near};

/// Units at $15 and $45/MWh, at either end of a line, serve 90 MW at bus 2.
const CASE: &str = "function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.05 0.95; 2 1 90 10 0 0 1 1 0 110 1 1.05 0.95];
mpc.gen = [1 90 0 80 -80 1 100 1 150 0; 2 0 0 80 -80 1 100 1 150 0];
mpc.branch = [1 2 0 0.15 0 0 0 0 0 0 1];
mpc.gencost = [
  1 0 0 2 0 0 150 2250 0 0;
  2 0 0 2 45 0 0 0 0 0];
";

fn saved(text: &str) -> Folder {
    let folder = Folder::new();
    folder.write("pair.m", text);
    folder
}

#[test]
fn a_solved_case_of_version_1_has_flows_where_version_2_has_angle_limits() {
    let solved = CASE.replace("0 0 1];", "0 0 1 1 3 -1 -2.9];");
    let cost = |text: &str| saved(text).json("opf pair.m")["cost"].clone();
    assert_near(&cost(&solved.replace("'2'", "'1'")), 1350.0, 1e-3);
    let returned = solved.replace("mpc =", "[baseMVA, bus, gen, branch, gencost] =");
    assert_near(&cost(&returned.replace("mpc.", "")), 1350.0, 1e-3);
    // 3 degrees carry under 40 MW.
    assert!(cost(&solved).as_f64().unwrap() > 40.0 * 15.0 + 50.0 * 45.0);
}

#[test]
fn a_repeated_cost_point_counts_once() {
    let folder = saved(&CASE.replace("2 0 0 150 2250 0 0", "3 0 0 0 0 150 2250"));
    assert_near(&folder.json("opf pair.m")["cost"], 1350.0, 1e-3);
}

#[test]
fn a_power_flow_is_not_refused_over_what_it_does_not_use() {
    for (old, new, warning, optimiser_code) in [
        ("110 1 1.05", "110 -1 1.05", "area or zone of bus 1, 2", 0),
        ("mpc.baseMVA", "mpc.bus_name = {'A'}; mpc.baseMVA", "1 names for 2 rows", 0),
        ("0 0 0 0 0];", "0 0 0 0 0; 2 0 0 2 1 0 0 0 0 0];", "3 rows for 2 generators", 2),
        ("2 0 0 150 2250", "2 150 2250 0 0", "line 8: row 1 of mpc.gencost has cost points", 2),
        ("2 0 0 2 45", "3 0 0 2 45", "no cost is read for generator 2", 2),
    ] {
        let folder = saved(&CASE.replace(old, new));
        let flow = folder.json("pf pair.m");
        assert_near(&flow["buses"][1]["vm_pu"], fed_through(0.15, 90.0, 10.0), 1e-7);
        folder.says("opf pair.m", optimiser_code, &[warning]);
    }
}
