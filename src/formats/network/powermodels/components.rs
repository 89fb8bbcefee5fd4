//! The rows of each of PowerModels' tables, as parts of a case.

use std::collections::HashMap;

use serde_json::Value;

use super::row::{Row, has_data};
use crate::error::Result;
use crate::formats::network::assembly::{Assembly, Rank, branch_between};
use crate::grid::{Branch, Bus, BusKind, Complex, Cost, Curve, DcLine, Generator};

/// MATPOWER's generator columns 11 to 21, and whether PowerModels puts each in p.u.
const FURTHER_COLUMNS: [(&str, bool); 11] = [
    ("pc1", false),
    ("pc2", false),
    ("qc1min", false),
    ("qc1max", false),
    ("qc2min", false),
    ("qc2max", false),
    ("ramp_agc", true),
    ("ramp_10", true),
    ("ramp_30", true),
    ("ramp_q", true),
    ("apf", false),
];

pub(super) struct Reader {
    pub network: Assembly,
    /// MW per unit of the file's powers, and degrees per unit of its angles.
    mw: f64,
    deg: f64,
    /// For each bus: the `vm` that it states, and whether a generator holds that.
    voltages: HashMap<u64, (Option<f64>, bool)>,
}

/// A branch that came from PSS/E has the `source_id` `["branch", I, J, CKT]` or
/// `["transformer", I, J, K, CKT, winding]`.
fn identify(branch: &mut Branch, row: &Row<'_>) {
    let Some(source) = row.label(&["source_id"]).and_then(Value::as_array) else { return };
    let (buses, circuit) = match &source[..] {
        [kind, _, _, circuit] if kind == "branch" => (&source[1..3], circuit),
        [kind, _, _, _, circuit, ..] if kind == "transformer" => (&source[1..4], circuit),
        _ => return,
    };
    branch.circuit = circuit.as_str().unwrap_or_default().trim().to_owned();
    if buses.get(2).is_some_and(|third| third != 0) {
        let is_terminal = |bus: &u64| buses.iter().any(|terminal| terminal.as_u64() == Some(*bus));
        let ends = [branch.from_bus, branch.to_bus];
        if ends.iter().any(is_terminal) {
            branch.star_bus = ends.into_iter().find(|bus| !is_terminal(bus));
        }
    }
}

impl Reader {
    pub fn new(network: Assembly, is_per_unit: bool) -> Self {
        let (mw, deg) =
            if is_per_unit { (network.case.base_mva, 1_f64.to_degrees()) } else { (1.0, 1.0) };
        Self { network, mw, deg, voltages: HashMap::new() }
    }

    fn bus_in(&self, row: &Row<'_>, field: &str) -> Result<u64> {
        let bus = row.whole(field)?.filter(|&bus| self.network.has_bus(bus));
        bus.map_or_else(|| row.refuse(field, "give the number of a bus that is in the file"), Ok)
    }

    fn power(&self, row: &Row<'_>, real: &str, imaginary: &str) -> Result<Complex> {
        Ok(Complex::new(row.number(real, 0.0)?, row.number(imaginary, 0.0)?) * self.mw)
    }

    /// In MW or MVAr, and infinite where it is not given.
    fn range(&self, row: &Row<'_>, low: &str, high: &str) -> Result<(f64, f64)> {
        Ok((row.number(low, -f64::INFINITY)? * self.mw, row.number(high, f64::INFINITY)? * self.mw))
    }

