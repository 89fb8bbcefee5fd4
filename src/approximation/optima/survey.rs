//! Optima over a model's rows, put through the AC power flow and judged by the limits.

use std::collections::HashMap;

use faer::Mat;
use serde::Serialize;

use crate::approximation::constraints::limit_name;
use crate::approximation::polytope::Polytope;
use crate::approximation::{Direction, Model, Optimiser};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::Network;
use crate::parallel;
use crate::powerflow::Channel;
use crate::random::Stream;
use crate::sampling::{Quantity, Sampler};

/// A limit breaks when it is passed by this share of its size.
pub(super) const BREAKING_SHARE: f64 = 1e-3;
const OPTIMA_AT_A_TIME: usize = 512;
const FLOWS_PER_TASK: usize = 32;

/// One side of a quantity's range.
#[derive(Clone)]
pub(in crate::approximation) struct Limit {
    pub name: String,
    pub quantity: Quantity,
    pub direction: Direction,
    pub bound: f64,
    /// What an excess is a share of.
    pub size: f64,
}

impl Limit {
    /// The finite limits on these sides of a quantity.
    pub fn of(name: &str, quantity: Quantity, sides: &[Direction], network: &Network) -> Vec<Self> {
        let limit = |&direction: &Direction| Self {
            name: name.to_owned(),
            quantity,
            direction,
            bound: direction.pick(quantity.limits(network)),
            size: quantity.limit_size(network),
        };
        sides.iter().map(limit).filter(|limit| limit.bound.is_finite()).collect()
    }

    /// How far a value is past it, as a share of its size.
    pub fn excess(&self, value: f64) -> f64 {
        self.direction.sign() * (value - self.bound) / self.size
    }
}

/// The case's limits under AC, at optima over a model's constraints.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct OptimaCheck {
    /// Optima found.
    pub optima: usize,
    /// Those that pass a rating by 0.1% or a voltage limit by 1e-4 p.u., or have no power flow.
    pub broken: usize,
    /// Their share.
    pub violation_rate: f64,
    /// Those with no power flow solution.
    pub unsolved: usize,
    /// The largest excess over a limit, or 0: a share of the rating, or of 0.1 p.u. for a voltage.
    pub worst_excess: f64,
    /// The limits that break, the most frequent first.
    pub limits: Vec<LimitAtOptima>,
}

/// A limit that some optima break.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LimitAtOptima {
    /// Its name, such as `vm_7_min`.
    pub limit: String,
    /// Whether the model has a row for it.
    pub has_row: bool,
    /// The optima that break it.
    pub broken: usize,
    /// Its largest excess, as a share of its size.
    pub worst_excess: f64,
}

/// One optimum. Each limit has its excess under AC, if there is a solution, and by the model.
pub(in crate::approximation) struct Optimum<'a> {
    pub point: &'a [f64],
    pub actual: Option<&'a [f64]>,
    pub predicted: &'a [f64],
}

pub(in crate::approximation) struct Surveyor<'a> {
    pub sampler: &'a Sampler<'a>,
    /// One for each feature of the model.
    pub channels: &'a [Channel],
    pub limits: &'a [Limit],
    pub optimiser: &'a Optimiser,
    pub control: &'a Control,
}

