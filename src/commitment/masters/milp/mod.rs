//! The MILP as a master: the units' rules on a linear network, which is re-centred at each dispatch.

mod branch;
mod by_period;
mod dive;
mod relaxation;

use std::ops::Range;

pub(crate) use self::relaxation::Relaxation;
use super::{Incumbent, Master, Outcome, Proposal, Role};
use crate::approximation::has_enough_samples;
use crate::commitment::Commitment;
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::Unscored;
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::network::{Copper, Dc, Fitting, Linearised, NetworkModel, Secured};
use crate::commitment::model::units::Detail;
use crate::commitment::problem::Problem;
use crate::commitment::problem::tuning::MilpTuning;
use crate::commitment::schedule::plan::{Plan, Reactive, Slopes, Strategy};
use crate::commitment::settings::{CommitSettings, Method};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::milp::{Failure, Request};
use crate::opf::{Dispatch, Stop};

/// A commitment that has no AC solution in these periods.
type NoGood = (Commitment, Range<usize>);

/// Which network the MILP has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MilpKind {
    /// The method's: none or DC, or else one row for the losses and lazy rows for the flows.
    /// Reactive power and voltages then enter through the Benders cuts alone.
    Sparse,
    /// The same, centred on what the descents have found, and with their cuts.
    Refined,
    /// The method's, with the reactive balances and the voltages: the paper's model.
    Dense,
}

pub(crate) struct Milp<'a> {
    kind: MilpKind,
    problem: &'a Problem<'a>,
    settings: &'a CommitSettings,
    control: &'a Control,
    /// The dense model's first centres.
    relaxed: &'a [Option<Dispatch>],
    /// The states on which these and the best commitment agree are fixed.
    bounds: &'a [Commitment],
    network: Option<Box<dyn NetworkModel + Send + 'a>>,
    live: Option<Formulation<'a>>,
    /// The live formulation has rows for the first so many.
    no_goods: Vec<NoGood>,
    placed_no_goods: usize,
    proposed: Vec<Commitment>,
    turn: Option<Turn>,
    has_had_turn: bool,
    /// That of the last round that gave a proposal.
    last_tuning: Option<MilpTuning>,
}

#[derive(Default)]
struct Turn {
    rounds: usize,
    fruitless_rounds: usize,
    /// Whether a further round could find nothing better.
    is_last: bool,
    /// What branch and bound searches near, and the cost of the best proposal.
    guide: Option<Commitment>,
    least_cost: Option<f64>,
}

impl<'a> Milp<'a> {
    pub fn new(
        kind: MilpKind,
        problem: &'a Problem<'a>,
        settings: &'a CommitSettings,
        (relaxed, bounds): (&'a [Option<Dispatch>], &'a [Commitment]),
        control: &'a Control,
    ) -> Self {
        Self {
            kind,
            problem,
            settings,
            control,
            relaxed,
            bounds,
            network: None,
            live: None,
            no_goods: Vec::new(),
            placed_no_goods: 0,
            proposed: Vec::new(),
            turn: None,
            has_had_turn: false,
            last_tuning: None,
        }
    }

    /// `None` unless its network is a linearisation.
    fn fitting(&self) -> Option<Fitting> {
        let (problem, samples) = (self.problem, self.settings.samples);
        let reactive =
            if self.kind == MilpKind::Dense { Reactive::Balances } else { Reactive::Priced };
        let (slopes, samples) = match (self.kind, self.settings.method) {
            (_, Method::Taylor) => (Slopes::Taylor, None),
            (_, Method::Copper | Method::Dc) => return None,
            (MilpKind::Sparse | MilpKind::Refined, _) => {
                (Slopes::Scaled, Some(samples.min(problem.tuning.sparse_samples)))
            }
            _ if has_enough_samples(samples, problem.features()) => (Slopes::Fitted, Some(samples)),
            _ => (Slopes::Scaled, Some(samples)),
        };
        Some(Fitting { slopes, samples, reactive })
    }

    /// Whether its network learns from dispatches, so that it is worth solving again.
    fn adapts(&self) -> bool {
        self.fitting().is_some() || self.problem.security.is_some()
    }

    /// Whether every set of units can be priced in every period.
    fn is_by_period(&self) -> bool {
        let (problem, units) = (self.problem, self.problem.scheduled_units().count());
        units <= problem.tuning.priced_units.0
            && problem.periods << units <= problem.tuning.priced_units.1
            && problem.periods_are_independent()
            && problem.scheduled_units().all(|row| problem.units[row].fixed.is_empty())
    }

    fn tuning(&self) -> MilpTuning {
        let all = &self.problem.tuning;
        let tuning = match self.kind {
            _ if !self.adapts() => all.single,
            MilpKind::Sparse => all.sparse,
            MilpKind::Dense => all.dense,
            MilpKind::Refined => all.refined,
        };
        self.settings.gap.map_or(tuning, |gap| tuning.exhaustive(gap))
    }

