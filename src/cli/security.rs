//! The options for outages and forecast errors.

use std::path::PathBuf;

use super::session::Session;
use crate::error::{Result, require};
use crate::grid::{Case, Outage, Outages};
use crate::stress::{ForecastErrors, Security};

#[derive(clap::Args)]
#[command(next_help_heading = "Outages and forecast errors")]
pub(super) struct HazardOptions {
    /// Each of these goes out in turn: branches, units, all, the day file's contingencies, or a
    /// table or MATPOWER contab
    #[arg(long, value_name = "WHICH|FILE")]
    outages: Option<PathBuf>,
    /// After an outage, a rating is the largest of the case's three times this [default: 1]
    #[arg(long, value_name = "MULTIPLE", requires = "outages")]
    emergency_rating: Option<f64>,
    /// After an outage, voltage ranges widen by this many p.u. [default: 0.05]
    #[arg(long, value_name = "PU", requires = "outages")]
    emergency_voltage: Option<f64>,
    /// Past errors in MW, actual less forecast: a column for any unit, load_mw, area_1 or bus_7
    #[arg(long, value_name = "ERRORS.csv")]
    errors: Option<PathBuf>,
    /// Independent normal errors of this share of each bus's load, such as 0.02
    #[arg(long, value_name = "SHARE")]
    load_error: Option<f64>,
    /// Errors to try in each hour for the rates; no row is tried twice [default: 1000]
    #[arg(long, value_name = "N")]
    pub draws: Option<usize>,
}

impl HazardOptions {
    /// `listed` are the contingencies of a day file.
    pub fn read(&self, session: &Session, case: &Case, listed: &[Outage]) -> Result<Security> {
        let (control, default) = (&session.control, Security::default());
        let outages = (self.outages.as_ref())
            .map(|path| {
                if path.as_os_str() != "contingencies" {
                    return Outages::load(session.input(path), case, control);
                }
                require!(!listed.is_empty(), "no --day file lists contingencies; give --outages branches, units, all or a file");
                Ok(Outages::Listed(listed.to_vec()))
            })
            .transpose()?;
        let table = (self.errors.as_ref())
            .map(|path| ForecastErrors::load(session.input(path), case, control))
            .transpose()?;
        let errors = ForecastErrors::joined(table, self.load_error);
        require!(
            self.draws.is_none() || errors.is_some(),
            "--draws counts forecast errors; give --errors ERRORS.csv or --load-error 0.02"
        );
        Ok(Security {
            outages,
            emergency_rating: self.emergency_rating.unwrap_or(default.emergency_rating),
            emergency_voltage_pu: self.emergency_voltage.unwrap_or(default.emergency_voltage_pu),
            errors,
            draws: self.draws.unwrap_or(default.draws),
            ..default
        })
    }
}

/// For the commands that optimise.
#[derive(clap::Args)]
pub(super) struct SecurityOptions {
    #[command(flatten)]
    hazards: HazardOptions,
    /// In each hour, the most that the chance of any broken limit may be, such as 0.05
    #[arg(long, value_name = "RATE", help_heading = "Outages and forecast errors")]
    risk: Option<f64>,
    /// Be this sure that the chance is at most the risk, such as 0.95 [default: right on average]
    #[arg(long, requires = "risk", help_heading = "Outages and forecast errors")]
    confidence: Option<f64>,
    /// Exit with 1 if an outage still breaks a limit, or an hour misses its risk
    #[arg(long, help_heading = "Outages and forecast errors")]
    strict: bool,
}

impl SecurityOptions {
    pub fn read(&self, session: &Session, case: &Case, listed: &[Outage]) -> Result<Security> {
        let (risk, confidence) = (self.risk, self.confidence);
        Ok(Security { risk, confidence, ..self.hazards.read(session, case, listed)? })
    }

    /// Whether a result that is so `secure` lets the command succeed.
    pub fn accepts(&self, secure: Option<bool>) -> bool {
        !self.strict || secure != Some(false)
    }
}
