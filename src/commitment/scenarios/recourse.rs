//! The expected AC cost of a commitment: each period on its own, in each of its strata.
//!
//! A redispatch knows the whole day and may curtail early, so ramps matter little beyond the
//! windows that they imply. The forecast must still be dispatched with its ramps and reserve.

use std::sync::Arc;

use super::strata::Layer;
use crate::commitment::dispatch::{Fleet, SolvedPeriod};
use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Instance};
use crate::control::Control;
use crate::error::Result;
use crate::opf::Effort;
use crate::parallel;

/// One period of the forecast, or of a stratum.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    pub period: usize,
    /// Among the problems. The forecast's is the first.
    pub problem: usize,
    /// Its probability; 0 for the forecast, which is only a constraint.
    pub weight: f64,
}

pub(super) struct Recourse<'a> {
    pub problems: Vec<Problem<'a>>,
    /// By period, and the forecast first within each.
    pub outlooks: Vec<Outlook>,
}

/// A commitment with a dispatch in each outlook.
#[derive(Clone)]
pub(super) struct Evaluated {
    pub on: Commitment,
    pub fleets: Vec<Fleet>,
    /// `None` where the solver failed.
    pub solved: Vec<Option<Arc<SolvedPeriod>>>,
    pub expected_cost: f64,
}

impl Outlook {
    pub fn is_forecast(&self) -> bool {
        self.problem == 0
    }
}

impl<'a> Recourse<'a> {
    pub fn new(forecast: &'a Instance, layers: &'a [Layer], control: &Control) -> Result<Self> {
        let instances = [forecast].into_iter().chain(layers.iter().map(|layer| &layer.instance));
        let mut problems: Vec<Problem<'a>> =
            instances.map(|own| Problem::new(own, &control.silent())).collect::<Result<_>>()?;
        let all_on = problems[0].all_on();
        problems[0].keep_free_units_on();
        problems[0].serve_load_before_hopeless_reserve(&all_on);
        let mut outlooks = Vec::new();
        for period in 0..problems[0].periods {
            let weights = [0.0].into_iter().chain(layers.iter().map(|own| own.weights[period]));
            let used =
                weights.enumerate().filter(|&(problem, weight)| problem == 0 || weight > 0.0);
            outlooks.extend(used.map(|(problem, weight)| Outlook { period, problem, weight }));
        }
        Ok(Self { problems, outlooks })
    }

    pub fn forecast(&self) -> &Problem<'a> {
        &self.problems[0]
    }

    /// What becomes of a unit's window under the forecast.
    pub fn window(&self, outlook: &Outlook, row: usize, window: Option<Window>) -> Option<Window> {
        let unit = &self.problems[outlook.problem].units[row];
        window.map(
            |own| if unit.is_profiled() { unit.window(outlook.period, None, None) } else { own },
        )
    }

    /// An outlook that cannot be solved loses its load.
    pub fn cost(&self, outlook: &Outlook, solved: Option<&SolvedPeriod>) -> f64 {
        let problem = &self.problems[outlook.problem];
        let lost = problem.period_h * problem.shed_price * problem.instance.load_mw(outlook.period);
        solved.map_or(lost, |solved| solved.objective)
    }

    /// Solves only the periods that differ from `known`. `None` if time runs out.
    pub fn evaluate(
        &self,
        on: &Commitment,
        known: Option<&Evaluated>,
        control: &Control,
    ) -> Option<Evaluated> {
        let fleets = self.forecast().fleets(on);
        let solve = |(index, outlook): (usize, &Outlook)| {
            let (problem, period) = (&self.problems[outlook.problem], outlook.period);
            let earlier = known.and_then(|known| known.solved[index].as_ref());
            if known.is_some_and(|known| known.fleets[period] == fleets[period]) {
                return earlier.cloned();
            } else if control.should_stop() {
                return None;
            }
            let windows = fleets[period].iter().enumerate();
            let fleet = windows.map(|(row, &own)| self.window(outlook, row, own)).collect();
            let warm = earlier.map(|own| &**own);
            problem
                .solve_period(period, &fleet, warm, problem.elastic(), control)
                .ok()
                .map(Arc::new)
        };
        let solved: Vec<_> = parallel::map(self.outlooks.iter().enumerate(), solve).collect();
        let (starts, stops) = self.forecast().switching_costs(on);
        let costs = self.outlooks.iter().zip(&solved);
        let running: f64 =
            costs.map(|(own, solved)| own.weight * self.cost(own, solved.as_deref())).sum();
        let expected_cost = starts + stops + running;
        (!control.should_stop()).then(|| Evaluated {
            on: on.clone(),
            fleets,
            solved,
            expected_cost,
        })
    }

    /// In each period, what the forecast pays for shed load and short reserve, in $; infinite with
    /// no AC solution. It is found with the periods apart, or else within the ramps.
    pub fn forecast_penalties(&self, evaluated: &Evaluated, ramps: Option<&Control>) -> Vec<f64> {
        let problem = self.forecast();
        let forecasts =
            self.outlooks.iter().zip(&evaluated.solved).filter(|own| own.0.is_forecast());
        let mut periods: Vec<_> = forecasts.map(|own| own.1.clone()).collect();
        if let Some((control, apart)) = ramps.zip(periods.iter().cloned().collect()) {
            periods = match problem.join_periods(&evaluated.on, apart, None, Effort::Quick, control)
            {
                Ok(joined) => joined.periods.into_iter().map(Some).collect(),
                Err(_) => vec![None; problem.periods],
            };
        }
        let penalty = |solved: Option<Arc<SolvedPeriod>>| {
            let balanced = solved.filter(|own| own.dispatch.imbalances.is_empty());
            balanced.map_or(f64::INFINITY, |own| {
                own.objective - problem.period_h * own.dispatch.generation_cost
            })
        };
        periods.into_iter().map(penalty).collect()
    }
}
