//! Phase shifts that agree around every loop.

use std::f64::consts::TAU;

use super::elements::{End, Series};

/// The multiple of 360 degrees that is nearest to an angle.
pub(crate) fn nearest_whole_turns(angle_rad: f64) -> f64 {
    (angle_rad / TAU).round() * TAU
}

/// Shifts of 330 and -30 degrees are one transformer to the AC equations, but not to a model that
/// is linear in the angles. So each shift that closes a loop moves by whole turns, to be nearest
/// to the others around it. Returns each bus's angle from the shifts along a spanning tree.
pub(super) fn unwind(bus_count: usize, ends: &[End], series: &mut [Series]) -> Vec<f64> {
    let mut angles_rad = vec![0.0; bus_count];
    if series.iter().all(|series| series.shift_rad == 0.0) {
        return angles_rad;
    }
    let mut ends_by_bus = vec![Vec::new(); bus_count];
    ends.iter().enumerate().for_each(|(index, end)| ends_by_bus[end.bus].push(index));
    let mut seen = vec![false; bus_count];
    for root in 0..bus_count {
        let mut waiting = Vec::from_iter((!seen[root]).then_some(root));
        seen[root] = true;
        // Buses joined with no shift come first, so that a shifter closes each loop, not a line.
        let mut shifted = Vec::new();
        loop {
            while let Some(bus) = waiting.pop() {
                for &index in &ends_by_bus[bus] {
                    let other = ends[index].other_bus;
                    if series[index / 2].shift_rad != 0.0 {
                        shifted.push(index);
                    } else if !std::mem::replace(&mut seen[other], true) {
                        angles_rad[other] = angles_rad[bus];
                        waiting.push(other);
                    }
                }
            }
            let Some(index) = shifted.pop() else { break };
            let (end, sign) = (&ends[index], if index % 2 == 0 { 1.0 } else { -1.0 });
            if !std::mem::replace(&mut seen[end.other_bus], true) {
                angles_rad[end.other_bus] =
                    angles_rad[end.bus] - sign * series[index / 2].shift_rad;
                waiting.push(end.other_bus);
            }
        }
    }
    for (pair, series) in ends.chunks(2).zip(series) {
        let across = angles_rad[pair[0].bus] - angles_rad[pair[1].bus];
        series.shift_rad += nearest_whole_turns(across - series.shift_rad);
    }
    angles_rad
}
