//! A program in POUNCE, the Rust port of Ipopt, with exact sparse derivatives.
//!
//! Variables are (angle, magnitude) of each node, then the columns. Constraints are the rows of
//! live buses and the coupling rows, then the branch limits. Repeated entries are summed.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use pounce_rs::pounce_algorithm::application::{
    default_backend_factory, feral_config_from_options, ma57_config_from_options,
};
use pounce_rs::pounce_restoration::resto_alg_builder::RestoAlgorithmBuilder;
use pounce_rs::pounce_restoration::resto_inner_solver::{
    InnerBackendFactoryFactory, make_default_restoration_factory_provider,
};
use pounce_rs::{
    ApplicationReturnStatus, BoundsInfo, IndexStyle, IpoptApplication, IpoptCq, IpoptData,
    IterStats, NlpInfo, Solution, SparsityRequest, StartingPoint, TNLP,
};

use super::equations::{EndFlow, FlowTerm};
use super::program::{Column, Point};
use super::{Limit, Program, Stop};
use crate::control::Control;
use crate::grid::{Complex, End, Network, Role};

const OPTIONS: &str = "print_level 0\nsb yes\nmu_strategy adaptive\nmax_iter 500\n\
    constr_viol_tol 1e-7\nacceptable_constr_viol_tol 1e-6\nbound_relax_factor 1e-10\nhonor_original_bounds yes\n";
const UNBOUNDED: f64 = 1e20;

pub(super) fn solve(program: &Program<'_>, control: &Control) -> Result<Point, Stop> {
    let mut application = IpoptApplication::new();
    application.initialize_with_options_str(OPTIONS).map_err(|_| Stop::Singular)?;
    // A bare application has no restoration phase.
    let feral = feral_config_from_options(application.options());
    let ma57 = ma57_config_from_options(application.options(), "resto.");
    let backends = move || -> InnerBackendFactoryFactory {
        let (feral, ma57) = (feral.clone(), ma57.clone());
        Box::new(move || default_backend_factory(feral.clone(), ma57.clone()))
    };
    let inner = application.algorithm_builder_from_options();
    let restoration =
        make_default_restoration_factory_provider(RestoAlgorithmBuilder::new(), inner, backends);
    application.set_restoration_factory_provider(restoration);

    let problem = Rc::new(RefCell::new(Problem::new(program, control)));
    let status = application.optimize_tnlp(problem.clone());
    match status {
        ApplicationReturnStatus::SolveSucceeded
        | ApplicationReturnStatus::SolvedToAcceptableLevel => {
            problem.borrow_mut().solution.take().ok_or(Stop::Singular)
        }
        _ if control.should_stop() => Err(Stop::Interrupted),
        ApplicationReturnStatus::MaximumIterationsExceeded => Err(Stop::IterationLimit),
        ApplicationReturnStatus::DivergingIterates => Err(Stop::Diverged),
        _ => Err(Stop::Stalled),
    }
}

/// POUNCE wants a problem that borrows nothing.
struct Problem {
    states: Vec<(Arc<Network>, Vec<Limit>)>,
    base_mva: f64,
    voltage_terms: Vec<(usize, usize, f64)>,
    flow_terms: Vec<(usize, FlowTerm)>,
    nodes: usize,
    columns: Vec<(Column<'static>, Vec<f64>)>,
    entries: Vec<(usize, usize, f64)>,
    demands: Vec<f64>,
    /// The constraint of each row; dead buses have none.
    constraints: Vec<Option<usize>>,
    equalities: usize,
    bounds: Vec<(f64, f64)>,
    start: Vec<f64>,
    control: Control,
    solution: Option<Point>,
}

/// A limit with its constraint, value and gradient.
type LimitRow = (Limit, usize, (f64, [f64; 4]));

/// A branch end in one period.
struct Visit<'a> {
    end: &'a End,
    flow: EndFlow,
    vm: &'a [f64],
    variables: [usize; 4],
    /// The constraint of its bus's active balance.
    balance: usize,
    limits: &'a [LimitRow],
}

