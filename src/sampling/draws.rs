//! How each sample's injections differ from the centre's.

use std::collections::{BTreeMap, HashSet};

use super::errors::ErrorDraws;
use super::{Balance, GeneratorBuses, Region, Samples, Vary, parse_channel};
use crate::error::{Error, Result, require};
use crate::grid::{Case, Complex, Network, Role};
use crate::powerflow::{Batch, Channel, LANES, Lanes, Setup};
use crate::random::{Stream, to_symmetric};

/// One uniform draw of P and one of Q at a bus, by their half-widths in p.u.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Swing {
    pub bus: usize,
    pub half_width: Complex,
}

/// Generators that together make up for some of the swings.
struct Followers {
    swings: std::ops::Range<usize>,
    /// Bus rows and their shares.
    shares: Vec<(usize, f64)>,
}

#[derive(Default)]
pub(crate) struct Draws {
    swings: Vec<Swing>,
    tie_pq: bool,
    followers: Vec<Followers>,
    /// Bus rows whose set point varies, and by how much.
    set_points: Vec<(usize, f64)>,
    /// Given operating points, as each channel's offsets from the centre.
    points: Vec<(Channel, Vec<f64>)>,
    pub errors: Option<ErrorDraws>,
}

impl Draws {
    pub fn new(swings: Vec<Swing>, tie_pq: bool, set_points: Vec<(usize, f64)>) -> Self {
        Self { swings, tie_pq, set_points, ..Self::default() }
    }

    /// These draws, with their sum made up by the given bus rows, each by its share.
    pub fn followed_by(mut self, shares: Vec<(usize, f64)>) -> Self {
        self.followers.push(Followers { swings: 0..self.swings.len(), shares });
        self
    }

    /// The draws of a region. `centre` holds the case's injections, and is moved to the middle
    /// of any ranges.
    pub fn of_region(
        case: &Case,
        network: &Network,
        region: &Region,
        centre: &mut Setup,
    ) -> Result<Self> {
        let mut loads: Vec<Complex> =
            network.loads.iter().map(|load| -load * region.spread).collect();
        let mut outputs: Vec<f64> = network.generation.iter().map(|output| output.re).collect();
        for (unit, bus) in case.generators.iter().zip(&network.generator_buses) {
            if let Some(bus) = bus.filter(|_| unit.is_listed_as_load) {
                let output = Complex::new(unit.p_mw, unit.q_mvar) / case.base_mva;
                loads[bus] += output * region.spread;
                outputs[bus] -= output.re;
            }
        }
        for (load, &role) in loads.iter_mut().zip(&network.roles) {
            if region.vary == Vary::PqLoads && role != Role::Pq {
                *load = Complex::ZERO;
            }
        }
        let (rows, mut seen) = (case.bus_rows(), HashSet::new());
        let mut moved = vec![0.0; network.bus_count()];
        for range in &region.ranges {
            let number = range.bus;
            let bus = rows.get(&number).copied().filter(|&bus| network.is_live(bus));
            let unknown = || {
                format!(
                    "a range is given for bus {number}, which is not a live bus of {}",
                    case.name
                )
            };
            let bus = bus.ok_or_else(|| Error::Input(unknown()))?;
            require!(seen.insert(bus), "bus {number} has two ranges; keep one");
            let middle_and_half = |(low, high): (f64, f64)| {
                ((low + high) / (2.0 * case.base_mva), (high - low) / (2.0 * case.base_mva))
            };
            if let Some((middle, half)) = range.p_mw.map(middle_and_half) {
                require_given(network, centre, Channel::Active(bus))?;
                moved[bus] = middle - centre.injections[bus].re;
                (centre.injections[bus].re, loads[bus].re, outputs[bus]) = (middle, half, 0.0);
            }
            if let Some((middle, half)) = range.q_mvar.map(middle_and_half) {
                require_given(network, centre, Channel::Reactive(bus))?;
                (centre.injections[bus].im, loads[bus].im) = (middle, half);
            }
        }

        let mut draws = Self { tie_pq: region.tie_pq, ..Self::default() };
        for island in &network.islands {
            let first = draws.swings.len();
            for &bus in &island.buses {
                let generators_vary =
                    region.vary == Vary::All && centre.roles[bus] != Role::Reference;
                let output = f64::from(generators_vary) * region.spread * outputs[bus];
                let widths = [loads[bus], Complex::from(output)].into_iter();
                let swings = widths.filter(|width| *width != Complex::ZERO);
                draws.swings.extend(swings.map(|half_width| Swing { bus, half_width }));
            }
            let producing = island.buses.iter().filter(|&&bus| outputs[bus] > 0.0);
            let total: f64 = producing.clone().map(|&bus| outputs[bus]).sum();
            if region.balance == Balance::Generators && first < draws.swings.len() {
                let shares: Vec<_> = producing.map(|&bus| (bus, outputs[bus] / total)).collect();
                let surplus: f64 = island.buses.iter().map(|&bus| moved[bus]).sum();
                shares
                    .iter()
                    .for_each(|&(bus, share)| centre.injections[bus].re -= share * surplus);
                draws.followers.push(Followers { swings: first..draws.swings.len(), shares });
            }
        }
        if let Some(errors) = &region.errors {
            let follows = f64::from(region.balance == Balance::Generators);
            let outputs = outputs.iter().map(|output| follows * output).collect();
            draws.errors = Some(ErrorDraws::new(case, network, errors, outputs)?);
        }
        Ok(draws)
    }

