//! The whole fit: gather samples, screen, fit, calibrate, and measure on held-out samples.

use std::borrow::Cow;
use std::ops::Range;

use faer::{Mat, MatRef};
use wildmatch::WildMatch;

use super::assess::{Assessment, Calibration, error_function};
use super::{Approximation, Direction, FitSettings, Model, Slope, Target};
use super::{fit_planes, has_enough_samples};
use crate::control::Control;
use crate::error::{Result, require, some_of};
use crate::fit::{Design, Risk};
use crate::grid::{Case, Network};
use crate::limits;
use crate::parallel;
use crate::random::Stream;
use crate::sampling::{Block, Purpose, Samples, Sampling};

/// Screening keeps what comes within this share of the allowed band of its limit.
const SCREEN_MARGIN: f64 = 0.1;
/// With a risk, these shares of given samples calibrate and are held out. The rest are fitted.
const CALIBRATION_SHARE: f64 = 0.4;
const HELD_OUT_SHARE: f64 = 0.15;
const ROWS_AT_A_TIME: usize = 128;

/// Samples a case and fits conservative linear approximations to the samples.
pub fn fit(case: &Case, settings: &FitSettings, control: &Control) -> Result<Model> {
    let network = Network::new(case)?;
    Fitting::of_case(case, &network, settings, control)?.run()
}

/// Fits conservative linear approximations to samples from any source.
pub fn fit_samples(samples: &Samples, settings: &FitSettings, control: &Control) -> Result<Model> {
    Fitting::of_samples(samples, settings, control)?.run()
}

/// The planes of one of `parts` equal blocks of approximations, for fitting on several machines.
/// Only [`join_parts`] makes a usable model of them.
#[doc(hidden)]
pub fn fit_part(
    case: &Case,
    settings: &FitSettings,
    part: usize,
    parts: usize,
    control: &Control,
) -> Result<Model> {
    require!(part < parts, "part {part} is asked for, of {parts} numbered from 0");
    let network = Network::new(case)?;
    let fitting = Fitting::of_case(case, &network, settings, control)?;
    let [first, last] = [part, part + 1].map(|edge| edge * fitting.targets.len() / parts);
    Ok(fitting.describe(fitting.planes(first..last)?))
}

/// Calibrates and measures all the parts of [`fit_part`], given in order.
#[doc(hidden)]
pub fn join_parts(
    case: &Case,
    settings: &FitSettings,
    parts: Vec<Model>,
    control: &Control,
) -> Result<Model> {
    let network = Network::new(case)?;
    Fitting::of_case(case, &network, settings, control)?
        .finish(parts.into_iter().flat_map(|part| part.approximations).collect())
}

/// The rows of given samples that the fit does not see.
struct SetAside {
    calibration: Block,
    held_out: Block,
}

struct Fitting<'a> {
    settings: &'a FitSettings,
    control: &'a Control,
    sampling: Option<Sampling<'a>>,
    /// The rows to fit.
    samples: Cow<'a, Samples>,
    /// `None` if more samples can be drawn.
    set_aside: Option<SetAside>,
    targets: Vec<Target<'a>>,
}

impl<'a> Fitting<'a> {
    fn of_case(
        case: &Case,
        network: &'a Network,
        settings: &'a FitSettings,
        control: &'a Control,
    ) -> Result<Self> {
        settings.validate()?;
        let mut sampling = Sampling::new(case, network, &settings.sampling)?;
        if let Some(errors) = &mut sampling.sampler.draws.errors {
            errors.reserve_rows(sampling.seed, settings.risk, sampling.numbers.end, control)?;
        }
        let mut wanted: Vec<Vec<Direction>> =
            sampling.names.iter().map(|name| settings.directions.of(name).to_vec()).collect();
        if settings.screen {
            screen(&mut sampling, &mut wanted, control)?;
        }
        let samples = sampling.collect(control)?;
        samples.block.require_rows()?;
        Self::new(
            settings,
            control,
            Some(sampling),
            Cow::Owned(samples),
            wanted.into_iter().enumerate(),
        )
    }

