//! What power costs at each bus and time, and which limits cause that.

use std::collections::BTreeMap;
use std::ops::Range;

use maud::html;

use super::View;
use crate::commitment::BindingLimit;
use crate::report::page::{Figure, Section, figures, header, table};
use crate::report::plot::{BLUE, PALE_BLUE};
use crate::report::strips::{BLANK, MOST_COLUMNS, Strip, strips};
use crate::report::timeline::{Series, TimeChart};
use crate::report::words::{dollars, money};

const BUSES_SHOWN: usize = 16;
/// The chart leaves out this share of the prices at either end, if they would flatten the rest.
const OUTLYING: f64 = 0.01;

/// `None` if the schedule has no prices.
pub(super) fn section(view: &View<'_>) -> Option<Section> {
    let (timeline, mean) = (view.timeline, mean_price(view)?);
    let all =
        (0..timeline.periods).flat_map(|period| view.prices(period).map(move |own| (period, own)));
    let place = |(period, (bus, price)): (usize, (usize, f64))| {
        let time = timeline.name(period..period + 1);
        format!("{} (bus {}, {time})", money(price), view.network.numbers[bus])
    };
    let lowest = all.clone().min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
    let highest = all.max_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
    let limits = limits(view);
    let cause = match limits.first() {
        Some(first) => format!(
            "The costliest limit is the {}, in {}.",
            first.0.trim_start_matches("the "),
            timeline.count(first.1.len())
        ),
        None => "No branch is at its rating.".into(),
    };
    let answer = format!(
        "One more MWh of load costs {} on average, and from {} to {}. {cause}",
        money(mean),
        place(lowest),
        place(highest)
    );

    let mut rows = vec![header([
        "limit",
        &format!("{}s", timeline.noun()),
        "which",
        "mean ($/h)",
        "most ($/h)",
    ])];
    rows.extend(limits.iter().map(|(limit, savings)| {
        vec![
            limit.to_string(),
            savings.len().to_string(),
            timeline.list(savings.iter().map(|own| own.0)),
            dollars(savings.iter().map(|own| own.1).sum::<f64>() / savings.len() as f64),
            dollars(savings.iter().map(|own| own.1).fold(0.0, f64::max)),
        ]
    }));
    let body = html! {
        (figures(&[over_time(view), by_bus(view)]))
        @if !limits.is_empty() {
            h3 { "The limits behind the prices" }
            p.remark {
                @if view.has_priced_limits() {
                    "Each with what easing it would save while it binds: by 1 MW, 1 MVA, 0.001 p.u. or 0.1 degree. "
                } @else {
                    "The schedule stores no prices of limits, so these are the ratings that its flows reach, each with the difference in price across 1 MW of its flow. "
                }
                "Losses explain the rest of the differences between buses."
            }
            (table(&rows))
        }
    };
    Some(Section { id: "prices", title: "What power costs", answer, body })
}

/// The mean price, by load. Without an instance, the case's loads are the weights.
fn weighted(view: &View<'_>, periods: Range<usize>) -> Option<f64> {
    let (mut paid, mut load_mw) = (0.0, 0.0);
    for period in periods {
        let scale = Some(view.load_mw(period) / view.case.load_mw()).filter(|own| own.is_normal());
        for (bus, price) in view.prices(period) {
            let of_case = view.case.buses[bus].load_mw * scale.unwrap_or(1.0);
            // A trace of load everywhere gives the plain mean where there is none.
            let mw = view.instance.map_or(of_case, |own| own.loads[period][bus].re).max(1e-12);
            (paid, load_mw) = (paid + price * mw, load_mw + mw);
        }
    }
    (load_mw > 0.0).then(|| paid / load_mw)
}

/// Weighted by load.
pub(super) fn mean_price(view: &View<'_>) -> Option<f64> {
    weighted(view, 0..view.timeline.periods).filter(|_| view.has_prices())
}

