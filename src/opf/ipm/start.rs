//! The interior-point method's first iterate: near the guess, and on the central path.

use super::kkt::{Iterate, largest};
use crate::grid::Complex;
use crate::opf::Program;
use crate::opf::equations::EndFlow;

/// Every slack times its multiplier is about `barrier`. Without `use_prices`, the guessed
/// multipliers are ignored.
pub(super) fn first_iterate(program: &Program<'_>, barrier: f64, use_prices: bool) -> Iterate {
    let guess = &program.guess;
    let per_scale = f64::from(use_prices) / program.price_scale;
    let prices: Vec<f64> = guess.row_prices.iter().map(|price| price * per_scale).collect();

    // For each bounded variable: its bounds, its guess, and the force toward its lower bound.
    let voltages = (0..program.nodes())
        .map(|node| (program.vm_bounds(node), guess.vm[node], -guess.vm_prices[node] * per_scale));
    let columns = program.columns.iter().map(|column| {
        let slope = column.cost(column.guess.clamp(column.low, column.high), program.base_mva)[1];
        ((column.low, column.high), column.guess, slope / program.price_scale)
    });
    let mut variables: Vec<_> = voltages.chain(columns).collect();
    for &(column, row, weight) in &program.entries {
        variables[program.nodes() + column].2 -= weight * prices[row];
    }
    let (mut bounded, mut above, mut below) = (Vec::new(), Vec::new(), Vec::new());
    for (index, ((low, high), guess, force)) in variables.into_iter().enumerate() {
        // A force holds a variable barrier / force from its bound.
        let widest = (0.25 * (high - low))
            .min(barrier.sqrt() * if index < program.nodes() { 0.02 } else { 1.0 });
        let room = |force: f64| widest.min(barrier / force.max(1e-30));
        let value = guess.max(low + room(force)).min(high - room(-force));
        bounded.push(value);
        above.push(value - low);
        below.push(high - value);
    }

    let mut slacks = [above, below].concat();
    for state in &program.states {
        let (network, first) = (&state.topology.network, state.nodes.start);
        let va_rad = &guess.va_rad[state.nodes.clone()];
        let turns: Vec<Complex> = va_rad.iter().map(|&angle| Complex::cis(angle)).collect();
        for limit in &state.limits {
            let end = &network.ends[limit.end()];
            let (excess, _) =
                limit.evaluate(end, &EndFlow::new(end, &bounded[first..], &turns), va_rad);
            let force = guess.limit_prices[slacks.len() - 2 * bounded.len()] * per_scale;
            slacks.push((-excess).max(barrier.sqrt().min(barrier / force.max(1e-30))));
        }
    }
    let duals = slacks.iter().map(|slack| barrier / slack).collect();
    Iterate { va_rad: guess.va_rad.clone(), bounded, prices, slacks, duals }
}

/// The largest imbalance of any row, which costs far less than a whole evaluation.
pub(super) fn mismatch(program: &Program<'_>, at: &Iterate) -> f64 {
    let (mut residuals, columns) = (program.demands.clone(), &at.bounded[program.nodes()..]);
    for &(column, row, weight) in &program.entries {
        residuals[row] -= weight * columns[column];
    }
    for &(node, row, weight) in &program.voltage_terms {
        residuals[row] += weight * at.bounded[node].powi(2);
    }
    for (row, term) in &program.flow_terms {
        residuals[*row] += term.value(term.voltages(&at.va_rad, &at.bounded));
    }
    for state in &program.states {
        let voltage = |node: usize| Complex::from_polar(at.bounded[node], at.va_rad[node]);
        let voltages: Vec<Complex> = state.nodes.clone().map(voltage).collect();
        for end in &state.topology.network.ends {
            let (row, power) = (2 * (state.nodes.start + end.bus), end.power(&voltages));
            residuals[row] += power.re;
            residuals[row + 1] += power.im;
        }
    }
    largest(residuals.into_iter())
}
