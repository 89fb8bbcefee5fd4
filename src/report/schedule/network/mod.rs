//! The network in any one period: a drawing and its tables. A script draws them from numbers that
//! are stored in an attribute, so no name ever stands inside a script.

mod layout;

use std::collections::BTreeMap;

use maud::{Markup, html};
use serde_json::{Value, json};

use super::View;
use crate::grid::Complex;
use crate::report::classes::{Classes, RAMP};
use crate::report::page::table;
use crate::report::plot::{ORANGE, VERMILION};

pub(super) const SCRIPT: &str = include_str!("explorer.js");
const WIDTH: f64 = 1_000.0;
const MARGIN: f64 = 35.0;
const MOST_HEIGHT: f64 = 700.0;
/// A branch's flows are whole multiples of this share of its peak.
const FLOW_STEPS: f64 = 999.0;
/// About 3.5 MB. A day's hours are kept whatever their size.
const MOST_NUMBERS: usize = 750_000;
const FEWEST_PERIODS: usize = 24;
const LIMITS_NAMED: usize = 4;

pub(super) fn explorer(view: &View<'_>, first: usize) -> Markup {
    let (case, network, timeline) = (view.case, &view.network, view.timeline);
    let links: Vec<[usize; 2]> =
        network.ends.chunks(2).map(|pair| [pair[0].bus, pair[1].bus]).collect();
    let (points, are_given) = layout::positions(case, &links);
    let (points, height) = fitted(&points);

    let numbers = 2 * case.buses.len() + links.len() + case.generators.len();
    let stride = timeline.periods.div_ceil((MOST_NUMBERS / numbers).max(FEWEST_PERIODS));
    let periods: Vec<usize> = (first % stride..timeline.periods).step_by(stride).collect();
    let peak_mva =
        |pair: usize| view.flows_mva.iter().map(|own| own[pair].abs()).fold(1e-6, f64::max);
    let steps_mva: Vec<f64> =
        (0..links.len()).map(|pair| five_digits(peak_mva(pair) / FLOW_STEPS)).collect();
    let by_pair = |value: &dyn Fn(usize) -> Value| (0..links.len()).map(value).collect::<Value>();
    let scale = |title: &str, classes: &Classes, colours: Vec<&str>, sign: &str| json!({ "title": title, "breaks": classes.breaks, "names": classes.names(sign), "colours": colours });
    let lit = view.schedule.hours.iter().flat_map(|hour| &hour.vm_pu).filter(|&&vm| vm > 0.0);
    let voltages = Classes::of(lit.copied(), RAMP.len());
    let prices = view.price_classes();
    let data = json!({
        "width": WIDTH, "height": height, "flow_steps": FLOW_STEPS, "first": first / stride,
        "buses": {
            "numbers": network.numbers, "positions": points, "limits_pu": network.vm_limits,
            "names": case.buses.iter().map(|bus| &bus.name).collect::<Vec<_>>(),
        },
        "branches": {
            "ends": links, "steps_mva": steps_mva,
            "names": by_pair(&|pair| view.branch_name(pair).into()),
            "ratings_mva": by_pair(&|pair| view.rating_mva(pair).map(five_digits).into()),
        },
        "voltage": scale("Bus voltage (p.u.)", &voltages, voltages.colours().into_iter().rev().collect(), ""),
        "price": scale("Bus price per MWh", &prices, prices.colours(), "$"),
        "loading": {
            "title": "Branch loading", "breaks": [50, 80, 99.5],
            "names": ["under 50%, or no rating", "50% to 80%", "80% or more", "at its rating"],
            "colours": ["#c4c9ce", "#78838d", ORANGE, VERMILION],
        },
        "periods": periods.iter().map(|&own| period(view, own, &steps_mva)).collect::<Value>(),
    });

    let empty = |header: &[&str]| table(&[header.iter().map(|&name| name.into()).collect()]);
    let by_bus = |label: &str| empty(&[label, "voltage (p.u.)", "price ($/MWh)", "output (MW)"]);
    html! {
        div data-network=(data) {
            noscript { p { "The drawing of the network needs JavaScript." } }
            div.controls {
                label {
                    "Time"
                    input data-part="period" type="range" min="0" max=(periods.len() - 1) value=(first / stride);
                    output {}
                }
                label {
                    "Colour buses by"
                    select data-part="colour" {
                        option value="voltage" { "voltage" }
                        @if view.has_prices() { option value="price" { "price" } }
                    }
                }
                input data-part="find" type="search" placeholder="Find a bus" aria-label="Find a bus";
                span {
                    button data-part="in" aria-label="Zoom in" { "+" } " "
                    button data-part="out" aria-label="Zoom out" { "\u{2212}" }
                }
            }
            figure data-chart="network" {
                svg.map role="img" aria-label="The network" viewBox={ "0 0 " (WIDTH) " " (height) } {}
                div.controls.keys data-part="bus-keys" {}
                div.controls.keys data-part="branch-keys" {}
                figcaption { span {
                    @if are_given { "Buses stand at the case's coordinates. " }
                    @else { "The case has no coordinates, so buses are placed by their connections. " }
                    "A bus grows with its output, and has a red ring if it sheds load. "
                    "Click one for its values over time; double-click to zoom, and drag to move."
                    @if stride > 1 { " To keep the file small, one period in " (stride) " is here." }
                } }
            }
            p data-part="limits" {}
            div data-part="selected" hidden { h3 {} (by_bus("time")) }
            details {
                summary { "Every bus and branch at this time" }
                div.figures {
                    div data-part="buses" { (by_bus("bus")) }
                    div data-part="branches" { (empty(&["branch", "flow (MVA)", "loading (%)"])) }
                }
            }
        }
    }
}

