//! What is assumed where a network gives no reactive range or no voltage limits.

use serde::{Deserialize, Serialize};

use super::Case;
use crate::error::{Result, require};

/// Voltage limits at or beyond these are none.
const OPEN_VM_PU: (f64, f64) = (0.0, 2.0);

/// What was assumed where the network gave no reactive range or no voltage limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Assumptions {
    /// A unit or store gives or absorbs the MVAr of this power factor at its rating.
    pub power_factor: Option<f64>,
    /// The lowest and the highest voltage of a bus.
    pub voltage_range_pu: Option<(f64, f64)>,
}

impl Assumptions {
    pub(crate) fn validate(&self) -> Result<()> {
        if let Some(factor) = self.power_factor {
            require!(
                factor > 0.0 && factor <= 1.0,
                "the power factor is {factor}; give one above 0 and at most 1, such as 0.95"
            );
        }
        if let Some((low, high)) = self.voltage_range_pu {
            require!(
                OPEN_VM_PU.0 < low && low <= high && high < OPEN_VM_PU.1,
                "the voltage range is {low} to {high}; give the lowest and the highest in p.u., such as 0.95,1.05"
            );
        }
        Ok(())
    }

    /// The MVAr that go with a rating. With no power factor there is no limit.
    pub(crate) fn reactive_mvar(&self, rating_mw: f64) -> f64 {
        match self.power_factor {
            Some(1.0) => 0.0,
            Some(factor) => rating_mw.abs() * factor.acos().tan(),
            None => f64::INFINITY,
        }
    }

    /// A bus's limits, each replaced if it is none.
    pub(crate) fn vm_limits_pu(&self, (low, high): (f64, f64)) -> (f64, f64) {
        let Some(range) = self.voltage_range_pu else { return (low, high) };
        let assumed_high = if high >= OPEN_VM_PU.1 { range.1.max(low) } else { high };
        (if low <= OPEN_VM_PU.0 { range.0.min(assumed_high) } else { low }, assumed_high)
    }
}

impl Case {
    /// Fills in what the case leaves open. Returns how many generators and buses that changed.
    pub(crate) fn assume(&mut self, assumed: Assumptions) -> [usize; 2] {
        let mut changed = [0; 2];
        for unit in &mut self.generators {
            let mvar = assumed.reactive_mvar(unit.p_max_mw.max(-unit.p_min_mw));
            let is_open = unit.q_min_mvar.is_infinite() && unit.q_max_mvar.is_infinite();
            // A condenser has no rating in MW to go by.
            if is_open && mvar.is_finite() && (unit.p_min_mw, unit.p_max_mw) != (0.0, 0.0) {
                (unit.q_min_mvar, unit.q_max_mvar) = (-mvar, mvar);
                changed[0] += 1;
            }
        }
        for bus in &mut self.buses {
            let limits = assumed.vm_limits_pu((bus.vm_min_pu, bus.vm_max_pu));
            changed[1] += usize::from(limits != (bus.vm_min_pu, bus.vm_max_pu));
            (bus.vm_min_pu, bus.vm_max_pu) = limits;
        }
        changed
    }
}
