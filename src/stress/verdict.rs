//! Whether the security that was asked for was delivered.

use super::reports::{ErrorReport, OutageReport};
use super::security::Security;
use crate::control::Control;
use crate::error::some_of;

type Reports<'a> = (Option<&'a OutageReport>, Option<&'a ErrorReport>);

impl Security {
    /// `None` if it asks for nothing. What was not tried is not known to be secure. A `period` is
    /// what the reports' hours are called.
    pub(crate) fn verdict(
        &self,
        (outages, errors): Reports<'_>,
        period: &str,
        control: &Control,
    ) -> Option<bool> {
        let is_secure = (self.outages.is_none()
            || outages.is_some_and(|report| report.broken == 0))
            && (self.risk.is_none() || errors.is_some_and(|report| report.unmet.is_empty()));
        if !is_secure {
            control.warn(format!(
                "the result is not secure: {}",
                shortfall((outages, errors), period)
            ));
        }
        self.binds().then_some(is_secure)
    }
}

/// Why a result is not secure.
pub(crate) fn shortfall((outages, errors): Reports<'_>, period: &str) -> String {
    let broken =
        outages.filter(|report| report.broken > 0).map(|OutageReport { broken, tried, .. }| {
            format!("a limit breaks in {broken} of {tried} pairs of {period} and outage")
        });
    let unmet = errors.filter(|report| !report.unmet.is_empty()).map(|report| {
        format!(
            "the risk is missed in {period} {}",
            some_of(report.unmet.iter().map(|unmet| unmet.hour))
        )
    });
    match broken.into_iter().chain(unmet).collect::<Vec<_>>() {
        causes if causes.is_empty() => "it was not tried against the outages and errors".into(),
        causes => causes.join(", and "),
    }
}
