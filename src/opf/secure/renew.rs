//! Which findings become cuts, and what happens to the cuts that they replace.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::Contingency;
use super::cut::{Cut, Cutter};
use super::examine::{Finding, Findings};
use super::pool::{CutPool, HeldCut, MOST_NEW};
use super::rows::FEW_TERMS;
use crate::powerflow::Measure;

/// New cuts in one round for one outage, and for one branch of a large network.
const MOST_PER_OUTAGE: usize = 3;
const MOST_NEW_PER_FLOW: usize = 2;
/// One check keeps so many of its newest cuts, and more if they bind. Else the rounds can cycle.
const MOST_PER_CHECK: [usize; 2] = [6, 16];
/// With more dense cuts than this, a large network keeps only those that bind.
const MOST_DENSE: usize = 16;
/// A cut that is met while its check still fails by less than this, in p.u., is made stricter by as
/// much, from this round on. Else the dispatch finds one fault after another in its slopes.
const SMALL_MISS: f64 = 0.15;
const ROUNDS_TO_TIGHTEN: i32 = 1;
/// A cut that is too strict is renewed if that would save this share of the period's cost.
const LEAST_SAVING: f64 = 1e-4;
/// That share grows by this factor with each round.
const SAVING_GROWTH: f64 = 2.0;

impl CutPool {
    /// Cuts off what fails unforeseen, and renews the cuts that were stricter than the truth.
    pub(super) fn renew_cuts(&mut self, cutter: &Cutter<'_>, found: &Findings) -> bool {
        let (security, operation) = (cutter.security, cutter.operation);
        let base = security.hazards.case.base_mva;
        let least_saving = LEAST_SAVING
            * SAVING_GROWTH.powi(self.rounds)
            * operation.dispatch.generation_cost.abs().max(security.price);
        // By key, the highest cut and the sum of the prices.
        let mut foreseen: BTreeMap<(Contingency, usize), (f64, f64)> = BTreeMap::new();
        for held in &self.cuts {
            let known = foreseen.entry(held.key()).or_insert((f64::NEG_INFINITY, 0.0));
            *known = (
                known.0.max(held.cut.terms.at(operation, base) - held.eased),
                known.1 + held.price,
            );
        }
        // A check that is already paid for under one outage needs no cut for a milder one.
        let mut paid: BTreeMap<usize, f64> = BTreeMap::new();
        for (&(contingency, check), &(excess, _)) in
            foreseen.iter().filter(|_| !self.gives_up || security.is_large)
        {
            if contingency != Contingency::Errors && check != Cut::MILDER {
                paid.entry(check).and_modify(|most| *most = most.max(excess)).or_insert(excess);
            }
        }
        let (mut unforeseen, mut chosen): (Vec<&Finding>, Vec<&Finding>) = Default::default();
        for (key, finding) in &found.worst {
            let (mut excess, price) = foreseen.get(key).copied().unwrap_or_default();
            if finding.after.depth == 1.0 && price * (excess - finding.excess) * base > least_saving
            {
                chosen.push(finding);
                continue;
            }
            if finding.contingency != Contingency::Errors {
                excess = excess.max(paid.get(&finding.check).copied().unwrap_or(0.0));
            }
            let allowance = security.checks(finding.contingency).0[finding.check].allowance;
            if finding.fails && finding.excess > 1.05 * excess.max(0.0) + allowance {
                unforeseen.push(finding);
            }
        }
        unforeseen.sort_by(|a, b| b.excess.total_cmp(&a.excess));
        // Rows in flows are cheap, so only other checks are rationed.
        let mut of_flows = BTreeMap::<usize, usize>::new();
        unforeseen.retain(|&finding| {
            let measure = security.checks(finding.contingency).0[finding.check].measure;
            let is_cheap = security.is_large && matches!(measure, Measure::Flow { .. });
            let count = of_flows.entry(finding.check).or_default();
            let is_known = foreseen.contains_key(&(finding.contingency, finding.check));
            if is_cheap && (is_known || *count < MOST_NEW_PER_FLOW) {
                *count += usize::from(!is_known);
                chosen.push(finding);
            }
            !is_cheap
        });
        let (mut checks, mut counts) = (BTreeSet::new(), BTreeMap::<Contingency, usize>::new());
        unforeseen.retain(|finding| {
            let (count, is_error) = (
                counts.entry(finding.contingency).or_default(),
                finding.contingency == Contingency::Errors,
            );
            let is_taken = is_error || (*count < MOST_PER_OUTAGE && checks.insert(finding.check));
            *count += usize::from(is_taken);
            is_taken
        });
        let most = MOST_NEW[usize::from(security.is_large)];
        let (mut outages, mut errors) = (0..most, 0..3 * most);
        unforeseen.retain(|own| {
            if own.contingency == Contingency::Errors { errors.next() } else { outages.next() }
                .is_some()
        });
        chosen.extend(unforeseen);
        // By the first finding of each aftermath, so that the order does not depend on addresses.
        let firsts: Vec<usize> = (chosen.iter())
            .map(|own| {
                chosen.iter().take_while(|other| !Rc::ptr_eq(&own.after, &other.after)).count()
            })
            .collect();
        let mut order: Vec<usize> = (0..chosen.len()).collect();
        order.sort_by_key(|&index| firsts[index]);
        let chosen: Vec<&Finding> = order.into_iter().map(|index| chosen[index]).collect();
        let dense = self.cuts.iter().filter(|held| held.cut.terms.len() >= FEW_TERMS).count();
        if security.is_large && !chosen.is_empty() && dense > MOST_DENSE {
            // Each dense row slows every step of the solver, and only few of them bind.
            self.cuts.retain(|held| held.binds(security) || held.cut.terms.len() < FEW_TERMS);
        }
        for (cut, finding) in cutter.cuts(&chosen).into_iter().zip(&chosen) {
            self.hold(cut, finding, cutter);
        }
        let mut has_new = !chosen.is_empty();
        for &contingency in &found.lost {
            let is_paid = foreseen.get(&(contingency, Cut::MILDER)).is_some_and(|own| own.0 > 1e-4);
            if let Contingency::Outage(index) = contingency
                && !is_paid
                && let Some(cut) = cutter.milder(index)
            {
                self.cuts.retain(|held| held.key() != (contingency, Cut::MILDER));
                self.cuts.push(HeldCut::new(cut));
                has_new = true;
            }
        }
        self.rounds += i32::from(has_new);
        has_new
    }

