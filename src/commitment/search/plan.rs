//! Which masters a run has, and in what order.

use super::{Job, Start};
use crate::commitment::masters::{
    Concession, CutDescent, Enumeration, ExactDescent, Master, Milp, MilpKind, Survey,
};
use crate::commitment::problem::Problem;
use crate::commitment::scenarios::Recourse;
use crate::commitment::schedule::plan::{Plan, Strategy};
use crate::commitment::settings::{CommitSettings, Method};
use crate::milp::Solver;

/// With more units to schedule than this, microlp is worth a warning.
const UNITS_FOR_MICROLP: usize = 20;

type Masters<'a> = Vec<Box<dyn Master + 'a>>;

/// The masters, the cheapest first. Each has a turn only when those before it have stalled.
pub(super) fn masters<'a>(
    recourse: &'a Recourse<'a>,
    settings: &'a CommitSettings,
    job: Job<'a>,
    start: &'a Start,
) -> Masters<'a> {
    let (problem, control) = (recourse.forecast, &start.searching);
    let (size, tuning) = (problem.size(), &problem.tuning);
    if size.units > UNITS_FOR_MICROLP && !cfg!(feature = "highs") {
        control.warn(format!("this build solves with microlp; {}", Solver::HOW_TO_GET_HIGHS));
    }
    let milp = |kind| {
        Box::new(Milp::new(kind, problem, settings, (&start.relaxed, &start.bounds), control))
    };
    let has_dense = matches!(settings.method, Method::Cbla | Method::Taylor)
        && tuning.dense.rounds > 0
        && problem.features() <= tuning.dense_features;
    // The sparse model only saves time, which is no use if the dense one can be solved whole.
    let is_dense_first =
        has_dense && (size.states() <= tuning.dense.open_states || settings.gap.is_some());
    let is_sparse_first = !is_dense_first && job.start.is_none();

    let mut masters: Masters<'a> = Vec::new();
    if is_dense_first {
        masters.push(milp(MilpKind::Dense));
    } else if is_sparse_first {
        masters.push(milp(MilpKind::Sparse));
    }
    if settings.polish {
        let has_risk = settings.security.risk.is_some();
        masters.push(Box::new(Concession::new(problem, tuning.work_before_concession)));
        masters.push(Box::new(CutDescent::new(recourse)));
        masters.push(Box::new(Survey { surveys_left: tuning.surveys, has_risk }));
        masters.push(Box::new(ExactDescent::new(recourse, control)));
        if problem.security.is_none() && !recourse.has_strata() && !job.is_brief {
            masters.push(Box::new(Enumeration::new(problem, job.set_costs, control)));
        }
    }
    if is_sparse_first {
        masters.push(milp(MilpKind::Refined));
        if has_dense {
            masters.push(milp(MilpKind::Dense));
        }
    }
    if settings.polish {
        masters.push(Box::new(Concession::new(problem, 0.0)));
    }
    masters
}

/// What ran, apart from the bound.
pub(super) fn describe(
    problem: &Problem<'_>,
    masters: &[Box<dyn Master + '_>],
    job: Job<'_>,
) -> Plan {
    let strategy = if job.start.is_some() { Strategy::ByHour } else { Strategy::Prices };
    let mut plan = Plan { is_brief: job.is_brief, ..problem.plan(strategy) };
    masters.iter().for_each(|master| master.describe(&mut plan));
    plan
}