    /// The first rounds are rough. The refined MILP branches once, when its network can be trusted.
    fn round_tuning(&self, turn: &Turn, incumbent: &Incumbent) -> MilpTuning {
        let (tuning, agreement) = (self.tuning(), self.problem.tuning.agreement);
        let is_trusted = incumbent.unpolished.as_ref().is_some_and(|(scored, objective)| {
            (scored.objective - objective).abs() <= agreement * objective.abs()
        });
        match self.kind {
            _ if turn.rounds < tuning.rough_rounds => {
                MilpTuning { dive_step: tuning.rough_step, nodes: 0, ..tuning }
            }
            MilpKind::Refined if is_trusted && tuning.nodes > 0 => {
                MilpTuning { dive_step: tuning.rough_step, ..tuning }
            }
            MilpKind::Refined => MilpTuning { nodes: 0, ..tuning },
            _ => tuning,
        }
    }

    fn network(&self, incumbent: &Incumbent) -> Result<Box<dyn NetworkModel + Send + 'a>> {
        let (problem, best) = (self.problem, &incumbent.best().forecast);
        let network: Box<dyn NetworkModel + Send> = match (self.fitting(), self.settings.method) {
            (Some(fitting), _) => {
                // Reactive power has a price only where units are off.
                let relaxed = self.relaxed.iter().map(Option::as_ref).collect();
                let centres =
                    if self.kind == MilpKind::Dense { relaxed } else { best.dispatches() };
                Box::new(Linearised::new(problem, self.settings, fitting, &centres, self.control)?)
            }
            (None, Method::Dc) => Box::new(Dc::new(problem, Some(problem.shed_price))?),
            (None, _) => Box::new(Copper),
        };
        let Some(security) = &problem.security else { return Ok(network) };
        let are_fitted = self.fitting().is_some_and(|fitting| fitting.slopes != Slopes::Taylor)
            && problem.size().buses <= problem.tuning.fitted_security_buses;
        let mut secured = Secured::new(network, problem, security, are_fitted, self.control);
        secured.learn(best);
        Ok(Box::new(secured))
    }

    fn begin_turn(&mut self, incumbent: &Incumbent, cuts: &mut BendersCuts) -> Result<Turn> {
        let best = incumbent.best();
        self.has_had_turn = true;
        cuts.renew(self.problem, &best.forecast);
        let mut network = self.network(incumbent)?;
        // The dense model goes on from the sparse one's schedule, and owes polish only its cuts.
        let earlier = incumbent.unpolished.as_ref().map(|(scored, _)| scored);
        if let Some(earlier) = earlier.filter(|_| self.kind == MilpKind::Dense) {
            network.recentre(earlier)?;
        }
        self.network = Some(network);
        Ok(Turn { guide: earlier.map(|scored| scored.on.clone()), ..Turn::default() })
    }

    /// The live formulation if the network can bring it up to date, and else a fresh one.
    fn formulation(
        &mut self,
        network: &mut dyn NetworkModel,
        best: &Commitment,
    ) -> Result<Formulation<'a>> {
        if let Some(mut milp) = self.live.take()
            && network.update_rows(&mut milp)
        {
            return Ok(milp);
        }
        let detail = match self.kind {
            _ if self.is_by_period() => Detail::FixedStates,
            MilpKind::Dense => Detail::Estimate,
            _ if !self.adapts() && self.tuning().open_states >= self.problem.size().states() => {
                Detail::Full
            }
            _ => Detail::Coarse,
        };
        let bounds = if self.settings.gap.is_some() { &[] } else { self.bounds };
        let core: Vec<Commitment> =
            bounds.iter().chain(bounds.first().and(Some(best))).cloned().collect();
        let mut milp = Formulation::of_core(self.problem, detail, &core);
        network.add_rows(&mut milp)?;
        self.placed_no_goods = 0;
        Ok(milp)
    }

    /// One round. `None` if it gives nothing new.
    fn solve(
        &mut self,
        turn: &mut Turn,
        incumbent: &Incumbent,
        cuts: &BendersCuts,
    ) -> Result<Option<Proposal>> {
        let Some(mut network) = self.network.take() else { return Ok(None) };
        network.take_cuts(cuts);
        let mut milp = self.formulation(&mut *network, &incumbent.best().forecast.on)?;
        if !self.is_by_period() {
            let placed = std::mem::replace(&mut self.placed_no_goods, self.no_goods.len());
            self.no_goods[placed..]
                .iter()
                .for_each(|(on, periods)| milp.add_no_good_cut(on, periods.clone()));
        }
        let solving = self.control.share(self.problem.tuning.milp_time_share);
        let (tuning, request) =
            (self.round_tuning(turn, incumbent), Request::new(self.settings.solver, &solving));
        turn.is_last = self.kind == MilpKind::Refined && tuning.nodes > 0;
        let mut relaxation =
            Relaxation { milp: &mut milp, network: &mut *network, tuning, request };
        let solved = match self.is_by_period() {
            true => relaxation.solve_by_period(&self.no_goods)?,
            false => relaxation.solve_milp(turn.guide.as_ref())?,
        };
        let proposal = match solved {
            Ok(solution) => Some(Proposal {
                premium: (self.kind != MilpKind::Dense && self.adapts())
                    .then_some(self.problem.tuning.milp_premium),
                planned_mw: Some(milp.outputs_mw(&solution.values)),
                milp_objective: Some(solution.objective),
                ..Proposal::new(
                    milp.commitment(&solution.values),
                    if turn.least_cost.is_none() { Role::Restart } else { Role::Rival },
                )
            }),
            Err(Failure::Infeasible) if self.proposed.is_empty() => {
                self.control.warn(infeasible().to_string());
                None
            }
            Err(Failure::Solver(cause)) => {
                self.control.warn(cause);
                None
            }
            Err(Failure::Infeasible | Failure::Stopped) => None,
        };
        (self.network, self.live) = (Some(network), Some(milp));
        let proposal = proposal.filter(|proposal| !self.proposed.contains(&proposal.on));
        if proposal.is_some() {
            self.last_tuning = Some(tuning);
        }
        Ok(proposal)
    }
}

