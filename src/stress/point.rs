//! From a dispatch in a user's units to an operating point.

use super::Hazards;
use crate::grid::Complex;
use crate::powerflow::{OperatingPoint, RunningUnit};

/// What stands in for an infinite limit, as a multiple of the load.
const FAR_PER_LOAD: f64 = 10.0;

/// One period of a dispatch. The slices go by bus row.
pub(crate) struct Period<'a> {
    pub vm_pu: &'a [f64],
    pub va_deg: &'a [f64],
    /// Before shedding.
    pub loads_mva: &'a [Complex],
    pub shed_mw: &'a [f64],
    /// Empty if the shunts are the case's.
    pub shunt_mvar: &'a [f64],
    /// Each running unit's row, output, limits, and whether it can rise.
    pub units: Vec<(usize, f64, (f64, f64), bool)>,
    /// By bus number: stores, and what DC lines give beyond their set points.
    pub injections_mva: Vec<(u64, Complex)>,
}

impl Hazards<'_> {
    pub fn operating_point(&self, period: Period<'_>) -> OperatingPoint {
        let (case, network, base_mva) = (self.case, &*self.network, self.case.base_mva);
        let served = |((load, shed_mw), &vm): ((&Complex, &f64), &f64)| match load.re > 0.0 {
            _ if vm == 0.0 => Complex::ZERO,
            true => load * ((1.0 - shed_mw / load.re) / base_mva),
            false => load / base_mva,
        };
        let (mut fixed, mut shunts) = (network.transfers.clone(), network.shunts.clone());
        for (number, power_mva) in period.injections_mva {
            let bus = network.numbers.iter().position(|&own| own == number);
            bus.into_iter().for_each(|bus| fixed[bus] += power_mva / base_mva);
        }
        shunts.iter_mut().zip(period.shunt_mvar).for_each(|(own, mvar)| own.im = mvar / base_mva);

        let load_mw: f64 = period.loads_mva.iter().map(|load| load.re.abs()).sum();
        let far_mw = FAR_PER_LOAD * load_mw.max(base_mva);
        let unit = |(row, p_mw, (low_mw, high_mw), can_rise): (usize, f64, (f64, f64), bool)| {
            let generator = &case.generators[row];
            let low_mw = if low_mw.is_finite() { low_mw } else { high_mw.min(0.0) - far_mw };
            let high_mw = if high_mw.is_finite() { high_mw } else { low_mw.max(0.0) + far_mw };
            Some(RunningUnit {
                row,
                bus: network.generator_buses[row]?,
                p_pu: p_mw / base_mva,
                low_pu: low_mw / base_mva,
                high_pu: high_mw / base_mva,
                can_rise: can_rise && !self.moves_unit(row),
                q_limits_pu: (generator.q_min_mvar / base_mva, generator.q_max_mvar / base_mva),
            })
        };
        let polar = period.vm_pu.iter().zip(period.va_deg);
        let loads = period.loads_mva.iter().zip(period.shed_mw).zip(period.vm_pu);
        OperatingPoint {
            voltages: polar
                .map(|(&vm, va_deg)| Complex::from_polar(vm, va_deg.to_radians()))
                .collect(),
            loads: loads.map(served).collect(),
            fixed,
            shunts,
            units: period.units.into_iter().filter_map(unit).collect(),
        }
    }
}
