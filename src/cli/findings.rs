//! What outages and forecast errors break, as text for the terminal.

use std::collections::HashMap;

use super::print;
use crate::commitment::{Cause, Move, Repair, Schedule};
use crate::error::some_of;
use crate::report::{dollars, percent};
use crate::stress::{BrokenPair, ErrorReport, OutageReport, RedispatchReport};

/// What the schedule's `hours` are.
pub(super) fn period_noun(schedule: &Schedule) -> &'static str {
    if schedule.period_h() == 1.0 { "hour" } else { "period" }
}

/// `1-3, 7`.
fn hour_ranges(hours: impl IntoIterator<Item = usize>) -> String {
    let mut hours: Vec<usize> = hours.into_iter().collect();
    hours.sort_unstable();
    hours.dedup();
    some_of(hours.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    }))
}

fn range((low, high): (f64, f64)) -> String {
    format!("{} to {}", percent(low), percent(high))
}

/// At most `shown` rows under a header, or nothing if there are none.
fn listing(header: Vec<String>, mut rows: Vec<Vec<String>>, shown: usize) -> String {
    let more = rows.len().saturating_sub(shown);
    rows.truncate(shown);
    match (rows.is_empty(), print::table([header].into_iter().chain(rows))) {
        (true, _) => String::new(),
        (_, table) if more == 0 => format!("\n{table}"),
        (_, table) => format!("\n{table}... and {more} more; --json gives them all\n"),
    }
}

pub(super) fn outages(report: &OutageReport, hour: &str, shown: usize) -> String {
    let OutageReport { tried, broken, unsolved, skipped, .. } = *report;
    let mut text = format!("Outages: {broken} of {tried} pairs of {hour} and outage break a limit");
    if unsolved > 0 {
        text += &format!(", {unsolved} of them with no solution");
    }
    text += ".\n";
    if skipped > 0 {
        text += &format!("{skipped} more would split the network, and were skipped.\n");
    }
    let (mut places, mut by_outage) = (HashMap::new(), Vec::<Vec<&BrokenPair>>::new());
    for pair in &report.list {
        let key = (&pair.outage, &pair.branches, &pair.generators);
        let place = *places.entry(key).or_insert(by_outage.len());
        by_outage.resize(by_outage.len().max(place + 1), Vec::new());
        by_outage[place].push(pair);
    }
    let row = |pairs: &Vec<&BrokenPair>| {
        let worst = pairs[0];
        let limit = worst.limits.first().map_or(String::new(), ToString::to_string);
        let others = match worst.limits_broken {
            ..=1 => String::new(),
            count => format!(", and {} more", count - 1),
        };
        let hours = hour_ranges(pairs.iter().map(|pair| pair.hour));
        vec![worst.outage.clone(), hours, worst.hour.to_string(), limit + &others]
    };
    let header = print::header(["outage", &format!("{hour}s"), "worst", "what breaks then"]);
    text += &listing(header, by_outage.iter().map(row).collect(), shown);
    let row = |own: &crate::stress::SetAside| {
        let hours = hour_ranges(own.hours.iter().copied());
        format!("{}, in {hour}s {hours}: {}", own.outage, own.cause)
    };
    let rows = report.set_aside.iter().map(|own| vec![row(own)]).collect();
    text + &listing(
        print::header(["Set aside, as no dispatch was found to meet them:"]),
        rows,
        shown,
    )
}

pub(super) fn errors(report: &ErrorReport, hour: &str, shown: usize) -> String {
    let mut text = format!(
        "Forecast errors: a limit breaks in {} of draws (95% interval {}), from {} in each {hour}.\n",
        percent(report.violation_rate),
        range(report.interval),
        report.draws_text(|draws| draws.to_string())
    );
    text.extend(report.pooling().map(|pooling| pooling + "\n"));
    if let Some(risk) = report.risk {
        let unmet = report.unmet.iter().map(|own| format!("{} ({})", own.hour, percent(own.rate)));
        text += &match unmet.collect::<Vec<_>>().join(", ") {
            hours if hours.is_empty() => {
                format!("No {hour} is above the risk of {} by more than chance.\n", percent(risk))
            }
            hours => format!("The risk of {} is not met in {hour} {hours}.\n", percent(risk)),
        };
    }
    let rows = report.by_limit.iter().map(|own| {
        vec![
            own.worst.limit.clone(),
            percent(own.rate),
            range(own.interval),
            format!("{} ({})", own.worst_hour, percent(own.worst_hour_rate)),
            own.worst.size(),
        ]
    });
    let header =
        print::header(["limit", "rate", "95% interval", &format!("worst {hour}"), "at worst"]);
    text + &listing(header, rows.collect(), shown)
}

pub(super) fn rates_by_hour(report: &ErrorReport, hour: &str) -> String {
    let hours = (1_usize..).zip(report.by_hour.iter().zip(&report.intervals_by_hour));
    let rows = hours
        .map(|(hour, (&rate, &interval))| vec![hour.to_string(), percent(rate), range(interval)]);
    listing(print::header([hour, "rate", "95% interval"]), rows.collect(), 36)
}