impl Master for Milp<'_> {
    fn name(&self) -> &'static str {
        match self.kind {
            MilpKind::Sparse | MilpKind::Refined => "milp",
            MilpKind::Dense => "dense_milp",
        }
    }

    /// It has one turn. A network that does not learn would only give the same again.
    fn is_due(&self, _: &Incumbent) -> bool {
        let is_worth_refining = self.adapts() && self.problem.tuning.refined.rounds > 0;
        let is_repeat = self.kind == MilpKind::Refined && !is_worth_refining;
        !self.has_had_turn && self.tuning().rounds > 0 && !is_repeat
    }

    fn propose(
        &mut self,
        incumbent: &Incumbent,
        cuts: &mut BendersCuts,
    ) -> Result<Option<Proposal>> {
        let mut turn = match self.turn.take() {
            Some(turn) => turn,
            None => self.begin_turn(incumbent, cuts)?,
        };
        let tuning = self.tuning();
        turn.is_last |= !self.adapts() && turn.least_cost.is_some();
        while !turn.is_last
            && turn.rounds < tuning.rounds
            && turn.fruitless_rounds < tuning.patience.0
        {
            let proposal = self.solve(&mut turn, incumbent, cuts)?;
            turn.rounds += 1;
            if let Some(proposal) = proposal {
                self.proposed.push(proposal.on.clone());
                self.turn = Some(turn);
                return Ok(Some(proposal));
            } else if turn.rounds > tuning.rough_rounds {
                break;
            }
        }
        Ok(None)
    }

    fn learn(&mut self, outcome: &Outcome, _: &Incumbent) -> Result<()> {
        let (tuning, periods) = (self.tuning(), self.problem.periods);
        let (Some(turn), Some(network), Some(on)) =
            (&mut self.turn, &mut self.network, self.proposed.last())
        else {
            return Ok(());
        };
        // A numerical failure says nothing against a commitment.
        let unsolvable: Vec<Range<usize>> = match outcome {
            Ok((scored, _)) => {
                let missed = (0..periods)
                    .filter(|&period| !scored.periods[period].dispatch.imbalances.is_empty());
                missed.map(|period| period..period + 1).collect()
            }
            Err(Unscored::Periods(failures)) => {
                let infeasible =
                    failures.iter().filter(|(_, stop)| matches!(stop, Stop::Infeasible(_)));
                infeasible.map(|&(period, _)| period..period + 1).collect()
            }
            Err(_) => Vec::new(),
        };
        let (mut is_fruitful, is_solvable) =
            (turn.rounds <= tuning.rough_rounds, unsolvable.is_empty());
        self.no_goods.extend(unsolvable.into_iter().map(|periods| (on.clone(), periods)));
        if let Ok((scored, _)) = outcome {
            network.recentre(scored)?;
            let (cost, least) = (scored.objective, turn.least_cost.unwrap_or(f64::INFINITY));
            is_fruitful |= cost < least - tuning.patience.1 * cost.abs();
            if cost < least && is_solvable {
                (turn.least_cost, turn.guide) = (Some(cost), Some(on.clone()));
            }
        }
        turn.fruitless_rounds = if is_fruitful { 0 } else { turn.fruitless_rounds + 1 };
        Ok(())
    }

    fn describe(&self, plan: &mut Plan) {
        let (Some(tuning), fitting) = (self.last_tuning, self.fitting()) else { return };
        plan.has_sketch = self.kind == MilpKind::Dense && plan.slopes.is_some();
        plan.strategy = match tuning.nodes {
            _ if self.is_by_period() => Strategy::ByPeriod,
            0 if tuning.dive_step < tuning.rough_step => Strategy::Dive,
            0 => Strategy::DiveBySize,
            _ if tuning.open_states >= self.problem.size().states() => Strategy::BranchAndBound,
            _ => Strategy::DiveAndBranch,
        };
        plan.slopes = fitting.map(|fitting| fitting.slopes);
        plan.samples = fitting.and_then(|fitting| fitting.samples);
        plan.reactive = fitting.map(|fitting| fitting.reactive);
    }
}

pub(crate) fn infeasible() -> Error {
    Error::NoSolution(
        "no commitment meets the units' rules and this method's hard limits; try another --method"
            .into(),
    )
}
