//! What the links carry.

use maud::html;

use super::View;
use crate::commitment::ScheduleHour;
use crate::report::page::{Figure, Section, figures, header, table};
use crate::report::plot::SERIES;
use crate::report::timeline::TimeChart;
use crate::report::words::{amount, counted, energy};

/// `None` if there is no link.
pub(super) fn section(view: &View<'_>) -> Option<Section> {
    let (names, hours) = (&view.schedule.links, &view.schedule.hours);
    let is_whole = |hour: &ScheduleHour| {
        [hour.link_sent_mw.len(), hour.link_received_mw.len()] == [names.len(); 2]
    };
    if names.is_empty() || !hours.iter().all(is_whole) {
        return None;
    }
    // Forward, backward, and lost.
    let totals_mwh = |row: usize| {
        let sum = |mw: &dyn Fn(&ScheduleHour) -> f64| {
            view.timeline.period_h * hours.iter().map(mw).sum::<f64>()
        };
        [
            sum(&|hour| hour.link_sent_mw[row].max(0.0)),
            sum(&|hour| (-hour.link_sent_mw[row]).max(0.0)),
            sum(&|hour| hour.link_sent_mw[row] - hour.link_received_mw[row]),
        ]
    };
    let mut links: Vec<(usize, [f64; 3])> =
        (0..names.len()).map(|row| (row, totals_mwh(row))).collect();
    links.sort_by(|(_, a), (_, b)| (b[0] + b[1]).total_cmp(&(a[0] + a[1])));
    let line = |(&(row, _), colour): (&(usize, _), _)| {
        view.series(&names[row], colour, |hour| hour.link_sent_mw[row])
    };
    let chart = TimeChart {
        axis: "Power (MW)",
        lines: links.iter().zip(SERIES).map(line).collect(),
        ..TimeChart::default()
    };
    let title = if links.len() > SERIES.len() {
        "What the busiest links send"
    } else {
        "What the links send"
    };
    let figure = Figure::new(
        "sent",
        title,
        "Below zero, the power goes the other way.",
        chart.draw(view.timeline),
    );
    let mut rows = vec![header(["link", "forward (MWh)", "backward (MWh)", "lost (MWh)"])];
    rows.extend(links.iter().map(|(row, totals_mwh)| {
        [names[*row].clone()].into_iter().chain(totals_mwh.map(amount)).collect()
    }));
    let [carried_mwh, lost_mwh] =
        [0..2, 2..3].map(|parts| links.iter().flat_map(|link| &link.1[parts.clone()]).sum());
    let answer = format!(
        "{} passes over {}, and {} is lost there.",
        energy(carried_mwh),
        counted(links.len(), "link"),
        energy(lost_mwh)
    );
    Some(Section {
        id: "links",
        title: "What the links carry",
        answer,
        body: html! { (figures([&figure])) (table(&rows)) },
    })
}
