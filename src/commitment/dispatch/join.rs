//! Meets the ramps by constraint generation: a ramp becomes a row when it is broken, and only the
//! periods that such rows link are solved together.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::evaluate::{Evaluation, Spans};
use super::ramping::Ramping;
use super::solved::{Fleet, Scored, SolvedPeriod, TOLERANCE_MW, Unscored};
use super::span::Given;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::opf::{Effort, Phase, Stop};
use crate::parallel;

/// By period, the units whose ramps from the period before are rows.
type Links = Vec<Vec<usize>>;

impl Problem<'_> {
    /// The dispatch within the ramps, from one whose periods were solved apart.
    pub(super) fn join_periods(
        &self,
        asked: Evaluation<'_>,
        spans: Spans,
        fleets: &[Fleet],
        apart: Scored,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let (mut periods, mut links) = (apart.periods.clone(), vec![Vec::new(); self.periods]);
        asked
            .near
            .filter(|near| near.meets_ramps)
            .inspect(|near| reuse_runs(near, &mut periods, &mut links));
        loop {
            let missing = self.missing_links(spans, fleets, &periods, &links);
            if missing.iter().all(Vec::is_empty) {
                return Ok(Scored { apart: apart.periods, ..self.scored(asked.on, periods) });
            }
            let relaxed = self.scored(asked.on, periods);
            if relaxed.objective > self.cutoff(asked) {
                return Ok(Scored { apart: apart.periods, meets_ramps: false, ..relaxed });
            }
            let added = self.with_neighbours(spans, &relaxed, &missing, &links);
            links.iter_mut().zip(&added).for_each(|(known, more)| known.extend(more));
            periods =
                self.solve_linked(asked, fleets, (&links, &added), relaxed.periods, control)?;
        }
    }

    /// The units that need rows and have none.
    fn missing_links(
        &self,
        spans: Spans,
        fleets: &[Fleet],
        periods: &[Arc<SolvedPeriod>],
        links: &Links,
    ) -> Links {
        let missing = |(period, Ramping { reserve_mw, mut broken, limited }): (usize, Ramping)| {
            if reserve_mw + TOLERANCE_MW < self.instance.reserve_mw[period] && spans.joins(period) {
                broken.extend(limited);
            }
            broken.retain(|row| !links[period].contains(row));
            broken
        };
        self.ramping(fleets, periods).into_iter().enumerate().map(missing).collect()
    }

    /// Adds the links that the next round would most likely ask for: a slow unit's neighbouring
    /// periods, and the other units that use most of their ramps.
    fn with_neighbours(
        &self,
        spans: Spans,
        relaxed: &Scored,
        missing: &Links,
        links: &Links,
    ) -> Links {
        let mut wanted: Vec<BTreeSet<usize>> =
            missing.iter().map(|rows| rows.iter().copied().collect()).collect();
        for (period, rows) in missing.iter().enumerate() {
            for &row in rows {
                let unit = &self.units[row];
                let periods_to_cross =
                    (unit.max_mw - unit.min_mw) / unit.ramp_up_mw.min(unit.ramp_down_mw);
                let reach = (periods_to_cross.min(self.periods as f64) / 2.0) as usize;
                let near = period.saturating_sub(reach)..self.periods.min(period + reach + 1);
                near.filter(|&other| spans.joins(other))
                    .for_each(|other| _ = wanted[other].insert(row));
            }
        }
        let complete = |(period, mut rows): (usize, BTreeSet<usize>)| {
            if !rows.is_empty() {
                rows.extend(self.steepest_units(relaxed, period).take(self.tuning.further_ramps));
            }
            rows.into_iter().filter(|row| !links[period].contains(row)).collect()
        };
        wanted.into_iter().enumerate().map(complete).collect()
    }

    /// The units that ramp into a period, by the share of their ramps that they use.
    fn steepest_units(&self, scored: &Scored, period: usize) -> impl Iterator<Item = usize> {
        let used = |row: usize| {
            let (unit, on) = (&self.units[row], &scored.on[row]);
            let [before_mw, after_mw] =
                [period - 1, period].map(|at| scored.periods[at].dispatch.p_mw[row]);
            let share = ((after_mw - before_mw) / unit.ramp_up_mw)
                .max((before_mw - after_mw) / unit.ramp_down_mw);
            (unit.has_ramps() && on[period - 1] && on[period]).then_some((row, share))
        };
        let mut shares: Vec<(usize, f64)> = (0..self.units.len()).filter_map(used).collect();
        shares.sort_by(|a, b| b.1.total_cmp(&a.1));
        shares.into_iter().map(|(row, _)| row)
    }

    /// Solves again each run of linked periods that has a new link.
    fn solve_linked(
        &self,
        asked: Evaluation<'_>,
        fleets: &[Fleet],
        (links, added): (&Links, &Links),
        mut periods: Vec<Arc<SolvedPeriod>>,
        control: &Control,
    ) -> Result<Vec<Arc<SolvedPeriod>>, Unscored> {
        let earlier = periods.clone();
        let offers: Vec<_> =
            (0..self.periods).map(|period| self.elastic_offers(asked, period)).collect();
        let given = |period: usize| Given {
            linked: &links[period],
            elastic_offers: &offers[period],
            warm: Some(&earlier[period]),
            ..Given::new(period, &fleets[period])
        };
        let given: Vec<Given<'_>> = (0..self.periods).map(given).collect();
        let runs = given.chunk_by(|_, later| !later.linked.is_empty());
        let runs: Vec<_> =
            runs.filter(|run| run.iter().any(|given| !added[given.period].is_empty())).collect();
        let solved = parallel::map(&runs, |run| {
            self.solve_span(run, self.held_phase(asked), asked.effort, control)
        });
        for (run, solved) in runs.iter().zip(solved) {
            let solved = solved.map_err(|stop| {
                if stop == Stop::Interrupted { Unscored::Stopped } else { Unscored::Ramps(stop) }
            })?;
            run.iter()
                .zip(solved)
                .for_each(|(given, solved)| periods[given.period] = Arc::new(solved));
        }
        Ok(periods)
    }

    /// How many first periods can be dispatched within their ramps.
    pub(super) fn periods_within_ramps(&self, fleets: &[Fleet], control: &Control) -> usize {
        let all: Vec<usize> = (0..self.units.len()).collect();
        let given = |period: usize| Given { linked: &all, ..Given::new(period, &fleets[period]) };
        let given: Vec<Given<'_>> = (0..self.periods).map(given).collect();
        let lengths: Vec<usize> = (1..self.periods).collect();
        let is_infeasible = |count: usize| {
            matches!(
                self.solve_span(&given[..count], Phase::Search, Effort::THOROUGH, control),
                Err(Stop::Infeasible(_))
            )
        };
        lengths.partition_point(|&count| !is_infeasible(count))
    }
}

/// Takes over each run of linked periods that a similar dispatch solved from the same periods apart.
fn reuse_runs(near: &Scored, periods: &mut [Arc<SolvedPeriod>], links: &mut Links) {
    let mut end = 0;
    for run in near.periods.chunk_by(|_, later| !later.linked.is_empty()) {
        end += run.len();
        let range = end - run.len()..end;
        let is_same =
            range.clone().all(|period| Arc::ptr_eq(&periods[period], &near.apart[period]));
        if is_same && run.iter().all(|solved| solved.is_balanced()) {
            periods[range.clone()].clone_from_slice(run);
            range.skip(1).for_each(|period| links[period].clone_from(&near.periods[period].linked));
        }
    }
}
