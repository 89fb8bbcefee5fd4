//! The limits that hold after a disturbance, as one list in one unit: p.u. of power.

use crate::grid::Network;
use crate::powerflow::{Disturbance, Measure, Response, Settled};
use crate::stress::{Hazards, Limits};

/// 0.01 p.u. of voltage counts as 0.1 p.u. of power.
pub(super) const POWER_PER_VOLTAGE: f64 = 10.0;
/// How far inside a limit a row aims, and how far outside it a solution is accepted. The latter
/// is half of what counts as broken.
const RATING_SHARES: (f64, f64) = (1e-3, 5e-4);
const VOLTAGE_PU: (f64, f64) = (2e-4, 5e-5);
const ROOM_MW: (f64, f64) = (0.3, 0.05);

/// `weight * measure <= aim`. A flow stands for the larger of its branch's two.
#[derive(Clone, Copy, Debug)]
pub(super) struct Check {
    pub measure: Measure,
    pub weight: f64,
    pub aim: f64,
    /// The excess over the aim that is accepted.
    pub allowance: f64,
}

impl Check {
    pub fn is_of_room(&self) -> bool {
        matches!(self.measure, Measure::Shortage { .. } | Measure::Surplus { .. })
    }
}

/// The checks at the greatest ratings and, by period, their aims if any rating varies.
pub(super) struct Checks(pub Vec<Check>, Vec<Vec<f64>>);

impl Checks {
    pub fn new(hazards: &Hazards<'_>, is_after_outage: bool) -> Self {
        let periods =
            hazards.ratings.iter().map(|all| all.normal_mva.len().max(all.after_outage_mva.len()));
        let aims = |period: usize| {
            let checks = Self::list(&hazards.network, &hazards.limits_in(period, is_after_outage));
            checks.iter().map(|check| check.aim).collect()
        };
        let limits = if is_after_outage { &hazards.emergency } else { &hazards.normal };
        Self(
            Self::list(&hazards.network, limits),
            (0..periods.max().unwrap_or(0)).map(aims).collect(),
        )
    }

    fn list(network: &Network, limits: &Limits) -> Vec<Check> {
        let check = |measure, weight: f64, limit: f64, (inside, outside): (f64, f64)| Check {
            measure,
            weight,
            aim: weight * limit - weight.abs() * inside,
            allowance: weight.abs() * (inside + outside),
        };
        let voltages = network.live_buses().flat_map(|bus| {
            let (low, high) = limits.vm_pu[bus];
            [(1.0, high), (-1.0, low)].map(|(sign, limit)| {
                check(Measure::Voltage { bus }, sign * POWER_PER_VOLTAGE, limit, VOLTAGE_PU)
            })
        });
        let flows = limits.ratings_pu.iter().enumerate().step_by(2).map(|(end, &rating)| {
            let tolerances = (RATING_SHARES.0 * rating, RATING_SHARES.1 * rating);
            check(Measure::Flow { end }, 1.0, rating, tolerances)
        });
        let room_pu = (ROOM_MW.0 / network.base_mva, ROOM_MW.1 / network.base_mva);
        let rooms = (0..network.islands.len()).flat_map(|island| {
            [Measure::Shortage { island }, Measure::Surplus { island }]
                .map(|measure| check(measure, 1.0, 0.0, room_pu))
        });
        voltages.chain(flows).chain(rooms).filter(|check| check.aim.is_finite()).collect()
    }

    /// Each check's excess over its aim. It is minus infinity where the check does not apply.
    pub fn excesses(
        &self,
        period: usize,
        (network, response): (&Network, &Response<'_>),
        (disturbance, depth): (&Disturbance, f64),
        settled: &Settled,
        excesses: &mut Vec<f64>,
    ) {
        let (voltages, cut_off) = (&settled.voltages, network.cut_off(&disturbance.branches));
        let value = |measure: Measure| match measure {
            Measure::Voltage { bus } => {
                Some(voltages[bus].norm_sqr().sqrt()).filter(|&vm| vm > 0.0 && !cut_off.holds(bus))
            }
            Measure::Flow { end } => {
                let [near, far] = [end, end + 1].map(|own| network.ends[own].power(voltages));
                let is_lost = network.opens(&disturbance.branches, end)
                    || cut_off.holds(network.ends[end].bus);
                (!is_lost).then(|| near.norm_sqr().max(far.norm_sqr()).sqrt())
            }
            Measure::Shortage { island } | Measure::Surplus { island } => {
                let is_lit = voltages[network.islands[island].reference].norm_sqr() > 0.0;
                is_lit.then(|| response.value(disturbance, depth, settled, measure))
            }
        };
        excesses.clear();
        excesses.extend(self.0.iter().enumerate().map(|(index, check)| {
            let aim = self.1.get(period).map_or(check.aim, |aims| aims[index]);
            value(check.measure).map_or(f64::NEG_INFINITY, |own| check.weight * own - aim)
        }));
    }
}
