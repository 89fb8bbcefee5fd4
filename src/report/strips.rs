//! A map of things against time: a named row for each, and a colour for each stretch of periods.

use std::ops::Range;

use maud::html;

use super::plot::{Drawing, Key, WIDTH, hour_ticks, legend, rounded};
use super::timeline::Timeline;
use super::words::shortened;

pub(super) const BLANK: &str = "#e6e6e6";
/// A map that tells periods apart by their values has no more columns than this.
pub(super) const MOST_COLUMNS: usize = 96;
const LETTER_WIDTH: f64 = 7.0;

pub(super) struct Strip {
    pub name: String,
    /// Periods, their colour, and what to say of them on hover.
    pub cells: Vec<(Range<usize>, &'static str, String)>,
}

pub(super) fn strips(
    timeline: Timeline,
    rows: &[Strip],
    keys: impl IntoIterator<Item = (String, &'static str)>,
) -> Drawing {
    let names: Vec<String> = rows.iter().map(|row| shortened(&row.name, 22)).collect();
    let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let left = 14.0 + LETTER_WIDTH * longest as f64;
    let hour_width = (WIDTH - 10.0 - left) / timeline.hours();
    let (pitch, top) = (if rows.len() <= 12 { 24.0 } else { 15.0 }, 22.0);
    let (x, bottom) =
        (|hour: f64| rounded(left + hour_width * hour), top + pitch * rows.len() as f64);
    let edge = |period: usize| x(period as f64 * timeline.period_h);
    let keys: Vec<Key> =
        keys.into_iter().map(|(name, colour)| Key::filled(&name, colour)).collect();
    let (keys, height) = legend(&keys, bottom + 54.0);
    let body = html! {
        @for (index, (row, name)) in rows.iter().zip(&names).enumerate() {
            @let y = top + pitch * index as f64;
            text x=(left - 6.0) y=(y + pitch / 2.0 + 3.0) text-anchor="end" font-size="12" { (name) }
            @for (span, colour, tip) in &row.cells {
                rect x=(edge(span.start)) y=(y) width=(rounded(edge(span.end) - edge(span.start))) height=(pitch - 2.0) fill=(colour) shape-rendering="crispEdges" {
                    title { (row.name) ", " (timeline.name(span.clone())) "\n" (tip) }
                }
            }
        }
        @for hour in (1..timeline.hours().ceil() as usize).filter(|_| hour_width > 4.0) {
            line x1=(x(hour as f64)) x2=(x(hour as f64)) y1=(top) y2=(bottom) stroke="#fff" stroke-width="0.8" pointer-events="none" {}
        }
        @for hour in hour_ticks(timeline.hours()) {
            @for y in [top - 6.0, bottom + 13.0] { text x=(x(hour as f64 - 0.5)) y=(y) text-anchor="middle" font-size="12" { (hour) } }
        }
        text x=(x(timeline.hours() / 2.0)) y=(bottom + 31.0) text-anchor="middle" { "Hour" }
        (keys)
    };
    Drawing { height, body }
}
