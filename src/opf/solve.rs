//! Chooses the solver for a program.

use serde::Deserialize;

use super::program::{Point, Program};
use super::{ipm, pounce};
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

/// How hard to try before saying that there is no solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effort {
    /// For a search, where a miss only passes over one candidate.
    Quick,
    Full(NlpSolver),
}

impl Program<'_> {
    /// A local optimum, or `None` if no solver found one or `control` stopped them.
    pub fn solve(&mut self, effort: Effort, control: &Control) -> Option<Point> {
        self.entries.sort_by_key(|entry| entry.0);
        if !self.price_scale.is_normal() {
            self.price_scale = self.network.base_mva;
        }
        if effort != Effort::Full(NlpSolver::Pounce)
            && let Some(point) = ipm::solve(self, effort != Effort::Quick, control)
        {
            return Some(point);
        }
        (effort != Effort::Quick && !control.should_stop()).then(|| pounce::solve(self, control))?
    }
}
