//! The power flow of a case, in the case's own terms.

use serde::{Deserialize, Serialize};

use super::newton::Convergence;
use super::{Newton, OutageFlows, Setup};
use crate::error::{Error, Result};
use crate::grid::{BusKind, Case, Complex, Network, Role, nearest_whole_turns, share_reactive};

/// Settings of [`power_flow`].
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PowerFlowSettings {
    /// Let go of a bus's voltage when its generators reach their reactive limit. Default: no.
    pub q_limits: bool,
}

/// A solved power flow.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PowerFlow {
    /// Always true: a power flow that does not converge is an error.
    pub converged: bool,
    /// Newton steps of the last solve.
    pub iterations: usize,
    /// The largest power mismatch left.
    pub mismatch_pu: f64,
    /// Load served.
    pub load_mw: f64,
    /// Active power lost in the branches.
    pub loss_mw: f64,
    /// Buses with no path to a generator. Their voltage is 0.
    pub stranded_buses: Vec<u64>,
    /// PV buses that were turned into PQ buses at a reactive limit.
    pub q_limited_buses: Vec<u64>,
    /// One entry per bus row.
    pub buses: Vec<BusVoltage>,
    /// One entry per generator row.
    pub generators: Vec<GeneratorOutput>,
    /// One entry per branch row.
    pub branches: Vec<BranchFlow>,
    /// The power flows after outages, if they were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outages: Option<OutageFlows>,
}

/// The voltage of a bus.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BusVoltage {
    /// The bus's number.
    pub bus: u64,
    /// Magnitude.
    pub vm_pu: f64,
    /// Angle, from -180 to 180.
    pub va_deg: f64,
}

/// The output of a generator.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct GeneratorOutput {
    /// Its row, from 1.
    #[serde(rename = "gen")]
    pub generator: usize,
    /// Its bus's number.
    pub bus: u64,
    /// Active output.
    pub p_mw: f64,
    /// Reactive output.
    pub q_mvar: f64,
}

/// The power into both ends of a branch.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct BranchFlow {
    /// Its row, from 1.
    pub branch: usize,
    /// The from bus's number.
    pub from_bus: u64,
    /// The to bus's number.
    pub to_bus: u64,
    /// Its name, if its file gives one.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// Its circuit identifier, if its file gives one.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub circuit: String,
    /// Active power into the from end.
    pub p_from_mw: f64,
    /// Reactive power into the from end.
    pub q_from_mvar: f64,
    /// Active power into the to end.
    pub p_to_mw: f64,
    /// Reactive power into the to end.
    pub q_to_mvar: f64,
    /// The larger apparent power as a share of the rating, if there is one. In the power flow of a
    /// pandapower net it is the larger current.
    pub loading_percent: Option<f64>,
}

/// Solves the AC power flow at the case's own loads and dispatch. The result is the high-voltage
/// solution, and no bus's mismatch is over 1e-5 MW or MVAr.
pub fn power_flow(case: &Case, settings: &PowerFlowSettings) -> Result<PowerFlow> {
    Ok(Solved::new(case, settings)?.described())
}

/// A case with its power flow solution.
pub(crate) struct Solved<'a> {
    pub network: Network,
    pub(super) case: &'a Case,
    pub(super) settings: &'a PowerFlowSettings,
    pub(super) setup: Setup,
    outcome: Convergence,
}

impl<'a> Solved<'a> {
    pub fn new(case: &'a Case, settings: &'a PowerFlowSettings) -> Result<Self> {
        Self::by(case, settings, |newton, setup| newton.solve_from_any_start(setup))
    }