    /// The response is not convex, so earlier cuts give way to what the new one knows.
    fn hold(&mut self, cut: Cut, finding: &Finding, cutter: &Cutter<'_>) {
        let (operation, price) = (cutter.operation, cutter.security.price);
        let base = cutter.security.hazards.case.base_mva;
        let (key, mut kept) = ((cut.contingency, cut.check), 0);
        let is_missed = cutter.security.is_large
            && self.rounds >= ROUNDS_TO_TIGHTEN
            && finding.fails
            && finding.excess < SMALL_MISS;
        let is_met = |held: &&HeldCut| {
            held.key() == key && held.binds(cutter.security) && held.price < 0.99 * price
        };
        let missed = self.cuts.iter().rfind(is_met).filter(|_| is_missed);
        let eased = missed.map_or(0.0, |held| held.eased.min(0.0) - finding.excess);
        let is_replaced = |held: &&HeldCut| {
            held.key() == key && cut.flow_end().is_some() && held.cut.flow_end() == cut.flow_end()
        };
        let known_price = self.cuts.iter().find(is_replaced).map_or(0.0, |held| held.price);
        self.cuts.reverse();
        self.cuts.retain_mut(|held| {
            if held.key() != key {
                return true;
            }
            // A row in flows has its own curve, so the newest at each end is enough.
            if cut.flow_end().is_some() {
                return held.cut.flow_end() != cut.flow_end();
            }
            let too_high = held.cut.terms.at(operation, base) - held.eased - finding.excess;
            held.eased += too_high.max(0.0);
            kept += 1;
            kept < MOST_PER_CHECK[usize::from(held.binds(cutter.security))]
                && !(held.is_inherited && too_high > 0.0)
        });
        self.cuts.reverse();
        self.cuts.push(HeldCut { eased, price: known_price, ..HeldCut::new(cut) });
    }
}
