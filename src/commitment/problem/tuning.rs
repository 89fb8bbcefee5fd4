//! The numbers that steer the search. Size changes them smoothly, and nothing else asks for it.
//!
//! Work is counted in AC solves of one period. Gains are shares of the incumbent's cost.

use crate::milp::Solver;
use crate::scale::Scale;

/// The sizes between which the numbers change: in units with a choice, and in those times periods.
const UNITS: (f64, f64) = (80.0, 320.0);
const STATES: (f64, f64) = (3_600.0, 6_000.0);

/// What the numbers depend on.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Size {
    /// Those with a choice.
    pub units: usize,
    pub periods: usize,
    /// Those with a load or a unit.
    pub buses: usize,
}

impl Size {
    pub fn states(self) -> usize {
        self.units * self.periods
    }
}

/// What a caller asks of a search.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Task {
    pub solver: Solver,
    /// Whether the dispatch answers to outages or a risk.
    pub is_secure: bool,
    pub has_outages: bool,
    /// Whether it is one of many, as a window of a rolling horizon is.
    pub is_brief: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    /// The most periods that one AC program joins by their ramps: in the search, and at the end.
    /// Between such spans, neighbouring periods split the ramp that each unit has to spare.
    pub search_span: usize,
    pub final_span: usize,
    /// At the end the spans shift by half their length, so many times or until that gains less.
    pub final_sweeps: (usize, f64),
    /// When a ramp breaks, so many more units get rows: those that use most of theirs.
    pub further_ramps: usize,
    /// Held to their paths, stores may make a commitment seem dearer by this much than it is.
    pub store_doubt: f64,

    /// The first commitment is the units' answer to this multiple of the clearing prices.
    pub first_price_multiple: f64,
    /// Borrowing an idle unit costs this many times as much as running it. For the MILP's schedules
    /// the premium is higher where that is affordable: their cuts then say more firmly what is needed.
    pub premium: f64,
    pub milp_premium: f64,
    /// So many rounds of a repair commit half of the borrowed units, and the later ones all.
    pub partial_repairs: usize,
    /// A MILP's schedule is worth a descent of its own if it is no more than this above the best.
    pub restart_margin: f64,
    /// The Benders cuts that each period keeps for each scenario.
    pub cuts_kept: usize,
    /// The most times that the incumbent is tried against every outage and error.
    pub surveys: usize,
    /// Outages that the incumbent still breaks after so much work are given up.
    pub work_before_concession: f64,
    /// The time that is kept for the final dispatch, and then for judging it: multiples of what the
    /// first dispatch took, but no more than these shares of what is left.
    pub time_to_finish: (f64, f64),
    pub time_to_judge: (f64, f64),
    /// A MILP is stopped after this share of the time that is left, so that its best can be dispatched.
    pub milp_time_share: f64,

    /// The sparse MILP before the descents, the same after them, and the dense one.
    pub sparse: MilpTuning,
    pub refined: MilpTuning,
    pub dense: MilpTuning,
    /// A MILP whose network does not learn, and which is solved once.
    pub single: MilpTuning,
    /// Branching is only worth its time once the MILP's objective is within this share of the AC cost.
    pub agreement: f64,
    /// Pricing every set of units in every period is worth it with at most so many units, and sets
    /// times periods.
    pub priced_units: (usize, usize),
    /// The dense model is worth building with at most so many inputs in a period.
    pub dense_features: usize,
    /// The largest units keep all their states open. The others' are fixed where they are the same
    /// at prices lower and higher by this share.
    pub open_units: usize,
    pub price_doubt: f64,
    /// Samples behind the sparse model's scale and bias.
    pub sparse_samples: usize,
    /// A period gains at most so many security cuts from one solution, and from so many solutions of
    /// a round. They are dense.
    pub new_security_rows: (usize, usize),
    /// Rows against errors are fitted to samples where a period's power flows cost no more buses.
    pub fitted_security_buses: usize,

    /// The first step of the descent on cuts may move this share of the units.
    pub first_radius: f64,
    /// It ends when so many steps in a row have gained less than this in all.
    pub descent_patience: (usize, f64),
    /// A move must promise this much. Less is within the tolerance of the solver, or of the cuts.
    pub least_gain: f64,
    /// The descent on exact costs ends when it has spent this work without gaining so much.
    pub exact_patience: (f64, f64),
    /// Or when all these sweeps have gained less. From their second round on, their orders have noise.
    pub sweeps: Vec<Sweep>,
    /// A kick whose answer loses no more than this gets other answers tried.
    pub near_miss: f64,
    /// The periods are priced apart, so a deep kick that loses no more than this share of what the
    /// incumbent's ramps cost is dispatched all the same.
    pub ramp_doubt: f64,
    /// Kicks that are tried side by side, and the rounds of AC solves that each may ask for.
    pub kicks_at_a_time: usize,
    pub rounds_per_kick: usize,
    /// A cut may overstate a period's cost by this share, as the AC problem is not convex. Only
    /// with few units is it affordable to try all that this leaves in doubt.
    pub cut_doubt: f64,

    /// One of many searches needs no bound, since that says nothing of the whole.
    pub has_bound: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct MilpTuning {
    /// The most rounds in a turn; with none, the MILP is not worth starting. The first few only
    /// teach the network model, so their dives take long steps.
    pub rounds: usize,
    pub rough_rounds: usize,
    /// A turn ends after so many rounds in a row that gain less than this.
    pub patience: (usize, f64),
    /// The most solves of one relaxation, for the rows that it violates.
    pub row_passes: usize,
    /// Each step of the dive rounds this part of the units that are partly on, in a rough round and
    /// in the others. If that is less than one unit, it tries that unit both ways.
    pub rough_step: f64,
    pub dive_step: f64,
    /// Branch and bound: the states that it may change, its nodes, its gap, and the times that it
    /// is run for rows that its solution violates.
    pub open_states: usize,
    pub nodes: usize,
    pub gap: f64,
    pub branchings: usize,
}

