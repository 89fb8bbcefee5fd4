//! The one search: generalised Benders decomposition, as a heuristic.
//!
//! Masters propose commitments from the cuts. Each is dispatched under the AC equations, and those
//! dispatches give new cuts. The subproblem is not convex, so the proof comes from the bound.

mod finish;
mod plan;
mod proof;
mod repair;
mod start;
#[cfg(test)]
mod tests;
mod trace;

use std::sync::OnceLock;

use self::proof::Proof;
use self::start::Start;
pub(super) use self::trace::Trace;
use super::Commitment;
use super::cuts::BendersCuts;
use super::dispatch::{Accuracy, Evaluation, Unscored};
use super::instance::Instance;
use super::masters::{Incumbent, Master, Outcome, Proposal, Role, SetCosts};
use super::problem::Problem;
use super::problem::tuning::Task;
use super::scenarios::{Layer, Recourse};
use super::schedule::Schedule;
use super::settings::CommitSettings;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::opf::Effort;

/// What a caller gives a search, besides the instance and the settings.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    /// A commitment to start from, by unit and period. It need not meet the units' rules.
    pub start: Option<&'a Commitment>,
    /// The strata of the errors, to commit for the least expected cost.
    pub layers: &'a [Layer],
    /// Whether it gets a small budget of work.
    pub is_brief: bool,
    /// Where searches of one instance share their enumeration.
    pub set_costs: Option<&'a OnceLock<Option<SetCosts>>>,
    pub trace: &'a Trace,
}

impl<'a> Job<'a> {
    pub fn new(trace: &'a Trace) -> Self {
        Self { start: None, layers: &[], is_brief: false, set_costs: None, trace }
    }
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    recourse: &'a Recourse<'a>,
    trace: &'a Trace,
    cuts: BendersCuts,
    incumbent: Incumbent,
}

/// Commits the units of one horizon.
pub(super) fn search(
    instance: &Instance,
    settings: &CommitSettings,
    job: Job<'_>,
    control: &Control,
) -> Result<Schedule> {
    settings.validate()?;
    // A little time is kept for verifying and writing.
    let timed = control.timed(settings.time_limit_s.map(|seconds| 0.99 * seconds - 0.1));
    let hazards = instance.hazards(&settings.security, settings.seed, control)?;
    let mut problem = Problem::for_search(instance, control)?;
    problem.tune(Task {
        solver: settings.solver,
        is_secure: settings.security.binds(),
        has_outages: !hazards.outages.is_empty(),
        is_brief: job.is_brief,
    });
    problem.set_security(&hazards, settings);
    let strata: Vec<_> =
        job.layers.iter().map(|layer| layer.problem(control)).collect::<Result<_>>()?;
    let recourse = Recourse::new(&problem, job.layers, &strata);

    let (mut search, start) = Search::start(&recourse, job, control, &timed)?;
    let mut masters = plan::masters(&recourse, settings, job, &start);
    let (searched, proof) = rayon::join(
        || search.run(&mut masters, &start.searching),
        || Proof::new(&problem, settings, &start, job.trace, control),
    );
    searched?;
    let plan = plan::describe(&problem, &masters, job);
    search.finish(&start, proof, plan, (settings, &hazards), control)
}

impl Search<'_> {
    /// Gives a turn to the first master that is due, until none is. So the cheap ones come first,
    /// and a gain by any makes them due again.
    fn run(&mut self, masters: &mut [Box<dyn Master + '_>], control: &Control) -> Result<()> {
        while let Some(master) = masters.iter_mut().find(|master| master.is_due(&self.incumbent)) {
            while self.step(&mut **master, control)? {}
            if control.should_stop() {
                break;
            }
            self.dispatch_unpolished(control);
        }
        Ok(())
    }

    /// Returns whether the master's turn goes on.
    fn step(&mut self, master: &mut dyn Master, control: &Control) -> Result<bool> {
        if control.should_stop() {
            return Ok(false);
        }
        let proposal = match master.propose(&self.incumbent, &mut self.cuts) {
            Ok(Some(proposal)) => proposal,
            Ok(None) | Err(Error::Interrupted) => return Ok(false),
            Err(error) => return Err(error),
        };
        let outcome = self.evaluate(&proposal, control);
        if control.should_stop() && (outcome.is_err() || self.recourse.has_strata()) {
            return Ok(false);
        }
        master
            .learn(&outcome, &self.incumbent)
            .or_else(|error| if error == Error::Interrupted { Ok(()) } else { Err(error) })?;
        let cost = outcome.as_ref().ok().map(|(_, trial)| trial.expected_cost);
        if let Ok((unrepaired, trial)) = outcome {
            self.incumbent.offer(&proposal, unrepaired, trial);
        }
        self.note(master.name(), cost, control);
        Ok(true)
    }

    /// Dispatches a proposal, repairs it, and keeps the cuts of all that.
    fn evaluate(&mut self, proposal: &Proposal, control: &Control) -> Outcome {
        let near = if proposal.role == Role::Revision {
            self.incumbent.best()
        } else {
            self.incumbent.centre()
        }
        .clone();
        let is_contest = proposal.role == Role::Move
            && near.forecast.is_schedule()
            && !self.recourse.has_strata();
        let asked = match proposal.accuracy {
            Accuracy::Final => {
                Evaluation::new(&proposal.on, None, Accuracy::Final, Effort::THOROUGH)
            }
            accuracy => Evaluation {
                planned_mw: proposal.planned_mw.as_deref(),
                premium: proposal.premium,
                cutoff: if is_contest { near.forecast.objective } else { f64::INFINITY },
                ..Evaluation::new(
                    &proposal.on,
                    Some(&near.forecast),
                    accuracy,
                    self.problem.elastic(),
                )
            },
        };
        let unrepaired = self.problem.evaluate(asked, control)?;
        self.cuts.add_dispatch(self.recourse, &unrepaired, &near.forecast);
        let repaired = self.repair(unrepaired.clone(), asked.cutoff, control)?;
        let trial = self.recourse.complete(repaired, Some(&near), control);
        self.cuts.add_strata(self.recourse, &trial, Some(&near));
        Ok::<_, Unscored>((unrepaired, trial))
    }

    /// Adds a row to the trace.
    fn note(&self, master: &'static str, cost: Option<f64>, control: &Control) {
        let best = self.incumbent.best();
        let best_cost = best.forecast.is_schedule().then_some(best.expected_cost);
        self.trace.add_step(master, self.recourse.work(), (cost, best_cost), control);
    }
}
