//! Transformers with two and three windings, and their tap changers.

use super::branches::Section;
use super::converter::{Converter, Rank};
use super::json::{Checked, Row};
use crate::grid::Complex;

const SIDES: [&str; 3] = ["hv", "mv", "lv"];

/// A pair of windings by its nameplate. Each array has the high-voltage side first.
struct Windings {
    buses: [usize; 2],
    rated_kv: [f64; 2],
    rated_mva: f64,
    parallel: f64,
    vk_percent: f64,
    vkr_percent: f64,
    iron_kw: f64,
    i0_percent: f64,
    shift_deg: f64,
    /// What the tap changers multiply each rated voltage by.
    tap_factors: [f64; 2],
    /// The shares of R and X on the high-voltage side of the magnetising branch.
    leakage_shares: [f64; 2],
}

/// What a tap changer does to its winding's voltage.
struct Tap {
    /// Into `SIDES`.
    side: usize,
    factor: f64,
    angle_deg: f64,
}

impl Windings {
    fn apply(&mut self, end: usize, factor: f64, angle_deg: f64) {
        self.tap_factors[end] *= factor;
        self.shift_deg += [angle_deg, -angle_deg][end];
    }
}

impl<'a> Converter<'a> {
    pub fn two_windings(&mut self, row: Row<'a>) -> Checked<Section> {
        let at_step = self.at_present_step(row)?;
        let (vk_percent, vkr_percent) = short_circuit_percent(row, at_step, "")?;
        let mut windings = Windings {
            buses: [self.bus(row, "hv_bus")?, self.bus(row, "lv_bus")?],
            rated_kv: [row.positive("vn_hv_kv")?, row.positive("vn_lv_kv")?],
            rated_mva: row.positive("sn_mva")?,
            parallel: row.number_or("parallel", 1.0)?,
            vk_percent,
            vkr_percent,
            iron_kw: row.number_or("pfe_kw", 0.0)?,
            i0_percent: row.number_or("i0_percent", 0.0)?,
            shift_deg: row.number_or("shift_degree", 0.0)?,
            tap_factors: [1.0; 2],
            leakage_shares: [
                row.number_or("leakage_resistance_ratio_hv", 0.5)?,
                row.number_or("leakage_reactance_ratio_hv", 0.5)?,
            ],
        };
        for tap in [self.tap(row, "tap", at_step)?, self.tap(row, "tap2", None)?].iter().flatten() {
            if tap.side == 1 {
                return row.refuse("tap_side", "give hv or lv");
            }
            windings.apply(tap.side / 2, tap.factor, tap.angle_deg);
        }
        self.section(row, &windings)
    }