impl Surveyor<'_> {
    /// Each limit's place among a model's approximations.
    pub fn places_in(&self, model: &Model) -> Vec<Option<usize>> {
        let all = model.approximations.iter().enumerate();
        let places: HashMap<_, _> =
            all.map(|(place, one)| (limit_name(&one.quantity, one.direction), place)).collect();
        let place = |limit: &Limit| places.get(&limit_name(&limit.name, limit.direction)).copied();
        self.limits.iter().map(place).collect()
    }

    /// Asks for `count` optima over the model's rows, and shows each to `visit`.
    pub fn survey(
        &self,
        model: &Model,
        stream: Stream,
        count: usize,
        mut visit: impl FnMut(&Optimum<'_>),
    ) -> Result<OptimaCheck> {
        let constraints = model.constraints_in(self.sampler.network())?;
        constraints.require_a_point()?;
        let polytope = Polytope::new(&constraints, 0..constraints.b.len());
        let (places, predict) = (self.places_in(model), model.predictor());
        let mut tally = Tally::new(self.limits, &places);
        for first in (0..count).step_by(OPTIMA_AT_A_TIME) {
            self.control.check()?;
            self.control.progress("trying optima", first, count);
            let numbers = first..count.min(first + OPTIMA_AT_A_TIME);
            let seeds: Vec<u64> = numbers.map(|number| stream.bits(number as u64)).collect();
            let points = self.optimiser.optima(&constraints, &polytope, &seeds, self.control)?;
            let features = Mat::from_fn(points.len(), self.channels.len(), |row, k| points[row][k]);
            let predictions = predict(features.as_ref());
            for (row, (point, actual)) in points.iter().zip(self.excesses(&points)).enumerate() {
                let by_model = |(limit, place): (&Limit, &Option<usize>)| {
                    place.map_or(f64::NEG_INFINITY, |place| limit.excess(predictions[(row, place)]))
                };
                let predicted: Vec<f64> = self.limits.iter().zip(&places).map(by_model).collect();
                tally.add(actual.as_deref());
                visit(&Optimum { point, actual: actual.as_deref(), predicted: &predicted });
            }
        }
        tally.finish(count)
    }

    /// Each limit's excess under AC, at each point that has a solution.
    pub fn excesses(&self, points: &[Vec<f64>]) -> Vec<Option<Vec<f64>>> {
        let quantities: Vec<Quantity> = self.limits.iter().map(|limit| limit.quantity).collect();
        let features = self.sampler.features.len();
        let solve = |points: &[Vec<f64>]| -> Vec<Option<Vec<f64>>> {
            let block = self.sampler.solve_points(self.channels, points, &quantities);
            let mut rows = block.matrix(features + quantities.len()).row_iter();
            let excesses = |number: usize| {
                let row = if block.failed.contains(&number) { None } else { rows.next() }?;
                let values = self.limits.iter().zip(row.iter().skip(features));
                Some(values.map(|(limit, &value)| limit.excess(value)).collect())
            };
            (0..points.len()).map(excesses).collect()
        };
        parallel::map(points.chunks(FLOWS_PER_TASK), solve).flatten().collect()
    }
}

/// A check on its way, which still has every limit.
struct Tally(OptimaCheck);

impl Tally {
    fn new(limits: &[Limit], places: &[Option<usize>]) -> Self {
        let unbroken = |(limit, place): (&Limit, &Option<usize>)| LimitAtOptima {
            limit: limit_name(&limit.name, limit.direction),
            has_row: place.is_some(),
            broken: 0,
            worst_excess: 0.0,
        };
        let limits = limits.iter().zip(places).map(unbroken).collect();
        Self(OptimaCheck { limits, ..OptimaCheck::default() })
    }

    fn add(&mut self, excesses: Option<&[f64]>) {
        let (check, mut worst) = (&mut self.0, 0.0_f64);
        for (limit, &excess) in check.limits.iter_mut().zip(excesses.unwrap_or_default()) {
            limit.broken += usize::from(excess > BREAKING_SHARE);
            limit.worst_excess = limit.worst_excess.max(excess);
            worst = worst.max(excess);
        }
        check.optima += 1;
        check.unsolved += usize::from(excesses.is_none());
        check.broken += usize::from(excesses.is_none() || worst > BREAKING_SHARE);
        check.worst_excess = check.worst_excess.max(worst);
    }

    fn finish(self, asked: usize) -> Result<OptimaCheck> {
        let mut check = self.0;
        if check.optima == 0 {
            return Err(Error::NoSolution(format!(
                "the optimiser found no optimum over the constraints in {asked} tries; see that \
                 its problems have solutions inside the region"
            )));
        }
        check.limits.retain(|limit| limit.broken > 0);
        check.limits.sort_by_key(|limit| std::cmp::Reverse(limit.broken));
        Ok(OptimaCheck { violation_rate: check.broken as f64 / check.optima as f64, ..check })
    }
}
