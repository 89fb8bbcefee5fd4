//! `cbla count`.

use super::{Answer, Session, print};
use crate::commitment::count;
use crate::error::Result;

/// Count the valid on/off sequences, exactly
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla count --hours 5 --min-run 2 --units 6")]
pub(super) struct Args {
    /// The length of the horizon
    #[arg(long, value_name = "T")]
    hours: usize,
    /// The minimum up and down time, in hours
    #[arg(long, value_name = "D")]
    min_run: usize,
    /// The number of units
    #[arg(long, value_name = "G", default_value_t = 1)]
    units: usize,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let count = count(self.hours, self.min_run, self.units)?;
        session.answer(&count, || {
            print::facts([("per unit", count.per_unit.clone()), ("total", count.total.clone())])
        })
    }
}
