//! The linear stand-ins for the network that plug into the MILP, one per file.

mod centre;
mod copper;
mod cut_rows;
mod dc;
mod limits;
mod linearised;
mod secured;

pub(crate) use centre::Fitting;
pub(crate) use copper::Copper;
pub(crate) use dc::Dc;
pub(crate) use linearised::Linearised;
pub(crate) use secured::Secured;

use super::formulation::Formulation;
use crate::commitment::cuts::BendersCuts;
use crate::commitment::dispatch::Scored;
use crate::error::Result;

pub(crate) trait NetworkModel {
    /// Adds the balance, and every row known to be needed, to a fresh formulation.
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()>;

    /// Adds the rows that a solution violates. Returns whether there were any.
    fn add_violated_rows(&mut self, _milp: &mut Formulation<'_>, _values: &[f64]) -> Result<bool> {
        Ok(false)
    }

    /// Takes the newest Benders cuts, if it learns from AC dispatches.
    fn take_cuts(&mut self, _cuts: &BendersCuts) {}

    fn recentre(&mut self, _scored: &Scored) -> Result<()> {
        Ok(())
    }

    /// Brings a formulation that has this model's rows up to date with its new centres. Returns
    /// false if it takes a fresh formulation.
    fn update_rows(&mut self, _milp: &mut Formulation<'_>) -> bool {
        true
    }
}
