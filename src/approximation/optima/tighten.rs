//! Brings the share of optima that break a limit under a risk.
//!
//! 1. Kelley's cutting planes. A fitted plane that binds at an optimum gives way to the tangent at
//!    the centre, which cuts off less. A limit gets a further tangent where the model is worst.
//! 2. Margins. Each limit moves in by its largest error at the optima that pass it.
//! 3. A binomial test on fresh optima of the final rows. If it fails, they serve for step 2.

use std::sync::Arc;

use super::survey::{BREAKING_SHARE, Optimum};
use super::{Limit, OptimaCheck, Surveyor};
use crate::approximation::constraints::limit_name;
use crate::approximation::{Approximation, FitSettings, Model, OptimaRecord, Piece};
use crate::error::{Error, Result, some_of};
use crate::fit::Risk;
use crate::parallel;
use crate::random::Stream;
use crate::sampling::Purpose;

const CUTTING_ROUNDS: usize = 16;
const OPTIMA_PER_ROUND: usize = 150;
const WIDE_ROUNDS: usize = 4;
const OPTIMA_PER_WIDE_ROUND: usize = 2_000;
const MOST_TESTS: usize = 12;
const DEFAULT_CONFIDENCE: f64 = 0.95;
/// Tangents that may be added for each limit, on average.
const TANGENTS_PER_LIMIT: usize = 2;
// The rest are shares of a limit's size.
/// An error of this size at a limit earns a tangent: while cutting, and once margins are set.
const CUTTING_ERROR: f64 = 0.002;
const LATE_CUTTING_ERROR: f64 = 0.01;
/// So near a limit, an error earns a tangent if it is over half the distance. A rare optimum would
/// otherwise be the first to find it, and break the limit by much.
const NEAR: f64 = 0.25;
/// A test that shows a larger excess is repeated, however few optima break a limit.
const LARGE_EXCESS: f64 = 0.015;
const BINDING: f64 = 1e-5;

/// Enough for about ten breaks at the risk itself, and for the last test's confidence.
pub(in crate::approximation) fn optima_per_test(risk: Risk, test: usize) -> usize {
    let for_confidence = risk_of_test(risk, test).samples_needed().saturating_mul(2);
    ((10.0 / risk.rate).ceil() as usize).max(for_confidence).max(500)
}

/// Test k may err with 1 / (k (k + 1)) of the doubt, so that all of them together keep to it.
fn risk_of_test(risk: Risk, test: usize) -> Risk {
    let doubt = 1.0 - risk.confidence.unwrap_or(DEFAULT_CONFIDENCE);
    Risk { confidence: Some(1.0 - doubt / (test * (test + 1)) as f64), ..risk }
}

/// A model calibrated for random samples becomes one calibrated at optima. It gains an
/// approximation for each limit that needs one.
pub(in crate::approximation) fn tighten(
    model: Model,
    surveyor: &Surveyor<'_>,
    risk: Risk,
    settings: &FitSettings,
) -> Result<Model> {
    let mut work = Tightening::new(model, surveyor);
    work.cut()?;
    let mut check = work.survey(optima_per_test(risk, 1))?;
    for test in 1..=MOST_TESTS {
        work.move_limits_in();
        check = work.survey(optima_per_test(risk, test))?;
        let passes =
            risk_of_test(risk, test).rank(check.optima).is_some_and(|rank| check.broken < rank);
        if passes && (check.worst_excess < LARGE_EXCESS || 2 * test > MOST_TESTS) {
            let is_tangent = |state: &&State| state.place.is_some() && state.fitted_pieces == 0;
            work.model.at_optima = Some(OptimaRecord {
                custom_optimiser: surveyor.optimiser.is_custom(),
                confidence: risk.confidence.unwrap_or(DEFAULT_CONFIDENCE),
                optima: check.optima,
                broken: check.broken,
                worst_excess: check.worst_excess,
                tangent_limits: work.states.iter().filter(is_tangent).count(),
                quantities: settings.sampling.quantities.clone(),
                directions: settings.directions,
            });
            return Ok(work.model);
        }
    }
    Err(missed(&check, risk))
}

fn missed(check: &OptimaCheck, risk: Risk) -> Error {
    let OptimaCheck { optima, broken, unsolved, .. } = *check;
    let cause = if 2 * unsolved > broken {
        format!("{unsolved} of {optima} optima have no power flow solution; narrow the region")
    } else if broken > 0 {
        let limits = some_of(check.limits.iter().map(|limit| &limit.limit));
        format!("{broken} of {optima} optima still break {limits}; narrow the region")
    } else {
        format!("the optimiser solved only {optima} problems; give it more that have a solution")
    };
    Error::NoSolution(format!("a risk of {} cannot be shown at the optima: {cause}", risk.rate))
}

fn most_tangents(limits: usize) -> usize {
    (TANGENTS_PER_LIMIT * limits).max(CUTTING_ROUNDS)
}

