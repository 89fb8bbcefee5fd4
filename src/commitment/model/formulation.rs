//! The MILP (10) without its network, in MW. Network models add the balance and the limits.

use super::units::{Detail, UnitRows};
use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Duty};
use crate::grid::Complex;
use crate::milp::{Linear, Model, Variable};

pub(crate) struct Formulation<'a> {
    pub problem: &'a Problem<'a>,
    pub model: Model,
    /// u, by unit and then period.
    pub on: Vec<Vec<Linear>>,
    /// Generation, by period and then bus row.
    generation: Vec<Vec<Linear>>,
    /// Shed load, by period and then bus row.
    shed: Vec<Vec<Linear>>,
    /// The part of the objective that belongs to each period: all but starts and stops.
    period_costs: Vec<Linear>,
}

impl<'a> Formulation<'a> {
    /// Only the states, with their minimum times and the costs of switching.
    pub fn of_switching(problem: &'a Problem<'a>) -> Self {
        Self::with_states(problem).0
    }

    fn with_states(problem: &'a Problem<'a>) -> (Self, Vec<UnitRows<'a>>) {
        let mut model = Model::default();
        let units: Vec<_> = problem
            .units
            .iter()
            .map(|unit| UnitRows::new(&mut model, unit, problem.periods))
            .collect();
        for rows in &units {
            rows.add_minimum_times(&mut model);
            rows.add_switching_costs(&mut model);
        }
        let (by_period, on) = (
            vec![Linear::default(); problem.periods],
            units.iter().map(|rows| rows.on.clone()).collect(),
        );
        let by_bus = vec![vec![Linear::default(); problem.network.bus_count()]; problem.periods];
        (
            Self {
                problem,
                model,
                on,
                generation: by_bus.clone(),
                shed: by_bus,
                period_costs: by_period,
            },
            units,
        )
    }

    /// The whole unit model.
    pub fn new(problem: &'a Problem<'a>, detail: Detail) -> Self {
        let (mut milp, units) = Self::with_states(problem);
        let mut reserves = vec![Linear::default(); problem.periods];
        for (rows, bus) in units.iter().zip(&problem.network.generator_buses) {
            let (unit, Some(bus)) =
                (rows.unit, bus.filter(|_| rows.unit.duty != Duty::Unavailable))
            else {
                continue;
            };
            let mut above_before = unit.initial_mw.map(|mw| Linear::from(mw - unit.min_mw));
            for (period, reserve) in reserves.iter_mut().enumerate() {
                let (above, cost) = rows.add_output(&mut milp.model, period, detail);
                if unit.holds_reserve() {
                    let is_wanted = problem.instance.reserve_mw[period] > 0.0;
                    *reserve += rows.add_reserve_and_ramps(
                        &mut milp.model,
                        period,
                        &above,
                        above_before.as_ref(),
                        is_wanted,
                    );
                }
                milp.pay(period, cost);
                milp.generation[period][bus] +=
                    &rows.on[period] * unit.limits_mw(period).0 + &above;
                above_before = Some(above);
            }
        }
        for (period, reserve) in reserves
            .into_iter()
            .enumerate()
            .filter(|&(period, _)| problem.instance.reserve_mw[period] > 0.0)
        {
            let short = milp.slack(period, problem.reserve_shortfall_price);
            milp.model.at_most(problem.instance.reserve_mw[period], reserve + short);
        }
        let dead = (0..problem.network.bus_count()).filter(|&bus| !problem.network.is_live(bus));
        let stranded_mw: f64 = dead
            .flat_map(|bus| problem.instance.loads.iter().map(move |loads| loads[bus].re.max(0.0)))
            .sum();
        milp.model.pay((problem.shed_price * stranded_mw * problem.period_h).into());
        milp
    }

    /// `rate` is in $/h.
    fn pay(&mut self, period: usize, rate: Linear) {
        let cost = &rate * self.problem.period_h;
        self.period_costs[period] += &cost;
        self.model.pay(cost);
    }

    /// A non-negative variable at a price, for breaking a soft row of a period.
    pub fn slack(&mut self, period: usize, price: f64) -> Variable {
        let slack = self.model.continuous(0.0, f64::INFINITY, 0.0);
        self.pay(period, slack * price);
        slack
    }

    pub fn period_costs(&self, values: &[f64]) -> Vec<f64> {
        self.period_costs.iter().map(|cost| cost.value(values)).collect()
    }

    /// Gives each bus's generation a variable, which keeps rows over many buses short.
    pub fn add_generation_variables(&mut self) {
        for generation in
            self.generation.iter_mut().flatten().filter(|sum| sum.variables().count() > 2)
        {
            let (low, high) = self.model.span(generation);
            let total = self.model.continuous(low, high, 0.0);
            self.model.equal(total, std::mem::replace(generation, total.into()));
        }
    }

