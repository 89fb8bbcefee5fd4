//! Cost curves, and the convex pieces that optimisers take them in.

use serde::{Deserialize, Serialize};

/// What a generator costs, in $.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cost {
    /// Paid at each start.
    pub startup: f64,
    /// Paid at each stop.
    pub shutdown: f64,
    /// Paid in each hour that it runs.
    pub running: Curve,
}

/// $/h as a function of output in MW (or MVAr).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Curve {
    /// Coefficients, the constant first.
    Polynomial(Vec<f64>),
    /// (output, cost) points by rising output; one may repeat. The end segments extend beyond them.
    Piecewise(Vec<(f64, f64)>),
}

/// A stretch of output at one marginal cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Piece {
    pub width_mw: f64,
    pub price: f64,
}

impl Cost {
    pub(crate) const FREE: Self = Self { startup: 0.0, shutdown: 0.0, running: Curve::FREE };
}

impl Curve {
    pub(crate) const FREE: Self = Self::Polynomial(Vec::new());
    /// The usual number of tangents to a polynomial.
    pub(crate) const TANGENTS: usize = 12;

    /// The cost of one hour at this output.
    pub fn at(&self, output: f64) -> f64 {
        match self {
            Self::Polynomial(terms) => Self::polynomial(terms, output)[0],
            Self::Piecewise(points) => {
                let points = without_repeated_ends(points);
                if points.len() < 2 {
                    return points.first().map_or(0.0, |p| p.1);
                }
                let right = points.partition_point(|p| p.0 < output).clamp(1, points.len() - 1);
                let (left, right) = (points[right - 1], points[right]);
                left.1 + slope(left, right) * (output - left.0)
            }
        }
    }

    /// The weighted sum of curves. It is exact if all are polynomials, or none is curved.
    pub(crate) fn blend(parts: &[(&Self, f64)]) -> Self {
        let (mut sums, mut outputs) = (Vec::new(), Vec::new());
        for (curve, weight) in parts {
            match curve {
                Self::Polynomial(terms) => {
                    sums.resize(sums.len().max(terms.len()), 0.0);
                    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
                }
                Self::Piecewise(points) => outputs.extend(points.iter().map(|point| point.0)),
            }
        }
        if outputs.is_empty() {
            return Self::Polynomial(sums);
        }
        outputs.sort_by(f64::total_cmp);
        outputs.dedup();
        let at = |mw: f64| (mw, parts.iter().map(|(curve, weight)| weight * curve.at(mw)).sum());
        Self::Piecewise(outputs.into_iter().map(at).collect())
    }

    /// The coefficients, if this is a polynomial of degree two or more.
    pub(crate) fn curved_terms(&self) -> Option<&[f64]> {
        match self {
            Self::Polynomial(terms) if terms.iter().skip(2).any(|&term| term != 0.0) => Some(terms),
            _ => None,
        }
    }

    /// A polynomial's value, and its first two derivatives.
    #[inline(always)]
    pub(crate) fn polynomial(terms: &[f64], output: f64) -> [f64; 3] {
        let (mut value, mut first, mut second) = (0.0, 0.0, 0.0);
        for term in terms.iter().rev() {
            second = second * output + 2.0 * first;
            first = first * output + value;
            value = value * output + term;
        }
        [value, first, second]
    }

    /// The curve's corners between two outputs, or evenly spaced points of a polynomial.
    fn points(&self, low: f64, high: f64, count: usize) -> Vec<(f64, f64)> {
        let mut outputs = vec![low];
        match self {
            Self::Piecewise(points) => {
                outputs.extend(points.iter().map(|p| p.0).filter(|&x| low < x && x < high));
            }
            _ if self.curved_terms().is_some() && low < high => {
                let step = (high - low) / (count - 1) as f64;
                outputs.extend((1..count - 1).map(|k| low + step * k as f64));
            }
            Self::Polynomial(_) => {}
        }
        outputs.extend((high > low).then_some(high));
        outputs.into_iter().map(|output| (output, self.at(output))).collect()
    }

    /// How far the curve rises above its convex envelope between two outputs, in $/h.
    pub(crate) fn non_convexity(&self, low: f64, high: f64) -> f64 {
        let points = self.points(low, high, Self::TANGENTS);
        let envelope = Self::Piecewise(lower_hull(&points));
        points.iter().map(|&(output, cost)| cost - envelope.at(output)).fold(0.0, f64::max)
    }

