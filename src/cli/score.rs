//! `cbla score`.

use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::options::{ScheduleOutputs, time_left};
use super::security::SecurityOptions;
use super::{Answer, Session};
use crate::commitment::{CommitSettings, Method, score_with};
use crate::error::Result;
use crate::formats::read_commitment;
use crate::stress::Margins;

/// Find the AC cost of anyone's on/off table
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla uc paper30 -o commitment.csv\n  cbla score paper30 --commitment commitment.csv"
)]
pub(super) struct Args {
    /// The network, unless the day file has its own
    #[arg(required_unless_present = "day")]
    case: Option<PathBuf>,
    /// One row per hour, and one 0/1 column per unit, by its name or as gen_1
    #[arg(long, value_name = "FILE.csv")]
    commitment: PathBuf,
    /// Where the margins for --risk come from
    #[arg(long, default_value = "cbla")]
    method: Margins,
    /// The seed of the draws of errors
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// With --outages or --risk, return the most secure dispatch so far after this long
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
    #[command(flatten)]
    instance: InstanceOptions,
    #[command(flatten)]
    security: SecurityOptions,
    #[command(flatten)]
    outputs: ScheduleOutputs,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let instance = self.instance.read(session, &self.case)?;
        let mut on = read_commitment(session.input(&self.commitment), &instance, &session.control)?;
        on.truncate(self.instance.hours.map_or(usize::MAX, |_| instance.hours()));
        let settings = CommitSettings {
            security: self.security.read(session, instance.case(), instance.contingencies())?,
            method: if self.method == Margins::Taylor { Method::Taylor } else { Method::Cbla },
            seed: self.seed,
            time_limit_s: self.time_limit.map(|seconds| time_left(session, seconds)),
            ..CommitSettings::default()
        };
        self.outputs.check(session)?;
        let schedule = score_with(&instance, &on, &settings, &session.control)?;
        let mut answer = self.outputs.deliver(session, &instance, &schedule)?;
        answer.passed &= self.security.accepts(schedule.secure);
        Ok(answer)
    }
}
