//! What is odd about a usable case.

use super::{Case, Curve, Generator, Network};
use crate::error::note;

impl Case {
    /// Data of the file that is not modelled, then what was approximated on reading, then every
    /// rule applied to make the network solvable: stranded buses, a moved reference, zero
    /// impedances.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = [&self.lost_data[..], &self.reading_warnings].concat();
        match Network::new(self) {
            Ok(network) => {
                warnings.extend_from_slice(&network.warnings);
                self.note_jumpers(&mut warnings);
                self.note_dc_lines(&network, &mut warnings);
            }
            Err(error) => warnings.push(error.to_string()),
        }
        warnings
    }

    fn note_jumpers(&self, warnings: &mut Vec<String>) {
        let (usual_pu, shortest_pu) = (self.jumper_pu(), self.shortest_jumper_pu());
        let mut effect = format!("solved with x = {usual_pu:e} p.u.");
        if shortest_pu < usual_pu {
            effect += &format!(", or {shortest_pu:e} in a single power flow");
        }
        for (what, is_zero) in [("zero", true), ("near-zero", false)] {
            let jumpers = self.branches.iter().enumerate().filter(|(_, branch)| {
                branch.in_service
                    && branch.is_jumper(self.base_mva)
                    && (branch.r_pu == 0.0 && branch.x_pu == 0.0) == is_zero
            });
            let what = format!("{what} impedance in branch");
            note(warnings, &what, jumpers.map(|(row, _)| row + 1), &effect);
        }
    }

    fn note_dc_lines(&self, network: &Network, warnings: &mut Vec<String>) {
        let rows = self.bus_rows();
        let is_held = |bus: u64| network.roles[rows[&bus]].holds_voltage();
        for (effect, ends_are_held) in [
            ("held at the set point", true),
            ("held at the set point, without voltage control", false),
        ] {
            let lines = (1..).zip(&self.dc_lines).filter(|(_, line)| {
                line.in_service && (is_held(line.from_bus) && is_held(line.to_bus)) == ends_are_held
            });
            note(warnings, "DC line", lines.map(|(row, _): (usize, _)| row), effect);
        }
    }

    /// Traits of the costs and capabilities that matter to an optimiser alone.
    pub(crate) fn cost_warnings(&self) -> Vec<String> {
        let mut warnings = self.dispatch_warnings.clone();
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
