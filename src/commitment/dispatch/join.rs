//! Meets the ramps by constraint generation: a ramp becomes a row when it is broken, and only the
//! periods that such rows link are solved together.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::ramping::Ramping;
use super::solved::{Fleet, Scored, SolvedPeriod, TOLERANCE_MW, Unscored};
use super::span::Given;
use crate::commitment::Commitment;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::Ramps;
use crate::control::Control;
use crate::opf::{Effort, Stop};
use crate::parallel;

/// With no more running units than this, rows for them all are cheaper than another round.
const FEW_RAMPS: usize = 100;

impl Problem<'_> {
    /// By period, the units that need rows and have none.
    fn missing_links(
        &self,
        fleets: &[Fleet],
        periods: &[Arc<SolvedPeriod>],
        links: &[Vec<usize>],
    ) -> Vec<Vec<usize>> {
        let missing = |(period, Ramping { reserve_mw, mut broken, limited }): (usize, Ramping)| {
            if reserve_mw + TOLERANCE_MW < self.instance.reserve_mw[period] {
                broken.extend(limited);
            }
            broken.retain(|row| !links[period].contains(row));
            broken
        };
        self.ramping(fleets, periods).into_iter().enumerate().map(missing).collect()
    }

    /// Adds the links that the next round would most likely ask for: a slow unit's neighbouring
    /// periods, and all other units where those are few.
    fn with_neighbours(
        &self,
        fleets: &[Fleet],
        missing: &[Vec<usize>],
        links: &[Vec<usize>],
    ) -> Vec<Vec<usize>> {
        let mut wanted = vec![BTreeSet::new(); self.periods];
        for (period, rows) in missing.iter().enumerate() {
            for &row in rows {
                let unit = &self.units[row];
                let periods_to_cross =
                    (unit.max_mw - unit.min_mw) / unit.ramp_up_mw.min(unit.ramp_down_mw);
                let reach = (periods_to_cross.min(self.periods as f64) / 2.0) as usize;
                let near =
                    period.saturating_sub(reach).max(1)..self.periods.min(period + reach + 1);
                wanted[near].iter_mut().for_each(|rows| _ = rows.insert(row));
            }
        }
        let complete = |(period, mut rows): (usize, BTreeSet<usize>)| {
            let ramped = self.ramped_units(&fleets[period]);
            if !rows.is_empty() && ramped.clone().count() <= FEW_RAMPS {
                rows.extend(ramped);
            }
            rows.into_iter().filter(|row| !links[period].contains(row)).collect()
        };
        wanted.into_iter().enumerate().map(complete).collect()
    }

    /// The dispatch within the ramps, from one whose periods were solved apart. `known` is any
    /// dispatch that meets them.
    pub fn join_periods(
        &self,
        on: &Commitment,
        apart: Vec<Arc<SolvedPeriod>>,
        known: Option<Scored>,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let fleets = self.fleets_near(on, |period| Some(&apart[period]));
        let mut relaxed = self.scored(on, apart);
        let mut links = vec![Vec::new(); self.periods];
        let mut missing = self.missing_links(&fleets, &relaxed.periods, &links);
        if self.has_many_ramps(on) && missing.iter().any(|rows| !rows.is_empty()) {
            let held =
                known.clone().or_else(|| self.follow(on, &relaxed, Effort::Quick, control).ok());
            if let Some(held) = held {
                let improved = self.improve_by_blocks(held, &relaxed, &missing, control);
                return if effort != Effort::Quick && control.should_stop() {
                    Err(Unscored::Stopped)
                } else {
                    Ok(improved)
                };
            }
        }
        while missing.iter().any(|rows| !rows.is_empty()) {
            let added = self.with_neighbours(&fleets, &missing, &links);
            links.iter_mut().zip(&added).for_each(|(known, more)| known.extend(more));
            let is_new = |period: usize| !added[period].is_empty();
            relaxed = self.scored(
                on,
                self.solve_linked(&fleets, &links, is_new, relaxed.periods, effort, control)?,
            );
            missing = self.missing_links(&fleets, &relaxed.periods, &links);
        }
        Ok(known.filter(|known| known.beats(&relaxed)).unwrap_or(relaxed))
    }

    /// Whether the ramps are too many to be rows of one program.
    pub(super) fn has_many_ramps(&self, on: &Commitment) -> bool {
        self.plan.ramps == Ramps::Windows
            && self.fleets(on).iter().any(|fleet| self.ramped_units(fleet).count() > FEW_RAMPS)
    }

    fn ramped_units(&self, fleet: &Fleet) -> impl Iterator<Item = usize> + Clone {
        (0..self.units.len()).filter(|&row| fleet[row].is_some() && self.units[row].has_ramps())
    }

    /// Solves again each run of linked periods that has a new link.
    fn solve_linked(
        &self,
        fleets: &[Fleet],
        links: &[Vec<usize>],
        is_new: impl Fn(usize) -> bool,
        mut periods: Vec<Arc<SolvedPeriod>>,
        effort: Effort,
        control: &Control,
    ) -> Result<Vec<Arc<SolvedPeriod>>, Unscored> {
        let earlier = periods.clone();
        let given = |period: usize| Given {
            linked: &links[period],
            warm: Some(&earlier[period]),
            ..Given::new(period, &fleets[period])
        };
        let given: Vec<Given<'_>> = (0..self.periods).map(given).collect();
        let spans = given.chunk_by(|_, later| !later.linked.is_empty());
        let spans: Vec<_> =
            spans.filter(|span| span.iter().any(|own| is_new(own.period))).collect();
        let solved: Vec<_> =
            parallel::map(&spans, |span| self.solve_span(span, effort, control)).collect();
        for (span, solved) in spans.into_iter().zip(solved) {
            let solved = solved.map_err(|stop| {
                if control.should_stop() { Unscored::Stopped } else { Unscored::Ramps(stop) }
            })?;
            span.iter()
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
                self.solve_span(&given[..count], Effort::THOROUGH, control),
                Err(Stop::Infeasible(_))
            )
        };
        lengths.partition_point(|&count| !is_infeasible(count))
    }
}
