//! One period of (14) as columns of a program, and its solution in the case's terms.

use std::ops::Range;

use super::Program;
use super::program::{Column, FIXED_WIDTH, Point};
use crate::grid::{Case, Complex, Curve, Network, share_reactive};
use crate::powerflow::neutral_voltages;

/// What the interior-point method leaves of a zero, in p.u.
const NEGLIGIBLE_SHED_PU: f64 = 2e-8;
/// More than a bus's shunts and line charging can draw.
const DARK_ROOM_PU: f64 = 100.0;

/// A running generator.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offer<'a> {
    pub generator: usize,
    pub low_mw: f64,
    pub high_mw: f64,
    pub cost: &'a Curve,
    /// The share of its reactive range that it has: 1, except in a relaxation.
    pub reactive_share: f64,
}

/// An output in p.u.: a constant plus the sum of some columns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Output {
    pub fixed_pu: f64,
    pub columns: Range<usize>,
}

impl Output {
    pub fn terms(&self, weight: f64) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.columns.clone().map(move |column| (column, weight))
    }

    fn value(&self, point: &Point) -> f64 {
        self.fixed_pu + point.columns[self.columns.clone()].iter().sum::<f64>()
    }
}

/// A solved period. Vectors are by bus row, generator row or limit.
#[derive(Clone, Debug)]
pub(crate) struct Dispatch {
    pub vm: Vec<f64>,
    pub va_rad: Vec<f64>,
    pub p_mw: Vec<f64>,
    pub q_mvar: Vec<f64>,
    pub shed_mw: Vec<f64>,
    /// The running cost on the true curves, in $.
    pub generation_cost: f64,
    /// $/MWh and $/MVArh.
    pub prices: Vec<Complex>,
    /// $/h per p.u.: positive at the upper voltage limit, negative at the lower.
    pub vm_prices: Vec<f64>,
    /// $/h per unit of each [`Limit`](super::Limit).
    pub limit_prices: Vec<f64>,
}

impl Dispatch {
    pub fn voltages(&self) -> Vec<Complex> {
        self.vm.iter().zip(&self.va_rad).map(|(&vm, &va)| Complex::from_polar(vm, va)).collect()
    }

    /// With 1 p.u. on dark islands, since no solve can start from zero.
    pub fn lit_vm(&self, network: &Network) -> Vec<f64> {
        let lit =
            |(bus, &vm): (usize, &f64)| if vm == 0.0 && network.is_live(bus) { 1.0 } else { vm };
        self.vm.iter().enumerate().map(lit).collect()
    }

    pub fn total_shed_mw(&self) -> f64 {
        self.shed_mw.iter().sum()
    }
}

/// Units whose reactive outputs are one variable: those at a bus that have no reactive cost.
struct ReactiveGroup<'a> {
    bus: usize,
    generators: Vec<usize>,
    limits_mvar: Vec<(f64, f64)>,
    cost: Option<&'a Curve>,
    output: Output,
}

/// The columns of one period.
pub(crate) struct Period<'a> {
    index: usize,
    case: &'a Case,
    offers: Vec<Offer<'a>>,
    /// The active output of each offer.
    pub outputs: Vec<Output>,
    reactive: Vec<ReactiveGroup<'a>>,
    /// Bus rows, and the load shed there.
    shed: Vec<(usize, Output)>,
    /// By bus row: whether it is in a minor island with no unit on.
    is_dark: Vec<bool>,
    shed_price: Option<f64>,
}

