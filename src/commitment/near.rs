//! The least change that makes a given dispatch hold under AC.
//!
//! It is the dispatch of the given commitment with each cost curve replaced by a multiple of
//! |output - given output|. The schedule then states what that dispatch really costs.

use std::sync::Arc;

use super::dispatch::{Scored, SolvedPeriod};
use super::problem::Problem;
use super::schedule::repair::{Cause, Move, Repair};
use super::{Duty, GivenDispatch, Instance, Schedule};
use crate::error::{Result, require};
use crate::grid::Curve;

/// A MWh of change costs this share of the shed price, so load is shed only as a last resort.
const CHANGE_PER_SHED_PRICE: f64 = 1e-3;
/// Less than this is what solvers leave of a zero.
const NOTICED_MW: f64 = 1e-3;

/// The output to stay near, by the problem's row and then period. `None` leaves it free.
pub(super) struct Targets(Vec<Vec<Option<f64>>>);

impl GivenDispatch {
    pub(super) fn targets(&self, instance: &Instance) -> Result<Targets> {
        let (periods, units) = (instance.hours(), instance.units.len());
        require!(
            self.p_mw.len() == periods && self.p_mw.iter().all(|p_mw| p_mw.len() == units),
            "the dispatch needs an output for each of the {units} generators in each of the {}",
            instance.horizon.length()
        );
        let of_unit = |row: usize| self.p_mw.iter().map(|p_mw| Some(p_mw[row])).collect();
        let mut targets: Vec<Vec<Option<f64>>> = (0..units).map(of_unit).collect();
        for (given, count, noun) in [
            (&self.storage_mw, instance.stores.len(), "stores"),
            (&self.link_sent_mw, instance.links.len(), "links"),
        ] {
            require!(
                given.is_empty()
                    || (given.len() == periods && given.iter().all(|mw| mw.len() == count)),
                "the dispatch needs an entry for each of the {count} {noun} in each period, or none"
            );
        }
        let path = |given: &[Vec<Option<f64>>], index: usize, sign: f64| {
            (0..periods).map(|period| Some(sign * given.get(period)?[index]?)).collect()
        };
        targets.extend((0..instance.stores.len()).map(|index| path(&self.storage_mw, index, 1.0)));
        for index in 0..instance.links.len() {
            targets.extend([path(&self.link_sent_mw, index, -1.0), vec![None; periods]]);
        }
        require!(
            targets.iter().flatten().flatten().all(|mw| mw.is_finite()),
            "the dispatch has NaN or Inf; give MW"
        );
        Ok(Targets(targets))
    }

    /// By period and row. Where none is stated, a unit is on where it has an output. One that can
    /// idle may have been on without, and is so if that is free or its rules ask for it.
    pub(super) fn commitment(&self, problem: &Problem<'_>) -> Vec<Vec<bool>> {
        if !self.on.is_empty() {
            return self.on.clone();
        }
        let pattern = |row: usize| -> Vec<bool> {
            let unit = &problem.units[row];
            let gives = |period: usize| self.p_mw[period][row].abs() > NOTICED_MW;
            if unit.duty != Duty::Scheduled || problem.is_harmless(row) {
                return unit.soonest(problem.periods);
            }
            let stated: Vec<bool> = (0..problem.periods).map(gives).collect();
            if unit.min_mw > 0.0 || unit.broken_rule(&stated).is_none() {
                return stated;
            }
            problem.nearest_pattern(row, |period, window| {
                if window.is_none() { 1e12 * f64::from(gives(period)) } else { 1.0 }
            })
        };
        let by_unit: Vec<_> = (0..problem.instance.units.len()).map(pattern).collect();
        (0..problem.periods).map(|period| by_unit.iter().map(|on| on[period]).collect()).collect()
    }
}

impl Targets {
    /// Makes change the problem's only cost.
    pub fn aim(&self, problem: &mut Problem<'_>) {
        let price = CHANGE_PER_SHED_PRICE * problem.shed_price;
        let distance = |target: &Option<f64>| match *target {
            Some(mw) => Curve::Piecewise(vec![(mw - 1.0, price), (mw, 0.0), (mw + 1.0, price)]),
            None => Curve::FREE,
        };
        for (unit, targets) in problem.units.iter_mut().zip(&self.0) {
            unit.set_costs(targets.iter().map(distance).collect());
        }
        problem.case.to_mut().generators.iter_mut().for_each(|unit| unit.reactive_cost = None);
    }

