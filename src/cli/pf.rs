//! `cbla pf`.

use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Session, print};
use crate::error::{Error, Result, some_of};
use crate::grid::Outages;
use crate::powerflow::{
    BranchFlow, OutageFlow, OutageFlows, PowerFlow, PowerFlowSettings, power_flow,
};
use crate::stress::power_flow_with_outages;

/// Outages that the summary lists for their voltage, and for their loading.
const OUTAGES_SHOWN: usize = 5;

/// Solve the AC power flow
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  cbla pf case118 --q-limits\n  cbla pf case118 --outages branches"
)]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// Let go of a bus's voltage at its generators' reactive limit
    #[arg(long)]
    q_limits: bool,
    /// Solve again after each outage: branches, units, all, or a table or MATPOWER contab of them
    #[arg(long, value_name = "KIND|FILE")]
    outages: Option<PathBuf>,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let (case, control) = (session.case(&self.case)?, &session.control);
        let settings = PowerFlowSettings { q_limits: self.q_limits };
        let solved = match &self.outages {
            Some(outages) => {
                let outages = Outages::load(session.input(outages), &case, control)?;
                power_flow_with_outages(&case, &settings, &outages, control)
            }
            None => power_flow(&case, &settings),
        };
        match solved {
            Err(Error::NoSolution(cause)) => {
                session.failure(&cause, &json!({ "converged": false, "error": cause }))
            }
            solved => solved.and_then(|flow| session.answer(&flow, || summary(&flow))),
        }
    }
}

pub(super) fn voltage_range(buses: impl Iterator<Item = (u64, f64)> + Clone) -> String {
    let live = buses.filter(|bus| bus.1 > 0.0);
    let ends =
        [live.clone().min_by(|a, b| a.1.total_cmp(&b.1)), live.max_by(|a, b| a.1.total_cmp(&b.1))];
    ends.into_iter()
        .flatten()
        .map(|(bus, vm_pu)| format!("{vm_pu:.4} p.u. at bus {bus}"))
        .collect::<Vec<_>>()
        .join(" to ")
}

pub(super) fn most_loaded(branches: &[BranchFlow]) -> String {
    let rated = branches.iter().filter_map(|branch| Some((branch, branch.loading_percent?)));
    let describe = |(branch, percent): (&BranchFlow, f64)| {
        format!(
            "branch {} ({}-{}), at {percent:.1}%",
            branch.branch, branch.from_bus, branch.to_bus
        )
    };
    rated.max_by(|a, b| a.1.total_cmp(&b.1)).map_or("no branch has a rating".into(), describe)
}

fn summary(flow: &PowerFlow) -> String {
    let mut facts = vec![
        (
            "converged",
            format!("in {} iterations, to {:.1e} p.u.", flow.iterations, flow.mismatch_pu),
        ),
        ("load", format!("{:.3} MW", flow.load_mw)),
        ("losses", format!("{:.3} MW", flow.loss_mw)),
        ("voltages", voltage_range(flow.buses.iter().map(|bus| (bus.bus, bus.vm_pu)))),
        ("most loaded", most_loaded(&flow.branches)),
    ];
    facts.extend(
        (!flow.q_limited_buses.is_empty())
            .then(|| ("at a Q limit", format!("bus {}", some_of(&flow.q_limited_buses)))),
    );
    if let Some(outages) = &flow.outages {
        return format!("{}\n{}", print::facts(facts), outage_summary(outages));
    }
    let rows = flow.buses.iter().map(|bus| {
        vec![bus.bus.to_string(), format!("{:.4}", bus.vm_pu), format!("{:.3}", bus.va_deg)]
    });
    format!(
        "{}\n{}",
        print::facts(facts),
        print::table([print::header(["bus", "vm (p.u.)", "va (deg)"])].into_iter().chain(rows))
    )
}

fn outage_summary(outages: &OutageFlows) -> String {
    let OutageFlows { tried, solved, skipped, list, .. } = outages;
    let mut facts = vec![("outages", format!("{solved} of {tried} solved"))];
    if *skipped > 0 {
        facts.push(("skipped", format!("{skipped} that split the network")));
    }
    if solved < tried {
        let unsolved = list.iter().filter(|own| !own.converged).map(|own| &own.outage);
        facts.push(("no solution", some_of(unsolved)));
    }
    let worst = |size: fn(&OutageFlow) -> Option<f64>| {
        let mut sizes: Vec<_> = list.iter().filter_map(|own| Some((size(own)?, own))).collect();
        sizes.sort_by(|a, b| b.0.total_cmp(&a.0));
        sizes.into_iter().take(OUTAGES_SHOWN).map(|(_, own)| own)
    };
    let voltages = worst(|own| Some(-own.lowest_vm_pu?)).filter_map(|own| {
        Some(vec![
            own.outage.clone(),
            format!("{:.4}", own.lowest_vm_pu?),
            own.lowest_bus?.to_string(),
        ])
    });
    let loadings = worst(|own| own.loading_percent).filter_map(|own| {
        Some(vec![
            own.outage.clone(),
            format!("{:.1}", own.loading_percent?),
            own.most_loaded_branch?.to_string(),
        ])
    });
    let table = |header: [&str; 3], rows: Vec<Vec<String>>| match rows.is_empty() {
        true => String::new(),
        false => format!("\n{}", print::table([print::header(header)].into_iter().chain(rows))),
    };
    print::facts(facts)
        + &table(["outage", "lowest vm (p.u.)", "at bus"], voltages.collect())
        + &table(["outage", "highest loading (%)", "on branch"], loadings.collect())
}
