//! `cbla sweep`.

use serde_json::json;

use super::options::SourceOptions;
use super::{Answer, Session, print};
use crate::approximation::{DEFAULT_ALPHAS, SweepPoint, sweep};
use crate::error::Result;
use crate::fit::Loss;
use crate::report::{or_dash, percent, significant};

/// Show error against violations as alpha grows
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla sweep case24 --quantity i_3_24 --alpha 1,100,10000")]
pub(super) struct Args {
    /// The weights on violations to try
    #[arg(long, alias = "alphas", value_delimiter = ',', default_values_t = DEFAULT_ALPHAS)]
    alpha: Vec<f64>,
    /// What to minimise
    #[arg(long, default_value = "quadratic", value_parser = ["quadratic", "linear"])]
    loss: String,
    #[command(flatten)]
    source: SourceOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let (source, mut settings) = self.source.read(session)?;
        settings.loss = Loss::named(&self.loss, 1.0)?;
        let points = sweep(&settings, &self.alpha, |settings| source.fit(settings, session))?;
        session.answer(&json!({ "points": points }), || {
            let count = points.len() / self.alpha.len();
            let row = |same: &[SweepPoint]| {
                let mean = |value: fn(&SweepPoint) -> Option<f64>| {
                    same.iter().map(value).sum::<Option<f64>>().map(|sum| sum / count as f64)
                };
                let rates = [
                    mean(|point| Some(point.violation_rate)),
                    mean(|point| point.held_out_violation_rate),
                ];
                let error = or_dash(mean(|point| Some(point.mean_abs_error)), significant);
                [same[0].alpha.to_string(), error]
                    .into_iter()
                    .chain(rates.map(|rate| or_dash(rate, percent)))
                    .collect()
            };
            let header = print::header([
                "alpha",
                "mean error (p.u.)",
                "violated in sample",
                "violated held out",
            ]);
            format!(
                "Means over {count} approximations.\n\n{}",
                print::table([header].into_iter().chain(points.chunks(count.max(1)).map(row)))
            )
        })
    }
}
