//! Voltage-source converters: VSC DC lines and FACTS devices.

use super::buses::{NO_LIMIT, complex, mvar_per_mw};
use super::commutated::current_ka;
use super::reader::Reader;
use super::record::Record;
use crate::error::Result;
use crate::formats::network::assembly::{Rank, branch_between};
use crate::grid::{Branch, Complex, DcLine};

/// Each pass cuts the error in a converter's loss by its marginal loss, a few percent.
const LOSS_PASSES: usize = 20;

fn loss_mw(record: &Record<'_>, side: u8, dc_ka: f64) -> Result<f64> {
    let field = |name: &str| record.number(&format!("{name}{side}"), 0.0);
    Ok((field("aloss")? + field("bloss")? * 1e3 * dc_ka.abs()).max(field("minloss")?) / 1e3)
}

fn reactive_limits_mvar(record: &Record<'_>, side: u8) -> Result<(f64, f64)> {
    let limit = |name: &str, default: f64| record.number(&format!("{name}{side}"), default);
    Ok((limit("minq", -NO_LIMIT)?, limit("maxq", NO_LIMIT)?))
}

/// The MW that each of a VSC line's converters feeds into its bus. The one of TYPE 2 feeds DCSET
/// MW, and the one of TYPE 1 holds DCSET kV.
fn fed_mw(record: &Record<'_>) -> Result<[f64; 2]> {
    let (ordered, held) = match (record.whole("type1", 0)?, record.whole("type2", 0)?) {
        (2, 1) => (1, 2),
        (1, 2) => (2, 1),
        _ => {
            return record
                .refuse("type2", "give one converter TYPE 1 (kV) and the other TYPE 2 (MW)");
        }
    };
    let ordered_mw = record.number(&format!("dcset{ordered}"), 0.0)?;
    let (held_kv, line_ohm) =
        (record.positive(&format!("dcset{held}"), 0.0)?, record.number("rdc", 0.0)?);
    // The current is towards the converter that holds the voltage.
    let mut dc_ka = 0.0;
    for _ in 0..LOSS_PASSES {
        dc_ka = current_ka(held_kv, line_ohm, -ordered_mw - loss_mw(record, ordered, dc_ka)?);
    }
    match held_kv * dc_ka - loss_mw(record, held, dc_ka)? {
        held_mw if !held_mw.is_finite() => {
            record.refuse("rdc", "the line cannot carry its MW at its kV, so correct one of them")
        }
        held_mw if ordered == 1 => Ok([ordered_mw, held_mw]),
        held_mw => Ok([held_mw, ordered_mw]),
    }
}

