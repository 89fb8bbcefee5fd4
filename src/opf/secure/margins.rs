//! How far each limit must stay from its forecast value, so that all hold at the chosen risk.
//!
//! Each limit gets a share of the risk, larger where its margin is dear (iterative risk allocation;
//! Ono and Williams, 2008). Its margin is that quantile of its change over the fitting rows. One
//! factor on all shares is then set on the calibration rows. A limit is held under the very row
//! that gives its quantile, so its margin moves with the dispatch and the commitment.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cut::Cutter;
use super::operation::without_reactive_limits;
use crate::powerflow::{Disturbance, Measure, Response};
use crate::stress::{BoundErrors, Margins};

/// Calibrations in one solve. After the first few, the shares may only fall, by this factor.
const MOST_PASSES: usize = 7;
const FREE_PASSES: usize = 3;
const SHRINK: f64 = 0.85;
/// Margins that use this much of the risk are left as they are.
const ENOUGH: f64 = 0.8;
/// The least share, as a part of the largest.
const LEAST_WEIGHT: f64 = 0.15;
/// The most rows that are tried in each round. Other limits have constant margins.
const CRITICAL_ROWS: usize = 40;
/// Only a limit this near needs its own row, in p.u.
const NEAR: f64 = 0.5;
/// A change under this is none, in p.u.
const NEGLIGIBLE: f64 = 1e-5;
/// Beyond the worst row, a tail is taken as exponential, with the mean excess of this many rows.
const TAIL_ROWS: usize = 10;
/// The part of an error from whose effect the slopes are taken.
const SMALL: f64 = 0.01;

/// A row of errors, or none, and what is added to each check's excess under it.
#[derive(Debug)]
pub(super) struct Trial {
    pub draw: Option<usize>,
    /// Minus infinity for a check that may fail under this row.
    pub extras: Vec<f32>,
}

#[derive(Debug, Default)]
struct Shares {
    trials: Vec<Trial>,
    /// By check. Its share of the risk is its weight times `level`.
    weights: Vec<f64>,
    level: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Calibration {
    shares: Arc<Shares>,
    pub passes: usize,
    /// The rate on the calibration rows, if that was above the risk when last tried.
    pub missed_rate: Option<f64>,
}

/// A check's largest changes, each with its row, the largest first.
#[derive(Clone, Default)]
struct Tail(Vec<(f64, usize)>);

impl Tail {
    fn add(&mut self, change: f64, row: usize, kept: usize) {
        if self.0.len() < kept || change > self.0[kept - 1].0 {
            self.0.truncate(kept - 1);
            self.0.insert(self.0.partition_point(|own| own.0 >= change), (change, row));
        }
    }

    fn scale(&self) -> f64 {
        let top = &self.0[..self.0.len().min(TAIL_ROWS + 1)];
        top.last().map_or(0.0, |last| {
            top.iter().map(|own| own.0 - last.0).sum::<f64>() / TAIL_ROWS as f64
        })
    }

    /// The change and the row of this rank, and what a rank under 1 adds to that change.
    fn quantile(&self, rank: f64) -> (f64, Option<usize>, f64) {
        let entry = self.0.get((rank as usize).clamp(1, self.0.len().max(1)) - 1);
        let beyond = if rank < 1.0 { -rank.ln() * self.scale() } else { 0.0 };
        (entry.map_or(0.0, |own| own.0), entry.map(|own| own.1), beyond)
    }
}

/// What some rows do to the checks that they break, or that bind.
struct Survey {
    /// By solved row, (check, change).
    changes: Vec<Vec<(usize, f64)>>,
    unsolved: Vec<usize>,
    broken: usize,
}

impl Survey {
    fn breaking(&self, margins: &[f64]) -> usize {
        let breaks = |own: &&Vec<(usize, f64)>| {
            own.iter().any(|&(check, change)| change > margins[check] + NEGLIGIBLE)
        };
        self.unsolved.len() + self.changes.iter().filter(breaks).count()
    }
}

/// One calibration at one operating point.
struct Sampling<'a> {
    cutter: &'a Cutter<'a>,
    errors: &'a BoundErrors<'a>,
    /// Each check's excess with no error.
    forecast: Vec<f64>,
    /// By check that binds, in $/MWh.
    prices: &'a BTreeMap<usize, f64>,
}

