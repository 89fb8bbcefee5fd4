//! One period of (14) as columns of a program, and its solution in the case's terms.

mod dispatch;
mod offer;
mod shunts;

pub(crate) use self::dispatch::Dispatch;
pub(super) use self::offer::finite;
pub(crate) use self::offer::{Offer, Output, ReactiveReserve};
use self::offer::{add_output, merit_order_price};
use self::shunts::{SwitchedShunts, add_shunts};
use super::program::{Column, FIXED_WIDTH, Point, Program};
use crate::grid::{Case, Complex, Curve, Network, Tie, share_reactive};

/// What the interior-point method leaves of a zero, in p.u.
const NEGLIGIBLE_SHED_PU: f64 = 2e-8;
/// A limit on shedding is this much above what is known to be enough, so that it has an interior.
const SHED_ROOM: f64 = 1.0001;
/// More than a bus's shunts and line charging can draw.
const DARK_ROOM_PU: f64 = 100.0;

/// What an operator may do in any period, besides moving the units.
#[derive(Clone, Copy)]
pub(crate) struct OperatingRules<'a> {
    pub case: &'a Case,
    /// The links, each of whose ends is offered.
    pub ties: &'a [Tie],
    /// $/MWh, if load may be shed.
    pub shed_price: Option<f64>,
    pub switched_shunts: bool,
    /// By bus row, what another dispatch sheds, if this one may shed no more.
    pub most_shed_mw: Option<&'a [f64]>,
    pub reactive_reserve: Option<&'a ReactiveReserve>,
}

