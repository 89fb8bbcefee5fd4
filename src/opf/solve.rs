//! Chooses the solver for a program.

use serde::Deserialize;

use super::ipm::{self, Start};
use super::program::{Point, Program};
use super::stop::Stop;
use super::{elastic, pounce};
use crate::control::Control;

/// Which solver takes the AC problem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NlpSolver {
    /// The built-in interior-point method, and POUNCE where that does not converge.
    #[default]
    Auto,
    /// POUNCE, a port of Ipopt, alone.
    Pounce,
}

/// How hard to try, and what to do where the balances cannot be met.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effort {
    /// For a search, where a miss only passes over one candidate.
    Quick,
    /// For a program that is known to have a solution.
    Persistent,
    /// For a search that needs a direction: balances may be missed, at this price in $/MVAh.
    Elastic(f64),
    /// Ends with a solution, with the least imbalance, or with every solver tried.
    Full(NlpSolver),
}

impl Effort {
    pub const THOROUGH: Self = Self::Full(NlpSolver::Auto);
}

impl Program<'_> {
    /// A local optimum, or why none was found.
    pub fn solve(&mut self, effort: Effort, control: &Control) -> Result<Point, Stop> {
        self.entries.sort_by_key(|entry| entry.0);
        if !self.price_scale.is_normal() {
            self.price_scale = self.base_mva;
        }
        match effort {
            Effort::Quick => ipm::solve(self, &[Start::Warm, Start::Cold], control),
            Effort::Persistent => {
                ipm::solve(self, &[Start::Warm, Start::Cold, Start::Cautious], control)
            }
            Effort::Elastic(price) => {
                // Slack on every bus is slow, and most programs need none.
                if self.guess.imbalances.is_empty()
                    && let Ok(point) = ipm::solve(self, &[Start::Warm, Start::Cold], control)
                {
                    return Ok(point);
                }
                elastic::solve(self, price * self.base_mva, control)
            }
            Effort::Full(NlpSolver::Pounce) => {
                // Our own method may show that there is no solution, but gives none in POUNCE's name.
                pounce::solve(self, control).map_err(|stop| match elastic::decide(self, control) {
                    Err(infeasible @ Stop::Infeasible(_)) => infeasible,
                    _ => stop,
                })
            }
            Effort::Full(NlpSolver::Auto) => {
                let point = ipm::solve(self, &[Start::Warm, Start::Cold], control)
                    .or_else(|_| elastic::decide(self, control))
                    .or_else(|stop| match stop {
                        Stop::Infeasible(_) | Stop::Interrupted => Err(stop),
                        _ => ipm::solve(self, &[Start::Cautious], control)
                            .or_else(|_| pounce::solve(self, control)),
                    })?;
                Ok(ipm::leave_saddles(self, point, control))
            }
        }
    }
}
