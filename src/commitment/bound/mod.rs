//! A proven lower bound on the AC cost, by weak duality. Costs are underestimated.
//!
//! Multipliers come first from AC dispatches, which is cheap, and then from the semidefinite
//! relaxation, as far as there is work to spend. Any multipliers give a bound, and the best is kept.

mod branching;
mod lagrangian;
mod relaxation;
#[cfg(test)]
mod tests;
mod tuning;

pub(super) use self::lagrangian::Lagrangian;
use self::relaxation::Supply;
use self::tuning::TUNING;
use super::Commitment;
use super::dispatch::Scored;
use super::problem::Problem;
use super::schedule::plan::BoundKind;
use crate::control::Control;
use crate::opf::{
    ConicProgram, ConicSolution, ConicSolver, Dispatch, SemidefiniteIsland, rough_work,
    should_stop_before,
};

/// A schedule may pass its limits by a solver's tolerance, and so cost this share too little.
const MARGIN: f64 = 1e-6;

pub(super) struct Bound<'a> {
    problem: &'a Problem<'a>,
    dual: Lagrangian<'a>,
    /// The best that a conic program has proven.
    by_cones: f64,
    /// Whether the whole relaxation was solved, so that no cut can add to it.
    is_solved: bool,
}

impl<'a> Bound<'a> {
    /// `None` if none is wanted, or a cost has no convex stand-in that is sure to lie under it.
    pub fn new(problem: &'a Problem<'a>) -> Option<Self> {
        (problem.has_sure_underestimates() && problem.tuning.has_bound).then(|| Self {
            problem,
            dual: Lagrangian::new(problem),
            by_cones: f64::NEG_INFINITY,
            is_solved: false,
        })
    }

    /// Starts from any dispatch of each period and any commitment, and tells each bound on the way.
    pub fn improve(
        &mut self,
        dispatches: &[Option<Dispatch>],
        known: &Scored,
        tell: impl Fn(f64),
        control: &Control,
    ) {
        let problem = self.problem;
        let tell = |bound: &Self| bound.proven().into_iter().for_each(|proven| tell(proven.1));
        self.dual.tighten(&dispatches.iter().map(Option::as_ref).collect::<Vec<_>>(), control);
        tell(self);

        if !is_affordable(
            problem.periods as f64 * SemidefiniteIsland::rough_work(&problem.topology),
            control,
        ) {
            return;
        }
        let supply = Supply::new(problem, None);
        let known_cost = if known.is_schedule() { known.objective } else { f64::INFINITY };
        if self.solve_whole(&supply, known_cost, control).is_none() {
            self.solve_in_parts(&supply, &known.on, control);
        }
        tell(self);
    }

    /// Solves the relaxation, and branches on it. `None` if that is not affordable.
    fn solve_whole(
        &mut self,
        supply: &Supply<'_>,
        known_cost: f64,
        control: &Control,
    ) -> Option<()> {
        let program = supply.under_networks().program;
        let root = solve(&program, control)?;
        (self.by_cones, self.is_solved) = (root.bound, root.is_solved);
        if root.is_solved {
            self.by_cones = branching::branch(supply, (&program, &root), known_cost, control);
        }
        Some(())
    }

    /// Open states tie the periods together, so a long horizon's factors are dense. With the states
    /// fixed they are sparse, and give cuts that hold for any states.
    fn solve_in_parts(
        &mut self,
        supply: &Supply<'_>,
        fixed: &Commitment,
        control: &Control,
    ) -> Option<()> {
        if control.should_stop() {
            return None;
        }
        let relaxation = Supply::new(self.problem, Some(fixed)).under_networks();
        let certificate = solve(&relaxation.program, control)?.certificate?;
        let cuts = relaxation.cuts(self.problem, &certificate);
        drop(relaxation);
        let earlier = (self.dual.cuts().iter().enumerate())
            .flat_map(|(period, cuts)| cuts.iter().map(move |cut| (period, cut)));
        self.by_cones =
            solve(&supply.under_cuts(earlier.chain(cuts.iter().enumerate())), control)?.bound;
        Some(())
    }

    /// The bound after the cuts of the best schedule.
    pub fn finish(&mut self, best: &Scored, control: &Control) -> Option<(BoundKind, f64)> {
        if !self.is_solved {
            self.dual.tighten(&best.dispatches(), control);
        }
        self.proven()
    }

    fn proven(&self) -> Option<(BoundKind, f64)> {
        let (kind, proven) = match self.by_cones.is_finite() && self.by_cones > self.dual.proven {
            true => (BoundKind::Semidefinite, self.by_cones),
            false => (BoundKind::Lagrangian, self.dual.proven),
        };
        proven.is_finite().then(|| (kind, proven - MARGIN * proven.abs()))
    }
}

fn is_affordable(work: f64, control: &Control) -> bool {
    work <= TUNING.most_work && !should_stop_before(TUNING.least_share * work, control)
}

/// `None` if it is not affordable. Its analysis tells, unless its size does.
fn solve(program: &ConicProgram, control: &Control) -> Option<ConicSolution> {
    let unknowns = program.model.columns.len() + program.model.row_count();
    is_affordable(rough_work(unknowns, std::iter::empty()), control).then_some(())?;
    let solver =
        ConicSolver::new(program).filter(|solver| is_affordable(solver.usual_work(), control))?;
    Some(solver.solve(TUNING.tolerance, f64::INFINITY, control))
}
