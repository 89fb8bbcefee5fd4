//! Which outages break which limits, and when.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use maud::html;

use crate::report::page::{Figure, Section, figures, folded, header, table};
use crate::report::plot::{BLUE, GREEN, ORANGE, PINK, SKY};
use crate::report::strips::{BLANK, MOST_COLUMNS, Strip, strips};
use crate::report::timeline::{TimeChart, Timeline};
use crate::report::words::{amount, counted, share, whole};
use crate::stress::{BrokenPair, LimitKind, OutageReport};

const OUTAGES_DRAWN: usize = 30;
const ROWS_LISTED: usize = 1_000;
const LIMITS_ON_HOVER: usize = 4;
const KINDS: [(LimitKind, &str, &str); 6] = [
    (LimitKind::NoSolution, "no solution", "#222222"),
    (LimitKind::Shortage, "power short", PINK),
    (LimitKind::Surplus, "power in surplus", GREEN),
    (LimitKind::Flow, "overload", ORANGE),
    (LimitKind::LowVoltage, "low voltage", BLUE),
    (LimitKind::HighVoltage, "high voltage", SKY),
];

/// An outage's broken pairs, worst first.
type Pairs<'a> = Vec<&'a BrokenPair>;

pub(super) fn section(report: &OutageReport, timeline: Timeline) -> Section {
    let outages = by_outage(report, timeline);
    let pairs = format!("{} of {} and outage", counted(report.tried, "pair"), timeline.noun());
    let mut answer = match outages.first() {
        _ if report.broken == 0 => format!("No limit breaks in any of {pairs}."),
        worst => format!(
            "A limit breaks in {} of {pairs} ({}), from {}.{}",
            whole(report.broken),
            share(report.broken as f64 / report.tried.max(1) as f64),
            counted(outages.len(), "outage"),
            worst.map_or(String::new(), |pairs| format!(
                " The worst is the loss of {} in {}: {}.",
                pairs[0].outage,
                timeline.name(pairs[0].hour - 1..pairs[0].hour),
                worst_limit(pairs[0])
            ))
        ),
    };
    if report.skipped > 0 {
        answer += &format!(
            " Not tried, since they split the network: {}.",
            counted(report.skipped, "pair")
        );
    }

    let plural = format!("{}s", timeline.noun());
    let mut set_aside = vec![header(["outage", &plural, "cause"])];
    set_aside.extend(report.set_aside.iter().take(ROWS_LISTED).map(|own| {
        let periods = own.hours.iter().map(|hour| hour.saturating_sub(1));
        vec![own.outage.clone(), timeline.list(periods), own.cause.clone()]
    }));
    let mut rows = vec![header([
        "outage",
        &plural,
        "which",
        &format!("worst {}", timeline.noun()),
        "worst limit then",
        "limits broken then",
    ])];
    rows.extend(outages.iter().take(ROWS_LISTED).map(|pairs| {
        let mut periods: Vec<usize> = pairs.iter().map(|pair| pair.hour - 1).collect();
        periods.sort_unstable();
        vec![
            pairs[0].outage.clone(),
            pairs.len().to_string(),
            timeline.list(periods),
            pairs[0].hour.to_string(),
            worst_limit(pairs[0]),
            pairs[0].limits_broken.to_string(),
        ]
    }));
    let listed = match outages.len() > ROWS_LISTED {
        true => format!("The worst {} outages", whole(ROWS_LISTED)),
        false => "Every outage that breaks a limit".into(),
    };
    let body = html! {
        p.remark {
            "After an outage, a branch may carry " (amount(report.emergency_rating))
            " times the largest of its ratings, and voltage ranges widen by " (amount(report.emergency_voltage_pu)) " p.u."
        }
        @if !outages.is_empty() { (figures(&[map(report, &outages, timeline), over_time(report, timeline)])) }
        @if set_aside.len() > 1 {
            h3 { "Set aside" }
            p.remark { "No dispatch was found that meets these, so the schedule does not try to. They count above." }
            (table(&set_aside))
        }
        (folded(&listed, &rows))
    };
    Section { id: "outages", title: "What outages break", answer, body }
}