impl Problem {
    fn new(program: &Program<'_>, control: &Control) -> Self {
        let nodes = program.nodes();
        let (mut bounds, mut start) = (Vec::new(), Vec::new());
        for node in 0..nodes {
            let (network, bus) = program.bus_of(node);
            let (role, va_rad) = (network.roles[bus], program.guess.va_rad[node]);
            let is_free = matches!(role, Role::Pq | Role::Pv);
            bounds.push(if is_free { (-UNBOUNDED, UNBOUNDED) } else { (va_rad, va_rad) });
            bounds.push(if role == Role::Dead { (1.0, 1.0) } else { program.vm_bounds(node) });
            start.extend([va_rad, program.guess.vm[node]]);
        }
        bounds.extend(program.columns.iter().map(|column| (column.low, column.high)));
        start.extend(program.columns.iter().map(|column| column.guess));
        let mut numbers = 0..;
        let is_live = |(network, bus): (&Network, usize)| network.is_live(bus);
        let is_used = |row: usize| row >= 2 * nodes || is_live(program.bus_of(row / 2));
        let constraints =
            (0..program.demands.len()).map(|row| is_used(row).then(|| numbers.next())?).collect();
        Self {
            states: (program.states.iter())
                .map(|state| (state.topology.network.clone(), state.limits.clone()))
                .collect(),
            base_mva: program.base_mva,
            voltage_terms: program.voltage_terms.clone(),
            flow_terms: program.flow_terms.clone(),
            nodes,
            columns: (program.columns.iter())
                .map(|&Column { low, high, price, terms, guess }| {
                    (Column { low, high, price, terms: &[], guess }, terms.to_vec())
                })
                .collect(),
            entries: program.entries.clone(),
            demands: program.demands.clone(),
            constraints,
            equalities: numbers.start,
            bounds,
            start,
            control: control.clone(),
            solution: None,
        }
    }

    fn constraint_count(&self) -> usize {
        self.equalities + self.states.iter().map(|state| state.1.len()).sum::<usize>()
    }

    /// Each column's variable, with its cost and that cost's two derivatives.
    fn costs(&self, x: &[f64]) -> impl Iterator<Item = (usize, [f64; 3])> {
        (2 * self.nodes..).zip(&self.columns).map(|(variable, (column, terms))| {
            (variable, Column { terms, ..column.clone() }.cost(x[variable], self.base_mva))
        })
    }

    /// The terms in squared voltages as (constraint, variable, weight).
    fn squares(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let terms = self.voltage_terms.iter();
        terms
            .filter_map(|&(node, row, weight)| Some((self.constraints[row]?, 2 * node + 1, weight)))
    }

    /// The terms in flows, each with its constraint and variables.
    fn flows(&self) -> impl Iterator<Item = (usize, [usize; 4], &FlowTerm)> {
        self.flow_terms.iter().filter_map(|(row, term)| {
            let (near, far) = (2 * term.end.bus, 2 * term.end.other_bus);
            Some((self.constraints[*row]?, [near, near + 1, far, far + 1], term))
        })
    }

    /// The columns' entries as (constraint, variable, coefficient).
    fn linear_part(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let entries = self.entries.iter();
        entries.filter_map(|&(column, row, weight)| {
            Some((self.constraints[row]?, 2 * self.nodes + column, -weight))
        })
    }

