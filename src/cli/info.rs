//! `cbla info`.

use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Session, print};
use crate::error::Result;
use crate::grid::{Case, Network};

/// Summarise a case and its problems
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla info case118")]
pub(super) struct Args {
    /// The network
    case: PathBuf,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let case = Case::load(&self.case)?;
        let in_service =
            || (0..case.generators.len()).filter(|&row| case.generators[row].in_service);
        let mut warnings = [case.warnings(), case.cost_warnings()].concat();
        warnings.extend(case.require_costs(in_service()).err().map(|error| error.to_string()));
        let references = |network: Network| {
            network.islands.iter().map(|island| network.numbers[island.reference]).collect()
        };
        let reference_buses: Vec<u64> = Network::new(&case).map(references).unwrap_or_default();
        let capacity_mw: f64 = in_service().map(|row| case.generators[row].p_max_mw).sum();
        let branches_in_service = case.branches.iter().filter(|branch| branch.in_service).count();
        let value = json!({
            "name": case.name,
            "hash": case.id().hash,
            "base_mva": case.base_mva,
            "buses": case.buses.len(),
            "branches": case.branches.len(),
            "branches_in_service": branches_in_service,
            "generators": case.generators.len(),
            "generators_in_service": in_service().count(),
            "dc_lines": case.dc_lines.len(),
            "islands": reference_buses.len(),
            "reference_buses": reference_buses,
            "load_mw": case.load_mw(),
            "capacity_mw": capacity_mw,
            "warnings": warnings,
        });
        session.answer(&value, || {
            let facts = [
                ("case", format!("{}, on a base of {} MVA", case.name, case.base_mva)),
                ("buses", case.buses.len().to_string()),
                ("branches", format!("{} ({branches_in_service} in service)", case.branches.len())),
                (
                    "generators",
                    format!("{} ({} in service)", case.generators.len(), in_service().count()),
                ),
                ("islands", reference_buses.len().to_string()),
                ("load", format!("{:.2} MW", case.load_mw())),
                ("capacity", format!("{capacity_mw:.2} MW")),
                (
                    "problems",
                    if warnings.is_empty() { "none".into() } else { warnings.len().to_string() },
                ),
            ];
            print::facts(facts)
                + &warnings.iter().map(|warning| format!("- {warning}\n")).collect::<String>()
        })
    }
}
