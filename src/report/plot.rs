//! A plot with two labelled axes, a few kinds of mark, and a legend.

use maud::{Markup, html};

use super::words::{shortened, tick};

// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub(crate) const BLUE: &str = "#0072b2";
pub(crate) const VERMILION: &str = "#d55e00";
pub(super) const SKY: &str = "#56b4e9";
pub(super) const ORANGE: &str = "#e69f00";
pub(super) const GREEN: &str = "#009e73";
pub(super) const PINK: &str = "#cc79a7";
pub(super) const PALE_BLUE: &str = "#bfe0f5";
pub(super) const SERIES: [&str; 7] = [BLUE, ORANGE, GREEN, PINK, SKY, "#f0e442", "#777777"];
pub(super) const INK: &str = "#222222";

/// Narrow, so that the text is still legible when a phone shrinks the picture.
pub(super) const WIDTH: f64 = 460.0;
const LETTER_WIDTH: f64 = 7.6;
const PLOT_HEIGHT: f64 = 220.0;

/// The inside of an SVG element, and its height.
pub(crate) struct Drawing {
    pub(super) height: f64,
    pub(super) body: Markup,
}

pub(crate) struct Axis {
    label: String,
    low: f64,
    high: f64,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Round ticks around all the finite values.
    pub fn around(label: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let (low, high) = finite
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = match high - low {
            span if span > 1e-9 * high.abs().max(1e-3) => (low, high),
            _ if low > high || low.abs() < 1e-9 => (0.0, 1.0),
            _ => (low - 0.05 * low.abs(), high + 0.05 * high.abs()),
        };
        let decade = 10_f64.powf(((high - low) / 5.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|k| k * decade)
            .into_iter()
            .find(|step| (high - low) / step <= 5.0)
            .unwrap_or(10.0 * decade);
        let (first, last) =
            ((low / step + 1e-9).floor() as i64, (high / step - 1e-9).ceil() as i64);
        let ticks =
            (first..=last).map(|k| (k as f64 * step, tick(k as f64 * step, step))).collect();
        Self { label: label.to_owned(), low: first as f64 * step, high: last as f64 * step, ticks }
    }

    /// Hour h covers h - 0.5 to h + 0.5.
    pub(super) fn hours(count: f64) -> Self {
        let ticks = hour_ticks(count).map(|hour| (hour as f64, hour.to_string())).collect();
        Self { label: "Hour".into(), low: 0.5, high: count + 0.5, ticks }
    }

    /// Name k stands at -k, so that the first is on top.
    pub(super) fn names(label: &str, names: &[String]) -> Self {
        let ticks =
            names.iter().enumerate().map(|(k, name)| (-(k as f64), shortened(name, 22))).collect();
        Self { label: label.to_owned(), low: 0.5 - names.len() as f64, high: 0.5, ticks }
    }

    pub fn range(&self) -> (f64, f64) {
        (self.low, self.high)
    }

    fn share(&self, value: f64) -> f64 {
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}

pub(super) fn hour_ticks(hours: f64) -> impl Iterator<Item = usize> {
    let count = hours.round() as usize;
    let step = [1, 2, 3, 6, 12]
        .into_iter()
        .find(|step| count / step <= 12)
        .unwrap_or(count.div_ceil(8 * 24) * 24);
    (step..=count).step_by(step)
}

pub(super) fn rounded(pixels: f64) -> f64 {
    (pixels * 10.0).round() / 10.0
}

pub(crate) struct Plot {
    x: Axis,
    y: Axis,
    left: f64,
    marks: Vec<Markup>,
    legend: Vec<Key>,
}

const TOP: f64 = 12.0;
const RIGHT: f64 = WIDTH - 26.0;

impl Plot {
    pub fn new(x: Axis, y: Axis) -> Self {
        let longest = y.ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0);
        Self {
            x,
            y,
            left: 30.0 + LETTER_WIDTH * longest as f64,
            marks: Vec::new(),
            legend: Vec::new(),
        }
    }

    fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (
            rounded(self.left + self.x.share(x) * (RIGHT - self.left)),
            rounded(TOP + (1.0 - self.y.share(y)) * PLOT_HEIGHT),
        )
    }

    pub fn key(&mut self, name: &str, colour: &'static str) {
        self.legend.push(Key::filled(name, colour));
    }

    pub(super) fn line_key(&mut self, name: &str, colour: &'static str, dashed: bool) {
        self.legend.push(Key { dashed: Some(dashed), ..Key::filled(name, colour) });
    }

    /// An unseen box with a text on hover. It ends at the axes.
    pub(super) fn hover(&mut self, corner: (f64, f64), opposite: (f64, f64), text: &str) {
        let ((x0, y0), (x1, y1)) = (self.at(corner), self.at(opposite));
        let (width, height) = (rounded((x1 - x0).abs()), rounded((y1 - y0).abs()));
        self.marks.push(html! {
            rect.hover x=(x0.min(x1)) y=(y0.min(y1)) width=(width) height=(height) fill-opacity="0" { title { (text) } }
        });
    }

