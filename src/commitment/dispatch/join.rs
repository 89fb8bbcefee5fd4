//! Meets the ramps by constraint generation: a ramp becomes a row when it is broken, and only the
//! periods that such rows link are solved together.

use std::collections::BTreeSet;
use std::sync::Arc;

use rayon::prelude::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::solved::{Fleet, Scored, SolvedPeriod, TOLERANCE_MW, Unscored};
use super::span::Given;
use crate::commitment::Commitment;
use crate::commitment::problem::Problem;
use crate::commitment::schedule::plan::Ramps;
use crate::control::Control;
use crate::opf::{Effort, Stop};

/// Windows are good enough when they cost no more than this share above the relaxed dispatch. The
/// share doubles with each round past `PATIENT_ROUNDS`.
const WINDOWS_TOLERANCE: f64 = 2e-5;
const PATIENT_ROUNDS: i32 = 3;
/// With no more running units than this, rows for them all are cheaper than another round.
const FEW_RAMPS: usize = 100;

/// How a period's dispatch stands to the one before it.
#[derive(Clone, Default)]
pub(super) struct Ramping {
    pub reserve_mw: f64,
    /// The units that break a ramp.
    broken: Vec<usize>,
    /// The units whose reserve a ramp limits.
    limited: Vec<usize>,
}

impl Problem<'_> {
    pub(super) fn ramping(&self, fleets: &[Fleet], periods: &[Arc<SolvedPeriod>]) -> Vec<Ramping> {
        let of_period = |(period, fleet): (usize, &Fleet)| {
            let mut ramping = Ramping::default();
            for (row, unit) in self.units.iter().enumerate() {
                let Some(ceiling_mw) = fleet[row].and_then(|window| window.ceiling_mw) else {
                    continue;
                };
                let p_mw = periods[period].dispatch.p_mw[row];
                let mut spare_mw = ceiling_mw - p_mw;
                if period > 0 && fleets[period - 1][row].is_some() {
                    let rise_mw = p_mw - periods[period - 1].dispatch.p_mw[row];
                    if (rise_mw - unit.ramp_up_mw).max(-rise_mw - unit.ramp_down_mw) > TOLERANCE_MW
                    {
                        ramping.broken.push(row);
                    } else if unit.ramp_up_mw - rise_mw < spare_mw {
                        ramping.limited.push(row);
                    }
                    spare_mw = spare_mw.min(unit.ramp_up_mw - rise_mw);
                }
                ramping.reserve_mw += spare_mw.max(0.0);
            }
            ramping
        };
        fleets.iter().enumerate().map(of_period).collect()
    }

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
            let ramped = (0..self.units.len())
                .filter(|&row| fleets[period][row].is_some() && self.units[row].has_ramps());
            if !rows.is_empty() && ramped.clone().count() <= FEW_RAMPS {
                rows.extend(ramped);
            }
            rows.into_iter().filter(|row| !links[period].contains(row)).collect()
        };
        wanted.into_iter().enumerate().map(complete).collect()
    }

    /// The dispatch within the ramps, from one whose periods were solved apart. `best` is any
    /// dispatch that is known to meet them.
    pub fn join_periods(
        &self,
        on: &Commitment,
        apart: Vec<Arc<SolvedPeriod>>,
        mut best: Option<Scored>,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let (fleets, mut relaxed) = (self.fleets(on), self.scored(on, apart));
        let mut links = vec![Vec::new(); self.periods];
        for round in 0.. {
            let mut missing = self.missing_links(&fleets, &relaxed.periods, &links);
            if missing.iter().all(Vec::is_empty) {
                break;
            }
            if self.plan.ramps == Ramps::Windows
                && let Ok(held) = self.follow(on, &relaxed, Effort::Quick, control)
            {
                let allowed = WINDOWS_TOLERANCE
                    * 2_f64.powi((round - PATIENT_ROUNDS).max(0))
                    * relaxed.objective.abs();
                let costs_more = |period: usize| {
                    held.periods[period].objective - relaxed.periods[period].objective
                        > allowed / self.periods as f64
                };
                (1..self.periods)
                    .filter(|&period| !costs_more(period - 1) && !costs_more(period))
                    .for_each(|period| missing[period].clear());
                let cheapest = best.filter(|best| best.beats(&held)).unwrap_or(held);
                if cheapest.objective - relaxed.objective <= allowed
                    || missing.iter().all(Vec::is_empty)
                {
                    return Ok(cheapest);
                }
                best = Some(cheapest);
            }
            let missing = self.with_neighbours(&fleets, &missing, &links);
            links.iter_mut().zip(&missing).for_each(|(known, more)| known.extend(more));
            let is_new = |period: usize| !missing[period].is_empty();
            match self.solve_linked(&fleets, &links, is_new, relaxed.periods, effort, control) {
                Ok(periods) => relaxed = self.scored(on, periods),
                Err(unscored) if effort == Effort::Quick => return best.ok_or(unscored),
                Err(Unscored::Ramps(stop)) if best.is_some() => {
                    control.warn(format!("the solver failed on the hours that ramps join, as {stop}; this dispatch meets the ramps, but may not be the cheapest"));
                    return best.ok_or(Unscored::Ramps(stop));
                }
                Err(unscored) => return Err(unscored),
            }
        }
        Ok(best.filter(|best| best.beats(&relaxed)).unwrap_or(relaxed))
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
        let solved: Vec<_> = spans
            .par_iter()
            .with_max_len(1)
            .map(|span| self.solve_span(span, effort, control))
            .collect();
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
