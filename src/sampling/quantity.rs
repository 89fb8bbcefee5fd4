//! What can be recorded from a solved sample, and what it is called.

use std::collections::HashMap;

use wildmatch::WildMatch;

use crate::error::{Result, require};
use crate::grid::{Complex, Network, Role};
use crate::powerflow::{Channel, Gradient, Lanes, Phasors};

/// A function of the voltages, in p.u. Indices are bus rows, or into the network's ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quantity {
    Voltage(usize),
    Current(usize),
    /// The power into an end, along a direction: 1 gives P and j gives Q.
    Flow(usize, Complex),
    /// The size of the power into an end.
    Apparent(usize),
    /// The reactive output of the units that hold a bus's voltage, at the case's load there.
    ReactiveOutput(usize),
    /// A bus's net injection, along a direction.
    Injection(usize, Complex),
    /// Active power lost in all branches.
    Loss,
}

impl Quantity {
    /// The value in each lane; `voltage` gives a bus row's voltages.
    #[inline(always)]
    pub fn in_lanes<'v>(self, network: &Network, voltage: impl Fn(usize) -> &'v Phasors) -> Lanes {
        match self {
            Self::Voltage(bus) => voltage(bus).norm(),
            Self::Current(end) => current(network, end, &voltage).norm(),
            Self::Flow(end, direction) => {
                along(voltage(network.ends[end].bus), &current(network, end, &voltage), direction)
            }
            Self::Apparent(end) => voltage(network.ends[end].bus)
                .times_conjugate(&current(network, end, &voltage))
                .norm(),
            Self::ReactiveOutput(bus) => {
                injection(network, bus, &voltage, Complex::I) + reactive_demand(network, bus)
            }
            Self::Injection(bus, direction) => injection(network, bus, &voltage, direction),
            Self::Loss => {
                let mut loss = Lanes::default();
                for (index, end) in network.ends.iter().enumerate() {
                    loss += voltage(end.bus).times_conjugate(&current(network, index, &voltage)).re;
                }
                loss
            }
        }
    }

    pub fn value(self, network: &Network, voltages: &[Complex]) -> f64 {
        match self {
            Self::Voltage(bus) => voltages[bus].norm(),
            Self::Current(end) => network.ends[end].current(voltages).norm(),
            Self::Flow(end, direction) => (network.ends[end].power(voltages) * direction.conj()).re,
            Self::Apparent(end) => network.ends[end].power(voltages).norm(),
            Self::ReactiveOutput(bus) => {
                network.admittance.injection(bus, voltages).im + reactive_demand(network, bus)
            }
            Self::Injection(bus, direction) => {
                (network.admittance.injection(bus, voltages) * direction.conj()).re
            }
            Self::Loss => network.loss(voltages),
        }
    }

    pub fn gradient(self, network: &Network, voltages: &[Complex]) -> Gradient {
        // S = V_i conj(sum of y_k V_k). Each term T turns with angle_i - angle_k, and scales
        // with both magnitudes.
        let power = |bus: usize, terms: &[(usize, Complex)], direction: Complex| -> Gradient {
            let both = |&(other, admittance): &(usize, Complex)| {
                let term = voltages[bus] * (admittance * voltages[other] * direction).conj();
                [(bus, [-term.im, term.re]), (other, [term.im, term.re])]
            };
            terms.iter().flat_map(both).collect()
        };
        let terms = |end: usize| {
            let end = &network.ends[end];
            [(end.bus, end.own), (end.other_bus, end.mutual)]
        };
        let flow = |end: usize, direction| power(network.ends[end].bus, &terms(end), direction);
        match self {
            Self::Voltage(bus) => vec![(bus, [0.0, voltages[bus].norm()])],
            Self::Current(end) => {
                let unit = heading(network.ends[end].current(voltages));
                let slope = |(bus, admittance): (usize, Complex)| {
                    let term = admittance * voltages[bus] * unit.conj();
                    (bus, [-term.im, term.re])
                };
                terms(end).map(slope).to_vec()
            }
            Self::Flow(end, direction) => flow(end, direction),
            Self::Apparent(end) => flow(end, heading(network.ends[end].power(voltages))),
            Self::ReactiveOutput(bus) => power(bus, network.admittance.row(bus), Complex::I),
            Self::Injection(bus, direction) => power(bus, network.admittance.row(bus), direction),
            Self::Loss => (0..network.ends.len()).flat_map(|end| flow(end, Complex::ONE)).collect(),
        }
    }

    /// The case's limits on it. A rating bounds a current as if at 1 p.u., as in the paper.
    pub fn limits(self, network: &Network) -> (f64, f64) {
        match self {
            Self::Voltage(bus) => network.vm_limits[bus],
            Self::ReactiveOutput(bus) => network.q_limits[bus],
            Self::Current(end) | Self::Apparent(end) => {
                (f64::NEG_INFINITY, network.ends[end].rating_pu)
            }
            Self::Flow(end, _) => (-network.ends[end].rating_pu, network.ends[end].rating_pu),
            Self::Injection(..) | Self::Loss => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    /// What an excess over a limit is a share of: the rating, 0.1 p.u. of voltage, or the units'
    /// reactive range, taken as 0.1 to 1 p.u.
    pub fn limit_size(self, network: &Network) -> f64 {
        match (self, self.limits(network)) {
            (Self::Current(_) | Self::Apparent(_) | Self::Flow(..), (_, rating)) => rating,
            (Self::ReactiveOutput(_), (low, high)) => (high - low).clamp(0.1, 1.0),
            _ => 0.1,
        }
    }
}

/// The slope of a size. It has a kink at zero, where the flattest slope is taken.
fn heading(value: Complex) -> Complex {
    if value.norm() > 1e-9 { value / value.norm() } else { Complex::ZERO }
}

/// What a bus's units give beside its net injection.
#[inline(always)]
fn reactive_demand(network: &Network, bus: usize) -> f64 {
    network.loads[bus].im - network.transfers[bus].im
}

#[inline(always)]
fn injection<'v>(
    network: &Network,
    bus: usize,
    voltage: &impl Fn(usize) -> &'v Phasors,
    direction: Complex,
) -> Lanes {
    let mut current = Phasors::default();
    for &(other, admittance) in network.admittance.row(bus) {
        current = current.plus(voltage(other), admittance);
    }
    along(voltage(bus), &current, direction)
}