/// The outage with the worst pair comes first. Those with no solution tie, and go by how often.
fn by_outage(report: &OutageReport, timeline: Timeline) -> Vec<Pairs<'_>> {
    let (mut places, mut outages) = (HashMap::new(), Vec::<Pairs<'_>>::new());
    for pair in report.list.iter().filter(|pair| (1..=timeline.periods).contains(&pair.hour)) {
        let place = *places
            .entry((&pair.outage, &pair.branches, &pair.generators))
            .or_insert(outages.len());
        outages.resize_with(outages.len().max(place + 1), Vec::new);
        outages[place].push(pair);
    }
    outages.sort_by_cached_key(|pairs| {
        let unsolved = pairs.iter().filter(|pair| kind(pair).0 == KINDS[0].1).count();
        Reverse((unsolved > 0).then_some((unsolved, pairs.len())))
    });
    outages
}

fn worst_limit(pair: &BrokenPair) -> String {
    pair.limits.first().map(ToString::to_string).unwrap_or_default()
}

/// The name and colour of a pair's worst limit.
fn kind(pair: &BrokenPair) -> (&'static str, &'static str) {
    let kind = pair.limits.first().map_or(LimitKind::NoSolution, |limit| limit.kind);
    KINDS.iter().find(|own| own.0 == kind).map_or(("", BLANK), |own| (own.1, own.2))
}

fn map(report: &OutageReport, outages: &[Pairs<'_>], timeline: Timeline) -> Figure {
    let drawn = &outages[..outages.len().min(OUTAGES_DRAWN)];
    let is_set_aside =
        |pairs: &Pairs<'_>| report.set_aside.iter().any(|own| own.outage == pairs[0].outage);
    let strip = |pairs: &Pairs<'_>| {
        let cell = |span: Range<usize>| {
            let pair = pairs.iter().find(|pair| span.contains(&(pair.hour - 1)))?;
            let mut lines: Vec<String> =
                pair.limits.iter().take(LIMITS_ON_HOVER).map(ToString::to_string).collect();
            let more = pair.limits_broken.saturating_sub(lines.len());
            lines.extend((more > 0).then(|| format!("and {more} more")));
            Some((span, kind(pair).1, lines.join("\n")))
        };
        let cell = |span: Range<usize>| {
            cell(span.clone()).unwrap_or((span, BLANK, "nothing breaks".into()))
        };
        let mark = if is_set_aside(pairs) { "* " } else { "" };
        Strip {
            name: format!("{mark}{}", pairs[0].outage),
            cells: timeline.spans(MOST_COLUMNS).into_iter().map(cell).collect(),
        }
    };
    let rows: Vec<Strip> = drawn.iter().map(strip).collect();
    let is_used =
        |colour: &str| rows.iter().flat_map(|row| &row.cells).any(|cell| cell.1 == colour);
    let keys =
        KINDS.iter().map(|own| (own.1.to_owned(), own.2)).chain([("nothing breaks".into(), BLANK)]);
    let mut remark = match drawn.len() < outages.len() {
        true => {
            format!("The worst {} of {}, by their worst limit.", drawn.len(), whole(outages.len()))
        }
        false => "The worst first, by their worst limit.".into(),
    };
    remark += if drawn.iter().any(is_set_aside) { " A star marks those set aside." } else { "" };
    let drawing = strips(timeline, &rows, keys.filter(|key| is_used(key.1)));
    Figure::new("outages", "Outages against time", remark, drawing)
}

fn over_time(report: &OutageReport, timeline: Timeline) -> Figure {
    let mut counts = HashMap::<(&str, usize), f64>::new();
    report
        .list
        .iter()
        .for_each(|pair| *counts.entry((kind(pair).0, pair.hour)).or_default() += 1.0);
    let layer = |&(_, name, colour): &(LimitKind, &'static str, &'static str)| {
        timeline
            .series(name, colour, |period| counts.get(&(name, period + 1)).copied().unwrap_or(0.0))
    };
    let chart = TimeChart {
        axis: "Outages",
        layers: KINDS.iter().map(layer).collect(),
        ..TimeChart::default()
    };
    Figure::new(
        "broken",
        "Outages that break a limit",
        "Each counts once, by its worst limit.",
        chart.draw(timeline),
    )
}
