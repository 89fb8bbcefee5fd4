//! A network as its file describes it: every row kept, in the file's units.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::branch::MAX_ADMITTANCE_MVA;
use super::digest::FormerDigests;
use super::{Branch, Cost, Curve, Labels};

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) former_digests: Option<FormerDigests>,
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
    /// A commitment makes a store of a generator that has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) battery: Option<Battery>,
    /// MATPOWER's columns 11 to 21 (capability curve, ramp rates), kept for writing back.
    pub(crate) further_columns: [f64; 11],
}

/// The energy behind a generator that also charges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Battery {
    pub min_mwh: f64,
    pub max_mwh: f64,
    pub initial_mwh: f64,
    /// The limit on its power, in either direction, where the generator has none.
    pub rated_mva: f64,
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

    /// What the user calls the bus of a row: its number, or its name in quotes.
    pub(crate) fn bus_label(&self, row: usize) -> String {
        let Bus { number, name, .. } = &self.buses[row];
        if self.labels.goes_by_names { format!("'{name}'") } else { number.to_string() }
    }

    /// The generator's name, or `gen 3` for the third row.
    pub(crate) fn generator_label(&self, row: usize) -> String {
        match self.generators[row].name.as_str() {
            "" => format!("gen {}", row + 1),
            name => name.to_owned(),
        }
    }
}