    fn path(&self, points: impl IntoIterator<Item = (f64, f64)>) -> String {
        let mut points: Vec<_> = points.into_iter().map(|point| self.at(point)).collect();
        points.dedup();
        points.iter().map(|(x, y)| format!("{x},{y}")).collect::<Vec<_>>().join(" ")
    }

    pub(super) fn area(&mut self, outline: impl IntoIterator<Item = (f64, f64)>, colour: &str) {
        self.marks.push(html! { polygon points=(self.path(outline)) fill=(colour) {} });
    }

    pub fn bar(&mut self, corner: (f64, f64), opposite: (f64, f64), colour: &str) {
        let ((x0, y0), (x1, y1)) = (self.at(corner), self.at(opposite));
        if x0 != x1 && y0 != y1 {
            let (width, height) = (rounded((x1 - x0).abs()), rounded((y1 - y0).abs()));
            self.marks.push(html! { rect x=(x0.min(x1)) y=(y0.min(y1)) width=(width) height=(height) fill=(colour) {} });
        }
    }

    pub fn line(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        dashed: bool,
    ) {
        let dashes = dashed.then_some("5 4");
        self.marks.push(html! { polyline points=(self.path(points)) fill="none" stroke=(colour) stroke-width="1.8" stroke-dasharray=[dashes] {} });
    }

    pub fn dots(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        radius: f64,
    ) {
        self.marks.push(html! {
            g fill=(colour) fill-opacity="0.75" {
                @for (x, y) in points.into_iter().map(|point| self.at(point)) { circle cx=(x) cy=(y) r=(radius) {} }
            }
        });
    }

    /// Text beside a point, on the side that has room.
    pub fn note(&mut self, point: (f64, f64), text: &str) {
        let (x, y) = self.at(point);
        let (x, anchor) = if x + LETTER_WIDTH * text.len() as f64 > WIDTH - 8.0 {
            (x - 6.0, "end")
        } else {
            (x + 6.0, "start")
        };
        self.marks.push(html! { text x=(x) y=((y - 5.0).max(TOP + 10.0)) text-anchor=(anchor) font-size="12" { (text) } });
    }

    pub fn finish(self) -> Drawing {
        let bottom = TOP + PLOT_HEIGHT;
        let (legend, height) = legend(&self.legend, bottom + 62.0);
        let body = html! {
            @for (value, label) in &self.y.ticks {
                @let y = self.at((0.0, *value)).1;
                line x1=(self.left) x2=(RIGHT) y1=(y) y2=(y) stroke="#e3e3e3" {}
                text x=(self.left - 6.0) y=(y + 4.0) text-anchor="end" { (label) }
            }
            @for (value, label) in &self.x.ticks {
                @let x = self.at((*value, 0.0)).0;
                line x1=(x) x2=(x) y1=(bottom) y2=(bottom + 4.0) stroke=(INK) {}
                text x=(x) y=(bottom + 18.0) text-anchor="middle" { (label) }
            }
            @for mark in &self.marks { (mark) }
            path d={ "M" (self.left) "," (TOP) "V" (bottom) "H" (RIGHT) } fill="none" stroke=(INK) {}
            text x=((self.left + RIGHT) / 2.0) y=(bottom + 38.0) text-anchor="middle" { (self.x.label) }
            text transform={ "translate(14," (TOP + PLOT_HEIGHT / 2.0) ") rotate(-90)" } text-anchor="middle" { (self.y.label) }
            (legend)
        };
        Drawing { height, body }
    }
}

pub(super) struct Key {
    name: String,
    colour: &'static str,
    /// `None` for a filled mark, and else whether its line is dashed.
    dashed: Option<bool>,
}

impl Key {
    pub fn filled(name: &str, colour: &'static str) -> Self {
        Self { name: shortened(name, 48), colour, dashed: None }
    }
}

/// Keys that flow in lines from `top` down, and the height that the picture then needs.
pub(super) fn legend(keys: &[Key], top: f64) -> (Markup, f64) {
    let (mut x, mut y, mut placed) = (8.0, top, Vec::new());
    for Key { name, colour, dashed } in keys {
        let width = 34.0 + (LETTER_WIDTH - 0.5) * name.chars().count() as f64;
        if x > 8.0 && x + width > WIDTH {
            (x, y) = (8.0, y + 19.0);
        }
        placed.push(html! {
            @match dashed {
                None => rect x=(rounded(x)) y=(y - 10.0) width="12" height="12" fill=(colour) {},
                Some(dashed) => path d={ "M" (rounded(x)) "," (y - 4.0) "h13" } stroke=(colour) stroke-width="2" stroke-dasharray=[dashed.then_some("5 3")] {},
            }
            text x=(rounded(x + 17.0)) y=(y + 1.0) { (name) }
        });
        x += width;
    }
    (html! { @for key in placed { (key) } }, if keys.is_empty() { top - 14.0 } else { y + 10.0 })
}
