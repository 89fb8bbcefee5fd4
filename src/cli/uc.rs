//! `cbla uc`.

use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::options::{ScheduleOutputs, SearchOptions};
use super::{Answer, Session};
use crate::commitment::{CommitSettings, Method, commit};
use crate::error::Result;

/// Commit units, and dispatch them under the AC equations
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla uc paper30 -o schedule.json --report schedule.html")]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// The MILP's model of the network
    #[arg(long, default_value = "cbla")]
    method: Method,
    #[command(flatten)]
    instance: InstanceOptions,
    #[command(flatten)]
    search: SearchOptions,
    #[command(flatten)]
    outputs: ScheduleOutputs,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let instance = self.instance.read(session, &self.case)?;
        let settings = self.search.settings(session, &instance)?;
        let settings = CommitSettings { method: self.method, ..settings };
        self.outputs.check(session)?;
        self.outputs.deliver(session, &instance, &commit(&instance, &settings, &session.control)?)
    }
}