    pub fn add_bus(&mut self, row: &Row<'_>) -> Result<()> {
        let Some(number) = row.whole("bus_i")?.or(row.index()?) else {
            return row.refuse("index", "give the bus's number");
        };
        if row.whole("index")?.is_some_and(|index| index != number) {
            let effect = "its bus_i is taken as its number, where PowerModels takes its index";
            self.network.note(Rank::Lost, "bus", number, effect);
        }
        let kind = match row.whole("bus_type")?.unwrap_or(1) {
            1 => BusKind::Pq,
            2 => BusKind::Pv,
            3 => BusKind::Reference,
            4 => BusKind::Isolated,
            _ => {
                return row
                    .refuse("bus_type", "give 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)");
            }
        };
        // Early releases kept loads and shunts on the bus.
        let (load, shunt) = (self.power(row, "pd", "qd")?, self.power(row, "gs", "bs")?);
        let group = |field: &str| row.get(field).and_then(Value::as_f64).unwrap_or(0.0) as u64;
        let vm_pu = row.given("vm")?;
        self.voltages.insert(number, (vm_pu.filter(|&vm| vm > 0.0), false));
        let coordinate = |names: [&str; 2]| row.label(&names).and_then(Value::as_f64);
        let position = coordinate(["lon", "longitude"]).zip(coordinate(["lat", "latitude"]));
        self.network.case.labels.positions.extend(position.map(|(x, y)| (number, x, y)));
        self.network.add_bus(Bus {
            number,
            name: row.text("name").or(row.text("bus_name")).unwrap_or_default().to_owned(),
            kind,
            load_mw: load.re,
            load_mvar: load.im,
            shunt_mw: shunt.re,
            shunt_mvar: shunt.im,
            area: group("area"),
            zone: group("zone"),
            vm_pu: vm_pu.unwrap_or(1.0),
            va_deg: row.number("va", 0.0)? * self.deg,
            base_kv: row.number("base_kv", 0.0)?,
            vm_min_pu: row.number("vmin", 0.0)?,
            vm_max_pu: row.number("vmax", f64::INFINITY)?,
        });
        Ok(())
    }

    pub fn add_load(&mut self, row: &Row<'_>) -> Result<()> {
        let (bus, power) = (self.bus_in(row, "load_bus")?, self.power(row, "pd", "qd")?);
        if row.flag("status", true)? {
            self.network.add_load(bus, power);
        }
        Ok(())
    }

    pub fn add_shunt(&mut self, row: &Row<'_>) -> Result<()> {
        let (bus, admittance) = (self.bus_in(row, "shunt_bus")?, self.power(row, "gs", "bs")?);
        if row.flag("status", true)? {
            self.network.add_shunt(bus, admittance);
        }
        Ok(())
    }

    pub fn add_storage(&mut self, row: &Row<'_>) -> Result<()> {
        let (bus, power) = (self.bus_in(row, "storage_bus")?, self.power(row, "ps", "qs")?);
        if row.flag("status", true)? {
            self.network.add_load(bus, power);
            let effect =
                "taken as a fixed load of ps and qs, and its energy and limits are ignored";
            self.network.note(Rank::Lost, "storage at bus", bus, effect);
        }
        Ok(())
    }

    /// The lower of a power and a current rating, in MVA or 0 for none, and whether it is the second.
    fn rating_mva(&mut self, row: &Row<'_>, power: &str, current: &str) -> Result<(f64, bool)> {
        let (power_mva, current_mva) =
            (row.number(power, 0.0)? * self.mw, row.number(current, 0.0)? * self.mw);
        if current_mva <= 0.0 || (power_mva != 0.0 && power_mva < current_mva) {
            return Ok((power_mva, false));
        }
        let effect = "a current limit, taken as MVA at nominal voltage";
        self.network.note(
            Rank::Approximated,
            &format!("{current} of {}", row.table),
            &row.key,
            effect,
        );
        Ok((current_mva, true))
    }

    pub fn add_branch(&mut self, row: &Row<'_>) -> Result<()> {
        // The tap applies whether or not the branch is flagged as a transformer.
        let (tap, is_flagged) = (row.number("tap", 1.0)?, row.flag("transformer", false)?);
        let Some(x_pu) = row.given("br_x")? else {
            return row.refuse("br_x", "give its reactance");
        };
        let angle_deg = |field: &str, none: f64| {
            row.given(field).map(|angle| angle.map_or(none, |angle| angle * self.deg))
        };
        let (angle_min_deg, angle_max_deg) =
            (angle_deg("angmin", -360.0)?, angle_deg("angmax", 360.0)?);
        let (rating_mva, is_rated_by_current) = self.rating_mva(row, "rate_a", "c_rating_a")?;
        let mut branch = Branch {
            name: row.text("name").unwrap_or_default().to_owned(),
            in_service: row.flag("br_status", true)?,
            r_pu: row.number("br_r", 0.0)?,
            x_pu,
            tap_ratio: if tap == 1.0 && !is_flagged { 0.0 } else { tap },
            shift_deg: row.number("shift", 0.0)? * self.deg,
            angle_min_deg,
            angle_max_deg,
            rating_mva,
            is_rated_by_current,
            further_ratings_mva: [
                self.rating_mva(row, "rate_b", "c_rating_b")?.0,
                self.rating_mva(row, "rate_c", "c_rating_c")?.0,
            ],
            ..branch_between(self.bus_in(row, "f_bus")?, self.bus_in(row, "t_bus")?)
        };
        identify(&mut branch, row);
        // Early releases gave the charging as one total.
        let half = row.number("br_b", 0.0)? / 2.0;
        let from = Complex::new(row.number("g_fr", 0.0)?, row.number("b_fr", half)?);
        let to = Complex::new(row.number("g_to", 0.0)?, row.number("b_to", half)?);
        self.network.add_branch(branch, [from, to]);
        Ok(())
    }