    /// By row and period, for the stores' first paths and the ramps' windows.
    pub fn outputs_mw(&self) -> Vec<Vec<f64>> {
        self.0.iter().map(|path| path.iter().map(|mw| mw.unwrap_or(0.0)).collect()).collect()
    }

    /// Puts the repair in place of the schedule's prices and binding limits, which are those of
    /// change and not of money.
    pub fn describe(&self, problem: &Problem<'_>, scored: &Scored, schedule: &mut Schedule) {
        let (period_h, outputs_mw) = (problem.period_h, scored.outputs_mw());
        let moved = |(row, (targets, outputs_mw)): (usize, (&Vec<Option<f64>>, &Vec<f64>))| {
            let sign = if row < problem.first_link_row() { 1.0 } else { -1.0 };
            let changes = targets
                .iter()
                .zip(outputs_mw)
                .filter_map(|(target, mw)| Some(sign * (mw - (*target)?)));
            let [up_mwh, down_mwh] = [1.0, -1.0].map(|side| {
                let changes = changes.clone().map(|mw| side * mw).filter(|&mw| mw > NOTICED_MW);
                changes.fold(0.0, |sum, mw| sum + period_h * mw)
            });
            (up_mwh + down_mwh > 0.0).then(|| Move {
                name: problem.case.generator_label(row),
                up_mwh,
                down_mwh,
            })
        };
        let mut moved: Vec<Move> =
            self.0.iter().zip(&outputs_mw).enumerate().filter_map(moved).collect();
        let size_mwh = |moved: &Move| moved.up_mwh + moved.down_mwh;
        moved.sort_by(|a, b| size_mwh(b).total_cmp(&size_mwh(a)));

        let (mut limits, price) = (Vec::<Cause>::new(), CHANGE_PER_SHED_PRICE * problem.shed_price);
        for (hour, number) in schedule.hours.iter_mut().zip(1..) {
            hour.price_per_mwh.clear();
            for binding in hour.binding.drain(..) {
                let known = limits.iter().position(|cause| cause.limit == binding.limit);
                let place = known.unwrap_or(limits.len());
                limits.extend(
                    known.is_none().then(|| Cause { limit: binding.limit, ..Cause::default() }),
                );
                limits[place].hours.push(number);
                limits[place].saving_mwh += period_h * binding.saving_per_h / price;
            }
        }
        limits.sort_by(|a, b| b.saving_mwh.total_cmp(&a.saving_mwh));
        let network = &problem.network;
        let lost_pu = |solved: &Arc<SolvedPeriod>| {
            let shunts = network
                .shunts
                .iter()
                .zip(&solved.dispatch.vm)
                .map(|(shunt, vm)| shunt.re * vm * vm);
            network.loss(&solved.dispatch.voltages()) + shunts.sum::<f64>()
        };
        schedule.near = Some(Repair {
            changed_mwh: moved.iter().fold(0.0, |sum, moved| sum + size_mwh(moved)),
            loss_mwh: period_h * network.base_mva * scored.periods.iter().map(lost_pu).sum::<f64>(),
            moved,
            limits,
        });
    }
}

impl Problem<'_> {
    /// A dispatch that was made at other costs, at this problem's.
    pub(super) fn repriced(&self, scored: &Scored) -> Scored {
        let reprice = |solved: &Arc<SolvedPeriod>| {
            let mut solved = SolvedPeriod::clone(solved);
            let (period, dispatch) = (solved.period, &mut solved.dispatch);
            let cost = |row: usize| {
                let reactive = self.case.generators[row].reactive_cost.as_ref();
                self.units[row].cost_in(period).at(dispatch.p_mw[row])
                    + reactive.map_or(0.0, |cost| cost.at(dispatch.q_mvar[row]))
            };
            dispatch.generation_cost =
                (0..self.units.len()).filter(|&row| scored.on[row][period]).map(cost).sum();
            Arc::new(solved)
        };
        self.scored(&scored.on, scored.periods.iter().map(reprice).collect())
    }
}
