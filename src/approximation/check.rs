//! A model's errors on fresh samples, beside those of the DC and first-order Taylor models.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use faer::{Mat, MatRef};
use serde::Serialize;

use super::assess::{Assessment, Errors};
use super::optima::{Limit, Surveyor};
use super::{Direction, Directions, Model, OptimaCheck, Optimiser};
use crate::control::Control;
use crate::error::{Error, Result, require, some_of};
use crate::grid::{Case, Complex, Network};
use crate::limits;
use crate::powerflow::{Channel, DcFlow, Gradient};
use crate::sampling::{
    Block, Catalogue, Purpose, Quantity, SampleSettings, Sampler, Sampling, parse_channel,
};

/// The result of [`check`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// Samples drawn.
    pub samples: usize,
    /// False if they are rows of errors that the model was fitted to, since no others were given.
    pub is_fresh: bool,
    /// Those with a power flow solution, on which all figures rest.
    pub converged: usize,
    /// The mean of the approximations' violation rates.
    pub mean_violation_rate: f64,
    /// The share of samples that violate any approximation.
    pub joint_violation_rate: f64,
    /// One entry per approximation of the model.
    pub approximations: Vec<CheckedApproximation>,
    /// If the samples are optima: how the case's limits fare at them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_optima: Option<OptimaCheck>,
}

/// One approximation on fresh samples. Errors are in p.u.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CheckedApproximation {
    /// What is approximated.
    pub quantity: String,
    /// The side on which it is meant to err.
    pub direction: Direction,
    /// The model's mean absolute error.
    pub mean_abs_error: f64,
    /// Its largest error on the violating side, or 0.
    pub max_violation: f64,
    /// Samples on the violating side.
    pub violated: usize,
    /// Their share.
    pub violation_rate: f64,
    /// The mean absolute error of the Taylor expansion at the region's centre.
    pub taylor_mean_abs_error: f64,
    /// The Taylor expansion's violation rate.
    pub taylor_violation_rate: f64,
    /// The mean absolute error of the DC model: voltages of 1, no Q and no losses.
    pub dc_mean_abs_error: f64,
    /// The DC model's violation rate.
    pub dc_violation_rate: f64,
}

impl Model {
    /// The quantity of each approximation.
    pub(super) fn quantities_in(&self, network: &Network) -> Result<Vec<Quantity>> {
        let known: HashMap<String, Quantity> =
            Catalogue::new(network, &network.roles).all().into_iter().collect();
        let find = |name: &String| known.get(name).copied().ok_or_else(|| not_in_case(name));
        self.approximations.iter().map(|one| find(&one.quantity)).collect()
    }

    fn channels_in(&self, case: &Case) -> Result<Vec<Channel>> {
        let bus_rows = case.bus_rows();
        let channel =
            |name: &String| parse_channel(name, &bus_rows).ok_or_else(|| not_in_case(name));
        self.features.iter().map(channel).collect()
    }

    fn limits_to_check(
        &self,
        sampler: &Sampler<'_>,
        settings: &SampleSettings,
    ) -> Result<Vec<Limit>> {
        let network = sampler.network();
        let catalogue = Catalogue::new(network, &sampler.centre.roles);
        let select = |patterns: &[String]| catalogue.select(patterns, settings.region.q_limits);
        let (quantities, directions) = match &self.at_optima {
            _ if !settings.quantities.is_empty() => {
                (select(&settings.quantities)?, Directions::Both)
            }
            Some(record) => (select(&record.quantities)?, record.directions),
            None => {
                let modelled = self.quantities_in(network)?;
                let kinds: HashSet<_> = modelled.iter().map(std::mem::discriminant).collect();
                let mut quantities = select(&[])?;
                quantities.retain(|(_, quantity)| {
                    kinds.is_empty() || kinds.contains(&std::mem::discriminant(quantity))
                });
                quantities.extend(
                    self.approximations.iter().map(|one| one.quantity.clone()).zip(modelled),
                );
                let mut names = HashSet::new();
                quantities.retain(|(name, _)| names.insert(name.clone()));
                (quantities, Directions::Both)
            }
        };
        let limits = |(name, quantity): &(String, Quantity)| {
            Limit::of(name, *quantity, directions.of(name), network)
        };
        Ok(quantities.iter().flat_map(limits).collect())
    }
}

fn not_in_case(name: &str) -> Error {
    Error::Input(format!(
        "the model has {name}, which this case has not; it was made for another case"
    ))
}

