//! A case in the form that solvers use: per unit, in-service parts only, buses by their row.

use std::sync::{Arc, OnceLock};

use super::elements::{End, Role, Series};
use super::islands::{self, Island};
use super::outage::Connections;
use super::{Branch, BusKind, Case, Complex, Pattern, shifts};
use crate::error::{Result, note, require};

/// The bus admittance matrix by rows. Each row starts with its diagonal entry.
#[derive(Clone, Debug)]
pub(crate) struct Admittance {
    starts: Vec<usize>,
    entries: Vec<(usize, Complex)>,
}

impl Admittance {
    fn new(shunts: &[Complex], ends: &[End]) -> Self {
        let mut rows: Vec<Vec<(usize, Complex)>> =
            shunts.iter().enumerate().map(|(bus, &shunt)| vec![(bus, shunt)]).collect();
        for end in ends {
            rows[end.bus][0].1 += end.own;
            rows[end.bus].push((end.other_bus, end.mutual));
        }
        let (mut starts, mut entries) = (vec![0], Vec::with_capacity(shunts.len() + ends.len()));
        for row in &mut rows {
            row[1..].sort_by_key(|entry| entry.0);
            for parallel in row.chunk_by(|a, b| a.0 == b.0) {
                entries.push((parallel[0].0, parallel.iter().map(|entry| entry.1).sum()));
            }
            starts.push(entries.len());
        }
        Self { starts, entries }
    }

    pub fn row(&self, bus: usize) -> &[(usize, Complex)] {
        &self.entries[self.starts[bus]..self.starts[bus + 1]]
    }

    /// S = V conj(Y V) at one bus.
    pub fn injection(&self, bus: usize, voltages: &[Complex]) -> Complex {
        let current: Complex = self.row(bus).iter().map(|&(other, y)| y * voltages[other]).sum();
        voltages[bus] * current.conj()
    }
}

/// Vectors with one entry per bus keep the case's rows, dead buses included.
#[derive(Clone, Debug)]
pub(crate) struct Network {
    pub base_mva: f64,
    pub numbers: Vec<u64>,
    /// Each island has one `Reference`; its further references are `Pv` here.
    pub roles: Vec<Role>,
    pub islands: Vec<Island>,
    /// The from end and then the to end of each live branch.
    pub ends: Vec<End>,
    /// One entry per pair of `ends`.
    pub series: Vec<Series>,
    /// Each bus's angle if only the phase shifts turned it, from any origin.
    pub shifted_angles_rad: Vec<f64>,
    pub shunts: Vec<Complex>,
    /// The active power that each bus's shunt and the shunts of its branch ends draw at 1 p.u.
    pub conductances: Vec<f64>,
    pub admittance: Admittance,
    /// Zero at isolated buses, but not at stranded ones.
    pub loads: Vec<Complex>,
    pub generation: Vec<Complex>,
    /// Injections of the DC lines.
    pub transfers: Vec<Complex>,
    /// Set points where a generator holds the voltage, and the stored magnitude elsewhere.
    pub vm_start: Vec<f64>,
    pub va_start_rad: Vec<f64>,
    pub vm_limits: Vec<(f64, f64)>,
    /// The bus row of each generator, or `None` if it is out of service.
    pub generator_buses: Vec<Option<usize>>,
    /// The summed reactive limits of each bus's generators; a static one stays at its output.
    pub q_limits: Vec<(f64, f64)>,
    pub warnings: Vec<String>,
    pattern: OnceLock<Arc<Pattern>>,
    slots: OnceLock<Vec<u32>>,
    pub(super) connections: Connections,
}

impl Network {
    pub fn new(case: &Case) -> Result<Self> {
        Self::with_jumpers(case, case.jumper_pu())
    }