/// Which moves come first. A descent is greedy, so each order ends in other local optima.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Order {
    /// By their gain for each dollar that they cost at the centre's prices, as in greedy set cover.
    GainPerCost,
    /// By their gain for each MWh switched.
    GainPerMwh,
}

/// One pass of kicks over all units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sweep {
    pub order: Order,
    /// Whether only units smaller than the kicked one may answer.
    pub is_split: bool,
    /// How many of each period's latest cuts it heeds. Many rule out most kicks at once; but where the
    /// AC problem is not convex, one of them may rule out the best.
    pub memory: usize,
    pub kicks: KickKind,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum KickKind {
    /// A unit flips a period, drops a run or fills a pause.
    Flip,
    /// It drops a run, and the answer is improved by further kicks.
    Deep,
    /// It exchanges patterns with another that runs.
    Swap,
}

impl MilpTuning {
    /// With every state open, and no limit on the nodes.
    pub fn exhaustive(self, gap: f64) -> Self {
        let (open_states, nodes, rounds) = (usize::MAX, usize::MAX, self.rounds.max(1));
        Self {
            rounds,
            rough_rounds: 0,
            row_passes: 30,
            open_states,
            nodes,
            gap,
            branchings: 30,
            ..self
        }
    }
}

impl Tuning {
    pub fn sweep(&self, count: usize) -> Sweep {
        self.sweeps[count % self.sweeps.len()]
    }