/// Measures a model on samples that it has not seen, whatever the seed. To stay in the model's
/// own region, copy [`Model::region`] into `settings`; their `quantities` are not used.
pub fn check(
    model: &Model,
    case: &Case,
    settings: &SampleSettings,
    control: &Control,
) -> Result<Check> {
    let case = &*model.require_case(case)?;
    let network = Network::new(case)?;
    let mut sampling = sampling_of(case, &network, settings)?;
    let mut is_fresh = true;
    if let Some(errors) = &mut sampling.sampler.draws.errors {
        let fitted = model.region.as_ref().and_then(|region| region.errors.as_ref());
        let (rows, held_back_seed) =
            (&mut sampling.numbers, model.holds_errors_back.then_some(model.seed));
        let count;
        (count, is_fresh) = errors.reserve_unseen(settings.seed, fitted, held_back_seed, control);
        rows.end = rows.end.min(rows.start + count);
    }
    let in_model: HashSet<&String> = model.features.iter().collect();
    let unseen = some_of(sampling.feature_names.iter().filter(|name| !in_model.contains(name)));
    if !unseen.is_empty() {
        control.warn(format!("this region varies {unseen}, which the model takes as constant"));
    }

    let stream = Purpose::Checking.stream(settings.seed);
    let solve = |numbers, recorded: &[Quantity]| {
        sampling.sampler.solve(stream, numbers, recorded, None, true)
    };
    let channels = model.channels_in(case)?;
    let numbers = sampling.numbers.clone();
    Ok(Check {
        is_fresh,
        ..measure(model, &sampling.sampler, &channels, numbers, &solve, control)?
    })
}

/// Measures a model at `settings.samples` optima over its constraints, and counts those that break
/// a limit under AC. The limits are those that `settings.quantities` picks. By default they are the
/// model's own, and those of the same kinds that screening may have dropped.
pub fn check_at_optima(
    model: &Model,
    case: &Case,
    settings: &SampleSettings,
    optimiser: &Optimiser,
    control: &Control,
) -> Result<Check> {
    let case = &*model.require_case(case)?;
    require!(settings.points.is_none(), "the optima are the points to check; give no others");
    require!(
        model.feature_ranges.len() == model.features.len(),
        "the model has no feature ranges, so its constraints have no optima; fit it again"
    );
    let (count, features) = (settings.samples, model.features.len());
    limits::check_size("optima x features", count, features, limits::NUMBERS_HELD)?;
    let (network, channels) = (Network::new(case)?, &model.channels_in(case)?);
    let sampler = &sampling_of(case, &network, settings)?.sampler;
    channels.iter().try_for_each(|&channel| sampler.require_given(channel))?;
    let limits = &model.limits_to_check(sampler, settings)?;
    let surveyor = Surveyor { sampler, channels, limits, optimiser, control };
    let (stream, mut points) = (Purpose::Checking.stream(settings.seed), Vec::new());
    let found =
        surveyor.survey(model, stream, count, |optimum| points.push(optimum.point.to_vec()))?;
    let solve = |numbers: Range<usize>, recorded: &[Quantity]| {
        sampler.solve_points(channels, &points[numbers], recorded)
    };
    let check = measure(model, sampler, channels, 0..points.len(), &solve, control)?;
    Ok(Check { at_optima: Some(found), ..check })
}

fn sampling_of<'a>(
    case: &Case,
    network: &'a Network,
    settings: &SampleSettings,
) -> Result<Sampling<'a>> {
    Sampling::new(case, network, &SampleSettings { quantities: Vec::new(), ..settings.clone() })
}

