//! Piecewise fits, the risk at the optima, and the quantities that only limits need.

use cbla::{
    Case, Constraints, Control, Error, FitSettings, Model, Optimiser, PowerFlowSettings, Risk,
    SampleSettings, Samples,
};
use microlp::{ComparisonOp, OptimizationDirection, Problem};
use serde_json::Value;

use crate::support::{Folder, assert_all_near, each};

/// Evenly spread over -1 to 1, by SplitMix64.
fn uniform(seed: u64, index: usize) -> f64 {
    let mut bits = seed.wrapping_add((index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    for factor in [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb] {
        bits = (bits ^ (bits >> 30)).wrapping_mul(factor);
    }
    (bits >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}

fn mean(answer: &Value, key: &str) -> f64 {
    let values = each(&answer["approximations"], key);
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn samples_alone_give_back_their_planes() {
    let truth = |x: &[f64]| {
        let (a, b) = (x[0] - 2.0 * x[3] + 0.5 * x[7], x[1] + x[2] - x[9]);
        [a.abs() + 0.3 * b, a.max(b).max(-a - b), -a.abs(), a + b]
    };
    let point = |row: usize| -> Vec<f64> { (0..10).map(|k| uniform(7, 10 * row + k)).collect() };
    let values = (0..600).flat_map(|row| [point(row), truth(&point(row)).to_vec()].concat());
    let names = ["kink", "corner", "ridge", "plane"].map(String::from).to_vec();
    let features = (0..10).map(|k| format!("p_{k}")).collect();
    let samples = Samples::new(features, names, values.collect()).unwrap();
    let mut settings = FitSettings::default();
    settings.pieces = 5;
    let model = cbla::fit_samples(&samples, &settings, &Control::default()).unwrap();
    // Over and under for each. A convex shape is of no use below, and a concave one above.
    let pieces: Vec<usize> = model.approximations.iter().map(|one| one.pieces().count()).collect();
    assert!(matches!(pieces[..], [2..=5, 1, 3..=5, 1, 1, 2..=5, 1, 1]), "{pieces:?}");
    for row in 600..700 {
        let found = model.predict(&point(row)).unwrap();
        assert_all_near(&[found[0], found[2], found[5], found[6]], &truth(&point(row)), 5e-3);
    }
}

#[test]
fn pieces_cut_the_error_at_the_same_rate() {
    let folder = Folder::new();
    folder.json("sample case24 --quantity i_* --samples 3000 -o samples.npz");
    for (source, gain) in [
        ("case24 --quantity i_*", 8.0),
        ("case24 --quantity i_* --slope taylor", 8.0),
        ("case24 --quantity s_1* --loss linear", 5.0),
        ("--from samples.npz", 5.0),
    ] {
        let [one, four] = [1, 4].map(|pieces| {
            folder.json(&format!("fit {source} --risk 0.02 --pieces {pieces} -o model.npz"));
            folder.json("check model.npz case24 --samples 4000")
        });
        let errors = [&one, &four].map(|check| mean(check, "mean_abs_error"));
        assert!(errors[0] > gain * errors[1], "{source}: {errors:?}");
        assert!((0.015..0.025).contains(&mean(&four, "violation_rate")), "{source}");
    }
    let joint = folder.json("fit case24 --risk 0.05 --joint --pieces 3 --held-out 4000");
    assert!((0.03..0.07).contains(&joint["joint_violation_rate"].as_f64().unwrap()));
}

#[test]
fn every_loss_takes_pieces() {
    let folder = Folder::new();
    for loss in ["quadratic", "linear", "hard", "hard-squared", "exponential"] {
        let line = format!("fit case24 --quantity i_3_24 --samples 400 --loss {loss} --pieces");
        let [one, three] = [1, 3].map(|pieces| folder.json(&format!("{line} {pieces}")));
        // Losses in the first power of the error fall less than those in its square.
        assert!(mean(&three, "objective") < 0.6 * mean(&one, "objective"), "{loss}");
        assert!(mean(&three, "violated") == 0.0 || !loss.starts_with("hard"), "{loss}");
    }
    let sweep = |pieces| {
        let line = format!("sweep case24 --quantity i_3_24 --alpha 10 --pieces {pieces}");
        each(&folder.json(&line)["points"], "mean_abs_error")[0]
    };
    assert!(sweep(3) < 0.6 * sweep(1));
}

#[test]
fn a_piecewise_model_is_stored_whole_and_exports_a_row_for_each_piece() {
    let folder = Folder::new();
    for (options, version) in [("--pieces 1", 1), ("--pieces 3 --report page.html", 2)] {
        folder.json(&format!("fit case24 --samples 300 {options} -o model.json"));
        assert!(folder.read("model.json").contains(&format!("\"version\":{version}")));
    }
    assert!(folder.read("page.html").contains("pieces"));
    folder.json("fit case24 --samples 300 --pieces 3 --threads 1 -o model.npz");
    let [model, packed] =
        ["model.json", "model.npz"].map(|name| Model::load(folder.path(name)).unwrap());
    assert_eq!(model, packed);

    let rows = model.constraints(&Case::load("case24").unwrap()).unwrap();
    assert_eq!(rows.b.len(), model.approximations.iter().flat_map(|one| one.pieces()).count());
    let place = model.approximations.iter().position(|one| one.quantity == "i_3_24").unwrap();
    let excesses =
        (0..rows.b.len()).filter(|&row| rows.names[row].starts_with("i_3_24_max")).map(|row| {
            rows.a[row].iter().zip(&rows.upper).map(|(a, x)| a * x).sum::<f64>() - rows.b[row]
        });
    // The transformer is rated 400 MVA.
    let predicted = model.predict(&rows.upper).unwrap()[place];
    assert!((excesses.fold(f64::MIN, f64::max) - (predicted - 4.0)).abs() < 1e-12);
}

#[test]
fn stored_piecewise_models_open() {
    for name in ["model-v2.json", "model-v2.npz"] {
        let model = Model::load(format!("tests/fixtures/{name}")).unwrap();
        // The largest of x and -2 x, and the least of 1 + x and 1 - x.
        assert_all_near(&model.predict(&[0.5]).unwrap(), &[0.5, 0.5], 1e-12);
        assert_all_near(&model.predict(&[-0.25]).unwrap(), &[0.5, 0.75], 1e-12);
    }
}

#[test]
fn apparent_power_and_reactive_output_agree_with_the_power_flow() {
    let (case, control) = (Case::load("case14").unwrap(), Control::default());
    let flow = cbla::power_flow(&case, &PowerFlowSettings::default()).unwrap();
    let mut settings = SampleSettings::default();
    settings.quantities = ["qg_*", "s_2_1", "pf_2_1", "qf_2_1"].map(String::from).to_vec();
    (settings.samples, settings.region.spread) = (1, 0.0);
    let centre = cbla::sample(&case, &settings, &control).unwrap();
    let outputs: Vec<f64> = flow.generators.iter().map(|unit| unit.q_mvar / 100.0).collect();
    assert_all_near(&centre.values()[..5], &outputs, 1e-7);
    assert_all_near(&centre.values()[5..6], &[centre.values()[6].hypot(centre.values()[7])], 1e-12);

    // The unit at bus 2 gives at most 50 Mvar.
    let folder = Folder::new();
    let held = folder.json("sample case14 --quantity qg_2 --q-limits --spread 0.5");
    assert_all_near(&each(&held["quantities"], "max"), &[0.5], 1e-5);
    // Right slopes leave only the second order, so a tenth of the spread leaves a hundredth.
    let [wide, narrow] = [0.01, 0.001].map(|spread| {
        let line = "fit case14 --quantity qg_* --quantity s_* --slope taylor -o model.json";
        folder.json(&format!("{line} --spread {spread}"));
        each(
            &folder.json("check model.json case14 --samples 100")["approximations"],
            "taylor_mean_abs_error",
        )
    });
    assert!(wide.iter().zip(narrow).all(|(wide, narrow)| narrow < 0.02 * wide + 1e-8));
}

fn by_microlp(rows: &Constraints, seed: u64) -> Vec<f64> {
    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let variable = |k: usize| problem.add_var(uniform(seed, k), (rows.lower[k], rows.upper[k]));
    let x: Vec<_> = (0..rows.features.len()).map(variable).collect();
    for (row, &b) in rows.a.iter().zip(&rows.b) {
        let terms: Vec<_> = x.iter().copied().zip(row.iter().copied()).collect();
        problem.add_constraint(&terms, ComparisonOp::Le, b);
    }
    let outcome = problem.solve().unwrap();
    x.iter().map(|&x| outcome.solution().unwrap().var_value(x)).collect()
}

#[test]
fn the_callers_optima_keep_within_the_limits() {
    let (case, control) = (Case::load("case30").unwrap(), Control::default());
    let mut settings = FitSettings::default();
    settings.sampling.quantities = vec!["i_6_8".into(), "i_21_22".into()];
    settings.risk = Some(Risk::new(0.02));
    // Both lines are rated 32 MVA.
    let largest_currents = |settings: &FitSettings| -> Vec<f64> {
        let rows = cbla::fit(&case, settings, &control).unwrap().constraints(&case).unwrap();
        let optima = (0..300).flat_map(|seed| by_microlp(&rows, seed << 32)).collect();
        let mut sampling = settings.sampling.clone();
        sampling.points = Some(Samples::new(rows.features.clone(), Vec::new(), optima).unwrap());
        let flows = cbla::sample(&case, &sampling, &control).unwrap();
        let samples = flows.values().chunks(rows.features.len() + 2);
        samples.map(|row| row[row.len() - 1].max(row[row.len() - 2]) / 0.32).collect()
    };
    let count_over = |loadings: &[f64], level| loadings.iter().filter(|&&x| x > level).count();
    assert!(count_over(&largest_currents(&settings), 1.001) > 15);
    settings.at_optima = Some(Optimiser::custom(|rows, seeds| {
        Ok(seeds.iter().map(|&seed| by_microlp(rows, seed)).collect())
    }));
    let loadings = largest_currents(&settings);
    assert!(count_over(&loadings, 1.001) <= 6 && count_over(&loadings, 0.98) > 100);

    settings.at_optima = Some(Optimiser::custom(|_, _| Ok(vec![vec![0.0]])));
    assert!(matches!(cbla::fit(&case, &settings, &control), Err(Error::Input(_))));
    settings.at_optima = Some(Optimiser::custom(|_, _| Ok(Vec::new())));
    assert!(matches!(cbla::fit(&case, &settings, &control), Err(Error::NoSolution(_))));
}

#[test]
fn the_command_fits_and_checks_at_the_optima() {
    let folder = Folder::new();
    let rate = |options: &str| {
        folder.json(&format!("fit case30 --risk 0.01{options} -o model.json"));
        let check = folder.json("check model.json case30 --at-optima");
        check["at_optima"]["violation_rate"].as_f64().unwrap()
    };
    // HiGHS, with objectives of its own, finds 17%.
    assert!((0.12..0.22).contains(&rate("")));
    folder.says("export model.json case30 -o limits.lp", 0, &["Nothing is promised at an optimum"]);
    assert!(rate(" --at-optima") <= 0.01);
    folder.says("export model.json case30 -o limits.lp", 0, &["At most 1% of the optima"]);
    let model = folder.read("model.json");
    assert!(rate(" --at-optima --threads 1") <= 0.01 && folder.read("model.json") == model);

    // Five samples come near few limits, so the optima must bring the others back.
    let screened = folder.json("fit case30 --screen --samples 5");
    assert!(rate(" --at-optima --screen --samples 5") <= 0.01);
    let count = Model::load(folder.path("model.json")).unwrap().approximations.len();
    assert!(count > screened["approximations"].as_array().unwrap().len());
}

#[test]
fn limits_that_clash_are_named() {
    // Bus 26 hangs on one line of 16 MVA.
    let folder = Folder::new();
    folder.write("ranges.csv", "bus,p_min_mw,p_max_mw\n26,20,22\n");
    let region = "case30 --ranges ranges.csv --quantity i_25_26 --quantity i_1_2 --risk 0.01";
    let words = ["leave no point", "meets i_25_26_max;"];
    folder.says(&format!("fit {region} --at-optima"), 1, &words);
    folder.json(&format!("fit {region} -o model.json"));
    folder.says("export model.json case30 -o limits.lp", 0, &words);
    folder.says("check model.json case30 --at-optima", 1, &words);

    let mut rows = Constraints::default();
    (rows.features, rows.lower, rows.upper) = (vec!["p_1".into()], vec![-1.0], vec![1.0]);
    rows.names = ["a_max", "b_max", "b_max_2", "c_min"].map(String::from).to_vec();
    (rows.a, rows.b) = ([1.0, 1.0, 1.0, -1.0].map(|a| vec![a]).to_vec(), vec![0.6, 0.9, 0.2, -0.5]);
    assert_eq!(rows.clashing_limits(), ["b_max", "c_min"]);
}

#[test]
fn bad_settings_are_refused() {
    let folder = Folder::new();
    folder.says("fit case30 --pieces 0", 2, &["0 pieces", "1 to 100"]);
    folder.says("fit case30 --at-optima", 2, &["--risk"]);
    folder.says("fit case30 --risk 0.01 --at-optima --quantity loss", 2, &["has a limit"]);
    folder.says("sample case30 --quantity qg_3", 2, &["hold the voltage"]);
}
