//! Storage units, and stores: on an AC bus, or behind links to one.

use super::converter::Converter;
use super::tables::Item;
use crate::commitment::{Store, StorePeriod};
use crate::error::Result;

const UNHELD: &str = "its p_set is not modelled, so the schedule may depart from it";

/// One way through a link, seen from the AC bus.
#[derive(Clone, Copy)]
struct Way {
    most_mw: f64,
    efficiency: f64,
    cost_per_mwh: f64,
}

impl Way {
    const CLOSED: Self = Self { most_mw: 0.0, efficiency: 1.0, cost_per_mwh: 0.0 };
}

/// Charging and discharging, by period.
type Ways = Vec<[Way; 2]>;

impl<'a> Converter<'a> {
    pub fn add_storage_units(&mut self) -> Result<()> {
        for item in self.tables.active("storage_units")? {
            let (bus, power_mw) = (self.ac_bus(item, "bus")?, item.capacity("p_nom")?);
            let (low, high) = (item.series("p_min_pu", -1.0)?, item.series("p_max_pu", 1.0)?);
            if low.iter().any(|&share| share > 0.0) || high.iter().any(|&share| share < 0.0) {
                self.note(item, "it may stand idle, whatever its p_min_pu and p_max_pu");
            }
            let (storing, giving) =
                (item.series("efficiency_store", 1.0)?, item.series("efficiency_dispatch", 1.0)?);
            let costs = item.series("marginal_cost", 0.0)?;
            let ways = |period: usize| {
                let cost_per_mwh = costs[period] * self.snapshots.cost_scales[period];
                [
                    Way {
                        most_mw: -low[period] * power_mw,
                        efficiency: storing[period],
                        cost_per_mwh: 0.0,
                    },
                    Way {
                        most_mw: high[period] * power_mw,
                        efficiency: giving[period],
                        cost_per_mwh,
                    },
                ]
            };
            let levels_mwh = vec![(0.0, power_mw * item.finite("max_hours", 1.0)?); self.periods()];
            let store = Store {
                initial_mwh: item.finite("state_of_charge_initial", 0.0)?,
                is_cyclic: item.flag("cyclic_state_of_charge", false)?,
                reactive_mvar: self.assumed.reactive_mvar(power_mw),
                ..Store::new(self.case.buses[bus].number, 0.0, 0.0)
            };
            let ways = (0..self.periods()).map(ways).collect();
            self.add_store(
                item,
                store,
                (ways, levels_mwh),
                "state_of_charge_set",
                item.series("p", 0.0)?,
            )?;
        }
        Ok(())
    }

    /// `links` are those with an end at a bus that is not AC. Each must serve a store.
    pub fn add_stores(&mut self, mut links: Vec<Item<'a>>) -> Result<()> {
        let mut taken: Vec<&str> = Vec::new();
        for item in self.tables.active("stores")? {
            let (energy_mwh, at) = (item.capacity("e_nom")?, item.text("bus"));
            let shares =
                item.series("e_min_pu", 0.0)?.into_iter().zip(item.series("e_max_pu", 1.0)?);
            let levels_mwh: Vec<_> =
                shares.map(|(low, high)| (low * energy_mwh, high * energy_mwh)).collect();
            let initial_mwh = item.finite("e_initial", 0.0)?;
            let (bus, mut ways, solved_mw) = match self.bus(item, "bus")? {
                Some(bus) => {
                    // It has no limit on its power, but can do no more than fill or empty.
                    let full_mwh =
                        levels_mwh.iter().map(|limits| limits.1).fold(initial_mwh, f64::max);
                    let open = |scale: &f64| {
                        [Way {
                            most_mw: full_mwh / (scale * self.snapshots.horizon.period_h),
                            ..Way::CLOSED
                        }; 2]
                    };
                    (
                        bus,
                        self.snapshots.store_scales.iter().map(open).collect(),
                        item.series("p", 0.0)?,
                    )
                }
                None => {
                    let own: Vec<_> = links
                        .extract_if(.., |link| [link.text("bus0"), link.text("bus1")].contains(&at))
                        .collect();
                    if own.is_empty() || taken.contains(&at) {
                        return Err(self.not_ac(item, at));
                    }
                    taken.push(at);
                    self.ways_through(at, &own)?
                }
            };
            // Its own cost is on what it gives, and is earned back on what it takes.
            let costs = item.series("marginal_cost", 0.0)?;
            for (([charging, discharging], cost), scale) in
                ways.iter_mut().zip(costs).zip(&self.snapshots.cost_scales)
            {
                charging.cost_per_mwh -= scale * cost * charging.efficiency;
                discharging.cost_per_mwh += scale * cost / discharging.efficiency;
            }
            let store = Store {
                initial_mwh,
                is_cyclic: item.flag("e_cyclic", false)?,
                ..Store::new(self.case.buses[bus].number, 0.0, 0.0)
            };
            self.add_store(item, store, (ways, levels_mwh), "e_set", solved_mw)?;
        }
        match links.first() {
            Some(&link) => {
                let end = if self.bus(link, "bus0")?.is_none() { "bus0" } else { "bus1" };
                Err(self.not_ac(link, link.text(end)))
            }
            None => Ok(()),
        }
    }