fn period(view: &View<'_>, period: usize, steps_mva: &[f64]) -> Value {
    let hour = &view.schedule.hours[period];
    let whole = |values: &[f64], scale: f64| -> Vec<i64> {
        values.iter().map(|value| (value * scale).round() as i64).collect()
    };
    let by_bus = |values: &mut dyn Iterator<Item = (usize, &f64)>| {
        let mut sums = BTreeMap::<usize, f64>::new();
        values.for_each(|(bus, mw)| *sums.entry(bus).or_default() += mw);
        sums.retain(|_, mw| mw.abs() > 1e-3);
        sums.values_mut().for_each(|mw| *mw = five_digits(*mw));
        sums
    };
    let flows = view.flows_mva[period].iter().zip(steps_mva).map(|(mva, step)| mva / step);
    let limits = view.binding[period].iter().take(LIMITS_NAMED).map(|own| &own.limit);
    let lowered = |pair: usize| {
        let mva =
            view.rating_in_mva(period, pair).filter(|&mva| Some(mva) < view.rating_mva(pair))?;
        Some((pair, five_digits(mva)))
    };
    json!({
        "ratings_mva": (0..steps_mva.len()).filter_map(lowered).collect::<BTreeMap<_, _>>(),
        "name": view.timeline.name(period..period + 1),
        "vm": whole(&hour.vm_pu, 1e3),
        "prices": whole(if view.has_prices() { &hour.price_per_mwh } else { &[] }, 1e2),
        "flows": whole(&flows.collect::<Vec<_>>(), 1.0),
        "outputs_mw": by_bus(&mut view.unit_buses.iter().copied().zip(&hour.p_mw)),
        "shed_mw": by_bus(&mut hour.shed_mw.iter().enumerate()),
        "limits": limits.collect::<Vec<_>>(),
    })
}

fn five_digits(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}

/// The points in the drawing's units, north up and in proportion, and the height that they need.
fn fitted(points: &[Complex]) -> (Vec<[f64; 2]>, f64) {
    let extent = |part: fn(&Complex) -> f64| {
        let values = || points.iter().map(part);
        let (low, high) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
        ((low + high) / 2.0, (high - low).max(1e-12))
    };
    let ((x, wide), (y, tall)) = (extent(|point| point.re), extent(|point| point.im));
    let scale = ((WIDTH - 2.0 * MARGIN) / wide).min((MOST_HEIGHT - 2.0 * MARGIN) / tall);
    let height = (tall * scale + 2.0 * MARGIN).max(MOST_HEIGHT / 3.0).round();
    let place = |point: &Complex| {
        [WIDTH / 2.0 + (point.re - x) * scale, height / 2.0 - (point.im - y) * scale]
            .map(five_digits)
    };
    (points.iter().map(place).collect(), height)
}