    fn of_samples(
        samples: &'a Samples,
        settings: &'a FitSettings,
        control: &'a Control,
    ) -> Result<Self> {
        settings.validate()?;
        require!(!settings.screen, "screening needs a case's limits, and samples alone have none");
        require!(
            settings.slope != Slope::Taylor,
            "Taylor slopes need a case, and samples alone have none"
        );
        require!(!samples.is_empty(), "there is no sample to fit");
        let (names, patterns) = (samples.quantities(), &settings.sampling.quantities);
        require!(
            !names.is_empty(),
            "the samples have only p_* and q_* columns; add a column to fit"
        );
        let mut columns: Vec<usize> = (0..names.len()).filter(|_| patterns.is_empty()).collect();
        for pattern in patterns {
            let glob = WildMatch::new(pattern);
            let found: Vec<usize> = (0..names.len()).filter(|&k| glob.matches(&names[k])).collect();
            require!(
                !found.is_empty(),
                "no column matches '{pattern}'; there are {}",
                some_of(names)
            );
            let known = columns.clone();
            columns.extend(found.into_iter().filter(|column| !known.contains(column)));
        }
        let wanted = columns.into_iter().map(|k| (k, settings.directions.of(&names[k]).to_vec()));
        Self::new(settings, control, None, Cow::Borrowed(samples), wanted)
    }

    fn new(
        settings: &'a FitSettings,
        control: &'a Control,
        sampling: Option<Sampling<'a>>,
        mut samples: Cow<'a, Samples>,
        wanted: impl Iterator<Item = (usize, Vec<Direction>)>,
    ) -> Result<Self> {
        let names = samples.quantities();
        for (pattern, _) in &settings.losses_by_quantity {
            let glob = WildMatch::new(pattern);
            let used = settings.screen || names.iter().any(|name| glob.matches(name));
            require!(
                used,
                "a loss is given for '{pattern}', which matches no quantity of this fit"
            );
        }
        let mut targets = Vec::new();
        for (column, directions) in wanted {
            let loss = settings.loss_of(&names[column]);
            targets.extend(directions.into_iter().map(|direction| Target {
                column,
                direction,
                loss,
            }));
        }
        let features = samples.features().len();
        limits::check_size(
            "approximations x features",
            targets.len(),
            features,
            limits::NUMBERS_HELD,
        )?;
        let set_aside = match settings.risk {
            _ if sampling.is_some() && settings.sampling.points.is_none() => None,
            Some(risk) => {
                if let Some(distinct) = samples.without_copies() {
                    let copies = samples.len() - distinct.len();
                    control.warn(format!(
                        "{copies} samples are copies of other rows, and are left out"
                    ));
                    samples = Cow::Owned(distinct);
                }
                Some(split(samples.to_mut(), risk, settings.sampling.seed)?)
            }
            None => Some(SetAside { calibration: Block::default(), held_out: Block::default() }),
        };
        let fitting = Self { settings, control, sampling, samples, set_aside, targets };
        for purpose in [Purpose::Calibration, Purpose::HoldingOut] {
            let (rows, columns) = (fitting.count(purpose), fitting.samples.matrix().ncols());
            require!(
                rows <= limits::SAMPLES && rows.saturating_mul(columns) <= limits::NUMBERS_STREAMED,
                "this needs {rows} further samples, past the limit; raise the risk or lower --held-out"
            );
        }
        Ok(fitting)
    }

    fn run(&self) -> Result<Model> {
        self.finish(self.planes(0..self.targets.len())?)
    }

    fn slope(&self) -> Slope {
        let enough = has_enough_samples(self.samples.len(), self.samples.features().len());
        match self.settings.slope {
            Slope::Auto if enough || self.sampling.is_none() => Slope::Full,
            Slope::Auto => Slope::Taylor,
            chosen => chosen,
        }
    }

