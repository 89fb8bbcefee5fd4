//! The optimal power flow of a case as it stands.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cause::explain_stop;
use super::dc_lines::{DcLineFlow, DispatchedLines};
use super::period::{Dispatch, Offer, OperatingRules, Period, far_limit_mw, finite};
use super::program::{Program, Topology};
use super::relax::{Choices, GLOBAL_GAP};
use super::secure::{
    Ability, Allowance, CutPool, Outcome, Phase, SecurityConstraints, Setting, UnitKind,
};
use super::solve::{Effort, NlpSolver};
use crate::control::Control;
use crate::error::{Error, Result, require, some_of};
use crate::grid::{Case, Complex, Curve, Generator, Network};
use crate::powerflow::{BranchFlow, GeneratorOutput, branch_flows};
use crate::stress::{ErrorReport, Hazards, Margins, OutageReport, Security};

/// Settings of [`optimal_power_flow`].
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OpfSettings {
    /// Allow load to be shed at this price, in $/MWh. Default: no shedding.
    pub shed_price: Option<f64>,
    /// Default: the built-in solver, then POUNCE.
    pub nlp_solver: NlpSolver,
    /// Let each bus's shunt susceptance take any value from 0 to the case's. Default: no.
    pub switched_shunts: bool,
    /// Let each DC line carry any power within its limits. Default: it keeps its set points.
    pub dispatch_dc_lines: bool,
    /// The outages and forecast errors to withstand. Default: none.
    pub security: Security,
    /// Where the margins for a risk come from. Default: cbla.
    pub method: Margins,
    /// The seed of the draws of errors. Default: 0.
    pub seed: u64,
    /// Leave out the lower bound, which takes longer than the dispatch. Default: no.
    pub no_bound: bool,
}

/// A locally optimal dispatch.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OptimalPowerFlow {
    /// Generation and shedding, in $/h.
    pub cost: f64,
    /// Generation alone.
    pub generation_cost: f64,
    /// No dispatch that meets the AC equations costs less. `None` if that was not asked for, or a
    /// cost is of degree three or more, or an output with a cost has no limit.
    pub lower_bound: Option<f64>,
    /// (cost - lower bound) / cost.
    pub gap: Option<f64>,
    /// Whether the gap is at most 0.01%, which proves this optimum global.
    pub proven_global: bool,
    /// With outages or a risk, which the bound leaves out: the cost of the optimum without them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost_without_security: Option<f64>,
    /// Load shed. Even with no shed price, it includes the load of stranded buses.
    pub shed_mw: f64,
    /// Active power lost in the branches.
    pub loss_mw: f64,
    /// One entry per bus row.
    pub buses: Vec<PricedBus>,
    /// One entry per generator row.
    pub generators: Vec<GeneratorOutput>,
    /// One entry per branch row.
    pub branches: Vec<BranchFlow>,
    /// One entry per DC line that was dispatched.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dc_lines: Vec<DcLineFlow>,
    /// With outages or a risk: true only if no outage that was tried breaks a limit, and the risk is met.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secure: Option<bool>,
    /// What its outages still break, if any were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outages: Option<OutageReport>,
    /// How often forecast errors break a limit, on draws that had no part in making it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<ErrorReport>,
}

/// A bus in an optimal dispatch.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PricedBus {
    /// The bus's number.
    pub bus: u64,
    /// Voltage magnitude.
    pub vm_pu: f64,
    /// Voltage angle.
    pub va_deg: f64,
    /// Load shed here.
    pub shed_mw: f64,
    /// The cost of one more MW of load here, in $/MWh.
    pub price_per_mwh: f64,
    /// What its shunt injects at 1 p.u., if shunts are switched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shunt_mvar: Option<f64>,
}

pub(crate) fn check_shed_price(price: f64) -> Result<()> {
    require!(
        price > 0.0 && price <= 1e9,
        "the shed price is {price}; give $/MWh above 0 and up to 1e9, such as 10000"
    );
    Ok(())
}

/// What a lower bound leaves unproven, as a share of a cost, or of $1 if that is more.
pub(crate) fn relative_gap(cost: f64, lower_bound: f64) -> f64 {
    (cost - lower_bound) / cost.abs().max(1.0)
}

