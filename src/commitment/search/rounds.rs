//! The rounds of a method, each by the plan's strategy.

use super::branch::{branch_and_bound, branch_near};
use super::by_period;
use super::by_size::dive_by_size;
use super::dive::dive;
use super::relaxation::{Forbidden, Outcome, Search};
use crate::commitment::dispatch::{Scored, Unscored};
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::{NetworkModel, Secured};
use crate::commitment::model::units::Detail;
use crate::commitment::schedule::plan::Strategy;
use crate::commitment::{Commitment, Method};
use crate::control::Event;
use crate::error::{Error, Result};
use crate::milp::Failure;
use crate::opf::{Effort, Stop};

/// A round pays if it lowers the cost by this share.
const LEAST_GAIN: f64 = 1e-3;
/// Rounds in a row that do not pay, after which the loop ends: with few binaries and with many.
const PATIENCE: [usize; 2] = [3, 2];

/// A schedule that a MILP proposed.
pub(crate) struct Proposal {
    pub on: Commitment,
    pub milp_objective: f64,
    /// Its AC dispatch, or why it has none.
    pub scored: Result<Scored, Unscored>,
}

impl Proposal {
    fn objective(&self) -> f64 {
        self.scored.as_ref().map_or(f64::INFINITY, |scored| scored.objective)
    }
}

