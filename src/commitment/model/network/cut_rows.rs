//! Benders cuts as rows. A fitted row moves with its centre, and could let the MILP propose the same
//! units again; these rows stay for as long as the pool keeps their cuts.

use std::collections::VecDeque;

use super::Formulation;
use crate::commitment::cuts::Cut;
use crate::milp::Linear;

/// One period's: those that were the pool's newest at the start of a round.
#[derive(Default)]
pub(super) struct CutRows {
    /// Each with its row in the current formulation.
    cuts: Vec<(Cut, Option<usize>)>,
    /// Rows whose cuts have given way, or left the pool.
    outdated: Vec<usize>,
}

impl CutRows {
    pub fn follow(&mut self, pool: &VecDeque<Cut>) {
        self.cuts.retain_mut(|(cut, row)| {
            let floor = pool.iter().find(|kept| kept.id == cut.id).map(|kept| kept.floor);
            if floor != Some(cut.floor) {
                self.outdated.extend(row.take());
            }
            floor.inspect(|&floor| cut.floor = floor).is_some()
        });
        let newest =
            pool.back().filter(|newest| self.cuts.last().is_none_or(|(cut, _)| cut.id < newest.id));
        self.cuts.extend(newest.map(|cut| (cut.clone(), None)));
    }

    /// For a fresh formulation.
    pub fn unplace(&mut self) {
        self.outdated.clear();
        self.cuts.iter_mut().for_each(|(_, row)| *row = None);
    }

    pub fn place(&mut self, milp: &mut Formulation<'_>, period: usize) {
        self.outdated.drain(..).for_each(|row| milp.model.retire(row..row + 1));
        for (cut, row) in self.cuts.iter_mut().filter(|(_, row)| row.is_none()) {
            *row = Some(milp.model.row_count());
            // The row is in MW at the cut's highest price.
            let scale = cut.prices.highest.max(1e-3).min(milp.problem.shed_price);
            let (earned, missed) = (earnings(cut, milp, period), milp.slack(period, scale));
            milp.model.at_most(cut.floor / scale, &earned * scale.recip() + missed);
        }
    }
}

/// The left side of a cut. Each running unit gives the reactive power that earns most.
fn earnings(cut: &Cut, milp: &Formulation<'_>, period: usize) -> Linear {
    let (problem, prices) = (milp.problem, &cut.prices);
    let at_bus = |bus: usize| {
        milp.generation(period, bus) * prices.by_bus[bus].re
            + milp.shed(period, bus) * prices.of_shedding(problem, period, bus)
    };
    let of_unit = |(row, bus): (usize, &Option<usize>)| {
        let (unit, generator) = (prices.by_unit[row], &problem.case.generators[row]);
        let limit_mvar =
            if unit.power.im > 0.0 { generator.q_max_mvar } else { generator.q_min_mvar };
        let by_state =
            unit.standing + if limit_mvar.is_finite() { unit.power.im * limit_mvar } else { 0.0 };
        let for_security = bus.map_or(0.0, |bus| unit.power.re - prices.by_bus[bus].re);
        milp.output(row, period) * for_security + &milp.on[row][period] * by_state
    };
    let units = problem.network.generator_buses.iter().enumerate().map(of_unit);
    problem.network.live_buses().map(at_bus).chain(units).sum()
}
