//! The scenarios that a commitment is judged in, and its expected AC cost. A plain day is one
//! scenario of weight 1.
//!
//! A redispatch knows the whole day and may curtail early, so ramps matter little beyond the
//! windows that they imply: each period of a stratum is solved on its own. The forecast must still
//! be dispatched with its ramps, its reserve and its security.

use std::sync::Arc;

use super::strata::Layer;
use crate::commitment::dispatch::{Fleet, Scored, SolvedPeriod};
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::parallel;

/// Beside strata, the forecast's running cost counts for this little. What it leaves unserved
/// still counts in full.
const FORECAST_WEIGHT: f64 = 0.01;

/// One period of the forecast, or of a stratum.
#[derive(Clone, Copy)]
pub(crate) struct Outlook<'a> {
    pub problem: &'a Problem<'a>,
    pub period: usize,
    pub weight: f64,
    /// Penalties count this many times as much as running costs.
    pub penalty_factor: f64,
}

impl Outlook<'_> {
    /// What becomes of a unit's window under the forecast. Stores keep their paths.
    pub fn window(&self, row: usize, window: Option<Window>) -> Option<Window> {
        let unit = &self.problem.units[row];
        let follows_weather = unit.is_profiled() && self.problem.store_at(row).is_none();
        window.map(
            |window| if follows_weather { unit.window(self.period, None, None) } else { window },
        )
    }

    /// Its dispatch with the forecast's units. Balances may be missed, but nothing is borrowed.
    pub fn solve(
        &self,
        fleet: &Fleet,
        warm: Option<&SolvedPeriod>,
        control: &Control,
    ) -> Option<SolvedPeriod> {
        let fleet =
            fleet.iter().enumerate().map(|(row, &window)| self.window(row, window)).collect();
        self.problem.solve_period(self.period, &fleet, warm, self.problem.elastic(), control).ok()
    }

    /// Its part of the expected cost. If it cannot be solved, it loses its load.
    pub fn cost(&self, solved: Option<&SolvedPeriod>) -> f64 {
        let problem = self.problem;
        let lost =
            problem.period_h * problem.shed_price * problem.instance.load_mw(self.period).abs();
        let running =
            solved.map_or(0.0, |solved| problem.period_h * solved.dispatch.generation_cost);
        let penalties = solved.map_or(lost, |solved| solved.objective - running);
        self.weight * (running + self.penalty_factor * penalties)
    }
}

pub(crate) struct Recourse<'a> {
    pub forecast: &'a Problem<'a>,
    strata: &'a [Problem<'a>],
    /// By period, and the forecast first within each.
    pub outlooks: Vec<Vec<Outlook<'a>>>,
}

/// A commitment with a dispatch in each outlook.
#[derive(Clone)]
pub(crate) struct Trial {
    pub forecast: Scored,
    /// By period and outlook. `None` where the solver failed.
    pub solved: Vec<Vec<Option<Arc<SolvedPeriod>>>>,
    pub expected_cost: f64,
}

impl Trial {
    /// Schedules come first, and then cheap ones.
    pub fn beats(&self, other: &Self) -> bool {
        let rank = |trial: &Self| (!trial.forecast.is_schedule(), trial.expected_cost);
        rank(self) < rank(other)
    }
}

impl Layer {
    pub(crate) fn problem(&self, control: &Control) -> Result<Problem<'_>> {
        Problem::new(&self.instance, &control.silent())
    }
}

impl<'a> Recourse<'a> {
    /// `strata` has the problem of each layer.
    pub fn new(forecast: &'a Problem<'a>, layers: &[Layer], strata: &'a [Problem<'a>]) -> Self {
        let weight = if layers.is_empty() { 1.0 } else { FORECAST_WEIGHT };
        let of_period = |period: usize| {
            let first =
                Outlook { problem: forecast, period, weight, penalty_factor: weight.recip() };
            let others = layers.iter().zip(strata).map(|(layer, problem)| Outlook {
                problem,
                period,
                weight: (1.0 - weight) * layer.weights[period],
                penalty_factor: 1.0,
            });
            [first].into_iter().chain(others.filter(|outlook| outlook.weight > 0.0)).collect()
        };
        Self { forecast, strata, outlooks: (0..forecast.periods).map(of_period).collect() }
    }

    pub fn has_strata(&self) -> bool {
        !self.strata.is_empty()
    }

    /// In AC solves of one period.
    pub fn work(&self) -> f64 {
        self.forecast.work() + self.strata.iter().map(Problem::work).sum::<f64>()
    }

    /// Adds the strata to the forecast's dispatch. Only periods that differ from `near` are solved.
    pub fn complete(&self, forecast: Scored, near: Option<&Trial>, control: &Control) -> Trial {
        let fleets = self.forecast.fleets_at(&forecast);
        let known =
            near.filter(|_| self.has_strata()).map(|near| self.forecast.fleets_at(&near.forecast));
        let of_period = |outlooks: &Vec<Outlook<'_>>| -> Vec<_> {
            let period = outlooks[0].period;
            let solve = |(index, outlook): (usize, &Outlook<'_>)| {
                let earlier = near.and_then(|near| near.solved[period][index].as_ref());
                if index == 0 {
                    Some(forecast.periods[period].clone())
                } else if earlier.is_some()
                    && known.as_ref().is_some_and(|known| known[period] == fleets[period])
                {
                    earlier.cloned()
                } else {
                    outlook.solve(&fleets[period], earlier.map(Arc::as_ref), control).map(Arc::new)
                }
            };
            parallel::map(outlooks.iter().enumerate(), solve).collect()
        };
        let solved: Vec<Vec<_>> = parallel::map(&self.outlooks, of_period).collect();
        let each = self.outlooks.iter().flatten().zip(solved.iter().flatten());
        let running: f64 = each.map(|(outlook, solved)| outlook.cost(solved.as_deref())).sum();
        let (starts, stops) = self.forecast.switching_costs(&forecast.on);
        Trial { forecast, solved, expected_cost: starts + stops + running }
    }
}