    pub fn add_switch(&mut self, row: &Row<'_>) -> Result<()> {
        let (is_there, is_closed) = (row.flag("status", true)?, row.flag("state", true)?);
        let (rating_mva, is_rated_by_current) =
            self.rating_mva(row, "thermal_rating", "current_rating")?;
        let branch = Branch {
            name: row.text("name").unwrap_or_default().to_owned(),
            in_service: is_there && is_closed,
            rating_mva,
            is_rated_by_current,
            ..branch_between(self.bus_in(row, "f_bus")?, self.bus_in(row, "t_bus")?)
        };
        self.network.case.branches.push(branch);
        Ok(())
    }

    pub fn add_generator(&mut self, row: &Row<'_>) -> Result<()> {
        let (bus, in_service) = (self.bus_in(row, "gen_bus")?, row.flag("gen_status", true)?);
        let (output, vg_pu) = (self.power(row, "pg", "qg")?, row.given("vg")?);
        let mut vm_setpoint_pu = vg_pu.unwrap_or(1.0);
        if in_service && self.network.bus(bus).kind == BusKind::Pq {
            self.network.set_kind(bus, BusKind::Pv);
            let effect = "of type 1 with a generator in service, so made type 2, as in PowerModels";
            self.network.note(Rank::Approximated, "bus", bus, effect);
        }
        let regulates =
            in_service && matches!(self.network.bus(bus).kind, BusKind::Pv | BusKind::Reference);
        if let Some((vm_pu, is_held)) = self.voltages.get_mut(&bus).filter(|_| regulates) {
            (vm_setpoint_pu, *is_held) = (vm_pu.unwrap_or(vm_setpoint_pu), true);
            if vg_pu.is_some_and(|vg_pu| (vg_pu - vm_setpoint_pu).abs() > 1e-9) {
                let effect = "it differs from the bus's vm, which is held, as in PowerModels";
                self.network.note(Rank::Approximated, "vg of gen", &row.key, effect);
            }
        }
        let mut further_columns = [0.0; 11];
        for (column, (field, is_scaled)) in further_columns.iter_mut().zip(FURTHER_COLUMNS) {
            *column = row.number(field, 0.0)? * if is_scaled { self.mw } else { 1.0 };
        }
        let (p_min_mw, p_max_mw) = self.range(row, "pmin", "pmax")?;
        let (q_min_mvar, q_max_mvar) = self.range(row, "qmin", "qmax")?;
        let unit = Generator {
            bus,
            name: row.text("name").unwrap_or_default().to_owned(),
            in_service,
            p_mw: output.re,
            q_mvar: output.im,
            p_min_mw,
            p_max_mw,
            q_min_mvar,
            q_max_mvar,
            vm_setpoint_pu,
            base_mva: row.number("mbase", self.network.case.base_mva)?,
            cost: self.cost(row)?,
            further_columns,
            ..Generator::default()
        };
        self.network.case.generators.push(unit);
        if let Some(fuel) =
            row.label(&["fuel", "genfuel", "type", "gentype"]).and_then(Value::as_str)
        {
            let case = &mut self.network.case;
            case.labels.fuels.resize(case.generators.len() - 1, String::new());
            case.labels.fuels.push(fuel.to_owned());
        }
        Ok(())
    }

