//! `cbla stress`.

use std::path::PathBuf;

use super::instance::InstanceOptions;
use super::security::HazardOptions;
use super::{Answer, Session, findings, print};
use crate::commitment::{Schedule, Stress, StressSettings, stress};
use crate::error::{Result, require};
use crate::formats::{extension, write_text};
use crate::stress::Actuals;

const ROWS_SHOWN: usize = 25;

/// Put anyone's schedule through outages and forecast errors, under the AC equations
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  cbla uc paper30 -o schedule.json\n  \
    cbla stress schedule.json paper30 --outages all --emergency-rating 1.25\n  \
    cbla stress schedule.json paper30 --load-error 0.02 --redispatch --draws 20")]
pub(super) struct Args {
    /// A schedule's .json file. Its own shed price holds unless --shed-price is given
    schedule: PathBuf,
    /// The network, unless the day file has its own
    #[arg(required_unless_present = "day")]
    case: Option<PathBuf>,
    /// The seed of the draws of errors
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Write the findings as .json, or the list of one kind of test as .csv
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    instance: InstanceOptions,
    #[command(flatten)]
    hazards: HazardOptions,
    /// Keep the commitment, and give each scenario of errors a new AC dispatch with no reserve
    #[arg(long)]
    redispatch: bool,
    /// How many scenarios to redispatch; no day is tried twice [default: --draws, or 200]
    #[arg(long, value_name = "N", requires = "redispatch", conflicts_with = "draws")]
    scenarios: Option<usize>,
    /// Redispatch for what really happened: a table of times and available MW. The rows of the
    /// load's times are taken; --date, or a date in the name of --day, picks the day
    #[arg(long, value_name = "ACTUAL.csv")]
    actual: Option<PathBuf>,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let mut schedule = Schedule::load(session.input(&self.schedule))?;
        let mut options = self.instance.clone();
        let date = options.date.clone().or_else(|| options.day.as_deref().and_then(date_in_name));
        options.date = options.date.filter(|_| options.load.is_some() || self.actual.is_none());
        let instance = options.read_for(session, &self.case, &schedule)?;
        schedule.hours.truncate(options.hours.map_or(usize::MAX, |_| instance.hours()));

        let (case, control, default) =
            (instance.case(), &session.control, StressSettings::default());
        let settings = StressSettings {
            security: self.hazards.read(session, case, instance.contingencies())?,
            seed: self.seed,
            redispatch: self.redispatch,
            scenarios: self.scenarios.or(self.hazards.draws).unwrap_or(default.scenarios),
            actual: (self.actual.as_ref())
                .map(|path| Actuals::load(session.input(path), case, date.as_deref(), control))
                .transpose()?,
            ..default
        };
        session.output(self.output.as_deref(), &["json", "csv"])?;
        session.output(self.report.as_deref(), &["html", "htm"])?;
        let is_table = self.output.as_ref().is_some_and(|path| extension(path, &["csv"]).is_ok());
        require!(!is_table || settings.test_count() <= 1, "{}", Stress::ONE_TABLE);

        let found = stress(&schedule, &instance, &settings, control)?;
        self.output.iter().try_for_each(|path| found.save(path))?;
        let hour = findings::period_noun(&schedule);
        if let Some(path) = &self.report {
            write_text(path, &found.report(schedule, &instance)?)?;
        }
        session.answer(&found.stored(), || {
            let parts = [
                found.outages.as_ref().map(|own| findings::outages(own, hour, ROWS_SHOWN)),
                (found.errors.as_ref()).map(|own| {
                    findings::errors(own, hour, ROWS_SHOWN) + &findings::rates_by_hour(own, hour)
                }),
                found.redispatch.as_ref().map(|own| findings::redispatch(own, hour, ROWS_SHOWN)),
            ];
            let written = print::wrote([self.output.as_deref(), self.report.as_deref()]);
            parts.into_iter().flatten().collect::<Vec<_>>().join("\n") + &written
        })
    }
}

/// The `2020-07-06` of `rts_2020-07-06.json`.
fn date_in_name(path: &std::path::Path) -> Option<String> {
    let name = path.file_name()?.to_str()?;
    let mut parts = (0..name.len()).filter_map(|start| name.get(start..start + 10));
    let is_date = |part: &&str| {
        let date = chrono::NaiveDate::parse_from_str(part, "%Y-%m-%d");
        date.is_ok_and(|date| date.to_string() == *part)
    };
    parts.find(is_date).map(String::from)
}
