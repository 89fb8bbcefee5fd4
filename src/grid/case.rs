//! A network as its file describes it: every row kept, in the file's units.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Complex, Cost, Curve, Labels};

/// The largest series admittance. Past it, the rounding of a voltage is a visible power.
const MAX_ADMITTANCE_MVA: f64 = 1e8;
/// The batch kernel and the interior-point method stall on jumpers much shorter than this.
const JUMPER_REACTANCE_PU: f64 = 1e-6;

/// A power network with its loads, generators and costs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Case {
    /// A name for reports.
    pub name: String,
    /// The base of all per-unit values.
    pub base_mva: f64,
    /// The buses, in the file's order.
    pub buses: Vec<Bus>,
    /// The generators, in the file's order.
    pub generators: Vec<Generator>,
    /// Lines and transformers, in the file's order.
    pub branches: Vec<Branch>,
    /// DC lines. Every command holds them at their set points.
    pub dc_lines: Vec<DcLine>,
    /// Data of the file that could change a result, but is not modelled. It is said first.
    #[serde(default)]
    pub(crate) lost_data: Vec<String>,
    /// What was approximated or assumed while the file was read.
    pub(crate) reading_warnings: Vec<String>,
    /// The same, where only a dispatch is touched.
    #[serde(default)]
    pub(crate) dispatch_warnings: Vec<String>,
    /// Fields of the file that only describe the case, and that nothing here uses.
    pub(crate) unused_fields: Vec<String>,
    #[serde(default, skip_serializing_if = "Labels::is_empty")]
    pub(crate) labels: Labels,
}

/// What a power flow holds fixed at a bus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum BusKind {
    /// Active and reactive injection.
    #[default]
    Pq,
    /// Active injection and voltage magnitude.
    Pv,
    /// Voltage magnitude and angle. An island may have several.
    Reference,
    /// Out of service, with all that is connected to it.
    Isolated,
}

/// A bus with its load and shunt.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bus {
    /// The case's own number for this bus.
    pub number: u64,
    /// A name, or empty.
    pub name: String,
    /// Its part in a power flow.
    pub kind: BusKind,
    /// Active load.
    pub load_mw: f64,
    /// Reactive load.
    pub load_mvar: f64,
    /// Active power that the shunt draws at 1 p.u.
    pub shunt_mw: f64,
    /// Reactive power that the shunt injects at 1 p.u.
    pub shunt_mvar: f64,
    /// Area number.
    pub area: u64,
    /// Loss zone.
    pub zone: u64,
    /// Stored voltage magnitude, the power flow's first guess.
    pub vm_pu: f64,
    /// Stored voltage angle.
    pub va_deg: f64,
    /// Nominal voltage.
    pub base_kv: f64,
    /// Lowest allowed voltage magnitude.
    pub vm_min_pu: f64,
    /// Highest allowed voltage magnitude.
    pub vm_max_pu: f64,
}

/// A generator, a condenser or, with a negative minimum, a dispatchable load.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Generator {
    /// The number of its bus.
    pub bus: u64,
    /// A name, or empty.
    pub name: String,
    /// Whether it is available.
    pub in_service: bool,
    /// Scheduled active output.
    pub p_mw: f64,
    /// Scheduled reactive output, used where its bus is PQ.
    pub q_mvar: f64,
    /// Lowest active output while it runs.
    pub p_min_mw: f64,
    /// Highest active output.
    pub p_max_mw: f64,
    /// Lowest reactive output.
    pub q_min_mvar: f64,
    /// Highest reactive output.
    pub q_max_mvar: f64,
    /// Voltage set point.
    pub vm_setpoint_pu: f64,
    /// The machine's own base.
    pub base_mva: f64,
    /// Costs of starting, stopping and active output.
    pub cost: Option<Cost>,
    /// Cost of reactive output.
    pub reactive_cost: Option<Curve>,
    /// Whether a power flow takes its P and Q as given on any bus. It then holds no voltage and
    /// energises no island, and a dispatch moves its P and Q apart.
    #[serde(default)]
    pub(crate) is_static: bool,
    /// Whether it takes up its reference bus's balance. Where none does, the first generator does.
    #[serde(default)]
    pub(crate) is_slack: bool,
    /// Whether its file lists it as a load. A dispatch may move it, and samples vary it as a load.
    #[serde(default)]
    pub(crate) is_listed_as_load: bool,
    /// MATPOWER's columns 11 to 21 (capability curve, ramp rates), kept for writing back.
    pub(crate) further_columns: [f64; 11],
}

