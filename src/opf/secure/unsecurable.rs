//! Outages that no dispatch can meet: found, left out, and named.

use std::collections::{BTreeMap, BTreeSet};

use super::cut::Cutter;
use super::operation::Operation;
use super::pool::HeldCut;
use super::{Contingency, CutPool, SecurityConstraints};
use crate::stress::{ErrorReport, OutageReport, SetAside, UnmetHour};

/// A cut's slopes may be too low by this factor.
const SLOPE_DOUBT: f64 = 2.0;

impl CutPool {
    /// Gives up the outages whose new cuts no dispatch of these units can meet, even one at a time.
    pub(super) fn mark_out_of_reach(
        &mut self,
        security: &SecurityConstraints<'_>,
        operation: Operation<'_>,
    ) {
        let is_out_of_reach = |held: &&HeldCut| {
            let check = security.checks(held.cut.contingency).0.get(held.cut.check);
            let terms =
                if held.cut.flow_end().is_some() { &held.cut.plain } else { &held.cut.terms };
            let now = terms.at(operation, security.hazards.case.base_mva);
            let least = now - SLOPE_DOUBT * (now - terms.least(security, operation));
            least - held.eased.max(0.0) > check.map_or(0.0, |check| check.allowance)
        };
        let is_broken = |held: &&HeldCut| self.violations.contains_key(&held.cut.contingency);
        let new = self.cuts.iter().filter(|held| held.price == 0.0).filter(is_broken);
        let outages = new.filter(is_out_of_reach).filter_map(|held| held.cut.contingency.outage());
        self.give_up(outages.collect());
    }

    /// Gives up the worst outages once the cuts have had their chance. Returns whether there were any.
    pub(super) fn mark_unsecurable(&mut self, cutter: &Cutter<'_>, has_new_cuts: bool) -> bool {
        let (if_paid, in_any_case) = cutter.security.tuning.rounds_to_give_up;
        let rounds = self.rounds;
        let is_due = |patience: usize| !has_new_cuts || rounds >= patience;
        self.has_broken_outages()
            && ((is_due(if_paid) && self.mark_paid_for(cutter))
                || (is_due(in_any_case) && self.mark_worst(cutter.security)))
    }

    /// The dispatch has done all it can for a limit that it pays to pass. Hundreds of outages may
    /// break that limit, so the worst of them go at once.
    fn mark_paid_for(&mut self, cutter: &Cutter<'_>) -> bool {
        let security = cutter.security;
        let mut prices: BTreeMap<usize, f64> = BTreeMap::new();
        for held in self.cuts.iter().filter(|held| held.cut.contingency != Contingency::Errors) {
            *prices.entry(held.cut.check).or_default() += held.price;
        }
        prices.retain(|_, price| self.is_paid(security, *price));
        if prices.is_empty() {
            return false;
        }
        let open = self.monitored.union(&self.suspects).filter(|k| !self.unsecurable.contains(k));
        let mut found = cutter.examine(&open.copied().collect::<Vec<_>>(), &[], &[]);
        let mut worst: BTreeMap<usize, f64> =
            prices.into_keys().map(|check| (check, 0.0)).collect();
        for finding in found.worst.values() {
            worst.entry(finding.check).and_modify(|most| *most = most.max(finding.excess));
        }
        let nearly_worst = found.worst.values().filter(|finding| {
            let most = worst.get(&finding.check);
            most.is_some_and(|most| finding.excess >= security.tuning.nearly_worst * most)
        });
        let outages: BTreeSet<usize> =
            nearly_worst.filter_map(|finding| finding.contingency.outage()).collect();
        for &outage in &outages {
            let is_its_cut = |held: &HeldCut| {
                held.cut.contingency.outage() == Some(outage) && worst.contains_key(&held.cut.check)
            };
            if !self.cuts.iter().any(is_its_cut) {
                self.is_retried.entry(outage).or_insert(false);
            }
        }
        let has_any = self.give_up(outages);
        self.monitor(security, &mut found);
        has_any
    }

    /// Gives up the worst of the outages that stay broken.
    fn mark_worst(&mut self, security: &SecurityConstraints<'_>) -> bool {
        let broken =
            self.violations.iter().filter_map(|(which, &size)| Some((which.outage()?, size)));
        let mut broken: Vec<(usize, f64)> = broken.collect();
        let worst = broken.iter().map(|&(_, excess)| excess).fold(0.0, f64::max);
        broken.retain(|&(_, excess)| excess >= security.tuning.nearly_worst * worst);
        for &(outage, _) in broken.iter().filter(|&&(_, excess)| excess < worst) {
            self.is_retried.entry(outage).or_insert(false);
        }
        self.give_up(broken.into_iter().map(|(outage, _)| outage).collect())
    }

    /// Takes back, once, those that went along with worse ones. They may have failed only in the
    /// dispatch that served the worst.
    pub(super) fn retry_unsecurable(&mut self) {
        for (&outage, is_retried) in &mut self.is_retried {
            if !std::mem::replace(is_retried, true) {
                self.unsecurable.remove(&outage);
                self.monitored.remove(&outage);
                self.suspects.insert(outage);
            }
        }
    }

    /// Returns to the cuts of an earlier round, but keeps what has been given up since.
    pub(super) fn take_back(&mut self, earlier: Vec<HeldCut>) {
        self.cuts = earlier;
        self.drop_cuts_of_unsecurable();
    }

    /// Returns whether any of them was still open.
    fn give_up(&mut self, outages: BTreeSet<usize>) -> bool {
        let has_any = !outages.is_subset(&self.unsecurable);
        if has_any {
            self.unsecurable.extend(outages);
            self.rounds = 0;
            self.drop_cuts_of_unsecurable();
        }
        has_any
    }

    fn drop_cuts_of_unsecurable(&mut self) {
        let is_open = |outage: usize| !self.unsecurable.contains(&outage);
        self.cuts.retain(|held| held.cut.contingency.outage().is_none_or(is_open));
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
            let [index, any] =
                pools[pair.hour - 1].map(|pool| pool?.unsecurable.iter().copied().find(is_same));
            let Some(index) = index else { continue };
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
        named.values_mut().for_each(|entry| entry.hours.sort_unstable());
        report.set_aside = named.into_values().collect();
    }
}
