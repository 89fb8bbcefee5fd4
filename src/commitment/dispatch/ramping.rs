//! How a dispatch stands to the ramps, and the reserve that they leave it.

use std::sync::Arc;

use super::solved::{Fleet, SolvedPeriod, TOLERANCE_MW};
use crate::commitment::problem::Problem;

/// How a period's dispatch stands to the one before it.
#[derive(Clone, Default)]
pub(super) struct Ramping {
    pub reserve_mw: f64,
    /// The units that break a ramp.
    pub broken: Vec<usize>,
    /// The units whose reserve a ramp limits.
    pub limited: Vec<usize>,
}

impl Problem<'_> {
    pub(super) fn ramping(&self, fleets: &[Fleet], periods: &[Arc<SolvedPeriod>]) -> Vec<Ramping> {
        let of_period = |(period, fleet): (usize, &Fleet)| {
            let mut ramping = Ramping::default();
            for (row, unit) in self.units.iter().enumerate() {
                let Some(window) = fleet[row] else { continue };
                let p_mw = periods[period].dispatch.p_mw[row];
                let mut spare_mw = window.ceiling_mw.map_or(0.0, |ceiling_mw| ceiling_mw - p_mw);
                if period > 0 && fleets[period - 1][row].is_some() {
                    let rise_mw = p_mw - periods[period - 1].dispatch.p_mw[row];
                    if (rise_mw - unit.ramp_up_mw).max(-rise_mw - unit.ramp_down_mw) > TOLERANCE_MW
                    {
                        ramping.broken.push(row);
                    } else if unit.ramp_up_mw - rise_mw < spare_mw {
                        ramping.limited.push(row);
                    }
                    spare_mw = spare_mw.min(unit.ramp_up_mw - rise_mw);
                }
                ramping.reserve_mw += spare_mw.max(0.0);
            }
            ramping
        };
        fleets.iter().enumerate().map(of_period).collect()
    }
}
