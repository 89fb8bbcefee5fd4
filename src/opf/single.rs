//! The optimal power flow of a case as it stands.

use serde::{Deserialize, Serialize};

use super::{Effort, NlpSolver, Offer, Period, Program};
use crate::control::Control;
use crate::error::{Error, Result, require, some_of};
use crate::grid::{Case, Complex, Network};
use crate::powerflow::{BranchFlow, GeneratorOutput, branch_flows};

/// Settings of [`optimal_power_flow`].
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OpfSettings {
    /// Allow load to be shed at this price, in $/MWh. Default: no shedding.
    pub shed_price: Option<f64>,
    /// Default: the built-in solver, then POUNCE.
    pub nlp_solver: NlpSolver,
}

/// A locally optimal dispatch.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OptimalPowerFlow {
    /// Generation and shedding, in $/h.
    pub cost: f64,
    /// Generation alone.
    pub generation_cost: f64,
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
}

pub(crate) fn check_shed_price(price: f64) -> Result<()> {
    require!(
        price > 0.0 && price <= 1e9,
        "the shed price is {price}; give $/MWh above 0 and up to 1e9, such as 10000"
    );
    Ok(())
}

/// Finds the cheapest dispatch of the generators in service under the AC equations: (14), with
/// the case's angle limits.
pub fn optimal_power_flow(
    case: &Case,
    settings: &OpfSettings,
    control: &Control,
) -> Result<OptimalPowerFlow> {
    settings.shed_price.map_or(Ok(()), check_shed_price)?;
    let network = Network::new(case)?;
    let running = (0..case.generators.len()).filter(|&row| network.generator_buses[row].is_some());
    case.require_costs(running.clone())?;
    case.cost_warnings().iter().for_each(|warning| control.warn(warning));
    let offer = |generator: usize| {
        let unit = &case.generators[generator];
        let cost = &unit.cost.as_ref()?.running;
        Some(Offer {
            generator,
            low_mw: unit.p_min_mw,
            high_mw: unit.p_max_mw,
            cost,
            reactive_share: 1.0,
        })
    };
    let offers: Vec<Offer<'_>> = running.filter_map(offer).collect();
    let loads: Vec<Complex> = network.loads.iter().map(|load| load * case.base_mva).collect();

    let mut program = Program::new(&network, 1);
    let period = Period::add(&mut program, case, &loads, offers.clone(), settings.shed_price, None);
    let Some(point) = program.solve(Effort::Full(settings.nlp_solver), control) else {
        control.check()?;
        let cause = shortfall_cause(&network, &loads, &offers, settings.shed_price.is_some());
        return Err(Error::NoSolution(format!(
            "no AC dispatch of {} was found: {cause}",
            case.name
        )));
    };
    let dispatch = period.read(&program, &point);
    let voltages = dispatch.voltages();
    let bus = |(row, &bus): (usize, &u64)| PricedBus {
        bus,
        vm_pu: dispatch.vm[row],
        va_deg: dispatch.va_rad[row].to_degrees(),
        shed_mw: dispatch.shed_mw[row],
        price_per_mwh: dispatch.prices[row].re,
    };
    let generator = |row: usize| GeneratorOutput {
        generator: row + 1,
        bus: case.generators[row].bus,
        p_mw: dispatch.p_mw[row],
        q_mvar: dispatch.q_mvar[row],
    };
    Ok(OptimalPowerFlow {
        cost: dispatch.generation_cost
            + settings.shed_price.unwrap_or(0.0) * dispatch.total_shed_mw(),
        generation_cost: dispatch.generation_cost,
        shed_mw: dispatch.total_shed_mw(),
        loss_mw: network.loss(&voltages) * case.base_mva,
        buses: network.numbers.iter().enumerate().map(bus).collect(),
        generators: (0..case.generators.len()).map(generator).collect(),
        branches: branch_flows(case, &network, &voltages),
    })
}

impl Case {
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

/// The likely reason why an hour has no AC solution.
pub(crate) fn shortfall_cause(
    network: &Network,
    loads: &[Complex],
    offers: &[Offer<'_>],
    may_shed: bool,
) -> String {
    for island in &network.islands {
        let is_here = |offer: &&Offer<'_>| {
            network.generator_buses[offer.generator]
                .is_some_and(|bus| island.buses.binary_search(&bus).is_ok())
        };
        let here = || offers.iter().filter(is_here);
        let net_load = |&bus: &usize| loads[bus].re - network.transfers[bus].re * network.base_mva;
        let load_mw: f64 = island.buses.iter().map(net_load).sum();
        let (low_mw, high_mw) =
            here().fold((0.0, 0.0), |sum, offer| (sum.0 + offer.low_mw, sum.1 + offer.high_mw));
        let place = match network.islands.len() {
            1 => String::new(),
            _ => format!(" in the island of bus {}", network.numbers[island.reference]),
        };
        if network.is_minor(island) && here().next().is_none() {
            continue;
        } else if high_mw <= 0.0 && load_mw >= 0.0 {
            return format!("no unit that can produce power is on{place}; commit one");
        } else if low_mw > load_mw {
            return format!(
                "the committed minimum output{place}, {low_mw:.1} MW, is above the load, \
                 {load_mw:.1} MW, which shedding cannot cure; commit fewer or smaller units, or lower their minimum output"
            );
        } else if high_mw < load_mw && !may_shed {
            return format!(
                "the capacity{place}, {high_mw:.1} MW, is under the load, {load_mw:.1} MW; \
                 give --shed-price to see what must be shed"
            );
        }
    }
    match may_shed {
        true => {
            "most likely the running units cannot hold the voltages within their limits, or \
                 cannot send out their minimum output, even with load shed"
        }
        false => {
            "most likely the voltage or branch limits cannot be met at this load; \
                  give --shed-price to see what must be shed"
        }
    }
    .into()
}
