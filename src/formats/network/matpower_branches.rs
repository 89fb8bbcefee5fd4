//! `mpc.branch_detail`: what other formats know of a branch, and MATPOWER's has no column for.
//!
//! The buses' Gs and Bs include the end shunts, so that MATPOWER finds the same voltages.

use crate::grid::{Branch, Case, Complex};

pub(super) const FIELD: &str = "branch_detail";
pub(super) const COLUMNS: &str = "For cbla: Gf Bf Gt Bt (p.u., the branch's part of its buses' shunts), \
    parallel circuits, star bus (-1: none), rating after an outage (0: the largest)";
pub(super) const WIDTH: usize = 7;
const PLAIN: [f64; WIDTH] = [0.0, 0.0, 0.0, 0.0, 1.0, -1.0, 0.0];

/// One row for each branch, unless all are plain.
pub(super) fn details(case: &Case) -> Option<Vec<Vec<f64>>> {
    let row = |(branch, is_connected): (&Branch, bool)| {
        let [from, to] = if is_connected { branch.end_shunts() } else { [Complex::ZERO; 2] };
        let (circuits, star) =
            (branch.circuits() as f64, branch.star_bus.map_or(-1.0, |bus| bus as f64));
        vec![
            from.re,
            from.im,
            to.re,
            to.im,
            circuits,
            star,
            branch.emergency_rating_mva.unwrap_or(0.0),
        ]
    };
    let rows: Vec<Vec<f64>> =
        case.branches.iter().zip(case.connected_branches()).map(row).collect();
    rows.iter().any(|row| *row != PLAIN).then_some(rows)
}

/// On a refusal, the row at fault and the cause.
pub(super) fn apply(case: &mut Case, details: &[Vec<f64>]) -> Result<(), (usize, String)> {
    let count = case.branches.len();
    if details.len() != count {
        let cause = format!(
            "mpc.{FIELD} has {} rows for {count} branches; give one each, as {PLAIN:?} for a plain one",
            details.len()
        );
        return Err((0, cause));
    }
    for (row, (branch, values)) in case.branches.iter_mut().zip(details).enumerate() {
        let refuse = |cause: &str| Err((row, format!("row {} of mpc.{FIELD} {cause}", row + 1)));
        let [circuits, star, emergency_mva] = [values[4], values[5], values[6]];
        branch.star_bus =
            [branch.from_bus, branch.to_bus].into_iter().find(|&bus| bus as f64 == star);
        if !values.iter().all(|value| value.is_finite()) || emergency_mva < 0.0 {
            return refuse("has NaN, Inf or a negative rating; correct it");
        } else if circuits.fract() != 0.0
            || !(1.0..=Branch::MOST_CIRCUITS as f64).contains(&circuits)
        {
            return refuse(&format!(
                "has {circuits} circuits; give 1 to {}",
                Branch::MOST_CIRCUITS
            ));
        } else if branch.star_bus.is_none() && star != -1.0 {
            return refuse("has a star bus that is no end of its branch; give one of those, or -1");
        }
        branch.set_end_shunts([0, 2].map(|at| Complex::new(values[at], values[at + 1])));
        branch.parallel = (circuits > 1.0).then_some(circuits as usize);
        branch.emergency_rating_mva = (emergency_mva > 0.0).then_some(emergency_mva);
    }
    // A branch that was switched off in the file takes its shunts with it.
    let shunts = case.end_shunts_by_bus_mva(&vec![true; count]);
    for (bus, shunt) in case.buses.iter_mut().zip(shunts) {
        (bus.shunt_mw, bus.shunt_mvar) = (bus.shunt_mw - shunt.re, bus.shunt_mvar - shunt.im);
    }
    Ok(())
}
