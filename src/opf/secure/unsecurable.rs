//! Outages that no dispatch can meet: found, left out, and named.

use std::collections::BTreeMap;

use super::cut::Cutter;
use super::examine::{Finding, Findings};
use super::operation::Operation;
use super::pool::HeldCut;
use super::{Contingency, CutPool, SecurityConstraints};
use crate::stress::{ErrorReport, OutageReport, SetAside, UnmetHour};

/// Outages can conflict, so only those within this share of the worst go in one round.
const NEARLY_WORST: f64 = 0.3;

impl CutPool {
    /// Sets aside the outages whose cuts no dispatch of these units can meet, even one at a time.
    pub(super) fn drop_hopeless(
        &mut self,
        security: &SecurityConstraints<'_>,
        operation: Operation<'_>,
    ) {
        let is_hopeless = |contingency: Contingency| {
            let mut new = self
                .cuts
                .iter()
                .filter(|own| own.cut.contingency == contingency && own.price == 0.0);
            new.any(|held| {
                let check = security.checks(contingency).0.get(held.cut.check);
                let allowance = check.map_or(0.0, |own| own.allowance);
                let base = security.hazards.case.base_mva;
                let terms =
                    if held.cut.flow_end().is_some() { &held.cut.plain } else { &held.cut.terms };
                let (now, least) = (terms.at(operation, base), terms.least(security, operation));
                // The slopes may be too low by half.
                now - 2.0 * (now - least) - held.eased.max(0.0) > allowance
            })
        };
        let hopeless: Vec<Contingency> =
            self.violations.keys().copied().filter(|&own| is_hopeless(own)).collect();
        self.drop_outages(hopeless);
    }

    /// Sets aside the worst of the outages that stay broken. Returns whether there were any.
    pub(super) fn drop_worst(&mut self) -> bool {
        let outages = || self.violations.iter().filter(|own| *own.0 != Contingency::Errors);
        let worst = outages().map(|own| *own.1).fold(0.0, f64::max);
        let nearly =
            outages().filter(|own| *own.1 >= NEARLY_WORST * worst).map(|own| *own.0).collect();
        self.drop_outages(nearly)
    }

    /// The same for a large network, where a limit may fail after hundreds of outages. The dispatch
    /// has done all it can for a limit that it pays to pass, so the worst of all that break one go at once.
    pub(super) fn drop_beaten(&mut self, cutter: &Cutter<'_>) -> bool {
        if !self.gives_up
            || self.is_patient
            || self.violations.keys().all(|&own| own == Contingency::Errors)
        {
            return false;
        }
        let of_outages =
            self.cuts.iter().filter(|held| held.cut.contingency != Contingency::Errors);
        let mut prices: BTreeMap<usize, f64> = BTreeMap::new();
        of_outages.for_each(|held| *prices.entry(held.cut.check).or_default() += held.price);
        prices.retain(|_, price| *price > 0.99 * self.slack_price(cutter.security));
        if prices.is_empty() {
            return false;
        }
        let open = self.monitored.union(&self.suspects).copied();
        let open = open.filter(|own| !self.unsecurable.contains(own));
        let mut found = Findings::default();
        cutter.examine((&open.collect::<Vec<_>>(), &[]), &[], &mut found);
        let mut worst: BTreeMap<usize, f64> =
            prices.into_keys().map(|check| (check, 0.0)).collect();
        for finding in found.worst.values() {
            worst.entry(finding.check).and_modify(|most| *most = most.max(finding.excess));
        }
        let is_beaten = |own: &&Finding| {
            worst.get(&own.check).is_some_and(|most| own.excess >= NEARLY_WORST * most)
        };
        let beaten = found.worst.values().filter(is_beaten).map(|own| own.contingency);
        let beaten: Vec<Contingency> = beaten.collect();
        let has_cut = |contingency: &&Contingency| {
            let mut keys = self.cuts.iter().map(HeldCut::key);
            keys.any(|key| key.0 == **contingency && worst.contains_key(&key.1))
        };
        for outage in beaten.iter().filter(|own| !has_cut(own)).filter_map(Contingency::outage) {
            self.is_retried.entry(outage).or_insert(false);
        }
        let has_dropped = self.drop_outages(beaten);
        self.watch(&mut found, 1);
        has_dropped
    }

