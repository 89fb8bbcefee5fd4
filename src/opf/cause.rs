//! Why a period has no AC dispatch, in words.

use super::period::{Offer, OperatingRules, Period};
use super::program::{Program, Topology};
use super::solve::Effort;
use super::stop::{Imbalance, Stop};
use crate::control::Control;
use crate::grid::{Complex, Network};

/// The cause and a remedy. It may solve the period again, to see whether switching shunts helps.
pub(crate) fn explain_stop(
    stop: Stop,
    topology: &Topology,
    rules: OperatingRules<'_>,
    loads: &[Complex],
    offers: &[Offer<'_>],
    control: &Control,
) -> String {
    let (network, may_shed) = (&*topology.network, rules.shed_price.is_some());
    if let Some(cause) = lack_or_surplus(network, loads, offers, may_shed) {
        return cause;
    }
    let Stop::Infeasible(imbalance) = stop else {
        return format!(
            "the solver failed, as {stop}, so it is not known whether there is a solution; \
             look for extreme impedances, limits or costs in the case"
        );
    };
    let switching_helps = || {
        let mut program = Program::new([topology]);
        let switched = OperatingRules { switched_shunts: true, ..rules };
        Period::add(&mut program, switched, loads, offers.to_vec(), None);
        program.solve(Effort::Quick, control).is_ok()
    };
    let remedy = if !rules.switched_shunts
        && network.shunts.iter().any(|shunt| shunt.im != 0.0)
        && switching_helps()
    {
        "the fixed shunts are the cause, and with --switched-shunts there is a solution"
    } else if may_shed {
        "shedding load does not cure that, so commit other units"
    } else {
        "give --shed-price to see what must be shed"
    };
    format!(
        "within the voltage and branch limits, {}, most of it at bus {}; {remedy}",
        describe(imbalance),
        network.numbers[imbalance.worst_bus]
    )
}

fn describe(imbalance: Imbalance) -> String {
    let parts = [
        (imbalance.surplus_mw, "MW cannot be taken up"),
        (imbalance.short_mw, "MW cannot be delivered"),
        (imbalance.surplus_mvar, "MVAr cannot be absorbed"),
        (imbalance.short_mvar, "MVAr cannot be supplied"),
    ];
    let missed = parts.iter().filter(|part| part.0 > 0.0);
    missed.map(|(size, what)| format!("{size:.2} {what}")).collect::<Vec<_>>().join(" and ")
}

/// A cause that needs no network: an island's units cannot match its load.
fn lack_or_surplus(
    network: &Network,
    loads: &[Complex],
    offers: &[Offer<'_>],
    may_shed: bool,
) -> Option<String> {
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
            return Some(format!("no unit that can produce power is on{place}; commit one"));
        } else if low_mw > load_mw {
            return Some(format!(
                "the committed minimum output{place}, {low_mw:.1} MW, is above the load, \
                 {load_mw:.1} MW, which shedding cannot cure; commit fewer or smaller units, or lower their minimum output"
            ));
        } else if high_mw < load_mw && !may_shed {
            return Some(format!(
                "the capacity{place}, {high_mw:.1} MW, is under the load, {load_mw:.1} MW; \
                 give --shed-price to see what must be shed"
            ));
        }
    }
    None
}