impl<'a> Period<'a> {
    /// Adds the next period to a program. `loads` is in MW and MVAr, and `warm` is a solution of
    /// a similar period.
    pub fn add(
        program: &mut Program<'a>,
        case: &'a Case,
        loads: &[Complex],
        offers: Vec<Offer<'a>>,
        shed_price: Option<f64>,
        warm: Option<&Dispatch>,
    ) -> Self {
        let (network, base) = (program.network, case.base_mva);
        let index = program.guess.vm.len() / network.bus_count();
        let mut period = Self {
            index,
            case,
            offers,
            outputs: Vec::new(),
            reactive: Vec::new(),
            shed: Vec::new(),
            is_dark: vec![false; network.bus_count()],
            shed_price,
        };
        period.add_dark_islands(program);
        // Stands in for an infinite limit.
        let far_mw = 100.0 * (base + loads.iter().map(|load| load.l1_norm()).sum::<f64>());
        let first_column = program.columns.len();
        period.add_active(program, far_mw, warm);
        let price = merit_order_price(program, first_column, period.net_load_mw(loads) / base);
        period.add_reactive(program, far_mw, warm);

        for (bus, load) in loads.iter().enumerate() {
            let (row, demand) =
                (program.balance_row(index, bus), load / base - network.transfers[bus]);
            if !period.is_lit(network, bus) {
                period
                    .shed
                    .push((bus, Output { fixed_pu: load.re.max(0.0) / base, columns: 0..0 }));
                continue;
            }
            program.demands[row] += demand.re;
            program.demands[row + 1] += demand.im;
            // (14h) for loads of any sign: a share of each positive load, at its power factor.
            let Some(shed_price) = shed_price.filter(|_| load.re / base > FIXED_WIDTH) else {
                continue;
            };
            let guess = warm.map_or(0.0, |warm| warm.shed_mw[bus] / base);
            let column = Column {
                low: 0.0,
                high: load.re / base,
                price: shed_price * base,
                terms: &[],
                guess,
            };
            let column = program.push(column, &[(row, 1.0), (row + 1, load.im / load.re)]);
            period.shed.push((bus, Output { fixed_pu: 0.0, columns: column..column + 1 }));
        }
        period.add_guess(program, price, warm);
        period
    }

    fn is_lit(&self, network: &Network, bus: usize) -> bool {
        network.is_live(bus) && !self.is_dark[bus]
    }

    /// All periods of a program share one network, so a dark bus stays in it: with no load, and
    /// with free power that makes its equations say nothing.
    fn add_dark_islands(&mut self, program: &mut Program<'a>) {
        let network = program.network;
        for island in network.minor_islands() {
            let buses =
                self.offers.iter().filter_map(|offer| network.generator_buses[offer.generator]);
            if island.holds_any(buses) {
                continue;
            }
            for &bus in &island.buses {
                self.is_dark[bus] = true;
                let row = program.balance_row(self.index, bus);
                let free = Column {
                    low: -DARK_ROOM_PU,
                    high: DARK_ROOM_PU,
                    price: 0.0,
                    terms: &[],
                    guess: 0.0,
                };
                program.push(free.clone(), &[(row, 1.0)]);
                program.push(free, &[(row + 1, 1.0)]);
            }
        }
    }

    fn net_load_mw(&self, loads: &[Complex]) -> f64 {
        let fixed: f64 = self.outputs.iter().map(|output| output.fixed_pu).sum();
        loads.iter().map(|load| load.re).sum::<f64>() - fixed * self.case.base_mva
    }

    fn add_active(&mut self, program: &mut Program<'a>, far_mw: f64, warm: Option<&Dispatch>) {
        for offer in &self.offers {
            let bus = program.network.generator_buses[offer.generator];
            let row =
                program.balance_row(self.index, bus.expect("only live generators are offered"));
            let power_factor = self.case.generators[offer.generator].load_power_factor();
            let rows = [(row, 1.0), (row + 1, power_factor.unwrap_or(0.0))];
            let range = finite((offer.low_mw, offer.high_mw), far_mw);
            let middle =
                if range.1 - range.0 < far_mw / 10.0 { (range.0 + range.1) / 2.0 } else { 0.0 };
            let guess = warm.map_or(middle, |warm| warm.p_mw[offer.generator]);
            self.outputs.push(add_output(program, offer.cost, range, guess, &rows));
        }
    }

