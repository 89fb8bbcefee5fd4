//! A line or transformer, as its file describes it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{BusKind, Case, Complex};

/// The largest series admittance. Past it, the rounding of a voltage is a visible power.
pub(super) const MAX_ADMITTANCE_MVA: f64 = 1e8;

/// A line or transformer: a pi section behind an ideal transformer at the from end.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Branch {
    /// The bus at the tap side.
    pub from_bus: u64,
    /// The bus at the other side.
    pub to_bus: u64,
    /// A name, or empty.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// What its file calls it among the branches between the same buses, or empty.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub circuit: String,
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
    /// The rating after an outage, where it is not the largest of the three.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) emergency_rating_mva: Option<f64>,
    /// What each end's current counts for in the loading: its rated voltage over its bus's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) current_weights: Option<[f64; 2]>,
    /// G and B to ground at each end of the pi section, beside the charging.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) end_shunts_pu: Option<[[f64; 2]; 2]>,
    /// If it is a leg of a three-winding transformer, the end at which the legs meet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) star_bus: Option<u64>,
    /// If it stands for several equal circuits, how many. All its figures are of them together.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) parallel: Option<usize>,
    /// Whether a tiny impedance is meant as it stands, and is not a file's way to write a switch. It
    /// then keeps its share of the flow around a loop, down to a hundredth of a jumper's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) keeps_impedance: bool,
}

impl Branch {
    pub(crate) const MOST_CIRCUITS: usize = 10_000;

    /// The turns ratio.
    pub(crate) fn tap(&self) -> f64 {
        if self.tap_ratio == 0.0 { 1.0 } else { self.tap_ratio }
    }

    pub(crate) fn circuits(&self) -> usize {
        self.parallel.unwrap_or(1)
    }

    /// G + jB in p.u., the first behind the tap.
    pub(crate) fn end_shunts(&self) -> [Complex; 2] {
        self.end_shunts_pu.unwrap_or_default().map(|[g, b]| Complex::new(g, b))
    }

    pub(crate) fn set_end_shunts(&mut self, shunts: [Complex; 2]) {
        self.end_shunts_pu =
            (shunts != [Complex::ZERO; 2]).then(|| shunts.map(|shunt| [shunt.re, shunt.im]));
    }

    /// The rating after an outage; 0 means none.
    pub(crate) fn rating_after_outage_mva(&self) -> f64 {
        let largest_mva = self.further_ratings_mva.into_iter().fold(self.rating_mva, f64::max);
        self.emergency_rating_mva.unwrap_or(largest_mva)
    }

    /// What the current at the from end (0) or the to end (1) counts for in the loading.
    pub(crate) fn current_weight(&self, side: usize) -> f64 {
        self.current_weights.map_or(1.0, |weights| weights[side])
    }

    /// Takes one of its circuits out of service.
    pub(crate) fn lose_circuit(&mut self) {
        let circuits = self.circuits();
        if circuits == 1 {
            self.in_service = false;
            return;
        }
        let kept = 1.0 - 1.0 / circuits as f64;
        (self.r_pu, self.x_pu, self.b_pu) = (self.r_pu / kept, self.x_pu / kept, self.b_pu * kept);
        self.set_end_shunts(self.end_shunts().map(|shunt| shunt * kept));
        self.rating_mva *= kept;
        self.further_ratings_mva = self.further_ratings_mva.map(|mva| mva * kept);
        self.emergency_rating_mva = self.emergency_rating_mva.map(|mva| mva * kept);
        self.parallel = (circuits > 2).then_some(circuits - 1);
    }

    /// The end of a three-winding transformer's leg that is not the star point.
    pub(crate) fn terminal(&self) -> u64 {
        if self.star_bus == Some(self.from_bus) { self.to_bus } else { self.from_bus }
    }

    /// ` circuit 2 'North'`, or as much of that as tells it from others.
    pub(crate) fn suffix(&self) -> String {
        let mut suffix = String::new();
        if !["", "1"].contains(&self.circuit.as_str()) {
            suffix += &format!(" circuit {}", self.circuit);
        }
        if !self.name.is_empty() {
            suffix += &format!(" '{}'", self.name);
        }
        suffix
    }

