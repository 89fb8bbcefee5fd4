//! Static var compensators, static synchronous compensators and series compensators.

use std::f64::consts::PI;

use super::branches::Section;
use super::converter::{Converter, Rank};
use super::json::{Checked, Row};
use crate::grid::Complex;

/// 1 / X of a capacitor beside a reactor that thyristors fire at the angle a:
/// (2 (pi - a) + sin 2a) / (pi X_L) + 1 / X_C.
fn inverse_reactance_per_ohm(row: Row<'_>, angle_deg: f64) -> Checked<f64> {
    let angle = angle_deg.to_radians();
    let conducting = (2.0 * (PI - angle) + (2.0 * angle).sin()) / PI;
    Ok(conducting / row.number("x_l_ohm")? + 1.0 / row.number("x_cvar_ohm")?)
}

impl<'a> Converter<'a> {
    pub fn add_compensators(&mut self) -> Checked<()> {
        for row in self.net.rows_in_service("svc")? {
            let bus = self.bus(row, "bus")?;
            let base_kv = self.case.buses[bus].base_kv;
            let nominal_mvar = |angle_deg: f64| -> Checked<f64> {
                Ok(-inverse_reactance_per_ohm(row, angle_deg)? * base_kv.powi(2))
            };
            if row.flag_or("controllable", true)? {
                let vm_pu = row.positive("set_vm_pu")?;
                let low = nominal_mvar(row.number_or("min_angle_degree", 90.0)?)?;
                let high = nominal_mvar(row.number_or("max_angle_degree", 180.0)?)?;
                self.add_voltage_holder(
                    row,
                    bus,
                    vm_pu,
                    (low * vm_pu.powi(2), high * vm_pu.powi(2)),
                );
            } else {
                let mvar = nominal_mvar(row.number("thyristor_firing_angle_degree")?)?;
                self.add_shunt(bus, Complex::new(0.0, mvar));
            }
        }
        for row in self.net.rows_in_service("ssc")? {
            if !row.flag_or("controllable", true)? {
                self.note(Rank::Lost, row, "not modelled unless it is controllable, so left out");
                continue;
            } else if row.number_or("r_ohm", 0.0)? != 0.0 {
                self.note(Rank::Lost, row, "the loss in its r_ohm is left out");
            }
            let unlimited = (f64::NEG_INFINITY, f64::INFINITY);
            self.add_voltage_holder(
                row,
                self.bus(row, "bus")?,
                row.positive("set_vm_pu")?,
                unlimited,
            );
        }
        Ok(())
    }

    pub fn series_compensator(&mut self, row: Row<'a>) -> Checked<Section> {
        if row.in_service()? && row.flag_or("controllable", true)? {
            self.note(
                Rank::Lost,
                row,
                "it stays at its firing angle, and does not hold set_p_to_mw",
            );
        }
        let buses = [self.bus(row, "from_bus")?, self.bus(row, "to_bus")?];
        let inverse = inverse_reactance_per_ohm(row, row.number("thyristor_firing_angle_degree")?)?;
        let impedance = Complex::new(0.0, 1.0 / (inverse * self.base_ohm(buses[0])));
        Ok(Section { buses, impedance, ..Section::default() })
    }
}
