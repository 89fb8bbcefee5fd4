//! The whole fit: gather samples, screen, fit, calibrate, and measure on held-out samples.

mod finish;

use std::borrow::Cow;
use std::ops::Range;

use faer::MatRef;
use wildmatch::WildMatch;

use super::optima::Limit;
use super::pieces::{Axes, add_plane, fit_shapes};
use super::{Approximation, Direction, FitSettings, Model, Piece, Slope, Target};
use super::{fit_planes, has_enough_samples};
use crate::control::Control;
use crate::error::{Result, require, some_of};
use crate::fit::{Design, Plane, Risk};
use crate::grid::{Case, Network};
use crate::limits;
use crate::parallel;
use crate::random::Stream;
use crate::sampling::{Block, Purpose, Quantity, Samples, Sampling};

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
    /// The limits that must hold at the optima, those that screening drops included.
    limits: Vec<Limit>,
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
        let mut limits = Vec::new();
        if settings.at_optima.is_some() {
            for ((name, &quantity), sides) in
                sampling.names.iter().zip(&sampling.quantities).zip(&wanted)
            {
                limits.extend(Limit::of(name, quantity, sides, network));
            }
            require!(
                !limits.is_empty(),
                "none of these quantities has a limit in {}, so no optimum can break one; choose others",
                case.name
            );
        }
        if settings.screen {
            screen(&mut sampling, &mut wanted, control)?;
            if wanted.is_empty() && settings.at_optima.is_none() {
                control
                    .warn("no quantity comes near a limit in this region, so the model is empty");
            }
        }
        let samples = sampling.collect(control)?;
        samples.block.require_rows()?;
        let wanted = wanted.into_iter().enumerate();
        Ok(Self {
            limits,
            ..Self::new(settings, control, Some(sampling), Cow::Owned(samples), wanted)?
        })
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
        require!(
            settings.at_optima.is_none(),
            "a fit at the optima needs a case's limits and power flow, and samples alone have none"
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
            targets.len() * settings.pieces,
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
        let fitting =
            Self { settings, control, sampling, samples, set_aside, targets, limits: Vec::new() };
        for purpose in [Purpose::Calibration, Purpose::HoldingOut] {
            let (rows, columns) = (fitting.count(purpose), fitting.samples.matrix().ncols());
            require!(
                rows <= limits::SAMPLES && rows.saturating_mul(columns) <= limits::NUMBERS_STREAMED,
                "this needs {rows} further samples, past the limit; raise the risk or lower --held-out"
            );
        }
        Ok(fitting)
    }

    fn run(self) -> Result<Model> {
        let planes = self.planes(0..self.targets.len())?;
        self.finish(planes)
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
        let targets = &self.targets[part];
        let fit = |values: MatRef<'_, f64>,
                   in_values: &[Target<'_>],
                   quantity_of: &(dyn Fn(usize) -> usize + Sync)| {
            let taylor_slopes = |column: usize| {
                let slopes = |sampling: &Sampling<'_>| {
                    sampling.sampler.taylor(sampling.quantities[quantity_of(column)]).1
                };
                self.sampling.as_ref().map(slopes).unwrap_or_default()
            };
            fit_planes(features, values, in_values, design.as_ref(), taylor_slopes, self.control)
        };
        let (shapes, planes) = match self.axes(design.as_ref()) {
            None => (vec![Vec::new(); targets.len()], fit(quantities, targets, &|column| column)?),
            Some(axes) => {
                let (shapes, remainders) = fit_shapes(
                    features,
                    quantities,
                    targets,
                    &axes,
                    self.settings.pieces,
                    self.control,
                )?;
                let in_order = |(column, &target)| Target { column, ..target };
                let in_remainders: Vec<Target<'_>> =
                    targets.iter().enumerate().map(in_order).collect();
                (shapes, fit(remainders.as_ref(), &in_remainders, &|k| targets[k].column)?)
            }
        };
        let parts = targets.iter().zip(shapes).zip(planes);
        Ok(parts.map(|((target, shape), plane)| self.approximation(target, shape, plane)).collect())
    }

    /// `None` for a fit of one piece.
    fn axes<'s>(&'s self, design: Option<&'s Design>) -> Option<Axes<'s>> {
        match &self.sampling {
            _ if self.settings.pieces == 1 => None,
            Some(sampling) => Some(Axes::of_case(sampling, self.samples.feature_matrix())),
            None => design.map(Axes::Samples),
        }
    }

    fn approximation(&self, target: &Target<'_>, shape: Vec<Piece>, plane: Plane) -> Approximation {
        // A shape has seen every sample, so none can be left out of it.
        let left_out = if shape.is_empty() { plane.left_out_violations } else { None };
        let (converged, mut pieces) = (plane.converged, add_plane(shape, plane));
        let Piece { intercept, coefficients } = pieces.remove(0);
        Approximation {
            quantity: self.samples.quantities()[target.column].clone(),
            direction: target.direction,
            intercept,
            coefficients,
            further_pieces: pieces,
            loss: target.loss.to_string(),
            alpha: target.loss.alpha(),
            converged,
            held_out_violation_rate: left_out.map(|count| count as f64 / self.samples.len() as f64),
            ..Approximation::default()
        }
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
            pieces: (settings.pieces > 1).then_some(settings.pieces),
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
            Purpose::HoldingOut | Purpose::Checking | Purpose::Optimising => {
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
        let is_signed = matches!(quantity, Quantity::ReactiveOutput(_));
        let margin = SCREEN_MARGIN * (high - if is_signed { low } else { low.max(0.0) });
        directions.retain(|direction| {
            let (limit, reached) =
                (direction.pick((low, high)), direction.pick((summary.min, summary.max)));
            limit.is_finite() && direction.sign() * (limit - reached) <= margin
        });
    }
    let kept: Vec<usize> = (0..wanted.len()).filter(|&k| !wanted[k].is_empty()).collect();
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