#[inline(always)]
fn current<'v>(network: &Network, end: usize, voltage: &impl Fn(usize) -> &'v Phasors) -> Phasors {
    let end = &network.ends[end];
    voltage(end.bus).times(end.own).plus(voltage(end.other_bus), end.mutual)
}

#[inline(always)]
fn along(voltage: &Phasors, current: &Phasors, direction: Complex) -> Lanes {
    let power = voltage.times_conjugate(current);
    power.re * direction.re + power.im * direction.im
}

pub(crate) fn channel_name(network: &Network, channel: Channel) -> String {
    match channel {
        Channel::Active(bus) => format!("p_{}", network.numbers[bus]),
        Channel::Reactive(bus) => format!("q_{}", network.numbers[bus]),
        Channel::SetPoint(bus) => format!("vm_{}", network.numbers[bus]),
    }
}

/// The channel called `p_7` or `q_7`, given the row of each bus number.
pub(crate) fn parse_channel(name: &str, bus_rows: &HashMap<u64, usize>) -> Option<Channel> {
    let (kind, number) = name.split_once('_')?;
    let bus = *bus_rows.get(&number.parse().ok()?)?;
    match kind {
        "p" => Some(Channel::Active(bus)),
        "q" => Some(Channel::Reactive(bus)),
        _ => None,
    }
}