impl Reader<'_> {
    pub fn add_vsc_line(&mut self, record: &Record<'_>) -> Result<()> {
        let ends = [self.bus_in(record, "ibus1")?, self.bus_in(record, "ibus2")?];
        let switches =
            [record.whole("mdc", 1)?, record.whole("type1", 0)?, record.whole("type2", 0)?];
        if switches.contains(&0) {
            self.add_one_way_line(ends, [Complex::ZERO; 2], false);
            return match switches {
                [0, ..] | [_, 0, 0] => Ok(()),
                [_, _, 0] => self.add_lone_converter(record, 1, ends[0]),
                _ => self.add_lone_converter(record, 2, ends[1]),
            };
        }
        let Some(fed_mw) = self.or_block(record, ends, fed_mw(record)) else { return Ok(()) };
        let (mut fed_mvar, mut rating_mw) = ([0.0; 2], f64::INFINITY);
        let mut vm_pu = ends.map(|bus| self.stored_vm_pu(bus));
        for (side, bus) in ends.into_iter().enumerate() {
            let field = |name: &str| format!("{name}{}", side + 1);
            let limits = reactive_limits_mvar(record, side as u8 + 1)?;
            if record.code(&field("mode"), 1, [1, 2])? == 2 {
                fed_mvar[side] = fed_mw[side] * mvar_per_mw(record, &field("acset"))?;
            } else {
                let set_point_pu = record.positive(&field("acset"), 1.0)?;
                vm_pu[side] =
                    self.local_set_point_pu(record, bus, &field("vsreg"), set_point_pu)?;
                self.hold_voltage(record, bus, vm_pu[side], limits);
            }
            let rating_mva = record.number(&field("smax"), 0.0)?;
            if rating_mva > 0.0 {
                rating_mw = rating_mw.min(rating_mva);
            }
            if rating_mva > 0.0 || record.number(&field("imax"), 0.0)? > 0.0 {
                let effect = "SMAX limits only the MW of a dispatch, and IMAX nothing";
                self.network.note(
                    Rank::Approximated,
                    "converter ratings of VSC line",
                    record.text("name"),
                    effect,
                );
            }
        }
        let [from_mvar, to_mvar] = fed_mvar;
        self.network.case.dc_lines.push(DcLine {
            from_bus: ends[0],
            to_bus: ends[1],
            in_service: true,
            sent_mw: -fed_mw[0],
            fixed_loss_mw: -fed_mw[0] - fed_mw[1],
            loss_fraction: 0.0,
            from_mvar,
            to_mvar,
            further_columns: [
                vm_pu[0], vm_pu[1], -rating_mw, rating_mw, from_mvar, from_mvar, to_mvar, to_mvar,
            ],
        });
        Ok(())
    }

    /// With the other converter out of service it carries no power, but still controls its bus.
    fn add_lone_converter(&mut self, record: &Record<'_>, side: u8, bus: u64) -> Result<()> {
        let field = |name: &str| format!("{name}{side}");
        let mut vm_pu = self.stored_vm_pu(bus);
        if record.code(&field("mode"), 1, [1, 2])? == 1 {
            let set_point_pu = record.positive(&field("acset"), 1.0)?;
            vm_pu = self.local_set_point_pu(record, bus, &field("vsreg"), set_point_pu)?;
            self.hold_voltage(record, bus, vm_pu, reactive_limits_mvar(record, side)?);
        }
        self.network.add_shunt(bus, (loss_mw(record, side, 0.0)? / (vm_pu * vm_pu)).into());
        let effect = "one converter is out of service, so it carries no power; the other keeps its \
            AC control, and its loss is a shunt";
        self.network.note(Rank::Approximated, "VSC line", record.text("name"), effect);
        Ok(())
    }

    /// A shunt converter at bus I, and a series one from there to J if that is given.
    pub fn add_facts_device(&mut self, record: &Record<'_>) -> Result<()> {
        let (bus, mode) = (self.bus_in(record, "ibus")?, record.code("mode", 1, [0, 8])?);
        if mode == 0 {
            return Ok(());
        }
        // SHMX limits the current.
        let most_mvar = record.number("shmx", NO_LIMIT)? * self.stored_vm_pu(bus);
        if most_mvar > 0.0 {
            let vm_pu =
                self.local_set_point_pu(record, bus, "fcreg", record.positive("vset", 1.0)?)?;
            self.hold_voltage(record, bus, vm_pu, (-most_mvar, most_mvar));
        }
        if record.bus_number("jbus")? == 0 {
            return Ok(());
        }
        let ends = [bus, self.bus_in(record, "jbus")?];
        let (rank, effect) = match mode {
            1 => {
                let arriving = complex(record, "pdes", "qdes")?;
                // One current flows at both ends, and the shunt converter evens out the MW.
                let [from, to] = ends.map(|bus| {
                    Complex::from_polar(
                        self.stored_vm_pu(bus),
                        self.network.bus(bus).va_deg.to_radians(),
                    )
                });
                let leaving = Complex::new(arriving.re, (arriving * from / to).im);
                self.add_one_way_line(ends, [leaving, -arriving], true);
                (
                    Rank::Approximated,
                    "it carries PDES and QDES as a DC line would, whatever its limits",
                )
            }
            2 | 3 => {
                let impedance =
                    if mode == 3 { complex(record, "set1", "set2")? } else { Complex::ZERO };
                let branch = Branch {
                    name: record.text("name").to_owned(),
                    r_pu: impedance.re,
                    x_pu: impedance.im,
                    ..branch_between(ends[0], ends[1])
                };
                self.network.case.branches.push(branch);
                (Rank::Approximated, "it becomes a branch with no limit")
            }
            _ => (Rank::Lost, "modes 4 to 8 are not modelled, so it is left open"),
        };
        self.network.note(rank, "series element of FACTS device", record.text("name"), effect);
        Ok(())
    }

    fn hold_voltage(&mut self, record: &Record<'_>, bus: u64, vm_pu: f64, limits_mvar: (f64, f64)) {
        let name = format!("{} at {bus}", record.text("name"));
        self.network.hold_voltage(name, bus, vm_pu, limits_mvar);
    }
}
