//! The report on a model.

use std::collections::BTreeMap;

use maud::html;

use super::page::{Figure, figures, page, table};
use super::plot::{Axis, BLUE, INK, Plot, VERMILION};
use super::words::{or_dash, percent, significant};
use crate::approximation::{
    Approximation, Direction, Directions, FitSettings, Model, Slope, SweepPoint, fit, fit_samples,
    sweep,
};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::fit::{Loss, VIOLATION_TOLERANCE};
use crate::grid::Case;
use crate::sampling::{SampleSettings, Samples, sample};

const FEATURED: usize = 3;
const ROWS_SHOWN: usize = 25;
const POINTS_SHOWN: usize = 1_000;
const ALPHAS: [f64; 5] = [1.0, 10.0, 100.0, 1e3, 1e4];

/// (actual, predicted).
type Points = Vec<(f64, f64)>;

impl Model {
    /// A self-contained HTML page that shows the model on fresh samples of its case.
    pub fn report(&self, case: &Case, control: &Control) -> Result<String> {
        let case = &*self.require_case(case)?;
        let region = self.region.clone().ok_or_else(|| {
            Error::Input("this model has no region to draw from; report on its samples".into())
        })?;
        let quantities = self.featured().iter().map(|one| one.quantity.clone()).collect();
        let sampling = SampleSettings {
            region,
            quantities,
            seed: self.seed,
            samples: self.samples,
            ..SampleSettings::default()
        };
        let fresh = SampleSettings {
            first_sample: self.samples + self.failed_samples,
            samples: POINTS_SHOWN,
            ..sampling.clone()
        };
        let settings = FitSettings { sampling, slope: self.slope, ..self.refit_settings() };
        // Rows of errors are drawn from the whole table.
        let kind = if fresh.region.errors.is_some() { "redrawn" } else { "fresh" };
        self.page(&sample(case, &fresh, control)?, kind, &settings, |settings| {
            fit(case, settings, &control.silent())
        })
    }

    /// A self-contained HTML page that shows the model on given samples.
    pub fn report_on(&self, samples: &Samples, control: &Control) -> Result<String> {
        self.validate()?;
        self.page(samples, "given", &self.refit_settings(), |settings| {
            fit_samples(samples, settings, &control.silent())
        })
    }

    fn refit_settings(&self) -> FitSettings {
        FitSettings { pieces: self.pieces.unwrap_or(1), ..FitSettings::default() }
    }

    fn by_error(&self) -> Vec<&Approximation> {
        let mut all: Vec<&Approximation> = self.approximations.iter().collect();
        all.sort_by(|a, b| b.mean_abs_error.total_cmp(&a.mean_abs_error));
        all
    }

    /// The least accurate approximation of each kind of quantity, then the next least accurate.
    fn featured(&self) -> Vec<&Approximation> {
        let (mut featured, all): (Vec<&Approximation>, _) = (Vec::new(), self.by_error());
        let kind = |name: &str| name.split('_').next().unwrap_or(name).to_owned();
        for key in [kind, str::to_owned] {
            for &one in &all {
                if featured.len() < FEATURED
                    && featured.iter().all(|known| key(&known.quantity) != key(&one.quantity))
                {
                    featured.push(one);
                }
            }
        }
        featured
    }

    /// The answer in one sentence.
    pub(crate) fn headline(&self) -> String {
        let all = &self.approximations;
        let mean = |value: fn(&Approximation) -> Option<f64>| {
            all.iter().map(value).sum::<Option<f64>>().map(|sum| sum / all.len() as f64)
        };
        if self.at_optima.is_some() {
            return self.guarantee();
        } else if all.is_empty() {
            return "The model has no approximation.".into();
        }
        let unseen = if self.held_out_samples > 0 { "held-out" } else { "left-out" };
        let rates = mean(|one| one.held_out_violation_rate).map(percent);
        format!(
            "{} {} of its own, with a mean error of {} p.u.",
            rates.map_or(
                "No sample is left to test on. An approximation is violated on".into(),
                |rate| {
                    format!(
                        "On average, an approximation is violated on {rate} of {unseen} samples and"
                    )
                }
            ),
            or_dash(mean(|one| Some(one.violation_rate)), percent),
            or_dash(
                mean(|one| one.held_out_mean_abs_error.or(Some(one.mean_abs_error))),
                significant
            ),
        )
    }

