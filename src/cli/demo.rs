//! `cbla demo`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::instance::InstanceOptions;
use super::{Answer, Session, compare, print};
use crate::approximation::{FitSettings, Optimiser, check_at_optima, fit};
use crate::commitment::{
    CommitSettings, Instance, Method, Schedule, StressSettings, commit, stress,
};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::fit::Risk;
use crate::formats::{InstanceFiles, write_text};
use crate::grid::{Case, Outages};
use crate::parallel;
use crate::report::{Story, percent};
use crate::stress::{ForecastErrors, Security};

const CASE: &str = "paper30";
/// Unlike the paper's own load, the network can carry this in every hour.
const LOAD: &str = "hour,load_mw\n1,160\n2,190\n3,220\n4,200\n";
const LOAD_ERROR: f64 = 0.02;
const RISK: f64 = 0.01;
const EMERGENCY_RATING: f64 = 1.25;
/// The case whose exported constraints are put to an optimiser.
const FITTED_CASE: &str = "case30";

/// Show what a DC commitment costs under AC, what ours costs, and what safety adds
///
/// It also compares every method on the paper's 30-bus example, in paper.html.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla demo -o demo")]
pub(super) struct Args {
    /// The folder for the reports and the schedules
    #[arg(short, long, value_name = "DIR", default_value = "cbla-demo")]
    output: PathBuf,
    /// The seed of the samples
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

/// One schedule of the story.
struct Run {
    name: String,
    file: PathBuf,
    settings: CommitSettings,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let [load, report, paper_report] =
            ["load.csv", "report.html", "paper.html"].map(|name| self.output.join(name));
        let plain = CommitSettings { seed: self.seed, ..CommitSettings::default() };
        let hazards = Security {
            outages: Some(Outages::All),
            emergency_rating: EMERGENCY_RATING,
            errors: ForecastErrors::joined(None, Some(LOAD_ERROR)),
            ..Security::default()
        };
        let runs = self.runs(&plain, &hazards);
        let files = runs.iter().map(|run| &run.file).chain([&load, &report]);
        session.folder(&self.output, files.cloned())?;
        write_text(&load, LOAD)?;
        let files = InstanceFiles { load: Some(load.clone()), ..InstanceFiles::default() };
        let instance = Instance::load(Case::load(CASE)?, &files, &session.control)?;
        let paper = InstanceOptions::default().read(session, &PathBuf::from(CASE))?;

        // The runs overlap, so their best costs would mix on the progress line.
        session.control.progress("committing, and trying outages and errors", 0, 0);
        let control = &session.control.silent();
        // These errors are not those that any schedule was made with.
        let test =
            StressSettings { security: hazards, seed: !self.seed, ..StressSettings::default() };
        let tested = |run: &Run| {
            let schedule = commit(&instance, &run.settings, control)?;
            Ok(stress(&schedule, &instance, &test, control)?.added_to(schedule))
        };
        let (schedules, methods) = rayon::join(
            || parallel::map(&runs, tested).collect::<Result<Vec<Schedule>>>(),
            || {
                compare::write(
                    session,
                    &paper,
                    &plain,
                    Some((&self.output, &paper_report)),
                    control,
                )
            },
        );
        control.check()?;
        let (mut schedules, methods) = (schedules?, methods?);
        let mut summaries = Vec::new();
        for (schedule, run) in schedules.iter_mut().zip(&runs) {
            schedule.save(&run.file)?;
            schedule.method = run.name.clone();
            summaries.push(summary(schedule, &run.file));
        }
        let story = Story {
            instance: &instance,
            schedules: schedules.try_into().map_err(|_| Error::Interrupted)?,
            load_error: LOAD_ERROR,
            risk: RISK,
            emergency_rating: EMERGENCY_RATING,
        };
        write_text(&report, &story.report()?)?;

        let stored: Vec<_> = methods.iter().map(Schedule::stored).collect();
        let [plain_rate, tight_rate] = self.rates_at_optima(control)?;
        let rates = json!({ "case": FITTED_CASE, "plain": plain_rate, "at_optima": tight_rate });
        session.answer(&json!({ "methods": stored, "story": summaries, "broken_optima": rates }), || {
            let case = instance.case();
            let (units, buses, hours) = (case.generators.len(), case.buses.len(), instance.hours());
            format!(
                "Committing {units} units on {buses} buses for {hours} hours.\n{}\n\n{}\n{}\n\n{}\n\n\
                 In your own optimiser, {FITTED_CASE}'s limits from `fit --risk {RISK}` break under AC at {} of the optima.\n\
                 With --at-optima they break at {}.\n\n\
                 Try: cbla uc {CASE} --load {} --outages all --emergency-rating {EMERGENCY_RATING}\n\
                 Wrote {}, and {} on the paper's own load",
                story.headline(),
                print::table(story.rows()),
                story.findings().join("\n"),
                story.method().join("\n"),
                percent(plain_rate),
                percent(tight_rate),
                load.display(),
                report.display(),
                paper_report.display(),
            )
        })
    }

    /// The share of optima that break a limit, over a plain fit's rows and over those fitted for it.
    fn rates_at_optima(&self, control: &Control) -> Result<[f64; 2]> {
        let (case, optimiser) = (Case::load(FITTED_CASE)?, Optimiser::default());
        let rate = |at_optima| -> Result<f64> {
            let mut settings =
                FitSettings { risk: Some(Risk::new(RISK)), at_optima, ..FitSettings::default() };
            settings.sampling.seed = self.seed;
            let model = fit(&case, &settings, control)?;
            let check = check_at_optima(&model, &case, &settings.sampling, &optimiser, control)?;
            Ok(check.at_optima.unwrap_or_default().violation_rate)
        };
        Ok([rate(None)?, rate(Some(optimiser.clone()))?])
    }

    fn runs(&self, plain: &CommitSettings, hazards: &Security) -> [Run; 4] {
        let run = |name: &str, file: &str, settings| Run {
            name: name.into(),
            file: self.output.join(format!("story-{file}.json")),
            settings,
        };
        let against = |security| CommitSettings { security, ..plain.clone() };
        let careful = Security { outages: None, risk: Some(RISK), ..hazards.clone() };
        [
            run(
                "DC commitment",
                "dc",
                CommitSettings { method: Method::Dc, polish: false, ..plain.clone() },
            ),
            run("cbla", "cbla", plain.clone()),
            run(&format!("cbla --risk {RISK}"), "risk", against(careful)),
            run(
                "cbla --outages all",
                "outages",
                against(Security { errors: None, ..hazards.clone() }),
            ),
        ]
    }
}

fn summary(schedule: &Schedule, file: &Path) -> Value {
    json!({
        "name": schedule.method,
        "file": file.to_string_lossy(),
        "total_cost": schedule.total_cost,
        "shed_mwh": schedule.shed_mwh,
        "cheapest_of_all": schedule.cheapest_of_all,
        "violation_rate": schedule.errors.as_ref().map(|own| own.violation_rate),
        "outages_tried": schedule.outages.as_ref().map(|own| own.tried),
        "outages_broken": schedule.outages.as_ref().map(|own| own.broken),
    })
}