impl Calibration {
    pub fn trials(&self) -> &[Trial] {
        &self.shares.trials
    }

    pub fn share_of(&self, check: usize) -> Option<f64> {
        Some(self.shares.level * self.shares.weights.get(check)?)
    }

    /// Measures the rate, and sets new margins unless the present ones serve. Returns whether it
    /// did. `is_met` says whether the dispatch keeps the present ones.
    pub fn renew(
        &mut self,
        cutter: &Cutter<'_>,
        prices: &BTreeMap<usize, f64>,
        is_met: bool,
        is_open: bool,
    ) -> bool {
        let hazards = cutter.protection.hazards;
        let Some((errors, risk)) = hazards.errors.as_ref().zip(hazards.security.joint_risk())
        else {
            return false;
        };
        let mut sampling = Sampling { cutter, errors, forecast: Vec::new(), prices };
        sampling.forecast = sampling.excesses_under(None);
        if sampling.forecast.is_empty() {
            return false;
        }
        self.passes += 1;
        if cutter.protection.margins == Margins::Taylor {
            let is_due = is_open && self.passes <= 2;
            if is_due {
                self.shares = Arc::new(sampling.normal_margins(risk.rate));
            }
            return is_due;
        }
        let (fitting, unseen) = (&hazards.rows.fitting, &hazards.rows.calibration);
        let allowed = risk.rank(unseen.len()).map_or(0, |rank| rank - 1);
        let survey = sampling.survey(unseen, |_, _, _| ());
        let holds = survey.broken <= allowed;
        self.missed_rate = (!holds).then(|| survey.broken as f64 / unseen.len() as f64);
        let is_known = !self.shares.trials.is_empty();
        let is_tight = survey.broken as f64 >= ENOUGH * allowed as f64 || prices.is_empty();
        let serves = is_known && holds && (is_tight || self.passes > FREE_PASSES);
        if serves || !is_open || self.passes > if is_met { MOST_PASSES } else { 2 } {
            return false;
        }

        let kept = (risk.rate * fitting.len() as f64) as usize + TAIL_ROWS + 1;
        let mut tails = vec![Tail::default(); sampling.forecast.len()];
        let seen =
            sampling.survey(fitting, |check, change, row| tails[check].add(change, row, kept));
        let weights = self.weights(&tails, prices);
        let rank = |level: f64, check: usize| level * weights[check] * (fitting.len() + 1) as f64;
        let is_safe = |level: f64| {
            let margin = |(check, tail): (usize, &Tail)| {
                let (change, _, beyond) = tail.quantile(rank(level, check));
                change + beyond
            };
            let margins: Vec<f64> = tails.iter().enumerate().map(margin).collect();
            survey.breaking(&margins) <= allowed.max(survey.unsolved.len() + allowed / 2)
                && seen.breaking(&margins)
                    <= seen.unsolved.len().max((risk.rate * fitting.len() as f64) as usize)
        };
        let most = if self.passes > FREE_PASSES { SHRINK * self.shares.level } else { risk.rate };
        let (mut low, mut high) = (1e-4 * risk.rate, most);
        for _ in 0..12 {
            let middle = (low * high).sqrt();
            if is_safe(middle) { low = middle } else { high = middle }
        }
        let mut trials = sampling.trials(
            tails.iter().enumerate().map(|(check, tail)| tail.quantile(rank(low, check))).collect(),
        );
        trials.extend(
            sampling
                .against_collapse(seen.unsolved, (0.5 * risk.rate * fitting.len() as f64) as usize),
        );
        self.shares = Arc::new(Shares { trials, weights, level: low });
        true
    }

