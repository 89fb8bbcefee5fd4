//! A case's limits as linear constraints on the injections: (11) and (12).

use serde::Serialize;

use super::polytope::{Outcome, Polytope};
use super::{Direction, Model};
use crate::error::{Error, Result};
use crate::grid::{Case, Network};
use crate::random::Stream;

/// `A x <= b` and `lower <= x <= upper`, where x holds net injections in p.u.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Constraints {
    /// The name of each entry of x.
    pub features: Vec<String>,
    /// The name of each row, such as `vm_7_min`, and `vm_7_min_2` for its second piece.
    pub names: Vec<String>,
    /// The rows of A.
    pub a: Vec<Vec<f64>>,
    /// The right-hand sides.
    pub b: Vec<f64>,
    /// The lower edge of the sampled region.
    pub lower: Vec<f64>,
    /// The upper edge of the sampled region.
    pub upper: Vec<f64>,
    /// What is promised of a point that meets the rows, in words.
    pub guarantee: String,
}

pub(super) fn limit_name(quantity: &str, direction: Direction) -> String {
    format!("{quantity}_{}", if direction == Direction::Over { "max" } else { "min" })
}

impl Constraints {
    /// Limits that together leave no point of the region, none of which can be spared from that.
    /// It is empty if the constraints leave a point.
    pub fn clashing_limits(&self) -> Vec<String> {
        let limit_of = |row: usize| {
            let name = &self.names[row];
            let piece = name.rsplit_once('_').filter(|(_, last)| last.parse::<usize>().is_ok());
            piece.map_or(&name[..], |(limit, _)| limit)
        };
        // Any objective will do that has no ties.
        let objective: Vec<f64> =
            (0..self.features.len()).map(|k| Stream::new(0).symmetric(k as u64)).collect();
        let clash_among = |rows: Vec<usize>| match Polytope::new(self, rows).maximise(&objective) {
            Outcome::Clash(rows) => Some(rows),
            Outcome::Optimum(_) | Outcome::Stalled => None,
        };
        let mut rows = clash_among((0..self.b.len()).collect()).unwrap_or_default();
        // A deletion filter (Chinneck and Dravnieks, 1991).
        for spared in rows.clone() {
            let others: Vec<usize> =
                rows.iter().copied().filter(|&row| limit_of(row) != limit_of(spared)).collect();
            if others.len() < rows.len() {
                rows = clash_among(others).unwrap_or(rows);
            }
        }
        rows.sort_unstable();
        let mut limits: Vec<String> = rows.into_iter().map(|row| limit_of(row).into()).collect();
        limits.dedup();
        limits
    }

    /// An [`Error::NoSolution`] that names the limits that clash, if there are any.
    pub fn require_a_point(&self) -> Result<()> {
        Self::describe_clash(&self.clashing_limits())
            .map_or(Ok(()), |clash| Err(Error::NoSolution(clash)))
    }

    pub(crate) fn describe_clash(limits: &[String]) -> Option<String> {
        let cause = match limits {
            [] => return None,
            [limit] => format!("no point of the region meets {limit}"),
            limits => format!("the limits {} clash in this region", limits.join(", ")),
        };
        Some(format!("the constraints leave no point: {cause}; ease a limit, or change the region"))
    }
}

impl Model {
    /// One row for each piece of each approximation whose quantity has a limit on its side: an
    /// overestimate stays under the upper limit, and an underestimate above the lower one.
    pub fn constraints(&self, case: &Case) -> Result<Constraints> {
        let case = &*self.require_case(case)?;
        self.constraints_in(&Network::new(case)?)
    }

    pub(super) fn constraints_in(&self, network: &Network) -> Result<Constraints> {
        let open = (f64::NEG_INFINITY, f64::INFINITY);
        let range = |feature: usize| self.feature_ranges.get(feature).copied().unwrap_or(open);
        let (lower, upper) = (0..self.features.len()).map(range).unzip();
        let (features, guarantee) = (self.features.clone(), self.guarantee());
        let mut rows = Constraints { features, lower, upper, guarantee, ..Constraints::default() };
        for (one, quantity) in self.approximations.iter().zip(self.quantities_in(network)?) {
            let (limit, sign) =
                (one.direction.pick(quantity.limits(network)), one.direction.sign());
            if !limit.is_finite() {
                continue;
            }
            let name = limit_name(&one.quantity, one.direction);
            for (number, (intercept, slopes)) in (1..).zip(one.pieces()) {
                rows.names.push(if number == 1 {
                    name.clone()
                } else {
                    format!("{name}_{number}")
                });
                rows.a.push(slopes.iter().map(|slope| sign * slope + 0.0).collect());
                rows.b.push(sign * (limit - intercept));
            }
        }
        Ok(rows)
    }

    /// How many approximations get no row.
    pub(crate) fn count_without_limit(&self, constraints: &Constraints) -> usize {
        let names: std::collections::HashSet<&String> = constraints.names.iter().collect();
        let all = self.approximations.iter();
        all.filter(|one| !names.contains(&limit_name(&one.quantity, one.direction))).count()
    }

    pub(crate) fn guarantee(&self) -> String {
        let percent = |share: f64| format!("{}%", (1e8 * share).round() / 1e6);
        let not_at_optima =
            "Nothing is promised at an optimum; for that, fit with a risk at the optima.";
        let Some(risk) = self.risk.map(percent) else {
            return format!("The rows are not calibrated to any risk. {not_at_optima}");
        };
        let Some(test) = &self.at_optima else {
            let which = if self.joint { "some approximation" } else { "each approximation" };
            return format!(
                "At random points of the region, {which} is violated {risk} of the time. {not_at_optima}"
            );
        };
        format!(
            "At most {risk} of {} over these rows break a limit under AC, with {} confidence: {} of {} fresh ones did.",
            if test.custom_optimiser {
                "your optimiser's optima"
            } else {
                "the optima of random linear objectives"
            },
            percent(test.confidence),
            test.broken,
            test.optima
        )
    }
}