    /// MATPOWER's cost row, with outputs in the file's unit of power.
    fn cost(&self, row: &Row<'_>) -> Result<Option<Cost>> {
        let Some(model) = row.whole("model")? else { return Ok(None) };
        let numbers = match row.get("cost") {
            Some(list) => list.as_array().and_then(|list| list.iter().map(Value::as_f64).collect()),
            None => Some(Vec::new()),
        };
        let Some(mut numbers): Option<Vec<f64>> = numbers else {
            return row.refuse("cost", "give a list of numbers");
        };
        // A row of MATPOWER's matrix may still be padded with zeros.
        if let Some(count) = row.whole("ncost")? {
            numbers.truncate(count as usize * if model == 1 { 2 } else { 1 });
        }
        let running = match model {
            1 if numbers.len() % 2 == 1 => {
                return row.refuse("cost", "give an output and a cost for each point");
            }
            1 => {
                let mut points: Vec<_> =
                    numbers.chunks(2).map(|point| (point[0] * self.mw, point[1])).collect();
                points.dedup();
                Curve::Piecewise(points)
            }
            2 => Curve::Polynomial(
                (0..)
                    .zip(numbers.iter().rev())
                    .map(|(power, term)| term / self.mw.powi(power))
                    .collect(),
            ),
            _ => return row.refuse("model", "give 1 (piecewise linear) or 2 (polynomial)"),
        };
        Ok(Some(Cost {
            startup: row.number("startup", 0.0)?,
            shutdown: row.number("shutdown", 0.0)?,
            running,
        }))
    }

    /// Each end's P and Q count into the line, and pf + pt = loss0 + loss1 pf.
    pub fn add_dc_line(&mut self, row: &Row<'_>) -> Result<()> {
        let ends = [self.bus_in(row, "f_bus")?, self.bus_in(row, "t_bus")?];
        let (from, to) = (self.power(row, "pf", "qf")?, self.power(row, "pt", "qt")?);
        let (in_service, loss_fraction) = (row.flag("br_status", true)?, row.number("loss1", 0.0)?);
        let stated_loss_mw = from.re + to.re - loss_fraction * from.re;
        let fixed_loss_mw = match row.given("loss0")?.map(|loss| loss * self.mw) {
            Some(loss_mw) if (loss_mw - stated_loss_mw).abs() > 1e-6 => loss_mw,
            None if row.given("pt")?.is_none() || from.re * to.re > 0.0 => 0.0,
            _ => stated_loss_mw,
        };
        if in_service && fixed_loss_mw != stated_loss_mw {
            let effect = "it disagrees with pf, loss0 and loss1, which hold";
            self.network.note(Rank::Approximated, "pt of dcline", &row.key, effect);
        }
        let has_cost = row.get("cost").is_some_and(has_data);
        for field in ["model", "ncost", "startup", "shutdown", "pmin", "pmax"] {
            row.get(field);
        }
        if in_service && has_cost {
            self.network.note(
                Rank::Lost,
                "cost of dcline",
                &row.key,
                "not modelled, so its flow is free",
            );
        }

        let (sent, taken) =
            (self.range(row, "pminf", "pmaxf")?, self.range(row, "pmint", "pmaxt")?);
        let sent_at = |taken_mw: f64| (fixed_loss_mw - taken_mw) / (1.0 - loss_fraction);
        let p_max_mw = sent.1.min(sent_at(taken.0));
        let p_min_mw = sent.0.max(sent_at(taken.1)).min(p_max_mw);
        // The injection at each end, and its limits.
        let mut reactive = [(0.0, 0.0, 0.0); 2];
        for (side, (drawn, low, high)) in
            [(from, "qminf", "qmaxf"), (to, "qmint", "qmaxt")].into_iter().enumerate()
        {
            let (bus, (low_mvar, high_mvar)) = (ends[side], self.range(row, low, high)?);
            let limits_mvar = (0.0 - high_mvar, 0.0 - low_mvar);
            // PowerModels' power flow holds the voltage at both ends.
            if in_service && !self.voltages[&bus].1 {
                let vm_pu = self.voltages[&bus].0.unwrap_or(1.0);
                self.network.hold_voltage(
                    format!("dcline {} at {bus}", row.key),
                    bus,
                    vm_pu,
                    limits_mvar,
                );
            } else {
                reactive[side] = (0.0 - drawn.im, limits_mvar.0, limits_mvar.1);
            }
        }
        let [from_end, to_end] = reactive;
        let [from_pu, to_pu] = ends.map(|bus| self.network.bus(bus).vm_pu);
        self.network.case.dc_lines.push(DcLine {
            from_bus: ends[0],
            to_bus: ends[1],
            in_service,
            sent_mw: from.re,
            fixed_loss_mw,
            loss_fraction,
            from_mvar: from_end.0,
            to_mvar: to_end.0,
            further_columns: [
                from_pu, to_pu, p_min_mw, p_max_mw, from_end.1, from_end.2, to_end.1, to_end.2,
            ],
        });
        Ok(())
    }
}
