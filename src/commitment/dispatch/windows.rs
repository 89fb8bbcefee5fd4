//! Meets the ramps with every period solved on its own.
//!
//! Each unit gets a path that its ramps allow, near an earlier dispatch. Neighbouring periods then
//! split the ramp that the path leaves spare, so any outputs within the windows meet the ramps.

use std::sync::Arc;

use super::evaluate::Evaluation;
use super::solved::{Fleet, SolvedPeriod, TOLERANCE_MW};
use crate::commitment::Commitment;
use crate::commitment::instance::unit::{Unit, Window};
use crate::commitment::problem::Problem;

/// With less than this many times the wanted reserve, it comes before any other use of a ramp.
const SCARCE_RESERVE: f64 = 2.0;

impl Problem<'_> {
    /// The outputs that windows are to lie around, by unit and period; and by period, whether any
    /// unit can do other things than in the similar dispatch. Such a unit answers the prices there.
    pub(super) fn wanted_outputs(&self, asked: Evaluation<'_>) -> (Vec<Vec<f64>>, Vec<bool>) {
        let mut is_changed = vec![false; self.periods];
        let path_mw = |(row, unit): (usize, &Unit)| {
            let Some(near) = asked.near else { return vec![0.0; self.periods] };
            let (windows, before) = (unit.windows(&asked.on[row]), unit.windows(&near.on[row]));
            let wanted_mw = |(period, solved): (usize, &Arc<SolvedPeriod>)| {
                if windows[period] == before[period] {
                    return solved.dispatch.p_mw[row];
                }
                is_changed[period] = true;
                let prices = self.unit_prices(solved, row);
                self.steady_subproblems()[row].solve(windows[period], prices).output.re
            };
            near.periods.iter().enumerate().map(wanted_mw).collect()
        };
        let answers_mw = self.units.iter().enumerate().map(path_mw).collect();
        (asked.planned_mw.map_or(answers_mw, <[_]>::to_vec), is_changed)
    }

    /// Each period's windows around outputs that are given by unit and then period. The ramps into a
    /// period that `has_rows` are left to those rows. Stores keep to their paths.
    pub(super) fn hold(
        &self,
        on: &Commitment,
        wanted_mw: Vec<Vec<f64>>,
        has_rows: impl Fn(usize) -> bool,
    ) -> Vec<Fleet> {
        let mut spare_mw: Vec<f64> =
            self.instance.reserve_mw.iter().map(|mw| -SCARCE_RESERVE * mw).collect();
        let mut units = Vec::new();
        for (row, ((unit, on), wanted_mw)) in self.units.iter().zip(on).zip(wanted_mw).enumerate() {
            let mut windows = unit.windows(on);
            if let Some(store) = self.store_at(row) {
                let held = store
                    .nearest_path_mw(self.instance.horizon, wanted_mw.clone())
                    .into_iter()
                    .map(Window::held_at);
                windows
                    .iter_mut()
                    .zip(held)
                    .for_each(|(window, held)| *window = window.map(|_| held));
            }
            let path_mw = nearest_path(unit, &windows, wanted_mw);
            for (period, window) in windows.iter().enumerate() {
                let Some(ceiling_mw) = window.and_then(|window| window.ceiling_mw) else {
                    continue;
                };
                let reach_mw = if period > 0 && on[period - 1] {
                    path_mw[period - 1] + unit.ramp_up_mw
                } else {
                    ceiling_mw
                };
                spare_mw[period] += ceiling_mw.min(reach_mw) - path_mw[period];
            }
            units.push((unit, windows, path_mw));
        }
        let mut held = vec![Fleet::new(); self.periods];
        for (unit, mut windows, path_mw) in units {
            if unit.has_ramps() {
                let periods = (1..self.periods).filter(|&period| !has_rows(period));
                split_spare_ramps(unit, &path_mw, &mut windows, periods, |period| {
                    spare_mw[period] < 0.0
                });
            }
            held.iter_mut().zip(windows).for_each(|(fleet, window)| fleet.push(window));
        }
        held
    }

    /// Whether these outputs lie within the windows, and leave the reserve.
    pub(super) fn admits(&self, period: usize, fleet: &Fleet, p_mw: &[f64]) -> bool {
        let running = || fleet.iter().zip(p_mw).filter_map(|(window, &mw)| Some(((*window)?, mw)));
        let reserve_mw: f64 =
            running().filter_map(|(window, mw)| Some(window.ceiling_mw? - mw)).sum();
        reserve_mw + 100.0 * TOLERANCE_MW >= self.instance.reserve_mw[period]
            && running().all(|(window, mw)| {
                (window.low_mw - mw).max(mw - window.high_mw) <= TOLERANCE_MW / 2.0
            })
    }
}

