//! Runs the paper's experiments.

use serde::Serialize;

use super::published::{Printed, TABLE_1, TABLE_1_ALPHAS, TABLE_2};
use crate::approximation::{FitSettings, SweepPoint, fit, sweep};
use crate::commitment::{
    CommitSettings, Method, Schedule, commit, compare, enumerate_optimum, score,
};
use crate::control::Control;
use crate::error::Result;
use crate::fit::Loss;
use crate::formats::paper30_instance;
use crate::grid::Case;
use crate::sampling::{GeneratorBuses, Vary, sample};

const SAMPLES: usize = 500;
const FIGURE_5_ALPHAS: [f64; 4] = [1.0, 10.0, 100.0, 1e3];
const FIGURE_6_ALPHAS: [f64; 5] = [1.0, 10.0, 100.0, 1e3, 1e4];

/// A row of Table I, at alpha 1, 100 and 10,000.
#[derive(Serialize)]
pub(super) struct LineRow {
    pub line: String,
    /// `published`, `ordinary` or `nearest`.
    pub source: &'static str,
    pub mean_abs_error: Vec<f64>,
    pub violated: Vec<usize>,
}

/// One of the paper's schedules, at its printed costs and at ours.
#[derive(Serialize)]
pub(super) struct Rescored {
    pub name: &'static str,
    pub published_hour_costs: [f64; 5],
    pub published_shed_percent: [f64; 5],
    pub schedule: Schedule,
}

#[derive(Serialize)]
pub(super) struct Run {
    pub name: &'static str,
    pub schedule: Schedule,
}

#[derive(Serialize)]
pub(crate) struct Study {
    pub(super) table_1: Vec<LineRow>,
    /// (alpha, points of actual and predicted current).
    #[serde(skip)]
    pub(super) figure_5: Vec<(f64, Vec<(f64, f64)>)>,
    pub(super) figure_6: Vec<SweepPoint>,
    pub(super) papers_schedules: Vec<Rescored>,
    pub(super) published_methods: Vec<Run>,
    pub(super) our_methods: Vec<Schedule>,
    pub(super) optimum: Schedule,
}

/// One of the two readings of how the paper sampled a line's current.
fn reading(is_nearest: bool, (from, to): (u64, u64), seed: u64) -> FitSettings {
    let mut settings = FitSettings::default();
    let sampling = &mut settings.sampling;
    (sampling.samples, sampling.seed) = (SAMPLES, seed);
    sampling.quantities =
        vec![if is_nearest { format!("i_{to}_{from}") } else { format!("i_{from}_{to}") }];
    if is_nearest {
        (sampling.region.generator_buses, sampling.region.vary, sampling.region.tie_pq) =
            (GeneratorBuses::Pq, Vary::PqLoads, true);
    }
    settings
}

impl Study {
    pub fn run(seed: u64, control: &Control) -> Result<Self> {
        let case = Case::load("case24")?;
        let fit_case = |settings: &FitSettings| fit(&case, settings, control);
        let mut table_1 = Vec::new();
        for (buses, errors, violated) in TABLE_1 {
            let line = format!("{}-{}", buses.0, buses.1);
            table_1.push(LineRow {
                line: line.clone(),
                source: "published",
                mean_abs_error: errors.into(),
                violated: violated.into(),
            });
            for (source, is_nearest) in [("ordinary", false), ("nearest", true)] {
                let points = sweep(&reading(is_nearest, buses, seed), &TABLE_1_ALPHAS, fit_case)?;
                let (mean_abs_error, violated) =
                    points.iter().map(|point| (point.mean_abs_error, point.violated)).unzip();
                table_1.push(LineRow { line: line.clone(), source, mean_abs_error, violated });
            }
        }
        let line_3_24 = reading(true, TABLE_1[0].0, seed);
        let samples = sample(&case, &line_3_24.sampling, control)?;
        let panel = |alpha: f64| {
            let model =
                fit_case(&FitSettings { loss: Loss::Quadratic { alpha }, ..line_3_24.clone() })?;
            Ok((alpha, model.points(&model.approximations[0], &samples)?))
        };

        let instance = paper30_instance()?;
        let rescore = |printed: &Printed| {
            let on = printed.on.map(|hour| hour.chars().map(|state| state == '1').collect());
            let schedule = score(&instance, &on, control)?;
            Ok(Rescored {
                name: printed.name,
                published_hour_costs: printed.cost,
                published_shed_percent: printed.shed_percent,
                schedule,
            })
        };
        let ours = CommitSettings { seed, ..CommitSettings::default() };
        let methods = [
            (Method::Dc, ours.alpha),
            (Method::Taylor, ours.alpha),
            (Method::Cbla, 10.0),
            (Method::Cbla, 100.0),
        ];
        let rerun = |((method, alpha), printed): ((Method, f64), &Printed)| {
            let settings = CommitSettings { method, alpha, as_published: true, ..ours.clone() };
            Ok(Run { name: printed.name, schedule: commit(&instance, &settings, control)? })
        };
        let study = Self {
            table_1,
            figure_5: FIGURE_5_ALPHAS.into_iter().map(panel).collect::<Result<_>>()?,
            figure_6: sweep(&line_3_24, &FIGURE_6_ALPHAS, fit_case)?,
            papers_schedules: TABLE_2.iter().map(rescore).collect::<Result<_>>()?,
            published_methods: methods
                .into_iter()
                .zip(&TABLE_2)
                .map(rerun)
                .collect::<Result<_>>()?,
            our_methods: compare(&instance, &ours, control)?,
            optimum: enumerate_optimum(&instance, control)?,
        };
        control.check().map(|()| study)
    }
}
