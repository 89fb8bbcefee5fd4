//! Sampling, fitting, calibration and checking.

use cbla::{
    Balance, Case, Control, GeneratorBuses, PowerFlowSettings, Region, SampleSettings, Samples,
};

use crate::support::{Folder, assert_all_near, assert_near, each};

fn draw(case: &Case, change: impl FnOnce(&mut Region)) -> Samples {
    let mut settings = SampleSettings::default();
    (settings.samples, settings.quantities) = (21, vec!["vm_*".into(), "loss".into()]);
    change(&mut settings.region);
    cbla::sample(case, &settings, &Control::default()).unwrap()
}

fn column(samples: &Samples, name: &str) -> Vec<f64> {
    let names = [samples.features(), samples.quantities()].concat();
    samples
        .values()
        .chunks(names.len())
        .map(|row| row[names.iter().position(|own| own == name).unwrap()])
        .collect()
}

#[test]
fn the_batch_kernel_agrees_with_newton() {
    let case = Case::load("case118").unwrap();
    let samples = draw(&case, |_| ());
    assert_eq!(samples.len(), 21);
    for row in 0..samples.len() {
        let mut moved = case.clone();
        for bus in &mut moved.buses {
            let generated_mw: f64 = case
                .generators
                .iter()
                .filter(|unit| unit.bus == bus.number)
                .map(|unit| unit.p_mw)
                .sum();
            let drawn = |kind: &str| {
                Some(format!("{kind}_{}", bus.number))
                    .filter(|name| samples.features().contains(name))
                    .map(|name| 100.0 * column(&samples, &name)[row])
            };
            (bus.load_mw, bus.load_mvar) = (
                drawn("p").map_or(bus.load_mw, |mw| generated_mw - mw),
                drawn("q").map_or(bus.load_mvar, |mvar| -mvar),
            );
        }
        let flow = cbla::power_flow(&moved, &PowerFlowSettings::default()).unwrap();
        assert!((flow.loss_mw / 100.0 - column(&samples, "loss")[row]).abs() < 1e-7);
        for bus in flow
            .buses
            .iter()
            .filter(|bus| samples.quantities().contains(&format!("vm_{}", bus.bus)))
        {
            assert!((bus.vm_pu - column(&samples, &format!("vm_{}", bus.bus))[row]).abs() < 1e-7);
        }
    }
}

#[test]
fn regions_do_what_they_say() {
    let case = Case::load("case14").unwrap();
    let tied = draw(&case, |region| region.tie_pq = true);
    let ratios: Vec<f64> =
        column(&tied, "q_9").iter().zip(column(&tied, "p_9")).map(|(q, p)| q / p).collect();
    assert_all_near(&ratios, &[16.6 / 29.5; 21], 1e-12);
    assert!(column(&tied, "p_9").iter().all(|p| (-0.295 * 1.3..-0.295 * 0.7).contains(p)));

    assert!(
        draw(&case, |region| region.generator_buses = GeneratorBuses::Pq)
            .features()
            .contains(&"q_2".into())
    );
    assert!(
        column(&draw(&case, |region| region.q_limits = true), "vm_2").iter().any(|&vm| vm < 1.0449)
    );

    // Only bus 9 moves, and bus 2 makes up its share: 40 MW of the 272.4 scheduled.
    let followed = draw(&case, |region| {
        (region.spread, region.balance) = (0.0, Balance::Generators);
        region.ranges =
            vec![cbla::InjectionRange { bus: 9, p_mw: Some((-40.0, 0.0)), q_mvar: None }];
    });
    let expected: Vec<f64> =
        column(&followed, "p_9").iter().map(|p| 0.183 - (p + 0.295) * 40.0 / 272.4).collect();
    assert_all_near(&column(&followed, "p_2"), &expected, 1e-12);
}

#[test]
fn given_points_are_solved_and_failures_reported() {
    let folder = Folder::new();
    folder.write("points.csv", "p_14\n-0.149\n-0.1\n-5\n0\n");
    folder.says(
        "sample case14 --points points.csv --quantity loss -o out.csv",
        0,
        &["1 of 4 samples have no power flow solution", "numbers 3"],
    );
    let losses =
        column(&Samples::load(folder.path("out.csv"), &Control::default()).unwrap(), "loss");
    assert!(losses.len() == 3 && (losses[0] - 0.1339327236).abs() < 1e-7);
}