    fn add_reactive(&mut self, program: &mut Program<'a>, far_mw: f64, warm: Option<&Dispatch>) {
        const FREE: &Curve = &Curve::FREE;
        let mut group_of_bus = vec![None; program.network.bus_count()];
        for offer in &self.offers {
            let unit = &self.case.generators[offer.generator];
            let (cost, share) = (unit.reactive_cost.as_ref(), offer.reactive_share);
            let is_idle = unit.q_min_mvar == 0.0 && unit.q_max_mvar == 0.0 && cost.is_none();
            let bus = program.network.generator_buses[offer.generator];
            let Some(bus) = bus.filter(|_| !is_idle && unit.load_power_factor().is_none()) else {
                continue;
            };
            let next = self.reactive.len();
            let group = if cost.is_some() { next } else { *group_of_bus[bus].get_or_insert(next) };
            if group == next {
                let (generators, limits_mvar) = (Vec::new(), Vec::new());
                self.reactive.push(ReactiveGroup {
                    bus,
                    generators,
                    limits_mvar,
                    cost,
                    output: Output::default(),
                });
            }
            self.reactive[group].generators.push(offer.generator);
            self.reactive[group]
                .limits_mvar
                .push((share * unit.q_min_mvar, share * unit.q_max_mvar));
        }
        for group in &mut self.reactive {
            let range = group
                .limits_mvar
                .iter()
                .fold((0.0, 0.0), |sum, own| (sum.0 + own.0, sum.1 + own.1));
            let guess = warm
                .map_or(0.0, |warm| group.generators.iter().map(|&unit| warm.q_mvar[unit]).sum());
            let rows = [(program.balance_row(self.index, group.bus) + 1, 1.0)];
            group.output = add_output(
                program,
                group.cost.unwrap_or(FREE),
                finite(range, far_mw),
                guess,
                &rows,
            );
        }
    }

    fn add_guess(&self, program: &mut Program<'a>, price: f64, warm: Option<&Dispatch>) {
        let (network, first_row) = (program.network, program.balance_row(self.index, 0));
        let guess = &mut program.guess;
        let row_prices = guess.row_prices[first_row..].chunks_mut(2);
        if let Some(warm) = warm {
            guess.vm.extend(warm.lit_vm(network));
            guess.va_rad.extend(&warm.va_rad);
            guess.vm_prices.extend(&warm.vm_prices);
            guess.limit_prices.extend(&warm.limit_prices);
            for (rows, price) in row_prices.zip(&warm.prices) {
                (rows[0], rows[1]) = (price.re * network.base_mva, price.im * network.base_mva);
            }
        } else {
            let (vm, mut va_rad) = neutral_voltages(network);
            for island in &network.islands {
                let reference = va_rad[island.reference];
                island.buses.iter().for_each(|&bus| va_rad[bus] -= reference);
            }
            guess.vm.extend(vm);
            guess.va_rad.extend(va_rad);
            guess.vm_prices.resize(guess.vm.len(), 0.0);
            guess.limit_prices.resize((self.index + 1) * program.limits.len(), 0.0);
            row_prices.take(network.bus_count()).for_each(|rows| rows[0] = price);
            program.is_warm = false;
        }
    }

