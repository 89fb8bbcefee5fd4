//! What the package's `repair!` changes in a thermal unit whenever it reads a file.

use super::entry::Entry;

/// A price for a time step may fall by this much from one segment to the next.
const PRICE_TOLERANCE: f64 = 1e-5;

/// Raises each segment's price to that of the one before. The points are (MW, $/h).
pub(super) fn cost_curve(entry: Entry<'_>, points: &mut [(f64, f64)]) {
    let (stated, tolerance) = (points.to_vec(), PRICE_TOLERANCE / entry.file.horizon.period_h);
    let (mut least_price, mut added) = (f64::NEG_INFINITY, 0.0);
    for (pair, point) in stated.windows(2).zip(&mut points[1..]) {
        let width_mw = pair[1].0 - pair[0].0;
        let price = (pair[1].1 - pair[0].1) / width_mw;
        if price < least_price - tolerance {
            added += (least_price - price) * width_mw;
        } else {
            least_price = price;
        }
        point.1 += added;
    }
    if added > 0.0 {
        entry.note(
            "'Production cost curve ($)' of",
            "it is not convex, so its later prices are raised, as in the package",
        );
    }
}

/// Makes each category, (hours off, $), a step later than the one before, and no cheaper.
pub(super) fn startup_categories(entry: Entry<'_>, categories: &mut [(f64, f64)]) {
    for colder in 1..categories.len() {
        let ((hotter_h, hotter_cost), (delay_h, cost)) =
            (categories[colder - 1], &mut categories[colder]);
        if *delay_h <= hotter_h {
            *delay_h = hotter_h + entry.file.horizon.period_h;
            entry.note(
                "'Startup delays (h)' of",
                "they do not rise, so the later ones are raised, as in the package",
            );
        }
        if *cost < hotter_cost {
            *cost = hotter_cost;
            entry.note(
                "'Startup costs ($)' of",
                "they fall, so the later ones are raised, as in the package",
            );
        }
    }
}

pub(super) fn startup_limit_mw(entry: Entry<'_>, limit_mw: f64, min_mw: f64) -> f64 {
    if limit_mw < min_mw {
        entry.note(
            "'Startup limit (MW)' of",
            "it is under the minimum output, and is raised to that, as in the package",
        );
    }
    limit_mw.max(min_mw)
}
