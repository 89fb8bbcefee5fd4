//! Groups of options that several commands share.

use std::path::PathBuf;

use super::security::SecurityOptions;
use super::session::{Answer, Session};
use super::{findings, print};
use crate::approximation::{Directions, FitSettings, Model, Slope, fit, fit_samples};
use crate::commitment::{CommitSettings, Instance, Schedule};
use crate::error::{Error, Result};
use crate::formats::{read_points, read_ranges, write_text};
use crate::grid::Case;
use crate::milp::Solver;
use crate::report::schedule_report;
use crate::sampling::{Balance, GeneratorBuses, Region, SampleSettings, Samples, Vary};
use crate::stress::ForecastErrors;

#[derive(clap::Args)]
#[command(next_help_heading = "Sampling")]
pub(super) struct SamplingOptions {
    /// How many samples to draw [default: 1000; for check, 10000, or 1000 optima]
    #[arg(long, value_name = "N")]
    pub samples: Option<usize>,
    /// The seed of the draws
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Vary each injection by up to this fraction of itself [default: 0.3]
    #[arg(long, value_name = "FRACTION")]
    spread: Option<f64>,
    /// Which injections vary [default: all]
    #[arg(long)]
    vary: Option<Vary>,
    /// Who follows the load [default: slack]
    #[arg(long)]
    balance: Option<Balance>,
    /// Draw each bus's P and Q together, which keeps a load's power factor
    #[arg(long)]
    tie_pq: bool,
    /// What generator buses hold [default: pv]
    #[arg(long)]
    generator_buses: Option<GeneratorBuses>,
    /// Let go of a bus's voltage at its generators' reactive limit
    #[arg(long)]
    q_limits: bool,
    /// A table of net injection ranges: bus, p_min_mw, p_max_mw[, q_min_mvar, q_max_mvar]
    #[arg(long, value_name = "FILE")]
    ranges: Option<PathBuf>,
    /// Draw whole rows of this table of forecast errors; the spread is then 0 unless it is given
    #[arg(long, value_name = "ERRORS.csv")]
    errors: Option<PathBuf>,
    /// Solve the operating points of this table (p_7, q_7 in p.u.) instead of drawing any
    #[arg(long, value_name = "FILE", conflicts_with_all = ["samples", "spread", "vary", "balance", "tie_pq", "ranges", "errors"])]
    points: Option<PathBuf>,
    /// A name or glob, such as i_3_24, 'vm_*', 's_*', 'pf_*', 'qf_*', 'qg_*' or loss; may be repeated
    /// [default: every PQ-bus voltage and from-end current]
    #[arg(long, value_name = "NAME")]
    pub quantity: Vec<String>,
}

impl SamplingOptions {
    /// The options that are given change `region`.
    pub fn settings(
        &self,
        session: &Session,
        case: Option<&Case>,
        region: Region,
    ) -> Result<SampleSettings> {
        let errors = (self.errors.as_ref().zip(case))
            .map(|(path, case)| ForecastErrors::load(session.input(path), case, &session.control))
            .transpose()?;
        let ranges = self
            .ranges
            .as_ref()
            .map(|path| read_ranges(session.input(path), &session.control))
            .transpose()?;
        let region = Region {
            spread: self.spread.unwrap_or(match errors.is_some() && region.errors.is_none() {
                true => 0.0,
                false => region.spread,
            }),
            vary: self.vary.unwrap_or(region.vary),
            balance: self.balance.unwrap_or(region.balance),
            tie_pq: self.tie_pq || region.tie_pq,
            generator_buses: self.generator_buses.unwrap_or(region.generator_buses),
            q_limits: self.q_limits || region.q_limits,
            ranges: ranges.unwrap_or(region.ranges),
            errors: errors.or(region.errors),
        };
        Ok(SampleSettings {
            samples: self.samples.unwrap_or(SampleSettings::default().samples),
            first_sample: 0,
            seed: self.seed,
            points: self
                .points
                .as_ref()
                .map(|path| read_points(session.input(path), &session.control))
                .transpose()?,
            quantities: self.quantity.clone(),
            region,
        })
    }
}

/// What `fit` and `sweep` fit.
#[derive(clap::Args)]
pub(super) struct SourceOptions {
    /// The network to sample
    #[arg(required_unless_present = "from")]
    case: Option<PathBuf>,
    /// Fit a table or .npz of samples, whose p_* and q_* columns are the features
    #[arg(long, value_name = "SAMPLES", conflicts_with_all = [
        "case", "samples", "spread", "vary", "balance", "tie_pq", "generator_buses", "q_limits", "ranges", "errors", "points", "held_out",
    ])]
    from: Option<PathBuf>,
    /// The side on which to err
    #[arg(long, default_value = "auto")]
    direction: Directions,
    /// Keep only what comes near a limit in some sample
    #[arg(long)]
    screen: bool,
    /// Fit up to this many planes for each approximation: the largest overestimates, and the least
    /// underestimates
    #[arg(long, value_name = "N", default_value_t = 1)]
    pieces: usize,
    /// Where the slopes come from
    #[arg(long, default_value = "auto")]
    slope: Slope,
    /// Fresh samples for the held-out figures [default: 1000, or 20/risk if that is more]
    #[arg(long, value_name = "N", conflicts_with = "points")]
    held_out: Option<usize>,
    #[command(flatten)]
    sampling: SamplingOptions,
}

pub(super) enum Source {
    Case(Case),
    Samples(Samples),
}