/// Each limit with its periods and savings, the costliest in all first.
fn limits<'a>(view: &'a View<'_>) -> Vec<(&'a str, Vec<(usize, f64)>)> {
    let mut by_name = BTreeMap::<&str, Vec<(usize, f64)>>::new();
    for (period, limits) in view.binding.iter().enumerate() {
        for own in limits {
            by_name.entry(&own.limit).or_default().push((period, own.saving_per_h));
        }
    }
    let total = |savings: &[(usize, f64)]| savings.iter().map(|own| own.1).sum::<f64>();
    let mut limits: Vec<_> = by_name.into_iter().collect();
    limits.sort_by(|a, b| total(&b.1).total_cmp(&total(&a.1)));
    limits
}

fn over_time(view: &View<'_>) -> Figure {
    let timeline = view.timeline;
    let edge = |name: &str, pick: fn(f64, f64) -> f64| -> Series {
        let extreme = |period| view.prices(period).map(|own| own.1).reduce(pick).unwrap_or(0.0);
        timeline.series(name, PALE_BLUE, extreme)
    };
    let mean =
        timeline.series("mean, by load", BLUE, |own| weighted(view, own..own + 1).unwrap_or(0.0));
    let mut all: Vec<f64> =
        (0..timeline.periods).flat_map(|period| view.prices(period)).map(|own| own.1).collect();
    all.sort_by(f64::total_cmp);
    let (last, cut) = (all.len() - 1, (OUTLYING * all.len() as f64) as usize);
    let [(_, least), (_, most)] = mean.extremes();
    let (low, high) = (all[cut].min(least), all[last - cut].max(most));
    let is_cut = all[last] - all[0] > 3.0 * (high - low);
    let first_limit = |limits: &Vec<BindingLimit>| {
        limits.first().map(|own| format!("costliest limit: {}", own.limit)).unwrap_or_default()
    };
    let chart = TimeChart {
        axis: "Price ($/MWh)",
        band: Some((
            "lowest to highest bus",
            [edge("lowest", f64::min), edge("highest", f64::max)],
        )),
        lines: vec![mean],
        range: is_cut.then_some([low, high]),
        notes: view.binding.iter().map(first_limit).collect(),
        ..TimeChart::default()
    };
    let remark = format!(
        "The cost of one more MW, with the commitment fixed.{}",
        if is_cut { " A few buses are off the scale." } else { "" }
    );
    Figure::new("prices", "Prices over time", remark, chart.draw(timeline))
}

fn by_bus(view: &View<'_>) -> Figure {
    let (hours, classes) = (&view.schedule.hours, view.price_classes());
    let mean = |bus: usize, span: Range<usize>| {
        let lit = hours[span].iter().filter(|hour| hour.vm_pu[bus] > 0.0);
        let count = lit.clone().count();
        (count > 0).then(|| lit.map(|hour| hour.price_per_mwh[bus]).sum::<f64>() / count as f64)
    };
    let mut ranked: Vec<(usize, f64)> = (0..view.case.buses.len())
        .filter_map(|bus| Some((bus, mean(bus, 0..hours.len())?)))
        .collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (shown, colours) = (ranked.len().min(BUSES_SHOWN), classes.colours());
    let strip = |rank: usize| {
        let bus = ranked[rank * (ranked.len() - 1) / (shown - 1).max(1)].0;
        let cell = |span: Range<usize>| match mean(bus, span.clone()) {
            Some(price) => (span, colours[classes.index(price)], format!("{}/MWh", money(price))),
            None => (span, BLANK, "no voltage".into()),
        };
        let cells = view.timeline.spans(MOST_COLUMNS).into_iter().map(cell).collect();
        Strip { name: format!("bus {}", view.network.numbers[bus]), cells }
    };
    let rows: Vec<Strip> = (0..shown).map(strip).collect();
    let remark = match shown < ranked.len() {
        true => format!(
            "{shown} of {} buses, evenly from the dearest to the cheapest. The drawing of the network has them all.",
            ranked.len()
        ),
        false => "The dearest first.".into(),
    };
    let keys = classes.names("$").into_iter().zip(colours.iter().copied());
    Figure::new("bus-prices", "Price per MWh, by bus", remark, strips(view.timeline, &rows, keys))
}