impl Search<'_> {
    /// All proposals, the cheapest first. There is none if time ran out before the first.
    /// `known` has any dispatched schedules. All lend their cuts, and the first its warm starts.
    pub fn run(&self, network: &mut dyn NetworkModel, known: &[&Scored]) -> Result<Vec<Proposal>> {
        let Some(security) = &self.problem.security else {
            return self.rounds(network, known.first().copied());
        };
        // On a large network, sampling for the fits would take longer than the MILP.
        let are_fitted = self.settings.method == Method::Cbla && !security.is_large;
        let mut secured = Secured::new(network, self.problem, security, are_fitted, self.control);
        known.iter().rev().for_each(|known| secured.learn(known));
        self.rounds(&mut secured, known.first().copied())
    }

    fn rounds(
        &self,
        network: &mut dyn NetworkModel,
        known: Option<&Scored>,
    ) -> Result<Vec<Proposal>> {
        let (mut proposals, mut forbidden): (Vec<Proposal>, Vec<Forbidden>) = Default::default();
        let (problem, mut fruitless) = (self.problem, 0);
        let mut live: Option<Formulation<'_>> = None;
        for round in 0..self.most_rounds {
            self.control.progress("committing", round, 0);
            let milp = match live
                .take()
                .and_then(|mut milp| network.update_rows(&mut milp).then_some(milp))
            {
                Some(milp) => live.insert(milp),
                None => {
                    let milp =
                        live.insert(Formulation::of_core(problem, self.detail(network), self.core));
                    network.add_rows(milp)?;
                    milp
                }
            };
            let (best, is_rough) =
                (proposals.first().map(|own| &own.on), round < self.rough_rounds);
            let strategy = if is_rough { Strategy::DiveBySize } else { problem.plan.strategy };
            let solution = match self.solve_by(strategy, milp, network, &forbidden, best)? {
                Ok(solution) => solution,
                Err(Failure::Infeasible) if proposals.is_empty() => return Err(infeasible()),
                Err(Failure::Solver(cause)) => {
                    self.control.warn(cause);
                    break;
                }
                Err(_) => break,
            };
            let on = milp.commitment(&solution.values);
            match proposals.iter().any(|earlier| earlier.on == on) {
                true if is_rough => continue,
                true => break,
                false => {}
            }
            let similar = proposals.first().and_then(|best| best.scored.as_ref().ok()).or(known);
            let scored = problem.estimate(
                &on,
                Some(milp.outputs_mw(&solution.values)),
                |period| similar.map(|own| &*own.periods[period]),
                Effort::THOROUGH,
                self.control,
            );
            // With few units, windows cost too much to tell good commitments apart.
            let scored = scored.map(|scored| match problem.plan.strategy {
                Strategy::DiveAndBranch => problem.loosen_windows(scored, self.control),
                _ => scored,
            });
            // A numerical failure says nothing against a commitment.
            match &scored {
                Ok(scored) => network.recentre(scored)?,
                Err(Unscored::Periods(periods)) => {
                    let infeasible =
                        periods.iter().filter(|own| matches!(own.1, Stop::Infeasible(_)));
                    forbidden
                        .extend(infeasible.map(|&(period, _)| (on.clone(), period..period + 1)));
                }
                Err(Unscored::Ramps(Stop::Infeasible(_))) => {
                    forbidden.push((on.clone(), 0..problem.periods))
                }
                Err(Unscored::Ramps(_)) => {}
                Err(Unscored::Stopped) => break,
            }
            let proposal = Proposal { on, milp_objective: solution.objective, scored };
            let (best, objective) = (
                proposals.first().map_or(f64::INFINITY, Proposal::objective),
                proposal.objective(),
            );
            fruitless = if is_rough || objective < best - LEAST_GAIN * objective.abs() {
                0
            } else {
                fruitless + 1
            };
            if objective < best && proposal.scored.as_ref().is_ok_and(Scored::is_balanced) {
                self.control.tell(Event::BestCost(objective));
            }
            let is_final = proposal.scored.is_ok() && !network.adapts() && !is_rough;
            proposals.insert(
                proposals.partition_point(|earlier| earlier.objective() <= objective),
                proposal,
            );
            if is_final
                || fruitless >= PATIENCE[usize::from(problem.has_many_binaries())]
                || self.milp_control.should_stop()
            {
                break;
            }
        }
        Ok(proposals)
    }

    fn detail(&self, network: &dyn NetworkModel) -> Detail {
        match self.problem.plan.strategy {
            Strategy::ByPeriod => Detail::FixedStates,
            _ if self.is_coarse => Detail::Coarse,
            Strategy::DiveAndBranch | Strategy::DiveBySize => Detail::Coarse,
            _ if network.adapts() => Detail::Estimate,
            _ => Detail::Full,
        }
    }

    /// Solves one MILP. `best` is the best commitment of the earlier rounds.
    pub fn solve(
        &self,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        forbidden: &[Forbidden],
        best: Option<&Commitment>,
    ) -> Result<Outcome> {
        self.solve_by(self.problem.plan.strategy, milp, network, forbidden, best)
    }

    fn solve_by(
        &self,
        strategy: Strategy,
        milp: &mut Formulation<'_>,
        network: &mut dyn NetworkModel,
        forbidden: &[Forbidden],
        best: Option<&Commitment>,
    ) -> Result<Outcome> {
        if strategy != Strategy::ByPeriod {
            forbidden.iter().for_each(|(on, periods)| milp.add_no_good_cut(on, periods.clone()));
        }
        let relaxed = match self.solve_relaxed(milp, network, &[], None)? {
            Ok(relaxed) => relaxed,
            failure => return Ok(failure),
        };
        let start = milp.start(best.unwrap_or(self.start));
        match strategy {
            Strategy::ByPeriod => by_period::solve(self, milp, network, forbidden),
            Strategy::Dive => {
                dive(self, milp, network, relaxed, if best.is_some() { &start } else { &[] })
            }
            Strategy::DiveAndBranch => match dive(self, milp, network, relaxed.clone(), &[])? {
                Ok(dived) => branch_near(self, milp, network, &relaxed, dived, best),
                failure => Ok(failure),
            },
            Strategy::DiveBySize => dive_by_size(self, milp, network, relaxed),
            Strategy::Round => self.round_at_once(milp, network, &relaxed),
            _ => branch_and_bound(self, milp, network, start),
        }
    }
}

pub(crate) fn infeasible() -> Error {
    Error::NoSolution(
        "no commitment meets the units' rules and this method's hard limits; try another --method"
            .into(),
    )
}