    /// What a reader of the headline should also know.
    pub(crate) fn remark(&self) -> Option<String> {
        match &self.at_optima {
            Some(record) => Some(format!(
                "The {} limits that optima reach have tangent planes, which are safe at the limit but not at random points.",
                record.tangent_limits
            )),
            None => self.joint_violation_rate.map(|rate| {
                format!("Some approximation is violated in {} of held-out samples.", percent(rate))
            }),
        }
    }

    /// What was fitted, and how.
    pub(crate) fn subject(&self) -> String {
        let source = self.case.as_ref().map_or("given samples", |case| &case.name);
        let alpha = self.alpha.map(|alpha| format!(", alpha {alpha}")).unwrap_or_default();
        let risk = self
            .risk
            .map(|risk| match self.at_optima {
                Some(_) => format!(", risk {} at the optima", percent(risk)),
                None => {
                    format!(", {}risk {}", if self.joint { "joint " } else { "" }, percent(risk))
                }
            })
            .unwrap_or_default();
        let slope = if self.slope == Slope::Taylor { ", scaled Taylor slopes" } else { "" };
        let (count, features, samples, loss) =
            (self.approximations.len(), self.features.len(), self.samples, &self.loss);
        let planes: usize = self.approximations.iter().map(Approximation::piece_count).sum();
        let pieces = if planes > count { format!(" ({planes} pieces)") } else { String::new() };
        format!(
            "{count} approximations{pieces} of {source} in {features} features, from {samples} samples (loss {loss}{alpha}{risk}{slope})"
        )
    }

    /// A header, and a row for each approximation, the least accurate first.
    pub(crate) fn rows(&self) -> Vec<Vec<String>> {
        let header =
            ["quantity", "direction", "mean error (p.u.)", "violated", "in sample", "held out"];
        let is_piecewise = self.is_piecewise();
        let pieces = |one: &Approximation| {
            format!("{}{}", if one.loss == "tangent" { "tangent, " } else { "" }, one.piece_count())
        };
        let row = |one: &Approximation| {
            let name =
                format!("{}{}", one.quantity, if one.converged { "" } else { " (not converged)" });
            let rates =
                [percent(one.violation_rate), or_dash(one.held_out_violation_rate, percent)];
            [
                name,
                one.direction.to_string(),
                significant(one.mean_abs_error),
                one.violated.to_string(),
            ]
            .into_iter()
            .chain(rates)
            .chain(is_piecewise.then(|| pieces(one)))
            .collect()
        };
        [header.into_iter().chain(is_piecewise.then_some("pieces")).map(String::from).collect()]
            .into_iter()
            .chain(self.by_error().into_iter().map(row))
            .collect()
    }

    /// An approximation's (actual, predicted) values on the first samples.
    pub(crate) fn points(&self, one: &Approximation, samples: &Samples) -> Result<Points> {
        let names: Vec<&String> = samples.features().iter().chain(samples.quantities()).collect();
        let column = |name: &String| {
            names
                .iter()
                .position(|own| *own == name)
                .ok_or_else(|| Error::Input(format!("the samples have no column {name}")))
        };
        let (features, actual) =
            (self.features.iter().map(column).collect::<Result<Vec<_>>>()?, column(&one.quantity)?);
        let point = |row: &[f64]| {
            (row[actual], one.predict(&features.iter().map(|&x| row[x]).collect::<Vec<f64>>()))
        };
        Ok(samples.values().chunks(names.len()).take(POINTS_SHOWN).map(point).collect())
    }