#[test]
fn threads_do_not_change_the_numbers() {
    let folder = Folder::new();
    for command in [
        "sample case118 --samples 3000",
        "fit case24 --loss linear --risk 0.05",
        "uc paper30 --seed 3",
    ] {
        assert_eq!(
            folder.json(&format!("{command} --threads 1")),
            folder.json(&format!("{command} --threads 3")),
            "{command}"
        );
    }
}

#[test]
fn the_stated_risk_holds_on_fresh_samples() {
    let folder = Folder::new();
    for fit in ["case118", "case118 --samples 300", "case24 --loss hard"] {
        folder.json(&format!("fit {fit} --risk 0.01 -o model.npz"));
        let case = fit.split(' ').next().unwrap();
        assert_near(
            &folder.json(&format!("check model.npz {case} --samples 20000"))["mean_violation_rate"],
            0.009,
            0.004,
        );
    }
    folder.json("fit case24 --risk 0.01 --joint -o model.json");
    assert_near(
        &folder.json("check model.json case24 --samples 20000")["joint_violation_rate"],
        0.01,
        0.005,
    );
    folder.says("check model.json case30", 2, &["made for another case"]);
    folder.says("fit case118 --samples 300", 0, &["scaled Taylor slope"]);
}

#[test]
fn a_table_gives_the_same_fit_and_says_how_many_rows_a_risk_needs() {
    let folder = Folder::new();
    folder.json("sample case24 --samples 200 -o samples.csv");
    let [direct, table] = ["case24 --samples 200", "--from samples.csv"]
        .map(|source| folder.json(&format!("fit {source} --loss hard")));
    assert_all_near(
        &each(&direct["approximations"], "objective"),
        &each(&table["approximations"], "objective"),
        1e-12,
    );
    assert!(each(&table["approximations"], "violated").iter().all(|&count| count == 0.0));
    assert!(
        each(&table["approximations"], "held_out_violation_rate").iter().all(|&rate| rate > 0.02)
    );
    folder.says("fit --from samples.csv --risk 0.01", 2, &["at least 248 are needed"]);
    assert_eq!(folder.json("fit --from samples.csv --risk 0.1")["calibration_samples"], 80);
}

#[test]
fn taylor_errors_are_of_second_order() {
    let errors = |spread: f64| {
        let folder = Folder::new();
        folder.json(&format!("fit case24 --spread {spread} --quantity vm_3 --quantity i_3_24 --quantity ?f_24_3 --quantity loss -o m.json"));
        each(
            &folder.json("check m.json case24 --samples 200")["approximations"],
            "taylor_mean_abs_error",
        )
    };
    let ratios: Vec<f64> =
        errors(0.02).iter().zip(errors(0.01)).map(|(wide, narrow)| wide / narrow).collect();
    assert_all_near(&ratios, &[4.0; 8], 0.05);
}

#[test]
fn violations_fall_and_errors_rise_with_alpha() {
    for line in ["i_3_24", "i_6_10", "i_9_12"] {
        let points = &Folder::new()
            .json(&format!("sweep case24 --samples 500 --quantity {line} --alpha 1,100,10000"))["points"];
        assert!(
            each(points, "violated").is_sorted_by(|a, b| a > b)
                && each(points, "mean_abs_error").is_sorted_by(|a, b| a < b)
        );
    }
}

#[test]
fn quantities_may_have_their_own_losses_and_be_screened() {
    let model =
        Folder::new().json("fit case30 --screen --loss-for vm_*=hard --loss-for i_6_8=e;9*e");
    let all = model["approximations"].as_array().unwrap();
    let loss_of = |name: &str| {
        all.iter().find(|one| one["quantity"] == name).map(|one| one["loss"].as_str().unwrap())
    };
    assert_eq!(
        [loss_of("vm_8"), loss_of("i_6_8"), loss_of("i_21_22"), loss_of("i_1_3")],
        [Some("hard"), Some("safe e; violation 9*e"), Some("quadratic"), None]
    );
}