/// What is known of one limit.
#[derive(Clone, Default)]
struct State {
    /// Among the model's approximations.
    place: Option<usize>,
    /// So many of its first pieces are fitted, and the rest are tangents.
    fitted_pieces: usize,
    margin_pu: f64,
    seen: Seen,
}

/// What the last survey showed of one limit. Errors are shares of its size.
#[derive(Clone, Default)]
struct Seen {
    binds: bool,
    /// The largest error less half the distance from the limit, and where.
    need: f64,
    neediest: Option<Arc<[f64]>>,
    /// The largest error at an optimum past the limit.
    breaking_error: f64,
}

impl Seen {
    fn add(&mut self, actual: f64, predicted: f64, point: &Arc<[f64]>) {
        let error = actual - predicted.max(-1.0);
        let need = error + 0.5 * actual.min(0.0);
        if actual > -NEAR && need > self.need {
            (self.need, self.neediest) = (need, Some(point.clone()));
        }
        if actual > BREAKING_SHARE / 4.0 {
            self.breaking_error = self.breaking_error.max(error);
        }
    }
}

struct Tightening<'a> {
    model: Model,
    surveyor: &'a Surveyor<'a>,
    /// One for each limit.
    states: Vec<State>,
    spare_tangents: usize,
    stream: Stream,
    surveys: u64,
}

impl<'a> Tightening<'a> {
    fn new(model: Model, surveyor: &'a Surveyor<'a>) -> Self {
        let state = |place: Option<usize>| State {
            place,
            fitted_pieces: place.map_or(0, |place| model.approximations[place].piece_count()),
            ..State::default()
        };
        Self {
            states: surveyor.places_in(&model).into_iter().map(state).collect(),
            spare_tangents: most_tangents(surveyor.limits.len()),
            stream: Purpose::Optimising.stream(model.seed),
            surveys: 0,
            model,
            surveyor,
        }
    }

    fn cut(&mut self) -> Result<()> {
        for _ in 0..CUTTING_ROUNDS {
            if self.cutting_round(OPTIMA_PER_ROUND)? == 0 {
                break;
            }
        }
        // Our own optima are cheap, and it takes many to find the limits that few reach.
        for _ in 0..if self.surveyor.optimiser.is_custom() { 0 } else { WIDE_ROUNDS } {
            self.cutting_round(OPTIMA_PER_WIDE_ROUND)?;
        }
        Ok(())
    }

    /// Says how many changes it made.
    fn cutting_round(&mut self, optima: usize) -> Result<usize> {
        self.survey(optima)?;
        let binding = (0..self.states.len()).filter(|&limit| self.states[limit].seen.binds);
        let replaced = self.replace_fits(binding.collect());
        // The fewer tangents are left, the larger the errors that they are kept for.
        let scarcity = most_tangents(self.states.len()) as f64 / self.spare_tangents as f64;
        let added = self.add_tangents(CUTTING_ERROR * scarcity, self.spare_tangents.div_ceil(4));
        Ok(replaced + added.len())
    }

    fn move_limits_in(&mut self) {
        let cut = self.add_tangents(LATE_CUTTING_ERROR, self.spare_tangents);
        for (index, (state, limit)) in self.states.iter_mut().zip(self.surveyor.limits).enumerate()
        {
            let error = state.seen.breaking_error;
            // A new tangent has removed the largest error, and the next survey shows what is left.
            let error = if cut.contains(&index) { error.min(LATE_CUTTING_ERROR) } else { error };
            if let Some(place) = state.place {
                state.margin_pu += error * limit.size;
                self.model.approximations[place].move_to_safe_side(error * limit.size);
            }
        }
    }

