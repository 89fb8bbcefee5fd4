//! How much reserve there is.

use super::View;
use crate::commitment::Duty;
use crate::report::page::{Figure, Section, figures};
use crate::report::plot::{BLUE, INK, PALE_BLUE, SKY, VERMILION};
use crate::report::strips::BLANK;
use crate::report::timeline::{Series, TimeChart};
use crate::report::words::amount;

const NOTICED_MW: f64 = 0.01;

/// `None` if the schedule states none.
pub(super) fn held(view: &View<'_>) -> Option<Series> {
    Some(view.series("spinning reserve", SKY, |hour| hour.reserve_mw)).filter(|own| !own.is_zero())
}

pub(super) fn section(view: &View<'_>) -> Option<Section> {
    let (timeline, held) = (view.timeline, held(view)?);
    let required = (view.instance)
        .map(|own| timeline.series("required", VERMILION, |period| own.reserve_mw[period]))
        .filter(|own| !own.is_zero());
    let largest = view
        .series("largest unit's output", INK, |hour| hour.p_mw.iter().copied().fold(0.0, f64::max));
    let under = |other: &Series, margin_mw: f64| {
        held.values.iter().zip(&other.values).filter(|(own, mw)| **own < **mw + margin_mw).count()
    };
    let [(period, least_mw), (_, most_mw)] = held.extremes();
    let mut answer = format!(
        "Running units can add between {} MW, in {}, and {} MW.",
        amount(least_mw),
        timeline.name(period..period + 1),
        amount(most_mw)
    );
    answer += &match required.as_ref().map(|own| (under(own, -NOTICED_MW), under(own, NOTICED_MW)))
    {
        Some((0, 0)) => " That is always more than is required.".into(),
        Some((0, tight)) => format!(
            " The requirement is always met, with none to spare in {}.",
            timeline.count(tight)
        ),
        Some((short, _)) => {
            format!(" That is short of the requirement in {}.", timeline.count(short))
        }
        None if view.instance.is_some() => " None is required.".into(),
        None => String::new(),
    };
    answer += &match under(&largest, -NOTICED_MW) {
        0 => " It is never less than the largest unit's output.".into(),
        periods => {
            format!(" In {}, it is less than the largest unit's output.", timeline.count(periods))
        }
    };
    let chart = TimeChart {
        axis: "Power (MW)",
        layers: vec![held],
        lines: required.into_iter().collect(),
        dashed: vec![largest],
        ..TimeChart::default()
    };
    let remark = "What running units can add within their limits and ramps. Renewables hold none.";
    let charts = [Figure::new("reserve", "Spinning reserve", remark, chart.draw(timeline))];
    let charts = charts.into_iter().chain(idle_capacity(view)).collect::<Vec<_>>();
    Some(Section {
        id: "reserve",
        title: "How much reserve there is",
        answer,
        body: figures(&charts),
    })
}

/// The capacity of all but renewables: in use, running and unused, and off.
fn idle_capacity(view: &View<'_>) -> Option<Figure> {
    let units = &view.instance?.units;
    let rows: Vec<usize> = (0..units.len())
        .filter(|&row| {
            !units[row].is_profiled()
                && units[row].duty != Duty::Unavailable
                && units[row].max_mw > 0.0
        })
        .collect();
    if rows.iter().any(|&row| units[row].max_mw.is_infinite()) {
        return None;
    }
    let layer = |name: &str, colour, part: fn(bool, f64, f64) -> f64| {
        view.series(name, colour, |hour| {
            rows.iter().map(|&row| part(hour.on[row] == 1, hour.p_mw[row], units[row].max_mw)).sum()
        })
    };
    let layers = vec![
        layer("in use", BLUE, |_, mw, _| mw),
        layer("running, unused", PALE_BLUE, |on, mw, max_mw| if on { max_mw - mw } else { 0.0 }),
        layer("off", BLANK, |on, _, max_mw| if on { 0.0 } else { max_mw }),
    ];
    let chart = TimeChart { axis: "Capacity (MW)", layers, ..TimeChart::default() };
    let remark = "Of the units in service, without renewables, and whatever their ramps.";
    Some(Figure::new("capacity", "Capacity", remark, chart.draw(view.timeline)))
}
