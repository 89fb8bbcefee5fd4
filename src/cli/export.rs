//! `cbla export`.

use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Session};
use crate::approximation::{Constraints, Model};
use crate::error::Result;

/// Write the case's limits as linear constraints on the injections
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla fit case24 --risk 0.01 -o model.json\n  cbla export model.json case24 -o limits.lp"
)]
pub(super) struct Args {
    /// A model's .json or .npz file
    model: PathBuf,
    /// The network that it was made for
    case: PathBuf,
    /// The file to write: .lp, .mps, .csv or .mat
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let (model, case) = (Model::load(session.input(&self.model))?, session.case(&self.case)?);
        session.output(Some(&self.output), &Constraints::FORMATS)?;
        let constraints = model.constraints(&case)?;
        let (rows, variables) = (constraints.b.len(), constraints.features.len());
        let unlimited = model.count_without_limit(&constraints);
        if unlimited > 0 {
            session.control.warn(format!(
                "{unlimited} approximations have no limit in the case, and so no row"
            ));
        }
        let clashing = constraints.clashing_limits();
        if let Some(clash) = Constraints::describe_clash(&clashing) {
            session.control.warn(clash);
        }
        constraints.save(&self.output)?;
        let value = json!({
            "output": self.output.to_string_lossy(),
            "constraints": rows,
            "variables": variables,
            "guarantee": constraints.guarantee,
            "clashing_limits": clashing,
        });
        session.answer(&value, || {
            format!(
                "Wrote {}: {rows} constraints on {variables} net injections, in p.u.\n{}",
                self.output.display(),
                constraints.guarantee
            )
        })
    }
}
