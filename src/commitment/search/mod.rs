//! The loop of a method: solve the MILP, score its schedule under AC, re-centre, and repeat.

mod by_period;
mod dive;

use std::ops::Range;

use crate::commitment::dispatch::{Scored, Unscored};
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::NetworkModel;
use crate::commitment::model::units::Detail;
use crate::commitment::problem::Problem;
use crate::commitment::search::dive::dive;
use crate::commitment::{CommitSettings, Commitment};
use crate::control::{Control, Event};
use crate::error::{Error, Result};
use crate::milp::{Basis, Failure, Request, Solution, Solver, Variable};
use crate::opf::{Effort, NlpSolver};

/// Past this many binary variables, a MILP is too slow to solve again and again in full.
const MANY_BINARIES: usize = 400;
const MAX_ROUNDS: usize = 20;
/// Rounds with no better schedule after which the loop ends.
const PATIENCE: usize = 3;
const LARGE_PATIENCE: usize = 2;
const MAX_ROW_PASSES: usize = 30;
/// The default gaps, for a model that is solved once and for one that is only an estimate.
const EXACT_GAP: f64 = 1e-3;
const ESTIMATE_GAP: f64 = 3e-3;

pub(super) type Outcome = std::result::Result<Solution, Failure>;
/// A commitment that has no AC solution in these periods.
pub(super) type Forbidden = (Commitment, Range<usize>);

/// A schedule that a MILP proposed.
pub(crate) struct Proposal {
    pub on: Commitment,
    pub milp_objective: f64,
    /// Its AC dispatch, or why it has none.
    pub scored: Result<Scored, Unscored>,
}

impl Proposal {
    pub fn objective(&self) -> f64 {
        self.scored.as_ref().map_or(f64::INFINITY, |scored| scored.objective)
    }
}

pub(crate) struct Search<'a> {
    pub problem: &'a Problem<'a>,
    pub settings: &'a CommitSettings,
    /// A commitment that meets the units' rules, for the first MILP to start from.
    pub start: &'a Commitment,
    /// Stops the MILPs.
    pub milp_control: &'a Control,
    /// Stops the scoring, which is worth finishing after the MILPs' time is up.
    pub control: &'a Control,
}