    /// Fresh optima over the present rows, which are first made to leave a point if they can be.
    fn survey(&mut self, count: usize) -> Result<OptimaCheck> {
        while self.replace_fits(self.clashing_limits()?) > 0 {}
        self.surveys += 1;
        let (mut seen, mut unsolved) = (vec![Seen::default(); self.states.len()], Vec::new());
        let visit = |optimum: &Optimum<'_>| {
            let point = Arc::from(optimum.point);
            for (limit, (seen, &predicted)) in seen.iter_mut().zip(optimum.predicted).enumerate() {
                seen.binds |= predicted > -BINDING;
                optimum.actual.inspect(|actual| seen.add(actual[limit], predicted, &point));
            }
            if optimum.actual.is_none() && unsolved.len() < OPTIMA_PER_ROUND {
                unsolved.push(optimum.point.to_vec());
            }
        };
        let stream = self.stream.branch(self.surveys);
        let check = self.surveyor.survey(&self.model, stream, count, visit)?;
        self.states.iter_mut().zip(seen).for_each(|(state, seen)| state.seen = seen);
        self.look_short_of(unsolved)?;
        Ok(check)
    }

    /// On the way from the centre to a point with no solution, voltages fall and currents rise.
    /// The limits that they pass there can cut that point off.
    fn look_short_of(&mut self, mut points: Vec<Vec<f64>>) -> Result<()> {
        let Surveyor { sampler, channels, limits, .. } = *self.surveyor;
        for _ in 0..8 {
            for (value, &channel) in points.iter_mut().flat_map(|x| x.iter_mut().zip(channels)) {
                *value += 0.1 * (sampler.centre_value(channel) - *value);
            }
            let excesses = self.surveyor.excesses(&points);
            for (point, actual) in std::mem::take(&mut points).into_iter().zip(excesses) {
                let Some(actual) = actual else {
                    points.push(point);
                    continue;
                };
                let (predictions, point) = (self.model.predict(&point)?, Arc::from(point));
                for ((state, limit), actual) in self.states.iter_mut().zip(limits).zip(actual) {
                    let by_model = |place: usize| limit.excess(predictions[place]);
                    state.seen.add(actual, state.place.map_or(f64::NEG_INFINITY, by_model), &point);
                }
            }
        }
        Ok(())
    }

    fn clashing_limits(&self) -> Result<Vec<usize>> {
        let constraints = self.model.constraints_in(self.surveyor.sampler.network())?;
        let (names, limits) = (constraints.clashing_limits(), self.surveyor.limits);
        let clashes =
            |&k: &usize| names.contains(&limit_name(&limits[k].name, limits[k].direction));
        Ok((0..limits.len()).filter(clashes).collect())
    }

    /// Puts the tangent at the centre in place of these limits' fitted pieces, and says of how many.
    fn replace_fits(&mut self, mut limits: Vec<usize>) -> usize {
        limits.retain(|&limit| self.states[limit].fitted_pieces > 0);
        let Surveyor { sampler, channels, .. } = *self.surveyor;
        let centre: Vec<f64> =
            channels.iter().map(|&channel| sampler.centre_value(channel)).collect();
        let tangents = self.tangents(&limits, |_| Some(&centre));
        let count = tangents.len();
        for (limit, piece) in tangents {
            let state = &mut self.states[limit];
            let Some(place) = state.place else { continue };
            let fitted = &mut self.model.approximations[place];
            let mut tangent = self.surveyor.limits[limit].approximated_by(piece);
            tangent.move_to_safe_side(state.margin_pu);
            tangent.further_pieces = fitted.further_pieces.split_off(state.fitted_pieces - 1);
            (*fitted, state.fitted_pieces) = (tangent, 0);
        }
        count
    }

    /// The tangent of each limit's quantity at its own point, if that has a power flow.
    fn tangents<'p>(
        &self,
        limits: &[usize],
        point_of: impl Fn(usize) -> Option<&'p [f64]> + Sync,
    ) -> Vec<(usize, Piece)> {
        let sampler = self.surveyor.sampler;
        let tangent = |&limit: &usize| {
            let (point, quantity) = (point_of(limit)?, self.surveyor.limits[limit].quantity);
            let flow = sampler.linearise_at(point)?;
            let coefficients = sampler.slopes_at(&flow, quantity);
            let rise: f64 = coefficients.iter().zip(point).map(|(c, x)| c * x).sum();
            let intercept = quantity.value(sampler.network(), &flow.voltages) - rise;
            Some((limit, Piece { intercept, coefficients }))
        };
        parallel::map(limits, tangent).flatten().collect()
    }

    /// Gives a tangent to each of the neediest limits, and says to which.
    fn add_tangents(&mut self, least_need: f64, most: usize) -> Vec<usize> {
        let (limits, states) = (self.surveyor.limits, &self.states);
        let mut needy: Vec<usize> =
            (0..limits.len()).filter(|&limit| states[limit].seen.need > least_need).collect();
        needy.sort_by(|&a, &b| states[b].seen.need.total_cmp(&states[a].seen.need));
        needy.truncate(most);
        let tangents = self.tangents(&needy, |limit| states[limit].seen.neediest.as_deref());
        self.spare_tangents -= tangents.len();
        let added = tangents.iter().map(|(limit, _)| *limit).collect();
        for (limit, mut piece) in tangents {
            let (state, all) = (&mut self.states[limit], &mut self.model.approximations);
            piece.intercept += limits[limit].direction.sign() * state.margin_pu;
            match state.place {
                Some(place) => all[place].further_pieces.push(piece),
                None => {
                    state.place = Some(all.len());
                    all.push(limits[limit].approximated_by(piece));
                }
            }
        }
        added
    }
}

impl Limit {
    fn approximated_by(&self, Piece { intercept, coefficients }: Piece) -> Approximation {
        Approximation {
            quantity: self.name.clone(),
            direction: self.direction,
            intercept,
            coefficients,
            loss: "tangent".into(),
            converged: true,
            ..Approximation::default()
        }
    }
}
