//! The MILP (10) without its network, in MW. Network models add the balance and the limits.

use super::units::{Detail, UnitRows};
use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Duty};
use crate::grid::Complex;
use crate::milp::{Linear, Model, Variable};

pub(crate) struct Formulation<'a> {
    pub problem: &'a Problem<'a>,
    pub model: Model,
    /// u, by unit and then hour.
    pub on: Vec<Vec<Linear>>,
    /// Generation, by hour and then bus row.
    generation: Vec<Vec<Linear>>,
    /// Shed load, by hour and then bus row.
    shed: Vec<Vec<Linear>>,
    /// The part of the objective that belongs to each hour: all but starts and stops.
    hourly_costs: Vec<Linear>,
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
            .map(|unit| UnitRows::new(&mut model, unit, problem.hours))
            .collect();
        for rows in &units {
            rows.add_minimum_times(&mut model);
            rows.add_switching_costs(&mut model);
        }
        let (by_hour, on) = (
            vec![Linear::default(); problem.hours],
            units.iter().map(|rows| rows.on.clone()).collect(),
        );
        let by_bus = vec![vec![Linear::default(); problem.network.bus_count()]; problem.hours];
        (
            Self {
                problem,
                model,
                on,
                generation: by_bus.clone(),
                shed: by_bus,
                hourly_costs: by_hour,
            },
            units,
        )
    }

    /// The whole unit model.
    pub fn new(problem: &'a Problem<'a>, detail: Detail) -> Self {
        let (mut milp, units) = Self::with_states(problem);
        let mut reserves = vec![Linear::default(); problem.hours];
        for (rows, bus) in units.iter().zip(&problem.network.generator_buses) {
            let (unit, Some(bus)) =
                (rows.unit, bus.filter(|_| rows.unit.duty != Duty::Unavailable))
            else {
                continue;
            };
            let mut above_before = unit.initial_mw.map(|mw| Linear::from(mw - unit.min_mw));
            for (hour, reserve) in reserves.iter_mut().enumerate() {
                let (above, cost) = rows.add_output(&mut milp.model, hour, detail);
                if unit.holds_reserve() {
                    let is_wanted = problem.instance.reserve_mw[hour] > 0.0;
                    *reserve += rows.add_reserve_and_ramps(
                        &mut milp.model,
                        hour,
                        &above,
                        above_before.as_ref(),
                        is_wanted,
                    );
                }
                milp.pay(hour, cost);
                milp.generation[hour][bus] += &rows.on[hour] * unit.limits_mw(hour).0 + &above;
                above_before = Some(above);
            }
        }
        for (hour, reserve) in reserves
            .into_iter()
            .enumerate()
            .filter(|&(hour, _)| problem.instance.reserve_mw[hour] > 0.0)
        {
            let short = milp.slack(hour, problem.reserve_shortfall_price);
            milp.model.at_most(problem.instance.reserve_mw[hour], reserve + short);
        }
        let dead = (0..problem.network.bus_count()).filter(|&bus| !problem.network.is_live(bus));
        let stranded_mwh: f64 = dead
            .flat_map(|bus| problem.instance.loads.iter().map(move |loads| loads[bus].re.max(0.0)))
            .sum();
        milp.model.pay((problem.shed_price * stranded_mwh).into());
        milp
    }

    fn pay(&mut self, hour: usize, cost: Linear) {
        self.hourly_costs[hour] += &cost;
        self.model.pay(cost);
    }

    /// A non-negative variable at a price, for breaking a soft row of an hour.
    pub fn slack(&mut self, hour: usize, price: f64) -> Variable {
        let slack = self.model.continuous(0.0, f64::INFINITY, 0.0);
        self.pay(hour, slack * price);
        slack
    }

    pub fn hour_costs(&self, values: &[f64]) -> Vec<f64> {
        self.hourly_costs.iter().map(|cost| cost.value(values)).collect()
    }

    /// Gives each bus's generation a variable, which keeps rows over many buses short.
    pub fn name_generation(&mut self) {
        for generation in
            self.generation.iter_mut().flatten().filter(|sum| sum.variables().count() > 2)
        {
            let (low, high) = self.model.span(generation);
            let total = self.model.continuous(low, high, 0.0);
            self.model.equal(total, std::mem::replace(generation, total.into()));
        }
    }

    pub fn allow_shedding(&mut self, hour: usize, bus: usize) {
        let load_mw = self.problem.instance.loads[hour][bus].re;
        if load_mw > 0.0 {
            let shed = self.model.continuous(0.0, load_mw, 0.0);
            self.pay(hour, shed * self.problem.shed_price);
            self.shed[hour][bus] = shed.into();
        }
    }

    /// The injection that no decision changes: DC lines less the load.
    fn fixed_injection(&self, hour: usize, bus: usize) -> Complex {
        self.problem.network.transfers[bus] * self.problem.case.base_mva
            - self.problem.instance.loads[hour][bus]
    }

    /// A bus's net active injection.
    pub fn active(&self, hour: usize, bus: usize) -> Linear {
        self.generation[hour][bus].clone()
            + &self.shed[hour][bus]
            + self.fixed_injection(hour, bus).re
    }

    /// A bus's net reactive injection, apart from its generators.
    pub fn reactive_of_load(&self, hour: usize, bus: usize) -> Linear {
        let load = self.problem.instance.loads[hour][bus];
        let mvar_per_mw = if load.re > 0.0 { load.im / load.re } else { 0.0 };
        &self.shed[hour][bus] * mvar_per_mw + self.fixed_injection(hour, bus).im
    }

    /// The sums of Qmin u and of Qmax u over some generators, with `far_mvar` for no limit.
    pub fn reactive_range(&self, hour: usize, generators: &[usize], far_mvar: f64) -> [Linear; 2] {
        [0, 1].map(|side| {
            let term = |&row: &usize| {
                let generator = &self.problem.case.generators[row];
                let limit = [generator.q_min_mvar, generator.q_max_mvar][side];
                &self.on[row][hour]
                    * if limit.is_finite() { limit } else { far_mvar.copysign(limit) }
            };
            generators.iter().map(term).sum()
        })
    }

    /// The sum of price . injection over the buses, where each unit gives the reactive power that
    /// earns most. `generators` is by bus row.
    pub fn priced_injections(
        &self,
        hour: usize,
        prices: &[Complex],
        generators: &[Vec<usize>],
    ) -> Linear {
        let priced = |bus: usize| {
            let [low, high] = self.reactive_range(hour, &generators[bus], 0.0);
            let generated = if prices[bus].im > 0.0 { high } else { low };
            &self.active(hour, bus) * prices[bus].re
                + &(self.reactive_of_load(hour, bus) + generated) * prices[bus].im
        };
        self.problem.network.live_buses().map(priced).sum()
    }

    /// The lossless balance (10b) of each island. With a price, it may be missed either way.
    pub fn add_balance(&mut self, hour: usize, price: Option<f64>) {
        for island in &self.problem.network.islands {
            let mut net: Linear = island.buses.iter().map(|&bus| self.active(hour, bus)).sum();
            if let Some(price) = price {
                net = net + self.slack(hour, price) - self.slack(hour, 2.0 * price);
            }
            self.model.equal(net, 0.0);
        }
    }

    /// Forbids this very commitment in the given hours taken together.
    pub fn forbid(&mut self, on: &Commitment, hours: std::ops::Range<usize>) {
        let differs = |row: usize, hour: usize| match on[row][hour] {
            true => Linear::from(1.0) - &self.on[row][hour],
            false => self.on[row][hour].clone(),
        };
        let changes: Linear =
            hours.flat_map(|hour| (0..on.len()).map(move |row| differs(row, hour))).sum();
        self.model.at_most(1.0, changes);
    }

    pub fn commitment(&self, values: &[f64]) -> Commitment {
        self.on
            .iter()
            .map(|hours| hours.iter().map(|on| on.value(values) > 0.5).collect())
            .collect()
    }

    /// An hour's generation at each bus.
    pub fn generation_mw(&self, hour: usize, values: &[f64]) -> Vec<f64> {
        self.generation[hour].iter().map(|generation| generation.value(values)).collect()
    }

    /// Each binary variable, with its unit and hour.
    pub fn binaries(&self) -> impl Iterator<Item = (Variable, usize, usize)> {
        let hours = self
            .on
            .iter()
            .enumerate()
            .flat_map(|(row, hours)| hours.iter().enumerate().map(move |on| (row, on)));
        hours.filter_map(|(row, (hour, on))| Some((on.as_variable()?, row, hour)))
    }

    /// A commitment as a start for the solver.
    pub fn start(&self, on: &Commitment) -> Vec<(Variable, f64)> {
        self.binaries().map(|(variable, row, hour)| (variable, on[row][hour].into())).collect()
    }
}
