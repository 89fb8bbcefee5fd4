//! How often forecast errors break a limit, by hour and by limit; and the figures of a redispatch.

use std::collections::{BTreeMap, BTreeSet};

use super::hazards::{Hazards, in_batches};
use super::limits::Breach;
use super::{
    ErrorPool, ErrorReport, LimitKind, LimitRate, RedispatchReport, ScenarioOutcome, Series,
    UnmetHour,
};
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
pub(crate) fn wilson_interval(rate: f64, count: f64, z: f64) -> (f64, f64) {
    let pull = z * z / count;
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
        let trials = scenarios.iter().filter(|outcome| !outcome.reuses_rows).count().max(1) as f64;
        let half = (trials > 1.0).then(|| Z_95 * (variance / (trials - 1.0)).sqrt());
        let shed_probability = mean(&|own| f64::from(own.shed_mwh > 0.0));
        // One costly scenario can take the normal law below them all.
        let least = scenarios.iter().map(|own| own.cost).fold(expected_cost, f64::min);
        Self {
            expected_cost,
            cost_interval: half.map(|half| (least.max(expected_cost - half), expected_cost + half)),
            expected_shed_mwh: mean(&|own| own.shed_mwh),
            shed_probability,
            shed_probability_interval: wilson_interval(shed_probability, trials, Z_95),
            unsolved: scenarios.iter().filter(|own| !own.unsolved_hours.is_empty()).count(),
            scenarios,
            table_use: None,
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
        let (network, streams) = (&*self.network, Stream::new(self.seed).branch(HOUR_STREAM));
        let by_period: Vec<Vec<usize>> =
            (0..points.len()).map(|period| self.fresh_rows(period)).collect();
        let batches = in_batches("trying forecast errors", &by_period, control, |period, rows| {
            let (point, seed) = (&points[period], streams.bits(period as u64));
            let (response, mut broken, mut tally) =
                (Response::new(network, point), 0, Tally::new());
            let make = |at: usize| errors.disturbance(rows[at], seed, point);
            let limits = self.limits_in(period, false);
            response.solve_each(rows.len(), make, |_, disturbance, settled| {
                let breaches = limits.breaches(network, &response, disturbance, settled);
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

        let draws: Vec<usize> = by_period.iter().map(Vec::len).collect();
        let (trials_by_hour, trials) = self.trials(errors.table(), &by_period);
        let by_hour: Vec<f64> = periods
            .iter()
            .zip(&draws)
            .map(|((broken, _), &draws)| *broken as f64 / draws as f64)
            .collect();
        let violation_rate = by_hour.iter().sum::<f64>() / points.len() as f64;
        let interval =
            |period: usize, z: f64| wilson_interval(by_hour[period], trials_by_hour[period], z);
        let is_unmet = |&period: &usize| {
            let z = if known.iter().any(|unmet| unmet.hour == period + 1) { 0.0 } else { Z_UNMET };
            self.security.risk.is_some_and(|risk| interval(period, z).0 > risk)
        };
        let unmet = (0..points.len()).filter(is_unmet);
        Ok(Some(ErrorReport {
            violation_rate,
            interval: wilson_interval(violation_rate, trials, Z_95),
            draws: draws.iter().copied().min().unwrap_or(0),
            pools: self.pools_used(&draws),
            intervals_by_hour: (0..points.len()).map(|period| interval(period, Z_95)).collect(),
            by_limit: self.rates_by_limit(&periods, &draws, trials),
            risk: self.security.risk,
            unmet: unmet
                .map(|period| UnmetHour { hour: period + 1, rate: by_hour[period] })
                .collect(),
            table_use: self.pools.table_use.clone(),
            by_hour,
        }))
    }

    /// The rows are shuffled, and each hour takes up where the last left off.
    fn fresh_rows(&self, period: usize) -> Vec<usize> {
        let fresh = &self.rows(period).fresh;
        let draws = self.security.draws.min(fresh.len());
        (0..draws).map(|draw| fresh[(period * draws + draw) % fresh.len()]).collect()
    }

    /// The independent trials behind each period's rate, and behind the mean of those rates.
    fn trials(&self, table: Option<&Series>, by_period: &[Vec<usize>]) -> (Vec<f64>, f64) {
        let Some(table) = table else {
            let each: Vec<f64> = by_period.iter().map(|rows| rows.len() as f64).collect();
            let all = each.iter().sum();
            return (each, all);
        };
        let correlation = table.day_correlation();
        // Periods that share a row are not independent trials.
        let worth = |periods: &[usize]| {
            let rows: BTreeSet<usize> =
                periods.iter().flat_map(|&period| &by_period[period]).copied().collect();
            table.trials(&Vec::from_iter(rows), correlation)
        };
        let all: Vec<usize> = (0..by_period.len()).collect();
        // A mean of pools with weights w has the variance of 1 / sum(w^2 / n) trials.
        let variance = |place: usize| match self.periods_of(place, all.len()) {
            periods if periods.is_empty() => 0.0,
            periods => (periods.len() as f64 / all.len() as f64).powi(2) / worth(&periods),
        };
        let variance: f64 = (0..self.pools.all.len()).map(variance).sum();
        let each = by_period.iter().map(|rows| table.trials(rows, correlation)).collect();
        (each, worth(&all).min(1.0 / variance))
    }

    fn periods_of(&self, place: usize, periods: usize) -> Vec<usize> {
        (0..periods).filter(|&period| self.pools.place(period) == place).collect()
    }

    fn pools_used(&self, draws: &[usize]) -> Vec<ErrorPool> {
        let timed = self.pools.all.iter().enumerate().filter(|(_, pool)| !pool.hours.is_empty());
        let mut used: Vec<ErrorPool> = timed
            .filter_map(|(place, pool)| {
                let periods = self.periods_of(place, draws.len());
                Some(ErrorPool {
                    draws: draws[*periods.first()?],
                    hours: periods.iter().map(|period| period + 1).collect(),
                    hours_of_day: pool.hours.clone(),
                })
            })
            .collect();
        used.sort_by_key(|pool| pool.hours[0]);
        used
    }

    fn rates_by_limit(
        &self,
        periods: &[(usize, Tally)],
        draws: &[usize],
        trials: f64,
    ) -> Vec<LimitRate> {
        let mut all = Tally::new();
        for (&limit, &seen) in periods.iter().flat_map(|period| &period.1) {
            add(&mut all, limit, seen);
        }
        let rate_of = |(&(kind, place), &(_, excess)): (&(LimitKind, usize), &(usize, f64))| {
            let rate_in = |period: usize| {
                periods[period]
                    .1
                    .get(&(kind, place))
                    .map_or(0.0, |seen| seen.0 as f64 / draws[period] as f64)
            };
            let worst = (0..periods.len())
                .rev()
                .max_by(|&a, &b| rate_in(a).total_cmp(&rate_in(b)))
                .unwrap_or(0);
            let rate = (0..periods.len()).map(rate_in).sum::<f64>() / periods.len() as f64;
            LimitRate {
                worst: Breach { kind, place, excess }.described(self.case, &self.network),
                rate,
                interval: wilson_interval(rate, trials, Z_95),
                worst_hour: worst + 1,
                worst_hour_rate: rate_in(worst),
            }
        };
        let mut rates: Vec<LimitRate> = all.iter().map(rate_of).collect();
        rates.sort_by(|a, b| b.rate.total_cmp(&a.rate));
        rates
    }
}
