//! The case under construction: its buses, where each row came from, and what to warn of.

use std::collections::HashMap;

use super::json::{Checked, Row, as_number, whole};
use super::net::Net;
use crate::error::some_of;
use crate::grid::{Bus, BusKind, Case, Complex, Network, Part};

/// pandapower's voltage limits for a bus that has none.
const OPEN_VM_PU: (f64, f64) = (0.0, 2.0);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Numbering {
    /// A bus's number is its index plus one, and gens come before external grids.
    File,
    /// A bus's number is its index, and external grids come first.
    Python,
}

/// How much a warning matters.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rank {
    /// A power flow differs from pandapower's.
    Lost,
    Assumed,
    /// It matters to a dispatch alone.
    Dispatch,
}

pub(super) struct Converter<'a> {
    pub net: &'a Net,
    pub numbering: Numbering,
    pub case: Case,
    /// The row of each bus index.
    bus_rows: HashMap<u64, usize>,
    next_bus_number: u64,
    /// The element behind each generator and each branch.
    pub generator_origins: Vec<Row<'a>>,
    pub branch_origins: Vec<Row<'a>>,
    /// See [`Case::record_former_digests`].
    pub pooled_shunts_mva: Vec<Complex>,
    notes: Vec<(Rank, &'static str, Vec<Row<'a>>)>,
}

impl<'a> Converter<'a> {
    pub fn new(net: &'a Net, numbering: Numbering) -> Checked<Self> {
        let mut case = Case { base_mva: net.positive_or("sn_mva", 1.0)?, ..Case::default() };
        let mut bus_rows = HashMap::new();
        for row in net.rows("bus") {
            let (_, index) = row.key()?;
            if bus_rows.insert(index, case.buses.len()).is_some() {
                return Err(format!("{row} is there twice; give each bus its own index"));
            }
            case.buses.push(Bus {
                number: index + u64::from(numbering == Numbering::File),
                name: row.name(),
                kind: if row.in_service()? { BusKind::Pq } else { BusKind::Isolated },
                area: 1,
                zone: row.cell("zone").and_then(as_number).and_then(whole).unwrap_or(1),
                vm_pu: 1.0,
                base_kv: row.positive("vn_kv")?,
                vm_min_pu: row.number_or("min_vm_pu", OPEN_VM_PU.0)?,
                vm_max_pu: row.number_or("max_vm_pu", OPEN_VM_PU.1)?,
                ..Bus::default()
            });
        }
        Ok(Self {
            net,
            numbering,
            bus_rows,
            next_bus_number: case.buses.iter().map(|bus| bus.number + 1).max().unwrap_or(0),
            pooled_shunts_mva: vec![Complex::ZERO; case.buses.len()],
            case,
            generator_origins: Vec::new(),
            branch_origins: Vec::new(),
            notes: Vec::new(),
        })
    }

    /// The row of the bus that a column names.
    pub fn bus(&self, row: Row<'_>, column: &str) -> Checked<usize> {
        let found = self.bus_rows.get(&row.reference(column)?).copied();
        found.map_or_else(|| row.refuse(column, "give an index of the bus table"), Ok)
    }

    pub fn is_in_service(&self, bus: usize) -> bool {
        self.case.buses[bus].kind != BusKind::Isolated
    }

    /// Ohms per p.u. at a bus.
    pub fn base_ohm(&self, bus: usize) -> f64 {
        self.case.buses[bus].base_kv.powi(2) / self.case.base_mva
    }

    /// Adds a bus inside an element, with the base and limits of the bus `like`.
    pub fn add_inner_bus(&mut self, element: Row<'_>, like: usize) -> usize {
        let Bus { area, zone, base_kv, vm_min_pu, vm_max_pu, .. } = self.case.buses[like];
        self.case.buses.push(Bus {
            number: self.next_bus_number,
            name: format!("inside {element}"),
            vm_pu: 1.0,
            area,
            zone,
            base_kv,
            vm_min_pu,
            vm_max_pu,
            ..Bus::default()
        });
        self.next_bus_number += 1;
        self.pooled_shunts_mva.push(Complex::ZERO);
        self.case.buses.len() - 1
    }

    /// G + jB, in MVA at 1 p.u.
    pub fn add_shunt(&mut self, bus: usize, admittance_mva: Complex) {
        self.pooled_shunts_mva[bus] += admittance_mva;
        self.case.buses[bus].shunt_mw += admittance_mva.re;
        self.case.buses[bus].shunt_mvar += admittance_mva.im;
    }

    pub fn note(&mut self, rank: Rank, element: Row<'a>, effect: &'static str) {
        match self.notes.iter_mut().find(|note| note.1 == effect) {
            Some(note) => note.2.push(element),
            None => self.notes.push((rank, effect, vec![element])),
        }
    }

    pub fn finish(mut self) -> Checked<Case> {
        if let Err(defect) = self.case.find_defect() {
            let origin = match defect.part {
                Part::Generator | Part::Cost => self.generator_origins.get(defect.row),
                Part::Branch => self.branch_origins.get(defect.row),
                _ => None,
            };
            return Err(origin.map_or(String::new(), |row| format!("{row}: ")) + &defect.message);
        }
        self.case.labels = self.labels();
        self.name_generators();
        if let Ok(network) = Network::new(&self.case) {
            self.switch_off_islands_without_slack(&network);
            self.give_static_generators_their_set_points(&network);
        }
        for (rank, effect, elements) in self.notes {
            let mut elements: Vec<String> = elements.iter().map(Row::to_string).collect();
            elements.dedup();
            let warnings = match rank {
                Rank::Lost => &mut self.case.lost_data,
                Rank::Assumed => &mut self.case.reading_warnings,
                Rank::Dispatch => &mut self.case.dispatch_warnings,
            };
            warnings.push(format!("{}: {effect}", some_of(elements)));
        }
        self.case.lost_data.extend(self.net.unread());
        self.case.record_former_digests(&self.pooled_shunts_mva);
        Ok(self.case)
    }

    /// A net with no slack at all, which pandapower refuses, gets one by the usual rule.
    fn switch_off_islands_without_slack(&mut self, network: &Network) {
        let mut is_fed = vec![false; network.bus_count()];
        for island in &network.islands {
            let has_slack = self.case.buses[island.reference].kind == BusKind::Reference;
            island.buses.iter().for_each(|&bus| is_fed[bus] = has_slack);
        }
        if !is_fed.contains(&true) {
            return;
        }
        let bus_rows = self.case.bus_rows();
        for row in 0..self.case.generators.len() {
            let bus = bus_rows[&self.case.generators[row].bus];
            if self.case.generators[row].in_service && self.is_in_service(bus) && !is_fed[bus] {
                self.case.generators[row].in_service = false;
                let effect = "no path to an external grid or a slack gen, so it is off";
                self.note(Rank::Assumed, self.generator_origins[row], effect);
            }
        }
    }

    /// MATPOWER's format has no static generators, so there one must agree with its bus.
    fn give_static_generators_their_set_points(&mut self, network: &Network) {
        for (unit, bus) in self.case.generators.iter_mut().zip(&network.generator_buses) {
            if let Some(bus) =
                bus.filter(|&bus| unit.is_static && network.roles[bus].holds_voltage())
            {
                unit.vm_setpoint_pu = network.vm_start[bus];
            }
        }
    }
}
