//! What a dispatch can move, and what holds a voltage.

use std::collections::HashMap;

use super::converter::{Converter, Numbering, Rank};
use super::json::{Checked, Row};
use super::loads::scaled_power;
use crate::grid::{Battery, BusKind, Complex, DcLine, Generator};

/// pandapower writes 1e9 for no limit.
const NO_LIMIT: f64 = 1e8;

/// The columns `min_NAME` and `max_NAME`, infinite where they are empty.
fn limits(row: Row<'_>, name: &str) -> Checked<(f64, f64)> {
    let limit = |end: &str, open: f64| -> Checked<f64> {
        let stated = row.optional(&format!("{end}_{name}"))?;
        Ok(stated.filter(|limit| limit.abs() < NO_LIMIT).unwrap_or(open))
    };
    Ok((limit("min", f64::NEG_INFINITY)?, limit("max", f64::INFINITY)?))
}

impl<'a> Converter<'a> {
    pub fn add_generators(&mut self) -> Checked<()> {
        let net = self.net;
        let order = match self.numbering {
            Numbering::File => ["gen", "ext_grid"],
            Numbering::Python => ["ext_grid", "gen"],
        };
        for table in order {
            let mut solved = HashMap::new();
            for row in net.rows(&format!("res_{table}")) {
                let power =
                    Complex::new(row.number_or("p_mw", 0.0)?, row.number_or("q_mvar", 0.0)?);
                solved.insert(row.key()?.1, power);
            }
            for row in net.rows(table) {
                let output = solved.get(&row.key()?.1).copied().unwrap_or_default();
                self.add_regulating(row, table == "ext_grid", output)?;
            }
        }
        for row in net.rows("sgen") {
            self.add_static(row, 1.0)?;
        }
        for row in net.rows("load").chain(net.rows("storage")) {
            if row.flag_or("controllable", false)? {
                self.add_static(row, -1.0)?;
            }
        }
        Ok(())
    }

    fn add_generator(&mut self, origin: Row<'a>, unit: Generator) -> Checked<()> {
        if unit.in_service && origin.flag_or("reactive_capability_curve", false)? {
            let effect = "the reactive capability curve is ignored; min_q_mvar and max_q_mvar hold";
            self.note(Rank::Lost, origin, effect);
        }
        if unit.in_service && unit.load_power_factor().is_some_and(|ratio| ratio != 0.0) {
            let effect = "it can only draw power, so it keeps its power factor, unlike in runopp";
            self.note(Rank::Dispatch, origin, effect);
        }
        self.generator_origins.push(origin);
        self.case.generators.push(unit);
        Ok(())
    }

    /// A gen or an external grid. In a dispatch, what is not controllable keeps its voltage, and
    /// a gen its power too.
    fn add_regulating(&mut self, row: Row<'a>, is_grid: bool, solved_mva: Complex) -> Checked<()> {
        let (at, scaling) = (self.bus(row, "bus")?, row.number_or("scaling", 1.0)?);
        let p_mw = if is_grid { solved_mva.re } else { row.number("p_mw")? * scaling };
        let is_held = !row.flag_or("controllable", !is_grid)?;
        let (p_min_mw, p_max_mw) =
            if is_held && !is_grid { (p_mw, p_mw) } else { limits(row, "p_mw")? };
        let (q_min_mvar, q_max_mvar) = limits(row, "q_mvar")?;
        let unit = Generator {
            bus: self.case.buses[at].number,
            in_service: row.in_service()?,
            p_mw,
            q_mvar: solved_mva.im,
            p_min_mw,
            p_max_mw,
            q_min_mvar,
            q_max_mvar,
            vm_setpoint_pu: row.positive("vm_pu")?,
            base_mva: row.number_or("sn_mva", self.case.base_mva)?,
            is_slack: is_grid || row.flag_or("slack", false)?,
            ..Generator::default()
        };
        if unit.in_service && self.is_in_service(at) {
            if is_held && scaling != 1.0 {
                self.note(
                    Rank::Dispatch,
                    row,
                    "held at p_mw times its scaling, and in runopp at p_mw",
                );
            }
            let bus = &mut self.case.buses[at];
            if unit.is_slack || bus.kind == BusKind::Pq {
                bus.kind = if unit.is_slack { BusKind::Reference } else { BusKind::Pv };
            }
            bus.va_deg = row.number_or("va_degree", bus.va_deg)?;
            let (low, high) = limits(row, "vm_pu")?;
            let shared = (low.max(bus.vm_min_pu), high.min(bus.vm_max_pu));
            if is_held {
                (bus.vm_min_pu, bus.vm_max_pu) = (unit.vm_setpoint_pu, unit.vm_setpoint_pu);
            } else if shared.0 <= shared.1 {
                (bus.vm_min_pu, bus.vm_max_pu) = shared;
            } else {
                self.note(
                    Rank::Dispatch,
                    row,
                    "its voltage limits miss those of its bus, which hold",
                );
            }
        }
        self.add_generator(row, unit)
    }

