//! A schedule under outages and forecast errors.

use std::sync::Arc;

use super::{Instance, Schedule, ScheduleHour};
use crate::control::Control;
use crate::error::Result;
use crate::grid::{Complex, Network};
use crate::powerflow::OperatingPoint;
use crate::stress::{Hazards, Period, Security};

impl Instance {
    /// Refuses settings, outages and tables that do not fit this instance.
    pub(crate) fn hazards<'a>(
        &'a self,
        security: &'a Security,
        seed: u64,
        control: &Control,
    ) -> Result<Hazards<'a>> {
        let capacities_mw: Vec<f64> = self.units.iter().map(|unit| unit.capacity_mw()).collect();
        let network = Arc::new(Network::new(&self.case)?);
        Hazards::new(&self.case, network, &capacities_mw, security, seed, control)
    }

    /// One period of a schedule that has the shape of this instance.
    pub(crate) fn operating_point(
        &self,
        hazards: &Hazards<'_>,
        period: usize,
        hour: &ScheduleHour,
    ) -> OperatingPoint {
        let running = self.units.iter().enumerate().filter(|(row, _)| hour.on[*row] != 0);
        let units = running
            .map(|(row, unit)| (row, hour.p_mw[row], unit.limits_mw(period), !unit.is_profiled()));
        let outputs = hour.storage_mw.iter().zip(&hour.storage_mvar);
        let stores = self.stores.iter().zip(outputs);
        hazards.operating_point(Period {
            vm_pu: &hour.vm_pu,
            va_deg: &hour.va_deg,
            loads_mva: &self.loads[period],
            shed_mw: &hour.shed_mw,
            shunt_mvar: &hour.shunt_mvar,
            units: units.collect(),
            injections_mva: stores
                .map(|(store, (&mw, &mvar))| (store.bus, Complex::new(mw, mvar)))
                .collect(),
        })
    }

    fn operating_points(&self, hazards: &Hazards<'_>, schedule: &Schedule) -> Vec<OperatingPoint> {
        let hours = schedule.hours.iter().enumerate();
        hours.map(|(period, hour)| self.operating_point(hazards, period, hour)).collect()
    }

    /// Adds to a finished schedule what its outages and fresh errors break.
    pub(super) fn summarised(
        &self,
        mut schedule: Schedule,
        hazards: &Hazards<'_>,
        control: &Control,
    ) -> Result<Schedule> {
        if !hazards.are_none() {
            let points = self.operating_points(hazards, &schedule);
            hazards.summarise(&points, (&mut schedule.outages, &mut schedule.errors), control)?;
        }
        Ok(schedule)
    }
}
