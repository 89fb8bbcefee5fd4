//! What `powerio-tx` leaves out of a pandapower file: switches, the transformers' T model, the
//! external grid's angle, and what is not controllable.
//!
//! It numbers a bus by its index plus one, and lists lines and then transformers as branches, and
//! gens, external grids and then static generators as generators.

use std::collections::{BTreeMap, HashMap};

use powerio_tx::network::{Branch, BranchCharging};
use serde::Deserialize;
use serde_json::Value;

use crate::grid::{self, Case, Complex};

/// pandapower's R / X of a switch that has an impedance.
const SWITCH_R_PER_X: f64 = 2.0;

/// A pandas table, in the "split" orientation.
#[derive(Default, Deserialize)]
struct Frame {
    columns: Vec<String>,
    index: Vec<Value>,
    data: Vec<Vec<Value>>,
}

impl Frame {
    fn column(&self, name: &str) -> impl Iterator<Item = &Value> {
        let place = self.columns.iter().position(|column| column == name);
        self.data.iter().map(move |row| place.and_then(|k| row.get(k)).unwrap_or(&Value::Null))
    }

    /// With zero for an empty cell.
    fn numbers(&self, name: &str) -> Vec<f64> {
        self.column(name).map(|cell| cell.as_f64().unwrap_or(0.0)).collect()
    }
}

struct Switch {
    bus: u64,
    /// `b`, `l` or `t`: it joins its bus to a bus, a line or a transformer.
    kind: String,
    element: u64,
    closed: bool,
    z_ohm: f64,
}

pub(crate) struct Net {
    line: Frame,
    trafo: Frame,
    r#gen: Frame,
    ext_grid: Frame,
    sgen: Frame,
    switches: Vec<Switch>,
}

impl Net {
    /// `None` if the JSON is of another kind.
    pub fn of(root: &Value) -> Result<Option<Self>, String> {
        if root["_class"] != "pandapowerNet" {
            return Ok(None);
        }
        let nested = root["_object"].as_str().and_then(|text| serde_json::from_str(text).ok());
        let tables: &Value = nested.as_ref().unwrap_or(&root["_object"]);
        let frame = |name: &str| {
            let parsed = match &tables[name]["_object"] {
                Value::Null => Ok(Frame::default()),
                Value::String(text) => serde_json::from_str(text),
                other => Frame::deserialize(other),
            };
            parsed.map_err(|error| format!("the {name} table is damaged ({error}); save it again"))
        };
        let table = frame("switch")?;
        let [buses, elements, z_ohm] = ["bus", "element", "z_ohm"].map(|name| table.numbers(name));
        let switch = |(row, (kind, closed)): (usize, (&Value, &Value))| Switch {
            bus: (buses[row] + 1.0) as u64,
            kind: kind.as_str().unwrap_or_default().to_owned(),
            element: elements[row] as u64,
            closed: *closed != false && *closed != 0,
            z_ohm: z_ohm[row].max(0.0),
        };
        Ok(Some(Self {
            line: frame("line")?,
            trafo: frame("trafo")?,
            r#gen: frame("gen")?,
            ext_grid: frame("ext_grid")?,
            sgen: frame("sgen")?,
            switches: table
                .column("et")
                .zip(table.column("closed"))
                .enumerate()
                .map(switch)
                .collect(),
        }))
    }

    /// Whether a warning is about a table that is read here, or that holds only results.
    pub fn covers(warning: &str) -> bool {
        warning.starts_with("`switch` table") || warning.starts_with("`res_")
    }

    /// Puts each magnetising admittance y halfway along its impedance z, as the equivalent pi:
    /// z k in series and y / 2k at each end, with k = 1 + z y / 4.
    pub fn use_t_model(&self, branches: &mut [Branch], base_mva: f64) {
        let transformers = branches.iter_mut().skip(self.line.data.len());
        for (branch, vk_percent) in transformers.zip(self.trafo.numbers("vk_percent")) {
            let (z, own) = (Complex::new(branch.r, branch.x), branch.calc_terminal_charging());
            // The impedance is already referred to the bus's voltage, and y is not.
            let referred = z.norm() * branch.rate_a * 100.0 / (vk_percent.abs() * base_mva);
            if referred.is_normal() {
                let y = Complex::new(own.g_fr, own.b_fr) / referred;
                let k = 1.0 + z * y / 4.0;
                let (series, end) = (z * k, y / (2.0 * k));
                (branch.r, branch.x) = (series.re, series.im);
                branch.charging = Some(BranchCharging::new(end.re, end.im, end.re, end.im));
            }
        }
    }

