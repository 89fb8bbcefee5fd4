//! One period's cuts, and what it has learnt of its contingencies. A similar period starts from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::cut::Cut;
use super::examine::Findings;
use super::margins::Calibration;
use super::operation::Operation;
use super::{Contingency, SecurityConstraints};
use crate::opf::period::ReactiveReserve;

/// A cut with no price is handed on if it is this near to binding, in p.u.
const NEAR: f64 = 0.05;
/// Nothing tells when a cut that makes an outage milder has become too strict, so it gives way by
/// this much each time that it is handed on, in p.u.
const MILDER_EASING: f64 = 0.005;
/// What a contingency with no solution and no limit to blame counts for, in p.u.
const COLLAPSE_EXCESS: f64 = 0.2;
/// A cut binds if its price is above the first share of the price of passing it, and is paid for
/// above the second.
const BINDING_SHARE: f64 = 1e-5;
const PAID_SHARE: f64 = 0.99;

/// What a solve is for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Phase {
    /// To compare commitments. The margins against errors are inherited, and violations are paid for.
    #[default]
    Search,
    /// The same, with every outage screened and the margins calibrated afresh.
    Survey,
    /// To find the outages that cannot be met whatever units run. Errors play no part.
    Triage,
    /// The last word on a commitment: as a survey, but outages that it cannot meet are given up.
    Final,
}

impl Phase {
    pub(super) fn gives_up(self) -> bool {
        matches!(self, Self::Triage | Self::Final)
    }
}

#[derive(Clone, Debug)]
pub(super) struct HeldCut {
    pub cut: Arc<Cut>,
    /// By how much it has been loosened, to admit a point that is known to be sound.
    pub eased: f64,
    /// $/MWh, in the last solve.
    pub price: f64,
    /// Whether it was made for other units.
    pub is_inherited: bool,
}

impl HeldCut {
    pub fn new(cut: Cut) -> Self {
        Self { cut: Arc::new(cut), eased: 0.0, price: 0.0, is_inherited: false }
    }

    pub fn key(&self) -> (Contingency, usize) {
        (self.cut.contingency, self.cut.check)
    }

