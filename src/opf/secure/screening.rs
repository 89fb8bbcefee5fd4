//! Which outages are tried, and when. Every round tries the monitored ones. When those hold, the
//! suspects are screened, and then all others; the worst that they find become monitored.

use std::collections::BTreeMap;

use super::cut::Cutter;
use super::examine::{Findings, NEAR_LIMIT};
use super::{Contingency, CutPool, Phase, SecurityConstraints};

impl CutPool {
    /// Screens the outages that once broke a limit. Returns whether that changed the cuts.
    pub(super) fn screen_suspects(&mut self, cutter: &Cutter<'_>) -> bool {
        self.retry_unsecurable();
        let suspects = self.unmonitored(self.suspects.iter().copied());
        self.screen(cutter, &suspects) && self.separate(cutter)
    }

    /// The same for all other outages.
    pub(super) fn screen_others(&mut self, cutter: &Cutter<'_>) -> bool {
        let security = cutter.security;
        self.screenings += 1;
        if self.phase != Phase::Final && self.screenings > security.tuning.full_screenings {
            return false;
        }
        let others = (0..security.hazards.outages.len()).filter(|k| !self.suspects.contains(k));
        let others = self.unmonitored(others);
        self.screen(cutter, &others) && self.separate(cutter)
    }

    /// Sets new margins against the errors, unless the present ones serve. Returns whether that
    /// changed the program.
    pub(super) fn calibrate(&mut self, cutter: &Cutter<'_>) -> bool {
        let reserve_price = |pool: &Self| pool.reactive_reserve().map(|reserve| reserve.price);
        let before = reserve_price(self);
        if !self.renew_margins(cutter, true) {
            return false;
        }
        self.rounds = 0;
        reserve_price(self) != before || self.separate(cutter)
    }

    /// Notes what the dispatch breaks, when it can no longer be changed.
    pub(super) fn take_stock(&mut self, cutter: &Cutter<'_>) -> bool {
        let outages = self.unmonitored(0..cutter.security.hazards.outages.len());
        self.screen(cutter, &outages);
        self.renew_margins(cutter, false);
        self.note_violations(cutter)
    }

    /// The same for the monitored outages alone.
    pub(super) fn note_violations(&mut self, cutter: &Cutter<'_>) -> bool {
        self.try_monitored(cutter);
        false
    }

    fn renew_margins(&mut self, cutter: &Cutter<'_>, may_change: bool) -> bool {
        if !matches!(self.phase, Phase::Survey | Phase::Final) {
            return false;
        }
        let mut prices = BTreeMap::new();
        for held in &self.cuts {
            if held.cut.contingency == Contingency::Errors && held.binds(cutter.security) {
                *prices.entry(held.cut.check).or_default() += held.price;
            }
        }
        let is_met = !self.violations.contains_key(&Contingency::Errors);
        self.calibration.renew(cutter, &prices, is_met, may_change)
    }

    /// Those of these outages that are neither monitored nor given up.
    fn unmonitored(&self, outages: impl Iterator<Item = usize>) -> Vec<usize> {
        outages.filter(|k| !self.monitored.contains(k) && !self.unsecurable.contains(k)).collect()
    }

    /// Tries these outages, and from now on monitors the worst. Returns whether any breaks a limit.
    fn screen(&mut self, cutter: &Cutter<'_>, outages: &[usize]) -> bool {
        let mut found = cutter.examine(outages, &[], &[]);
        self.monitor(cutter.security, &mut found);
        found.has_failures()
    }

    pub(super) fn monitor(&mut self, security: &SecurityConstraints<'_>, found: &mut Findings) {
        let (tuning, except) = (&security.tuning, &self.unsecurable);
        self.monitored.extend(found.nearest(tuning.monitored_per_limit, -NEAR_LIMIT, except));
        let collapses = found.collapses.iter().filter_map(Contingency::outage);
        self.monitored.extend(collapses.take(tuning.new_cuts));
        self.suspects.extend(found.nearest(tuning.suspects_per_limit, 0.0, except));
    }

    /// Tries the monitored outages and the critical errors, and notes what they break.
    pub(super) fn try_monitored(&mut self, cutter: &Cutter<'_>) -> Findings {
        let outages: Vec<usize> = self.monitored.difference(&self.unsecurable).copied().collect();
        let binding = self.binding_keys(cutter.security);
        let mut found = cutter.examine(&outages, self.calibration.trials(), &binding);
        if self.phase == Phase::Triage {
            // Newton's method may fail for reasons that another dispatch does not have.
            found.collapses.clear();
        }
        self.record_violations(cutter.security, &found);
        found
    }
}
