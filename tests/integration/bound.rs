//! Lower bounds, and what the command says of their gaps.

use crate::support::{Folder, assert_near};

/// The three buses of Lesieutre, Molzahn, Borden and DeMarco, which are PGLib's `case3_lmbd` at a
/// rating of 50 MVA.
fn three_buses(rating_mva: f64) -> Folder {
    let bus =
        |number, kind, mw, mvar| format!("{number} {kind} {mw} {mvar} 0 0 1 1 0 240 1 1.1 0.9;");
    let generator = |bus, most_mw| format!("{bus} 0 0 1000 -1000 1 100 1 {most_mw} 0;");
    let case = format!(
        "function mpc = three\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{}];\nmpc.gen = [{}];\n\
         mpc.gencost = [2 0 0 3 0.11 5 0; 2 0 0 3 0.085 1.2 0; 2 0 0 3 0 0 0];\n\
         mpc.branch = [1 3 0.065 0.62 0.45 0 0 0 0 0 1 -30 30;\n\
         3 2 0.025 0.75 0.7 {rating_mva} 0 0 0 0 1 -30 30; 1 2 0.042 0.9 0.3 0 0 0 0 0 1 -30 30];\n",
        [bus(1, 3, 110, 40), bus(2, 2, 110, 40), bus(3, 2, 95, 50)].concat(),
        [generator(1, 2000), generator(2, 2000), generator(3, 0)].concat(),
    );
    let folder = Folder::new();
    folder.write("three.m", case);
    folder
}

#[test]
fn the_semidefinite_gap_of_three_buses_is_the_published_one() {
    // Coffrin, Hijazi and Van Hentenryck give 0.39%; PGLib gives 1.32% for second-order cones.
    let folder = three_buses(50.0);
    let optimum = folder.json("opf three.m");
    assert_near(&optimum["cost"], 5812.64, 0.01);
    assert_near(&optimum["gap"], 0.0039, 5e-5);
    assert_eq!(optimum["proven_global"], false);
    folder.says("opf three.m", 0, &["(gap 0.39%)", "save at most 0.39%"]);
    assert!(folder.json("opf three.m --no-bound")["lower_bound"].is_null());
}

#[test]
fn an_exact_relaxation_proves_the_optimum_global() {
    let folder = three_buses(60.0);
    folder.says("opf three.m", 0, &["proven global"]);
    for flags in ["case14", "case30", "case24 --switched-shunts", "case118 --shed-price 35"] {
        let optimum = folder.json(&format!("opf {flags}"));
        assert_near(&optimum["gap"], 5e-5, 5e-5);
        assert_eq!(optimum["proven_global"], true, "{flags}");
    }
}

#[test]
fn the_gap_of_a_secure_result_is_split() {
    let folder = Folder::new();
    folder.write("load.csv", "load_mw\n1900\n2400\n");
    for (command, key) in [("uc case24 --load load.csv", "total_cost"), ("opf case30", "cost")] {
        let secure = format!("{command} --load-error 0.03 --risk 0.05");
        let (plain, split) = (folder.json(command), folder.json(&secure));
        let least = plain[key].as_f64().unwrap();
        assert!(
            plain["cost_without_security"].is_null()
                && split[key].as_f64().unwrap() > 1.001 * least
        );
        assert_near(&split["cost_without_security"], least, 1e-3 * least);
        assert_near(&split["lower_bound"], plain["lower_bound"].as_f64().unwrap(), 1e-3 * least);
        folder.says(&secure, 0, &["is what security costs", "is unproven"]);
    }
}