    /// The optimal planes of some of the targets, before calibration. Parts can be fitted apart.
    fn planes(&self, part: Range<usize>) -> Result<Vec<Approximation>> {
        let (features, quantities) =
            self.samples.matrix().split_at_col(self.samples.features().len());
        let design = (self.slope() == Slope::Full).then(|| Design::new(features));
        let taylor_slopes = |column: usize| {
            let slopes =
                |sampling: &Sampling<'_>| sampling.sampler.taylor(sampling.quantities[column]).1;
            self.sampling.as_ref().map(slopes).unwrap_or_default()
        };
        let targets = &self.targets[part];
        let planes = fit_planes(
            features,
            quantities,
            targets,
            design.as_ref(),
            taylor_slopes,
            self.control,
        )?;
        let approximations = planes.into_iter().zip(targets).map(|(plane, target)| Approximation {
            quantity: self.samples.quantities()[target.column].clone(),
            direction: target.direction,
            intercept: plane.intercept,
            coefficients: plane.coefficients,
            loss: target.loss.to_string(),
            alpha: target.loss.alpha(),
            converged: plane.converged,
            held_out_violation_rate: plane
                .left_out_violations
                .map(|n| n as f64 / features.nrows() as f64),
            ..Approximation::default()
        });
        Ok(approximations.collect())
    }

    /// Calibrates the planes of all targets, and measures them.
    fn finish(&self, approximations: Vec<Approximation>) -> Result<Model> {
        require!(approximations.len() == self.targets.len(), "the parts do not make up this fit");
        let mut model = self.describe(approximations);
        model.validate()?;
        self.warn_of_doubts(&model);
        let errors = error_function(&model, &self.targets);
        let mut shifts = vec![0.0; self.targets.len()];

        let (mut in_sample, mut losses) = (Assessment::empty(shifts.len()), shifts.clone());
        let measure = |rows: MatRef<'_, f64>| {
            let errors = errors(rows);
            (Assessment::of(&errors, |_| 0.0), self.summed_losses(&errors))
        };
        self.over(Purpose::Fitting, measure, |(assessment, sums)| {
            in_sample.merge(&assessment);
            losses.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        })?;
        if let Some(risk) = self.settings.risk {
            let mut calibration =
                Calibration::new(risk, self.count(Purpose::Calibration), &in_sample);
            self.over(Purpose::Calibration, &errors, |errors| calibration.add(&errors))?;
            (shifts, model.calibration_samples) = calibration.finish()?;
        }
        let assess = |purpose| -> Result<Assessment> {
            let mut total = Assessment::empty(shifts.len());
            self.over(
                purpose,
                |rows| Assessment::of(&errors(rows), |k| shifts[k]),
                |part| total.merge(&part),
            )?;
            Ok(total)
        };
        if self.settings.risk.is_some() {
            in_sample = assess(Purpose::Fitting)?;
        }
        let held_out = assess(Purpose::HoldingOut)?;

