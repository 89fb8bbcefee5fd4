//! Finds the high-voltage solution, and tells it from the others.
//!
//! The equations have many solutions. The one that a network runs at is reached from no load
//! without passing a point where the Jacobian is singular. At such a point a pivot changes its
//! sign, so a solution is judged by the signs of its pivots.

use super::newton::Convergence;
use super::{Newton, Setup, jacobian};
use crate::grid::{Complex, Role};

/// The most angle across an impedance, as a cosine, in a guess that is worth starting from, and
/// in a solution that is taken on its pivots' word.
const GUESS_COSINE: f64 = 0.5;
const SOLUTION_COSINE: f64 = 0.0;

/// From a nearby solution, the steps that may bring no progress.
const NEARBY_PATIENCE: usize = 2;

/// Continuation's Newton steps for each share of the load, its least share, and its most shares.
const CORRECTOR_ITERATIONS: usize = 8;
const LEAST_SHARE: f64 = 1.0 / 256.0;
const MOST_SHARES: usize = 40;

impl Newton<'_> {
    /// Solves from the guess in `setup`, then from starts that need no guess, then by
    /// continuation. Only the high-voltage solution counts as converged; if another is all that
    /// was found, it is left in `setup`.
    pub fn solve_from_any_start(&self, setup: &mut Setup) -> Convergence {
        let given = setup.clone();
        let mut failure = None;
        if self.angles_are_within(GUESS_COSINE, setup) {
            let outcome = self.solve_and_judge(setup, usize::MAX);
            if outcome.converged {
                return outcome;
            }
            failure = Some(outcome);
        }
        let unloaded = given.unloaded(self.network, &self.pattern);
        for mut start in unloaded.with_dc_angles(self.network).into_iter().chain([unloaded.clone()])
        {
            let outcome = self.solve_and_judge(&mut start, usize::MAX);
            let says_more =
                |earlier: Convergence| outcome.is_low_voltage && !earlier.is_low_voltage;
            if outcome.converged || failure.is_none_or(says_more) {
                (*setup, failure) = (start, Some(outcome));
            }
            if outcome.converged {
                return outcome;
            }
        }
        match self.continue_from(unloaded) {
            Some((solved, outcome)) => {
                *setup = solved;
                outcome
            }
            None => failure.expect("the unloaded start was tried"),
        }
    }

    /// Solves from a nearby solution. Other starts are tried only if that leads to a low voltage.
    pub fn solve_nearby(&self, setup: &mut Setup) -> Convergence {
        let outcome = self.solve_and_judge(setup, NEARBY_PATIENCE);
        if outcome.is_low_voltage { self.solve_from_any_start(setup) } else { outcome }
    }

    /// [`Self::solve_nearby`], and then continuation. Where there is no solution, this says so
    /// sooner than every start would.
    pub fn solve_nearby_or_continue(&self, setup: &mut Setup) -> Convergence {
        let given = setup.clone();
        let mut outcome = self.solve_nearby(setup);
        if !outcome.converged
            && let Some(reached) = self.continue_from(given.unloaded(self.network, &self.pattern))
        {
            (*setup, outcome) = reached;
        }
        outcome
    }

    fn solve_and_judge(&self, setup: &mut Setup, patience: usize) -> Convergence {
        let outcome = self.iterate(setup, Self::MAX_ITERATIONS, patience);
        if !outcome.converged || self.is_high_voltage(setup, outcome) {
            return outcome;
        }
        Convergence { converged: false, is_low_voltage: true, ..outcome }
    }

    /// Negative reactances give negative pivots at no load too.
    fn is_high_voltage(&self, solved: &Setup, outcome: Convergence) -> bool {
        let at_no_load = || self.negative_pivots(&solved.unloaded(self.network, &self.pattern));
        self.angles_are_within(SOLUTION_COSINE, solved)
            && (outcome.negative_pivots.or_else(|| self.negative_pivots(solved)))
                .is_some_and(|count| count == 0 || Some(count) == at_no_load())
    }

    pub(super) fn negative_pivots(&self, at: &Setup) -> Option<usize> {
        let matrix = jacobian::assemble(self.network, &self.pattern, &at.roles, &at.voltages());
        matrix.factor()?.negative_pivots()
    }

    fn angles_are_within(&self, cosine: f64, at: &Setup) -> bool {
        self.network.ends.chunks(2).zip(&self.network.series).all(|(ends, series)| {
            (at.va_rad[ends[0].bus] - at.va_rad[ends[1].bus] - series.shift_rad).cos() > cosine
        })
    }

    /// Moves the injections from those of the unloaded voltages to the given ones, in shares
    /// small enough to stay on one branch of solutions.
    fn continue_from(&self, mut reached: Setup) -> Option<(Setup, Convergence)> {
        let (wanted, voltages) = (reached.injections.clone(), reached.voltages());
        let injection = |bus: usize| self.network.admittance.injection(bus, &voltages);
        let initial: Vec<Complex> = (0..wanted.len()).map(injection).collect();
        let is_odd = |at: &Setup| self.negative_pivots(at).map(|count| count % 2 == 1);
        let started_odd = is_odd(&reached);
        let (mut left, mut share) = (1.0, 0.25_f64);
        for _ in 0..MOST_SHARES {
            share = share.min(left);
            let mut next = reached.clone();
            for bus in self.network.live_buses() {
                next.injections[bus] = wanted[bus] + (initial[bus] - wanted[bus]) * (left - share);
            }
            let outcome = self.iterate(&mut next, CORRECTOR_ITERATIONS, NEARBY_PATIENCE);
            let keeps_sign =
                || is_odd(&next).zip(started_odd).is_none_or(|(now, then)| now == then);
            if outcome.converged && is_short_step(&reached, &next) && keeps_sign() {
                (reached, left, share) = (next, left - share, 2.0 * share);
                if left == 0.0 {
                    return Some((reached, outcome));
                }
            } else if share > LEAST_SHARE {
                share /= 2.0;
            } else {
                break;
            }
        }
        None
    }
}

fn is_short_step(from: &Setup, to: &Setup) -> bool {
    let is_near = |bus: usize| (to.vm[bus] / from.vm[bus]).ln().abs() < 0.15;
    (0..from.roles.len()).all(|bus| from.roles[bus] != Role::Pq || is_near(bus))
}