    /// `jumper_pu` is the reactance that stands in for a near-zero impedance.
    pub fn with_jumpers(case: &Case, jumper_pu: f64) -> Result<Self> {
        case.validate()?;
        let (rows, base_mva, count) = (case.bus_rows(), case.base_mva, case.buses.len());
        let in_service = |number: &u64| {
            Some(rows[number]).filter(|&row| case.buses[row].kind != BusKind::Isolated)
        };
        let per_unit = |mw: f64, mvar: f64| Complex::new(mw, mvar) / base_mva;

        let (mut ends, mut series) = (Vec::new(), Vec::new());
        for (row, branch) in case.branches.iter().enumerate().filter(|(_, b)| b.in_service) {
            if let (Some(from), Some(to)) =
                (in_service(&branch.from_bus), in_service(&branch.to_bus))
            {
                let own = Series::of(branch, branch.impedance_pu(base_mva, jumper_pu));
                series.push(own);
                ends.extend(pi_section(branch, own, row, [from, to], base_mva));
            }
        }

        let generator_buses: Vec<Option<usize>> = (case.generators.iter())
            .map(|unit| in_service(&unit.bus).filter(|_| unit.in_service))
            .collect();
        let mut capacity_mw: Vec<Option<f64>> = vec![None; count];
        let mut generation = vec![Complex::ZERO; count];
        let mut q_limits = vec![(0.0, 0.0); count];
        for (unit, &bus) in case.generators.iter().zip(&generator_buses) {
            let Some(bus) = bus else { continue };
            // A dispatchable load cannot energise an island.
            let is_load = unit.p_max_mw <= 0.0 && unit.p_min_mw < 0.0;
            if !unit.is_static && (!is_load || case.buses[bus].kind != BusKind::Pq) {
                *capacity_mw[bus].get_or_insert(0.0) += unit.p_max_mw;
            }
            generation[bus] += per_unit(unit.p_mw, unit.q_mvar);
            let (low_mvar, high_mvar) = unit.power_flow_q_range_mvar();
            q_limits[bus].0 += low_mvar / base_mva;
            q_limits[bus].1 += high_mvar / base_mva;
        }

        let mut warnings = Vec::new();
        let (islands, roles) = islands::find(case, &ends, &capacity_mw, &mut warnings);
        require!(
            !islands.is_empty(),
            "{}: no generator is in service; set the status of at least one to 1",
            case.name
        );
        let is_live = |bus: usize| roles[bus] != Role::Dead;
        let mut live_pairs = ends.chunks(2).map(|pair| is_live(pair[0].bus));
        series.retain(|_| live_pairs.next() == Some(true));
        ends.retain(|end| is_live(end.bus));
        let generator_buses: Vec<_> =
            generator_buses.into_iter().map(|bus| bus.filter(|&bus| is_live(bus))).collect();

        let mut transfers = vec![Complex::ZERO; count];
        for (row, line) in case.dc_lines.iter().enumerate().filter(|(_, line)| line.in_service) {
            let (from, to) = (rows[&line.from_bus], rows[&line.to_bus]);
            if is_live(from) && is_live(to) {
                transfers[from] += per_unit(-line.sent_mw, line.from_mvar);
                transfers[to] += per_unit(line.received_mw(), line.to_mvar);
            } else {
                warnings.push(format!("DC line {} ends at a dead bus: left out", row + 1));
            }
        }

        let shunts: Vec<Complex> =
            case.buses.iter().map(|bus| per_unit(bus.shunt_mw, bus.shunt_mvar)).collect();
        let load = |bus: &super::Bus| match bus.kind {
            BusKind::Isolated => Complex::ZERO,
            _ => per_unit(bus.load_mw, bus.load_mvar),
        };
        Ok(Self {
            base_mva,
            numbers: case.buses.iter().map(|bus| bus.number).collect(),
            admittance: Admittance::new(&shunts, &ends),
            loads: case.buses.iter().map(load).collect(),
            vm_start: set_points(case, &ends, &roles, &generator_buses, &mut warnings),
            va_start_rad: case.buses.iter().map(|bus| bus.va_deg.to_radians()).collect(),
            vm_limits: case.buses.iter().map(|bus| (bus.vm_min_pu, bus.vm_max_pu)).collect(),
            shifted_angles_rad: shifts::unwind(count, &ends, &mut series),
            conductances: case.pooled_shunts_mva().iter().map(|y| y.re / base_mva).collect(),
            connections: Connections::new(case, &ends, &series),
            roles,
            islands,
            ends,
            series,
            shunts,
            generation,
            transfers,
            generator_buses,
            q_limits,
            warnings,
            pattern: OnceLock::new(),
            slots: OnceLock::new(),
        })
    }

