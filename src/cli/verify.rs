//! `cbla verify`.

use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::{Answer, Session, print};
use crate::commitment::{Schedule, verify};
use crate::error::Result;
use crate::report::dollars;

/// Recheck a schedule against the AC equations and the units' rules, solving nothing
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla uc paper30 -o schedule.json\n  cbla verify schedule.json paper30"
)]
pub(super) struct Args {
    /// A schedule's .json file. Its own period and shed price hold unless they are given
    schedule: PathBuf,
    /// The network, unless the day file has its own
    #[arg(required_unless_present = "day")]
    case: Option<PathBuf>,
    #[command(flatten)]
    instance: InstanceOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let schedule = Schedule::load(&self.schedule)?;
        let instance = self.instance.read_for(session, &self.case, &schedule)?;
        let verification = verify(&schedule, &instance)?;
        let mut answer = session.answer(&verification, || {
            let faults = print::table(verification.faults.iter().map(|fault| vec![fault.clone()]));
            let (count, hours) = (verification.faults.len(), instance.horizon.length());
            format!(
                "{faults}{count} faults in {hours}; the dispatch costs ${}.",
                dollars(verification.total_cost)
            )
        })?;
        answer.passed = verification.faults.is_empty();
        Ok(answer)
    }
}
