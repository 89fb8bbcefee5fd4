//! AC dispatches in which units may be partly on: the first centres, and a quick first schedule.

use rayon::prelude::{IntoParallelIterator, ParallelIterator};

use crate::commitment::instance::unit::Window;
use crate::commitment::problem::Problem;
use crate::commitment::problem::paths::Paths;
use crate::commitment::{Commitment, Duty};
use crate::control::Control;
use crate::grid::{Complex, Curve, lower_hull};
use crate::opf::{Dispatch, Effort, Offer, Period, Program};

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
            let ((low_mw, high_mw), (least, most)) = (unit.limits_mw(period), shares(row));
            let points = unit.cost.convex_points(low_mw, high_mw, Curve::TANGENTS);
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
            reactive_share: *share,
        });
        let mut program = Program::new(&self.network, 1);
        let loads = &self.instance.loads[period];
        let columns = Period::add(
            &mut program,
            self.case,
            loads,
            offers.collect(),
            Some(self.shed_price),
            None,
        );
        program.solve(effort, control).map(|point| columns.read(&program, &point))
    }

    /// Each period with every available unit on, free of its minimum output.
    pub fn relax_all_periods(&self, effort: Effort, control: &Control) -> Vec<Option<Dispatch>> {
        let solve = |period: usize| {
            let shares = |row: usize| {
                self.units[row].forced(period).map_or((0.0, 1.0), |on| (on.into(), on.into()))
            };
            self.solve_relaxed(period, shares, effort, control)
        };
        (0..self.periods).into_par_iter().map(solve).collect()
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

    /// The commitment nearest to running each unit wherever a relaxation gives it output.
    pub fn round_up(&self, output_mw: impl Fn(usize, usize) -> f64) -> Commitment {
        let pattern = |row: usize| {
            let unit = &self.units[row];
            let forced =
                || (0..self.periods).map(|period| unit.forced(period).unwrap_or(true)).collect();
            if unit.duty != Duty::Scheduled {
                return forced();
            }
            let paths = Paths::new(unit, self.periods);
            let cost = |&(period, window): &(usize, Option<Window>)| {
                let used_mw = output_mw(row, period);
                let (low_mw, high_mw) =
                    window.map_or((0.0, 0.0), |window| (window.low_mw, window.high_mw));
                self.shed_price * ((used_mw - high_mw).max(0.0) + 0.2 * (low_mw - used_mw).max(0.0))
                    + window.map_or(0.0, |_| unit.cost.at(low_mw))
            };
            paths
                .best(&paths.choices.iter().map(cost).collect::<Vec<_>>())
                .map_or_else(forced, |best| best.1)
        };
        (0..self.units.len()).map(pattern).collect()
    }
}