    /// The elimination order and fill of the admittance matrix, found once.
    pub fn pattern(&self) -> &Arc<Pattern> {
        self.pattern.get_or_init(|| Arc::new(Pattern::of_network(self)))
    }

    /// The pattern's slot for each entry in a bus's row of the admittance matrix.
    pub fn slots(&self, bus: usize) -> &[u32] {
        let of_row = |bus: usize| {
            let entries = self.admittance.row(bus).iter();
            entries.map(move |entry| self.pattern().slot(bus, entry.0) as u32)
        };
        let slots = self.slots.get_or_init(|| (0..self.bus_count()).flat_map(of_row).collect());
        &slots[self.admittance.starts[bus]..self.admittance.starts[bus + 1]]
    }

    /// The index in `ends` of a branch row's from end, if the branch is live. The to end follows it.
    pub fn first_end_of(&self, branch: usize) -> Option<usize> {
        let first = self.ends.partition_point(|end| end.branch < branch);
        self.ends.get(first).is_some_and(|end| end.branch == branch).then_some(first)
    }

    pub fn bus_count(&self) -> usize {
        self.roles.len()
    }

    pub fn is_live(&self, bus: usize) -> bool {
        self.roles[bus] != Role::Dead
    }

    pub fn live_buses(&self) -> impl Iterator<Item = usize> {
        (0..self.bus_count()).filter(|&bus| self.is_live(bus))
    }

    /// The roles in a power flow, where every reference bus holds its angle.
    pub fn power_flow_roles(&self) -> Vec<Role> {
        let mut roles = self.roles.clone();
        for &bus in self.islands.iter().flat_map(|island| &island.further_references) {
            roles[bus] = Role::Reference;
        }
        roles
    }

    /// Net injections at the case's own dispatch.
    pub fn injections(&self) -> Vec<Complex> {
        let net = |bus: usize| self.generation[bus] + self.transfers[bus] - self.loads[bus];
        (0..self.bus_count()).map(net).collect()
    }

    /// Active power lost in the branches.
    pub fn loss(&self, voltages: &[Complex]) -> f64 {
        self.ends.iter().map(|end| end.power(voltages).re).sum()
    }

    /// Whether an island goes dark in an hour with no unit on. The largest does not, nor does one
    /// at a DC line.
    pub fn is_minor(&self, island: &Island) -> bool {
        let largest = self.islands.iter().rev().max_by_key(|island| island.buses.len());
        largest.is_some_and(|largest| largest.reference != island.reference)
            && island.buses.iter().all(|&bus| self.transfers[bus] == Complex::ZERO)
    }

    pub fn minor_islands(&self) -> impl Iterator<Item = &Island> {
        self.islands.iter().filter(|island| self.is_minor(island))
    }

    /// The generators in service at each bus.
    pub fn generators_by_bus(&self) -> Vec<Vec<usize>> {
        let mut by_bus = vec![Vec::new(); self.bus_count()];
        for (generator, bus) in self.generator_buses.iter().enumerate() {
            bus.iter().for_each(|&bus| by_bus[bus].push(generator));
        }
        by_bus
    }
}

impl Pattern {
    pub fn of_network(network: &Network) -> Self {
        let edges = network.ends.iter().step_by(2).map(|end| (end.bus, end.other_bus));
        Self::new(network.bus_count(), edges)
    }
}

impl Series {
    fn of(branch: &Branch, impedance: Complex) -> Self {
        Self {
            impedance,
            tap: branch.tap(),
            shift_rad: branch.shift_deg.to_radians(),
            circuits: branch.circuits(),
        }
    }
}

/// Y_ff = (y + jb/2 + y_f) / |t|^2, Y_ft = -y / conj(t), Y_tf = -y / t, Y_tt = y + jb/2 + y_t.
fn pi_section(
    branch: &Branch,
    series: Series,
    row: usize,
    [from, to]: [usize; 2],
    base_mva: f64,
) -> [End; 2] {
    let y = series.impedance.inv();
    let ratio = Complex::from_polar(series.tap, series.shift_rad);
    let [y_ff, y_tt] =
        branch.end_shunts().map(|shunt| y + Complex::new(0.0, branch.b_pu / 2.0) + shunt);
    let rating_pu =
        if branch.rating_mva > 0.0 { branch.rating_mva / base_mva } else { f64::INFINITY };
    let (min_deg, max_deg) = branch.angle_limits_deg();
    let end = |bus, other_bus, own, mutual, max_lead_deg: f64| End {
        branch: row,
        bus,
        other_bus,
        own,
        mutual,
        rating_pu,
        max_lead_rad: max_lead_deg.to_radians(),
    };
    [
        end(from, to, y_ff / ratio.norm_sqr(), -y / ratio.conj(), max_deg),
        end(to, from, y_tt, -y / ratio, -min_deg),
    ]
}

