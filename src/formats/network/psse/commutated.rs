//! DC lines with line-commutated converters, of two terminals or more.
//!
//! With E the valve-side voltage and t the firing or extinction angle, one bridge obeys
//!
//! ```text
//! Vd = (3 sqrt 2 / pi) E cos t - (3 Xc / pi) Id -+ 2 Rc Id      (- at a rectifier)
//! cos(t + u) = cos t - sqrt 2 Xc Id / E                         (u is the overlap)
//! Q / P = (2u + sin 2t - sin 2(t + u)) / (cos 2t - cos 2(t + u))
//! ```

use std::f64::consts::{PI, SQRT_2};

use super::reader::Reader;
use super::record::Record;
use crate::error::Result;
use crate::formats::network::assembly::Rank;
use crate::grid::{Complex, DcLine};

/// A bridge's DC voltage at no load and no delay, per kV on its valve side.
const IDEAL_DC_PER_AC: f64 = 3.0 * SQRT_2 / PI;
/// PSS/E allows a multi-terminal line 20 DC buses and 20 links.
const MOST_DC_PARTS: usize = 40;
const MOST_SWEEPS: usize = 10_000;

/// A converter's fields: bridges, largest and least angle, Rc, Xc, base kV, ratio, and the tap
/// with its upper limit.
type Names = [&'static str; 9];
const RECTIFIER: Names = ["nbr", "anmxr", "anmnr", "rcr", "xcr", "ebasr", "trr", "tapr", "tmxr"];
const INVERTER: Names = ["nbi", "anmxi", "anmni", "rci", "xci", "ebasi", "tri", "tapi", "tmxi"];
const TERMINAL: Names = ["nbrdg", "angmx", "angmn", "rc", "xc", "ebas", "tr", "tap", "tpmx"];

/// The MW and MVAr that a converter draws from its bus, at this AC voltage. `dc_ka` is negative
/// at an inverter.
fn drawn_power(
    record: &Record<'_>,
    names: Names,
    vm_pu: f64,
    dc_kv: f64,
    dc_ka: f64,
) -> Result<Complex> {
    let defaults = [1.0, 90.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.5];
    let mut values = [0.0; 9];
    for (value, (name, default)) in values.iter_mut().zip(names.into_iter().zip(defaults)) {
        *value = record.number(name, default)?;
    }
    let [bridges, max_deg, min_deg, rc_ohm, xc_ohm, base_kv, ratio, tap, max_tap] = values;
    let (bridges, size_ka) = (bridges.max(1.0), dc_ka.abs());
    let bridge_kv = dc_kv / bridges + 2.0 * rc_ohm * dc_ka;
    // E cos t, which the DC side fixes.
    let in_phase_kv = (bridge_kv + 3.0 * xc_ohm * size_ka / PI) / IDEAL_DC_PER_AC;
    let valve_kv_at = |angle_deg: f64| in_phase_kv / angle_deg.clamp(0.0, 89.0).to_radians().cos();
    // The tap moves as far as it can to bring the angle into its range. The least angle is firm.
    let primary_kv = vm_pu * base_kv * ratio;
    let highest_kv = valve_kv_at(max_deg).max(primary_kv / max_tap.max(tap));
    let valve_kv = (primary_kv / tap).min(highest_kv).max(valve_kv_at(min_deg));

    let start = (in_phase_kv / valve_kv).min(1.0).acos();
    let end = (start.cos() - SQRT_2 * xc_ohm * size_ka / valve_kv).clamp(-1.0, 1.0).acos();
    let mvar_per_mw = match end - start {
        overlap if overlap < 1e-6 => start.tan(),
        overlap => {
            (2.0 * overlap + (2.0 * start).sin() - (2.0 * end).sin())
                / ((2.0 * start).cos() - (2.0 * end).cos())
        }
    };
    let mw = bridges * bridge_kv * dc_ka;
    let power = Complex::new(mw, mw.abs() * mvar_per_mw);
    if power.is_finite() && power.im >= 0.0 {
        return Ok(power);
    }
    record.refuse(
        names[4],
        "the converter has no operating point, so check its data and the line's schedule",
    )
}

/// The root of (kv + ohm I) I = mw that is nearer zero, in kA. NaN if there is none.
pub(super) fn current_ka(kv: f64, ohm: f64, mw: f64) -> f64 {
    2.0 * mw / (kv + (kv * kv + 4.0 * ohm * mw).sqrt())
}

/// What the rectifier and the inverter draw, for an `order` in MW (`mode` 1) or amperes (2).
fn two_terminal_power(
    record: &Record<'_>,
    mode: i64,
    order: f64,
    [from_pu, to_pu]: [f64; 2],
) -> Result<[Complex; 2]> {
    // The inverter's voltage is VSCHD - RCOMP Id, and the rectifier's is RDC Id above that.
    let (line_ohm, compounding_ohm) = (record.number("rdc", 0.0)?, record.number("rcomp", 0.0)?);
    let scheduled_kv = record.positive("vschd", 0.0)?;
    // A power order is met on the AC side of the converter's resistance.
    let converter_ohm = |names: Names| -> Result<f64> {
        Ok(2.0 * record.number(names[0], 1.0)? * record.number(names[3], 0.0)?)
    };
    let dc_ka = match mode {
        2 => order.abs() / 1e3,
        _ if order > 0.0 => {
            current_ka(scheduled_kv, converter_ohm(RECTIFIER)? + line_ohm - compounding_ohm, order)
        }
        _ => current_ka(scheduled_kv, -converter_ohm(INVERTER)? - compounding_ohm, -order),
    };
    let inverter_kv = scheduled_kv - compounding_ohm * dc_ka;
    if inverter_kv.is_nan() || inverter_kv <= 0.0 {
        return record
            .refuse("setvl", "the line cannot carry that at VSCHD, so correct one of them");
    }
    Ok([
        drawn_power(record, RECTIFIER, from_pu, inverter_kv + line_ohm * dc_ka, dc_ka)?,
        drawn_power(record, INVERTER, to_pu, inverter_kv, -dc_ka)?,
    ])
}

impl Reader<'_> {
    pub fn add_two_terminal_line(&mut self, record: &Record<'_>) -> Result<()> {
        let ends = [self.bus_in(record, "ipr")?, self.bus_in(record, "ipi")?];
        let (mode, order) = (record.code("mdc", 0, [0, 2])?, record.number("setvl", 0.0)?);
        if mode == 0 || order == 0.0 {
            self.add_one_way_line(ends, [Complex::ZERO; 2], mode != 0);
            return Ok(());
        }
        let drawn = two_terminal_power(record, mode, order, ends.map(|bus| self.stored_vm_pu(bus)));
        let Some(drawn) = self.or_block(record, ends, drawn) else { return Ok(()) };
        self.add_one_way_line(ends, drawn, true);
        self.note_fixed_converters(record);
        if record.number("xcapr", 0.0)? != 0.0 || record.number("xcapi", 0.0)? != 0.0 {
            let effect = "left out, so the converter draws more reactive power than it should";
            self.network.note(
                Rank::Lost,
                "commutating capacitor of DC line",
                record.text("name"),
                effect,
            );
        }
        Ok(())
    }

    /// The line's operating point. If its data gives none, the line is added out of service.
    pub fn or_block<T>(
        &mut self,
        record: &Record<'_>,
        ends: [u64; 2],
        point: Result<T>,
    ) -> Option<T> {
        if let Err(error) = &point {
            self.add_one_way_line(ends, [Complex::ZERO; 2], false);
            self.network.note(
                Rank::Lost,
                "DC line",
                record.text("name"),
                &format!("left out: {error}"),
            );
        }
        point.ok()
    }

    /// A line that draws this power at each end. A dispatch may only lower its flow.
    pub fn add_one_way_line(&mut self, ends: [u64; 2], [from, to]: [Complex; 2], in_service: bool) {
        let ([from_pu, to_pu], loss_mw) = (ends.map(|bus| self.stored_vm_pu(bus)), from.re + to.re);
        let (from_mvar, to_mvar) = (0.0 - from.im, 0.0 - to.im);
        let (fixed_loss_mw, loss_fraction) =
            if from.re > 0.0 { (0.0, loss_mw / from.re) } else { (loss_mw, 0.0) };
        self.network.case.dc_lines.push(DcLine {
            from_bus: ends[0],
            to_bus: ends[1],
            in_service,
            sent_mw: from.re,
            fixed_loss_mw,
            loss_fraction,
            from_mvar,
            to_mvar,
            further_columns: [
                from_pu,
                to_pu,
                from.re.min(0.0),
                from.re.max(0.0),
                from_mvar,
                from_mvar,
                to_mvar,
                to_mvar,
            ],
        });
    }

    fn note_fixed_converters(&mut self, record: &Record<'_>) {
        let effect =
            "they draw the reactive power of the stored voltages, whatever the solved ones";
        self.network.note(Rank::Approximated, "converters of DC line", record.text("name"), effect);
    }

    /// It becomes a DC line from each converter to the one that holds the DC voltage.
    pub fn add_multi_terminal_line(&mut self, record: &Record<'_>) -> Result<()> {
        if record.code("mdc", 0, [0, 2])? == 0 {
            return Ok(());
        }
        let (tables, name) = (self.tables, record.text("name"));
        let [converters, buses, links] =
            ["ntermdcconv", "ntermdcbus", "ntermdclink"].map(|table| {
                tables.of(table).iter().filter(|part| part.text("name") == name).collect::<Vec<_>>()
            });
        let Some(states) = solve_pole(record, &converters, &buses, &links)? else {
            let effect = "left out, since it is not one pole with earth return, or has no solution";
            self.network.note(Rank::Lost, "multi-terminal DC line", name, effect);
            return Ok(());
        };
        let held_bus = self.bus_in(record, "vconv")?;
        let (mut others, mut unshared) = (Vec::new(), Complex::ZERO);
        for (converter, (dc_kv, dc_ka)) in converters.into_iter().zip(states) {
            let bus = self.bus_in(converter, "ib")?;
            let drawn = drawn_power(converter, TERMINAL, self.stored_vm_pu(bus), dc_kv, dc_ka)?;
            unshared += if bus == held_bus { drawn } else { drawn.re.into() };
            others.extend((bus != held_bus).then_some((bus, drawn)));
        }
        // The first line bears all the losses, and the holding converter's reactive power.
        for (bus, drawn) in others {
            let at_held_bus = std::mem::take(&mut unshared) - drawn.re;
            self.add_one_way_line([bus, held_bus], [drawn, at_held_bus], true);
        }
        self.note_fixed_converters(record);
        Ok(())
    }
}