pub(super) fn redispatch(report: &RedispatchReport, hour: &str, shown: usize) -> String {
    let money = |amount: f64| format!("${}", dollars(amount));
    let mut ranked: Vec<_> = report.scenarios.iter().collect();
    ranked.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    let Some(last) = ranked.len().checked_sub(1) else { return String::new() };
    let mut text = match report.cost_interval {
        None => format!(
            "Redispatch: it costs {}, and sheds {:.2} MWh.\n",
            money(report.expected_cost),
            report.expected_shed_mwh
        ),
        Some((low, high)) => {
            let exceeded = |share: f64| money(ranked[(share * last as f64).round() as usize].cost);
            let shedding =
                (percent(report.shed_probability), range(report.shed_probability_interval));
            let facts = print::facts([
                (
                    "expected cost",
                    format!("{} ({} to {})", money(report.expected_cost), money(low), money(high)),
                ),
                ("least, median", format!("{}, {}", exceeded(1.0), exceeded(0.5))),
                ("95%, most", format!("{}, {}", exceeded(0.05), exceeded(0.0))),
                ("expected shedding", format!("{:.2} MWh", report.expected_shed_mwh)),
                ("chance of shedding", format!("{} ({})", shedding.0, shedding.1)),
            ]);
            format!("Redispatch of {} scenarios, with 95% intervals:\n{facts}", ranked.len())
        }
    };
    if report.cost_interval.is_none() && (last > 0 || report.table_use.is_some()) {
        text += "That is only one independent trial; give more errors.\n";
    }
    if report.unsolved > 0 {
        text += &format!(
            "{} of {} have {hour}s with no AC solution; what they miss costs twice the shed price.\n",
            report.unsolved,
            ranked.len()
        );
    }
    ranked.retain(|own| own.shed_mwh > 0.0 || !own.unsolved_hours.is_empty());
    ranked.sort_by_key(|own| own.unsolved_hours.is_empty());
    let rows = ranked.iter().map(|own| {
        let shedding = (1..).zip(&own.shed_mwh_by_hour).filter(|own| *own.1 > 0.0).map(|own| own.0);
        vec![
            own.scenario.clone(),
            money(own.cost),
            format!("{:.2}", own.shed_mwh),
            hour_ranges(shedding),
            hour_ranges(own.unsolved_hours.iter().copied()),
        ]
    });
    let header =
        print::header(["scenario", "cost", "shed (MWh)", &format!("in {hour}s"), "no solution in"]);
    text + &listing(header, rows.collect(), shown)
}

/// What moved from a given dispatch, and which limits caused it.
pub(super) fn repair(repair: &Repair, hour: &str) -> String {
    const SHOWN: usize = 10;
    let moved = |moved: &Move| {
        vec![moved.name.clone(), format!("{:.1}", moved.up_mwh), format!("{:.1}", moved.down_mwh)]
    };
    let cause = |cause: &Cause| {
        vec![
            cause.limit.clone(),
            hour_ranges(cause.hours.iter().copied()),
            format!("{:.2}", cause.saving_mwh),
        ]
    };
    let header = print::header(["because of", &format!("{hour}s"), "spared by easing it (MWh)"]);
    format!("\n{}\n", repair.summary())
        + &listing(
            print::header(["what moved", "up (MWh)", "down (MWh)"]),
            repair.moved.iter().map(moved).collect(),
            SHOWN,
        )
        + &listing(header, repair.limits.iter().map(cause).collect(), SHOWN)
}

/// What follows a schedule or a dispatch.
pub(super) fn summary(
    outage_report: Option<&OutageReport>,
    error_report: Option<&ErrorReport>,
    redispatch_report: Option<&RedispatchReport>,
    hour: &str,
) -> String {
    const SHOWN: usize = 8;
    let parts = [
        outage_report.map(|report| outages(report, hour, SHOWN)),
        error_report.map(|report| errors(report, hour, SHOWN)),
        redispatch_report.map(|report| redispatch(report, hour, SHOWN)),
    ];
    parts.into_iter().flatten().map(|part| format!("\n{part}")).collect()
}

/// A row for each method, or nothing if no schedule was put under stress.
pub(super) fn comparison(schedules: &[Schedule]) -> String {
    type Figure = fn(&Schedule) -> Option<String>;
    let figures: [(&str, Figure); 4] = [
        ("pairs broken by outages", |own| {
            own.outages.as_ref().map(|found| format!("{} of {}", found.broken, found.tried))
        }),
        ("draws that break a limit", |own| Some(percent(own.errors.as_ref()?.violation_rate))),
        ("in the worst hour", |own| {
            own.errors.as_ref()?.by_hour.iter().copied().reduce(f64::max).map(percent)
        }),
        ("expected cost ($)", |own| Some(dollars(own.redispatch.as_ref()?.expected_cost))),
    ];
    let is_known = |figure: &&(&str, Figure)| schedules.iter().any(|own| figure.1(own).is_some());
    let known: Vec<_> = figures.iter().filter(is_known).collect();
    let row = |schedule: &Schedule| {
        let cells = known.iter().map(|figure| figure.1(schedule).unwrap_or_else(|| "-".into()));
        [schedule.label()].into_iter().chain(cells).collect()
    };
    let header = ["method"].into_iter().chain(known.iter().map(|figure| figure.0));
    let shown = if known.is_empty() { 0 } else { schedules.len() };
    listing(header.map(String::from).collect(), schedules.iter().map(row).collect(), shown)
}
