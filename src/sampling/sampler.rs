//! Draws and solves samples in blocks, on all cores, and hands the blocks on in order.

use std::ops::Range;
use std::sync::Mutex;

use faer::MatRef;
use multiversion::multiversion;

use super::{Draws, GeneratorBuses, Quantity, Region, Samples, Tally};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::grid::{Case, Complex, Network, Role};
use crate::parallel;
use crate::powerflow::{
    Batch, Channel, Kernel, LANES, Lanes, Linearisation, Newton, Phasors, Setup,
};
use crate::random::Stream;

/// So few values stay in the nearest cache until they are tallied.
const QUANTITIES_AT_A_TIME: usize = 64;

/// Each use of samples has a stream of its own, so none sees another's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Fitting = 0,
    Calibration = 1,
    HoldingOut = 2,
    Checking = 3,
    Optimising = 4,
}

impl Purpose {
    pub fn stream(self, seed: u64) -> Stream {
        Stream::new(seed).branch(self as u64)
    }
}

/// Consecutive samples: one row for each that converged, features first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    pub values: Vec<f64>,
    pub rows: usize,
    /// The numbers, from 0, of the samples with no solution.
    pub failed: Vec<usize>,
}

impl Block {
    pub fn matrix(&self, columns: usize) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(&self.values, self.rows, columns)
    }

    pub fn append(&mut self, other: Self) {
        self.values.extend(other.values);
        self.rows += other.rows;
        self.failed.extend(other.failed);
    }
}

pub(crate) struct Sampler<'a> {
    newton: Newton<'a>,
    /// The solved centre.
    setup: Setup,
    pub centre: Linearisation,
    kernel: Kernel,
    pub draws: Draws,
    /// Batches that finished blocks have left, to save allocating them again.
    spare_batches: Mutex<Vec<Batch>>,
    /// If reactive limits are held: the centre within them, from which each sample starts.
    limited: Option<Setup>,
    /// The channels that vary: every P, then every Q, then every set point, by bus row.
    pub features: Vec<Channel>,
    pub feature_ranges: Vec<(f64, f64)>,
}

impl<'a> Sampler<'a> {
    /// A sampler around a solved power flow.
    pub fn new(newton: Newton<'a>, setup: Setup, draws: Draws) -> Result<Self> {
        let centre = Linearisation::new(&newton, setup.roles.clone(), setup.voltages())?;
        let kernel = Kernel::new(&newton, &centre);
        let around = |(channel, (below, above)): (Channel, (f64, f64))| {
            let middle = value_of(&setup, channel);
            (channel, (middle + below, middle + above))
        };
        let (features, feature_ranges) = draws.reach(&setup.roles).into_iter().map(around).unzip();
        Ok(Self {
            newton,
            setup,
            centre,
            kernel,
            draws,
            spare_batches: Mutex::default(),
            limited: None,
            features,
            feature_ranges,
        })
    }

    /// A sampler of a region or, with `points`, of those operating points.
    pub fn of_region(
        case: &Case,
        network: &'a Network,
        region: &Region,
        points: Option<&Samples>,
    ) -> Result<Self> {
        region.validate()?;
        let (newton, mut setup) = (Newton::new(network), Setup::of_case(network));
        let solve = |setup: &mut Setup| {
            let outcome = newton.solve_from_any_start(setup);
            let lack = match (outcome.converged, outcome.is_low_voltage) {
                (true, _) => return Ok(()),
                (_, true) => "only a low-voltage solution",
                _ => "no solution",
            };
            Err(Error::NoSolution(format!(
                "the power flow of {} has {lack} at the centre of the region, so there is \
                 nothing to sample around; check it with `cbla pf`, and check any ranges",
                case.name
            )))
        };
        if region.generator_buses == GeneratorBuses::Pq {
            solve(&mut setup)?;
            region.generator_buses.apply(network, &mut setup);
        }
        let draws = match points {
            Some(points) => Draws::of_points(case, network, points, &mut setup)?,
            None => Draws::of_region(case, network, region, &mut setup)?,
        };
        solve(&mut setup)?;
        let limited = region.q_limits.then(|| {
            let mut limited = setup.clone();
            let outcome = newton.hold_q_limits(&mut limited);
            if outcome.is_some_and(|last| last.converged) { limited } else { setup.clone() }
        });
        Ok(Self { limited, ..Self::new(newton, setup, draws)? })
    }

