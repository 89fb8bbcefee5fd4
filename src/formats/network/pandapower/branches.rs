//! Lines, impedances and switches, and what every element between two buses has in common.

use std::collections::{HashMap, HashSet};
use std::f64::consts::PI;

use super::converter::{Converter, Rank};
use super::json::{Checked, Row, as_number};
use crate::grid::{Branch, Complex};

/// pandapower's converters write 99999 kA for no limit.
const NO_LIMIT_KA: f64 = 99_999.0;
/// pandapower's defaults: a switch's R / X, and a line's rise in resistance per kelvin.
const SWITCH_R_PER_X: f64 = 2.0;
const RESISTANCE_PER_KELVIN: f64 = 4e-3;

/// A pi section behind an ideal transformer at its first bus, in p.u.
#[derive(Clone, Copy, Default)]
pub(super) struct Section {
    pub buses: [usize; 2],
    pub impedance: Complex,
    pub shunts: [Complex; 2],
    /// `None` for a line.
    pub tap_ratio: Option<f64>,
    pub shift_deg: f64,
    pub rating_mva: f64,
    /// See [`Branch`] for these.
    pub current_weights: Option<[f64; 2]>,
    pub star_bus: Option<u64>,
}

/// What is left of a section once its switches are applied.
#[derive(Clone, Copy, PartialEq)]
enum Connection {
    Off,
    /// Only this end is connected.
    Hanging(usize),
    Whole,
}