    /// The AC bus of the links at a store's bus, the ways through them, and what they give it in
    /// PyPSA's own dispatch.
    fn ways_through(&mut self, at: &str, links: &[Item<'a>]) -> Result<(usize, Ways, Vec<f64>)> {
        let (mut ac_bus, mut solved_mw) = (None, vec![0.0; self.periods()]);
        let mut ways = vec![[Way::CLOSED; 2]; self.periods()];
        for &link in links {
            let is_inward = link.text("bus1") == at;
            let bus = self.ac_bus(link, if is_inward { "bus0" } else { "bus1" })?;
            if *ac_bus.get_or_insert(bus) != bus {
                return Err(self.not_ac(link, at));
            } else if self.held(link)?.iter().any(|mw| !mw.is_nan()) {
                self.note(link, UNHELD);
            }
            let by_period = self.link_periods(link, &vec![f64::NAN; self.periods()])?;
            if by_period
                .iter()
                .any(|terms| terms.min_mw > 0.0 || terms.max_mw < 0.0 || terms.cost_terms[1] != 0.0)
            {
                self.note(link, "as a store's link it may stand idle, and has no quadratic cost");
            }
            for (period, (terms, sent_mw)) in
                by_period.iter().zip(link.series("p0", 0.0)?).enumerate()
            {
                // The MW at the AC bus for each MW of p0.
                let at_bus = if is_inward { 1.0 } else { terms.efficiency };
                let cost_per_mwh = terms.cost_terms[0] / at_bus;
                let forward = Way {
                    most_mw: terms.max_mw * at_bus,
                    efficiency: terms.efficiency,
                    cost_per_mwh,
                };
                let backward = Way {
                    most_mw: -terms.min_mw * at_bus,
                    efficiency: terms.efficiency.recip(),
                    cost_per_mwh: -cost_per_mwh,
                };
                let found = if is_inward { [forward, backward] } else { [backward, forward] };
                for (known, way) in
                    ways[period].iter_mut().zip(found).filter(|(_, way)| way.most_mw > 0.0)
                {
                    if std::mem::replace(known, way).most_mw > 0.0 {
                        return Err(link.error(format!("is a second way into or out of the store at bus '{at}'; keep one link for each way")));
                    }
                }
                solved_mw[period] += if is_inward { -sent_mw } else { at_bus * sent_mw };
            }
        }
        Ok((ac_bus.expect("a store has a link"), ways, solved_mw))
    }

    /// One that can neither charge nor discharge is left out.
    fn add_store(
        &mut self,
        item: Item<'a>,
        store: Store,
        (ways, levels_mwh): (Ways, Vec<(f64, f64)>),
        level_key: &str,
        solved_mw: Vec<f64>,
    ) -> Result<()> {
        if item.finite("sign", 1.0)? != 1.0 {
            return Err(
                item.error("has a sign other than 1, which is not modelled; give it in MW and MWh")
            );
        } else if ways.iter().flatten().all(|way| way.most_mw <= 0.0) {
            return Ok(());
        } else if self.held(item)?.iter().any(|mw| !mw.is_nan()) {
            self.note(item, UNHELD);
        }
        let (losses, inflows_mw) =
            (item.series("standing_loss", 0.0)?, item.series("inflow", 0.0)?);
        let (set_mwh, mut by_period) = (item.series(level_key, f64::NAN)?, Vec::new());
        for (period, ways) in ways.into_iter().enumerate() {
            let [mut charging, mut discharging] = ways.map(|way| {
                if way.most_mw > 0.0 && way.efficiency != 0.0 { way } else { Way::CLOSED }
            });
            if [charging, discharging].iter().any(|way| !(0.0..=1.0).contains(&way.efficiency)) {
                return Err(item.error(format!(
                    "has an efficiency outside 0 to 1 in snapshot {}, as a lossy link has when it runs backwards; correct it",
                    period + 1
                )));
            }
            if charging.cost_per_mwh + discharging.cost_per_mwh < 0.0 {
                if charging.most_mw.min(discharging.most_mw) > 0.0 {
                    self.note(
                        item,
                        "it is paid for a cycle, which is not modelled; a cycle is free",
                    );
                }
                match discharging.most_mw > 0.0 {
                    true => charging.cost_per_mwh = -discharging.cost_per_mwh,
                    false => discharging.cost_per_mwh = -charging.cost_per_mwh,
                }
            }
            let ((min_mwh, max_mwh), scale) =
                (levels_mwh[period], self.snapshots.store_scales[period]);
            let set_mwh = Some(set_mwh[period]).filter(|mwh| !mwh.is_nan());
            // In PyPSA nothing leaks from the initial level.
            let loss = if period == 0 && !store.is_cyclic { 0.0 } else { losses[period] };
            by_period.push(StorePeriod {
                charge_mw: charging.most_mw,
                discharge_mw: discharging.most_mw,
                min_mwh: set_mwh.unwrap_or(min_mwh),
                max_mwh: set_mwh.unwrap_or(max_mwh),
                charge_efficiency: charging.efficiency * scale,
                discharge_efficiency: discharging.efficiency / scale,
                charge_cost_per_mwh: charging.cost_per_mwh,
                discharge_cost_per_mwh: discharging.cost_per_mwh,
                loss_per_h: 1.0 - (1.0 - loss).powf(scale),
                inflow_mw: inflows_mw[period] * scale,
            });
        }
        let is_taken = self.stores.iter().any(|(other, _)| other.name() == item.name());
        let name = format!("{}{}", item.name(), if is_taken { " (store)" } else { "" });
        let initial_mwh = if store.is_cyclic { 0.0 } else { store.initial_mwh };
        self.stores.push((item, Store { name, initial_mwh, ..store }.with_periods(by_period)));
        self.solved
            .storage_mw
            .iter_mut()
            .zip(solved_mw)
            .for_each(|(storage_mw, mw)| storage_mw.push(Some(mw)));
        Ok(())
    }
}
