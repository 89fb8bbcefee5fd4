//! The one evaluation: the AC dispatch of a whole commitment.
//!
//! The horizon is cut into spans. Across a cut, the two periods split the ramp that each unit has to
//! spare (`windows.rs`). Within a span, periods are solved apart, and then together where a ramp
//! breaks (`join.rs`). Stores are held to a path until the end (`stores.rs`). So a span of one period
//! takes time in proportion to the buses, and one of the whole horizon is exact.

use std::sync::Arc;

use super::solved::{Fleet, Scored, SolvedPeriod, Unscored};
use super::span::Given;
use crate::commitment::Commitment;
use crate::commitment::problem::Problem;
use crate::commitment::problem::subproblem::UnitPrices;
use crate::control::Control;
use crate::grid::Complex;
use crate::opf::{Effort, Phase, Stop};
use crate::parallel;

/// A missed balance costs this many times as much as shed load.
const IMBALANCE_PER_SHED_PRICE: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Accuracy {
    /// Enough to compare commitments. What a similar dispatch has solved is reused.
    Search,
    /// The same, with every outage and error tried afresh.
    Survey,
    /// The same, and outages that this commitment cannot meet are given up.
    Concession,
    /// What is reported: the same, in long spans.
    Final,
}

/// What to dispatch, and how.
#[derive(Clone, Copy)]
pub(crate) struct Evaluation<'e> {
    pub on: &'e Commitment,
    /// The dispatch of a similar commitment. If that is secured, so is this one.
    pub near: Option<&'e Scored>,
    /// The outputs that a MILP planned, by unit and period, for the windows and the stores' paths.
    pub planned_mw: Option<&'e [Vec<f64>]>,
    pub accuracy: Accuracy,
    pub effort: Effort,
    /// If there is one, idle units offer their range at this multiple of what running would cost.
    pub premium: Option<f64>,
    /// Periods that cost more than this apart are not worth joining.
    pub cutoff: f64,
}

impl<'e> Evaluation<'e> {
    pub fn new(
        on: &'e Commitment,
        near: Option<&'e Scored>,
        accuracy: Accuracy,
        effort: Effort,
    ) -> Self {
        Self { on, near, planned_mw: None, accuracy, effort, premium: None, cutoff: f64::INFINITY }
    }
}

/// How the horizon is cut.
#[derive(Clone, Copy)]
pub(super) struct Spans {
    pub length: usize,
    pub shift: usize,
}

impl Spans {
    /// Whether a period is in the same span as the one before.
    pub fn joins(self, period: usize) -> bool {
        period > 0 && !(period + self.shift).is_multiple_of(self.length)
    }
}

