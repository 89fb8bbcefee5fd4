//! A solved period, as the response to a disturbance sees it.

use crate::grid::Complex;
use crate::opf::Dispatch;
use crate::powerflow::{OperatingPoint, RunningUnit};
use crate::stress::Hazards;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum UnitKind {
    Dispatchable,
    /// It has no room to rise.
    Renewable,
    /// It stays as scheduled.
    Store,
}

/// What a generator row can do in a period.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ability {
    pub kind: UnitKind,
    pub is_on: bool,
    /// Finite, and the same whether it is on or off.
    pub range_mw: (f64, f64),
    /// `None` if it is out of service.
    pub bus: Option<usize>,
}

impl Ability {
    pub(super) fn can_rise(&self, hazards: &Hazards<'_>, row: usize) -> bool {
        self.kind == UnitKind::Dispatchable && !hazards.moves_unit(row)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Operation<'a> {
    /// Its index in the horizon.
    pub period: usize,
    pub dispatch: &'a Dispatch,
    /// MW and MVAr by bus row, before shedding.
    pub loads: &'a [Complex],
    /// By generator row.
    pub abilities: &'a [Ability],
}

impl Operation<'_> {
    /// All that is neither a running unit nor a load stays fixed, so the voltages give it: stores,
    /// DC lines, and what a search has borrowed.
    pub(super) fn point(&self, hazards: &Hazards<'_>) -> OperatingPoint {
        let (network, dispatch, base) = (&hazards.network, self.dispatch, hazards.case.base_mva);
        let voltages = dispatch.voltages();
        let served = |(load, shed_mw): (&Complex, &f64)| {
            load * ((1.0 - if load.re > 0.0 { shed_mw / load.re } else { 0.0 }) / base)
        };
        let loads: Vec<Complex> = self.loads.iter().zip(&dispatch.shed_mw).map(served).collect();
        let mut shunts = network.shunts.clone();
        shunts.iter_mut().zip(&dispatch.shunt_mvar).for_each(|(own, mvar)| own.im = mvar / base);
        let given = |bus: usize| {
            network.admittance.injection(bus, &voltages) + loads[bus]
                - Complex::I * (dispatch.switched_mvar(network, bus) / base)
        };
        let mut fixed: Vec<Complex> = (0..network.bus_count()).map(given).collect();
        let mut units = Vec::new();
        for (row, ability) in self.abilities.iter().enumerate() {
            let Some(bus) =
                ability.bus.filter(|_| ability.is_on && ability.kind != UnitKind::Store)
            else {
                continue;
            };
            let generator = &hazards.case.generators[row];
            fixed[bus] -= Complex::new(dispatch.p_mw[row], dispatch.q_mvar[row]) / base;
            units.push(RunningUnit {
                row,
                bus,
                p_pu: dispatch.p_mw[row] / base,
                low_pu: ability.range_mw.0 / base,
                high_pu: ability.range_mw.1 / base,
                can_rise: ability.can_rise(hazards, row),
                q_limits_pu: (generator.q_min_mvar / base, generator.q_max_mvar / base),
            });
        }
        OperatingPoint { voltages, loads, fixed, shunts, units }
    }
}

/// The same point with no reactive limits, where each bus with a reactive range holds its voltage.
pub(super) fn without_reactive_limits(point: &OperatingPoint) -> OperatingPoint {
    let mut point = point.clone();
    for unit in point.units.iter_mut().filter(|unit| unit.q_limits_pu.0 < unit.q_limits_pu.1) {
        unit.q_limits_pu = (f64::NEG_INFINITY, f64::INFINITY);
    }
    point
}
