//! `cbla compare`.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::json;

use super::instance::InstanceOptions;
use super::options::SearchOptions;
use super::{Answer, Session, findings, print};
use crate::commitment::{CommitSettings, Instance, Method, Schedule, compare};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::formats::write_text;
use crate::report::{CHEAPEST_OF_ALL, cheapest, comparison_rows, headline, schedule_report};

/// Run every method on one instance, and compare their AC costs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla compare paper30 --as-published -o results")]
pub(super) struct Args {
    /// The network, unless the day file has its own
    #[arg(required_unless_present = "day")]
    case: Option<PathBuf>,
    /// A folder for report.html and each method's schedule
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    #[command(flatten)]
    instance: InstanceOptions,
    #[command(flatten)]
    search: SearchOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let instance = self.instance.read(session, &self.case)?;
        let settings = self.search.settings(session, &instance)?;
        let report = self.output.as_ref().map(|folder| folder.join("report.html"));
        let outputs = self.output.as_deref().zip(report.as_deref());
        let schedules = write(session, &instance, &settings, outputs, &session.control)?;
        let best = cheapest(&schedules).ok_or(Error::Interrupted)?;
        let stored: Vec<_> = schedules.iter().map(Schedule::stored).collect();
        let mut answer = session.answer(&json!({ "methods": stored }), || {
            let (table, chart) =
                (print::table(comparison_rows(&schedules)), print::on_off_chart(best));
            let found = findings::comparison(&schedules);
            let optimum = best.cheapest_of_all.then(|| format!("\nIt is {CHEAPEST_OF_ALL}."));
            format!(
                "{}{}\n\n{table}{found}\n{chart}{}",
                headline(best, schedules.len()),
                optimum.unwrap_or_default(),
                print::wrote([report.as_deref()])
            )
        })?;
        answer.passed = best.faults.is_empty() && self.search.security.accepts(best.secure);
        Ok(answer)
    }
}

/// Runs every method. `outputs` is a folder for their schedules, and the report's path.
pub(super) fn write(
    session: &Session,
    instance: &Instance,
    settings: &CommitSettings,
    outputs: Option<(&Path, &Path)>,
    control: &Control,
) -> Result<Vec<Schedule>> {
    if let Some((folder, report)) = outputs {
        let schedules =
            Method::value_variants().iter().map(|method| folder.join(format!("{method}.json")));
        session.folder(folder, schedules.chain([report.to_owned()]))?;
    }
    let schedules = compare(instance, settings, control)?;
    if let Some((folder, report)) = outputs {
        schedules.iter().try_for_each(|schedule| {
            schedule.save(folder.join(format!("{}.json", schedule.method)))
        })?;
        write_text(report, &schedule_report(instance, &schedules)?)?;
    }
    Ok(schedules)
}
