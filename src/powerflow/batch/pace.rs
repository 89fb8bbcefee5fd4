//! When a power flow takes a step, shortens it, or gives up.
//!
//! Newton's method can cycle between reactive limits where a solution exists. A response that it
//! fails on is solved again by a smoothing Newton method (Chen and Mangasarian, 1996): the limits'
//! corners are rounded off, less and less, and each step is halved until the mismatch falls.

/// The most steps of Newton's method, and of the smoothing method at one radius.
const MOST_STEPS: usize = 14;
/// A step gains if it takes the mismatch under this share of its lowest.
const GAIN: f64 = 0.7;
/// The radii of the corners, in p.u. of reactive power.
const RADII_PU: [f64; 7] = [0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6];
/// A radius is done with when the mismatch is under this share of it.
const NEAR: f64 = 0.01;
/// Most of the work on a case with no solution is in steps that gain nothing, so their number
/// times the buses is at most this.
const IDLE_BUS_STEPS: usize = 6_000;
const LEAST_IDLE_STEPS: usize = 3;

fn idle_steps_allowed(bus_count: usize) -> usize {
    (IDLE_BUS_STEPS / bus_count.max(1)).clamp(LEAST_IDLE_STEPS, MOST_STEPS)
}

/// The progress of Newton's method with full steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pace {
    pub steps: usize,
    lowest: f64,
    idle_steps: usize,
    most_idle_steps: usize,
}

impl Pace {
    pub fn new(bus_count: usize) -> Self {
        let most_idle_steps = idle_steps_allowed(bus_count);
        Self { steps: 0, lowest: f64::INFINITY, idle_steps: 0, most_idle_steps }
    }

    /// Whether to take a further step from this mismatch.
    pub fn goes_on(&mut self, mismatch: f64) -> bool {
        // The first pass waives the limits, so its mismatch is no measure of the next ones.
        if self.steps > 0 && mismatch < GAIN * self.lowest {
            (self.lowest, self.idle_steps) = (mismatch, 0);
        } else if self.steps > 0 {
            self.idle_steps += 1;
        }
        self.steps += 1;
        self.steps <= MOST_STEPS && self.idle_steps < self.most_idle_steps
    }
}

/// What the smoothing method does next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Action {
    Step,
    /// Take the last step again, at this length.
    Backtrack(f64),
    /// Take a step, and leave the rest to Newton's method on the true limits.
    Finish,
    GiveUp,
}

/// The progress of the smoothing method.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Smoothing {
    /// Among the radii.
    level: usize,
    /// Those taken at this radius.
    steps: usize,
    /// The mismatch before the last step, and that step's length.
    last_pu: f64,
    length: f64,
    backtracks_left: usize,
}

impl Smoothing {
    pub(super) fn new(bus_count: usize) -> Self {
        let backtracks_left = idle_steps_allowed(bus_count);
        Self { level: 0, steps: 0, last_pu: f64::INFINITY, length: 1.0, backtracks_left }
    }

    pub(super) fn radius_pu(&self) -> f64 {
        RADII_PU[self.level]
    }

    pub(super) fn is_at_start(&self) -> bool {
        (self.level, self.steps) == (0, 0)
    }

    /// `mismatch_pu` is the Euclidean norm at the present radius.
    pub(super) fn next(&mut self, mismatch_pu: f64) -> Action {
        if mismatch_pu < NEAR * self.radius_pu() {
            if self.level + 1 == RADII_PU.len() {
                return Action::Finish;
            }
            (self.level, self.steps, self.last_pu) = (self.level + 1, 0, f64::INFINITY);
            self.backtracks_left = MOST_STEPS;
            Action::Step
        } else if mismatch_pu < self.last_pu && self.steps < MOST_STEPS {
            (self.steps, self.last_pu, self.length) = (self.steps + 1, mismatch_pu, 1.0);
            Action::Step
        } else if self.backtracks_left > 0 && (1..MOST_STEPS).contains(&self.steps) {
            (self.backtracks_left, self.length) = (self.backtracks_left - 1, self.length / 2.0);
            Action::Backtrack(self.length)
        } else {
            Action::GiveUp
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps(bus_count: usize, mismatch: impl Fn(i32) -> f64) -> usize {
        let mut pace = Pace::new(bus_count);
        (0..).take_while(|&step| pace.goes_on(mismatch(step))).count()
    }

    #[test]
    fn a_cycle_ends_sooner_on_a_large_network_but_steady_gains_go_on() {
        assert_eq!([100, 1_000, 10_000].map(|buses| steps(buses, |_| 1e4)), [14, 7, 4]);
        assert_eq!(steps(10_000, |step| 1e8 * 0.6_f64.powi(step)), MOST_STEPS);
    }

    #[test]
    fn a_step_that_raises_the_mismatch_is_halved_until_the_allowance_is_spent() {
        let mut smoothing = Smoothing::new(10_000);
        let actions = [1.0, 2.0, 1.5, 0.9, 1.0, 1.0].map(|mismatch| smoothing.next(mismatch));
        use Action::{Backtrack, GiveUp, Step};
        assert_eq!(actions, [Step, Backtrack(0.5), Backtrack(0.25), Step, Backtrack(0.5), GiveUp]);
    }
}
