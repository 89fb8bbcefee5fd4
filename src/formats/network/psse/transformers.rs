//! Transformers of two and three windings, and their impedance correction tables.
//!
//! Each winding has an ideal transformer at its bus, and the impedances lie between those. The
//! magnetising admittance is at the first bus, in front of its tap.

use std::collections::HashMap;

use super::buses::complex;
use super::reader::Reader;
use super::record::Record;
use crate::error::Result;
use crate::formats::network::assembly::Rank;
use crate::grid::{Branch, Bus, Complex};

/// A star point is no real bus, so its voltage limits are set where they cannot bind.
const STAR_LIMITS_PU: (f64, f64) = (0.5, 1.5);

/// The points of each table: a ratio or an angle, rising, and the factor on the impedance there.
type Corrections = HashMap<i64, Vec<(f64, Complex)>>;

#[derive(Clone, Copy)]
struct Winding {
    /// 1, 2 or 3.
    number: u8,
    bus: u64,
    /// In p.u. of the bus's base voltage.
    ratio: f64,
    shift_deg: f64,
    has_control: bool,
}

fn corrections(records: &[Record<'_>]) -> Result<Corrections> {
    let mut tables = Corrections::new();
    for record in records {
        let factor = Complex::new(record.required("refact")?, record.number("imfact", 0.0)?);
        tables
            .entry(record.whole("itable", 0)?)
            .or_default()
            .push((record.number("tap", 0.0)?, factor));
    }
    tables.values_mut().for_each(|points| points.sort_by(|a, b| a.0.total_cmp(&b.0)));
    Ok(tables)
}

/// Linear between the points, and level beyond them. A table that leaves 0.5 to 1.5 is of angles.
fn factor_at(points: &[(f64, Complex)], winding: Winding) -> Complex {
    let (first, last) = (points[0], points[points.len() - 1]);
    let at = if first.0 < 0.5 || last.0 > 1.5 { winding.shift_deg } else { winding.ratio };
    match points.partition_point(|point| point.0 < at) {
        0 => first.1,
        right if right == points.len() => last.1,
        right => {
            let (left, right) = (points[right - 1], points[right]);
            left.1 + (right.1 - left.1) * ((at - left.0) / (right.0 - left.0))
        }
    }
}

impl Reader<'_> {
    /// Those of two windings come first.
    pub fn add_transformers(&mut self) -> Result<()> {
        let (records, tables) =
            (self.tables.of("transformer"), corrections(self.tables.of("impcor"))?);
        for record in records {
            if record.bus_number("kbus")? == 0 {
                self.add_two_windings(record, &tables)?;
                self.credit(record);
            }
        }
        let mut star = self.network.case.buses.iter().map(|bus| bus.number).max().unwrap_or(0);
        for record in records {
            if record.bus_number("kbus")? != 0 && record.in_service()? {
                star += 1;
                self.add_three_windings(record, star, &tables)?;
                self.credit(record);
            }
        }
        Ok(())
    }

    fn add_two_windings(&mut self, record: &Record<'_>, tables: &Corrections) -> Result<()> {
        let (from, to) = (self.winding(record, 1)?, self.winding(record, 2)?);
        let impedance =
            self.impedance_pu(record, "1_2")? * self.correction(record, 1, from, tables)?;
        // Moving the second ratio across the impedance scales it by that ratio's square.
        let (impedance, tap_ratio) = (impedance * to.ratio * to.ratio, from.ratio / to.ratio);
        let branch = Branch { tap_ratio, ..self.leg(record, from, to.bus, impedance)? };
        let behind_tap = self.magnetising_pu(record, from.bus)? * (tap_ratio * tap_ratio);
        self.network.add_branch(branch, [behind_tap, Complex::ZERO]);
        Ok(())
    }

    fn add_three_windings(
        &mut self,
        record: &Record<'_>,
        star: u64,
        tables: &Corrections,
    ) -> Result<()> {
        let windings =
            [self.winding(record, 1)?, self.winding(record, 2)?, self.winding(record, 3)?];
        let mut pairs = [Complex::ZERO; 3];
        let mut factors = [Complex::ONE; 3];
        // With ZCOD = 1 the tables scale the pairs' impedances, at the one winding that moves.
        let corrects_pairs = record.whole("zcod", 0)? == 1;
        let moving = windings.into_iter().find(|winding| corrects_pairs && winding.has_control);
        for (k, pair) in ["1_2", "2_3", "3_1"].into_iter().enumerate() {
            pairs[k] = self.impedance_pu(record, pair)?;
            let factor =
                self.correction(record, windings[k].number, moving.unwrap_or(windings[k]), tables)?;
            *(if corrects_pairs { &mut pairs[k] } else { &mut factors[k] }) *= factor;
        }
        let [z12, z23, z31] = pairs;
        let legs = [z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12].map(|twice| twice / 2.0);

        let first = self.network.bus(windings[0].bus);
        self.network.add_bus(Bus {
            number: star,
            name: record.text("name").to_owned(),
            area: first.area,
            zone: first.zone,
            base_kv: first.base_kv,
            vm_pu: record.number("vmstar", 1.0)?,
            va_deg: record.number("anstar", 0.0)?,
            vm_min_pu: STAR_LIMITS_PU.0,
            vm_max_pu: STAR_LIMITS_PU.1,
            ..Bus::default()
        });

        let effect = "the star point of a three-winding transformer, which becomes three branches";
        self.network.note(Rank::Minor, "new bus", star, effect);

        let magnetising = self.magnetising_pu(record, windings[0].bus)? * windings[0].ratio.powi(2);
        // Status 4, 2 or 3 takes winding 1, 2 or 3 alone out of service.
        let status = record.code("stat", 1, [0, 4])?;
        for (k, status_when_out) in [4, 2, 3].into_iter().enumerate() {
            let leg = self.leg(record, windings[k], star, legs[k] * factors[k])?;
            let leg = Branch { in_service: status != status_when_out, star_bus: Some(star), ..leg };
            self.network
                .add_branch(leg, [if k == 0 { magnetising } else { Complex::ZERO }, Complex::ZERO]);
        }
        Ok(())
    }

    fn leg(
        &mut self,
        record: &Record<'_>,
        winding: Winding,
        to_bus: u64,
        impedance: Complex,
    ) -> Result<Branch> {
        let branch =
            self.rated_branch(record, [winding.bus, to_bus], &format!("wdg{}", winding.number))?;
        if branch.in_service && record.whole(&format!("cod{}", winding.number), 0)? > 0 {
            let ends = format!("{}-{to_bus}", winding.bus);
            self.network.note(
                Rank::Approximated,
                "regulating transformer",
                ends,
                "it stays at its present tap",
            );
        }
        Ok(Branch {
            r_pu: impedance.re,
            x_pu: impedance.im,
            tap_ratio: winding.ratio,
            shift_deg: winding.shift_deg,
            ..branch
        })
    }

    /// WINDV is in p.u. of the bus's base voltage (CW = 1), in kV (2), or in p.u. of NOMV (3).
    fn winding(&self, record: &Record<'_>, number: u8) -> Result<Winding> {
        let bus = self.bus_in(record, ["ibus", "jbus", "kbus"][usize::from(number) - 1])?;
        let field = |name: &str| format!("{name}{number}");
        let (base_kv, nominal_kv) =
            (self.network.bus(bus).base_kv, record.number(&field("nomv"), 0.0)?);
        let ratio = match record.code("cw", 1, [1, 3])? {
            2 if base_kv > 0.0 => record.scale(&field("windv"), base_kv)? / base_kv,
            3 if base_kv > 0.0 => {
                let nominal_kv = if nominal_kv > 0.0 { nominal_kv } else { base_kv };
                record.scale(&field("windv"), 1.0)? * nominal_kv / base_kv
            }
            code if code == 1 || (code == 3 && nominal_kv == 0.0) => {
                record.scale(&field("windv"), 1.0)?
            }
            _ => {
                return record
                    .refuse("cw", &format!("give bus {bus} its base voltage, which that needs"));
            }
        };
        let (shift_deg, has_control) =
            (record.number(&field("ang"), 0.0)?, record.whole(&field("cod"), 0)? != 0);
        Ok(Winding { number, bus, ratio, shift_deg, has_control })
    }

    /// R and X are on the system's base (CZ = 1) or the pair's own (2), or are the load loss in W
    /// and |Z| on the pair's base (3).
    fn impedance_pu(&self, record: &Record<'_>, pair: &str) -> Result<Complex> {
        let (r, x) =
            (record.number(&format!("r{pair}"), 0.0)?, record.required(&format!("x{pair}"))?);
        let code = record.code("cz", 1, [1, 3])?;
        if code == 1 {
            return Ok(Complex::new(r, x));
        }
        let own_mva = record.scale(&format!("sbase{pair}"), self.base_mva)?;
        let own = match r / 1e6 / own_mva {
            _ if code == 2 => Complex::new(r, x),
            r => Complex::new(r, quadrature(x, r).copysign(x)),
        };
        Ok(own * (self.base_mva / own_mva))
    }

    /// MAG1 and MAG2 are G and B (CM = 1), or the no-load loss in W and the exciting current on
    /// SBASE1-2 and NOMV1 (2).
    fn magnetising_pu(&self, record: &Record<'_>, bus: u64) -> Result<Complex> {
        let given = complex(record, "mag1", "mag2")?;
        if given == Complex::ZERO || record.code("cm", 1, [1, 2])? == 1 {
            return Ok(given);
        }
        let (base_kv, nominal_kv) = (self.network.bus(bus).base_kv, record.number("nomv1", 0.0)?);
        let to_bus_base =
            if base_kv > 0.0 && nominal_kv > 0.0 { (base_kv / nominal_kv).powi(2) } else { 1.0 };
        let conductance = given.re / (1e6 * self.base_mva) * to_bus_base;
        let size =
            given.im * (record.scale("sbase1_2", self.base_mva)? / self.base_mva) * to_bus_base;
        Ok(Complex::new(conductance, -quadrature(size, conductance)))
    }

    /// The factor from the table that winding `number` names, at the tap of `winding`.
    fn correction(
        &mut self,
        record: &Record<'_>,
        number: u8,
        winding: Winding,
        tables: &Corrections,
    ) -> Result<Complex> {
        let table = record.whole(&format!("tab{number}"), 0)?;
        match tables.get(&table) {
            _ if table == 0 => {}
            Some(points) => return Ok(factor_at(points, winding)),
            None => {
                let effect =
                    "a transformer names it, but it is not in the file, so none is applied";
                self.network.note(Rank::Lost, "impedance correction table", table, effect);
            }
        }
        Ok(Complex::ONE)
    }
}

/// The imaginary part of a number of this size and real part; 0 if the real part is the larger.
fn quadrature(size: f64, real: f64) -> f64 {
    size.mul_add(size, -(real * real)).max(0.0).sqrt()
}