impl Search<'_> {
    /// All proposals, the cheapest first. There is none if time ran out before the first.
    pub fn run(&self, network: &mut dyn NetworkModel) -> Result<Vec<Proposal>> {
        let mut proposals: Vec<Proposal> = Vec::new();
        let mut forbidden: Vec<Forbidden> = Vec::new();
        let (by_period, mut fruitless) = (by_period::applies(self.problem), 0);
        let detail = match (by_period, network.adapts()) {
            (true, _) => Detail::FixedStates,
            (false, true) => Detail::Estimate,
            (false, false) => Detail::Full,
        };
        for round in 0..MAX_ROUNDS {
            self.control.progress("committing", round, 0);
            let mut milp = Formulation::new(self.problem, detail);
            network.add_rows(&mut milp)?;
            let is_large = milp.binaries().count() > MANY_BINARIES;
            let outcome = if by_period {
                by_period::solve(self, &mut milp, network, &forbidden)?
            } else {
                forbidden.iter().for_each(|(on, periods)| milp.forbid(on, periods.clone()));
                self.solve(&mut milp, network, proposals.first().map(|best| &best.on))?
            };
            let solution = match outcome {
                Ok(solution) => solution,
                Err(Failure::Infeasible) if proposals.is_empty() => return Err(infeasible()),
                Err(Failure::Solver(cause)) => {
                    self.control.warn(cause);
                    break;
                }
                Err(_) => break,
            };
            let on = milp.commitment(&solution.values);
            if proposals.iter().any(|earlier| earlier.on == on) {
                break;
            }
            let scored = self.problem.score(&on, Effort::Full(NlpSolver::Auto), self.control);
            match &scored {
                Ok(scored) => network.recentre(scored)?,
                Err(Unscored::Periods(periods)) => {
                    forbidden.extend(periods.iter().map(|&period| (on.clone(), period..period + 1)))
                }
                Err(Unscored::Ramps) => forbidden.push((on.clone(), 0..self.problem.periods)),
                Err(Unscored::Stopped) => break,
            }
            let proposal = Proposal { on, milp_objective: solution.objective, scored };
            let known = proposals.first().map_or(f64::INFINITY, Proposal::objective);
            fruitless = if proposal.objective() < known - EXACT_GAP * proposal.objective().abs() {
                0
            } else {
                fruitless + 1
            };
            let is_final = proposal.scored.is_ok() && !network.adapts();
            if proposal.objective() < known {
                self.control.tell(Event::BestCost(proposal.objective()));
            }
            proposals.insert(
                proposals.partition_point(|earlier| earlier.objective() <= proposal.objective()),
                proposal,
            );
            if is_final
                || fruitless >= if is_large { LARGE_PATIENCE } else { PATIENCE }
                || self.milp_control.should_stop()
            {
                break;
            }
        }
        Ok(proposals)
    }

    fn gap(&self, network: &dyn NetworkModel) -> f64 {
        self.settings.gap.unwrap_or(if network.adapts() { ESTIMATE_GAP } else { EXACT_GAP })
    }

    /// Solves the linear relaxation again and again, adding the network rows that it violates.
    pub fn solve_relaxed(
        &self,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        fixed: &[(Variable, f64)],
        basis: Option<&Basis>,
    ) -> Result<Outcome> {
        let request = Request {
            relaxed: true,
            fixed,
            ..Request::new(self.settings.solver, self.milp_control)
        };
        let is_slow = request.solver == Solver::Microlp
            && network.adapts()
            && milp.binaries().count() > MANY_BINARIES;
        let mut outcome = milp.model.solve(Request { basis, ..request });
        for _ in 1..if is_slow { 2 } else { MAX_ROW_PASSES } {
            match &outcome {
                Ok(last) if network.add_violated_rows(milp, &last.values)? => {
                    outcome = milp.model.solve(Request { basis: last.basis.as_ref(), ..request });
                }
                _ => break,
            }
        }
        Ok(outcome)
    }

    fn round_at_once(
        &self,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        relaxed: &Solution,
    ) -> Result<Outcome> {
        let on = self.problem.round_up(|row, period| {
            milp.on[row][period].value(&relaxed.values) * self.problem.units[row].max_mw
        });
        self.solve_relaxed(milp, network, &milp.start(&on), None)
    }

    /// Solves one MILP. Network rows are added where that is cheap: in the relaxation before it,
    /// and with its commitment fixed after it. It is solved again if those raised the cost.
    /// `best` is the best commitment of the earlier rounds.
    pub fn solve(
        &self,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        best: Option<&Commitment>,
    ) -> Result<Outcome> {
        let relaxed = match self.solve_relaxed(milp, network, &[], None)? {
            Ok(relaxed) => relaxed,
            failure => return Ok(failure),
        };
        let (mut start, gap) = (milp.start(best.unwrap_or(self.start)), self.gap(network));
        // An adaptive model is only an estimate that the next round replaces, so unless a gap is
        // asked for, its search is kept short.
        let (is_estimate, is_large) =
            (network.adapts() && self.settings.gap.is_none(), start.len() > MANY_BINARIES);
        let node_limit = match self.settings.solver {
            _ if self.settings.gap.is_some() => None,
            Solver::Highs if is_estimate && is_large => {
                return dive(
                    self,
                    milp,
                    network,
                    relaxed,
                    if best.is_some() { &start } else { &[] },
                );
            }
            // Without a basis to restart from, each step of a dive would be a cold solve.
            Solver::Microlp if is_estimate && is_large => {
                return self.round_at_once(milp, network, &relaxed);
            }
            Solver::Highs => Some(if is_estimate { 100 } else { 2_000 }),
            Solver::Microlp => Some(if is_estimate || is_large { 500 } else { 20_000 }),
        };

        let mut last = Err(Failure::Stopped);
        for _ in 0..if is_estimate { 2 } else { MAX_ROW_PASSES } {
            let request = Request {
                start: &start,
                node_limit,
                gap,
                ..Request::new(self.settings.solver, self.milp_control)
            };
            let mut solution = match milp.model.solve(request) {
                Err(Failure::Stopped) => break,
                Err(failure) => return Ok(Err(failure)),
                Ok(solution) => solution,
            };
            start = milp.start(&milp.commitment(&solution.values));
            let acceptable = solution.objective + gap * solution.objective.abs();
            let mut holds = !network.add_violated_rows(milp, &solution.values)?;
            if !holds && let Ok(repriced) = self.solve_relaxed(milp, network, &start, None)? {
                (holds, solution) = (repriced.objective <= acceptable, repriced);
            }
            last = Ok(solution);
            if holds {
                break;
            }
        }
        Ok(last)
    }
}

pub(super) fn infeasible() -> Error {
    Error::NoSolution(
        "no commitment meets the units' rules and this method's hard limits; try another --method"
            .into(),
    )
}