    pub fn binds(&self, security: &SecurityConstraints<'_>) -> bool {
        self.price > BINDING_SHARE * security.price
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CutPool {
    pub phase: Phase,
    pub(super) cuts: Vec<HeldCut>,
    /// The outages that each round tries.
    pub(super) monitored: BTreeSet<usize>,
    /// Those that are screened before all the rest: they once broke a limit.
    pub(super) suspects: BTreeSet<usize>,
    /// Those that were given up.
    pub(super) unsecurable: BTreeSet<usize>,
    /// For those given up along with worse ones, whether they have had their second chance.
    pub(super) is_retried: BTreeMap<usize, bool>,
    pub(super) calibration: Calibration,
    /// In this solve: the rounds that brought new cuts since the contingencies last changed, and
    /// the screenings of all outages.
    pub(super) rounds: usize,
    pub(super) screenings: usize,
    /// By contingency, the summed excess over the limits that it breaks, in p.u.
    pub(super) violations: BTreeMap<Contingency, f64>,
    /// What those cost, in $/h.
    pub penalty: f64,
    /// By generator row, what the cuts pay: in $/MWh for its output, and in $/h for being on.
    earnings: Vec<(f64, f64)>,
}

impl CutPool {
    /// For a period of which nothing is known.
    pub fn new(phase: Phase) -> Self {
        Self { phase, ..Self::default() }
    }

    /// For a similar period.
    pub fn inherited(&self, phase: Phase) -> Self {
        let mut pool = Self { phase, rounds: 0, screenings: 0, ..self.clone() };
        for held in &mut pool.cuts {
            held.eased += if held.cut.check == Cut::MILDER { MILDER_EASING } else { 0.0 };
            held.is_inherited = true;
        }
        pool.calibration.passes = 0;
        pool
    }

    /// What it knows of the outages, without the cuts.
    pub fn outages_only(self) -> Self {
        let Self { monitored, suspects, unsecurable, .. } = self;
        Self { monitored, suspects, unsecurable, ..Self::default() }
    }

    /// The largest excess of any contingency, in p.u.
    pub fn worst_violation(&self) -> f64 {
        self.violations.values().copied().fold(0.0, f64::max)
    }

    /// The outages that are broken or given up, and one more if the risk is missed.
    pub fn unmet(&self) -> usize {
        self.unsecurable.len()
            + self.broken_outages().count()
            + usize::from(self.calibration.missed_rate.is_some())
    }

    pub fn has_broken_outages(&self) -> bool {
        self.broken_outages().next().is_some()
    }

    /// Those that are not given up.
    fn broken_outages(&self) -> impl Iterator<Item = usize> {
        let outages = self.violations.keys().filter_map(Contingency::outage);
        outages.filter(|outage| !self.unsecurable.contains(outage))
    }

    pub fn has_rows(&self) -> bool {
        !self.cuts.is_empty() || self.calibration.reactive.is_some()
    }

    pub fn reactive_reserve(&self) -> Option<Arc<ReactiveReserve>> {
        self.calibration.reactive.clone()
    }

    pub fn earnings(&self, row: usize) -> (f64, f64) {
        self.earnings.get(row).copied().unwrap_or_default()
    }

    /// What the cuts add to the price of load at a bus, in $/MWh.
    pub fn load_price(&self, bus: usize) -> f64 {
        self.cuts.iter().filter_map(|held| Some(held.price * held.cut.by_load.get(bus)?)).sum()
    }

    pub(super) fn slack_price(&self, security: &SecurityConstraints<'_>) -> f64 {
        if self.phase.gives_up() { security.final_price } else { security.price }
    }

    /// Whether at this price the dispatch would rather pass a limit than meet it.
    pub(super) fn is_paid(&self, security: &SecurityConstraints<'_>, price: f64) -> bool {
        price > PAID_SHARE * self.slack_price(security)
    }

    /// Whether the dispatch pays for a plain violation, which further cuts will not cure.
    pub(super) fn pays_for_violation(&self, security: &SecurityConstraints<'_>) -> bool {
        self.cuts.iter().any(|held| {
            let excess = self.violations.get(&held.cut.contingency).copied().unwrap_or(0.0);
            !held.is_inherited && self.is_paid(security, held.price) && excess > NEAR
        })
    }

    /// Sorted.
    pub(super) fn binding_keys(
        &self,
        security: &SecurityConstraints<'_>,
    ) -> Vec<(Contingency, usize)> {
        let binding = self.cuts.iter().filter(|held| held.binds(security));
        binding.map(HeldCut::key).collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub(super) fn record_violations(
        &mut self,
        security: &SecurityConstraints<'_>,
        found: &Findings,
    ) {
        self.violations = found.collapses.iter().map(|&which| (which, COLLAPSE_EXCESS)).collect();
        for finding in found.worst.values().filter(|finding| finding.fails) {
            *self.violations.entry(finding.contingency).or_default() += finding.excess;
        }
        let mw =
            |excess: &f64| security.tuning.violation_mw + excess * security.hazards.case.base_mva;
        self.penalty = security.price * self.violations.values().map(mw).sum::<f64>();
    }

    /// For a dispatch that was solved without these cuts.
    pub(super) fn clear_prices(&mut self) {
        self.cuts.iter_mut().for_each(|held| held.price = f64::MIN_POSITIVE);
        self.earnings.clear();
    }

    /// Keeps what the next period needs, and works out what the cuts pay the units.
    pub(super) fn close(&mut self, security: &SecurityConstraints<'_>, operation: Operation<'_>) {
        let base = security.hazards.case.base_mva;
        let are_small = self.violations.values().all(|&excess| excess < COLLAPSE_EXCESS);
        let pays = self.cuts.iter().any(|held| self.is_paid(security, held.price));
        if self.phase == Phase::Search && !pays && are_small {
            self.penalty *= security.tuning.unsettled_share;
        }
        let mut keys: BTreeSet<_> = self.binding_keys(security).into_iter().collect();
        // Of a limit that is only near, the newest cut is enough.
        self.cuts.reverse();
        self.cuts.retain(|held| {
            held.binds(security)
                || (held.cut.terms.at(operation, base) - held.eased > -NEAR
                    && keys.insert(held.key()))
        });
        self.cuts.reverse();
        self.earnings = vec![(0.0, 0.0); operation.abilities.len()];
        for HeldCut { cut, price, .. } in &self.cuts {
            for &(row, slope) in &cut.terms.outputs {
                self.earnings[row].0 -= price * slope;
            }
            for &(row, size) in &cut.terms.running {
                self.earnings[row].1 -= price * size * base;
            }
        }
    }
}
