//! What is odd about a usable case.

use super::network::JUMPER_REACTANCE_PU;
use super::{Case, Curve, Generator, Network};
use crate::error::note;

impl Case {
    /// Everything that was dropped or approximated on reading, and every rule applied to make
    /// the network solvable: stranded buses, a moved reference, zero impedances.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.reading_warnings.clone();
        match Network::new(self) {
            Ok(network) => warnings.extend(network.warnings),
            Err(error) => warnings.push(error.to_string()),
        }
        let jumpers =
            self.branches.iter().enumerate().filter(|(_, branch)| {
                branch.in_service && branch.r_pu == 0.0 && branch.x_pu == 0.0
            });
        let effect = format!("solved with x = {JUMPER_REACTANCE_PU:e} p.u.");
        note(&mut warnings, "zero impedance in branch", jumpers.map(|(row, _)| row + 1), &effect);
        let dc_lines = self.dc_lines.iter().enumerate().filter(|(_, line)| line.in_service);
        let effect = "held at the set point, without voltage control";
        note(&mut warnings, "DC line", dc_lines.map(|(row, _)| row + 1), effect);
        warnings
    }

    /// Traits of the costs and capabilities that matter to an optimiser alone.
    pub(crate) fn cost_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut check = |what: &str, effect: &str, test: &dyn Fn(&Generator, &Curve) -> bool| {
            let found = self.generators.iter().enumerate().filter(|(_, unit)| {
                unit.in_service && unit.cost.as_ref().is_some_and(|cost| test(unit, &cost.running))
            });
            note(&mut warnings, what, found.map(|(row, _)| row + 1), effect);
        };
        check(
            "non-convex cost at generator",
            "costs are reported on the true curve, but the dispatch may not be the cheapest",
            &|unit, curve| {
                let (low, high) = (unit.p_min_mw, unit.p_max_mw);
                (high - low).is_finite()
                    && curve.non_convexity(low, high) > 1e-5 * curve.at(high).abs().max(1.0)
            },
        );
        check(
            "cost points short of Pmin to Pmax at generator",
            "the end segments are extended",
            &|unit, curve| match curve {
                Curve::Piecewise(points) if points.len() > 1 && unit.p_min_mw < unit.p_max_mw => {
                    points[0].0 > unit.p_min_mw + 1e-3
                        || points[points.len() - 1].0 < unit.p_max_mw - 1e-3
                }
                _ => false,
            },
        );
        check(
            "capability curve (PC1, PC2) at generator",
            "ignored; only the P and Q limits apply",
            &|unit, _| unit.further_columns[0] != unit.further_columns[1],
        );
        warnings
    }
}
