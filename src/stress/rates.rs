//! How often forecast errors break a limit, by hour and by limit; and the figures of a redispatch.

use std::collections::BTreeMap;

use super::hazards::{Hazards, in_batches};
use super::limits::Breach;
use super::{ErrorReport, LimitKind, LimitRate, RedispatchReport, ScenarioOutcome, UnmetHour};
use crate::control::Control;
use crate::error::Result;
use crate::powerflow::{OperatingPoint, Response};
use crate::random::Stream;

/// Standard deviations for an interval of 95%.
pub(crate) const Z_95: f64 = 1.959_964;
/// An hour misses the risk if it is this many above it. Among 24, one is often two above.
const Z_UNMET: f64 = 3.0;
/// A branch of the seed's stream.
const HOUR_STREAM: u64 = 0x40b5;

/// Wilson's score interval for a rate seen in `count` trials.
pub(crate) fn wilson_interval(rate: f64, count: usize, z: f64) -> (f64, f64) {
    let (count, pull) = (count as f64, z * z / count as f64);
    let centre = (rate + pull / 2.0) / (1.0 + pull);
    let half = z * ((rate * (1.0 - rate) + pull / 4.0) / count).sqrt() / (1.0 + pull);
    ((centre - half).clamp(0.0, rate), (centre + half).clamp(rate, 1.0))
}

impl RedispatchReport {
    /// The figures of equally likely scenarios.
    pub fn of(scenarios: Vec<ScenarioOutcome>) -> Self {
        let count = scenarios.len();
        if count == 0 {
            return Self::default();
        }
        let mean = |value: &dyn Fn(&ScenarioOutcome) -> f64| {
            scenarios.iter().map(value).sum::<f64>() / count as f64
        };
        let expected_cost = mean(&|own| own.cost);
        let variance = mean(&|own| (own.cost - expected_cost).powi(2));
        let half = (count > 1).then(|| Z_95 * (variance / (count - 1) as f64).sqrt());
        let shed_probability = mean(&|own| f64::from(own.shed_mwh > 0.0));
        // One costly scenario can take the normal law below them all.
        let least = scenarios.iter().map(|own| own.cost).fold(expected_cost, f64::min);
        Self {
            expected_cost,
            cost_interval: half.map(|half| (least.max(expected_cost - half), expected_cost + half)),
            expected_shed_mwh: mean(&|own| own.shed_mwh),
            shed_probability,
            shed_probability_interval: wilson_interval(shed_probability, count, Z_95),
            unsolved: scenarios.iter().filter(|own| !own.unsolved_hours.is_empty()).count(),
            scenarios,
        }
    }
}

/// For each limit, how often it broke, and its largest excess.
type Tally = BTreeMap<(LimitKind, usize), (usize, f64)>;

fn add(tally: &mut Tally, limit: (LimitKind, usize), (count, excess): (usize, f64)) {
    let own = tally.entry(limit).or_default();
    *own = (own.0 + count, own.1.max(excess));
}

impl Hazards<'_> {
    /// One point for each hour, tried on fresh rows. `known` hours are unmet if their rate is above
    /// the risk at all. `None` if no errors were given.
    pub fn try_errors(
        &self,
        points: &[OperatingPoint],
        known: &[UnmetHour],
        control: &Control,
    ) -> Result<Option<ErrorReport>> {
        let Some(errors) = &self.errors else { return Ok(None) };
        let (network, fresh) = (&*self.network, &self.rows.fresh);
        let draws = self.security.draws.min(fresh.len());
        let streams = Stream::new(self.seed).branch(HOUR_STREAM);
        // The rows are shuffled, and each hour takes up where the last left off.
        let rows_of = |period: usize| {
            (0..draws).map(|draw| fresh[(period * draws + draw) % fresh.len()]).collect()
        };
        let by_period: Vec<Vec<usize>> = (0..points.len()).map(rows_of).collect();
        let batches = in_batches("trying forecast errors", &by_period, control, |period, rows| {
            let (point, seed) = (&points[period], streams.bits(period as u64));
            let (response, mut broken, mut tally) =
                (Response::new(network, point), 0, Tally::new());
            let make = |at: usize| errors.disturbance(rows[at], seed, point);
            response.solve_each(rows.len(), make, |_, disturbance, settled| {
                let breaches = self.normal.breaches(network, &response, disturbance, settled);
                broken += usize::from(!breaches.is_empty());
                breaches
                    .iter()
                    .for_each(|own| add(&mut tally, (own.kind, own.place), (1, own.excess)));
            });
            (period, broken, tally)
        })?;
        let mut periods = vec![(0, Tally::new()); points.len()];
        for (period, broken, tally) in batches {
            periods[period].0 += broken;
            tally.into_iter().for_each(|(limit, seen)| add(&mut periods[period].1, limit, seen));
        }

        // Hours that share a row of the table are not independent trials.
        let all_draws = draws * points.len();
        let trials = errors.rows().map_or(all_draws, |_| all_draws.min(fresh.len()));
        let by_hour: Vec<f64> = periods.iter().map(|own| own.0 as f64 / draws as f64).collect();
        let violation_rate =
            periods.iter().map(|own| own.0).sum::<usize>() as f64 / all_draws as f64;
        let is_unmet = |&(hour, &rate): &(usize, &f64)| {
            let z = if known.iter().any(|own| own.hour == hour) { 0.0 } else { Z_UNMET };
            self.security.risk.is_some_and(|risk| wilson_interval(rate, draws, z).0 > risk)
        };
        let unmet = (1..).zip(&by_hour).filter(is_unmet);
        Ok(Some(ErrorReport {
            violation_rate,
            interval: wilson_interval(violation_rate, trials, Z_95),
            draws,
            intervals_by_hour: (by_hour.iter())
                .map(|&rate| wilson_interval(rate, draws, Z_95))
                .collect(),
            by_limit: self.rates_by_limit(&periods, draws, trials),
            risk: self.security.risk,
            unmet: unmet.map(|(hour, &rate)| UnmetHour { hour, rate }).collect(),
            by_hour,
        }))
    }

    fn rates_by_limit(
        &self,
        periods: &[(usize, Tally)],
        draws: usize,
        trials: usize,
    ) -> Vec<LimitRate> {
        let mut all = Tally::new();
        for (&limit, &seen) in periods.iter().flat_map(|period| &period.1) {
            add(&mut all, limit, seen);
        }
        let rate_of = |(&(kind, place), &(count, excess)): (&(LimitKind, usize), &(usize, f64))| {
            let counts = periods.iter().map(|own| own.1.get(&(kind, place)).map_or(0, |own| own.0));
            let (worst, most) =
                counts.enumerate().rev().max_by_key(|own| own.1).unwrap_or_default();
            let rate = count as f64 / (draws * periods.len()) as f64;
            LimitRate {
                worst: Breach { kind, place, excess }.described(self.case, &self.network),
                rate,
                interval: wilson_interval(rate, trials, Z_95),
                worst_hour: worst + 1,
                worst_hour_rate: most as f64 / draws as f64,
            }
        };
        let mut rates: Vec<LimitRate> = all.iter().map(rate_of).collect();
        rates.sort_by(|a, b| b.rate.total_cmp(&a.rate));
        rates
    }
}