    /// Whether [`Self::convex_points`] is sure to lie on or under the curve.
    pub(crate) fn has_exact_underestimate(&self) -> bool {
        self.curved_terms().is_none_or(|terms| {
            // A parabola is either convex or above its chord.
            terms.iter().skip(3).all(|&term| term == 0.0)
        })
    }

    /// Corners of a convex piecewise-linear stand-in: tangents to a convex polynomial, and the
    /// convex envelope of anything else.
    pub(crate) fn convex_points(&self, low: f64, high: f64, tangents: usize) -> Vec<(f64, f64)> {
        let points = self.points(low, high, tangents);
        let hull = lower_hull(&points);
        let Some(terms) = self.curved_terms().filter(|_| hull.len() == tangents) else {
            return hull;
        };
        let crossings = points.windows(2).map(|pair| {
            let [(x0, y0), (x1, y1)] = [pair[0], pair[1]];
            let [s0, s1] = [x0, x1].map(|x| Self::polynomial(terms, x)[1]);
            let x = (x0 + (y0 - y1 + s1 * (x1 - x0)) / (s1 - s0)).clamp(x0, x1);
            (x, y0 + s0 * (x - x0))
        });
        let corners: Vec<_> =
            [points[0]].into_iter().chain(crossings).chain([points[tangents - 1]]).collect();
        lower_hull(&corners)
    }

    /// The stand-in's cost at `low`, and its pieces from there to `high` by rising price.
    pub(crate) fn pieces(&self, low: f64, high: f64, tangents: usize) -> (f64, Vec<Piece>) {
        let points = self.convex_points(low, high, tangents);
        let piece = |pair: &[(f64, f64)]| Piece {
            width_mw: pair[1].0 - pair[0].0,
            price: slope(pair[0], pair[1]),
        };
        (points[0].1, points.windows(2).map(piece).collect())
    }
}

fn without_repeated_ends(mut points: &[(f64, f64)]) -> &[(f64, f64)] {
    loop {
        points = match points {
            [first, second, ..] if first == second => &points[1..],
            [.., before, last] if before == last => &points[..points.len() - 1],
            _ => return points,
        };
    }
}

fn slope(left: (f64, f64), right: (f64, f64)) -> f64 {
    (right.1 - left.1) / (right.0 - left.0)
}

/// The lower convex hull of points sorted by x. Slopes that differ by rounding are merged.
pub(crate) fn lower_hull(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let mut hull: Vec<(f64, f64)> = Vec::with_capacity(points.len());
    for &point in points {
        if hull.last().is_some_and(|last| point.0 - last.0 < 1e-9) {
            continue;
        }
        while let [.., before, last] = hull[..] {
            let onward = slope(last, point);
            if slope(before, last) < onward - 1e-9 * onward.abs() {
                break;
            }
            hull.pop();
        }
        hull.push(point);
    }
    hull
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tangents_stay_just_under_a_parabola() {
        let curve = Curve::Polynomial(vec![1000.0, 2.0, 0.02]);
        let stand_in = Curve::Piecewise(curve.convex_points(10.0, 120.0, 12));
        for output in 10..=120 {
            let gap = curve.at(output.into()) - stand_in.at(output.into());
            // Tangents 10 MW apart miss by at most 0.02 * 5^2.
            assert!((-1e-9..=0.5 + 1e-9).contains(&gap), "{gap} at {output} MW");
        }
    }

    #[test]
    fn a_repeated_point_changes_nothing() {
        let points = [(10.0, 100.0), (20.0, 200.0), (30.0, 400.0)];
        let twice = Curve::Piecewise(points.into_iter().flat_map(|point| [point; 2]).collect());
        assert_eq!([0.0, 10.0, 20.0, 40.0].map(|mw| twice.at(mw)), [0.0, 100.0, 200.0, 600.0]);
        let once = Curve::Piecewise(points.to_vec());
        assert_eq!(twice.pieces(0.0, 40.0, 12), once.pieces(0.0, 40.0, 12));
    }

    #[test]
    fn a_dent_is_bridged_and_a_short_curve_extended() {
        let curve = Curve::Piecewise(vec![(10.0, 100.0), (20.0, 300.0), (30.0, 400.0)]);
        assert_eq!(curve.at(40.0), 500.0);
        assert_eq!(curve.non_convexity(10.0, 30.0), 50.0);
        assert_eq!(
            curve.pieces(10.0, 30.0, 12),
            (100.0, vec![Piece { width_mw: 20.0, price: 15.0 }])
        );
    }
}