/// A line or transformer: a pi section behind an ideal transformer at the from end.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Branch {
    /// The bus at the tap side.
    pub from_bus: u64,
    /// The bus at the other side.
    pub to_bus: u64,
    /// Whether it is connected.
    pub in_service: bool,
    /// Series resistance.
    pub r_pu: f64,
    /// Series reactance.
    pub x_pu: f64,
    /// Total charging susceptance.
    pub b_pu: f64,
    /// Limit on apparent power at both ends; 0 means none.
    pub rating_mva: f64,
    /// Off-nominal turns ratio; 0 means 1.
    pub tap_ratio: f64,
    /// Phase shift; positive delays the to end.
    pub shift_deg: f64,
    /// Lowest angle difference, from minus to.
    pub angle_min_deg: f64,
    /// Highest angle difference. Both limits 0 means none.
    pub angle_max_deg: f64,
    /// Whether the rating stands for a current, at nominal voltage. A power flow's loading is then
    /// that of the current, but a dispatch limits the MVA all the same.
    #[serde(default)]
    pub(crate) is_rated_by_current: bool,
    /// Short-term and emergency ratings, kept for writing back.
    pub(crate) further_ratings_mva: [f64; 2],
}

/// A DC line.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DcLine {
    /// The sending bus.
    pub from_bus: u64,
    /// The receiving bus.
    pub to_bus: u64,
    /// Whether it is connected.
    pub in_service: bool,
    /// Power taken from the sending bus.
    pub sent_mw: f64,
    /// Constant part of the loss.
    pub fixed_loss_mw: f64,
    /// Loss per MW sent.
    pub loss_fraction: f64,
    /// Reactive injection at the sending bus.
    pub from_mvar: f64,
    /// Reactive injection at the receiving bus.
    pub to_mvar: f64,
    /// MATPOWER's columns 8 to 15 (set points and limits), kept for writing back.
    pub(crate) further_columns: [f64; 8],
}

/// Identifies the case that a stored file was made for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CaseId {
    /// The case's name.
    pub name: String,
    /// A digest of everything that a power flow depends on.
    pub hash: String,
}

impl Generator {
    /// The reactive outputs that a power flow may ask of it.
    pub(crate) fn power_flow_q_range_mvar(&self) -> (f64, f64) {
        if self.is_static { (self.q_mvar, self.q_mvar) } else { (self.q_min_mvar, self.q_max_mvar) }
    }

    /// MVAr per MW of a dispatchable load, which by MATPOWER's convention keeps its power factor.
    pub(crate) fn load_power_factor(&self) -> Option<f64> {
        let is_load = self.p_min_mw < 0.0 && self.p_max_mw == 0.0 && !self.is_static;
        let limit_mvar = match (self.q_min_mvar, self.q_max_mvar) {
            (0.0, limit) | (limit, 0.0) => limit,
            _ => return None,
        };
        Some(limit_mvar / self.p_min_mw).filter(|ratio| is_load && ratio.is_finite())
    }
}

impl Branch {
    /// Whether its impedance is too small to solve with: under 1e-6 p.u. on a base of 100 MVA.
    pub(crate) fn is_jumper(&self, base_mva: f64) -> bool {
        self.r_pu.hypot(self.x_pu) < base_mva / MAX_ADMITTANCE_MVA
    }

    /// Its own impedance or, if it is a jumper, the given reactance.
    pub(crate) fn impedance_pu(&self, base_mva: f64, jumper_pu: f64) -> Complex {
        match self.is_jumper(base_mva) {
            true => Complex::new(0.0, jumper_pu),
            false => Complex::new(self.r_pu, self.x_pu),
        }
    }

    /// The limits on the angle difference, infinite where the case sets none that can bind.
    pub(crate) fn angle_limits_deg(&self) -> (f64, f64) {
        let unset = self.angle_min_deg == 0.0 && self.angle_max_deg == 0.0;
        (
            if unset || self.angle_min_deg <= -180.0 { -f64::INFINITY } else { self.angle_min_deg },
            if unset || self.angle_max_deg >= 180.0 { f64::INFINITY } else { self.angle_max_deg },
        )
    }
}

