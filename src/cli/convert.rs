//! `cbla convert`.

use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Session};
use crate::error::{Result, some_of};

/// Write any case as a MATPOWER .m file of plain matrices
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla convert paper30 -o paper30.m")]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// The file to write
    #[arg(short, long, value_name = "FILE.m")]
    output: PathBuf,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let case = session.case(&self.case)?;
        session.output(Some(&self.output), &["m"])?;
        if !case.unused_fields.is_empty() {
            session
                .control
                .warn(format!("fields that are not written: {}", some_of(&case.unused_fields)));
        }
        let with_cost = case.generators.iter().filter(|generator| generator.cost.is_some()).count();
        if (1..case.generators.len()).contains(&with_cost) {
            session.control.warn("some generators have no cost, and the format has costs for all or none, so none is written");
        }
        case.save(&self.output)?;
        let value = json!({ "output": self.output.to_string_lossy(), "buses": case.buses.len(), "warnings": case.warnings() });
        session.answer(&value, || format!("Wrote {}", self.output.display()))
    }
}
