//! The on/off chart: a row per unit and a column per hour.

use maud::html;

use super::page::Figure;
use super::plot::{BLUE, Drawing, LETTER_WIDTH, VERMILION, WIDTH, hour_ticks, legend, rounded};
use super::words::{dollars, shortened};
use crate::commitment::Schedule;

const OFF: &str = "#e6e6e6";
/// With more units than this, those that never switch are counted and not drawn.
const ALL_SHOWN_UP_TO: usize = 24;

/// The generator rows to draw, so that the charts of several schedules line up.
pub(crate) fn units_to_show(schedules: &[&Schedule]) -> Vec<usize> {
    let hours = || schedules.iter().flat_map(|schedule| &schedule.hours);
    let Some(first) = hours().next() else { return Vec::new() };
    let switches = |row: usize| hours().any(|hour| hour.on.get(row) != first.on.get(row));
    (0..first.on.len()).filter(|&row| first.on.len() <= ALL_SHOWN_UP_TO || switches(row)).collect()
}

impl Schedule {
    pub(crate) fn unit_name(&self, row: usize) -> String {
        self.generators.get(row).cloned().unwrap_or_else(|| format!("gen {}", row + 1))
    }

    /// Says how many units a chart of the `shown` ones leaves out.
    pub(crate) fn hidden_units(&self, shown: &[usize]) -> Option<String> {
        let hidden =
            self.hours.first()?.on.iter().enumerate().filter(|(row, _)| !shown.contains(row));
        let (on, off): (Vec<_>, Vec<_>) = hidden.partition(|(_, on)| **on == 1);
        (on.len() + off.len() > 0).then(|| {
            format!(
                "Not drawn: {} units that are always on, and {} that are always off.",
                on.len(),
                off.len()
            )
        })
    }
}

pub(crate) fn on_off_chart(schedule: &Schedule, title: &str, shown: &[usize]) -> Figure {
    let hours = &schedule.hours;
    let mut rows: Vec<(String, &str, Vec<bool>)> = shown
        .iter()
        .map(|&row| {
            (
                shortened(&schedule.unit_name(row), 18),
                BLUE,
                hours.iter().map(|hour| hour.on[row] == 1).collect(),
            )
        })
        .collect();
    rows.push((
        "load shed".into(),
        VERMILION,
        hours.iter().map(|hour| hour.shed_mw.iter().sum::<f64>() > 1e-3).collect(),
    ));

    let left = 14.0
        + LETTER_WIDTH * rows.iter().map(|row| row.0.chars().count()).max().unwrap_or(0) as f64;
    let (cell, pitch, top) = (
        (WIDTH - 10.0 - left) / hours.len() as f64,
        if rows.len() <= 12 { 24.0 } else { 15.0 },
        22.0,
    );
    let (x, bottom) = (|hour: f64| rounded(left + cell * hour), top + pitch * rows.len() as f64);
    let keys = [("on", BLUE), ("off", OFF), ("load is shed", VERMILION)]
        .map(|(name, colour)| (name.to_owned(), colour));
    let (keys, height) = legend(&keys, bottom + 54.0);
    let body = html! {
        @for (index, (name, colour, states)) in rows.iter().enumerate() {
            @let y = top + pitch * index as f64;
            text x=(left - 6.0) y=(y + pitch / 2.0 + 3.0) text-anchor="end" font-size="12" { (name) }
            @for (start, run) in states.chunk_by(|a, b| a == b).scan(0, |end, run| Some((std::mem::replace(end, *end + run.len()), run))) {
                rect x=(x(start as f64)) y=(y) width=(rounded(cell * run.len() as f64)) height=(pitch - 2.0) fill=(if run[0] { colour } else { OFF }) {}
            }
        }
        @for hour in (1..hours.len()).filter(|_| cell > 4.0) {
            line x1=(x(hour as f64)) x2=(x(hour as f64)) y1=(top) y2=(bottom) stroke="#fff" stroke-width="0.8" {}
        }
        @for hour in hour_ticks(hours.len()) {
            @for y in [top - 6.0, bottom + 13.0] { text x=(x(hour as f64 - 0.5)) y=(y) text-anchor="middle" font-size="12" { (hour) } }
        }
        text x=(x(hours.len() as f64 / 2.0)) y=(bottom + 31.0) text-anchor="middle" { "Hour" }
        (keys)
    };
    let hidden = schedule.hidden_units(shown).unwrap_or_default();
    let remark = format!(
        "${} under AC, {:.2} MWh shed. {hidden}",
        dollars(schedule.total_cost),
        schedule.shed_mwh
    );
    Figure::new("on-off", title, remark, Drawing { height, body })
}
