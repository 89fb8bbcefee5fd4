//! How far each limit must stay from its forecast value, so that all hold at the chosen risk.
//!
//! Each limit gets a share of the risk, larger where its margin is dear (iterative risk allocation;
//! Ono and Williams, 2008). Its margin is that quantile of its change over the fitting rows. One
//! factor on all shares is then set on the calibration rows. A limit is held under the very row
//! that gives its quantile, so its margin moves with the dispatch and the commitment.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cut::Cutter;
use super::sampling::{Sampling, TAIL_ROWS, Tail};
use crate::opf::period::ReactiveReserve;
use crate::stress::Margins;

/// Calibrations in one solve. After the first few, the shares may only fall, by this factor.
const MOST_PASSES: usize = 7;
const FREE_PASSES: usize = 3;
const SHRINK: f64 = 0.85;
/// The most calibrations where the dispatch cannot keep its margins.
const UNMET_PASSES: usize = 3;
const PILOT_ROWS: usize = 16;
/// The rows that size a reactive reserve.
const RESERVE_ROWS: usize = 96;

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
    /// What keeps the contingencies solvable, where they were not.
    pub reactive: Option<Arc<ReactiveReserve>>,
    pub passes: usize,
    /// The rate on the calibration rows, if that was above the risk when last tried.
    pub missed_rate: Option<f64>,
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
        may_change: bool,
    ) -> bool {
        let hazards = cutter.security.hazards;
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
        if cutter.security.margins == Margins::Taylor {
            let is_due = may_change && self.passes <= 2;
            if is_due {
                let trials = vec![sampling.normal_margins(risk.rate)];
                self.shares = Arc::new(Shares { trials, ..Shares::default() });
            }
            return is_due;
        }
        let rows = hazards.rows(cutter.operation.period);
        let (fitting, unseen) = (&rows.fitting, &rows.calibration);
        let allowed = risk.rank(unseen.len()).map_or(0, |rank| rank - 1);
        // Rows with no solution are slow, so a few are tried first.
        let pilot = &fitting[..fitting.len().min(PILOT_ROWS)];
        if may_change
            && 4 * sampling.survey(pilot, |_, _, _| ()).unsolved.len() > pilot.len()
            && self.raise_reactive(&sampling)
        {
            return true;
        }
        let survey = sampling.survey(unseen, |_, _, _| ());
        if may_change && 2 * survey.unsolved.len() > allowed && self.raise_reactive(&sampling) {
            return true;
        }
        let holds = survey.broken <= allowed;
        self.missed_rate = (!holds).then(|| survey.broken as f64 / unseen.len() as f64);
        let tuning = &cutter.security.tuning;
        let is_known = !self.shares.trials.is_empty();
        let is_tight =
            survey.broken as f64 >= tuning.enough_risk * allowed as f64 || prices.is_empty();
        let serves = is_known && holds && (is_tight || self.passes > FREE_PASSES);
        let most_passes = if is_met { MOST_PASSES } else { UNMET_PASSES };
        if serves || !may_change || self.passes > most_passes {
            return false;
        }

        let kept = (risk.rate * fitting.len() as f64) as usize + TAIL_ROWS + 1;
        let mut tails = vec![Tail::default(); sampling.forecast.len()];
        let seen =
            sampling.survey(fitting, |check, change, row| tails[check].add(change, row, kept));
        let weights = self.weights(&tails, prices, tuning.least_risk_weight, !is_met);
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

    /// Returns whether the reserve was raised. That does not count as a pass.
    fn raise_reactive(&mut self, sampling: &Sampling<'_>) -> bool {
        let rows = sampling
            .cutter
            .security
            .hazards
            .rows(sampling.cutter.operation.period)
            .fitting
            .iter()
            .take(RESERVE_ROWS);
        let errors: Vec<_> = rows.map(|&row| sampling.disturbance(row)).collect();
        let Some(raised) = sampling.cutter.reactive_reserve(&errors, self.reactive.as_deref(), 1.0)
        else {
            return false;
        };
        (self.reactive, self.passes) = (Some(Arc::new(raised)), self.passes - 1);
        true
    }

    /// With exponential tails, the cheapest shares are in proportion to price times scale.
    fn weights(
        &self,
        tails: &[Tail],
        prices: &BTreeMap<usize, f64>,
        least_weight: f64,
        is_urgent: bool,
    ) -> Vec<f64> {
        let worth =
            |check: usize| prices.get(&check).map_or(0.0, |price| price * tails[check].scale());
        let most = prices.keys().map(|&check| worth(check)).fold(0.0, f64::max);
        let weight = |check: usize| {
            let known = self.shares.weights.get(check).copied().unwrap_or(0.5);
            let wanted = (worth(check) / most).max(least_weight);
            match (most > 0.0, is_urgent) {
                (false, _) => known,
                (true, false) => (known * wanted).sqrt(),
                (true, true) => wanted,
            }
        };
        let weights: Vec<f64> = (0..tails.len()).map(weight).collect();
        let largest = weights.iter().copied().fold(0.0, f64::max);
        weights.into_iter().map(|weight| weight / largest).collect()
    }
}