/// Finds the cheapest dispatch of the generators in service under the AC equations: (14), with
/// the case's angle limits.
pub fn optimal_power_flow(
    case: &Case,
    settings: &OpfSettings,
    control: &Control,
) -> Result<OptimalPowerFlow> {
    settings.shed_price.map_or(Ok(()), check_shed_price)?;
    let network = Arc::new(Network::new(case)?);
    let running = (0..case.generators.len()).filter(|&row| network.generator_buses[row].is_some());
    case.require_costs(running)?;
    case.cost_warnings().iter().for_each(|warning| control.warn(warning));
    let capacities_mw: Vec<f64> = case.generators.iter().map(|unit| unit.p_max_mw).collect();
    let OpfSettings { seed, .. } = settings;
    let hazards =
        Hazards::new(case, network.clone(), &capacities_mw, &settings.security, *seed, control)?;
    let loads: Vec<Complex> = network.loads.iter().map(|load| load * case.base_mva).collect();
    let far_mw = far_limit_mw(case, &loads);
    let lines = settings.dispatch_dc_lines.then(|| DispatchedLines::new(case, &network, far_mw));
    let (topology, linked) = match &lines {
        Some(lines) => (Topology::new(Arc::new(Network::new(&lines.case)?)), &lines.case),
        None => (Topology::new(network.clone()), case),
    };
    let (buses, is_link) =
        (&topology.network.generator_buses, |row: usize| row >= case.generators.len());
    let offer = |(generator, unit): (usize, &'_ Generator)| {
        const FREE: &Curve = &Curve::FREE;
        buses[generator]?;
        let Generator { cost, reactive_cost, .. } = &linked.generators[generator];
        Some(Offer {
            generator,
            low_mw: unit.p_min_mw,
            high_mw: unit.p_max_mw,
            cost: &cost.as_ref()?.running,
            // A link keeps its reactive output under a disturbance, so it needs a column of its own.
            reactive_cost: reactive_cost.as_ref().or(is_link(generator).then_some(FREE)),
            reactive_share: 1.0,
        })
    };
    let offers: Vec<Offer<'_>> = linked.generators.iter().enumerate().filter_map(offer).collect();
    let rules = OperatingRules {
        case: linked,
        ties: lines.as_ref().map_or(&[], |lines| &lines.ties),
        shed_price: settings.shed_price,
        switched_shunts: settings.switched_shunts,
        most_shed_mw: None,
        reactive_reserve: None,
    };
    let ability = |(row, generator): (usize, &Generator)| Ability {
        kind: if is_link(row) { UnitKind::Store } else { UnitKind::Dispatchable },
        is_on: buses[row].is_some(),
        range_mw: finite((generator.p_min_mw, generator.p_max_mw), far_mw),
        bus: buses[row],
    };
    let abilities: Vec<Ability> = linked.generators.iter().enumerate().map(ability).collect();
    let full_outputs = offers.iter().map(|own| (own.high_mw, own.cost.at(own.high_mw)));
    let security = SecurityConstraints::new(
        &hazards,
        settings.method,
        network.used_buses(&loads),
        full_outputs,
    );
    let mut solve = |pools: &mut [CutPool],
                     warm: Option<&[Dispatch]>,
                     allowances: Option<&[Allowance]>| {
        let most_shed_mw = allowances.map(|periods| &periods[0].shed_mw[..]);
        let (mut program, warm) = (Program::new([&topology]), warm.map(|periods| &periods[0]));
        let reserve = pools.first().and_then(CutPool::reactive_reserve);
        let rules = OperatingRules { most_shed_mw, reactive_reserve: reserve.as_deref(), ..rules };
        let period = Period::add(&mut program, rules, &loads, offers.clone(), warm);
        let guarded = pools.first().zip(security.as_ref());
        let rows = guarded.map(|(pool, own)| pool.add_rows(own, &mut program, &period, &abilities));
        let point = program.solve(Effort::Full(settings.nlp_solver), control)?;
        pools
            .iter_mut()
            .zip(rows)
            .for_each(|(pool, rows)| pool.read_prices(&rows, &point, case.base_mva));
        Ok(vec![period.read(&program, &point)])
    };
    let mut pools: Vec<CutPool> = security.iter().map(|_| CutPool::new(Phase::Final)).collect();
    let solved = match &security {
        Some(security) => {
            let setting = Setting { period: 0, loads: &loads, abilities: abilities.clone() };
            security.secure(&mut pools, &[setting], false, &mut solve)
        }
        None => solve(&mut [], None, None),
    };
    let dispatch = match solved {
        Ok(mut solved) => solved.remove(0),
        Err(stop) => {
            control.check()?;
            let cause = explain_stop(stop, &topology, rules, &loads, &offers, control);
            let is_held =
                !settings.dispatch_dc_lines && case.dc_lines.iter().any(|line| line.in_service);
            let hint = if is_held {
                ". DC lines keep their set points unless --dispatch-dc-lines is given"
            } else {
                ""
            };
            return Err(Error::NoSolution(format!(
                "no AC dispatch of {} was found: {cause}{hint}",
                case.name
            )));
        }
    };
    case.require_bounded(&dispatch.p_mw, &dispatch.q_mvar, far_mw)?;
    let cost_of = |dispatch: &Dispatch| {
        dispatch.generation_cost + settings.shed_price.unwrap_or(0.0) * dispatch.total_shed_mw()
    };
    let plain = (security.is_some() && !settings.no_bound)
        .then(|| solve(&mut [], None, None).ok())
        .flatten();
    let (cost, plain) = (cost_of(&dispatch), plain.as_ref().map(|solved| &solved[0]));
    let choices = Choices { topology: &topology, rules, loads: &loads, offers: &offers };
    let priced = plain.unwrap_or(&dispatch);
    let lower_bound = (!settings.no_bound)
        .then(|| choices.lower_bound(priced, cost_of(priced), control))
        .flatten();
    control.check()?;
    let gap = lower_bound.map(|bound| relative_gap(cost, bound));
    let voltages = dispatch.voltages();
    let bus = |(row, &bus): (usize, &u64)| PricedBus {
        bus,
        vm_pu: dispatch.vm[row],
        va_deg: dispatch.va_rad[row].to_degrees(),
        shed_mw: dispatch.shed_mw[row],
        price_per_mwh: dispatch.prices[row].re
            + pools.first().map_or(0.0, |own| own.load_price(row)),
        shunt_mvar: dispatch.shunt_mvar.get(row).copied(),
    };
    let generator = |row: usize| GeneratorOutput {
        generator: row + 1,
        bus: case.generators[row].bus,
        p_mw: dispatch.p_mw[row],
        q_mvar: dispatch.q_mvar[row],
    };
    let optimum = OptimalPowerFlow {
        cost,
        generation_cost: dispatch.generation_cost,
        lower_bound,
        gap,
        proven_global: gap.is_some_and(|gap| gap <= GLOBAL_GAP),
        cost_without_security: plain.map(|plain| cost_of(plain).min(cost)),
        shed_mw: dispatch.total_shed_mw(),
        loss_mw: network.loss(&voltages) * case.base_mva,
        buses: network.numbers.iter().enumerate().map(bus).collect(),
        generators: (0..case.generators.len()).map(generator).collect(),
        branches: branch_flows(case, &network, &voltages),
        dc_lines: lines.as_ref().map_or(Vec::new(), |lines| lines.read(&dispatch)),
        secure: None,
        outages: None,
        errors: Some(CutPool::unmet_hours(pools.iter().map(Some)))
            .filter(|_| settings.security.risk.is_some()),
    };
    let mut optimum = optimum.summarised(&hazards, control)?;
    if let Some((security, report)) = security.as_ref().zip(optimum.outages.as_mut()) {
        security.name_set_aside(report, &[[pools.first(), None]]);
    }
    optimum.secure = settings.security.verdict(
        (optimum.outages.as_ref(), optimum.errors.as_ref()),
        "hour",
        control,
    );
    Ok(optimum)
}

