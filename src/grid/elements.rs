//! Buses and branches in the form that solvers use.

use super::Complex;

/// What a power flow holds fixed at a bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Pq,
    Pv,
    Reference,
    /// Isolated or stranded: no voltage and no equations.
    Dead,
}

impl Role {
    /// Whether the active and the reactive injection are given.
    pub fn given(self) -> [bool; 2] {
        [matches!(self, Self::Pq | Self::Pv), self == Self::Pq]
    }

    pub fn holds_voltage(self) -> bool {
        matches!(self, Self::Pv | Self::Reference)
    }
}

/// One end of a branch. The current into it is `own * V[bus] + mutual * V[other_bus]`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct End {
    /// The branch's row in the case.
    pub branch: usize,
    pub bus: usize,
    pub other_bus: usize,
    pub own: Complex,
    pub mutual: Complex,
    /// Infinite where there is no limit.
    pub rating_pu: f64,
    /// The most that this bus's angle may lead the other's; infinite where there is no limit.
    pub max_lead_rad: f64,
}

impl End {
    pub fn current(&self, voltages: &[Complex]) -> Complex {
        self.own * voltages[self.bus] + self.mutual * voltages[self.other_bus]
    }

    pub fn power(&self, voltages: &[Complex]) -> Complex {
        voltages[self.bus] * self.current(voltages).conj()
    }
}

/// The series data of a branch, for models that do not use admittances.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Series {
    pub impedance: Complex,
    pub tap: f64,
    pub shift_rad: f64,
    /// The equal circuits that it stands for.
    pub circuits: usize,
}