/// Buses that are joined with no impedance have one set point, as one bus would.
fn set_points(
    case: &Case,
    ends: &[End],
    roles: &[Role],
    generator_buses: &[Option<usize>],
    warnings: &mut Vec<String>,
) -> Vec<f64> {
    let is_jumper = |end: &End| {
        let branch = &case.branches[end.branch];
        branch.is_jumper(case.base_mva) && [0.0, 1.0].contains(&branch.tap_ratio)
    };
    let jumpers: Vec<End> = ends.iter().copied().filter(is_jumper).collect();
    let mut nodes: Vec<usize> = (0..roles.len()).collect();
    for joined in islands::components(case, &jumpers) {
        joined.iter().for_each(|&bus| nodes[bus] = joined[0]);
    }
    let mut held: Vec<Option<f64>> = vec![None; roles.len()];
    let (mut disputed, mut on_pq_bus) = (Vec::new(), Vec::new());
    for (row, (unit, &bus)) in case.generators.iter().zip(generator_buses).enumerate() {
        let Some(bus) = bus.filter(|_| !unit.is_static) else { continue };
        if !roles[bus].holds_voltage() {
            on_pq_bus.extend((unit.p_max_mw > 0.0).then_some(row + 1));
        } else if let Some(earlier) = held[nodes[bus]].replace(unit.vm_setpoint_pu)
            && (earlier - unit.vm_setpoint_pu).abs() > 1e-9
        {
            disputed.push(unit.bus);
        }
    }
    disputed.dedup();
    note(warnings, "different voltage set points at bus", disputed, "the last generator's holds");
    let effect = "on a PQ bus, so a power flow takes its Pg and Qg as given";
    note(warnings, "generator", on_pq_bus, effect);
    let start = |(row, bus): (usize, &super::Bus)| {
        Some(held[nodes[row]].unwrap_or(bus.vm_pu)).filter(|&vm| vm > 0.0).unwrap_or(1.0)
    };
    case.buses.iter().enumerate().map(start).collect()
}

/// Splits a bus's reactive output among units with the given limits. Each starts from the
/// output nearest zero and moves in proportion to its room; units without a limit take it all.
/// If the total is within the summed limits, every share is within its own.
pub(crate) fn share_reactive(total: f64, limits: &[(f64, f64)]) -> Vec<f64> {
    let resting: Vec<f64> = limits.iter().map(|&(low, high)| low.max(high.min(0.0))).collect();
    let rest = total - resting.iter().sum::<f64>();
    let mut room: Vec<f64> = (limits.iter().zip(&resting))
        .map(|(&(low, high), at)| if rest > 0.0 { high - at } else { at - low })
        .collect();
    if room.iter().any(|room| room.is_infinite()) {
        room.iter_mut().for_each(|room| *room = f64::from(room.is_infinite()));
    } else if room.iter().all(|&room| room <= 0.0) {
        room.fill(1.0);
    }
    let all_room: f64 = room.iter().sum();
    resting.iter().zip(room).map(|(at, room)| at + rest * room / all_room).collect()
}

#[cfg(test)]
mod tests {
    use super::share_reactive;

    #[test]
    fn reactive_shares_respect_very_different_and_infinite_ranges() {
        assert_eq!(share_reactive(505.0, &[(-1.0, 10.0), (-900.0, 1000.0)]), [5.0, 500.0]);
        assert_eq!(share_reactive(-40.0, &[(2.0, 10.0), (f64::NEG_INFINITY, 0.0)]), [2.0, -42.0]);
        assert_eq!(share_reactive(6.0, &[(0.0, 0.0), (0.0, 0.0)]), [3.0, 3.0]);
    }
}
