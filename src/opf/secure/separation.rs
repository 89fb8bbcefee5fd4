//! Separation: which findings become cuts, and what happens to the cuts that they replace.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use super::cut::{Cut, Cutter};
use super::examine::{Finding, Findings};
use super::pool::HeldCut;
use super::{Contingency, CutPool, Phase, SecurityConstraints};
use crate::powerflow::Measure;
use crate::stress::disturbance;

/// A limit that is passed by no more than this multiple of what its cuts foresee needs no new one.
const FORESEEN: f64 = 1.05;

/// By contingency and check: the highest of its cuts at the dispatch, and the sum of their prices.
type Foreseen = BTreeMap<(Contingency, usize), (f64, f64)>;

impl CutPool {
    /// Tries the monitored contingencies, cuts off what fails, and gives up what cannot be met.
    /// Returns whether the cuts changed.
    pub(super) fn separate(&mut self, cutter: &Cutter<'_>) -> bool {
        let has_new_cuts = self.add_cuts(cutter);
        if self.phase.gives_up() && self.mark_unsecurable(cutter, has_new_cuts) {
            // The next worst take their place at once, or the dispatch would swing back.
            self.add_cuts(cutter);
            return true;
        }
        has_new_cuts
    }

    fn add_cuts(&mut self, cutter: &Cutter<'_>) -> bool {
        let (security, found) = (cutter.security, self.try_monitored(cutter));
        let is_late =
            self.phase == Phase::Search && self.rounds >= security.tuning.rounds_to_escape;
        if is_late && self.pays_for_violation(security) {
            return false;
        }
        let foreseen = self.foreseen(cutter);
        let chosen = by_aftermath(self.choose(cutter, &found, &foreseen));
        let dense = self.cuts.iter().filter(|held| held.cut.terms.is_dense()).count();
        if !chosen.is_empty() && dense > security.tuning.dense_cuts {
            // Each dense row slows every step of the solver, and only few of them bind.
            self.cuts.retain(|held| held.binds(security) || !held.cut.terms.is_dense());
        }
        for (cut, finding) in cutter.cuts(&chosen).into_iter().zip(&chosen) {
            self.hold(cut, finding, cutter);
        }
        let has_new = self.cut_collapses(cutter, &found, &foreseen) || !chosen.is_empty();
        self.rounds += usize::from(has_new);
        if has_new && self.phase.gives_up() {
            self.mark_out_of_reach(security, cutter.operation);
        }
        has_new
    }

    fn foreseen(&self, cutter: &Cutter<'_>) -> Foreseen {
        let mut foreseen = Foreseen::new();
        for held in &self.cuts {
            let excess = held.cut.terms.at(cutter.operation, cutter.base_mva()) - held.eased;
            let known = foreseen.entry(held.key()).or_insert((f64::NEG_INFINITY, 0.0));
            *known = (known.0.max(excess), known.1 + held.price);
        }
        foreseen
    }

