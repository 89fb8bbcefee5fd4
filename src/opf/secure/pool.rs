//! One period's cuts, and what it has learnt of its hazards. A similar period starts from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::cut::{Cut, Cutter};
use super::examine::{Findings, NEAR_LIMIT};
use super::margins::Calibration;
use super::operation::Operation;
use super::{Contingency, SecurityConstraints};
use crate::opf::ReactiveReserve;

/// New cuts in one round, on a small network and on a large one.
pub(super) const MOST_NEW: [usize; 2] = [14, 24];
/// Outages that one screening adds to those monitored, for each check. A line at its rating is passed
/// after hundreds of them, and the rest hold once the worst do.
const WATCHED_PER_CHECK: [usize; 2] = [usize::MAX, 3];
/// So many of the worst that break it become suspects.
const SUSPECTS_PER_CHECK: [usize; 2] = [0, 64];
/// A cut with no price is handed on if it is this near to binding, in p.u.
const NEAR: f64 = 0.05;
/// A contingency that breaks anything costs as much as this many further MW past a limit, so that a
/// search does not leave small violations.
const BREACH_MW: f64 = 5.0;
/// A search gives a dispatch this many rounds to escape a penalty.
const ROUNDS_TO_FAIL: i32 = 2;
/// Nothing tells when a cut that makes an outage milder has become too strict, so it gives way by
/// this much each time that it is handed on, in p.u.
const MILDER_EASING: f64 = 0.005;
/// What a contingency with no solution and no limit to blame counts for, in p.u.
const UNSOLVED_EXCESS: f64 = 0.2;
/// A cut binds if its price is above this share of the price of passing it.
const BINDING: f64 = 1e-5;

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
        self.price > BINDING * security.price
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CutPool {
    pub(super) cuts: Vec<HeldCut>,
    /// The outages that each round tries.
    pub(super) monitored: BTreeSet<usize>,
    /// On a large network, those that are tried before all the rest: they once broke a limit.
    pub(super) suspects: BTreeSet<usize>,
    pub(super) unsecurable: BTreeSet<usize>,
    /// For those set aside along with worse ones, whether they have had their second chance.
    pub(super) is_retried: BTreeMap<usize, bool>,
    pub(super) calibration: Calibration,
    /// Rounds that brought new cuts, since the hazards last changed.
    pub(super) rounds: i32,
    /// Whether every outage is to be tried, and the margins calibrated afresh.
    pub(super) is_thorough: bool,
    /// Whether no errors matter, and on a small network only the monitored outages.
    pub(super) is_narrow: bool,
    /// Whether outages that cannot be met are set aside. In a search they are paid for instead.
    pub(super) gives_up: bool,
    /// Whether giving up must wait for a solve in which the stores are free.
    pub is_patient: bool,
    /// What the period sheds with no regard to security, if a search must not exceed that.
    pub plain_shed_mw: Option<f64>,
    /// By contingency, the summed excess of its failing checks, in p.u.
    pub(super) violations: BTreeMap<Contingency, f64>,
    /// What those cost, in $/h.
    pub penalty: f64,
    /// By generator row, what the cuts pay: in $/MWh for its output, and in $/h for being on.
    pub(super) earnings: Vec<(f64, f64)>,
    /// What they pay the running units for being on, in $/h.
    pub standing_pay: f64,
}

impl CutPool {
    /// For a period of which nothing is known.
    pub fn fresh(gives_up: bool) -> Self {
        Self { is_thorough: true, gives_up, ..Self::default() }
    }

    /// For a similar period.
    pub fn inherited(&self, is_thorough: bool) -> Self {
        let mut pool = Self { is_thorough: self.is_thorough || is_thorough, ..self.clone() };
        let milder = pool.cuts.iter_mut().filter(|held| held.cut.check == Cut::MILDER);
        milder.for_each(|held| held.eased += MILDER_EASING);
        pool.cuts.iter_mut().for_each(|held| held.is_inherited = true);
        (pool.rounds, pool.calibration.passes) = (0, 0);
        pool
    }

    /// For the last word on a commitment.
    pub fn make_final(&mut self) {
        (self.is_thorough, self.gives_up) = (true, true);
    }

    /// The largest excess of any contingency, in p.u.
    pub fn worst_violation(&self) -> f64 {
        self.violations.values().copied().fold(0.0, f64::max)
    }

    /// Hazards that are broken, or set aside.
    pub fn unmet(&self) -> usize {
        self.unsecurable.len() + self.violations.len()
    }

    pub fn has_rows(&self) -> bool {
        !self.cuts.is_empty() || self.calibration.reactive.is_some()
    }

