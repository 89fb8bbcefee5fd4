//! Buses, with their loads and shunts.

use std::collections::HashSet;

use super::converter::Converter;
use super::tables::Item;
use crate::commitment::Instance;
use crate::error::{Result, some_of};
use crate::grid::{Bus, Complex};

impl Converter<'_> {
    /// A bus is an AC bus by its carrier, or because a line or a transformer ends there. One whose
    /// name is a whole number keeps that as its number.
    pub fn add_buses(&mut self) -> Result<()> {
        let tables = self.tables;
        let branches = [tables.active("lines")?, tables.active("transformers")?].concat();
        let wired: HashSet<&str> =
            branches.iter().flat_map(|item| [item.text("bus0"), item.text("bus1")]).collect();
        let carrier = |bus: &Item<'_>| bus.text("carrier").trim().to_lowercase();
        let meshed: Vec<_> = tables
            .all("buses")
            .filter(|bus| carrier(bus) == "dc" && wired.contains(bus.name()))
            .collect();
        if let [first, ..] = meshed[..] {
            return Err(first.error(format!(
                "has the carrier DC and is joined by lines, and a DC grid cannot be an AC network; replace \
                 its buses ({}) and their lines by links between AC buses",
                some_of(meshed.iter().map(|bus| format!("'{}'", bus.name())))
            )));
        }
        let as_number = |name: &str| {
            name.parse::<u32>().ok().filter(|number| number.to_string() == name).map(u64::from)
        };
        let mut next_number =
            tables.all("buses").filter_map(|bus| as_number(bus.name())).max().unwrap_or(0);
        for bus in tables.all("buses") {
            let is_ac = wired.contains(bus.name())
                || ["", "ac", "electricity", "elec", "power", "low voltage"]
                    .contains(&carrier(&bus).as_str());
            self.bus_rows.insert(bus.name(), is_ac.then_some(self.case.buses.len()));
            if !is_ac {
                continue;
            }
            let number = as_number(bus.name()).unwrap_or(next_number + 1);
            next_number = next_number.max(number);
            let limits =
                (bus.number("v_mag_pu_min", 0.0)?, bus.number("v_mag_pu_max", f64::INFINITY)?);
            let ((vm_min_pu, vm_max_pu), base_kv) =
                (self.assumed.vm_limits_pu(limits), bus.finite("v_nom", 1.0)?);
            if base_kv <= 0.0 || vm_min_pu > vm_max_pu {
                return Err(bus.error("needs a v_nom above 0, and a v_mag_pu_min that is not above its v_mag_pu_max; correct it"));
            }
            self.case.buses.push(Bus {
                number,
                name: bus.name().into(),
                area: 1,
                zone: 1,
                vm_pu: bus.series("v_mag_pu_set", 1.0)?[0],
                base_kv,
                vm_min_pu,
                vm_max_pu,
                ..Bus::default()
            });
            self.case.labels.positions.push((number, bus.finite("x", 0.0)?, bus.finite("y", 0.0)?));
        }
        self.case.labels.positions.retain(|&(_, x, y)| (x, y) != (0.0, 0.0));
        self.case.labels.goes_by_names = true;
        Ok(())
    }

    /// The case has those of the first snapshot.
    pub fn add_loads(&mut self) -> Result<()> {
        Instance::check_horizon(&self.case, self.snapshots.horizon)?;
        self.loads = vec![vec![Complex::ZERO; self.case.buses.len()]; self.periods()];
        for load in self.tables.active("loads")? {
            let (bus, sign) = (self.ac_bus(load, "bus")?, load.finite("sign", -1.0)?);
            let powers = load.series("p_set", 0.0)?.into_iter().zip(load.series("q_set", 0.0)?);
            for (loads, (mw, mvar)) in self.loads.iter_mut().zip(powers) {
                loads[bus] -= sign * Complex::new(mw, mvar);
            }
        }
        for (bus, load) in self.case.buses.iter_mut().zip(&self.loads[0]) {
            (bus.load_mw, bus.load_mvar) = (load.re, load.im);
        }
        Ok(())
    }

    /// They are in siemens. PyPSA's admittances take no account of their `sign`.
    pub fn add_shunts(&mut self) -> Result<()> {
        for shunt in self.tables.active("shunt_impedances")? {
            let row = self.ac_bus(shunt, "bus")?;
            let bus = &mut self.case.buses[row];
            bus.shunt_mw += shunt.finite("g", 0.0)? * bus.base_kv.powi(2);
            bus.shunt_mvar += shunt.finite("b", 0.0)? * bus.base_kv.powi(2);
        }
        Ok(())
    }
}