    pub fn new(size: Size, task: Task) -> Self {
        let states = size.states();
        let by_size = Scale::of(size.units, UNITS).max(Scale::of(states, STATES));
        let by_security = |plain: f64, secure: f64| if task.is_secure { secure } else { plain };
        let by_budget = |full: usize, brief: usize| if task.is_brief { brief } else { full };
        // microlp starts each linear program afresh.
        let by_solver = |highs: usize, microlp: usize| {
            if task.solver == Solver::Highs { highs } else { microlp }
        };
        let rough_step = if task.solver == Solver::Highs { 0.35 } else { 1.0 };
        let sparse = MilpTuning {
            rounds: by_solver(
                // Until outages are given up, their penalties drown what a further round could gain.
                by_budget(by_size.count(1, if task.has_outages { 1 } else { 20 }), 2),
                by_size.count(2, 0),
            ),
            rough_rounds: by_size.count(2, 0),
            patience: (2, 1e-3),
            row_passes: by_solver(30, 2),
            rough_step,
            dive_step: if task.solver == Solver::Highs {
                by_size.number(0.01, rough_step)
            } else {
                rough_step
            },
            open_states: 400,
            nodes: 0,
            gap: 5e-4,
            branchings: 1,
        };
        let is_tiny = states <= sparse.open_states;
        let dense = MilpTuning {
            rounds: if is_tiny {
                20
            } else {
                by_solver(by_budget(by_size.count(5, 0), 0), 0) * usize::from(!task.is_secure)
            },
            rough_rounds: 0,
            patience: (if is_tiny { 3 } else { 2 }, 1e-3),
            row_passes: if is_tiny { 30 } else { sparse.row_passes },
            nodes: if is_tiny { by_solver(100, 500) } else { 0 },
            gap: 3e-3,
            branchings: 2,
            ..sparse
        };
        let sweep =
            Sweep { order: Order::GainPerCost, is_split: false, memory: 64, kicks: KickKind::Flip };
        Self {
            search_span: by_size.count(size.periods, 1),
            final_span: by_size.count(size.periods.max(4), 4),
            final_sweeps: (4, 5e-5),
            further_ramps: by_size.count(100, 40),
            store_doubt: 2e-3,

            first_price_multiple: 1.01,
            premium: 3.0,
            milp_premium: by_size.number(3e3, 3.0),
            partial_repairs: 2,
            restart_margin: by_size.number(2e-2, 1e-5),
            cuts_kept: by_size.count(64, 16),
            surveys: 8,
            work_before_concession: 1.5e5 * size.periods as f64 / size.buses.max(50) as f64,
            time_to_finish: (by_security(5.0, 2.5), by_security(0.25, 0.45)),
            time_to_judge: (by_security(0.0, 0.4), 0.1),
            milp_time_share: 0.9,

            sparse,
            refined: MilpTuning {
                rounds: by_solver(
                    by_budget(by_size.count(if task.is_secure { 2 } else { 4 }, 0), 0),
                    0,
                ),
                rough_rounds: 0,
                open_states: 1_200,
                nodes: if task.is_secure { 0 } else { by_size.count(1_000, 0) },
                gap: 5e-5,
                ..sparse
            },
            dense,
            single: MilpTuning {
                rounds: by_solver(20, by_size.count(20, 0)),
                rough_rounds: 0,
                row_passes: 30,
                open_states: by_size.count(100_000, 400),
                nodes: by_size.count(by_solver(2_000, if is_tiny { 20_000 } else { 500 }), 0),
                gap: 1e-3,
                branchings: 30,
                ..sparse
            },
            agreement: 5e-3,
            priced_units: (8, 20_000),
            dense_features: 300,
            open_units: by_size.count(size.units, 0),
            price_doubt: 0.1,
            sparse_samples: 64,
            new_security_rows: (by_size.count(8, 4), by_size.count(100, 3)),
            fitted_security_buses: 300,

            first_radius: 0.125,
            descent_patience: (12, 1e-4),
            least_gain: by_security(1e-6, 2e-5),
            exact_patience: (
                by_size.number(4e6, 1.0) / size.buses.max(50) as f64 / by_budget(1, 4) as f64,
                1e-4,
            ),
            sweeps: vec![
                Sweep { order: Order::GainPerMwh, is_split: true, ..sweep },
                sweep,
                Sweep { kicks: KickKind::Deep, ..sweep },
                Sweep { memory: 3, ..sweep },
                Sweep { kicks: KickKind::Swap, ..sweep },
            ],
            near_miss: 5e-2,
            ramp_doubt: 0.25,
            kicks_at_a_time: 16,
            rounds_per_kick: 40,
            cut_doubt: 0.5_f64.powf(size.units as f64 / 2.0),

            has_bound: !task.is_brief,
        }
    }
}
