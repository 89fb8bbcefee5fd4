//! What rows of errors do to the checks at one operating point.

use std::collections::BTreeMap;

use super::cut::Cutter;
use super::margins::Trial;
use crate::powerflow::{Disturbance, Measure, Response};
use crate::stress::BoundErrors;

/// Only a limit this near needs its own row, in p.u.
const NEAR: f64 = 0.5;
/// A change under this is none, in p.u.
pub(super) const NEGLIGIBLE: f64 = 1e-5;
/// Beyond the worst row, a tail is taken as exponential, with the mean excess of this many rows.
pub(super) const TAIL_ROWS: usize = 10;

/// A check's largest changes, each with its row, the largest first.
#[derive(Clone, Default)]
pub(super) struct Tail(Vec<(f64, usize)>);

impl Tail {
    pub fn add(&mut self, change: f64, row: usize, kept: usize) {
        if self.0.len() < kept || change > self.0[kept - 1].0 {
            self.0.truncate(kept - 1);
            self.0.insert(self.0.partition_point(|own| own.0 >= change), (change, row));
        }
    }

    pub fn scale(&self) -> f64 {
        let top = &self.0[..self.0.len().min(TAIL_ROWS + 1)];
        top.last().map_or(0.0, |last| {
            top.iter().map(|own| own.0 - last.0).sum::<f64>() / TAIL_ROWS as f64
        })
    }

    /// The change and the row of this rank, and what a rank under 1 adds to that change.
    pub fn quantile(&self, rank: f64) -> (f64, Option<usize>, f64) {
        let entry = self.0.get((rank as usize).clamp(1, self.0.len().max(1)) - 1);
        let beyond = if rank < 1.0 { -rank.ln() * self.scale() } else { 0.0 };
        (entry.map_or(0.0, |own| own.0), entry.map(|own| own.1), beyond)
    }
}

/// What some rows do to the checks that they break, or that bind.
pub(super) struct Survey {
    /// By solved row, (check, change).
    changes: Vec<Vec<(usize, f64)>>,
    pub unsolved: Vec<usize>,
    pub broken: usize,
}

impl Survey {
    pub fn breaking(&self, margins: &[f64]) -> usize {
        let breaks = |own: &&Vec<(usize, f64)>| {
            own.iter().any(|&(check, change)| change > margins[check] + NEGLIGIBLE)
        };
        self.unsolved.len() + self.changes.iter().filter(breaks).count()
    }
}

/// One calibration at one operating point.
pub(super) struct Sampling<'a> {
    pub cutter: &'a Cutter<'a>,
    pub errors: &'a BoundErrors<'a>,
    /// Each check's excess with no error.
    pub forecast: Vec<f64>,
    /// By check that binds, in $/MWh.
    pub prices: &'a BTreeMap<usize, f64>,
}

impl Sampling<'_> {
    pub fn disturbance(&self, row: usize) -> Disturbance {
        self.errors.disturbance(row, self.cutter.security.hazards.seed, self.cutter.point)
    }

    /// Calls `visit` with each index and its excesses, which are empty if it has no solution.
    pub fn solve_each(
        &self,
        response: &Response<'_>,
        count: usize,
        make: impl Fn(usize) -> Disturbance,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let (security, mut excesses) = (self.cutter.security, Vec::new());
        response.solve_each(count, make, |index, disturbance, settled| {
            excesses.clear();
            if let Some(settled) = settled {
                let pair = (&*security.hazards.network, response);
                security.after_errors.excesses(
                    self.cutter.operation.period,
                    pair,
                    (disturbance, 1.0),
                    settled,
                    &mut excesses,
                );
            }
            visit(index, &excesses);
        });
    }

    pub fn excesses_under(&self, row: Option<usize>) -> Vec<f64> {
        let (make, mut found) =
            (|_| row.map(|row| self.disturbance(row)).unwrap_or_default(), Vec::new());
        self.solve_each(self.cutter.response, 1, make, |_, excesses| found = excesses.to_vec());
        found
    }

    /// `visit(check, change, row)` sees every change.
    pub fn survey(&self, rows: &[usize], mut visit: impl FnMut(usize, f64, usize)) -> Survey {
        let checks = &self.cutter.security.after_errors.0;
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
    pub fn trials(&self, quantiles: Vec<(f64, Option<usize>, f64)>) -> Vec<Trial> {
        let reached = |check: usize| self.forecast[check] + quantiles[check].0 + quantiles[check].2;
        let mut order: Vec<usize> =
            (0..quantiles.len()).filter(|&check| quantiles[check].1.is_some()).collect();
        order.sort_by(|&a, &b| reached(b).total_cmp(&reached(a)));
        let most_rows = self.cutter.security.tuning.critical_rows;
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
    pub fn against_collapse(&self, mut unsolved: Vec<usize>, allowed: usize) -> Option<Trial> {
        let size = |&row: &usize| {
            let Disturbance { output_changes, load_changes, .. } = self.disturbance(row);
            output_changes
                .iter()
                .map(|own| own.1.abs())
                .chain(load_changes.iter().map(|own| own.1.norm()))
                .sum::<f64>()
        };
        unsolved.sort_by(|a, b| size(b).total_cmp(&size(a)));
        let checks = self.cutter.security.after_errors.0.iter();
        let extras = checks.map(|own| match own.measure {
            Measure::Voltage { .. } if own.weight < 0.0 => 0.0,
            _ => f32::NEG_INFINITY,
        });
        Some(Trial { draw: Some(*unsolved.get(allowed)?), extras: extras.collect() })
    }
}
