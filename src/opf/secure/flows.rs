//! A flow after a disturbance, in terms of a few flows before it.
//!
//! Losing a branch is like injecting its flows at its ends, so to first order
//! d|S'| = d|S| + sum of slope . dS_lost, where the slopes are the AC outage distribution factors.
//! That row reaches four buses, where one in the units' outputs reaches them all. It also follows
//! the flows wherever the units take them, so it holds for another commitment too. What it leaves
//! out, such as units that reach a reactive limit, is a residual in the units' outputs.

use super::cut::Cutter;
use super::examine::Aftermath;
use crate::grid::{Complex, End};
use crate::opf::equations::{FlowTerm, dot};
use crate::powerflow::Slopes;

impl Cutter<'_> {
    /// The first term is that of `end`, whose flow has these `slopes`.
    pub(super) fn flow_terms(
        &self,
        end: &End,
        after: &Aftermath,
        slopes: &Slopes,
    ) -> Vec<FlowTerm> {
        let (network, Aftermath { disturbance, depth, settled }) =
            (&self.security.hazards.network, after);
        let power = end.power(&settled.voltages);
        let slope_at =
            |bus: usize| Complex::new(slopes.by_active[bus], slopes.by_reactive[bus]) * depth;
        let factor = |lost: &End| 0.5 * (slope_at(lost.bus) - slope_at(lost.other_bus));
        let lost = || network.ends_of(&disturbance.branches);
        // |S'| is a cone. With t the change of each flow across its slope, its curve is at most
        // (sum of |factor|) (sum of |factor| t^2) / (2 |S'|), by Cauchy and Schwarz.
        let size = power.norm().max(f64::MIN_POSITIVE);
        let curvature = (1.0 + lost().map(|end| factor(end).norm()).sum::<f64>())
            / size.max(end.rating_pu.min(1.0));
        let term = |end: &End, slope: Complex, factor: Complex| {
            let across = Complex::I * factor * (curvature / factor.norm().max(1e-9)).sqrt();
            FlowTerm {
                end: *end,
                slope,
                across,
                centre: dot(across, end.power(&self.point.voltages)),
            }
        };
        let mut flows = vec![term(end, power / size, power / size)];
        flows.extend(lost().map(|end| term(end, slope_at(end.bus), factor(end))));
        flows
    }
}
