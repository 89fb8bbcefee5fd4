//! `cbla pf`.

use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Session, print};
use crate::error::{Error, Result, some_of};
use crate::powerflow::{BranchFlow, PowerFlow, PowerFlowSettings, power_flow};

/// Solve the AC power flow
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla pf case118 --q-limits")]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// Let go of a bus's voltage at its generators' reactive limit
    #[arg(long)]
    q_limits: bool,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        match power_flow(&session.case(&self.case)?, &PowerFlowSettings { q_limits: self.q_limits })
        {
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
    let rows = flow.buses.iter().map(|bus| {
        vec![bus.bus.to_string(), format!("{:.4}", bus.vm_pu), format!("{:.3}", bus.va_deg)]
    });
    format!(
        "{}\n{}",
        print::facts(facts),
        print::table([print::header(["bus", "vm (p.u.)", "va (deg)"])].into_iter().chain(rows))
    )
}
