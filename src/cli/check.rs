//! `cbla check`.

use std::path::PathBuf;

use wildmatch::WildMatch;

use super::options::SamplingOptions;
use super::{Answer, Session, print};
use crate::approximation::{
    Check, CheckedApproximation, LimitAtOptima, Model, OptimaCheck, Optimiser, check,
    check_at_optima,
};
use crate::error::{Result, require};
use crate::report::{percent, significant};

const DEFAULT_SAMPLES: usize = 10_000;
const DEFAULT_OPTIMA: usize = 1_000;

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
    /// Measure at the optima of random linear objectives over the exported constraints, and count
    /// those that break a limit under AC; --quantity then picks the limits
    #[arg(long, conflicts_with_all = ["points", "spread", "vary", "balance", "tie_pq", "ranges", "errors"])]
    at_optima: bool,
    #[command(flatten)]
    sampling: SamplingOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let (mut model, case) = (Model::load(&self.model)?, session.case(&self.case)?);
        let region = model.region.clone().unwrap_or_default();
        let mut settings = self.sampling.settings(session, Some(&case), region)?;
        let result = if self.at_optima {
            settings.samples = self.sampling.samples.unwrap_or(DEFAULT_OPTIMA);
            check_at_optima(&model, &case, &settings, &Optimiser::default(), &session.control)?
        } else {
            settings.samples = self.sampling.samples.unwrap_or(DEFAULT_SAMPLES);
            keep_matching(&mut model, &self.sampling.quantity)?;
            check(&model, &case, &settings, &session.control)?
        };
        session.answer(&result, || {
            result.at_optima.as_ref().map_or_else(|| summary(&result), summary_at_optima)
        })
    }
}

fn keep_matching(model: &mut Model, patterns: &[String]) -> Result<()> {
    let globs: Vec<WildMatch> = patterns.iter().map(|pattern| WildMatch::new(pattern)).collect();
    for glob in &globs {
        require!(
            model.approximations.iter().any(|one| glob.matches(&one.quantity)),
            "no quantity of the model matches '{glob}'"
        );
    }
    model
        .approximations
        .retain(|one| globs.is_empty() || globs.iter().any(|glob| glob.matches(&one.quantity)));
    Ok(())
}

fn summary_at_optima(found: &OptimaCheck) -> String {
    let mut text = format!(
        "Of {} optima over the model's constraints, {} ({}) break a limit under AC.",
        found.optima,
        found.broken,
        percent(found.violation_rate)
    );
    if found.unsolved > 0 {
        text += &format!(" That counts {} with no power flow solution.", found.unsolved);
    }
    if found.limits.is_empty() {
        return text;
    }
    let row = |limit: &LimitAtOptima| {
        let name = format!("{}{}", limit.limit, if limit.has_row { "" } else { " (no row)" });
        vec![name, percent(limit.broken as f64 / found.optima as f64), percent(limit.worst_excess)]
    };
    let header = print::header(["limit", "broken", "worst excess"]);
    format!(
        "{text}\nThe worst excess is {} of a rating, or of 0.1 p.u. for a voltage.\n\n{}",
        percent(found.worst_excess),
        print::table([header].into_iter().chain(found.limits.iter().map(row)))
    )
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
