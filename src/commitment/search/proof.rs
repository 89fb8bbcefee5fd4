//! What runs beside the search, on the core that its MILPs leave idle, to judge its result by.

use super::{Job, Start, Trace, search};
use crate::commitment::bound::Bound;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::{Schedule, Status};
use crate::commitment::settings::CommitSettings;
use crate::control::Control;
use crate::stress::Security;

pub(super) struct Proof<'a> {
    pub bound: Option<Bound<'a>>,
    /// The bound knows nothing of outages or a risk, so this cost splits the gap in two.
    pub cost_without_security: Option<f64>,
}

impl<'a> Proof<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        settings: &CommitSettings,
        start: &Start,
        trace: &Trace,
        control: &Control,
    ) -> Self {
        let Some(mut bound) = Bound::new(problem) else {
            return Self { bound: None, cost_without_security: None };
        };
        let tell = |lower_bound| trace.note_bound(Some(lower_bound), control);
        bound.improve(&start.relaxed, &start.first, tell, &start.searching);

        let plain = settings
            .security
            .binds()
            .then(|| search_without_security(problem, settings, &start.searching.silent()));
        Self {
            bound: Some(bound),
            cost_without_security: plain.flatten().map(|plain| plain.total_cost),
        }
    }
}

/// A brief search, if there is time for it and its schedule has no fault.
fn search_without_security(
    problem: &Problem<'_>,
    settings: &CommitSettings,
    control: &Control,
) -> Option<Schedule> {
    if control.should_stop() {
        return None;
    }
    let plain = CommitSettings {
        security: Security::default(),
        polish: true,
        gap: None,
        time_limit_s: None,
        ..settings.clone()
    };
    let trace = Trace::new();
    let schedule =
        search(problem.instance, &plain, Job { is_brief: true, ..Job::new(&trace) }, control)
            .ok()?;
    if schedule.status == Status::TimeLimit {
        control.note_timed_out();
    }
    schedule.faults.is_empty().then_some(schedule)
}