    /// What fails unforeseen, and what has a cut that is stricter than the truth.
    fn choose<'f>(
        &self,
        cutter: &Cutter<'_>,
        found: &'f Findings,
        foreseen: &Foreseen,
    ) -> Vec<&'f Finding> {
        let security = cutter.security;
        let least_saving = security.tuning.least_saving
            * 2_f64.powi(self.rounds as i32)
            * cutter.operation.dispatch.generation_cost.abs().max(security.price);
        // A limit that is already paid for under one outage needs no cut for a milder one.
        let mut paid: BTreeMap<usize, f64> = BTreeMap::new();
        for (&(contingency, check), &(excess, _)) in foreseen {
            if contingency != Contingency::Errors && check != Cut::MILDER {
                paid.entry(check).and_modify(|most| *most = most.max(excess)).or_insert(excess);
            }
        }
        let (mut unforeseen, mut chosen): (Vec<&Finding>, Vec<&Finding>) = Default::default();
        for (key, finding) in &found.worst {
            let (mut excess, price) = foreseen.get(key).copied().unwrap_or_default();
            let saving = price * (excess - finding.excess) * cutter.base_mva();
            if finding.after.depth == 1.0 && saving > least_saving {
                chosen.push(finding);
                continue;
            }
            if finding.contingency != Contingency::Errors {
                excess = excess.max(paid.get(&finding.check).copied().unwrap_or(0.0));
            }
            let allowance = security.checks(finding.contingency).0[finding.check].allowance;
            if finding.fails && finding.excess > FORESEEN * excess.max(0.0) + allowance {
                unforeseen.push(finding);
            }
        }
        unforeseen.sort_by(|a, b| b.excess.total_cmp(&a.excess));
        chosen.extend(rationed(security, unforeseen, foreseen));
        chosen
    }

    /// For the outages that have no solution and no limit to blame: more reactive reserve, or when
    /// that is spent, cuts that make them milder. Returns whether that changed anything.
    fn cut_collapses(
        &mut self,
        cutter: &Cutter<'_>,
        found: &Findings,
        foreseen: &Foreseen,
    ) -> bool {
        let (security, reserve) = (cutter.security, &mut self.calibration.reactive);
        let outages = found.collapses.iter().filter_map(Contingency::outage);
        let lost: Vec<_> = outages
            .filter_map(|index| disturbance(&security.hazards.outages[index], cutter.point))
            .collect();
        if !lost.is_empty()
            && let Some(raised) = cutter.reactive_reserve(
                &lost,
                reserve.as_deref(),
                security.tuning.reserve_price_share,
            )
        {
            *reserve = Some(Arc::new(raised));
            return true;
        }
        let mut has_new = false;
        for &contingency in &found.collapses {
            let key = (contingency, Cut::MILDER);
            let is_paid = foreseen.get(&key).is_some_and(|&(excess, _)| excess > 1e-4);
            if let Contingency::Outage(index) = contingency
                && !is_paid
                && let Some(cut) = cutter.milder(index)
            {
                self.cuts.retain(|held| held.key() != key);
                self.cuts.push(HeldCut::new(cut));
                has_new = true;
            }
        }
        has_new
    }

    /// The response is not convex, so earlier cuts give way to what the new one knows.
    fn hold(&mut self, cut: Cut, finding: &Finding, cutter: &Cutter<'_>) {
        let (security, tuning) = (cutter.security, &cutter.security.tuning);
        let key = (cut.contingency, cut.check);
        let is_missed = self.rounds >= tuning.rounds_to_tighten
            && finding.fails
            && finding.excess < tuning.small_miss;
        let was_met = |held: &&HeldCut| {
            held.key() == key && held.binds(security) && !self.is_paid(security, held.price)
        };
        let eased = match self.cuts.iter().rfind(was_met) {
            Some(held) if is_missed => held.eased.min(0.0) - finding.excess,
            _ => 0.0,
        };
        let (mut kept, mut freed_price) = (0, 0.0);
        self.cuts.reverse();
        self.cuts.retain_mut(|held| {
            if held.key() != key || held.cut.flow_end() != cut.flow_end() {
                return true;
            }
            let foreseen = held.cut.terms.at(cutter.operation, cutter.base_mva()) - held.eased;
            held.eased += (foreseen - finding.excess).max(0.0);
            kept += 1;
            let most = match cut.flow_end() {
                Some(_) => tuning.cuts_per_flow,
                None if held.binds(security) => tuning.cuts_per_limit.1,
                None => tuning.cuts_per_limit.0,
            };
            let stays = kept < most && !(held.is_inherited && foreseen > finding.excess);
            freed_price += if stays || cut.flow_end().is_none() { 0.0 } else { held.price };
            stays
        });
        self.cuts.reverse();
        self.cuts.push(HeldCut { eased, price: freed_price, ..HeldCut::new(cut) });
    }
}

/// As many of these findings, the worst first, as one round takes.
fn rationed<'f>(
    security: &SecurityConstraints<'_>,
    mut findings: Vec<&'f Finding>,
    foreseen: &Foreseen,
) -> Vec<&'f Finding> {
    let tuning = &security.tuning;
    let (mut by_flow, mut by_outage) = (BTreeMap::<_, usize>::new(), BTreeMap::<_, usize>::new());
    let (mut checks, mut of_errors) = (BTreeSet::new(), 0);
    findings.retain(|&&Finding { contingency, check, .. }| {
        if matches!(security.checks(contingency).0[check].measure, Measure::Flow { .. }) {
            let count = by_flow.entry(check).or_default();
            let is_renewal = foreseen.contains_key(&(contingency, check));
            *count += usize::from(!is_renewal);
            is_renewal || *count <= tuning.new_cuts_per_flow
        } else if contingency == Contingency::Errors {
            of_errors += 1;
            of_errors <= tuning.new_cuts * tuning.new_cuts_per_outage
        } else {
            let count = by_outage.entry(contingency).or_default();
            let has_room = *count < tuning.new_cuts_per_outage && checks.len() < tuning.new_cuts;
            let is_taken = has_room && checks.insert(check);
            *count += usize::from(is_taken);
            is_taken
        }
    });
    findings
}

/// The findings of each aftermath together, in an order that does not depend on addresses.
fn by_aftermath(findings: Vec<&Finding>) -> Vec<&Finding> {
    let first_alike = |finding: &&Finding| {
        findings.iter().position(|other| Rc::ptr_eq(&finding.after, &other.after))
    };
    let mut sorted = findings.clone();
    sorted.sort_by_cached_key(first_alike);
    sorted
}