/// The names of a network's quantities.
pub(crate) struct Catalogue<'a> {
    network: &'a Network,
    roles: &'a [Role],
    /// `3_24`, `24_3` or `3_24_2`, for each end.
    end_names: Vec<String>,
}

impl<'a> Catalogue<'a> {
    pub fn new(network: &'a Network, roles: &'a [Role]) -> Self {
        let mut circuits = HashMap::with_capacity(network.ends.len());
        let end_names = (network.ends.iter())
            .map(|end| {
                let (near, far) = (network.numbers[end.bus], network.numbers[end.other_bus]);
                match circuits.entry((near, far)).and_modify(|count| *count += 1).or_insert(1) {
                    1 => format!("{near}_{far}"),
                    circuit => format!("{near}_{far}_{circuit}"),
                }
            })
            .collect();
        Self { network, roles, end_names }
    }

    fn voltage(&self, bus: usize) -> (String, Quantity) {
        (format!("vm_{}", self.network.numbers[bus]), Quantity::Voltage(bus))
    }

    fn current(&self, end: usize) -> (String, Quantity) {
        (format!("i_{}", self.end_names[end]), Quantity::Current(end))
    }

    pub fn all(&self) -> Vec<(String, Quantity)> {
        let ends = 0..self.end_names.len();
        let mut all: Vec<_> = self.network.live_buses().map(|bus| self.voltage(bus)).collect();
        all.extend(ends.clone().map(|end| self.current(end)));
        for (prefix, direction) in [("pf", Complex::ONE), ("qf", Complex::I)] {
            let flow =
                |end| (format!("{prefix}_{}", self.end_names[end]), Quantity::Flow(end, direction));
            all.extend(ends.clone().map(flow));
        }
        all.push(("loss".into(), Quantity::Loss));
        all.extend(ends.map(|end| (format!("s_{}", self.end_names[end]), Quantity::Apparent(end))));
        let held = self.network.live_buses().filter(|&bus| self.roles[bus].holds_voltage());
        let output =
            |bus| (format!("qg_{}", self.network.numbers[bus]), Quantity::ReactiveOutput(bus));
        all.extend(held.map(output));
        all
    }

    /// The quantities that the names and globs pick, each once. With none: every PQ-bus voltage
    /// and every from-end current. A glob passes over voltages that are held, unless `q_limits`
    /// can free them.
    pub fn select(&self, patterns: &[String], q_limits: bool) -> Result<Vec<(String, Quantity)>> {
        let is_free = |bus: usize| self.roles[bus] == Role::Pq;
        if patterns.is_empty() {
            let voltages = self.network.live_buses().filter(|&bus| is_free(bus));
            let currents = (0..self.end_names.len()).step_by(2).map(|end| self.current(end));
            return Ok(voltages.map(|bus| self.voltage(bus)).chain(currents).collect());
        }
        let all = self.all();
        let by_name: HashMap<&str, usize> =
            all.iter().enumerate().map(|(index, entry)| (entry.0.as_str(), index)).collect();
        let (mut chosen, mut taken) = (Vec::new(), vec![false; all.len()]);
        for pattern in patterns {
            let glob = WildMatch::new(pattern);
            let fits = |&index: &usize| match all[index] {
                (_, Quantity::Voltage(bus)) if !is_free(bus) && !q_limits => false,
                (ref name, _) => glob.matches(name),
            };
            let found: Vec<usize> = match by_name.get(pattern.as_str()) {
                Some(&index) => vec![index],
                None => (0..all.len()).filter(fits).collect(),
            };
            require!(
                !found.is_empty(),
                "no quantity of this case matches '{pattern}'; names look like vm_7, i_3_24, \
                 s_3_24, pf_3_24, qf_3_24, loss and, where units hold the voltage, qg_7, with the \
                 case's bus numbers"
            );
            chosen.extend(
                found.into_iter().filter(|&index| !std::mem::replace(&mut taken[index], true)),
            );
        }
        Ok(chosen.into_iter().map(|index| all[index].clone()).collect())
    }
}