    pub fn network(&self) -> &'a Network {
        self.newton.network
    }

    /// Refuses a channel that the power flow solves for.
    pub fn require_given(&self, channel: Channel) -> Result<()> {
        super::draws::require_given(self.network(), &self.setup, channel)
    }

    /// A channel's value at the centre.
    pub fn centre_value(&self, channel: Channel) -> f64 {
        value_of(&self.setup, channel)
    }

    /// The first-order Taylor expansion of a quantity: its intercept, and a slope per feature.
    pub fn taylor(&self, quantity: Quantity) -> (f64, Vec<f64>) {
        let (network, voltages) = (self.network(), &self.centre.voltages);
        let slopes = self.slopes_at(&self.centre, quantity);
        let at_centre: f64 =
            self.features.iter().zip(&slopes).map(|(&x, s)| self.centre_value(x) * s).sum();
        (quantity.value(network, voltages) - at_centre, slopes)
    }

    /// A quantity's derivative by each feature, at a power flow.
    pub fn slopes_at(&self, flow: &Linearisation, quantity: Quantity) -> Vec<f64> {
        flow.slopes(&quantity.gradient(self.network(), &flow.voltages), &self.features)
    }

    /// The power flow at one value per feature, if it has a solution.
    pub fn linearise_at(&self, point: &[f64]) -> Option<Linearisation> {
        let mut setup = self.setup.clone();
        for (&channel, &value) in self.features.iter().zip(point) {
            setup.set(channel, value);
        }
        if !self.solve_by_newton(&mut setup) {
            return None;
        }
        let voltages = setup.voltages();
        Linearisation::new(&self.newton, setup.roles, voltages).ok()
    }

    /// Runs `work` on each block of sample numbers in parallel, and `consume` on the results in
    /// order. Block bounds depend on the network alone, so sums do not depend on the threads.
    pub fn in_blocks<T: Send>(
        &self,
        samples: Range<usize>,
        control: &Control,
        work: impl Fn(Range<usize>) -> T + Sync,
        mut consume: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let size = (65_536 / self.network().bus_count()).clamp(64, 512).next_multiple_of(LANES);
        let wave = size * 8 * rayon::current_num_threads();
        for first in samples.clone().step_by(wave) {
            control.check()?;
            control.progress("sampling", first - samples.start, samples.len());
            let last = samples.end.min(first + wave);
            let blocks: Vec<_> =
                (first..last).step_by(size).map(|at| at..last.min(at + size)).collect();
            let run = |block: &Range<usize>| control.check().map(|()| work(block.clone()));
            parallel::map(&blocks, run).try_for_each(|result| consume(result?))?;
        }
        Ok(())
    }

    /// All the samples in one block.
    pub fn collect(
        &self,
        stream: Stream,
        samples: Range<usize>,
        quantities: &[Quantity],
        control: &Control,
    ) -> Result<Block> {
        let mut all = Block::default();
        all.values.reserve_exact(samples.len() * (self.features.len() + quantities.len()));
        let work = |block| self.solve(stream, block, quantities, None, true);
        self.in_blocks(samples, control, work, |block| {
            all.append(block);
            Ok(())
        })?;
        Ok(all)
    }

    /// Solves samples on this thread. Without `keep_rows` the block only counts them.
    pub fn solve(
        &self,
        stream: Stream,
        samples: Range<usize>,
        quantities: &[Quantity],
        tally: Option<&mut Tally>,
        keep_rows: bool,
    ) -> Block {
        let places = &self.kernel.places;
        // No feature has the reactive load where a voltage is held, so a unit's output is that at
        // the case's load. Its limits must then see the same load.
        let steady_bus = |quantity: &Quantity| match *quantity {
            Quantity::ReactiveOutput(bus) if self.limited.is_some() => Some(bus),
            _ => None,
        };
        let steady: Vec<usize> = quantities.iter().filter_map(steady_bus).collect();
        let vary = |first: usize, batch: &mut Batch| {
            draw(self, stream, first, batch);
            for &bus in &steady {
                batch.injections[places[bus]].im = Lanes::splat(self.setup.injections[bus].im);
            }
        };
        self.solve_varied(&vary, samples, quantities, tally, keep_rows)
    }

    /// Solves the centre with the injections of `channels` set to each point's.
    pub fn solve_points(
        &self,
        channels: &[Channel],
        points: &[Vec<f64>],
        quantities: &[Quantity],
    ) -> Block {
        let places = &self.kernel.places;
        let vary = |first: usize, batch: &mut Batch| {
            for (k, &channel) in channels.iter().enumerate() {
                let values = Lanes::from_fn(|lane| points[(first + lane).min(points.len() - 1)][k]);
                match channel {
                    Channel::Active(bus) => batch.injections[places[bus]].re = values,
                    Channel::Reactive(bus) => batch.injections[places[bus]].im = values,
                    Channel::SetPoint(_) => {}
                }
            }
        };
        self.solve_varied(&vary, 0..points.len(), quantities, None, true)
    }

    /// `vary` moves a batch from the centre to the samples from a given number on.
    fn solve_varied(
        &self,
        vary: &dyn Fn(usize, &mut Batch),
        samples: Range<usize>,
        quantities: &[Quantity],
        mut tally: Option<&mut Tally>,
        keep_rows: bool,
    ) -> Block {
        let spare = self.spare_batches.lock().ok().and_then(|mut spare| spare.pop());
        let mut batch = spare.unwrap_or_else(|| Batch::new(self.network().bus_count()));
        let mut values =
            vec![Lanes::default(); if keep_rows { quantities.len() } else { QUANTITIES_AT_A_TIME }];
        let mut block = Block::default();
        if keep_rows {
            block.values.reserve_exact(samples.len() * (self.features.len() + quantities.len()));
        }
        let mut limited = (self.limited.as_ref())
            .map(|start| (self.newton.in_lanes(&self.setup, start, true), start.voltages()));
        for first in samples.clone().step_by(LANES) {
            let count = LANES.min(samples.end - first);
            let start = limited.as_ref().map_or(&self.centre.voltages, |limited| &limited.1);
            fill_with_centre(self, start, &mut batch);
            vary(first, &mut batch);
            let mut solved = match &mut limited {
                Some((newton, _)) => {
                    (0..count).for_each(|lane| newton.start(lane, &[]));
                    newton.solve(&mut batch)
                }
                None => self.kernel.solve(&mut batch),
            };
            solved[count..].fill(false);
            if solved[..count].contains(&false) {
                // A diverged lane has lost its set points.
                let mut fresh = Batch::new(self.network().bus_count());
                fill_with_centre(self, &self.centre.voltages, &mut fresh);
                vary(first, &mut fresh);
                for (lane, solved) in solved[..count].iter_mut().enumerate().filter(|lane| !*lane.1)
                {
                    *solved = self.finish_by_newton(&fresh, lane, &mut batch);
                    block.failed.extend((!*solved).then_some(first + lane));
                }
            }
            for (first, few) in
                (0..).step_by(QUANTITIES_AT_A_TIME).zip(quantities.chunks(QUANTITIES_AT_A_TIME))
            {
                let values = &mut values[if keep_rows { first } else { 0 }..][..few.len()];
                evaluate(self, few, &batch, values);
                if let Some(tally) = &mut tally {
                    tally.add(first, values, solved);
                }
            }
            for lane in (0..LANES).filter(|&lane| solved[lane]) {
                block.rows += 1;
                if keep_rows {
                    block
                        .values
                        .extend(self.features.iter().map(|&x| self.feature(&batch, x, lane)));
                    block.values.extend(values.iter().map(|value| value.0[lane]));
                }
            }
        }
        _ = self.spare_batches.lock().map(|mut spare| spare.push(batch));
        block
    }

    fn feature(&self, batch: &Batch, channel: Channel, lane: usize) -> f64 {
        let places = &self.kernel.places;
        match channel {
            Channel::Active(bus) => batch.injections[places[bus]].re.0[lane],
            Channel::Reactive(bus) => batch.injections[places[bus]].im.0[lane],
            Channel::SetPoint(bus) => batch.voltages[places[bus]].lane(lane).norm(),
        }
    }

    /// Solves from the guess in `setup`, then holds reactive limits if they are asked for.
    fn solve_by_newton(&self, setup: &mut Setup) -> bool {
        let holds_limits =
            |setup: &mut Setup| self.newton.hold_q_limits(setup).is_none_or(|last| last.converged);
        self.newton.solve_nearby(setup).converged && (self.limited.is_none() || holds_limits(setup))
    }

    /// Solves a straggler from `start`.
    fn finish_by_newton(&self, start: &Batch, lane: usize, batch: &mut Batch) -> bool {
        let (network, places, mut setup) =
            (self.network(), &self.kernel.places, self.setup.clone());
        for bus in network.live_buses() {
            setup.injections[bus] = start.injections[places[bus]].lane(lane);
            (setup.vm[bus], setup.va_rad[bus]) = start.voltages[places[bus]].lane(lane).to_polar();
        }
        if !self.solve_by_newton(&mut setup) {
            return false;
        }
        for (bus, voltage) in setup.voltages().into_iter().enumerate() {
            batch.voltages[places[bus]].set_lane(lane, voltage);
        }
        true
    }
}

