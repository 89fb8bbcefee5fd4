//! An optimal power flow under outages and forecast errors, judged from its result alone.

use super::OptimalPowerFlow;
use crate::control::Control;
use crate::error::Result;
use crate::grid::Complex;
use crate::stress::{Hazards, Period};

impl OptimalPowerFlow {
    /// Adds what the outages and fresh errors break.
    pub(super) fn summarised(mut self, hazards: &Hazards<'_>, control: &Control) -> Result<Self> {
        if hazards.are_none() {
            return Ok(self);
        }
        let (case, network) = (hazards.case, &hazards.network);
        let [vm_pu, va_deg, shed_mw]: [Vec<f64>; 3] = [
            self.buses.iter().map(|bus| bus.vm_pu).collect(),
            self.buses.iter().map(|bus| bus.va_deg).collect(),
            self.buses.iter().map(|bus| bus.shed_mw).collect(),
        ];
        let units = case.generators.iter().zip(&self.generators).enumerate();
        let changes = self.dc_lines.iter().flat_map(|flow| {
            let line = &case.dc_lines[flow.line - 1];
            let sent = Complex::new(line.sent_mw - flow.sent_mw, flow.from_mvar - line.from_mvar);
            let received =
                Complex::new(flow.received_mw - line.received_mw(), flow.to_mvar - line.to_mvar);
            [(line.from_bus, sent), (line.to_bus, received)]
        });
        let point = hazards.operating_point(Period {
            vm_pu: &vm_pu,
            va_deg: &va_deg,
            loads_mva: &Vec::from_iter(network.loads.iter().map(|load| load * case.base_mva)),
            shed_mw: &shed_mw,
            shunt_mvar: &Vec::from_iter(self.buses.iter().filter_map(|bus| bus.shunt_mvar)),
            units: units
                .map(|(row, (unit, own))| (row, own.p_mw, (unit.p_min_mw, unit.p_max_mw), true))
                .collect(),
            injections_mva: changes.collect(),
        });
        hazards.summarise(&[point], (&mut self.outages, &mut self.errors), control)?;
        Ok(self)
    }
}