/// `solve` gives the samples of some numbers, with the quantities that it is asked to record.
fn measure(
    model: &Model,
    sampler: &Sampler<'_>,
    channels: &[Channel],
    numbers: Range<usize>,
    solve: &(dyn Fn(Range<usize>, &[Quantity]) -> Block + Sync),
    control: &Control,
) -> Result<Check> {
    // A row has the sampler's features, a value per approximation, and any other model feature.
    let (varied, count) = (sampler.features.len(), model.approximations.len());
    let mut recorded = model.quantities_in(sampler.network())?;
    let mut feature_columns = Vec::new();
    for &channel in channels {
        feature_columns.push(sampler.features.binary_search(&channel).unwrap_or_else(|_| {
            recorded.push(match channel {
                Channel::Active(bus) => Quantity::Injection(bus, Complex::ONE),
                Channel::Reactive(bus) => Quantity::Injection(bus, Complex::I),
                Channel::SetPoint(bus) => Quantity::Voltage(bus),
            });
            varied + recorded.len() - 1
        }));
    }

    let (predict, rivals) = (model.predictor(), Rivals::new(sampler, &recorded[..count])?);
    let work = |numbers| {
        let block = solve(numbers, &recorded);
        let rows = block.matrix(varied + recorded.len());
        let features = Mat::from_fn(block.rows, feature_columns.len(), |row, k| {
            rows[(row, feature_columns[k])]
        });
        let [taylor, dc] = rivals.predict(rows.subcols(0, varied));
        [predict(features.as_ref()), taylor, dc].map(|predictions| {
            let error = |row: usize, k: usize| {
                model.approximations[k].direction.sign()
                    * (rows[(row, varied + k)] - predictions[(row, k)])
            };
            Assessment::of(&Mat::from_fn(block.rows, count, error))
        })
    };
    let mut totals = [(); 3].map(|()| Assessment::empty(count));
    sampler.in_blocks(numbers.clone(), control, work, |parts| {
        totals.iter_mut().zip(&parts).for_each(|(total, part)| total.merge(part));
        Ok(())
    })?;

    let [own, taylor, dc] = totals;
    let drawn = numbers.len();
    if own.samples == 0 {
        return Err(Error::NoSolution(
            "no sample has a power flow solution; narrow the region".into(),
        ));
    } else if own.samples < drawn {
        control.warn(format!(
            "{} of {drawn} samples have no power flow solution",
            drawn - own.samples
        ));
    }
    let approximations =
        (model.approximations.iter().enumerate()).map(|(k, one)| CheckedApproximation {
            quantity: one.quantity.clone(),
            direction: one.direction,
            mean_abs_error: own.each[k].mean_abs(),
            max_violation: own.each[k].largest.max(0.0),
            violated: own.each[k].violated,
            violation_rate: own.each[k].rate(),
            taylor_mean_abs_error: taylor.each[k].mean_abs(),
            taylor_violation_rate: taylor.each[k].rate(),
            dc_mean_abs_error: dc.each[k].mean_abs(),
            dc_violation_rate: dc.each[k].rate(),
        });
    Ok(Check {
        samples: drawn,
        is_fresh: true,
        converged: own.samples,
        mean_violation_rate: own.each.iter().map(Errors::rate).sum::<f64>() / count.max(1) as f64,
        joint_violation_rate: own.joint_rate(),
        approximations: approximations.collect(),
        at_optima: None,
    })
}

/// The two usual linear models.
struct Rivals<'a> {
    sampler: &'a Sampler<'a>,
    quantities: &'a [Quantity],
    /// Each quantity's value and gradient at the centre.
    expansions: Vec<(f64, Gradient)>,
    dc: DcFlow<'a>,
}

impl<'a> Rivals<'a> {
    fn new(sampler: &'a Sampler<'a>, quantities: &'a [Quantity]) -> Result<Self> {
        let (network, voltages) = (sampler.network(), &sampler.centre.voltages);
        let expand = |quantity: &Quantity| {
            (quantity.value(network, voltages), quantity.gradient(network, voltages))
        };
        let expansions = quantities.iter().map(expand).collect();
        Ok(Self { sampler, quantities, expansions, dc: DcFlow::new(network)? })
    }

    /// The Taylor and the DC predictions, with one row per sample.
    fn predict(&self, features: MatRef<'_, f64>) -> [Mat<f64>; 2] {
        let sampler = self.sampler;
        let [mut taylor, mut dc] =
            [(); 2].map(|()| Mat::zeros(self.quantities.len(), features.nrows()));
        let mut active: Vec<f64> = (0..sampler.network().bus_count())
            .map(|bus| sampler.centre_value(Channel::Active(bus)))
            .collect();
        for (row, values) in features.row_iter().enumerate() {
            let given = || sampler.features.iter().copied().zip(values.iter().copied());
            let state = sampler
                .centre
                .response(given().map(|(x, value)| (x, value - sampler.centre_value(x))));
            for (channel, value) in given() {
                if let Channel::Active(bus) = channel {
                    active[bus] = value;
                }
            }
            let angles = self.dc.angles(&active);
            for (k, (at_centre, gradient)) in self.expansions.iter().enumerate() {
                let terms =
                    gradient.iter().map(|&(bus, by)| by[0] * state[bus][0] + by[1] * state[bus][1]);
                taylor[(k, row)] = at_centre + terms.sum::<f64>();
                dc[(k, row)] = match self.quantities[k] {
                    Quantity::Voltage(_) => 1.0,
                    Quantity::Current(end) | Quantity::Apparent(end) => {
                        self.dc.flow(end, &angles).abs()
                    }
                    Quantity::Flow(end, direction) => direction.re * self.dc.flow(end, &angles),
                    Quantity::ReactiveOutput(_) | Quantity::Injection(..) | Quantity::Loss => 0.0,
                };
            }
        }
        [taylor, dc].map(|by_column| by_column.transpose().to_owned())
    }
}
