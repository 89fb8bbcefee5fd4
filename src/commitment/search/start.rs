//! The first schedule, and its first secure dispatch.

use std::time::Instant;

use super::{Job, Search};
use crate::commitment::Commitment;
use crate::commitment::bound::Lagrangian;
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::{Accuracy, Evaluation, Scored};
use crate::commitment::masters::{CutDescent, Incumbent};
use crate::commitment::problem::Problem;
use crate::commitment::scenarios::Recourse;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::opf::{CutPool, Dispatch, Effort};

/// A period in another state than the start that was given outweighs any cost of switching.
const DEPARTURE_COST: f64 = 1e10;

/// What the start leaves for the rest of the run.
pub(super) struct Start {
    /// Each period with every unit free of its minimum output.
    pub relaxed: Vec<Option<Dispatch>>,
    /// The least and the most that the MILP may commit.
    pub bounds: [Commitment; 2],
    /// The first schedule, with no regard to security.
    pub first: Scored,
    /// By period, the outages that no commitment can meet.
    pub triage: Vec<CutPool>,
    /// These stop the search, and the final dispatch. Each leaves time for what follows it.
    pub searching: Control,
    pub finishing: Control,
}

impl<'a> Search<'a> {
    /// The first schedule is made whatever the time, so that there is one to return.
    pub(super) fn start(
        recourse: &'a Recourse<'a>,
        job: Job<'a>,
        control: &Control,
        timed: &Control,
    ) -> Result<(Self, Start)> {
        let (problem, mut began) = (recourse.forecast, Instant::now());
        control.progress("dispatching with every unit on", 0, 0);
        let relaxed = problem.relax_all_periods(Effort::Quick, control);
        let (by_prices, bounds) = answers_to_prices(problem, &relaxed);
        let given = job.start.map(|start| {
            problem.nearest_commitment(|row, period, window| {
                DEPARTURE_COST
                    * f64::from(start.get(row).is_some_and(|on| on[period] != window.is_some()))
            })
        });
        let scored = first_dispatch(
            problem,
            given.into_iter().chain([by_prices, problem.all_on()]),
            control,
        )?;
        let mut search = Self::from(recourse, job, scored, control);
        search.descend_until(|scored| scored.is_schedule(), control)?;

        let mut triage = Vec::new();
        if problem.security.is_some() {
            // What it still sheds then is the most that security may leave shed.
            search.descend_until(|scored| scored.shed_mw() == 0.0, timed)?;
        }
        let first = search.incumbent.best().forecast.clone();
        if problem.security.is_some() {
            control.progress("securing the first schedule", 0, 0);
            triage = problem.triage(&first, &timed.share(0.5));
            began = Instant::now();
            match problem.secure(&first, &triage, Accuracy::Survey, timed) {
                Ok(secured) => search = Self { cuts: search.cuts, ..Self::from(recourse, job, secured, timed) },
                Err(_) if timed.should_stop() => {}
                Err(_) => control.warn("the first schedule could not be secured, so the search pays no regard to security"),
            }
            search.cuts.add_dispatch(recourse, &search.incumbent.best().forecast, &first);
        }
        let less = |control: &Control, (multiple, most_share): (f64, f64)| {
            let (kept_s, left_s) = (multiple * began.elapsed().as_secs_f64(), control.remaining());
            control.within(
                left_s
                    .map(|left| left.as_secs_f64())
                    .map(|left_s| left_s - kept_s.min(most_share * left_s)),
            )
        };
        let finishing = less(timed, problem.tuning.time_to_judge);
        let searching = less(&finishing, problem.tuning.time_to_finish);
        Ok((search, Start { relaxed, bounds, first, triage, searching, finishing }))
    }

    /// A search whose incumbent is this dispatch, repaired.
    pub(super) fn from(
        recourse: &'a Recourse<'a>,
        job: Job<'a>,
        scored: Scored,
        control: &Control,
    ) -> Self {
        let (problem, trial) =
            (recourse.forecast, recourse.complete(scored.clone(), None, control));
        let (mut cuts, margin) = (BendersCuts::new(recourse), problem.tuning.restart_margin);
        cuts.add_first(recourse, &trial);
        let mut search = Self {
            problem,
            recourse,
            trace: job.trace,
            cuts,
            incumbent: Incumbent::new(trial, margin),
        };
        if scored.borrows()
            && let Ok(repaired) = search.repair(scored, f64::INFINITY, control)
        {
            search.incumbent = Incumbent::new(
                recourse.complete(repaired, Some(search.incumbent.best()), control),
                margin,
            );
        }
        search.note("start", Some(search.incumbent.best().expected_cost), control);
        search
    }

    fn descend_until(&mut self, is_done: fn(&Scored) -> bool, control: &Control) -> Result<()> {
        let mut descent = None;
        while !is_done(&self.incumbent.best().forecast)
            && self.step(descent.get_or_insert_with(|| CutDescent::new(self.recourse)), control)?
        {
        }
        Ok(())
    }
}

/// Each unit's best pattern at the prices that clear the day, by Lagrangian relaxation; and the
/// states that stay the same at somewhat lower and higher prices.
fn answers_to_prices(
    problem: &Problem<'_>,
    relaxed: &[Option<Dispatch>],
) -> (Commitment, [Commitment; 2]) {
    let (tuning, relaxed): (_, Vec<_>) =
        (&problem.tuning, relaxed.iter().map(Option::as_ref).collect());
    let multiples =
        [tuning.first_price_multiple, 1.0 - tuning.price_doubt, 1.0 + tuning.price_doubt];
    let [first, mut least, mut most] =
        Lagrangian::commitments(problem, &relaxed, multiples, &Control::default());
    let mut rows: Vec<usize> = problem.scheduled_units().collect();
    rows.sort_by(|&a, &b| problem.units[b].max_mw.total_cmp(&problem.units[a].max_mw));
    for &row in rows.iter().take(tuning.open_units) {
        least[row].fill(false);
        most[row].fill(true);
    }
    (first, [least, most])
}

/// The elastic dispatch of the first of these commitments that has one.
fn first_dispatch(
    problem: &Problem<'_>,
    candidates: impl Iterator<Item = Commitment>,
    control: &Control,
) -> Result<Scored> {
    let mut failure = Error::Interrupted;
    for on in candidates {
        let asked = Evaluation::new(&on, None, Accuracy::Search, problem.elastic());
        match problem
            .evaluate(Evaluation { premium: Some(problem.tuning.premium), ..asked }, control)
        {
            Ok(scored) => return Ok(scored),
            Err(cause) => failure = problem.explain_unscored(&on, &cause, control),
        }
    }
    Err(failure)
}
