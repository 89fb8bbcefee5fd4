//! A lower bound on the cost of one period's dispatch, to judge a local optimum by.

use super::conic::{Cone, ConicProgram, ConicSolver};
use super::{Injection, PriceCut, SemidefiniteIsland};
use crate::control::Control;
use crate::grid::{Complex, Curve};
use crate::milp::Linear;
use crate::opf::period::{Dispatch, Offer, OperatingRules};
use crate::opf::program::Topology;

/// An optimum counts as global if no dispatch can be cheaper by more than this share of its cost.
pub(crate) const GLOBAL_GAP: f64 = 1e-4;
/// The programs are solved to this share of their cost.
const TOLERANCE: f64 = 1e-6;
/// The semidefinite relaxation is worth so much work: about a second.
const MOST_WORK: f64 = 1e10;

/// What may be dispatched in a period.
pub(crate) struct Choices<'a> {
    pub topology: &'a Topology,
    pub rules: OperatingRules<'a>,
    /// By bus row, in MW and MVAr.
    pub loads: &'a [Complex],
    pub offers: &'a [Offer<'a>],
}

impl Choices<'_> {
    /// The cut of a local optimum's own prices may show that its `cost` is the least. If not, the
    /// semidefinite relaxation is solved. `None` if a cost has no sure convex stand-in, or an output
    /// with a cost has no limit.
    pub fn lower_bound(&self, optimum: &Dispatch, cost: f64, control: &Control) -> Option<f64> {
        let (topology, switched_shunts) = (self.topology, self.rules.switched_shunts);
        let (mut program, injections) = self.supply()?;
        let enough = cost - 0.1 * GLOBAL_GAP * cost.abs().max(1.0);

        let (mut by_cuts, mut priced) = (program.clone(), optimum.clone());
        for (price, injection) in priced.prices.iter_mut().zip(&injections) {
            price.im *= f64::from(injection.reactive_range[usize::from(price.im > 0.0)].is_some());
        }
        let of_losses = PriceCut::of_losses(topology, &optimum.voltages());
        for cut in
            of_losses.into_iter().chain(PriceCut::of_prices(topology, priced, 0.0, switched_shunts))
        {
            cut.add_row(&mut by_cuts.model, &injections);
        }
        let mut bound = ConicSolver::new(&by_cuts)?.solve(TOLERANCE, enough, control).bound;

        if bound < enough && SemidefiniteIsland::rough_work(topology) <= MOST_WORK {
            for island in &topology.network.islands {
                SemidefiniteIsland::add(
                    &mut program,
                    topology,
                    (island, &1.0.into()),
                    &injections,
                    switched_shunts,
                );
            }
            if let Some(solver) =
                ConicSolver::new(&program).filter(|solver| solver.usual_work() <= MOST_WORK)
            {
                bound = bound.max(solver.solve(TOLERANCE, enough, control).bound);
            }
        }
        // A dispatch may pass its limits by the solver's tolerance.
        bound.is_finite().then(|| bound - TOLERANCE * bound.abs())
    }

    /// All but the network, and what it gives each bus.
    fn supply(&self) -> Option<(ConicProgram, Vec<Injection>)> {
        let (network, case, mut program) =
            (&self.topology.network, self.rules.case, ConicProgram::default());
        let mut injections = Vec::new();
        for (bus, load) in self.loads.iter().enumerate() {
            let transfer = network.transfers[bus] * case.base_mva;
            let mut served = Linear::from(1.0);
            if let Some(price) = self.rules.shed_price.filter(|_| load.re > 0.0) {
                let least = f64::from(!network.is_live(bus));
                served += program.model.continuous(least, 1.0, price * load.re) * -1.0;
            }
            injections.push(Injection {
                active: &served * -load.re + transfer.re,
                reactive: &served * -load.im + transfer.im,
                reactive_range: [Some(Linear::default()), Some(Linear::default())],
            });
        }
        let mut outputs = vec![Linear::default(); case.generators.len()];
        for offer in self.offers {
            let unit = &case.generators[offer.generator];
            let injection = &mut injections[network.generator_buses[offer.generator]?];
            let (output, limits_mvar) = (
                add_output(&mut program, offer.cost, (offer.low_mw, offer.high_mw))?,
                (unit.q_min_mvar, unit.q_max_mvar),
            );
            injection.active += &output;
            let reactive = match offer.reactive_cost {
                Some(cost) => Some(add_output(&mut program, cost, limits_mvar)?),
                None => None,
            };
            match (unit.load_power_factor(), reactive) {
                (Some(mvar_per_mw), _) => injection.reactive += &output * mvar_per_mw,
                (None, Some(reactive)) => injection.reactive += reactive,
                (None, None) => injection.widen(limits_mvar),
            }
            outputs[offer.generator] = output;
        }
        for tie in self.rules.ties {
            let [sending, receiving] = tie.rows.map(|row| &outputs[row]);
            program.model.equal(sending * tie.efficiency + receiving, -tie.fixed_loss_mw);
        }
        Some((program, injections))
    }
}

/// Pays for an output: a convex parabola exactly, and any other curve by its convex envelope.
fn add_output(program: &mut ConicProgram, cost: &Curve, (low, high): (f64, f64)) -> Option<Linear> {
    (cost.has_exact_underestimate() && (high - low).is_finite()).then_some(())?;
    let model = &mut program.model;
    if let Some(terms) = cost.curved_terms().filter(|terms| terms[2] > 0.0 && low < high) {
        // With x = output / size, [square x; x 1] >= 0 says that square >= x^2.
        let size = low.abs().max(high.abs());
        let output = model.continuous(low, high, terms[1]);
        let square = model.continuous(0.0, 2.0, terms[2] * size * size);
        let entries = [square.into(), output * size.recip(), 1.0.into()];
        program
            .cones
            .push(Cone::new(2, |row, column| [entries[row + column].clone(), Linear::default()]));
        model.pay(terms[0].into());
        return Some(output.into());
    }
    let (cost_at_low, pieces) = cost.pieces(low, high, Curve::TANGENTS);
    model.pay(cost_at_low.into());
    Some(
        pieces
            .iter()
            .map(|piece| model.continuous(0.0, piece.width_mw, piece.price))
            .sum::<Linear>()
            + low,
    )
}
