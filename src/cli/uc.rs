//! `cbla uc`.

use std::ffi::OsStr;
use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::options::{ScheduleOutputs, SearchOptions};
use super::{Answer, Session};
use crate::commitment::{CommitSettings, Method, commit};
use crate::control::Step;
use crate::error::Result;
use crate::formats::{commit_resumable, remove_windows, write_text};

/// Commit units, and dispatch them under the AC equations
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla uc paper30 -o schedule.json --report schedule.html")]
pub(super) struct Args {
    /// The network, unless the day file has its own
    #[arg(required_unless_present = "day")]
    case: Option<PathBuf>,
    /// The MILP's model of the network
    #[arg(long, default_value = "cbla")]
    method: Method,
    /// Keep the finished windows here, and resume from them [default: beside -o, until the end]
    #[arg(long, value_name = "DIR", requires = "window")]
    checkpoint: Option<PathBuf>,
    /// Print a row for each step of the search, on standard error
    #[arg(short, long)]
    verbose: bool,
    /// Write those rows as a table
    #[arg(long, value_name = "FILE.csv")]
    trace: Option<PathBuf>,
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
        session.output(self.trace.as_deref(), &["csv"])?;
        session.show_steps(self.verbose);
        let beside_output = (self.outputs.output.as_ref())
            .filter(|_| settings.window_h.is_some() && self.checkpoint.is_none())
            .map(|path| {
                PathBuf::from([path.as_os_str(), ".windows".as_ref()].join(OsStr::new("")))
            });
        let schedule = match self.checkpoint.as_ref().or(beside_output.as_ref()) {
            Some(folder) => commit_resumable(&instance, &settings, folder, &session.control),
            None => commit(&instance, &settings, &session.control),
        };
        // The trace of a run that failed is wanted most.
        let traced = self
            .trace
            .iter()
            .try_for_each(|path| write_text(path, &Step::to_csv(&session.steps())));
        let schedule = schedule?;
        traced?;
        let mut answer = self.outputs.deliver(session, &instance, &schedule)?;
        answer.passed &= self.search.security.accepts(schedule.secure);
        beside_output.iter().for_each(|folder| remove_windows(folder));
        Ok(answer)
    }
}
