//! Fits case24 to a violation rate of 1%, and checks that rate on fresh samples.

use cbla::{Case, Control, FitSettings, Risk, SampleSettings};

/// Runs the example.
pub fn main() -> cbla::Result<()> {
    let (case, control) = (Case::load("case24")?, Control::default());
    let mut settings = FitSettings::default();
    settings.risk = Some(Risk::new(0.01));
    let model = cbla::fit(&case, &settings, &control)?;

    let mut fresh = SampleSettings::default();
    fresh.samples = 20_000;
    let check = cbla::check(&model, &case, &fresh, &control)?;
    println!(
        "{} approximations, violated {:.2}% of the time",
        check.approximations.len(),
        100.0 * check.mean_violation_rate
    );
    assert!((0.005..0.013).contains(&check.mean_violation_rate));
    Ok(())
}