impl Setup {
    pub(super) fn set(&mut self, channel: Channel, value: f64) {
        match channel {
            Channel::Active(bus) => self.injections[bus].re = value,
            Channel::Reactive(bus) => self.injections[bus].im = value,
            Channel::SetPoint(bus) => self.vm[bus] = value,
        }
    }
}

fn value_of(setup: &Setup, channel: Channel) -> f64 {
    match channel {
        Channel::Active(bus) => setup.injections[bus].re,
        Channel::Reactive(bus) => setup.injections[bus].im,
        Channel::SetPoint(bus) => setup.vm[bus],
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn fill_with_centre(sampler: &Sampler<'_>, start: &[Complex], batch: &mut Batch) {
    let setup = &sampler.setup;
    for (place, &bus) in sampler.network().pattern().nodes.iter().enumerate() {
        let is_dead = setup.roles[bus] == Role::Dead;
        batch.injections[place] =
            Phasors::splat(if is_dead { Complex::ZERO } else { setup.injections[bus] });
        batch.voltages[place] = Phasors::splat(start[bus]);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn draw(sampler: &Sampler<'_>, stream: Stream, first: usize, batch: &mut Batch) {
    sampler.draws.apply(stream, first, &sampler.kernel.places, batch);
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn evaluate(sampler: &Sampler<'_>, quantities: &[Quantity], batch: &Batch, values: &mut [Lanes]) {
    let places = &sampler.kernel.places;
    for (quantity, value) in quantities.iter().zip(values) {
        *value = quantity.in_lanes(sampler.network(), |bus| &batch.voltages[places[bus]]);
    }
}