    /// Three pairs of windings around a new bus at the high voltage.
    pub fn three_windings(&mut self, row: Row<'a>) -> Checked<[Section; 3]> {
        let at_step = self.at_present_step(row)?;
        let (mut buses, mut rated_mva, mut rated_kv) = ([0; 3], [0.0; 3], [0.0; 3]);
        for (k, side) in SIDES.into_iter().enumerate() {
            buses[k] = self.bus(row, &format!("{side}_bus"))?;
            rated_mva[k] = row.positive(&format!("sn_{side}_mva"))?;
            rated_kv[k] = row.positive(&format!("vn_{side}_kv"))?;
        }
        // Percent per MVA from each winding to the next, whose test is at the smaller rating.
        let mut between = [Complex::ZERO; 3];
        for (k, side) in SIDES.into_iter().enumerate() {
            let (vk, vkr) = short_circuit_percent(row, at_step, &format!("_{side}"))?;
            between[k] = Complex::new(vkr, (vk * vk - vkr * vkr).sqrt())
                / rated_mva[k].min(rated_mva[(k + 1) % 3]);
        }
        let star = self.add_inner_bus(row, buses[0]);
        let (iron_kw, i0_percent) =
            (row.number_or("pfe_kw", 0.0)?, row.number_or("i0_percent", 0.0)?);
        let option = self.net.option("trafo3w_losses");
        let loss_side = row.cell("loss_side").or(option).and_then(|side| side.as_str());
        let loss_side = loss_side.unwrap_or("hv").to_lowercase();
        if loss_side == "star" {
            let referred = (self.case.buses[star].base_kv / rated_kv[0]).powi(2);
            let admittance_mva = magnetising(iron_kw * 1e-3, i0_percent * rated_mva[0] / 100.0);
            self.add_shunt(star, admittance_mva * referred);
        }
        let shifts_deg =
            [0.0, row.number_or("shift_mv_degree", 0.0)?, row.number_or("shift_lv_degree", 0.0)?];
        let mut legs = [0, 1, 2].map(|k| {
            let own =
                (between[k] + between[(k + 2) % 3] - between[(k + 1) % 3]) * rated_mva[k] / 2.0;
            let has_losses = f64::from(loss_side == SIDES[k]);
            Windings {
                buses: if k == 0 { [buses[0], star] } else { [star, buses[k]] },
                rated_kv: [rated_kv[0], rated_kv[k]],
                rated_mva: rated_mva[k],
                parallel: 1.0,
                vk_percent: own.norm().copysign(own.im),
                vkr_percent: own.re,
                iron_kw: has_losses * iron_kw,
                i0_percent: has_losses * i0_percent,
                shift_deg: shifts_deg[k],
                tap_factors: [1.0; 2],
                leakage_shares: [0.5; 2],
            }
        });
        if let Some(Tap { side, factor, angle_deg }) = self.tap(row, "tap", at_step)? {
            let outer_end = usize::from(side > 0);
            if !row.flag_or("tap_at_star_point", false)? {
                legs[side].apply(outer_end, factor, angle_deg);
            } else if row.table().has("tap_step_degree")
                && at_step.is_none()
                && row.cell("tap_step_degree").is_none()
            {
                let effect =
                    "a tap at the star point with no tap_step_degree is ignored, as in pandapower";
                self.note(Rank::Assumed, row, effect);
            } else {
                legs[side].apply(1 - outer_end, 1.0 / factor, -angle_deg);
            }
        }
        let [high, middle, low] = legs.each_ref().map(|leg| self.section(row, leg));
        // Only the current at a terminal counts in the loading.
        let star_bus = Some(self.case.buses[star].number);
        Ok([high?, middle?, low?].map(|leg| {
            let weights = leg.current_weights.unwrap_or([1.0; 2]);
            let at_terminal =
                [0, 1].map(|end| if leg.buses[end] == star { 0.0 } else { weights[end] });
            Section { star_bus, current_weights: Some(at_terminal), ..leg }
        }))
    }

