//! The MILP (10) without its network, in MW. Network models add the balance and the limits.

use super::lazy_ramps::LazyRamps;
use super::stores::add_store;
use super::units::{Detail, UnitRows};
use crate::commitment::problem::Problem;
use crate::commitment::{Commitment, Duty, Unit};
use crate::grid::Complex;
use crate::milp::{Failure, Linear, LiveLp, Model, Request, Solution, Variable};

/// For each row, a warm linear solve and a run of branch and bound are about as much work as an AC
/// solve of so many buses.
const LP_WORK: usize = 1;
const MILP_WORK: usize = 20;

pub(crate) struct Formulation<'a> {
    pub problem: &'a Problem<'a>,
    pub model: Model,
    live: LiveLp,
    /// By period, for a coarse model.
    lazy_ramps: Vec<LazyRamps>,
    /// p, by unit and then period.
    outputs: Vec<Vec<Linear>>,
    /// u, by unit and then period.
    pub on: Vec<Vec<Linear>>,
    /// Generation, by period and then bus row.
    generation: Vec<Vec<Linear>>,
    /// Shed load, by period and then bus row.
    shed: Vec<Vec<Linear>>,
    /// By period and then bus row, in p.u. times the base. The network model fills in those that it
    /// chooses.
    pub set_points: Vec<Vec<Linear>>,
    /// The part of the objective that belongs to each period: all but starts and stops.
    period_costs: Vec<Linear>,
}

impl<'a> Formulation<'a> {
    /// Only the states, with their minimum times and the costs of switching.
    pub fn of_switching(problem: &'a Problem<'a>) -> Self {
        Self::with_states(problem, Detail::Full, &[]).0
    }