impl SourceOptions {
    pub fn read(&self, session: &Session) -> Result<(Source, FitSettings)> {
        let source = match (&self.case, &self.from) {
            (_, Some(path)) => {
                Source::Samples(Samples::load(session.input(path), &session.control)?)
            }
            (Some(path), None) => Source::Case(session.case(path)?),
            (None, None) => return Err(Error::Input("give a case, or --from SAMPLES".into())),
        };
        let case = if let Source::Case(case) = &source { Some(case) } else { None };
        let settings = FitSettings {
            sampling: self.sampling.settings(session, case, Region::default())?,
            directions: self.direction,
            screen: self.screen,
            slope: self.slope,
            pieces: self.pieces,
            held_out_samples: self.held_out,
            ..FitSettings::default()
        };
        Ok((source, settings))
    }
}

impl Source {
    pub fn fit(&self, settings: &FitSettings, session: &Session) -> Result<Model> {
        match self {
            Self::Case(case) => fit(case, settings, &session.control),
            Self::Samples(samples) => fit_samples(samples, settings, &session.control),
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
pub(super) struct SearchOptions {
    /// Use the paper's own formulations, with no polish
    #[arg(long)]
    as_published: bool,
    /// Report the MILP's schedule, without the local search on AC costs
    #[arg(long)]
    no_polish: bool,
    /// The weight on violations in the CBLA fits
    #[arg(long, default_value_t = CommitSettings::default().alpha)]
    alpha: f64,
    /// Samples for each hour's fits
    #[arg(long, value_name = "N", default_value_t = CommitSettings::default().samples)]
    samples: usize,
    /// The seed of those samples
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The relative gap at which a MILP solve stops [default: 0.001 for copper and dc, else
    /// 0.003; or sooner, at a node limit]
    #[arg(long)]
    gap: Option<f64>,
    /// Return the best schedule so far after this long, as Ctrl-C does
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
    /// Roll through a long horizon, keeping so many hours of each window
    #[arg(long, value_name = "HOURS")]
    window: Option<usize>,
    /// The further hours that each window sees [default: half of --window]
    #[arg(long, value_name = "HOURS", requires = "window")]
    look_ahead: Option<usize>,
    /// The MILP solver [default: highs if it is built in]
    #[arg(long)]
    solver: Option<Solver>,
    /// As published: the weight on current violations, in $ per p.u. [default: shed price x base]
    #[arg(long, value_name = "LAMBDA")]
    current_penalty: Option<f64>,
    /// As published: the weight on voltage violations, in $ per p.u. [default: shed price x base]
    #[arg(long, value_name = "GAMMA")]
    voltage_penalty: Option<f64>,
    #[command(flatten)]
    pub security: SecurityOptions,
    /// Commit for the least expected cost when the errors are met by a new dispatch, from this
    /// many weighted scenarios, such as 20
    #[arg(long, value_name = "N")]
    scenarios: Option<usize>,
}

impl SearchOptions {
    /// Call it after the other inputs are read, since the time limit counts from the start.
    pub fn settings(&self, session: &Session, instance: &Instance) -> Result<CommitSettings> {
        let security = self.security.read(session, instance.case(), instance.contingencies())?;
        Ok(CommitSettings {
            security,
            scenarios: self.scenarios,
            as_published: self.as_published,
            polish: !self.no_polish,
            alpha: self.alpha,
            samples: self.samples,
            seed: self.seed,
            gap: self.gap,
            window_h: self.window,
            look_ahead_h: self.look_ahead,
            time_limit_s: self.time_limit.map(|seconds| time_left(session, seconds)),
            solver: self.solver.unwrap_or_default(),
            current_penalty: self.current_penalty,
            voltage_penalty: self.voltage_penalty,
            ..CommitSettings::default()
        })
    }
}

/// What remains of a time limit that counts from the start of the command.
pub(super) fn time_left(session: &Session, seconds: f64) -> f64 {
    if seconds > 0.0 {
        (seconds - session.started.elapsed().as_secs_f64()).max(1e-3)
    } else {
        seconds
    }
}

/// Where `uc` and `score` write their schedule.
#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct ScheduleOutputs {
    /// Write the schedule as .json, or its commitment as .csv
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write commitment.csv, dispatch.csv, prices.csv, units.csv, branches.csv, and any stores.csv
    /// and links.csv into this folder
    #[arg(long, value_name = "DIR")]
    csv: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl ScheduleOutputs {
    pub fn check(&self, session: &Session) -> Result<()> {
        self.csv
            .iter()
            .try_for_each(|folder| session.folder(folder, Schedule::table_paths(folder)))?;
        session.output(self.output.as_deref(), &["json", "csv"])?;
        session.output(self.report.as_deref(), &["html", "htm"])
    }

    pub fn deliver(
        &self,
        session: &Session,
        instance: &Instance,
        schedule: &Schedule,
    ) -> Result<Answer> {
        self.output.iter().try_for_each(|path| schedule.save(path))?;
        self.csv.iter().try_for_each(|folder| schedule.save_tables_with(instance, folder))?;
        self.report.iter().try_for_each(|path| {
            write_text(path, &schedule_report(instance, std::slice::from_ref(schedule))?)
        })?;
        let written = print::wrote([&self.output, &self.csv, &self.report].map(Option::as_deref));
        let Schedule { outages, errors, redispatch, .. } = schedule;
        let mut answer = session.answer(&schedule.stored(), || {
            let found = findings::summary(
                outages.as_ref(),
                errors.as_ref(),
                redispatch.as_ref(),
                findings::period_noun(schedule),
            );
            let near = schedule
                .near
                .iter()
                .map(|near| findings::repair(near, findings::period_noun(schedule)));
            print::schedule(schedule) + &near.collect::<String>() + &found + &written
        })?;
        answer.passed = schedule.faults.is_empty();
        Ok(answer)
    }
}
