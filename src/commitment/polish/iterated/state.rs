//! A commitment with its periods solved apart, and what their prices say about changing it.

use std::collections::HashMap;
use std::sync::Arc;

use crate::commitment::Commitment;
use crate::commitment::dispatch::{Fleet, Scored, SolvedPeriod};
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::commitment::problem::paths::Paths;
use crate::commitment::problem::subproblem::UnitSubproblem;
use crate::control::Control;
use crate::opf::Effort;
use crate::parallel;
use crate::random::Stream;

/// A gain under this share of the cost is within the solver's tolerance, or within that of the cuts
/// against outages and errors.
const LEAST_GAIN: [f64; 2] = [1e-6, 2e-5];
/// A unit helps with a breach if the cuts would pay it this share of the penalty.
const HELPFUL: f64 = 0.01;
/// The cache is emptied at this many periods, which is some tens of megabytes.
const MAX_CACHED: usize = 2_000_000;

/// What does not change during a search.
pub(super) struct Landscape<'a> {
    pub problem: &'a Problem<'a>,
    pub control: &'a Control,
    pub paths: Vec<Paths<'a>>,
    subproblems: Vec<UnitSubproblem>,
    /// The first unit that is the same in every way, its bus included.
    pub twins: Vec<usize>,
    /// By period and unit, what ramps allow between the neighbouring periods' dispatch; or empty.
    reach: Vec<Vec<Window>>,
}

pub(super) struct PeriodState {
    pub fleet: Fleet,
    pub key: u64,
    pub solved: Option<Arc<SolvedPeriod>>,
    pub objective: f64,
}

#[derive(Clone)]
pub(super) struct State {
    pub on: Commitment,
    pub periods: Vec<Arc<PeriodState>>,
    pub objective: f64,
}

/// The objectives of periods solved so far, by key.
#[derive(Default)]
pub(super) struct Costs(pub HashMap<u64, f64>);

impl Costs {
    /// The first cost found for a key stays.
    pub fn absorb(&mut self, other: Self) {
        if self.0.len() > MAX_CACHED {
            self.0.clear();
        }
        other.0.into_iter().for_each(|(key, cost)| _ = self.0.entry(key).or_insert(cost));
    }
}

impl State {
    pub fn least_gain(&self) -> f64 {
        let is_secured = self.periods[0].solved.as_ref().is_some_and(|own| own.pool.is_some());
        LEAST_GAIN[usize::from(is_secured)] * self.objective.abs().max(1.0)
    }

    pub fn beats(&self, other: &Self) -> bool {
        self.objective < other.objective - other.least_gain()
    }

    /// The same for states that differ only in which twin does what.
    pub fn key(&self) -> u64 {
        self.periods.iter().fold(0, |key, period| Stream::new(key).bits(period.key))
    }
}

impl<'a> Landscape<'a> {
    /// With `held_by`, each period stays within ramping reach of that dispatch's other periods.
    pub fn new(problem: &'a Problem<'a>, held_by: Option<&Scored>, control: &'a Control) -> Self {
        let (units, generators) = (&problem.units, &problem.case.generators);
        let reactive = |row: usize| {
            (
                generators[row].bus,
                generators[row].q_min_mvar,
                generators[row].q_max_mvar,
                &generators[row].reactive_cost,
            )
        };
        let reach: Vec<Vec<Window>> = held_by.map_or(Vec::new(), |scored| {
            (0..problem.periods)
                .map(|period| {
                    (0..units.len()).map(|row| reach(problem, scored, period, row)).collect()
                })
                .collect()
        });
        let are_twins = |a: usize, b: usize| {
            reactive(a) == reactive(b)
                && units[a] == units[b]
                && reach.iter().all(|period| period[a] == period[b])
        };
        let twin = |row: usize| (0..row).find(|&other| are_twins(row, other)).unwrap_or(row);
        Self {
            problem,
            control,
            paths: units.iter().map(|unit| Paths::new(unit, problem.periods)).collect(),
            subproblems: problem.subproblems(),
            twins: (0..units.len()).map(twin).collect(),
            reach,
        }
    }

    fn held(&self, period: usize, row: usize, window: Option<Window>) -> Option<Window> {
        let (window, Some(reach)) = (window?, self.reach.get(period)) else { return window };
        let narrowed = Window {
            low_mw: window.low_mw.max(reach[row].low_mw),
            high_mw: window.high_mw.min(reach[row].high_mw),
            ceiling_mw: window
                .ceiling_mw
                .zip(reach[row].ceiling_mw)
                .map(|(own, reach)| own.min(reach)),
        };
        Some(if narrowed.is_empty() { window } else { narrowed })
    }

    pub fn solve(
        &self,
        period: usize,
        fleet: &Fleet,
        warm: Option<&SolvedPeriod>,
        effort: Effort,
    ) -> Option<SolvedPeriod> {
        let fleet =
            fleet.iter().enumerate().map(|(row, &window)| self.held(period, row, window)).collect();
        self.problem.solve_period(period, &fleet, warm, effort, self.control).ok()
    }

