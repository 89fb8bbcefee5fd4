//! `cbla score`.

use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::options::ScheduleOutputs;
use super::{Answer, Session};
use crate::commitment::score;
use crate::error::Result;
use crate::formats::read_commitment;

/// Find the AC cost of anyone's on/off table
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla uc paper30 -o commitment.csv\n  cbla score paper30 --commitment commitment.csv"
)]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// One row per hour, and one 0/1 column per unit, by its name or as gen_1
    #[arg(long, value_name = "FILE.csv")]
    commitment: PathBuf,
    #[command(flatten)]
    instance: InstanceOptions,
    #[command(flatten)]
    outputs: ScheduleOutputs,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let instance = self.instance.read(session, &self.case)?;
        let mut on = read_commitment(session.input(&self.commitment), &instance, &session.control)?;
        on.truncate(self.instance.hours.unwrap_or(usize::MAX));
        self.outputs.check(session)?;
        self.outputs.deliver(session, &instance, &score(&instance, &on, &session.control)?)
    }
}
