//! How long each step of a response is, and when to give up.

/// After so many full steps, short ones end a cycle between reactive limits.
const FULL_STEPS: usize = 12;
const SHORT_STEP: f64 = 0.4;
const MOST_STEPS: usize = 60;
/// Past this many buses steps are dear, and short ones seldom help. So many full steps, or short
/// ones, that leave the mismatch above this share of its lowest are then the last of their kind.
const LARGE_BUSES: usize = 300;
const IDLE_STEPS: usize = 3;
const GAIN: f64 = 0.7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pace {
    /// Those taken, and full ones that were skipped.
    pub steps: usize,
    is_impatient: bool,
    lowest: f64,
    idle_steps: usize,
}

impl Pace {
    pub fn new(bus_count: usize) -> Self {
        let is_impatient = bus_count > LARGE_BUSES;
        Self { steps: 0, is_impatient, lowest: f64::INFINITY, idle_steps: 0 }
    }

    pub fn is_damped(&self) -> bool {
        self.steps > FULL_STEPS
    }

    /// The length of the step from a mismatch of `excess` tolerances. `None` if the short steps
    /// that are left cannot bring it under one.
    pub fn next(&mut self, excess: f64) -> Option<f64> {
        if self.steps == 0 || excess < GAIN * self.lowest {
            // The first pass waives the limits, so its mismatch is no measure of the next ones.
            self.lowest = if self.steps == 0 { f64::INFINITY } else { excess };
            self.idle_steps = 0;
        } else {
            self.idle_steps += 1;
        }
        let is_stuck = self.is_impatient && self.idle_steps >= IDLE_STEPS;
        if self.steps == FULL_STEPS || (is_stuck && !self.is_damped()) {
            (self.steps, self.lowest, self.idle_steps) = (FULL_STEPS, excess, 0);
        } else if is_stuck {
            return None;
        }
        self.steps += 1;
        if !self.is_damped() {
            return Some(1.0);
        }
        let left = MOST_STEPS.checked_sub(self.steps)? + 1;
        (excess * (1.0 - SHORT_STEP).powi(left as i32) < 1.0).then_some(SHORT_STEP)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(bus_count: usize, excess: impl Fn(i32) -> f64) -> Vec<f64> {
        let mut pace = Pace::new(bus_count);
        (0..).map_while(|step| pace.next(excess(step))).collect()
    }

    #[test]
    fn a_cycle_ends_sooner_on_a_large_network_but_steady_gains_go_on() {
        let full = |lengths: &[f64]| lengths.iter().filter(|&&own| own == 1.0).count();
        let [small, large] = [100, 1000].map(|buses| lengths(buses, |_| 1e4));
        // 1e4 * 0.6^18 is just over 1, so the last 18 steps are of no use.
        assert_eq!((full(&small), small.len()), (12, 42));
        assert_eq!((full(&large), large.len()), (4, 7));
        assert_eq!(lengths(1000, |step| 1e8 * 0.6_f64.powi(step)).len(), MOST_STEPS);
    }
}