    /// With exponential tails, the cheapest shares are in proportion to price times scale.
    fn weights(&self, tails: &[Tail], prices: &BTreeMap<usize, f64>) -> Vec<f64> {
        let worth =
            |check: usize| prices.get(&check).map_or(0.0, |price| price * tails[check].scale());
        let most = prices.keys().map(|&check| worth(check)).fold(0.0, f64::max);
        let weight = |check: usize| {
            let known = self.shares.weights.get(check).copied().unwrap_or(0.5);
            if most > 0.0 {
                (known * (worth(check) / most).max(LEAST_WEIGHT)).sqrt()
            } else {
                known
            }
        };
        let weights: Vec<f64> = (0..tails.len()).map(weight).collect();
        let largest = weights.iter().copied().fold(0.0, f64::max);
        weights.into_iter().map(|own| own / largest).collect()
    }
}

impl Sampling<'_> {
    fn disturbance(&self, row: usize) -> Disturbance {
        self.errors.disturbance(row, self.cutter.protection.hazards.seed, self.cutter.point)
    }

    /// Calls `visit` with each index and its excesses, which are empty if it has no solution.
    fn solve_each(
        &self,
        response: &Response<'_>,
        count: usize,
        make: impl Fn(usize) -> Disturbance,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let (protection, mut excesses) = (self.cutter.protection, Vec::new());
        response.solve_each(count, make, |index, disturbance, settled| {
            excesses.clear();
            if let Some(settled) = settled {
                let pair = (&*protection.hazards.network, response);
                protection.after_errors.excesses(pair, (disturbance, 1.0), settled, &mut excesses);
            }
            visit(index, &excesses);
        });
    }

    fn excesses_under(&self, row: Option<usize>) -> Vec<f64> {
        let (make, mut found) =
            (|_| row.map(|row| self.disturbance(row)).unwrap_or_default(), Vec::new());
        self.solve_each(self.cutter.response, 1, make, |_, excesses| found = excesses.to_vec());
        found
    }

    /// `visit(check, change, row)` sees every change.
    fn survey(&self, rows: &[usize], mut visit: impl FnMut(usize, f64, usize)) -> Survey {
        let checks = &self.cutter.protection.after_errors.0;
        let mut survey = Survey { changes: Vec::new(), unsolved: Vec::new(), broken: 0 };
        let mut binds = vec![false; checks.len()];
        self.prices.keys().for_each(|&check| binds[check] = true);
        self.solve_each(
            self.cutter.response,
            rows.len(),
            |index| self.disturbance(rows[index]),
            |index, excesses| {
                let (mut changes, mut breaks) = (Vec::new(), excesses.is_empty());
                for (check, (excess, forecast)) in excesses.iter().zip(&self.forecast).enumerate() {
                    let (change, fails) = (excess - forecast, *excess > checks[check].allowance);
                    if change > NEGLIGIBLE {
                        visit(check, change, rows[index]);
                        changes.extend((fails || binds[check]).then_some((check, change)));
                    }
                    breaks |= fails;
                }
                survey.broken += usize::from(breaks);
                survey.unsolved.extend(excesses.is_empty().then_some(rows[index]));
                survey.changes.push(changes);
            },
        );
        survey
    }

    /// The critical rows of the nearest checks, and one trial of constant margins for the rest.
    fn trials(&self, quantiles: Vec<(f64, Option<usize>, f64)>) -> Vec<Trial> {
        let reached = |check: usize| self.forecast[check] + quantiles[check].0 + quantiles[check].2;
        let mut order: Vec<usize> =
            (0..quantiles.len()).filter(|&check| quantiles[check].1.is_some()).collect();
        order.sort_by(|&a, &b| reached(b).total_cmp(&reached(a)));
        let most_rows = if self.cutter.protection.is_large { 0 } else { CRITICAL_ROWS };
        let (mut rows, mut constants) = (Vec::new(), vec![f32::NEG_INFINITY; quantiles.len()]);
        for check in order {
            let (change, row, beyond) = quantiles[check];
            if !rows.contains(&row) && rows.len() < most_rows && reached(check) > -NEAR {
                rows.push(row);
            } else if !rows.contains(&row) {
                constants[check] = (change + beyond) as f32;
            }
        }
        let mut trials = vec![Trial { draw: None, extras: constants }];
        let make = |index: usize| rows[index].map(|row| self.disturbance(row)).unwrap_or_default();
        self.solve_each(self.cutter.response, rows.len(), make, |index, excesses| {
            let extra =
                |((excess, forecast), (change, _, beyond)): ((&f64, &f64), &(f64, _, f64))| {
                    if excess - forecast <= change + NEGLIGIBLE {
                        *beyond as f32
                    } else {
                        f32::NEG_INFINITY
                    }
                };
            let extras = excesses.iter().zip(&self.forecast).zip(&quantiles).map(extra).collect();
            trials.push(Trial { draw: rows[index], extras });
        });
        trials
    }

    /// If more rows have no solution than `allowed`, the largest of the others must get one.
    fn against_collapse(&self, mut unsolved: Vec<usize>, allowed: usize) -> Option<Trial> {
        let size = |&row: &usize| {
            let Disturbance { output_changes, load_changes, .. } = self.disturbance(row);
            output_changes
                .iter()
                .map(|own| own.1.abs())
                .chain(load_changes.iter().map(|own| own.1.norm()))
                .sum::<f64>()
        };
        unsolved.sort_by(|a, b| size(b).total_cmp(&size(a)));
        let checks = self.cutter.protection.after_errors.0.iter();
        let extras = checks.map(|own| match own.measure {
            Measure::Voltage { .. } if own.weight < 0.0 => 0.0,
            _ => f32::NEG_INFINITY,
        });
        Some(Trial { draw: Some(*unsolved.get(allowed)?), extras: extras.collect() })
    }

    /// The baseline: first-order changes with no reactive limits, a normal law, and the risk split
    /// evenly among the limits that bind (Boole's inequality).
    fn normal_margins(&self, risk: f64) -> Shares {
        let (protection, count) = (self.cutter.protection, self.forecast.len());
        let (rows, point) =
            (&protection.hazards.rows.fitting, without_reactive_limits(self.cutter.point));
        let small = |index: usize| {
            let mut disturbance = self.disturbance(rows[index]);
            disturbance.output_changes.iter_mut().for_each(|own| own.1 *= SMALL);
            disturbance.load_changes.iter_mut().for_each(|own| own.1 *= SMALL);
            disturbance
        };
        let mut moments = vec![(0.0, 0.0); count];
        self.solve_each(
            &Response::new(&protection.hazards.network, &point),
            rows.len(),
            small,
            |_, excesses| {
                for ((own, excess), forecast) in
                    moments.iter_mut().zip(excesses).zip(&self.forecast)
                {
                    let change =
                        if forecast.is_finite() { (excess - forecast) / SMALL } else { 0.0 };
                    *own = (
                        own.0 + change / rows.len() as f64,
                        own.1 + change * change / rows.len() as f64,
                    );
                }
            },
        );
        let deviations = normal_quantile(risk / self.prices.len().max(1) as f64);
        let margin = |(mean, square): (f64, f64)| match mean
            + deviations * (square - mean * mean).max(0.0).sqrt()
        {
            margin if margin > 100.0 * NEGLIGIBLE => margin as f32,
            _ => f32::NEG_INFINITY,
        };
        let trials = vec![Trial { draw: None, extras: moments.into_iter().map(margin).collect() }];
        Shares { trials, ..Shares::default() }
    }
}

/// The z that a standard normal variable exceeds with this chance, to 4.5e-4 (Abramowitz and
/// Stegun, 26.2.23).
fn normal_quantile(chance: f64) -> f64 {
    let t = (-2.0 * chance.min(0.5).ln()).sqrt();
    t - (2.515517 + t * (0.802853 + t * 0.010328))
        / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn normal_quantiles_match_the_tables() {
        for (chance, z) in [(0.5, 0.0), (0.05, 1.644854), (0.001, 3.090232)] {
            assert!((super::normal_quantile(chance) - z).abs() < 4.5e-4);
        }
    }
}