impl Problem<'_> {
    pub fn evaluate(&self, asked: Evaluation<'_>, control: &Control) -> Result<Scored, Unscored> {
        let held = self.with_stores_held(asked, control);
        if !self.has_stores() {
            return held;
        }
        match held {
            Ok(held) => Ok(self.free_stores(asked, held, control)),
            Err(Unscored::Stopped) => Err(Unscored::Stopped),
            Err(_) => self.lean_on_stores(asked, control),
        }
    }

    /// The dispatch of a commitment on its own, with no regard to security.
    pub fn score(
        &self,
        on: &Commitment,
        effort: Effort,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        self.evaluate(Evaluation::new(on, None, Accuracy::Final, effort), control)
    }

    fn with_stores_held(
        &self,
        asked: Evaluation<'_>,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let (tuning, whole) = (&self.tuning, Spans { length: self.periods, shift: 0 });
        if tuning.search_span >= self.periods || !self.has_ramps() {
            return self.sweep(asked, whole, control);
        }
        // Windows need a dispatch to lie around.
        let unjoined = Evaluation { cutoff: f64::NEG_INFINITY, ..asked };
        let apart =
            asked.near.is_none().then(|| self.sweep(unjoined, whole, control)).transpose()?;
        let asked = Evaluation { near: asked.near.or(apart.as_ref()), ..asked };
        let first = self.sweep(asked, Spans { length: tuning.search_span, shift: 0 }, control);
        let mut best = match first {
            first if asked.accuracy != Accuracy::Final => return first,
            Err(Unscored::Periods(_) | Unscored::Ramps(_)) => {
                return self.sweep(asked, whole, control);
            }
            first => first?,
        };
        let (length, (sweeps, least_gain)) = (tuning.final_span, tuning.final_sweeps);
        for sweep in 0..if length >= self.periods { 1 } else { sweeps } {
            let again =
                Evaluation { near: Some(&best), effort: Effort::Quick, planned_mw: None, ..asked };
            let spans = Spans { length, shift: sweep * length / 2 };
            let next = self.sweep(again, spans, control);
            // A secure dispatch that was cut short may not know all that it breaks.
            let Some(next) = next.ok().filter(|next| !next.is_secured() || !control.should_stop())
            else {
                continue;
            };
            let has_gained = next.objective < best.objective - least_gain * best.objective.abs();
            if next.beats_at_last(&best) {
                best = next;
            }
            if !has_gained {
                break;
            }
        }
        Ok(best)
    }

    /// One dispatch of every span.
    fn sweep(
        &self,
        asked: Evaluation<'_>,
        spans: Spans,
        control: &Control,
    ) -> Result<Scored, Unscored> {
        let (wanted_mw, is_changed) = self.wanted_outputs(asked);
        let fleets = self.hold(asked.on, wanted_mw, |period| spans.joins(period));
        let solve = |period: usize| {
            let known = asked.near.map(|near| &near.apart[period]);
            match known.filter(|known| {
                !is_changed[period] && self.still_holds(asked, period, &fleets[period], known)
            }) {
                Some(known) => Ok(known.clone()),
                None => self.solve_apart(asked, period, &fleets[period], control),
            }
        };
        let apart = self.scored(asked.on, self.for_each_period(control, solve)?);
        let has_joins = self.has_ramps() && spans.length > 1;
        if has_joins && (apart.borrows() || apart.objective > self.cutoff(asked)) {
            return Ok(Scored { meets_ramps: false, ..apart });
        }
        self.join_periods(asked, spans, &fleets, apart, control)
    }

    pub(super) fn cutoff(&self, asked: Evaluation<'_>) -> f64 {
        let doubt = if self.has_stores() { self.tuning.store_doubt } else { 0.0 };
        asked.cutoff * (1.0 + doubt.copysign(asked.cutoff))
    }

    /// Whether a period of a similar dispatch, with the same units, will do.
    fn still_holds(
        &self,
        asked: Evaluation<'_>,
        period: usize,
        fleet: &Fleet,
        known: &SolvedPeriod,
    ) -> bool {
        let is_allowed = (asked.premium.is_some() || known.borrowed.is_empty())
            && (matches!(asked.effort, Effort::Elastic(_)) || known.dispatch.imbalances.is_empty());
        is_allowed
            && match asked.accuracy {
                Accuracy::Search => self.admits(period, fleet, &known.dispatch.p_mw),
                Accuracy::Survey | Accuracy::Concession | Accuracy::Final => {
                    known.pool.is_none() && known.fleet == *fleet
                }
            }
    }

    fn solve_apart(
        &self,
        asked: Evaluation<'_>,
        period: usize,
        fleet: &Fleet,
        control: &Control,
    ) -> Result<Arc<SolvedPeriod>, Stop> {
        let (warm, offers) =
            (asked.near.map(|near| &near.periods[period]), self.elastic_offers(asked, period));
        let given = Given {
            elastic_offers: &offers,
            warm: warm.map(Arc::as_ref),
            ..Given::new(period, fleet)
        };
        match (self.solve_span(&[given], self.held_phase(asked), asked.effort, control), warm) {
            (Ok(mut solved), _) => Ok(Arc::new(solved.remove(0))),
            // At the end, a period that there was no time for stays as it was.
            (Err(Stop::Interrupted), Some(warm))
                if asked.accuracy == Accuracy::Final
                    && self.admits(period, fleet, &warm.dispatch.p_mw) =>
            {
                Ok(warm.clone())
            }
            (Err(stop), _) => Err(stop),
        }
    }

    /// No outage is given up before the stores are free.
    pub(super) fn held_phase(&self, asked: Evaluation<'_>) -> Phase {
        match asked.accuracy {
            Accuracy::Concession | Accuracy::Final if self.has_stores() => Phase::Survey,
            accuracy => accuracy.into(),
        }
    }

    pub fn fleets(&self, on: &Commitment) -> Vec<Fleet> {
        let by_unit: Vec<_> =
            self.units.iter().zip(on).map(|(unit, on)| unit.windows(on)).collect();
        (0..self.periods)
            .map(|period| by_unit.iter().map(|windows| windows[period]).collect())
            .collect()
    }

    pub fn switching_costs(&self, on: &Commitment) -> (f64, f64) {
        let each = self.instance.units.iter().zip(on).map(|(unit, on)| unit.switching_costs(on));
        each.fold((0.0, 0.0), |sum, costs| (sum.0 + costs.0, sum.1 + costs.1))
    }

    pub fn unit_prices(&self, solved: &SolvedPeriod, row: usize) -> UnitPrices {
        let at_bus = |row: usize| {
            self.network.generator_buses[row]
                .map_or(Complex::ZERO, |bus| solved.dispatch.prices[bus])
        };
        let earnings =
            |row: usize| solved.pool.as_ref().map_or((0.0, 0.0), |pool| pool.earnings(row));
        let energy = self.tied_price(row, solved.period, |row| at_bus(row).re + earnings(row).0);
        UnitPrices {
            period: solved.period,
            power: Complex::new(energy, at_bus(row).im),
            reserve: solved.reserve_price,
            standing: earnings(row).1,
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
        Scored { on: on.clone(), apart: periods.clone(), periods, meets_ramps: true, objective }
    }
}

impl From<Accuracy> for Phase {
    fn from(accuracy: Accuracy) -> Self {
        match accuracy {
            Accuracy::Search => Self::Search,
            Accuracy::Survey => Self::Survey,
            Accuracy::Concession | Accuracy::Final => Self::Final,
        }
    }
}