/// What stands in for an infinite limit, in MW or MVAr.
pub(crate) fn far_limit_mw(case: &Case, loads: &[Complex]) -> f64 {
    100.0 * (case.base_mva + loads.iter().map(|load| load.l1_norm()).sum::<f64>())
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
    pub(super) index: usize,
    case: &'a Case,
    network: &'a Network,
    shunts: Option<SwitchedShunts>,
    pub(super) offers: Vec<Offer<'a>>,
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
    /// Fills the program's next state. `loads` is in MW and MVAr, and `warm` is a solution of a
    /// similar period.
    pub fn add(
        program: &mut Program<'a>,
        rules: OperatingRules<'a>,
        loads: &[Complex],
        offers: Vec<Offer<'a>>,
        warm: Option<&Dispatch>,
    ) -> Self {
        let OperatingRules {
            case,
            ties,
            shed_price,
            switched_shunts,
            most_shed_mw,
            reactive_reserve,
        } = rules;
        let (index, base) = (program.guess.vm.len() / case.buses.len(), case.base_mva);
        let network = &*program.states[index].topology.network;
        let mut period = Self {
            index,
            case,
            network,
            shunts: None,
            offers,
            outputs: Vec::new(),
            reactive: Vec::new(),
            shed: Vec::new(),
            is_dark: vec![false; network.bus_count()],
            shed_price,
        };
        period.add_dark_islands(program);
        let far_mw = far_limit_mw(case, loads);
        let first_column = program.columns.len();
        period.add_active(program, far_mw, warm);
        let price = merit_order_price(program, first_column, period.net_load_mw(loads) / base);
        period.add_reactive(program, far_mw, reactive_reserve, warm);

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
            let most_mw = most_shed_mw.map_or(load.re, |most| load.re.min(SHED_ROOM * most[bus]));
            let Some(shed_price) = shed_price.filter(|_| most_mw / base > FIXED_WIDTH) else {
                continue;
            };
            let guess = warm.map_or(0.0, |warm| warm.shed_mw[bus] / base);
            let column = Column {
                low: 0.0,
                high: most_mw / base,
                price: shed_price * base,
                terms: &[],
                guess,
            };
            let column = program.push(column, &[(row, 1.0), (row + 1, load.im / load.re)]);
            period.shed.push((bus, Output { fixed_pu: 0.0, columns: column..column + 1 }));
        }
        ties.iter().for_each(|tie| period.add_tie(program, tie, warm));
        period.shunts = add_shunts(program, index, switched_shunts, warm);
        period.add_guess(program, price, warm);
        period
    }

    /// receiving end's output + efficiency * sending end's output = -fixed loss.
    fn add_tie(&self, program: &mut Program<'a>, tie: &Tie, warm: Option<&Dispatch>) {
        let output = |row: usize| {
            Some(&self.outputs[self.offers.iter().position(|offer| offer.generator == row)?])
        };
        let [Some(sending), Some(receiving)] = tie.rows.map(output) else { return };
        let base = self.case.base_mva;
        let terms: Vec<_> = sending.terms(tie.efficiency).chain(receiving.terms(1.0)).collect();
        let fixed = tie.efficiency * sending.fixed_pu + receiving.fixed_pu;
        // The receiving end's power is free, so the tie's price offsets that of its bus.
        let price = warm.zip(self.network.generator_buses[tie.rows[1]]);
        let price = price.map_or(0.0, |(warm, bus)| -warm.prices[bus].re * base);
        program.equal(&terms, -tie.fixed_loss_mw / base - fixed, price);
        program.start_row_group();
    }

    /// The reactive output of a generator that shares its column with no other.
    pub(super) fn reactive_output(&self, generator: usize) -> Option<&Output> {
        self.reactive
            .iter()
            .find(|group| group.generators == [generator])
            .map(|group| &group.output)
    }

    /// A multiple of what a bus's switched shunt injects.
    pub(super) fn shunt_term(&self, bus: usize, weight: f64) -> Option<(usize, f64)> {
        Some((self.shunts.as_ref()?.column(bus)?, weight * self.network.shunts[bus].im.signum()))
    }

    fn is_lit(&self, network: &Network, bus: usize) -> bool {
        network.is_live(bus) && !self.is_dark[bus]
    }

    /// A dark bus stays in the network, which keeps its pattern: with no load, and with
    /// free power that makes its equations say nothing.
    fn add_dark_islands(&mut self, program: &mut Program<'a>) {
        let network = self.network;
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
            let bus = self.network.generator_buses[offer.generator];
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

    fn add_reactive(
        &mut self,
        program: &mut Program<'a>,
        far_mw: f64,
        reserve: Option<&ReactiveReserve>,
        warm: Option<&Dispatch>,
    ) {
        const FREE: &Curve = &Curve::FREE;
        let mut group_of_bus = vec![None; self.network.bus_count()];
        for offer in &self.offers {
            let unit = &self.case.generators[offer.generator];
            let (cost, share) = (offer.reactive_cost, offer.reactive_share);
            let is_idle = unit.q_min_mvar == 0.0 && unit.q_max_mvar == 0.0 && cost.is_none();
            let bus = self.network.generator_buses[offer.generator];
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
            let (row, range) =
                (program.balance_row(self.index, group.bus) + 1, finite(range, far_mw));
            let reserve = reserve.filter(|_| group.cost.is_none());
            group.output = reserve
                .and_then(|own| own.add_output(program, (group.bus, row), range, guess))
                .unwrap_or_else(|| {
                    add_output(program, group.cost.unwrap_or(FREE), range, guess, &[(row, 1.0)])
                });
        }
    }

    fn add_guess(&self, program: &mut Program<'a>, price: f64, warm: Option<&Dispatch>) {
        let (network, first_row) = (self.network, program.balance_row(self.index, 0));
        let (topology, rows) = (program.states[self.index].topology, 2 * program.nodes());
        let guess = &mut program.guess;
        let row_prices = guess.row_prices[first_row..].chunks_mut(2);
        if let Some(warm) = warm {
            for (bus, given) in &warm.imbalances {
                guess.imbalances.resize(rows, 0.0);
                guess.imbalances[first_row + 2 * bus] = given.re / network.base_mva;
                guess.imbalances[first_row + 2 * bus + 1] = given.im / network.base_mva;
            }
            guess.vm.extend(warm.lit_vm(network));
            guess.va_rad.extend(&warm.va_rad);
            guess.vm_prices.extend(&warm.vm_prices);
            guess.limit_prices.extend(&warm.limit_prices);
            for (rows, price) in row_prices.zip(&warm.prices) {
                (rows[0], rows[1]) = (price.re * network.base_mva, price.im * network.base_mva);
            }
        } else {
            let (vm, va_rad) = topology.neutral_voltages();
            guess.vm.extend(vm);
            guess.va_rad.extend(va_rad);
            guess.vm_prices.resize(guess.vm.len(), 0.0);
            guess.limit_prices.resize(guess.limit_prices.len() + topology.limits.len(), 0.0);
            row_prices.take(network.bus_count()).for_each(|rows| rows[0] = price);
            program.is_warm = false;
        }
    }

    pub fn read(&self, program: &Program<'_>, point: &Point) -> Dispatch {
        let (network, base) = (self.network, self.case.base_mva);
        let (buses, limits) = (network.bus_count(), program.states[self.index].limits.len());
        let nodes = self.index * buses..(self.index + 1) * buses;
        let live = |values: &[f64]| -> Vec<f64> {
            let own = values[nodes.clone()].iter().enumerate();
            own.map(|(bus, &value)| if self.is_lit(network, bus) { value } else { 0.0 }).collect()
        };
        let prices = point.row_prices[2 * nodes.start..2 * nodes.end].chunks(2).enumerate();
        let imbalances = point.imbalances.get(2 * nodes.start..2 * nodes.end).unwrap_or_default();
        let imbalances = imbalances.chunks(2).map(|given| Complex::new(given[0], given[1]) * base);
        let mut dispatch = Dispatch {
            imbalances: imbalances.enumerate().filter(|given| given.1 != Complex::ZERO).collect(),
            shunt_mvar: (self.shunts.as_ref())
                .map_or(Vec::new(), |shunts| shunts.read(self.case, point, nodes.start)),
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
            limit_prices: point.limit_prices[program.first_limit(self.index)..][..limits].to_vec(),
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
                offer.reactive_cost.map_or(0.0, |cost| cost.at(dispatch.q_mvar[row]));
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