    pub(super) fn by(
        case: &'a Case,
        settings: &'a PowerFlowSettings,
        solve: impl Fn(&Newton<'_>, &mut Setup) -> Convergence,
    ) -> Result<Self> {
        let network = Network::with_jumpers(case, case.shortest_jumper_pu())?;
        let (newton, mut setup) = (Newton::new(&network), Setup::of_case(&network));
        let mut outcome = solve(&newton, &mut setup);
        if outcome.converged && settings.q_limits {
            outcome = newton.hold_q_limits(&mut setup).unwrap_or(outcome);
        }
        if !outcome.converged {
            return Err(Error::NoSolution(format!(
                "the power flow of {} {}. The load may be more than the network can carry at this \
             dispatch; `cbla opf --shed-price 10000` looks for a dispatch that works",
                case.name,
                describe_failure(&network, &setup, outcome)
            )));
        }
        Ok(Self { network, case, settings, setup, outcome })
    }

    pub fn described(&self) -> PowerFlow {
        let Self { network, case, setup, outcome, .. } = self;
        let voltages = setup.voltages();
        let numbers_where = |test: &dyn Fn(usize) -> bool| -> Vec<u64> {
            (0..network.bus_count())
                .filter(|&bus| test(bus))
                .map(|bus| network.numbers[bus])
                .collect()
        };
        let mut branches = branch_flows(case, network, &voltages);
        for pair in
            network.ends.chunks(2).filter(|pair| case.branches[pair[0].branch].is_rated_by_current)
        {
            let branch = &case.branches[pair[0].branch];
            let weighted =
                |side: usize| branch.current_weight(side) * pair[side].current(&voltages).norm();
            let current_pu = weighted(0).max(weighted(1));
            if let Some(percent) = &mut branches[pair[0].branch].loading_percent {
                *percent = 100.0 * current_pu / pair[0].rating_pu;
            }
        }
        PowerFlow {
            converged: true,
            iterations: outcome.iterations,
            mismatch_pu: outcome.mismatch_pu,
            load_mw: network.live_buses().map(|bus| case.buses[bus].load_mw).sum(),
            loss_mw: network.loss(&voltages) * case.base_mva,
            stranded_buses: numbers_where(&|bus| {
                !network.is_live(bus) && case.buses[bus].kind != BusKind::Isolated
            }),
            q_limited_buses: numbers_where(&|bus| {
                network.roles[bus] == Role::Pv && setup.roles[bus] == Role::Pq
            }),
            buses: bus_voltages(network, &setup.vm, &setup.va_rad),
            generators: generator_outputs(case, network, &voltages),
            branches,
            outages: None,
        }
    }
}

fn describe_failure(network: &Network, last: &Setup, outcome: Convergence) -> String {
    let lowest = network.live_buses().min_by(|&a, &b| last.vm[a].total_cmp(&last.vm[b]));
    match lowest.filter(|_| outcome.is_low_voltage) {
        Some(bus) => format!(
            "found only a low-voltage solution, which no network can run at: bus {} is at {:.4} p.u",
            network.numbers[bus], last.vm[bus]
        ),
        None => format!(
            "did not converge: after {} iterations the mismatch is {:.3e} p.u. at bus {}",
            outcome.iterations, outcome.mismatch_pu, network.numbers[outcome.worst_bus]
        ),
    }
}

fn bus_voltages(network: &Network, vm: &[f64], va_rad: &[f64]) -> Vec<BusVoltage> {
    let wrapped = |angle_rad: f64| angle_rad - nearest_whole_turns(angle_rad);
    let voltage = |(row, &bus): (usize, &u64)| match network.is_live(row) {
        true => BusVoltage { bus, vm_pu: vm[row], va_deg: wrapped(va_rad[row]).to_degrees() },
        false => BusVoltage { bus, vm_pu: 0.0, va_deg: 0.0 },
    };
    network.numbers.iter().enumerate().map(voltage).collect()
}

pub(crate) fn branch_flows(
    case: &Case,
    network: &Network,
    voltages: &[Complex],
) -> Vec<BranchFlow> {
    let mut flows: Vec<BranchFlow> = (case.branches.iter().enumerate())
        .map(|(row, branch)| BranchFlow {
            branch: row + 1,
            from_bus: branch.from_bus,
            to_bus: branch.to_bus,
            name: branch.name.clone(),
            circuit: branch.circuit.clone(),
            ..BranchFlow::default()
        })
        .collect();
    for pair in network.ends.chunks(2) {
        let [from, to] = [0, 1].map(|side| pair[side].power(voltages) * case.base_mva);
        let rating_mva = pair[0].rating_pu * case.base_mva;
        let flow = &mut flows[pair[0].branch];
        (flow.p_from_mw, flow.q_from_mvar) = (from.re, from.im);
        (flow.p_to_mw, flow.q_to_mvar) = (to.re, to.im);
        flow.loading_percent =
            rating_mva.is_finite().then(|| 100.0 * from.norm().max(to.norm()) / rating_mva);
    }
    flows
}

/// A reference bus's slack units share its active balance. With none, its first unit takes it, as
/// in MATPOWER.
fn generator_outputs(case: &Case, network: &Network, voltages: &[Complex]) -> Vec<GeneratorOutput> {
    let mut outputs: Vec<GeneratorOutput> = (case.generators.iter().enumerate())
        .map(|(row, unit)| {
            let running = f64::from(network.generator_buses[row].is_some());
            let (p_mw, q_mvar) = (running * unit.p_mw, running * unit.q_mvar);
            GeneratorOutput { generator: row + 1, bus: unit.bus, p_mw, q_mvar }
        })
        .collect();
    let roles = network.power_flow_roles();
    for (bus, mut rows) in network.generators_by_bus().into_iter().enumerate() {
        if !roles[bus].holds_voltage() {
            continue;
        }
        let is_static = |row: &mut usize| case.generators[*row].is_static;
        let static_mvar: f64 = rows.extract_if(.., is_static).map(|row| outputs[row].q_mvar).sum();
        let generated = network.admittance.injection(bus, voltages) + network.loads[bus]
            - network.transfers[bus];
        if roles[bus] == Role::Reference {
            let mut slacks = rows.clone();
            slacks.retain(|&row| case.generators[row].is_slack);
            let slacks = if slacks.is_empty() { &rows[..1] } else { &slacks };
            let lack_mw = (generated.re - network.generation[bus].re) * case.base_mva;
            slacks.iter().for_each(|&row| outputs[row].p_mw += lack_mw / slacks.len() as f64);
        }
        let limits: Vec<(f64, f64)> = (rows.iter().map(|&row| &case.generators[row]))
            .map(|unit| (unit.q_min_mvar, unit.q_max_mvar))
            .collect();
        for (&row, q_mvar) in
            rows.iter().zip(share_reactive(generated.im * case.base_mva - static_mvar, &limits))
        {
            outputs[row].q_mvar = q_mvar;
        }
    }
    outputs
}
