//! `cbla opf`.

use std::path::PathBuf;

use super::pf::{most_loaded, voltage_range};
use super::security::SecurityOptions;
use super::{Answer, Session, findings, print};
use crate::error::Result;
use crate::opf::{NlpSolver, OpfSettings, optimal_power_flow};
use crate::report::{dollars, percent};
use crate::stress::Margins;

/// Find the cheapest dispatch under the AC equations
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla opf case30 --shed-price 10000")]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// Allow load to be shed at this price, in $/MWh
    #[arg(long, value_name = "PRICE")]
    shed_price: Option<f64>,
    /// The nonlinear solver
    #[arg(long, default_value = "auto")]
    nlp_solver: NlpSolver,
    /// Let each bus's shunt susceptance take any value from 0 to the case's
    #[arg(long)]
    switched_shunts: bool,
    /// Let each DC line carry any power within its limits
    #[arg(long)]
    dispatch_dc_lines: bool,
    /// Where the margins for --risk come from
    #[arg(long, default_value = "cbla")]
    method: Margins,
    /// The seed of the draws of errors
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Leave out the lower bound, which takes longer than the dispatch
    #[arg(long)]
    no_bound: bool,
    #[command(flatten)]
    security: SecurityOptions,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let case = session.case(&self.case)?;
        session.control.progress("optimising", 0, 0);
        let optimum = optimal_power_flow(
            &case,
            &OpfSettings {
                shed_price: self.shed_price,
                nlp_solver: self.nlp_solver,
                switched_shunts: self.switched_shunts,
                dispatch_dc_lines: self.dispatch_dc_lines,
                security: self.security.read(session, &case, &[])?,
                method: self.method,
                seed: self.seed,
                no_bound: self.no_bound,
            },
            &session.control,
        )?;
        let mut answer = session.answer(&optimum, || {
            let facts = print::facts([
                ("cost", format!("{} $/h", dollars(optimum.cost))),
                (
                    "lower bound",
                    optimum.lower_bound.zip(optimum.gap).map_or("-".into(), |(bound, gap)| {
                        format!("{} $/h (gap {})", dollars(bound), percent(gap))
                    }),
                ),
                ("shed", format!("{:.3} MW", optimum.shed_mw)),
                ("losses", format!("{:.3} MW", optimum.loss_mw)),
                ("voltages", voltage_range(optimum.buses.iter().map(|bus| (bus.bus, bus.vm_pu)))),
                ("most loaded", most_loaded(&optimum.branches)),
            ]);
            let dc_lines = optimum
                .dc_lines
                .iter()
                .map(|own| format!("DC line {} sends {:.2} MW\n", own.line, own.sent_mw));
            let meaning = optimum.gap_in_words().map(|sentence| format!("\n{sentence}\n"));
            let facts = facts + &dc_lines.chain(meaning).collect::<String>();
            let rows = (optimum.generators.iter()).map(|unit| {
                vec![
                    unit.generator.to_string(),
                    unit.bus.to_string(),
                    format!("{:.2}", unit.p_mw),
                    format!("{:.2}", unit.q_mvar),
                ]
            });
            let found =
                findings::summary(optimum.outages.as_ref(), optimum.errors.as_ref(), None, "hour");
            format!(
                "{}{facts}{found}\n{}",
                if optimum.secure == Some(false) { "The dispatch is not secure.\n\n" } else { "" },
                print::table(
                    [print::header(["gen", "bus", "P (MW)", "Q (MVAr)"])].into_iter().chain(rows)
                )
            )
        })?;
        answer.passed = self.security.accepts(optimum.secure);
        Ok(answer)
    }
}
