//! The linear stand-ins for the network that plug into the MILP, one per file.

mod centre;
mod copper;
mod dc;
mod dispatch_cut;
mod limits;
mod linearised;
mod secured;

pub(crate) use copper::Copper;
pub(crate) use dc::Dc;
pub(crate) use linearised::Linearised;
pub(crate) use secured::Secured;

use super::formulation::Formulation;
use crate::commitment::dispatch::Scored;
use crate::error::Result;

pub(crate) trait NetworkModel {
    /// Adds the balance, and every row known to be needed, to a fresh formulation.
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()>;

    /// Adds the rows that a solution violates. Returns whether there were any.
    fn add_violated_rows(&mut self, _milp: &mut Formulation<'_>, _values: &[f64]) -> Result<bool> {
        Ok(false)
    }

    /// Whether it learns from AC dispatches, so that the MILP is worth solving again.
    fn adapts(&self) -> bool {
        false
    }

    fn recentre(&mut self, _scored: &Scored) -> Result<()> {
        Ok(())
    }

    /// Brings a formulation that has this model's rows up to date with its new centres. Returns
    /// false if it takes a fresh formulation.
    fn update_rows(&mut self, _milp: &mut Formulation<'_>) -> bool {
        !self.adapts()
    }
}
