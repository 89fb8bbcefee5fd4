//! `cbla score`.

use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::options::{ScheduleOutputs, time_left};
use super::security::SecurityOptions;
use super::{Answer, Session};
use crate::commitment::{CommitSettings, Method, score_near, score_with};
use crate::error::Result;
use crate::formats::{read_commitment, read_dispatch};
use crate::stress::Margins;

/// Find the AC cost of anyone's on/off table, or the least change that makes a dispatch hold
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla uc paper30 -o commitment.csv\n  cbla score paper30 --commitment commitment.csv"
)]
pub(super) struct Args {
    /// The network, unless the day file has its own
    #[arg(required_unless_present = "day")]
    case: Option<PathBuf>,
    /// One row per hour, and one 0/1 column per unit, by its name or as gen_1
    #[arg(long, value_name = "FILE.csv", required_unless_present = "near")]
    commitment: Option<PathBuf>,
    /// Change this dispatch by the fewest MWh: a column of MW for each unit, store and link, or
    /// `solved` for a PyPSA network's own. Its units stay on and off as they are, or as in --commitment
    #[arg(long, value_name = "DISPATCH.csv")]
    near: Option<PathBuf>,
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
        let read = |path| read_commitment(session.input(path), &instance, &session.control);
        let mut on = self.commitment.as_deref().map(read).transpose()?.unwrap_or_default();
        on.truncate(self.instance.hours.map_or(usize::MAX, |_| instance.hours()));
        let given = self.near.as_deref().map(|path| match path.to_str() {
            Some("solved") => instance.solved_dispatch().cloned(),
            _ => read_dispatch(session.input(path), &instance, &session.control),
        });
        let given = given.transpose()?;
        let settings = CommitSettings {
            security: self.security.read(session, instance.case(), instance.contingencies())?,
            method: if self.method == Margins::Taylor { Method::Taylor } else { Method::Cbla },
            seed: self.seed,
            time_limit_s: self.time_limit.map(|seconds| time_left(session, seconds)),
            ..CommitSettings::default()
        };
        self.outputs.check(session)?;
        let schedule = match given {
            Some(mut given) => {
                if self.commitment.is_some() {
                    given.on = on;
                }
                score_near(&instance, &given, &settings, &session.control)
            }
            None => score_with(&instance, &on, &settings, &session.control),
        }?;
        let mut answer = self.outputs.deliver(session, &instance, &schedule)?;
        answer.passed &= self.security.accepts(schedule.secure);
        Ok(answer)
    }
}