    /// Takes each branch with an open switch out of service. Returns the admittance, in p.u.,
    /// that each still hangs on the bus at its closed end.
    pub fn open_switches(&self, branches: &mut [Branch]) -> Result<Vec<(u64, Complex)>, String> {
        let indices = self.line.index.iter().map(|index| ("l", index.as_u64()));
        let indices = indices.chain(self.trafo.index.iter().map(|index| ("t", index.as_u64())));
        let rows: HashMap<_, usize> = indices.zip(0..branches.len()).collect();
        let mut open_ends: BTreeMap<usize, [bool; 2]> = BTreeMap::new();
        let is_on_branch = |switch: &&Switch| ["l", "t"].contains(&&*switch.kind);
        for switch in self.switches.iter().filter(is_on_branch).filter(|switch| !switch.closed) {
            let ends = rows.get(&(&*switch.kind, Some(switch.element))).and_then(|&row| {
                let buses = [branches[row].from, branches[row].to];
                Some((row, buses.iter().position(|bus| bus.0 as u64 == switch.bus)?))
            });
            let (row, side) = ends.ok_or_else(|| {
                let Switch { element, kind, bus, .. } = switch;
                let kind = if kind == "l" { "line" } else { "trafo" };
                format!(
                    "a switch names {kind} {element}, which is not at bus index {}; correct it",
                    bus - 1
                )
            })?;
            open_ends.entry(row).or_default()[side] = true;
        }
        let dangling = |(row, is_open): (usize, [bool; 2])| {
            let branch = &mut branches[row];
            let was_in_service = std::mem::take(&mut branch.in_service);
            let closed = is_open.iter().position(|open| !open).filter(|_| was_in_service)?;
            let (z, own) = (Complex::new(branch.r, branch.x), branch.calc_terminal_charging());
            let shunts = [Complex::new(own.g_fr, own.b_fr), Complex::new(own.g_to, own.b_to)];
            let seen = shunts[closed] + shunts[1 - closed] / (1.0 + z * shunts[1 - closed]);
            let tap = [branch.calc_effective_tap(), 1.0][closed];
            Some(([branch.from, branch.to][closed].0 as u64, seen / (tap * tap)))
        };
        Ok(open_ends.into_iter().filter_map(dangling).collect())
    }

    /// Adds the switches between buses as branches, and amends the generators.
    pub fn complete(&self, case: &mut Case) {
        let rows = case.bus_rows();
        for switch in self.switches.iter().filter(|switch| switch.kind == "b") {
            let base_kv = rows.get(&switch.bus).map_or(1.0, |&row| case.buses[row].base_kv);
            let x_pu = switch.z_ohm * case.base_mva / base_kv.powi(2) / SWITCH_R_PER_X.hypot(1.0);
            case.branches.push(grid::Branch {
                from_bus: switch.bus,
                to_bus: switch.element.saturating_add(1),
                in_service: switch.closed,
                r_pu: SWITCH_R_PER_X * x_pu,
                x_pu,
                ..grid::Branch::default()
            });
        }
        let angles_deg = self.ext_grid.numbers("va_degree");
        for (bus, va_deg) in self.ext_grid.numbers("bus").into_iter().zip(angles_deg) {
            if let Some(&row) = rows.get(&((bus + 1.0) as u64)) {
                case.buses[row].va_deg = va_deg;
            }
        }
        // As in pandapower's OPF: what is not controllable keeps its voltage, and a gen its power.
        let gens = self.r#gen.column("controllable").map(|stated| (*stated == false, true));
        let grids = self.ext_grid.column("controllable").map(|stated| (*stated != true, false));
        for (unit, (is_held, is_gen)) in case.generators.iter_mut().zip(gens.chain(grids)) {
            if let Some(&row) = rows.get(&unit.bus).filter(|_| is_held && unit.in_service) {
                let bus = &mut case.buses[row];
                (bus.vm_min_pu, bus.vm_max_pu) = (unit.vm_setpoint_pu, unit.vm_setpoint_pu);
            }
            if is_held && is_gen {
                (unit.p_min_mw, unit.p_max_mw) = (unit.p_mw, unit.p_mw);
            }
        }
        let first_static = case.generators.len().saturating_sub(self.sgen.data.len());
        let statics =
            case.generators[first_static..].iter_mut().zip(self.sgen.column("controllable"));
        for (unit, _) in statics.filter(|(_, controllable)| **controllable != true) {
            (unit.p_min_mw, unit.p_max_mw) = (unit.p_mw, unit.p_mw);
            (unit.q_min_mvar, unit.q_max_mvar) = (unit.q_mvar, unit.q_mvar);
        }
    }
}
