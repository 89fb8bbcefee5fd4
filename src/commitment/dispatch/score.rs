//! The dispatch of a whole commitment, exact or as a search needs it.

use std::sync::Arc;

use super::solved::{Fleet, Scored, SolvedPeriod, Unscored};
use super::span::Given;
use crate::commitment::Commitment;
use crate::commitment::problem::Problem;
use crate::commitment::problem::subproblem::UnitPrices;
use crate::commitment::schedule::plan::Ramps;
use crate::control::Control;
use crate::opf::{Effort, Stop};
use crate::parallel;

/// A missed balance costs this many times as much as shed load.
const IMBALANCE_PER_SHED_PRICE: f64 = 2.0;
/// A commitment that borrows stands on its own if that costs no more than this share above it.
const BORROWING_MARGIN: f64 = 0.01;

impl Problem<'_> {
    pub fn fleets(&self, on: &Commitment) -> Vec<Fleet> {
        let by_unit: Vec<_> =
            self.units.iter().zip(on).map(|(unit, on)| unit.windows(on)).collect();
        (0..self.periods)
            .map(|period| by_unit.iter().map(|windows| windows[period]).collect())
            .collect()
    }

    pub fn switching_costs(&self, on: &Commitment) -> (f64, f64) {
        let each = self.instance.units.iter().zip(on).map(|(unit, on)| unit.switching_costs(on));
        each.fold((0.0, 0.0), |sum, own| (sum.0 + own.0, sum.1 + own.1))
    }

    pub fn unit_prices(&self, solved: &SolvedPeriod, row: usize) -> UnitPrices {
        let power = self.network.generator_buses[row].map(|bus| solved.dispatch.prices[bus]);
        let (energy, standing) = solved.pool.as_ref().map_or((0.0, 0.0), |own| own.earnings(row));
        UnitPrices {
            power: power.unwrap_or_default() + energy,
            reserve: solved.reserve_price,
            standing,
        }
    }

    /// In $/MVAh.
    pub fn imbalance_price(&self) -> f64 {
        IMBALANCE_PER_SHED_PRICE * self.shed_price
    }

    /// The effort that gives every commitment a cost, and prices that point to a better one.
    pub fn elastic(&self) -> Effort {
        Effort::Elastic(self.imbalance_price())
    }

    /// The dispatch of a commitment, at its least cost.
    pub fn score(
        &self,
        on: &Commitment,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        self.score_near(on, |_| None, effort, control)
    }

    /// The same, starting from the dispatches of a `similar` commitment.
    pub fn score_near<'s>(
        &self,
        on: &Commitment,
        similar: impl Fn(usize) -> Option<&'s SolvedPeriod> + Sync,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let apart = self.solve_apart(on, similar, effort, control);
        match apart.and_then(|apart| self.join_periods(on, apart, None, effort, control)) {
            Ok(held) => Ok(self.free_stores(held, effort, control)),
            Err(Unscored::Periods(_) | Unscored::Ramps(_)) if self.has_stores() => {
                self.lean_on_stores(on, effort, control)
            }
            failure => failure,
        }
    }

    /// The dispatch of a commitment as a search needs it. Where the plan has windows, that is
    /// elastic, starts from the dispatches of a `similar` commitment, and keeps near the
    /// outputs that a MILP planned, by unit and period, or else near the best for each period.
    pub fn estimate<'s>(
        &self,
        on: &Commitment,
        planned_mw: Option<Vec<Vec<f64>>>,
        similar: impl Fn(usize) -> Option<&'s SolvedPeriod> + Sync,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        if self.plan.ramps == Ramps::Joined {
            // Failures over a whole horizon are too slow to confirm.
            let effort = if self.has_stores() { Effort::Quick } else { effort };
            // A secure dispatch has much to learn from a similar one.
            return self.score_near(
                on,
                |period| similar(period).filter(|own| own.pool.is_some()),
                effort,
                control,
            );
        }
        let Some(planned_mw) = planned_mw else {
            let apart = self.solve_apart(on, similar, self.elastic(), control)?;
            return self.follow(on, &self.scored(on, apart), self.elastic(), control);
        };
        let held = self.hold(on, planned_mw, |_, _| false);
        let solve = |period: usize| {
            self.solve_within(on, period, &held[period], similar(period), self.elastic(), control)
        };
        Ok(self.scored(on, self.for_each_period(control, solve)?))
    }

    /// A search's dispatch at its least cost, or as it is if time runs out or it lacks units.
    pub fn loosen_windows(&self, estimate: Scored, control: &Control) -> Scored {
        if self.plan.ramps == Ramps::Joined {
            return estimate;
        }
        let (on, warm) = (&estimate.on, |period: usize| Some(&*estimate.periods[period]));
        let apart = self.solve_apart(on, warm, Effort::Quick, control);
        let known = estimate.is_balanced().then(|| estimate.clone());
        let joined =
            apart.and_then(|apart| self.join_periods(on, apart, known, Effort::Quick, control));
        let held = joined
            .ok()
            .filter(|joined| {
                joined.objective <= estimate.objective + BORROWING_MARGIN * estimate.objective.abs()
            })
            .unwrap_or(estimate);
        self.free_stores(held, Effort::Quick, control)
    }

    /// Each period on its own, in parallel.
    pub fn solve_apart<'s>(
        &self,
        on: &Commitment,
        warm: impl Fn(usize) -> Option<&'s SolvedPeriod> + Sync,
        effort: Effort,
        control: &Control,
    ) -> Result<Vec<Arc<SolvedPeriod>>, Unscored> {
        let fleets = self.fleets_near(on, &warm);
        self.for_each_period(control, |period| {
            self.solve_within(on, period, &fleets[period], warm(period), effort, control)
        })
    }

    /// One period of a commitment. If that is elastic, it may borrow from the idle units.
    pub(super) fn solve_within(
        &self,
        on: &Commitment,
        period: usize,
        fleet: &Fleet,
        warm: Option<&SolvedPeriod>,
        effort: Effort,
        control: &Control,
    ) -> Result<Arc<SolvedPeriod>, Stop> {
        let standby = if matches!(effort, Effort::Elastic(_)) {
            self.standby(on, period, warm)
        } else {
            Vec::new()
        };
        let given = Given { standby: &standby, warm, ..Given::new(period, fleet) };
        Ok(Arc::new(self.solve_span(&[given], effort, control)?.remove(0)))
    }

    pub(super) fn for_each_period(
        &self,
        control: &Control,
        solve: impl Fn(usize) -> Result<Arc<SolvedPeriod>, Stop> + Sync + Send,
    ) -> Result<Vec<Arc<SolvedPeriod>>, Unscored> {
        let outcomes: Vec<_> = parallel::map(0..self.periods, solve).collect();
        let failed =
            |(period, outcome): (usize, &Result<_, Stop>)| Some((period, *outcome.as_ref().err()?));
        match outcomes.iter().enumerate().filter_map(failed).collect::<Vec<_>>() {
            failures if failures.is_empty() => Ok(outcomes.into_iter().flatten().collect()),
            _ if control.should_stop() => Err(Unscored::Stopped),
            failures => Err(Unscored::Periods(failures)),
        }
    }

    pub fn scored(&self, on: &Commitment, periods: Vec<Arc<SolvedPeriod>>) -> Scored {
        let (starts, stops) = self.switching_costs(on);
        let objective = starts + stops + periods.iter().map(|period| period.objective).sum::<f64>();
        Scored { on: on.clone(), periods, objective }
    }
}
