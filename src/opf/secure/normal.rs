//! Margins from Taylor slopes and a normal law.

use super::margins::Trial;
use super::operation::without_reactive_limits;
use super::sampling::{NEGLIGIBLE, Sampling};
use crate::powerflow::Response;

/// The part of an error from whose effect the slopes are taken.
const SMALL: f64 = 0.01;

impl Sampling<'_> {
    /// The baseline: first-order changes with no reactive limits, a normal law, and the risk split
    /// evenly among the limits that bind (Boole's inequality).
    pub fn normal_margins(&self, risk: f64) -> Trial {
        let (security, count) = (self.cutter.security, self.forecast.len());
        let (rows, point) = (
            &security.hazards.rows(self.cutter.operation.period).fitting,
            without_reactive_limits(self.cutter.point),
        );
        let small = |index: usize| {
            let mut disturbance = self.disturbance(rows[index]);
            disturbance.output_changes.iter_mut().for_each(|own| own.1 *= SMALL);
            disturbance.load_changes.iter_mut().for_each(|own| own.1 *= SMALL);
            disturbance
        };
        let mut moments = vec![(0.0, 0.0); count];
        self.solve_each(
            &Response::new(&security.hazards.network, &point),
            rows.len(),
            small,
            |_, excesses| {
                for ((own, excess), forecast) in
                    moments.iter_mut().zip(excesses).zip(&self.forecast)
                {
                    let change =
                        if forecast.is_finite() { (excess - forecast) / SMALL } else { 0.0 };
                    *own = (
                        own.0 + change / rows.len() as f64,
                        own.1 + change * change / rows.len() as f64,
                    );
                }
            },
        );
        let deviations = normal_quantile(risk / self.prices.len().max(1) as f64);
        let margin = |(mean, square): (f64, f64)| match mean
            + deviations * (square - mean * mean).max(0.0).sqrt()
        {
            margin if margin > 100.0 * NEGLIGIBLE => margin as f32,
            _ => f32::NEG_INFINITY,
        };
        Trial { draw: None, extras: moments.into_iter().map(margin).collect() }
    }
}

/// The z that a standard normal variable exceeds with this chance, to 4.5e-4 (Abramowitz and
/// Stegun, 26.2.23).
fn normal_quantile(chance: f64) -> f64 {
    let t = (-2.0 * chance.min(0.5).ln()).sqrt();
    t - (2.515517 + t * (0.802853 + t * 0.010328))
        / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
}

#[cfg(test)]
mod tests {
    #[test]
    pub fn normal_quantiles_match_the_tables() {
        for (chance, z) in [(0.5, 0.0), (0.05, 1.644854), (0.001, 3.090232)] {
            assert!((super::normal_quantile(chance) - z).abs() < 4.5e-4);
        }
    }
}
