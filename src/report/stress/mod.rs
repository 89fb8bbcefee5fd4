//! What breaks under outages and forecast errors, and what a redispatch costs.

mod errors;
mod outages;
mod redispatch;

use super::page::Section;
use super::timeline::Timeline;
use super::words::{counted, money, share, whole};
use crate::commitment::Schedule;

/// One for each test that the schedule has the results of.
pub(super) fn sections(schedule: &Schedule, timeline: Timeline) -> Vec<Section> {
    let parts = [
        schedule.outages.as_ref().map(|own| outages::section(own, timeline)),
        schedule.errors.as_ref().map(|own| errors::section(own, timeline)),
        schedule.redispatch.as_ref().map(|own| redispatch::section(own, timeline)),
    ];
    parts.into_iter().flatten().collect()
}

pub(super) fn key_figures(schedule: &Schedule) -> [(&'static str, Option<String>); 3] {
    let Schedule { outages, errors, redispatch, .. } = schedule;
    [
        (
            "Outages that break",
            outages.as_ref().map(|own| format!("{} of {}", whole(own.broken), whole(own.tried))),
        ),
        ("Errors that break", errors.as_ref().map(|own| share(own.violation_rate))),
        ("Cost, redispatched", redispatch.as_ref().map(|own| money(own.expected_cost))),
    ]
}

/// All the results in one sentence. `None` if there are none.
pub(super) fn headline(schedule: &Schedule) -> Option<String> {
    let (Schedule { outages, errors, redispatch, .. }, noun) =
        (schedule, schedule.timeline().noun());
    let parts = [
        outages.as_ref().map(|own| {
            let pairs = counted(own.tried, "pair");
            format!("breaks a limit in {} of {pairs} of {noun} and outage", whole(own.broken))
        }),
        errors.as_ref().map(|own| {
            format!("breaks a limit under {} of forecast errors", share(own.violation_rate))
        }),
        redispatch.as_ref().map(|own| {
            let mean = if own.scenarios.len() > 1 { " on average" } else { "" };
            format!("costs {}{mean} when redispatched", money(own.expected_cost))
        }),
    ];
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    (!parts.is_empty()).then(|| format!("The schedule {}.", parts.join(", and ")))
}

fn interval((low, high): (f64, f64), format: impl Fn(f64) -> String) -> String {
    format!("{} to {}", format(low), format(high))
}