    fn with_states(
        problem: &'a Problem<'a>,
        detail: Detail,
        core: &[Commitment],
    ) -> (Self, Vec<UnitRows<'a>>) {
        let mut model = Model::default();
        let of_unit = |(row, unit): (usize, &'a Unit)| {
            let agreed = |period: usize| {
                core.first()
                    .map(|first| first[row][period])
                    .filter(|&on| core.iter().all(|other| other[row][period] == on))
            };
            UnitRows::new(
                &mut model,
                unit,
                (0..problem.periods).map(|period| unit.forced(period).or_else(|| agreed(period))),
            )
        };
        let units: Vec<_> = problem.units.iter().enumerate().map(of_unit).collect();
        for rows in &units {
            rows.add_minimum_times(&mut model, detail);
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
                live: Default::default(),
                lazy_ramps: Vec::new(),
                outputs: vec![vec![Linear::default(); problem.periods]; problem.units.len()],
                on,
                generation: by_bus.clone(),
                set_points: vec![Vec::new(); problem.periods],
                shed: by_bus,
                period_costs: by_period,
            },
            units,
        )
    }

    /// The whole unit model.
    pub fn new(problem: &'a Problem<'a>, detail: Detail) -> Self {
        Self::of_core(problem, detail, &[])
    }

    /// The unit model with only those states open on which these commitments differ; or with all
    /// open if there is none.
    pub fn of_core(problem: &'a Problem<'a>, detail: Detail, core: &[Commitment]) -> Self {
        let (mut milp, units) = Self::with_states(problem, detail, core);
        milp.lazy_ramps.resize_with(problem.periods, LazyRamps::default);
        let mut reserves = vec![Linear::default(); problem.periods];
        for (row, (rows, bus)) in units.iter().zip(&problem.network.generator_buses).enumerate() {
            let (unit, Some(bus)) =
                (rows.unit, bus.filter(|_| rows.unit.duty != Duty::Unavailable))
            else {
                continue;
            };
            if let Some(store) = problem.store_at(row) {
                let periods = add_store(&mut milp.model, problem, store);
                for (period, (output, cost)) in periods.into_iter().enumerate() {
                    milp.pay(period, cost);
                    milp.generation[period][bus] += &output;
                    milp.outputs[row][period] = output;
                }
                continue;
            }
            let mut above_before = unit.initial_mw.map(|mw| Linear::from(mw - unit.min_mw));
            for (period, reserve) in reserves.iter_mut().enumerate() {
                let (above, cost) = rows.add_output(&mut milp.model, period, detail);
                if !unit.is_profiled() && detail == Detail::Coarse {
                    let headroom = rows.ceilings(period).swap_remove(0) - &above;
                    let ramps = above_before
                        .as_ref()
                        .map(|before| rows.ramps(period, &above, &Linear::default(), before));
                    if unit.holds_reserve() {
                        *reserve += &headroom;
                        milp.lazy_ramps[period].add_unit(headroom, ramps.unwrap_or_default());
                    } else {
                        milp.lazy_ramps[period].add_ramps(ramps.unwrap_or_default());
                    }
                } else if !unit.is_profiled() {
                    let is_wanted =
                        unit.holds_reserve() && problem.instance.reserve_mw[period] > 0.0;
                    let own = rows.add_reserve_and_ramps(
                        &mut milp.model,
                        period,
                        &above,
                        above_before.as_ref(),
                        is_wanted,
                    );
                    if is_wanted {
                        *reserve += own;
                    }
                }
                milp.pay(period, cost);
                milp.outputs[row][period] = &rows.on[period] * unit.underated_mw(period).0 + &above;
                milp.generation[period][bus] += &milp.outputs[row][period];
                above_before = Some(above);
            }
        }
        for period in 0..problem.periods {
            for tie in problem.ties(period) {
                let [sending, receiving] = tie.rows.map(|row| &milp.outputs[row][period]);
                milp.model.equal(sending * tie.efficiency + receiving, -tie.fixed_loss_mw);
            }
        }
        for (period, reserve) in reserves
            .into_iter()
            .enumerate()
            .filter(|&(period, _)| problem.instance.reserve_mw[period] > 0.0)
        {
            let short = milp.slack(period, problem.reserve_shortfall_prices[period]);
            milp.model.at_most(problem.instance.reserve_mw[period], reserve + short);
        }
        let dead = (0..problem.network.bus_count()).filter(|&bus| !problem.network.is_live(bus));
        let stranded_mw: f64 = dead
            .flat_map(|bus| problem.instance.loads.iter().map(move |loads| loads[bus].re.max(0.0)))
            .sum();
        milp.model.pay((problem.shed_price * stranded_mw * problem.period_h).into());
        milp
    }

    /// Relaxations go on from the last one; a MILP is solved on its own.
    pub fn solve(&mut self, request: Request<'_>) -> Result<Solution, Failure> {
        self.problem
            .add_work(self.model.row_count() * if request.relaxed { LP_WORK } else { MILP_WORK });
        if request.relaxed {
            self.live.solve(&self.model, request)
        } else {
            self.model.solve(request)
        }
    }

    /// Adds the lazy ramp rows that a solution breaks. Returns whether there were any.
    pub fn add_broken_ramps(&mut self, values: &[f64]) -> bool {
        let known = self.model.row_count();
        for period in 0..self.lazy_ramps.len() {
            let wanted_mw = self.problem.instance.reserve_mw[period];
            if let Some(reserve) =
                self.lazy_ramps[period].add_broken(&mut self.model, values, wanted_mw)
            {
                let short = self.slack(period, self.problem.reserve_shortfall_prices[period]);
                self.model.at_most(wanted_mw, reserve + short);
            }
        }
        self.model.row_count() > known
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
        if load_mw > 0.0 && self.shed[period][bus].as_variable().is_none() {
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

    pub fn output(&self, row: usize, period: usize) -> &Linear {
        &self.outputs[row][period]
    }

    pub fn generation(&self, period: usize, bus: usize) -> &Linear {
        &self.generation[period][bus]
    }

    pub fn shed(&self, period: usize, bus: usize) -> &Linear {
        &self.shed[period][bus]
    }

    pub fn set_point(&self, period: usize, bus: usize) -> Option<&Linear> {
        self.set_points[period].get(bus).filter(|own| own.variables().count() > 0)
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
    pub fn add_no_good_cut(&mut self, on: &Commitment, periods: std::ops::Range<usize>) {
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

    /// By unit and then period.
    pub fn outputs_mw(&self, values: &[f64]) -> Vec<Vec<f64>> {
        self.outputs
            .iter()
            .map(|unit| unit.iter().map(|output| output.value(values)).collect())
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
