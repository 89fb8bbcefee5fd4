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

    /// A channel's value at the centre.
    pub fn centre_value(&self, channel: Channel) -> f64 {
        value_of(&self.setup, channel)
    }

    /// The first-order Taylor expansion of a quantity: its intercept, and a slope per feature.
    pub fn taylor(&self, quantity: Quantity) -> (f64, Vec<f64>) {
        let (network, voltages) = (self.network(), &self.centre.voltages);
        let slopes = self.centre.slopes(&quantity.gradient(network, voltages), &self.features);
        let at_centre: f64 =
            self.features.iter().zip(&slopes).map(|(&x, s)| self.centre_value(x) * s).sum();
        (quantity.value(network, voltages) - at_centre, slopes)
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
            draw(self, stream, first, start, &mut batch);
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
                draw(self, stream, first, &self.centre.voltages, &mut fresh);
                for (lane, solved) in solved[..count].iter_mut().enumerate().filter(|own| !*own.1) {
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

    /// Solves a straggler from `start`, then holds reactive limits if they are asked for.
    fn finish_by_newton(&self, start: &Batch, lane: usize, batch: &mut Batch) -> bool {
        let (network, places, mut setup) =
            (self.network(), &self.kernel.places, self.setup.clone());
        for bus in network.live_buses() {
            setup.injections[bus] = start.injections[places[bus]].lane(lane);
            (setup.vm[bus], setup.va_rad[bus]) = start.voltages[places[bus]].lane(lane).to_polar();
        }
        let holds_limits =
            |setup: &mut Setup| self.newton.hold_q_limits(setup).is_none_or(|last| last.converged);
        if !self.newton.solve_nearby(&mut setup).converged
            || (self.limited.is_some() && !holds_limits(&mut setup))
        {
            return false;
        }
        for (bus, voltage) in setup.voltages().into_iter().enumerate() {
            batch.voltages[places[bus]].set_lane(lane, voltage);
        }
        true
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
fn draw(sampler: &Sampler<'_>, stream: Stream, first: usize, start: &[Complex], batch: &mut Batch) {
    let (setup, places) = (&sampler.setup, &sampler.kernel.places);
    for (place, &bus) in sampler.network().pattern().nodes.iter().enumerate() {
        let is_dead = setup.roles[bus] == Role::Dead;
        batch.injections[place] =
            Phasors::splat(if is_dead { Complex::ZERO } else { setup.injections[bus] });
        batch.voltages[place] = Phasors::splat(start[bus]);
    }
    sampler.draws.apply(stream, first, places, batch);
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn evaluate(sampler: &Sampler<'_>, quantities: &[Quantity], batch: &Batch, values: &mut [Lanes]) {
    let places = &sampler.kernel.places;
    for (quantity, value) in quantities.iter().zip(values) {
        *value = quantity.in_lanes(sampler.network(), |bus| &batch.voltages[places[bus]]);
    }
}