        model.held_out_samples = held_out.samples;
        model.joint_violation_rate = (held_out.samples > 0).then(|| held_out.joint_rate());
        let has_no_left_out_rate =
            self.settings.risk.is_some() || (held_out.samples == 0 && self.repeats_rows());
        for (k, one) in model.approximations.iter_mut().enumerate() {
            let (fitted, fresh) = (&in_sample.each[k], &held_out.each[k]);
            one.shift = shifts[k];
            one.intercept += one.direction.sign() * shifts[k];
            one.objective = Some(losses[k] / fitted.count as f64).filter(|mean| mean.is_finite());
            (one.mean_abs_error, one.violated, one.violation_rate) =
                (fitted.mean_abs(), fitted.violated, fitted.rate());
            if fresh.count > 0 || has_no_left_out_rate {
                one.held_out_violation_rate = (fresh.count > 0).then(|| fresh.rate());
                one.held_out_mean_abs_error = (fresh.count > 0).then(|| fresh.mean_abs());
            }
        }
        Ok(model)
    }

    /// Whether a sample that is left out may leave a copy of itself, or of its errors, in the fit.
    fn repeats_rows(&self) -> bool {
        self.sampling.as_ref().is_some_and(|sampling| sampling.sampler.draws.errors.is_some())
            || self.samples.without_copies().is_some()
    }

    fn summed_losses(&self, errors: &Mat<f64>) -> Vec<f64> {
        let sum = |(k, target): (usize, &Target<'_>)| {
            errors.col_as_slice(k).iter().map(|&error| target.loss.value(error)).sum()
        };
        self.targets.iter().enumerate().map(sum).collect()
    }

    fn describe(&self, approximations: Vec<Approximation>) -> Model {
        let (settings, samples) = (self.settings, &self.samples);
        let observed = || {
            let columns = samples.feature_matrix().col_iter();
            columns
                .map(|column| (column.min().unwrap_or(0.0), column.max().unwrap_or(0.0)))
                .collect()
        };
        Model {
            case: samples.case.clone(),
            region: self.set_aside.is_none().then(|| settings.sampling.region.clone()),
            seed: settings.sampling.seed,
            holds_errors_back: (self.sampling.as_ref())
                .and_then(|sampling| sampling.sampler.draws.errors.as_ref())
                .is_some_and(|errors| errors.holds_rows_back(settings.sampling.seed)),
            loss: settings.loss.to_string(),
            alpha: settings.loss.alpha(),
            slope: self.slope(),
            risk: settings.risk.map(|risk| risk.rate),
            confidence: settings.risk.and_then(|risk| risk.confidence),
            joint: settings.risk.is_some_and(|risk| risk.joint),
            samples: samples.len(),
            failed_samples: samples.failed().len(),
            features: samples.features().to_vec(),
            feature_ranges: (self.sampling.as_ref())
                .map_or_else(observed, |s| s.sampler.feature_ranges.clone()),
            approximations,
            ..Model::default()
        }
    }

    fn warn_of_doubts(&self, model: &Model) {
        let (samples, features) = (model.samples, model.features.len());
        if !has_enough_samples(samples, features) && self.settings.slope != Slope::Taylor {
            let effect = match model.slope {
                Slope::Taylor => "each fit is the scaled Taylor slope with an intercept",
                _ => "the fit will do much worse on new samples than on these",
            };
            self.control.warn(format!(
                "{samples} samples are few for {features} features, so {effect}; a full fit wants {}",
                4 * features
            ));
        }
        let unsolved = some_of(
            model.approximations.iter().filter(|one| !one.converged).map(|one| &one.quantity),
        );
        if !unsolved.is_empty() {
            self.control.warn(format!(
                "the fit of {unsolved} has not converged, and may not be optimal; try a gentler loss"
            ));
        }
    }

    /// How many samples serve a purpose, at most.
    fn count(&self, purpose: Purpose) -> usize {
        let risk = self.settings.risk;
        // A row of errors that came twice would be no second trial.
        let reserved = self.sampling.as_ref().and_then(|Sampling { sampler, seed, .. }| {
            Some(sampler.draws.errors.as_ref()?.reserved_for(purpose.stream(*seed))?.len())
        });
        let wanted = match (self.held_rows(purpose), purpose) {
            (Some(block), _) => return block.rows,
            (None, Purpose::Calibration) => risk.map_or(0, |risk| risk.samples_wanted()),
            (None, _) => (self.settings.held_out_samples)
                .unwrap_or(risk.map_or(0, |risk| (20.0 / risk.rate) as usize).max(1_000)),
        };
        wanted.min(reserved.unwrap_or(usize::MAX))
    }

    fn held_rows(&self, purpose: Purpose) -> Option<&Block> {
        match purpose {
            Purpose::Fitting => Some(&self.samples.block),
            Purpose::Calibration => self.set_aside.as_ref().map(|rows| &rows.calibration),
            Purpose::HoldingOut | Purpose::Checking => {
                self.set_aside.as_ref().map(|rows| &rows.held_out)
            }
        }
    }

    /// Runs `work` on the samples of a purpose, in blocks and in parallel, and `consume` in order.
    fn over<T: Send>(
        &self,
        purpose: Purpose,
        work: impl Fn(MatRef<'_, f64>) -> T + Sync,
        mut consume: impl FnMut(T),
    ) -> Result<()> {
        let columns = self.samples.matrix().ncols();
        if let Some(rows) = self.held_rows(purpose).map(|block| block.matrix(columns)) {
            let starts: Vec<usize> = (0..rows.nrows()).step_by(ROWS_AT_A_TIME).collect();
            for wave in starts.chunks(4 * rayon::current_num_threads()) {
                self.control.check()?;
                let block =
                    |&at: &usize| work(rows.subrows(at, ROWS_AT_A_TIME.min(rows.nrows() - at)));
                parallel::map(wave, block).for_each(&mut consume);
            }
        } else if let Some(Sampling { sampler, quantities, seed, .. }) = &self.sampling {
            let solve =
                |numbers| sampler.solve(purpose.stream(*seed), numbers, quantities, None, true);
            let block = |numbers| work(solve(numbers).matrix(columns));
            sampler.in_blocks(0..self.count(purpose), self.control, block, |result| {
                consume(result);
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// Drops the directions, and then the quantities, that no sample brings near their limit.
fn screen(
    sampling: &mut Sampling<'_>,
    wanted: &mut Vec<Vec<Direction>>,
    control: &Control,
) -> Result<()> {
    let (_, summaries) = sampling.stream(&control.silent(), None::<fn(&Block)>, Ok)?;
    for ((directions, summary), quantity) in
        wanted.iter_mut().zip(&summaries).zip(&sampling.quantities)
    {
        let (low, high) = quantity.limits(sampling.sampler.network());
        let margin = SCREEN_MARGIN * (high - low.max(0.0));
        directions.retain(|direction| {
            let (limit, reached) =
                (direction.pick((low, high)), direction.pick((summary.min, summary.max)));
            limit.is_finite() && direction.sign() * (limit - reached) <= margin
        });
    }
    let kept: Vec<usize> = (0..wanted.len()).filter(|&k| !wanted[k].is_empty()).collect();
    if kept.is_empty() {
        control.warn("no quantity comes near a limit in this region, so the model is empty");
    }
    sampling.names = kept.iter().map(|&k| sampling.names[k].clone()).collect();
    sampling.quantities = kept.iter().map(|&k| sampling.quantities[k]).collect();
    wanted.retain(|directions| !directions.is_empty());
    Ok(())
}

/// Takes rows at random out of `samples`, for calibration and for the held-out figures.
fn split(samples: &mut Samples, risk: Risk, seed: u64) -> Result<SetAside> {
    let (count, columns) = samples.matrix().shape();
    let share = |share: f64| (share * count as f64) as usize;
    require!(
        risk.rank(share(CALIBRATION_SHARE)).is_some(),
        "{count} samples are too few for a risk of {}: at least {} are needed, since {:.0}% of them \
         are set aside for calibration; give more, or raise the risk",
        risk.rate,
        (risk.samples_needed() as f64 / CALIBRATION_SHARE).ceil(),
        100.0 * CALIBRATION_SHARE
    );
    let order = Stream::new(seed).permutation(count);
    let (calibration, rest) = order.split_at(share(CALIBRATION_SHARE));
    let (held_out, fitted) = rest.split_at(share(HELD_OUT_SHARE));
    let [calibration, held_out, fitted] = [calibration, held_out, fitted].map(|rows| Block {
        values: rows
            .iter()
            .flat_map(|row| &samples.values()[row * columns..][..columns])
            .copied()
            .collect(),
        rows: rows.len(),
        failed: Vec::new(),
    });
    samples.block = Block { failed: std::mem::take(&mut samples.block.failed), ..fitted };
    Ok(SetAside { calibration, held_out })
}
