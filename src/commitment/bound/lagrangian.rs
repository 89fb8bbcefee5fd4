//! The bound as a Lagrangian dual, which needs no linear program.
//!
//! Any weighted sum of a period's cuts is a cut, with prices of its own. Moving those cuts and the
//! reserve into the objective leaves each unit alone with the prices, and dynamic programming
//! finds its best schedule. Ramps count only through the windows that they imply. Every choice of
//! weights gives a bound; they are improved by supergradient steps of adaptive size (Rprop).

use super::tuning::TUNING;
use crate::commitment::instance::unit::{Duty, Unit, Window};
use crate::commitment::model::stores::add_store;
use crate::commitment::problem::Problem;
use crate::commitment::problem::paths::Paths;
use crate::commitment::problem::subproblem::{UnitPrices, UnitSolution, UnitSubproblem};
use crate::commitment::{Commitment, Store};
use crate::control::Control;
use crate::grid::{Complex, Tie};
use crate::milp::{Linear, Model, Request, Solver};
use crate::opf::{Dispatch, PriceCut};
use crate::parallel;

/// A number that climbs by steps which grow while the slope keeps its sign.
#[derive(Clone, Copy)]
struct Multiplier {
    value: f64,
    step: f64,
    sign: f64,
}

impl Multiplier {
    fn new(value: f64, step: f64) -> Self {
        Self { value, step, sign: 0.0 }
    }

    fn ascend(&mut self, slope: f64) {
        self.step *= if slope * self.sign > 0.0 { 1.2 } else { 0.7 };
        self.sign = slope.signum();
        self.value += self.sign * self.step;
        if self.value < 0.0 {
            (self.value, self.sign, self.step) = (0.0, 0.0, self.step / 0.7);
        }
    }
}

/// One period's multipliers.
#[derive(Clone)]
struct Weights {
    /// The mean size of the prices, in $/MWh.
    level: Multiplier,
    /// Each cut's part, in proportion.
    parts: Vec<Multiplier>,
    reserve_price: Multiplier,
}

pub(crate) struct Lagrangian<'a> {
    problem: &'a Problem<'a>,
    paths: Vec<Option<Paths<'a>>>,
    subproblems: Vec<UnitSubproblem>,
    /// By period, each with prices of mean size 1.
    cuts: Vec<Vec<PriceCut>>,
    /// Those of the best bound so far.
    weights: Vec<Weights>,
    pub proven: f64,
}

fn mean_size(prices: &[Complex]) -> f64 {
    prices.iter().map(|price| price.re.abs()).sum::<f64>() / prices.len() as f64
}

fn proven_cuts(problem: &Problem<'_>, dispatch: &Dispatch, control: &Control) -> Vec<PriceCut> {
    let mut dispatch = dispatch.clone();
    problem.trim_prices(&mut dispatch.prices, 0.0);
    let of_prices = |multiple: f64| {
        let extra_price = multiple * mean_size(&dispatch.prices);
        PriceCut::of_prices(
            &problem.topology,
            dispatch.clone(),
            extra_price,
            problem.instance.switched_shunts,
        )
    };
    let of_prices =
        TUNING.extra_prices.into_iter().filter(|_| !control.should_stop()).filter_map(of_prices);
    let cuts: Vec<PriceCut> = PriceCut::of_losses(&problem.topology, &dispatch.voltages())
        .into_iter()
        .chain(of_prices)
        .collect();
    cuts
}

