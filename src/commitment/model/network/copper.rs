//! No network: generation equals load in each island, (10b).

use super::{Formulation, NetworkModel};
use crate::error::Result;

pub(crate) struct Copper;

impl NetworkModel for Copper {
    fn add_rows(&mut self, milp: &mut Formulation<'_>) -> Result<()> {
        (0..milp.problem.periods)
            .for_each(|period| milp.add_balance(period, Some(milp.problem.shed_price)));
        Ok(())
    }
}
