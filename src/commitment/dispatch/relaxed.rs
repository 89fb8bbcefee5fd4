//! AC dispatches in which units may be partly on: the first centres, and a quick first schedule.

use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::commitment::problem::paths::Paths;
use crate::commitment::{Commitment, Duty};
use crate::control::Control;
use crate::grid::{Complex, Curve, lower_hull};
use crate::opf::{Dispatch, Effort, Offer, Period, Program};
use crate::parallel;

impl Problem<'_> {
    /// The cheapest dispatch of a period if each unit may be on by any share within the given
    /// bounds. Its output then costs the convex hull of running at each of those shares.
    pub fn solve_relaxed(
        &self,
        period: usize,
        shares: impl Fn(usize) -> (f64, f64),
        effort: Effort,
        control: &Control,
    ) -> Option<Dispatch> {
        let mut curves = Vec::new();
        for (row, unit) in self.units.iter().enumerate().filter(|&(row, _)| shares(row).1 > 1e-6) {
            let resting_mw = self.store_at(row).map(|_| self.resting_mw(row, period));
            let (low_mw, high_mw) = resting_mw.map_or(unit.limits_mw(period), |mw| (mw, mw));
            let (least, most) = shares(row);
            let points = unit.cost_in(period).convex_points(low_mw, high_mw, Curve::TANGENTS);
            let scaled =
                |share: f64| points.iter().map(move |&(mw, cost)| (share * mw, share * cost));
            let mut corners: Vec<_> = scaled(least).chain(scaled(most)).collect();
            corners.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
            let hull = lower_hull(&corners);
            curves.push((row, hull[0].0, hull[hull.len() - 1].0, most, Curve::Piecewise(hull)));
        }
        let offers = curves.iter().map(|(generator, low_mw, high_mw, share, cost)| Offer {
            generator: *generator,
            low_mw: *low_mw,
            high_mw: *high_mw,
            cost,
            reactive_cost: self.case.generators[*generator].reactive_cost.as_ref(),
            reactive_share: *share,
        });
        let mut program = Program::new([self.topology_in(period)]);
        let columns = Period::add(
            &mut program,
            self.rules(period),
            &self.instance.loads[period],
            offers.collect(),
            None,
        );
        program.solve(effort, control).map(|point| columns.read(&program, &point)).ok()
    }

    /// Each period with every available unit on, free of its minimum output.
    pub fn relax_all_periods(&self, effort: Effort, control: &Control) -> Vec<Option<Dispatch>> {
        let solve = |period: usize| {
            let shares = |row: usize| {
                self.units[row].forced(period).map_or((0.0, 1.0), |on| (on.into(), on.into()))
            };
            self.solve_relaxed(period, shares, effort, control)
        };
        parallel::map(0..self.periods, solve).collect()
    }

    /// Zeroes the prices under a share of the largest, and those at which a unit with no reactive
    /// limit would earn without end. Returns the largest.
    pub fn trim_prices(&self, prices: &mut [Complex], share: f64) -> f64 {
        let largest = prices.iter().map(|price| price.l1_norm()).fold(1e-6, f64::max);
        for (unit, bus) in self.case.generators.iter().zip(&self.network.generator_buses) {
            let Some(price) = bus.map(|bus| &mut prices[bus].im) else { continue };
            let limit_mvar = if *price > 0.0 { unit.q_max_mvar } else { unit.q_min_mvar };
            *price *= f64::from(limit_mvar.is_finite());
        }
        for part in prices.iter_mut().flat_map(|price| [&mut price.re, &mut price.im]) {
            *part *= f64::from(part.abs() > share * largest);
        }
        largest
    }

    /// Each unit's allowed pattern with the least sum of `distance(unit, period, window)` and the
    /// costs of switching.
    pub fn nearest_commitment(
        &self,
        distance: impl Fn(usize, usize, Option<Window>) -> f64,
    ) -> Commitment {
        let pattern =
            |row: usize| self.nearest_pattern(row, |period, window| distance(row, period, window));
        (0..self.units.len()).map(pattern).collect()
    }

    pub fn nearest_pattern(
        &self,
        row: usize,
        distance: impl Fn(usize, Option<Window>) -> f64,
    ) -> Vec<bool> {
        let unit = &self.units[row];
        let best = (unit.duty == Duty::Scheduled).then(|| Paths::new(unit, self.periods)).and_then(
            |paths| {
                paths.best(
                    &paths
                        .choices
                        .iter()
                        .map(|&(period, window)| distance(period, window))
                        .collect::<Vec<_>>(),
                )
            },
        );
        best.map_or_else(|| unit.soonest(self.periods), |best| best.1)
    }
}
