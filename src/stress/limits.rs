//! The limits that hold after a disturbance, and which of them a settled network breaks.

use super::{BrokenLimit, LimitKind, Security};
use crate::grid::{Case, Network};
use crate::powerflow::{Disturbance, Measure, Response, Settled};

/// A limit breaks when it is passed by more than this.
const RATING_TOLERANCE: f64 = 1e-3;
const VOLTAGE_TOLERANCE_PU: f64 = 1e-4;
const BALANCE_TOLERANCE_MW: f64 = 0.1;

#[derive(Clone, Debug)]
pub(crate) struct Limits {
    /// By branch end; infinite where there is none.
    pub ratings_pu: Vec<f64>,
    /// By bus.
    pub vm_pu: Vec<(f64, f64)>,
}

/// A limit that is broken.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Breach {
    pub kind: LimitKind,
    /// The row of a branch or bus, or the index of an island.
    pub place: usize,
    /// A share of the rating, p.u. of voltage, or MW.
    pub excess: f64,
}

impl Limits {
    pub fn normal(_case: &Case, network: &Network) -> Self {
        Self {
            ratings_pu: network.ends.iter().map(|end| end.rating_pu).collect(),
            vm_pu: network.vm_limits.clone(),
        }
    }

    pub fn emergency(case: &Case, network: &Network, security: &Security) -> Self {
        let rating_pu = |row: usize| match case.branches[row].rating_after_outage_mva() {
            ..=0.0 => f64::INFINITY,
            mva => security.emergency_rating * mva / case.base_mva,
        };
        let band = security.emergency_voltage_pu;
        Self {
            ratings_pu: network.ends.iter().map(|end| rating_pu(end.branch)).collect(),
            vm_pu: network.vm_limits.iter().map(|(low, high)| (low - band, high + band)).collect(),
        }
    }

    /// What breaks under the whole of a disturbance. `settled` is `None` with no solution.
    pub fn breaches(
        &self,
        network: &Network,
        response: &Response,
        disturbance: &Disturbance,
        settled: Option<&Settled>,
    ) -> Vec<Breach> {
        let Some(settled) = settled else {
            return vec![Breach { kind: LimitKind::NoSolution, place: 0, excess: 1.0 }];
        };
        let (voltages, mut found) = (&settled.voltages, Vec::new());
        let cut_off = network.cut_off(&disturbance.branches);
        // Parallel circuits that remain have the loading that all would have at these voltages.
        for (line, ends) in network.ends.chunks_exact(2).enumerate() {
            let (place, rating) = (ends[0].branch, self.ratings_pu[2 * line]);
            if rating.is_infinite() {
                continue;
            }
            let squared =
                ends[0].power(voltages).norm_sqr().max(ends[1].power(voltages).norm_sqr());
            if squared > (rating * (1.0 + RATING_TOLERANCE)).powi(2)
                && !network.opens(&disturbance.branches, 2 * line)
                && !cut_off.holds(ends[0].bus)
            {
                let excess = squared.sqrt() / rating - 1.0;
                found.push(Breach { kind: LimitKind::Flow, place, excess });
            }
        }
        for (place, (voltage, (low, high))) in voltages.iter().zip(&self.vm_pu).enumerate() {
            let vm = if cut_off.holds(place) { 0.0 } else { voltage.norm_sqr().sqrt() };
            if vm - high > VOLTAGE_TOLERANCE_PU {
                found.push(Breach { kind: LimitKind::HighVoltage, place, excess: vm - high });
            } else if vm > 0.0 && low - vm > VOLTAGE_TOLERANCE_PU {
                found.push(Breach { kind: LimitKind::LowVoltage, place, excess: low - vm });
            }
        }
        for island in 0..network.islands.len() {
            for (kind, measure) in [
                (LimitKind::Shortage, Measure::Shortage { island }),
                (LimitKind::Surplus, Measure::Surplus { island }),
            ] {
                let excess = response.value(disturbance, 1.0, settled, measure) * network.base_mva;
                if excess > BALANCE_TOLERANCE_MW {
                    found.push(Breach { kind, place: island, excess });
                }
            }
        }
        found
    }

    /// Orders breaches of different kinds: no solution comes first, then imbalances by their MW,
    /// then flows by their share of the rating and voltages by their share of the range.
    pub(super) fn severity(&self, breach: &Breach) -> (u8, f64) {
        match breach.kind {
            LimitKind::NoSolution => (2, 0.0),
            LimitKind::Shortage | LimitKind::Surplus => (1, breach.excess),
            LimitKind::Flow => (0, breach.excess),
            LimitKind::HighVoltage | LimitKind::LowVoltage => {
                let (low, high) = self.vm_pu[breach.place];
                (0, breach.excess / (high - low).clamp(0.02, 0.5))
            }
        }
    }
}

impl Breach {
    pub fn described(&self, case: &Case, network: &Network) -> BrokenLimit {
        let limit = match self.kind {
            LimitKind::NoSolution => "no solution".into(),
            LimitKind::Flow => case.branch_label(self.place),
            LimitKind::HighVoltage | LimitKind::LowVoltage => {
                format!("bus {}", network.numbers[self.place])
            }
            _ if network.islands.len() == 1 => "balance".into(),
            _ => {
                let reference = network.islands[self.place].reference;
                format!("balance of the island of bus {}", network.numbers[reference])
            }
        };
        BrokenLimit { limit, kind: self.kind, excess: self.excess }
    }
}