    pub fn read(&self, program: &Program<'_>, point: &Point) -> Dispatch {
        let (network, base) = (program.network, self.case.base_mva);
        let (buses, limits) = (network.bus_count(), program.limits.len());
        let nodes = self.index * buses..(self.index + 1) * buses;
        let live = |values: &[f64]| -> Vec<f64> {
            let own = values[nodes.clone()].iter().enumerate();
            own.map(|(bus, &value)| if self.is_lit(network, bus) { value } else { 0.0 }).collect()
        };
        let prices = point.row_prices[2 * nodes.start..2 * nodes.end].chunks(2).enumerate();
        let mut dispatch = Dispatch {
            vm: live(&point.vm),
            va_rad: live(&point.va_rad),
            p_mw: vec![0.0; self.case.generators.len()],
            q_mvar: vec![0.0; self.case.generators.len()],
            shed_mw: vec![0.0; buses],
            generation_cost: 0.0,
            prices: prices
                .map(|(bus, rows)| {
                    Complex::new(rows[0], rows[1]) * f64::from(network.is_live(bus)) / base
                })
                .collect(),
            vm_prices: live(&point.vm_prices),
            limit_prices: point.limit_prices[self.index * limits..][..limits].to_vec(),
        };
        for bus in (0..buses).filter(|&bus| self.is_dark[bus]) {
            dispatch.prices[bus] = self.shed_price.unwrap_or(0.0).into();
        }
        for island in network.islands.iter().filter(|island| !self.is_dark[island.reference]) {
            let turn = network.va_start_rad[island.reference] - dispatch.va_rad[island.reference];
            island.buses.iter().for_each(|&bus| dispatch.va_rad[bus] += turn);
        }
        for group in &self.reactive {
            let shares = share_reactive(group.output.value(point) * base, &group.limits_mvar);
            group
                .generators
                .iter()
                .zip(shares)
                .for_each(|(&unit, q_mvar)| dispatch.q_mvar[unit] = q_mvar);
        }
        for (offer, output) in self.offers.iter().zip(&self.outputs) {
            let (row, unit) = (offer.generator, &self.case.generators[offer.generator]);
            let p_mw = (output.value(point) * base).max(offer.low_mw).min(offer.high_mw);
            dispatch.p_mw[row] = p_mw;
            dispatch.q_mvar[row] += unit.load_power_factor().map_or(0.0, |ratio| ratio * p_mw);
            let reactive_cost =
                unit.reactive_cost.as_ref().map_or(0.0, |cost| cost.at(dispatch.q_mvar[row]));
            dispatch.generation_cost += offer.cost.at(p_mw) + reactive_cost;
        }
        for (bus, shed) in &self.shed {
            let shed_pu = shed.value(point);
            dispatch.shed_mw[*bus] =
                if shed_pu > NEGLIGIBLE_SHED_PU { shed_pu * base } else { 0.0 };
        }
        dispatch
    }
}

fn finite((low, high): (f64, f64), far: f64) -> (f64, f64) {
    (low.max(high.min(0.0) - far), high.min(low.max(0.0) + far))
}

/// One column for a polynomial cost, or one for each piece of any other. Values are in MW.
fn add_output<'a>(
    program: &mut Program<'a>,
    cost: &'a Curve,
    (low, high): (f64, f64),
    guess: f64,
    rows: &[(usize, f64)],
) -> Output {
    let (base, first) = (program.network.base_mva, program.columns.len());
    let mut fixed_pu = low / base;
    if (high - low) / base > FIXED_WIDTH {
        if let Curve::Polynomial(terms) = cost {
            let column = Column {
                low: low / base,
                high: high / base,
                price: 0.0,
                terms,
                guess: guess / base,
            };
            program.push(column, rows);
            fixed_pu = 0.0;
        } else {
            let mut left = guess - low;
            for piece in cost
                .pieces(low, high, Curve::TANGENTS)
                .1
                .iter()
                .filter(|piece| piece.width_mw / base > FIXED_WIDTH)
            {
                let (high, guess) = (piece.width_mw / base, left.clamp(0.0, piece.width_mw) / base);
                program.push(
                    Column { low: 0.0, high, price: piece.price * base, terms: &[], guess },
                    rows,
                );
                left -= piece.width_mw;
            }
        }
    }
    rows.iter().for_each(|&(row, weight)| program.demands[row] -= weight * fixed_pu);
    Output { fixed_pu, columns: first..program.columns.len() }
}

/// The price at which the columns from `first` on would meet the load with no network. Also
/// raises the program's price scale to their mean price.
fn merit_order_price(program: &mut Program<'_>, first: usize, load_pu: f64) -> f64 {
    let columns = &program.columns[first..];
    let mut supply: Vec<(f64, f64)> = columns
        .iter()
        .map(|column| {
            (column.cost(column.guess, program.network.base_mva)[1], column.high - column.low)
        })
        .collect();
    supply.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = load_pu - columns.iter().map(|column| column.low).sum::<f64>();
    let marginal = supply.iter().find(|(_, width)| {
        left -= width;
        left <= 0.0
    });
    let priced = supply.iter().map(|offer| offer.0.abs()).filter(|&price| price > 0.0);
    let mean = priced.clone().sum::<f64>() / priced.count().max(1) as f64;
    program.price_scale = program.price_scale.max(mean);
    marginal.or(supply.last()).map_or(0.0, |offer| offer.0)
}
