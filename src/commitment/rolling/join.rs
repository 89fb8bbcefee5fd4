//! The windows' kept periods as one schedule.

use crate::commitment::verify::{FaultKind, find_faults, held_reserve_mw};
use crate::commitment::{Explanation, Instance, Schedule, Status, Store};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::stress::{ErrorReport, Hazards, OutageReport, SetAside, UnmetHour};

#[derive(Default)]
pub(super) struct Joined {
    whole: Schedule,
    set_aside: Vec<SetAside>,
    unmet: Vec<UnmetHour>,
}

impl Joined {
    /// The windows' bounds and estimates say nothing of the whole, so it has none.
    pub fn add(&mut self, window: &Schedule, kept: usize) {
        let (before, whole) = (self.whole.hours.len(), &mut self.whole);
        if before == 0 {
            let Schedule {
                method,
                as_published,
                plan,
                case,
                shed_price,
                generators,
                buses,
                stores,
                links,
                bus_names,
                assumed,
                period_h,
                ..
            } = window.clone();
            *whole = Schedule {
                method,
                as_published,
                plan,
                case,
                shed_price,
                generators,
                buses,
                stores,
                links,
                bus_names,
                assumed,
                period_h,
                ..Schedule::default()
            };
        }
        if window.status != Status::Complete {
            whole.status = window.status;
        }
        whole.window_starts.push(before + 1);
        whole.hours.extend_from_slice(&window.hours[..kept]);
        let explained = window.explanations.iter().filter(|own| own.hour <= kept);
        whole
            .explanations
            .extend(explained.map(|own| Explanation { hour: before + own.hour, ..own.clone() }));
        for own in window.outages.iter().flat_map(|report| &report.set_aside) {
            let hours = own.hours.iter().filter(|&&hour| hour <= kept).map(|hour| before + hour);
            let is_same =
                |known: &&mut SetAside| known.outage == own.outage && known.cause == own.cause;
            match self.set_aside.iter_mut().find(is_same) {
                Some(known) => known.hours.extend(hours),
                None => self.set_aside.push(SetAside { hours: hours.collect(), ..own.clone() }),
            }
        }
        self.set_aside.retain(|own| !own.hours.is_empty());
        let unmet =
            window.errors.iter().flat_map(|report| &report.unmet).filter(|own| own.hour <= kept);
        self.unmet.extend(unmet.map(|own| UnmetHour { hour: before + own.hour, ..own.clone() }));
    }

    /// Adds up the costs, verifies the whole, and tries it against the hazards.
    pub fn finish(
        self,
        instance: &Instance,
        hazards: &Hazards<'_>,
        control: &Control,
    ) -> Result<Schedule> {
        let Self { mut whole, set_aside, unmet } = self;
        if instance.stores.iter().any(Store::has_inflow) {
            whole
                .hours
                .iter_mut()
                .for_each(|hour| hour.spill_mw.resize(instance.stores.len(), 0.0));
        }
        whole.times = instance.clock().stamps();
        for (row, unit) in instance.units.iter().enumerate() {
            let on: Vec<bool> = whole.hours.iter().map(|hour| hour.on[row] != 0).collect();
            let (starts, stops) = unit.switching_costs(&on);
            (whole.startup_cost, whole.shutdown_cost) =
                (whole.startup_cost + starts, whole.shutdown_cost + stops);
        }
        whole.shed_mwh =
            instance.period_h() * whole.hours.iter().flat_map(|hour| &hour.shed_mw).sum::<f64>();
        whole.shed_cost = instance.shed_price * whole.shed_mwh;
        let periods_cost: f64 = whole.hours.iter().map(|hour| hour.cost).sum();
        whole.generation_cost = periods_cost - whole.shed_cost;
        whole.total_cost = periods_cost + whole.startup_cost + whole.shutdown_cost;
        // The next window may have moved a stop, and with it a unit's ceiling.
        let reserve_mw = held_reserve_mw(&whole, instance);
        whole.hours.iter_mut().zip(reserve_mw).for_each(|(hour, mw)| hour.reserve_mw = mw);

        let (found, _) = find_faults(&whole, instance)?;
        whole.faults = found.iter().map(|fault| fault.text.clone()).collect();
        if found.iter().any(|fault| fault.kind != FaultKind::Reserve) {
            let faults = whole.faults.join("; ");
            return Err(Error::NoSolution(format!(
                "the windows do not hold as one schedule: {faults}; lengthen --look-ahead"
            )));
        }
        whole.outages =
            (!set_aside.is_empty()).then(|| OutageReport { set_aside, ..OutageReport::default() });
        whole.errors = (!unmet.is_empty()).then(|| ErrorReport { unmet, ..ErrorReport::default() });
        instance.summarised(whole, hazards, control)
    }
}
