//! One period's cuts, and what it has learnt of its hazards. A similar period starts from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::cut::{Cut, Cutter};
use super::examine::{Findings, NEAR_LIMIT};
use super::margins::Calibration;
use super::operation::Operation;
use super::{Hazard, Protection};
use crate::opf::ReactiveReserve;

/// New cuts in one round, on a small network and on a large one.
pub(super) const MOST_NEW: [usize; 2] = [14, 24];
/// Outages that one screening adds to those watched, for each check. A line at its rating is passed
/// after hundreds of them, and the rest hold once the worst do.
const WATCHED_PER_CHECK: [usize; 2] = [usize::MAX, 3];
/// So many of the worst that break it become suspects.
const SUSPECTS_PER_CHECK: [usize; 2] = [0, 64];
/// A cut with no price is handed on if it is this near to binding, in p.u.
const NEAR: f64 = 0.05;
/// A hazard that breaks anything costs as much as this many further MW past a limit, so that a
/// search does not leave small breaches.
const BREACH_MW: f64 = 5.0;
/// A search gives a dispatch this many rounds to escape a penalty.
const ROUNDS_TO_FAIL: i32 = 2;
/// Nothing tells when a cut that makes an outage milder has become too strict, so it gives way by
/// this much each time that it is handed on, in p.u.
const MILDER_EASING: f64 = 0.005;
/// What a hazard with no solution and no limit to blame counts for, in p.u.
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

    pub fn key(&self) -> (Hazard, usize) {
        (self.cut.hazard, self.cut.check)
    }

    pub fn binds(&self, protection: &Protection<'_>) -> bool {
        self.price > BINDING * protection.price
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Guard {
    pub(super) cuts: Vec<HeldCut>,
    /// The outages that each round tries.
    pub(super) watched: BTreeSet<usize>,
    /// On a large network, those that are tried before all the rest: they once broke a limit.
    pub(super) suspects: BTreeSet<usize>,
    pub(super) set_aside: BTreeSet<usize>,
    /// For those set aside along with worse ones, whether they have had their second chance.
    pub(super) is_retried: BTreeMap<usize, bool>,
    pub(super) calibration: Calibration,
    /// Rounds that brought new cuts, since the hazards last changed.
    pub(super) rounds: i32,
    /// Whether every outage is to be tried, and the margins calibrated afresh.
    pub(super) is_thorough: bool,
    /// Whether no errors matter, and on a small network only the watched outages.
    pub(super) is_narrow: bool,
    /// Whether outages that cannot be met are set aside. In a search they are paid for instead.
    pub(super) gives_up: bool,
    /// Whether giving up must wait for a solve in which the stores are free.
    pub is_patient: bool,
    /// What the period sheds with no regard to security, if a search must not exceed that.
    pub plain_shed_mw: Option<f64>,
    /// By hazard, the summed excess of its failing checks, in p.u.
    pub(super) breaches: BTreeMap<Hazard, f64>,
    /// What those cost, in $/h.
    pub penalty: f64,
    /// By generator row, what the cuts pay: in $/MWh for its output, and in $/h for being on.
    pub(super) earnings: Vec<(f64, f64)>,
    /// What they pay the running units for being on, in $/h.
    pub standing_pay: f64,
}

impl Guard {
    /// For a period of which nothing is known.
    pub fn fresh(gives_up: bool) -> Self {
        Self { is_thorough: true, gives_up, ..Self::default() }
    }

    /// For a similar period.
    pub fn inherited(&self, is_thorough: bool) -> Self {
        let mut guard = Self { is_thorough: self.is_thorough || is_thorough, ..self.clone() };
        let milder = guard.cuts.iter_mut().filter(|held| held.cut.check == Cut::MILDER);
        milder.for_each(|held| held.eased += MILDER_EASING);
        guard.cuts.iter_mut().for_each(|held| held.is_inherited = true);
        (guard.rounds, guard.calibration.passes) = (0, 0);
        guard
    }

    /// For the last word on a commitment.
    pub fn make_final(&mut self) {
        (self.is_thorough, self.gives_up) = (true, true);
    }

    /// The largest excess of any hazard, in p.u.
    pub fn worst_breach(&self) -> f64 {
        self.breaches.values().copied().fold(0.0, f64::max)
    }

    /// Hazards that are broken, or set aside.
    pub fn unmet(&self) -> usize {
        self.set_aside.len() + self.breaches.len()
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
    pub(super) fn is_beaten(&self, protection: &Protection<'_>) -> bool {
        let is_paid = |held: &HeldCut| {
            let excess = self.breaches.get(&held.cut.hazard);
            !held.is_inherited
                && held.price > 0.99 * protection.price
                && excess.is_some_and(|&own| own > NEAR)
        };
        !self.gives_up && !self.is_thorough && self.cuts.iter().any(is_paid)
    }

    fn wanted(&self, protection: &Protection<'_>) -> Vec<(Hazard, usize)> {
        let binding = self.cuts.iter().filter(|held| held.binds(protection));
        binding.map(HeldCut::key).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Tries the watched outages and the critical errors. Returns whether the cuts changed.
    /// `is_open` is false when they may not.
    pub(super) fn tighten(&mut self, cutter: &Cutter<'_>, is_open: bool) -> bool {
        let (protection, mut found) = (cutter.protection, Findings::default());
        let watched: Vec<usize> = self.watched.difference(&self.set_aside).copied().collect();
        let trials = if self.is_narrow { &[] } else { self.calibration.trials() };
        cutter.examine((&watched, trials), &self.wanted(protection), &mut found);
        // Newton's method may fail for reasons that another dispatch does not have.
        found.lost.retain(|_| !self.is_narrow);
        self.record(protection, &found);
        let has_changed = is_open
            && !(self.rounds >= ROUNDS_TO_FAIL && self.is_beaten(protection))
            && self.renew_cuts(cutter, &found);
        if has_changed {
            self.drop_hopeless(protection, cutter.operation);
        }
        has_changed
    }

    /// Tries all other outages and all errors, as far as is wanted. Returns whether that gave the
    /// next `tighten` anything new, or changed the reactive reserve.
    pub(super) fn widen(&mut self, cutter: &Cutter<'_>, is_open: bool) -> bool {
        let (protection, mut found) = (cutter.protection, Findings::default());
        if protection.is_large && (self.is_thorough || self.is_narrow) {
            if is_open {
                self.retry_beaten();
            }
            self.screen(cutter, self.suspects.iter().copied().collect(), &mut found);
        }
        // A guard that gives up gets a further round for each failure, so the rest can wait.
        let can_wait = is_open && self.gives_up && !self.is_patient && found.has_failures();
        let is_due =
            if protection.is_large { self.is_thorough && !can_wait } else { !self.is_narrow };
        if is_due {
            let all = 0..protection.hazards.outages.len();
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
            .filter(|own| own.cut.hazard == Hazard::Errors && own.binds(protection));
        let mut prices = BTreeMap::new();
        binding.for_each(|held| *prices.entry(held.cut.check).or_default() += held.price);
        let is_met = !self.breaches.contains_key(&Hazard::Errors);
        let has_new_margins =
            self.is_thorough && self.calibration.renew(cutter, &prices, is_met, is_open);
        self.rounds *= i32::from(!has_new_margins);
        has_new_margins || found.has_failures()
    }

    /// Tries those of these outages that are not watched, and from now on watches the worst.
    fn screen(&mut self, cutter: &Cutter<'_>, mut outages: Vec<usize>, found: &mut Findings) {
        let size = usize::from(cutter.protection.is_large);
        outages.retain(|own| !self.watched.contains(own) && !self.set_aside.contains(own));
        cutter.examine((&outages, &[]), &[], found);
        self.watch(found, size);
    }

    pub(super) fn watch(&mut self, found: &mut Findings, size: usize) {
        self.watched.extend(found.nearest(WATCHED_PER_CHECK[size], -NEAR_LIMIT, &self.set_aside));
        self.watched.extend(found.lost.iter().filter_map(Hazard::outage).take(MOST_NEW[size]));
        self.suspects.extend(found.nearest(SUSPECTS_PER_CHECK[size], 0.0, &self.set_aside));
    }

    fn record(&mut self, protection: &Protection<'_>, found: &Findings) {
        self.breaches = found.lost.iter().map(|&hazard| (hazard, UNSOLVED_EXCESS)).collect();
        for finding in found.worst.values().filter(|own| own.fails) {
            *self.breaches.entry(finding.hazard).or_default() += finding.excess;
        }
        let base = protection.hazards.case.base_mva;
        let mw: f64 = self.breaches.values().map(|excess| BREACH_MW + excess * base).sum();
        self.penalty = protection.price * mw;
    }

    /// Keeps what the next period needs, and works out what the cuts pay the units.
    pub(super) fn close(&mut self, protection: &Protection<'_>, operation: Operation<'_>) {
        let (base, mut keys) = (protection.hazards.case.base_mva, BTreeSet::new());
        let mut cuts = std::mem::take(&mut self.cuts);
        keys.extend(cuts.iter().filter(|held| held.binds(protection)).map(HeldCut::key));
        cuts.reverse();
        cuts.retain(|held| {
            held.binds(protection)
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
        self.is_thorough &= self.gives_up && !protection.is_large;
    }
}