impl<'a> Lagrangian<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let paths = |unit: &'a Unit| {
            (unit.duty == Duty::Scheduled).then(|| Paths::new(unit, problem.periods))
        };
        let zero = Multiplier::new(0.0, 0.0);
        Self {
            problem,
            paths: problem.units.iter().map(paths).collect(),
            subproblems: problem.subproblems(),
            cuts: vec![Vec::new(); problem.periods],
            weights: vec![
                Weights { level: zero, parts: Vec::new(), reserve_price: zero };
                problem.periods
            ],
            proven: f64::NEG_INFINITY,
        }
    }

    /// Adds the proven cuts of these dispatches, and climbs.
    pub fn tighten(&mut self, dispatches: &[Option<&Dispatch>], control: &Control) {
        let problem = self.problem;
        self.ascend(dispatches, |dispatch| proven_cuts(problem, dispatch, control), control);
    }

    /// By period.
    pub fn cuts(&self) -> &[Vec<PriceCut>] {
        &self.cuts
    }

    /// Commitments at the prices that clear the market if the network is as these dispatches'
    /// tangents say: one for each multiple of those prices. They prove nothing.
    pub fn commitments<const N: usize>(
        problem: &'a Problem<'a>,
        dispatches: &[Option<&Dispatch>],
        multiples: [f64; N],
        control: &Control,
    ) -> [Commitment; N] {
        let mut dual =
            Self { subproblems: problem.steady_subproblems().to_vec(), ..Self::new(problem) };
        dual.ascend(
            dispatches,
            |dispatch| vec![PriceCut::tangent(&problem.network, dispatch)],
            control,
        );
        let prices: Vec<_> =
            dual.weights.iter().enumerate().map(|(period, own)| dual.prices(period, own)).collect();
        multiples.map(|multiple| {
            problem.nearest_commitment(|row, period, window| {
                let power = problem.network.generator_buses[row]
                    .map_or(Complex::ZERO, |bus| prices[period][bus]);
                let prices = UnitPrices {
                    period,
                    power: power * multiple,
                    reserve: dual.weights[period].reserve_price.value * multiple,
                    standing: 0.0,
                };
                problem.period_h * dual.subproblems[row].solve(window, prices).net_cost
            })
        })
    }

    fn ascend(
        &mut self,
        dispatches: &[Option<&Dispatch>],
        cuts_of: impl Fn(&Dispatch) -> Vec<PriceCut> + Sync,
        control: &Control,
    ) {
        let normalised = |cut: PriceCut| {
            let size = Some(mean_size(&cut.prices)).filter(|&size| size > 1e-9)?;
            Some(PriceCut {
                prices: cut.prices.iter().map(|price| price / size).collect(),
                floor: cut.floor / size,
            })
        };
        let of_period = |dispatch: &Option<&Dispatch>| {
            dispatch.map_or(Vec::new(), &cuts_of).into_iter().filter_map(normalised).collect()
        };
        let found: Vec<Vec<PriceCut>> = parallel::map(dispatches, of_period).collect();

        for (period, cuts) in found.into_iter().enumerate().filter(|(_, cuts)| !cuts.is_empty()) {
            let weights = &mut self.weights[period];
            let is_first = weights.parts.is_empty();
            if is_first {
                weights.level.value = dispatches[period].map_or(0.0, |own| mean_size(&own.prices));
            }
            let level = weights.level.value.max(1e-4 * self.problem.shed_price);
            weights.level =
                Multiplier::new(weights.level.value, if is_first { 0.1 } else { 0.01 } * level);
            weights.reserve_price = Multiplier::new(weights.reserve_price.value, 0.01 * level);
            weights.parts.iter_mut().for_each(|part| *part = Multiplier::new(part.value, 0.05));
            weights.parts.extend(
                (0..cuts.len()).map(|k| Multiplier::new(f64::from(is_first && k == 0), 0.05)),
            );
            self.cuts[period].extend(cuts);
        }
        let mut weights = self.weights.clone();
        for _ in (0..TUNING.ascent_steps).take_while(|_| !control.should_stop()) {
            let tried = weights.clone();
            let bound = self.evaluate_and_ascend(&mut weights);
            if bound > self.proven {
                (self.proven, self.weights) = (bound, tried);
            }
        }
    }

    /// The bound at these weights, which then move uphill.
    fn evaluate_and_ascend(&self, weights: &mut [Weights]) -> f64 {
        let problem = self.problem;
        let prices: Vec<Vec<Complex>> =
            parallel::map(weights.iter().enumerate(), |(period, own)| self.prices(period, own))
                .collect();
        let at_bus = |row: usize, period: usize| {
            problem.network.generator_buses[row].map_or(Complex::ZERO, |bus| prices[period][bus])
        };
        let unit_prices = |row: usize, period: usize| UnitPrices {
            period,
            power: Complex::new(
                problem.tied_price(row, period, |row| at_bus(row, period).re),
                at_bus(row, period).im,
            ),
            reserve: weights[period].reserve_price.value,
            standing: 0.0,
        };
        let mut schedules: Vec<(f64, Vec<UnitSolution>)> =
            parallel::map(0..problem.units.len(), |row| {
                self.best_schedule(row, |period| unit_prices(row, period))
            })
            .collect();
        let mut bound: f64 = schedules.iter().map(|schedule| schedule.0).sum();

        for (period, weights) in weights.iter_mut().enumerate() {
            for tie @ Tie { rows: [sending, receiving], .. } in problem.ties(period) {
                let sent_mw = -schedules[*sending].1[period].output.re;
                schedules[*receiving].1[period].output.re = tie.received_mw(sent_mw);
                bound += problem.period_h * at_bus(*receiving, period).re * tie.fixed_loss_mw;
            }
            let (mut injections, rate) = self.loads_at(period, &prices[period]);
            let mut short_mw = problem.instance.reserve_mw[period];
            bound += problem.period_h * (rate + weights.reserve_price.value * short_mw);
            for (schedule, bus) in schedules.iter().zip(&problem.network.generator_buses) {
                bus.iter().for_each(|&bus| injections[bus] += schedule.1[period].output);
                short_mw -= schedule.1[period].reserve_mw;
            }
            let excess = |cut: &PriceCut| {
                cut.floor
                    - cut
                        .prices
                        .iter()
                        .zip(&injections)
                        .map(|(price, power)| (price.conj() * power).re)
                        .sum::<f64>()
            };
            let excesses: Vec<f64> = self.cuts[period].iter().map(excess).collect();
            let mean = |values: &mut dyn Iterator<Item = f64>| {
                values.zip(&weights.parts).map(|(value, part)| value * part.value).sum::<f64>()
            };
            bound += problem.period_h
                * weights.level.value
                * mean(&mut self.cuts[period].iter().map(|cut| cut.floor));
            let mean_excess = mean(&mut excesses.iter().copied());

            weights.level.ascend(mean_excess);
            weights.reserve_price.ascend(short_mw);
            let before = weights.parts.clone();
            weights
                .parts
                .iter_mut()
                .zip(excesses)
                .for_each(|(part, excess)| part.ascend(excess - mean_excess));
            match weights.parts.iter().map(|part| part.value).sum::<f64>() {
                0.0 => weights.parts = before,
                sum => weights.parts.iter_mut().for_each(|part| {
                    (part.value, part.step) = (part.value / sum, part.step.min(0.2))
                }),
            }
        }
        bound
    }

    fn prices(&self, period: usize, weights: &Weights) -> Vec<Complex> {
        let mut prices = vec![Complex::ZERO; self.problem.network.bus_count()];
        for (cut, part) in
            self.cuts[period].iter().zip(&weights.parts).filter(|(_, part)| part.value > 0.0)
        {
            prices
                .iter_mut()
                .zip(&cut.prices)
                .for_each(|(price, own)| *price += own * (weights.level.value * part.value));
        }
        prices
    }

    /// A unit's least cost less earnings, in $, and what it then does in each period.
    fn best_schedule(
        &self,
        row: usize,
        prices: impl Fn(usize) -> UnitPrices,
    ) -> (f64, Vec<UnitSolution>) {
        let (unit, period_h) = (&self.problem.units[row], self.problem.period_h);
        let respond = |(period, window): (usize, Option<Window>)| {
            self.subproblems[row].solve(window, prices(period))
        };
        if let Some(store) = self.problem.store_at(row) {
            return self.best_cycle(row, store, prices);
        }
        let Some(paths) = &self.paths[row] else {
            let on = vec![unit.duty == Duty::MustRun; self.problem.periods];
            let responses: Vec<UnitSolution> =
                unit.windows(&on).into_iter().enumerate().map(respond).collect();
            let (starts, stops) = unit.switching_costs(&on);
            return (
                starts + stops + period_h * responses.iter().map(|own| own.net_cost).sum::<f64>(),
                responses,
            );
        };
        let responses: Vec<UnitSolution> = paths.choices.iter().copied().map(respond).collect();
        match paths.best(&responses.iter().map(|own| period_h * own.net_cost).collect::<Vec<_>>()) {
            Some((cost, on)) => {
                (cost, paths.choices_of(&on).into_iter().map(|choice| responses[choice]).collect())
            }
            None => (f64::NEG_INFINITY, vec![UnitSolution::default(); self.problem.periods]),
        }
    }

    /// The same for a store, by a linear program of its own.
    fn best_cycle(
        &self,
        row: usize,
        store: &Store,
        prices: impl Fn(usize) -> UnitPrices,
    ) -> (f64, Vec<UnitSolution>) {
        let (problem, mut model) = (self.problem, Model::default());
        let periods = add_store(&mut model, problem, store);
        let idle = |period| self.subproblems[row].solve(Some(Window::held_at(0.0)), prices(period));
        for (period, (output, cost)) in periods.iter().enumerate() {
            let net_cost = cost.clone() - output * prices(period).power.re + idle(period).net_cost;
            model.pay(&net_cost * problem.period_h);
        }
        let control = Control::default();
        let Ok(best) =
            model.solve(Request { relaxed: true, ..Request::new(Solver::Microlp, &control) })
        else {
            return (f64::NEG_INFINITY, vec![UnitSolution::default(); problem.periods]);
        };
        let respond = |(period, (output, _)): (usize, &(Linear, Linear))| {
            self.subproblems[row]
                .solve(Some(Window::held_at(output.value(&best.values))), prices(period))
        };
        (best.objective, periods.iter().enumerate().map(respond).collect())
    }

    /// The injections of loads and DC lines if each load is shed where that is cheaper than its
    /// price, and what they then pay in $/h.
    fn loads_at(&self, period: usize, prices: &[Complex]) -> (Vec<Complex>, f64) {
        let (problem, mut rate) = (self.problem, 0.0);
        let injection = |(bus, (load, price)): (usize, (&Complex, &Complex))| {
            let (bill, shed_cost) = ((price.conj() * load).re, problem.shed_price * load.re);
            let is_shed = load.re > 0.0 && (shed_cost < bill || !problem.network.is_live(bus));
            let injection =
                problem.network.transfers[bus] * problem.case.base_mva - load * f64::from(!is_shed);
            rate += shed_cost * f64::from(is_shed) - (price.conj() * injection).re;
            injection
        };
        let injections =
            problem.instance.loads[period].iter().zip(prices).enumerate().map(injection).collect();
        (injections, rate)
    }
}