/// The bus rows at which each element has an open switch.
type OpenEnds = HashMap<(&'static str, u64), HashSet<usize>>;

impl<'a> Converter<'a> {
    pub fn add_branches(&mut self) -> Checked<()> {
        let (net, mut sections) = (self.net, Vec::new());
        for row in net.rows("line") {
            sections.push((row, self.line(row)?));
        }
        for row in net.rows("trafo") {
            sections.push((row, self.two_windings(row)?));
        }
        for row in net.rows("switch").filter(|row| row.text("et") == "b") {
            sections.push((row, self.coupler(row)?));
        }
        for row in net.rows_in_service("trafo3w")? {
            sections.extend(self.three_windings(row)?.map(|winding| (row, winding)));
        }
        for row in net.rows("impedance") {
            sections.push((row, self.impedance(row)?));
        }
        for row in net.rows("tcsc") {
            sections.push((row, self.series_compensator(row)?));
        }
        let (open_ends, mut whole) = (self.open_ends()?, Vec::new());
        for (row, section) in sections {
            let connection = self.connection(row, &section, &open_ends)?;
            self.add_section(row, section, connection == Connection::Whole)?;
            match connection {
                Connection::Off => {}
                Connection::Hanging(end) => self.add_hanging_shunt(&section, end),
                Connection::Whole => whole.push((self.case.branches.len() - 1, section)),
            }
        }
        for (branch, section) in whole {
            self.add_end_shunts(branch, &section);
        }
        Ok(())
    }

    fn line(&mut self, row: Row<'a>) -> Checked<Section> {
        let buses = [self.bus(row, "from_bus")?, self.bus(row, "to_bus")?];
        let (base_ohm, f_hz) = (self.base_ohm(buses[0]), self.net.positive_or("f_hz", 50.0)?);
        let (length_km, parallel) = (row.number("length_km")?, row.number_or("parallel", 1.0)?);
        let mut per_km = Complex::new(row.number("r_ohm_per_km")?, row.number("x_ohm_per_km")?);
        if self.net.option_or("consider_line_temperature", false) {
            let usual = if row.table().has("alpha") { 0.0 } else { RESISTANCE_PER_KELVIN };
            let rise_kelvin = row.number("temperature_degree_celsius")? - 20.0;
            per_km.re *= 1.0 + row.number_or("alpha", usual)? * rise_kelvin;
        }
        let siemens = Complex::new(
            row.number_or("g_us_per_km", 0.0)? * length_km * 1e-6,
            row.number("c_nf_per_km")? * length_km * 1e-9 * 2.0 * PI * f_hz,
        );
        let limit_ka = row.optional("max_i_ka")?.filter(|&ka| ka < NO_LIMIT_KA).unwrap_or(0.0);
        let nominal_mva = limit_ka * self.case.buses[buses[0]].base_kv * 3_f64.sqrt() * parallel;
        Ok(Section {
            buses,
            impedance: per_km * length_km / base_ohm / parallel,
            shunts: [siemens * base_ohm * parallel / 2.0; 2],
            rating_mva: self.rating_mva(row, nominal_mva)?,
            ..Section::default()
        })
    }

    pub fn rating_mva(&mut self, row: Row<'a>, nominal_mva: f64) -> Checked<f64> {
        let percent = row.optional("max_loading_percent")?;
        if nominal_mva > 0.0 && row.in_service()? {
            let effect = match percent {
                Some(_) => "the limit on current is taken as one on MVA at nominal voltage",
                None => {
                    "no max_loading_percent, so the limit is the rated current, taken as MVA at \
                     nominal voltage; runopp sets none"
                }
            };
            self.note(Rank::Dispatch, row, effect);
        }
        Ok(nominal_mva * row.number_or("df", 1.0)? * (percent.unwrap_or(100.0) / 100.0))
    }

    /// A switch between two buses.
    fn coupler(&self, row: Row<'_>) -> Checked<Section> {
        let buses = [self.bus(row, "bus")?, self.bus(row, "element")?];
        let r_per_x = self.net.option("switch_rx_ratio").and_then(as_number);
        let r_per_x = r_per_x.unwrap_or(SWITCH_R_PER_X);
        let z_pu = row.number_or("z_ohm", 0.0)?.max(0.0) * self.case.base_mva
            / self.case.buses[buses[0]].base_kv.powi(2);
        let x_pu = z_pu / r_per_x.hypot(1.0);
        Ok(Section { buses, impedance: Complex::new(r_per_x * x_pu, x_pu), ..Section::default() })
    }

    fn impedance(&mut self, row: Row<'a>) -> Checked<Section> {
        let rating_mva = row.positive("sn_mva")?;
        let scale = rating_mva / self.case.base_mva;
        let forward = Complex::new(row.number("rft_pu")?, row.number("xft_pu")?);
        let backward = Complex::new(
            row.number_or("rtf_pu", forward.re)?,
            row.number_or("xtf_pu", forward.im)?,
        );
        if row.in_service()? {
            self.note(Rank::Dispatch, row, "sn_mva limits its MVA, and in runopp its current");
            if forward != backward {
                let effect = "its impedance differs by direction, and the mean is taken";
                self.note(Rank::Lost, row, effect);
            }
        }
        let shunt = |g: &str, b: &str| -> Checked<Complex> {
            Ok(Complex::new(row.number_or(g, 0.0)?, row.number_or(b, 0.0)?) * scale)
        };
        Ok(Section {
            buses: [self.bus(row, "from_bus")?, self.bus(row, "to_bus")?],
            impedance: (forward + backward) / 2.0 / scale,
            shunts: [shunt("gf_pu", "bf_pu")?, shunt("gt_pu", "bt_pu")?],
            rating_mva,
            ..Section::default()
        })
    }

    fn open_ends(&self) -> Checked<OpenEnds> {
        let mut elements = HashMap::new();
        for row in ["line", "trafo", "trafo3w"].into_iter().flat_map(|name| self.net.rows(name)) {
            elements.insert(row.key()?, row);
        }
        let mut open_ends = OpenEnds::new();
        for switch in self.net.rows("switch") {
            let (table, columns): (_, &[&str]) = match switch.text("et").as_str() {
                "b" => continue,
                "l" => ("line", &["from_bus", "to_bus"]),
                "t" => ("trafo", &["hv_bus", "lv_bus"]),
                "t3" => ("trafo3w", &["hv_bus", "mv_bus", "lv_bus"]),
                _ => return switch.refuse("et", "give b, l, t or t3"),
            };
            if switch.flag_or("closed", true)? {
                continue;
            }
            let (key, bus) = ((table, switch.reference("element")?), self.bus(switch, "bus")?);
            let is_at_bus =
                |row: &Row<'_>| columns.iter().any(|end| self.bus(*row, end) == Ok(bus));
            if !elements.get(&key).is_some_and(is_at_bus) {
                return switch.refuse("element", &format!("give a {table} that ends at its bus"));
            }
            open_ends.entry(key).or_default().insert(bus);
        }
        Ok(open_ends)
    }

    fn connection(&self, row: Row<'_>, section: &Section, open: &OpenEnds) -> Checked<Connection> {
        let key = row.key()?;
        let is_open = section.buses.map(|bus| open.get(&key).is_some_and(|at| at.contains(&bus)));
        let is_out = section.buses.map(|bus| !self.is_in_service(bus));
        let is_neglected =
            is_open.contains(&true) && self.net.option_or("neglect_open_switch_branches", false);
        if !row.in_service()? || !row.flag_or("closed", true)? || is_neglected {
            return Ok(Connection::Off);
        }
        // A bus out of service opens a line's end, but takes any other element out.
        let takes_out = |end: usize| is_out[end] && !is_open[end] && key.0 != "line";
        Ok(match [0, 1].map(|end| is_open[end] || is_out[end]) {
            [false, false] => Connection::Whole,
            [false, true] if !takes_out(1) => Connection::Hanging(0),
            [true, false] if !takes_out(0) => Connection::Hanging(1),
            _ => Connection::Off,
        })
    }

    /// Adds a section's branch, with its shunts if they are plain line charging.
    pub fn add_section(
        &mut self,
        origin: Row<'a>,
        section: Section,
        is_connected: bool,
    ) -> Checked<()> {
        let [from_bus, to_bus] = section.buses.map(|bus| self.case.buses[bus].number);
        // What is out of service may have empty cells.
        let usable = |number: f64| if is_connected || number.is_finite() { number } else { 0.0 };
        let circuits = origin.number_or("parallel", 1.0)?;
        let has_circuits =
            circuits.fract() == 0.0 && (2.0..=Branch::MOST_CIRCUITS as f64).contains(&circuits);
        if is_connected && circuits != 1.0 && !has_circuits {
            self.note(
                Rank::Assumed,
                origin,
                "parallel is no count of circuits, so an outage takes all of it",
            );
        }
        let is_rated_by_power = section.tap_ratio.is_some()
            && self.net.option("trafo_loading").is_some_and(|loading| loading == "power");
        self.branch_origins.push(origin);
        self.case.branches.push(Branch {
            from_bus,
            to_bus,
            name: origin.name(),
            in_service: is_connected && from_bus != to_bus,
            r_pu: usable(section.impedance.re),
            x_pu: usable(section.impedance.im),
            b_pu: if section.has_plain_charging() {
                usable(2.0 * section.shunts[0].im)
            } else {
                0.0
            },
            rating_mva: section.rating_mva,
            is_rated_by_current: !is_rated_by_power,
            current_weights: section
                .current_weights
                .filter(|weights| is_connected && *weights != [1.0; 2]),
            star_bus: section.star_bus,
            parallel: has_circuits.then_some(circuits as usize),
            tap_ratio: usable(section.tap_ratio.unwrap_or(0.0)),
            shift_deg: usable(section.shift_deg),
            angle_min_deg: -360.0,
            angle_max_deg: 360.0,
            ..Branch::default()
        });
        Ok(())
    }

    /// A section that is open at one end is an admittance at the other.
    fn add_hanging_shunt(&mut self, section: &Section, end: usize) {
        let (near, far) = (section.shunts[end], section.shunts[1 - end]);
        let seen = (near + far / (1.0 + section.impedance * far)) / section.taps()[end].powi(2);
        self.add_shunt(section.buses[end], seen * self.case.base_mva);
    }

    /// Those that are not plain line charging. A section from a bus to itself is only its shunts.
    fn add_end_shunts(&mut self, branch: usize, section: &Section) {
        if section.has_plain_charging() {
            return;
        }
        let is_loop = section.buses[0] == section.buses[1];
        for (end, bus) in section.buses.into_iter().enumerate() {
            let seen_mva = section.shunts[end] * (self.case.base_mva / section.taps()[end].powi(2));
            match is_loop {
                true => self.add_shunt(bus, seen_mva),
                false => self.pooled_shunts_mva[bus] += seen_mva,
            }
        }
        if !is_loop {
            self.case.branches[branch].set_end_shunts(section.shunts);
        }
    }
}

impl Section {
    fn has_plain_charging(&self) -> bool {
        let [from, to] = self.shunts;
        from == to && from.re == 0.0 && (self.buses[0] != self.buses[1] || from.im == 0.0)
    }

    fn taps(&self) -> [f64; 2] {
        [self.tap_ratio.unwrap_or(1.0), 1.0]
    }
}
