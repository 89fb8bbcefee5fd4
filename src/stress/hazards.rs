//! A [`Security`] joined to a network, and checked before any work begins.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::pools::{Occasion, Pools};
use super::{BoundErrors, ErrorReport, ErrorRows, Limits, OutageReport, Security, outage_list};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::{Case, Network, Outage, Outages, Ratings};
use crate::parallel;
use crate::powerflow::OperatingPoint;

/// Power flows of one hour that share a factorisation and a thread.
const BATCH: usize = 512;

pub(crate) struct Hazards<'a> {
    pub case: &'a Case,
    pub network: Arc<Network>,
    pub security: &'a Security,
    pub seed: u64,
    /// Those that leave the network whole.
    pub outages: Vec<Outage>,
    /// How many split it.
    pub skipped: usize,
    /// The limits under forecast errors.
    pub normal: Limits,
    /// The limits after an outage.
    pub emergency: Limits,
    /// Those that vary by period. The two above have the greatest.
    pub ratings: &'a [Ratings],
    pub errors: Option<BoundErrors<'a>>,
    pub(super) pools: Pools,
}

impl<'a> Hazards<'a> {
    /// For one period, at no stated time. `capacities_mw` has, for each generator row, the most
    /// that it can ever have available.
    pub fn new(
        case: &'a Case,
        network: Arc<Network>,
        capacities_mw: &[f64],
        security: &'a Security,
        seed: u64,
        control: &Control,
    ) -> Result<Self> {
        Self::on(&Occasion::default(), case, network, capacities_mw, security, seed, control)
    }

    pub fn on(
        occasion: &Occasion,
        case: &'a Case,
        network: Arc<Network>,
        capacities_mw: &[f64],
        security: &'a Security,
        seed: u64,
        control: &Control,
    ) -> Result<Self> {
        security.validate()?;
        let listed = security.outages.as_ref().map(|own| outage_list(case, &network, own));
        let (outages, skipped) = listed.transpose()?.unwrap_or_default();
        if let Some(Outages::Listed(listed)) = &security.outages
            && let idle @ 1.. = listed.len() - outages.len() - skipped
        {
            control.warn(format!(
                "{idle} of the {} outages take out only what is out of service, and are not tried",
                listed.len()
            ));
        }
        let errors = security.errors.as_ref().map(|own| own.bind(case, &network, capacities_mw));
        let errors = errors.transpose()?;
        let pools = match &security.errors {
            Some(errors) => Pools::new(errors, security, seed, occasion, control)?,
            None => Pools::single(ErrorRows::default()),
        };
        Ok(Self {
            normal: Limits::normal(case, &network),
            emergency: Limits::emergency(case, &network, security),
            ratings: &[],
            pools,
            case,
            network,
            security,
            seed,
            outages,
            skipped,
            errors,
        })
    }

    /// The rows of errors for a period of the horizon: those of hours like its own.
    pub fn rows(&self, period: usize) -> &ErrorRows {
        &self.pools.all[self.pools.place(period)].rows
    }

    /// The limits of a period: after an outage, or under forecast errors.
    pub fn limits_in(&self, period: usize, is_after_outage: bool) -> Cow<'_, Limits> {
        let mut limits =
            Cow::Borrowed(if is_after_outage { &self.emergency } else { &self.normal });
        for ratings in self.ratings {
            let mva = match is_after_outage {
                true => ratings
                    .after_outage_mva
                    .get(period)
                    .map(|mva| self.security.emergency_rating * mva),
                false => ratings.normal_mva.get(period).copied(),
            };
            if let Some((first, mva)) = self.network.first_end_of(ratings.branch).zip(mva) {
                limits.to_mut().ratings_pu[first..first + 2].fill(mva / self.case.base_mva);
            }
        }
        limits
    }

    pub fn are_none(&self) -> bool {
        self.security.outages.is_none() && self.errors.is_none()
    }

    /// Whether a generator row follows the weather, by the table of errors.
    pub fn moves_unit(&self, generator: usize) -> bool {
        self.errors.as_ref().is_some_and(|errors| errors.moves_unit(generator))
    }

    /// Judges a finished dispatch. What the optimiser noted in the reports is kept: the outages
    /// that it set aside, and the hours in which it missed the risk. If the work is cancelled,
    /// the dispatch is still worth having, and goes without them.
    pub fn summarise(
        &self,
        points: &[OperatingPoint],
        (outages, errors): (&mut Option<OutageReport>, &mut Option<ErrorReport>),
        control: &Control,
    ) -> Result<()> {
        let set_aside = outages.take().unwrap_or_default().set_aside;
        let unmet = errors.take().unwrap_or_default().unmet;
        let mut judge = || {
            *outages = self.try_outages(points, control)?;
            self.try_errors(points, &unmet, control).map(|report| *errors = report)
        };
        match judge() {
            Err(Error::Interrupted) => control.warn(
                "interrupted before the result was tried against outages and errors; \
                 `cbla stress` does that for a schedule",
            ),
            other => other?,
        }
        outages.iter_mut().for_each(|report| report.set_aside.clone_from(&set_aside));
        Ok(())
    }
}

/// Runs `work(period, items)` on each batch of each period's items, in parallel. The batches do
/// not depend on the number of threads.
pub(super) fn in_batches<T: Send>(
    stage: &str,
    by_period: &[Vec<usize>],
    control: &Control,
    work: impl Fn(usize, &[usize]) -> T + Sync,
) -> Result<Vec<T>> {
    let batches: Vec<(usize, &[usize])> = (by_period.iter().enumerate())
        .flat_map(|(period, items)| items.chunks(BATCH).map(move |batch| (period, batch)))
        .collect();
    let (done, total) = (AtomicUsize::new(0), by_period.iter().map(Vec::len).sum());
    let run = |(period, items): (usize, &[usize])| {
        control.check()?;
        let found = work(period, items);
        let before = done.fetch_add(items.len(), Ordering::Relaxed);
        control.progress(stage, before + items.len(), total);
        Ok(found)
    };
    parallel::map(batches, run).collect()
}
