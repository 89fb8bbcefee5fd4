//! A case's limits as linear constraints on the injections: (11) and (12).

use serde::Serialize;

use super::{Direction, Model};
use crate::error::Result;
use crate::grid::{Case, Network};

/// `A x <= b` and `lower <= x <= upper`, where x holds net injections in p.u.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Constraints {
    /// The name of each entry of x.
    pub features: Vec<String>,
    /// The name of each row, such as `vm_7_min`.
    pub names: Vec<String>,
    /// The rows of A.
    pub a: Vec<Vec<f64>>,
    /// The right-hand sides.
    pub b: Vec<f64>,
    /// The lower edge of the sampled region.
    pub lower: Vec<f64>,
    /// The upper edge of the sampled region.
    pub upper: Vec<f64>,
}

impl Model {
    /// One row for each approximation whose quantity has a limit on its side: an overestimate
    /// stays under the upper limit, and an underestimate above the lower one.
    pub fn constraints(&self, case: &Case) -> Result<Constraints> {
        let case = &*self.require_case(case)?;
        let network = Network::new(case)?;
        let open = (f64::NEG_INFINITY, f64::INFINITY);
        let range = |feature: usize| self.feature_ranges.get(feature).copied().unwrap_or(open);
        let (lower, upper) = (0..self.features.len()).map(range).unzip();
        let mut rows =
            Constraints { features: self.features.clone(), lower, upper, ..Constraints::default() };
        for (one, quantity) in self.approximations.iter().zip(self.quantities_in(&network)?) {
            let (limit, sign) =
                (one.direction.pick(quantity.limits(&network)), one.direction.sign());
            if limit.is_finite() {
                let side = if one.direction == Direction::Over { "max" } else { "min" };
                rows.names.push(format!("{}_{side}", one.quantity));
                rows.a.push(one.coefficients.iter().map(|slope| sign * slope + 0.0).collect());
                rows.b.push(sign * (limit - one.intercept));
            }
        }
        Ok(rows)
    }
}