impl Outcome for Dispatch {
    fn dispatch(&self) -> &Dispatch {
        self
    }

    fn reserve_short_mw(&self) -> f64 {
        0.0
    }
}

impl Case {
    /// Refuses a dispatch that only the stand-in for an infinite limit keeps finite.
    pub(crate) fn require_bounded(&self, p_mw: &[f64], q_mvar: &[f64], far_mw: f64) -> Result<()> {
        let runs_away = |value: f64, low: f64, high: f64| {
            value.abs() > 0.999 * far_mw
                && (if value > 0.0 { high } else { low }).abs() > 1.001 * value.abs()
        };
        let units = self.generators.iter().enumerate().filter(|&(row, unit)| {
            runs_away(p_mw[row], unit.p_min_mw, unit.p_max_mw)
                || (unit.reactive_cost.is_some()
                    && runs_away(q_mvar[row], unit.q_min_mvar, unit.q_max_mvar))
        });
        match some_of(units.map(|(row, _)| self.generator_label(row))) {
            names if names.is_empty() => Ok(()),
            names => Err(Error::NoSolution(format!(
                "{}: the cost is unbounded: it falls without end as the output of {names} grows \
                 in size; give those units finite limits",
                self.name
            ))),
        }
    }

    pub(crate) fn require_costs(&self, generators: impl Iterator<Item = usize>) -> Result<()> {
        let missing = some_of(
            generators.filter(|&row| self.generators[row].cost.is_none()).map(|row| row + 1),
        );
        require!(
            missing.is_empty(),
            "{}: generator {missing} has no cost, so nothing can be optimised; add a row of \
             mpc.gencost for each generator (`cbla convert` writes any case as a .m file)",
            self.name
        );
        Ok(())
    }
}
