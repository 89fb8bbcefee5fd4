//! How often forecast errors break a limit, by time and by limit.

use maud::html;

use super::interval;
use crate::report::page::{Figure, Section, figures, folded, header};
use crate::report::plot::{Axis, BLUE, INK, PALE_BLUE, Plot, SKY, VERMILION};
use crate::report::timeline::{TimeChart, Timeline};
use crate::report::words::{counted, percent, share, whole};
use crate::stress::{ErrorReport, LimitKind, LimitRate};

const LIMITS_DRAWN: usize = 10;
const LIMITS_LISTED: usize = 1_000;

pub(super) fn section(report: &ErrorReport, timeline: Timeline) -> Section {
    let rates = |rates: &dyn Fn(usize) -> Option<f64>, name: &str, colour| {
        timeline.series(name, colour, |period| 100.0 * rates(period).unwrap_or(0.0))
    };
    let by_period = rates(&|period| report.by_hour.get(period).copied(), "rate", BLUE);
    let [_, (worst, worst_percent)] = by_period.extremes();
    let errors = if report.draws_text(whole) == "1" { "error" } else { "errors" };
    let (draws, noun) = (format!("{} {errors}", report.draws_text(whole)), timeline.noun());
    let range = interval(report.interval, percent);
    let mut answer = match report.violation_rate > 0.0 {
        false => {
            format!("No limit breaks under any of {draws} in each {noun} (95% interval: {range}).")
        }
        true => format!(
            "Of {draws} in each {noun}, {} break a limit (95% interval: {range}). The worst is {}, with {}.",
            percent(report.violation_rate),
            timeline.name(worst..worst + 1),
            share(worst_percent / 100.0)
        ),
    };
    if let Some(risk) = report.risk.map(share) {
        let unmet = report.unmet.iter().map(|own| own.hour.saturating_sub(1));
        answer += &match report.unmet.len() {
            0 => format!(" Every {noun} meets the risk of {risk}, within sampling error."),
            count => format!(
                " The risk of {risk} is missed in {}: {}.",
                timeline.count(count),
                timeline.list(unmet)
            ),
        };
    }

    let mut charts = Vec::new();
    if report.violation_rate > 0.0 {
        let edges = [
            rates(&|period| Some(report.intervals_by_hour.get(period)?.0), "at least", PALE_BLUE),
            rates(&|period| Some(report.intervals_by_hour.get(period)?.1), "at most", PALE_BLUE),
        ];
        let highest =
            edges[1].extremes()[1].1.max(worst_percent).max(100.0 * report.risk.unwrap_or(0.0));
        let chart = TimeChart {
            axis: "Errors that break a limit (%)",
            band: Some(("95% interval", edges)),
            lines: vec![by_period],
            dashed: report
                .risk
                .iter()
                .map(|_| rates(&|_| report.risk, "risk asked for", VERMILION))
                .collect(),
            range: Some([0.0, highest]),
            ..TimeChart::default()
        };
        let remark = "The chance that any limit breaks before an operator acts.";
        charts.push(Figure::new(
            "error-rates",
            format!("Rate by {noun}"),
            remark,
            chart.draw(timeline),
        ));
        charts.extend(by_limit(&report.by_limit));
    }
    let mut rows = vec![header([
        "limit",
        "rate",
        "95% interval",
        &format!("worst {noun}"),
        "rate then",
        "largest excess",
    ])];
    rows.extend(report.by_limit.iter().take(LIMITS_LISTED).map(|own| {
        vec![
            name(own),
            percent(own.rate),
            interval(own.interval, percent),
            own.worst_hour.to_string(),
            percent(own.worst_hour_rate),
            own.worst.size(),
        ]
    }));
    let body = html! { @if let Some(pooling) = report.pooling() { p { (pooling) } } (figures(&charts)) (folded("The limits that break", &rows)) };
    Section { id: "errors", title: "What forecast errors break", answer, body }
}

fn name(rate: &LimitRate) -> String {
    let side = match rate.worst.kind {
        LimitKind::LowVoltage => ", low",
        LimitKind::HighVoltage => ", high",
        LimitKind::Shortage => ", short",
        LimitKind::Surplus => ", surplus",
        LimitKind::Flow | LimitKind::NoSolution => "",
    };
    format!("{}{side}", rate.worst.limit)
}

fn by_limit(all: &[LimitRate]) -> Option<Figure> {
    let drawn = &all[..all.len().min(LIMITS_DRAWN)];
    let names: Vec<String> = drawn.iter().map(name).collect();
    let ends = drawn.iter().map(|own| 100.0 * own.interval.1.max(own.rate)).chain([0.0]);
    let mut plot =
        Plot::new(Axis::around("Errors that break it (%)", ends), Axis::names("Limit", &names));
    for ((at, name), own) in (0..).map(|k| -f64::from(k)).zip(&names).zip(drawn) {
        plot.bar((0.0, at - 0.38), (100.0 * own.rate, at + 0.38), SKY);
        plot.line([own.interval.0, own.interval.1].map(|rate| (100.0 * rate, at)), INK, false);
        let tip = format!(
            "{name}\n{} ({})\n{}",
            percent(own.rate),
            interval(own.interval, percent),
            own.worst.size()
        );
        plot.hover((f64::MIN, at - 0.5), (f64::MAX, at + 0.5), tip.trim_end());
    }
    plot.key("rate", SKY);
    plot.line_key("95% interval", INK, false);
    let remark =
        format!("The most frequent of {}, over all the time.", counted(all.len(), "limit"));
    (!drawn.is_empty()).then(|| Figure::new("limit-rates", "Rate by limit", remark, plot.finish()))
}