    fn page(
        &self,
        samples: &Samples,
        origin: &str,
        settings: &FitSettings,
        refit: impl Fn(&FitSettings) -> Result<Model>,
    ) -> Result<String> {
        let mut sections = Vec::new();
        for one in self.featured() {
            let mut settings = FitSettings {
                loss: Loss::named(&self.loss, 1.0).unwrap_or_default(),
                ..settings.clone()
            };
            settings.sampling.quantities = vec![one.quantity.clone()];
            settings.directions =
                if one.direction == Direction::Over { Directions::Over } else { Directions::Under };
            let points = self.points(one, samples)?;
            let remark = format!("On {} {origin} samples.", points.len());
            let charts = [
                scatter("Predicted against actual", &remark, &points, one.direction),
                histogram(&points, one.direction),
                trade_off(
                    "Error against violations as alpha grows",
                    &sweep(&settings, &ALPHAS, &refit)?,
                ),
            ];
            sections.push(
                html! { h2 { (one.quantity) ", " (one.direction) "estimated" } (figures(&charts)) },
            );
        }
        let rows = self.rows();
        let body = html! {
            p {
                "A violation is an error on the unsafe side: an overestimate that comes out too low, or an underestimate too high. "
                @if let Some(remark) = self.remark() { (remark) " " }
                "The charts show the least accurate approximations."
            }
            @for section in sections { (section) }
            h2 { @if rows.len() > ROWS_SHOWN + 1 { "The " (ROWS_SHOWN) " least accurate approximations" } @else { "All approximations" } }
            (table(&rows[..rows.len().min(ROWS_SHOWN + 1)]))
        };
        Ok(page(&self.subject(), &self.headline(), &body))
    }
}

pub(crate) fn scatter(title: &str, remark: &str, points: &Points, direction: Direction) -> Figure {
    let axis = |label| {
        Axis::around(label, points.iter().flat_map(|&(actual, predicted)| [actual, predicted]))
    };
    let (low, high) = axis("").range();
    let mut plot = Plot::new(axis("Actual (p.u.)"), axis("Predicted (p.u.)"));
    let (violating, safe): (Points, Points) = points.iter().partition(|(actual, predicted)| {
        direction.sign() * (actual - predicted) > VIOLATION_TOLERANCE
    });
    plot.line([(low, low), (high, high)], INK, false);
    for (name, colour, points) in [("safe", BLUE, safe), ("violating", VERMILION, violating)] {
        plot.key(&format!("{name} ({})", points.len()), colour);
        plot.dots(points, colour, 1.8);
    }
    plot.key("exact", INK);
    Figure::new("scatter", title, remark, plot.finish())
}

fn histogram(points: &Points, direction: Direction) -> Figure {
    const BINS: f64 = 40.0;
    let errors = || points.iter().map(|(actual, predicted)| predicted - actual);
    let axis = Axis::around("Predicted minus actual (p.u.)", errors().chain([0.0]));
    let (low, high) = axis.range();
    // Bins meet at zero, so that each lies on one side.
    let (width, mut counts) = ((high - low) / BINS, BTreeMap::<i64, f64>::new());
    errors().for_each(|error| {
        *counts
            .entry(((error + direction.sign() * VIOLATION_TOLERANCE) / width).floor() as i64)
            .or_default() += 1.0
    });
    let samples = Axis::around("Samples", counts.values().map(|count| 1.1 * count).chain([0.0]));
    let top = samples.range().1;
    let mut plot = Plot::new(axis, samples);
    let is_over = direction == Direction::Over;
    plot.bar((0.0, 0.0), (if is_over { low } else { high }, top), "#fbeadf");
    for (bin, count) in counts {
        let colour = if (bin < 0) == is_over { VERMILION } else { BLUE };
        plot.bar(((bin as f64 + 0.05) * width, 0.0), ((bin as f64 + 0.95) * width, count), colour);
    }
    plot.line([(0.0, 0.0), (0.0, top)], INK, true);
    plot.key("safe side", BLUE);
    plot.key("violating side", VERMILION);
    Figure::new(
        "errors",
        "Distribution of the error",
        format!("The violating side is {} of zero.", if is_over { "left" } else { "right" }),
        plot.finish(),
    )
}

/// Fig. 6 for one approximation.
fn trade_off(title: &str, sweep: &[SweepPoint]) -> Figure {
    let points = || sweep.iter().map(|point| (100.0 * point.violation_rate, point.mean_abs_error));
    let violations =
        Axis::around("Samples violated (%)", points().map(|point| point.0).chain([0.0]));
    let mut plot = Plot::new(
        violations,
        Axis::around("Mean error (p.u.)", points().map(|point| 1.08 * point.1).chain([0.0])),
    );
    plot.line(points(), BLUE, false);
    plot.dots(points(), BLUE, 3.5);
    points()
        .zip(sweep)
        .for_each(|(at, point)| plot.note(at, &format!("\u{3b1} = {}", point.alpha)));
    Figure::new(
        "trade-off",
        title,
        "Refitted at each alpha with no calibration, on its own samples.",
        plot.finish(),
    )
}
