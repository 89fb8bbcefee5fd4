//! A case being built from a file that lists loads, shunts and branch ends apart from their buses.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

use crate::error::note;
use crate::grid::{Branch, Bus, BusKind, Case, Complex};

/// How much a difference between the file and the case matters. Warnings come in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// Data that could change a result is not modelled.
    Lost,
    /// It is modelled, but not exactly.
    Approximated,
    /// The file's own operating point is kept exactly.
    Minor,
    /// Only a dispatch is touched, and only a dispatch warns.
    Dispatch,
}

pub(super) struct Assembly {
    pub case: Case,
    rows: HashMap<u64, usize>,
    /// See [`Case::record_former_digests`].
    pooled_shunts_mva: Vec<Complex>,
    /// The items of each warning, by its rank and the words before and after them.
    notes: BTreeMap<(Rank, String, String), Vec<String>>,
}

impl Assembly {
    pub fn new(name: String, base_mva: f64) -> Self {
        let case = Case { name, base_mva, ..Case::default() };
        Self { case, rows: HashMap::new(), pooled_shunts_mva: Vec::new(), notes: BTreeMap::new() }
    }

    /// Adds `item` to the warning `what 1, 2, 3: effect`.
    pub fn note(&mut self, rank: Rank, what: &str, item: impl Display, effect: &str) {
        let items = self.notes.entry((rank, what.into(), effect.into())).or_default();
        let item = item.to_string();
        if items.last() != Some(&item) {
            items.push(item);
        }
    }

    pub fn add_bus(&mut self, bus: Bus) {
        self.rows.insert(bus.number, self.case.buses.len());
        self.pooled_shunts_mva.push(Complex::new(bus.shunt_mw, bus.shunt_mvar));
        self.case.buses.push(bus);
    }

    pub fn has_bus(&self, number: u64) -> bool {
        self.rows.contains_key(&number)
    }

    /// Here and below, the caller has checked the number with [`Self::has_bus`].
    pub fn bus(&self, number: u64) -> &Bus {
        &self.case.buses[self.rows[&number]]
    }

    pub fn set_kind(&mut self, number: u64, kind: BusKind) {
        self.case.buses[self.rows[&number]].kind = kind;
    }

    /// `power` is drawn, in MW and MVAr.
    pub fn add_load(&mut self, number: u64, power: Complex) {
        let bus = &mut self.case.buses[self.rows[&number]];
        (bus.load_mw, bus.load_mvar) = (bus.load_mw + power.re, bus.load_mvar + power.im);
    }

    /// `admittance` is G + jB, in MW and MVAr at 1 p.u.
    pub fn add_shunt(&mut self, number: u64, admittance: Complex) {
        self.pooled_shunts_mva[self.rows[&number]] += admittance;
        let bus = &mut self.case.buses[self.rows[&number]];
        (bus.shunt_mw, bus.shunt_mvar) =
            (bus.shunt_mw + admittance.re, bus.shunt_mvar + admittance.im);
    }

    /// Adds a branch with these admittances to ground, in p.u., the first behind its tap.
    pub fn add_branch(&mut self, mut branch: Branch, [from, to]: [Complex; 2]) {
        let ends = [branch.from_bus, branch.to_bus];
        let is_plain = [from.re, to.re, from.im - to.im].iter().all(|y| y.abs() <= f64::EPSILON);
        let is_live =
            branch.in_service && ends.iter().all(|&end| self.bus(end).kind != BusKind::Isolated);
        if is_live && !is_plain {
            let (tap, base_mva) = (branch.tap(), self.case.base_mva);
            self.pooled_shunts_mva[self.rows[&ends[0]]] += from * (base_mva / (tap * tap));
            self.pooled_shunts_mva[self.rows[&ends[1]]] += to * base_mva;
            branch.set_end_shunts([from, to]);
        } else {
            branch.b_pu = from.im + to.im;
        }
        self.case.branches.push(branch);
    }

    /// Adds a converter that holds a bus's voltage.
    pub fn hold_voltage(&mut self, name: String, bus: u64, vm_pu: f64, limits_mvar: (f64, f64)) {
        self.case.add_voltage_holder(name, bus, vm_pu, limits_mvar);
        let effect = "a converter that holds its bus's voltage, added as a generator of 0 MW";
        self.note(Rank::Minor, "generator", self.case.generators.len(), effect);
    }

    pub fn finish(mut self) -> Case {
        for ((rank, what, effect), items) in self.notes {
            let warnings = match rank {
                Rank::Lost => &mut self.case.lost_data,
                Rank::Approximated | Rank::Minor => &mut self.case.reading_warnings,
                Rank::Dispatch => &mut self.case.dispatch_warnings,
            };
            note(warnings, &what, items, &effect);
        }
        self.case.record_former_digests(&self.pooled_shunts_mva);
        self.case
    }
}

/// A closed branch with no impedance, rating or angle limit.
pub(super) fn branch_between(from_bus: u64, to_bus: u64) -> Branch {
    Branch {
        from_bus,
        to_bus,
        in_service: true,
        angle_min_deg: -360.0,
        angle_max_deg: 360.0,
        ..Branch::default()
    }
}
