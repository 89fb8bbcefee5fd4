//! Buses, and what hangs on one: loads, shunts and generators.

use super::reader::Reader;
use super::record::Record;
use crate::error::Result;
use crate::formats::network::assembly::Rank;
use crate::grid::{Bus, BusKind, Complex, Generator};

/// PSS/E's default for a limit, in MW or MVAr.
pub(super) const NO_LIMIT: f64 = 9999.0;

pub(super) fn complex(record: &Record<'_>, real: &str, imaginary: &str) -> Result<Complex> {
    Ok(Complex::new(record.number(real, 0.0)?, record.number(imaginary, 0.0)?))
}

/// Q / P at the power factor in this field, with the factor's sign.
pub(super) fn mvar_per_mw(record: &Record<'_>, field: &str) -> Result<f64> {
    match record.number(field, 1.0)? {
        factor if factor != 0.0 && factor.abs() <= 1.0 => {
            Ok((1.0 - factor * factor).sqrt() / factor)
        }
        _ => record.refuse(field, "give a power factor from -1 to 1, other than 0"),
    }
}

impl Reader<'_> {
    pub fn add_bus(&mut self, record: &Record<'_>) -> Result<()> {
        let number = record.bus_number("ibus")?;
        if number == 0 {
            return record.refuse("ibus", "number the buses from 1, since 0 closes a section");
        }
        // -2 is a generator at its reactive limit, and 5 to 7 mark an equivalent's boundary.
        let kind = match record.whole("ide", 1)? {
            1 | 5 => BusKind::Pq,
            2 | -2 | 6 => BusKind::Pv,
            3 | 7 => BusKind::Reference,
            4 => BusKind::Isolated,
            _ => {
                return record
                    .refuse("ide", "give 1 (load), 2 (generator), 3 (swing) or 4 (isolated)");
            }
        };
        self.network.add_bus(Bus {
            number,
            name: record.text("name").to_owned(),
            kind,
            shunt_mw: record.number("gl", 0.0)?,
            shunt_mvar: record.number("bl", 0.0)?,
            area: record.whole("area", 1)?.unsigned_abs(),
            zone: record.whole("zone", 1)?.unsigned_abs(),
            vm_pu: record.number("vm", 1.0)?,
            va_deg: record.number("va", 0.0)?,
            base_kv: record.number("baskv", 0.0)?,
            vm_min_pu: record.number("nvlo", 0.9)?,
            vm_max_pu: record.number("nvhi", 1.1)?,
            ..Bus::default()
        });
        Ok(())
    }

    /// It draws (PL + jQL) + (IP + jIQ) V + (YP - jYQ) V^2, less its own generation.
    pub fn add_load(&mut self, record: &Record<'_>) -> Result<()> {
        let bus = self.bus_in(record, "ibus")?;
        let mut power = complex(record, "pl", "ql")?;
        let (current, admittance) = (complex(record, "ip", "iq")?, complex(record, "yp", "yq")?);
        if record.whole("dgenm", 0)? != 0 {
            power -= complex(record, "dgenp", "dgenq")?;
        }
        if !record.in_service()? {
            return Ok(());
        }
        // V = V0 / 2 + V^2 / (2 V0) - (V - V0)^2 / (2 V0), and the last term is dropped.
        let vm_pu = self.stored_vm_pu(bus);
        self.network.add_load(bus, power + current * vm_pu / 2.0);
        self.network.add_shunt(bus, admittance + current.conj() / (2.0 * vm_pu));
        if current != Complex::ZERO {
            let effect = "voltage-dependent, so taken as half constant power and half a shunt, \
                which is exact at the stored voltage";
            self.network.note(Rank::Approximated, "constant-current load at bus", bus, effect);
        }
        if admittance != Complex::ZERO {
            let effect = "voltage-dependent, so it becomes a shunt, which is not counted, \
                scaled or shed as load";
            self.network.note(Rank::Minor, "constant-admittance load at bus", bus, effect);
        }
        Ok(())
    }

    pub fn add_induction_machine(&mut self, record: &Record<'_>) -> Result<()> {
        let bus = self.bus_in(record, "ibus")?;
        if record.in_service()? {
            self.network.add_load(bus, record.required("pset")?.into());
            let effect = "taken as a load of PSET, without its reactive power or its losses";
            self.network.note(Rank::Lost, "induction machine at bus", bus, effect);
        }
        Ok(())
    }

    pub fn add_fixed_shunt(&mut self, record: &Record<'_>) -> Result<()> {
        let (bus, admittance) = (self.bus_in(record, "ibus")?, complex(record, "gl", "bl")?);
        if record.in_service()? {
            self.network.add_shunt(bus, admittance);
        }
        Ok(())
    }

    pub fn add_switched_shunt(&mut self, record: &Record<'_>) -> Result<()> {
        let (bus, mvar) = (self.bus_in(record, "ibus")?, record.number("binit", 0.0)?);
        if record.in_service()? {
            self.network.add_shunt(bus, Complex::new(0.0, mvar));
            if record.whole("modsw", 1)? != 0 {
                self.network.note(
                    Rank::Approximated,
                    "switched shunt at bus",
                    bus,
                    "it stays at its present step, BINIT",
                );
            }
        }
        Ok(())
    }

    pub fn add_generator(&mut self, record: &Record<'_>) -> Result<()> {
        let bus = self.bus_in(record, "ibus")?;
        let mut unit = Generator {
            bus,
            in_service: record.in_service()?,
            p_mw: record.number("pg", 0.0)?,
            q_mvar: record.number("qg", 0.0)?,
            p_min_mw: record.number("pb", -NO_LIMIT)?,
            p_max_mw: record.number("pt", NO_LIMIT)?,
            q_min_mvar: record.number("qb", -NO_LIMIT)?,
            q_max_mvar: record.number("qt", NO_LIMIT)?,
            vm_setpoint_pu: record.number("vs", 1.0)?,
            base_mva: record.number("mbase", self.base_mva)?,
            ..Generator::default()
        };
        let kind = self.network.bus(bus).kind;
        if unit.in_service && kind == BusKind::Pq {
            unit.in_service = false;
            let effect =
                "its bus is of type 1, so it is off, as in PSS/E; make the bus type 2 to run it";
            self.network.note(Rank::Approximated, "generator at bus", bus, effect);
        } else if unit.in_service {
            let mode = record.code("wmod", 0, [0, 4])?;
            if mode == 2 {
                unit.q_max_mvar = (unit.p_mw * mvar_per_mw(record, "wpf")?).abs();
                unit.q_min_mvar = -unit.q_max_mvar;
            } else if mode == 3 {
                unit.q_mvar = unit.p_mw * mvar_per_mw(record, "wpf")?;
            }
            if mode >= 3 {
                (unit.q_min_mvar, unit.q_max_mvar) = (unit.q_mvar, unit.q_mvar);
                unit.is_static = kind != BusKind::Reference;
            } else if kind == BusKind::Pv {
                unit.vm_setpoint_pu =
                    self.local_set_point_pu(record, bus, "ireg", unit.vm_setpoint_pu)?;
            }
            if mode == 2 || mode == 3 {
                let effect = "its reactive limits are those at PG, and do not follow a dispatch";
                self.network.note(
                    Rank::Dispatch,
                    "power factor (WMOD) of the generator at bus",
                    bus,
                    effect,
                );
            }
        }
        self.network.case.generators.push(unit);
        Ok(())
    }
}