    pub fn allow_shedding(&mut self, period: usize, bus: usize) {
        let load_mw = self.problem.instance.loads[period][bus].re;
        if load_mw > 0.0 {
            let shed = self.model.continuous(0.0, load_mw, 0.0);
            self.pay(period, shed * self.problem.shed_price);
            self.shed[period][bus] = shed.into();
        }
    }

    /// The injection that no decision changes: DC lines less the load.
    fn fixed_injection(&self, period: usize, bus: usize) -> Complex {
        self.problem.network.transfers[bus] * self.problem.case.base_mva
            - self.problem.instance.loads[period][bus]
    }

    /// A bus's net active injection.
    pub fn active(&self, period: usize, bus: usize) -> Linear {
        self.generation[period][bus].clone()
            + &self.shed[period][bus]
            + self.fixed_injection(period, bus).re
    }

    /// A bus's net reactive injection, apart from its generators.
    pub fn reactive_of_load(&self, period: usize, bus: usize) -> Linear {
        let load = self.problem.instance.loads[period][bus];
        let mvar_per_mw = if load.re > 0.0 { load.im / load.re } else { 0.0 };
        &self.shed[period][bus] * mvar_per_mw + self.fixed_injection(period, bus).im
    }

    /// The sums of Qmin u and of Qmax u over some generators, with `far_mvar` for no limit.
    pub fn reactive_range(
        &self,
        period: usize,
        generators: &[usize],
        far_mvar: f64,
    ) -> [Linear; 2] {
        [0, 1].map(|side| {
            let term = |&row: &usize| {
                let generator = &self.problem.case.generators[row];
                let limit = [generator.q_min_mvar, generator.q_max_mvar][side];
                &self.on[row][period]
                    * if limit.is_finite() { limit } else { far_mvar.copysign(limit) }
            };
            generators.iter().map(term).sum()
        })
    }

    /// The sum of price . injection over the buses, where each unit gives the reactive power that
    /// earns most. `generators` is by bus row.
    pub fn priced_injections(
        &self,
        period: usize,
        prices: &[Complex],
        generators: &[Vec<usize>],
    ) -> Linear {
        let priced = |bus: usize| {
            let [low, high] = self.reactive_range(period, &generators[bus], 0.0);
            let generated = if prices[bus].im > 0.0 { high } else { low };
            &self.active(period, bus) * prices[bus].re
                + &(self.reactive_of_load(period, bus) + generated) * prices[bus].im
        };
        self.problem.network.live_buses().map(priced).sum()
    }

    /// The lossless balance (10b) of each island. With a price, it may be missed either way.
    pub fn add_balance(&mut self, period: usize, price: Option<f64>) {
        for island in &self.problem.network.islands {
            let mut net: Linear = island.buses.iter().map(|&bus| self.active(period, bus)).sum();
            if let Some(price) = price {
                net = net + self.slack(period, price) - self.slack(period, 2.0 * price);
            }
            self.model.equal(net, 0.0);
        }
    }

    /// Forbids this very commitment in the given periods taken together.
    pub fn forbid(&mut self, on: &Commitment, periods: std::ops::Range<usize>) {
        let differs = |row: usize, period: usize| match on[row][period] {
            true => Linear::from(1.0) - &self.on[row][period],
            false => self.on[row][period].clone(),
        };
        let changes: Linear =
            periods.flat_map(|period| (0..on.len()).map(move |row| differs(row, period))).sum();
        self.model.at_most(1.0, changes);
    }

    pub fn commitment(&self, values: &[f64]) -> Commitment {
        self.on
            .iter()
            .map(|periods| periods.iter().map(|on| on.value(values) > 0.5).collect())
            .collect()
    }

    /// A period's generation at each bus.
    pub fn generation_mw(&self, period: usize, values: &[f64]) -> Vec<f64> {
        self.generation[period].iter().map(|generation| generation.value(values)).collect()
    }

    /// Each binary variable, with its unit and period.
    pub fn binaries(&self) -> impl Iterator<Item = (Variable, usize, usize)> {
        let periods = self
            .on
            .iter()
            .enumerate()
            .flat_map(|(row, periods)| periods.iter().enumerate().map(move |on| (row, on)));
        periods.filter_map(|(row, (period, on))| Some((on.as_variable()?, row, period)))
    }

    /// A commitment as a start for the solver.
    pub fn start(&self, on: &Commitment) -> Vec<(Variable, f64)> {
        self.binaries().map(|(variable, row, period)| (variable, on[row][period].into())).collect()
    }
}