/// The kV and kA of each converter, by Gauss-Seidel on the DC buses. `None` for a line with a
/// second pole or a return conductor, or with no solution.
fn solve_pole(
    line: &Record<'_>,
    converters: &[&Record<'_>],
    buses: &[&Record<'_>],
    links: &[&Record<'_>],
) -> Result<Option<Vec<(f64, f64)>>> {
    if line.bus_number("vconvn")? != 0
        || [converters, buses, links].iter().any(|parts| parts.len() > MOST_DC_PARTS)
    {
        return Ok(None);
    }
    let column =
        |field: &str| buses.iter().map(|bus| bus.bus_number(field)).collect::<Result<Vec<_>>>();
    let (numbers, ac_buses) = (column("idc")?, column("ib")?);
    let row_of = |known: &[u64], record: &Record<'_>, field: &str| {
        let number = record.bus_number(field)?;
        let row = known.iter().position(|&own| own == number);
        row.map_or_else(|| record.refuse(field, "give a bus that the line's DC bus data has"), Ok)
    };
    let mut is_plain = column("idc2")?.iter().all(|&second| second == 0);
    let (mut rows, mut orders) = (Vec::new(), vec![0.0; buses.len()]);
    for converter in converters {
        let row = row_of(&ac_buses, converter, "ib")?;
        is_plain &= converter.whole("cnvcod", 1)? >= 0 && !rows.contains(&row);
        orders[row] = converter.required("setvl")?;
        rows.push(row);
    }
    let mut neighbours = vec![Vec::new(); buses.len()];
    for link in links {
        let (from, to) = (row_of(&numbers, link, "idc")?, row_of(&numbers, link, "jdc")?);
        let siemens = 1.0 / link.required("rdc")?;
        neighbours[from].push((to, siemens));
        neighbours[to].push((from, siemens));
    }
    let (held, is_current) = (row_of(&ac_buses, line, "vconv")?, line.whole("mdc", 0)? == 2);
    if !is_plain || orders[held] <= 0.0 {
        return Ok(None);
    }
    let mut kv = vec![orders[held]; buses.len()];
    let outflow_ka = |kv: &[f64], row: usize| -> f64 {
        neighbours[row].iter().map(|&(other, siemens)| siemens * (kv[row] - kv[other])).sum()
    };
    for _ in 0..MOST_SWEEPS {
        let mut is_settled = true;
        for row in (0..buses.len()).filter(|&row| row != held) {
            let excess_ka =
                orders[row] / if is_current { 1e3 } else { kv[row] } - outflow_ka(&kv, row);
            if excess_ka.is_nan() || excess_ka.abs() > 1e-9 {
                kv[row] += excess_ka / neighbours[row].iter().map(|link| link.1).sum::<f64>();
                is_settled = false;
            }
        }
        if !kv.iter().all(|&kv| kv.is_finite() && kv > 0.0) {
            break;
        } else if is_settled {
            return Ok(Some(rows.into_iter().map(|row| (kv[row], outflow_ka(&kv, row))).collect()));
        }
    }
    Ok(None)
}
