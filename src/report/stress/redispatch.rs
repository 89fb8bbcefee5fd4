//! The distribution of cost and shed load, when each scenario gets a new dispatch.

use maud::html;

use super::interval;
use crate::report::page::{Figure, Section, figures, folded, header};
use crate::report::plot::{Axis, BLUE, INK, Plot, VERMILION};
use crate::report::timeline::{TimeChart, Timeline};
use crate::report::words::{amount, counted, dollars, energy, money, share};
use crate::stress::{RedispatchReport, ScenarioOutcome};

const MOST_STEPS: usize = 200;
const ROWS_LISTED: usize = 1_000;

pub(super) fn section(report: &RedispatchReport, timeline: Timeline) -> Section {
    let (scenarios, sheds) = (&report.scenarios, report.shed_probability > 0.0);
    let cost = money(report.expected_cost);
    let mut answer = match &scenarios[..] {
        [only] => {
            let shed = if sheds { energy(only.shed_mwh) } else { "no load".into() };
            format!(
                "With the commitment kept and a new dispatch ({}), the cost is {cost}, and {shed} is shed.",
                only.scenario
            )
        }
        _ => {
            let range = report
                .cost_interval
                .map(|own| format!(" (95% interval: {})", interval(own, money)));
            let (count, chance) = (
                counted(scenarios.len(), "scenario"),
                interval(report.shed_probability_interval, share),
            );
            let shed = match sheds {
                true => format!(
                    "Load is shed in {} of them ({chance}), and {} on average.",
                    share(report.shed_probability),
                    energy(report.expected_shed_mwh)
                ),
                false => format!("None sheds load, so the chance of that is {chance}."),
            };
            format!(
                "With the commitment kept and a new dispatch in each of {count}, the mean cost is {cost}{}. {shed}",
                range.unwrap_or_default()
            )
        }
    };
    if report.unsolved > 0 {
        answer += &format!(
            " In {}, some {} has no AC solution even with load shed.",
            counted(report.unsolved, "scenario"),
            timeline.noun()
        );
    }

    let mut charts = Vec::new();
    if scenarios.len() > 1 {
        let drawing = distribution(scenarios, "Cost ($)", BLUE, |own| own.cost);
        charts.push(Figure::new(
            "scenario-costs",
            "Distribution of cost",
            "From the cheapest scenario to the dearest.",
            drawing.finish(),
        ));
        charts.extend(sheds.then(|| {
            let drawing = distribution(scenarios, "Load shed (MWh)", VERMILION, |own| own.shed_mwh);
            Figure::new(
                "scenario-shedding",
                "Distribution of shed load",
                "From the least to the most.",
                drawing.finish(),
            )
        }));
    }
    let shed_mw = |period: usize| {
        scenarios
            .iter()
            .filter_map(move |own| Some(own.shed_mwh_by_hour.get(period)? / timeline.period_h))
    };
    let mean = timeline
        .series("mean", VERMILION, |own| shed_mw(own).sum::<f64>() / scenarios.len().max(1) as f64);
    let most = timeline.series("most in any scenario", INK, |own| shed_mw(own).fold(0.0, f64::max));
    if sheds && !most.is_zero() {
        let dashed = if scenarios.len() > 1 { vec![most] } else { Vec::new() };
        let chart = TimeChart {
            axis: "Load shed (MW)",
            layers: vec![mean],
            dashed,
            ..TimeChart::default()
        };
        charts.push(Figure::new(
            "scenario-times",
            "When load is shed",
            "After the new dispatch.",
            chart.draw(timeline),
        ));
    }
    let mut dearest: Vec<&ScenarioOutcome> =
        scenarios.iter().filter(|_| scenarios.len() > 1).collect();
    dearest.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    let mut rows = vec![header([
        "scenario",
        "cost ($)",
        "shed (MWh)",
        &format!("{}s with no solution", timeline.noun()),
    ])];
    rows.extend(dearest.iter().take(ROWS_LISTED).map(|own| {
        vec![
            own.scenario.clone(),
            dollars(own.cost),
            amount(own.shed_mwh),
            own.unsolved_hours.len().to_string(),
        ]
    }));
    let body = html! { (figures(&charts)) (folded("The scenarios, dearest first", &rows)) };
    Section { id: "redispatch", title: "What a redispatch costs", answer, body }
}

/// The quantile function. Unlike a histogram, it shows a rare, costly scenario.
fn distribution(
    scenarios: &[ScenarioOutcome],
    axis: &str,
    colour: &'static str,
    value: fn(&ScenarioOutcome) -> f64,
) -> Plot {
    let mut sorted: Vec<&ScenarioOutcome> = scenarios.iter().collect();
    sorted.sort_by(|a, b| value(a).total_cmp(&value(b)));
    let values = || scenarios.iter().map(value);
    let mut plot = Plot::new(
        Axis::around("Scenarios (%)", [0.0, 100.0]),
        Axis::around(axis, values().chain([0.0])),
    );
    let (count, steps) = (sorted.len(), sorted.len().min(MOST_STEPS));
    // Each step is as high as the highest scenario in it.
    let step = |k: usize| {
        let [left, right] = [k, k + 1].map(|edge| 100.0 * edge as f64 / steps as f64);
        (left, right, sorted[(k + 1) * count / steps - 1])
    };
    let outline = (0..steps)
        .map(step)
        .flat_map(|(left, right, own)| [(left, value(own)), (right, value(own))]);
    plot.area(outline.chain([(100.0, 0.0), (0.0, 0.0)]), colour);
    let mean = values().sum::<f64>() / count as f64;
    plot.line([(0.0, mean), (100.0, mean)], INK, true);
    plot.line_key("mean", INK, true);
    for (left, right, own) in (0..steps).map(step) {
        let tip = format!(
            "Scenario {}\n{}\n{} shed",
            own.scenario,
            money(own.cost),
            energy(own.shed_mwh)
        );
        plot.hover((left, f64::MIN), (right, f64::MAX), &tip);
    }
    plot
}
