//! A Python function as a loss, by way of a table: a fit would call it millions of times.

use cbla::Penalty;

pub struct Tabulated {
    name: String,
    /// (size, value), from size 0 up.
    points: Vec<(f64, f64)>,
    /// (size, slope): each chord's slope, at its middle.
    slopes: Vec<(f64, f64)>,
}

impl Tabulated {
    /// `None` with fewer than three points.
    pub fn new(name: String, points: Vec<(f64, f64)>) -> Option<Self> {
        let mut steepest = 0.0_f64;
        let chord = |pair: &[(f64, f64)]| {
            // Rounding must not make the slope fall. A true fall shows in the values.
            steepest = steepest.max((pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0));
            ((pair[0].0 + pair[1].0) / 2.0, steepest)
        };
        let slopes: Vec<_> = points.windows(2).map(chord).collect();
        (slopes.len() > 1).then_some(Self { name, points, slopes })
    }
}

/// The value and slope of the line through the two points around `x`.
fn interpolate(points: &[(f64, f64)], x: f64) -> (f64, f64) {
    let right = points.partition_point(|point| point.0 <= x).clamp(1, points.len() - 1);
    let ((x0, y0), (x1, y1)) = (points[right - 1], points[right]);
    let slope = (y1 - y0) / (x1 - x0);
    (y0 + slope * (x - x0), slope)
}

impl Penalty for Tabulated {
    fn value(&self, size: f64) -> f64 {
        interpolate(&self.points, size).0
    }

    fn derivatives(&self, size: f64) -> (f64, f64) {
        let (slope, curvature) = interpolate(&self.slopes, size);
        (slope.max(0.0), curvature)
    }

    fn describe(&self) -> String {
        self.name.clone()
    }
}
