use faer::Mat;

use super::{Design, Loss, Penalty, Plane, Risk};
use crate::random::Stream;

#[derive(Clone, Copy, Debug, Default)]
struct Quirks {
    tied_feature: bool,
    constant_feature: bool,
    constant_target: bool,
    repeated_rows: bool,
    whole_numbers: bool,
}

fn data(seed: u64, count: usize, width: usize, quirks: Quirks) -> (Mat<f64>, Mat<f64>) {
    let draw = |row: usize, column: usize| {
        let row = if quirks.repeated_rows { row / 3 } else { row };
        let value = Stream::new(seed).branch(row as u64).symmetric(column as u64);
        if quirks.whole_numbers { (2.0 * value).round() } else { value }
    };
    let features = Mat::from_fn(count, width, |row, column| match column {
        1 if quirks.tied_feature => 3.0 - 2.0 * draw(row, 0),
        2 if quirks.constant_feature => 7.0,
        _ => draw(row, column),
    });
    let target = Mat::from_fn(count, 1, |row, _| match quirks.constant_target {
        true => 1.05,
        false => draw(row, 0) + draw(row, 0) * draw(row, 3) + draw(row, 99).powi(2),
    });
    (features, target)
}

fn fit(features: &Mat<f64>, target: &Mat<f64>, loss: &Loss) -> Plane {
    Design::new(features.as_ref())
        .fit(target.as_ref(), loss, &crate::Control::default())
        .unwrap()
        .remove(0)
}

fn error(plane: &Plane, features: &Mat<f64>, target: &Mat<f64>, row: usize) -> f64 {
    let slope: f64 = features.row(row).iter().zip(&plane.coefficients).map(|(x, c)| x * c).sum();
    target[(row, 0)] - plane.intercept - slope
}

fn objective(plane: &Plane, features: &Mat<f64>, target: &Mat<f64>, loss: &Loss) -> f64 {
    (0..target.nrows()).map(|row| loss.value(error(plane, features, target, row))).sum()
}

fn typed(safe: &str, violation: &str) -> Loss {
    Loss::from_expressions(safe, violation).unwrap()
}

/// The specialised solvers and the general one share no step, so each checks the other.
#[test]
fn solvers_agree_on_degenerate_data() {
    for seed in 0..300 {
        let pick = |draw: u64, count: u64| (Stream::new(seed).bits(draw) % count) as usize;
        // From one sample up, so often fewer samples than features.
        let (count, width) = (1 + pick(0, 60) / (1 + 4 * pick(1, 2)), pick(2, 12));
        let quirks = Quirks {
            tied_feature: pick(3, 2) == 0,
            constant_feature: pick(4, 2) == 0,
            constant_target: pick(5, 8) == 0,
            repeated_rows: pick(6, 2) == 0,
            whole_numbers: pick(7, 2) == 0,
        };
        let (features, target) = data(seed, count, width, quirks);
        for (built_in, twin) in [
            (Loss::Quadratic { alpha: 100.0 }, typed("e^2", "100*e^2")),
            (Loss::Quadratic { alpha: 0.5 }, typed("e^2", "e^2/2")),
            (Loss::Linear { alpha: 10.0 }, typed("e", "10*e")),
            (Loss::Hard, typed("e", "1000*e")),
            (Loss::HardSquared, typed("e^2", "1e5*e")),
            (Loss::Exponential, typed("e", "exp(2*e) - 1")),
        ] {
            let planes = [&built_in, &twin].map(|loss| fit(&features, &target, loss));
            assert!(planes.iter().all(|plane| plane.converged), "seed {seed}, {built_in:?}");
            let [own, other] = [0, 1].map(|k| objective(&planes[k], &features, &target, &built_in));
            assert!(
                (own - other).abs() <= 1e-6 * own + 1e-9,
                "seed {seed}, {built_in:?}: {own} and {other}"
            );
            if built_in.is_hard() {
                assert!((0..count).all(|row| error(&planes[0], &features, &target, row) <= 1e-9));
            }
            if quirks.constant_target {
                assert!(own <= 1e-9, "a constant is fitted exactly");
            }
        }
    }
}

#[test]
fn a_working_set_reaches_the_optimum_of_all_samples() {
    for seed in 0..6 {
        let quirks = Quirks { repeated_rows: seed % 2 == 0, ..Quirks::default() };
        let (features, target) = data(seed, 3_000, 8, quirks);
        for (loss, violation) in [(Loss::Hard, "1e4*e"), (Loss::Linear { alpha: 10.0 }, "10*e")] {
            let [own, other] = [&loss, &typed("e", violation)].map(|solved| {
                objective(&fit(&features, &target, solved), &features, &target, &loss)
            });
            assert!((own - other).abs() <= 1e-7 * own, "seed {seed}, {loss:?}: {own} and {other}");
        }
    }
}

