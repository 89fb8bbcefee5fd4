//! Flows and voltages against their limits.

use maud::html;

use super::View;
use super::network::explorer;
use crate::commitment::ScheduleHour;
use crate::report::page::{Figure, Section, figures};
use crate::report::plot::{Axis, BLUE, PALE_BLUE, Plot, SKY, VERMILION};
use crate::report::timeline::TimeChart;
use crate::report::words::{amount, counted};

const BRANCHES_SHOWN: usize = 10;

pub(super) fn section(view: &View<'_>) -> Section {
    let (timeline, pairs) = (view.timeline, 0..view.network.series.len());
    let at_rating =
        |period: usize| pairs.clone().filter(|&pair| view.is_at_rating(period, pair)).count();
    let strain = |period: usize| (at_rating(period), view.load_mw(period));
    let busiest = (0..timeline.periods).map(|period| (strain(period), period));
    let busiest = busiest
        .max_by(|a, b| a.0.0.cmp(&b.0.0).then(a.0.1.total_cmp(&b.0.1)))
        .map_or(0, |own| own.1);
    let reaching =
        pairs.clone().filter(|&pair| (0..timeline.periods).any(|own| view.is_at_rating(own, pair)));
    let flows = match reaching.count() {
        0 => "No branch reaches its rating.".into(),
        1 => "One branch reaches its rating.".into(),
        count => format!(
            "{count} branches reach their ratings, and {} at once in {}.",
            at_rating(busiest),
            timeline.name(busiest..busiest + 1)
        ),
    };
    let all_vm = view.schedule.hours.iter().flat_map(|hour| &hour.vm_pu);
    let lit = all_vm.copied().filter(|&vm| vm > 0.0);
    let range = lit.clone().reduce(f64::min).zip(lit.reduce(f64::max));
    let answer = match range {
        Some((low, high)) => format!("{flows} Voltages lie between {low:.3} and {high:.3} p.u."),
        None => "No bus has a voltage.".into(),
    };
    let charts = [range.map(|_| voltages(view)), loadings(view), shunts(view)];
    let charts: Vec<Figure> = charts.into_iter().flatten().collect();
    let body = html! { (explorer(view, busiest)) (figures(&charts)) };
    Section { id: "network", title: "Flows and voltages", answer, body }
}

fn voltages(view: &View<'_>) -> Figure {
    let network = &view.network;
    // An island's dark hours are shown as shed load, and not here.
    let extreme = |hour: &ScheduleHour, sign: f64| {
        let lit = hour.vm_pu.iter().copied().enumerate().filter(|own| own.1 > 0.0);
        lit.min_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1))).unwrap_or_default()
    };
    let edges = [("lowest", 1.0), ("highest", -1.0)]
        .map(|(name, sign)| view.series(name, PALE_BLUE, |hour| extreme(hour, sign).1));
    let limits = || network.live_buses().map(|bus| network.vm_limits[bus]);
    let widest = [
        ("lower limit", limits().map(|own| own.0).fold(f64::MAX, f64::min)),
        ("upper limit", limits().map(|own| own.1).fold(f64::MIN, f64::max)),
    ];
    let widest = widest.into_iter().filter(|limit| (0.5..1.5).contains(&limit.1));
    let mean = view.series("mean", BLUE, |hour| {
        let lit = hour.vm_pu.iter().filter(|&&vm| vm > 0.0);
        lit.clone().sum::<f64>() / lit.count().max(1) as f64
    });
    let buses = |hour: &ScheduleHour| {
        let [low, high] = [1.0, -1.0].map(|sign| network.numbers[extreme(hour, sign).0]);
        format!("lowest at bus {low}, highest at bus {high}")
    };
    let chart = TimeChart {
        axis: "Voltage (p.u.)",
        band: Some(("lowest to highest bus", edges)),
        lines: vec![mean],
        dashed: widest.map(|(name, vm)| view.series(name, VERMILION, |_| vm)).collect(),
        notes: view.schedule.hours.iter().map(buses).collect(),
        ..TimeChart::default()
    };
    let are_alike = limits().zip(limits().skip(1)).all(|(one, next)| one == next);
    let remark =
        if are_alike { "Over all buses." } else { "Limits differ by bus; the widest are drawn." };
    Figure::new("voltages", "Voltages against their limits", remark, chart.draw(view.timeline))
}

/// Where no branch has a rating, the flows themselves are shown.
fn loadings(view: &View<'_>) -> Option<Figure> {
    let pairs = 0..view.network.series.len();
    let any_rated = pairs.clone().any(|pair| view.rating_mva(pair).is_some());
    let peak_and_mean = |pair: usize| {
        if any_rated {
            view.rating_mva(pair)?;
        }
        let scale = |period: usize| view.rating_in_mva(period, pair).map_or(1.0, |mva| 100.0 / mva);
        let all = view
            .flows_mva
            .iter()
            .enumerate()
            .map(|(period, flows_mva)| scale(period) * flows_mva[pair].abs());
        Some((
            pair,
            all.clone().fold(0.0, f64::max),
            all.sum::<f64>() / view.flows_mva.len() as f64,
        ))
    };
    let mut branches: Vec<_> = pairs.filter_map(peak_and_mean).filter(|own| own.1 > 1e-3).collect();
    branches.sort_by(|a, b| b.1.round().total_cmp(&a.1.round()).then(b.2.total_cmp(&a.2)));
    branches.truncate(BRANCHES_SHOWN);
    let names: Vec<String> = branches.iter().map(|own| view.branch_name(own.0)).collect();
    let (label, unit) =
        if any_rated { ("Loading (% of rating)", "%") } else { ("Apparent power (MVA)", " MVA") };
    let peaks = branches.iter().map(|own| own.1 - 1e-3).chain([0.0, 100.0 * f64::from(any_rated)]);
    let mut plot = Plot::new(Axis::around(label, peaks), Axis::names("Branch", &names));
    for ((at, name), &(pair, peak, mean)) in (0..).map(|k| -f64::from(k)).zip(&names).zip(&branches)
    {
        plot.bar((0.0, at - 0.38), (peak, at + 0.38), SKY);
        plot.bar((0.0, at - 0.38), (mean, at + 0.38), BLUE);
        let periods =
            (0..view.timeline.periods).filter(|&own| view.is_at_rating(own, pair)).count();
        let tip = format!(
            "Branch {name}\npeak: {}{unit}\nmean: {}{unit}\nat its rating in {}",
            amount(peak),
            amount(mean),
            counted(periods, view.timeline.noun())
        );
        plot.hover((f64::MIN, at - 0.5), (f64::MAX, at + 0.5), &tip);
    }
    plot.key("mean", BLUE);
    plot.key("peak", SKY);
    let figure = Figure::new(
        "branches",
        "The most loaded branches",
        "At the more loaded end.",
        plot.finish(),
    );
    (!branches.is_empty()).then_some(figure)
}

fn shunts(view: &View<'_>) -> Option<Figure> {
    let layers =
        [("capacitors", BLUE, f64::max as fn(f64, f64) -> f64), ("reactors", SKY, f64::min)].map(
            |(name, colour, side)| {
                view.series(name, colour, |hour| {
                    hour.shunt_mvar.iter().map(|&mvar| side(mvar, 0.0)).sum()
                })
            },
        );
    if layers.iter().all(|layer| layer.is_zero()) {
        return None;
    }
    let chart =
        TimeChart { axis: "Injection (MVAr)", layers: layers.into(), ..TimeChart::default() };
    Some(Figure::new(
        "shunts",
        "Switched shunts",
        "What is in service, at 1 p.u.",
        chart.draw(view.timeline),
    ))
}
