//! `cbla demo`.

use std::path::{Path, PathBuf};

use super::instance::InstanceOptions;
use super::{Answer, Session, compare};
use crate::commitment::CommitSettings;
use crate::error::Result;

/// Compare every method on the paper's 30-bus example, and write the report
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla demo -o demo")]
pub(super) struct Args {
    /// The folder for the report and the schedules
    #[arg(short, long, value_name = "DIR", default_value = "cbla-demo")]
    output: PathBuf,
    /// The seed of the samples
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let instance = InstanceOptions::default().read(session, Path::new("paper30"))?;
        compare::run(
            session,
            &instance,
            &CommitSettings { seed: self.seed, ..CommitSettings::default() },
            Some(&self.output),
        )
    }
}