    /// Whether its impedance is too small to solve with: under 1e-6 p.u. on a base of 100 MVA.
    pub(crate) fn is_jumper(&self, base_mva: f64) -> bool {
        let share = if self.keeps_impedance { 0.01 } else { 1.0 };
        self.r_pu.hypot(self.x_pu) < share * base_mva / MAX_ADMITTANCE_MVA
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

impl Case {
    /// `branch 10 (106-110)`, then any circuit but the first, and any name.
    pub(crate) fn branch_label(&self, row: usize) -> String {
        let branch = &self.branches[row];
        format!("branch {} ({}-{}){}", row + 1, branch.from_bus, branch.to_bus, branch.suffix())
    }

    /// The rows of each three-winding transformer's legs, by its star bus.
    pub(crate) fn legs_by_star(&self) -> BTreeMap<u64, Vec<usize>> {
        let mut legs = BTreeMap::<u64, Vec<usize>>::new();
        for (row, branch) in self.branches.iter().enumerate() {
            branch.star_bus.inspect(|&star| legs.entry(star).or_default().push(row));
        }
        legs
    }

    /// `transformer 1-2-3`, by the buses of its legs, then any circuit and name.
    pub(crate) fn transformer_label(&self, legs: &[usize]) -> String {
        let buses: Vec<String> =
            legs.iter().map(|&row| self.branches[row].terminal().to_string()).collect();
        format!("transformer {}{}", buses.join("-"), self.branches[legs[0]].suffix())
    }

    /// What is lost with these rows, in words.
    pub(crate) fn outage_labels(&self, rows: &[usize]) -> Vec<String> {
        let star_of = |row: usize| self.branches[row].star_bus;
        let mut labels = Vec::new();
        for &row in rows {
            let legs: Vec<usize> = match star_of(row) {
                Some(_) => {
                    rows.iter().copied().filter(|&leg| star_of(leg) == star_of(row)).collect()
                }
                None => Vec::new(),
            };
            let lost = rows.iter().filter(|&&other| other == row).count();
            let label = match self.branches[row].circuits() {
                _ if legs.len() == 3 => self.transformer_label(&legs),
                1 => self.branch_label(row),
                circuits => format!("{}, {lost} of {circuits} circuits", self.branch_label(row)),
            };
            if !labels.contains(&label) {
                labels.push(label);
            }
        }
        labels
    }

    /// Whether each branch is in service, with both its buses.
    pub(crate) fn connected_branches(&self) -> Vec<bool> {
        let rows = self.bus_rows();
        let is_in_service =
            |bus: u64| rows.get(&bus).is_some_and(|&row| self.buses[row].kind != BusKind::Isolated);
        let is_connected = |branch: &Branch| {
            branch.in_service && is_in_service(branch.from_bus) && is_in_service(branch.to_bus)
        };
        self.branches.iter().map(is_connected).collect()
    }

    /// The end shunts of the branches that count, as each bus row sees them: G + jB, in MVA at 1 p.u.
    pub(crate) fn end_shunts_by_bus_mva(&self, counts: &[bool]) -> Vec<Complex> {
        let (rows, mut shunts) = (self.bus_rows(), vec![Complex::ZERO; self.buses.len()]);
        for (branch, _) in self.branches.iter().zip(counts).filter(|(_, counts)| **counts) {
            let [from, to] = branch.end_shunts();
            for (bus, shunt) in
                [(branch.from_bus, from / branch.tap().powi(2)), (branch.to_bus, to)]
            {
                rows.get(&bus).inspect(|&&row| shunts[row] += shunt * self.base_mva);
            }
        }
        shunts
    }

    /// Each bus row's shunt with those of the branch ends at it, which gives the same voltages.
    pub(crate) fn pooled_shunts_mva(&self) -> Vec<Complex> {
        let mut shunts = match self.has_end_shunts() {
            true => self.end_shunts_by_bus_mva(&self.connected_branches()),
            false => vec![Complex::ZERO; self.buses.len()],
        };
        for (shunt, bus) in shunts.iter_mut().zip(&self.buses) {
            *shunt += Complex::new(bus.shunt_mw, bus.shunt_mvar);
        }
        shunts
    }

    pub(super) fn has_end_shunts(&self) -> bool {
        self.branches.iter().any(|branch| branch.end_shunts_pu.is_some())
    }
}
