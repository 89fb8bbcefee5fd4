//! `cbla paper`.

use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Session, print};
use crate::error::Result;
use crate::paper::Study;

/// Compute the paper's tables and figures afresh, beside the published ones
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cbla paper -o paper")]
pub(super) struct Args {
    /// A folder for report.html, the tables as CSV and the figures as SVG
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// The seed of the samples
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        self.output
            .iter()
            .try_for_each(|folder| session.folder(folder, [folder.join("report.html")]))?;
        let study = Study::run(self.seed, &session.control)?;
        self.output.iter().try_for_each(|folder| study.save(folder))?;
        let mut value = json!(study);
        (value["findings"], value["assumptions"]) =
            (json!(study.findings()), json!(study.assumptions()));
        session.answer(&value, || {
            let tables: String = study.tables().into_iter().map(|(_, title, rows)| format!("{title}\n{}\n", print::table(rows))).collect();
            let (findings, assumptions) = (study.findings().join("\n- "), study.assumptions().join("\n- "));
            let written = print::wrote([self.output.as_deref()]);
            format!("{}\n\n{tables}What matches, and what does not\n- {findings}\n\nWhat had to be assumed\n- {assumptions}\n{written}", study.headline())
        })
    }
}