    /// A static generator or, with the sign -1, a load or a store.
    fn add_static(&mut self, row: Row<'a>, sign: f64) -> Checked<()> {
        let output = sign * scaled_power(row, "p_mw", "q_mvar")?;
        let range = |name: &str, fixed: f64| -> Checked<(f64, f64)> {
            let (low, high) = limits(row, name)?;
            Ok(match row.flag_or("controllable", false)? {
                true if sign > 0.0 => (low, high),
                true => (-high, -low),
                false => (fixed, fixed),
            })
        };
        let ((p_min_mw, p_max_mw), (q_min_mvar, q_max_mvar)) =
            (range("p_mw", output.re)?, range("q_mvar", output.im)?);
        let is_store = row.key()?.0 == "storage" && row.in_service()?;
        let battery = if is_store { self.battery(row)? } else { None };
        let unit = Generator {
            bus: self.case.buses[self.bus(row, "bus")?].number,
            in_service: row.in_service()?,
            p_mw: output.re,
            q_mvar: output.im,
            p_min_mw,
            p_max_mw,
            q_min_mvar,
            q_max_mvar,
            vm_setpoint_pu: 1.0,
            base_mva: row.number_or("sn_mva", self.case.base_mva)?,
            is_static: true,
            is_listed_as_load: sign < 0.0,
            battery,
            ..Generator::default()
        };
        self.add_generator(row, unit)
    }

    fn battery(&mut self, row: Row<'a>) -> Checked<Option<Battery>> {
        let Some(max_mwh) = row.optional("max_e_mwh")?.filter(|&mwh| 0.0 < mwh && mwh < NO_LIMIT)
        else {
            let effect = "no max_e_mwh above 0, so it is dispatched with no limit on its energy";
            self.note(Rank::Dispatch, row, effect);
            return Ok(None);
        };
        let (min_mwh, percent) = (row.number_or("min_e_mwh", 0.0)?, row.optional("soc_percent")?);
        let stated_mwh = max_mwh * percent.unwrap_or(50.0) / 100.0;
        let least_mwh = min_mwh.max(0.0).min(max_mwh);
        let initial_mwh = stated_mwh.max(least_mwh).min(max_mwh);
        if percent.is_none() {
            self.note(Rank::Dispatch, row, "no soc_percent, so a commitment starts it half full");
        }
        if (least_mwh, initial_mwh) != (min_mwh, stated_mwh) {
            let effect =
                "min_e_mwh or soc_percent is out of range, and is moved to the nearer limit";
            self.note(Rank::Dispatch, row, effect);
        }
        let (low_mw, high_mw) = limits(row, "p_mw")?;
        if !(low_mw..=high_mw).contains(&0.0) {
            self.note(Rank::Dispatch, row, "a commitment lets it stand idle, whatever its limits");
        } else if (high_mw - low_mw).is_infinite() {
            let effect =
                "it lacks a limit on p_mw, so a commitment takes sn_mva, or else max_e_mwh an hour";
            self.note(Rank::Dispatch, row, effect);
        }
        let rated_mva =
            row.optional("sn_mva")?.filter(|&mva| 0.0 < mva && mva < NO_LIMIT).unwrap_or(max_mwh);
        if self.case.unused_fields.is_empty() {
            self.case.unused_fields.push("the energy of storage".into());
        }
        Ok(Some(Battery { min_mwh: least_mwh, max_mwh, initial_mwh, rated_mva }))
    }

    pub fn add_voltage_holder(
        &mut self,
        origin: Row<'a>,
        bus: usize,
        vm_pu: f64,
        q_mvar: (f64, f64),
    ) {
        self.generator_origins.push(origin);
        self.case.add_voltage_holder(String::new(), self.case.buses[bus].number, vm_pu, q_mvar);
    }

    /// Both terminals hold their voltage. The losses fall on whichever end receives.
    pub fn add_dc_lines(&mut self) -> Checked<()> {
        for row in self.net.rows("dcline") {
            let p_mw = row.number("p_mw")?;
            let terminal = |end: &str| -> Checked<_> {
                let (bus, vm_pu) = (format!("{end}_bus"), format!("vm_{end}_pu"));
                Ok((
                    self.bus(row, &bus)?,
                    row.positive(&vm_pu)?,
                    limits(row, &format!("q_{end}_mvar"))?,
                ))
            };
            let ends = if p_mw > 0.0 { ["from", "to"] } else { ["to", "from"] };
            let [from, to] = [terminal(ends[0])?, terminal(ends[1])?];
            let most_mw = limits(row, "p_mw")?.1;
            self.case.dc_lines.push(DcLine {
                from_bus: self.case.buses[from.0].number,
                to_bus: self.case.buses[to.0].number,
                in_service: row.in_service()?,
                sent_mw: p_mw.abs(),
                fixed_loss_mw: row.number_or("loss_mw", 0.0)?,
                loss_fraction: row.number_or("loss_percent", 0.0)? / 100.0,
                // The terminals' generators have all the reactive range.
                further_columns: [from.1, to.1, 0.0, most_mw, 0.0, 0.0, 0.0, 0.0],
                ..DcLine::default()
            });
            if row.in_service()? {
                self.note(Rank::Dispatch, row, "runopp always dispatches it");
                for (bus, vm_pu, q_mvar) in [from, to] {
                    self.add_voltage_holder(row, bus, vm_pu, q_mvar);
                }
            }
        }
        Ok(())
    }
}