    pub fn is_final(&self) -> bool {
        self.gives_up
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

    /// Whether a search's dispatch pays for a plain breach, which further cuts will not cure.
    pub(super) fn is_beaten(&self, security: &SecurityConstraints<'_>) -> bool {
        let is_paid = |held: &HeldCut| {
            let excess = self.violations.get(&held.cut.contingency);
            !held.is_inherited
                && held.price > 0.99 * security.price
                && excess.is_some_and(|&own| own > NEAR)
        };
        !self.gives_up && !self.is_thorough && self.cuts.iter().any(is_paid)
    }

    fn wanted(&self, security: &SecurityConstraints<'_>) -> Vec<(Contingency, usize)> {
        let binding = self.cuts.iter().filter(|held| held.binds(security));
        binding.map(HeldCut::key).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Tries the monitored outages and the critical errors. Returns whether the cuts changed.
    /// `is_open` is false when they may not.
    pub(super) fn tighten(&mut self, cutter: &Cutter<'_>, is_open: bool) -> bool {
        let (security, mut found) = (cutter.security, Findings::default());
        let monitored: Vec<usize> = self.monitored.difference(&self.unsecurable).copied().collect();
        let trials = if self.is_narrow { &[] } else { self.calibration.trials() };
        cutter.examine((&monitored, trials), &self.wanted(security), &mut found);
        // Newton's method may fail for reasons that another dispatch does not have.
        found.lost.retain(|_| !self.is_narrow);
        self.record(security, &found);
        let has_changed = is_open
            && !(self.rounds >= ROUNDS_TO_FAIL && self.is_beaten(security))
            && self.renew_cuts(cutter, &found);
        if has_changed {
            self.drop_hopeless(security, cutter.operation);
        }
        has_changed
    }

    /// Tries all other outages and all errors, as far as is wanted. Returns whether that gave the
    /// next `tighten` anything new, or changed the reactive reserve.
    pub(super) fn widen(&mut self, cutter: &Cutter<'_>, is_open: bool) -> bool {
        let (security, mut found) = (cutter.security, Findings::default());
        if security.is_large && (self.is_thorough || self.is_narrow) {
            if is_open {
                self.retry_beaten();
            }
            self.screen(cutter, self.suspects.iter().copied().collect(), &mut found);
        }
        // A pool that gives up gets a further round for each failure, so the rest can wait.
        let can_wait = is_open && self.gives_up && !self.is_patient && found.has_failures();
        let is_due =
            if security.is_large { self.is_thorough && !can_wait } else { !self.is_narrow };
        if is_due {
            let all = 0..security.hazards.outages.len();
            let others = all.filter(|own| !self.suspects.contains(own)).collect();
            self.screen(cutter, others, &mut found);
        }
        if self.is_narrow {
            // One look at all outages is enough for finding the hopeless ones.
            self.is_thorough &= !is_due;
            return found.has_failures();
        }
        let binding = self
            .cuts
            .iter()
            .filter(|own| own.cut.contingency == Contingency::Errors && own.binds(security));
        let mut prices = BTreeMap::new();
        binding.for_each(|held| *prices.entry(held.cut.check).or_default() += held.price);
        let is_met = !self.violations.contains_key(&Contingency::Errors);
        let has_new_margins =
            self.is_thorough && self.calibration.renew(cutter, &prices, is_met, is_open);
        self.rounds *= i32::from(!has_new_margins);
        has_new_margins || found.has_failures()
    }

    /// Tries those of these outages that are not monitored, and from now on watches the worst.
    fn screen(&mut self, cutter: &Cutter<'_>, mut outages: Vec<usize>, found: &mut Findings) {
        let size = usize::from(cutter.security.is_large);
        outages.retain(|own| !self.monitored.contains(own) && !self.unsecurable.contains(own));
        cutter.examine((&outages, &[]), &[], found);
        self.watch(found, size);
    }

    pub(super) fn watch(&mut self, found: &mut Findings, size: usize) {
        self.monitored.extend(found.nearest(
            WATCHED_PER_CHECK[size],
            -NEAR_LIMIT,
            &self.unsecurable,
        ));
        self.monitored
            .extend(found.lost.iter().filter_map(Contingency::outage).take(MOST_NEW[size]));
        self.suspects.extend(found.nearest(SUSPECTS_PER_CHECK[size], 0.0, &self.unsecurable));
    }

    fn record(&mut self, security: &SecurityConstraints<'_>, found: &Findings) {
        self.violations =
            found.lost.iter().map(|&contingency| (contingency, UNSOLVED_EXCESS)).collect();
        for finding in found.worst.values().filter(|own| own.fails) {
            *self.violations.entry(finding.contingency).or_default() += finding.excess;
        }
        let base = security.hazards.case.base_mva;
        let mw: f64 = self.violations.values().map(|excess| BREACH_MW + excess * base).sum();
        self.penalty = security.price * mw;
    }

    /// Keeps what the next period needs, and works out what the cuts pay the units.
    pub(super) fn close(&mut self, security: &SecurityConstraints<'_>, operation: Operation<'_>) {
        let (base, mut keys) = (security.hazards.case.base_mva, BTreeSet::new());
        let mut cuts = std::mem::take(&mut self.cuts);
        keys.extend(cuts.iter().filter(|held| held.binds(security)).map(HeldCut::key));
        cuts.reverse();
        cuts.retain(|held| {
            held.binds(security)
                || (held.cut.terms.at(operation, base) - held.eased > -NEAR
                    && keys.insert(held.key()))
        });
        cuts.reverse();
        self.earnings = vec![(0.0, 0.0); operation.abilities.len()];
        for HeldCut { cut, price, .. } in &cuts {
            cut.terms
                .outputs
                .iter()
                .for_each(|&(row, slope)| self.earnings[row].0 -= price * slope);
            cut.terms
                .running
                .iter()
                .for_each(|&(row, size)| self.earnings[row].1 -= price * size * base);
        }
        let running = self.earnings.iter().zip(operation.abilities).filter(|own| own.1.is_on);
        self.standing_pay = running.map(|own| own.0.1).sum();
        self.cuts = cuts;
        self.is_thorough &= self.gives_up && !security.is_large;
    }
}