    /// The row of the characteristic table that replaces a transformer's own figures.
    fn at_present_step(&mut self, row: Row<'a>) -> Checked<Option<Row<'a>>> {
        if !row.in_service()? {
            return Ok(None);
        } else if row.flag_or("tap_dependent_impedance", false)? {
            let effect = "tap_dependent_impedance is ignored, so the rated impedance holds";
            self.note(Rank::Lost, row, effect);
        }
        let table = || self.net.characteristic("trafo_characteristic_table", row, "tap_pos");
        row.flag_or("tap_dependency_table", false)?.then(table).transpose()
    }

    /// The tap changer whose columns start with `prefix`, if it moves anything.
    fn tap(
        &mut self,
        row: Row<'a>,
        prefix: &str,
        at_step: Option<Row<'_>>,
    ) -> Checked<Option<Tap>> {
        let column = |name: &str| format!("{prefix}_{name}");
        let ends = row.optional(&column("pos"))?.zip(row.optional(&column("neutral"))?);
        let steps = ends.map_or(0.0, |(position, neutral)| position - neutral);
        let step_percent = row.number_or(&column("step_percent"), 0.0)?;
        let step_deg = row.number_or(&column("step_degree"), 0.0)?;
        let kind = match row.table().has(&column("changer_type")) {
            true => row.text(&column("changer_type")),
            false if row.flag_or(&column("phase_shifter"), false)? => "Ideal".into(),
            false => "Ratio".into(),
        };
        let change = match (at_step, kind.as_str()) {
            (Some(step), _) => {
                Some((step.positive("voltage_ratio")?, step.number_or("angle_deg", 0.0)?))
            }
            _ if steps == 0.0 || (step_percent == 0.0 && step_deg == 0.0) => return Ok(None),
            (_, "Ratio" | "Symmetrical") => {
                let added =
                    Complex::from_polar(steps * step_percent / 100.0, step_deg.to_radians());
                Some(((1.0 + added).norm(), (1.0 + added).arg().to_degrees()))
            }
            (_, "Ideal") if step_deg == 0.0 => {
                Some((1.0, 2.0 * (steps * step_percent / 200.0).asin().to_degrees()))
            }
            (_, "Ideal") if step_percent == 0.0 => Some((1.0, steps * step_deg)),
            (_, "Ideal") => {
                let remedy = "an ideal phase shifter has steps in percent or in degrees, not both";
                return row.refuse(&column("step_percent"), remedy);
            }
            _ => None,
        };
        let side = SIDES.iter().position(|&side| side == row.text(&column("side")));
        let tap =
            side.zip(change).map(|(side, (factor, angle_deg))| Tap { side, factor, angle_deg });
        if tap.is_none() && row.in_service()? {
            let effect = "a tap with no side or no changer type is ignored, as in pandapower";
            self.note(Rank::Assumed, row, effect);
        }
        Ok(tap)
    }

    fn section(&mut self, row: Row<'a>, windings: &Windings) -> Checked<Section> {
        let Windings { buses, rated_mva, parallel, vk_percent, tap_factors, .. } = *windings;
        let base_mva = self.case.base_mva;
        let [high, low] =
            [0, 1].map(|end| windings.rated_kv[end] / self.case.buses[buses[end]].base_kv);
        // The impedance is on the low-voltage side.
        let referred = tap_factors[1].powi(2) * low.powi(2);
        let per_unit = |percent: f64| percent * base_mva / (rated_mva * 100.0) * referred;
        let (r, size) = (per_unit(windings.vkr_percent), per_unit(vk_percent.abs()));
        let x = (size * size - r * r).max(0.0).sqrt().copysign(vk_percent);
        let (z, total_mva) = (Complex::new(r, x) / parallel, rated_mva * parallel);
        let y = magnetising(
            windings.iron_kw * 1e-3 * parallel / base_mva,
            windings.i0_percent.abs() * rated_mva * parallel / 100.0 / base_mva,
        );
        let (impedance, shunts) = if z == Complex::ZERO {
            (z, [y / referred / 2.0; 2])
        } else {
            let y = y / (z.norm() * total_mva * 100.0 / (vk_percent.abs() * base_mva));
            match self.net.option("trafo_model").is_some_and(|model| model == "pi") {
                true => (z, [y / 2.0; 2]),
                false => pi_of_t(z, y, windings.leakage_shares),
            }
        };
        Ok(Section {
            buses,
            impedance,
            shunts,
            tap_ratio: Some(high / low * tap_factors[0] / tap_factors[1]),
            shift_deg: windings.shift_deg,
            rating_mva: self.rating_mva(row, total_mva)?,
            current_weights: Some([high, low]),
            star_bus: None,
        })
    }
}

fn short_circuit_percent(
    row: Row<'_>,
    at_step: Option<Row<'_>>,
    side: &str,
) -> Checked<(f64, f64)> {
    let (source, resistive) = (at_step.unwrap_or(row), format!("vkr{side}_percent"));
    let (vk, vkr) = (source.number(&format!("vk{side}_percent"))?, source.number(&resistive)?);
    if vkr.abs() > vk.abs() && row.in_service()? {
        return source.refuse(&resistive, &format!("give at most vk{side}_percent"));
    }
    Ok((vk, vkr))
}

/// G - jB, from the iron loss and the apparent power at no load.
fn magnetising(iron: f64, apparent: f64) -> Complex {
    Complex::new(iron, -(apparent * apparent - iron * iron).max(0.0).sqrt())
}

/// A T of a z, then y to ground, then (1 - a) z, as a pi: z k in series and the shunts
/// (1 - a) y / k and a y / k, with k = 1 + z y a (1 - a).
fn pi_of_t(z: Complex, y: Complex, [r_share, x_share]: [f64; 2]) -> (Complex, [Complex; 2]) {
    let a = Complex::new(r_share * z.re, x_share * z.im) / z;
    let k = 1.0 + z * y * a * (1.0 - a);
    (z * k, [(1.0 - a) * y / k, a * y / k])
}
