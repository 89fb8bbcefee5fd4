//! A pool's cuts as soft rows of a program.

use super::operation::Ability;
use super::pool::HeldCut;
use super::{CutPool, SecurityConstraints};
use crate::opf::period::Period;
use crate::opf::program::{Column, Point, Program, Row};

/// Beyond any excess or slack, in p.u.
const FAR_PU: f64 = 1e3;

impl CutPool {
    /// Each row reads `terms <= slack`. Shed load is in none, since it is never shed for them.
    pub fn add_rows(
        &self,
        security: &SecurityConstraints<'_>,
        program: &mut Program<'_>,
        period: &Period<'_>,
        abilities: &[Ability],
    ) -> Vec<Row> {
        let (base, first_node) = (program.base_mva, program.states[period.index].nodes.start);
        let mut outputs = vec![None; abilities.len()];
        for (offer, output) in period.offers.iter().zip(&period.outputs) {
            outputs[offer.generator] = Some(output);
        }
        let slack_price = self.slack_price(security);
        let mut add = |HeldCut { cut, eased, price, .. }: &HeldCut| {
            let (terms, mut entries) = (&cut.terms, Vec::new());
            let running = terms.running.iter().filter(|term| abilities[term.0].is_on);
            let mut constant = terms.constant - eased + running.map(|term| term.1).sum::<f64>();
            let active =
                terms.outputs.iter().filter_map(|&(row, slope)| Some((outputs[row]?, slope)));
            let reactive = terms
                .store_reactive
                .iter()
                .filter_map(|&(row, slope)| Some((period.reactive_output(row)?, slope)));
            for (output, slope) in active.chain(reactive) {
                entries.extend(output.terms(-slope));
                constant += slope * output.fixed_pu;
            }
            entries.extend(
                terms.shunts.iter().filter_map(|&(bus, slope)| period.shunt_term(bus, -slope)),
            );

            let guessed = |column: &Column<'_>| column.guess.clamp(column.low, column.high);
            let squared = |bus: usize| program.guess.vm[first_node + bus].powi(2);
            let excess = constant
                - entries
                    .iter()
                    .map(|&(column, weight)| weight * guessed(&program.columns[column]))
                    .sum::<f64>()
                + terms
                    .squared_voltages
                    .iter()
                    .map(|&(bus, slope)| slope * squared(bus))
                    .sum::<f64>()
                + terms
                    .of_flows(&program.guess.va_rad[first_node..], &program.guess.vm[first_node..]);
            // A new cut is expected to be met, so the start lies outside it and not on dear slack.
            let slack = if self.is_paid(security, *price) { excess.max(0.0) } else { 0.0 };
            program.overload_pu = program.overload_pu.max(excess - slack);
            entries.extend(
                program.add_column(FAR_PU, slack_price * base, slack).map(|column| (column, 1.0)),
            );
            entries.extend(
                program.add_column(FAR_PU, 0.0, (-excess).max(0.0)).map(|column| (column, -1.0)),
            );
            // A sparse row is eliminated on its own, near the buses that it reaches.
            let is_local = !terms.is_dense();
            if is_local {
                program.start_row_group();
            }
            let row = program.equal(&entries, constant, price.min(slack_price) * base);
            for &(bus, slope) in &terms.squared_voltages {
                program.add_squared_voltage(row, first_node + bus, slope);
            }
            terms.flows.iter().for_each(|&term| program.add_flow(row, period.index, term));
            if is_local {
                program.start_row_group();
            }
            row
        };
        // Dense rows come together, so that they share their blocks.
        let mut order: Vec<usize> = (0..self.cuts.len()).collect();
        order.sort_by_key(|&index| !self.cuts[index].cut.terms.is_dense());
        let mut rows: Vec<(usize, Row)> =
            order.into_iter().map(|index| (index, add(&self.cuts[index]))).collect();
        rows.sort_by_key(|&(index, _)| index);
        program.start_row_group();
        program.has_cuts |= !rows.is_empty();
        rows.into_iter().map(|(_, row)| row).collect()
    }

    pub fn read_prices(&mut self, rows: &[Row], point: &Point, base_mva: f64) {
        for (held, &row) in self.cuts.iter_mut().zip(rows) {
            held.price = (point.price(row) / base_mva).max(f64::MIN_POSITIVE);
        }
    }
}
