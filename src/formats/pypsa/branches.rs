//! Lines and transformers, by the models of PyPSA's `pf`.

use std::f64::consts::TAU;

use super::converter::{BASE_MVA, Converter};
use super::standard_types::{LINES, TRANSFORMERS};
use super::tables::Item;
use crate::error::Result;
use crate::grid::{Branch, Complex};

/// A pi section behind an ideal transformer, in p.u.
struct Section {
    impedance: Complex,
    /// Of both ends together.
    shunt: Complex,
    tap: f64,
    shift_deg: f64,
    rating_mva: f64,
}

fn pair(item: Item<'_>, real: &str, imaginary: &str) -> Result<Complex> {
    Ok(Complex::new(item.finite(real, 0.0)?, item.finite(imaginary, 0.0)?))
}

impl<'a> Converter<'a> {
    /// The rows are the active lines, and then the active transformers.
    pub fn add_branches(&mut self) -> Result<()> {
        for line in self.tables.active("lines")? {
            let section = self.line(line)?;
            self.add_branch(line, section)?;
        }
        for transformer in self.tables.active("transformers")? {
            let section = self.transformer(transformer)?;
            self.add_branch(transformer, section)?;
        }
        Ok(())
    }

    /// The network's own entry for a component's type, if it has one.
    fn own_type(&self, item: Item<'_>, list: &str) -> Option<Item<'a>> {
        self.tables.all(list).find(|kind| kind.name() == item.text("type"))
    }

    /// In ohms and siemens, unless a type gives them by length.
    fn line(&self, line: Item<'_>) -> Result<Section> {
        let (mut impedance, mut shunt) = (pair(line, "r", "x")?, pair(line, "g", "b")?);
        if !line.text("type").is_empty() {
            let ([r, x, c], hertz) = match self.own_type(line, "line_types") {
                Some(kind) => {
                    let [r, x, c] = ["r_per_length", "x_per_length", "c_per_length"]
                        .map(|key| kind.finite(key, 0.0));
                    ([r?, x?, c?], kind.finite("f_nom", 50.0)?)
                }
                None => (standard(line, LINES, "line_types")?, 50.0),
            };
            let (length_km, circuits) = (line.finite("length", 0.0)?, circuits(line)?);
            impedance = Complex::new(r, x) * (length_km / circuits);
            shunt.im = TAU * 1e-9 * hertz * c * length_km * circuits;
        }
        let base_ohm = self.case.buses[self.ac_bus(line, "bus0")?].base_kv.powi(2) / BASE_MVA;
        let rating_mva = line.capacity("s_nom")?;
        Ok(Section {
            impedance: impedance / base_ohm,
            shunt: shunt * base_ohm,
            tap: 0.0,
            shift_deg: 0.0,
            rating_mva,
        })
    }

    /// In p.u. of its own `s_nom`, even where that was extended.
    fn transformer(&self, item: Item<'_>) -> Result<Section> {
        let mut section = Section {
            impedance: pair(item, "r", "x")?,
            shunt: pair(item, "g", "b")?,
            tap: Some(item.finite("tap_ratio", 1.0)?).filter(|&tap| tap != 0.0).unwrap_or(1.0),
            shift_deg: item.finite("phase_shift", 0.0)?,
            rating_mva: item.capacity("s_nom")?,
        };
        let (mut own_mva, mut tap_side) =
            (item.finite("s_nom", 0.0)?, item.finite("tap_side", 0.0)?);
        if !item.text("type").is_empty() {
            let kind = self.own_type(item, "transformer_types");
            let of_kind = |key: &str| kind.map_or(Ok(0.0), |kind| kind.finite(key, 0.0));
            let [mva, vsc, vscr, pfe_kw, i0, shift_deg, step] = match kind {
                Some(_) => {
                    let [a, b, c, d, e, f, g] =
                        ["s_nom", "vsc", "vscr", "pfe", "i0", "phase_shift", "tap_step"]
                            .map(of_kind);
                    [a?, b?, c?, d?, e?, f?, g?]
                }
                None => standard(item, TRANSFORMERS, "transformer_types")?,
            };
            let (r, g, circuits) = (vscr / 100.0, pfe_kw / (1e3 * mva), circuits(item)?);
            section.impedance = Complex::new(r, ((vsc / 100.0).powi(2) - r * r).sqrt()) / circuits;
            section.shunt =
                Complex::new(g, -((i0 / 100.0).powi(2) - g * g).max(0.0).sqrt()) * circuits;
            section.tap =
                1.0 + (item.finite("tap_position", 0.0)? - of_kind("tap_neutral")?) * step / 100.0;
            (section.shift_deg, own_mva, tap_side) = (shift_deg, mva, of_kind("tap_side")?);
            if !item.flag("s_nom_extendable", false)? {
                section.rating_mva = mva;
            }
        }
        if own_mva <= 0.0 {
            return Err(
                item.error("has no s_nom above 0, which is the base of its impedance; give one")
            );
        }
        let Section { impedance, shunt, tap, .. } = &mut section;
        (*impedance, *shunt) = (*impedance * (BASE_MVA / own_mva), *shunt * (own_mva / BASE_MVA));
        if item.text("model") != "pi" {
            // The star of half the impedance, the shunt and the other half, as a triangle.
            let growth = 1.0 + *impedance * *shunt / 4.0;
            (*impedance, *shunt) = (*impedance * growth, *shunt / growth);
        }
        if tap_side == 1.0 {
            // A tap at the far end is its inverse at the near one, with the section referred across it.
            (*impedance, *shunt, *tap) =
                (*impedance * tap.powi(2), *shunt / tap.powi(2), tap.recip());
        }
        Ok(section)
    }

    fn add_branch(&mut self, item: Item<'a>, section: Section) -> Result<()> {
        let [from, to] = [self.ac_bus(item, "bus0")?, self.ac_bus(item, "bus1")?];
        let angle_deg = item.number("v_ang_max", f64::INFINITY)?.min(360.0);
        let mut branch = Branch {
            from_bus: self.case.buses[from].number,
            to_bus: self.case.buses[to].number,
            name: item.name().into(),
            in_service: true,
            r_pu: section.impedance.re,
            x_pu: section.impedance.im,
            b_pu: section.shunt.im,
            tap_ratio: section.tap,
            shift_deg: section.shift_deg,
            angle_min_deg: -angle_deg,
            angle_max_deg: angle_deg,
            // PyPSA has no switches.
            keeps_impedance: true,
            ..Branch::default()
        };
        branch.set_end_shunts([(section.shunt.re / 2.0).into(); 2]);
        let shares = item.series("s_max_pu", 1.0)?;
        if section.rating_mva == 0.0 && item.flag("s_nom_extendable", false)? {
            branch.in_service = false;
            self.note(item, "PyPSA did not build it, so it is out of service");
        } else if section.rating_mva == 0.0 {
            self.note(item, "it has no s_nom, so its flow has no limit");
        } else if let Some(at) = shares.iter().position(|&share| share <= 0.0) {
            return Err(item.error(format!(
                "has s_max_pu = {} in snapshot {}; give a share above 0, or set active to False",
                shares[at],
                at + 1
            )));
        } else if section.rating_mva.is_finite() {
            let ratings_mva = shares.iter().map(|share| share * section.rating_mva).collect();
            self.ratings_mva.push((self.case.branches.len(), ratings_mva));
        }
        if branch.in_service && branch.is_jumper(BASE_MVA) {
            let effect = format!(
                "its impedance is too small to solve with, so x = {:e} p.u. on 100 MVA stands in",
                self.case.jumper_pu()
            );
            self.note(item, &effect);
        }
        self.case.branches.push(branch);
        self.branch_origins.push(item);
        Ok(())
    }
}

fn standard<const N: usize>(
    item: Item<'_>,
    types: &[(&str, [f64; N])],
    list: &str,
) -> Result<[f64; N]> {
    let name = item.text("type");
    let found = types.iter().find(|kind| kind.0 == name).map(|kind| kind.1);
    found.ok_or_else(|| item.error(format!("has the type '{name}', which is not known; add it to the {list}, or give r, x and b with no type")))
}

fn circuits(item: Item<'_>) -> Result<f64> {
    match item.finite("num_parallel", 1.0)? {
        ..=0.0 => {
            Err(item
                .error("has a type and no num_parallel above 0; give one, or set active to False"))
        }
        circuits => Ok(circuits),
    }
}
