//! The first schedule, and its first secure dispatch.

use std::time::Instant;

use super::{PLAIN_SHARE, Stages};
use crate::commitment::Status;
use crate::commitment::bound::Lagrangian;
use crate::commitment::by_hour;
use crate::commitment::dispatch::{Scored, SolvedPeriod};
use crate::commitment::polish::{Depth, iterated};
use crate::commitment::schedule::plan::Ramps;
use crate::control::{Control, Event};
use crate::opf::{CutPool, Effort};

/// On a large network, the first schedule is the units' answer to the first of these multiples of
/// the prices. States that are the same at the other two are left out of the MILP.
const PRICE_MULTIPLES: [f64; 3] = [1.01, 0.9, 1.1];
/// What the summary and the last secure dispatch are left: a multiple of the time that the first
/// took, but no more than a share of what remains.
const KEPT_FOR_SUMMARY: (f64, f64) = (0.8, 0.2);
const KEPT_FOR_SETTLING: (f64, f64) = (2.0, 0.5);

impl Stages<'_> {
    /// Runs whatever the time, so that there is a schedule to return.
    pub fn dispatch_a_first_schedule(&mut self) {
        let (problem, control) = (self.problem, self.control);
        let hourly = by_hour::commitment(problem, self.settings, [control, &self.timed]);
        control.progress("dispatching with every unit on", 0, 0);
        self.relaxed = problem.relax_all_periods(Effort::Quick, control);
        let on = match problem.plan.ramps {
            Ramps::Joined => problem.round_up(|row, period| {
                self.relaxed[period].as_ref().map_or(0.0, |own| own.p_mw[row])
            }),
            Ramps::Windows => {
                let relaxed: Vec<_> = self.relaxed.iter().map(Option::as_ref).collect();

                let [on, doubts @ ..] = Lagrangian::commitments(
                    problem,
                    &relaxed,
                    PRICE_MULTIPLES,
                    &Control::default(),
                );
                self.core = doubts.into();
                on
            }
        };
        let (on, status) = hourly.unwrap_or((on, Status::Complete));
        self.is_cut_short = status != Status::Complete;
        let similar: Vec<_> =
            self.relaxed.iter().map(|own| own.clone().map(SolvedPeriod::around)).collect();
        let scored =
            problem.estimate(&on, None, |period| similar[period].as_ref(), Effort::Quick, control);
        self.first = (on, scored);
        if !self.settings.as_published
            && !self.first.1.as_ref().is_ok_and(Scored::is_balanced)
            && let Some(led) = self.follow_prices(Depth::Short, control)
        {
            self.first = (led.on.clone(), Ok(led));
        }
        self.best()
            .into_iter()
            .filter(|own| own.is_balanced())
            .for_each(|own| control.tell(Event::BestCost(own.objective)));
    }

    /// Finds the outages that no commitment can meet. From then on, every dispatch is secured.
    pub fn secure_the_first_schedule(&mut self) {
        let problem = self.problem;
        let Some(security) = &problem.security else { return };
        self.control.progress("securing the first schedule", 0, 0);
        let mut plain = self.best().cloned();
        // What it still sheds after a short search is the most that security may leave shed.
        if plain.as_ref().is_some_and(|own| own.shed_mw() > 0.0) {
            let control = self.timed.share(PLAIN_SHARE);
            let start = plain.iter().map(|own| (own.on.clone(), Some(own.clone()))).collect();
            let better = match problem.plan.ramps {
                Ramps::Joined => iterated::polish(problem, start, Depth::Short, &control),
                Ramps::Windows => self.follow_prices(Depth::Full, &control),
            };
            plain = Scored::best_of(plain.iter().chain(&better)).cloned();
        }
        let started = Instant::now();
        let pools = problem.first_pools.get_or_init(|| match &plain {
            Some(plain) => problem.guards_for_search(security, plain, &self.timed.share(0.5)),
            None => vec![CutPool::fresh(false); problem.periods],
        });
        let Some(plain) = plain else { return };
        let pool = |period: usize| pools[period].clone();
        self.first = (plain.on.clone(), problem.reguard(&plain, pool, true, &self.timed));
        let less = |control: &Control, (multiple, most): (f64, f64)| {
            let kept_s = multiple * started.elapsed().as_secs_f64();
            let left_s = control.remaining().map(|left| left.as_secs_f64());
            control.within(left_s.map(|left_s| left_s - kept_s.min(most * left_s)))
        };
        self.timed = less(&self.timed, KEPT_FOR_SUMMARY);
        self.searching = less(&self.timed, KEPT_FOR_SETTLING);
        self.fallback = Some(plain).filter(Scored::is_balanced);
    }
}
