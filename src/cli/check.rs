//! `cbla check`.

use std::path::PathBuf;

use wildmatch::WildMatch;

use super::options::SamplingOptions;
use super::{Answer, Session, print};
use crate::approximation::{Check, CheckedApproximation, Model, check};
use crate::error::{Result, require};
use crate::report::{percent, significant};

const DEFAULT_SAMPLES: usize = 10_000;

/// Measure a model on fresh samples, beside the DC and first-order Taylor models
///
/// The samples come from the model's own region, unless sampling options change it.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla fit case24 --risk 0.01 -o model.json\n  cbla check model.json case24 --samples 20000"
)]
pub(super) struct Args {
    /// A model's .json or .npz file
    model: PathBuf,
    /// The network that it was made for
    case: PathBuf,
    #[command(flatten)]
    sampling: SamplingOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let (mut model, case) = (Model::load(&self.model)?, session.case(&self.case)?);
        let globs: Vec<WildMatch> =
            self.sampling.quantity.iter().map(|pattern| WildMatch::new(pattern)).collect();
        for glob in &globs {
            require!(
                model.approximations.iter().any(|one| glob.matches(&one.quantity)),
                "no quantity of the model matches '{glob}'"
            );
        }
        model
            .approximations
            .retain(|one| globs.is_empty() || globs.iter().any(|glob| glob.matches(&one.quantity)));
        let mut settings = self.sampling.settings(
            session,
            Some(&case),
            model.region.clone().unwrap_or_default(),
        )?;
        settings.samples = self.sampling.samples.unwrap_or(DEFAULT_SAMPLES);
        let result = check(&model, &case, &settings, &session.control)?;
        session.answer(&result, || summary(&result))
    }
}

fn summary(result: &Check) -> String {
    let mut all: Vec<&CheckedApproximation> = result.approximations.iter().collect();
    all.sort_by(|a, b| b.mean_abs_error.total_cmp(&a.mean_abs_error));
    let row = |one: &CheckedApproximation| {
        let figures = [
            (one.mean_abs_error, one.violation_rate),
            (one.taylor_mean_abs_error, one.taylor_violation_rate),
            (one.dc_mean_abs_error, one.dc_violation_rate),
        ];
        let cells =
            figures.into_iter().flat_map(|(error, rate)| [significant(error), percent(rate)]);
        [one.quantity.clone(), one.direction.to_string()].into_iter().chain(cells).collect()
    };
    let header = print::header([
        "quantity",
        "direction",
        "error (p.u.)",
        "violated",
        "Taylor error",
        "violated",
        "DC error",
        "violated",
    ]);
    format!(
        "On {} {}, an approximation is violated {} of the time on average, and some approximation {}.\n\n{}",
        result.converged,
        if result.is_fresh { "fresh samples" } else { "rows that it was fitted to" },
        percent(result.mean_violation_rate),
        percent(result.joint_violation_rate),
        print::table([header].into_iter().chain(all.into_iter().map(row)))
    )
}
