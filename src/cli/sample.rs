//! `cbla sample`.

use std::path::PathBuf;

use serde::Serialize;

use super::options::SamplingOptions;
use super::{Answer, Session, print};
use crate::error::Result;
use crate::formats::stream_samples;
use crate::grid::Network;
use crate::sampling::{Block, Region, Sampling, Summary};

/// Draw operating points, solve their AC power flows, and summarise each quantity
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cbla sample case118 --samples 10000 --vary loads -o samples.npz"
)]
pub(super) struct Args {
    /// The network
    case: PathBuf,
    /// Write the samples as .csv or .npz
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    sampling: SamplingOptions,
}

#[derive(Serialize)]
struct Outcome<'a> {
    samples: usize,
    converged: usize,
    failed: usize,
    features: &'a [String],
    quantities: &'a [Summary],
}

impl Args {
    pub fn run(&self, session: &Session) -> Result<Answer> {
        let case = session.case(&self.case)?;
        let settings = self.sampling.settings(session, Some(&case), Region::default())?;
        session.output(self.output.as_deref(), &["csv", "npz"])?;
        let network = Network::new(&case)?;
        let sampling = Sampling::new(&case, &network, &settings)?;
        let (counts, summaries) = match &self.output {
            Some(path) => stream_samples(&sampling, path, &session.control)?,
            None => sampling.stream(&session.control, None::<fn(&Block)>, Ok)?,
        };
        let (samples, converged, features) =
            (sampling.numbers.len(), counts.rows, &sampling.feature_names);
        session.answer(&Outcome { samples, converged, failed: counts.failed.len(), features, quantities: &summaries }, || {
            let row = |own: &Summary| [own.quantity.clone()].into_iter().chain([own.min, own.mean, own.max, own.std].map(|x| format!("{x:.5}"))).collect();
            let table = print::table([print::header(["quantity", "min", "mean", "max", "std"])].into_iter().chain(summaries.iter().map(row)));
            let written = print::wrote([self.output.as_deref()]);
            format!("{converged} of {samples} samples converged; {} features vary. Values are in p.u.\n\n{table}{written}", features.len())
        })
    }
}
