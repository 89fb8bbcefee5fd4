//! The interior-point method's first iterate: near the guess, and on the central path.

use super::kkt::Iterate;
use crate::grid::Complex;
use crate::opf::Program;
use crate::opf::equations::EndFlow;

/// Every slack times its multiplier is about `barrier`. Without `use_prices`, the guessed
/// multipliers are ignored.
pub(super) fn first_iterate(program: &Program<'_>, barrier: f64, use_prices: bool) -> Iterate {
    let (network, guess) = (program.network, &program.guess);
    let per_scale = f64::from(use_prices) / program.price_scale;
    let prices: Vec<f64> = guess.row_prices.iter().map(|price| price * per_scale).collect();

    // For each bounded variable: its bounds, its guess, and the force toward its lower bound.
    let voltages = (0..program.nodes())
        .map(|node| (program.vm_bounds(node), guess.vm[node], -guess.vm_prices[node] * per_scale));
    let columns = program.columns.iter().map(|column| {
        let slope = column.cost(column.guess.clamp(column.low, column.high), network.base_mva)[1];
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
    for first in (0..program.nodes()).step_by(network.bus_count()) {
        let va_rad = &guess.va_rad[first..][..network.bus_count()];
        let turns: Vec<Complex> = va_rad.iter().map(|&angle| Complex::cis(angle)).collect();
        for limit in &program.limits {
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