    /// One sample per row of `points`; `centre` is moved to their mean.
    pub fn of_points(
        case: &Case,
        network: &Network,
        points: &Samples,
        centre: &mut Setup,
    ) -> Result<Self> {
        let (rows, mut draws) = (case.bus_rows(), Self::default());
        for (name, values) in points.features().iter().zip(points.feature_matrix().col_iter()) {
            let unknown =
                || format!("the operating points have {name}, but {} has no such bus", case.name);
            let channel = parse_channel(name, &rows).ok_or_else(|| Error::Input(unknown()))?;
            require_given(network, centre, channel)?;
            let mean = values.sum() / values.nrows() as f64;
            centre.set(channel, mean);
            draws.points.push((channel, values.iter().map(|value| value - mean).collect()));
        }
        Ok(draws)
    }

    /// How far below and above the centre each varying channel can go. Injections that the power
    /// flow solves for are left out.
    pub fn reach(&self, roles: &[Role]) -> BTreeMap<Channel, (f64, f64)> {
        let mut halves: BTreeMap<Channel, f64> = BTreeMap::new();
        let mut widen = |channel, half: f64| *halves.entry(channel).or_default() += half.abs();
        for swing in &self.swings {
            widen(Channel::Active(swing.bus), swing.half_width.re);
            widen(Channel::Reactive(swing.bus), swing.half_width.im);
        }
        for followers in &self.followers {
            let swings = &self.swings[followers.swings.clone()];
            let total: f64 = swings.iter().map(|swing| swing.half_width.re.abs()).sum();
            followers
                .shares
                .iter()
                .for_each(|&(bus, share)| widen(Channel::Active(bus), share * total));
        }
        self.set_points.iter().for_each(|&(bus, half)| widen(Channel::SetPoint(bus), half));
        let extremes = |offsets: &[f64]| {
            offsets.iter().fold((0.0, 0.0), |(low, high): (f64, f64), &x| (low.min(x), high.max(x)))
        };
        let mut reach = self.errors.as_ref().map(ErrorDraws::reach).unwrap_or_default();
        for (channel, half) in halves.into_iter().filter(|entry| entry.1 > 0.0) {
            let (below, above) = reach.entry(channel).or_default();
            (*below, *above) = (*below - half, *above + half);
        }
        reach
            .into_iter()
            .chain(self.points.iter().map(|(channel, offsets)| (*channel, extremes(offsets))))
            .filter(|&(channel, _)| is_given(roles, channel))
            .collect()
    }

    /// Moves a batch that holds the centre to the samples from `first` on.
    #[inline(always)]
    pub fn apply(&self, stream: Stream, first: usize, places: &[usize], batch: &mut Batch) {
        let streams: [Stream; LANES] =
            std::array::from_fn(|lane| stream.branch((first + lane) as u64));
        let mut followers = self.followers.iter().peekable();
        let mut surplus = Lanes::default();
        for (index, swing) in self.swings.iter().enumerate() {
            let bits = Lanes::from_fn(|lane| streams[lane].bits(index as u64));
            let active = bits.map(|bits| to_symmetric(bits as u32));
            let reactive = if self.tie_pq {
                active
            } else {
                bits.map(|bits| to_symmetric((bits >> 32) as u32))
            };
            let injection = &mut batch.injections[places[swing.bus]];
            injection.re += active * swing.half_width.re;
            injection.im += reactive * swing.half_width.im;
            surplus += active * swing.half_width.re;
            if let Some(followers) =
                followers.next_if(|followers| followers.swings.end == index + 1)
            {
                for &(bus, share) in &followers.shares {
                    batch.injections[places[bus]].re += surplus * -share;
                }
                surplus = Lanes::default();
            }
        }
        for (index, &(bus, half)) in (self.swings.len() as u64..).zip(&self.set_points) {
            let voltage = &mut batch.voltages[places[bus]];
            let scale =
                Lanes::from_fn(|lane| half * streams[lane].symmetric(index)) / voltage.norm() + 1.0;
            (voltage.re, voltage.im) = (voltage.re * scale, voltage.im * scale);
        }
        self.errors.iter().for_each(|errors| errors.apply(stream, first, places, batch));
        for (channel, offsets) in &self.points {
            let offsets = Lanes::from_fn(|lane| offsets.get(first + lane).copied().unwrap_or(0.0));
            match *channel {
                Channel::Active(bus) => batch.injections[places[bus]].re += offsets,
                Channel::Reactive(bus) => batch.injections[places[bus]].im += offsets,
                Channel::SetPoint(_) => {}
            }
        }
    }
}

fn is_given(roles: &[Role], channel: Channel) -> bool {
    match channel {
        Channel::Active(bus) => roles[bus].given()[0],
        Channel::Reactive(bus) => roles[bus].given()[1],
        Channel::SetPoint(bus) => roles[bus].holds_voltage(),
    }
}

pub(super) fn require_given(network: &Network, centre: &Setup, channel: Channel) -> Result<()> {
    require!(
        is_given(&centre.roles, channel),
        "{} cannot be set, since the power flow solves for it (P at a reference bus, Q where the \
         voltage is held); leave it out, or use --generator-buses pq",
        super::channel_name(network, channel)
    );
    Ok(())
}

impl GeneratorBuses {
    /// Turns the PV buses of a solved power flow into PQ buses, if that is the choice.
    pub(super) fn apply(self, network: &Network, solved: &mut Setup) {
        let voltages = solved.voltages();
        for bus in network.live_buses() {
            if self == Self::Pq && solved.roles[bus] == Role::Pv {
                solved.roles[bus] = Role::Pq;
                solved.injections[bus].im = network.admittance.injection(bus, &voltages).im;
            }
        }
    }
}
