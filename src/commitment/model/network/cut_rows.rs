//! Benders cuts as lazy rows. A fitted row moves with its centre, and could let the MILP propose the
//! same units again; these rows stay for as long as the pool keeps their cuts.

use std::collections::VecDeque;

use super::Formulation;
use crate::commitment::cuts::Cut;
use crate::milp::Linear;

/// A cut becomes a row when a solution is this far past it, in MW at its highest price.
const VIOLATED_MW: f64 = 0.05;

struct Known {
    cut: Cut,
    /// By unit, what it earns for being on, in $/h.
    by_state: Vec<f64>,
    /// Its row in the current formulation, and the floor that it has there.
    placed: Option<(usize, f64)>,
}

/// One period's.
#[derive(Default)]
pub(super) struct CutRows {
    known: Vec<Known>,
    /// Rows whose cuts have left the pool.
    outdated: Vec<usize>,
}

impl Known {
    /// $/MWh. It puts the row in MW.
    fn scale(&self, milp: &Formulation<'_>) -> f64 {
        self.cut
            .prices
            .highest
            .clamp(1e-3_f64.min(milp.problem.shed_price), milp.problem.shed_price)
    }

    fn place(&mut self, milp: &mut Formulation<'_>, period: usize) {
        let (problem, prices, scale) = (milp.problem, &self.cut.prices, self.scale(milp));
        let at_buses = problem.network.live_buses().map(|bus| {
            milp.generation(period, bus) * prices.by_bus[bus].re
                + milp.shed(period, bus) * prices.of_shedding(problem, period, bus)
        });
        let mut earned: Linear = at_buses.sum();
        for (row, bus) in problem.network.generator_buses.iter().enumerate() {
            let for_security =
                bus.map_or(0.0, |bus| prices.by_unit[row].power.re - prices.by_bus[bus].re);
            earned += milp.output(row, period) * for_security
                + &milp.on[row][period] * self.by_state[row];
        }
        self.placed = Some((milp.model.row_count(), self.cut.floor));
        let price = (problem.tuning.cut_row_multiple * scale).min(problem.shed_price);
        let missed = milp.slack(period, price);
        milp.model.at_most(self.cut.floor / scale, &earned * scale.recip() + missed);
    }
}

impl CutRows {
    /// Follows the pool. `limits_mvar` is by unit.
    pub fn take(&mut self, limits_mvar: &[(f64, f64)], pool: &VecDeque<Cut>) {
        let oldest = pool.front().map_or(0, |cut| cut.id);
        for known in self.known.extract_if(.., |known| known.cut.id < oldest) {
            self.outdated.extend(known.placed.map(|(row, _)| row));
        }
        self.known.iter_mut().zip(pool).for_each(|(known, cut)| known.cut.floor = cut.floor);
        for cut in pool.iter().skip(self.known.len()) {
            let by_state =
                cut.prices.by_unit.iter().zip(limits_mvar).map(|(prices, &(low, high))| {
                    let limit_mvar = if prices.power.im > 0.0 { high } else { low };
                    prices.standing
                        + if limit_mvar.is_finite() { prices.power.im * limit_mvar } else { 0.0 }
                });
            self.known.push(Known { cut: cut.clone(), by_state: by_state.collect(), placed: None });
        }
    }

    /// For a fresh formulation.
    pub fn unplace(&mut self) {
        self.outdated.clear();
        self.known.iter_mut().for_each(|known| known.placed = None);
    }

    /// Retires the rows that no longer hold, and places the newest cut.
    pub fn update(&mut self, milp: &mut Formulation<'_>, period: usize) {
        for known in &mut self.known {
            let slight = VIOLATED_MW * known.scale(milp);
            let moved = known.placed.take_if(|(_, floor)| *floor > known.cut.floor + slight);
            self.outdated.extend(moved.map(|(row, _)| row));
        }
        self.outdated.drain(..).for_each(|row| milp.model.retire(row..row + 1));
        if let Some(newest) = self.known.last_mut().filter(|known| known.placed.is_none()) {
            newest.place(milp, period);
        }
    }

    /// Places the cuts that a solution misses by most.
    pub fn add_violated(&mut self, milp: &mut Formulation<'_>, period: usize, values: &[f64]) {
        let problem = milp.problem;
        let of_unit = |row: usize| {
            [milp.output(row, period), &milp.on[row][period]].map(|part| part.value(values))
        };
        let units: Vec<[f64; 2]> = (0..problem.units.len()).map(of_unit).collect();
        let shed =
            problem.network.live_buses().map(|bus| (bus, milp.shed(period, bus).value(values)));
        let shed: Vec<(usize, f64)> = shed.filter(|&(_, mw)| mw > 0.0).collect();
        let missed_mw = |known: &Known| {
            let prices = &known.cut.prices;
            let each = prices.by_unit.iter().zip(&known.by_state).zip(&units);
            let earned: f64 = each
                .map(|((prices, by_state), [mw, on])| prices.power.re * mw + by_state * on)
                .sum();
            let shed: f64 =
                shed.iter().map(|&(bus, mw)| mw * prices.of_shedding(problem, period, bus)).sum();
            (known.cut.floor - earned - shed) / known.scale(milp)
        };
        let open = self.known.iter_mut().filter(|known| known.placed.is_none());
        let mut missed: Vec<(f64, &mut Known)> =
            open.map(|known| (missed_mw(known), known)).collect();
        missed.retain(|(mw, _)| *mw > VIOLATED_MW);
        missed.sort_by(|a, b| b.0.total_cmp(&a.0));
        missed.truncate(problem.tuning.new_cut_rows);
        missed.into_iter().for_each(|(_, known)| known.place(milp, period));
    }
}