    fn for_each_end(&self, x: &[f64], mut visit: impl FnMut(Visit<'_>)) {
        let (buses, mut next_constraint, mut own) =
            (self.nodes / self.states.len(), self.equalities, Vec::new());
        for (first, (network, limits)) in (0..).step_by(buses).zip(&self.states) {
            let (va_rad, vm): (Vec<f64>, Vec<f64>) =
                x[2 * first..][..2 * buses].chunks(2).map(|v| (v[0], v[1])).unzip();
            let turns: Vec<Complex> = va_rad.iter().map(|&angle| Complex::cis(angle)).collect();
            let mut limits = limits.iter().peekable();
            for (index, end) in network.ends.iter().enumerate() {
                let flow = EndFlow::new(end, &vm, &turns);
                own.clear();
                while let Some(&limit) = limits.next_if(|limit| limit.end() == index) {
                    own.push((limit, next_constraint, limit.evaluate(end, &flow, &va_rad)));
                    next_constraint += 1;
                }
                let (near, far) = (2 * (first + end.bus), 2 * (first + end.other_bus));
                let balance = self.constraints[near].expect("branches join live buses");
                visit(Visit {
                    end,
                    flow,
                    vm: &vm,
                    variables: [near, near + 1, far, far + 1],
                    balance,
                    limits: &own,
                });
            }
        }
    }

    fn jacobian(&self, x: &[f64], add: &mut dyn FnMut(usize, usize, f64)) {
        self.linear_part()
            .for_each(|(constraint, variable, weight)| add(constraint, variable, weight));
        self.squares()
            .for_each(|(constraint, vm, weight)| add(constraint, vm, 2.0 * weight * x[vm]));
        for (constraint, variables, term) in self.flows() {
            let slopes = term.evaluate(variables.map(|own| x[own])).1;
            (0..4).for_each(|k| add(constraint, variables[k], slopes[k]));
        }
        self.for_each_end(x, |visit| {
            for (k, &variable) in visit.variables.iter().enumerate() {
                add(visit.balance, variable, visit.flow.slopes[k].re);
                add(visit.balance + 1, variable, visit.flow.slopes[k].im);
                let limits = visit
                    .limits
                    .iter()
                    .filter(|own| k % 2 == 0 || matches!(own.0, Limit::Rating(_)));
                limits.for_each(|(_, constraint, (_, gradient))| {
                    add(*constraint, variable, gradient[k])
                });
            }
        });
    }

    fn hessian(
        &self,
        x: &[f64],
        cost_factor: f64,
        prices: &[f64],
        add: &mut dyn FnMut(usize, usize, f64),
    ) {
        let price = |balance: usize| Complex::new(prices[balance], prices[balance + 1]);
        self.costs(x).for_each(|(variable, cost)| add(variable, variable, cost_factor * cost[2]));
        self.squares()
            .for_each(|(constraint, vm, weight)| add(vm, vm, 2.0 * weight * prices[constraint]));
        let mut add_block = |variables: [usize; 4], weight: f64, block: [[f64; 4]; 4]| {
            for (i, j) in (0..4).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let (a, b) = (variables[i], variables[j]);
                add(a.max(b), a.min(b), weight * block[i][j]);
            }
        };
        for (constraint, variables, term) in self.flows() {
            add_block(variables, prices[constraint], term.evaluate(variables.map(|own| x[own])).2);
        }
        self.for_each_end(x, |visit| {
            let rating = visit.limits.iter().find(|own| matches!(own.0, Limit::Rating(_)));
            let rating_price = rating.map_or(0.0, |own| prices[own.1]);
            let hessian =
                visit.flow.hessian(visit.end, visit.vm, price(visit.balance), rating_price);
            add_block(visit.variables, 1.0, hessian);
        });
    }
}

/// Passes a matrix's entries, always in one order, to whichever arrays are asked for.
fn recorder(mut request: SparsityRequest<'_>) -> impl FnMut(usize, usize, f64) {
    let mut next = 0;
    move |row, column, value| {
        match &mut request {
            SparsityRequest::Structure { irow, jcol } => {
                (irow[next], jcol[next]) = (row as i32, column as i32)
            }
            SparsityRequest::Values { values } => values[next] = value,
        }
        next += 1;
    }
}

impl TNLP for Problem {
    fn get_nlp_info(&mut self) -> Option<NlpInfo> {
        let (mut nnz_jac_g, mut nnz_h_lag, m) = (0, 0, self.constraint_count());
        self.jacobian(&self.start, &mut |_, _, _| nnz_jac_g += 1);
        self.hessian(&self.start, 1.0, &vec![0.0; m], &mut |_, _, _| nnz_h_lag += 1);
        Some(NlpInfo {
            n: self.start.len() as i32,
            m: m as i32,
            nnz_jac_g,
            nnz_h_lag,
            index_style: IndexStyle::C,
        })
    }

