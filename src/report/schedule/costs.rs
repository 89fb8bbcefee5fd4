//! What the schedule costs, why it sheds load, and how far to trust it.

use maud::html;

use super::{CHEAPEST_OF_ALL, View, comparison_rows};
use crate::commitment::Schedule;
use crate::report::page::{Figure, Section, figures, table};
use crate::report::plot::{BLUE, SERIES, VERMILION};
use crate::report::timeline::TimeChart;
use crate::report::words::money;
use crate::report::{on_off_chart, units_to_show};

const LINES_SHOWN: usize = 100;

/// `faults` is `None` if the schedules were not verified.
pub(super) fn section(view: &View<'_>, all: &[Schedule], faults: Option<&[String]>) -> Section {
    let (schedule, timeline) = (view.schedule, view.timeline);
    let parts = [
        ("running", schedule.generation_cost),
        ("starts", schedule.startup_cost),
        ("stops", schedule.shutdown_cost),
        ("shed load", schedule.shed_cost),
    ];
    let parts = parts.into_iter().filter(|part| part.1.abs() >= 0.005);
    let parts: Vec<String> =
        parts.map(|(name, cost)| format!("{} for {name}", money(cost))).collect();
    let total = money(schedule.total_cost);
    let mut answer = match parts.len() {
        0 => format!("In all, {total}."),
        1 => format!("In all, {}.", parts[0]),
        _ => format!("In all, {total}: {}.", parts.join(", ")),
    };
    if schedule.cheapest_of_all {
        answer += &format!(" It is {CHEAPEST_OF_ALL}.");
    }

    let mut charts = Vec::new();
    let colours = all.iter().zip(SERIES.into_iter().cycle());
    let cost = |(own, colour): (&Schedule, _)| {
        timeline.series(own.label(), colour, |period| own.hours[period].cost)
    };
    let shed = view.series("load shed", VERMILION, |hour| hour.shed_mw.iter().sum());
    let chart = match all {
        [_] => TimeChart {
            layers: vec![view.series("cost", BLUE, |hour| hour.cost)],
            ..TimeChart::default()
        },
        _ => TimeChart { lines: colours.map(cost).collect(), ..TimeChart::default() },
    };
    if chart.layers.iter().chain(&chart.lines).any(|own| !own.is_zero()) {
        let (title, remark) = (
            format!("Cost by {}", timeline.noun()),
            "Running and shedding, without starts and stops.",
        );
        charts.push(Figure::new(
            "cost",
            title,
            remark,
            TimeChart { axis: "Cost ($)", ..chart }.draw(timeline),
        ));
    }
    if !shed.is_zero() {
        let chart = TimeChart { axis: "Power (MW)", layers: vec![shed], ..TimeChart::default() };
        charts.push(Figure::new("shedding", "Load shed", "Over all buses.", chart.draw(timeline)));
    }
    let shown = units_to_show(&all.iter().collect::<Vec<_>>());
    let differs = |own: &Schedule| own.hours.iter().zip(&schedule.hours).any(|(a, b)| a.on != b.on);
    let commitments: Vec<Figure> = all
        .iter()
        .filter(|own| differs(own))
        .map(|own| on_off_chart(own, &own.label(), &shown))
        .collect();

    let list = |lines: Vec<String>| {
        html! {
            ul.scroll {
                @for line in lines.iter().take(LINES_SHOWN) { li { (line) } }
                @if lines.len() > LINES_SHOWN { li { "and " (lines.len() - LINES_SHOWN) " more" } }
            }
        }
    };
    let shed_price = view.instance.map(|own| own.shed_price).or(schedule.shed_price);
    let body = html! {
        @if all.len() == 1 { (table(&comparison_rows(all))) }
        @if let Some(sentence) = schedule.gap_in_words() { p { (sentence) } }
        p.remark {
            "Every cost is that of an AC dispatch on the true cost curves"
            @if let Some(price) = shed_price { ", with shed load at " (money(price)) "/MWh" }
            ". Polish is a local search on AC costs."
            @if let Some(plan) = schedule.plan { " Plan: " (plan) "." }
        }
        @match faults {
            Some([]) => p { "An independent check of the AC equations and the units' rules found no fault." },
            Some(faults) => { h3 { "Faults" } (list(faults.to_vec())) },
            None => {},
        }
        (figures(&charts))
        @if !schedule.explanations.is_empty() {
            h3 { "Why load is shed or reserve is short" }
            (list(schedule.explanations.iter().map(ToString::to_string).collect()))
        }
        @if !commitments.is_empty() { h3 { "The commitments that differ" } (figures(&commitments)) }
    };
    Section { id: "costs", title: "What it all costs", answer, body }
}
