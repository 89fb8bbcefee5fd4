//! A schedule's periods along an axis of hours, and charts of values over them.

use std::ops::Range;

use super::plot::{Axis, Drawing, Plot};
use super::words::{amount, counted, ranges};

/// Beyond this many periods, a chart shows the means of several.
const MOST_STEPS: usize = 200;

#[derive(Clone, Copy)]
pub(super) struct Timeline {
    pub periods: usize,
    pub period_h: f64,
}

impl Timeline {
    pub fn hours(self) -> f64 {
        self.periods as f64 * self.period_h
    }

    pub fn noun(self) -> &'static str {
        if self.period_h == 1.0 { "hour" } else { "period" }
    }

    /// As `3 hours`.
    pub fn count(self, periods: usize) -> String {
        counted(periods, self.noun())
    }

    /// As `hour 7`, `hours 7 to 9` or `period 26 (06:15)`, timed from the start.
    pub fn name(self, span: Range<usize>) -> String {
        let numbers = match span.len() {
            1 => format!("{} {}", self.noun(), span.end),
            _ => format!("{}s {} to {}", self.noun(), span.start + 1, span.end),
        };
        let minutes = (60.0 * self.period_h * span.start as f64).round() as usize;
        match self.period_h {
            1.0 => numbers,
            _ => format!("{numbers} ({:02}:{:02})", minutes / 60, minutes % 60),
        }
    }

    /// The periods, from 0, as `1-4, 9`.
    pub fn list(self, periods: impl IntoIterator<Item = usize>) -> String {
        ranges(periods.into_iter().map(|period| period + 1))
    }

    /// At most `most` stretches that cover the periods.
    pub fn spans(self, most: usize) -> Vec<Range<usize>> {
        let length = self.periods.div_ceil(most).max(1);
        (0..self.periods)
            .step_by(length)
            .map(|start| start..self.periods.min(start + length))
            .collect()
    }

    pub fn series(
        self,
        name: impl Into<String>,
        colour: &'static str,
        value: impl Fn(usize) -> f64,
    ) -> Series {
        Series { name: name.into(), colour, values: (0..self.periods).map(value).collect() }
    }
}

/// A value for each period.
pub(super) struct Series {
    pub name: String,
    pub colour: &'static str,
    pub values: Vec<f64>,
}

impl Series {
    pub fn is_zero(&self) -> bool {
        self.values.iter().all(|value| value.abs() < 1e-3)
    }

    pub fn sum(&self) -> f64 {
        self.values.iter().sum()
    }

    /// The first period with the least value, and the first with the greatest.
    pub fn extremes(&self) -> [(usize, f64); 2] {
        [1.0, -1.0].map(|sign| {
            let all = self.values.iter().copied().enumerate();
            all.min_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1))).unwrap_or_default()
        })
    }

    fn means(&self, spans: &[Range<usize>]) -> Vec<f64> {
        let mean =
            |span: &Range<usize>| self.values[span.clone()].iter().sum::<f64>() / span.len() as f64;
        spans.iter().map(mean).collect()
    }
}

/// Layers and lines over time, with all their values on hover.
#[derive(Default)]
pub(super) struct TimeChart {
    /// As `Power (MW)`.
    pub axis: &'static str,
    /// Stacked from zero, up and down. Those that are zero throughout are left out.
    pub layers: Vec<Series>,
    /// The name of a shaded range, and its lower and upper edge.
    pub band: Option<(&'static str, [Series; 2])>,
    pub lines: Vec<Series>,
    pub dashed: Vec<Series>,
    /// In place of the range of all the values.
    pub range: Option<[f64; 2]>,
    /// A further line for each period's values.
    pub notes: Vec<String>,
}

impl TimeChart {
    pub fn draw(mut self, timeline: Timeline) -> Drawing {
        self.layers.retain(|layer| !layer.is_zero());
        let spans = timeline.spans(MOST_STEPS);
        let x = |edge: usize| 0.5 + edge as f64 * timeline.period_h;
        let steps = |values: &[f64]| -> Vec<(f64, f64)> {
            let step = |(span, &y): (&Range<usize>, &f64)| [(x(span.start), y), (x(span.end), y)];
            spans.iter().zip(values).flat_map(step).collect()
        };
        let mut areas: Vec<(&str, [Vec<f64>; 2])> = Vec::new();
        for side in [f64::max, f64::min] {
            let mut top = vec![0.0; spans.len()];
            for layer in &self.layers {
                let base = top.clone();
                top.iter_mut().zip(layer.means(&spans)).for_each(|(top, y)| *top += side(y, 0.0));
                areas.extend((base != top).then(|| (layer.colour, [base, top.clone()])));
            }
        }
        let band = self.band.iter().map(|(_, edges)| edges);
        areas.extend(
            band.clone()
                .map(|edges| (edges[0].colour, edges.each_ref().map(|edge| edge.means(&spans)))),
        );
        let lines = || self.lines.iter().chain(&self.dashed);
        let drawn = areas.iter().flat_map(|area| area.1.concat());
        let drawn = drawn.chain(lines().flat_map(|line| line.means(&spans)));
        let values: Vec<f64> = self.range.map_or_else(|| drawn.collect(), Vec::from);
        let mut plot = Plot::new(Axis::hours(timeline.hours()), Axis::around(self.axis, values));

        for (colour, [low, high]) in &areas {
            plot.area(steps(high).into_iter().chain(steps(low).into_iter().rev()), colour);
        }
        self.layers.iter().for_each(|layer| plot.key(&layer.name, layer.colour));
        self.band.iter().for_each(|(name, edges)| plot.key(name, edges[0].colour));
        for (index, line) in lines().enumerate() {
            let is_dashed = index >= self.lines.len();
            plot.line(steps(&line.means(&spans)), line.colour, is_dashed);
            plot.line_key(&line.name, line.colour, is_dashed);
        }
        let all = self
            .layers
            .iter()
            .rev()
            .chain(band.flat_map(|edges| edges.iter().rev()))
            .chain(lines());
        let all: Vec<(&str, Vec<f64>)> = all.map(|own| (&*own.name, own.means(&spans))).collect();
        for (index, span) in spans.iter().enumerate() {
            let mean = if span.len() > 1 { ", on average" } else { "" };
            let mut tip = format!("{}, {}{mean}", self.axis, timeline.name(span.clone()));
            all.iter()
                .for_each(|(name, means)| tip += &format!("\n{name}: {}", amount(means[index])));
            let note =
                self.notes.get(span.start).filter(|note| span.len() == 1 && !note.is_empty());
            note.into_iter().for_each(|note| tip += &format!("\n{note}"));
            plot.hover((x(span.start), f64::MIN), (x(span.end), f64::MAX), &tip);
        }
        plot.finish()
    }
}