    /// A state's true dispatch, ramps included.
    pub fn score(&self, state: &State) -> Option<Scored> {
        let apart: Vec<_> =
            state.periods.iter().map(|period| period.solved.clone()).collect::<Option<_>>()?;
        match self.reach.is_empty() {
            true => {
                self.problem.join_periods(&state.on, apart, None, Effort::Quick, self.control).ok()
            }
            false => {
                let similar = |period: usize| Some(&*apart[period]);
                self.problem.score_near(&state.on, similar, Effort::Quick, self.control).ok()
            }
        }
    }

    /// The stores keep their paths in the `similar` dispatch.
    pub fn state(&self, on: &Commitment, similar: Option<&Scored>, effort: Effort) -> State {
        let similar = |period: usize| similar.map(|own| &*own.periods[period]);
        let solve = |(period, fleet): (usize, Fleet)| {
            // A secured dispatch has already had its margins calibrated.
            let is_secured = similar(period).is_some_and(|own| own.pool.is_some());
            let solved = self.solve(
                period,
                &fleet,
                similar(period),
                if is_secured { Effort::Quick } else { effort },
            );
            self.period_state(period, fleet, solved.map(Arc::new))
        };
        self.assemble(
            on.clone(),
            parallel::map(self.problem.fleets_near(on, similar).into_iter().enumerate(), solve)
                .collect(),
        )
    }

    pub fn assemble(&self, on: Commitment, periods: Vec<Arc<PeriodState>>) -> State {
        let (starts, stops) = self.problem.switching_costs(&on);
        State {
            objective: starts + stops + periods.iter().map(|period| period.objective).sum::<f64>(),
            on,
            periods,
        }
    }

    pub fn period_state(
        &self,
        period: usize,
        fleet: Fleet,
        solved: Option<Arc<SolvedPeriod>>,
    ) -> Arc<PeriodState> {
        let keys = fleet.iter().enumerate().map(|(row, &window)| self.key(row, window));
        let key = keys.fold(Stream::new(period as u64).bits(0), u64::wrapping_add);
        let objective =
            solved.as_ref().map_or_else(|| self.penalty(period, &fleet), |solved| solved.objective);
        Arc::new(PeriodState { fleet, key, solved, objective })
    }

    /// A unit's part of a period's key. Keys add up, so twins in each other's place share one.
    pub fn key(&self, row: usize, window: Option<Window>) -> u64 {
        window.map_or(0, |window| {
            let limits = [window.low_mw, window.high_mw, window.ceiling_mw.unwrap_or(0.0)];
            limits
                .iter()
                .fold(Stream::new(self.twins[row] as u64), |key, limit| key.branch(limit.to_bits()))
                .bits(0)
        })
    }

    /// The cost of a period with no solution: far above shedding everything, and falling with
    /// the surplus of minimum output, so that the search has a slope to follow.
    pub fn penalty(&self, period: usize, fleet: &Fleet) -> f64 {
        let (load_mw, least_mw) = (
            self.problem.instance.load_mw(period),
            fleet.iter().flatten().map(|window| window.low_mw).sum::<f64>(),
        );
        let size_mw =
            load_mw.abs() + self.problem.instance.reserve_mw[period] + self.problem.case.base_mva;
        10.0 * self.problem.shed_price * (size_mw + (least_mw - load_mw).max(0.0))
    }

    /// A unit's cost less its earnings for power and reserve, if it plays its best at a period's
    /// prices. By weak duality, the period's cost changes by no less than this does.
    pub fn net_cost(
        &self,
        solved: &SolvedPeriod,
        period: usize,
        row: usize,
        window: Option<Window>,
    ) -> f64 {
        let mut prices = self.problem.unit_prices(solved, row);
        // What a breach costs at once has no price, so a unit that helps is credited with it all.
        if prices.standing > HELPFUL * solved.insecurity() {
            prices.standing += solved.insecurity();
        }
        let response = self.subproblems[row].solve(self.held(period, row, window), prices);
        self.problem.period_h * response.net_cost
    }
}

/// What a unit can do in a period if the periods around it keep their output and scarce reserve.
fn reach(problem: &Problem<'_>, scored: &Scored, period: usize, row: usize) -> Window {
    let (unit, on) = (&problem.units[row], &scored.on[row]);
    let p_mw = |period: usize| scored.periods[period].dispatch.p_mw[row];
    let (mut low_mw, mut high_mw, mut ceiling_mw) =
        (f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY);
    if unit.has_ramps() && on[period] && period > 0 && on[period - 1] {
        (low_mw, ceiling_mw) =
            (p_mw(period - 1) - unit.ramp_down_mw, p_mw(period - 1) + unit.ramp_up_mw);
    }
    if unit.has_ramps() && on[period] && on.get(period + 1) == Some(&true) {
        let is_scarce = scored.periods[period + 1].reserve_price > 0.01;
        let needed_mw = if is_scarce {
            unit.max_mw.min(p_mw(period) + unit.ramp_up_mw)
        } else {
            p_mw(period + 1)
        };
        (low_mw, high_mw) =
            (low_mw.max(needed_mw - unit.ramp_up_mw), p_mw(period + 1) + unit.ramp_down_mw);
    }
    Window { low_mw, high_mw: high_mw.min(ceiling_mw), ceiling_mw: Some(ceiling_mw) }
}