/// Outputs that meet the ramps. A step that is too large is eased on both sides: half by a
/// backward pass, and the rest by a forward one.
fn nearest_path(unit: &Unit, windows: &[Option<Window>], mut path_mw: Vec<f64>) -> Vec<f64> {
    let within = |window: Window, mw: f64| mw.min(window.high_mw).max(window.low_mw);
    path_mw
        .iter_mut()
        .zip(windows)
        .for_each(|(mw, window)| *mw = window.map_or(0.0, |window| within(window, *mw)));
    for period in (1..windows.len()).rev() {
        if let (Some(window), Some(_)) = (windows[period - 1], windows[period]) {
            let (mw, next_mw) = (path_mw[period - 1], path_mw[period]);
            let eased_mw = mw.clamp(next_mw - unit.ramp_up_mw, next_mw + unit.ramp_down_mw);
            path_mw[period - 1] = within(window, (mw + eased_mw) / 2.0);
        }
    }
    for period in 1..windows.len() {
        if let (Some(_), Some(window)) = (windows[period - 1], windows[period]) {
            let last_mw = path_mw[period - 1];
            path_mw[period] = within(
                window,
                path_mw[period].clamp(last_mw - unit.ramp_down_mw, last_mw + unit.ramp_up_mw),
            );
        }
    }
    path_mw
}

/// Each side gets a part of the spare ramp in proportion to the room that it could use, unless
/// the later one `needs_reserve`.
fn split_spare_ramps(
    unit: &Unit,
    path_mw: &[f64],
    windows: &mut [Option<Window>],
    later_periods: impl Iterator<Item = usize>,
    needs_reserve: impl Fn(usize) -> bool,
) {
    let share = |spare_mw: f64, room_mw: f64| {
        if room_mw > spare_mw.max(0.0) { spare_mw.max(0.0) / room_mw } else { 1.0 }
    };
    let shrink =
        |limit_mw: &mut f64, mw: f64, share: f64| *limit_mw = mw + share * (*limit_mw - mw);
    for period in later_periods {
        let [Some(earlier), Some(later)] = &mut windows[period - 1..=period] else { continue };
        let (from_mw, to_mw) = (path_mw[period - 1], path_mw[period]);
        let (rise_mw, mut ceiling_mw) =
            (to_mw - from_mw, later.ceiling_mw.unwrap_or(later.high_mw));
        if needs_reserve(period) && unit.holds_reserve() {
            ceiling_mw = ceiling_mw.min(from_mw + unit.ramp_up_mw).max(to_mw);
            earlier.low_mw = earlier.low_mw.max((ceiling_mw - unit.ramp_up_mw).min(from_mw));
        }
        let rising = share(unit.ramp_up_mw - rise_mw, ceiling_mw - earlier.low_mw - rise_mw);
        shrink(&mut earlier.low_mw, from_mw, rising);
        shrink(&mut ceiling_mw, to_mw, rising);
        later.high_mw = later.high_mw.min(ceiling_mw);
        later.ceiling_mw = later.ceiling_mw.and(Some(ceiling_mw));
        let falling = share(unit.ramp_down_mw + rise_mw, earlier.high_mw - later.low_mw + rise_mw);
        shrink(&mut earlier.high_mw, from_mw, falling);
        shrink(&mut later.low_mw, to_mw, falling);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Generator;
    use crate::random::Stream;

    #[test]
    fn any_outputs_within_the_windows_meet_the_ramps() {
        for seed in 0..200 {
            let draw = |number: u64| (Stream::new(seed).symmetric(number) + 1.0) / 2.0;
            let generator = Generator {
                in_service: true,
                p_min_mw: 20.0,
                p_max_mw: 100.0,
                ..Generator::default()
            };
            let unit = Unit {
                ramp_up_mw: 5.0 + 60.0 * draw(0),
                ramp_down_mw: 5.0 + 60.0 * draw(1),
                initially_on: true,
                initial_mw: Some(20.0 + 30.0 * draw(2)),
                ..Unit::of(&generator)
            };
            let on: Vec<bool> =
                (0..16).map(|period| period < 7 || draw(10 + period) > 0.2).collect();
            let mut windows = unit.windows(&on);
            let wanted = |(period, window): (u64, &Option<Window>)| {
                window.map_or(0.0, |own| {
                    own.low_mw + draw(50 + period).round() * (own.high_mw - own.low_mw)
                })
            };
            let path_mw = nearest_path(&unit, &windows, (0..).zip(&windows).map(wanted).collect());
            split_spare_ramps(&unit, &path_mw, &mut windows, 1..16, |period| period % 3 == 0);
            for pair in windows.windows(2) {
                let [Some(earlier), Some(later)] = pair else { continue };
                assert!(!earlier.is_empty() && !later.is_empty());
                assert!(later.ceiling_mw.unwrap() - earlier.low_mw <= unit.ramp_up_mw + 1e-9);
                assert!(earlier.high_mw - later.low_mw <= unit.ramp_down_mw + 1e-9);
            }
        }
    }
}
