//! What draws power at one bus: loads, motors, stores, shunts and wards.

use super::branches::Section;
use super::converter::{Converter, Rank};
use super::json::{Checked, Row};
use crate::grid::Complex;

/// P + jQ from two columns, times the element's scaling.
pub(super) fn scaled_power(row: Row<'_>, p: &str, q: &str) -> Checked<Complex> {
    Ok(Complex::new(row.number(p)?, row.number(q)?) * row.number_or("scaling", 1.0)?)
}

impl<'a> Converter<'a> {
    /// A controllable load or store is a generator instead.
    pub fn add_loads(&mut self) -> Checked<()> {
        let net = self.net;
        for row in [net.rows_in_service("load")?, net.rows_in_service("storage")?].concat() {
            let (power, shares) =
                (scaled_power(row, "p_mw", "q_mvar")?, self.impedance_shares(row)?);
            if !row.flag_or("controllable", false)? {
                if row.key()?.0 == "storage" {
                    let effect =
                        "not controllable, so p_mw is part of its bus's load, whatever its energy";
                    self.note(Rank::Dispatch, row, effect);
                }
                let following = Complex::new(power.re * shares[0], power.im * shares[1]);
                self.add_load(row, power - following)?;
                self.add_shunt(self.bus(row, "bus")?, following.conj());
            }
        }
        for row in net.rows_in_service("motor")? {
            let shaft_mw = row.number("pn_mech_mw")? * row.number_or("loading_percent", 100.0)?
                / 100.0
                * row.number_or("scaling", 1.0)?;
            let p_mw = shaft_mw * 100.0 / row.number_or("efficiency_percent", 100.0)?;
            let cos_phi = row.positive("cos_phi")?;
            if cos_phi > 1.0 {
                return row.refuse("cos_phi", "give at most 1");
            }
            self.add_load(row, Complex::new(p_mw, p_mw.abs() * cos_phi.acos().tan()))?;
        }
        for (table, sign) in [("asymmetric_load", 1.0), ("asymmetric_sgen", -1.0)] {
            for row in net.rows_in_service(table)? {
                for phase in ["a", "b", "c"] {
                    let (p, q) = (format!("p_{phase}_mw"), format!("q_{phase}_mvar"));
                    self.add_load(row, sign * scaled_power(row, &p, &q)?)?;
                }
            }
        }
        for row in [net.rows_in_service("ward")?, net.rows_in_service("xward")?].concat() {
            self.add_load(row, scaled_power(row, "ps_mw", "qs_mvar")?)?;
            self.add_shunt(self.bus(row, "bus")?, scaled_power(row, "pz_mw", "qz_mvar")?.conj());
        }
        Ok(())
    }

    fn add_load(&mut self, row: Row<'_>, power_mva: Complex) -> Checked<()> {
        let bus = self.bus(row, "bus")?;
        self.case.buses[bus].load_mw += power_mva.re;
        self.case.buses[bus].load_mvar += power_mva.im;
        Ok(())
    }

    /// The shares of a load's P and Q that go with V^2. A constant current is half that, since
    /// V = (1 + V^2) / 2 - (1 - V)^2 / 2.
    fn impedance_shares(&mut self, row: Row<'a>) -> Checked<[f64; 2]> {
        if !self.net.option_or("voltage_depend_loads", true) {
            return Ok([0.0; 2]);
        }
        let share = |kind: &str, power: &str| -> Checked<f64> {
            let both = row.number_or(&format!("const_{kind}_percent"), 0.0)?;
            Ok(row.number_or(&format!("const_{kind}_{power}_percent"), both)? / 100.0)
        };
        let (impedance, current) =
            ([share("z", "p")?, share("z", "q")?], [share("i", "p")?, share("i", "q")?]);
        let shares = [0, 1].map(|k| impedance[k] + current[k] / 2.0);
        if shares != [0.0; 2] && row.flag_or("controllable", false)? {
            let effect = "voltage-dependent but controllable, so taken as constant power";
            self.note(Rank::Lost, row, effect);
        } else if shares != [0.0; 2] {
            if current != [0.0; 2] {
                let effect = "the constant-current part (const_i) of a voltage-dependent load is \
                              taken as half constant power and half constant impedance";
                self.note(Rank::Lost, row, effect);
            }
            let effect = "the constant-impedance part (const_z) of a voltage-dependent load is a \
                          shunt, which is never scaled or shed. runpp instead averages the shares \
                          over all that is at a bus, and runopp ignores them";
            self.note(Rank::Assumed, row, effect);
        }
        Ok(shares)
    }

    pub fn add_shunts(&mut self) -> Checked<()> {
        for row in self.net.rows_in_service("shunt")? {
            let (source, steps) = match row.flag_or("step_dependency_table", false)? {
                true => (self.net.characteristic("shunt_characteristic_table", row, "step")?, 1.0),
                false => (row, row.number_or("step", 1.0)?),
            };
            let drawn = Complex::new(source.number_or("p_mw", 0.0)?, source.number("q_mvar")?);
            let bus = self.bus(row, "bus")?;
            let bus_kv = self.case.buses[bus].base_kv;
            let ratio = row.optional("vn_kv")?.map_or(1.0, |rated_kv| bus_kv / rated_kv);
            self.add_shunt(bus, drawn.conj() * steps * ratio.powi(2));
        }
        Ok(())
    }

    /// The part of an extended ward that a ward lacks: a voltage source behind an impedance.
    pub fn add_extended_wards(&mut self) -> Checked<()> {
        for row in self.net.rows_in_service("xward")? {
            let bus = self.bus(row, "bus")?;
            if !self.is_in_service(bus) {
                continue;
            }
            let impedance_ohm = Complex::new(row.number("r_ohm")?, row.number("x_ohm")?);
            let (impedance, inner) =
                (impedance_ohm / self.base_ohm(bus), self.add_inner_bus(row, bus));
            let section = Section { buses: [bus, inner], impedance, ..Section::default() };
            self.add_section(row, section, true)?;
            let unlimited = (f64::NEG_INFINITY, f64::INFINITY);
            self.add_voltage_holder(row, inner, row.positive("vm_pu")?, unlimited);
        }
        Ok(())
    }
}