impl DcLine {
    pub(crate) fn received_mw(&self) -> f64 {
        self.sent_mw - self.fixed_loss_mw - self.loss_fraction * self.sent_mw
    }
}

impl Case {
    /// Total active load of the buses in service.
    pub fn load_mw(&self) -> f64 {
        self.buses.iter().filter(|bus| bus.kind != BusKind::Isolated).map(|bus| bus.load_mw).sum()
    }

    /// A jumper's reactance in one power flow: the least that can be solved with.
    pub(crate) fn shortest_jumper_pu(&self) -> f64 {
        self.base_mva / MAX_ADMITTANCE_MVA
    }

    /// A jumper's reactance in samples and dispatches.
    pub(crate) fn jumper_pu(&self) -> f64 {
        self.shortest_jumper_pu().max(JUMPER_REACTANCE_PU)
    }

    /// The row of each bus number.
    pub(crate) fn bus_rows(&self) -> HashMap<u64, usize> {
        self.buses.iter().enumerate().map(|(row, bus)| (bus.number, row)).collect()
    }

    /// Adds a device that holds a bus's voltage with reactive power alone, such as a DC line's
    /// terminal, as a generator that costs nothing. The bus must be in the case already.
    pub(crate) fn add_voltage_holder(
        &mut self,
        name: String,
        bus: u64,
        vm_setpoint_pu: f64,
        (q_min_mvar, q_max_mvar): (f64, f64),
    ) {
        let is_free = |own: &&mut Bus| own.number == bus && own.kind == BusKind::Pq;
        self.buses.iter_mut().filter(is_free).for_each(|own| own.kind = BusKind::Pv);
        self.generators.push(Generator {
            bus,
            name,
            in_service: true,
            q_min_mvar,
            q_max_mvar,
            vm_setpoint_pu,
            base_mva: self.base_mva,
            cost: Some(Cost::FREE),
            ..Generator::default()
        });
    }

    /// The generator's name, or `gen 3` for the third row.
    pub(crate) fn generator_label(&self, row: usize) -> String {
        match self.generators[row].name.as_str() {
            "" => format!("gen {}", row + 1),
            name => name.to_owned(),
        }
    }

    /// The name and digest that stored files record. Names, costs and limits do not enter the
    /// digest, so a model still serves after a rating changes.
    pub fn id(&self) -> CaseId {
        let mut digest = Sha256::new();
        let mut add = |numbers: &[f64]| {
            // Adding zero turns -0.0 into 0.0.
            numbers.iter().for_each(|number| digest.update((number + 0.0).to_le_bytes()));
        };
        add(&[self.base_mva]);
        for bus in &self.buses {
            add(&[bus.number as f64, f64::from(bus.kind as u8), bus.load_mw, bus.load_mvar]);
            add(&[bus.shunt_mw, bus.shunt_mvar]);
        }
        for unit in self.generators.iter().filter(|unit| unit.in_service) {
            add(&[unit.bus as f64, unit.p_mw, unit.q_mvar, unit.vm_setpoint_pu]);
        }
        for branch in self.branches.iter().filter(|branch| branch.in_service) {
            let tap = if branch.tap_ratio == 0.0 { 1.0 } else { branch.tap_ratio };
            add(&[branch.from_bus as f64, branch.to_bus as f64, branch.r_pu, branch.x_pu]);
            add(&[branch.b_pu, tap, branch.shift_deg]);
        }
        for line in self.dc_lines.iter().filter(|line| line.in_service) {
            add(&[line.from_bus as f64, line.to_bus as f64, line.sent_mw, line.received_mw()]);
            add(&[line.from_mvar, line.to_mvar]);
        }
        let hash = digest.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        CaseId { name: self.name.clone(), hash }
    }

    /// Whether a stored file was made for this case. Those of version 0.1.0 count a controllable
    /// load in its bus's load, which gives the same power flow.
    pub(crate) fn matches(&self, stored: &CaseId) -> bool {
        if stored.hash == self.id().hash {
            return true;
        }
        let (mut former, rows) = (self.clone(), self.bus_rows());
        for unit in former.generators.iter_mut().filter(|unit| unit.is_listed_as_load) {
            if let Some(&row) = rows.get(&unit.bus).filter(|_| unit.in_service) {
                former.buses[row].load_mw -= unit.p_mw;
                former.buses[row].load_mvar -= unit.q_mvar;
            }
            unit.in_service = false;
        }
        stored.hash == former.id().hash
    }
}
