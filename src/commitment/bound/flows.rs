//! The bound as a linear program.
//!
//! There are two families. Active power flows from bus to bus within the ratings, and a branch
//! loses r |I|^2 >= r P^2 / Vmax^2. Price cuts from AC dispatches add what voltages, reactive
//! power and Kirchhoff's voltage law imply.

use std::collections::HashSet;

use crate::commitment::dispatch::Scored;
use crate::commitment::model::formulation::Formulation;
use crate::commitment::model::units::Detail;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::milp::{Linear, Request, Solver, Variable};
use crate::opf::{Dispatch, Effort, PriceCut};
use crate::parallel;

const MAX_ROUNDS: usize = 10;
/// A round that raises the bound by less than this share is the last.
const LEAST_GAIN: f64 = 5e-4;
/// Up to this size, branching on the binaries is quick.
const MAX_INTEGER_ROWS: usize = 2_500;

/// A branch in one period.
struct Flow {
    loss: Variable,
    /// For each end: the power into it, and k in loss >= k P^2.
    ends: [(Linear, f64); 2],
}

impl Flow {
    /// The tangent to k P^2 at one end.
    fn tangent(&self, side: usize, at_mw: f64) -> Linear {
        let (power, curvature) = &self.ends[side];
        power * (2.0 * curvature * at_mw) - curvature * at_mw * at_mw
    }
}

pub(crate) struct Flows<'a> {
    milp: Formulation<'a>,
    solver: Solver,
    flows: Vec<Flow>,
    pub proven: f64,
}

impl<'a> Flows<'a> {
    pub fn new(problem: &'a Problem<'a>, guesses: &[Option<&Dispatch>], solver: Solver) -> Self {
        let milp = Formulation::new(problem, Detail::Full);
        let mut bound = Self { milp, solver, flows: Vec::new(), proven: f64::NEG_INFINITY };
        bound.milp.add_generation_variables();
        for (period, &guess) in guesses.iter().enumerate() {
            problem.network.live_buses().for_each(|bus| bound.milp.allow_shedding(period, bus));
            bound.add_flows(period, guess);
        }
        bound.add_price_cuts(None, |period| guesses[period].cloned());
        bound
    }

    fn add_flows(&mut self, period: usize, guess: Option<&Dispatch>) {
        let (network, voltages) = (&self.milp.problem.network, guess.map(Dispatch::voltages));
        let mut unspent: Vec<Linear> =
            (0..network.bus_count()).map(|bus| self.milp.active(period, bus)).collect();
        for (pair, series) in network.ends.chunks(2).zip(&network.series) {
            let (model, resistance, rating_mw) =
                (&mut self.milp.model, series.impedance.re, pair[0].rating_pu * network.base_mva);
            let sent = Linear::from(model.continuous(-rating_mw, rating_mw, 0.0));
            // A negative resistance gains power, by an amount that nothing here limits.
            let open = |is_open: bool| if is_open { f64::INFINITY } else { 0.0 };
            let loss = model.continuous(-open(resistance < 0.0), open(resistance > 0.0), 0.0);
            let curvature = |side: usize, tap: f64| {
                resistance.max(0.0) * (tap / network.vm_limits[pair[side].bus].1).powi(2)
                    / network.base_mva
            };
            let flow = Flow {
                loss,
                ends: [
                    (sent.clone(), curvature(0, series.tap)),
                    (Linear::from(loss) - sent, curvature(1, 1.0)),
                ],
            };
            for (side, end) in pair.iter().enumerate() {
                unspent[end.bus] += &flow.ends[side].0 * -1.0;
                let guessed_mw = voltages
                    .as_ref()
                    .map_or(0.0, |voltages| end.power(voltages).re * network.base_mva);
                if guessed_mw > 0.0 && flow.ends[side].1 * guessed_mw.powi(2) > 1e-3 {
                    model.at_most(flow.tangent(side, guessed_mw), loss);
                }
            }
            self.flows.push(flow);
        }
        let minor: HashSet<usize> =
            network.minor_islands().flat_map(|island| &island.buses).copied().collect();
        for (bus, unspent) in
            unspent.into_iter().enumerate().filter(|&(bus, _)| network.is_live(bus))
        {
            let (shunt_mw, (low, high)) =
                (network.conductances[bus] * network.base_mva, network.vm_limits[bus]);
            let [a, b] = [low.max(0.0), high]
                .map(|vm| if shunt_mw == 0.0 { 0.0 } else { shunt_mw * vm * vm });
            match minor.contains(&bus) {
                // In the dark, shunts draw nothing and a negative load gives nothing.
                true => self.milp.model.at_most(a.min(b).min(0.0), unspent),
                false => self.milp.model.between(a.min(b), unspent, a.max(b)),
            }
        }
    }