#[test]
fn a_kinked_loss_beats_every_nearby_plane() {
    let (features, target) = data(3, 80, 4, Quirks::default());
    for loss in [typed("max(e, 3*e - 0.4)", "5*e + 20*max(e - 0.1, 0)"), typed("e^1.5", "50*e^4")] {
        let plane = fit(&features, &target, &loss);
        let best = objective(&plane, &features, &target, &loss);
        assert!(plane.converged);
        for trial in 0..500 {
            let (mut moved, nudge) = (plane.clone(), Stream::new(trial));
            moved.intercept += 1e-4 * nudge.symmetric(9);
            (0..4).for_each(|k| moved.coefficients[k] += 1e-4 * nudge.symmetric(k as u64));
            assert!(objective(&moved, &features, &target, &loss) >= best - 1e-7);
        }
    }
}

#[test]
fn a_penalty_needs_only_its_value() {
    struct Cubic(f64);
    impl Penalty for Cubic {
        fn value(&self, size: f64) -> f64 {
            self.0 * size.powi(3)
        }
    }
    let (features, target) = data(4, 80, 4, Quirks::default());
    let losses = [Loss::custom(Cubic(1.0), Cubic(30.0)).unwrap(), typed("e^3", "30*e^3")];
    let [own, exact] = losses.map(|loss| fit(&features, &target, &loss));
    assert!(own.converged && (own.intercept - exact.intercept).abs() < 1e-6);
}

#[test]
fn left_out_violations_equal_those_of_refitting() {
    let (features, target) = data(5, 60, 5, Quirks::default());
    for loss in [Loss::default(), Loss::Linear { alpha: 9.0 }, Loss::Hard, Loss::HardSquared] {
        let violates = |&out: &usize| {
            let without = |all: &Mat<f64>| {
                Mat::from_fn(59, all.ncols(), |row, k| all[(row + usize::from(row >= out), k)])
            };
            error(&fit(&without(&features), &without(&target), &loss), &features, &target, out)
                > 1e-9
        };
        let counted = fit(&features, &target, &loss).left_out_violations;
        assert_eq!(counted, Some((0..60).filter(violates).count()), "{loss:?}");
    }
}

#[test]
fn unusable_losses_are_refused_with_the_reason() {
    for (text, reason) in [
        ("sqrt(e)", "not convex"),
        ("min(e, 1)", "not convex"),
        ("exp(e)", "zero at zero"),
        ("-e", "negative"),
        ("0*e", "zero everywhere"),
        ("2e", "write products with *"),
        ("x^2", "the size of the error"),
    ] {
        let message = Loss::from_expressions("e", text).unwrap_err().to_string();
        assert!(message.contains(reason), "{text}: {message}");
    }
}

/// Wilks's one-sided 95/95 sample sizes are 59, 93 and 124 for the first three orders.
#[test]
fn calibration_ranks_match_wilks() {
    let risk = Risk { confidence: Some(0.95), ..Risk::new(0.05) };
    assert_eq!(risk.samples_needed(), 59);
    let ranks = [58, 59, 92, 93, 123, 124].map(|count| risk.rank(count));
    assert_eq!(ranks, [None, Some(1), Some(1), Some(2), Some(2), Some(3)]);
    assert_eq!([98, 99, 999].map(|count| Risk::new(0.01).rank(count)), [None, Some(1), Some(10)]);
}

/// Many targets take the splitting in integers, where the processor has it, and a wide design takes
/// the factors in f32. Each quadratic optimum has no slope, and each linear one is that found alone.
#[test]
fn a_batch_of_wide_fits_is_optimal() {
    let (features, _) = data(1, 331, 70, Quirks { tied_feature: true, ..Quirks::default() });
    let targets =
        Mat::from_fn(331, 17, |row, k| (features[(row, k)] + features[(row, k + 5)]).powi(2));
    let design = Design::new(features.as_ref());
    let batch =
        |loss: &Loss| design.fit(targets.as_ref(), loss, &crate::Control::default()).unwrap();
    for (k, plane) in batch(&Loss::Quadratic { alpha: 10.0 }).iter().enumerate() {
        let target = targets.subcols(k, 1).to_owned();
        let errors = (0..331).map(|row| error(plane, &features, &target, row));
        let pulls: Vec<f64> = errors.map(|e| if e > 0.0 { 10.0 * e } else { e }).collect();
        for column in features.col_iter() {
            assert!(column.iter().zip(&pulls).map(|(x, pull)| x * pull).sum::<f64>().abs() < 1e-9);
        }
    }
    let (loss, last) = (Loss::Linear { alpha: 10.0 }, targets.subcols(16, 1).to_owned());
    let [together, alone] = [batch(&loss).remove(16), fit(&features, &last, &loss)]
        .map(|plane| objective(&plane, &features, &last, &loss));
    assert!((together / alone - 1.0).abs() < 1e-9);
}
