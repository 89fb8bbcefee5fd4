//! `cbla report`.

use std::path::PathBuf;

use serde_json::json;

use super::instance::InstanceOptions;
use super::{Answer, Session, print};
use crate::commitment::{Instance, Schedule, verify};
use crate::error::Result;
use crate::formats::{InstanceFiles, is_pypsa, write_text};
use crate::grid::Case;
use crate::report::{counted, headline, schedule_report};

/// Write the HTML report of a stored schedule
///
/// With the load and units that the schedule was made for, the report also verifies it, and shows
/// curtailment and the reserve required.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla uc paper30 -o schedule.json\n  cbla report schedule.json paper30"
)]
pub(super) struct Args {
    /// A schedule's .json file
    schedule: PathBuf,
    /// The network
    case: PathBuf,
    /// The file to write [default: the schedule's name, with .html]
    #[arg(short, long, visible_alias = "report", value_name = "FILE.html")]
    output: Option<PathBuf>,
    #[command(flatten)]
    instance: InstanceOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let schedule = Schedule::load(session.input(&self.schedule))?;
        let (case, instance) = if self.instance == InstanceOptions::default()
            && !is_pypsa(&self.case)
        {
            let case = session.case(&self.case)?;
            (case.clone(), own_instance(session, case, &schedule))
        } else {
            let instance = self.instance.read_for(session, &self.case, &schedule)?;
            let instance = instance.fitted_to(&schedule, &session.control.silent())?.into_owned();
            (instance.case().clone(), Some(instance))
        };
        let output = self.output.clone().unwrap_or_else(|| self.schedule.with_extension("html"));
        session.output(Some(&output), &["html", "htm"])?;

        let faults =
            instance.as_ref().map(|own| verify(&schedule, own)).transpose()?.map(|own| own.faults);
        let page = match &instance {
            Some(instance) => schedule_report(instance, std::slice::from_ref(&schedule)),
            None => schedule.report(&case),
        };
        write_text(&output, &page?)?;
        match faults.as_deref() {
            None => session.control.warn(
                "without --load or --day, the schedule is not verified, and the report has no curtailment or reserve requirement",
            ),
            Some([]) => {}
            Some(all @ [first, ..]) => session.control.warn(format!(
                "the schedule has {} on this load, which the report lists; the first: {first}",
                counted(all.len(), "fault")
            )),
        }
        session.answer(&json!({ "output": output.to_string_lossy(), "faults": faults }), || {
            headline(&schedule, 1) + &print::wrote([Some(output.as_path())])
        })
    }
}

/// The load that a built-in case brings, if the schedule was made for that.
fn own_instance(session: &Session, case: Case, schedule: &Schedule) -> Option<Instance> {
    let files = InstanceFiles { shed_price: schedule.shed_price, ..InstanceFiles::default() };
    let instance = Instance::load(case, &files, &session.control).ok()?;
    verify(schedule, &instance).ok()?.faults.is_empty().then_some(instance)
}