    /// Takes back, once, those that went with no cut of their own on that limit. They may have failed only in
    /// the dispatch that served the worst.
    pub(super) fn retry_beaten(&mut self) {
        for (outage, is_retried) in self.is_retried.iter_mut().filter(|own| !*own.1) {
            *is_retried = true;
            self.unsecurable.remove(outage);
            self.monitored.remove(outage);
            self.suspects.insert(*outage);
        }
    }

    /// Returns to the cuts of an earlier round, but keeps what has been set aside since.
    pub(super) fn take_back_cuts(&mut self, earlier: Vec<HeldCut>) {
        let is_open = |contingency| !matches!(contingency, Contingency::Outage(own) if self.unsecurable.contains(&own));
        self.cuts = earlier.into_iter().filter(|held| is_open(held.cut.contingency)).collect();
    }

    fn drop_outages(&mut self, hazards: Vec<Contingency>) -> bool {
        let known = self.unsecurable.len();
        for contingency in hazards.into_iter().filter(|_| self.gives_up && !self.is_patient) {
            if let Contingency::Outage(index) = contingency {
                self.unsecurable.insert(index);
                self.rounds = 0;
                self.cuts.retain(|held| held.cut.contingency != contingency);
            }
        }
        self.unsecurable.len() > known
    }

    /// For a search that starts near a dispatch: it watches the outages that come near a limit there.
    pub fn screened(security: &SecurityConstraints<'_>, operation: Operation<'_>) -> Self {
        let mut pool = Self::fresh(false);
        Cutter::with(security, operation, |cutter| pool.widen(cutter, true));
        let lacks_margins = pool.calibration.reactive.is_some();
        Self { is_thorough: lacks_margins, ..pool }
    }

    /// A pool for finding out which of this one's outages cannot be met.
    pub fn for_giving_up(&self, is_large: bool) -> Option<Self> {
        let monitored = self.monitored.clone();
        (!monitored.is_empty()).then(|| Self {
            monitored,
            suspects: self.suspects.clone(),
            is_narrow: true,
            is_thorough: is_large,
            gives_up: true,
            ..Self::default()
        })
    }

    pub fn set_aside_as(&mut self, other: &Self) {
        self.unsecurable.clone_from(&other.unsecurable);
        self.monitored.extend(&other.monitored);
        self.suspects.extend(&other.suspects);
    }

    /// The periods that miss the risk, for the summary.
    pub fn unmet_hours<'g>(pools: impl Iterator<Item = Option<&'g Self>>) -> ErrorReport {
        let unmet = pools.zip(1..).filter_map(|(pool, hour)| {
            Some(UnmetHour { hour, rate: pool?.calibration.missed_rate? })
        });
        ErrorReport { unmet: unmet.collect(), ..ErrorReport::default() }
    }
}

impl SecurityConstraints<'_> {
    /// Names the broken pairs that were set aside. `pools` has, by period, the dispatch's own, and
    /// the one that holds what no commitment can meet.
    pub fn name_set_aside(&self, report: &mut OutageReport, pools: &[[Option<&CutPool>; 2]]) {
        let mut named: BTreeMap<(usize, bool), SetAside> = BTreeMap::new();
        for pair in &report.list {
            let is_same = |&index: &usize| self.hazards.outages[index].name == pair.outage;
            let [own, any] =
                pools[pair.hour - 1].map(|pool| pool?.unsecurable.iter().copied().find(is_same));
            let Some(index) = own else { continue };
            let units =
                if any.is_some() { "even with every unit on" } else { "with the units that run" };
            // The list has the worst hour first.
            let entry = named.entry((index, any.is_none())).or_insert_with(|| SetAside {
                outage: pair.outage.clone(),
                hours: Vec::new(),
                cause: format!("no dispatch was found {units}; at worst, {}", pair.limits[0]),
            });
            entry.hours.push(pair.hour);
        }
        named.values_mut().for_each(|own| own.hours.sort_unstable());
        report.set_aside = named.into_values().collect();
    }
}