    fn get_bounds_info(&mut self, bounds: BoundsInfo<'_>) -> bool {
        for (variable, &own) in self.bounds.iter().enumerate() {
            (bounds.x_l[variable], bounds.x_u[variable]) = own;
        }
        bounds.g_u.fill(0.0);
        bounds.g_l.fill(-UNBOUNDED);
        bounds.g_l[..self.equalities].fill(0.0);
        true
    }

    fn get_starting_point(&mut self, start: StartingPoint<'_>) -> bool {
        start.x.copy_from_slice(&self.start);
        true
    }

    fn eval_f(&mut self, x: &[f64], _: bool) -> Option<f64> {
        Some(self.costs(x).map(|(_, cost)| cost[0]).sum())
    }

    fn eval_grad_f(&mut self, x: &[f64], _: bool, gradient: &mut [f64]) -> bool {
        gradient.fill(0.0);
        self.costs(x).for_each(|(variable, cost)| gradient[variable] = cost[1]);
        true
    }

    fn eval_g(&mut self, x: &[f64], _: bool, values: &mut [f64]) -> bool {
        for (constraint, demand) in self.constraints.iter().zip(&self.demands) {
            constraint.iter().for_each(|&constraint| values[constraint] = *demand);
        }
        self.linear_part()
            .for_each(|(constraint, variable, weight)| values[constraint] += weight * x[variable]);
        self.squares()
            .for_each(|(constraint, vm, weight)| values[constraint] += weight * x[vm] * x[vm]);
        for (constraint, variables, term) in self.flows() {
            values[constraint] += term.value(variables.map(|own| x[own]));
        }
        self.for_each_end(x, |visit| {
            values[visit.balance] += visit.flow.power.re;
            values[visit.balance + 1] += visit.flow.power.im;
            visit
                .limits
                .iter()
                .for_each(|(_, constraint, (excess, _))| values[*constraint] = *excess);
        });
        true
    }

    fn eval_jac_g(&mut self, x: Option<&[f64]>, _: bool, request: SparsityRequest<'_>) -> bool {
        self.jacobian(x.unwrap_or(&self.start), &mut recorder(request));
        true
    }

    fn eval_h(
        &mut self,
        x: Option<&[f64]>,
        _: bool,
        cost_factor: f64,
        prices: Option<&[f64]>,
        _: bool,
        request: SparsityRequest<'_>,
    ) -> bool {
        let zeros = vec![0.0; self.constraint_count()];
        self.hessian(
            x.unwrap_or(&self.start),
            cost_factor,
            prices.unwrap_or(&zeros),
            &mut recorder(request),
        );
        true
    }

    fn intermediate_callback(&mut self, _: IterStats, _: &IpoptData, _: &IpoptCq) -> bool {
        !self.control.should_stop()
    }

    fn finalize_solution(&mut self, solution: Solution<'_>, _: &IpoptData, _: &IpoptCq) {
        if solution.x.len() != self.start.len() || solution.lambda.len() != self.constraint_count()
        {
            return;
        }
        let magnitudes = (0..self.nodes).map(|node| 2 * node + 1);
        self.solution = Some(Point {
            imbalances: Vec::new(),
            va_rad: magnitudes.clone().map(|vm| solution.x[vm - 1]).collect(),
            vm: magnitudes.clone().map(|vm| solution.x[vm]).collect(),
            vm_prices: magnitudes.map(|vm| solution.z_u[vm] - solution.z_l[vm]).collect(),
            columns: solution.x[2 * self.nodes..].to_vec(),
            row_prices: self
                .constraints
                .iter()
                .map(|row| row.map_or(0.0, |row| solution.lambda[row]))
                .collect(),
            limit_prices: solution.lambda[self.equalities..].to_vec(),
        });
    }
}