    /// Solves the linear relaxation and cuts its solution off, until that gains little.
    pub fn tighten(&mut self, control: &Control) {
        self.rounds(MAX_ROUNDS, Request { relaxed: true, ..Request::new(self.solver, control) });
    }

    /// Adds the cuts of the best schedule. Small problems get their binaries back.
    pub fn finish(&mut self, best: &Scored, control: &Control) {
        self.add_price_cuts(None, |period| Some(best.periods[period].dispatch.clone()));
        self.tighten(control);
        if self.milp.model.row_count() <= MAX_INTEGER_ROWS {
            let start = self.milp.start(&best.on);
            self.rounds(
                1,
                Request {
                    start: &start,
                    gap: 1e-3,
                    node_limit: Some(20),
                    ..Request::new(self.solver, control)
                },
            );
        }
    }

    fn rounds(&mut self, most: usize, request: Request<'_>) {
        let problem = self.milp.problem;
        for _ in 0..most {
            let Ok(solution) = self.milp.solve_uncounted(request) else { return };
            let (gain, values) = (solution.bound - self.proven, &solution.values);
            self.proven = self.proven.max(solution.bound);
            if gain < LEAST_GAIN * self.proven.abs() || !request.relaxed {
                return;
            }
            for flow in &self.flows {
                let side = usize::from(flow.ends[1].0.value(values) > 0.0);
                let tangent = flow.tangent(side, flow.ends[side].0.value(values));
                if flow.ends[side].1 > 0.0
                    && tangent.value(values) > Linear::from(flow.loss).value(values) + 0.01
                {
                    self.milp.model.at_most(tangent, flow.loss);
                }
            }
            let shares: Vec<Vec<f64>> = self
                .milp
                .on
                .iter()
                .map(|on| on.iter().map(|on| on.value(values)).collect())
                .collect();
            let dispatch = |period: usize| {
                problem.solve_relaxed(
                    period,
                    |row| (shares[row][period], shares[row][period]),
                    Effort::Quick,
                    request.control,
                )
            };
            self.add_price_cuts(Some(values), dispatch);
        }
    }

    /// Adds each period's cut, if it cuts off `values`.
    fn add_price_cuts(
        &mut self,
        values: Option<&[f64]>,
        dispatch: impl Fn(usize) -> Option<Dispatch> + Sync,
    ) {
        let (problem, milp) = (self.milp.problem, &mut self.milp);
        let generators = problem.network.generators_by_bus();
        let cut_of = |period: usize| {
            let mut dispatch = dispatch(period)?;
            // A cut is valid at any prices.
            let largest = problem.trim_prices(&mut dispatch.prices, 1e-7);
            Some((
                PriceCut::of_prices(
                    &problem.topology,
                    dispatch,
                    0.0,
                    problem.instance.switched_shunts,
                )?,
                largest,
            ))
        };
        let cuts: Vec<_> = parallel::map(0..problem.periods, cut_of).collect();
        for (period, (cut, scale)) in
            cuts.into_iter().enumerate().filter_map(|(period, cut)| Some((period, cut?)))
        {
            let total = &milp.priced_injections(period, &cut.prices, &generators) * scale.recip();
            let reached = values.map_or(milp.model.span(&total).0, |values| total.value(values));
            if reached < cut.floor / scale - 1e-3 {
                milp.model.at_most(cut.floor / scale, total);
            }
        }
    }
}
