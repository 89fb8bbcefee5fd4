//! `cbla fit`.

use std::path::PathBuf;

use serde_json::json;

use super::options::{Source, SourceOptions};
use super::{Answer, Session, print};
use crate::approximation::{FitSettings, Optimiser};
use crate::error::{Error, Result};
use crate::fit::{Loss, Risk};
use crate::formats::write_text;
use crate::sampling::sample;

/// Fit linear approximations that err on the safe side
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  cbla fit case24 --risk 0.01 -o model.json --report model.html\n  \
    cbla fit case118 --risk 0.01 --pieces 4\n  \
    cbla fit case30 --risk 0.01 --at-optima -o model.json\n  \
    cbla fit case24 --quantity i_3_24 --safe-loss e --violation-loss 'exp(2*e) - 1'"
)]
pub(super) struct Args {
    /// Write the model as .json or .npz
    #[arg(short, long, value_name = "MODEL")]
    output: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// What to minimise
    #[arg(long, default_value = "quadratic", value_parser = ["quadratic", "linear", "hard", "hard-squared", "exponential"])]
    loss: String,
    /// The weight on violations in the quadratic and linear losses [default: 100]
    #[arg(long)]
    alpha: Option<f64>,
    /// Your own loss on the safe side, in e, the size of the error
    #[arg(
        long,
        value_name = "EXPR",
        requires = "violation_loss",
        conflicts_with = "loss",
        allow_hyphen_values = true
    )]
    safe_loss: Option<String>,
    /// Your own loss on the violating side
    #[arg(long, value_name = "EXPR", requires = "safe_loss", allow_hyphen_values = true)]
    violation_loss: Option<String>,
    /// Another loss for some quantities: 'vm_*=hard', 'i_*=linear:10' or 'i_3_24=e;50*e^2'
    #[arg(long, value_name = "GLOB=LOSS")]
    loss_for: Vec<String>,
    /// Calibrate each approximation to this violation rate on new samples, such as 0.01
    #[arg(long, value_name = "RATE")]
    risk: Option<f64>,
    /// Be this sure that the rate is at most the risk, such as 0.95 [default: right on average]
    #[arg(long, requires = "risk")]
    confidence: Option<f64>,
    /// Apply the risk to a violation of any approximation in a sample
    #[arg(long, requires = "risk")]
    joint: bool,
    /// Apply the risk to any limit breaking under AC, at the optimum of a random linear objective
    /// over the exported constraints
    #[arg(long, requires = "risk", conflicts_with = "from")]
    at_optima: bool,
    #[command(flatten)]
    source: SourceOptions,
}

impl Args {
    fn settings(&self, session: &Session, base: FitSettings) -> Result<FitSettings> {
        let alpha = self.alpha.unwrap_or(Loss::DEFAULT_ALPHA);
        let loss = match self.safe_loss.as_ref().zip(self.violation_loss.as_ref()) {
            Some((safe, violation)) => Loss::from_expressions(safe, violation)?,
            None => Loss::named(&self.loss, alpha)?,
        };
        if self.alpha.is_some() && loss.alpha().is_none() && self.loss_for.is_empty() {
            session.control.warn("only the quadratic and linear losses use --alpha");
        }
        let rule = |rule: &String| {
            let (glob, loss) = rule.split_once('=').ok_or_else(|| {
                Error::Input(format!("--loss-for is '{rule}'; write it as 'vm_*=hard'"))
            })?;
            Ok((glob.trim().to_owned(), Loss::parse(loss, alpha)?))
        };
        let risk =
            self.risk.map(|rate| Risk { rate, confidence: self.confidence, joint: self.joint });
        Ok(FitSettings {
            loss,
            losses_by_quantity: self.loss_for.iter().map(rule).collect::<Result<_>>()?,
            risk,
            at_optima: self.at_optima.then(Optimiser::default),
            ..base
        })
    }

    pub fn run(&self, session: &Session) -> Result<Answer> {
        let (source, settings) = self.source.read(session)?;
        let settings = self.settings(session, settings)?;
        session.output(self.output.as_deref(), &["json", "npz"])?;
        session.output(self.report.as_deref(), &["html", "htm"])?;
        let (model, control) = (source.fit(&settings, session)?, &session.control);
        self.output.iter().try_for_each(|path| model.save(path))?;
        if let Some(path) = &self.report {
            let page = match &source {
                Source::Samples(samples) => model.report_on(samples, control),
                Source::Case(case) if model.region.is_none() => {
                    model.report_on(&sample(case, &settings.sampling, control)?, control)
                }
                Source::Case(case) => model.report(case, control),
            };
            write_text(path, &page?)?;
        }
        let mut value = json!(model.outline());
        if let Some(errors) = value.pointer_mut("/region/errors") {
            *errors = errors["table"]["name"].take();
        }
        for one in value["approximations"]
            .as_array_mut()
            .into_iter()
            .flatten()
            .filter_map(|one| one.as_object_mut())
        {
            one.shift_remove("coefficients");
            let further = one.shift_remove("further_pieces");
            let further = further.as_ref().and_then(|pieces| pieces.as_array()).map_or(0, Vec::len);
            one.insert("pieces".into(), json!(1 + further));
        }
        let mut answer = session.answer(&value, || {
            let remark = model.remark().map(|remark| format!("\n{remark}"));
            let written = print::wrote([self.output.as_deref(), self.report.as_deref()]);
            format!(
                "{}.\n{}{}\n\n{}{written}",
                model.subject(),
                model.headline(),
                remark.unwrap_or_default(),
                print::table(model.rows())
            )
        })?;
        answer.passed = model.approximations.iter().all(|one| one.converged);
        Ok(answer)
    }
}
